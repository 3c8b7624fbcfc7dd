"""Small tables with named columns and no calendar, such as a portfolio."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.numbers import parse_numbers
from bayestsm.data.sheets import Sheet, file_books, frame_sheet
from bayestsm.errors import InputError

type RecordSource = str | os.PathLike[str] | pd.DataFrame

_HEADING_ROWS = 30


@dataclass(frozen=True)
class Records:
    """The cells of each known column, and the headings of the others."""

    name: str
    lines: list[int]
    columns: dict[str, list[str]]
    unknown: list[str]

    def where(self, i: int) -> str:
        """Name the place of row i."""
        return f"{self.name}, line {self.lines[i]}"

    def text(self, column: str, default: str = "") -> list[str]:
        """Return a column's cells, with ``default`` for an empty cell or an absent column."""
        return [cell or default for cell in self.columns.get(column, [""] * len(self.lines))]

    def numbers(self, column: str) -> np.ndarray:
        """Return a column's numbers, NaN where missing. A per cent sign divides by 100."""
        cells = self.text(column)
        rows = [[cell] for cell in cells]
        # -999 can be a real amount here, so it marks no gap.
        found = parse_numbers(rows, [0], lambda i, _: f"{self.where(i)}, column {column}", ())[0]
        return found[:, 0] / np.where(["%" in cell for cell in cells], 100.0, 1.0)


def _key(heading: str) -> str:
    return "_".join(re.findall(r"[a-z0-9]+", heading.lower().replace("%", " percent ")))


def read_records(
    source: RecordSource, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Records:
    """Read a table whose columns are ``names``, each also known by its listed spellings."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"Give a path or a DataFrame, not {source!r:.60}.")
    if isinstance(source, pd.DataFrame):
        sheets = [frame_sheet(source)]
    else:
        sheets = [sheet for book in file_books(Path(source).expanduser()) for sheet in book]
    return records_in(sheets, names, required)


def records_in(
    sheets: Sequence[Sheet], names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Records:
    """Find that table in one of these sheets."""
    known = {spelling: name for name, others in names.items() for spelling in (name, *others)}
    found = [
        (sheet, i)
        for sheet in sheets
        for i, row in enumerate(sheet.rows[:_HEADING_ROWS])
        if set(required) <= {known.get(_key(cell)) for cell in row}
    ]
    if len(found) != 1:
        raise InputError(
            f"{sheets[0].source} needs one row of headings with {', '.join(required)}, "
            f"but has {len(found) or 'none'}."
        )
    ((sheet, at),) = found
    headings = [cell.strip() for cell in sheet.rows[at]]
    keys = [known.get(_key(heading)) for heading in headings]
    if twice := [h for h, key in zip(headings, keys, strict=True) if key and keys.count(key) > 1]:
        raise InputError(f"In {sheet.name}, {name_some(twice)} name the same thing. Keep one.")
    rows = {i: [c.strip() for c in row] for i, row in enumerate(sheet.rows[at + 1 :], at + 2)}
    rows = {i: row for i, row in rows.items() if any(row) and not row[0].startswith("#")}
    if not rows:
        raise InputError(f"{sheet.name} has headings but no rows.")
    for line, row in rows.items():
        if any(row[len(keys) :]) or any(keys[len(row) :]):
            raise InputError(
                f"{sheet.name}, line {line}: there are {len(row)} cells, but {len(keys)} columns. "
                "Keep a place for each empty cell, and put quotation marks around a number "
                "that has commas."
            )
    columns = {key: [row[j] for row in rows.values()] for j, key in enumerate(keys) if key}
    unknown = [h for h, key in zip(headings, keys, strict=True) if h and not key]
    return Records(sheet.name, list(rows), columns, unknown)
