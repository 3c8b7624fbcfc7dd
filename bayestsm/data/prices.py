"""Prices: recognising them, and the closing prices among a market's other columns."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.columns import Column, without_columns

#: The price of a day, best first. Adjusted prices include dividends and splits.
_CLOSES = (
    r"adj(usted)?\.?[ _.]?close|adjusted",
    r"clos(e|ing)([ /_](last|price))?|px[ _]last|schluss(kurs)?|dernier|último|cierre",
    r"last( price)?",
    r"price|settle",
)
#: Other prices of the day. A portfolio or a ticker may have such a name too.
_RANGE = r"(adj\.?[ _]?)?(px[ _])?(open|high|low|bid|ask)([ _]price)?|eröffnung|hoch|tief"
_NO_PRICES = (
    r"(adj\.?[ _]?|px[ _])?(volumen?|vol\.?)|change( ?%)?|chg%?|dividends?|div.?cash|vwap|"
    r"prev(ious)?\.? close|stock splits|split.?factor|capital gains|turnover|open.?int(erest)?|"
    r"market.?cap|quantity|trades|<time>|<per>"
)
_FIELDS = [
    re.compile(rf"(?<![^\W_])({words})(?![^\W_])", re.IGNORECASE)
    for words in (*_CLOSES, _RANGE, _NO_PRICES)
]
_OF_RANGE, _NO_PRICE = len(_CLOSES), len(_CLOSES) + 1


def _field(column: Column) -> tuple[int, str] | None:
    """Return a column's place in `_FIELDS`, and the security that its headings name."""
    for rank in _NO_PRICE, *range(_OF_RANGE + 1):
        for k, label in enumerate(column.labels):
            whole = _FIELDS[rank].fullmatch(label)
            # "Open price" is no closing price, though it has the word for one.
            if whole or (_FIELDS[rank].search(label) and not _FIELDS[_OF_RANGE].fullmatch(label)):
                rest = [
                    *column.labels[:k],
                    _FIELDS[rank].sub("", label, 1),
                    *column.labels[k + 1 :],
                ]
                names = (text.strip(" ._-:|<>") for text in rest)
                return rank, " ".join(dict.fromkeys(filter(None, names)))
    return None


def has_price_headings(columns: Sequence[Column]) -> bool:
    """Whether most headings are those of prices, such as Open and Close."""
    fields = [field for column in columns if (field := _field(column))]
    return 2 * len(fields) > len(columns) and any(rank < _OF_RANGE for rank, _ in fields)


def closing_prices(columns: list[Column]) -> tuple[list[Column], list[str], list[str]]:
    """Keep each security's closing price, and whatever else the user named.

    Returns the columns, their names, and a note on the rest.
    """
    fields = {c.key: field for c in columns if not c.chosen and (field := _field(c))}
    best: dict[tuple[int, str], int] = {}
    for column in columns:
        rank, security = fields.get(column.key, (_NO_PRICE, ""))
        if rank < best.get((column.table.file, security.lower()), _OF_RANGE):
            best[column.table.file, security.lower()] = rank
    kept, names = [], []
    for column in columns:
        rank, security = fields.get(column.key, (_OF_RANGE, ""))
        closing = best.get((column.table.file, security.lower()), _OF_RANGE)
        if not best or column.key not in fields or rank == closing:
            kept.append(column)
            names.append(security if rank < _OF_RANGE else "")
    dropped = [column.heading for column in without_columns(columns, kept)]
    if not dropped:
        return columns, [column.heading for column in columns], []
    if not all(names) or len(set(names)) < len(names):
        names = [column.heading for column in kept]
    used = name_some(column.heading for column in kept)
    return kept, names, [f"Read the closing prices, {used}, and left out {name_some(dropped, 8)}."]


def is_persistent(values: pd.Series) -> bool:
    """Whether a series wanders as prices do, its changes being small beside its range."""
    with np.errstate(all="ignore"):
        return bool(values.diff().std() < 0.6 * values.std())


def resembles_prices(values: pd.Series) -> bool:
    """Whether a series behaves like prices, apart from any that are zero or negative."""
    values = values.dropna()
    nonzero = values[values != 0]
    calm = len(nonzero) > 4 and nonzero.diff().abs().median() < 0.2 * nonzero.median()
    nearly_all_positive = len(values) >= 30 and (values > 0).mean() >= 0.9
    return calm or nearly_all_positive or (len(values) >= 30 and is_persistent(values))
