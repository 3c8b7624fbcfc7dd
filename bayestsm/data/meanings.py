"""What a column is, from the words in its headings and in its table's title."""

import re
from collections.abc import Sequence
from functools import lru_cache

from bayestsm.data.publishers import SVENSSON, Meaning, published_meaning
from bayestsm.data.spelling import find_maturity, is_code, names_a_range

_PARAMETER = re.compile(r"(beta|tau)[ _]?(\d)")
_FORWARD = re.compile(
    r"(?<!carried )forward(?![ -](look|guid|fill))|\bfwds?\b|\bfra\b|instantaneous|"
    r"termin(zins|rente|ränt)|à terme|远期|フォワード"
)
_INFLATION = r"break.?even|implied inflation|inflation (compensation|swap|zero|spot)"
_NO_RATE = re.compile(rf"spread|premi|volatility|discount factor|{_INFLATION}")
#: These mark a short heading as no yield. A long description may use them in passing.
_MARKET_DATA = re.compile(
    r"\b(vol|chg|std|bei|tp|cpi)\b|volume|price(?!.based)|\bchange|return|flags?\b|"
    r"inflation(?!.(link|prot|index|adj))"
)
_DESCRIPTION = 60
_REAL = re.compile(
    r"\b(real(es)?|réels?|tips|linkers?)\b(?!.time)|realzins|udibono|indexed(?! swap)|"
    r"index.linked|inflation.(link|prot)"
)
_RATE = re.compile(
    r"yield|\brates?\b|bond|\bbills?\b|treasury|gilt|maturity|tenor|ibor|swap|\bzero|\bspot\b|"
    r"zins|rendite|laufzeit|taux"
)
_QUOTES = {
    "zero": r"\bzero|\bspot\b|\bzc\b",
    "par": r"\bpar\b(?! (an|année|maturité|échéance)\b)|constant.maturity|\bcmt\b|"
    r"coupon.equivalent",
    "swap": r"swaps?\b|\birs\b",
    "simple": r"ibor\b|\bdepo(sit)?s?\b|\b(bbsw|bkbm|cdor|jibar)\b",
    "discount": r"\bdiscount\b",
}
_OVERNIGHT_INDEX = re.compile(
    r"\b([a-z]{3})?ois\b(?<!mois)|\b(eonia|sofr|estr|sonia|saron|tonar?|corra|aonia)\b|€str|"
    r"overnight index"
)


def _words(text: str) -> str:
    """Part the words of a text or a code, in lower case, with statistical codes spelled out."""
    text = re.sub(r"[_\d]+|(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    text = re.sub(r"\b(IF|FW)\b", "forward", text)
    return re.sub(r"\bPYC?\b", "par", text).lower()


def named_quotes(text: str) -> list[str]:
    """Return the quote types that a heading or a title names."""
    words = _words(text)
    found = [quote for quote, pattern in _QUOTES.items() if re.search(pattern, words)]
    compounding = re.search(r"(semi.?)?annual(ly)? compound|compounded (semi.?)?annually", words)
    if compounding and found in ([], ["zero"]):
        return ["semiannual" if "semi" in compounding[0] else "annual"]
    if coupons := re.search(r"(semi.?)?annual coupon", words):
        return ["par" if coupons[1] else "par-annual"]
    against_ibor = "discounting" in words
    if _OVERNIGHT_INDEX.search(words) and "zero" not in found and not against_ibor:
        return ["ois"]
    return ["swap"] if "swap" in found and set(found) <= {"swap", "simple", "par"} else found


def names_real_yields(text: str) -> bool:
    """Whether text speaks of real yields, and not of nominal ones too."""
    words = _words(text)
    return _REAL.search(words) is not None and "nominal" not in words


def title_kind(title: str) -> str | None:
    """Return what a title says its table holds, if that is not yields."""
    words = re.sub(r"zero.coupon (?=forward|instantaneous)", "", _words(title))
    forward = _FORWARD.search(words)
    yields = re.search(f"{_QUOTES['zero']}|{_QUOTES['par']}", words)
    # Forward rates "from the zero curve" are forward rates; "spot and forward rates" may be either.
    if forward and not (yields and yields.start() < forward.start()):
        return "forward rates"
    if "discount factor" in words and not yields:
        return "discount factors"
    if re.search(_INFLATION, words) and not re.search(r"nominal|\breal\b|yields", words):
        return "inflation rates"
    return None


def doubtful_word(title: str, remarks: str, real: bool = False) -> str | None:
    """Return a word that suggests other things than yields, in a title or a file's other text.

    ``real`` says that the yields are known to be real.
    """
    if forward := _FORWARD.search(_words(f"{title}\n{remarks}")):
        return forward[0]
    if not real and names_real_yields(remarks) and not names_real_yields(title):
        return "real yields"
    other = re.search(r"spreads?|premi\w+|volatilit\w+", _words(title))
    return other[0] if other and not re.search(r"yields|rates", _words(title)) else None


def _kind(text: str) -> str:
    words = _words(text)
    if _FORWARD.search(words):
        return "forward"
    if _NO_RATE.search(words) or (len(text) < _DESCRIPTION and _MARKET_DATA.search(words)):
        return "other"
    return "range" if names_a_range(text) else "yield"


@lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning:
    """Say what one heading means."""
    if published := published_meaning(heading):
        return published
    parameter = _PARAMETER.fullmatch(heading.strip().lower())
    if parameter and (name := "".join(parameter.groups())) in SVENSSON:
        return Meaning(parameter=name, quote="zero")
    if (kind := _kind(heading)) != "yield":
        return Meaning(kind=kind)
    quotes = named_quotes(heading)
    quote = quotes[0] if quotes else None
    return Meaning(find_maturity(heading), quote=quote, real=names_real_yields(heading))


@lru_cache(maxsize=4096)
def column_meaning(headings: tuple[str, ...]) -> Meaning:
    """Say what a column holds, from all its headings. A publisher's code outranks the words."""
    meanings = [meaning(heading) for heading in headings if heading]
    coded = next((m for m in meanings if m.published or m.parameter), Meaning())
    if coded.parameter or coded.kind != "yield" or (coded.maturity and coded.quote):
        return coded
    for kind in "forward", "other", "range":
        if any(m.kind == kind for m in meanings):
            return Meaning(kind=kind)
    maturities = stated_maturities(headings)
    quotes = named_quotes(" | ".join(headings))
    return coded._replace(
        maturity=maturities[0] if len(maturities) == 1 else None,
        quote=coded.quote or (quotes[0] if quotes else None),
        real=any(m.real for m in meanings),
    )


def stated_maturities(headings: Sequence[str]) -> list[float]:
    """Return the distinct maturities in some headings. Words outrank the digits of a code."""
    stating = [heading for heading in headings if meaning(heading).maturity]
    certain = [x for x in stating if meaning(x).published or not is_code(x)]
    return sorted({meaning(heading).maturity or 0.0 for heading in certain or stating})


def title_meaning(title: str) -> Meaning:
    """Say what the only series of a table is, from the lines of its title that speak of rates."""
    lines = [line.strip() for line in title.splitlines()]
    about_rates = [x for x in lines if _RATE.search(_words(x)) or published_meaning(x)]
    with_maturity = [line for line in about_rates if meaning(line).maturity or names_a_range(line)]
    # The quote type is left to the whole title, as for any other table.
    return column_meaning(tuple(with_maturity))._replace(quote=None)
