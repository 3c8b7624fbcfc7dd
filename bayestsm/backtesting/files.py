"""A user's own forecasts, from a file."""

import numpy as np
import pandas as pd

from bayestsm.backtesting.result import Backtest
from bayestsm.checks import choose, name_some, option
from bayestsm.data.dates import DATE_ORDERS, parse_dates
from bayestsm.data.records import Records, RecordSource, read_records
from bayestsm.errors import InputError
from bayestsm.forecasting.risk import SIGNS, check_level

_COLUMNS = {
    "change": ("changes", "return", "returns", "pnl", "p_l", "profit"),
    "var": ("value_at_risk",),
    "es": ("expected_shortfall", "cvar"),
    "pit": (),
    "date": (),
    "series": (),
    "level": (),
    "tail": (),
    "tested": (),
}


def _dates(records: Records, order: str | None) -> np.ndarray:
    if order is not None:
        choose(order, DATE_ORDERS, "The date order")
    if "date" not in records.columns:
        return np.arange(1, len(records.lines) + 1)
    return parse_dates(records.text("date"), order, records.where)[0]


def _tested(records: Records) -> list[bool]:
    marks = [text.lower() for text in records.text("tested")]
    for mark in dict.fromkeys(marks):
        choose(mark, ("true", "false"), "The column tested")
    return [mark == "true" for mark in marks]


def read_forecasts(
    source: RecordSource,
    *,
    level: float | None = None,
    tail: str | None = None,
    date_order: str | None = None,
) -> Backtest:
    """Read your own forecasts, from a text file, a workbook or a DataFrame, and backtest them.

    Parameters
    ----------
    source : path or DataFrame
        The columns are ``change`` (or ``return`` or ``pnl``) and ``var``, and optionally ``es``,
        ``pit``, ``date``, ``series``, ``level`` and ``tail``. They mean what they do in
        `backtest_series`. A study whose outcomes overlap also writes ``tested``, which is false in
        the rows that the tests leave out.
    level : float, optional
        The probability of the tail, 0.01 for 99% VaR, if there is no such column.
    tail : {"lower", "upper"}, optional
        Whether a fall or a rise is the loss, if there is no such column. By default a fall.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates leave it open.

    Returns
    -------
    Backtest
        In the source's units. `Backtest.table` has the tests.
    """
    records = read_records(source, _COLUMNS, ("change", "var"))
    for name, value in ("level", level), ("tail", tail):
        if value is not None and name in records.columns:
            raise InputError(f"{records.name} has a column {name}, so drop {option(name)}.")
    if level is None and "level" not in records.columns:
        raise InputError(
            f"{records.name} does not give the VaR's level. Add {option('level', '0.01')}."
        )
    numeric = [name for name in ("change", "var", "es", "pit") if name in records.columns]
    columns: dict[str, object] = {
        "date": _dates(records, date_order),
        "series": records.text("series", "series"),
        "tail": [text.lower() for text in records.text("tail", tail or "lower")],
        "level": records.numbers("level") if level is None else check_level(level),
    }
    frame = pd.DataFrame(columns | {name: records.numbers(name) for name in numeric})
    if "tested" in records.columns:
        frame["tested"] = _tested(records)
    for given in frame["tail"].unique():
        choose(given, SIGNS, "The tail")
    for given in frame["level"].unique().tolist():
        check_level(given)
    if len(again := np.flatnonzero(frame.duplicated(["date", "series", "tail", "level"]))):
        raise InputError(f"{records.where(again[0])}: this date has a forecast already.")
    facts = {"Forecasts": records.name}
    facts |= {"Columns not used": name_some(records.unknown, 12)} if records.unknown else {}
    result = Backtest(frame.sort_values("date", kind="stable", ignore_index=True), facts=facts)
    if not result.results:
        raise InputError(f"No row of {records.name} has both a change and a var.")
    return result
