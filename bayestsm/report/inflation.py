"""The parts of a nominal yield and of a breakeven rate: their table, picture and section."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayestsm.checks import choose
from bayestsm.errors import InputError
from bayestsm.report.drawing import BLUE, GREY, ORANGE, draw_band, legend, panels, title
from bayestsm.report.page import Section
from bayestsm.results.premia import InflationPremia

#: field -> its name and colour
_PARTS = {
    "expected_real_rate": ("expected real rate", "#b9bec7"),
    "expected_inflation": ("expected inflation", BLUE),
    "real_premium": ("real term premium", "#2a9068"),
    "inflation_premium": ("inflation risk premium", ORANGE),
    "liquidity_premium": ("liquidity premium", "#8c56b0"),
}
_OF_NOMINAL = "expected_real_rate", "expected_inflation", "real_premium", "inflation_premium"
_MEANING = (
    "A nominal yield is the expected real rate, expected inflation and a premium for each. The "
    "breakeven rate is expected inflation plus its risk premium, less the indexed bonds' liquidity "
    "premium. Before the real curve begins, the split rests on the dynamics and any surveys."
)


def inflation_title(premia: InflationPremia) -> str:
    """Say which date `inflation_table` is of."""
    return f"Inflation and real rates on {premia.breakeven.mean.index[-1]:%Y-%m-%d}, in per cent"


def inflation_table(premia: InflationPremia) -> pd.DataFrame:
    """Return the last date's parts and their intervals, as text in per cent."""
    names = {"breakeven": "breakeven rate"} | {field: name for field, (name, _) in _PARTS.items()}
    rows = {}
    for field, name in names.items():
        last = pd.concat([100 * part.iloc[-1] for part in getattr(premia, field)], axis=1)
        rows[name] = last.apply(lambda x: "{:z.2f} ({:z.2f} to {:z.2f})".format(*x), axis=1)
    return pd.DataFrame(rows).T.rename_axis("part")


def _stack(ax: Axes, parts: dict[str, pd.Series]) -> None:
    """Pile what adds to the total above zero, and what takes from it below."""
    above = below = 0 * next(iter(parts.values()))
    for field, mean in parts.items():
        name, colour = _PARTS[field]
        name, part = (f"minus {name}", -mean) if field == "liquidity_premium" else (name, mean)
        style: dict[str, Any] = {"color": colour, "alpha": 0.75, "lw": 0}
        top, bottom = above + part.clip(lower=0), below + part.clip(upper=0)
        ax.fill_between(part.index, above, top, label=name, **style)
        ax.fill_between(part.index, below, bottom, **style)
        above, below = top, bottom


def plot_inflation(
    premia: InflationPremia, maturity: str | None = None, prob: float = 0.95
) -> Figure:
    """Stack the parts of a yield and of its breakeven rate, and draw two of them with bands.

    Parameters
    ----------
    premia : InflationPremia
    maturity : str, optional
        One of its columns. By default "10y", or else the last.
    prob : float
        It only labels the bands.
    """
    if not isinstance(premia, InflationPremia):
        raise InputError("plot_inflation takes the term_premia() of a fit of afns-real.")
    labels = list(premia.fitted.mean)
    choose(label := maturity or ("10y" if "10y" in labels else labels[-1]), labels, "The maturity")
    means = {field: 100 * band.mean[label] for field, band in premia._asdict().items()}
    figure, (nominal, breakeven, expected, premium) = panels(4, 2, 2.5)
    _stack(nominal, {field: means[field] for field in _OF_NOMINAL})
    of_breakeven = {field: means[field] for field in ("expected_inflation", "inflation_premium")}
    if means["liquidity_premium"].any():
        of_breakeven["liquidity_premium"] = means["liquidity_premium"]
    _stack(breakeven, of_breakeven)
    for ax, field, name in (
        (nominal, "fitted", "nominal yield"),
        (breakeven, "breakeven", "breakeven rate"),
    ):
        ax.plot(means[field], color="black", lw=0.8)
        title(ax, f"{label} {name} (black) and its parts, %")
    for ax, field in (expected, "expected_inflation"), (premium, "inflation_premium"):
        draw_band(ax, getattr(premia, field), label, 100, "mean", prob)
        title(ax, f"{label} {_PARTS[field][0]} and its {prob:.0%} band, %")
    premium.axhline(0, color=GREY, lw=0.5)
    legend(figure, [nominal, breakeven])
    return figure


def section(premia: InflationPremia, prob: float) -> Section:
    """Return the section about them."""
    caption = f"{inflation_title(premia)}, with {prob:.0%} intervals."
    figure = plot_inflation(premia, prob=prob)
    return Section("Expected inflation", _MEANING, [inflation_table(premia)], [figure], caption)
