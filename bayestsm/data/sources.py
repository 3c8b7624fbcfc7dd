"""From files, folders, archives and DataFrames to tables."""

import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data.archives import SUFFIXES, is_data_file
from bayestsm.data.arrangement import find_tables
from bayestsm.data.dates import DATE_ORDERS
from bayestsm.data.long import widen
from bayestsm.data.sheets import Sheet, file_books, frame_sheet
from bayestsm.data.table import NoTableError, Table
from bayestsm.errors import InputError

type _One = str | os.PathLike[str] | pd.DataFrame | pd.Series
type Source = _One | Sequence[_One]
type _Finder = Callable[[Sheet], list[Table]]

#: The Bank of England's workbooks have four tables, of which this is the zero curve.
_MAIN_SHEET = re.compile(r"\d\. (\w+ )?spot curve")


def _book_tables(sheets: list[Sheet], wanted: str | None, find: _Finder) -> list[Table]:
    """Return the tables of the one sheet that is to be read."""
    titles = [sheet.title for sheet in sheets]
    if wanted is not None and titles != [""]:
        named = [s for s in sheets if s.title == wanted]
        named = named or [s for s in sheets if wanted.lower() in s.title.lower()]
        choose(named[0].title if len(named) == 1 else wanted, titles, "The sheet")
        sheets = named
    main = [sheet for sheet in sheets if sheet.main or _MAIN_SHEET.fullmatch(sheet.title.strip())]
    found = {}
    for sheet in main or sheets:
        try:
            found[sheet.title] = find(sheet)
        except NoTableError:
            if len(sheets) == 1:
                raise
    if not found:
        raise NoTableError(
            f"No sheet of {sheets[0].source} has a column of dates with values beside it."
        )
    if len(found) > 1:
        raise InputError(
            f"{sheets[0].source} has tables in the sheets {name_some(map(repr, found), 10)}. "
            f"Choose one with {option('sheet', 'NAME')}."
        )
    ((title, tables),) = found.items()
    if len(titles) > 1:
        others = name_some((repr(other) for other in titles if other != title), 10)
        tables[0].notes.append(f"Read the sheet {title!r}. Reach {others} with {option('sheet')}.")
    return tables


def _file_tables(path: Path, sheet: str | None, find: _Finder) -> list[list[Table]]:
    """Return the tables of a file, or of each file in an archive but its notes."""
    books = file_books(path)
    if len(books) == 1:
        return [_book_tables(books[0], sheet, find)]
    found, skipped = [], []
    for book in books:
        try:
            found.append(_book_tables(book, sheet, find))
        except NoTableError:
            skipped.append(book[0].source)
    if not found:
        raise InputError(f"No file in {path.name} has a column of dates with values beside it.")
    if skipped:
        found[0][0].notes.append(f"Left out {name_some(skipped)} in {path.name}: no dated table.")
    return found


def expand(source: Source) -> list[Path | pd.DataFrame | pd.Series]:
    """List the files and DataFrames of a source."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return [source]
    if isinstance(source, list | tuple) and source:
        return [item for part in source for item in expand(part)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a path, a DataFrame or a list of them, not {source!r:.60}.")
    path = Path(source).expanduser()
    if not path.is_dir():
        return [path]
    inside = sorted(path.iterdir())
    files = [file for file in inside if is_data_file(file.name)]
    # An archive beside other files is most likely the one that they came from.
    files = files or [file for file in inside if file.suffix.lower() == ".zip"]
    if not files:
        raise InputError(f"The folder {path} has no file that ends in {', '.join(SUFFIXES)}, .zip.")
    return list(files)


def books_of(source: Source) -> Iterator[list[Sheet]]:
    """Yield the sheets of each file and DataFrame of a source."""
    for item in expand(source):
        yield from file_books(item) if isinstance(item, Path) else [[frame_sheet(item)]]


def with_period_ends(source: Source) -> list[_One]:
    """List a source's files and DataFrames, with each pandas period as its last day.

    The text of a period would not do: a fiscal quarter is spelled like a calendar one.
    """
    items: list[_One] = []
    for item in expand(source):
        if not isinstance(item, Path):
            item = pd.DataFrame(item, copy=True)
            if isinstance(item.index, pd.PeriodIndex):
                item.index = item.index.end_time.normalize()
            for j, dtype in enumerate(item.dtypes):
                if isinstance(dtype, pd.PeriodDtype):
                    item.isetitem(j, item.iloc[:, j].dt.end_time.dt.normalize())
        items.append(item)
    return items


def source_name(source: Source) -> str:
    """Name a source without its folders."""
    if isinstance(source, list | tuple):
        return name_some(map(source_name, source), 3)
    return Path(source).name if isinstance(source, str | os.PathLike) else "DataFrame"


def read_tables(
    source: Source, sheet: str | None, date_order: str | None, amounts: bool = False
) -> list[Table]:
    """Return a wide table for each column of dates in each file or DataFrame.

    ``amounts`` says that the values may be of any size, unlike rates.
    """
    if date_order is not None:
        choose(date_order, DATE_ORDERS, "The date order")
    find = functools.partial(find_tables, date_order=date_order, amounts=amounts)
    files: list[list[Table]] = []
    for item in expand(source):
        if isinstance(item, Path):
            files += _file_tables(item, sheet, find)
        else:
            files.append(_book_tables([frame_sheet(item)], sheet, find))
    return [
        dataclasses.replace(widen(table), file=number)
        for number, tables in enumerate(files, 1)
        for table in tables
    ]
