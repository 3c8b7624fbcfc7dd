"""Quantities by date, with their uncertainty."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.errors import InputError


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
        """Summarise ``count`` draws (dates, names)."""
        levels, kept = tails(prob), np.empty((len(names), len(dates), count))
        for i, path in enumerate(paths):
            kept[..., i] = path.T
        mean = kept.mean(axis=-1)
        lower, upper = np.quantile(kept, levels, axis=-1, overwrite_input=True)
        return cls(*(pd.DataFrame(a.T, dates, list(names)) for a in (mean, lower, upper)))

    def to_frame(self) -> pd.DataFrame:
        """Return one long table, with a row for each date and column."""
        parts = {name: part.stack() for name, part in self._asdict().items()}
        return pd.DataFrame(parts).rename_axis(["date", "series"])


def tails(prob: float) -> list[float]:
    """Return the quantile levels of the equal-tailed interval that holds ``prob``."""
    if not 0 < prob < 1:
        raise InputError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")
    return [(1 - prob) / 2, (1 + prob) / 2]
