"""Nelson-Siegel yields under a lower bound, by Krippner's option-based approximation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bayestsm.checks import setting
from bayestsm.data.panel import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import PERCENT, REAL, Parameter, Tensors, Values
from bayestsm.models.core.priors import Prior
from bayestsm.models.core.problems import Estimate, Problem, of_identification
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.dynamics.diffusion import DiffusionDynamics
from bayestsm.models.nelson_siegel.loadings import NelsonSiegel

_LOWER_BOUND = Parameter(
    "lower_bound", None, REAL, PERCENT, "The short rate is the larger of this and the shadow rate",
    Prior("Normal", mu=0.0, sigma=0.005),
)  # fmt: skip

HIGHEST_BOUND = 0.05

#: Yields this far below the bound are more than measurement error, and this share is too many.
_BELOW, _MOST_BELOW = 25e-4, 0.01


@dataclass(frozen=True)
class BoundedNelsonSiegel(NelsonSiegel[DiffusionDynamics]):
    """The shadow yields of `NelsonSiegel`, plus the value of the option that the bound gives.

    Attributes
    ----------
    lower_bound : in decimals, or None to estimate it
    passes : how often the filter linearises the yields on each date
    """

    lower_bound: float | None = 0.0025
    passes: int = 3

    linear = False

    def parameters(self) -> tuple[Parameter, ...]:
        own = (_LOWER_BOUND,) if self.lower_bound is None else ()
        return *own, *super().parameters()

    def lowest(self, p: Tensors) -> Any:
        """Express the lower bound, estimated or not."""
        return p["lower_bound"] if self.lower_bound is None else np.float64(self.lower_bound)

    def inputs(self, maturities: Any) -> Values:
        return dict(zip(("horizons", "weights"), ops.forward_grid(maturities), strict=True))

    def bound(self, p: Tensors, **inputs: Any) -> "ops.Bound":
        grid, cov = (inputs["horizons"], inputs["weights"]), self.dynamics.diffusion(p).cov
        bound = ops.afns_bound(*grid, p["decay"], cov[:3, :3], self.lowest(p), self.passes)
        n = len(self.dynamics.factor_names)
        return bound if n == 3 else bound._replace(loadings=bound.loadings @ np.eye(3, n))

    def bound_at(self, values: Values, maturities: Any) -> "ops.Bound":
        found = ops.Bound(*evaluate(self.bound, values, **self.inputs(maturities)))
        return found._replace(passes=self.passes)

    def _neutral_bound(self, values: Values, maturities: Any) -> "ops.Bound":
        """Return `bound_at` under the real-world dynamics."""
        from bayestsm.ops.moments import ConditionalMoments

        reversion, mean, cov, *_ = self.dynamics.diffusion(values)
        rate, n = self.short_rate(values)[1], len(mean)
        horizons, weights = ops.forward_grid(maturities)
        # The short rate's loadings and their integral together, since an endpoint has no reversion
        # to divide by.
        generator = np.block([[-reversion, np.eye(n)], [np.zeros((n, 2 * n))]])
        both = rate @ linalg.expm(horizons[:, None, None] * generator)[:, :n]
        loadings, summed = np.hsplit(both, 2)
        gaps = (rate - loadings) @ mean - 0.5 * (summed @ cov * summed).sum(axis=1)
        dynamics = reversion, mean, cov, np.zeros((0, n, n))
        variances = [rate @ ConditionalMoments().run(*dynamics, h)[2] @ rate for h in horizons]
        return ops.Bound(gaps - self.lowest(values), loadings, np.sqrt(variances), weights)

    def pricer(self, values: Values, maturities: Any, neutral: bool = False) -> Pricer:
        from bayestsm.ops.bound import option_values

        shadow = super().pricer(values, maturities, neutral)
        bound = (self._neutral_bound if neutral else self.bound_at)(values, maturities)
        return lambda factors: shadow(factors) + option_values(bound, factors)

    def slopes(self, values: Values, maturities: Any, factors: np.ndarray) -> np.ndarray:
        from bayestsm.ops.bound import option_loadings

        option = option_loadings(self.bound_at(values, maturities), factors)
        return super().slopes(values, maturities, factors) + option

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        lowest = min(np.nanmin(curve.values), 0.002) - rng.uniform(0.0, 0.002)
        return super().guess(curve, layout, rng) | {"lower_bound": np.asarray(lowest)}

    def check(self, data: YieldPanel) -> None:
        if (bound := self.lower_bound) is None:
            return
        if (count := (data.values < bound - _BELOW).sum()) > _MOST_BELOW * data.values.size:
            raise InputError(
                f"The lower bound is {100 * bound:g}%, but {count:,} yields are well below it, "
                f"down to {100 * np.nanmin(data.values):.2f}%. Set lower_bound to a lower "
                "decimal, or to free."
            )

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from super().problems(estimate)
        bound, yields = float(self.lowest(estimate.values)), estimate.data.values
        if (below := yields < bound).sum() > _MOST_BELOW * below.size:
            yield Problem(
                "below-the-bound",
                f"{below.sum():,} yields are below the bound of {100 * bound:.2f}%, by up to "
                f"{1e4 * (bound - np.nanmin(yields)):.0f} bp, and count as measurement error.",
                "The shadow rate is lower for a higher bound, so try another too, such as "
                f"{setting('lower_bound', 'free' if self.lower_bound is not None else 0.0)}.",
            )
        if bound < -HIGHEST_BOUND:
            yield Problem(
                "idle-bound",
                f"A lower bound of {100 * bound:g}% never binds, so this is afns0.",
                f"It is in decimals: for -0.5%, use {setting('lower_bound', -0.005)}.",
            )
        if self.lower_bound is None and np.nanmin(yields) > max(bound, 0.0) + 0.01:
            yield of_identification(
                "distant-bound",
                "No yield comes within 1% of the lower bound, so only the bend of the long end "
                "speaks of it.",
                f"Give it a value, as with {setting('lower_bound', 0.0)}, or use afns0.",
            )
