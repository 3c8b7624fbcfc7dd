"""From the columns of several tables to one dated frame of numbers, and to decimals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data.columns import Column, listed, shared_title, tables_of
from bayestsm.data.periods import one_row_a_period
from bayestsm.data.real_columns import real_layout
from bayestsm.data.table import Table
from bayestsm.data.units import UNITS, decide_units, stated_units
from bayestsm.errors import InputError

UNIT_NAMES = {"percent": "per cent", "decimal": "decimals", "bp": "basis points"}

#: In per cent. Rates that all stay below this may well be decimals.
_TINY = 0.2


class Decimals(NamedTuple):
    """Values in decimals, the units that they had, and a note that says how those are known."""

    frame: pd.DataFrame
    units: str
    note: str


def one_row_a_date(table: Table, values: np.ndarray) -> pd.DataFrame:
    """Date a table's values. Rows that repeat a date are merged, unless they disagree."""
    frame = pd.DataFrame(values, pd.DatetimeIndex(table.dates), copy=False)
    if frame.index.is_unique:
        return frame
    grouped = frame.groupby(level=0)
    clash = (grouped.max() > grouped.min()).any(axis=1)
    if clash.any():
        date = clash.idxmax()
        lines = np.array(table.lines)[frame.index == date]
        raise InputError(
            f"{table.name}, lines {name_some(lines)}: {date:%Y-%m-%d} appears more than once, "
            "with different values. Remove the duplicate rows that are wrong."
        )
    table.notes.append(f"Merged {len(frame) - len(clash)} rows that repeat a date and its values.")
    return grouped.first()


def gather(
    columns: Sequence[Column], names: Sequence[str] | None = None
) -> tuple[pd.DataFrame, bool]:
    """Return the columns' numbers by ascending date, and whether any cell had a per cent sign.

    They are called ``names``, or by their headings. Columns of several files that share a name
    are one series, in pieces.
    """
    names = names or [column.heading for column in columns]
    frames, percent = [], False
    for table in tables_of(columns):
        own = [k for k, column in enumerate(columns) if column.table is table]
        values, signs = table.numbers([columns[k].position for k in own])
        frames.append(one_row_a_date(table, values).set_axis([names[k] for k in own], axis=1))
        percent |= signs
    joined = frames[0]
    for frame in frames[1:]:
        clash = (joined - frame).abs() > 1e-12
        if clash.any(axis=None):
            date, name = clash.stack().idxmax()
            pieces = [column for column, own in zip(columns, names, strict=True) if own == name]
            raise InputError(
                f"The files give different values for {name} on {date:%Y-%m-%d}: {listed(pieces)}. "
                f"Choose among them with {option('columns', 'FILE:COLUMN')}, or say what each is "
                "with FILE:COLUMN=MATURITY."
            )
        joined = joined.combine_first(frame)
    merged, notes, warnings = one_row_a_period(joined.sort_index()[list(dict.fromkeys(names))])
    columns[0].table.notes.extend(notes)
    columns[0].table.warnings.extend(warnings)
    return merged, percent


def is_constant(frame: pd.DataFrame) -> bool:
    """Whether no column ever changes. The first rows nearly always settle it."""
    return not any((rows.max() > rows.min()).any() for rows in (frame.iloc[:10], frame))


def _units_of(columns: Sequence[Column]) -> str | None:
    """Return the units that the headings, the title or the publisher's codes give."""
    stated = {stated_units(column.text): column for column in columns}
    stated.pop(None, None)
    if len(stated) > 1:
        raise InputError(
            f"These columns have different units: {listed(list(stated.values()))}. "
            f"Choose those of one kind with {option('columns')}."
        )
    layout = real_layout(columns)
    published = {layout.units} if layout else {column.meaning.units for column in columns}
    by_publisher = published.pop() if len(published) == 1 else None
    return next(iter(stated), None) or stated_units(shared_title(columns)) or by_publisher


def in_decimals(
    frame: pd.DataFrame, columns: Sequence[Column], units: str | None, signs: bool
) -> Decimals:
    """Convert values that come from these columns, in the ``units`` given or else the file's."""
    if frame.isna().all(axis=None):
        raise InputError(f"{columns[0].table.name} has no values: they are all missing.")
    if is_constant(frame) and frame.count().max() > 1:
        raise InputError(f"{columns[0].table.name} is constant: no column ever changes.")
    stated = _units_of(columns) if units is None else None
    units, reason = decide_units(frame.to_numpy(), units, stated, signs)
    if stated == units == "percent" and not signs and frame.abs().max(axis=None) < _TINY:
        columns[0].table.warnings.append(
            f"{columns[0].table.name} says per cent, but no value reaches {_TINY}. A workbook's "
            f"cells that show a % sign hold decimals: if so, give {option('units', 'decimal')}."
        )
    return Decimals(frame / UNITS[units], units, f"Units: {UNIT_NAMES[units]}, {reason}.")


def read_decimals(
    columns: Sequence[Column], units: str | None, names: Sequence[str] | None = None
) -> Decimals:
    """Gather the columns, and convert them to decimals."""
    frame, signs = gather(columns, names)
    return in_decimals(frame, columns, units, signs)
