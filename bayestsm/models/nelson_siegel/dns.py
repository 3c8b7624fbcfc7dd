"""The dynamic Nelson-Siegel benchmark."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bayestsm.checks import option
from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.protocols import DirectForecasts, Regressed
from bayestsm.models.dynamics.endpoint import ENDPOINTS, with_endpoint
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.dynamics.tails import TAILS
from bayestsm.models.dynamics.variance import VARIANCES
from bayestsm.models.measurement.errors import GAUSSIAN_ERRORS, KALMAN_ERRORS
from bayestsm.models.measurement.orthogonal import kalman_errors
from bayestsm.models.nelson_siegel import two_step
from bayestsm.models.nelson_siegel.loadings import FACTORS, NelsonSiegel
from bayestsm.models.nelson_siegel.two_step_parameters import two_step_estimate

#: The choices for the options that the Nelson-Siegel models share.
CHOICES = {
    "dynamics": ("independent", "correlated"),
    "errors": tuple(KALMAN_ERRORS),
    "endpoint": ENDPOINTS,
}

#: Those of a model whose yields are linear in normal factors.
GAUSSIAN_CHOICES = CHOICES | {
    "errors": GAUSSIAN_ERRORS,
    "variance": tuple(VARIANCES),
    "tails": tuple(TAILS),
}


@dataclass(frozen=True, kw_only=True)
class DNS(ComposedModel):
    """The dynamic Nelson-Siegel model: `AFNS` without the no-arbitrage yield adjustment.

    The method "ols" is the two-step estimator of Diebold and Li (2006), at a fixed ``decay``: by
    default their 0.7308 a year.

    Parameters
    ----------
    dynamics, errors, variance, tails, endpoint : str
        As in `AFNSGarch`, but by default with independent errors, a constant variance and normal
        tails.
    survey_errors : {"independent", "persistent", "independent-biased", "persistent-biased"}
        Whether the errors of any surveys are AR(1), and whether they have a mean. By default they
        have none, and persist if the yields' errors do or some factors are unspanned.
    macro_lags : int, optional
        The lags in the VAR of the factors and any macro series. By default 1.
    survey_questions, macro_scales : optional
        Leave these unset: a fit takes them from its surveys and macro series.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.

    References
    ----------
    Diebold and Li (2006), Forecasting the Term Structure of Government Bond Yields.
    """

    dynamics: str = "independent"
    errors: str = "independent"
    variance: str = "constant"
    tails: str = "normal"
    endpoint: str = "constant"

    name = "dns"

    def __post_init__(self) -> None:
        self._choose(**GAUSSIAN_CHOICES)
        super().__post_init__()

    def compose(self) -> Parts:
        dynamics = with_endpoint(Gaussian(FACTORS, self.dynamics == "correlated"), self.endpoint)
        pricing = NelsonSiegel(dynamics, arbitrage_free=False)
        variance, tails = VARIANCES[self.variance], TAILS[self.tails]
        return Parts(
            dynamics,
            pricing,
            kalman_errors(self.errors, len(FACTORS)),
            variance=variance,
            tails=tails,
        )

    def _beyond_two_steps(self, data: YieldPanel) -> Iterator[str]:
        """Name whatever the model or the data have that the two steps would ignore."""
        if data.surveys is not None:
            yield "surveys"
        if data.macro is not None:
            yield "macro series"
        defaults = {field.name: field.default for field in fields(self)}
        for name, value in self.options.items():
            if name != "dynamics" and value != defaults[name]:
                yield f"{name}={value}"
        yield from (f"a fixed {name}" for name in self.fixed if name != "decay")
        if type(self).compose is not DNS.compose:
            yield f"the parts of {self.name}"

    def for_two_steps(self, data: YieldPanel) -> Self:
        """Return the model with its decay fixed, or refuse what the two steps cannot honour."""
        if beyond := list(self._beyond_two_steps(data)):
            raise InputError(
                f"The two steps of OLS cannot honour {', '.join(beyond)}. They take only the "
                f"yields, the option dynamics and a fixed decay. Use {option('method', 'qmle')}, "
                "map or nuts."
            )
        return self.replace(fixed={"decay": two_step.DEFAULT_DECAY, **self.fixed})

    def _fixed_decay(self, data: YieldPanel) -> float:
        return np.asarray(self.for_two_steps(data).fixed["decay"]).item()

    def two_steps(self, data: YieldPanel) -> Regressed:
        """Return the two-step estimates, in decimals and years.

        Raises `FitError` if no stationary diffusion has the factors' autoregression.
        """
        names = [parameter.name for parameter in self.space.dynamics.parameters()]
        joint = self.dynamics == "correlated"
        return two_step_estimate(data, self._fixed_decay(data), joint, names)

    def direct_forecasts(self, data: YieldPanel, known: int, steps: int) -> DirectForecasts:
        """Forecast by regressing the factors on themselves ``steps`` time steps earlier.

        The regression uses the rows up to ``known``, and its slopes may have any value.
        """
        sections = two_step.cross_sections(data, self._fixed_decay(data))
        return two_step.direct_forecasts(sections, known, steps, self.dynamics == "correlated")
