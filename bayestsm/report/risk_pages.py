"""The output folders of a forecast and of a backtest."""

from pathlib import Path

import pandas as pd

from bayestsm.backtesting.result import Backtest
from bayestsm.forecasting.forecast import Forecast
from bayestsm.report import outlook, risk, risk_plots, tables
from bayestsm.report.folder import write_files
from bayestsm.report.page import Notice, Section, render_page
from bayestsm.report.terms import fit_notice
from bayestsm.results.bands import Band

FORECAST_FILES = ("forecast.csv", "risk.csv", "forecast.html", "outlook.csv")
BACKTEST_FILES = ("forecasts.csv", "tests.csv", "windows.csv", "backtest.html")

SIGN = "VaR and ES are losses: a fall in the lower tail, a rise in the upper."
_TERMS = "VaR is value at risk, and ES is expected shortfall."


def write_forecast(
    forecast: Forecast,
    risks: pd.DataFrame,
    folder: Path,
    overwrite: bool,
    bands: dict[str, Band] | None = None,
) -> list[Path]:
    """Write the bands and the risks, in decimals, and a page with the fan chart.

    ``bands`` are from `outlook.bands_of`.
    """
    fit, bands = forecast.fit, bands or {}
    sections = [
        Section(
            risk.forecast_title(forecast),
            f"In per cent, {forecast.kind}.",
            [risk.forecast_table(forecast)],
            [risk_plots.plot_fan(forecast)],
            risk.FORECAST_CAPTION,
        ),
        *(outlook.section(name, band) for name, band in bands.items()),
        Section(
            f"Risk to {forecast.dates[-1]:%Y-%m-%d}", f"{_TERMS} {SIGN}", [risk.risk_table(risks)]
        ),
    ]
    name = f"{fit.model.name}: forecast"
    notices = [fit_notice(fit, "The fit: ")]
    if forecast.warnings:
        notices.append(Notice(" ".join(forecast.warnings), "caution"))
    page = render_page(name, notices, tables.facts(fit), (), sections)
    contents = [forecast.band().to_frame().rename_axis(["date", fit.data.dimension]), risks, page]
    if bands:
        contents.append(outlook.to_frame(bands))
    files = dict(zip(FORECAST_FILES, contents, strict=False))
    return write_files(files, folder, overwrite, stale=FORECAST_FILES[len(files) :])


def _backtest_sections(result: Backtest) -> list[Section]:
    text = (
        f"{_TERMS} {SIGN} The table has p-values, starred below 5%. The zone is the Basel traffic "
        "light."
    )
    if result.overlap:
        text += (
            " The plot has every forecast. The tests, the counts by year and the histograms have "
            "those that are a horizon apart."
        )
    sections = [
        Section("Tests", text, [risk.tests_table(result)], [risk_plots.plot_violations(result)])
    ]
    if len(years := risk.years_table(result)):
        sections.append(Section("By year", "The violations in each year.", [years]))
    if "pit" in result.forecasts:
        text = (
            "The probability integral transform: the forecast probability of a change below the "
            "one that happened. A U shape means that the forecasts are too narrow, and a hump that "
            "they are too wide."
        )
        sections.append(Section("Calibration", text, figures=[risk_plots.plot_pit(result)]))
    if not result.windows.empty:
        text = (
            "A low root mean squared error (RMSE) and continuous ranked probability score (CRPS), "
            "a high log score and negative statistics favour the model."
        )
        sections.append(Section("Against a random walk", text, [risk.scores_table(result)]))
        text = (
            "The mean loss of all forecasts, beside that of the methods that risk desks use. Low "
            "losses and negative statistics favour the model. The Fissler-Ziegel loss scores VaR "
            "and ES together, and is undefined if an ES is not positive."
        )
        sections.append(Section("Against the benchmarks", text, [risk.losses_table(result)]))
        bad = result.windows.loc[result.windows["status"] != "ok", ["status", "message"]]
        shown = [risk.windows_table(result), bad.rename(lambda date: f"{date:%Y-%m-%d}")]
        sections.append(Section("Windows", "How each window was estimated, and any fault.", shown))
    return sections


def write_backtest(result: Backtest, folder: Path, overwrite: bool) -> list[Path]:
    """Write the forecasts, the tests and any windows, in decimals, and the report."""
    notices, sections = [Notice.of(result, result.verdict)], _backtest_sections(result)
    page = render_page("Backtest", notices, result.facts, (), sections)
    tests = pd.DataFrame(
        {key: getattr(r, key) for key in ("series", "tail", "level", "n", "violations", "zone")}
        | {"test": name, **outcome._asdict()}
        for r in result.results
        for name, outcome in r.tests.items()
    )
    contents = result.forecasts, tests, result.windows, page
    return write_files(dict(zip(BACKTEST_FILES, contents, strict=True)), folder, overwrite)
