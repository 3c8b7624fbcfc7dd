"""Survey forecasts, and the dates of a panel on which they became known."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.quotes import CONVERTIBLE
from bayestsm.data.spelling import find_maturity
from bayestsm.errors import InputError

COLUMNS = ("date", "question", "series", "start", "end", "value", "quote")
DATE_COLUMNS = ("date", "start", "end")

#: The series that a model of real yields describes too.
INFLATION = "inflation"

#: Horizons are rounded to half months, so that a question keeps its loadings between surveys.
_STEPS_A_YEAR = 24

#: A forecast with more than this share of its span behind it is partly a record of the past.
_MOST_ELAPSED = 0.1

_DAY = pd.Timedelta(1, "D")
_YEAR = 365.25 * _DAY


def maturity_of(series: str) -> float | None:
    """Return the maturity in years of a series such as "3m". "CPI 10y" is no yield."""
    return find_maturity(series) if re.fullmatch(r"[\d.]+[- ]?[a-zA-Z]+", series) else None


def _has_begun(table: pd.DataFrame, dates: Any) -> pd.Series:
    """Mark the forecasts whose span is over on their entry of ``dates``, or well under way."""
    elapsed = (dates - table["start"]) / (table["end"] + _DAY - table["start"])
    return (elapsed > _MOST_ELAPSED) | (table["end"] <= dates)


class Horizon(NamedTuple):
    """A question about the average rate from ``start`` to ``end`` years ahead."""

    question: str
    start: float
    end: float


class Placed(NamedTuple):
    """Forecasts on the dates of a panel.

    Attributes
    ----------
    horizons : what each column of ``values`` is
    values : (dates, columns), in decimals; NaN where there is no forecast
    rows : the forecasts that were placed, each with its ``row`` and ``column`` in ``values``
    overtaken : those whose span had begun by the date on which they would have entered
    """

    horizons: tuple[Horizon, ...]
    values: np.ndarray
    rows: pd.DataFrame
    overtaken: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Surveys:
    """What `bayestsm.read_surveys` returns.

    Attributes
    ----------
    source : str
    notes : tuple of str
        How the source was read.
    """

    _table: pd.DataFrame
    source: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        types = dict.fromkeys(COLUMNS, "object") | dict.fromkeys(DATE_COLUMNS, "datetime64[s]")
        table = self._table[list(COLUMNS)].astype(types | {"value": float})
        table = table.sort_values(["date", "end", "question"], ignore_index=True)
        kinds = table.groupby("question")["series"].nunique()
        if len(mixed := kinds.index[kinds > 1]):
            raise InputError(f"The question {mixed[0]} is about several series. Give each its own.")
        object.__setattr__(self, "_table", table)
        object.__setattr__(self, "notes", tuple(self.notes))

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"<Surveys: {self.description}>"

    @property
    def description(self) -> str:
        """The source, the dates and the questions, on one line."""
        if not len(self):
            return "no forecast"
        first, last = self._table["date"].iloc[[0, -1]]
        return (
            f"{self.source}, {len(self):,} forecasts from {first:%Y-%m-%d} to {last:%Y-%m-%d}, of "
            f"{name_some(self.questions, 12)}"
        ).lstrip(", ")

    def to_frame(self) -> pd.DataFrame:
        """Return a copy, with a row for each forecast.

        Returns
        -------
        DataFrame
            The ``date`` of publication; the ``question``; the ``series`` that it is about, such as
            "3m" or "inflation"; the first and last days, ``start`` and ``end``, that it averages
            over; the ``value`` in decimals; and its ``quote`` type, which is "zero" for all that
            could be converted to continuous compounding.
        """
        return self._table.copy()

    @property
    def questions(self) -> tuple[str, ...]:
        """The questions, from the shortest horizon to the longest."""
        table = self._table
        reach = (table["end"] - table["date"]).groupby(table["question"]).median()
        return tuple(reach.sort_values(kind="stable").index)

    def with_table(self, table: pd.DataFrame) -> "Surveys":
        """Return surveys of the same source with other rows, laid out as in `to_frame`.

        Parameters
        ----------
        table : DataFrame
            A row for each forecast, with values in decimals.

        Returns
        -------
        Surveys
            With those rows alone.
        """
        return Surveys(table, self.source, self.notes)

    def digest(self, dates: pd.DatetimeIndex, dt: float) -> bytes:
        """Return a hash of the forecasts that `place` puts on these dates; empty for none.

        Parameters
        ----------
        dates : DatetimeIndex
            The panel's dates.
        dt : float
            The panel's time step, in years.

        Returns
        -------
        bytes
            Their SHA-256 hash.
        """
        rows = self.place(dates, dt, inflation=True).rows
        return hashlib.sha256(rows.to_csv(index=False).encode()).digest() if len(rows) else b""

    def obstacles(self, inflation: bool = False) -> pd.Series:
        """Say why a model cannot use each forecast.

        Parameters
        ----------
        inflation : bool
            Whether the model describes inflation as well as yields.

        Returns
        -------
        Series
            The reason for each row of `to_frame`, or "" if it can be used.
        """
        table = self._table
        no_yield = table["series"].map(maturity_of).isna()
        if inflation:
            no_yield &= table["series"] != INFLATION
        reasons = pd.Series("", table.index)
        reasons[_has_begun(table, table["date"])] = "their span had begun when they were published"
        reasons[~table["quote"].isin(CONVERTIBLE)] = "a par yield is not linear in the factors"
        reasons[no_yield] = "the model does not describe " + table["series"][no_yield].astype(str)
        return reasons

    def place(
        self,
        dates: pd.DatetimeIndex,
        dt: float,
        questions: Sequence[str] | None = None,
        inflation: bool = False,
    ) -> Placed:
        """Put each usable forecast on the first of the ``dates`` on which it was known.

        Those from after the last date, or from over a time step before the first, are left out. Of
        several that fall on one date, a question keeps the latest.

        Parameters
        ----------
        dates : DatetimeIndex
            The panel's dates.
        dt : float
            The panel's time step, in years.
        questions : sequence of str, optional
            Place only these.
        inflation : bool
            Whether forecasts of inflation are usable.

        Returns
        -------
        Placed
            Its ``values`` are (dates, horizons), in decimals, and NaN where there is no forecast.
        """
        table = self._table[self.obstacles(inflation) == ""]
        if questions is not None:
            table = table[table["question"].isin(questions)]
        # Nine tenths of a step, since months differ in length.
        fresh = table["date"] > dates[0] - 0.9 * dt * _YEAR
        table = table[fresh & (table["date"] <= dates[-1])]
        table = table.assign(row=dates.searchsorted(table["date"]))
        is_late = _has_begun(table, dates[table["row"]].to_numpy())
        overtaken = table[is_late]
        table = table[~is_late].drop_duplicates(["row", "question"], keep="last")

        known = dates[table["row"]].to_numpy()
        first = np.round(_STEPS_A_YEAR * ((table["start"] - known) / _YEAR)).clip(lower=0)
        last = np.round(_STEPS_A_YEAR * ((table["end"] + _DAY - known) / _YEAR))
        # A forecast for one day stands for the half month that follows.
        last = np.maximum(last, first + 1)
        spans = zip(table["question"], first / _STEPS_A_YEAR, last / _STEPS_A_YEAR, strict=True)
        each = [Horizon(*span) for span in spans]
        horizons = tuple(sorted(set(each)))

        table = table.assign(column=np.array([horizons.index(one) for one in each], int))
        values = np.full((len(dates), len(horizons)), np.nan, order="F")
        values[table["row"], table["column"]] = table["value"]
        return Placed(horizons, values, table, overtaken)


def no_surveys() -> Surveys:
    """Return surveys without any forecast."""
    return Surveys(pd.DataFrame(columns=list(COLUMNS)))
