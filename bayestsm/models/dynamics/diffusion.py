"""Affine dynamics in continuous time."""

from abc import abstractmethod
from typing import Any, NamedTuple

from bayestsm.models.core.deferred import ops
from bayestsm.models.core.parameters import Tensors
from bayestsm.models.dynamics.base import Dynamics, factor_system


class Diffusion(NamedTuple):
    """Real-world dynamics, as `bayestsm.ops.conditional_moments` takes them, and lower bounds.

    Jumps count in the mean and the covariance.
    """

    mean_reversion: Any
    mean: Any
    cov: Any
    cov_slopes: Any = None
    floor: Any = None
    floor_width: Any = None


class DiffusionDynamics(Dynamics):
    """Dynamics whose moments over any time step follow from a `Diffusion`."""

    @abstractmethod
    def diffusion(self, p: Tensors) -> Diffusion:
        """Express the dynamics in the parameters."""

    def covariance(self, p: Tensors) -> Any:
        return self.diffusion(p).cov

    def step(self, p: Tensors, dt: Any) -> "ops.System":
        reversion, mean, cov, slopes, floor, floor_width = self.diffusion(p)
        drift, transition, shock_cov, shock_slopes = ops.conditional_moments(
            reversion, mean, cov, dt, slopes
        )
        return factor_system(
            len(self.factor_names),
            drift=drift,
            transition=transition,
            shock_cov=shock_cov,
            shock_cov_slopes=None if slopes is None else shock_slopes,
            floor=floor,
            floor_width=floor_width,
            initial_mean=mean,
            initial_cov=ops.stationary_cov(reversion, mean, cov, slopes),
        )
