"""A plain table of survey forecasts, one to a row."""

import re

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data.dates import parse_dates
from bayestsm.data.maturities import maturity_label
from bayestsm.data.numbers import looks_like_number
from bayestsm.data.quotes import QUOTES
from bayestsm.data.records import Records
from bayestsm.data.surveys import maturity_of
from bayestsm.errors import InputError

#: A column -> its other spellings.
HEADINGS = {
    "date": ("published",),
    "series": (),
    "start": ("from",),
    "end": ("to",),
    "value": ("forecast",),
    "value_percent": ("forecast_percent",),
    "value_decimal": ("forecast_decimal",),
    "quote": ("quote_type",),
    "question": (),
}
REQUIRED = ("date", "series", "start", "end")

#: Each question has parameters of its own, so many would each rest on a few forecasts.
_MOST_UNNAMED = 12

_LEAD = re.compile(r"0|(\d{1,3}(?:\.\d+)?) ?([my])")
#: A day in any order, with a month's name, as eight digits, or as a spreadsheet's serial number.
_DAY = re.compile(r"\d\D+\d+\D+\d|\d\W*[a-z]{3}\D*\d|^(\d{8}|\d{5})$")
#: A period's spelling -> its frequency.
_PERIODS = {r"[12]\d{3}": "Y", r"[12]\d{3}[- ]?q[1-4]": "Q", r"[12]\d{3}-(0[1-9]|1[0-2])": "M"}


def _span_ends(
    records: Records, column: str, dates: pd.DatetimeIndex, order: str | None
) -> pd.DatetimeIndex:
    """Return the first day of each ``start``, or the last of each ``end``."""
    cells, is_end = records.text(column), column == "end"
    found: dict[int, pd.Timestamp] = {}
    for i, cell in enumerate(map(str.lower, cells)):
        frequency = next((f for form, f in _PERIODS.items() if re.fullmatch(form, cell)), None)
        if lead := _LEAD.fullmatch(cell):
            months = float(lead[1] or 0) * (12 if lead[2] == "y" else 1)
            found[i] = dates[i] + pd.DateOffset(months=int(months), days=round(30 * (months % 1)))
        elif frequency:
            period = pd.Period(re.sub(r"[- ]q", "q", cell).upper(), frequency)
            found[i] = period.end_time.normalize() if is_end else period.start_time
        elif not _DAY.search(cell):
            raise InputError(
                f"{records.where(i)}: the {column} {cell!r} is no day, period or horizon. Write "
                "2026-04-01, 2026-04, 2026Q2, 2026, or a time ahead such as 6m or 10y."
            )
    if days := [i for i in range(len(cells)) if i not in found]:
        # With the dates of publication, which may settle the order of day and month.
        written, rows = [cells[i] for i in days] + records.text("date"), [*days, *range(len(cells))]
        parsed, _ = parse_dates(written, order, lambda k: records.where(rows[k]))
        found |= dict(zip(days, pd.DatetimeIndex(parsed), strict=False))
    return pd.DatetimeIndex([found[i] for i in range(len(cells))])


def _values(records: Records) -> np.ndarray:
    """Return the forecasts in decimals."""
    given = [name for name in HEADINGS if name.startswith("value") and name in records.columns]
    if len(given) != 1:
        raise InputError(f"{records.name} needs one column value_percent or value_decimal.")
    (column,) = given
    values = records.numbers(column)
    bare = np.array(["%" not in cell for cell in records.text(column)]) & ~np.isnan(values)
    if column == "value" and bare.any() and not (np.abs(values[bare]) > 1).mean() > 0.25:
        raise InputError(
            f"In {records.name}, values such as {values[bare][0]:g} could be in per cent or "
            "decimals. Call the column value_percent or value_decimal."
        )
    return values if column == "value_decimal" else np.where(bare, values / 100, values)


def _series(records: Records, i: int, cell: str) -> str:
    """Spell a maturity as a panel does, and keep any other name."""
    if not cell or looks_like_number(cell):
        raise InputError(
            f"{records.where(i)}: the series {cell!r} must be the rate's maturity, such as 3m."
        )
    years = maturity_of(cell)
    return maturity_label(years) if years else cell.lower()


def _default_questions(name: str, table: pd.DataFrame) -> pd.Series:
    """Name each row by its series, and by the months ahead in which its span starts and ends."""
    month = {c: 12 * table[c].dt.year + table[c].dt.month for c in ("date", "start", "end")}
    first, last = ((month[c] - month["date"]).astype(str) for c in ("start", "end"))
    questions = table["series"] + " in months " + first + "-" + last
    if questions.nunique() > _MOST_UNNAMED:
        raise InputError(
            f"{name} has {questions.nunique()} combinations of series and horizon. Add a column "
            "question, with one name for the forecasts that share an error, such as 'next year'."
        )
    return questions


def read_table(records: Records, date_order: str | None) -> tuple[pd.DataFrame, list[str]]:
    """Return the forecasts, as quoted but in decimals, and notes."""
    days, notes = parse_dates(records.text("date"), date_order, records.where)
    dates = pd.DatetimeIndex(days)
    if dates.nunique() > 1 and (dates.day == 1).all():
        # Spreadsheets write a month so, and its survey was hardly out on its first day.
        dates += pd.offsets.MonthEnd()
        notes.append("Every date is the first of a month, so each was moved to its month's end.")
    table = pd.DataFrame(
        {
            "date": dates,
            "series": [_series(records, i, x) for i, x in enumerate(records.text("series"))],
            "start": _span_ends(records, "start", dates, date_order),
            "end": _span_ends(records, "end", dates, date_order),
            "value": _values(records),
            "quote": [cell.lower() for cell in records.text("quote", "zero")],
            "place": [records.where(i) for i in range(len(dates))],
        }
    )
    for row in table.itertuples():
        choose(row.quote, QUOTES, f"{row.place}: the quote type")
        if row.end < row.start:
            raise InputError(
                f"{row.place}: the span ends on {row.end:%Y-%m-%d}, before its start on "
                f"{row.start:%Y-%m-%d}. If day and month are swapped, use {option('date_order')}."
            )
    table["question"] = records.text("question")
    if (unnamed := table["question"] == "").any():
        table.loc[unnamed, "question"] = _default_questions(records.name, table[unnamed])
    if "" in records.text("quote"):
        notes.append("Forecasts with no quote type were taken as continuously compounded.")
    if records.unknown:
        notes.append(f"The columns {name_some(records.unknown)} were not used.")
    if blank := int(table["value"].isna().sum()):
        notes.append(f"Left out {blank:,} rows with no value.")
    return table.dropna(subset="value"), [f"{records.name}: {note}" for note in notes]
