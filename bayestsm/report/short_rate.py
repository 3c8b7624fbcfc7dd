"""The tables and pictures that only a short-rate fit has."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.analysis.short_rate import curve_shifts, has_bond_prices
from bayestsm.report.drawing import BLUE, GREY, ORANGE, legend, panels, title
from bayestsm.report.page import Section, Topic
from bayestsm.report.text import Columns, as_text
from bayestsm.results.fit import Fit
from bayestsm.results.moments import MomentTest

_SCORES: Columns = {
    "estimate": ("estimate", "z.4f", 1),
    "se": ("se", ".4f", 1),
    "t_ratio": ("t-ratio of its score", "z.2f", 1),
}


def scores_table(test: MomentTest) -> pd.DataFrame:
    """Return `MomentTest.scores` as text."""
    return as_text(test.scores, _SCORES)


def plot_curve_shifts(fit: Fit, risk_prices: Sequence[float] = (0.0, 0.0, 0.0)) -> Figure:
    """Draw the curves of `curve_shifts`, in per cent, and below them the changes, in bp."""
    curves = curve_shifts(fit, risk_prices)
    moves = list(curves.columns.unique(0))
    figure, axes = panels(2 * len(moves), len(moves), 2.2)
    for move, above, below in zip(moves, axes, axes[len(moves) :], strict=False):
        for name, colour in ("up", BLUE), ("base", GREY), ("down", ORANGE):
            above.plot(100 * curves[move, name], color=colour, lw=1.2, label=name)
            below.plot(1e4 * (curves[move, name] - curves[move, "base"]), color=colour, lw=1.2)
        title(above, f"{move}: zero yields, %")
        title(below, "change, bp")
        below.set_xlabel("maturity, years", fontsize=8.5)
    legend(figure, axes)
    return figure


def moments(test: MomentTest) -> Section:
    """Return the section on EMM's test."""
    text = (
        f"EMM's test of the model: {test}. The rows are the parameters of the score generator, "
        "for rates in per cent. A t-ratio beyond 2 marks a feature that the model misses."
    )
    return Section("Moments", text, [scores_table(test)])


def _curves(fit: Fit) -> Section:
    text = (
        "The curve that the estimate implies, as the factors move from their means: the rate "
        "and its tendency together (level), the rate alone (steepness), and the volatility "
        "(curvature). One rate cannot show the prices of risk, so they are zero here."
    )
    return Section("Yield curves", text, figures=[plot_curve_shifts(fit)])


YIELD_CURVES = Topic(_curves, has_bond_prices)
