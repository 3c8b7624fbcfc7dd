"""The rows above a table's values: its row of headings, each column's others, and its title."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bayestsm.data.maturities import bare_number
from bayestsm.data.publishers import published_meaning
from bayestsm.data.rows import Row, cell_at, without
from bayestsm.data.spelling import find_maturity

HEADING_ROWS = 30

_DATE_HEADING = re.compile(
    r"(\w+[ _])?(date|dates|datum|datetime|day|time|timestamp|period|month|quarter|year|fecha)"
    r"|(date|datum)[._ ]?\d+[a-z]?|sasdate|data|unix|基準日|日付|日期"
)
#: The "1D" or "5 years" in such a row is about the dates.
_ABOUT_THE_DATES = re.compile(r"[\w ]*(freq|format|range|horizon|window|interval|zeitraum)[\w :]*")


class Header(NamedTuple):
    """All the headings of each value column, its main one first, and the text that they share."""

    labels: list[tuple[str, ...]]
    title: str


def is_date_heading(cell: str) -> bool:
    """Whether a cell is a usual heading for dates."""
    return _DATE_HEADING.fullmatch(cell.lower().strip("#:<> ")) is not None


def _cells(row: Row, column: int) -> list[str]:
    return [" ".join(cell.split()) for cell in without(row, column)]


def _legend_rows(above: list[Row], column: int) -> set[int]:
    """Find the rows that each explain a code from the table's nearest row of headings."""
    nearest = next((row for row in reversed(above) if any(_cells(row, column))), [])
    codes = {cell for cell in _cells(nearest, column) if cell and bare_number(cell) is None}
    return {i for i, row in enumerate(above) if row is not nearest and cell_at(row, 0) in codes}


def _score(row: Row, column: int) -> tuple[int, ...]:
    cells = [cell for cell in _cells(row, column) if cell]
    published = [published_meaning(cell) is not None for cell in cells]
    explicit = [
        known or find_maturity(c) is not None for c, known in zip(cells, published, strict=True)
    ]
    bare = {c for c, known in zip(cells, explicit, strict=True) if not known and bare_number(c)}
    # One number in every cell is a count of decimals or a multiplier.
    numbered = len(bare) if len(bare) > 1 or is_date_heading(cell_at(row, column)) else 0
    dated = is_date_heading(cell_at(row, column))
    distinct = len(set(cells))
    varies = distinct > 1 or len(cells) == 1
    return varies, sum(explicit) + numbered, sum(published), sum(explicit), dated, distinct


def heading_row(above: list[Row], column: int, width: int) -> int | None:
    """Choose the row that says most about the columns; of equals, the nearest."""
    legend = _legend_rows(above, column)
    filled = {
        i: sum(map(bool, _cells(above[i], column)))
        for i in range(max(0, len(above) - HEADING_ROWS), len(above))
        if len(above[i]) >= width - 1 and i not in legend
        if not _ABOUT_THE_DATES.fullmatch(cell_at(above[i], column).lower())
    }
    # A title with a number in it is no match for a heading over every column.
    candidates = [i for i, count in filled.items() if count > max(filled.values()) / 2]
    return max(candidates, key=lambda i: (_score(above[i], column), i), default=None)


def _spread(cells: list[str]) -> list[str]:
    """Repeat the text of merged cells over their columns. A maturity is never repeated."""
    spread, last = [], ""
    for cell in cells:
        if cell:
            last = "" if find_maturity(cell) else cell
        spread.append(cell or last)
    return spread


def _tells_columns_apart(cells: list[str], main: list[str], adjoins: bool) -> bool:
    """Whether a row has headings of single columns or of blocks, and not a title of them all."""
    headed = [j for j, heading in enumerate(main) if heading]
    if not headed or len(cells) <= headed[-1]:
        return False
    own = [cells[j] for j in headed]
    filled = sum(map(bool, own))
    return len(set(own)) > 1 and filled > 1 and (adjoins or 2 * filled >= len(own))


def read_header(above: list[Row], at: int | None, main: Row, column: int, spaced: bool) -> Header:
    """Share the rows above the values out among the columns and the title.

    ``main`` is the row of headings, which is row ``at``, and ``column`` that of the dates. The
    words of ``spaced`` rows do not line up with the columns.
    """
    headings, legend = _cells(main, column), _legend_rows(above, column)
    blank = [i for i, row in enumerate(above) if not any(cell.strip() for cell in row)]
    block_start = max((i for i in blank if i < (at or 0)), default=-1)
    rows, title = [headings], []
    explained: dict[str, list[str]] = {}
    for i, row in enumerate(above):
        cells = _cells(row, column)
        about_dates = _ABOUT_THE_DATES.fullmatch(cell_at(row, column).lower())
        if i == at or about_dates:
            continue
        if i in legend:
            explained[cell_at(row, 0)] = [cell for cell in _cells(row, 0) if cell]
        elif not spaced and _tells_columns_apart(cells, headings, i > block_start):
            rows.append(_spread(cells) if i < (at or 0) else cells)
        else:
            title.append(" ".join(dict.fromkeys(cell.strip() for cell in row if cell.strip())))
    labels = []
    for j in range(len(headings)):
        own = [cell_at(row, j) for row in rows]
        labels.append((*own, *(text for code in own for text in explained.get(code, ()))))
    return Header(labels, "\n".join(title))


def distinct_names(labels: Sequence[tuple[str, ...]], numbers: Sequence[int]) -> list[str]:
    """Name each column by its main heading, with whatever else it takes to tell it from others."""
    names = [own[0] for own in labels]
    for row in range(1, max(map(len, labels), default=0)):
        cells = [cell_at(own, row) for own in labels]
        variants = Counter(name for name, _ in set(zip(names, cells, strict=True)))
        names = [
            f"{cell} {name}".strip() if name and variants[name] > 1 else name
            for name, cell in zip(names, cells, strict=True)
        ]
    counts = Counter(names)
    return [
        f"{name} #{number}" if name and counts[name] > 1 else name
        for name, number in zip(names, numbers, strict=True)
    ]
