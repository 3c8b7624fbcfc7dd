"""The shadow-rate AFNS model of Krippner, and of Christensen and Rudebusch."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np

from bayestsm.checks import check_count, intervals_call, setting
from bayestsm.errors import InputError
from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Estimate, Problem, of_computation
from bayestsm.models.dynamics.endpoint import with_endpoint
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.measurement.errors import KALMAN_ERRORS
from bayestsm.models.nelson_siegel.dns import CHOICES
from bayestsm.models.nelson_siegel.loadings import FACTORS
from bayestsm.models.nelson_siegel.lower_bound import HIGHEST_BOUND, BoundedNelsonSiegel

#: Twice the passes may move the log-likelihood by this much without a warning.
_UNSETTLED = 2.0


@dataclass(frozen=True, kw_only=True)
class ShadowAFNS(ComposedModel):
    """`AFNS` with constant volatility, whose short rate cannot fall below a bound.

    Level plus slope is the shadow rate.

    Parameters
    ----------
    lower_bound : float or "free"
        In decimals. The default is that of Wu and Xia (2016) for the United States; "free"
        estimates it.
    dynamics, errors : str
        As in `AFNS`. The errors are "independent" or "persistent".
    passes : int
        How often the filter linearises the yields on each date. 1 is the extended Kalman filter.
    endpoint : {"constant", "shifting"}
        The short rate's long-run mean is a constant, or a random walk that is a further factor.
    survey_errors : str, optional
        As in `AFNS`.
    survey_questions, macro_lags, macro_scales : optional
        Leave these unset: a fit takes the first from its surveys, and the model takes no macro
        series.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.

    References
    ----------
    Christensen and Rudebusch (2013), Estimating Shadow-Rate Term Structure Models with Near-Zero
    Yields.

    Wu and Xia (2016), Measuring the Macroeconomic Impact of Monetary Policy at the Zero Lower
    Bound.
    """

    dynamics: str = "independent"
    errors: str = "independent"
    lower_bound: float | str = 0.0025
    passes: int = 3
    endpoint: str = "constant"

    name = "shadow-afns"
    persistence_remedy = (
        f"Try {setting('errors', 'persistent')}. If they then act as further factors, as they tend "
        f"to at the bound, report this caution with {intervals_call('block-bootstrap')}."
    )

    def __post_init__(self) -> None:
        if isinstance(bound := self.lower_bound, Real) and not isinstance(bound, bool):
            object.__setattr__(self, "lower_bound", bound := float(bound))
        if not (bound == "free" or (isinstance(bound, float) and -1 <= bound <= HIGHEST_BOUND)):
            raise InputError(
                f'lower_bound is "free", or a decimal from -1 to {HIGHEST_BOUND}, such as '
                f"0.0025 for 0.25%, not {bound!r}."
            )
        check_count(self.passes, "passes")
        self._choose(**CHOICES)
        super().__post_init__()

    def compose(self) -> Parts:
        dynamics = with_endpoint(Gaussian(FACTORS, self.dynamics == "correlated"), self.endpoint)
        bound = None if self.lower_bound == "free" else float(self.lower_bound)
        pricing = BoundedNelsonSiegel(dynamics, lower_bound=bound, passes=self.passes)
        return Parts(dynamics, pricing, KALMAN_ERRORS[self.errors])

    def shadow_rate(self, values: Values) -> tuple[np.ndarray, float]:
        """See `HasLowerBound`."""
        bound = values["lower_bound"] if self.lower_bound == "free" else self.lower_bound
        return self.space.pricing.short_rate(values)[1], float(bound)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from super().problems(estimate)
        values, data = estimate[:2]
        finer = self.replace(passes=2 * self.passes)
        change = abs(finer.terms_at(values, data).sum() - self.terms_at(values, data).sum())
        if not change < _UNSETTLED:
            yield of_computation(
                "unsettled-filter",
                f"The filter's linearisation has not settled: {finer.passes} passes move the "
                f"log-likelihood by {change:.1f}.",
                f"Use {setting('passes', finer.passes)}.",
            )
