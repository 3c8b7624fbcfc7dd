"""The split of a spread: its picture and its section of the report."""

from matplotlib.figure import Figure

from bayestsm.analysis.interbank import spread_split
from bayestsm.models.core.protocols import PricesSpreads
from bayestsm.report.drawing import GREY, draw_band, legend, panels, title
from bayestsm.report.page import Section, Topic
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit


def plot_split(split: Band, prob: float = 0.95) -> Figure:
    """Draw a `spread_split` in basis points, but for its base and any factor that adds nothing."""
    sizes = (split.upper - split.lower).max().drop("base")
    names = list(sizes.index[sizes > 1e-9])
    figure, axes = panels(len(names), 2, 1.9)
    for ax, name in zip(axes, names, strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        draw_band(ax, split, name, 1e4, "mean", prob)
        title(ax, "spread, bp" if name == "spread" else f"from {name}, bp")
    legend(figure, axes)
    return figure


def _section(fit: Fit) -> Section:
    tenors = [rate.tenor for rate in fit.rates if rate.kind in ("ibor", "fra")]
    split = spread_split(fit, tenor := min(tenors, key=lambda x: abs(x - 0.25)))
    text = (
        f"The {12 * tenor:g}-month IBOR less the risk-free yield, and what each factor adds by "
        "being away from its sample mean. With all at their means the spread is "
        f"{1e4 * split.mean['base'].iloc[0]:.0f} bp."
    )
    return Section("Spread", text, figures=[plot_split(split)])


SPREAD = Topic(_section, lambda fit: isinstance(fit.model, PricesSpreads))
