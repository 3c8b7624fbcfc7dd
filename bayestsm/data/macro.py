"""Macro series in their own units, and the dates of a panel on which they enter."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data.calendar import FREQUENCIES
from bayestsm.errors import InputError

#: Data of these frequencies are dated by any day of a period, so their period is what counts.
BY_PERIOD = ("monthly", "quarterly", "annual")

#: The transforms whose values add up to the change over a longer step.
_CHANGES = ("diff", "logdiff")


def period_ends(dates: pd.DatetimeIndex, frequency: str) -> pd.DatetimeIndex:
    """Return the last day of each date's month, quarter or year; for other data, the date."""
    if frequency not in BY_PERIOD:
        return dates
    return dates.to_period(FREQUENCIES[frequency][1]).end_time.normalize().as_unit("s")


def step_ends(dates: pd.DatetimeIndex, frequency: str) -> pd.DatetimeIndex:
    """Do the same for a panel's dates. Of two in one period, the first closes the one before."""
    if frequency not in BY_PERIOD:
        return dates
    periods = dates.to_period(FREQUENCIES[frequency][1])
    is_late = periods.duplicated(keep="last")
    return period_ends(periods.where(~is_late, periods - 1).start_time, frequency)


@dataclass(frozen=True, eq=False)
class MacroSeries:
    """One macro series.

    Attributes
    ----------
    name : str
    values : Series
        Transformed, and without gaps. The index has the last day of each value's period.
    frequency : str
    transform : str
        What was applied to the source's values, such as "level" or "yoy".
    publication_lag : int
        The months from the end of a period until its value is known.
    """

    name: str
    values: pd.Series
    frequency: str = "monthly"
    transform: str = "level"
    publication_lag: int = 0

    def __post_init__(self) -> None:
        values = self.values.dropna().astype(float).sort_index()
        values.index = pd.DatetimeIndex(values.index, name="date").as_unit("s")
        if not (np.isfinite(values).all() and values.index.is_unique):
            raise InputError(f"The macro series {self.name} needs one finite value a date.")
        object.__setattr__(self, "values", values.rename(self.name))

    @property
    def description(self) -> str:
        """The name, and whatever sets the series apart from its source's."""
        details = [] if self.transform == "level" else [self.transform]
        if self.frequency != "monthly":
            details.append(self.frequency)
        if self.publication_lag:
            details.append(f"publication lag {self.publication_lag}m")
        return f"{self.name} ({', '.join(details)})" if details else self.name

    @property
    def definition(self) -> tuple[str, str, int]:
        """What a series must share with this one to stand in for it."""
        return self.frequency, self.transform, self.publication_lag

    def values_in(self, dt: float) -> int:
        """Return how many values it has in a time step of ``dt`` years; at least one."""
        own_step = FREQUENCIES[self.frequency][0] if self.frequency in FREQUENCIES else dt
        return max(round(dt / own_step), 1)

    def published(self, periods: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the dates on which the values of the periods that end on these are known."""
        if not self.publication_lag:
            return periods
        later = periods + pd.DateOffset(months=self.publication_lag)
        return period_ends(later, "monthly") if self.frequency in BY_PERIOD else later

    def place(self, dates: pd.DatetimeIndex, frequency: str, dt: float) -> np.ndarray:
        """Return the latest value (dates,) that became known in each step; NaN if none did.

        Changes that are more frequent than the steps are added up, if a step has them all.
        """
        ends = step_ends(dates, frequency)
        known = self.published(pd.DatetimeIndex(self.values.index))
        # Nine tenths of a step, since months differ in length.
        start = ends[0] - pd.Timedelta(0.9 * dt * 365.25, "D")
        inside = (known > start) & (known <= ends[-1])
        by_step = self.values[inside].groupby(ends.searchsorted(known[inside]))
        placed = by_step.last()
        if self.transform in _CHANGES and (count := self.values_in(dt)) > 1:
            # Holidays and the lengths of months vary the number of days or weeks.
            placed = by_step.sum(min_count=count if self.frequency in BY_PERIOD else count * 3 // 4)
        return placed.reindex(range(len(dates))).to_numpy()


@dataclass(frozen=True, eq=False, repr=False)
class Macro:
    """What `bayestsm.read_macro` returns.

    Attributes
    ----------
    series : tuple of MacroSeries
    source : str
    notes : tuple of str
        How the source was read.
    """

    series: tuple[MacroSeries, ...]
    source: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", tuple(self.series))
        object.__setattr__(self, "notes", tuple(self.notes))
        if not self.series or len(set(self.names)) < len(self.names):
            raise InputError(f"Macro series need distinct names, not {name_some(self.names)}.")

    def __repr__(self) -> str:
        return f"<Macro: {self.description}>"

    def __getitem__(self, name: str) -> MacroSeries:
        if name not in self.names:
            raise InputError(
                f"There is no macro series {name}. There are {name_some(self.names, 12)}."
            )
        return self.series[self.names.index(name)]

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each series."""
        return tuple(series.name for series in self.series)

    @property
    def description(self) -> str:
        """The source and the series, on one line."""
        listed = name_some([series.description for series in self.series], 12)
        return f"{self.source}: {listed}" if self.source else listed

    @property
    def hindsight(self) -> str:
        """What an estimate on past dates knows of the series that nobody did then."""
        message = "The macro series are today's revised values, not those first published."
        if prompt := [series.name for series in self.series if not series.publication_lag]:
            message += (
                f" The study takes each value of {name_some(prompt, 12)} as known at the end of "
                f"its own period. If it came out later, say so with {option('publication_lag')}."
            )
        return message

    def to_frame(self) -> pd.DataFrame:
        """Return the transformed series in their own units, by the last day of each period.

        Returns
        -------
        DataFrame
            Dates × series, with NaN where a series has no value.
        """
        return pd.concat([series.values for series in self.series], axis=1, sort=True)

    def place(
        self, dates: pd.DatetimeIndex, frequency: str, dt: float, names: Sequence[str] = ()
    ) -> np.ndarray:
        """Put each value in the time step of a panel in which it became known.

        Parameters
        ----------
        dates : DatetimeIndex
            The panel's dates.
        frequency : str
            The panel's frequency.
        dt : float
            The panel's time step, in years.
        names : sequence of str
            The series to place. By default all.

        Returns
        -------
        ndarray
            (dates, series), in their own units; NaN in a step without a new value.
        """
        columns = [self[name].place(dates, frequency, dt) for name in names or self.names]
        return np.asfortranarray(np.column_stack(columns))

    def digest(self, dates: pd.DatetimeIndex, frequency: str, dt: float) -> bytes:
        """Return a hash of what `place` gives.

        Parameters
        ----------
        dates, frequency, dt
            As in `place`.

        Returns
        -------
        bytes
            The SHA-256 hash of the names and the values.
        """
        placed = self.place(dates, frequency, dt)
        return hashlib.sha256(repr(self.names).encode() + placed.tobytes()).digest()


def blank_macro(names: str | Iterable[str], dates: pd.DatetimeIndex, frequency: str) -> Macro:
    """Return series of zeros on a panel's dates, for a simulation to fill."""
    listed = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
    zeros = pd.Series(0.0, period_ends(dates, frequency))
    return Macro(tuple(MacroSeries(str(name), zeros, frequency) for name in listed))
