"""Sheets whose dates are not one column: along a row, in parts, or beside each series."""

import dataclasses
import itertools
import re

from bayestsm.data.dates import looks_like_date
from bayestsm.data.headings import HEADING_ROWS, distinct_names, is_date_heading
from bayestsm.data.numbers import looks_like_number
from bayestsm.data.rows import Row, cell_at
from bayestsm.data.sheets import Sheet
from bayestsm.data.table import (
    SAMPLE_ROWS,
    NoTableError,
    Table,
    date_column,
    find_table,
    first_row,
)

#: A column of such dates says something about a value, but not when it was observed.
_OTHER_DATES = re.compile(
    r"matur|expir|settle|issue|updat|publi|revis|vintage|realtime|release|valuta|"
    r"(value|effective|payment|start|end).?date"
)
_PARTS = {
    "year": "year|yyyy|jahr|a[nñ]o|année",
    "month": "month|mm|monat|m[eê]s|mois",
    "quarter": "quarter|quartal|trimestre",
    "day": "day|dd|tag|d[ií]a|jour",
}


def is_spelled_date(cell: str) -> bool:
    """Whether a cell looks like a date, and could not be a number."""
    return looks_like_date(cell) and not looks_like_number(cell)


def _upright(rows: list[Row], amounts: bool) -> list[Row]:
    """Turn a table that has its dates along a row."""
    is_date = is_spelled_date if amounts else looks_like_date
    counts = [sum(map(is_date, row[:20])) for row in rows[:HEADING_ROWS]]
    if max(counts, default=0) < 3:
        return rows
    start = counts.index(max(counts))
    down = sum(any(map(looks_like_date, row[:12])) for row in rows[:SAMPLE_ROWS])
    if down > 2:
        return rows
    turned = [list(column) for column in itertools.zip_longest(*rows[start:], fillvalue="")]
    titles = [[" ".join(row)] for row in rows[:start]]
    return [*titles, *turned]


def _date_parts(row: Row) -> dict[str, int]:
    return {
        part: j
        for j, cell in enumerate(row[:12])
        for part, names in _PARTS.items()
        if re.fullmatch(names, cell.strip().lower())
    }


def _joined_date(cells: dict[str, str]) -> str:
    if "month" not in cells:
        return f"{cells['year']}Q{cells['quarter'].upper().lstrip('Q')}"
    return "-".join(cells[part] for part in ("year", "month", "day") if part in cells)


def _heads_date_parts(row: Row) -> bool:
    parts = _date_parts(row)
    if "year" not in parts or not {"month", "quarter"} & set(parts):
        return False
    return not any(is_date_heading(cell) for j, cell in enumerate(row) if j not in parts.values())


def _with_whole_dates(rows: list[Row]) -> list[Row]:
    """Put together dates that have a column for the year, and others for the month or quarter."""
    start = next((i for i, row in enumerate(rows[:HEADING_ROWS]) if _heads_date_parts(row)), None)
    if start is None:
        return rows
    parts = _date_parts(rows[start])
    joined = rows[:start]
    year = ""
    for i, row in enumerate(rows[start:]):
        cells = {part: cell_at(row, j) for part, j in parts.items()}
        named = cells["year"]
        # The year may stand only on its first row.
        year = cells["year"] = named or year
        date = "date" if i == 0 else _joined_date(cells)
        if i and not looks_like_date(date):
            if named.isdigit():
                return rows
            joined.append(row)
            continue
        # The other parts are left blank, so that each column keeps its number.
        replaced = dict.fromkeys(parts.values(), "") | {parts["year"]: date}
        joined.append([replaced.get(j, cell) for j, cell in enumerate(row)])
    return joined


def _dates_values(above: list[str], cells: list[str], bare: bool) -> bool:
    """Whether a column, with these headings and cells, holds the dates of observations.

    Numbers need a heading that says so, unless ``bare`` ones may be dates.
    """
    filled = [cell for cell in cells if cell]
    headed = any(map(is_date_heading, above))
    dates = {cell for cell in filled if looks_like_date(cell, headed)}
    if len(dates) < max(2, len(filled) / 2) or _OTHER_DATES.search(" ".join(above).lower()):
        return False
    if not all(map(looks_like_number, dates)):
        return True
    # Volumes and prices can look like serial dates, but do not move one way for long.
    numbers = [int(cell) for cell in filled if cell.isdigit()]
    one_way = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    return headed or (bare and len(numbers) == len(filled) > 8 and one_way)


def _blocks(rows: list[Row], amounts: bool) -> tuple[list[range], int]:
    """Return the columns of each block that has dates of its own, and the first row of values."""
    sample = rows[: HEADING_ROWS + 60]
    if (found := date_column(sample)) is None:
        return [], 0
    column, headed = found
    dated = [looks_like_date(cell_at(row, column), headed) for row in sample]
    if (start := first_row(sample, dated, column)) is None:
        return [], 0
    columns = [
        [cell.strip() for cell in cells] for cells in itertools.zip_longest(*sample, fillvalue="")
    ]
    # Amounts such as employment do move one way for long. They pass for dates only in a sheet
    # whose main dates are bare numbers too.
    bare = not amounts or (not headed and looks_like_number(columns[column][start]))
    dates = [
        j
        for j, cells in enumerate(columns)
        if j == column or _dates_values(cells[:start], cells[start:], bare)
    ]
    if len(dates) == 1:
        return [], start
    numeric = {j for j, cells in enumerate(columns) if any(map(looks_like_number, cells[start:]))}
    values = numeric - set(dates)
    if values and max(values) < dates[-1] and min(values) < dates[0]:
        edges = [0, *(j + 1 for j in dates[:-1]), len(columns)]
    else:
        edges = [0, *dates[1:], len(columns)]
    blocks = [range(first, end) for first, end in itertools.pairwise(edges)]
    return [block for block in blocks if values & set(block)], start


def _block_tables(sheet: Sheet, blocks: list[range], start: int, order: str | None) -> list[Table]:
    rows = [list(row) for row in sheet.rows]
    # A lone cell above the values is the title of every block.
    lone = [i for i in range(start) if sum(bool(cell.strip()) for cell in rows[i]) == 1]
    shared = "\n".join([sheet.title, *(" ".join(rows[i]) for i in lone)])
    tables = []
    for block in blocks:
        own: list[Row] = [
            [cell_at(row, j) for j in block] if i not in lone else [] for i, row in enumerate(rows)
        ]
        try:
            table = find_table(dataclasses.replace(sheet, rows=own), order)
        except NoTableError:
            continue
        # A terminal writes the name of a series above its dates.
        names = [line for line in table.title.splitlines()[1:] if line]
        if table.corner.lower() not in ("date", ""):
            names.append(table.corner)
        labels = list(table.labels)
        for j, own_labels in enumerate(labels):
            if own_labels[0]:
                labels[j] = (*own_labels, *names)
            elif any(row[j] for row in table.rows):
                labels[j] = (*names, *own_labels)
        places = [block.start + place for place in table.places]
        table = dataclasses.replace(table, labels=labels, places=places, title=shared)
        tables.append(table)
    return tables


def find_tables(sheet: Sheet, date_order: str | None, amounts: bool = False) -> list[Table]:
    """Return a sheet's table, or one for each of its columns of dates.

    ``amounts`` says that the values may be of any size, and so may look like serial dates.
    """
    sheet = dataclasses.replace(sheet, rows=_with_whole_dates(_upright(sheet.rows, amounts)))
    blocks, start = _blocks(sheet.rows, amounts)
    if len(blocks) < 2:
        return [find_table(sheet, date_order)]
    tables = _block_tables(sheet, blocks, start, date_order)
    labels = [own for table in tables for own in table.labels]
    names = iter(distinct_names(labels, [place for table in tables for place in table.places]))
    tables[0].notes.append(
        f"{sheet.name} has {len(tables)} columns of dates, each with its values."
    )
    return [
        dataclasses.replace(table, headings=[next(names) for _ in table.headings])
        for table in tables
    ]
