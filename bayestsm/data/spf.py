"""The workbooks of the Philadelphia Fed's Survey of Professional Forecasters (SPF)."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.data.numbers import parse_numbers
from bayestsm.data.sheets import Sheet
from bayestsm.data.surveys import COLUMNS, Surveys
from bayestsm.errors import InputError

#: Two and four quarters ahead, and ten years. Neighbouring horizons have nearly the same error, so
#: all of them together would count one opinion several times.
USUAL_QUESTIONS = ("TBILL4", "TBILL6", "BILL10", "CPI4", "CPI6", "CPI10")

#: A variable -> the series that it forecasts, and its quote type.
_VARIABLES = {
    "TBILL": ("3m", "discount"),
    "BILL": ("3m", "discount"),
    "TBOND": ("10y", "par"),
    "BOND": ("10y", "par"),
    "CPI": ("inflation", "annual"),
}
_HEADING = re.compile(
    r"(?P<variable>TBILL|TBOND|CPI)(?:(?P<quarter>[1-6])|(?P<year>[A-D]))"
    r"|(?P<lasting>BILL|BOND|CPI)(?P<years>10|5YR)"
)

#: The surveys that came out after their quarter's middle month, by the publisher's list of
#: release dates.
_LATE = {
    "1990Q2": "1990-08-31",
    "1993Q1": "1993-03-01",
    "1993Q2": "1993-06-01",
    "1996Q1": "1996-03-11",
    "2019Q1": "2019-03-22",
    "2026Q1": "2026-03-06",
}

_HEADING_ROWS = 30


class Question(NamedTuple):
    """A column's series and quote type, and survey quarter -> the first and last it covers."""

    series: str
    quote: str
    span: Callable[[pd.Period], tuple[pd.Period, pd.Period]]


def question_of(heading: str) -> Question | None:
    """Interpret a heading; None if it is about neither interest rates nor CPI inflation."""
    if not (match := _HEADING.fullmatch(heading)):
        return None

    def span(survey: pd.Period) -> tuple[pd.Period, pd.Period]:
        if match["quarter"]:
            # Column 2 is the survey's own quarter.
            quarter = survey + (int(match["quarter"]) - 2)
            return quarter, quarter
        first = pd.Period(year=survey.year, quarter=1, freq="Q")
        if match["year"]:
            first += 4 * "ABCD".index(match["year"])
            return first, first + 3
        return first, first + (4 * int(match["years"].removesuffix("YR")) - 1)

    return Question(*_VARIABLES[match["variable"] or match["lasting"]], span)


@cache
def release_date(survey: pd.Period) -> pd.Timestamp:
    """Return a day by which a quarter's survey was out: its middle month's last weekday."""
    if late := _LATE.get(str(survey)):
        return pd.Timestamp(late)
    return pd.offsets.BMonthEnd().rollforward(survey.start_time + pd.DateOffset(months=1))


def _forecast(survey: pd.Period, name: str, question: Question, value: float) -> dict[str, Any]:
    first, last = question.span(survey)
    return {
        "date": release_date(survey),
        "question": name,
        "series": question.series,
        "start": first.start_time,
        "end": last.end_time.normalize(),
        "value": value,
        "quote": question.quote,
    }


def blank_surveys(dates: pd.DatetimeIndex, inflation: bool = False) -> Surveys:
    """Return the usual questions on the bill rate and on any ``inflation``, for a simulation."""
    forecasts = [
        _forecast(survey, name, question._replace(quote="zero"), 0.0)
        for survey in pd.period_range(dates[0], dates[-1], freq="Q")
        for name in USUAL_QUESTIONS
        if (question := question_of(name)) and (inflation or question.series == "3m")
        if name != "BILL10" or survey.quarter == 1
    ]
    return Surveys(pd.DataFrame(forecasts, columns=list(COLUMNS)), "simulated")


def heading_row(sheet: Sheet) -> int | None:
    """Return where a sheet has the SPF's headings, if it does."""
    for i, row in enumerate(sheet.rows[:_HEADING_ROWS]):
        if {"YEAR", "QUARTER"} <= {cell.strip().upper() for cell in row}:
            return i
    return None


def read_sheet(sheet: Sheet, at: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the forecasts, as quoted but in decimals, and the headings of other variables.

    ``at`` is the row of headings.
    """
    headings = [cell.strip().upper() for cell in sheet.rows[at]]
    if "ID" in headings:
        raise InputError(
            f"{sheet.name} has individual forecasters' responses. Use the SPF's file of means or "
            "medians, such as mean_tbill_level.xlsx."
        )
    if twice := [h for h in headings if h and headings.count(h) > 1]:
        raise InputError(f"{sheet.name} has two columns called {twice[0]}. Keep one.")
    known = {h: question for h in headings if (question := question_of(h))}
    others = [h for h in headings if h and h not in (*known, "YEAR", "QUARTER")]
    if not known:
        return pd.DataFrame(), others

    rows = {i: list(row) for i, row in enumerate(sheet.rows[at + 1 :], at + 2)}
    rows = {line: row for line, row in rows.items() if any(cell.strip() for cell in row)}
    if not rows:
        raise InputError(f"{sheet.name} has headings but no rows.")
    lines, names = list(rows), ["YEAR", "QUARTER", *known]
    for line, row in rows.items():
        if len(row) < len(headings) or any(row[len(headings) :]):
            raise InputError(
                f"{sheet.name}, line {line}: there are {len(row)} cells, but {len(headings)} "
                "columns."
            )
    numbers, _ = parse_numbers(
        list(rows.values()),
        [headings.index(name) for name in names],
        lambda i, j: f"{sheet.name}, line {lines[i]}, column {names[j]}",
    )
    forecasts = []
    for line, (year, quarter, *values) in zip(lines, numbers, strict=True):
        if not (year in range(1900, 2200) and quarter in (1, 2, 3, 4)):
            raise InputError(f"{sheet.name}, line {line}: YEAR and QUARTER name no quarter.")
        survey = pd.Period(year=int(year), quarter=int(quarter), freq="Q")
        # The survey of 1990Q2 was taken in hindsight, and came out with the next.
        if release_date(survey) > survey.end_time:
            continue
        for (name, question), value in zip(known.items(), values, strict=True):
            if np.isnan(value):
                continue
            forecast = _forecast(survey, name, question, value / 100)
            forecasts.append(forecast | {"place": f"{sheet.name}, line {line}"})
    return pd.DataFrame(forecasts), others
