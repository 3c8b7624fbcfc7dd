"""Frequencies, windows, resampling, and the time that passes between two dates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import check_count, choose, option
from bayestsm.errors import InputError

#: frequency -> (time step in years, pandas period, range of the typical gap in days)
FREQUENCIES = {
    "daily": (1 / 250, "D", (1, 4)),
    "weekly": (1 / 52, "W", (6, 8)),
    "monthly": (1 / 12, "M", (27, 34)),
    "quarterly": (1 / 4, "Q", (87, 95)),
    "annual": (1.0, "Y", (360, 370)),
}
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri")

#: A longer gap in daily data is a hole. A shorter one is a holiday, when the clock stops too.
LONGEST_HOLIDAY = 7
_CALENDAR_DAY = 1 / 365


def _gaps(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(dates.to_numpy().astype("datetime64[D]")).astype(int)


def infer_frequency(dates: pd.DatetimeIndex) -> str | None:
    """Return the frequency that the typical gap implies, or None if it implies none."""
    if len(dates) < 2:
        return None
    typical = np.quantile(_gaps(dates), 0.5, method="lower")
    return next((k for k, (*_, (a, b)) in FREQUENCIES.items() if a <= typical <= b), None)


def has_weekends(dates: pd.DatetimeIndex) -> bool:
    """Whether daily dates follow a seven-day calendar, with Saturdays and Sundays."""
    shares = np.bincount(dates.day_of_week, minlength=7) / len(dates)
    return bool(shares[5:].min() > 0.1)


def time_step(dates: pd.DatetimeIndex, frequency: str) -> float:
    """Return the usual time step of a frequency, in years."""
    if frequency == "daily" and has_weekends(dates):
        return _CALENDAR_DAY
    return FREQUENCIES[frequency][0]


def regular_dates(count: int, frequency: str) -> pd.DatetimeIndex:
    """Return ``count`` dates from the year 2000 on, one time step apart."""
    check_count(count, "The number of dates", 2)
    choose(frequency, FREQUENCIES, "The frequency")
    rule = {"daily": "B", "weekly": "W-FRI"}.get(frequency, FREQUENCIES[frequency][1] + "E")
    return pd.date_range("2000-01-01", periods=count, freq=rule, unit="s")


def following_dates(
    dates: pd.DatetimeIndex, count: int, frequency: str, dt: float
) -> pd.DatetimeIndex:
    """Return the next ``count`` dates. Daily ones pass over weekends if ``dates`` do."""
    last, steps = dates[-1], np.arange(1, count + 1)
    if frequency == "daily" and not has_weekends(dates):
        return pd.bdate_range(last + pd.Timedelta(1, "D"), periods=count, name="date", unit="s")
    if frequency == "weekly":
        # The last week may have ended early, on a holiday or with the file.
        last += pd.Timedelta(int(np.bincount(dates.day_of_week).argmax()) - last.day_of_week, "D")
    if months := {"monthly": 1, "quarterly": 3, "annual": 12}.get(frequency):
        days = {"day": 31} if np.median(dates.day) > 25 else {}
        found = [last + pd.DateOffset(months=int(months * k), **days) for k in steps]
    else:
        length = {"daily": 1, "weekly": 7}.get(frequency, max(1.0, 365.25 * dt))
        found = last + pd.to_timedelta(np.round(steps * length), "D")
    return pd.DatetimeIndex(found, name="date").as_unit("s")


def steps_in(
    span: int | str, frequency: str, dt: float, what: str = "horizon", weekends: bool = False
) -> int:
    """Return the time steps in a span: a count, or days, weeks, months or years such as "2w".

    With ``weekends``, daily data have seven steps to the week.
    """
    if not isinstance(span, str):
        check_count(span, f"The {what}")
        return int(span)
    if not (match := re.fullmatch(r"(\d{1,6}) ?([dwmy]?)", span.strip().lower())):
        raise InputError(
            f"The {what} is a number of time steps, or like 10d, 1w or 2y, not {span!r}."
        )
    step = FREQUENCIES[frequency][0] if frequency in FREQUENCIES else dt
    day, week = 1 / 260, 1 / 52
    if frequency == "daily":
        day = step = _CALENDAR_DAY if weekends else step
        week = step * (7 if weekends else 5)
    lengths = {"": step, "d": day, "w": week, "m": 1 / 12, "y": 1}
    steps = int(match[1]) * lengths[match[2]] / step
    if round(steps) < 1 or abs(steps / round(steps) - 1) > 0.1:
        raise InputError(
            f"The {what} {span} is {steps:.2g} {frequency} steps. Choose a whole number."
        )
    return round(steps)


def _bound(value: Any, name: str) -> pd.Timestamp:
    """Return the first or last day of a year, month or date."""
    text = value.strftime("%Y-%m-%d") if hasattr(value, "strftime") else str(value).strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d?){0,2}|\d{8}|\d{4}-?Q[1-4]", text):
            return pd.Timestamp(str(pd.Period(text).asfreq("D", name)))
    except ValueError:
        pass
    raise InputError(f"The {name} {text!r} is no date. Write it like 1985, 1985-03 or 1985-03-29.")


def in_window(dates: pd.DatetimeIndex, start: Any, end: Any) -> np.ndarray:
    """Mark the dates from ``start`` to ``end``; a year or a month includes all its days."""
    keep = np.ones(len(dates), bool)
    if start is not None:
        keep &= dates >= _bound(start, "start")
    if end is not None:
        keep &= dates <= _bound(end, "end")
    if len(dates) and not keep.any():
        raise InputError(
            f"No date lies between {start or 'the start'} and {end or 'the end'}. "
            f"The data run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
        )
    return keep


def _last_in_period(dates: pd.DatetimeIndex, frequency: str) -> np.ndarray:
    """Mark the last date of each week, month, quarter or year."""
    choose(frequency, FREQUENCIES, "The frequency")
    found, order = infer_frequency(dates), list(FREQUENCIES)
    if found and order.index(frequency) < order.index(found):
        raise InputError(f"The data are {found}, so they cannot be made {frequency}.")
    return ~dates.to_period(FREQUENCIES[frequency][1]).duplicated(keep="last")


def _on_weekday(dates: pd.DatetimeIndex, weekday: str) -> np.ndarray:
    """Mark each such weekday or, where it is absent, the business day before."""
    choose(str(weekday).lower()[:3], WEEKDAYS, "The weekday")
    day = WEEKDAYS.index(weekday.lower()[:3])
    following = dates + pd.to_timedelta(np.where(dates.day_of_week == 4, 3, 1), "D")
    stands_in = (following.day_of_week == day) & ~following.isin(dates) & (following < dates[-1])
    keep = (dates.day_of_week == day) | (stands_in & (dates.day_of_week < 5))
    if not keep.any():
        raise InputError(f"No date falls on {weekday} or the day before. Drop {option('weekday')}.")
    return np.asarray(keep)


def skipped_dates(dates: pd.DatetimeIndex, frequency: str) -> pd.DatetimeIndex:
    """Return a date for each time step that passes in a hole between two of ``dates``."""
    if frequency not in FREQUENCIES:
        return dates[:0]
    gaps, (dt, period, _) = _gaps(dates), FREQUENCIES[frequency]
    if frequency == "daily":
        days = "D" if has_weekends(dates) else "B"
        holes = [
            pd.date_range(dates[i], dates[i + 1], freq=days, inclusive="neither")
            for i in np.flatnonzero(gaps > LONGEST_HOLIDAY)
        ]
        return dates[:0].append(holes)
    # A period's last observation may come early, and a month's may be dated a day late.
    steps = np.minimum(np.diff(dates.to_period(period).asi8), np.round(gaps / (365.25 * dt)))
    holes = [
        pd.date_range(dates[i], dates[i + 1], periods=int(steps[i]) + 1)[1:-1].round("D")
        for i in np.flatnonzero(steps > 1)
    ]
    return dates[:0].append(holes)


def resampled(dates: pd.DatetimeIndex, frequency: str, weekday: str | None) -> np.ndarray:
    """Mark the dates that stand for each period."""
    keep = _last_in_period(dates, frequency)
    if weekday is not None and frequency != "weekly":
        raise InputError(f"{option('weekday')} goes with weekly data, not {frequency}.")
    return keep if weekday is None else _on_weekday(dates, weekday)


def short_last_step(dates: pd.DatetimeIndex, frequency: str) -> int | None:
    """Return the days between the last two dates, if they are under half of a time step."""
    if frequency not in FREQUENCIES or frequency == "daily" or len(dates) < 2:
        return None
    days = (dates[-1] - dates[-2]).days
    return days if days < 365.25 * FREQUENCIES[frequency][0] / 2 else None
