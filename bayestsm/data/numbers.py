"""Cells of text as numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from bayestsm.data.rows import Line, Row
from bayestsm.errors import InputError

_WORDS = (
    "NA",
    "N/A",
    "#N/A",
    "#NA",
    "#NV",
    "N.A.",
    "ND",
    "NC",
    "N.D.",
    "N/D",
    "N/E",
    "NaN",
    "NaT",
    "Null",
    "None",
    "<NA>",
)
_MARKS = ("", ".", "..", "...", "-", "--", "---", "—", "_", ":", "#N/A N/A")
_MISSING = {
    spelling: "nan" for word in _WORDS + _MARKS for spelling in (word, word.lower(), word.upper())
}
_SENTINELS = (-99.99, -999.99, -999.0, -9999.0)
_MINUS_SIGNS = str.maketrans("−–", "--")
_NUMBER = re.compile(r"'?[(+\-−–]? ?(\d+([.,]\d+)*[.,]?|[.,]\d+)([eE][+-]?\d+)?\s*%?\)?")
_CURRENCY = re.compile(r"(?:US|A|AU|C|CA|HK|NZ|R|S)?\$ ?|\s?[€£¥₹₩₽￥]\s?")
#: A thousands mark -> a number that may have it, and one that can only be read with it.
_THOUSANDS = {
    mark: (
        re.compile(rf"[(+\-−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{decimal}]\d*)?\)?"),
        re.compile(rf"[{mark}]\d{{3}}[.,]"),
    )
    for mark, decimal in (",.", ".,")
}
#: Thousands set off by spaces of any width, or by the Swiss apostrophe.
_GROUPED = re.compile(r"[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?")
_SEPARATOR = "\x1f"
_LARGE_INTEGER = re.compile(r"(?<![^\x1f\n])[1-9]\d\d(?![^\x1f\n])")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark that stands for a missing value."""
    return cell.strip() in _MISSING


def looks_like_number(cell: str) -> bool:
    """Whether a cell is spelled like a number."""
    text = cell.strip()
    if _NUMBER.fullmatch(text) or _GROUPED.fullmatch(text):
        return True
    return _CURRENCY.search(text) is not None and looks_like_number(_CURRENCY.sub("", text))


def _one_number(cell: str) -> float:
    """Read a cell the slow way. Commas that are decimal marks have been replaced already."""
    text = cell.strip().lstrip("'")
    if text in _MISSING or text.upper() in _MISSING:
        return np.nan
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return float(re.sub(r"[\s'’]", "", text) if _GROUPED.fullmatch(text) else text)


def _find(rows: Sequence[Row], test: Callable[[str], bool]) -> tuple[int, int] | None:
    cells = ((i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row))
    return next(((i, j) for i, j, cell in cells if test(cell)), None)


def _thousands_mark(rows: Sequence[Row], text: str, where: Callable[[int, int], str]) -> str | None:
    """Return the mark that groups thousands, if some cell shows it and none contradicts it."""
    for mark, (grouped, certain) in _THOUSANDS.items():
        if mark not in text:
            continue
        shown = certain.search(text)
        # Without a longer number to settle it, only a comma beside large integers is in doubt.
        in_doubt = mark == "," and _LARGE_INTEGER.search(text)
        if not (shown or in_doubt):
            continue
        marked = [cell.strip() for row in rows for cell in row if mark in cell]
        if not all(grouped.fullmatch(cell) or is_missing(cell) for cell in marked):
            continue
        if shown:
            return mark
        i, j = _find(rows, lambda cell: "," in cell) or (0, 0)
        raise InputError(
            f"{where(i, j)}: in {rows[i][j]!r}, the comma could separate thousands or decimals. "
            "Write the numbers without thousands separators."
        )
    return None


def _decimal_points(rows: Sequence[Row], where: Callable[[int, int], str]) -> list[str]:
    """Join each row's cells, without currency signs or thousands marks, and with decimal points."""
    lines = [_SEPARATOR.join(row) for row in rows]
    text = "\n".join(lines)
    mark = None
    if ("$" in text or not text.isascii()) and _CURRENCY.search(text):
        # Dollars, pounds and yen are written with decimal points.
        mark = "," if re.search(r"(?<!R)[$£¥￥] ?\d{1,3},\d{3}\b", text) else None
        text = _CURRENCY.sub("", text)
        rows = [[_CURRENCY.sub("", cell) for cell in row] for row in rows]
    if mark := mark or _thousands_mark(rows, text, where):
        rows = [[cell if is_missing(cell) else cell.replace(mark, "") for cell in r] for r in rows]
    elif "," in text and re.search(r"\d\.\d", text):
        comma = _find(rows, lambda cell: "," in cell and looks_like_number(cell))
        point = _find(rows, lambda cell: "." in cell and looks_like_number(cell))
        if comma and point:
            raise InputError(
                f"{where(*comma)} has {rows[comma[0]][comma[1]]!r}, but {where(*point)} has "
                f"{rows[point[0]][point[1]]!r}. Use one decimal mark, and no thousands separator."
            )
    return [_SEPARATOR.join(row).replace(",", ".") for row in rows]


def _in_bulk(rows: Sequence[Row], columns: Sequence[int]) -> np.ndarray | None:
    """Read unsplit lines at once. None unless each cell is a plain number or a missing value."""
    import pyarrow
    import pyarrow.csv

    lines = [row for row in rows if type(row) is Line]
    if len(lines) < len(rows) or not (delimiter := lines[0].delimiter).isascii():
        return None
    text = "\n".join([line.text for line in lines] + [""])
    names = [str(j) for j in range(len(lines[0]))]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=[names[j] for j in columns],
                column_types=dict.fromkeys(names, pyarrow.float64()),
                null_values=list(_MISSING),
                decimal_point="," if delimiter != "," and "," in text else ".",
            ),
        )
    except pyarrow.ArrowException:
        return None
    return table.to_pandas().to_numpy(copy=True)


def _by_cell(rows: Sequence[Row], where: Callable[[int, int], str]) -> tuple[np.ndarray, bool]:
    values, percent = np.empty((len(rows), len(rows[0]))), False
    for i, line in enumerate(_decimal_points(rows, where)):
        if "%" in line or "_" in line or not line.isascii():
            percent |= "%" in line
            # Python would read 1_0 as ten.
            line = re.sub(r"(?<=\d)_", "?", line.replace("%", "")).translate(_MINUS_SIGNS)
        cells = line.split(_SEPARATOR)
        try:
            values[i] = list(map(float, map(_MISSING.get, cells, cells)))
        except ValueError:
            for j, cell in enumerate(cells[: values.shape[1]]):
                try:
                    values[i, j] = _one_number(cell)
                except ValueError:
                    values[i, j] = np.inf
    return values, percent


def parse_numbers(
    rows: Sequence[Row],
    columns: Sequence[int],
    where: Callable[[int, int], str],
    sentinels: Sequence[float] = _SENTINELS,
) -> tuple[np.ndarray, bool]:
    """Return these columns as numbers, NaN where missing, and whether any had a per cent sign.

    ``where(i, j)`` names the place of row i's cell in ``columns[j]``, for a message.
    """
    values, percent = _in_bulk(rows, columns), False
    if values is None:
        values, percent = _by_cell([[row[j] for j in columns] for row in map(list, rows)], where)
    if np.isinf(values).any():
        i, j = map(int, np.argwhere(np.isinf(values))[0])
        cell = rows[i][columns[j]]
        raise InputError(
            f"{where(i, j)}: {cell[:40]!r} is no number. Correct it, or leave the cell empty."
        )
    if (values <= max(sentinels, default=-np.inf)).any():
        values[np.isin(values, sentinels)] = np.nan
    return values, percent
