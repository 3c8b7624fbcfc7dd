"""The dynamics and pricing of one to three independent factors, with or without jumps.

    r = x[1] + ... + x[n],     dx = κ (θ - x) dt + σ dW + N(α, β²) dN(λ)

A constant can move between the factors and change no yield, so the data see only the sum of the θs.
Here only the slowest factor has a drift at zero under the pricing measure. That drift, which the
data pin down, and the short rate's mean, which they hardly do, replace its θ and its price of risk.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import (
    BASIS_POINTS_PER_YEAR,
    NO_UNIT,
    PER_YEAR,
    PERCENT,
    PERCENT_PER_ROOT_YEAR,
    POSITIVE,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.core.protocols import Stepper
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.vasicek import jumps

_NAMES = {1: ("rate",), 2: ("slow", "fast"), 3: ("slow", "medium", "fast")}

#: The prior medians of the gaps, which also centre the starting values.
_GAPS = {1: [0.15], 2: [0.04, 0.5], 3: [0.03, 0.4, 1.0]}

_VOLATILITY = Parameter(
    "volatility", "factor", POSITIVE, PERCENT_PER_ROOT_YEAR,
    "Size of a factor's shocks, any jumps included", log_normal(0.01, 1.0),
)  # fmt: skip
_PRICING_DRIFT = Parameter(
    "pricing_drift", None, REAL, BASIS_POINTS_PER_YEAR,
    "Drift of the slowest factor at zero under the pricing measure, jumps included",
    Prior("Normal", mu=0.005, sigma=0.02),
)  # fmt: skip
_FACTOR_MEAN = Parameter(
    "factor_mean", "factor", REAL, PERCENT, "Long-run mean of a factor, jumps included",
    Prior("Normal", mu=0.02, sigma=0.05),
)  # fmt: skip
_MEAN = Parameter(
    "mean", None, REAL, PERCENT, "Long-run mean of the short rate, jumps included",
    Prior("Normal", mu=0.04, sigma=0.05),
)  # fmt: skip
_RISK_PREMIUM = Parameter(
    "risk_premium", "factor", REAL, BASIS_POINTS_PER_YEAR,
    "A factor's real-world drift less its drift under the pricing measure",
    Prior("Normal", mu=0.0, sigma=0.03),
)  # fmt: skip
_DERIVED = (
    Quantity("mean_reversion", "factor", POSITIVE, PER_YEAR, "Speed of a factor's return"),
    Quantity("risk_price", "factor", REAL, NO_UNIT, "Risk premium over the diffusion's volatility"),
)


@dataclass(frozen=True)
class VasicekDynamics(DiffusionDynamics):
    """Independent factors. See `Vasicek` for the fields."""

    factors: int
    jumps: bool
    free_means: bool

    @property
    def factor_names(self) -> tuple[str, ...]:
        return _NAMES[self.factors]

    @property
    def gaussian(self) -> bool:
        return not self.jumps

    exact_density = gaussian

    def parameters(self) -> tuple[Parameter, ...]:
        gaps = Parameter(
            "reversion_gap", "factor", POSITIVE, PER_YEAR,
            "A factor's mean reversion less that of the next slower one, if any",
            log_normal(_GAPS[self.factors], 1.0),
        )  # fmt: skip
        premia = (
            [dataclasses.replace(_RISK_PREMIUM, dim="faster_factor")] if self.factors > 1 else []
        )
        identified = (_MEAN, _PRICING_DRIFT, *premia)
        levels = (_FACTOR_MEAN, _RISK_PREMIUM) if self.free_means else identified
        return gaps, _VOLATILITY, *levels, *(jumps.PARAMETERS if self.jumps else ())

    def coords(self, curve: YieldPanel) -> Coords:
        return {"faster_factor": self.factor_names[1:]}

    def derived(self) -> tuple[Quantity, ...]:
        return _DERIVED + jumps.DERIVED if self.jumps else _DERIVED

    def derive(self, p: Tensors) -> Tensors:
        reversion, _, premium = self.levels(p)
        found = {"mean_reversion": reversion, "risk_price": premium / self.process(p)[2] ** 0.5}
        if self.jumps:
            found |= jumps.derive(p, p["volatility"] ** 2)
        return {quantity.name: found[quantity.name] for quantity in self.derived()}

    def levels(self, p: Tensors) -> tuple[Any, Any, Any]:
        """Express each factor's mean reversion, long-run mean and risk premium."""
        eye = np.eye(self.factors)
        reversion = (np.tri(self.factors) * p["reversion_gap"]).sum(axis=1)
        if self.free_means:
            return reversion, p["factor_mean"], p["risk_premium"]
        faster = (eye[:, 1:] * p["risk_premium"]).sum(axis=1) if self.factors > 1 else 0.0
        mean = faster / reversion + eye[0] * (p["mean"] - (faster / reversion).sum())
        return reversion, mean, faster + eye[0] * (reversion * mean - p["pricing_drift"])

    def moments(self, p: Tensors) -> tuple[Any, Any, Any]:
        """Express the mean reversion, real-world drift at zero and variance, jumps included."""
        reversion, mean, _ = self.levels(p)
        return reversion, reversion * mean, p["volatility"] ** 2

    def process(self, p: Tensors) -> tuple[Any, ...]:
        """Express the same between jumps, then any jumps' intensity, mean and variance."""
        reversion, drift, variance = self.moments(p)
        if not self.jumps:
            return reversion, drift, variance
        diffusion, intensity, mean, jump_var = jumps.split(p, variance)
        return reversion, drift - intensity * mean, diffusion, intensity, mean, jump_var

    def source_process(self, p: Tensors) -> tuple[Any, ...]:
        """Express the `process` of the independent sources of the factors: here, themselves."""
        return self.process(p)

    def sources(self, p: Tensors, factors: Any) -> Any:
        """Express those sources (dates, n)."""
        return factors

    def diffusion(self, p: Tensors) -> Diffusion:
        reversion, drift, variance = self.moments(p)
        eye = np.eye(self.factors)
        return Diffusion(eye * reversion, drift / reversion, eye * variance)

    def density(self, p: Tensors, factors: Any, dt: Any) -> Any:
        reversion, drift, variance, *extra = self.source_process(p)
        return ops.vasicek_terms(
            self.sources(p, factors), dt, mean_reversion=reversion, drift=drift, variance=variance,
            jumps=tuple(extra) or None,
        )  # fmt: skip

    def stepper(self, values: Values, dt: float) -> Stepper:
        gaussian = super().stepper(values, dt)
        return self.jump_stepper(values, dt, gaussian) if self.jumps else gaussian

    def jump_stepper(self, values: Values, dt: float, gaussian: Stepper) -> Stepper:
        """Return the `stepper` with jumps. ``gaussian`` draws a stationary start."""
        return functools.partial(jumps.advance, evaluate(self.source_process, values), dt, gaussian)

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterator[Values]:
        """Yield starts in which one factor's jumps are unseen, rare, frequent or common."""
        if not self.jumps:
            return
        diffusion = jumps.split(values, values["volatility"] ** 2)[0] ** 0.5
        moves: list[Any] = [
            jumps.start(np.full(self.factors, p), curve.dt) for p in (0.001, 0.02, 0.15, 0.8)
        ]
        # Jumps far larger than any move can be what bends the mean curve best.
        moves += [
            {"volatility": k * diffusion, "jump_intensity": 2.0, "jump_size": k / 2**0.5}
            for k in (4.0, 10.0)
        ]
        for move, chosen in itertools.product(moves, np.eye(self.factors, dtype=bool)):
            yield values | {k: np.where(chosen, v, values[k]) for k, v in move.items()}


@dataclass(frozen=True)
class VasicekPricing(Pricing[VasicekDynamics]):
    """Constant prices of risk. Unless ``exact_jumps``, jumps count by their first two moments."""

    exact_jumps: bool = False

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self._prices(p, maturities, self.dynamics.levels(p)[2])

    def neutral_loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self._prices(p, maturities, 0.0)

    def _prices(self, p: Tensors, maturities: Any, premium: Any) -> tuple[Any, Any]:
        moments = self.dynamics.process if self.exact_jumps else self.dynamics.moments
        reversion, drift, variance, *extra = moments(p)
        return ops.affine_loadings(
            maturities,
            rate_loadings=self.short_rate(p)[1],
            drift=drift - premium,
            mean_reversion=np.eye(self.spanned) * reversion,
            cov=np.eye(self.spanned) * variance,
            jumps=tuple(extra) or None,
        )

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        """Pick the mean reversions, and fit each date's factors alone."""
        gaps = np.array(_GAPS[self.spanned]) * np.exp(rng.normal(0, 0.7, self.spanned))
        reversion = gaps.cumsum()
        decays = np.outer(curve.maturities, reversion)
        filled = curve.to_frame().interpolate(limit_direction="both").to_numpy()
        paths = filled @ np.linalg.pinv(-np.expm1(-decays) / decays).T
        volatility = np.clip(np.diff(paths, axis=0).std(axis=0) / curve.dt**0.5, 1e-3, 0.03)
        level = reversion[0] * filled[:, -1].mean()
        mean = np.eye(self.spanned)[0] * filled[:, 0].mean()
        premium = reversion * mean - np.eye(self.spanned)[0] * level
        values = {
            "reversion_gap": gaps,
            "volatility": volatility,
            "pricing_drift": np.asarray(level),
            "factor_mean": mean,
            "mean": np.asarray(mean[0]),
            "risk_premium": premium if self.dynamics.free_means else premium[1:],
        }
        values |= self.dynamics.guess(paths, curve.dt, rng)
        return values | jumps.start(rng.uniform(0.03, 0.4, self.spanned), curve.dt)
