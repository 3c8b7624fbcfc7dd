"""Pictures of forecasts and backtests. Each function returns a Matplotlib figure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayestsm.backtesting.result import Backtest
from bayestsm.errors import InputError
from bayestsm.forecasting.forecast import Forecast
from bayestsm.forecasting.risk import SIGNS
from bayestsm.report.drawing import BLUE, GREY, ORANGE, legend, panels, rank_histogram, title
from bayestsm.report.risk import unit
from bayestsm.report.text import spaced


def plot_fan(forecast: Forecast, series: Sequence[str] | None = None) -> Figure:
    """Draw the recent past and the forecast's bands, in per cent, of ``series`` or of four."""
    data = forecast.fit.data
    levels, labels = data.levels, series or spaced(list(data.labels), 4)
    if data.variable == "returns":
        levels = levels - levels[-1]
    past = 100 * pd.DataFrame(levels, data.dates, data.labels)[-max(3 * len(forecast.dates), 30) :]
    bands, dates = (
        {p: forecast.band(p) for p in (0.95, 0.8, 0.5)},
        forecast.dates.insert(0, data.dates[-1]),
    )
    figure, axes = panels(len(labels), 2, 2.4)
    for ax, label in zip(axes, labels, strict=True):
        start = forecast.start[data.labels.index(label)]
        for shade, (prob, band) in zip((0.15, 0.2, 0.3), bands.items(), strict=True):
            mean, lower, upper = (100 * np.r_[start, part[label]] for part in band)
            ax.fill_between(dates, lower, upper, color=BLUE, alpha=shade, lw=0, label=f"{prob:.0%}")
        ax.plot(dates, mean, color=BLUE, lw=1, label="mean")
        ax.plot(past[label], color=ORANGE, lw=1, label="observed")
        title(ax, f"{label}, %")
    legend(figure, axes)
    return figure


def plot_violations(result: Backtest) -> Figure:
    """Draw the changes of up to six series against their VaR and ES at the lowest level."""
    rows = result.forecasts[result.forecasts["level"] == result.forecasts["level"].min()]
    names = spaced(list(rows["series"].unique()), 6)
    label, scale = unit(rows["series"], not result.windows.empty)
    figure, axes = panels(len(names), 2, 2.3)
    for ax, name in zip(axes, names, strict=True):
        for tail, own in rows[rows["series"] == name].groupby("tail"):
            dates, changes, sign = own["date"], scale * own["change"], SIGNS[tail]
            ax.vlines(dates, 0, changes.fillna(0), color=GREY, lw=0.6, label="change")
            ax.plot(dates, sign * scale * own["var"], color=BLUE, lw=0.9, label="VaR")
            if "es" in own:
                ax.plot(dates, sign * scale * own["es"], color=BLUE, lw=0.6, ls=":", label="ES")
            beyond, absent = sign * own["change"] > own["var"], own["var"].isna()
            ax.plot(dates[beyond], changes[beyond], "o", color=ORANGE, ms=3, label="violation")
            if absent.any():
                ax.plot(dates[absent], np.zeros(absent.sum()), "kx", ms=4, label="no forecast")
        title(ax, f"{name}{label}, at {100 * rows['level'].iloc[0]:g}%")
    legend(figure, axes)
    return figure


def plot_pit(result: Backtest) -> Figure:
    """Draw histograms of the forecast probabilities of the outcomes, which should be flat."""
    if "pit" not in result.forecasts:
        raise InputError("These forecasts have no column pit.")
    # The histograms' bands are those of independent outcomes.
    rows = result.tested.drop_duplicates(["series", "date"])
    names = spaced(list(rows["series"].unique()), 8)
    figure, axes = panels(len(names), 4, 1.7)
    for ax, name in zip(axes, names, strict=True):
        rank_histogram(ax, rows.loc[rows["series"] == name, "pit"].dropna(), "outcomes")
        title(ax, name)
    legend(figure, axes)
    return figure
