"""``bayestsm forecast``"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.options import Json, Overwrite, PathOptions, RiskOptions, SavedFit, with_groups
from bayestsm.cli.output import fit_warnings, print_json, print_table, tell
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from bayestsm.forecasting.forecast import Forecast
    from bayestsm.results.bands import Band
    from bayestsm.results.fit import Fit


def _points(points: list[str]) -> dict[str, dict[Any, float]]:
    found: dict[str, dict[Any, float]] = {}
    for text in points:
        place, _, number = text.partition("=")
        name, _, when = (part.strip() for part in place.partition("@"))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not (name and when and math.isfinite(value)):
            raise InputError(
                f"--scenario takes SERIES@TIME=VALUE, like 3m@1y=0.05, or a file, not {text!r}."
            )
        if found.setdefault(name, {}).setdefault(when, value) != value:
            raise InputError(f"--scenario has two values for {place}.")
    return found


def _scenario(
    saved: "Fit", given: list[str], columns: str | None, units: str | None
) -> tuple[Any, list[str]]:
    """Return the values of --scenario, and what was left out of any file among them."""
    from bayestsm.forecasting.scenario_table import read_table

    files = [text for text in given if "@" not in text and "=" not in text]
    if len(files) > 1 or ((columns or units) and not files):
        raise InputError("--scenario takes one file, and --columns and --units describe that file.")
    found, notes = _points([text for text in given if text not in files]), list[str]()
    if files:
        table, notes = read_table(files[0], saved.data, columns, units)  # type: ignore[arg-type]
        for name, path in table.items():
            found[str(name)] = path.to_dict() | found.get(str(name), {})
    return found or None, notes


def _band_record(band: "Band") -> dict[str, Any]:
    return {"columns": list(band.mean)} | {k: x.to_numpy() for k, x in band._asdict().items()}


def _record(result: "Forecast", bands: dict[str, "Band"]) -> dict[str, Any]:
    """Return what ``--json`` prints about the paths."""
    saved = result.fit
    record: dict[str, Any] = {
        "model": saved.model.name,
        "kind": result.kind,
        "dates": list(result.dates),
    }
    record |= {"start": result.start, "maturities": getattr(saved.data, "maturities", [])}
    return record | _band_record(result.band()) | {k: _band_record(x) for k, x in bands.items()}


@with_groups
def forecast(
    *,
    fit: SavedFit,
    settings: PathOptions,
    plug_in: Annotated[
        bool, typer.Option("--plug-in", help="Hold the parameters at their estimate.")
    ] = False,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            help="A later value of a yield, in decimals, or of a macro series; may be repeated. "
            "Or a table of such values.",
            metavar="3m@1y=0.05|FILE",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(help="That table's columns to use.", metavar="HEADING=SERIES,..."),
    ] = None,
    units: Annotated[
        str | None, typer.Option(help="Of that table's rates.", metavar="percent|decimal")
    ] = None,
    risks: RiskOptions,
    out: Annotated[
        Path | None,
        typer.Option(help="Write forecast.csv, risk.csv and forecast.html here.", metavar="DIR"),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Forecast from a saved fit, with VaR and ES at the horizon."""
    from bayestsm.forecasting.forecast import forecast as simulate
    from bayestsm.report import folder, outlook, risk, risk_pages
    from bayestsm.results.storage import load

    if out is not None:
        folder.check_folder(out, overwrite, risk_pages.FORECAST_FILES)
    wanted, saved = risks.keywords(), load(fit)
    given, notes = _scenario(saved, scenario or [], columns, units)
    keywords = {"horizon": None} | settings.given()
    result = simulate(saved, scenario=given, plug_in=plug_in, **keywords)
    table, found = result.risk(**wanted), fit_warnings(saved)
    bands = outlook.bands_of(result, wanted.get("series"), given is not None)
    if json:
        record = _record(result, bands) | {"risk": table.reset_index().to_dict("records")}
        warnings = *found, *notes, *result.warnings
        print_json(record | {"grade": saved.grade, "warnings": warnings})
    else:
        print(f"Forecast of {saved.model.name}, {result.kind}.")
        what = risk.forecast_title(result)
        print_table(risk.forecast_table(result), f"{what} in per cent: mean and 95% interval")
        for name, band in bands.items():
            print_table(outlook.band_table(name, band), outlook.heading(name))
        print_table(risk.risk_table(table), f"To {result.dates[-1]:%Y-%m-%d}. {risk_pages.SIGN}")
    tell("Warning about the fit", found)
    tell("Warning", [*notes, *result.warnings])
    if out is not None:
        tell("Wrote", map(str, risk_pages.write_forecast(result, table, out, overwrite, bands)))
