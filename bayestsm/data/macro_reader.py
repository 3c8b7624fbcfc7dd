"""Macro series from files: FRED-MD, FRED-QD, FRED's downloads, or any table with dates."""

import warnings

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.amounts import read_amounts
from bayestsm.data.calendar import FREQUENCIES, infer_frequency
from bayestsm.data.columns import Column, tables_of
from bayestsm.data.gathering import one_row_a_date
from bayestsm.data.macro import Macro, MacroSeries, period_ends
from bayestsm.data.macro_choice import (
    Choice,
    LagChoice,
    SeriesChoice,
    choose_series,
    publication_lags,
)
from bayestsm.data.macro_transforms import transformed
from bayestsm.data.sources import Source, read_tables, source_name, with_period_ends
from bayestsm.errors import DataWarning, InputError

#: With this many steps of one month, a series is monthly even if most of its steps are longer.
_MONTHLY_STEPS = 6

_UNITS = (
    "Values keep their source's units, except that yoy is in per cent, logarithms are natural, "
    "and logdiff, logdiff2 and growthdiff are fractions per period."
)


def _observations(column: Column) -> pd.Series:
    """Return a column's numbers by ascending date, without the missing ones."""
    values, notes = read_amounts(column.table, column.position)
    column.table.warnings.extend(notes)
    return one_row_a_date(column.table, values)[0].dropna().sort_index()


def _frequency(dates: pd.DatetimeIndex, what: str) -> str:
    if len(dates) < 2:
        raise InputError(f"{what} has {'one value only' if len(dates) else 'no values'}.")
    frequency = infer_frequency(dates)
    # Some series, such as consumer sentiment, were quarterly for long before they became monthly.
    month_steps = np.diff(dates.to_period("M").asi8)
    if month_steps.min() == 1 and (month_steps == 1).sum() >= _MONTHLY_STEPS:
        return "monthly"
    if frequency is None:
        raise InputError(
            f"{what} has no frequency among {', '.join(FREQUENCIES)}: its values are dated "
            f"{name_some(dates.date, 4)}."
        )
    return frequency


def _by_period(values: pd.Series, frequency: str, what: str) -> pd.Series:
    """Date each value by the last day of its period."""
    ends = period_ends(pd.DatetimeIndex(values.index), frequency)
    periods = values.groupby(ends)
    clashes = periods.nunique() > 1
    if clashes.any():
        dates = values.index[ends == clashes.idxmax()]
        raise InputError(
            f"{what} is {frequency}, but has different values in one period: on "
            f"{name_some(dates.date)}. Remove those that are wrong."
        )
    return periods.first()


def _series(choice: Choice, lag: int) -> MacroSeries:
    column = choice.offer.column
    what = f"{choice.offer.names[0]} in {column.table.name}"
    values = _observations(column)
    frequency = _frequency(pd.DatetimeIndex(values.index), what)
    values = _by_period(values, frequency, what)
    values = transformed(values, choice.transform, frequency, what)
    return MacroSeries(choice.name, values, frequency, choice.transform, lag)


def read_macro(
    source: Source,
    series: SeriesChoice = None,
    *,
    publication_lag: LagChoice = 0,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Macro:
    """Read macro series, each at its own frequency and in its own units.

    Parameters
    ----------
    source : path, DataFrame, Series, or a list of them
        FRED-MD, FRED-QD, a download from FRED, or any table with dates. Or a folder of those.
    series : str, sequence or mapping, optional
        Such as "INDPRO:yoy,UNRATE" or ``{"INDPRO": "yoy", "UNRATE": None}``, in the order of the
        Cholesky shocks. By default every column, if there are at most 12. A transform is "level",
        "diff", "diff2", "log", "logdiff", "logdiff2" or "growthdiff", which are FRED-MD's codes 1
        to 7, or "yoy". Without one, a series gets the file's code, or else "level".
    publication_lag : int, str or mapping
        The months from the end of a period until its value is known: one number for every series,
        or like "GDP=3,CPI=1", which leaves the others at 0.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates leave it open.
    sheet : str, optional
        A worksheet's name, or part of it.

    Returns
    -------
    Macro
        In the source's units, except that "yoy" is in per cent and other growth rates are
        fractions per period. Monthly, quarterly and annual values are dated by the last day of
        their period.

    Raises
    ------
    InputError
        If the source is faulty, or a series is absent, or is empty or constant once transformed.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayestsm as bt
    >>> dates = pd.date_range("2020-01-01", periods=4, freq="MS")
    >>> table = pd.DataFrame({"UNRATE": [4.0, 4.5, 5.5, 5.0]}, dates)
    >>> bt.read_macro(table, "UNRATE:diff").to_frame()["UNRATE"].tolist()
    [0.5, 1.0, -0.5]
    """
    items = with_period_ends(source)
    name = source_name(items)
    tables = read_tables(items, sheet, date_order, amounts=True)
    choices, left_out = choose_series(tables, series, name)
    lags = publication_lags(publication_lag, choices)
    found = tuple(map(_series, choices, lags))
    used = tables_of(choice.offer.column for choice in choices)
    doubts = list(dict.fromkeys(message for table in used for message in table.warnings))
    for message in doubts:
        warnings.warn(message, DataWarning, stacklevel=2)
    transforms = "; ".join(f"{c.name} {c.transform}, {c.origin}" for c in choices)
    reading = dict.fromkeys(note for table in used for note in table.notes)
    return Macro(found, name, (f"Transforms: {transforms}.", _UNITS, *reading, *left_out, *doubts))
