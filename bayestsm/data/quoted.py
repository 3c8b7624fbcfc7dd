"""A file's columns as a curve of quotes: their maturities, units and quote types."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.data import meanings
from bayestsm.data.columns import Column, shared_title, tables_of, way_out, without_columns
from bayestsm.data.conventions import Instrument, market_quotes
from bayestsm.data.gathering import read_decimals
from bayestsm.data.maturities import MATURITY_UNITS
from bayestsm.data.parametric import parametric_curve
from bayestsm.data.publishers import published_layout
from bayestsm.data.quotes import QUOTES, to_zero
from bayestsm.data.real_columns import of_real_yields, real_layout
from bayestsm.data.selection import Point, left_out, select_curve
from bayestsm.errors import InputError

_REAL_NOTE = (
    "These are real yields, of bonds that are indexed to inflation. A nominal model fitted to them "
    "describes real rates. The model afns-real joins them to a nominal curve."
)


@dataclass(frozen=True)
class QuotedCurve:
    """Rates (dates × maturity labels) in decimals, their quote types, and how they were read.

    Attributes
    ----------
    headings : each column that was read, and the maturity or parameter that it was taken for
    parameters : the columns of Svensson parameters, if the rates come from those
    real : whether those parameters are of indexed bonds
    """

    rates: pd.DataFrame
    maturities: np.ndarray
    quotes: list[str]
    units: str
    headings: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    parameters: list[Column] = field(default_factory=list)
    real: bool = False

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


def quote_note(labels: list[str], quotes: list[str]) -> str:
    """Name the quote types, with the rates that have each if they differ."""
    kinds = list(dict.fromkeys(quotes))
    if len(kinds) == 1:
        return QUOTES[kinds[0]]
    pairs = list(zip(labels, quotes, strict=True))
    return " and ".join(
        f"{QUOTES[kind]} at {name_some((x for x, quote in pairs if quote == kind), 3)}"
        for kind in kinds
    )


def _conversion_note(labels: list[str], quotes: list[str], reason: str) -> str:
    note = f"Quotes: {quote_note(labels, quotes)}, {reason}."
    if set(quotes) != {"zero"}:
        note += " They were converted to continuously compounded zero yields."
    return note


def headings_of(columns: list[Column], labels: list[str]) -> tuple[tuple[str, str], ...]:
    """Pair each column's heading, and its file's name if there are several, with its label."""
    several = len({column.table.file for column in columns}) > 1
    names = [column.heading or column.place for column in columns]
    if several:
        names = [f"{c.table.name}: {name}" for c, name in zip(columns, names, strict=True)]
    return tuple(zip(names, labels, strict=True))


def _from_parameters(
    columns: list[Column],
    wanted: np.ndarray | None,
    units: str | None,
    quote: str | None,
    real: bool,
) -> QuotedCurve:
    used = [column for column in columns if column.meaning.parameter]
    looks_real = of_real_yields(used)
    curve = parametric_curve(used, wanted, units, real or looks_real)
    rates, units, units_note = curve.yields
    quotes = [quote or str(used[0].meaning.quote)] * len(curve.maturities)
    reason = "as you said" if quote else "by the publisher's convention"
    notes = [
        *curve.notes,
        *left_out(without_columns(columns, used), "not needed beside them"),
        units_note,
        _conversion_note(list(rates), quotes, reason),
    ]
    if looks_real and not real:
        notes.append(_REAL_NOTE)
    headings = headings_of(used, [str(column.meaning.parameter) for column in used])
    return QuotedCurve(
        rates,
        curve.maturities,
        quotes,
        units,
        headings,
        tuple(notes),
        tuple(curve.warnings),
        parameters=used,
        real=real or looks_real,
    )


def _title_warnings(points: list[Point], overruled: bool, real: bool) -> list[str]:
    """Refuse a table whose title says that it holds no yields, unless the user insists."""
    warnings = []
    worded = [point.column for point in points if not point.meaning.published]
    for table in tables_of(worded):
        columns = [column for column in worded if column.table is table]
        if all(column.meaning.quote in ("zero", "par") for column in columns):
            continue
        title = shared_title(columns)
        kind = meanings.title_kind(title)
        if kind and not overruled and not all(column.given for column in columns):
            raise InputError(
                f"By its title, {table.name} holds {kind}, which are not yields. Choose another "
                f"table, or overrule the title with {option('quote')}. {way_out(columns)}"
            )
        known = real or real_layout(columns) is not None
        if word := kind or meanings.doubtful_word(title, f"{table.name}\n{table.remarks}", known):
            warnings.append(
                f"{table.name} mentions '{word}'. Check that these are the yields meant."
            )
    return warnings


def _default_quote(points: list[Point]) -> tuple[str, str, list[str]]:
    """Return the quote type of columns whose headings name none, the reason, and any warning."""
    columns = [point.column for point in points]
    named = meanings.named_quotes(shared_title(columns))
    if len(named) == 1:
        return named[0], "as the title says", []
    headings = [column.heading for column in columns]
    layout = real_layout(columns) or published_layout(columns[0].table.corner, headings)
    if not named and layout and layout.certain:
        return layout.quote, f"as the layout is that of {layout.publisher}", []
    if not named and all(point.business_days for point in points):
        return "annual", "as is usual for rates on 252 business days", []
    reason = "by default, as the file does not say"
    if named:
        doubt = "The title names several kinds of rate."
    elif layout:
        doubt = (
            f"The headings look like those of {layout.publisher}, which quotes "
            f"{QUOTES[layout.quote]}."
        )
    else:
        return "zero", reason, []
    advice = f"They were taken as zero yields. Say what they are with {option('quote')}."
    return "zero", reason, [f"{doubt} {advice}"]


def _quotes_in_file(points: list[Point], context: str) -> tuple[list[str], str, list[str]]:
    """Return each column's quote type, the reason, and any warnings."""
    default, reason, warnings = "zero", "as the headings say", list[str]()
    if unnamed := [point for point in points if point.meaning.quote is None]:
        default, reason, warnings = _default_quote(unnamed)
    instruments = [Instrument(p.column, p.meaning.quote or default, p.years) for p in points]
    quotes, doubts = market_quotes(instruments, context)
    return quotes, reason, warnings + doubts


def market_context(columns: list[Column]) -> str:
    """Return the text in which to look for the currency of a column that names none."""
    coded = [column.meaning.currency or "" for column in columns]
    return "\n".join([shared_title(columns), *(column.text for column in columns), *coded])


def quoted_curve(
    columns: list[Column],
    wanted: np.ndarray | None,
    units: str | None,
    quote: str | None,
    maturity_unit: str | None,
    context: str = "",
    real: bool = False,
) -> QuotedCurve:
    """Interpret columns as a curve.

    ``wanted`` serves Svensson parameters, or one rate. ``context`` has the headings of other
    curves, which may name the currency. ``real`` says that real yields are expected, so that they
    need no remark.
    """
    if quote is not None:
        choose(quote, QUOTES, "The quote type")
    if maturity_unit is not None:
        choose(maturity_unit, MATURITY_UNITS, "The maturity unit")
    has_parameters = any(column.meaning.parameter for column in columns)
    if has_parameters and not any(column.given for column in columns):
        return _from_parameters(columns, wanted, units, quote, real)
    points, notes, warnings = select_curve(columns, wanted, maturity_unit)
    used, labels = [point.column for point in points], [point.label for point in points]
    warnings += _title_warnings(points, overruled=quote is not None, real=real)
    rates, units, units_note = read_decimals(used, units, labels)
    # The pieces of a series in several files are one point of the curve.
    distinct = list({point.label: point for point in points}.values())
    if quote is None:
        quotes, reason, doubts = _quotes_in_file(distinct, f"{market_context(used)}\n{context}")
        warnings += doubts
    else:
        quotes, reason = [quote] * len(distinct), "as you said"
    notes += [units_note, _conversion_note(list(rates), quotes, reason)]
    titled = meanings.names_real_yields(shared_title(used))
    if not real and (all(p.meaning.real for p in points) or titled or real_layout(used)):
        notes.append(_REAL_NOTE)
    years = np.array([point.years for point in distinct])
    headings = headings_of(used, labels)
    return QuotedCurve(rates, years, quotes, units, headings, tuple(notes), tuple(warnings))
