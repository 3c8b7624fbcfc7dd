"""Which columns of a multi-curve file are IBORs, FRAs and proxies, from their headings."""

import re

from bayestsm.checks import name_some, option
from bayestsm.data.columns import Column
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError

_PROXY = re.compile(r"(?:proxy[ _:-]+([^\W_]+)|(liquidity|credit)(?![a-z])).*")
_FRA = re.compile(r"(?<![a-z])fra(?![a-z])|\d ?m? ?[x×] ?\d")
_MONTHS = re.compile(r"(?<![\d.,])(\d{1,3}) ?m? ?[x×*/v_-] ?(\d{1,3})(?![\d.,]| ?[ywd])")
_IBOR = re.compile(
    r"ibor(?![a-z])|d156n\b|\b(bbsw|bkbm|cdor|jibar)|\b(eur|us0|bp0|jy0|sf0)\d{3}[mw]\b"
)
_DERIVED = re.compile(r"(?<![a-z])(swaps?|irs|ois|eonia|futures?|spread|basis)(?![a-z])")


def _refusal(column: Column, problem: str) -> InputError:
    example = repr(f"{column.place}=proxy credit")
    return InputError(
        f"The column {column.heading} {problem}. Leave it out with {option('columns')}, or say "
        f"there what it is, as in {example}: a maturity, 'ibor 3m', 'fra 3x6' or 'proxy NAME'."
    )


def _role(column: Column) -> Rate | None:
    """Return what a column is, unless it belongs to the risk-free curve or to nothing."""
    if column.given and column.given.kind == "real":
        raise _refusal(column, "is a real yield, which does not go with interbank rates")
    if column.given:
        return None if column.given.kind == "zero" else column.given
    text = column.text.lower()
    if named := _PROXY.fullmatch(text):
        return Rate("proxy", name=named[1] or named[2])
    if (_IBOR.search(text) or _FRA.search(text)) and _DERIVED.search(text):
        raise _refusal(
            column, "looks like a swap against an IBOR, a future or a spread, not a fixing"
        )
    if re.search(r"(?<![a-z])cds(?![a-z])", text):
        raise _refusal(column, "looks like a credit default swap, not a risk-free rate")
    if _FRA.search(text):
        if not ((months := _MONTHS.search(text)) and 0 < int(months[1]) < int(months[2])):
            raise _refusal(column, "needs the FRA's start and end in months, as in 'FRA 3x6'")
        return Rate.parse(f"fra {months[1]}x{months[2]}")
    tenor = column.meaning.maturity
    return Rate("ibor", tenor) if tenor and _IBOR.search(text) else None


def split_by_role(columns: list[Column]) -> tuple[list[Column], list[tuple[Column, Rate]]]:
    """Return the columns that may be the risk-free curve's, and the others with their roles."""
    roles = [(column, _role(column)) for column in columns]
    own = [column for column, role in roles if role is None]
    quotes = {c.heading: c.meaning.quote for c in own if c.meaning.maturity and not c.given}
    if "ois" in quotes.values() and (others := [h for h, q in quotes.items() if q != "ois"]):
        raise InputError(
            f"The risk-free curve is of OIS rates, and {name_some(others)} would be spliced into "
            f"it. Leave those out with {option('columns')}, or say there what each is, as in "
            f"'{others[0]}=ibor 3m'."
        )
    return own, [(column, role) for column, role in roles if role is not None]
