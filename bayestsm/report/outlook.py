"""What a forecast says beside its yields: macro series, term premia and a portfolio's value."""

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.data.portfolio import Portfolio
from bayestsm.forecasting.forecast import Forecast
from bayestsm.forecasting.series import Wanted
from bayestsm.report.drawing import draw_band, legend, panels, title
from bayestsm.report.page import Section
from bayestsm.report.text import number, spaced
from bayestsm.results.bands import Band

#: name -> its heading, and the scale of what is shown
_KINDS = {
    "macro": ("Macro series as published on each date, in their own units", 1.0),
    "premium": ("Term premia in per cent", 100.0),
    "portfolio": ("Change in the portfolio's value", 1.0),
}


def bands_of(forecast: Forecast, series: Wanted, is_scenario: bool) -> dict[str, Band]:
    """Return each of those that apply, by name. Premia come with a scenario or macro series."""
    bands = {} if forecast.fit.data.macro is None else {"macro": forecast.macro()}
    if (is_scenario or bands) and forecast.has_premia:
        bands["premium"] = forecast.term_premia().premium
    if isinstance(series, Portfolio):
        bands["portfolio"] = forecast.changes(series)
    return bands


def heading(name: str) -> str:
    """Say what one of `bands_of` shows."""
    return f"{_KINDS[name][0]}: mean and 95% interval"


def band_table(name: str, band: Band) -> pd.DataFrame:
    """Return one of `bands_of` as text, at a few dates."""
    mean, lower, upper = (_KINDS[name][1] * part for part in band)
    # A series that is given has no width, so its digits follow from its size.
    errors = (upper - lower).max().clip(lower=mean.abs().max() / 100) / 2

    def cell(date: pd.Timestamp, column: str) -> str:
        shown = [number(part.loc[date, column], errors[column]) for part in (mean, lower, upper)]
        return shown[0] if shown[1] == shown[2] else "{} ({} to {})".format(*shown)

    dates = spaced(list(mean.index), 4)
    columns = {f"{date:%Y-%m-%d}": [cell(date, column) for column in mean] for date in dates}
    return pd.DataFrame(columns, pd.Index(list(mean), name="series"))


def _plot(name: str, band: Band) -> Figure:
    figure, axes = panels(band.mean.shape[1], 2, 1.9)
    for ax, column in zip(axes, band.mean, strict=True):
        draw_band(ax, band, column, _KINDS[name][1], "mean", 0.95)
        title(ax, f"{column} term premium, %" if name == "premium" else column)
    legend(figure, axes)
    return figure


def section(name: str, band: Band) -> Section:
    """Return the section of one of `bands_of`. One date makes no picture."""
    figures = [_plot(name, band)] if len(band.mean) > 1 else []
    return Section(
        _KINDS[name][0], "The mean and the 95% interval.", [band_table(name, band)], figures
    )


def to_frame(bands: dict[str, Band]) -> pd.DataFrame:
    """Return them in one long table, with rates in decimals."""
    return pd.concat({name: band.to_frame() for name, band in bands.items()}, names=["kind"])
