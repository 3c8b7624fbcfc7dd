"""The values that a scenario gives to yields and macro series, checked against a fit's data."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import choose, option
from bayestsm.data import Rate, RatePanel
from bayestsm.data.calendar import following_dates
from bayestsm.data.macro import MacroSeries, period_ends
from bayestsm.errors import InputError

#: Such a period stands for its last day. No forecast is this many steps long.
_YEAR_OR_QUARTER = re.compile(r"((?:19|20|21)\d\d)(?:[- ]?(Q[1-4]))?", re.IGNORECASE)


class Scenario(NamedTuple):
    """The given ``values`` (k,), and each one's step (from 0) and column among `series_of`.

    Rates are in decimals, and macro series in their own units.
    """

    steps: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def series_of(data: RatePanel) -> tuple[str, ...]:
    """Name what a scenario can give values to: the rates, and then any macro series."""
    return data.labels + (data.macro.names if data.macro else ())


def label_of(name: Any, data: RatePanel) -> str:
    """Return a name as `series_of` would spell it."""
    for known in data.macro.names if data.macro else ():
        if str(name).strip().casefold() == known.casefold():
            return known
    with suppress(InputError):
        return Rate.parse(name).label
    return str(name)


def _date_step(when: Any, data: RatePanel, series: MacroSeries | None) -> int:
    try:
        date = pd.Timestamp(when).tz_localize(None).normalize()
    except ValueError:
        raise InputError(f"The scenario's date {when!r} is not one like 2030-06-30.") from None
    known = date
    if series is not None:
        known = series.published(period_ends(pd.DatetimeIndex([date]), series.frequency))[0]
    most = max(int((known - data.dates[-1]).days / (200 * data.dt)), 0) + 2
    dates = following_dates(data.dates, most, data.frequency, data.dt).insert(0, data.dates[-1])
    # Publishers date a month by its first day as often as by its last.
    if not (step := int(period_ends(dates, data.frequency).searchsorted(known))):
        raise InputError(
            f"The scenario has {date:%Y-%m-%d}, but the data run to {data.dates[-1]:%Y-%m-%d}."
        )
    return step


def _step(when: Any, data: RatePanel, series: MacroSeries | None) -> int:
    """Count a date, a span or a number in steps. A macro series' date is that of its period."""
    if isinstance(when, str) and (named := _YEAR_OR_QUARTER.fullmatch(when.strip())):
        when = pd.Period("".join(named.groups("")))
    if isinstance(when, pd.Period):
        when = when.end_time
    is_text_date = isinstance(when, str) and "-" in when[1:]
    if is_text_date or isinstance(when, datetime.date | np.datetime64):
        return _date_step(when, data, series)
    return data.steps_in(when, "scenario's time")


def _points(label: str, path: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path))):
        path = path.to_numpy()
    if isinstance(path, Mapping | pd.Series):
        return path.items()
    if isinstance(path, str) or not isinstance(path, Iterable):
        raise InputError(
            f"The scenario for {label} must be a value for each step, or like {{'1y': 0.05}}, "
            f"not {path!r}."
        )
    return enumerate(path, 1)


def _values(label: str, path: Any, data: RatePanel) -> Iterator[tuple[int, float]]:
    """Yield one series' steps, from 1, and its values on them."""
    series = data.macro[label] if data.macro and label not in data.labels else None
    for when, value in _points(label, path):
        if value is None or (isinstance(value, Real) and np.isnan(float(value))):
            continue
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if series is None and not (is_number and abs(float(value)) < 1):
            raise InputError(
                f"A scenario's rates are in decimals, such as 0.05 for 5%, and {label} has "
                f"{value!r}."
            )
        if not (is_number and np.isfinite(float(value))):
            raise InputError(f"The scenario for {label} must be numbers, not {value!r}.")
        yield _step(when, data, series), float(value)


def read_values(given: Any, data: RatePanel, steps: int | None) -> Scenario:
    """Check the argument of `bayestsm.forecast` against the data, and any number of ``steps``."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(
            f"A scenario maps maturities or macro series to their paths, and is not {given!r:.60}."
        )
    found: dict[tuple[int, int], float] = {}
    names = series_of(data)
    for name, path in given.items():
        choose(label := label_of(name, data), names, "A series of the scenario")
        for step, value in _values(label, path, data):
            if steps is not None and step > steps:
                raise InputError(
                    f"The scenario for {label} runs past the forecast's last date, to step {step}. "
                    f"Raise {option('horizon')}."
                )
            if found.setdefault((step - 1, names.index(label)), value) != value:
                raise InputError(f"The scenario has two values for {label} in step {step}.")
    if not found:
        raise InputError("The scenario has no value.")
    when, columns = np.transpose(list(found))
    return Scenario(when, columns, np.array(list(found.values())))
