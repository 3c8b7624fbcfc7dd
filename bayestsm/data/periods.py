"""Series that date one week, month, quarter or year differently, brought onto one row."""

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.calendar import FREQUENCIES, infer_frequency

#: Calendar and business ends of a period lie at most this many days apart.
_LONG_WEEKEND = 4


def _own_frequency(dates: pd.DatetimeIndex) -> str | None:
    """Return a series' frequency, even if it has a row for each of two calendars."""
    gaps = np.diff(dates.to_numpy().astype("datetime64[D]")).astype(int)
    ends = dates[np.append(gaps > _LONG_WEEKEND, True)[: len(dates)]]
    doubled = len(ends) > 2 and len(dates) <= 2 * len(ends)
    return infer_frequency(ends if doubled else dates)


def one_row_a_period(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Merge the rows that fall in one period of the data's own frequency, onto the last.

    Returns the frame, the notes, and a warning if a series had two values in one period.
    """
    present = frame.notna().to_numpy()
    if not present.any():
        return frame, [], []
    fullest = present[:, present.sum(axis=0).argmax()]
    frequency = _own_frequency(frame.index[fullest])
    if frequency is None or frequency == "daily":
        return frame, [], []
    _, code, (shortest, _) = FREQUENCIES[frequency]
    filled = present.any(axis=1)
    rows, present = frame[filled], present[filled]
    periods = rows.index.to_period(code)
    # A period's value may be dated a day late. It then lies a whole step before the next.
    step_apart = np.diff(rows.index) >= pd.Timedelta(shortest - 2, "D")
    same_series = (present[1:] & present[:-1]).any(axis=1)
    starts = np.append(True, (periods[1:] != periods[:-1]) | (step_apart & same_series))
    if starts.all():
        return frame, [], []
    groups = rows.groupby(starts.cumsum())
    dates = rows.index[np.append(starts[1:], True)]
    notes = [
        f"The data are {frequency}, so {len(rows):,} rows were merged into {len(dates):,} "
        "observations, each on the last of its dates."
    ]
    warnings = []
    if len(clashes := dates[(groups.max() > groups.min()).any(axis=1)]):
        warnings.append(
            f"The data are {frequency}, but a series has several values in the periods that end "
            f"on {name_some(clashes.date)}. The last of each was kept."
        )
    return groups.last().set_axis(dates), notes, warnings


def onto_period_ends(
    frame: pd.DataFrame, frequency: str | None, wanted: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Give the last row of each month, quarter or year the last value of every series.

    A series on another calendar ends the period a few days early, and one that is not daily may
    be dated at any time in it. Returns the frame and the notes.
    """
    if frequency not in ("monthly", "quarterly", "annual") or not frame.isna().any(axis=None):
        return frame, []
    code = FREQUENCIES[frequency][1]
    dates = frame[wanted].dropna(how="all").index
    ends = dates[~dates.to_period(code).duplicated(keep="last")]
    frame, moved = frame.copy(), 0
    for name in frame.columns[frame.loc[ends].isna().any()]:
        series = frame[name].dropna()
        own = FREQUENCIES.get(infer_frequency(series.index) or "daily", FREQUENCIES["daily"])
        longest_wait = pd.Timedelta(own[2][1], "D")
        lacking = ends.difference(series.index)
        seen = series.index.to_series().reindex(lacking, method="ffill", tolerance=longest_wait)
        seen = seen[pd.DatetimeIndex(seen).to_period(code) == lacking.to_period(code)]
        frame.loc[seen.index, name] = series[seen].to_numpy()
        moved += len(seen)
    note = f"{moved:,} values come from an earlier day of their period, as the last has none."
    return frame, [note] if moved else []
