"""A file's columns as a curve of quotes: their maturities, units and quote types."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data import publishers
from bayestsm.data.curves import svensson
from bayestsm.data.maturities import bare_number, bare_to_years, maturity_label, unit_first
from bayestsm.data.publishers import SVENSSON, Meaning, meaning
from bayestsm.data.quotes import QUOTES, to_zero
from bayestsm.data.sources import Column, gather
from bayestsm.data.units import UNITS, decide_units, stated_units
from bayestsm.errors import InputError

_SVENSSON_MATURITIES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])
_UNIT_NAMES = {"percent": "per cent", "decimal": "decimals", "bp": "basis points"}


class NoMaturityError(InputError):
    """No heading is a maturity, so the file may be a table of other series."""


@dataclass(frozen=True)
class QuotedCurve:
    """Rates (dates × maturity labels) in decimals, their quote types, and how they were read."""

    rates: pd.DataFrame
    maturities: np.ndarray
    quotes: list[str]
    units: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def quote(self) -> str:
        return "+".join(dict.fromkeys(self.quotes))

    def zeros(self, rates: pd.DataFrame) -> pd.DataFrame:
        """Convert some of the rows, and refuse any quote that no price fits."""
        zeros = to_zero(rates.to_numpy(), self.maturities, self.quotes)
        if (failed := np.isnan(zeros) & rates.notna().to_numpy()).any():
            i, j = np.argwhere(failed)[0]
            raise InputError(
                f"No positive bond price fits the {self.quotes[j]} quote of "
                f"{100 * rates.iat[i, j]:g}% at {rates.columns[j]} on {rates.index[i]:%Y-%m-%d}. "
                "Check that date's values, the units and the quote type."
            )
        return pd.DataFrame(zeros, rates.index, rates.columns, copy=False)


def is_constant(frame: pd.DataFrame) -> bool:
    """Whether no column ever changes. The first rows nearly always settle it."""
    return not any((rows.max() > rows.min()).any() for rows in (frame.iloc[:10], frame))


def _title(columns: list[Column]) -> str:
    return "\n".join(dict.fromkeys(f"{c.table.title}\n{c.table.corner}" for c in columns))


def _in_decimals(
    frame: pd.DataFrame, columns: list[Column], units: str | None, signs: bool
) -> tuple[pd.DataFrame, str, str]:
    if frame.isna().all(axis=None):
        raise InputError(f"{columns[0].table.name} has no values: they are all missing.")
    if is_constant(frame) and frame.count().max() > 1:
        raise InputError(f"{columns[0].table.name} is constant: no column ever changes.")
    stated = stated_units(" ".join(c.heading for c in columns)) or stated_units(_title(columns))
    if stated is None and all(meaning(column.heading).published for column in columns):
        stated = "percent"
    units, reason = decide_units(frame.to_numpy(), units, stated, signs)
    return frame / UNITS[units], units, f"Units: {_UNIT_NAMES[units]}, {reason}."


def read_decimals(columns: list[Column], units: str | None) -> tuple[pd.DataFrame, str, str]:
    """Return the columns in decimals, the units that they had, and a note that says why."""
    frame, signs = gather(columns)
    return _in_decimals(frame, columns, units, signs)


def _quote_note(labels: list[str], quotes: list[str], reason: str) -> str:
    kinds = list(dict.fromkeys(quotes))
    at = {
        kind: [x for x, quote in zip(labels, quotes, strict=True) if quote == kind]
        for kind in kinds
    }
    parts = [QUOTES[kind] + f" at {name_some(at[kind], 3)}" * (len(kinds) > 1) for kind in kinds]
    converted = " They were converted to continuously compounded zero yields." * (kinds != ["zero"])
    return f"Quotes: {' and '.join(parts)}, {reason}.{converted}"


def _left_out(columns: list[Column], used: list[Column], why: str) -> list[str]:
    kept = {(id(column.table), column.position) for column in used}
    names = [
        c.heading or "a column with no heading"
        for c in columns
        if (id(c.table), c.position) not in kept
    ]
    return [f"Left out, as {why}: {name_some(dict.fromkeys(names), 30)}."] * bool(names)


def _svensson_curve(
    columns: list[Column], maturities: np.ndarray, units: str | None, quote: str | None
) -> QuotedCurve:
    used = [column for column in columns if meaning(column.heading).parameter]
    frame, signs = gather(used)
    frame = frame.rename(columns=lambda heading: meaning(heading).parameter)
    nelson_siegel = not {"beta3", "tau2"} & set(frame)
    frame = frame.assign(beta3=0.0, tau2=np.nan) if nelson_siegel else frame
    if sorted(frame) != sorted(SVENSSON):
        raise InputError(
            f"A Svensson curve needs each of {', '.join(SVENSSON)} once, but there are "
            f"{', '.join(sorted(frame))}. If each has its own file, give all six or their folder."
        )
    betas, taus = frame[list(SVENSSON[:4])].to_numpy(), frame[list(SVENSSON[4:])].to_numpy()
    if len(bad := frame.index[(taus[:, 0] <= 0) | ((taus[:, 1] <= 0) & (betas[:, 3] != 0))]):
        raise InputError(f"A Svensson tau must be positive, but is not on {bad[0]:%Y-%m-%d}.")
    labels = [maturity_label(years) for years in maturities]
    with np.errstate(all="ignore"):
        rates = pd.DataFrame(svensson(betas, taus, maturities), frame.index, labels)
    if units is None and (rates.abs() < 1).all(axis=None) and frame["beta0"].abs().median() > 1:
        units = "percent"
    partial = frame.index[rates.isna().any(axis=1) & frame[list(SVENSSON[:3])].notna().any(axis=1)]
    rates, units, units_note = _in_decimals(rates, used, units, signs)
    quotes = [quote or str(meaning(used[0].heading).quote)] * len(labels)
    notes = [
        "Yields were computed from Svensson parameters.",
        *_left_out(columns, used, "not needed beside them"),
        units_note,
        _quote_note(labels, quotes, "as you said" if quote else "by the publisher's convention"),
    ]
    found = [f"A Svensson parameter is missing on {name_some(partial.date)}: left out."] * bool(
        len(partial)
    )
    return QuotedCurve(rates, maturities, quotes, units, tuple(notes), tuple(found))


def _meanings(columns: list[Column], unit: str | None) -> tuple[dict[str, Meaning], list[str]]:
    """Return the meaning of each heading that has a maturity, and a note about bare numbers."""
    found = {column.heading: meaning(column.heading) for column in columns}
    bare = {
        h: number for h, m in found.items() if m.maturity is None and (number := bare_number(h))
    }
    notes = []
    if bare:
        # Only the plural: "Month" heads a column of dates.
        corners = " ".join(column.table.corner.lower().replace("_", " ") for column in columns)
        hints = set(re.findall(r"\b(months|years)\b", corners)) or set(
            re.findall(
                r"(?:maturit\w+|tenors?|terms?)\W+(?:in )?(months|years)", _title(columns).lower()
            )
        )
        years, unit = bare_to_years(
            list(bare.values()), unit or (hints.pop() if len(hints) == 1 else None)
        )
        found |= {heading: Meaning(y) for heading, y in zip(bare, years, strict=True)}
        notes.append(f"Bare maturities were read as {unit}.")
    found = {heading: m for heading, m in found.items() if m.maturity is not None}
    if not all(map(unit_first, found)):
        found = {heading: m for heading, m in found.items() if not unit_first(heading)}
    # The Federal Reserve prints par yields beside the zero yields that they come from.
    zeros = {m.maturity for m in found.values() if m.quote == "zero"}
    return {h: m for h, m in found.items() if not (m.quote == "par" and m.maturity in zeros)}, notes


def _default_quote(columns: list[Column]) -> tuple[str, str, list[str]]:
    """Return the quote type of columns whose headings name none, the reason, and any warning."""
    headings, title = [column.heading for column in columns], _title(columns)
    if publishers.names_forward_rates(title):
        raise InputError(
            f"By its title, {columns[0].table.name} holds forward rates, which are not yields. "
            f"Choose another table, or overrule the title with {option('quote')}."
        )
    named = publishers.named_quotes(title)
    if len(named) == 1:
        return named[0], "as the title says", []
    if not named and publishers.treasury_layout(headings):
        return "par", "as the layout is the US Treasury's", []
    doubt = "The title names several kinds of rate." if named else ""
    if not named and publishers.treasury_style(headings):
        doubt = "The headings look like those of the US Treasury, which quotes par yields."
    warning = f"{doubt} They were taken as zero yields. Say what they are with {option('quote')}."
    return "zero", "by default, as the file does not say", [warning] * bool(doubt)


def quoted_curve(
    columns: list[Column],
    wanted: np.ndarray | None,
    units: str | None,
    quote: str | None,
    maturity_unit: str | None,
) -> QuotedCurve:
    """Interpret columns as a curve. ``wanted`` serves Svensson parameters, or one rate."""
    if quote is not None:
        choose(quote, QUOTES, "The quote type")
    if maturity_unit is not None:
        choose(maturity_unit, ("months", "years"), "The maturity unit")
    if any(meaning(column.heading).parameter for column in columns):
        return _svensson_curve(
            columns, _SVENSSON_MATURITIES if wanted is None else wanted, units, quote
        )
    meanings, notes = _meanings(columns, maturity_unit)
    if not meanings and wanted is not None and len(wanted) == len(columns) == 1:
        meanings = {columns[0].heading: Meaning(wanted[0])}
        notes.append(f"The only column was taken as the {maturity_label(wanted[0])} rate.")
    if not meanings:
        headings = name_some(column.heading for column in columns if column.heading)
        raise NoMaturityError(
            f"No heading is a maturity, such as 3m or 10y: there are {headings or 'no headings'}. "
            f"For a single rate, give its maturity with {option('maturities', '3m')}, and choose "
            f"it with {option('columns')} if there are several. "
            "bayestsm.read_series reads other rates and returns."
        )
    order = sorted(meanings, key=lambda heading: meanings[heading].maturity or 0.0)
    years = np.array([meanings[heading].maturity for heading in order])
    labels = [maturity_label(maturity) for maturity in years]
    if twins := [h for h, label in zip(order, labels, strict=True) if labels.count(label) > 1]:
        raise InputError(
            f"These columns share maturities: {name_some(twins, 8)}. "
            f"Choose among them with {option('columns', 'A,B')}."
        )
    used = [column for column in columns if column.heading in meanings]
    rates, units, units_note = read_decimals(used, units)
    unnamed = [column for column in used if meanings[column.heading].quote is None]
    default, reason = "zero", "as you said" if quote else "as the headings say"
    found: list[str] = []
    if unnamed and quote is None:
        default, reason, found = _default_quote(unnamed)
    quotes = [quote or meanings[heading].quote or default for heading in order]
    notes += [
        *_left_out(columns, used, "no yield at a maturity"),
        units_note,
        _quote_note(labels, quotes, reason),
    ]
    return QuotedCurve(
        rates[order].set_axis(labels, axis=1), years, quotes, units, tuple(notes), tuple(found)
    )
