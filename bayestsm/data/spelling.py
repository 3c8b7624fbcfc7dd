"""The maturity that a heading or a title spells out, where it leaves no doubt."""

import re
import unicodedata
from functools import lru_cache

#: Two maturities this close, in years, are the same: 0.08333 is one month.
TOLERANCE = 4e-4

#: How many of a unit make a year -> its spellings. Business days come before days.
_UNITS = {
    252: r"bd|du|(?:business|working|trading)[ _-]?days?|dias [uú]teis",
    365: "d|days?|tagen?|tag|d[ií]as?|jours?",
    52: "w|wks?|weeks?|wochen?|semaines?|semanas?|週間?",
    12: "m|mos?|mths?|mnths?|mons?|months?|monat(?:en?)?|mois|mes(?:es|i|e)?|[かヶカ个]月|개월",
    1: "y|yrs?|years?|j|jahr(?:en?)?|ans?|a[nñ]os?|ann[io]|jaar|år|年物?|년",
}
_UNIT = "|".join(_UNITS.values())
_NUMBER = r"\d+(?:[.,]\d+)?"
_MENTION = re.compile(
    rf"(?<![a-z\d])(?P<prefix>[a-z]*)(?P<number>{_NUMBER}|(?<![a-z])\.\d+)"
    rf"(?:[\s_-]*|\.(?=[a-z]{{2}}))(?P<unit>{_UNIT})"
    rf"(?:(?:[\s_,-]*| and )(?P<months>1[01]|0?\d)[\s_-]*(?:{_UNITS[12]}))?(?![a-z\d])"
)
_UNIT_FIRST = re.compile(rf"({_UNIT})[\s_]*({_NUMBER})")
_OVERNIGHT = re.compile(r"on|o/n|overnight")

#: What may be joined to a maturity, as in US10Y or euribor3m. After anything else, the digits
#: belong to a code whose rules are unknown.
_PLACES = (
    "usd?|uk|gbp?|eur?|ea|de|fr|it|es|nl|be|at|pt|ie|jpy?|cad?|aud?|nzd?|chf?|sek?|nok?|dkk?|"
    "cny?|inr?|krw?|brl?|mxn?|zar?"
)
_RATES = (
    "yields?|yld|rate|zero|zc|spot|par|swap|irs|ois|bond|t?bill|note|govt?|gilt|bund|oat|btp|jgb|"
    "ust|goc|cmt|treas(?:ury)?|tsy|depo(?:sit)?|[a-z]*ibor|bbsw|bkbm|cdor|sofr|estr|eonia|sonia|saron|"
    "real|nominal|tips|mat(?:urity)?|tenor|term"
)
_PREFIX = re.compile(rf"[iprtxyz]|(?:{_PLACES})?(?:{_RATES}){{0,2}}")

_TO = "to|and|through|thru|till?|bis|à|a|até|hasta|tot"
_BOUND = (
    "over|above|under|below|beyond|between|up to|(?:less|more|longer|shorter) than|"
    "über|unter|bis|plus de|moins de|más de"
)
_BEYOND = "over|above|more|less|longer|shorter|beyond|under|below"
_RANGE = re.compile(
    rf"\d[-–~xs/_]{_NUMBER}[\s_-]*(?:{_UNIT})(?![a-z])"
    rf"|(?<![a-z\d]){_NUMBER}\s*(?:[-–~x/]|[\s_-](?:{_TO})[\s_-]|to)\s*{_NUMBER}[\s_-]*(?:{_UNIT})(?![a-z])"
    rf"|\d\s*(?:{_UNIT})\s*(?:[-–~]|to|bis)\s*{_NUMBER}\s*(?:{_UNIT})(?![a-z])"
    rf"|(?:[<>≤≥]=?|(?<![a-z])(?:{_BOUND})[\s_])\s*{_NUMBER}[\s_-]*(?:{_UNIT})(?![a-z])"
    rf"|\d\s*(?:\+\s*(?:{_UNIT})(?![a-z])|(?:{_UNIT})\s*(?:\+|(?:and|or) (?:{_BEYOND})))"
)
#: A swap's floating leg is not its maturity.
_FLOATING_LEG = re.compile(r"\b(?:vs?|versus|against)\.? ?[136][ -]?m(?:onths?)?\b")

_SMALL = "one two three four five six seven eight nine ten eleven twelve"
_SPELLED = dict(zip(_SMALL.split(), range(1, 13), strict=True))
_SPELLED |= {"fifteen": 15, "eighteen": 18, "twenty": 20, "thirty": 30, "forty": 40, "fifty": 50}
_SPELLED_NUMBER = re.compile(rf"\b({'|'.join(_SPELLED)})\b")


def snap(years: float) -> float:
    """Round to a whole month, if that is within `TOLERANCE`."""
    months = round(years * 12)
    return months / 12 if months and abs(years - months / 12) < TOLERANCE else years


def units_a_year(unit: str) -> int | None:
    """Return how many of a unit, such as "months", make a year; None if it is no unit."""
    unit = unit.strip().lower()
    return next((count for count, names in _UNITS.items() if re.fullmatch(names, unit)), None)


def _years(number: str, unit: str) -> float:
    return float(number.replace(",", ".")) / (units_a_year(unit) or 1)


def _plain(text: str) -> str:
    text = re.sub(r" ?([¼½¾])", lambda match: f"{unicodedata.numeric(match[1])}"[1:], text)
    text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text)).strip().lower()
    text = _SPELLED_NUMBER.sub(lambda match: str(_SPELLED[match[1]]), text)
    return _FLOATING_LEG.sub(" ", text)


def _mentioned(match: re.Match[str]) -> float | None:
    """Return the years in one mention, or None if its digits may be part of a code."""
    in_years = units_a_year(match["unit"]) == 1
    # The 025 of ZC025YR counts hundredths.
    padded = in_years and re.fullmatch(r"0\d\d+", match["number"])
    # What is left of 1.5.3y, or of twenty-five years.
    fragment = re.search(r"\d[.,]$|\b[2-5]0 $", match.string[: match.start()])
    if padded or fragment or not _PREFIX.fullmatch(match["prefix"]):
        return None
    if match["months"] and not in_years:
        return None
    return _years(match["number"], match["unit"]) + int(match["months"] or 0) / 12


def names_a_range(text: str) -> bool:
    """Whether text has a range or a pair of maturities, such as "1 to 3 year" or "2s10y"."""
    without_compounds = _MENTION.sub(
        lambda match: "1y" if match["months"] and _mentioned(match) else match[0], _plain(text)
    )
    return _RANGE.search(without_compounds) is not None


@lru_cache(maxsize=4096)
def find_maturity(heading: str) -> float | None:
    """Return the years in a heading like ``3 Mo``, ``euribor_6m`` or ``1Y6M``, if it has one."""
    text = _plain(heading)
    if _OVERNIGHT.fullmatch(text):
        return 1 / 365
    if match := _UNIT_FIRST.fullmatch(text):
        return snap(_years(match[2], match[1])) or None
    mentions = [match for match in _MENTION.finditer(text) if _mentioned(match)]
    found = {snap(_mentioned(match) or 0.0) for match in mentions}
    if len(found) != 1 or names_a_range(text):
        return None
    # A title may repeat its maturity in a code, but "5y in 5y" is a forward rate.
    if len(mentions) > 1:
        between = text[mentions[0].end() : mentions[1].start()]
        if not re.search("[a-z]{3}|[(|]", between) or "into" in between:
            return None
    return found.pop()


def is_code(heading: str) -> bool:
    """Whether a heading is one word, with more in it than a maturity."""
    match = _MENTION.fullmatch(text := _plain(heading))
    return " " not in text and not (match and not match["prefix"])


def unit_first(heading: str) -> bool:
    """Whether a heading is spelled like ``M3``, which may be a maturity or the money supply."""
    return _UNIT_FIRST.fullmatch(heading.strip().lower()) is not None


def in_business_days(heading: str) -> bool:
    """Whether a heading counts business days."""
    return any(units_a_year(match["unit"]) == 252 for match in _MENTION.finditer(_plain(heading)))


def code_suffix(heading: str) -> tuple[int, str] | None:
    """Return the 10 and the d of a code like ``GOV.10D``, whose letter may be its frequency."""
    match = re.search(r"[a-z][._-]?(\d+)[_-]?([dwm])(?![a-z\d])", heading.lower())
    return (int(match[1]), match[2]) if match else None
