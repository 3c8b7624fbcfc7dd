"""The pictures and the section about the volatility of yields."""

import math

import numpy as np
from matplotlib.figure import Figure

from bayestsm.analysis.volatility import MONTH, realised_volatility, volatility_band
from bayestsm.models.core.protocols import DescribesRates, HasRecursion
from bayestsm.report import tables
from bayestsm.report.curve import label_maturities
from bayestsm.report.drawing import ORANGE, draw_band, legend, panels, title
from bayestsm.report.page import Section, Topic
from bayestsm.report.text import spaced
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit

_PROB = 0.95


def has_garch(fit: Fit) -> bool:
    """Whether a model of rates has GARCH variances."""
    return isinstance(fit.model, HasRecursion) and fit.model.has_garch


def shown_band(fit: Fit, horizon: float, prob: float, most: int = 4) -> Band:
    """Return the volatility ``horizon`` years ahead at the ``most`` maturities to draw."""
    curve = fit.rate_model("plot_volatility")[1]
    labels = [label for label in tables.shown_columns(fit) if label in curve.labels]
    return volatility_band(fit, spaced(labels, most), horizon, prob)


def over_time(fit: Fit, band: Band, horizon: float, prob: float) -> Figure:
    """Draw a `shown_band` by date, over the realised volatility if the data are daily."""
    days = math.ceil(365.25 * horizon)
    realised = realised_volatility(fit.data, days) if fit.data.frequency == "daily" else None
    figure, axes = panels(band.mean.shape[1], 2, 2.3)
    for ax, label in zip(axes, band.mean, strict=True):
        if realised is not None:
            ax.plot(1e4 * realised[label], color=ORANGE, lw=0.6, label=f"realised over {days} days")
        draw_band(ax, band, label, 1e4, "model", prob)
        ax.set_ylim(bottom=0)
        title(ax, f"{label} yield, bp")
    legend(figure, axes)
    return figure


def _by_maturity(fit: Fit) -> Figure:
    band = shown_band(fit, MONTH, _PROB, most=20)
    tenors = {rate.label: rate.tenor for rate in fit.rates}
    last = Band(*(part.iloc[-1].rename(tenors).to_frame("last") for part in band))
    figure, (ax,) = panels(1, 1, 2.2)
    draw_band(ax, last, "last", 1e4, "model", _PROB)
    ax.set_ylim(0, 1.1e4 * last.upper["last"].max())
    label_maturities(ax)
    title(ax, "volatility, bp")
    legend(figure, [ax])
    return figure


def _section(fit: Fit) -> Section:
    band = shown_band(fit, MONTH, _PROB)
    given = "the data up to each date" if has_garch(fit) else "the factors"
    text = f"The conditional standard deviation of a yield one month ahead, given {given}. "
    if fit.data.frequency == "daily":
        text += (
            "Realised volatility is the square root of the sum of squared daily changes over the "
            "next 31 days, and an error is the model's volatility less that."
        )
        figure = over_time(fit, band, MONTH, _PROB)
        return Section("Volatility", text, [tables.volatility_table(fit)], [figure])
    is_constant = np.ptp(band.mean.to_numpy(), axis=0).max() < 1e-12
    if is_constant and band.mean.shape[1] > 1:
        text += "In this model it is constant over time, so it is drawn against maturity."
        return Section("Volatility", text, figures=[_by_maturity(fit)])
    text += "Daily data would allow a comparison with realised volatility."
    return Section("Volatility", text, figures=[over_time(fit, band, MONTH, _PROB)])


VOLATILITY = Topic(_section, lambda fit: isinstance(fit.model, DescribesRates))
