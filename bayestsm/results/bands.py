"""Quantities by date, with their uncertainty."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Band(NamedTuple):
    """A mean and the ends of an equal-tailed interval, each with a row for each date."""

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame

    @classmethod
    def of(
        cls,
        paths: Iterable[np.ndarray],
        count: int,
        dates: pd.Index,
        names: Sequence[str],
        prob: float,
    ) -> "Band":
        """Summarise draws by their mean and an equal-tailed interval.

        Parameters
        ----------
        paths : iterable of ndarray
            The draws, each (dates, names).
        count : int
            How many there are.
        dates : Index
            The labels of the rows.
        names : sequence of str
            The labels of the columns.
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        Band
            In the units of the draws.
        """
        levels, kept = tails(prob), np.empty((len(names), count, len(dates)))
        for i, path in enumerate(paths):
            kept[:, i] = path.T
        lower, upper = np.empty((2, len(names), len(dates)))
        for j, column in enumerate(kept):
            lower[j], upper[j] = _quantiles(column.T, levels)
        parts = kept.mean(axis=1), lower, upper
        return cls(*(pd.DataFrame(part.T, dates, list(names)) for part in parts))

    def to_frame(self) -> pd.DataFrame:
        """Return one long table, with a row for each date and column.

        Returns
        -------
        DataFrame
            Indexed by ``date`` and ``series``, with the columns ``mean``, ``lower`` and ``upper``,
            in the band's units.
        """
        parts = {name: part.stack() for name, part in self._asdict().items()}
        return pd.DataFrame(parts).rename_axis(["date", "series"])

    def _repr_html_(self) -> str:
        return as_html("band", self)

    def plot(
        self,
        columns: str | Iterable[str] | None = None,
        *,
        percent: bool = False,
        ax: OnAxes = None,
    ) -> "Figure":
        """Draw the means and their bands. A single ``ax`` takes them all.

        Parameters
        ----------
        columns : str or sequence, optional
            By default up to twelve.
        percent : bool
            Multiply by 100, as suits rates.
        ax : Axes or sequence of Axes, optional
            One for each panel. By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("band", self, ax, columns, percent)


def _quantiles(rows: np.ndarray, levels: list[float]) -> np.ndarray:
    """Return NumPy's quantiles (levels, rows) of each row, by sorting, which is quicker."""
    ordered = np.array(rows, order="C")
    ordered.sort(axis=1)
    places = np.multiply(levels, ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        between = np.where(below == above, below, below + (above - below) * (places % 1))
    return np.where(np.isnan(ordered[:, -1]), np.nan, between.T)


def tails(prob: float) -> list[float]:
    """Return the quantile levels of the equal-tailed interval that holds ``prob``."""
    if not (isinstance(prob, Real) and 0 < prob < 1):
        raise InputError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")
    return [(1 - prob) / 2, (1 + prob) / 2]
