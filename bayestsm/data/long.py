"""Tables with a row for each date and series, turned into a column for each series."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from bayestsm.checks import name_some
from bayestsm.data.dates import looks_like_date
from bayestsm.data.headings import distinct_names
from bayestsm.data.limits import check_shape
from bayestsm.data.meanings import column_meaning, meaning
from bayestsm.data.numbers import is_missing, looks_like_number
from bayestsm.data.spelling import units_a_year
from bayestsm.data.table import Table
from bayestsm.errors import InputError

_KEY = re.compile(
    r"maturit|tenor|\bterm\b|\btau\b|laufzeit|prazo|\b(days|months|years)\b|"
    r"series|variable|ticker|symbol|asset|name"
)
_VALUE = re.compile(r"value|yield|rate|return|zero|spot|\bpar\b|forward|wert")
#: Such a column describes one observation, and never tells series apart.
_REMARK = re.compile(r"status|flag|comment|note|conf|obs_com")
_SAMPLE = 2000


class _Columns:
    """A table's cells by column, and which columns hold text or numbers."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.cells = [[cell.strip() for cell in cells] for cells in zip(*table.rows, strict=True)]
        self.distinct = [set(cells) for cells in self.cells]
        self.text: list[int] = []
        self.numeric: list[int] = []
        for j, distinct in enumerate(self.distinct):
            filled = [cell for cell in distinct if not is_missing(cell)]
            if sum(map(looks_like_number, filled)) > len(filled) / 2:
                self.numeric.append(j)
            elif filled and not (len(filled) > 1 and all(map(looks_like_date, filled))):
                self.text.append(j)

    def headed(self, pattern: re.Pattern[str], j: int) -> bool:
        return pattern.search(self.table.headings[j].lower().replace("_", " ")) is not None

    def rows_told_apart(self, columns: Sequence[int]) -> int:
        """Count the distinct combinations of the date and these columns."""
        return len(
            set(zip(self.table.dates.tolist(), *(self.cells[j] for j in columns), strict=True))
        )


def _may_be_long(table: Table) -> bool:
    """Rule out a wide table cheaply: its dates do not repeat, and it has no column of names."""
    if len(np.unique(table.dates)) < len(table.dates):
        return True
    if any(column_meaning(labels).maturity for labels in table.labels):
        return False
    return not all(is_missing(cell) or looks_like_number(cell) for cell in table.rows[0])


def _key_column(columns: _Columns) -> int | None:
    """Find the column that does most to tell the rows of one date apart."""
    table, rows = columns.table, len(columns.table.dates)
    dates = len(np.unique(table.dates))
    # A volume such as 5.09M looks like a maturity, but hardly ever comes twice.
    text = [
        j
        for j in columns.text
        if not columns.headed(_REMARK, j) and (dates < rows or len(columns.distinct[j]) <= rows / 2)
    ]
    named = [j for j in text if any(map(_names_a_rate, list(columns.distinct[j])[:_SAMPLE]))]
    headed = [j for j in text + columns.numeric if columns.headed(_KEY, j)]
    # A few repeated dates are a fault of a wide table.
    repeats = dates <= 0.75 * rows
    if any(column_meaning(labels).maturity for labels in table.labels):
        choices = [text] if repeats else []
    elif dates == rows:
        choices = [named]
    else:
        choices = [named, headed, text if repeats else []]
    varying = [[j for j in choice if len(columns.distinct[j]) > 1] for choice in choices]
    for choice in *varying, *choices:
        if choice:
            return max(choice, key=lambda j: (len(columns.distinct[j]), -j))
    return None


def _names_a_rate(cell: str) -> bool:
    found = meaning(cell)
    return bool(found.maturity or found.parameter or found.published)


def _identity(columns: _Columns, key: int) -> list[int]:
    """Return the columns that together say which series a row belongs to."""
    identity, count = [key], columns.rows_told_apart([key])
    for j in columns.text:
        if j == key or columns.headed(_REMARK, j) or len(columns.distinct[j]) == 1:
            continue
        told_apart = columns.rows_told_apart([*identity, j])
        kinds = {meaning(cell)._replace(maturity=None) for cell in columns.distinct[j] if cell}
        if told_apart > count or len(kinds) > 1 or _holds_units(columns, j):
            identity.append(j)
            count = told_apart
    return identity


def _holds_units(columns: _Columns, j: int) -> bool:
    return all(map(units_a_year, columns.distinct[j])) and "freq" not in _heading(columns, j)


def _heading(columns: _Columns, j: int) -> str:
    return columns.table.headings[j].lower()


def _value_columns(columns: _Columns, key: int) -> list[int]:
    table = columns.table
    numeric = [j for j in columns.numeric if j != key]
    numeric = [j for j in numeric if table.headings[j]] or numeric
    if not numeric:
        raise InputError(
            f"{table.name} has dates and the names of series, but no column of values."
        )
    if any(column_meaning(table.labels[j]).maturity for j in numeric):
        return numeric
    return [j for j in numeric if columns.headed(_VALUE, j)] or numeric


def _describe(
    columns: _Columns, key: int, series: np.ndarray, first: np.ndarray
) -> tuple[list[tuple[str, ...]], list[str], list[int]]:
    """Return each series' headings, the text that all share, and the columns that gave them."""
    names = [columns.cells[key][i] for i in first]
    captions, shared, used = [], [], [key]
    for j in columns.text:
        own = [columns.cells[j][i] for i in first]
        if j == key or columns.cells[j] != [own[k] for k in series]:
            continue
        used.append(j)
        if key in columns.numeric and _holds_units(columns, j):
            names = [f"{name} {unit}" for name, unit in zip(names, own, strict=True)]
        elif len(set(own)) > 1:
            captions.append(own)
        else:
            shared.append(
                f"{columns.table.headings[j]}: {own[0]}"
                if "unit" in _heading(columns, j)
                else own[0]
            )
    return list(zip(names, *captions, strict=True)), shared, used


def _pivot(
    columns: _Columns, value: int, places: np.ndarray, series: np.ndarray, names: list[str]
) -> list[list[str]]:
    """Return one column of values as a column for each series, with a cell for each date."""
    table = columns.table
    numbers = table.numbers([value])[0][:, 0]
    wide = [[""] * (places.max() + 1) for _ in names]
    seen: dict[tuple[int, int], int] = {}
    for i in np.flatnonzero(~np.isnan(numbers)).tolist():
        place, k = places[i], series[i]
        earlier = seen.setdefault((place, k), i)
        if numbers[earlier] != numbers[i]:
            raise InputError(
                f"{table.name}, lines {table.lines[earlier]} and {table.lines[i]}: "
                f"{table.dates[i]} appears twice for {names[k]}, with different values. Remove one."
            )
        wide[k][place] = columns.cells[value][i]
    return wide


def widen(table: Table) -> Table:
    """Return a long table as a wide one, and a wide one as it is.

    Text that is the same in all the rows of a series becomes one of its headings.
    """
    if not _may_be_long(table) or (key := _key_column(columns := _Columns(table))) is None:
        return table
    values = _value_columns(columns, key)
    numbering: dict[tuple[str, ...], int] = {}
    identities = zip(*(columns.cells[j] for j in _identity(columns, key)), strict=True)
    series = np.array([numbering.setdefault(row, len(numbering)) for row in identities])
    dates, first_rows, places = np.unique(table.dates, return_index=True, return_inverse=True)
    check_shape(table.name, len(dates), len(numbering) * len(values))
    labels, shared, used = _describe(columns, key, series, np.unique(series, return_index=True)[1])
    names = [own[0] for own in labels]
    wide = [cells for j in values for cells in _pivot(columns, j, places, series, names)]
    if len(values) > 1 or column_meaning(table.labels[values[0]]).maturity:
        labels = [(*own, *table.labels[j]) for j in values for own in labels]
    else:
        shared.append(table.headings[values[0]])
    numbers = list(range(2, len(labels) + 2))
    notes = list(table.notes)
    if unused := [h for j, h in enumerate(table.headings) if h and j not in (*used, *values)]:
        notes.append(f"Left out the columns {name_some(unused)}.")
    return dataclasses.replace(
        table,
        dates=dates,
        headings=distinct_names(labels, numbers),
        labels=labels,
        places=numbers,
        codes=[],
        body=[list(row) for row in zip(*wide, strict=True)],
        date_column=len(labels),
        lines=[table.lines[i] for i in first_rows],
        corner=table.headings[key],
        title="\n".join([table.title, *shared]),
        notes=notes,
    )
