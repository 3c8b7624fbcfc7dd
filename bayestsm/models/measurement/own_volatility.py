"""Pricing whose convexity term has volatilities of its own."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Coords, Parameter, Support, Tensors, Values
from bayestsm.models.core.priors import Prior
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.measurement.pricing import Pricing

#: Beyond this, the convexity term serves to imitate a mean error, and displaces the factors.
_HIGHEST = 0.05

_SHAPE = 6.0


def _thin_tailed(prior: Prior) -> Prior:
    """Replace a log-normal prior by a Gamma whose mean is its median.

    Yields show only the convexity term, and that weakly. Under a log-normal tail, a huge
    volatility that suits the mean curve would be a second mode.
    """
    if prior.distribution != "LogNormal":
        return prior
    return Prior("Gamma", alpha=_SHAPE, beta=_SHAPE / np.exp(dict(prior.arguments)["mu"]))


@dataclass(frozen=True)
class OwnVolatility(Pricing[Dynamics]):
    """The ``tied`` pricing, with independent shocks of the size ``pricing_volatility``.

    In discrete time the two measures need not share a covariance. The shape of the mean curve
    then cannot inflate the real-world volatility.
    """

    tied: Pricing

    @property
    def spanned(self) -> int:
        return self.tied.spanned

    def parameters(self) -> tuple[Parameter, ...]:
        declared = self.tied.parameters()
        tied = next(parameter for parameter in declared if parameter.name == "volatility")
        own = dataclasses.replace(
            tied,
            name="pricing_volatility",
            support=Support(0.0, _HIGHEST, closed=True),
            description="Size of a factor's shock under the pricing measure",
            prior=_thin_tailed(tied.prior),
        )
        return *declared, own

    def coords(self, curve: YieldPanel) -> Coords:
        return self.tied.coords(curve)

    def check(self, curve: YieldPanel) -> None:
        self.tied.check(curve)

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        priced = p | {"volatility": p["pricing_volatility"]}
        if "cross_volatility" in p:
            priced["cross_volatility"] = 0.0 * p["cross_volatility"]
        return self.tied.loadings(priced, maturities)

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        return self.tied.short_rate(p)

    def neutral_loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self.tied.neutral_loadings(p, maturities)

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        values = self.tied.guess(curve, layout, rng)
        if "volatility" in values:
            values["pricing_volatility"] = values["volatility"]
        return values

    def screen(self, values: Values, curve: YieldPanel) -> Iterable[Problem]:
        return self.tied.screen(values, curve)

    def problems(self, estimate: Estimate) -> Iterable[Problem]:
        return self.tied.problems(estimate)


def with_own_volatility(pricing: Pricing) -> Pricing:
    """Untie a pricing from the parameter ``volatility``, if it has a convexity term from that."""
    names = [parameter.name for parameter in pricing.parameters()]
    if pricing.arbitrage_free and "volatility" in names:
        return OwnVolatility(pricing.dynamics, pricing)
    return pricing
