"""``bayestsm forecast``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.options import Json, Overwrite, PathOptions, RiskOptions, with_groups
from bayestsm.cli.output import print_json, print_table, tell


@with_groups
def forecast(
    *,
    fit: Annotated[Path, typer.Argument(help="A saved fit, or a folder with fit.nc.")],
    settings: PathOptions,
    plug_in: Annotated[
        bool, typer.Option("--plug-in", help="Hold the parameters at their estimate.")
    ] = False,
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
    result = simulate(saved, plug_in=plug_in, **settings.given())
    table, found = result.risk(**wanted), (saved.verdict,) * (not saved.converged) + saved.warnings
    if json:
        record: dict[str, object] = {
            "model": saved.model.name,
            "kind": result.kind,
            "dates": list(result.dates),
        }
        record |= {"columns": saved.data.labels, "start": result.start}
        record["maturities"] = getattr(saved.data, "maturities", [])
        record |= {name: part.to_numpy() for name, part in result.band()._asdict().items()}
        print_json(record | {"risk": table.reset_index().to_dict("records"), "warnings": found})
    else:
        print(f"Forecast of {saved.model.name}, {result.kind}.")
        what = risk.forecast_title(result)
        print_table(risk.forecast_table(result), f"{what} in per cent: mean and 95% interval")
        print_table(risk.risk_table(table), f"To {result.dates[-1]:%Y-%m-%d}. {risk_pages.SIGN}")
    tell("Warning about the fit", found)
    if out is not None:
        tell("Wrote", map(str, risk_pages.write_forecast(result, table, out, overwrite)))
