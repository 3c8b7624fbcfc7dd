"""A risk-free curve beside interbank rates and proxies."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayestsm.data.panel import SeriesPanel, YieldPanel
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiCurvePanel(SeriesPanel):
    """Continuously compounded rates of several curves, in decimals. See `Panel` for the rest.

    Attributes
    ----------
    names : tuple of str
        "5y" is a risk-free zero yield, and those ascend. "ibor 3m" and "fra 3x6" are the logarithm
        of what one unit grows to over the tenor, divided by the tenor. "proxy credit" is any other
        series, best with a standard deviation near 0.01.
    """

    variable: ClassVar[str] = "rates"

    def __post_init__(self) -> None:
        self._set(names=tuple(Rate.parse(name).label for name in self.names))
        super().__post_init__()
        years = [rate.tenor for rate in self.rates if rate.kind == "zero"]
        if not years or years != sorted(years):
            raise InputError("A multi-curve panel needs risk-free yields, in ascending order.")

    @cached_property
    def rates(self) -> tuple[Rate, ...]:
        """What each column is."""
        return tuple(map(Rate.parse, self.names))

    def places(self, *kinds: str) -> np.ndarray:
        """Return the positions of the columns of these kinds."""
        return np.flatnonzero([rate.kind in kinds for rate in self.rates])

    @cached_property
    def curve(self) -> YieldPanel:
        """The risk-free yields alone."""
        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        del fields["names"]
        places = self.places("zero")
        fields["values"] = self.values[:, places]
        return YieldPanel(**fields, maturities=np.array([self.rates[j].tenor for j in places]))


type RatePanel = YieldPanel | MultiCurvePanel
