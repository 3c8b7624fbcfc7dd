"""How a result reaches the pictures and tables of `bayestsm.report`.

That layer imports the results, so they cannot import it. They name what they need, as a DataFrame
names its plotting backend, and Matplotlib is loaded only when something is shown.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: One Matplotlib axes for each panel of a picture, or None for a new figure.
type OnAxes = Axes | Sequence[Axes] | None


def as_html(name: str, result: Any) -> str:
    """Return a result's summary, by the function of this name in `bayestsm.report.summaries`."""
    return getattr(import_module("bayestsm.report.summaries"), name)(result)


def as_figure(name: str, result: Any, ax: OnAxes, *arguments: Any) -> "Figure":
    """Draw a result, by the function of this name in `bayestsm.report.pictures`."""
    pictures = import_module("bayestsm.report.pictures")
    with pictures.on_axes(ax):
        return getattr(pictures, name)(result, *arguments)
