"""Measurement blocks: each gives some rows of the measurement equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayestsm.data.rates import Rate
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Coords, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.measurement.errors import MeasurementErrors
from bayestsm.models.measurement.pricing import Pricing


class Rows(NamedTuple):
    """k series as ``intercept (k,) + loadings (k, n) @ factors``, plus noise of variance (k,)."""

    intercept: Any
    loadings: Any
    noise_var: Any


def _tensor(value: Any) -> Any:
    """Return a tensor of floats, from one or from nested lists of numbers and tensors."""
    if isinstance(value, list | tuple):
        return pt.stack([_tensor(entry) for entry in value])
    return pt.as_tensor(value, dtype="float64")


def _may_be(tensor: Any, shape: tuple[int, ...]) -> bool:
    """Whether the lengths that are known before a graph runs agree with ``shape``."""
    lengths = zip(tensor.type.shape, shape, strict=False)
    return tensor.ndim == len(shape) and all(known in (None, wanted) for known, wanted in lengths)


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

    def column_coords(self, columns: Sequence[Rate]) -> Coords:
        """Label the dimensions of its parameters that run along its `columns`."""
        return {}

    def inputs(self, columns: Sequence[Rate]) -> Values:
        """Return the arrays that `rows` takes from its `columns`."""
        return {}

    def guess(self, values: Values, data: Any, rng: np.random.Generator) -> Values:
        """Return starting values, given the pricing's. Any that it leaves out start from priors."""
        return {}

    def with_separate_pricing(self) -> Self:
        """Return it for a model whose convexity term has volatilities of its own."""
        return self

    @abstractmethod
    def rows(self, p: Tensors, inputs: Tensors) -> Rows:
        """Express its rows in the parameters, which are those of the whole model."""

    def full_rows(self, p: Tensors, inputs: Tensors, factors: int) -> Rows:
        """Express `rows` as tensors. One number may stand for every intercept, or every noise."""
        intercept, loadings, noise_var = map(_tensor, self.rows(p, inputs))
        k = len(self.series)
        loadings = pt.atleast_2d(loadings)
        numbers = all(x.ndim == 0 or _may_be(x, (k,)) for x in (intercept, noise_var))
        if not (numbers and _may_be(loadings, (k, factors))):
            raise InputError(
                f"{type(self).__name__} must give {k} intercepts, {k} × {factors} loadings and "
                f"{k} noise variances."
            )
        return Rows(intercept * np.ones(k), loadings, noise_var * np.ones(k))


@dataclass(frozen=True)
class Yields(Block):
    """The zero yields, with a row for each maturity."""

    pricing: Pricing
    errors: MeasurementErrors

    def columns(self, rates: Sequence[Rate]) -> list[Rate]:
        return [rate for rate in rates if rate.kind == "zero"]

    def inputs(self, columns: Sequence[Rate]) -> Values:
        maturities = np.array([rate.tenor for rate in columns])
        own = self.pricing.inputs(maturities) | self.errors.inputs(maturities)
        return {"maturities": maturities} | own

    def rows(self, p: Tensors, inputs: Tensors) -> Rows:
        return Rows(*self.pricing.loadings(p, inputs["maturities"]), self.errors.noise(p))
