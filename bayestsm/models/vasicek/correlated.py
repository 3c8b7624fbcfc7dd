"""Vasicek's factors with a real-world covariance that is free of their pricing.

    x = M z,     M lower triangular with a unit diagonal

The sources z are independent, each with a factor's mean reversion, volatility and jumps. The
inverted factors of a real curve move against each other. Taken as independent, their shocks add up
to several times the yields' volatility.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import (
    NO_UNIT,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior
from bayestsm.models.core.protocols import Stepper
from bayestsm.models.dynamics.diffusion import Diffusion
from bayestsm.models.dynamics.reversion import entry_labels, scatter
from bayestsm.models.vasicek.parts import VasicekDynamics

_RESPONSE = Parameter(
    "shock_response", "factor_pair", REAL, NO_UNIT,
    "Move of the first factor with a unit of the second one's own shock",
    Prior("Normal", mu=0.0, sigma=2.0),
)  # fmt: skip


@dataclass(frozen=True)
class CorrelatedDynamics(VasicekDynamics):
    """Two or three factors. Their ``volatility`` and their jumps are those of the sources."""

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(self.factors) for j in range(i)]

    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters(), _RESPONSE

    def coords(self, curve: YieldPanel) -> Coords:
        return super().coords(curve) | {"factor_pair": entry_labels(self.factor_names, self._pairs)}

    def derived(self) -> tuple[Quantity, ...]:
        """Leave out the price of risk, which now depends on the factors."""
        return tuple(quantity for quantity in super().derived() if quantity.name != "risk_price")

    def mixing(self, p: Tensors) -> tuple[Any, Any]:
        """Express M and its inverse. It takes tensors or arrays."""
        eye = np.eye(self.factors)
        lower = scatter(p["shock_response"], self._pairs, self.factors)
        # With three factors, the cube of a strictly triangular matrix is zero.
        return eye + lower, eye - lower + lower @ lower

    def source_process(self, p: Tensors) -> tuple[Any, ...]:
        reversion, drift, *rest = self.process(p)
        mean = self.levels(p)[1]
        return reversion, drift + reversion * (self.mixing(p)[1] @ mean - mean), *rest

    def sources(self, p: Tensors, factors: Any) -> Any:
        # A date without factors stays NaN by the switch, so that no gradient meets it.
        unseen = pt.isnan(factors)
        return pt.switch(unseen, np.nan, pt.switch(unseen, 0.0, factors) @ self.mixing(p)[1].T)

    def diffusion(self, p: Tensors) -> Diffusion:
        reversion, mean, cov, *_ = super().diffusion(p)
        mixing, unmixing = self.mixing(p)
        return Diffusion(mixing @ reversion @ unmixing, mean, mixing @ cov @ mixing.T)

    def jump_stepper(self, values: Values, dt: float, gaussian: Stepper) -> Stepper:
        mixing, unmixing = self.mixing(values)
        step = super().jump_stepper(
            values, dt, lambda starts, steps, rng: gaussian(starts, steps, rng) @ unmixing.T
        )
        return lambda starts, steps, rng: step(starts @ unmixing.T, steps, rng) @ mixing.T

    def guess(self, paths: np.ndarray, dt: float, rng: np.random.Generator) -> Values:
        cov = np.cov(np.diff(paths, axis=0), rowvar=False) / dt
        root = np.linalg.cholesky(cov + 1e-6 * np.diag(1 + np.diag(cov)))
        responses = (root / np.diag(root))[np.tril_indices(self.factors, -1)]
        return {"volatility": np.minimum(np.diag(root), 0.03), "shock_response": responses}
