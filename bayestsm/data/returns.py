"""Prices or returns from any source, as log returns."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data.calendar import in_window
from bayestsm.data.columns import Column, ColumnChoice, numeric_columns
from bayestsm.data.gathering import gather, read_decimals
from bayestsm.data.panel import ReturnPanel
from bayestsm.data.prices import closing_prices, has_price_headings, is_persistent, resembles_prices
from bayestsm.data.reader import announce, check_content, in_span
from bayestsm.data.sources import Source, read_tables, source_name
from bayestsm.errors import InputError

_KINDS = {"prices": "prices", "simple": "simple returns", "log": "log returns"}

#: Over one period, more than this in logarithms is a split, or a slip in the units.
_HUGE = 0.5

#: In per cent. The return on cash is as persistent as a price, but its median is below this.
_CASH = 1.5

#: Returns are hardly ever positive on this share of the dates.
_MOSTLY = 0.7


class YieldFileError(InputError):
    """The headings are maturities, so these are yields."""


def _check_not_yields(columns: list[Column], name: str, returns: str | None) -> None:
    rates = [bool(column.meaning.maturity or column.meaning.parameter) for column in columns]
    if any(column.given for column in columns) or (returns is None and np.mean(rates) > 0.5):
        raise YieldFileError(
            f"The headings of {name} are maturities. bayestsm.read_yields reads yields, whose "
            f"changes the GARCH models take too. If they are not, say so with {option('returns')}."
        )


def _kind(columns: list[Column], names: list[str], name: str) -> tuple[str, str]:
    """Return what the columns hold, and the reason."""
    if any(re.search(r"\b(log|ln)[ _(-]*(price|close)", c.text.lower()) for c in columns):
        raise InputError(f"{name} seems to hold the logarithms of prices. Give the prices.")
    frame = gather(columns, names)[0]
    signed = (frame <= 0).any()
    flawed = signed & frame.apply(resembles_prices)
    if ((~signed & frame.apply(is_persistent)) | flawed).all():
        return "prices", "as they are positive and persistent"
    # Returns that were worked out from a column called Close may still have that name.
    mostly_positive = (frame > 0).sum() >= _MOSTLY * frame.count()
    if has_price_headings(columns) and (mostly_positive | flawed).all():
        return "prices", "as the headings say"
    if (flawed := flawed & (frame[frame != 0].median() > _CASH)).any():
        _check_positive(frame.loc[:, flawed])
    if not (signed | (frame.count() == 0)).all():
        raise InputError(
            f"{name_some(frame.columns[~signed])} in {name} never falls below zero, as returns do, "
            f"and not all the columns look like prices. Choose some with {option('columns')}, or "
            f"say what they are with {option('returns', 'prices|simple|log')}."
        )
    words = " ".join([columns[0].table.title, *(column.heading for column in columns)])
    if re.search(r"(\blog|\bln)[ _-]?ret|continuously", words.lower()):
        return "log", "as the file says"
    return "simple", f"by default; if they are log returns, say so with {option('returns', 'log')}"


def _check_positive(prices: pd.DataFrame) -> None:
    if (bad := prices <= 0).any(axis=None):
        date, column = bad.stack().idxmax()
        raise InputError(
            f"{column} on {date:%Y-%m-%d} is {prices.at[date, column]:g}, and a price of zero or "
            "less has no logarithm. Correct it, empty the cell, or leave the date out with "
            f"{option('start')} or {option('end')}. If these are returns, say so with "
            f"{option('returns', 'simple|log')}."
        )


def _price_returns(prices: pd.DataFrame, start: Any, end: Any) -> pd.DataFrame:
    prices = prices.dropna(how="all")
    _check_positive(prices[in_window(prices.index, start, end)])
    return np.log(prices.where(prices > 0)).diff()[1:]


def _logarithm(ratios: pd.DataFrame, what: str) -> pd.DataFrame:
    if (bad := ratios <= 0).any(axis=None):
        date, column = bad.stack().idxmax()
        raise InputError(f"{column} on {date:%Y-%m-%d} is {what}, which has no logarithm.")
    return np.log(ratios)


def read_returns(
    source: Source,
    *,
    returns: str | None = None,
    columns: ColumnChoice = None,
    start: Any = None,
    end: Any = None,
    frequency: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    dt: float | None = None,
) -> ReturnPanel:
    """Read prices, simple returns or log returns, as log returns in decimals.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        As in `read_yields`.
    returns : "prices", "simple" or "log", optional
        What the columns hold. By default prices if they are positive and persistent, and otherwise
        simple returns, unless the file calls them log returns. Of open, high, low and closing
        prices, the closing ones are read, adjusted if there are such.
    frequency : str, optional
        Add the returns up over each period. The first, which may be incomplete, is left out.
    sheet : str, optional
        A worksheet, or a block of one of Kenneth French's files, by part of its title.
    columns, start, end, units, date_order, dt
        As in `read_yields`.

    Returns
    -------
    ReturnPanel
        Dates × series: log returns in decimals, each over the period that ends on its date.
    """
    name, tables = source_name(source), read_tables(source, sheet, date_order)
    chosen, unused = numeric_columns(tables, columns, name)
    _check_not_yields(chosen, name, returns)
    names, closing = [column.heading for column in chosen], list[str]()
    if returns in (None, "prices"):
        chosen, names, closing = closing_prices(chosen)
    kind, reason = (returns, "as you said") if returns else _kind(chosen, names, name)
    choose(kind, _KINDS, "What the columns hold")
    notes = [f"The columns were read as {_KINDS[kind]}, {reason}.", *closing, *unused]
    if kind == "prices":
        frame, units = _price_returns(gather(chosen, names)[0], start, end), "prices"
    else:
        frame, units, note = read_decimals(chosen, units, names)
        frame = frame if kind == "log" else _logarithm(1 + frame, "a loss of 100% or more")
        notes.append(note)
    check_content(frame := in_span(frame, None, None), name)
    panel = ReturnPanel(
        frame.index, frame.to_numpy(), names=tuple(frame.columns), source=name, units=units,
        dt=None if frequency else dt, notes=tuple(notes),  # type: ignore[arg-type]
    )  # fmt: skip
    if frequency:
        panel = dataclasses.replace(panel.resample(frequency), dt=dt)  # type: ignore[arg-type]
    frame = (panel := panel.between(start, end)).to_frame()
    sizes = frame.abs()
    huge = (sizes > np.maximum(_HUGE, 15 * sizes.median())).stack()
    listed = [f"{column} on {date:%Y-%m-%d}" for date, column in huge.index[huge]]
    found = [f"Huge returns, as from a split or a slip: {name_some(listed)}. They were kept."]
    return announce(dataclasses.replace(panel, warnings=tuple(found * bool(listed))), tables)
