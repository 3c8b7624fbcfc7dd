"""Market conventions by currency: how deposits, bills, bonds and swaps accrue interest."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bayestsm.checks import name_some, option
from bayestsm.data.columns import Column
from bayestsm.errors import InputError


class Market(NamedTuple):
    """The words that name a currency, and its quote type for each instrument; None if unknown.

    ``swap`` is the fixed leg against an IBOR, and ``par`` a government bond.
    """

    names: str
    simple: str
    swap: str | None = None
    ois: str | None = None
    par: str | None = None
    discount: str | None = None


#: An annual leg on 30/360 or actual/365 is "par-annual"; on actual/360 it is "ois".
MARKETS = {
    "USD": Market(
        r"sofr|u\.s|united states|euro.?dollar", "simple", "par", "ois", "par", "discount"
    ),
    "EUR": Market(
        "euribor|eonia|estr|€str|euros?(?!.?dollar)|germany?|france|french|spain",
        "simple",
        "par-annual",
        "ois",
        "par-annual",
    ),
    "GBP": Market(
        "sonia|sterling|pounds?|british|uk",
        "simple-365",
        "par",
        "par-annual",
        "par",
        "discount-365",
    ),
    "JPY": Market("tonar?|tibor|yen|japan(ese)?", "simple", "par", "par-annual", "par"),
    "CHF": Market("saron|swiss", "simple", "par-annual", "ois", "par-annual"),
    "CAD": Market("cdor|corra|canad(a|ian)", "simple-365", "par", None, "par"),
    # Australian swaps pay quarterly up to three years, for which there is no quote type.
    "AUD": Market("bbsw|aonia|australian?", "simple-365", None, "par-annual", "par"),
    "NZD": Market("bkbm|new zealand", "simple-365", "par", "par-annual", "par"),
    "SEK": Market("stibor|swed(en|ish)", "simple", "par-annual", "ois", "par-annual"),
    "NOK": Market("nibor|norw(ay|egian)", "simple", "par-annual", None, "par-annual"),
    "DKK": Market("cibor|danish|denmark", "simple", "par-annual", "ois", "par-annual"),
    "PLN": Market("wibor", "simple-365", "par-annual", None, "par-annual"),
    "CZK": Market("pribor", "simple", None, None, "par-annual"),
    "CNY": Market("shibor", "simple"),
    "HKD": Market("hibor", "simple-365"),
    "SGD": Market("sibor", "simple-365", "par", None, "par"),
    "ZAR": Market("jibar", "simple-365", None, None, "par"),
}

#: Fixings whose day count is not their currency's. LIBOR counted 365 days only in sterling.
_FIXINGS = {
    ("JPY", "tibor"): "simple-365",
    ("AUD", "libor"): "simple",
    ("CAD", "libor"): "simple",
    ("NZD", "libor"): "simple",
}

#: Recognised as currencies, so that they are asked about and not taken for dollars.
_OTHERS = (
    "AED|ARS|BDT|BGN|BHD|BRL|CLP|CNH|COP|DEM|EGP|ESP|FRF|GHS|HRK|HUF|IDR|ILS|INR|ISK|ITL|JOD|"
    "KES|KRW|KWD|KZT|LKR|MAD|MXN|MYR|NGN|NLG|OMR|PEN|PHP|PKR|QAR|RON|RSD|RUB|SAR|THB|TRY|TWD|UAH|"
    "UYU|VND"
)
_INSTRUMENT = "swap|irs|ois|libor|depo"
_INSTRUMENTS = {
    "simple": "money-market rates",
    "swap": "swaps",
    "ois": "overnight indexed swaps",
    "par": "par yields",
    "discount": "discount rates",
}


def currencies(text: str) -> list[str]:
    """Return the currencies that text names, or an IBOR whose currency is unknown."""
    lower = text.lower()
    # In lower case, many of the other codes are words.
    code = f"(?i:{'|'.join(MARKETS)})|US|{_OTHERS}"
    codes = re.findall(rf"(?<![A-Za-z])({code})(?=(?i:{_INSTRUMENT})|[^A-Za-z]|$)", text)
    codes = ["USD" if code == "US" else code for code in codes]
    codes += re.findall(rf"\b({_OTHERS.lower()})[ _-]?(?:{_INSTRUMENT})", lower)
    named = [
        code
        for code, market in MARKETS.items()
        if re.search(rf"(?<![a-z])({market.names})(?![a-z])", lower)
    ]
    found = [code.upper() for code in codes] or named
    ibors = re.findall(r"[a-z]{2,}ibor\b|\b[a-km-z]ibor\b", re.sub(r"[_\d]", " ", lower))
    return list(dict.fromkeys(found or [ibor.upper() for ibor in ibors]))


class Instrument(NamedTuple):
    """A column, the quote type that its words or its publisher's code name, and its maturity."""

    column: Column
    quote: str
    years: float


def _quote(instrument: Instrument, currency: str) -> str | None:
    column, kind, years = instrument
    if (market := MARKETS.get(currency)) is None:
        return None
    if kind == "swap" and currency == "USD":
        return "swap"
    if kind == "swap" and years < 1:
        return market.simple
    for (owner, index), quote in _FIXINGS.items():
        if kind == "simple" and owner == currency and index in column.text.lower():
            return quote
    return getattr(market, kind)


def market_quotes(
    instruments: Sequence[Instrument], context: str, remedy: str = "quote"
) -> tuple[list[str], list[str]]:
    """Return each instrument's quote type under its currency's conventions, and any warnings.

    A column that names no currency has the one in ``context``, which is the title and the other
    headings. ``remedy`` is the option that settles what this cannot.
    """
    quotes, assumed, seen = [], [], set()
    shared = currencies(context) if any(x.quote in _INSTRUMENTS for x in instruments) else []
    for instrument in instruments:
        column, kind, _ = instrument
        if column.meaning.published and column.meaning.quote:
            quotes.append(column.meaning.quote)
            continue
        found = (currencies(column.text) or shared) if kind in _INSTRUMENTS else []
        if len(found) != 1:
            quotes.append(kind)
            # Par yields and bills with no currency are nearly always the US Treasury's.
            if kind in ("simple", "swap", "ois"):
                assumed.append(column.heading)
            continue
        if (quote := _quote(instrument, found[0])) is None:
            raise InputError(
                f"The conventions of {found[0]} {_INSTRUMENTS[kind]} are not known here. Say how "
                f"they accrue with {option(remedy, 'TYPE')}: simple for actual/360, simple-365, "
                "par for two coupons a year, or par-annual."
            )
        quotes.append(quote)
        seen.add(found[0])
    warnings = []
    if assumed:
        warnings.append(
            f"No single currency is named for {name_some(assumed, 3)}, so US dollar conventions "
            f"were used. Put the currency in the headings, or give {option(remedy, 'TYPE')}."
        )
    if len(seen) > 1:
        warnings.append(
            f"The columns mix currencies: {', '.join(sorted(seen))}. "
            f"Choose one with {option('columns')}."
        )
    return quotes, warnings
