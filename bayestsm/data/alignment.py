"""Curves with calendars of their own, brought onto the dates of the risk-free one."""

from typing import NamedTuple

import pandas as pd

from bayestsm.checks import option
from bayestsm.data import calendar
from bayestsm.data.rates import Rate

#: A period's date moves back at most this far, to reach a day when every market was open.
_HOLIDAY = pd.Timedelta(5, "D")

#: A mean needs this share of a usual period's dates, or it is that of another span.
_FULL_PERIOD = 0.8

_PERIODS = {"weekly": "week", "monthly": "month", "quarterly": "quarter", "annual": "year"}


def sample_together(parts: list[pd.DataFrame], frequency: str, weekday: str | None) -> pd.DataFrame:
    """Join the rates, and keep one day of each period.

    It is the last that has the most kinds of rate, among those near the risk-free curve's last.
    Rates from different days would put a day's move into their spread.
    """
    frame = pd.concat(parts, axis=1, sort=True)
    if not frequency:
        return frame
    kinds = frame.notna().T.groupby([Rate.parse(label).kind for label in frame]).any().T
    present = kinds.sum(axis=1) + kinds["zero"]
    if weekday is not None:
        # On a weekday that one market has off, the day before stands in if it has them all.
        frame = frame[present >= present.shift(fill_value=0)]
        return frame[calendar.resampled(frame.index, frequency, weekday)]
    calendar.resampled(frame.index, frequency, None)
    dates, periods = (
        frame.index.to_series(),
        frame.index.to_period(calendar.FREQUENCIES[frequency][1]),
    )
    last = dates.where(kinds["zero"]).groupby(periods).transform("max")
    present = present.mask((dates - last).abs() > _HOLIDAY, 0)
    fullest = frame[present == present.groupby(periods).transform("max")]
    return fullest[~fullest.index.to_period(periods.freq).duplicated(keep="last")]


class Aligned(NamedTuple):
    """Real yields on those nominal dates that have any, and what to tell the user."""

    real: pd.DataFrame
    notes: list[str]
    warnings: list[str]


class _Calendar(NamedTuple):
    """A curve's dates. Irregular ones count as daily, so that they match only themselves."""

    dates: pd.DatetimeIndex

    @property
    def frequency(self) -> str:
        return calendar.infer_frequency(self.dates) or "daily"

    @property
    def step(self) -> float:
        return calendar.FREQUENCIES[self.frequency][0]

    @property
    def code(self) -> str:
        return calendar.FREQUENCIES[self.frequency][1]

    @property
    def averaged(self) -> bool:
        """Whether each date is a month's first, which is how publishers date an average."""
        return self.frequency not in ("daily", "weekly") and bool((self.dates.day == 1).all())

    def keys(self, code: str) -> pd.DataFrame:
        """Return each date, the last day that it speaks of, and its period of this code."""
        days = self.dates
        if self.averaged:
            days = days.to_period(self.code).end_time.normalize()
        periods = days.to_period(code).asi8
        return pd.DataFrame({"date": self.dates, "day": days.as_unit("s"), "period": periods})


def _period_means(real: pd.DataFrame, nominal: _Calendar) -> Aligned:
    groups = real.groupby(real.index.to_period(nominal.code))
    counts = groups.count()
    means = groups.mean().where(counts >= _FULL_PERIOD * groups.size().median())
    means = means.reindex(nominal.dates.to_period(nominal.code)).set_axis(nominal.dates)
    period = _PERIODS[nominal.frequency]
    warning = (
        f"The nominal yields are dated the first of each {period}, as averages are, so the real "
        f"yields were averaged over each whole {period}. If they are no averages, give them the "
        "dates on which they were observed."
    )
    return Aligned(means.dropna(how="all"), [], [warning])


def _pairs(nominal: _Calendar, real: _Calendar) -> pd.DataFrame:
    """Pair each date of the slower curve with the other's nearest in the same period."""
    slower, faster = (real, nominal) if real.step > nominal.step else (nominal, real)
    pairs = pd.merge_asof(
        slower.keys(slower.code),
        faster.keys(slower.code),
        on="day",
        by="period",
        direction="nearest",
        tolerance=None if real.step == nominal.step else _HOLIDAY,
    )
    names = ["real", "nominal"] if slower is real else ["nominal", "real"]
    pairs = pairs[["date_x", "date_y"]].set_axis(names, axis=1)
    return pairs.dropna().drop_duplicates("nominal", keep="last")


def _remarks(
    nominal: _Calendar, real: _Calendar, pairs: pd.DataFrame
) -> tuple[list[str], list[str]]:
    """Return the notes and warnings on rows whose two curves may not be of one moment."""
    slower = max(nominal, real, key=lambda own: own.step)
    period = _PERIODS[slower.frequency]
    notes, warnings = [], []
    if nominal.step != real.step:
        notes.append(
            f"The nominal yields are {nominal.frequency} and the real ones {real.frequency}, so a "
            f"row has both at most once a {period}. If the {slower.frequency} ones are averages, "
            "average the others too."
        )
    if real.step > nominal.step:
        notes.append(f"{option('frequency', real.frequency)} keeps one row a {period}.")
    apart = (pairs["nominal"] - pairs["real"]).abs()
    moved = apart > pd.Timedelta(0)
    if (nominal.averaged, nominal.step) != (real.averaged, real.step) and (
        nominal.averaged or real.averaged
    ):
        which, other = ("real", "nominal") if real.averaged else ("nominal", "real")
        own = _PERIODS[(real if real.averaged else nominal).frequency]
        warnings.append(
            f"The {which} yields are dated the first of each {own}, as averages are, and stand "
            f"beside the {other} yields of that {own}'s end. An average lags the end, and the "
            "difference passes for breakeven inflation. Give both as averages, or both as ends."
        )
    elif moved.mean() > 0.5 or apart.max() > _HOLIDAY:
        warnings.append(
            f"On {moved.sum():,} of {len(pairs):,} dates the real yields are of another day of the "
            f"same {period}, up to {apart.max().days} days away. A move between those days passes "
            "for breakeven inflation."
        )
    elif moved.any():
        notes.append(
            f"On {moved.sum():,} dates the real yields are of the nearest day of the same {period}."
        )
    return notes, warnings


def on_nominal_dates(real: pd.DataFrame, dates: pd.DatetimeIndex) -> Aligned:
    """Give the nominal ``dates`` the real yields of the same day, or else of the same period."""
    nominal, own = _Calendar(dates), _Calendar(real.index)
    if nominal.frequency == own.frequency == "daily":
        return Aligned(real[real.index.isin(dates)], [], [])
    if nominal.averaged and nominal.step > own.step:
        return _period_means(real, nominal)
    pairs = _pairs(nominal, own)
    matched = real.loc[pairs["real"]].set_axis(pd.DatetimeIndex(pairs["nominal"]))
    return Aligned(matched, *_remarks(nominal, own, pairs))
