"""The reader of a nominal and a real curve, each with its own maturities and calendar."""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data import calendar
from bayestsm.data.alignment import on_nominal_dates, sample_together
from bayestsm.data.columns import Column, ColumnChoice, listed, pick_columns
from bayestsm.data.gathering import UNIT_NAMES
from bayestsm.data.handful import NOMINAL, REAL
from bayestsm.data.multicurve import MultiCurvePanel
from bayestsm.data.rates import Rate
from bayestsm.data.reader import Zeros, announce, check_content, complete_dates, read_zeros
from bayestsm.data.real_columns import said_to_be_nominal, split_real
from bayestsm.data.selection import left_out
from bayestsm.data.sources import Source, read_tables, source_name
from bayestsm.data.table import Table
from bayestsm.data.units import OpenUnitsError
from bayestsm.errors import InputError

#: The keywords of `read_real_yields` that no other reader has.
REAL_KEYWORDS = ("real", "real_maturities", "real_start", "real_quote", "real_units")

#: The options that have a twin for the real curve, as `option` spells them.
_TWINNED = re.compile(r"--(quote|maturities|units)\b(.*?)\(\1= in Python\)")

#: In decimals. Two estimates of one nominal curve differ by less than this on most dates.
_SAME_CURVE = 0.001

#: In years. Between maturities further apart, the curve's slope hides breakeven inflation.
_NEAR = 3.0

#: Real yields that vary this many times more or less than nominal ones have other units.
_OUT_OF_SCALE = 20


class _Curves(NamedTuple):
    """The columns of each curve, and what to tell the user."""

    nominal: list[Column]
    real: list[Column]
    notes: list[str]
    warnings: list[str]


def _in_one_source(tables: list[Table], choice: ColumnChoice, name: str) -> _Curves:
    picked = pick_columns(tables, choice)
    nominal, real = split_real(picked)
    if not real:
        example = repr(f"{picked[-1].heading or picked[-1].place}=real 10y")
        raise InputError(
            f"{name} has no real yields: no heading is like TIPSY10, DFII10 or 'real 10y'. Give "
            f"the real curve with {option('real', 'FILE')}, which 'bayestsm download tips' "
            f"fetches for the US. Or name every column of both curves with "
            f"{option('columns')}, as in {example}."
        )
    if not nominal:
        raise InputError(
            f"{name} has real yields only. Give the nominal curve's file, and this one with "
            f"{option('real', 'FILE')}."
        )
    return _Curves(nominal, real, [], [])


def _in_two_sources(
    tables: list[Table], real_tables: list[Table], choice: ColumnChoice, name: str
) -> _Curves:
    """Take each curve from its own tables: all their columns, unless the user names some."""
    picked = pick_columns(tables + real_tables, choice)
    first = [column for column in picked if column.table.file < real_tables[0].file]
    second = [column for column in picked if column.table.file >= real_tables[0].file]
    nominal, unused = split_real(first or pick_columns(tables, None))
    if not nominal:
        raise InputError(
            f"{name} holds real yields, but is given as the nominal curve. Are the files swapped? "
            f"The real curve goes with {option('real', 'FILE')}."
        )
    second = second or pick_columns(real_tables, None)
    plain, real = split_real(second)
    # Only a table that marks some of its columns as real shows that the others are not.
    mixed = {column.table.file for column in real}
    beside = [column for column in plain if column.table.file in mixed]
    plain = [column for column in plain if column.table.file not in mixed]
    # One file may be given for both curves, and then each reads what the other leaves.
    read = {column.heading for column in nominal + real}
    notes = left_out([c for c in unused if c.heading not in read], "the real curve is given apart")
    notes += left_out([c for c in beside if c.heading not in read], "not real yields")
    warnings = []
    if plain and said_to_be_nominal(plain):
        warnings.append(
            f"{plain[0].table.name} is given as the real curve, but looks nominal by its headings "
            f"or title: {listed(plain, 3)}."
        )
    return _Curves(nominal, real + plain, notes, warnings)


def _of_real_curve(message: str) -> str:
    """Make a message about any curve speak of the real one, and name that one's options."""
    return "Real curve. " + _TWINNED.sub(r"--real-\1\2(real_\1= in Python)", message)


def _as_one_curve(column: Column) -> Column:
    """Let a real column pass for a point of the only curve there is."""
    if column.given and column.given.kind == "real":
        return column._replace(given=Rate("zero", column.given.tenor))
    marked = bool(column.meaning.real and column.meaning.maturity)
    return column._replace(chosen=column.chosen or marked)


def _real_zeros(read: Callable[..., Zeros], units: str | None, beside: str | None) -> Zeros:
    """Read the real curve. ``beside`` are the units of nominal yields in the same file."""
    try:
        return read(units=units)
    except OpenUnitsError:
        # Real yields stay under 1% for years, and then their size does not show their units.
        if beside is None:
            raise
    real = read(units=beside)
    notes = [note for note in real.notes if not note.startswith("Units")]
    notes.append(f"Units: {UNIT_NAMES[beside]}, as for the nominal yields beside them.")
    return real._replace(notes=tuple(notes))


def _from(real: pd.DataFrame, start: Any) -> pd.DataFrame:
    try:
        return real[calendar.in_window(real.index, start, None)]
    except InputError as error:
        raise InputError(f"{option('real_start')} will not do. {error}") from None


def _span(dates: pd.Index) -> str:
    return f"from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"


def _without_empty(
    frame: pd.DataFrame, asked: list[str], name: str
) -> tuple[pd.DataFrame, list[str]]:
    """Drop the maturities that have no values, but refuse to drop those that were asked for."""
    empty = frame.columns[frame.count() == 0]
    if len(lacking := empty.intersection(asked)):
        raise InputError(f"{name} has no yield at {name_some(lacking)} on the dates chosen.")
    notes = [f"Left out {name_some(empty)}: no values."] if len(empty) else []
    return frame.drop(columns=empty), notes


def _comparison_warnings(panel: MultiCurvePanel) -> list[str]:
    """Warn if the real curve cannot well be real, by how it lies against the nominal one."""
    frame, curve = panel.to_frame(), panel.curve
    places = panel.places("real")
    years = np.array([panel.rates[j].tenor for j in places])
    distances = np.abs(years[:, None] - curve.maturities)
    i, j = np.unravel_index(distances.argmin(), distances.shape)
    both = frame.iloc[:, [j, places[i]]].dropna()
    if len(both) < 2 or distances[i, j] > _NEAR:
        return []
    nominal, real = both.to_numpy().T
    pair = f"{both.columns[1]} and the nominal {both.columns[0]}"
    if not np.std(nominal) / _OUT_OF_SCALE <= np.std(real) <= np.std(nominal) * _OUT_OF_SCALE:
        return [
            f"The {pair} have standard deviations of {1e4 * np.std(real):.3g} and "
            f"{1e4 * np.std(nominal):.3g} bp. Check the units, and give the real curve's with "
            f"{option('real_units')}."
        ]
    if np.median(np.abs(nominal - real)) < _SAME_CURVE:
        return [f"The {pair} are nearly equal, so the real curve looks nominal. Check its file."]
    if np.median(nominal - real) < 0:
        return [
            f"The {pair} imply negative breakeven inflation on most dates. Unless that was so, "
            "the curves are swapped."
        ]
    return []


def read_real_yields(
    source: Source,
    real: Source | None = None,
    *,
    real_maturities: str | Iterable[str | float] | None = None,
    real_start: Any = None,
    real_quote: str | None = None,
    real_units: str | None = None,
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
    dt: float | None = None,
) -> MultiCurvePanel:
    """Read a nominal curve, and beside it the real curve of inflation-indexed bonds.

    Each is read as by `read_yields`. The dates are the nominal curve's, and each gets the real
    yields of the same day or, in data that are not daily, of the same period.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        The nominal curve. Without ``real`` it has the real one too, in columns such as TIPSY10,
        DFII10 or "real 10y", or in a file whose title or layout shows that it is real.
    real : path, DataFrame, or a list of them, optional
        The real curve, whatever its headings.
    real_maturities : optional
        As labels ("5y") or in years. By default those of 5y, 7y and 10y that the source has; if
        under two, up to three of its own.
    real_start : optional
        A date, year or month. Earlier real yields are left blank, and the nominal ones stay.
    real_quote : str, optional
        As ``quote``, for the real curve. By default what its file shows.
    real_units : "percent", "decimal" or "bp", optional
        The real curve's, if not ``units``.
    maturities : optional
        The nominal ones. By default those of 3m, 6m, 1y, 2y, 3y, 5y, 7y and 10y that the source
        has; if under three, up to eight of its own.
    quote : str, optional
        Of the nominal curve only.
    columns : optional
        As in `read_yields`, among the columns of both sources. A column may also be given as
        "real 5y". A source of which none is named is read whole.
    interpolate : bool
        Reach the maturities of both curves by splines.
    complete : bool
        Keep only the dates that have every maturity of both curves.
    start, end, frequency, weekday, units, maturity_unit, date_order, sheet, dt
        As in `read_yields`, for both curves.

    Returns
    -------
    MultiCurvePanel
        The nominal zero yields ("1y"), then the real ones ("real 5y"), each by ascending maturity.
        They are continuously compounded, in decimals per year, and NaN where a curve has none.

    Raises
    ------
    InputError
        If either curve is absent or faulty, or the two have no date in common.
    """
    name, tables = source_name(source), read_tables(source, sheet, date_order)
    if real is None:
        curves = _in_one_source(tables, columns, name)
        real_name = both_names = name
    else:
        real_tables = read_tables(real, sheet, date_order)
        real_tables = [replace(table, file=table.file + tables[-1].file) for table in real_tables]
        curves = _in_two_sources(tables, real_tables, columns, name)
        tables = tables + real_tables
        real_name = source_name(real)
        both_names = name if real_name == name else f"{name} and {real_name}"

    read = functools.partial(
        read_zeros,
        span=(start, end),
        maturity_unit=maturity_unit,
        interpolate=interpolate,
        frequency=None if complete else frequency,
    )
    nominal = read(
        curves.nominal,
        name,
        maturities=maturities,
        units=units,
        quote=quote,
        default=functools.partial(NOMINAL.among, interpolate=interpolate),
    )
    # Parameters give any maturity, whichever yields are printed beside them.
    parametric = any(column.meaning.parameter and not column.given for column in curves.real)
    read_real = functools.partial(
        read,
        [_as_one_curve(column) for column in curves.real],
        real_name,
        maturities=REAL.usual if parametric and real_maturities is None else real_maturities,
        quote=real_quote,
        real=True,
        default=functools.partial(REAL.among, interpolate=interpolate),
    )
    one_file = len({column.table.file for column in curves.nominal + curves.real}) == 1
    beside = nominal.curve.units if one_file else None
    try:
        indexed = _real_zeros(read_real, real_units or units, beside)
    except InputError as error:
        raise InputError(_of_real_curve(str(error))) from None

    nominal_zeros = nominal.zeros.dropna(how="all")
    real_zeros = indexed.zeros.dropna(how="all").add_prefix("real ")
    aligned = on_nominal_dates(real_zeros, nominal_zeros.index)
    frame = nominal_zeros.join(_from(aligned.real, real_start))
    notes: tuple[str, ...] = (*curves.notes, *nominal.notes, *map(_of_real_curve, indexed.notes))
    if complete:
        frame, notes = complete_dates(frame, both_names, notes)
    frequency = frequency or ("weekly" if weekday else "")
    frame = sample_together([frame], frequency, weekday)
    check_content(frame, both_names)
    shared = frame[real_zeros.columns].dropna(how="all").index
    if shared.empty:
        raise InputError(
            f"The two curves have no date in common among those chosen. The nominal one runs "
            f"{_span(nominal_zeros.index)}, and the real one {_span(real_zeros.index)}."
        )
    asked = [
        label
        for zeros, wanted in ((nominal_zeros, maturities), (real_zeros, real_maturities))
        if wanted is not None
        for label in zeros
    ]
    frame, dropped = _without_empty(frame, asked, both_names)
    notes += (*dropped, *aligned.notes)
    if by_default := [label for label in frame if label not in asked]:
        notes += (
            f"Maturities, by default: {', '.join(by_default)}. Choose others with "
            f"{option('maturities')} and {option('real_maturities')}.",
        )
    notes += (f"{len(shared):,} of {len(frame):,} dates have real yields, {_span(shared)}.",)

    # Slips in the real curve's file matter on its own dates, which need not be the panel's.
    own_dates = real_zeros.index
    used = shared if shared.isin(own_dates).all() and not aligned.warnings else own_dates
    found = [*curves.warnings, *nominal.warnings(frame.index), *aligned.warnings]
    found += map(_of_real_curve, indexed.warnings(used))
    real_headings = [(heading, f"real {label}") for heading, label in indexed.curve.headings]
    headings = [*nominal.curve.headings, *real_headings]
    panel = MultiCurvePanel(
        frame.index,
        frame.to_numpy(),
        names=tuple(frame.columns),
        frequency=frequency,
        dt=dt,  # type: ignore[arg-type]
        source=both_names,
        units=nominal.curve.units,
        headings=tuple(headings),
        notes=notes,
    )
    return announce(replace(panel, warnings=(*found, *_comparison_warnings(panel))), tables)
