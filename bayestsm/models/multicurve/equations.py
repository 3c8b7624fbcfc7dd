"""The quadratic multi-curve models as a graph: their dynamics, and the form of each rate.

Three factors drive the short rate. Two more, with independent shocks, drive the spread of interbank
lending. With u = liquidity + spread_response credit, and v = credit,

    s = typical_spread + u + a (u + mix v)² + b v²

and under the pricing measure u reverts to v. That is Heikkonen's α + X² + Y² + 2ρ X Y, expanded
around a point, which fixes the signs. A nearly linear model is then a and b near zero, not a ridge
that runs to infinity. The data hardly tell spread_response without proxies, so all other parameters
describe u and v, and do not move with it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.dynamics.reversion import scatter
from bayestsm.models.measurement.errors import ERROR_PERSISTENCE
from bayestsm.models.multicurve.parameters import (
    MEASUREMENT_SD,
    PROXIES,
    SHARED,
    SPREAD_FACTORS,
    UPPER,
)
from bayestsm.models.multicurve.plan import follow

#: The unit vectors of the five factors and of the constant.
UNIT = np.eye(6)


class RateBlock(NamedTuple):
    """The short rate's form (6, 6); then what the first three factors have, within arrays of five.

    The drift and the mean reversion are those under the pricing measure.
    """

    rate: Any
    drift: Any
    reversion: Any
    cov: Any


def linear_form(weights: Any) -> Any:
    """Return the form (6, 6) of weights (6,) on the factors and the constant."""
    return 0.5 * (weights[:, None] * UNIT[5] + UNIT[5][:, None] * weights)


class ShortRateForm(Part, ABC):
    """The three factors behind the short rate.

    Attributes
    ----------
    names : those of the factors
    linear : how many of the first enter no product
    centre : their means and sds on the first date
    """

    names: tuple[str, ...]
    linear = 0

    @property
    @abstractmethod
    def centre(self) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def block(self, p: Tensors) -> RateBlock:
        """Express the short rate and its factors, from its parameters and their volatilities."""

    @abstractmethod
    def guess(self, curve: YieldPanel, rng: np.random.Generator) -> Values:
        """Return rough values of its parameters."""


@dataclass(frozen=True)
class Equations(Part):
    """A short rate with the spread beside it. See `Quadratic` for the other fields."""

    short_rate: ShortRateForm
    typical_spread: float
    proxies: tuple[str, ...] | None
    persistent: bool = False

    def parameters(self) -> tuple[Parameter, ...]:
        proxies = () if self.proxies == () else PROXIES
        memory = (ERROR_PERSISTENCE,) if self.persistent else ()
        return *self.short_rate.parameters(), *SHARED, *proxies, *memory, MEASUREMENT_SD

    @property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """The first date's mean and covariance.

        They rest on no parameter. Stationary ones would tie the drift to the mean reversion, and a
        few years of data cannot tell either.
        """
        mean, sd = self.short_rate.centre
        return np.r_[mean, 0, 0], np.diag(np.r_[sd, 0.005, 0.005] ** 2)

    def _in_factors(self, p: Tensors, drift: Any, reversion: Any) -> tuple[Any, Any]:
        """Turn the drift at zero and the mean reversion from u and v to liquidity and credit."""
        shear = p["spread_response"] * np.outer(UNIT[3, :5], UNIT[4, :5])
        return drift - shear @ drift, (np.eye(5) - shear) @ reversion @ (np.eye(5) + shear)

    def _real_world(self, p: Tensors) -> tuple[Any, Any]:
        """Express the drift at zero and the mean reversion."""
        reversion = np.eye(5) * p["mean_reversion"] + scatter(p["cross_reversion"], UPPER, 5)
        return self._in_factors(p, p["drift"] + (reversion * self.start[0]).sum(axis=1), reversion)

    def _blocks(self, p: Tensors) -> RateBlock:
        """Express what `ShortRateForm.block` does for all five factors."""
        rate, drift, reversion, cov = self.short_rate.block(p)
        u, v = np.eye(5)[3:]
        speeds = p["spread_pricing_reversion"]
        reversion += speeds[0] * np.outer(u, u - v) + speeds[1] * np.outer(v, v)
        drift, reversion = self._in_factors(p, drift + v * p["spread_pricing_drift"], reversion)
        return RateBlock(rate, drift, reversion, cov + np.diag(u + v) * p["volatility"] ** 2)

    def forms(self, p: Tensors, neutral: bool, **inputs: Any) -> Any:
        """Express the form (m, 6, 6) of each rate of a plan."""
        rate, drift, reversion, cov = self._blocks(p)
        if neutral:
            drift, reversion = self._real_world(p)
        bend, u = p["spread_curvature"], UNIT[3] + p["spread_response"] * UNIT[4]
        line = u + p["spread_mix"] * UNIT[4]
        spread = linear_form(u + self.typical_spread * UNIT[5])
        spread += bend[0] * line[:, None] * line + bend[1] * np.diag(UNIT[4])

        def claims(maturities: Any, payoffs: Any, discount: Any = rate) -> Any:
            return ops.quadratic_loadings(
                maturities, rate=discount, drift=drift, mean_reversion=reversion, cov=cov,
                payoffs=None if payoffs is None else payoffs.reshape((-1, 6, 6)),
            ).reshape((-1, 36))  # fmt: skip

        forms = follow(inputs, claims, claims(inputs["tenors"], None, rate + spread))
        for k, name in enumerate(self.proxies or ()):
            i = SPREAD_FACTORS.index(name)
            own = linear_form(UNIT[3 + i]) + p["proxy_curvature"][k] * np.diag(UNIT[3 + i])
            form = p["proxy_intercept"][k] * np.diag(UNIT[5]) + p["proxy_loading"][k] * own
            forms += inputs["on_proxies"][:, i, None] * form.ravel()
        return forms.reshape((-1, 6, 6))

    def step(self, p: Tensors, dt: Any) -> list[Any]:
        """Express the drift, the transition and the shocks' covariance over ``dt`` years."""
        # With the constant as a sixth factor the moments need no mean, which may be very far off.
        drift, reversion = self._real_world(p)
        grow = UNIT[:, :5]
        reversion = grow @ reversion @ grow.T - (grow @ drift)[:, None] * UNIT[5]
        cov = pt.specify_shape(grow @ self._blocks(p).cov @ grow.T, (6, 6))
        _, step, shocks, _ = ops.conditional_moments(reversion, np.zeros(6), cov, dt)
        return [step[:5, 5], step[:5, :5], shocks[:5, :5]]

    def system(self, p: Tensors, **inputs: Any) -> "ops.QuadraticSystem":
        forms, noise = self.forms(p, False, **inputs), inputs["groups"] @ p["measurement_sd"] ** 2
        drift, transition, cov = self.step(p, inputs["dt"])
        return ops.QuadraticSystem(forms, noise, drift, transition, cov, *self.start)
