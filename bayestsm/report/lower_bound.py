"""The picture and the section that only a fit with a lower bound has."""

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.analysis.lower_bound import (
    LONGEST,
    has_lower_bound,
    lift_off,
    lower_bound,
    shadow_rate,
)
from bayestsm.report.drawing import GREY, ORANGE, draw_band, legend, panels, title
from bayestsm.report.page import Section, Topic
from bayestsm.results.fit import Fit


def plot_shadow_rate(fit: Fit, beside: pd.Series | None = None, prob: float = 0.95) -> Figure:
    """Draw the shadow rate, ``beside`` another in decimals, and below it the time to lift-off."""
    figure, (above, below) = panels(2, 1, 2.4)
    draw_band(above, shadow_rate(fit, prob), "shadow rate", 100, "mean", prob)
    above.axhline(100 * lower_bound(fit), color=GREY, lw=0.8, label="lower bound")
    if beside is not None:
        above.plot(100 * beside[: fit.data.dates[-1]], color=ORANGE, lw=1, label=str(beside.name))
    draw_band(below, lift_off(fit, prob=0.5), "years", 1, "mean", 0.5)
    below.sharex(above)
    title(above, "shadow rate, %")
    title(below, "years to lift-off, with the middle half of the paths")
    legend(figure, [above])
    return figure


def _section(fit: Fit) -> Section:
    text = (
        "The short rate is the larger of the shadow rate and the bound. How far below it "
        "the shadow rate lies depends on the model, which its band does not show. Lift-off is "
        f"when the short rate is first 25 bp above the bound, counted up to {LONGEST} years."
    )
    return Section("Shadow rate", text, figures=[plot_shadow_rate(fit)])


SHADOW_RATE = Topic(_section, has_lower_bound)
