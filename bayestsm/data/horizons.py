"""Tables whose rows are times ahead, such as 3m or a number of steps, and not dates."""

import dataclasses
import re

import numpy as np

from bayestsm.data.arrangement import is_spelled_date
from bayestsm.data.dates import looks_like_date
from bayestsm.data.headings import HEADING_ROWS
from bayestsm.data.numbers import looks_like_number
from bayestsm.data.rows import Row, cell_at, without
from bayestsm.data.sheets import Sheet
from bayestsm.data.table import Table, date_column, find_table
from bayestsm.errors import InputError

_UNIT = r"(?:day|week|month|quarter|year)s?"
_HORIZON = re.compile(rf"\+?(\d{{1,3}})(?:[.,]0+)? ?({_UNIT}|[dwmqy]|mo|yr|wk)?")
_HEADING = re.compile(
    rf"(?:(?:forecast )?(?:step|horizon|period)s?|h|t)(?: ahead)?(?: (?:in )?({_UNIT}))?"
    rf"|({_UNIT})(?: ahead)?"
)
_DAYS = {"": 1, "d": 1, "w": 7, "m": 365.25 / 12, "y": 365.25}


def _heading_unit(cell: str) -> str | None:
    """Return the unit's letter in a heading of horizons, "" for steps, and None for any other."""
    match = _HEADING.fullmatch(" ".join(re.findall(r"\w+", cell.lower().replace("_", " "))))
    return (match[1] or match[2] or "")[:1] if match else None


def _horizon(cell: str, unit: str | None) -> tuple[int, str] | None:
    """Return a count and its unit's letter. A bare number has the heading's ``unit``."""
    if (match := _HORIZON.fullmatch(cell.lower())) is None:
        return None
    count = int(match[1])
    unit = match[2][0] if match[2] else unit
    if unit is None:
        return None
    return (3 * count, "m") if unit == "q" else (count, unit)


def _has_numbers(row: Row, column: int) -> bool:
    return any(map(looks_like_number, without(row, column)))


def _horizon_column(rows: list[Row]) -> tuple[int, int, str | None] | None:
    """Return the column of horizons, the first row to read, and its heading's unit."""
    top = rows[:HEADING_ROWS]
    cells = [(i, j, cell.strip()) for i, row in enumerate(top) for j, cell in enumerate(row)]
    for i, j, cell in cells:
        unit = _heading_unit(cell)
        if unit is not None and any(_horizon(cell_at(row, j), unit) for row in top[i + 1 :]):
            return j, i + 1, unit
    for i, j, cell in cells:
        if _horizon(cell, None) and _has_numbers(top[i], j):
            while _horizon(cell_at(top[i - 1], j), None) and i > 1:
                i -= 1
            return j, i, None
    return None


def _is_dated(rows: list[Row]) -> bool:
    """Whether the rows with numbers have dates that cannot be mere amounts."""
    if (found := date_column(rows)) is None:
        return False
    column, headed = found
    cells = [cell_at(row, column) for row in rows if _has_numbers(row, column)]
    return any(looks_like_date(cell, True) if headed else is_spelled_date(cell) for cell in cells)


def counts_time(heading: str) -> bool:
    """Whether a heading is one of horizons."""
    return _heading_unit(heading) is not None


def horizon_table(sheet: Sheet, date_order: str | None) -> tuple[Table, list[int | str]] | None:
    """Return a sheet's table and each row's horizon; None if it has dates, or no horizons.

    The table's dates stand in for the horizons: they are equal, and in order, where those are.
    """
    if _is_dated(sheet.rows) or (found := _horizon_column(sheet.rows)) is None:
        return None
    column, start, unit = found
    rows = [list(row) for row in sheet.rows]
    horizons: dict[int, int | str] = {}
    for line, row in enumerate(rows[start:], start + 1):
        cell = cell_at(row, column)
        if horizon := _horizon(cell, unit):
            count, letter = horizon
            horizons[line] = f"{count}{letter}" if letter else count
            days = np.timedelta64(round(count * _DAYS[letter]), "D")
            row[column] = str(np.datetime64("2000-01-01") + days)
        elif _has_numbers(row, column) and _heading_unit(cell) is None:
            raise InputError(
                f"{sheet.name}, line {line}: {cell!r} is no horizon. Write a whole number of "
                "steps, or a time ahead such as 3m or 1y."
            )
    if len(set(map(type, horizons.values()))) > 1:
        raise InputError(f"{sheet.name} has horizons with a unit and without. Give each its unit.")
    if start and column < len(rows[start - 1]):
        # So that no column of amounts is taken for the dates.
        rows[start - 1][column] = "date"
    table = find_table(dataclasses.replace(sheet, rows=[*rows]), date_order)
    return table, [horizons[line] for line in table.lines]
