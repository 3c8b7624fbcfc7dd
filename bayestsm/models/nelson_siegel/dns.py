"""The dynamic Nelson-Siegel benchmark."""

from dataclasses import dataclass

from bayestsm.models.composed import ComposedModel, Parts
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.measurement.errors import KALMAN_ERRORS
from bayestsm.models.nelson_siegel.loadings import FACTORS, NelsonSiegel

#: The choices for the options that the Nelson-Siegel models share.
CHOICES = {"dynamics": ("independent", "correlated"), "errors": tuple(KALMAN_ERRORS)}


@dataclass(frozen=True, kw_only=True)
class DNS(ComposedModel):
    """The dynamic Nelson-Siegel model: `AFNS` without the no-arbitrage yield adjustment."""

    dynamics: str = "independent"
    errors: str = "independent"

    name = "dns"

    def __post_init__(self) -> None:
        self._choose(**CHOICES)
        super().__post_init__()

    def compose(self) -> Parts:
        dynamics = Gaussian(FACTORS, self.dynamics == "correlated")
        pricing = NelsonSiegel(dynamics, arbitrage_free=False)
        return Parts(dynamics, pricing, KALMAN_ERRORS[self.errors])
