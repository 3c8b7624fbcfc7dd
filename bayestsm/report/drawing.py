"""What all the figures share. Nothing here touches Matplotlib's global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy import stats

from bayestsm.errors import InputError
from bayestsm.results.bands import Band

BLUE, ORANGE, GREY = "#1f5fa8", "#d1620c", "#8a8f98"

#: In points.
LABEL_SIZE, TITLE_SIZE = 8.0, 8.5

_BINS = 10

#: The user's own axes, which the next picture is to be drawn on.
_given_axes: ContextVar[tuple[Axes, ...]] = ContextVar("given_axes", default=())


class _Shown(Figure):
    """A figure that a notebook displays even if pyplot was never used."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=90, metadata={"Software": None})
        return buffer.getvalue()


@contextmanager
def on_axes(ax: Any) -> Iterator[None]:
    """Have `panels` hand out one or several given axes, so any picture can be drawn on them."""
    axes = () if ax is None else tuple(np.ravel(np.array(ax, object)))
    if ax is not None and not (axes and all(isinstance(each, Axes) for each in axes)):
        raise InputError(f"ax takes Matplotlib axes, or a sequence of them, not {ax!r:.60}.")
    token = _given_axes.set(axes)
    try:
        yield
    finally:
        _given_axes.reset(token)


def has_one_axes() -> bool:
    """Whether the user gave a single axes."""
    return len(_given_axes.get()) == 1


def panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Return a page-wide figure with ``count`` axes, each ``height`` inches high; or the user's."""
    if given := _given_axes.get():
        if len(given) < count:
            raise InputError(
                f"This picture has {count} panels, and ax has {len(given)}. Give as many axes, as "
                f"from pyplot.subplots({count}), or choose fewer series."
            )
        theirs: Any = given[0].figure
        return theirs.figure, list(given[:count])
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = _Shown(figsize=(10, 0.4 + rows * height), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[i]) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=LABEL_SIZE)
        ax.locator_params(nbins=5)
    return figure, axes


def title(ax: Axes, text: str) -> None:
    """Name a panel that is drawn, and shorten its dates. The text is never read as mathematics."""
    ax.set_title(text, fontsize=TITLE_SIZE, loc="left", parse_math=False)
    if isinstance(ticks := ax.xaxis.get_major_locator(), AutoDateLocator):
        # Months and days in full would overlap.
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks, usetex=False))


def legend(figure: Figure, axes: list[Axes]) -> None:
    """Put one legend above all the panels."""
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if _given_axes.get():
        # The rest of the figure is the user's.
        box = axes[0].legend(entries.values(), entries, fontsize=9, frameon=False)
    else:
        box = figure.legend(
            entries.values(), entries, loc="outside upper right", ncols=8, fontsize=9, frameon=False
        )
    for text in box.get_texts():
        text.set_parse_math(False)


def draw_band(ax: Axes, band: Band, column: str, scale: float, name: str, prob: float) -> None:
    """Draw one column of a band, multiplied by ``scale``."""
    mean, lower, upper = (scale * part[column] for part in band)
    ax.fill_between(mean.index, lower, upper, color=BLUE, alpha=0.3, lw=0, label=f"{prob:.0%} band")
    ax.plot(mean, color=BLUE, lw=0.8, label=name)


def rank_histogram(ax: Axes, shares: pd.Series, name: str) -> None:
    """Draw values that should be uniform from 0 to 1, over the range that chance gives a bar."""
    ax.hist(shares, _BINS, range=(0, 1), color=BLUE, alpha=0.6, label=name)
    low, high = stats.binom.interval(0.95, len(shares), 1 / _BINS)
    ax.axhspan(low, high, color=GREY, alpha=0.3, lw=0, label="95% range if calibrated")
