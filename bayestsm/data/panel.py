"""Immutable tables of observations over time."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data import calendar
from bayestsm.data.macro import Macro
from bayestsm.data.maturities import maturity_label, parse_maturities, parse_maturity
from bayestsm.data.rates import Rate
from bayestsm.data.surveys import Surveys
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        The time step in years; by default 1/250, 1/52, 1/12, 1/4 or 1. It is 1/365 for daily
        dates that include weekends.
    source, units : str
        Where the values came from, and the units that they had there.
    notes, warnings : tuple of str
        How the source was read, and what in it deserves a look.
    headings : tuple of (str, str)
        Each heading of the source that was read, and the rate that it was taken for. A saved fit
        keeps this only as a note.
    surveys : Surveys, optional
        See `with_surveys`.
    macro : Macro, optional
        See `with_macro`.
    """

    #: What the values and their columns are called in a fit's ``idata``.
    variable: ClassVar[str] = "values"
    dimension: ClassVar[str] = "series"

    dates: pd.DatetimeIndex
    values: np.ndarray
    _: KW_ONLY
    frequency: str = ""
    dt: float = None  # type: ignore[assignment]
    source: str = ""
    units: str = "decimal"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    headings: tuple[tuple[str, str], ...] = ()
    surveys: Surveys | None = None
    macro: Macro | None = None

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
        if not isinstance(self.surveys, Surveys | None):
            raise InputError(
                f"Surveys come from bayestsm.read_surveys, and {self.surveys!r:.60} is none."
            )
        if not isinstance(self.macro, Macro | None):
            raise InputError(
                f"Macro series come from bayestsm.read_macro, and {self.macro!r:.60} is none."
            )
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
        dt = calendar.time_step(dates, frequency) if self.dt is None else self.dt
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
    def has_real_yields(self) -> bool:
        """Whether a real curve is beside the nominal one."""
        return any(rate.kind == "real" for rate in getattr(self, "rates", ()))

    @property
    def n_obs(self) -> int:
        """The number of dates with at least one value."""
        return int(np.isfinite(self.values).any(axis=1).sum())

    @property
    def levels(self) -> np.ndarray:
        """What a forecast continues (dates, columns): the values, or returns added up."""
        return self.values

    def changes_in(self, values: np.ndarray) -> np.ndarray:
        """Return the changes in values like this panel's.

        Parameters
        ----------
        values : ndarray
            Dates × columns.

        Returns
        -------
        ndarray
            First differences (dates - 1, columns). Returns are changes already, and stay as they
            are.
        """
        return np.diff(values, axis=0)

    @property
    def changes(self) -> np.ndarray:
        """The changes from each date to the next, or the returns."""
        return self.changes_in(self.values)

    def to_frame(self, *, tidy: bool = False) -> pd.DataFrame:
        """Return a copy as a DataFrame, in decimals.

        Parameters
        ----------
        tidy : bool
            Give a row to each value that is not missing, in place of a column to each series.

        Returns
        -------
        DataFrame
            Dates × columns. If tidy, it has ``date``, ``maturity`` or ``series``, and ``value``.
        """
        wide = pd.DataFrame(self.values, self.dates, list(self.labels), copy=True)
        if not tidy:
            return wide
        return wide.rename_axis(columns=self.dimension).stack().dropna().reset_index(name="value")

    def _repr_html_(self) -> str:
        return as_html("panel", self)

    def plot(self, *, ax: OnAxes = None) -> "Figure":
        """Draw up to eight of the series over time, in per cent.

        Parameters
        ----------
        ax : Axes, optional
            By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("panel", self, ax)

    def with_surveys(self, surveys: Surveys | None) -> Self:
        """Return the panel with survey forecasts beside it; or for None, without any.

        Each forecast counts from the first date on or after its publication, so no part of the
        panel uses a later one.

        Parameters
        ----------
        surveys : Surveys or None
            From `read_surveys`.

        Returns
        -------
        Panel
            A copy, of the same type.
        """
        return dataclasses.replace(self, surveys=surveys)

    def with_macro(self, macro: Macro | None) -> Self:
        """Return the panel with macro series beside it; or for None, without any.

        A value enters in the time step in which its period ends, or later by its publication lag.

        Parameters
        ----------
        macro : Macro or None
            From `read_macro`.

        Returns
        -------
        Panel
            A copy, of the same type.
        """
        return dataclasses.replace(self, macro=macro)

    @property
    def auxiliary_digest(self) -> bytes:
        """A hash of the surveys and macro series that count on these dates; empty without any."""
        digest = b"" if self.surveys is None else self.surveys.digest(self.dates, self.dt)
        if self.macro is not None:
            digest += self.macro.digest(self.dates, self.frequency, self.dt)
        return digest

    def _rows(self, keep: np.ndarray | slice, **changes: Any) -> Self:
        return dataclasses.replace(
            self, dates=self.dates[keep], values=self.values[keep], **changes
        )

    def between(self, start: Any = None, end: Any = None) -> Self:
        """Keep the dates from ``start`` to ``end``, both included.

        Parameters
        ----------
        start, end : optional
            A date, or a year or month, which includes all its days.

        Returns
        -------
        Panel
            Of the same type.
        """
        return self._rows(calendar.in_window(self.dates, start, end))

    def head(self, count: int, skip: int = 0) -> Self:
        """Keep the first ``count`` dates, without the first ``skip``.

        Parameters
        ----------
        count : int
            The row to stop before, counted from 0.
        skip : int
            The row to start at.

        Returns
        -------
        Panel
            Of the same type, with at most ``count - skip`` dates.
        """
        return self._rows(slice(skip, count))

    def resample(self, frequency: str, weekday: str | None = None) -> Self:
        """Keep the last observation of each period.

        Parameters
        ----------
        frequency : {"daily", "weekly", "monthly", "quarterly", "annual"}
            The length of a period.
        weekday : str, optional
            For weekly data: keep this day, such as "wed", or else the business day before.

        Returns
        -------
        Panel
            Of the same type, with that frequency's time step.
        """
        seen = self._rows(np.isfinite(self.values).any(axis=1))
        keep = calendar.resampled(seen.dates, frequency, weekday)
        return seen._rows(
            keep, frequency=frequency, dt=self.dt if frequency == self.frequency else None
        )

    def average(self, frequency: str) -> Self:
        """Give each period's mean, on its last date.

        Parameters
        ----------
        frequency : str
            As in `resample`.

        Returns
        -------
        Panel
            Of the same type, with that frequency's time step.
        """
        ends = Panel.resample(self, frequency)
        periods = self.dates.to_period(calendar.FREQUENCIES[frequency][1])
        means = self.to_frame().groupby(periods).mean().dropna(how="all")
        return dataclasses.replace(ends, values=means.to_numpy())

    def steps_in(self, span: int | str, what: str = "horizon") -> int:
        """Return the number of time steps in a span.

        Parameters
        ----------
        span : int or str
            A number of steps, or days, weeks, months or years, such as "10d" or "2w".
        what : str
            What an error message calls it.

        Returns
        -------
        int
            At least 1. A span that is over 10% from a whole number of steps is refused.
        """
        weekends = calendar.has_weekends(self.dates)
        return calendar.steps_in(span, self.frequency, self.dt, what, weekends)

    def on_grid(self) -> Self:
        """Fill holes in the dates with empty rows, so that rows are one time step apart.

        In daily data a gap of up to seven days is a holiday, and stays one step.

        Returns
        -------
        Panel
            Of the same type, with NaN in the new rows.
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
class ReturnPanel(SeriesPanel):
    """Log returns, in decimals, each over the period that ends on its date. See `SeriesPanel`."""

    variable: ClassVar[str] = "returns"

    @property
    def levels(self) -> np.ndarray:
        return self.values.cumsum(axis=0)

    def changes_in(self, values: np.ndarray) -> np.ndarray:
        return values

    def resample(self, frequency: str, weekday: str | None = None) -> Self:
        """Add the returns up over each period, but the first, which may be incomplete.

        Parameters
        ----------
        frequency, weekday
            As in `Panel.resample`.

        Returns
        -------
        ReturnPanel
            Log returns over each period, in decimals.
        """
        if frequency == self.frequency:
            return self
        ends = super().resample(frequency, weekday)
        rows = self.dates.get_indexer(ends.dates) + 1
        sums = np.add.reduceat(self.values[: rows[-1]], rows[:-1])
        return dataclasses.replace(ends, dates=ends.dates[1:], values=sums)

    def on_grid(self) -> Self:
        """As for any panel, but in daily returns two weeks may be a closed market, and no hole.

        Returns
        -------
        ReturnPanel
            With NaN in any new rows.
        """
        closed = self.frequency == "daily" and self.dates.diff().max() <= pd.Timedelta(14, "D")
        return self if closed else super().on_grid()

    def weights(self, weights: str | Mapping[str, float]) -> np.ndarray:
        """Return a portfolio's weight on each series.

        Parameters
        ----------
        weights : str or mapping
            "equal", or shares of the wealth by name: a mapping, or text like "A=0.6,B=0.4".

        Returns
        -------
        ndarray
            (series,), with zero for those that are not named.
        """
        if isinstance(weights, str) and weights == "equal":
            return np.full(len(self.names), 1 / len(self.names))
        try:
            listed = isinstance(weights, str)
            pairs = [x.rsplit("=", 1) for x in str(weights).split(",")] if listed else weights
            given = {str(name).strip(): float(x) for name, x in dict(pairs).items()}  # type: ignore[arg-type]
        except (TypeError, ValueError):
            given = {}
        if not 0 < sum(map(abs, given.values())) <= 10:
            raise InputError(
                'Weights are "equal", or shares of the wealth by name, such as "A=0.6,B=0.4", '
                f"whose sizes sum to at most 10. {weights!r:.60} will not do."
            )
        for name in given:
            choose(name, self.names, "A name in the weights")
        return np.array([given.get(name, 0.0) for name in self.names])

    def portfolio(self, weights: str | Mapping[str, float] = "equal") -> Self:
        """Return a portfolio's log returns. It is rebalanced on each date, and cash earns none.

        Parameters
        ----------
        weights : str or mapping
            As in `weights`.

        Returns
        -------
        ReturnPanel
            One column of log returns, in decimals.
        """
        returns = portfolio_returns(self.values, self.weights(weights))
        return dataclasses.replace(self, values=returns, names=(portfolio_name(weights),))


def portfolio_name(weights: object) -> str:
    """Name a portfolio of returns."""
    return "equal weights" if isinstance(weights, str) and weights == "equal" else "weighted"


def portfolio_returns(returns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Combine log returns (..., n) into a portfolio's (..., 1). It cannot lose quite all."""
    held = weights != 0
    simple = np.expm1(returns if held.all() else returns[..., held]) @ weights[held]
    return np.log1p(np.maximum(simple, -0.9999))[..., None]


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

    variable: ClassVar[str] = "yields"
    dimension: ClassVar[str] = "maturity"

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

    @property
    def rates(self) -> tuple[Rate, ...]:
        """What each column is."""
        return tuple(Rate("zero", float(years)) for years in self.maturities)

    @property
    def curve(self) -> Self:
        """The risk-free yields: all of them, unlike in a `MultiCurvePanel`."""
        return self

    def at(self, maturities: str | Iterable[str | float]) -> Self:
        """Keep some of the maturities.

        Parameters
        ----------
        maturities : str or sequence
            As labels ("3m,10y"), in years, or as a range. The panel must have each.

        Returns
        -------
        YieldPanel
            With the same dates.
        """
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

        Returns
        -------
        YieldPanel
            Dates × those maturities, in decimals per year.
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
