"""The real-world expectation of a yield, averaged over a span of the future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.measurement.real import Inflation

#: In continuous time, expectations are exact at each month ahead and linear in between.
_MONTH = 1 / 12

#: Under a lower bound, a span has a Gauss node for each such length in the root of the horizon.
_NODE_SPACING = 0.45


class Span(NamedTuple):
    """The yield of maturity ``tenor``, averaged from ``start`` to ``end`` years ahead."""

    tenor: float
    start: float
    end: float


def _nodes(start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return horizons and weights that average over a span. An option's sd grows as their root."""
    low, high = np.sqrt([start, end])
    nodes, weights = np.polynomial.legendre.leggauss(1 + int(np.ceil((high - low) / _NODE_SPACING)))
    roots = low + (high - low) * (nodes + 1) / 2
    shares = weights * roots if high else weights
    return roots**2, shares / shares.sum()


@dataclass(frozen=True)
class ExpectedYields:
    """Expectations of the yields of these ``tenors``, as functions of today's factors.

    With ``inflation``, a tenor of 0 stands for that.
    """

    pricing: Pricing
    tenors: tuple[float, ...]
    inflation: Inflation | None = None

    @property
    def _step(self) -> float:
        return self.pricing.dynamics.time_step or _MONTH

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare what the expectations depend on."""
        return (self.inflation or self.pricing).parameters()

    def _today(self, p: Tensors) -> list[tuple[Any, Any]]:
        """Express the intercept and the loadings (n,) of each tenor's rate."""
        years = [tenor for tenor in self.tenors if tenor]
        rates = {0.0: self.inflation.rate(p)} if self.inflation else {}
        if years:
            intercept, loadings = self.pricing.loadings(p, pt.as_tensor(np.array(years)))
            rates |= {tenor: (intercept[i], loadings[i]) for i, tenor in enumerate(years)}
        return [rates[tenor] for tenor in self.tenors]

    def inputs(self, spans: Sequence[Span]) -> Values:
        """Return the arrays that `loadings` and `bound` take from the spans."""
        from scipy.linalg import block_diag

        from bayestsm.ops.expectations import span_weights

        tenors, starts, ends = np.transpose(spans)
        inputs = {
            "span_weights": span_weights(starts / self._step, ends / self._step),
            "span_tenors": 1.0 * (tenors[:, None] == self.tenors),
        }
        if not self.pricing.linear:
            horizons, shares = zip(*map(_nodes, starts, ends), strict=True)
            steps = np.concatenate(horizons) / self._step
            inputs["span_nodes"] = span_weights(steps, steps)
            inputs["span_shares"] = block_diag(*shares)
        return inputs

    def loadings(self, p: Tensors, **inputs: Any) -> tuple[Any, Any]:
        """Express the intercept (k,) and the loadings (k, n), without any lower bound."""
        from bayestsm.ops.expectations import expected_rate

        step = self.pricing.dynamics.step(p, self._step)
        intercepts, slopes = [], []
        for i, today in enumerate(self._today(p)):
            weights = inputs["span_weights"] * inputs["span_tenors"][:, i, None]
            intercept, loadings, _ = expected_rate(weights, *today, step)
            intercepts.append(intercept)
            slopes.append(loadings)
        return sum(intercepts), sum(slopes)

    def bound(self, p: Tensors, **inputs: Any) -> "ops.Bound | None":
        """Express what a lower bound adds to them.

        A future yield holds options on normal forward rates, which are themselves normal until
        then. So each is expected to be worth an option with the sum of the two variances.
        """
        from bayestsm.ops.expectations import expected_rate

        if self.pricing.linear:
            return None
        step, options = self.pricing.dynamics.step(p, self._step), []
        for i, tenor in enumerate(self.tenors):
            # Today's variance is added, so the options vary slowly within a short tenor.
            horizons, shares = (np.array([tenor / 2]), [1.0]) if tenor <= 0.5 else _nodes(0, tenor)
            today: Any = self.pricing.bound(p, horizons=horizons, weights=np.array([shares]))
            for j, share in enumerate(shares):
                gaps, loadings, variance = expected_rate(
                    inputs["span_nodes"], today.gaps[j], today.loadings[j], step
                )
                weights = share * inputs["span_shares"] * inputs["span_tenors"][:, i, None]
                options.append((gaps, loadings, pt.sqrt(today.sd[j] ** 2 + variance), weights.T))
        gaps, loadings, sd, weights = map(pt.concatenate, zip(*options, strict=True))
        return ops.Bound(gaps, loadings, sd, weights.T, today.passes)

    def bound_at(self, values: Values, inputs: Values) -> "ops.Bound | None":
        """Return `bound` as arrays."""
        return None if self.pricing.linear else ops.Bound(*evaluate(self.bound, values, **inputs))

    def pricer(self, values: Values, inputs: Values) -> Pricer:
        """Return the function that gives the expectations (..., k) at the factors (..., n)."""
        from bayestsm.ops.bound import option_values

        intercept, loadings = evaluate(self.loadings, values, **inputs)
        bound = self.bound_at(values, inputs)

        def expected(factors: np.ndarray) -> np.ndarray:
            linear = intercept + factors @ loadings.T
            return linear if bound is None else linear + option_values(bound, factors)

        return expected
