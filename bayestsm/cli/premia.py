"""``bayestsm premia``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.options import (
    AuxiliaryOptions,
    DataOptions,
    Json,
    Overwrite,
    Published,
    SavedFit,
    read_published,
    with_groups,
)
from bayestsm.cli.output import fit_warnings, print_json, print_table, tell
from bayestsm.errors import InputError


@with_groups
def premia(
    *,
    fit: SavedFit,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Other dates to evaluate it on, such as daily."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(help="The premia's maturities, or forwards.", metavar="2y,10y,5y5y"),
    ] = None,
    prob: Annotated[float, typer.Option(help="The bands' probability.", metavar="P")] = 0.95,
    published: Published = None,
    real_time: Annotated[
        bool,
        typer.Option("--real-time", help="Use only what was known on each date; refit yearly."),
    ] = False,
    first: Annotated[
        str | None, typer.Option(help="The first date of --real-time.", metavar="DATE")
    ] = None,
    options: DataOptions,
    auxiliary: AuxiliaryOptions,
    out: Annotated[
        Path | None, typer.Option(help="Write premia.csv and premia.html here.", metavar="DIR")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Split a saved fit's yields into expectations and term premia, with bands."""
    from bayestsm.analysis.published_premia import compare_premia
    from bayestsm.analysis.real_time import real_time_premia
    from bayestsm.report import folder, inflation
    from bayestsm.report import premia as report
    from bayestsm.report.data_tables import reading_notes
    from bayestsm.results.premia import InflationPremia
    from bayestsm.results.storage import load

    if out is not None:
        folder.check_folder(out, overwrite, report.FILES)
    if (options.given() or auxiliary.given()) and not files:
        raise InputError("Data options need a FILE. The premia's own maturities are set with --at.")
    if files and real_time:
        raise InputError("--real-time uses the fit's own data, and takes no FILE.")
    if first and not real_time:
        raise InputError("--first goes with --real-time.")
    saved, data, theirs = load(fit), None, read_published(published)
    if files:
        saved.rate_model("premia")
        data = auxiliary.added_to(options.load_like(files, saved.rates), options.date_order)
        tell("Note", reading_notes(data))
        tell("Warning", data.warnings)
    maturities = at if at or theirs is None else report.shared_maturities(saved, theirs)
    notes = list(reading_notes(data or saved.data))
    if real_time:
        notes.append("Each date's premium uses only the data up to it, with a refit every year.")
        found, doubts = report.with_doubts(
            saved, real_time_premia, maturities=maturities, first=first, prob=prob
        )
    else:
        found, doubts = report.with_doubts(saved, maturities=maturities, data=data, prob=prob)
    agreement = None if theirs is None else compare_premia(found, theirs)
    warnings = fit_warnings(saved) + tuple(doubts)
    if json:
        mean = found.premium.mean
        bands = {
            k: {n: x.to_numpy() for n, x in v._asdict().items()} for k, v in found._asdict().items()
        }
        record = {"model": saved.model.name, "dates": list(mean.index), "columns": list(mean)}
        if agreement is not None:
            record["published_premia"] = agreement.to_dict("index")
        print_json(record | bands | {"grade": saved.grade, "warnings": warnings})
    else:
        print_table(
            report.premia_table(found), f"{report.premia_title(found)}, with {prob:.0%} intervals"
        )
        if isinstance(found, InflationPremia):
            print_table(inflation.inflation_table(found), inflation.inflation_title(found))
        if agreement is not None and theirs is not None:
            print_table(report.agreement_text(agreement), report.agreement_title(theirs))
    tell("Warning", warnings)
    if out is not None:
        page = report.premia_page(saved, found, doubts, prob, notes, theirs)
        contents = dict(zip(report.FILES, (found.to_frame(), page), strict=True))
        tell("Wrote", map(str, folder.write_files(contents, out, overwrite)))
