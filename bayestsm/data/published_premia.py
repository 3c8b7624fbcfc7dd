"""A published series of term premia, such as Kim and Wright's or the New York Fed's."""

import re
import warnings

import numpy as np

from bayestsm.checks import name_some
from bayestsm.data.maturities import maturity_label
from bayestsm.data.panel import SeriesPanel
from bayestsm.data.reader import read_series
from bayestsm.data.sources import Source
from bayestsm.data.spelling import find_maturity
from bayestsm.data.surveys import maturity_of
from bayestsm.data.units import UNITS
from bayestsm.errors import DataWarning, InputError

_CODE = re.compile(r"(?:THREEFYTP|ACMTP|TP)(?:(?P<years>\d\d?)|(?P<hundredths>\d{4}))(?:\.B)?")
_OF_PREMIA = re.compile(r"premi|\btp\b")
_OF_OTHERS = re.compile(r"real|inflation|liquidity|forward|fwd|lower|upper|\b(sd|se|std)\b")

#: No premium is above the first number in decimals, nor above the second in per cent.
_MOST_DECIMAL, _MOST_PERCENT = 0.08, 15.0


def _named_maturity(heading: str) -> float | None:
    """Return the maturity in years of a heading that says that it is a nominal term premium."""
    if code := _CODE.fullmatch(heading.upper()):
        return float(code["years"] or int(code["hundredths"]) / 100) or None
    words = heading.lower().replace("_", " ")
    return (
        find_maturity(words) if _OF_PREMIA.search(words) and not _OF_OTHERS.search(words) else None
    )


def _refuse_yields(table: SeriesPanel, years: list[float | None]) -> None:
    """Bare maturities head files of yields too. Those have a short end that moves like the long."""
    known = [(maturity, j) for j, maturity in enumerate(years) if maturity]
    if known and min(known)[0] <= 0.5 and max(known)[0] >= 5:
        short, long = (np.nanstd(table.values[:, j]) for _, j in (min(known), max(known)))
        if short > long / 2:
            raise InputError(
                f"{table.source} seems to hold yields: its short end varies as much as its long. "
                "If they are premia, head them like 'term premium 10y'."
            )


def read_premia(source: Source) -> SeriesPanel:
    """Read term premia in decimals, with a column for each maturity.

    Headings are the publishers' codes, words such as "term premium 10y", or else bare maturities.
    """
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        table = read_series(source, units="percent")
    years = [_named_maturity(heading) for heading in table.labels]
    if not any(years):
        years = [maturity_of(heading) for heading in table.labels]
        _refuse_yields(table, years)
    if not (kept := [j for j, found in enumerate(years) if found]):
        raise InputError(
            f"{table.source} has no nominal term premium among {name_some(table.labels)}. Head "
            "its columns like THREEFYTP10, ACMTP10, 'term premium 10y' or 10y."
        )
    labels = [maturity_label(years[j]) for j in kept]
    if twice := [table.labels[j] for j, x in zip(kept, labels, strict=True) if labels.count(x) > 1]:
        raise InputError(f"In {table.source}, {name_some(twice)} share a maturity. Keep one.")
    quoted = 100 * table.values[:, kept]
    largest = np.nanquantile(np.abs(quoted), 0.99)
    units = "decimal" if largest < _MOST_DECIMAL else "percent" if largest < _MOST_PERCENT else "bp"
    return SeriesPanel(
        table.dates,
        quoted / UNITS[units],
        names=tuple(labels),
        frequency=table.frequency,
        dt=table.dt,
        source=table.source,
        units=units,
    )
