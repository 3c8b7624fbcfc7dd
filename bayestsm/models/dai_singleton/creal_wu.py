"""Creal and Wu's affine model in discrete time, whose likelihood is exact."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.data.calendar import FREQUENCIES
from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Concentrated
from bayestsm.models.dai_singleton.gamma import GammaDynamics, GammaPricing
from bayestsm.models.dai_singleton.pricing import settle_options
from bayestsm.models.likelihoods.chen_scott import ChenScott
from bayestsm.models.measurement.errors import INVERSION_ERRORS, InversionErrors, error_values


@dataclass(frozen=True, kw_only=True)
class CrealWu(ComposedModel):
    """The discrete-time model with positive volatility factors and Gaussian ones.

    Parameters
    ----------
    factors : {1, 2, 3}
        The number of factors: G + H in Creal and Wu (2015).
    roots : int
        Their H, the number of volatility factors. With none the model is Gaussian.
    period : {"monthly", "weekly", "daily", "quarterly", "annual"}
        The model's time step, which must be the data's.
    exact_maturities, errors, allow_negative
        As in `Affine`.
    survey_errors, survey_questions, macro_lags, macro_scales
        Leave these unset: the model takes no surveys or macro series.
    priors, fixed : mapping
        As in `AFNS`. Parameters are per year; `to_matrices` gives those per period.

    References
    ----------
    Creal and Wu (2015), Estimation of Affine Term Structure Models with Spanned or Unspanned
    Stochastic Volatility.

    Beurskens (2020), Comparing Estimation Methods for Non-Gaussian Affine Term Structure Models.
    """

    factors: int = 3
    roots: int = 1
    exact_maturities: Any = None
    errors: str = "independent"
    allow_negative: bool = False
    period: str = "monthly"

    name = "creal-wu"

    def __post_init__(self) -> None:
        self._choose(period=tuple(FREQUENCIES), errors=INVERSION_ERRORS)
        settle_options(self)
        super().__post_init__()

    @property
    def _pricing(self) -> GammaPricing:
        inversion = InversionErrors.chosen(self.errors, self.factors, self.exact_maturities)
        dynamics = GammaDynamics(self.factors, self.roots, self.period)
        return GammaPricing(dynamics, inversion, self.allow_negative)

    def compose(self) -> Parts:
        return Parts(self._pricing.dynamics, self._pricing, self._pricing.inversion, ChenScott)

    def concentrated(self, data: YieldPanel) -> Concentrated | None:
        """See `Concentrates`."""
        if self.roots == self.factors:
            return None
        pricing, m, y = self._pricing, self.roots, data.values
        exact, others = pricing.inversion.columns(data)
        used = pricing.inversion.used(data)
        follows = np.flatnonzero(used[1:] & used[:-1]) + 1
        # With gaps or persistence, the errors' covariance has no closed form.
        plain = np.isfinite(y[used]).all() and len(others) and not pricing.inversion.persistent
        errors = pricing.inversion.parameters() if plain else ()

        def best(values: Values) -> Values:
            intercept, loadings = pricing.loadings_at(values, data.maturities)
            process = pricing.dynamics.processes(values)[0]
            x = (y[:, exact] - intercept[exact]) @ np.linalg.inv(loadings[exact]).T
            before, after = x[follows - 1], x[follows]
            carried = before[:, :m] @ process.transition[:m, :m].T
            shocks = after[:, :m] - carried - process.scale * process.shape
            target = (after[:, m:] - before[:, m:] - shocks @ process.response.T) / data.dt
            slopes = _gls(
                target,
                np.c_[np.ones(len(before)), before],
                process.cov + np.tensordot(before[:, :m], process.cov_slopes, 1),
            )
            found = {"drift": slopes[:, 0], "reversion": -slopes[:, 1:].ravel()}
            residuals = (y - intercept - x @ loadings.T)[used][:, others]
            return found | (
                error_values(residuals.T @ residuals / len(residuals)) if errors else {}
            )

        return Concentrated(("drift", "reversion", *(p.name for p in errors)), best)

    def to_matrices(self, values: Values) -> dict[str, np.ndarray]:
        """Return parameter values as the matrices of Creal and Wu (2015).

        Parameters
        ----------
        values : mapping
            The parameters by name, such as `Fit.estimate`.

        Returns
        -------
        dict of ndarray
            With rates and factors per period, for g Gaussian and h volatility factors: ``delta0``
            (); ``mu_g``, ``mu_g_q`` and ``phi_g_q`` (g,); ``nu``, ``nu_q`` and ``sigma_h`` (h,);
            ``phi_g`` and ``sigma_0`` (g, g); ``phi_h`` and ``phi_h_q`` (h, h); ``phi_gh`` and
            ``sigma_gh`` (g, h); and ``sigma_1`` (h, g, g). ``_q`` marks the pricing measure.
        """
        return self._pricing.dynamics.to_matrices(values)

    def from_matrices(self, matrices: Mapping[str, Any]) -> Values:
        """Invert `to_matrices`.

        Parameters
        ----------
        matrices : mapping
            As `to_matrices` returns them, per period.

        Returns
        -------
        dict of ndarray
            Every parameter but those of the measurement errors, by name and per year.
        """
        return self._pricing.dynamics.from_matrices(matrices)


def _gls(target: np.ndarray, design: np.ndarray, covs: np.ndarray) -> np.ndarray:
    """Regress ``target`` (dates, g) on ``design`` (dates, k), given each date's covariance."""
    weights = np.linalg.inv(covs)
    dates, k = design.shape
    g = target.shape[1]
    squares = (design[:, :, None] * design[:, None, :]).reshape(dates, -1)
    normal = (weights.reshape(dates, -1).T @ squares).reshape(g, g, k, k).transpose(0, 2, 1, 3)
    right = (weights * target[:, None, :]).sum(axis=2).T @ design
    return np.linalg.solve(normal.reshape(g * k, -1), right.ravel()).reshape(g, k)
