"""Curve models whose factors follow an affine process, and the ways in which yields show them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayestsm.checks import name_some
from bayestsm.data import YieldPanel
from bayestsm.models.base import Tensors
from bayestsm.models.curve import CurveModel
from bayestsm.models.layout import Coords
from bayestsm.models.parameters import Parameter, Quantity, Values
from bayestsm.models.rates import Stepper, persistence_caution

if TYPE_CHECKING:
    from bayestsm.ops import System

_FEW_HALF_LIVES, _ERROR_HALF_LIVES = 30, 10

#: Dynamics are degenerate if less than this share of a shock outlives a time step, and it also
#: reverts faster than this, per year: with annual data the first alone is no fault.
_LEAST_MEMORY, _FASTEST = 0.1, 25.0

#: A yield's modelled sd may be this many times that of its changes, of which there are enough.
_MOST_EXCESS, _FEW_CHANGES = 3.0, 10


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


@dataclass(frozen=True)
class Observation(ABC):
    """A model's measurement errors, and the likelihood and the factors that follow from them.

    Each method does this part of the work of the model's method of the same name.
    """

    model: "FactorModel"

    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    def derived(self) -> tuple[Quantity, ...]:
        return ()

    def derive(self, p: Tensors) -> Tensors:
        return {}

    def coords(self, data: YieldPanel) -> Coords:
        return {}

    def inputs(self, data: YieldPanel) -> Values:
        return {}

    @abstractmethod
    def terms(self, p: Tensors, inputs: Tensors) -> Any: ...

    @abstractmethod
    def check(self, data: YieldPanel) -> None: ...

    @abstractmethod
    def error_cov(self, values: Values, data: YieldPanel) -> np.ndarray: ...

    def error_persistence(self, values: Values) -> float:
        return 0.0

    @abstractmethod
    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray: ...

    def unused(self, data: YieldPanel) -> np.ndarray:
        return np.zeros(len(data.dates), bool)

    @abstractmethod
    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]: ...

    def neighbours(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        yield from ()


@dataclass(frozen=True, kw_only=True)
class FactorModel(CurveModel):
    """A curve model that is made of its factors' dynamics, its pricing and an `Observation`."""

    @property
    @abstractmethod
    def observation(self) -> Observation:
        """How the yields show the factors."""

    @abstractmethod
    def guess(self, data: YieldPanel, rng: np.random.Generator) -> Values:
        """Return rough values for every parameter but the measurement errors."""

    @abstractmethod
    def _system_at(self, values: Values, maturities: np.ndarray, dt: float) -> "System":
        """Return `system_at`, with NaN for initial moments that do not exist."""

    def system_at(self, values: Values, maturities: np.ndarray, dt: float) -> "System":
        """Return the state-space system with the model's moments over ``dt`` years, without noise.

        A process that is not stationary starts within a few per cent of zero.
        """
        system = self._system_at(values, maturities, dt)
        if np.isfinite(system.initial_cov).all():
            return system
        n = len(self.factor_names)
        return system._replace(initial_mean=0.05 * (self.floor == 0), initial_cov=1e-4 * np.eye(n))

    def derived(self) -> tuple[Quantity, ...]:
        return self.observation.derived()

    def derive(self, p: Tensors) -> Tensors:
        return self.observation.derive(p)

    def coords(self, data: YieldPanel) -> Coords:
        return super().coords(data) | self.observation.coords(data)

    def inputs(self, data: YieldPanel) -> Values:
        return super().inputs(data) | self.observation.inputs(data)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        return self.observation.terms(p, inputs)

    def check(self, data: YieldPanel) -> None:
        super().check(data)
        self.observation.check(data)

    def error_cov(self, values: Values, data: YieldPanel) -> np.ndarray:
        return self.observation.error_cov(values, data)

    def error_persistence(self, values: Values) -> float:
        return self.observation.error_persistence(values)

    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        return self.observation.filter(values, data)

    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        return self.observation.draw_factors(values, data, rng)

    def unused(self, data: YieldPanel) -> np.ndarray:
        return self.observation.unused(data)

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        return self.observation.starts(data, rng)

    def neighbours(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        return self.observation.neighbours(values, data)

    def stepper(self, values: Values, dt: float) -> Stepper:
        from bayestsm.ops.kalman import stepper

        return stepper(self.system_at(values, np.ones(1), dt))

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        ahead = self.system_at(values, maturities, horizon)
        covs = np.array([ahead.shock_cov, *ahead.shock_cov_slopes])
        variances = np.einsum("mi,kij,mj->km", ahead.loadings, covs, ahead.loadings)
        return np.sqrt(variances[0] + factors[:, : len(variances) - 1] @ variances[1:])

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        step = self.system_at(values, np.ones(1), dt)
        return None if np.isfinite(self.floor).any() else (step.transition, step.shock_cov)

    def _memories(self, values: Values, data: YieldPanel) -> np.ndarray:
        """Return the shares of a shock that outlive a time step; zeros if they overflow."""
        transition = self.system_at(values, data.maturities, data.dt).transition
        return np.abs(np.linalg.eigvals(np.where(np.isfinite(transition).all(), transition, 0.0)))

    def objection(self, values: Values, data: YieldPanel) -> str | None:
        if self._memories(values, data).min() > min(_LEAST_MEMORY, np.exp(-_FASTEST * data.dt)):
            return None
        return (
            "a shock to the factors dies out between two dates, so the dates cannot show its size, "
            "and a huge volatility serves only to bend the mean curve"
        )

    def _excess_volatility(self, values: Values, data: YieldPanel) -> list[str]:
        """Say so if the model moves some yields far more than they have moved."""
        squares = np.diff(data.values, axis=0) ** 2
        counts = np.isfinite(squares).sum(axis=0)
        seen = np.sqrt(np.nansum(squares, axis=0) / np.maximum(counts, 1))
        factors = self.filter_factors(values, data)
        implied = np.nanmedian(self.yield_volatility(values, factors, data.maturities, data.dt), 0)
        over = np.flatnonzero((counts >= _FEW_CHANGES) & (implied > _MOST_EXCESS * seen))
        if not over.size:
            return []
        j = over[np.argmax((implied - seen)[over])]
        return [
            f"The model's volatility is over {_MOST_EXCESS:.0f} times the data's at "
            f"{name_some([data.labels[i] for i in over])}. From one date to the next it moves the "
            f"{data.labels[j]} yield by {1e4 * implied[j]:,.1f} bp, against {1e4 * seen[j]:,.1f} "
            "bp in the data. Volatility also bends the mean curve, and may have been fitted to "
            "that. Forecasts and VaR will be too wide: hold it fixed, or try other maturities."
        ]

    @property
    def _for_persistence(self) -> str:
        """How to let the measurement errors persist."""
        if "likelihood" in self.options:
            return " Give the model the options likelihood=kalman and errors=persistent (--set)."
        return " Give the model the option errors=persistent (--set)."

    def cautions(self, values: Values, data: YieldPanel, sampled: bool) -> list[str]:
        found = super().cautions(values, data, sampled) + self._excess_volatility(values, data)
        if not (memory := self.error_persistence(values)):
            errors = data.values - self.fitted(values, data)
            found += persistence_caution(data.labels, errors, self._for_persistence)
        elif abs(memory) ** len(data.dates) > 0.5**_ERROR_HALF_LIVES:
            found.append(
                "The measurement errors hardly revert within the sample, so they act as further "
                "factors, and the fitted curve can stray far from the data. Check its RMSE. Less "
                "frequent data, or a fixed error_persistence, can hold it closer."
            )
        half_lives = -np.log2(self._memories(values, data).max()) * len(data.dates)
        if not sampled and 0 < half_lives < _FEW_HALF_LIVES:
            found.append(
                f"The sample spans only {half_lives:.1f} half-lives of the slowest factor. So near "
                "a unit root, the standard errors of its mean reversion and its mean can be "
                "several times too small. Use the posterior (method nuts) for those."
            )
        return found


@dataclass(frozen=True, kw_only=True)
class DiffusionModel(FactorModel):
    """A factor model in continuous time."""

    @abstractmethod
    def diffusion(self, p: Tensors) -> Diffusion:
        """Express the factors' real-world dynamics in the parameters."""

    @abstractmethod
    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        """Express the short rate's intercept and its loadings (n,)."""

    def neutral_pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        from bayestsm import ops

        (reversion, mean, cov, slopes, *_), (rate, loadings) = self.diffusion(p), self.short_rate(p)
        return ops.affine_loadings(
            maturities, rate=rate, rate_loadings=loadings, drift=(reversion * mean).sum(axis=1),
            mean_reversion=reversion, cov=cov, cov_slopes=slopes,
        )  # fmt: skip

    def system(self, p: Tensors, maturities: Any, dt: Any) -> "System":
        """Express the state-space system, without noise, for a time step of ``dt`` years."""
        from bayestsm import ops

        reversion, mean, cov, slopes, floor, floor_width = self.diffusion(p)
        intercept, loadings = self.pricing(p, maturities)
        drift, transition, shock_cov, shock_slopes = ops.conditional_moments(
            reversion, mean, cov, dt, slopes
        )
        return ops.state_space(
            intercept=intercept,
            loadings=loadings,
            noise_var=0.0 * maturities,
            drift=drift,
            transition=transition,
            shock_cov=shock_cov,
            shock_cov_slopes=None if slopes is None else shock_slopes,
            floor=floor,
            floor_width=floor_width,
            initial_mean=mean,
            initial_cov=ops.stationary_cov(reversion, mean, cov, slopes),
        )

    def _system_at(self, values: Values, maturities: np.ndarray, dt: float) -> "System":
        from bayestsm import ops

        return ops.System(*self.evaluate("system", values, maturities=maturities, dt=dt))
