"""Arbitrage-free Nelson-Siegel with moving volatility, fat tails and persistent errors."""

from dataclasses import dataclass

from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.dynamics.endpoint import with_endpoint
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.dynamics.tails import TAILS
from bayestsm.models.dynamics.variance import VARIANCES
from bayestsm.models.measurement.orthogonal import kalman_errors
from bayestsm.models.nelson_siegel.dns import GAUSSIAN_CHOICES
from bayestsm.models.nelson_siegel.loadings import FACTORS, NelsonSiegel


@dataclass(frozen=True, kw_only=True)
class AFNSGarch(ComposedModel):
    """The arbitrage-free Nelson-Siegel model with GARCH variances, t tails and persistent errors.

    With ``variance="constant"``, ``tails="normal"`` and ``errors="independent"`` it is afns0.

    Parameters
    ----------
    dynamics : {"independent", "correlated"}
        Whether the factors pull on each other, and their shocks are correlated in the long run.
        Under GARCH, the shocks' conditional correlations move in either case.
    errors : {"orthogonal", "persistent-correlated", "persistent", "independent"}
        All but the last are AR(1). Orthogonal errors are the residuals of a regression on the
        loadings. Correlated ones have a correlation that falls with the ratio of the maturities.
    variance : {"component", "garch", "constant"}
        The shocks' covariance reverts to a slow trend; to a constant; or does not move.
    tails : {"t", "normal"}
        The distribution of the one-step prediction errors: Student's t, or normal.
    endpoint : {"constant", "shifting"}
        The short rate's long-run mean is a constant, or a random walk that is a further factor.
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
    Christensen, Diebold and Rudebusch (2011), The Affine Arbitrage-Free Class of Nelson-Siegel Term
    Structure Models.

    Harvey, Ruiz and Sentana (1992), Unobserved Component Time Series Models with ARCH Disturbances.
    """

    dynamics: str = "independent"
    errors: str = "orthogonal"
    variance: str = "component"
    tails: str = "t"
    endpoint: str = "constant"

    name = "afns-garch"

    def __post_init__(self) -> None:
        self._choose(**GAUSSIAN_CHOICES)
        super().__post_init__()

    def compose(self) -> Parts:
        dynamics = with_endpoint(Gaussian(FACTORS, self.dynamics == "correlated"), self.endpoint)
        return Parts(
            dynamics,
            NelsonSiegel(dynamics),
            kalman_errors(self.errors, len(FACTORS)),
            variance=VARIANCES[self.variance],
            tails=TAILS[self.tails],
        )
