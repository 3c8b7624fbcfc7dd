"""Which columns of a multi-curve file are IBORs, FRAs and proxies, from their headings."""

import re
from collections.abc import Iterable

from bayestsm.checks import name_some, option
from bayestsm.data.maturities import find_maturity
from bayestsm.data.publishers import meaning
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError

_PROXY = re.compile(r"(?:proxy[ _:-]+([^\W_]+)|(liquidity|credit)(?![a-z])).*")
_FRA = re.compile(r"(?<![a-z])fra(?![a-z])|\d ?m? ?[x×] ?\d")
_MONTHS = re.compile(r"(?<![\d.,])(\d{1,3}) ?m? ?[x×*/v_-] ?(\d{1,3})(?![\d.,]| ?[ywd])")
_IBOR = re.compile(r"ibor(?![a-z])|d156n$|^(bbsw|cdor)|^(eur|us0|bp0|jy0|sf0)\d{3}[mw]\b")
_DERIVED = re.compile(r"(?<![a-z])(swaps?|irs|ois|eonia|futures?|spread|basis)(?![a-z])")
_ACTUAL_365 = re.compile(r"gbp|sterling|^bp0|bbsw|cdor")


def _refusal(heading: str, what: str) -> InputError:
    return InputError(
        f"The column {heading} looks like {what}. Leave it out with {option('columns')}, or start "
        "its heading with 'proxy NAME'."
    )


def _role(heading: str) -> Rate | None:
    text = heading.strip().lower()
    if named := _PROXY.fullmatch(text):
        return Rate("proxy", name=named[1] or named[2])
    if (_IBOR.search(text) or _FRA.search(text)) and _DERIVED.search(text):
        raise _refusal(heading, "a swap against an IBOR, a future or a spread, not a fixing")
    if re.search(r"(?<![a-z])cds(?![a-z])", text):
        raise _refusal(heading, "a credit default swap, not a risk-free rate")
    if _FRA.search(text):
        if not ((months := _MONTHS.search(text)) and 0 < int(months[1]) < int(months[2])):
            raise InputError(
                f"The column {heading} needs the FRA's start and end in months, as in 'FRA 3x6'."
            )
        return Rate.parse(f"fra {months[1]}x{months[2]}")
    # Datastream ends the code of a daily series with a D.
    tenor = meaning(heading).maturity or find_maturity(re.sub(r"(?<=\d[mwy])d$", "", text))
    return Rate("ibor", tenor) if tenor and _IBOR.search(text) and "flag" not in text else None


def column_roles(headings: Iterable[str]) -> dict[str, Rate]:
    """Say what each column is, unless it belongs to the risk-free curve or to nothing."""
    found = {heading: _role(heading) for heading in headings}
    quotes = {h: meaning(h).quote for h, r in found.items() if not r and meaning(h).maturity}
    if "ois" in quotes.values() and (others := [h for h, q in quotes.items() if q != "ois"]):
        raise InputError(
            f"The risk-free curve is of OIS rates, and {name_some(others)} would be spliced into "
            f"it. Leave those out with {option('columns')}, or name them OIS or IBOR too."
        )
    return {heading: role for heading, role in found.items() if role}


def money_market_quote(headings: Iterable[str]) -> str:
    """Return the day count that the headings' currency implies."""
    return "simple-365" if any(_ACTUAL_365.search(h.lower()) for h in headings) else "simple"
