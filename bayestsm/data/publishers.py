"""Look-ups in the table of publishers' codes and layouts, ``publishers.toml``."""

import re
import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from bayestsm.data.spelling import snap

SVENSSON = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")

#: A pattern's group -> how many of what it counts make a year.
_GROUPS = {"y": 1, "m": 12, "w": 52, "d": 365, "h": 100}


class Meaning(NamedTuple):
    """What a column holds.

    Attributes
    ----------
    maturity : in years
    parameter : the name of a Svensson parameter
    quote : a key of `QUOTES`. Unless it is ``published``, the currency may still refine it.
    kind : "yield"; "forward"; "range", for an average over maturities; or "other"
    real : whether the bonds are indexed to inflation
    units : those that its publisher uses
    published : whether a publisher's code says all this
    """

    maturity: float | None = None
    parameter: str | None = None
    quote: str | None = None
    kind: str = "yield"
    real: bool = False
    currency: str | None = None
    units: str | None = None
    published: bool = False


class Layout(NamedTuple):
    """A publisher's layout that a table resembles, and whether it is that layout for certain."""

    publisher: str
    quote: str
    certain: bool
    units: str | None = None


@cache
def _table() -> dict[str, list[dict[str, Any]]]:
    return tomllib.loads((files(__package__) / "publishers.toml").read_text("utf-8"))


@cache
def _codes() -> list[tuple[re.Pattern[str], dict[str, Any]]]:
    return [(re.compile(entry["pattern"]), entry) for entry in _table()["code"]]


def _from_entry(entry: dict[str, Any], groups: dict[str, str]) -> Meaning:
    years = sum(int(groups[name]) / count for name, count in _GROUPS.items() if name in groups)
    parameters = [name + groups[name] for name in ("beta", "tau") if name in groups]
    return Meaning(
        maturity=snap(float(years or entry.get("maturity", 0))) or None,
        parameter=parameters[0] if parameters else None,
        quote=entry.get("quote"),
        kind=entry.get("kind", "yield"),
        real=entry.get("real", False),
        currency=groups.get("currency", entry.get("currency")),
        units=entry.get("units", "percent"),
        published=True,
    )


def published_meaning(heading: str) -> Meaning | None:
    """Recognise a publisher's code: the whole heading, its last part, or one in brackets."""
    text = heading.strip().upper()
    for code in text.rpartition("/")[2], *re.findall(r"[(\[]([\w.]+)[)\]]", text):
        for pattern, entry in _codes():
            if match := pattern.fullmatch(code):
                groups = {name: value for name, value in match.groupdict().items() if value}
                return _from_entry(entry, groups)
    return None


def published_layout(corner: str, headings: Sequence[str], real: bool = False) -> Layout | None:
    """Recognise a publisher of nominal or ``real`` rates by their headings and the dates'."""
    for entry in _table()["layout"]:
        if entry.get("real", False) != real:
            continue
        spelled_alike = all(re.fullmatch(entry["headings"], heading) for heading in headings)
        if spelled_alike and re.fullmatch(entry.get("corner", ".*"), corner):
            certain = set(headings) >= set(entry.get("needs", ()))
            return Layout(entry["publisher"], entry["quote"], certain, entry.get("units"))
    return None


def published_curve(real: bool) -> dict[str, Any]:
    """Return the maturities that go with plainly named Svensson parameters, by date."""
    return next(entry for entry in _table()["curve"] if entry["real"] == real)
