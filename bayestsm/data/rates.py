"""What a column of rates is: a nominal or real zero yield, an IBOR, an FRA, a proxy or a series."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from bayestsm.data.maturities import maturity_label, parse_maturities, parse_maturity
from bayestsm.errors import InputError

KINDS = ("zero", "ibor", "fra", "proxy", "series", "real")


class Rate(NamedTuple):
    """A rate for ``tenor`` years from ``start`` years ahead, or a named proxy or series."""

    kind: str
    tenor: float = 0.0
    start: float = 0.0
    name: str = ""

    @classmethod
    def parse(cls, label: str | float) -> "Rate":
        """Read a label like "5y", "real 5y", "ibor 3m", "fra 3x6", "proxy credit" or "series x"."""
        kind, _, rest = str(label).strip().partition(" ")
        if (kind := kind.lower()) in ("proxy", "series") and rest.strip():
            return cls(kind, name=rest.strip())
        months = re.fullmatch(r"(\d{1,3})x(\d{1,3})", rest.strip().lower())
        if kind == "fra" and months and 0 < (start := int(months[1])) < (end := int(months[2])):
            return cls(kind, (end - start) / 12, start / 12)
        try:
            if kind not in KINDS[1:]:
                return cls("zero", parse_maturity(label))
            if kind in ("ibor", "real"):
                return cls(kind, parse_maturity(rest))
        except InputError:
            pass
        raise InputError(
            f"{label!r} names no rate. Write a risk-free maturity like '5y', or 'real 5y', or "
            "'ibor 3m', or 'fra 3x6' with its start and end in months, or 'proxy credit'."
        )

    @property
    def label(self) -> str:
        if self.name:
            return f"{self.kind} {self.name}"
        if self.kind == "fra":
            return f"fra {round(12 * self.start)}x{round(12 * (self.start + self.tenor))}"
        maturity = maturity_label(self.tenor)
        return maturity if self.kind == "zero" else f"{self.kind} {maturity}"


def parse_rates(names: str | Iterable[str | float]) -> list[Rate]:
    """Read a list of labels, or text with commas, in which a maturity may be a range."""
    listed = names.split(",") if isinstance(names, str) else names
    ranges = (parse_maturities(str(x)) if ".." in str(x) else [x] for x in listed)
    if not (rates := [Rate.parse(name) for part in ranges for name in part]):
        raise InputError("The list of rates is empty.")
    return rates
