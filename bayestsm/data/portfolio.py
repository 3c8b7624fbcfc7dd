"""A portfolio of bonds and swaps, and its file."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import choose, name_some
from bayestsm.data.maturities import parse_maturity
from bayestsm.data.numbers import looks_like_number
from bayestsm.data.records import Records, RecordSource, read_records
from bayestsm.errors import DataWarning, InputError

_COLUMNS = {
    "type": ("kind", "instrument"),
    "maturity": ("tenor",),
    "notional": ("amount", "face", "nominal"),
    "rate": ("coupon", "fixed_rate"),
    "rate_percent": ("coupon_percent", "fixed_rate_percent"),
    "rate_decimal": ("coupon_decimal", "fixed_rate_decimal"),
    "frequency": ("payments",),
    "name": ("id", "label"),
}


@dataclass(frozen=True)
class Instrument:
    """A bond, or a swap that is a "payer" or "receiver" of the fixed rate.

    ``maturity`` is in years, ``rate`` in decimals (None for par), ``frequency`` in payments a year.
    """

    type: str
    maturity: float
    notional: float
    rate: float | None
    frequency: int


@dataclass(frozen=True)
class Portfolio:
    """What `read_portfolio` returns."""

    instruments: tuple[Instrument, ...]


def _rates(records: Records) -> np.ndarray:
    given = [name for name in ("rate", "rate_percent", "rate_decimal") if name in records.columns]
    if len(given) > 1:
        raise InputError(f"{records.name} has {' and '.join(given)}. Keep one.")
    column = given[0] if given else "rate"
    rates, bare = records.numbers(column), ["%" not in cell for cell in records.text(column)]
    if column == "rate" and (open_ := np.flatnonzero(bare & (np.abs(rates) > 0))).size:
        raise InputError(
            f"{records.where(open_[0])}: the rate {rates[open_[0]]:g} could be in per cent or a "
            "decimal. Add % signs, or call the column rate_percent or rate_decimal."
        )
    return rates / np.where(bare, 100.0 if column == "rate_percent" else 1.0, 1.0)


def _instrument(kind: str, maturity: str, notional: float, rate: float, count: float) -> Instrument:
    choose(kind := kind.lower(), ("bond", "payer", "receiver"), "the type")
    choose(count := 2 if np.isnan(count) else count, (1, 2, 4, 12), "the payments a year")
    if looks_like_number(maturity):
        raise InputError(f"the maturity {maturity} needs a unit, as in 5y or 18m.")
    if np.isnan(notional):
        raise InputError("the notional is missing.")
    if kind == "bond" and np.isnan(rate):
        raise InputError("a bond needs a rate; 0 if it has no coupon.")
    if abs(rate) >= 1:
        raise InputError(f"the rate is {rate:.0%}. Check its units.")
    fixed = None if np.isnan(rate) else float(rate)
    return Instrument(kind, parse_maturity(maturity), float(notional), fixed, int(count))


def _check_notionals(records: Records) -> None:
    """Refuse a notional like 100.000, unless another such as 1.000.000 shows what the mark is."""
    cells = records.text("notional")
    if any(re.search(r"[.,]\d{3}[.,]\d", cell) for cell in cells):
        return
    for i, cell in enumerate(cells):
        if re.fullmatch(r"[^\d$£¥]*\d+[.,]\d{3}\D*", cell):
            raise InputError(
                f"{records.where(i)}: in the notional {cell}, the mark could separate thousands "
                "or decimals. Write it without."
            )


def read_portfolio(source: RecordSource) -> Portfolio:
    """Read bonds and swaps from a text file, a workbook or a DataFrame, one to a row.

    Parameters
    ----------
    source : path or DataFrame
        The columns are ``type`` (bond, or payer or receiver of a swap's fixed rate), ``maturity``
        (as in "5y"), ``notional`` (negative if short), ``rate_percent`` or ``rate_decimal`` (empty
        for a swap at par), and optionally ``frequency`` (payments a year, by default 2).

    Returns
    -------
    Portfolio
        For the argument ``series`` of `backtest` and `Forecast.risk`. Its ``instruments`` have
        maturities in years and rates in decimals.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayestsm as bt
    >>> table = pd.DataFrame({
    ...     "type": ["bond", "payer"], "maturity": ["10y", "5y"], "notional": [1000, 500],
    ...     "rate_percent": [4, None],
    ... })
    >>> bt.read_portfolio(table).instruments[0]
    Instrument(type='bond', maturity=10.0, notional=1000.0, rate=0.04, frequency=2)
    """
    records = read_records(source, _COLUMNS, ("type", "maturity", "notional"))
    _check_notionals(records)
    columns: list[Any] = [
        records.text("type"),
        records.text("maturity"),
        records.numbers("notional"),
    ]
    instruments = []
    for i, row in enumerate(
        zip(*columns, _rates(records), records.numbers("frequency"), strict=True)
    ):
        try:
            instruments.append(_instrument(*row))
        except InputError as error:
            raise InputError(f"{records.where(i)}: {error}") from None
    if records.unknown:
        message = f"{records.name}: the columns {name_some(records.unknown)} were not used."
        warnings.warn(message, DataWarning, stacklevel=2)
    return Portfolio(tuple(instruments))
