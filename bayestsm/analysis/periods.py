"""Tables with a block for the whole sample and for each sub-period."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.data.calendar import in_window
from bayestsm.errors import InputError

type Periods = Sequence[tuple[Any, Any]] | None


def _thirds(dates: pd.DatetimeIndex) -> list[tuple[Any, Any]]:
    """Split the sample in three, at the turn of a year."""
    years = np.unique(np.linspace(dates[0].year, dates[-1].year + 1, 4).round().astype(int))
    return [(a, b - 1) for a, b in itertools.pairwise(years)] if len(years) > 2 else []


def by_period(
    dates: pd.DatetimeIndex, periods: Periods, table: Callable[[np.ndarray], pd.DataFrame]
) -> pd.DataFrame:
    """Stack ``table(mask of dates)`` for "all" and for each (start, end); by default, thirds."""
    named: dict[str, tuple[Any, Any]] = {"all": (None, None)}
    for period in _thirds(dates) if periods is None else periods:
        if not isinstance(period, tuple | list) or len(period) != 2:
            raise InputError(
                f"A period is a start and an end, such as (2006, 2007), not {period!r}."
            )
        ends = str(period[0] or "start"), str(period[1] or "end")
        named[" to ".join(dict.fromkeys(ends))] = period
    tables = {name: table(in_window(dates, *window)) for name, window in named.items()}
    return pd.concat(tables, names=["period"])
