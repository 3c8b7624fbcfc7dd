"""``bayestsm responses``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.options import Json, Overwrite, SavedFit
from bayestsm.cli.output import fit_warnings, print_json, print_table, tell
from bayestsm.errors import InputError


def responses(
    fit: SavedFit,
    horizon: Annotated[str, typer.Option(help="Time steps, or like 10y.", metavar="N")] = "5y",
    at: Annotated[
        str | None, typer.Option(help="The yields' maturities.", metavar="3m,2y,10y")
    ] = None,
    ordering: Annotated[
        str | None,
        typer.Option(
            help="The shocks' Cholesky order. By default macro series come first.", metavar="A,B"
        ),
    ] = None,
    generalised: Annotated[
        bool, typer.Option("--generalised", help="Pesaran and Shin's shocks, without an order.")
    ] = False,
    prob: Annotated[float, typer.Option(help="The bands' probability.", metavar="P")] = 0.95,
    out: Annotated[
        Path | None,
        typer.Option(help="Write responses.csv and responses.html here.", metavar="DIR"),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Give a saved fit's impulse responses and variance decompositions, with bands."""
    from bayestsm.analysis.responses import GENERALISED, impulse_responses
    from bayestsm.report import folder
    from bayestsm.report import responses as report
    from bayestsm.results.storage import load

    if generalised and ordering:
        raise InputError("Generalised responses have no order. Drop --ordering or --generalised.")
    if out is not None:
        folder.check_folder(out, overwrite, report.FILES)
    saved, ordering = load(fit), GENERALISED if generalised else ordering
    found = impulse_responses(saved, horizon, maturities=at, ordering=ordering, prob=prob)
    warnings = fit_warnings(saved)
    if json:
        tables = {"responses": found.responses, "variance_shares": found.variance_shares}
        record = found._asdict() | {name: x.to_dict("records") for name, x in tables.items()}
        about = {"model": saved.model.name, "identification": found.identification}
        print_json(about | record | {"grade": saved.grade, "warnings": warnings})
    else:
        print(f"{found.identification}. {report.UNITS}")
        print_table(report.responses_table(found), f"Responses, with {prob:.0%} intervals")
        print_table(report.shares_table(found), "Shares of the forecast error's variance, %")
    tell("Warning", warnings)
    if out is not None:
        contents = found.to_frame(), report.responses_page(saved, found)
        written = folder.write_files(dict(zip(report.FILES, contents, strict=True)), out, overwrite)
        tell("Wrote", map(str, written))
