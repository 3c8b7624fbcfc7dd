"""A risk-free curve beside real yields, or interbank rates and proxies."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayestsm.data.panel import Panel, SeriesPanel, YieldPanel
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiCurvePanel(SeriesPanel):
    """Continuously compounded rates of several curves, in decimals. See `Panel` for the rest.

    Attributes
    ----------
    names : tuple of str
        "5y" is a risk-free zero yield, and those ascend. "ibor 3m" and "fra 3x6" are the logarithm
        of what one unit grows to over the tenor, divided by the tenor. "proxy credit" stands for a
        risk, best with a standard deviation near 0.01. "series policy" is any series, as quoted,
        for a measurement block of your own. "real 5y" is the zero yield of an indexed bond.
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
        """Return the positions of the columns of these kinds.

        Parameters
        ----------
        *kinds : str
            Any of "zero", "real", "ibor", "fra", "proxy" and "series".

        Returns
        -------
        ndarray
            Ascending integers, counted from 0.
        """
        return np.flatnonzero([rate.kind in kinds for rate in self.rates])

    @cached_property
    def curve(self) -> YieldPanel:
        """The risk-free yields alone."""
        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        del fields["names"]
        places = self.places("zero")
        fields["values"] = self.values[:, places]
        return YieldPanel(**fields, maturities=np.array([self.rates[j].tenor for j in places]))

    def with_proxies_like(self, known: Panel) -> Self:
        """Give the proxies the scale of the ``known`` ones, as a reader uses its own dates.

        Parameters
        ----------
        known : Panel
            Data with the same columns, such as a fit's, and at least three dates in common.

        Returns
        -------
        MultiCurvePanel
            A copy, with each proxy shifted and rescaled.
        """
        values = np.array(self.values)
        for j in self.places("proxy"):
            both = pd.concat([x.to_frame().iloc[:, j] for x in (self, known)], axis=1, join="inner")
            new, old = both.dropna().to_numpy().T
            line = np.polyfit(new, old, 1) if len(new) > 2 and np.ptp(new) > 0 else None
            if line is None or not np.abs(np.polyval(line, new) - old).max() < 0.1 * old.std():
                raise InputError(
                    f"The {self.names[j]} cannot be put on the fit's scale. The new data must "
                    "include at least three of the fit's dates, and agree with it there."
                )
            values[:, j] = np.polyval(line, values[:, j])
        return dataclasses.replace(self, values=values)


type RatePanel = YieldPanel | MultiCurvePanel
