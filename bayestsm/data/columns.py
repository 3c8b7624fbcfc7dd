"""One column of a table, and the columns that the user names."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from bayestsm.checks import choose, name_some, option
from bayestsm.data.maturities import bare_number
from bayestsm.data.meanings import column_meaning
from bayestsm.data.numbers import is_missing, looks_like_number
from bayestsm.data.publishers import Meaning
from bayestsm.data.rates import Rate
from bayestsm.data.table import Table
from bayestsm.errors import InputError

#: Headings, positions such as "#3", or either with a maturity: "A=2y,#3=5y", or a mapping.
type ColumnChoice = str | Iterable[str] | Mapping[str, str | float] | None

_SAMPLE = 500


class Column(NamedTuple):
    """One column of one table.

    Attributes
    ----------
    position : its index among the table's headings
    chosen : whether the user named it alone, and not as one of a block
    given : what the user says it is
    """

    table: Table
    position: int
    chosen: bool = False
    given: Rate | None = None

    @property
    def heading(self) -> str:
        return self.table.headings[self.position]

    @property
    def labels(self) -> tuple[str, ...]:
        """Its heading in each row of headings, the main one first."""
        return self.table.labels[self.position]

    @property
    def text(self) -> str:
        """All its headings in one line."""
        return " | ".join(label for label in self.labels if label)

    @property
    def place(self) -> str:
        """Its position in the file, as the user may write it."""
        return f"#{self.table.places[self.position]}"

    @property
    def key(self) -> tuple[int, int]:
        """What tells it from any other column."""
        return id(self.table), self.position

    @property
    def meaning(self) -> Meaning:
        """What its headings say it is."""
        return column_meaning(self.labels)

    def holds_numbers(self) -> bool:
        """Whether most of its first filled cells are numbers."""
        cells = (row[self.position] for row in self.table.rows)
        filled = list(itertools.islice(itertools.filterfalse(is_missing, cells), _SAMPLE))
        return bool(filled) and sum(map(looks_like_number, filled)) >= len(filled) / 2


def tables_of(columns: Iterable[Column]) -> list[Table]:
    """Return the tables that some columns come from."""
    return list({id(column.table): column.table for column in columns}.values())


def neighbours(columns: Iterable[Column]) -> list[Column]:
    """Return every column of these columns' tables."""
    return [Column(table, j) for table in tables_of(columns) for j in range(len(table.headings))]


def shared_title(columns: Iterable[Column]) -> str:
    """Return the titles of the columns' tables, with the headings of their dates."""
    return "\n".join(f"{table.title}\n{table.corner}" for table in tables_of(columns))


def _file_names(table: Table) -> tuple[str, ...]:
    """Return what a file may be called: its name, that without its ending, or its number."""
    name = table.name.partition(", sheet ")[0]
    return name, PurePosixPath(name).name, PurePosixPath(name).stem, str(table.file)


def listed(columns: Sequence[Column], most: int = 8) -> str:
    """List columns with their positions, and with their files if there are several."""
    several = len({column.table.file for column in columns}) > 1
    return name_some(
        (f"{c.heading or 'no heading'} ({_address(c, several)})" for c in columns), most
    )


def _address(column: Column, with_file: bool) -> str:
    if not with_file:
        return column.place
    name = _file_names(column.table)[0]
    return f"{column.table.file if name == 'DataFrame' else name}:{column.place}"


def way_out(columns: Sequence[Column]) -> str:
    """Say how to read any columns as rates, with an example from these."""
    several = len({column.table.file for column in columns}) > 1
    shown = [column for column in columns if column.holds_numbers()][:2] or columns[:1]
    example = ",".join(f"{_address(column, several)}=MATURITY" for column in shown)
    return (
        "To say what the columns are, name each by its heading or position and give its maturity, "
        f"such as 3m or 10y: {option('columns', repr(example))}."
    )


def _in_file(columns: list[Column], name: str) -> list[Column]:
    """Find the columns of one name: a heading, a position, or a heading of a block."""
    numbered = any(bare_number(column.labels[0]) is not None for column in columns)
    place = f"#{name}" if name.isdigit() and not numbered else name
    if found := [column for column in columns if column.heading == name]:
        return [column._replace(chosen=True) for column in found]
    if found := [column for column in columns if column.place == place]:
        if len({column.table.file for column in found}) > 1:
            raise InputError(
                f"Several files have a column {place}. Put the file's name or number first, as in "
                f"{_address(found[0], True)}."
            )
        return [found[0]._replace(chosen=True)]
    found = [c for c in columns if name and name.casefold() in map(str.casefold, c.labels)]
    return [column._replace(chosen=len(found) == 1) for column in found]


def _find(columns: list[Column], name: str) -> list[Column]:
    """Find the columns of a name that may start with a file's, or be a file's."""
    if found := _in_file(columns, name):
        return found
    file, _, rest = name.partition(":")
    own = [column for column in columns if file in _file_names(column.table)]
    if rest:
        return _in_file(own, rest.strip())
    return [] if file.isdigit() else [column for column in own if column.holds_numbers()]


def _requests(columns: list[Column], choice: Any) -> list[tuple[str, Any]]:
    """Return each name, with the maturity that it is given or None."""
    if isinstance(choice, Mapping):
        return [(str(name).strip(), maturity) for name, maturity in choice.items()]
    if isinstance(choice, str):
        whole = _find(columns, choice) or _find(columns, choice.rpartition("=")[0])
        choice = [choice] if whole else re.split(r"\s*,\s*", choice)
    if not isinstance(choice, Iterable):
        choice = [choice]
    requests = []
    for item in (str(item).strip() for item in choice):
        name, equals, maturity = item.rpartition("=")
        # A heading may have an equals sign of its own.
        plain = not equals or bool(_find(columns, item))
        requests.append((item, None) if plain else (name.strip(), maturity))
    return requests


def pick_columns(tables: list[Table], choice: ColumnChoice) -> list[Column]:
    """Return the columns that the user names, or all that are not blank."""
    columns = [
        Column(table, j)
        for table in tables
        for j, heading in enumerate(table.headings)
        if heading or any(row[j].strip() for row in table.rows)
    ]
    if choice is None:
        return columns
    picked: dict[tuple[int, int], Column] = {}
    for name, maturity in _requests(columns, choice):
        if not (found := _find(columns, name)):
            try:
                choose(name, dict.fromkeys(column.heading for column in columns), "A column")
            except InputError as error:
                raise InputError(f"{error} Or give a position: {listed(columns, 3)}.") from None
        given = None if maturity is None else Rate.parse(maturity)
        for column in found:
            if picked.setdefault(column.key, column._replace(given=given)).given != given:
                raise InputError(f"The column {listed([column])} is given two meanings.")
    if not picked:
        raise InputError(f"{option('columns')} names no column.")
    return list(picked.values())


def numeric_columns(
    tables: list[Table], choice: ColumnChoice, name: str
) -> tuple[list[Column], list[str]]:
    """Return the columns asked for, or all that hold numbers, and a note about the others."""
    for column in pick_columns(tables, None):
        if not column.heading:
            number = column.table.places[column.position] - 1
            column.table.headings[column.position] = f"series {max(number, 1)}"
    picked = pick_columns(tables, choice)
    kept = [column for column in picked if column.chosen or column.holds_numbers()]
    if not kept:
        raise InputError(f"{name} has no column of numbers.")
    unused = [column.heading for column in without_columns(picked, kept)]
    return kept, [f"Left out {name_some(unused)}: no numbers."] if unused else []


def without_columns(columns: Iterable[Column], others: Iterable[Column]) -> list[Column]:
    """Return the columns that are not among the others."""
    keys = {column.key for column in others}
    return [column for column in columns if column.key not in keys]
