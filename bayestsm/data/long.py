"""Tables with a row for each date and maturity, turned into a column for each maturity."""

import dataclasses
import re

import numpy as np

from bayestsm.checks import name_some
from bayestsm.data.limits import check_shape
from bayestsm.data.numbers import is_missing, looks_like_number
from bayestsm.data.publishers import meaning
from bayestsm.data.table import Table
from bayestsm.errors import InputError

_KEY = re.compile(
    r"maturit|tenor|\bterm\b|\btau\b|laufzeit|series|variable|ticker|symbol|asset|name"
)
_VALUE = re.compile(r"value|yield|rate|return|zero|spot|\bpar\b|wert")
_SAMPLE = 2000


def _key_column(table: Table) -> int | None:
    """Find the column that tells the rows of one date apart."""
    if any(meaning(heading).maturity is not None for heading in table.headings):
        return None
    rows = table.rows[:: max(1, len(table.rows) // _SAMPLE)]
    named, headed = [], []
    for j, heading in enumerate(table.headings):
        cells = {row[j].strip() for row in rows}
        if not any(map(looks_like_number, cells)) and any(any(meaning(c)[:2]) for c in cells):
            named.append((len(cells), -j))
        elif _KEY.search(heading.lower().replace("_", " ")):
            headed.append((len(cells), -j))
    if not named and len(np.unique(table.dates)) == len(table.dates):
        return None
    return -max(named or headed)[1] if named or headed else None


def _value_column(table: Table, key: int) -> int:
    numeric = [
        j
        for j, heading in enumerate(table.headings)
        if j != key and heading and any(looks_like_number(row[j]) for row in table.rows[:_SAMPLE])
    ]
    named = [j for j in numeric if _VALUE.search(table.headings[j].lower())] or numeric
    if len(named) != 1:
        raise InputError(
            f"{table.name} has a row for each date and {table.headings[key]}, so it needs one "
            f"column of values. It has {name_some(table.headings[j] for j in named) or 'none'}."
        )
    return named[0]


def widen(table: Table) -> Table:
    """Return a long table as a wide one, and a wide one as it is."""
    if (key := _key_column(table)) is None:
        return table
    value = _value_column(table, key)
    numbers = table.numbers([value])[0][:, 0]
    names = list(dict.fromkeys(row[key].strip() for row in table.rows))
    dates, first, places = np.unique(table.dates, return_index=True, return_inverse=True)
    columns = {name: j for j, name in enumerate(names)}
    check_shape(table.name, len(dates), len(names))
    rows = [[""] * len(names) for _ in dates]
    seen: dict[tuple[int, int], int] = {}
    for i, (row, place) in enumerate(zip(table.rows, places.tolist(), strict=True)):
        if is_missing(row[value]) or np.isnan(numbers[i]):
            continue
        j = columns[row[key].strip()]
        if numbers[earlier := seen.setdefault((place, j), i)] != numbers[i]:
            raise InputError(
                f"{table.name}, lines {table.lines[earlier]} and {table.lines[i]}: {dates[place]} "
                f"appears twice for {names[j]}, with different values. Remove one."
            )
        rows[place][j] = row[value]
    unused = [h for j, h in enumerate(table.headings) if j not in (key, value) and h]
    return dataclasses.replace(
        table,
        dates=dates,
        headings=names,
        body=[*rows],
        date_column=len(names),
        lines=[table.lines[i] for i in first],
        corner=table.headings[key],
        title=f"{table.title}\n{table.headings[value]}",
        notes=table.notes + [f"Left out the columns {name_some(unused)}."] * bool(unused),
    )
