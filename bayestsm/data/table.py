"""Find the dated table in a sheet, among its titles, notes and empty rows."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayestsm.checks import name_some
from bayestsm.data.dates import looks_like_date, parse_dates
from bayestsm.data.headings import (
    HEADING_ROWS,
    distinct_names,
    heading_row,
    is_date_heading,
    read_header,
)
from bayestsm.data.numbers import is_missing, looks_like_number, parse_numbers
from bayestsm.data.rows import Row, cell_at, without
from bayestsm.data.sheets import Sheet
from bayestsm.data.spelling import find_maturity
from bayestsm.errors import InputError

SAMPLE_ROWS, _SAMPLE_COLUMNS = 400, 12

#: What FRED-MD and FRED-QD write in the column of dates, beside a code for each series.
_TRANSFORM_ROW = re.compile(r"(transform|transformation code|tcode)s? ?:?", re.IGNORECASE)
_FACTORS_ROW = re.compile(r"factors ?:?", re.IGNORECASE)


class NoTableError(InputError):
    """A sheet has no dated rows at all."""


@dataclass(frozen=True)
class Table:
    """Dated rows of text under one heading for each column.

    Attributes
    ----------
    headings : a name for each column but that of the dates; those that are not blank differ
    labels : all the headings of each column, from every row of them, its main one first
    places : the number of each column in the file, from 1
    body : the rows, with their dates in ``date_column``
    lines : the line in the sheet of each row
    corner : the heading of the date column
    title : the sheet's name, and the text above the values that belongs to no single column
    remarks : the text among and below the values
    file : the number of the file among those that are read together, from 1
    codes : each column's cell in a row of transformation codes; empty without such a row
    """

    name: str
    dates: np.ndarray
    headings: list[str]
    labels: list[tuple[str, ...]]
    places: list[int]
    body: list[Row]
    date_column: int
    lines: list[int]
    corner: str
    title: str
    remarks: str = ""
    file: int = 1
    codes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def rows(self) -> list[list[str]]:
        """The cells under the headings."""
        return [without(row, self.date_column) for row in self.body]

    def numbers(self, columns: Sequence[int]) -> tuple[np.ndarray, bool]:
        """Return these columns (rows, columns), and whether any cell had a per cent sign."""
        return parse_numbers(
            self.body,
            [j + (j >= self.date_column) for j in columns],
            lambda i, j: f"{self.name}, line {self.lines[i]}, column {self.headings[columns[j]]}",
        )


def _named_for_dates(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row) if cell[:1].isalpha() and is_date_heading(cell)]


def date_column(rows: list[Row]) -> tuple[int, bool] | None:
    """Return the column of dates, and whether a heading vouches for it."""
    sample = rows[:SAMPLE_ROWS]
    scores, width = [], max(map(len, sample), default=0)
    late = {j for row in rows[:HEADING_ROWS] for j in _named_for_dates(row)} | {width - 1}
    for j in [*range(min(_SAMPLE_COLUMNS, width)), *sorted(late - set(range(_SAMPLE_COLUMNS)))]:
        cells = [cell_at(row, j) for row in sample]
        headed = any(map(is_date_heading, cells))
        dated = [cell for cell in cells if looks_like_date(cell, headed)]
        # Distinct dates, so that a column with the day of the download does not win.
        scores.append((len(set(dated)) * (2 if headed else 1), -j, headed))
        if scores[-1][0] >= 2 * (len(sample) - 1) > 2:
            break  # A heading above nothing but dates cannot be beaten.
    count, column, headed = max(scores, default=(0, 0, False))
    return (-column, headed) if count else None


def first_row(rows: list[Row], dated: list[bool], column: int) -> int | None:
    """Return where the table starts. A date in a title has headings between it and any number."""
    for i, row in enumerate(rows):
        if dated[i] and any(map(looks_like_number, without(row, column))):
            start = i
            for k in range(i - 1, -1, -1):
                if dated[k]:
                    start = k
                elif any(cell.strip() for cell in rows[k]):
                    break
            return start
    return None


def _check_undated(
    sheet: Sheet, row: Row, line: int, column: int, inside: bool, heading: Row
) -> bool:
    """Refuse an undated row that holds data. Returns whether it is worth a note."""
    label, cells = cell_at(row, column), [c for c in without(row, column) if not is_missing(c)]
    if not cells or [cell.strip() for cell in row] == [cell.strip() for cell in heading]:
        return False
    numbers = sum(map(looks_like_number, cells))
    worded = re.match(r"[#*(]|[^\W\d]{3}[^\d]*$", label) is not None
    if numbers > len(cells) / 2 and not worded:
        problem = f"{label!r} is no date" if label else "there are numbers but no date"
        raise InputError(f"{sheet.name}, line {line}: {problem}.")
    if (
        inside
        and len(cells) >= max(2, sum(bool(cell.strip()) for cell in heading) - 1)
        and not numbers
    ):
        raise InputError(
            f"{sheet.name}, line {line}: a second table starts here. Save each in its own file."
        )
    return numbers > 0


def _squared(sheet: Sheet, rows: list[Row], lines: list[int], width: int) -> list[str]:
    """Give every row ``width`` cells, in place, and return any warning about short ones."""
    short = []
    for i, row in enumerate(rows):
        if len(row) == width:
            continue
        if any(cell.strip() for cell in row[width:]) or (sheet.spaced and len(row) > 1):
            raise InputError(
                f"{sheet.name}, line {lines[i]}: there are {len(row)} cells, but {width} columns. "
                "Mark each missing value, and do not use the separator as the decimal mark."
            )
        short += [lines[i]] * (1 < len(row) < width)
        rows[i] = [*row, *[""] * width][:width]
    if not short:
        return []
    return [
        f"{sheet.name}, line {name_some(short)}: too few cells. The last columns were taken as "
        "missing; check that no other cell is absent and that the file is not cut short."
    ]


def _lacks_first_cell(heading: Row, column: int, spaced: bool) -> bool:
    """Whether a short row of headings is R's, which has none over the names of the rows."""
    if column:
        return is_date_heading(cell_at(heading, column - 1))
    return not is_date_heading(heading[0]) and (spaced or find_maturity(heading[0]) is not None)


def _fill_down(rows: list[Row], labels: list[str], dated: list[bool], start: int) -> None:
    """Date the rows of a long table that gives each date only once, in place."""
    bare = [
        i
        for i in range(start, len(rows))
        if not labels[i] and any(map(looks_like_number, rows[i]))
        if not all(looks_like_number(cell) or is_missing(cell) for cell in rows[i])
    ]
    if 2 * len(bare) >= sum(dated):
        for i in bare:
            labels[i], dated[i] = labels[i - 1], dated[i - 1]


def _take_codes(sheet: Sheet, column: int) -> tuple[list[Row], Row]:
    """Return the rows with those of codes left empty, and the row of transformation codes.

    Left in place, the codes would pass for a row of bare maturities, and so for the headings.
    """
    rows = list(sheet.rows)
    labels = [cell_at(row, column) for row in rows]
    found = [i for i, label in enumerate(labels) if _TRANSFORM_ROW.fullmatch(label)]
    if not found:
        return rows, []
    codes = rows[found[0]]
    if any(list(rows[i]) != list(codes) for i in found):
        lines = name_some(i + 1 for i in found)
        raise InputError(f"{sheet.name}, lines {lines}: the transformation codes differ.")
    factors = [i for i, label in enumerate(labels) if _FACTORS_ROW.fullmatch(label)]
    for i in found + factors:
        rows[i] = []
    return rows, codes


def find_table(sheet: Sheet, date_order: str | None) -> Table:
    """Return a sheet's table, or raise `InputError` about the first row that cannot be read."""
    rows = sheet.rows
    if not any(cell.strip() for row in rows for cell in row):
        raise NoTableError(f"{sheet.name} is empty.")
    if (found := date_column(rows)) is None:
        raise NoTableError(
            f"{sheet.name} has no rows with dates. It needs a column of dates, such as "
            "1985-01-31, and a column of values for each maturity or series."
        )
    column, headed = found
    rows, codes = _take_codes(sheet, column)
    labels = [cell_at(row, column) for row in rows]
    dated = list(map(looks_like_date, labels, itertools.repeat(headed)))
    if (start := first_row(rows, dated, column)) is None:
        raise NoTableError(f"{sheet.name} has dates, but every value is missing or no number.")
    _fill_down(rows, labels, dated, start)
    kept = [i for i in range(start, len(rows)) if dated[i]]
    body, lines = [rows[i] for i in kept], [i + 1 for i in kept]
    usual = int(np.median([len(row) for row in body[:SAMPLE_ROWS]]))
    at = heading_row(rows[:start], column, min(usual, column + 3))
    heading = [""] * max(map(len, body)) if at is None else rows[at]
    if sheet.spaced and len(heading) == usual + 1 and heading[0] == "#":
        heading = heading[1:]
    if len(heading) == usual - 1 and _lacks_first_cell(heading, column, sheet.spaced):
        heading = ["", *heading]
    skipped = [
        i + 1
        for i in range(start if at is None else at + 1, len(rows))
        if not dated[i]
        and (i > start or re.search(r"\d", labels[i]) or not labels[i])
        and _check_undated(sheet, rows[i], i + 1, column, start < i < kept[-1], heading)
    ]
    warnings = _squared(sheet, body, lines, len(heading))
    dates, notes = parse_dates(
        [labels[i] for i in kept],
        date_order,
        lambda i: f"{sheet.name}, line {lines[i]}",
    )
    notes += [f"Left out line {name_some(skipped)} of {sheet.name}: no date."] * bool(skipped)
    header = read_header(rows[:start], at, heading, column, sheet.spaced)
    places = [j + 1 for j in range(len(heading)) if j != column]
    return Table(
        name=sheet.name,
        dates=dates,
        headings=distinct_names(header.labels, places),
        labels=header.labels,
        places=places,
        body=body,
        date_column=column,
        lines=lines,
        corner=cell_at(heading, column),
        title=f"{sheet.title}\n{header.title}",
        remarks="\n".join(" ".join(rows[i]) for i in range(start, len(rows)) if not dated[i]),
        codes=[cell_at(codes, place - 1) for place in places] if codes else [],
        notes=notes,
        warnings=warnings,
    )
