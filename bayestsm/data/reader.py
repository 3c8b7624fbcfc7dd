"""The readers: any source to a panel of zero yields, or of named series."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable
from importlib.resources import as_file, files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data import calendar
from bayestsm.data.columns import Column, ColumnChoice, numeric_columns, pick_columns
from bayestsm.data.gathering import is_constant, read_decimals
from bayestsm.data.maturities import maturity_label, parse_maturities
from bayestsm.data.panel import Panel, SeriesPanel, YieldPanel
from bayestsm.data.parametric import extrapolation_warnings
from bayestsm.data.periods import onto_period_ends
from bayestsm.data.quoted import QuotedCurve, quoted_curve
from bayestsm.data.sources import Source, read_tables, source_name
from bayestsm.data.table import Table
from bayestsm.data.units import outlier_warnings
from bayestsm.errors import DataWarning, InputError


def in_span(frame: pd.DataFrame, start: Any, end: Any) -> pd.DataFrame:
    frame = frame.dropna(how="all")
    return frame if start is end is None else frame[calendar.in_window(frame.index, start, end)]


def check_content(frame: pd.DataFrame, name: str) -> None:
    if len(frame) < 2:
        raise InputError(f"{name} has values on {len(frame)} date only. At least two are needed.")
    if is_constant(frame):
        raise InputError(f"{name} is constant: no column ever changes.")


def _sampled(
    frame: pd.DataFrame, name: str, frequency: str | None, weekday: str | None
) -> tuple[pd.DataFrame, str]:
    frame = frame.dropna(how="all")
    check_content(frame, name)
    frequency = frequency or ("weekly" if weekday else "")
    if frequency:
        frame = frame[calendar.resampled(frame.index, frequency, weekday)]
        check_content(frame, f"{name}, made {frequency},")
    return frame, frequency


def _idle_weekends(panel: Panel) -> bool:
    """Whether a daily panel has rows for Saturdays and Sundays on which nothing moves."""
    if panel.frequency != "daily" or not calendar.has_weekends(panel.dates):
        return False
    changes = np.nan_to_num(panel.changes)
    sundays = panel.dates[-len(changes) :].day_of_week == 6
    return bool((changes[sundays] == 0).all(axis=1).mean() > 0.8)


def announce[P: Panel](panel: P, tables: list[Table]) -> P:
    """Add what the tables and the calendar have to say, and issue the warnings."""
    notes = [note for table in tables for note in table.notes] + list(panel.notes)
    found = [warning for table in tables for warning in table.warnings] + list(panel.warnings)
    if any(heading != label for heading, label in panel.headings):
        pairs = (f"{heading} is {label}" for heading, label in panel.headings)
        notes.append(f"Columns: {name_some(pairs, 12)}.")
    notes.append(f"Frequency: {panel.frequency}, with a time step of {panel.dt:.4g} years.")
    if skipped := len(calendar.skipped_dates(panel.dates, panel.frequency)):
        notes.append(f"Holes in the dates add {skipped:,} time steps with no observation.")
    if days := calendar.short_last_step(panel.dates, panel.frequency):
        notes.append(
            f"The last period is incomplete: a gap of {days} day(s) counts as a time step. "
            f"Leave it out with {option('end', f'{panel.dates[-2]:%Y-%m-%d}')}."
        )
    if _idle_weekends(panel):
        found.append(
            "The dates include weekends, on which the values do not move. Those rows count as "
            "time steps, so remove them if the market was closed."
        )
    found = list(dict.fromkeys(found))
    for message in found:
        warnings.warn(message, DataWarning, stacklevel=3)
    return dataclasses.replace(panel, notes=tuple(dict.fromkeys(notes)), warnings=tuple(found))


def _at(
    zeros: pd.DataFrame,
    curve: QuotedCurve,
    wanted: np.ndarray | None,
    interpolate: bool,
    tables: list[Table],
) -> tuple[pd.DataFrame, np.ndarray, tuple[str, ...]]:
    """Return the yields at the maturities asked for, those maturities, and the notes."""
    if wanted is None and not interpolate:
        return zeros, curve.maturities, curve.notes
    panel = YieldPanel(
        zeros.index, zeros.to_numpy(), maturities=curve.maturities, dt=1.0, notes=curve.notes
    )
    try:
        panel = panel.interpolate(wanted) if interpolate or wanted is None else panel.at(wanted)
    except InputError as error:
        if sheets := [note for table in tables for note in table.notes if "--sheet" in note]:
            raise InputError(f"{error} {sheets[0]}") from None
        raise
    return panel.to_frame(), panel.maturities, panel.notes


class Zeros(NamedTuple):
    """Zero yields (dates × labels), their maturities, their quotes, and how those were read."""

    zeros: pd.DataFrame
    maturities: np.ndarray
    rates: pd.DataFrame
    curve: QuotedCurve
    notes: tuple[str, ...]

    def warnings(self, dates: pd.DatetimeIndex) -> list[str]:
        """Return the warnings that concern the dates that are kept."""
        found = [*self.curve.warnings, *outlier_warnings(self.rates, dates)]
        if self.curve.parameters:
            parameters, real = self.curve.parameters, self.curve.real
            found += extrapolation_warnings(parameters, self.maturities, dates, real)
        return found


def read_zeros(
    columns: list[Column],
    name: str,
    *,
    maturities: str | Iterable[str | float] | None,
    span: tuple[Any, Any],
    units: str | None,
    quote: str | None,
    maturity_unit: str | None,
    interpolate: bool,
    frequency: str | None = None,
    context: str = "",
    real: bool = False,
    default: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Zeros:
    """Convert the columns of a curve, on every date in the span.

    The last date of each period of ``frequency`` gets the last quote of every column. Without
    ``maturities``, ``default`` picks among those that have values. ``real`` says that real yields
    are expected.
    """
    wanted = None if maturities is None else parse_maturities(maturities)
    curve = quoted_curve(columns, wanted, units, quote, maturity_unit, context, real)
    rates = in_span(curve.rates, *span)
    if wanted is None and default is not None:
        wanted = default(curve.maturities[rates.count() > 0])
    asked = set() if wanted is None or interpolate else set(map(maturity_label, wanted))
    needed = [label for label in rates if label in asked] or list(rates)
    # Before the bootstrap, which needs all of a date's quotes.
    rates, moved = onto_period_ends(rates, frequency, needed)
    zeros = curve.zeros(rates)
    check_content(zeros, name)
    zeros, years, notes = _at(zeros, curve, wanted, interpolate, [c.table for c in columns])
    # A slip in one quote reaches every zero that is bootstrapped or interpolated from it.
    used = rates if interpolate or curve.quote != "zero" else rates[zeros.columns]
    return Zeros(zeros, years, used, curve, (*notes, *moved))


def complete_dates(
    zeros: pd.DataFrame, name: str, notes: tuple[str, ...]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Keep the dates that have every maturity, and add a note that counts the others."""
    kept = zeros[zeros.loc[:, zeros.count() > 0].notna().all(axis=1)]
    if kept.empty:
        raise InputError(f"No date in {name} has every maturity. Choose fewer of them.")
    lost = len(zeros.dropna(how="all")) - len(kept)
    return kept, notes + (f"Left out {lost:,} dates that lack a maturity.",) * bool(lost)


def _floored(frame: pd.DataFrame, floor: float | None) -> tuple[pd.DataFrame, list[str]]:
    if floor is None:
        return frame, []
    if not (isinstance(floor, int | float) and abs(floor) < 0.01):
        raise InputError(
            f"The floor is a decimal near zero, such as 0.0001 for 1 bp, not {floor!r}."
        )
    count = int((frame < floor).sum(axis=None))
    message = f"{count:,} yields were raised to the floor of {1e4 * floor:g} bp."
    return frame.clip(lower=floor), [message] * bool(count)


def read_yields(
    source: Source,
    *,
    maturities: str | Iterable[str | float] | None = None,
    start: Any = None,
    end: Any = None,
    frequency: str | None = None,
    weekday: str | None = None,
    units: str | None = None,
    quote: str | None = None,
    maturity_unit: str | None = None,
    date_order: str | None = None,
    columns: ColumnChoice = None,
    sheet: str | None = None,
    interpolate: bool = False,
    complete: bool = False,
    floor: float | None = None,
    dt: float | None = None,
) -> YieldPanel:
    """Read quoted rates or Svensson parameters as continuously compounded zero yields.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        Delimited text, an Excel workbook, Parquet or Stata's format; wide or long. Or a folder, a
        zip archive or a gzip file of those.
    maturities : optional
        Those to keep, as labels ("3m"), in years, or as ranges ("1m..10y", "1y..10y/1y"). A
        Svensson file gives any; by default 3m, 6m, 1y, 2y, 3y, 5y, 7y and 10y.
    start, end : optional
        A date, or a year or month, which includes all its days.
    frequency : "daily", "weekly", "monthly", "quarterly" or "annual", optional
        Keep the last observation of each period.
    weekday : str, optional
        Keep this day of each week, or else the business day before.
    units : "percent", "decimal" or "bp", optional
        The source's. By default they are inferred from it.
    quote : str, optional
        What the rates are: a key of `bayestsm.data.QUOTES`. By default what the file shows, and
        otherwise "zero".
    maturity_unit : "days", "business-days", "weeks", "months" or "years", optional
        For headings that are bare numbers.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates leave it open.
    columns : str, list or mapping, optional
        The columns to read, each by a heading or a position such as "#3", and with "FILE:" before
        it if need be. A maturity after it overrules the file: "A=2y,#3=10y", or
        ``{"A": "2y", "#3": "10y"}``.
    sheet : str, optional
        A worksheet's name, or part of it.
    interpolate : bool
        Reach ``maturities``, or by default every month, by splines.
    complete : bool
        Keep only the dates that have every maturity, before ``frequency`` picks among them.
    floor : float, optional
        Raise lower zero yields to this, in decimals. A warning counts them.
    dt : float, optional
        The time step in years.

    Returns
    -------
    YieldPanel
        In decimals. Its ``notes`` say how the source was read.

    Raises
    ------
    InputError
        If the source is faulty, or leaves the units, the date order or the maturities open.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayestsm as bt
    >>> dates = pd.date_range("2020-01-31", periods=3, freq="ME")
    >>> quotes = pd.DataFrame({"1y": [1.5, 1.4, 1.2], "10y": [2.5, 2.4, 2.3]}, dates)
    >>> data = bt.read_yields(quotes, units="percent")
    >>> data
    <YieldPanel of 3 monthly dates, 2020-01-31 to 2020-03-31: 1y, 10y>
    >>> data.values[0].round(4).tolist()
    [0.015, 0.025]
    """
    name, tables = source_name(source), read_tables(source, sheet, date_order)
    read = read_zeros(
        pick_columns(tables, columns),
        name,
        maturities=maturities,
        span=(start, end),
        units=units,
        quote=quote,
        maturity_unit=maturity_unit,
        interpolate=interpolate,
        frequency=None if complete else frequency,
    )
    zeros, notes = read.zeros, read.notes
    if complete:
        zeros, notes = complete_dates(zeros, name, notes)
    # The frequency is not known until the maturities are: a column may have its own calendar.
    frame, frequency = _sampled(zeros, name, frequency, weekday)
    empty = frame.columns[frame.count() == 0]
    if len(empty) and maturities is not None:
        raise InputError(f"{name} has no yield at {name_some(empty)} on the dates chosen.")
    frame, floored = _floored(frame, floor)
    panel = YieldPanel(
        frame.index,
        frame.drop(columns=empty).to_numpy(),
        maturities=read.maturities[~frame.columns.isin(empty)],
        frequency=frequency,
        dt=dt,  # type: ignore[arg-type]
        source=name,
        units=read.curve.units,
        quote=read.curve.quote,
        headings=read.curve.headings,
        notes=notes + (f"Left out {name_some(empty)}: no values.",) * bool(len(empty)),
        warnings=(*read.warnings(frame.index), *floored),
    )
    return announce(panel, tables)


def read_series(
    source: Source,
    *,
    columns: ColumnChoice = None,
    start: Any = None,
    end: Any = None,
    frequency: str | None = None,
    weekday: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    dt: float | None = None,
) -> SeriesPanel:
    """Read rates or returns by name, as they are quoted but in decimals.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        As in `read_yields`.
    columns : str or list, optional
        The columns to read, each by a heading or a position such as "#3". By default all that are
        numeric.
    start, end, weekday, units, date_order, sheet, dt
        As in `read_yields`.
    frequency : str, optional
        Keep the last observation of each period. Nothing is added up, so it suits rates. Returns
        for a model come from `read_returns`.

    Returns
    -------
    SeriesPanel
        Dates × series, in decimals, named by their headings.
    """
    name, tables = source_name(source), read_tables(source, sheet, date_order)
    numeric, unused = numeric_columns(tables, columns, name)
    if any(column.given for column in numeric):
        raise InputError("Named series take no maturities. bayestsm.read_yields reads a curve.")
    frame, used_units, note = read_decimals(numeric, units)
    frame, moved = onto_period_ends(in_span(frame, start, end), frequency, list(frame))
    frame, frequency = _sampled(frame, name, frequency, weekday)
    frame = frame.dropna(how="all", axis=1)
    notes = [note, "The series are kept as quoted: no rate is converted.", *unused, *moved]
    if blank := [column.heading for column in numeric if column.heading not in frame]:
        notes.append(f"Left out {name_some(blank)}: no numbers.")
    if frequency:
        notes.append("Each period has its last observation. Returns are not added up.")
    panel = SeriesPanel(
        frame.index, frame.to_numpy(), names=tuple(frame.columns), frequency=frequency,
        dt=dt, source=name, units=used_units, notes=tuple(notes),  # type: ignore[arg-type]
    )  # fmt: skip
    return announce(panel, tables)


def example_yields(**options: Any) -> YieldPanel:
    """Return McCulloch and Kwon's monthly US zero yields, 1946-12 to 1991-02, at ten maturities.

    Parameters
    ----------
    **options
        Keywords of `read_yields`, such as ``start`` and ``maturities``.

    Returns
    -------
    YieldPanel
        Dates × maturities, continuously compounded, in decimals per year.

    Examples
    --------
    >>> import bayestsm as bt
    >>> bt.example_yields().values.shape
    (531, 10)
    >>> bt.example_yields(start=1983, maturities="3m,10y").labels
    ('3m', '10y')
    """
    with as_file(files(__package__) / "mcculloch-kwon.csv") as path:
        return read_yields(path, **options)
