"""``bayestsm describe``"""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.options import DataOptions, Files, Json, Overwrite, with_groups
from bayestsm.cli.output import print_facts, print_json, print_table, tell
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from bayestsm.data import Description, Panel


def _load(files: list[Path] | None, options: DataOptions) -> "Panel":
    """Read a curve, or named series if no heading is a maturity."""
    from bayestsm.data import read_returns, read_series
    from bayestsm.data.selection import ForwardRateError, NoMaturityError, PriceFileError

    given = options.given()
    try:
        return options.load(files)
    except NoMaturityError as error:
        of_prices = isinstance(error, PriceFileError) and options.units is None
        if files and of_prices and not given:
            # A faulty price is named at once, not after the user has followed the advice.
            read_returns(files, returns="prices")
        for_series = set(given) <= set(inspect.signature(read_series).parameters)
        of_forwards = isinstance(error, ForwardRateError) and options.columns is None
        if not files or of_prices or of_forwards or not for_series:
            raise
        no_curve = str(error)
    try:
        data = read_series(files, **given)
    except InputError as error:
        raise InputError(f"{error} If these are prices, add --returns prices. {no_curve}") from None
    tell("Note", [f"These are read as plain series, and no yield curve. {no_curve}"])
    return data


def _record(data: "Panel", found: "Description") -> dict[str, Any]:
    dated = {"gaps": found.gaps, "large_moves": found.large_moves}
    return {
        "n_obs": data.n_obs,
        "start": f"{data.dates[0]:%Y-%m-%d}",
        "end": f"{data.dates[-1]:%Y-%m-%d}",
        "frequency": data.frequency,
        "dt": data.dt,
        "units": data.units,
        "quote": getattr(data, "quote", None),
        "columns": data.labels,
        "headings": found.headings.to_dict("records"),
        "maturities": getattr(data, "maturities", []),
        **found.levels.to_dict("list"),
        "changes": found.changes.to_dict("list"),
        "level_correlations": found.level_correlations.to_numpy(),
        "change_correlations": found.change_correlations.to_numpy(),
        "explained": found.explained,
        "components": found.components.to_dict(),
        **{name: table.to_dict("records") for name, table in dated.items()},
        "notes": data.notes,
        "warnings": data.warnings,
    }


@with_groups
def describe(
    *,
    files: Files = None,
    options: DataOptions,
    out: Annotated[
        Path | None,
        typer.Option(help="Write an HTML page with plots: a file or a folder.", metavar="PATH"),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Show how a file is read, and what is in it."""
    from bayestsm.data import describe as statistics
    from bayestsm.report.data_tables import data_facts, description_tables

    data = _load(files, options)
    found = statistics(data)
    tell("Note", data.notes)
    tell("Warning", data.warnings)
    if out is not None:
        from bayestsm.report.description import write_description

        out = out / "description.html" if out.is_dir() or not out.suffix else out
        write_description(data, out, overwrite)
        tell("Wrote", [str(out)])
    if json:
        print_json(_record(data, found))
        return
    print_facts(data_facts(data))
    for title, table in description_tables(found).items():
        print_table(table, title)
