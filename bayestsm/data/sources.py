"""From files, folders and DataFrames to tables, and from their columns to one dated frame."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data.dates import DATE_ORDERS
from bayestsm.data.long import widen
from bayestsm.data.sheets import Sheet, file_sheets, frame_sheet
from bayestsm.data.table import NoTableError, Table, find_table
from bayestsm.errors import InputError

type _One = str | os.PathLike[str] | pd.DataFrame | pd.Series
type Source = _One | Sequence[_One]

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".parquet")

#: The Bank of England's workbooks have four tables, of which this is the zero curve.
_MAIN_SHEET = re.compile(r"\d\. (\w+ )?spot curve")


class Column(NamedTuple):
    """One column of one table."""

    table: Table
    position: int

    @property
    def heading(self) -> str:
        return self.table.headings[self.position]


def _sheet_table(sheets: list[Sheet], wanted: str | None, date_order: str | None) -> Table:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None and titles != [""]:
        named = [s for s in sheets if s.title == wanted]
        named = named or [s for s in sheets if wanted.lower() in s.title.lower()]
        choose(named[0].title if len(named) == 1 else wanted, titles, "The sheet")
        sheets = named
    main = [sheet for sheet in sheets if sheet.main or _MAIN_SHEET.fullmatch(sheet.title.strip())]
    tables = {}
    for sheet in main or sheets:
        try:
            tables[sheet.title] = find_table(sheet, date_order)
        except NoTableError:
            if len(sheets) == 1:
                raise
    if len(tables) != 1:
        raise InputError(
            f"{sheets[0].source} has tables in the sheets {name_some(map(repr, tables), 10)}. "
            f"Choose one with {option('sheet', 'NAME')}."
            if tables
            else f"No sheet of {sheets[0].source} has a column of dates with values beside it."
        )
    ((title, table),) = tables.items()
    if len(titles) > 1:
        others = name_some((repr(other) for other in titles if other != title), 10)
        table.notes.append(f"Read the sheet {title!r}. Reach {others} with {option('sheet')}.")
    return table


def _expand(source: Source) -> list[Path | pd.DataFrame | pd.Series]:
    if isinstance(source, pd.DataFrame | pd.Series):
        return [source]
    if isinstance(source, list | tuple) and source:
        return [item for part in source for item in _expand(part)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a path, a DataFrame or a list of them, not {source!r:.60}.")
    path = Path(source).expanduser()
    if not path.is_dir():
        return [path]
    files = [
        p for p in sorted(path.iterdir()) if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"
    ]
    if not files:
        raise InputError(f"The folder {path} has no file that ends in {', '.join(_SUFFIXES)}.")
    return list(files)


def source_name(source: Source) -> str:
    """Name a source without its folders."""
    if isinstance(source, list | tuple):
        return name_some(map(source_name, source), 3)
    return Path(source).name if isinstance(source, str | os.PathLike) else "DataFrame"


def read_tables(source: Source, sheet: str | None, date_order: str | None) -> list[Table]:
    """Return one wide table for each file or DataFrame."""
    if date_order is not None:
        choose(date_order, DATE_ORDERS, "The date order")
    books = (file_sheets(x) if isinstance(x, Path) else [frame_sheet(x)] for x in _expand(source))
    return [widen(_sheet_table(sheets, sheet, date_order)) for sheets in books]


def pick_columns(tables: list[Table], names: str | Iterable[str] | None) -> list[Column]:
    """Return the columns with these headings, or all that are not blank."""
    columns = [
        Column(table, j)
        for table in tables
        for j, heading in enumerate(table.headings)
        if heading or any(row[j].strip() for row in table.rows)
    ]
    if names is None:
        return columns
    wanted = [str(n).strip() for n in (names.split(",") if isinstance(names, str) else names)]
    for name in wanted:
        choose(name, dict.fromkeys(column.heading for column in columns), "A column")
    return [
        column for name in dict.fromkeys(wanted) for column in columns if column.heading == name
    ]


def _one_row_a_date(table: Table, values: np.ndarray) -> pd.DataFrame:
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


def gather(columns: Sequence[Column]) -> tuple[pd.DataFrame, bool]:
    """Return the columns' numbers by ascending date, and whether any cell had a per cent sign.

    Columns of several files that share a heading are one series, in pieces.
    """
    frames, percent = [], False
    for table in {id(column.table): column.table for column in columns}.values():
        own = [column for column in columns if column.table is table]
        values, signs = table.numbers([column.position for column in own])
        headings = [column.heading for column in own]
        if repeated := [h for h in dict.fromkeys(headings) if headings.count(h) > 1]:
            raise InputError(f"{table.name} has more than one column called {name_some(repeated)}.")
        frames.append(_one_row_a_date(table, values).set_axis(headings, axis=1))
        percent |= signs
    joined = frames[0]
    for frame in frames[1:]:
        clash = (joined - frame).abs() > 1e-12
        if clash.any(axis=None):
            date, heading = clash.stack().idxmax()
            raise InputError(f"The files give different values for {heading} on {date:%Y-%m-%d}.")
        joined = joined.combine_first(frame)
    return joined.sort_index()[list(dict.fromkeys(column.heading for column in columns))], percent
