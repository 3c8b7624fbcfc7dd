"""What any dynamics offer: the moments of a time step, and simulation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.protocols import Stepper


class Dynamics(Part, ABC):
    """How the factors move in the real world.

    Attributes
    ----------
    gaussian : whether a step is normal, with a constant covariance
    exact_density : whether `density` is exact
    is_stationary : False if a sample's first date matters
    """

    is_stationary = True

    @property
    @abstractmethod
    def factor_names(self) -> tuple[str, ...]:
        """Name the factors."""

    @property
    def shown_factors(self) -> tuple[str, ...]:
        """Name the first factors, which a fit reports."""
        return self.factor_names

    @property
    def time_step(self) -> float | None:
        """The only step in years of dynamics in discrete time. None if they take any."""
        return None

    @property
    def gaussian(self) -> bool:
        return False

    @property
    def exact_density(self) -> bool:
        return False

    @property
    def floor(self) -> np.ndarray:
        """Each factor's lower bound (n,)."""
        return np.full(len(self.factor_names), -np.inf)

    def step(self, p: Tensors, dt: Any) -> "ops.System":
        """Express a step of ``dt`` years, as a system that observes the factors without error."""
        raise InputError(f"{type(self).__name__} does not go with the Kalman filter.")

    def covariance(self, p: Tensors) -> Any:
        """Express the constant part (n, n) of the shocks' covariance per year."""
        raise InputError(f"{type(self).__name__} has no covariance for a convexity term.")

    def log_prior_weight(self, p: Tensors) -> Any:
        """Express the logarithm of the factor by which the priors keep to stationary values."""
        return 0.0

    def density(self, p: Tensors, factors: Any, dt: Any) -> Any:
        """Express the log density (dates,) of each date's factors, given the date before."""
        raise InputError(f"{type(self).__name__} has no density for the inversion likelihood.")

    def step_at(self, values: Values, dt: float) -> "ops.System":
        """Return `step` as arrays."""
        return started(ops.System(*evaluate(self.step, values, dt=dt)))

    def stepper(self, values: Values, dt: float) -> Stepper:
        """Return the function that simulates the factors in steps of ``dt`` years."""
        from bayestsm.ops.kalman import stepper

        return stepper(self.step_at(values, dt))

    def memories(self, values: Values, dt: float) -> np.ndarray:
        """Return the shares of a shock that outlive a time step; zeros if they overflow."""
        transition = self.step_at(values, dt).transition
        return np.abs(np.linalg.eigvals(np.where(np.isfinite(transition).all(), transition, 0.0)))

    def restarted(
        self, values: Values, factors: np.ndarray, years: float, rng: np.random.Generator
    ) -> Values:
        """Return the parameters of a sample that starts this many ``years`` from known ``factors``.

        Only dynamics that are not stationary have any that depend on the first date.
        """
        return values

    def guess(self, paths: np.ndarray, dt: float, rng: np.random.Generator) -> Values:
        """Return starting values, from rough paths (dates, k) of the first factors."""
        return {}


def started(system: "ops.System") -> "ops.System":
    """Start a process that is not stationary within a few per cent of zero."""
    if np.isfinite(system.initial_cov).all():
        return system
    spread = 1e-4 * np.eye(len(system.drift))
    return system._replace(initial_mean=0.05 * (system.floor == 0), initial_cov=spread)


def factor_system(n: int, **moments: Any) -> "ops.System":
    """Return the system that observes n factors, with these keywords of `ops.state_space`."""
    none = np.zeros(n)
    return ops.state_space(intercept=none, loadings=np.eye(n), noise_var=none, **moments)


def gaussian_stepper(step: Sequence[np.ndarray], start: Sequence[np.ndarray]) -> Stepper:
    """Return a VAR's stepper, from its drift, transition and covariance, and its first moments."""
    from bayestsm.ops.kalman import stepper

    names = "drift", "transition", "shock_cov", "initial_mean", "initial_cov"
    moments = dict(zip(names, (*step, *start), strict=True))
    return stepper(factor_system(len(step[0]), **moments))
