"""Survey forecasts from files: the SPF's workbooks, or a plain table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some
from bayestsm.data import spf, survey_table
from bayestsm.data.dates import DATE_ORDERS
from bayestsm.data.quotes import CONVERTIBLE, to_zero
from bayestsm.data.records import records_in
from bayestsm.data.sources import Source, books_of, source_name
from bayestsm.data.surveys import Surveys, maturity_of
from bayestsm.errors import InputError

#: In decimals. A larger forecast is a slip of the units, or a code for a missing value.
_HIGHEST, _LOWEST = 1.0, -0.2


def _read_all(source: Source, date_order: str | None) -> tuple[pd.DataFrame, list[str]]:
    """Return every forecast, with whether it is read by ``default``, and notes."""
    tables, notes, others = [], [], []
    for book in books_of(source):
        headed = [(sheet, at) for sheet in book if (at := spf.heading_row(sheet)) is not None]
        for sheet, at in headed:
            table, unknown = spf.read_sheet(sheet, at)
            others += unknown
            if len(table):
                tables.append(table.assign(default=table["question"].isin(spf.USUAL_QUESTIONS)))
                notes.append("SPF surveys are dated the last weekday of their middle month.")
        if not headed:
            records = records_in(book, survey_table.HEADINGS, survey_table.REQUIRED)
            table, own_notes = survey_table.read_table(records, date_order)
            tables.append(table.assign(default=True))
            notes += own_notes
    about_others = f"{name_some(others)} are about neither interest rates nor CPI inflation."
    if not sum(map(len, tables)):
        raise InputError(f"{source_name(source)} has no forecast. {about_others * bool(others)}")
    if others:
        notes.append(f"Left out: {about_others}")
    return pd.concat(tables, ignore_index=True), list(dict.fromkeys(notes))


def _chosen(
    table: pd.DataFrame, questions: str | Iterable[str] | None
) -> tuple[pd.DataFrame, list[str]]:
    """Keep the questions that were asked for, or the usual ones, and name the rest in a note."""
    present = list(dict.fromkeys(table["question"]))
    how = "--survey-questions (questions= in Python)"
    if questions is None:
        wanted = list(table["question"][table["default"]])
    else:
        is_list = isinstance(questions, Iterable) and not isinstance(questions, str)
        listed = questions if is_list else str(questions).split(",")
        wanted = [str(name).strip() for name in listed]
    if not wanted:
        raise InputError(f"Choose among the questions {name_some(present, 20)} with {how}.")
    for name in dict.fromkeys(wanted):
        choose(name, present, "A question")
    rest = [name for name in present if name not in wanted]
    notes = [f"Left out the questions {name_some(rest, 20)}. Choose others with {how}."]
    return table[table["question"].isin(wanted)], notes if rest else []


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    """Refuse values that are no rates, and two answers to a question. Drop mere repeats."""
    if len(wild := table[~table["value"].between(_LOWEST, _HIGHEST, inclusive="neither")]):
        row = wild.iloc[0]
        raise InputError(
            f"{row['place']}: {row['question']} is {100 * row['value']:,.4g}%. Check its units, "
            "or leave the cell empty."
        )
    table = table.drop_duplicates([name for name in table if name != "place"])
    twice = table[table.duplicated(["date", "question"], keep=False)]
    if len(twice := twice.sort_values(["date", "question"], kind="stable")):
        first, second = twice.iloc[0], twice.iloc[1]
        raise InputError(
            f"{first['question']} has two forecasts on {first['date']:%Y-%m-%d}: at "
            f"{first['place']} and at {second['place']}. Keep one, such as the mean or the median, "
            "or give them different questions."
        )
    return table


def _continuously_compounded(table: pd.DataFrame) -> pd.Series:
    values = table["value"].copy()
    for (series, quote), group in table.groupby(["series", "quote"]):
        if quote in CONVERTIBLE:
            quoted = group[["value"]].to_numpy()
            values[group.index] = to_zero(quoted, [maturity_of(str(series)) or 1.0], quote)[:, 0]
    if len(lost := table[np.isnan(values)]):
        row = lost.iloc[0]
        raise InputError(f"{row['place']}: no price fits this as a {row['quote']} rate.")
    return values


def read_surveys(
    source: Source,
    *,
    questions: str | Iterable[str] | None = None,
    date_order: str | None = None,
) -> Surveys:
    """Read survey forecasts of interest rates and inflation.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        Workbooks of the Survey of Professional Forecasters (SPF), a folder of them, or a plain
        table with the columns ``date``, ``series``, ``start``, ``end`` and ``value_percent`` or
        ``value_decimal``, and optionally ``quote`` and ``question``.
    questions : str or sequence, optional
        Such as "TBILL6,BILL10". By default all of a plain table's, and the SPF's at two quarters,
        four quarters and ten years.
    date_order : "dmy", "mdy" or "ymd", optional
        Of a plain table's dates, if they leave that open.

    Returns
    -------
    Surveys
        For the argument ``surveys`` of `fit` and `backtest`. Rates are in decimals, continuously
        compounded.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayestsm as bt
    >>> table = pd.DataFrame({
    ...     "date": ["1989-06-12", "1989-12-11"], "series": "3m", "start": "5y", "end": "10y",
    ...     "value_percent": [6.4, 6.5], "quote": "zero", "question": "long run",
    ... })
    >>> surveys = bt.read_surveys(table)
    >>> surveys.questions, surveys.to_frame()["value"].round(4).tolist()
    (('long run',), [0.064, 0.065])
    """
    if date_order is not None:
        choose(date_order, DATE_ORDERS, "The date order")
    table, notes = _read_all(source, date_order)
    table, left_out = _chosen(table, questions)
    table = _checked(table)
    quotes = table["quote"].mask(table["quote"].isin(CONVERTIBLE), "zero")
    table = table.assign(value=_continuously_compounded(table), quote=quotes)
    return Surveys(table, source_name(source), (*notes, *left_out))
