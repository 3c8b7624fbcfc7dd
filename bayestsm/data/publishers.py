"""What a column is, from its heading: the publishers' codes, and the words that people use."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from bayestsm.data.maturities import find_maturity

SVENSSON = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")


class Meaning(NamedTuple):
    """A column's maturity in years or Svensson parameter, and its quote type if that is known.

    ``published`` columns are recognised by a publisher's code, and are in per cent.
    """

    maturity: float | None = None
    parameter: str | None = None
    quote: str | None = None
    published: bool = False


#: code -> quote type. The group ``y``, ``m`` or ``w`` counts years, months or weeks; a code
#: without one is a publisher's series that is no yield.
_CODES = {
    r"SVENY(?P<y>\d\d)": "zero",
    r"SVENPY(?P<y>\d\d)": "par",
    r"ACMY(?P<y>\d\d)": "zero",
    r"THREEFY(?P<y>\d\d?)": "zero",
    r"(?:[DW]?GS|DFII|[DWM]SWP)(?:(?P<m>\d\d?)MO?|(?P<y>\d\d?)(?:YR)?)": "par",
    r"(?:[DW]?TB)(?:(?P<w>4)WK|(?P<y>1)YR|(?P<m>\d)(?:MS)?)": "discount",
    r"(?:USD|EUR|CHF|JPY)(?:(?P<m>\d\d?)MT?|(?P<w>1)WK)D156N": "simple",
    r"GBP(?:(?P<m>\d\d?)MT?|(?P<w>1)WK)D156N": "simple-365",
    r"RIFL(?:GFC|DI)(?:M(?P<m>\d\d)|Y(?P<y>\d\d))_N\.\w+": "par",
    r"RIFSGFS(?:W(?P<w>\d\d)|M(?P<m>\d\d)|Y(?P<y>\d\d))_N\.\w+": "discount",
    r"RILSPDEPM(?P<m>\d\d)_N\.\w+": "simple",
    r"SVEN1?F\d\d|ACM(?:TP|RNY)\d\d|DFF|FEDFUNDS|T\d+Y\w+|RIF\w+_N\.\w+": None,
}
_BUNDESBANK = re.compile(r"BBSIS\.\w\.I\.ZST\.([BT])(\d)\.[\w.]+(?<!_FLAGS)")
_PARAMETER = re.compile(r"(beta|tau)[ _]?(\d)")
_NO_YIELD = re.compile(
    r"forward|\bfwds?\b|\bfra\b|spread|premi|\bvol\b|volatility|volume|price|change|\bchg\b|"
    r"return|flags?\b|discount factor|break.?even|\bstd\b"
)
_WORDS = {
    "zero": r"\bzero|\bspot\b|\bzc\b",
    "par": r"\bpar\b|constant.maturity|\bcmt\b|coupon.equivalent",
    "swap": r"\bswaps?\b|\birs\b",
    "simple": r"ibor\b|\bdepo(sit)?s?\b",
    "discount": r"\bdiscount\b",
}
_TREASURY = re.compile(r"[\d.]+ (Mo|Month|Yr)")
_TREASURY_NOTES = {f"{years} Yr" for years in (1, 2, 3, 5, 7, 10)}


def _words(text: str) -> str:
    return re.sub(r"[_\d]+", " ", text.lower())


def published_meaning(heading: str) -> Meaning | None:
    """Recognise a publisher's code."""
    code = heading.strip().upper().rpartition("/")[2]
    if match := _BUNDESBANK.fullmatch(code):
        name = {"B": "beta", "T": "tau"}[match[1]] + match[2]
        # The Bundesbank discounts by (1 + z)^-m, unlike the Federal Reserve and the ECB.
        return Meaning(parameter=name, quote="annual", published=True)
    for pattern, quote in _CODES.items():
        if match := re.fullmatch(pattern, code):
            counts = [count + unit for unit, count in match.groupdict().items() if count]
            return Meaning(find_maturity(counts[0]) if counts else None, None, quote, True)
    return None


def named_quotes(text: str) -> list[str]:
    """Return the quote types that a heading or a title names."""
    words = _words(text)
    found = [quote for quote, pattern in _WORDS.items() if re.search(pattern, words)]
    if re.search(r"semi.?annual(ly)? compound", words) and found in ([], ["zero"]):
        return ["semiannual"]
    if re.search(r"annual(ly)? compound", words) and found in ([], ["zero"]):
        return ["annual"]
    overnight = re.search(r"\b(ois|eonia|sofr|estr)\b|€str|overnight index", words)
    if overnight and "zero" not in found and not re.search(r"forward|fwd|discounting", words):
        return ["ois"]
    return ["swap"] if "swap" in found and set(found) <= {"swap", "simple", "par"} else found


def names_forward_rates(title: str) -> bool:
    """Whether a table's title says that it holds forward rates."""
    forward = re.search(r"forward (curve|rate)|\bfwds?\b", _words(title))
    return forward is not None and not named_quotes(title)


@lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning:
    """Say what a column holds; the empty `Meaning` for anything but a yield or a parameter."""
    if published := published_meaning(heading):
        return published
    if (match := _PARAMETER.fullmatch(heading.strip().lower())) and "".join(
        match.groups()
    ) in SVENSSON:
        return Meaning(parameter="".join(match.groups()), quote="zero")
    if _NO_YIELD.search(_words(heading)):
        return Meaning()
    quotes = named_quotes(heading)
    return Meaning(find_maturity(heading), None, quotes[0] if quotes else None)


def treasury_style(headings: Sequence[str]) -> bool:
    """Whether every heading is spelled as in the US Treasury's par yield files."""
    return all(_TREASURY.fullmatch(heading) for heading in headings)


def treasury_layout(headings: Sequence[str]) -> bool:
    """Whether these are the columns of the US Treasury's par yield files."""
    return treasury_style(headings) and set(headings) >= _TREASURY_NOTES
