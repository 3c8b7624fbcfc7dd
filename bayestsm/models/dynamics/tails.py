"""The distribution of a date's surprise, given its covariance: normal, or Student t."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameters import NO_UNIT, Coords, Parameter, Support, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.priors import log_normal
from bayestsm.models.dynamics.variance import SOURCES

# The errors of a fitted curve would take 2 degrees, where a t has no variance.
_FREEDOM = Parameter(
    "freedom", "source", Support(3.0, 500.0, True), NO_UNIT,
    "Degrees of freedom of the Student t", log_normal(8.0, 0.8),
)  # fmt: skip


class Tails(Part):
    """The distribution of a surprise, given its covariance."""

    fat = False

    def freedom(self, p: Tensors) -> Any:
        """Express the field ``freedom`` of `ops.Process`."""
        return np.full(3, np.inf)


@dataclass(frozen=True)
class NormalTails(Tails):
    """Surprises are normal."""


@dataclass(frozen=True)
class StudentTails(Tails):
    """The short end's surprise, the factors' other ones and the errors' each have a Student t."""

    fat = True

    def parameters(self) -> tuple[Parameter, ...]:
        return (_FREEDOM,)

    def coords(self, curve: YieldPanel) -> Coords:
        return SOURCES

    def rough(self, curve: YieldPanel) -> Values:
        return {"freedom": np.full(3, 6.0)}

    def freedom(self, p: Tensors) -> Any:
        return p["freedom"]


#: The choices of a model's option ``tails``.
TAILS = {"normal": NormalTails(), "t": StudentTails()}
