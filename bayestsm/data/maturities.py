"""Maturities: from labels, lists, ranges and bare numbers to years, and back to one label."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Real

import numpy as np

from bayestsm.data.spelling import TOLERANCE, find_maturity, snap
from bayestsm.errors import InputError

_BARE = re.compile(r"x?(\d+(?:[.,]\d+)?)")
_LONGEST = 200.0

#: The unit of bare maturities -> how many of them make a year.
MATURITY_UNITS = {"days": 365, "business-days": 252, "weeks": 52, "months": 12, "years": 1}


def bare_number(heading: str) -> float | None:
    """Return the value of a heading that is only a number."""
    match = _BARE.fullmatch(heading.strip().lower())
    return float(match[1].replace(",", ".")) if match else None


def plausible_unit(numbers: Sequence[float]) -> str | None:
    """Return the unit of bare maturities, if only one is plausible."""
    values = set(numbers)
    monthly = max(values) > 50 and bool(values & {12, 24, 36})
    if monthly and max(values) <= 1200 and all(value == int(value) for value in values):
        return "months"
    if not monthly and min(values) < 1 and max(values) <= 100:
        return "years"
    return None


def parse_maturity(maturity: str | float) -> float:
    """Return a maturity in years, from a label such as ``"3m"`` or from a number of years."""
    years = None
    if isinstance(maturity, Real) and not isinstance(maturity, bool) and math.isfinite(maturity):
        years = snap(float(maturity))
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
    return [*map(snap, np.arange(first, last + TOLERANCE, parse_maturity(step or "1m")))]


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
