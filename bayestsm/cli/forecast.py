"""``bayestsm forecast``"""

import math
from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.options import Json, Overwrite, PathOptions, RiskOptions, with_groups
from bayestsm.cli.output import fit_warnings, print_json, print_table, tell
from bayestsm.errors import InputError


def _scenario(points: list[str] | None) -> dict[str, dict[str, float]] | None:
    found: dict[str, dict[str, float]] = {}
    for text in points or ():
        place, _, number = text.partition("=")
        name, _, when = (part.strip() for part in place.partition("@"))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not (name and when and math.isfinite(value)):
            raise InputError(f"--scenario takes SERIES@TIME=VALUE, like 3m@1y=0.05, not {text!r}.")
        if found.setdefault(name, {}).setdefault(when, value) != value:
            raise InputError(f"--scenario has two values for {place}.")
    return found or None


@with_groups
def forecast(
    *,
    fit: Annotated[Path, typer.Argument(help="A saved fit, or a folder with fit.nc.")],
    settings: PathOptions,
    plug_in: Annotated[
        bool, typer.Option("--plug-in", help="Hold the parameters at their estimate.")
    ] = False,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            help="A yield's value, in decimals, at a later time; may be repeated.",
            metavar="3m@1y=0.05",
        ),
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
    from bayestsm.report import folder, risk, risk_pages
    from bayestsm.results.storage import load

    if out is not None:
        folder.check_folder(out, overwrite, risk_pages.FORECAST_FILES)
    wanted, saved = risks.keywords(), load(fit)
    result = simulate(saved, scenario=_scenario(scenario), plug_in=plug_in, **settings.given())
    table, found = result.risk(**wanted), fit_warnings(saved)
    if json:
        record: dict[str, object] = {
            "model": saved.model.name,
            "kind": result.kind,
            "dates": list(result.dates),
        }
        record |= {"columns": saved.data.labels, "start": result.start}
        record["maturities"] = getattr(saved.data, "maturities", [])
        record |= {name: part.to_numpy() for name, part in result.band()._asdict().items()}
        record |= {"risk": table.reset_index().to_dict("records")}
        print_json(record | {"grade": saved.grade, "warnings": found + result.warnings})
    else:
        print(f"Forecast of {saved.model.name}, {result.kind}.")
        what = risk.forecast_title(result)
        print_table(risk.forecast_table(result), f"{what} in per cent: mean and 95% interval")
        print_table(risk.risk_table(table), f"To {result.dates[-1]:%Y-%m-%d}. {risk_pages.SIGN}")
    tell("Warning about the fit", found)
    tell("Warning", result.warnings)
    if out is not None:
        tell("Wrote", map(str, risk_pages.write_forecast(result, table, out, overwrite)))
