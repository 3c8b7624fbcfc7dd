"""Published premia, such as Kim and Wright's, the New York Fed's or D'Amico, Kim and Wei's."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.columns import Column, pick_columns, shared_title
from bayestsm.data.gathering import UNIT_NAMES, gather
from bayestsm.data.maturities import maturity_label
from bayestsm.data.panel import SeriesPanel
from bayestsm.data.reader import announce, check_content
from bayestsm.data.sources import Source, read_tables, source_name
from bayestsm.data.spelling import find_maturity
from bayestsm.data.surveys import maturity_of
from bayestsm.data.units import UNITS, stated_units
from bayestsm.errors import InputError

_CODE = re.compile(r"(?:THREEFYTP|ACMTP|TP)(?:(?P<years>\d\d?)|(?P<hundredths>\d{4}))(?:\.B)?")
#: D'Amico, Kim and Wei end a heading with its years, as in real.term.prem.10.
_DOTTED = re.compile(r"([a-z.]+)\.(\d\d?)")
_OF_PREMIA = re.compile(r"premi|\b(prem|tp)\b")
_OF_EXPECTATIONS = re.compile(r"\bexp(ected|ectations?)?\b")
_OF_OTHERS = re.compile(r"forward|fwd|lower|upper|\b(sd|se|std)\b")

#: A kind of series -> what it does not exceed in decimals, and in per cent. "" is a term premium.
_MOST = {
    "": (0.08, 15.0),
    "real_premium": (0.08, 15.0),
    "inflation_premium": (0.025, 4.0),
    "liquidity_premium": (0.04, 6.0),
    "expected_inflation": (0.2, 25.0),
}

#: In decimals per square root of a year: about three times the volatility of a bond yield.
_MOST_VOLATILITY = 0.03

#: These may stay within a few basis points, so that values in per cent pass for decimals.
_SMALL = ("inflation_premium", "liquidity_premium")

#: One of those that passes this may be large in decimals, or small in per cent.
_DOUBTFUL = 0.01


class _Premium(NamedTuple):
    """A column, its kind of series, and its maturity in years."""

    column: Column
    kind: str
    years: float

    @property
    def label(self) -> str:
        return f"{self.kind} {maturity_label(self.years)}".strip()


def _kind(words: str) -> str | None:
    """Return the kind of series that a heading names, if it is one of `_MOST`."""
    if _OF_OTHERS.search(words):
        return None
    of_inflation = re.search(r"\binfl(ation)?\b", words)
    expected = of_inflation and _OF_EXPECTATIONS.search(words)
    if not _OF_PREMIA.search(words):
        return "expected_inflation" if expected else None
    if expected:
        return None  # Their sum is breakeven inflation.
    if re.search(r"\bliq(uidity)?\b", words):
        return "liquidity_premium"
    if of_inflation:
        return "inflation_premium"
    if re.search(r"\b(real|tips)\b(?!.time)", words):
        return "real_premium"
    return None if re.search("real|inflation|liquidity", words) else ""


def _named(column: Column) -> _Premium | None:
    """Read a heading that says what kind of premium it is."""
    if code := _CODE.fullmatch(column.heading.upper()):
        coded = float(code["years"] or int(code["hundredths"]) / 100)
        return _Premium(column, "", coded) if coded else None
    words = re.sub(r"_|(?<=[a-z]{2})(?=[A-Z][a-z])", " ", column.heading).lower()
    if dotted := _DOTTED.fullmatch(words):
        words = f"{dotted[1]} {dotted[2]}y"
    kind, years = _kind(words), find_maturity(words)
    return _Premium(column, kind, years) if kind is not None and years else None


def _named_premia(columns: list[Column]) -> list[_Premium]:
    """Find the named premia. Text is passed over only beside numbers, where it may be flags."""
    named = [premium for column in columns if (premium := _named(column))]
    numeric = {premium.label for premium in named if premium.column.holds_numbers()}
    return [p for p in named if p.column.holds_numbers() or p.label not in numeric]


def _refuse_yields(frame: pd.DataFrame, premia: list[_Premium], name: str) -> None:
    """Bare maturities head files of yields too. Those have a short end that moves like the long."""
    short = min(premia, key=lambda premium: premium.years)
    long = max(premia, key=lambda premium: premium.years)
    whole_curve = short.years <= 0.5 and long.years >= 5
    if whole_curve and frame[short.label].std() > frame[long.label].std() / 2:
        raise InputError(
            f"{name} seems to hold yields: its short end varies as much as its long. "
            "If they are premia, head them like 'term premium 10y'."
        )


def _size(values: pd.Series) -> float:
    return values.abs().quantile(0.99)


def _units_by_size(values: pd.Series, kind: str, dt: float) -> str:
    """Return the largest unit in which a series is neither too large nor too volatile."""
    most_decimal, most_percent = _MOST[kind]
    if _size(values) >= most_percent:
        return "bp"
    volatility = values.dropna().diff().std() / np.sqrt(dt)
    too_volatile = volatility > _MOST_VOLATILITY
    return "percent" if _size(values) >= most_decimal or too_volatile else "decimal"


def _units(
    frame: pd.DataFrame, premia: list[_Premium], signs: bool, dt: float
) -> tuple[list[str], list[str]]:
    """Return each column's units, and any warnings.

    Where the file does not say, a small premium has the units that the larger ones need.
    """
    titled = "percent" if signs else stated_units(shared_title(p.column for p in premia))
    groups: dict[tuple[str | None, bool], list[_Premium]] = {}
    for premium in premia:
        # Expected inflation is a level, and is often in per cent beside premia in basis points.
        level = premium.kind == "expected_inflation"
        groups.setdefault((stated_units(premium.column.text) or titled, level), []).append(premium)
    by_size = {p.label: _units_by_size(frame[p.label], p.kind, dt) for p in premia}
    units: dict[str, str] = {}
    warnings = []
    for (stated, _), group in groups.items():
        labels = [premium.label for premium in group]
        needed = max((by_size[label] for label in labels), key=UNITS.__getitem__)
        units |= dict.fromkeys(labels, stated or needed)
        if all(premium.kind in _SMALL for premium in group):
            largest = max(_size(frame[label]) for label in labels)
            doubtful = not stated and needed == "decimal" and largest > _DOUBTFUL
            other = "percent" if doubtful else None
        else:
            other = needed if stated and stated != needed else None
        if other:
            warnings.append(
                f"{name_some(labels)}: read in {UNIT_NAMES[stated or needed]}, but by their size "
                f"the values may be in {UNIT_NAMES[other]}. Say which in the headings, with "
                "'(%)', '(decimal)' or '(bp)'."
            )
    return [units[premium.label] for premium in premia], warnings


def read_premia(source: Source) -> SeriesPanel:
    """Read published premia, with a column for each kind and maturity.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        Headings are the publishers' codes, words such as "term premium 10y" or
        "inflation_risk_premium_10y", or else bare maturities. The units are those that the
        headings or the title state, or else those that the size of the values allows.

    Returns
    -------
    SeriesPanel
        In decimals per year. "10y" is a nominal term premium. The others are named like
        "real_premium 10y", "inflation_premium 10y", "liquidity_premium 10y" and
        "expected_inflation 10y".
    """
    name, tables = source_name(source), read_tables(source, None, None)
    columns = pick_columns(tables, None)
    named = _named_premia(columns)
    bare = [(column, maturity_of(column.heading)) for column in columns if column.holds_numbers()]
    # Beside named premia, a bare maturity is more likely a yield.
    premia = named or [_Premium(column, "", years) for column, years in bare if years]
    if not premia:
        raise InputError(
            f"{name} has no premium among {name_some(column.heading for column in columns)}. Head "
            "its columns like THREEFYTP10, ACMTP10, 'term premium 10y', 'real term premium 10y', "
            "'inflation risk premium 10y' or 10y."
        )
    # Columns of several files with one heading are one series, in pieces.
    distinct = list({premium.column.heading: premium for premium in premia}.values())
    labels = [premium.label for premium in distinct]
    if twice := [p.column.heading for p in distinct if labels.count(p.label) > 1]:
        raise InputError(f"In {name}, {name_some(twice)} share a maturity. Keep one.")
    frame, signs = gather([p.column for p in premia], [p.label for p in premia])
    frame = frame.dropna(how="all").dropna(how="all", axis=1)
    check_content(frame, name)
    distinct = [premium for premium in distinct if premium.label in frame]
    if not named:
        _refuse_yields(frame, distinct, name)
    quoted = SeriesPanel(frame.index, frame.to_numpy(), names=tuple(frame), source=name)
    units, warnings = _units(frame, distinct, signs, quoted.dt)
    used = list(dict.fromkeys(units))
    panel = dataclasses.replace(
        quoted,
        values=quoted.values / [UNITS[own] for own in units],
        units="+".join(used),
        headings=tuple((premium.column.heading, premium.label) for premium in distinct),
        notes=(f"Units: {' and '.join(UNIT_NAMES[own] for own in used)}.",),
        warnings=tuple(warnings),
    )
    return announce(panel, tables)
