"""Rows of cells. Those of a wide file stay unsplit, as splitting would take most of the time."""

from collections.abc import Iterator, Sequence
from typing import Any

type Row = Sequence[str]


class Line(Sequence[str]):
    """A line without quotation marks or spaces, whose cells are cut out on demand."""

    __slots__ = ("delimiter", "length", "text")

    def __init__(self, text: str, delimiter: str) -> None:
        self.text, self.delimiter, self.length = text, delimiter, text.count(delimiter) + 1

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[str]:
        return iter(self.text.split(self.delimiter))

    def __getitem__(self, j: Any) -> Any:
        if j == 0 and self.length > 1:
            return self.text[: self.text.find(self.delimiter)]
        return self.text.split(self.delimiter)[j]


def without(row: Row, column: int) -> list[str]:
    """Return a row's other cells."""
    cells = list(row)
    del cells[column : column + 1]
    return cells


def cell_at(row: Row, column: int) -> str:
    """Return a cell without its padding, or nothing if the row is too short."""
    try:
        return row[column].strip()
    except IndexError:
        return ""
