"""The Vasicek model with one to three factors, with or without jumps (Ramkisoensing, 2016)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from bayestsm.checks import setting
from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.dynamics.tails import TAILS
from bayestsm.models.dynamics.variance import VARIANCES
from bayestsm.models.likelihoods.chen_scott import ChenScott
from bayestsm.models.measurement.errors import InversionErrors, check_errors, exact_labels
from bayestsm.models.measurement.orthogonal import kalman_errors
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.measurement.separate_pricing import SeparatePricing
from bayestsm.models.vasicek import jumps
from bayestsm.models.vasicek.correlated import CorrelatedDynamics
from bayestsm.models.vasicek.parts import VasicekDynamics, VasicekPricing


def _usual_maturities(_: np.ndarray) -> tuple[float, ...]:
    """Ramkisoensing prices these exactly, in years; a model of fewer factors, the first of them."""
    return 0.25, 30.0, 10.0


@dataclass(frozen=True, kw_only=True)
class Vasicek(ComposedModel):
    """The Vasicek model, with constant prices of risk.

    Parameters
    ----------
    factors : {1, 2, 3}
        The number of factors, whose sum is the short rate.
    jumps : bool
        Give each factor normal jumps at Poisson times. Their risk has no price.
    jump_pricing : {"baz-das", "exact"}
        The first keeps only the jumps' first two moments in the bond prices.
    likelihood : {"inversion", "kalman"}
        Chen-Scott inversion, which prices as many maturities exactly as there are factors; or,
        without jumps, the Kalman filter, with an error on each maturity.
    exact_maturities : optional
        Such as "3m,10y". By default the nearest to 3m; to 3m and 30y; or to 3m, 10y and 30y.
    errors : {"independent", "correlated", "persistent", "persistent-correlated"}
        Of the other maturities: correlated with each other, AR(1), or both. The Kalman filter takes
        the choices of `AFNSGarch`.
    covariance : {"tied", "separate"}
        The second gives the convexity term volatilities of its own, and the real-world shocks
        correlations. The curve then inflates neither the volatility nor the jumps. Prefer it with
        more than one factor. It needs ``jump_pricing="baz-das"``.
    means : {"identified", "free"}
        The second gives each factor a mean, as Ramkisoensing (2016) does. The data identify only
        their sum.
    variance, tails : str
        Under the Kalman filter, as in `AFNSGarch`.
    survey_errors : str, optional
        As in `AFNS`. Surveys need ``likelihood="kalman"``.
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
    Vasicek (1977), An Equilibrium Characterization of the Term Structure.

    Baz and Das (1996), Analytical Approximations of the Term Structure for Jump-Diffusion
    Processes: A Numerical Analysis.

    Ramkisoensing (2016), Simplicity vs. Complexity: Jump Diffusions in Affine Term Structure
    Models.
    """

    factors: int = 1
    jumps: bool = False
    jump_pricing: str = "baz-das"
    likelihood: str = "inversion"
    exact_maturities: Any = None
    errors: str = "independent"
    means: str = "identified"
    variance: str = "constant"
    tails: str = "normal"
    covariance: str = "tied"

    def __post_init__(self) -> None:
        self._choose(factors=(1, 2, 3), jumps=(False, True), jump_pricing=("baz-das", "exact"))
        self._choose(likelihood=("inversion", "kalman"), means=("identified", "free"))
        self._choose(variance=tuple(VARIANCES), tails=tuple(TAILS))
        self._choose(covariance=("tied", "separate"))
        check_errors(self.errors, self.likelihood == "kalman")
        if self.jumps and self.likelihood == "kalman":
            raise InputError("The Kalman filter cannot see jumps. Use likelihood='inversion'.")
        if self.jump_pricing == "exact" and self.covariance == "separate":
            raise InputError(
                "Exact pricing puts the real-world jumps back into the curve, which "
                "covariance='separate' keeps them out of. Use jump_pricing='baz-das'."
            )
        for name, needs in self._lacking.items():
            if getattr(self, name) != getattr(Vasicek, name):
                raise InputError(f"{name} applies only with {needs}.")
        labels = exact_labels(self.exact_maturities, self.factors)
        object.__setattr__(self, "exact_maturities", labels)
        super().__post_init__()

    @property
    def name(self) -> str:
        return "vasicek-jump" if self.jumps else "vasicek"

    @property
    def _lacking(self) -> dict[str, str]:
        """Each option that does not apply, and what it would need."""
        lacking = {} if self.jumps else {"jump_pricing": "jumps"}
        if self.likelihood == "kalman":
            return lacking | {"exact_maturities": "likelihood='inversion'"}
        return lacking | dict.fromkeys(("variance", "tails"), "likelihood='kalman'")

    @property
    def options(self) -> dict[str, Any]:
        hidden = {"jumps", *self._lacking}
        return {name: value for name, value in super().options.items() if name not in hidden}

    @property
    def _separating(self) -> str:
        """The settings that give this model a separate covariance."""
        also = f" and {setting('jump_pricing', 'baz-das')}" if self.jump_pricing == "exact" else ""
        return setting("covariance", "separate") + also

    @property
    def convexity_remedy(self) -> str:
        if self.covariance == "tied":
            return f"Free the real-world covariance, with {self._separating}."
        return f"Use fewer factors, as with {setting('factors', 1)}, or 'bayestsm fit afns-garch'."

    @property
    def has_fat_tails(self) -> bool:
        return self.jumps or super().has_fat_tails

    def compose(self) -> Parts:
        correlated = self.covariance == "separate" and self.factors > 1
        kind = CorrelatedDynamics if correlated else VasicekDynamics
        dynamics = kind(self.factors, self.jumps, self.means == "free")
        pricing: Pricing = VasicekPricing(dynamics, self.jump_pricing == "exact")
        if self.covariance == "separate" and self.variance == "constant":
            pricing = SeparatePricing(dynamics, pricing, moving=False)
        if self.likelihood == "kalman":
            errors, variance = kalman_errors(self.errors, self.factors), VARIANCES[self.variance]
            return Parts(dynamics, pricing, errors, variance=variance, tails=TAILS[self.tails])
        errors = InversionErrors.chosen(
            self.errors, self.factors, self.exact_maturities, targets=_usual_maturities
        )
        return Parts(dynamics, pricing, errors, ChenScott)

    def _sources(self, values: Values, factors: np.ndarray) -> np.ndarray:
        """Return the independent processes (dates, n) that have the jumps."""
        dynamics = self.space.dynamics
        if isinstance(dynamics, CorrelatedDynamics):
            return factors @ dynamics.mixing(values)[1].T
        return factors

    def jump_probabilities(self, values: Values, data: YieldPanel) -> np.ndarray | None:
        """See `HasJumps`."""
        from bayestsm.ops.inversion import JumpTerms

        if not self.jumps:
            return None
        dynamics = cast(VasicekDynamics, self.space.dynamics)
        factors = self._sources(values, cast(ChenScott, self.observation).factors(values, data))
        quiet = JumpTerms().run(factors, data.dt, *evaluate(dynamics.source_process, values))[1]
        seen = np.isfinite(factors)
        return np.where(seen & (seen.cumsum(axis=0) > 1), -np.expm1(quiet), np.nan)

    def screen(self, values: Values, data: YieldPanel) -> Iterator[Problem]:
        if self.jumps:
            yield from jumps.screen(values, values["volatility"] ** 2)
        yield from super().screen(values, data)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from super().problems(estimate)
        if self.jumps:
            values, data = estimate[:2]
            sources = self._sources(values, self.filter_factors(values, data))
            remedy = "Leave the jumps out: 'bayestsm fit vasicek' (jumps=False in Python)."
            if self.covariance == "tied":
                remedy = f"Keep them out of that term, with {self._separating}."
            yield from jumps.unseen(values, self.factor_names, sources, remedy)
