"""Immutable tables of observations over time."""

import dataclasses
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data import calendar
from bayestsm.data.maturities import maturity_label, parse_maturities, parse_maturity
from bayestsm.errors import InputError


def _read_only(values: Any) -> np.ndarray:
    array = np.array(values, np.float64, order="F")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Values over time, in decimals.

    Attributes
    ----------
    dates : DatetimeIndex
        Ascending and distinct.
    values : (dates, columns)
        NaN where missing.
    frequency : str
        daily, weekly, monthly, quarterly or annual; by default, what the dates imply. It is
        "irregular" if they imply none and ``dt`` is given.
    dt : float
        The time step in years; by default 1/250, 1/52, 1/12, 1/4 or 1.
    source, units : str
        Where the values came from, and the units that they had there.
    notes, warnings : tuple of str
        How the source was read, and what in it deserves a look.
    """

    dates: pd.DatetimeIndex
    values: np.ndarray
    _: KW_ONLY
    frequency: str = ""
    dt: float = None  # type: ignore[assignment]
    source: str = ""
    units: str = "decimal"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        dates = pd.DatetimeIndex(self.dates, name="date").tz_localize(None).normalize().as_unit("s")
        values = _read_only(self.values)
        if values.shape != (len(dates), len(self.labels)) or not values.size:
            raise InputError(
                f"The values have shape {values.shape}, but there are {len(dates)} dates and "
                f"{len(self.labels)} columns, and none of these may be zero."
            )
        if dates.hasnans or not (dates.is_monotonic_increasing and dates.is_unique):
            raise InputError("The dates must be ascending and distinct.")
        if np.isinf(values).any():
            raise InputError("The values must be finite, or NaN where they are missing.")
        frequency, dt = self._time_step(dates)
        self._set(dates=dates, values=values, frequency=frequency, dt=dt)
        self._set(notes=tuple(self.notes), warnings=tuple(self.warnings))

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _time_step(self, dates: pd.DatetimeIndex) -> tuple[str, float]:
        frequency = self.frequency or calendar.infer_frequency(dates) or "irregular"
        choose(frequency, [*calendar.FREQUENCIES, "irregular"], "The frequency")
        if self.dt is None and frequency == "irregular":
            raise InputError(
                "The dates are not daily, weekly, monthly, quarterly or annual. Choose a frequency "
                f"with {option('frequency')}, or give the step in years with {option('dt')}."
            )
        dt = calendar.FREQUENCIES[frequency][0] if self.dt is None else self.dt
        if not (isinstance(dt, Real) and 0 < float(dt) <= 10):
            raise InputError(f"dt is in years, and must lie between 0 and 10, not be {dt!r}.")
        return frequency, float(dt)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.n_obs:,} {self.frequency} dates, "
            f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}: {name_some(self.labels, 12)}>"
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each column."""
        raise NotImplementedError

    @property
    def n_obs(self) -> int:
        """The number of dates with at least one value."""
        return int(np.isfinite(self.values).any(axis=1).sum())

    def to_frame(self) -> pd.DataFrame:
        """Return a copy as a DataFrame, in decimals."""
        return pd.DataFrame(self.values, self.dates, list(self.labels), copy=True)

    def _rows(self, keep: np.ndarray | slice, **changes: Any) -> Self:
        return dataclasses.replace(
            self, dates=self.dates[keep], values=self.values[keep], **changes
        )

    def between(self, start: Any = None, end: Any = None) -> Self:
        """Keep the dates from ``start`` to ``end``; a year or a month includes all its days."""
        return self._rows(calendar.in_window(self.dates, start, end))

    def head(self, count: int) -> Self:
        """Keep the first ``count`` dates."""
        return self._rows(slice(count))

    def resample(self, frequency: str, weekday: str | None = None) -> Self:
        """Keep the last observation of each period.

        Parameters
        ----------
        frequency : str
        weekday : str, optional
            For weekly data: keep this day, such as "wed", or else the business day before.
        """
        seen = self._rows(np.isfinite(self.values).any(axis=1))
        keep = calendar.resampled(seen.dates, frequency, weekday)
        return seen._rows(
            keep, frequency=frequency, dt=self.dt if frequency == self.frequency else None
        )

    def on_grid(self) -> Self:
        """Fill holes in the dates with empty rows, so that rows are one time step apart.

        In daily data a gap of up to seven days is a holiday, and stays one step.
        """
        skipped = calendar.skipped_dates(self.dates, self.frequency)
        if skipped.empty:
            return self
        frame = self.to_frame().reindex(self.dates.union(skipped))
        return dataclasses.replace(self, dates=frame.index, values=frame.to_numpy())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesPanel(Panel):
    """Rates or returns that have names rather than maturities. See `Panel` for the rest.

    Attributes
    ----------
    names : tuple of str
    """

    names: tuple[str, ...]

    def __post_init__(self) -> None:
        self._set(names=tuple(map(str, self.names)))
        if len(set(self.names)) < len(self.names):
            raise InputError(f"The names of the series must differ: {name_some(self.names)}.")
        super().__post_init__()

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class YieldPanel(Panel):
    """Continuously compounded zero yields, in decimals per year. See `Panel` for the rest.

    Attributes
    ----------
    maturities : (columns,)
        Ascending, in years.
    quote : str
        What the source quoted, before it was converted.
    """

    maturities: np.ndarray
    quote: str = "zero"

    def __post_init__(self) -> None:
        self._set(maturities=_read_only([parse_maturity(m) for m in self.maturities]))
        if (np.diff(self.maturities) <= 0).any() or len(set(self.labels)) < len(self.labels):
            raise InputError(f"The maturities must be ascending and distinct: {self.labels}.")
        super().__post_init__()

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(maturity_label(years) for years in self.maturities)

    def at(self, maturities: str | Iterable[str | float]) -> Self:
        """Keep these maturities, given as labels or in years."""
        wanted = [maturity_label(years) for years in parse_maturities(maturities)]
        if absent := [label for label in wanted if label not in self.labels]:
            raise InputError(
                f"There is no yield at {name_some(absent)}. The maturities are "
                f"{name_some(self.labels, 30)}. Between them, use {option('interpolate')}."
            )
        keep = [self.labels.index(label) for label in wanted]
        return dataclasses.replace(
            self, maturities=self.maturities[keep], values=self.values[:, keep]
        )

    def interpolate(self, maturities: str | Iterable[str | float] | None = None) -> Self:
        """Pass a natural cubic spline through each date's yields.

        Parameters
        ----------
        maturities : optional
            By default every whole month from the shortest maturity to the longest. Outside a
            date's own yields the result is NaN: nothing is extrapolated.
        """
        from bayestsm.data.curves import spline

        first, last = self.maturities[[0, -1]]
        months = np.arange(np.ceil(12 * first - 1e-9), 12 * last + 1e-9) / 12
        years = parse_maturities(months if maturities is None else maturities)
        if outside := [maturity_label(m) for m in years if not first <= m <= last]:
            raise InputError(
                f"Cannot interpolate to {name_some(outside)}: the maturities run from "
                f"{self.labels[0]} to {self.labels[-1]}."
            )
        note = f"Interpolated by natural cubic splines from {len(self.labels)} maturities."
        values = spline(self.maturities, self.values, years)
        return dataclasses.replace(self, maturities=years, values=values, notes=(*self.notes, note))
