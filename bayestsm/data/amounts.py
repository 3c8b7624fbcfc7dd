"""Columns of numbers of any size. Unlike a rate, 159,526 may well have a thousands separator."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from bayestsm.data.dates import looks_like_date
from bayestsm.data.numbers import looks_like_number, parse_numbers
from bayestsm.data.table import SAMPLE_ROWS, Table
from bayestsm.errors import InputError

_DIGITS = re.compile(r"[\d.,]*\d")
#: A thousands separator -> a number that may have it.
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NEARLY_A_NUMBER = re.compile(r"\W*\d[\d\W]*[a-zA-Z]{0,3}\W*")
_OTHER_MARK = {",": ".", ".": ","}


def holds_amounts(table: Table, position: int) -> bool:
    """Whether any cell of a column is a number, even a misspelled one such as 8.9-.

    One is enough, so that faulty cells are an error and not a column that is lost as text.
    """
    cells = (row[position].strip() for row in table.rows)
    return any(
        looks_like_number(cell) or (_NEARLY_A_NUMBER.fullmatch(cell) and not looks_like_date(cell))
        for cell in cells
    )


def _digits(cell: str) -> str:
    """Return a number without its sign, symbols and exponent; for other text, nothing."""
    found = _DIGITS.search(cell) if looks_like_number(cell) else None
    return found[0] if found else ""


def _decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark, if some of these cells show it and none shows the other."""
    shown = set()
    for number in map(_digits, cells):
        marks = re.findall("[.,]", number)
        if marks and not _EITHER_WAY.fullmatch(number):
            last = marks[-1]
            shown.add(last if marks.count(last) == 1 else _OTHER_MARK[last])
    return shown.pop() if len(shown) == 1 else None


def _refuse_strays(cells: list[str], doubtful: list[int], where: Callable[[int], str]) -> None:
    """Refuse a lone 3,125 among numbers like 3.2: it is likelier a slip than 1,000 times them."""
    for mark in ",.":
        marked = [i for i in doubtful if mark in cells[i]]
        others = [number for number in map(_digits, cells) if number and mark not in number]
        small = re.compile(rf"\d{{0,2}}[{_OTHER_MARK[mark]}]\d+")
        if marked and 2 * sum(bool(small.fullmatch(number)) for number in others) > len(others):
            raise InputError(
                f"{where(marked[0])}: {cells[marked[0]]!r} stands among small numbers with another "
                "decimal mark. Use one decimal mark, and no thousands separator."
            )


def _ungrouped(cells: list[str], separator: str) -> list[str]:
    """Remove the thousands separators."""
    grouped = _GROUPED[separator]
    return [c.replace(separator, "") if grouped.fullmatch(_digits(c)) else c for c in cells]


def read_amounts(table: Table, position: int) -> tuple[np.ndarray, list[str]]:
    """Return a column's numbers (rows,), NaN where missing, and a note on codes for missing ones.

    Where the column leaves the decimal mark open, the rest of the table settles it.
    """

    def where(i: int, _: int = 0) -> str:
        return f"{table.name}, line {table.lines[i]}, column {table.headings[position]}"

    cells = [row[position] for row in table.rows]
    mark = _decimal_mark(cells)
    doubtful = [i for i, cell in enumerate(cells) if _EITHER_WAY.fullmatch(_digits(cell))]
    if doubtful and mark is None:
        mark = _decimal_mark([cell for row in table.rows[:SAMPLE_ROWS] for cell in row])
    if mark is None and (commas := [i for i in doubtful if "," in cells[i]]):
        raise InputError(
            f"{where(commas[0])}: in {cells[commas[0]]!r}, the comma could separate thousands or "
            "decimals. Write the numbers with decimal points and no thousands separators."
        )
    _refuse_strays(cells, doubtful, where)
    plain = _ungrouped(cells, _OTHER_MARK[mark or "."])
    if mark == ",":
        # Settled here, so that 1,234 beside 500 raises no doubt again.
        plain = [cell.replace(",", ".") if _digits(cell) else cell for cell in plain]
    values = parse_numbers([[cell] for cell in plain], [0], where)[0][:, 0]
    missing = np.flatnonzero(np.isnan(values)).tolist()
    coded = [i for i in missing if looks_like_number(cells[i])]
    return values, [f"{where(i)}: {cells[i].strip()} was read as missing." for i in coded[:1]]
