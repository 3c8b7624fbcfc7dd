"""The figures of a page as PNG files, in a fraction of Matplotlib's own time.

Matplotlib spends most of that on text: its layout measures each label several times, and each tick
is five artists. A page's figures are plain grids. So their margins follow from the lengths of the
labels, and Pillow writes the titles and ticks over the panels that Matplotlib draws.
"""

import io
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib import colors, font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from PIL import Image, ImageDraw, ImageFont

from bayestsm.report.drawing import LABEL_SIZE, TITLE_SIZE

_DPI = 130

#: In pixels: a line of text, a tick mark, and the gap between two things.
_LINE, _MARK, _GAP = 19, 6, 6

#: At the right edge, where half of the last tick label may stand.
_OVERHANG = 24


@cache
def _font(points: float) -> ImageFont.FreeTypeFont:
    path = font_manager.findfont(font_manager.FontProperties())
    return ImageFont.truetype(str(path), points * _DPI / 72, layout_engine=ImageFont.Layout.BASIC)


class _Ticks(NamedTuple):
    """An axis's ticks: their places from 0 to 1, their labels, and an offset such as 1e-5."""

    places: np.ndarray
    labels: list[str]
    offset: str

    @classmethod
    def of(cls, axis: Axis) -> "_Ticks":
        formatter, ticks = axis.get_major_formatter(), axis.get_majorticklocs()
        if isinstance(formatter, ScalarFormatter):
            # The user's settings may ask for TeX, which Pillow would print as it stands.
            formatter.set_useMathText(False)
            formatter.set_usetex(False)
        labels = np.array(formatter.format_ticks(list(ticks)), str)
        low, high = axis.get_transform().transform(axis.get_view_interval())
        places = (axis.get_transform().transform(np.asarray(ticks, float)) - low) / (high - low)
        shown = np.abs(places - 0.5) < 0.5 + 1e-9
        return cls(places[shown], labels[shown].tolist(), formatter.get_offset())


class _Panel:
    """One axes, with the text that is taken off it."""

    def __init__(self, ax: Axes) -> None:
        self.ax, self.title, self.xlabel = ax, ax.get_title("left"), ax.get_xlabel()
        self.x, self.y = _Ticks.of(ax.xaxis), _Ticks.of(ax.yaxis)
        ax.set_title("", loc="left", y=1.0)
        ax.xaxis.set_visible(False)
        ax.yaxis.set_visible(False)

    def margins(self) -> tuple[float, float, float]:
        """Return the room that the text needs to the left, above and below."""
        widest = max(map(_font(LABEL_SIZE).getlength, self.y.labels), default=0.0)
        lines_above = 1 + self.title.count("\n") + bool(self.y.offset)
        lines_below = self._label_lines + bool(self.x.offset or self.xlabel)
        return (
            widest + _MARK + 2 * _GAP,
            _LINE * lines_above + 2 * _GAP,
            _LINE * lines_below + _MARK + _GAP,
        )

    @property
    def _label_lines(self) -> int:
        return 1 + max((label.count("\n") for label in self.x.labels), default=0)

    def write(self, image: Image.Image, room: float) -> None:
        """Write the text around the drawn panel. A title may reach ``room`` beyond its right."""
        pen, font = ImageDraw.Draw(image), _font(LABEL_SIZE)
        ink = colors.to_hex(rcParams["text.color"])
        left, bottom, right, top = np.round(self.ax.bbox.extents)
        bottom, top = image.height - bottom, image.height - top
        for x, label in zip(left + self.x.places * (right - left), self.x.labels, strict=True):
            pen.line([x, bottom, x, bottom + _MARK], ink)
            pen.text((round(x), bottom + _MARK + _GAP / 2), label, ink, font, "ma", align="center")
        for y, label in zip(bottom + self.y.places * (top - bottom), self.y.labels, strict=True):
            pen.line([left - _MARK, y, left, y], ink)
            pen.text((left - _MARK - _GAP, round(y)), label, ink, font, "rm")
        below = bottom + _MARK + _GAP / 2 + _LINE * self._label_lines
        pen.text((right, below), self.x.offset, ink, font, "ra")
        pen.text(((left + right) // 2, below), self.xlabel, ink, font, "ma")
        pen.text((left, top - _GAP / 2), self.y.offset, ink, font, "ld")

        width = max(map(_font(TITLE_SIZE).getlength, self.title.split("\n")))
        spare = min(right + room, image.width - _GAP) - left
        size = TITLE_SIZE if width <= spare else round(TITLE_SIZE * spare / width - 0.05, 1)
        above = top - _GAP - _LINE * bool(self.y.offset)
        pen.text((left, above), self.title, ink, _font(size), "ld")


def _legend_height(figure: Figure) -> float:
    """Return the pixels of the strip above the panels, which may need several rows."""
    return sum(legend.get_window_extent().height + 2 * _GAP for legend in figure.legends)


def _arrange(figure: Figure, panels: list[_Panel]) -> float:
    """Space the panels evenly, and return the pixels between two columns."""
    width, height = figure.bbox.size
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    left, above, below = np.max([panel.margins() for panel in panels], axis=0)
    left = max(left, _OVERHANG)
    top, across = above + _legend_height(figure), left + _OVERHANG / 2
    panel_width = (width - left - _OVERHANG - (columns - 1) * across) / columns
    panel_height = (height - top - below - (rows - 1) * (above + below)) / rows
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        right=1 - _OVERHANG / width,
        bottom=below / height,
        top=1 - top / height,
        wspace=across / panel_width,
        hspace=(above + below) / panel_height,
    )
    return across


def draw(figure: Figure) -> Image.Image:
    """Draw a figure of `bayestsm.report.drawing.panels`, which is of no further use."""
    figure.set_dpi(_DPI)
    panels = [_Panel(ax) for ax in figure.axes]
    canvas = FigureCanvasAgg(figure)
    across = _arrange(figure, panels)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    for panel in panels:
        panel.write(image, across - _GAP)
    return image


def encode(image: Image.Image) -> bytes:
    """Return an image as a PNG file's contents. Other threads can run meanwhile."""
    image.save(buffer := io.BytesIO(), "png", compress_level=3)
    return buffer.getvalue()
