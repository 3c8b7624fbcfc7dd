"""The reader of a risk-free curve, IBORs, FRAs and proxies, which may have differing calendars."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some
from bayestsm.data.alignment import sample_together
from bayestsm.data.columns import (
    Column,
    ColumnChoice,
    numeric_columns,
    pick_columns,
    tables_of,
    way_out,
)
from bayestsm.data.conventions import Instrument, market_quotes
from bayestsm.data.gathering import gather, read_decimals
from bayestsm.data.maturities import parse_maturities
from bayestsm.data.multicurve import MultiCurvePanel
from bayestsm.data.proxies import proxy_on
from bayestsm.data.quoted import headings_of, market_context, quote_note
from bayestsm.data.quotes import to_zero
from bayestsm.data.rates import KINDS, Rate
from bayestsm.data.reader import announce, check_content, in_span, read_zeros
from bayestsm.data.roles import split_by_role
from bayestsm.data.selection import NoMaturityError, check_distinct
from bayestsm.data.sources import Source, read_tables, source_name
from bayestsm.data.units import outlier_warnings
from bayestsm.errors import InputError

_MONEY_MARKET = ("simple", "simple-365", "zero")

type _Roles = list[tuple[Column, Rate]]


class _Interbank(NamedTuple):
    """IBORs and FRAs, continuously compounded and as quoted, and what to tell the user."""

    rates: pd.DataFrame
    quoted: pd.DataFrame
    note: str
    warnings: list[str]


def _day_counts(roles: _Roles, quote: str | None, context: str) -> tuple[list[str], list[str]]:
    """Return the quote type of each IBOR and FRA, and any warnings."""
    if quote is not None:
        choose(quote, _MONEY_MARKET, "The IBORs' quote type")
        return ["zero" if rate.name else quote for _, rate in roles], []
    instruments = [Instrument(c, "zero" if r.name else "simple", r.tenor) for c, r in roles]
    return market_quotes(instruments, context, "ibor_quote")


def _interbank(roles: _Roles, units: str | None, quote: str | None, context: str) -> _Interbank:
    roles = sorted(roles, key=lambda role: (KINDS.index(role[1].kind), role[1][1:3]))
    columns, labels = [column for column, _ in roles], [rate.label for _, rate in roles]
    check_distinct(columns, labels, "are the same rate")
    quoted, _, units_note = read_decimals(columns, units, labels)
    quotes, warnings = _day_counts(roles, quote, context)
    converted = {
        rate.label: to_zero(quoted[[rate.label]], [rate.tenor or 1.0], own)[:, 0]
        for (_, rate), own in zip(roles, quotes, strict=True)
    }
    frame = pd.DataFrame(converted, quoted.index)
    if (failed := frame.isna() & quoted.notna()).any(axis=None):
        date, label = failed.stack().idxmax()
        raise InputError(f"No positive price fits {label} on {date:%Y-%m-%d}. Check the units.")
    count = sum(not rate.name for _, rate in roles)
    note = (
        f"IBORs and FRAs were read as {quote_note(labels[:count], quotes[:count])}. "
        if count
        else ""
    )
    return _Interbank(frame, quoted, note + units_note, warnings)


def _chosen(roles: _Roles, tenors: Any) -> _Roles:
    if tenors is None:
        return roles
    wanted = [Rate("ibor", tenor) for tenor in parse_maturities(tenors)]
    rates = [rate for _, rate in roles]
    if absent := [rate.label for rate in wanted if rate not in rates]:
        there = name_some((rate.label for rate in rates), 20) or "no IBOR"
        raise InputError(f"There is no {name_some(absent)}. The data have {there}.")
    return [
        (column, rate) for column, rate in roles if rate.name or Rate("ibor", rate.tenor) in wanted
    ]


def _overlap(parts: list[pd.DataFrame], dates: pd.Index, name: str) -> list[str]:
    shared = np.all([dates.isin(part.index) for part in parts], axis=0)
    if not shared.any():
        raise InputError(
            f"In {name}, no date has both the risk-free curve and an IBOR or FRA. Monthly values "
            "must be dated at the month's end."
        )
    note = f"{(~shared).sum():,} dates lack the risk-free curve, or every IBOR and FRA."
    return [note] * (not shared.all())


def _proxy_columns(roles: _Roles, proxies: Any, date_order: str | None) -> dict[str, list[Column]]:
    """Gather each proxy's columns: those that their headings name, and those of its own source."""
    if not isinstance(proxies, Mapping | None):
        raise InputError(f"proxies maps a name to a file, not {proxies!r:.60}.")
    groups: dict[str, list[Column]] = {}
    for column, role in roles:
        if role.kind == "proxy":
            groups.setdefault(role.name, []).append(column)
    for key, given in (proxies or {}).items():
        tables = read_tables(given, None, date_order)
        groups.setdefault(str(key).lower(), []).extend(
            numeric_columns(tables, None, source_name(given))[0]
        )
    return groups


def _series(columns: list[Column]) -> pd.DataFrame:
    """Gather a proxy's series. Files may share a heading such as Close, and still be two series."""
    frames = [gather([c for c in columns if c.table is table])[0] for table in tables_of(columns)]
    try:
        return gather(columns)[0]
    except InputError:
        return pd.concat(
            [x.add_suffix(f" ({k})") for k, x in enumerate(frames, 1)], axis=1, sort=True
        )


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
    columns: ColumnChoice = None,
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
        As in `read_yields`.
    maturities, quote, interpolate : optional
        Of the risk-free curve. Headings like "OIS 2y" are overnight indexed swaps.
    tenors : optional
        The IBORs to keep, with their FRAs.
    proxies : mapping, optional
        A name -> a source whose numeric columns all go into that proxy. A proxy is the first
        principal component of its columns, with mean 0 and a standard deviation of 0.01.
    ibor_quote : "simple", "simple-365" or "zero", optional
        Of the IBORs and FRAs; by default simple interest on their currency's day count.
    columns : optional
        As in `read_yields`. A column may also be given as "ibor 3m", "fra 3x6", "proxy NAME" or
        "series NAME", which is kept as it is quoted, in decimals.
    start, end, frequency, weekday, units, maturity_unit, date_order, sheet, dt
        As in `read_yields`.

    Returns
    -------
    MultiCurvePanel
        The risk-free zero yields ("5y"), then the IBORs ("ibor 3m") and FRAs ("fra 3x6"), all
        continuously compounded and in decimals per year; then any proxies.
    """
    name, tables = source_name(source), read_tables(source, sheet, date_order)
    picked = pick_columns(tables, columns)
    own, roles = split_by_role(picked)
    rates = _chosen([(column, rate) for column, rate in roles if rate.kind != "proxy"], tenors)
    interbank_columns = [column for column, _ in rates]
    try:
        if not own:
            raise NoMaturityError
        read = read_zeros(
            own,
            name,
            maturities=maturities,
            span=(start, end),
            units=units,
            quote=quote,
            maturity_unit=maturity_unit,
            interpolate=interpolate,
            context=market_context(interbank_columns),
        )
    except NoMaturityError:
        raise InputError(
            f"{name} has no risk-free curve: no heading is like '5y' or 'OIS 5y', or a Svensson "
            f"parameter. Give its file too. {way_out(own or picked)}"
        ) from None
    parts, notes = [read.zeros.dropna(how="all")], list(read.notes)
    if rates:
        interbank = _interbank(rates, units, ibor_quote, market_context(own + interbank_columns))
        parts.append(in_span(interbank.rates, start, end))
        notes.append(interbank.note)
    frequency = frequency or ("weekly" if weekday else "")
    check_content(frame := sample_together(parts, frequency, weekday), name)
    notes += _overlap(parts, frame.index, name)
    if len(empty := frame.columns[frame.count() == 0]):
        if maturities is not None and empty.isin(parts[0].columns).any():
            raise InputError(f"{name} has no yield at {name_some(empty)} on the dates chosen.")
        frame = frame.drop(columns=empty)
        notes.append(f"Left out {name_some(empty)}: no values.")
    for key, group in _proxy_columns(roles, proxies, date_order).items():
        frame[Rate.parse(f"proxy {key}").label], note = proxy_on(_series(group), frame.index, key)
        tables = list({id(t): t for t in [*tables, *(c.table for c in group)]}.values())
        notes.append(note)
    found = read.warnings(frame.index)
    if rates:
        found += interbank.warnings
        found += outlier_warnings(in_span(interbank.quoted, start, end), frame.index)
    beside = rates + [(column, rate) for column, rate in roles if rate.kind == "proxy"]
    headings = headings_of([column for column, _ in beside], [rate.label for _, rate in beside])
    panel = MultiCurvePanel(
        frame.index,
        frame.to_numpy(),
        names=tuple(frame.columns),
        frequency=frequency,
        dt=dt,  # type: ignore[arg-type]
        source=name,
        units=read.curve.units,
        headings=read.curve.headings + headings,
        notes=tuple(notes),
        warnings=tuple(found),
    )
    return announce(panel, tables)
