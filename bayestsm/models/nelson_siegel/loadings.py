"""The Nelson-Siegel loadings, with or without the yield adjustment that rules out arbitrage."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import FIX, option
from bayestsm.data import YieldPanel
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import PER_YEAR, POSITIVE, Parameter, Tensors, Values
from bayestsm.models.core.priors import log_normal
from bayestsm.models.core.problems import Estimate, Problem, of_identification
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.dynamics.gaussian import Factor
from bayestsm.models.measurement.pricing import Pricing

FACTORS = (
    Factor("level", 0.05, 0.05, volatility=0.01, reversion_rate=6.0, rough_reversion=0.1),
    Factor("slope", -0.015, 0.03, volatility=0.015, reversion_rate=2.0, rough_reversion=0.3),
    Factor("curvature", 0.0, 0.03, volatility=0.03, reversion_rate=1.0, rough_reversion=1.0),
)
NAMES = tuple(factor.name for factor in FACTORS)
DECAY = Parameter(
    "decay", None, POSITIVE, PER_YEAR,
    "Rate at which the slope loading falls with maturity", log_normal(0.6, 0.75),
)  # fmt: skip

#: The curvature loading is highest at this maturity times the decay.
_PEAK = 1.79


def cross_section(data: YieldPanel, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pick a decay that suits the maturities, and fit each date's factors (dates, 3) alone."""
    from bayestsm.ops.loadings import NelsonSiegel as Loadings

    # Put the curvature's peak among the middle maturities.
    peak = np.exp(np.quantile(np.log(data.maturities), rng.uniform(0.35, 0.8)))
    decay = np.asarray(np.clip(_PEAK / peak, 0.2, 3.0))
    _, loadings = Loadings().run(data.maturities, decay, np.zeros((3, 3)))
    filled = data.to_frame().interpolate(limit_direction="both").to_numpy()
    return decay, filled @ np.linalg.pinv(loadings).T


@dataclass(frozen=True)
class NelsonSiegel[D: Dynamics](Pricing[D]):
    """Yields load on the first three factors as level, slope and curvature, and on no others.

    Parameters
    ----------
    dynamics : Dynamics
    arbitrage_free : bool
        Add the convexity term of the dynamics' constant covariance.
    """

    arbitrage_free: bool = True

    spanned = 3
    takes_unspanned = True

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(dict.fromkeys([DECAY, *self.dynamics.parameters()]))

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        return 0.0, 1.0 * (np.arange(len(self.dynamics.factor_names)) < 2)

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        cov = self.dynamics.covariance(p)[:3, :3] if self.arbitrage_free else np.zeros((3, 3))
        intercept, loadings = ops.afns_loadings(maturities, p["decay"], cov)
        n = len(self.dynamics.factor_names)
        return intercept, loadings if n == 3 else loadings @ np.eye(3, n)

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        decay, paths = cross_section(curve, rng)
        return {"decay": decay, **self.dynamics.guess(paths, curve.dt, rng)}

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        peak, maturities = _PEAK / float(estimate.values["decay"]), estimate.data.curve.maturities
        if not maturities[0] < peak < maturities[-1]:
            yield of_identification(
                "decay-out-of-range",
                f"At this decay the curvature loading peaks at {peak:.3g} years, outside the "
                "maturities. The factors then offset each other, and cannot be read as level, "
                "slope and curvature.",
                f"Hold the decay with {FIX}, or choose widely spread {option('maturities')}.",
            )
