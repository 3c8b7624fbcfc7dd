"""Dai and Singleton's affine diffusions A_m(N), with m square-root factors among N."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Problem, degenerate
from bayestsm.models.dai_singleton import canonical
from bayestsm.models.dai_singleton.diffusion import AffineDynamics, AffinePricing
from bayestsm.models.dai_singleton.pricing import settle_options
from bayestsm.models.likelihoods.chen_scott import ChenScott
from bayestsm.models.measurement.errors import InversionErrors, check_errors
from bayestsm.models.measurement.orthogonal import kalman_errors

#: The expansion is a polynomial, which has no upper bound where a step is large against a
#: square-root factor. A true log density stays within about tr(mean reversion) dt / 2 of the peak.
_OVERSHOOT = 3.0


@dataclass(frozen=True, kw_only=True)
class Affine(ComposedModel):
    """The canonical affine model, in a rotation that is easier to estimate.

    Parameters
    ----------
    factors : {1, 2, 3}
        The number of factors, N in A_m(N).
    roots : int
        How many of them are square-root factors. The default model is A_1(3).
    risk_prices : {"essential", "complete", "extended"}
        The market prices of risk: essentially affine, completely affine or extended affine.
    likelihood : {"expansion", "kalman"}
        Aït-Sahalia and Kimmel's closed-form expansion, with as many maturities priced exactly as
        there are factors, and a non-central chi-square near zero; or the Kalman filter, with an
        error on each maturity.
    order : {2, 1}
        Of the expansion.
    exact_maturities : optional
        Such as "1m,1y,5y". By default the shortest, the longest and one between.
    errors : {"independent", "correlated", "persistent", "persistent-correlated"}
        Of the other maturities: correlated with each other, AR(1), or both. The Kalman filter takes
        the choices of `AFNS` instead.
    allow_negative : bool
        Accept yields at or below zero.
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
    Dai and Singleton (2000), Specification Analysis of Affine Term Structure Models.

    Aït-Sahalia and Kimmel (2010), Estimating Affine Multifactor Term Structure Models Using
    Closed-Form Likelihood Expansions.

    Beurskens (2020), Comparing Estimation Methods for Non-Gaussian Affine Term Structure Models.
    """

    factors: int = 3
    roots: int = 1
    exact_maturities: Any = None
    errors: str = "independent"
    allow_negative: bool = False
    risk_prices: str = "essential"
    likelihood: str = "expansion"
    order: int = 2

    name = "affine"

    def __post_init__(self) -> None:
        self._choose(risk_prices=("essential", "complete", "extended"), order=(1, 2))
        self._choose(likelihood=("expansion", "kalman"))
        check_errors(self.errors, self.likelihood == "kalman")
        for name in self._idle:
            if getattr(self, name) != getattr(Affine, name):
                raise InputError(f"{name} applies only with likelihood='expansion'.")
        settle_options(self)
        super().__post_init__()

    @property
    def _idle(self) -> tuple[str, ...]:
        return ("order", "exact_maturities") if self.likelihood == "kalman" else ()

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in super().options.items() if name not in self._idle}

    @property
    def _dynamics(self) -> AffineDynamics:
        filtered = self.likelihood == "kalman"
        return AffineDynamics(self.factors, self.roots, self.risk_prices, self.order, filtered)

    def compose(self) -> Parts:
        inversion = InversionErrors.chosen(self.errors, self.factors, self.exact_maturities)
        pricing = AffinePricing(self._dynamics, inversion, self.allow_negative)
        if self.likelihood == "kalman":
            return Parts(self._dynamics, pricing, kalman_errors(self.errors, self.factors))
        return Parts(self._dynamics, pricing, inversion, ChenScott)

    def screen(self, values: Values, data: YieldPanel) -> Iterator[Problem]:
        if isinstance(self.observation, ChenScott):
            factors = self.observation.factors(values, data)
            excess = evaluate(self._dynamics.overshoot, values, factors=factors, dt=data.dt)
            if not (excess[np.isfinite(np.diff(factors[:, 0]))] <= _OVERSHOOT).all():
                reason = "the expansion has broken down, and gives a density that no diffusion has"
                yield degenerate("broken-expansion", reason)
        yield from super().screen(values, data)

    def to_matrices(self, values: Values) -> dict[str, np.ndarray]:
        """Return parameter values in the canonical form of Dai and Singleton (2000).

        Parameters
        ----------
        values : mapping
            The parameters by name, such as `Fit.estimate`.

        Returns
        -------
        dict of ndarray
            For n factors and time in years: the short rate's ``delta0`` () and ``delta1`` (n,);
            ``beta`` (n, n); and ``drift`` (n,), ``kappa`` (n, n), ``pricing_drift`` and
            ``pricing_kappa``, for the drifts ``drift - kappa x`` under each measure. Shock i has
            the variance alpha[i] + beta[:, i] @ x, with alpha 0 for a square-root factor, else 1.
        """
        return canonical.to_canonical(self._dynamics.structure(values), self.roots)

    def from_matrices(self, matrices: Mapping[str, Any]) -> Values:
        """Invert `to_matrices`.

        Parameters
        ----------
        matrices : mapping
            As `to_matrices` returns them. ``theta`` and ``lambda``, each (n,), may stand for
            ``drift``, ``pricing_drift`` and ``pricing_kappa``.

        Returns
        -------
        dict of ndarray
            Every parameter but those of the measurement errors, by name.
        """
        return self._dynamics.from_matrices(matrices)
