"""AFNS with square-root factors, which meet the Feller condition under both measures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import (
    NO_UNIT,
    PERCENT,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Support,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics
from bayestsm.models.dynamics.gaussian import fast_factors
from bayestsm.models.nelson_siegel.loadings import DECAY, NAMES, NelsonSiegel, cross_section
from bayestsm.models.nelson_siegel.square_root import CURVATURE, LEVEL, SLOPE, SquareRootFactors

#: A square-root level's mean reversion under the pricing measure, and the paper's Feller margin.
EPSILON = 1e-6

_PRICING_MEAN = Quantity(
    "pricing_mean", "feller_factor", REAL, PERCENT, "Mean of a factor under the pricing measure"
)


@dataclass(frozen=True)
class FellerDynamics(DiffusionDynamics):
    """Level, slope and curvature, of which the ``roots`` drive the volatility.

    Attributes
    ----------
    slope_margin, pricing_mean : as in `AFNS`, in decimals; None if free
    """

    roots: tuple[int, ...]
    correlated: bool
    slope_margin: float | None
    pricing_mean: float | None
    floor_width: float

    factor_names = NAMES

    @property
    def restrictions(self) -> dict[int, float | None]:
        """The slope's margin and the anchoring mean, by the factor they settle; None if free."""
        given = {SLOPE: self.slope_margin, CURVATURE: self.pricing_mean}
        return {i: given[i] for i in self.roots if i != LEVEL}

    @property
    def factors(self) -> SquareRootFactors:
        # A fixed pricing mean turns the Feller conditions into bounds on the volatilities.
        bounded = self.restrictions.get(CURVATURE) is not None
        return SquareRootFactors(self.roots, self.correlated, bounded)

    @property
    def floor(self) -> np.ndarray:
        return self.factors.floor

    @property
    def _unrestricted(self) -> list[int]:
        return [i for i, value in self.restrictions.items() if value is None]

    def parameters(self) -> tuple[Parameter, ...]:
        declared = [DECAY, *self.factors.parameters()]
        if self.factors.bounded:
            prior = Prior(
                "Beta", alpha=1.5, beta=[20 if i == SLOPE else 6 for i in self.restrictions]
            )
            meaning = "A factor's variance, as a share of the most that the Feller condition allows"
            declared.append(
                Parameter("feller_ratio", "feller_factor", Support(0, 1), NO_UNIT, meaning, prior)
            )
        if self._unrestricted:
            support = Support(0.0, self.restrictions[CURVATURE] or np.inf, closed=True)
            prior = log_normal([0.002 if i == SLOPE else 0.05 for i in self._unrestricted], 1.5)
            meaning = "A factor's pricing mean less its Feller bound"
            declared.append(
                Parameter("pricing_margin", "margin_factor", support, PERCENT, meaning, prior)
            )
        return tuple(declared)

    def coords(self, curve: YieldPanel) -> Coords:
        margins = tuple(NAMES[i] for i in self._unrestricted)
        return self.factors.coords() | ({"margin_factor": margins} if margins else {})

    def derived(self) -> tuple[Quantity, ...]:
        return self.factors.derived() + ((_PRICING_MEAN,) if self.restrictions else ())

    def derive(self, p: Tensors) -> Tensors:
        p, means = self.feller(p)
        stacked = [means[i] for i in self.restrictions]
        return self.factors.derive(p) | ({"pricing_mean": pt.stack(stacked)} if stacked else {})

    def feller(self, p: Tensors) -> tuple[Tensors, dict[int, Any]]:
        """Meet the Feller conditions under the pricing measure.

        Returns the parameters with every factor's volatility, and the pricing means of slope and
        curvature. The slope reverts to the curvature, so its condition bounds their difference.
        """
        dynamics, twice = self.factors, 2 * p["decay"]
        free = {i: p["pricing_margin"][k] for k, i in enumerate(self._unrestricted)}
        given = self.restrictions | free
        if not dynamics.bounded:
            steps = {i: p["volatility"][i] ** 2 / twice + given[i] for i in given}
            curvature = steps.get(CURVATURE, 0.0)
            return p, {
                SLOPE: curvature + steps[SLOPE] if SLOPE in steps else 0.0,
                CURVATURE: curvature,
            }
        volatility = {i: p["volatility"][k] for k, i in enumerate(dynamics.unbounded)}
        means = {SLOPE: 0.0, CURVATURE: np.float64(given[CURVATURE])}
        if SLOPE in given:
            room, ratio = means[CURVATURE] - given[SLOPE], p["feller_ratio"][0]
            volatility[SLOPE] = pt.sqrt(twice * room * ratio)
            means = {SLOPE: means[CURVATURE], CURVATURE: room * (1 - ratio)}
        volatility[CURVATURE] = pt.sqrt(twice * means[CURVATURE] * p["feller_ratio"][-1])
        return p | {"volatility": pt.stack([volatility[i] for i in range(3)])}, means

    def diffusion(self, p: Tensors) -> Diffusion:
        widths = np.isin(range(3), self.roots) * self.floor_width
        return self.factors.diffusion(self.feller(p)[0])._replace(floor_width=widths)

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterator[Values]:
        places = {i: self.factors.unbounded.index(i) for i in self.factors.gaussian}
        return fast_factors(values, curve.dt, places)

    def rough_values(
        self, decay: np.ndarray, paths: np.ndarray, dt: float, rng: np.random.Generator
    ) -> Values:
        """Shift Nelson-Siegel factors by the pricing means, which keeps the yields, and guess."""
        shift = self.restrictions.get(CURVATURE, 0.0)
        if shift is None:
            lowest = -np.quantile(paths[:, self.factors.feller], 0.02)
            shift = max(lowest, 0.01) * rng.uniform(0.6, 1.3)
        slope_shift = shift * (SLOPE in self.roots)
        paths = paths + np.array([-slope_shift, slope_shift, shift])
        values = {"decay": decay, **self.factors.guess(paths, dt, rng)}
        ratios = values["volatility"][self.factors.feller] ** 2 / (2 * decay * max(shift, 1e-4))
        values |= {
            "volatility": values["volatility"][self.factors.unbounded],
            "feller_ratio": np.minimum(ratios, 0.5),
            "pricing_margin": np.array(
                [2e-4 if i == SLOPE else 0.7 * shift for i in self._unrestricted]
            ),
        }
        return {p.name: values[p.name] for p in self.parameters() if p.name in values}


class FellerPricing(NelsonSiegel[FellerDynamics]):
    """The loadings of those dynamics, from the Riccati equations."""

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        p, means = self.dynamics.feller(p)
        decay = p["decay"]
        cov, slopes = self.dynamics.factors.covariance(p)
        reversion = decay * np.array([[0.0, 0, 0], [0, 1, -1], [0, 0, 1]])
        reversion += np.diag([EPSILON * (LEVEL in self.dynamics.roots), 0, 0])
        drift = [p.get("level_drift", 0.0), decay * (means[SLOPE] - means[CURVATURE])]
        return ops.affine_loadings(
            maturities,
            rate_loadings=self.short_rate(p)[1],
            drift=pt.stack([*drift, decay * means[CURVATURE]]),
            mean_reversion=reversion,
            cov=cov,
            cov_slopes=slopes,
        )

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        return self.dynamics.rough_values(*cross_section(curve, rng), curve.dt, rng)
