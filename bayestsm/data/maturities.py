"""Maturities: from their many spellings to years, and back to one label."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Real

import numpy as np

from bayestsm.checks import name_some, option
from bayestsm.errors import InputError

_PER_YEAR = {
    365: "d|days?|tage?",
    52: "w|wks?|weeks?|wochen?",
    12: "m|mos?|mths?|mnths?|mons?|months?|monate?|mois",
    1: "y|yrs?|years?|j|jahre?|ans?",
}
_NUMBER = r"\d+(?:[.,]\d+)?"
_UNIT = "|".join(_PER_YEAR.values())
_NUMBER_FIRST = re.compile(rf"(?<![\d.,])({_NUMBER})[\s_-]*({_UNIT})(?![a-z])")
_UNIT_FIRST = re.compile(rf"({_UNIT})[\s_]*({_NUMBER})")
_BARE = re.compile(rf"x?({_NUMBER})")
_OVERNIGHT = re.compile(r"on|o/n|overnight")
_LONGEST = 200.0

#: Two maturities this close, in years, are the same: 0.08333 is one month.
TOLERANCE = 4e-4


def _snap(years: float) -> float:
    months = round(years * 12)
    return months / 12 if months and abs(years - months / 12) < TOLERANCE else years


def _years(number: str, unit: str) -> float:
    per_year = next(k for k, pattern in _PER_YEAR.items() if re.fullmatch(pattern, unit))
    return _snap(float(number.replace(",", ".")) / per_year)


def find_maturity(heading: str) -> float | None:
    """Return the years in a heading like ``3 Mo`` or ``euribor_6m``, if it has just one."""
    text = heading.strip().lower()
    found = _NUMBER_FIRST.findall(text)
    if not found and (match := _UNIT_FIRST.fullmatch(text)):
        found = [(match[2], match[1])]
    if _OVERNIGHT.fullmatch(text):
        found = [("1", "d")]
    # A range or a pair, such as 1-3y or 2s10y, is an index or a spread.
    if len(found) != 1 or re.search(r"\d\s*[-–xs/]\s*\d+\s*[a-z]", text):
        return None
    years = _years(*found[0])
    return years if 0 < years <= _LONGEST else None


def unit_first(heading: str) -> bool:
    """Whether a heading is spelled like ``M3``, which may be a maturity or the money supply."""
    return _UNIT_FIRST.fullmatch(heading.strip().lower()) is not None


def bare_number(heading: str) -> float | None:
    """Return the value of a heading that is only a number."""
    match = _BARE.fullmatch(heading.strip().lower())
    return float(match[1].replace(",", ".")) if match else None


def bare_to_years(numbers: Sequence[float], unit: str | None) -> tuple[list[float], str]:
    """Convert bare maturities, and return the unit: the one given, or the only plausible one."""
    values = set(numbers)
    monthly = max(values) > 50 and bool(values & {12, 24, 36})
    if unit is None and monthly and all(value == int(value) for value in values):
        unit = "months"
    elif unit is None and not monthly and min(values) < 1 and max(values) <= 100:
        unit = "years"
    elif unit is None:
        raise InputError(
            f"The maturities {name_some(f'{n:g}' for n in numbers)} could be months or years. "
            f"Say which with {option('maturity_unit', 'months|years')}."
        )
    return [parse_maturity(n / 12 if unit == "months" else n) for n in numbers], unit


def parse_maturity(maturity: str | float) -> float:
    """Return a maturity in years, from a label such as ``"3m"`` or from a number of years."""
    years = None
    if isinstance(maturity, Real) and not isinstance(maturity, bool) and math.isfinite(maturity):
        years = _snap(float(maturity))
    elif isinstance(maturity, str) and not re.search(r"^\s*-|\.\.", maturity):
        years = find_maturity(maturity)
    if years is None or not 0 < years <= _LONGEST:
        raise InputError(
            f"{maturity!r} is no maturity. Write a number with its unit, such as 3m or 10y."
        )
    return years


def _expanded(maturity: str | float) -> list[float]:
    """Return one maturity, or those of a range."""
    if not (isinstance(maturity, str) and ".." in maturity):
        return [parse_maturity(maturity)]
    ends, _, step = maturity.partition("/")
    first, last = map(parse_maturity, ends.split("..", 1))
    if first > last:
        raise InputError(f"The range {maturity.strip()} must run from short to long.")
    return [*map(_snap, np.arange(first, last + TOLERANCE, parse_maturity(step or "1m")))]


def parse_maturities(maturities: str | Iterable[str | float]) -> np.ndarray:
    """Return distinct ascending years, from a list or from text such as ``"3m,1y"``.

    ``"1m..10y"`` is every month in that range, and ``"3m..10y/3m"`` every third.
    """
    if isinstance(maturities, str):
        maturities = [part for part in maturities.split(",") if part.strip()]
    listed = maturities if isinstance(maturities, Iterable) else [maturities]
    years = np.unique([years for maturity in listed for years in _expanded(maturity)])
    if not len(years):
        raise InputError("The list of maturities is empty.")
    return years


@lru_cache(maxsize=4096)
def maturity_label(years: float) -> str:
    """Return the label of a maturity in years, such as ``1w``, ``18m`` or ``10y``."""
    if years > 3 and (2 * years).is_integer():
        return f"{years:g}y"
    for per_year, unit in (1, "y"), (12, "m"), (52, "w"), (365, "d"):
        count = years * per_year
        if abs(count - round(count)) < 1e-6 and (per_year <= 12 or years < 1):
            return f"{round(count)}{unit}"
    return f"{years * 12:.6g}m" if years < 1 else f"{years:.6g}y"
