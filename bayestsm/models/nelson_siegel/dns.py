"""The dynamic Nelson-Siegel benchmark."""

from dataclasses import dataclass

from bayestsm.models.composed import ComposedModel, Parts
from bayestsm.models.dynamics.endpoint import ENDPOINTS, with_endpoint
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.dynamics.tails import TAILS
from bayestsm.models.dynamics.variance import VARIANCES
from bayestsm.models.measurement.errors import GAUSSIAN_ERRORS, KALMAN_ERRORS
from bayestsm.models.measurement.orthogonal import kalman_errors
from bayestsm.models.nelson_siegel.loadings import FACTORS, NelsonSiegel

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

    `AFNSGarch` describes its options.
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
