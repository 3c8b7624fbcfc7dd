"""Measurement blocks: each gives some rows of the measurement equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestsm.data.rates import Rate
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.measurement.errors import MeasurementErrors
from bayestsm.models.measurement.pricing import Pricing


class Rows(NamedTuple):
    """k series as ``intercept (k,) + loadings (k, n) @ factors``, plus noise of variance (k,)."""

    intercept: Any
    loadings: Any
    noise_var: Any


class Block(Part, ABC):
    """Some series that are linear in the factors.

    Attributes
    ----------
    series : their names. In the data, the column of "policy" is called "series policy".
    """

    series: tuple[str, ...] = ()

    def columns(self, rates: Sequence[Rate]) -> list[Rate]:
        """Return what each of its rows measures, in data that have these rates."""
        return [Rate("series", name=name) for name in self.series]

    def inputs(self, columns: Sequence[Rate]) -> Values:
        """Return the arrays that `rows` takes from its `columns`."""
        return {}

    @abstractmethod
    def rows(self, p: Tensors, inputs: Tensors) -> Rows:
        """Express its rows in the parameters, which are those of the whole model."""


@dataclass(frozen=True)
class Yields(Block):
    """The zero yields, with a row for each maturity."""

    pricing: Pricing
    errors: MeasurementErrors

    def columns(self, rates: Sequence[Rate]) -> list[Rate]:
        return [rate for rate in rates if rate.kind == "zero"]

    def inputs(self, columns: Sequence[Rate]) -> Values:
        maturities = np.array([rate.tenor for rate in columns])
        return {"maturities": maturities} | self.pricing.inputs(maturities)

    def rows(self, p: Tensors, inputs: Tensors) -> Rows:
        return Rows(*self.pricing.loadings(p, inputs["maturities"]), self.errors.noise(p))
