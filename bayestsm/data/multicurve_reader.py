"""The reader of a risk-free curve, IBORs, FRAs and proxies, which may have differing calendars."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data import calendar
from bayestsm.data.maturities import parse_maturities
from bayestsm.data.multicurve import MultiCurvePanel
from bayestsm.data.proxies import proxy_on
from bayestsm.data.publishers import meaning, named_quotes
from bayestsm.data.quoted import NoMaturityError, read_decimals
from bayestsm.data.quotes import QUOTES, to_zero
from bayestsm.data.rates import Rate
from bayestsm.data.reader import announce, check_content, in_span, numeric_columns, read_zeros
from bayestsm.data.sources import Column, Source, gather, pick_columns, read_tables, source_name
from bayestsm.data.units import outlier_warnings
from bayestsm.errors import InputError

_FRA = re.compile(r"(?<![\d.,])(\d{1,3}) ?m? ?[x×*/v_-] ?(\d{1,3})(?![\d.,])")
_PROXY = re.compile(r"(?:proxy[ _:-]+([^\W_]+)|(liquidity|credit)(?![a-z])).*")
_IBOR = re.compile(r"ibor(?![a-z])|d156n$")
_MONEY_MARKET = ("simple", "simple-365", "zero")


def _role(heading: str) -> Rate | None:
    """Say what a column is, unless it belongs to the risk-free curve or to nothing."""
    text = heading.strip().lower()
    if named := _PROXY.fullmatch(text):
        return Rate("proxy", name=named[1] or named[2])
    months = _FRA.search(text)
    if re.search(r"(?<![a-z])fra(?![a-z])", text) or re.fullmatch(r"\d+ ?[x×] ?\d+", text):
        if not (months and 0 < int(months[1]) < int(months[2])):
            raise InputError(
                f"The column {heading} needs the FRA's start and end in months, as in 'FRA 3x6'."
            )
        return Rate.parse(f"fra {months[1]}x{months[2]}")
    # A swap against an IBOR is neither a fixing nor risk-free.
    if _IBOR.search(text) and "swap" in named_quotes(text):
        raise InputError(
            f"The column {heading} is a swap against an IBOR, which no model here is fitted to. "
            f"Leave it out with {option('columns')}."
        )
    tenor = meaning(heading).maturity
    return Rate("ibor", tenor) if tenor and _IBOR.search(text) else None


def _interbank(
    columns: list[Column], rates: dict[str, Rate], units: str | None, quote: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Return the IBORs and FRAs continuously compounded, and as quoted, and a note."""
    labels = [rate.label for rate in rates.values()]
    if twins := [h for h, rate in rates.items() if labels.count(rate.label) > 1]:
        raise InputError(
            f"These columns are the same rate: {name_some(twins, 8)}. "
            f"Choose among them with {option('columns', 'A,B')}."
        )
    quoted, _, note = read_decimals(columns, units)
    sterling = any(meaning(heading).quote == "simple-365" for heading in rates)
    choose(quote := quote or _MONEY_MARKET[sterling], _MONEY_MARKET, "The IBORs' quote type")
    order = sorted(rates, key=lambda h: (rates[h].kind == "fra", rates[h]))
    converted = {rates[h].label: to_zero(quoted[[h]], [rates[h].tenor], quote)[:, 0] for h in order}
    frame = pd.DataFrame(converted, quoted.index)
    if (failed := frame.isna() & quoted[order].notna().to_numpy()).any(axis=None):
        date, label = failed.stack().idxmax()
        raise InputError(f"No positive price fits {label} on {date:%Y-%m-%d}. Check the units.")
    return frame, quoted, f"IBORs and FRAs were read as {QUOTES[quote]}. {note}"


def _chosen(rates: dict[str, Rate], tenors: Any) -> dict[str, Rate]:
    if tenors is None:
        return rates
    wanted = [Rate("ibor", tenor) for tenor in parse_maturities(tenors)]
    if absent := [rate.label for rate in wanted if rate not in rates.values()]:
        there = name_some((rate.label for rate in rates.values()), 20) or "no IBOR"
        raise InputError(f"There is no {name_some(absent)}. The data have {there}.")
    return {h: rate for h, rate in rates.items() if Rate("ibor", rate.tenor) in wanted}


def _sampled(parts: list[pd.DataFrame], frequency: str, weekday: str | None) -> pd.DataFrame:
    """Join the curves. Each period keeps its last date among those that have the most of them.

    Rates from different days would put a day's move into their spread.
    """
    frame = pd.concat(parts, axis=1, sort=True)
    if not frequency:
        return frame
    choose(frequency, calendar.FREQUENCIES, "The frequency")
    present = pd.Series(sum(frame.index.isin(part.index) for part in parts), frame.index)
    periods = frame.index.to_period(calendar.FREQUENCIES[frequency][1])
    if weekday is None:
        calendar.resampled(frame.index, frequency, None)
        fullest = frame[present == present.groupby(periods).transform("max")]
        return fullest[~fullest.index.to_period(periods.freq).duplicated(keep="last")]
    # On a weekday that one market has off, the day before stands in if it has them all.
    frame = frame[present >= present.shift(fill_value=0)]
    return frame[calendar.resampled(frame.index, frequency, weekday)]


def _overlap(parts: list[pd.DataFrame], dates: pd.Index, name: str) -> list[str]:
    shared = np.all([dates.isin(part.index) for part in parts], axis=0)
    if not shared.any():
        raise InputError(f"In {name}, no date has both the risk-free curve and an IBOR or FRA.")
    note = f"{(~shared).sum():,} dates lack the risk-free curve, or every IBOR and FRA."
    return [note] * (not shared.all())


def _proxy_columns(
    picked: list[Column], roles: dict[str, Rate], proxies: Any, date_order: str | None
) -> dict[str, list[Column]]:
    """Gather each proxy's columns: those that their headings name, and those of its own source."""
    if not isinstance(proxies, Mapping | None):
        raise InputError(f"proxies maps a name to a file, not {proxies!r:.60}.")
    groups: dict[str, list[Column]] = {}
    for column in picked:
        if (role := roles.get(column.heading)) and role.name:
            groups.setdefault(role.name, []).append(column)
    for key, given in (proxies or {}).items():
        tables = read_tables(given, None, date_order)
        groups.setdefault(key, []).extend(numeric_columns(tables, None, source_name(given))[0])
    return groups


def read_multicurve(
    source: Source,
    *,
    maturities: str | Iterable[str | float] | None = None,
    tenors: str | Iterable[str | float] | None = None,
    proxies: Mapping[str, Source] | None = None,
    start: Any = None,
    end: Any = None,
    frequency: str | None = None,
    weekday: str | None = None,
    units: str | None = None,
    quote: str | None = None,
    ibor_quote: str | None = None,
    maturity_unit: str | None = None,
    date_order: str | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | None = None,
    interpolate: bool = False,
    dt: float | None = None,
) -> MultiCurvePanel:
    """Read a risk-free curve with IBORs, FRAs and proxies, from one file or several.

    A heading says what its column is: "EURIBOR 3m" or any other IBOR; "FRA 3x6"; a proxy, if it
    starts with "liquidity", "credit" or "proxy NAME". The rest are read as `read_yields` would.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
    maturities, quote, interpolate : optional
        Of the risk-free curve. Headings like "OIS 2y" are overnight indexed swaps.
    tenors : optional
        The IBORs to keep, with their FRAs.
    proxies : mapping, optional
        A name -> a source whose numeric columns all go into that proxy. A proxy is the first
        principal component of its columns, with mean 0 and a standard deviation of 0.01.
    ibor_quote : {"simple", "simple-365", "zero"}, optional
        Of the IBORs and FRAs; by default simple interest on actual/360.
    start, end, frequency, weekday, units, maturity_unit, date_order, columns, sheet, dt
        As in `read_yields`.
    """
    name, tables = source_name(source), read_tables(source, sheet, date_order)
    picked = pick_columns(tables, columns)
    roles = {c.heading: role for c in picked if (role := _role(c.heading))}
    own = [column for column in picked if column.heading not in roles]
    try:
        if not own:
            raise NoMaturityError
        curve = read_zeros(
            own, name, maturities, (start, end), units, quote, maturity_unit, interpolate
        )
    except NoMaturityError:
        raise InputError(
            f"{name} has no risk-free curve: no heading is like '5y' or 'OIS 5y', or a Svensson "
            "parameter. Give its file too."
        ) from None
    parts, quotes, notes = [curve.zeros.dropna(how="all")], [curve.rates], list(curve.notes)
    if rates := _chosen({h: r for h, r in roles.items() if r.kind != "proxy"}, tenors):
        used = [column for column in picked if column.heading in rates]
        frame, quoted, note = _interbank(used, rates, units, ibor_quote)
        parts, quotes = [*parts, in_span(frame, start, end)], [*quotes, in_span(quoted, start, end)]
        notes.append(note)
    frequency = frequency or ("weekly" if weekday else "")
    check_content(frame := _sampled(parts, frequency, weekday), name)
    notes += _overlap(parts, frame.index, name)
    if len(empty := frame.columns[frame.count() == 0]):
        if maturities is not None and empty.isin(parts[0].columns).any():
            raise InputError(f"{name} has no yield at {name_some(empty)} on the dates chosen.")
        frame = frame.drop(columns=empty)
        notes.append(f"Left out {name_some(empty)}: no values.")
    for key, group in _proxy_columns(picked, roles, proxies, date_order).items():
        frame[Rate.parse(f"proxy {key}").label], note = proxy_on(gather(group)[0], frame.index, key)
        tables = list({id(t): t for t in [*tables, *(c.table for c in group)]}.values())
        notes.append(note)
    found = [warning for part in quotes for warning in outlier_warnings(part, frame.index)]
    panel = MultiCurvePanel(
        frame.index, frame.to_numpy(), names=tuple(frame.columns), frequency=frequency, source=name,
        dt=dt, units=curve.units, notes=tuple(notes), warnings=(*curve.warnings, *found),  # type: ignore[arg-type]
    )  # fmt: skip
    return announce(panel, tables)
