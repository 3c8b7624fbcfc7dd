"""The one declaration of a parameter, from which priors, transforms and tables follow."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayestsm.models.core.priors import Prior

#: Parameter name -> its elements, in decimals and years.
Values = dict[str, np.ndarray]

#: Name -> PyTensor variable.
Tensors = dict[str, Any]

#: A dimension -> the labels along it.
Coords = dict[str, tuple[str, ...]]


class Unit(NamedTuple):
    """How a value is shown: multiplied by ``scale``, and called ``label``."""

    label: str
    scale: float = 1.0


NO_UNIT = Unit("")
PER_YEAR = Unit("1/year")
PERCENT = Unit("%", 100.0)
PERCENT_PER_ROOT_YEAR = Unit("%/√year", 100.0)
BASIS_POINTS = Unit("bp", 1e4)
BASIS_POINTS_PER_YEAR = Unit("bp/year", 1e4)


@dataclass(frozen=True)
class Support:
    """An interval, and the map from the real line to it that PyMC uses.

    ``closed`` says that the model is defined at its finite ends, so an estimate may lie there.
    """

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def __str__(self) -> str:
        end = "]" if self.closed and math.isfinite(self.upper) else ")"
        return f"{'[' if self.closed else '('}{self.lower:g}, {self.upper:g}{end}"

    def contains(self, value: np.ndarray) -> np.ndarray:
        if self.closed:
            return (self.lower <= value) & (value <= self.upper)
        return (self.lower < value) & (value < self.upper)

    def within(self, lower: float, upper: float) -> "Support":
        return Support(max(self.lower, lower), min(self.upper, upper), self.closed)

    def reflect(self, value: np.ndarray) -> np.ndarray:
        """Mirror values at the ends of the interval until they lie inside."""
        if math.isinf(self.upper):
            return value if math.isinf(self.lower) else self.lower + np.abs(value - self.lower)
        if math.isinf(self.lower):
            return self.upper - np.abs(self.upper - value)
        width = self.upper - self.lower
        return self.upper - np.abs((value - self.lower) % (2 * width) - width)

    def from_real(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            if math.isinf(self.upper):
                return x if math.isinf(self.lower) else self.lower + np.exp(x)
            if math.isinf(self.lower):
                return self.upper - np.exp(x)
        return self.lower + (self.upper - self.lower) * expit(x)

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Return the derivative of `from_real`."""
        if math.isinf(self.lower) and math.isinf(self.upper):
            return np.ones_like(x)
        if math.isinf(self.upper - self.lower):
            return np.exp(x) * (1.0 if math.isinf(self.upper) else -1.0)
        return (self.upper - self.lower) * expit(x) * expit(-x)

    def to_real(self, value: np.ndarray) -> np.ndarray:
        """Invert `from_real`; NaN or infinite outside the interval."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if math.isinf(self.upper):
                return value if math.isinf(self.lower) else np.log(value - self.lower)
            if math.isinf(self.lower):
                return np.log(self.upper - value)
            return logit((value - self.lower) / (self.upper - self.lower))

    def transform(self) -> Any:
        """Return the PyMC transform that matches `to_real`."""
        from pymc.distributions import transforms

        bounds = [np.float64(b) if math.isfinite(b) else None for b in (self.lower, self.upper)]
        if bounds == [None, None]:
            return None
        return transforms.log if bounds == [0.0, None] else transforms.Interval(*bounds)


REAL = Support()
POSITIVE = Support(0.0)
NON_NEGATIVE = Support(0.0, closed=True)


@dataclass(frozen=True)
class Quantity:
    """A scalar, or a vector along ``dim``, that a fit reports.

    ``by_data`` says that the data set its length, so that one graph serves any length, unless it is
    ``sized`` all the same. ``of_errors`` says that it describes the measurement errors.
    """

    name: str
    dim: str | None
    support: Support
    unit: Unit
    description: str
    sized: bool = field(default=False, kw_only=True)
    of_errors: bool = field(default=False, kw_only=True)
    # Left out of the text, by which a study finds its checkpoints.
    by_data: bool = field(default=False, kw_only=True, repr=False)

    @property
    def set_size(self) -> bool:
        """Whether it is a vector whose length the graph states."""
        return self.dim is not None and (self.sized or not self.by_data)

    def labels(self, coords: Coords) -> list[str]:
        """Name each element: ``decay``, or ``mean[level]``."""
        return [self.name] if self.dim is None else [f"{self.name}[{c}]" for c in coords[self.dim]]


@dataclass(frozen=True)
class Parameter(Quantity):
    """A quantity that is estimated, with its default prior."""

    prior: Prior
