"""A scenario from a file: the paths of some variables, as in a stress test."""

import datetime
import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some
from bayestsm.data.amounts import holds_amounts, read_amounts
from bayestsm.data.arrangement import find_tables
from bayestsm.data.calendar import infer_frequency
from bayestsm.data.dates import DATE_ORDERS
from bayestsm.data.horizons import counts_time, horizon_table
from bayestsm.data.macro import period_ends
from bayestsm.data.numbers import is_missing
from bayestsm.data.sheets import Sheet
from bayestsm.data.sources import Source, books_of, source_name, with_period_ends
from bayestsm.data.table import NoTableError, Table
from bayestsm.errors import DataWarning, InputError

#: Even an empty column with such a heading is no variable.
_OF_TEXT = re.compile(r"scenario|comment|\b(name|notes?)$", re.IGNORECASE)


class _Timed(NamedTuple):
    """A table, and the date or horizon of each of its rows."""

    table: Table
    times: pd.Index


def _dates(table: Table) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(table.dates).as_unit("s")
    # Data lie in the past, and so two-digit years were put there. A scenario looks ahead.
    short = np.array([not re.search(r"\d{4}", row[table.date_column]) for row in table.body])
    too_early = short & (dates.year < datetime.date.today().year - 50)
    dates = dates.where(~too_early, dates + pd.DateOffset(years=100))
    quarterly = infer_frequency(dates.unique().sort_values()) == "quarterly"
    if quarterly and dates.is_quarter_start.all():
        dates = period_ends(dates, "quarterly")
    return dates.rename("date")


def _tables_in(sheet: Sheet, date_order: str | None) -> list[_Timed]:
    try:
        if ahead := horizon_table(sheet, date_order):
            return [_Timed(ahead[0], pd.Index(ahead[1], name="horizon"))]
        tables = find_tables(sheet, date_order, amounts=True)
    except NoTableError:
        return []
    return [_Timed(table, _dates(table)) for table in tables]


def _only_table(source: Source, date_order: str | None) -> _Timed:
    sheets = [sheet for book in books_of(with_period_ends(source)) for sheet in book]
    found = [timed for sheet in sheets for timed in _tables_in(sheet, date_order)]
    if not found:
        raise InputError(
            f"{source_name(source)} has no scenario. It needs columns of numbers beside one of "
            "times: dates, months, quarters such as 2026 Q1, horizons such as 3m, or whole "
            "numbers under the heading 'step'."
        )
    if len(found) > 1:
        raise InputError(
            f"There are {len(found)} columns of times, in "
            f"{name_some(dict.fromkeys(timed.table.name for timed in found))}. A scenario has "
            "one: save it in a file of its own."
        )
    return found[0]


def _split_columns(table: Table) -> tuple[list[int], list[list[str]]]:
    """Return the positions of the variables, and the distinct cells of each column of text."""
    variables, texts = [], []
    for j, heading in enumerate(table.headings):
        cells = [row[j].strip() for row in table.rows if not is_missing(row[j])]
        if (cells or _OF_TEXT.search(heading)) and not holds_amounts(table, j):
            texts.append(list(dict.fromkeys(cells)))
        elif heading and not counts_time(heading):
            variables.append(j)
        elif cells and not heading and not _counts_rows(table, j):
            raise InputError(f"{table.name}, column #{table.places[j]}: numbers need a heading.")
    if not variables:
        raise InputError(f"{table.name} has no column of numbers with a heading.")
    return variables, texts


def _counts_rows(table: Table, position: int) -> bool:
    """Whether a column is the row numbers that pandas and R write first."""
    return table.places[position] == 1 and all(row[position].isdigit() for row in table.rows)


def _refuse_repeats(table: Table, frame: pd.DataFrame, texts: list[list[str]]) -> None:
    """Refuse several scenarios, and rows that give one time different values."""
    if len(np.unique(table.dates)) == len(table.dates):
        return
    if names := min((cells for cells in texts if len(cells) > 1), key=len, default=None):
        raise InputError(
            f"{table.name} has several scenarios: {name_some(names, 12)}. Keep the rows of one."
        )
    clashes = (frame.groupby(table.dates).transform("nunique") > 1).any(axis=1).to_numpy()
    if clashes.any():
        same = table.dates == table.dates[clashes.argmax()]
        raise InputError(
            f"{table.name}, lines {name_some(np.array(table.lines)[same])}: one time appears more "
            "than once, with different values. Remove the rows that are wrong."
        )


def read_scenario(source: Source, *, date_order: str | None = None) -> pd.DataFrame:
    """Read the paths of a scenario's variables, such as a supervisor's stress test.

    Parameters
    ----------
    source : path or DataFrame
        A table with a column for each variable and one of times: dates, months, quarters
        ("2026 Q1"), horizons ("3m", "1y"), or whole numbers under a heading such as "step".
        Columns of text are dropped.
    date_order : "dmy", "mdy" or "ymd", optional

    Returns
    -------
    DataFrame
        The file's numbers under its headings, in their own units, with NaN where blank. Rows are
        in order of time. The index has Timestamps, with a month or a quarter on its last day; or
        horizons in days, weeks, months or years, such as "3m"; or numbers of steps.

    Raises
    ------
    InputError
        If the table is faulty, or holds several scenarios.
    """
    if date_order is not None:
        choose(date_order, DATE_ORDERS, "The date order")
    table, times = _only_table(source, date_order)
    variables, texts = _split_columns(table)
    # A DataFrame has no notes, so whatever was passed over is a warning.
    doubts = [*table.warnings, *(note for note in table.notes if note.startswith("Left out"))]
    columns = {}
    for j in variables:
        columns[table.headings[j]], coded = read_amounts(table, j)
        doubts += coded
    frame = pd.DataFrame(columns)
    _refuse_repeats(table, frame, texts)
    for message in doubts:
        warnings.warn(message, DataWarning, stacklevel=2)
    first_rows = np.unique(table.dates, return_index=True)[1]
    return frame.groupby(table.dates).first().set_axis(times[first_rows])
