"""``bayestsm premia``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.options import DataOptions, Json, Overwrite, with_groups
from bayestsm.cli.output import fit_warnings, print_json, print_table, tell
from bayestsm.errors import InputError


@with_groups
def premia(
    *,
    fit: Annotated[Path, typer.Argument(help="A saved fit, or a folder with fit.nc.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Other dates to evaluate it on, such as daily."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(help="The premia's maturities.", metavar="1y,2y,5y,10y")
    ] = None,
    prob: Annotated[float, typer.Option(help="The bands' probability.", metavar="P")] = 0.95,
    options: DataOptions,
    out: Annotated[
        Path | None, typer.Option(help="Write premia.csv and premia.html here.", metavar="DIR")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Split a saved fit's yields into expectations and term premia, with bands."""
    from bayestsm.report import folder
    from bayestsm.report import premia as report
    from bayestsm.results.storage import load

    if out is not None:
        folder.check_folder(out, overwrite, report.FILES)
    if options.given() and not files:
        raise InputError("Data options need a FILE. The premia's own maturities are set with --at.")
    saved, data = load(fit), None
    if files:
        saved.rate_model("premia")
        data = options.load_like(files, saved.rates)
        tell("Note", data.notes)
        tell("Warning", data.warnings)
    found, doubts = report.with_doubts(saved, maturities=at, data=data, prob=prob)
    warnings = fit_warnings(saved) + tuple(doubts)
    if json:
        mean = found.premium.mean
        bands = {
            k: {n: x.to_numpy() for n, x in v._asdict().items()} for k, v in found._asdict().items()
        }
        record = {"model": saved.model.name, "dates": list(mean.index), "columns": list(mean)}
        print_json(record | bands | {"grade": saved.grade, "warnings": warnings})
    else:
        print_table(
            report.premia_table(found), f"{report.premia_title(found)}, with {prob:.0%} intervals"
        )
    tell("Warning", warnings)
    if out is not None:
        page = report.premia_page(saved, found, doubts, prob, list((data or saved.data).notes))
        contents = dict(zip(report.FILES, (found.to_frame(), page), strict=True))
        tell("Wrote", map(str, folder.write_files(contents, out, overwrite)))
