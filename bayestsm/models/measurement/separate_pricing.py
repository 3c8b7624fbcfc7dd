"""Pricing whose convexity term has volatilities of its own."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Support, Tensors, Values
from bayestsm.models.core.priors import Prior
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.measurement.pricing import Pricing

#: Beyond this, the convexity term serves to imitate a mean error, and displaces the factors.
_HIGHEST = 0.05

_SHAPE = 6.0


def _under_pricing_measure(volatility: Parameter) -> Parameter:
    """Declare the twin of a volatility, with a Gamma prior in place of a log-normal one.

    Yields show only the convexity term, and that weakly. Under a log-normal tail, a huge
    volatility that suits the mean curve would be a second mode.
    """
    prior = volatility.prior
    if prior.distribution == "LogNormal":
        prior = Prior("Gamma", alpha=_SHAPE, beta=_SHAPE / np.exp(dict(prior.arguments)["mu"]))
    return dataclasses.replace(
        volatility,
        name="pricing_volatility",
        support=Support(0.0, _HIGHEST, closed=True),
        description="Size of a factor's shock under the pricing measure",
        prior=prior,
    )


@dataclass(frozen=True)
class SeparatePricing(Pricing[Dynamics]):
    """The ``tied`` pricing, with independent shocks of the size ``pricing_volatility``.

    In discrete time the two measures need not share a covariance. The shape of the mean curve
    then cannot inflate the real-world volatility. That is ``moving`` under GARCH.
    """

    tied: Pricing
    moving: bool = True

    @property
    def spanned(self) -> int:
        return self.tied.spanned

    def parameters(self) -> tuple[Parameter, ...]:
        declared = self.tied.parameters()
        convex = [p for p in declared if p.name == "volatility" and self.tied.arbitrage_free]
        return *declared, *map(_under_pricing_measure, convex)

    def unidentified(self, maturities: int) -> dict[str, float]:
        """Return the prior means of the pricing volatilities that the mean curve cannot show.

        The factors' means take as many maturities as there are factors, and each volatility one.
        """
        own, names = self.parameters()[-1], self.dynamics.factor_names
        if (own.name, own.dim, own.prior.distribution) != ("pricing_volatility", "factor", "Gamma"):
            return {}
        rates = np.array(dict(own.prior.arguments)["beta"])
        # A shifting endpoint or a macro series is a factor that has no entry.
        names = names[: len(rates)] if rates.ndim else names
        means = np.broadcast_to(_SHAPE / rates, len(names))
        pairs = list(zip(own.labels({"factor": names}), means.round(10).tolist(), strict=True))
        return dict(pairs[np.clip(maturities - self.spanned, 0, self.spanned) :])

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        if "pricing_volatility" in p:
            p = p | {"volatility": p["pricing_volatility"]}
            for name in "cross_volatility", "endpoint_volatility":
                if name in p:
                    p[name] = 0.0 * p[name]
        return self.tied.loadings(p, maturities)

    @property
    def neutral_convexity(self) -> bool:
        """False for a moving variance: no parameter gives the variances of the years ahead."""
        return not self.moving

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        values = self.tied.guess(curve, layout, rng)
        if "volatility" in values:
            values["pricing_volatility"] = np.minimum(values["volatility"], _HIGHEST / 2)
        return values

    # Everything else is the tied pricing's own.

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        return self.tied.short_rate(p)

    def derived(self) -> tuple[Quantity, ...]:
        return self.tied.derived()

    def derive(self, p: Tensors) -> Tensors:
        return self.tied.derive(p)

    def coords(self, curve: YieldPanel) -> Coords:
        return self.tied.coords(curve)

    def check(self, curve: YieldPanel) -> None:
        self.tied.check(curve)

    def rough(self, curve: YieldPanel) -> Values:
        return self.tied.rough(curve)

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterable[Values]:
        return self.tied.neighbours(values, curve, layout)

    def screen(self, values: Values, curve: YieldPanel) -> Iterable[Problem]:
        return self.tied.screen(values, curve)

    def problems(self, estimate: Estimate) -> Iterable[Problem]:
        return self.tied.problems(estimate)
