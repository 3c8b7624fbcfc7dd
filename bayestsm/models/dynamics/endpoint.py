"""A shifting endpoint: the short rate's long-run mean is a random walk (Bauer and Rudebusch)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import (
    NO_UNIT,
    NON_NEGATIVE,
    PERCENT_PER_ROOT_YEAR,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.dynamics.base import factor_system
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics
from bayestsm.models.dynamics.gaussian import Gaussian

#: The choices of a model's option ``endpoint``.
ENDPOINTS = ("constant", "shifting")

_TYPICAL_VOLATILITY = 0.004
_VOLATILITY = Parameter(
    "endpoint_volatility", None, NON_NEGATIVE, PERCENT_PER_ROOT_YEAR,
    "Size of the shocks to the short rate's long-run mean", log_normal(_TYPICAL_VOLATILITY, 0.5),
)  # fmt: skip
#: Unless the data say otherwise, the whole curve moves one for one with the endpoint.
_PARALLEL = (1.0, 0.0)
_LOADING = Parameter(
    "endpoint_loading", "shifting_factor", REAL, NO_UNIT,
    "Move of a factor's long-run mean with the endpoint; the slope's is 1 less the level's",
    Prior("Normal", mu=_PARALLEL, sigma=(0.5, 1.0)),
)  # fmt: skip

#: Level, slope, curvature and endpoint (4,), in the three stationary factors.
_STATIONARY = np.eye(4, 3)
_ENDPOINT = np.eye(4)[3]
#: The same for their means, since the endpoint starts at that of level plus slope.
_MEANS = _STATIONARY + np.outer(_ENDPOINT, [1.0, 1.0, 0.0])


def _shift(p: Tensors) -> Any:
    """Express each factor's move (4,) with the endpoint. Level and slope add up to its own."""
    slopes = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
    return np.array([0.0, 1.0, 0.0, 1.0]) + (slopes * p["endpoint_loading"]).sum(axis=1)


def _on_deviations(matrix: Any, shift: Any) -> Any:
    """Express in all factors (4, 4) a map of the three, less their moves with the endpoint."""
    return _STATIONARY @ matrix @ (_STATIONARY.T - shift[:3, None] * _ENDPOINT)


def _with_walk(cov: Any, shift: Any, variance: Any) -> Any:
    """Express the covariance (4, 4) of all factors, from the three's and the endpoint's."""
    return _STATIONARY @ cov @ _STATIONARY.T + variance * shift[:, None] * shift


@dataclass(frozen=True)
class ShiftingEndpoint(DiffusionDynamics):
    """Nelson-Siegel factors that are the ``stationary`` ones, plus multiples of a random walk.

    The last factor is the endpoint, the short rate's long-run mean. Yields do not show it. On the
    first date it is the sum of the ``mean`` of level and slope.
    """

    stationary: Gaussian

    gaussian = True
    is_stationary = False

    @property
    def factor_names(self) -> tuple[str, ...]:
        return *self.stationary.factor_names, "endpoint"

    def parameters(self) -> tuple[Parameter, ...]:
        return *self.stationary.parameters(), _VOLATILITY, _LOADING

    def derived(self) -> tuple[Quantity, ...]:
        return self.stationary.derived()

    def derive(self, p: Tensors) -> Tensors:
        return self.stationary.derive(p)

    def coords(self, curve: YieldPanel) -> Coords:
        names = self.stationary.factor_names
        return self.stationary.coords(curve) | {
            "factor": names,
            "shifting_factor": (names[0], names[2]),
        }

    def diffusion(self, p: Tensors) -> Diffusion:
        reversion, mean, cov, *_ = self.stationary.diffusion(p)
        shift = _shift(p)
        return Diffusion(
            _on_deviations(reversion, shift),
            (_MEANS * mean).sum(axis=1),
            _with_walk(cov, shift, p["endpoint_volatility"] ** 2),
        )

    def step(self, p: Tensors, dt: Any) -> "ops.System":
        step, shift = self.stationary.step(p, dt), _shift(p)
        transition = _on_deviations(step.transition, shift) + shift[:, None] * _ENDPOINT
        mean = (_MEANS * step.initial_mean).sum(axis=1)
        return factor_system(
            len(_ENDPOINT),
            drift=pt.specify_shape(mean - (transition * mean).sum(axis=1), len(_ENDPOINT)),
            transition=transition,
            shock_cov=_with_walk(step.shock_cov, shift, p["endpoint_volatility"] ** 2 * dt),
            initial_mean=mean,
            initial_cov=_STATIONARY @ step.initial_cov @ _STATIONARY.T,
        )

    def memories(self, values: Values, dt: float) -> np.ndarray:
        return self.stationary.memories(values, dt)

    def restarted(
        self, values: Values, factors: np.ndarray, years: float, rng: np.random.Generator
    ) -> Values:
        wandered = values["endpoint_volatility"] * np.sqrt(years) * rng.standard_normal()
        move = factors[-1] + wandered - (_MEANS @ values["mean"])[-1]
        return values | {"mean": values["mean"] + move * _shift(values)[:3]}

    def guess(self, paths: np.ndarray, dt: float, rng: np.random.Generator) -> Values:
        own = {
            "endpoint_volatility": np.array(_TYPICAL_VOLATILITY),
            "endpoint_loading": np.array(_PARALLEL),
        }
        return self.stationary.guess(paths, dt, rng) | own

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterator[Values]:
        return self.stationary.neighbours(values, curve, layout)


def with_endpoint(stationary: Gaussian, choice: str) -> Gaussian | ShiftingEndpoint:
    """Return the dynamics for a choice of the option ``endpoint``."""
    return ShiftingEndpoint(stationary) if choice == "shifting" else stationary
