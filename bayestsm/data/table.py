"""Find the dated table in a sheet, among its titles, notes and empty rows."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayestsm.checks import name_some
from bayestsm.data.dates import looks_like_date, parse_dates
from bayestsm.data.maturities import bare_number, find_maturity
from bayestsm.data.numbers import is_missing, looks_like_number, parse_numbers
from bayestsm.data.publishers import published_meaning
from bayestsm.data.rows import Row, without
from bayestsm.data.sheets import Sheet
from bayestsm.errors import InputError

_DATE_HEADING = re.compile(
    r"(\w+[ _])?(date|dates|datum|datetime|day|time|timestamp|period|month|quarter|year|fecha)"
)
_SAMPLE_ROWS, _SAMPLE_COLUMNS, _HEADING_ROWS = 400, 12, 30


class NoTableError(InputError):
    """A sheet has no dated rows at all."""


@dataclass(frozen=True)
class Table:
    """Dated rows of text under one heading for each column.

    Attributes
    ----------
    body : the rows, with their dates in ``date_column``
    lines : the line in the sheet of each row
    corner : the heading of the date column
    title : the sheet's name and all the text above the headings
    """

    name: str
    dates: np.ndarray
    headings: list[str]
    body: list[Row]
    date_column: int
    lines: list[int]
    corner: str
    title: str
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


def _cell(row: Row, j: int) -> str:
    try:
        return row[j].strip()
    except IndexError:
        return ""


def _is_date_heading(cell: str) -> bool:
    return _DATE_HEADING.fullmatch(cell.lower().strip("#: ")) is not None


def _date_column(rows: list[Row]) -> tuple[int, bool] | None:
    """Return the column of dates, and whether a heading vouches for it."""
    sample = rows[:_SAMPLE_ROWS]
    scores, width = [], max(map(len, sample), default=0)
    for j in [*range(min(_SAMPLE_COLUMNS, width)), *[width - 1] * (width > _SAMPLE_COLUMNS)]:
        cells = [_cell(row, j) for row in sample]
        headed = any(map(_is_date_heading, cells))
        dated = [cell for cell in cells if looks_like_date(cell, headed)]
        # Distinct dates, so that a column with the day of the download does not win.
        scores.append((len(set(dated)) * (2 if headed else 1), -j, headed))
        if scores[-1][0] >= 2 * (len(sample) - 1) > 2:
            break  # A heading above nothing but dates cannot be beaten.
    count, column, headed = max(scores, default=(0, 0, False))
    return (-column, headed) if count else None


def _upright(sheet: Sheet) -> list[Row]:
    """Turn a table that has its dates along a row."""
    rows = sheet.rows
    across = max((sum(map(looks_like_date, row[:20])) for row in rows[:_HEADING_ROWS]), default=0)
    if across < 3:
        return rows
    down = sum(any(map(looks_like_date, row[:_SAMPLE_COLUMNS])) for row in rows[:_SAMPLE_ROWS])
    if down <= 2:
        start = next(
            i for i, row in enumerate(rows) if sum(map(looks_like_date, row[:20])) == across
        )
        return [list(column) for column in itertools.zip_longest(*rows[start:], fillvalue="")]
    return rows


def _first_row(rows: list[Row], dated: list[bool], column: int) -> int | None:
    """Return where the table starts. A date in a title has headings between it and any number."""
    for i, row in enumerate(rows):
        if dated[i] and any(map(looks_like_number, without(row, column))):
            start = i
            for k in range(i - 1, -1, -1):
                if (dated[k] and all(map(is_missing, without(rows[k], column)))) or (
                    dated[k] and sum(map(bool, rows[k])) >= sum(map(bool, row))
                ):
                    start = k
                elif any(cell.strip() for cell in rows[k]):
                    break
            return start
    return None


def _heading_score(row: Row, column: int) -> tuple[int, ...]:
    cells = [cell.strip() for cell in without(row, column) if cell.strip()]
    published = [published_meaning(cell) is not None for cell in cells]
    explicit = [
        known or find_maturity(c) is not None for c, known in zip(cells, published, strict=True)
    ]
    bare = {c for c, known in zip(cells, explicit, strict=True) if not known and bare_number(c)}
    dated = _is_date_heading(_cell(row, column))
    return sum(explicit) + len(bare), sum(published), sum(explicit), dated, len(set(cells))


def _heading_row(above: list[Row], column: int, width: int) -> int | None:
    """Choose the row that says most about the columns; of equals, the nearest."""
    candidates = [
        i
        for i in range(max(0, len(above) - _HEADING_ROWS), len(above))
        if any(cell.strip() for cell in without(above[i], column)) and len(above[i]) >= width - 1
    ]
    # A title with a number in it is no match for a heading over every column.
    filled = {i: sum(bool(cell.strip()) for cell in without(above[i], column)) for i in candidates}
    candidates = [i for i in candidates if filled[i] > max(filled.values()) / 2]
    return max(candidates, key=lambda i: (_heading_score(above[i], column), i), default=None)


def _check_undated(
    sheet: Sheet, row: Row, line: int, column: int, inside: bool, heading: Row
) -> bool:
    """Refuse an undated row that holds data. Returns whether it is worth a note."""
    label, cells = _cell(row, column), [c for c in without(row, column) if not is_missing(c)]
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


def find_table(sheet: Sheet, date_order: str | None) -> Table:
    """Return a sheet's table, or raise `InputError` about the first row that cannot be read."""
    rows = _upright(sheet)
    if not any(cell.strip() for row in rows for cell in row):
        raise NoTableError(f"{sheet.name} is empty.")
    if (found := _date_column(rows)) is None:
        raise NoTableError(
            f"{sheet.name} has no rows with dates. It needs a column of dates, such as "
            "1985-01-31, and a column of values for each maturity or series."
        )
    column, headed = found
    labels = [_cell(row, column) for row in rows]
    dated = list(map(looks_like_date, labels, itertools.repeat(headed)))
    if (start := _first_row(rows, dated, column)) is None:
        raise NoTableError(f"{sheet.name} has dates, but every value is missing or no number.")
    kept = [i for i in range(start, len(rows)) if dated[i]]
    body, lines = [rows[i] for i in kept], [i + 1 for i in kept]
    usual = int(np.median([len(row) for row in body[:_SAMPLE_ROWS]]))
    at = _heading_row(rows[:start], column, min(usual, column + 3))
    heading = [""] * max(map(len, body)) if at is None else rows[at]
    if sheet.spaced and len(heading) == usual + 1 and heading[0] == "#":
        heading = heading[1:]
    if (
        len(heading) == usual - 1
        and column == 0
        and not _is_date_heading(heading[0])
        and sheet.spaced
    ):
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
    above = (" ".join(row) for i, row in enumerate(rows[:start]) if i != at)
    return Table(
        name=sheet.name,
        dates=dates,
        headings=[" ".join(cell.split()) for cell in without(heading, column)],
        body=body,
        date_column=column,
        lines=lines,
        corner=_cell(heading, column),
        title="\n".join([sheet.title, *above]),
        notes=notes,
        warnings=warnings,
    )
