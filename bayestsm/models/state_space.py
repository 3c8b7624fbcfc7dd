"""Curve models whose factors follow an affine diffusion and are integrated out by the filter."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.base import Tensors
from bayestsm.models.curve import CurveModel
from bayestsm.models.parameters import BASIS_POINTS, NON_NEGATIVE, Parameter, Values
from bayestsm.models.priors import log_normal

if TYPE_CHECKING:
    from bayestsm.ops import System

MEASUREMENT_SD = Parameter(
    "measurement_sd", "maturity", NON_NEGATIVE, BASIS_POINTS,
    "Standard deviation of a yield's measurement error", log_normal(5e-4, 1.5),
)  # fmt: skip

_RANDOM_STARTS = 12
_FEW_HALF_LIVES = 30

#: Dynamics are degenerate if less than this share of a shock outlives a time step, and it also
#: reverts faster than this, per year: with annual data the first alone is no fault.
_LEAST_MEMORY, _FASTEST = 0.1, 25.0


class Diffusion(NamedTuple):
    """Real-world dynamics, as `bayestsm.ops.conditional_moments` takes them, and lower bounds."""

    mean_reversion: Any
    mean: Any
    cov: Any
    cov_slopes: Any = None
    floor: Any = None
    floor_width: Any = None


@dataclass(frozen=True, kw_only=True)
class StateSpaceModel(CurveModel):
    """A curve model in which every yield has its own independent error, `MEASUREMENT_SD`."""

    @abstractmethod
    def diffusion(self, p: Tensors) -> Diffusion:
        """Express the factors' real-world dynamics in the parameters."""

    @abstractmethod
    def guess(self, data: YieldPanel, rng: np.random.Generator) -> Values:
        """Return rough values for every parameter but the measurement errors."""

    def system(self, p: Tensors, maturities: Any, dt: Any) -> "System":
        """Express the state-space system for a time step of ``dt`` years in the parameters."""
        from bayestsm import ops

        reversion, mean, cov, slopes, floor, floor_width = self.diffusion(p)
        intercept, loadings = self.pricing(p, maturities)
        drift, transition, shock_cov, shock_slopes = ops.conditional_moments(
            reversion, mean, cov, dt, slopes
        )
        return ops.state_space(
            intercept=intercept,
            loadings=loadings,
            noise_var=p["measurement_sd"] ** 2,
            drift=drift,
            transition=transition,
            shock_cov=shock_cov,
            shock_cov_slopes=None if slopes is None else shock_slopes,
            floor=floor,
            floor_width=floor_width,
            initial_mean=mean,
            initial_cov=ops.stationary_cov(reversion, mean, cov, slopes),
        )

    def system_at(self, values: Values, data: YieldPanel) -> "System":
        """Return the state-space system as arrays."""
        from bayestsm import ops

        return ops.System(*self.evaluate("system", values, maturities=data.maturities, dt=data.dt))

    def observe(self, p: Tensors, inputs: Tensors) -> None:
        from bayestsm import ops

        system = self.system(p, inputs["maturities"], inputs["dt"])
        ops.observe_state_space("yields", system, inputs["observed"], ("date", "maturity"))

    def filter_factors(self, values: Values, data: YieldPanel) -> np.ndarray:
        from bayestsm import ops

        system = self.system_at(values, data)
        return np.maximum(ops.filter_states(data.values, system)[0], system.floor)

    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        from bayestsm import ops

        return ops.draw_states(data.values, self.system_at(values, data), rng)

    def replicate(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        from bayestsm import ops

        return ops.simulate(self.system_at(values, data), len(data.dates), rng)

    def check(self, data: YieldPanel) -> None:
        super().check(data)
        n, slots = len(self.factor_names), self.layout(data).slots
        if sum((s.fixed == 0).sum() for s in slots if s.parameter == MEASUREMENT_SD) > n:
            raise InputError(
                f"{n} factors can fit at most {n} yields exactly, "
                "but more entries of measurement_sd are fixed at zero."
            )

    def objection(self, values: Values, data: YieldPanel) -> str | None:
        memory = np.abs(np.linalg.eigvals(self.system_at(values, data).transition)).min()
        if memory > min(_LEAST_MEMORY, np.exp(-_FASTEST * data.dt)):
            return None
        return (
            "a shock to the factors dies out between two dates, so the dates cannot show its size, "
            "and a huge volatility serves only to bend the mean curve"
        )

    def truncations(self, values: Values, data: YieldPanel) -> np.ndarray:
        from bayestsm import ops

        system = self.system_at(values, data)
        return ops.filter_states(data.values, system)[0] < system.floor

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        from bayestsm import ops

        ahead = ops.System(*self.evaluate("system", values, maturities=maturities, dt=horizon))
        covs = np.array([ahead.shock_cov, *ahead.shock_cov_slopes])
        variances = np.einsum("mi,kij,mj->km", ahead.loadings, covs, ahead.loadings)
        return np.sqrt(variances[0] + factors[:, : len(variances) - 1] @ variances[1:])

    def cautions(self, values: Values, data: YieldPanel, sampled: bool) -> list[str]:
        found, below = [], self.truncations(values, data)
        if (cut := below.any(axis=1)).any():
            counts = zip(self.factor_names, below.sum(axis=0), strict=True)
            found.append(
                f"The filter truncated a factor at zero on {cut.sum():,} dates ({cut.mean():.1%}): "
                f"{', '.join(f'{name} {count:,}' for name, count in counts if count)}. There the "
                "yields ask for a value that the model cannot take. If that is often, prefer a "
                "model in which that factor is Gaussian."
            )
        memory = np.abs(np.linalg.eigvals(self.system_at(values, data).transition)).max()
        half_lives = -np.log2(memory) * len(data.dates)
        if not sampled and half_lives < _FEW_HALF_LIVES:
            found.append(
                f"The sample spans only {half_lives:.1f} half-lives of the slowest factor. So near "
                "a unit root, the standard errors of its mean reversion and its mean can be "
                "several times too small. Use the posterior (method nuts) for those."
            )
        return found

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        """Yield starts that differ in their anchors, the maturities that are fitted closely.

        The modes of this likelihood differ in just that.
        """
        n, m = len(self.factor_names), len(data.labels)
        bands = np.array_split(np.arange(m), n)
        spread = [[rng.choice(band) for band in bands] for _ in range(_RANDOM_STARTS // 2)]
        anywhere = [rng.choice(m, n, replace=False) for _ in range(_RANDOM_STARTS // 2)]
        for anchors in [range(m), *spread, *anywhere]:
            yield from self._anchored(self.guess(data, rng), data, anchors)

    def neighbours(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        """Yield starts with one anchor moved, or all of them shifted along the curve."""
        n, m = len(self.factor_names), len(data.labels)
        anchors = np.argsort(values["measurement_sd"], kind="stable")[:n]
        moves = [*np.eye(n, dtype=int), np.ones(n, dtype=int)]
        steps = (-1, 1, -max(2, m // 6), max(2, m // 6))
        moved = {
            tuple(np.unique(np.clip(anchors + step * move, 0, m - 1)))
            for step, move in itertools.product(steps, moves)
        }
        for candidate in sorted(moved - {tuple(np.sort(anchors))}):
            yield from self._anchored(values, data, candidate)

    def _anchored(self, values: Values, data: YieldPanel, anchors: Any) -> Sequence[Values]:
        """Set the measurement errors to those left by fitting the anchors, if that works."""
        sd = np.full(len(data.labels), 30e-4)
        sd[list(anchors)] = 0.1e-4
        try:
            factors = self.filter_factors(values | {"measurement_sd": sd}, data)
        except InputError:
            return []
        errors = data.values - self.curve(values | {"measurement_sd": sd}, factors, data.maturities)
        rmse = np.sqrt(np.nanmean(errors**2, axis=0))
        return [values | {"measurement_sd": np.maximum(rmse, 0.1 * np.median(rmse) + 1e-7)}]
