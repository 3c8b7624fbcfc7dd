"""The two steps' regressions as the parameters of the model in continuous time."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayestsm.checks import NUTS, name_some, option
from bayestsm.data import YieldPanel
from bayestsm.differences import jacobian
from bayestsm.errors import FitError, InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Regressed
from bayestsm.models.nelson_siegel.loadings import NAMES
from bayestsm.models.nelson_siegel.two_step import (
    Autoregression,
    CrossSections,
    autoregression,
    cross_sections,
)
from bayestsm.serial import andrews_lags, long_run_cov

#: A residual this small, in decimals, is rounding.
_ROUNDING = 1e-10

_REMEDY = (
    f"Give more dates, or use {option('method', 'map')} or {NUTS}, which keep the factors "
    "stationary. A backtest by OLS has no such limit."
)


def _check_transition(transition: np.ndarray, joint: bool) -> None:
    """Raise `FitError` unless it is the exponential of a stationary mean reversion."""
    if joint:
        for root in np.linalg.eigvals(transition):
            if abs(root) >= 1 or (root.imag == 0 and root.real <= 0):
                shown = f"of modulus {abs(root):.4f}" if root.imag else f"of {root.real:.4f}"
                raise FitError(
                    f"The factors' VAR(1) has an eigenvalue {shown}. Mean reversion needs each "
                    f"to lie inside the unit circle, and to be positive if it is real. {_REMEDY}"
                )
        return
    for name, slope in zip(NAMES, np.diag(transition), strict=True):
        if not 0 < slope < 1:
            raise FitError(
                f"The AR(1) coefficient of the {name} is {slope:.4f}. Mean reversion needs one "
                f"between 0 and 1. {_REMEDY}"
            )


def _reversion_values(reversion: np.ndarray) -> Values:
    """Invert `stable_matrix`: K = (I + S) P, where P = N diag(rates) N'."""
    identity = np.eye(len(reversion))
    # S is skew-symmetric exactly if K P⁻¹ + P⁻¹ K' = 2 I.
    inverse = linalg.solve_continuous_lyapunov(reversion, 2 * identity)
    root = np.linalg.inv(np.linalg.cholesky(inverse)).T
    above = np.triu_indices(len(reversion), 1)
    return {
        "mean_reversion": np.diag(root) ** 2,
        "reversion_coupling": (root / np.diag(root))[above],
        "reversion_rotation": (reversion @ inverse)[above],
    }


def _dynamics(coefficients: np.ndarray, cov: np.ndarray, dt: float, joint: bool) -> Values:
    """Return the diffusion whose exact discretisation is this autoregression."""
    transition = coefficients[1:].T
    _check_transition(transition, joint)
    roots, vectors = np.linalg.eig(transition)
    reversion = -(vectors * np.log(roots) @ np.linalg.inv(vectors)).real / dt
    stationary = linalg.solve_discrete_lyapunov(transition, cov if joint else np.diag(np.diag(cov)))
    try:
        shocks = np.linalg.cholesky(reversion @ stationary + stationary @ reversion.T)
    except np.linalg.LinAlgError:
        raise FitError(
            f"No diffusion has the covariance of the factors' residuals. {_REMEDY}"
        ) from None
    return _reversion_values(reversion) | {
        "mean": np.linalg.solve(np.eye(len(cov)) - transition, coefficients[0]),
        "volatility": np.diag(shocks),
        "cross_volatility": shocks[np.tril_indices(len(cov), -1)],
    }


def _newey_west(influence: np.ndarray) -> np.ndarray:
    return len(influence) * long_run_cov(influence, andrews_lags(influence))


def _dynamics_cov(
    found: Autoregression, names: Sequence[str], dt: float, joint: bool
) -> np.ndarray:
    """Return the covariance of the named parameters, by the delta method."""
    residuals, pairs = found.residuals, len(found.residuals)
    products = residuals[:, :, None] * residuals[:, None, :]
    moves = found.weights * residuals[:, None, :], (products - products.mean(axis=0)) / pairs
    influence = np.concatenate(moves, axis=1).reshape(pairs, -1)
    estimate = np.vstack([found.coefficients, found.cov])

    def parameters(entries: np.ndarray) -> np.ndarray:
        coefficients, cov = np.split(entries.reshape(estimate.shape), [len(found.coefficients)])
        values = _dynamics(coefficients, (cov + cov.T) / 2, dt, joint)
        return np.concatenate([values[name] for name in names])

    # The slopes that independent factors leave out have no influence, so any step does for them.
    sizes = np.linalg.norm(influence, axis=0)
    slopes = jacobian(parameters, estimate.ravel(), 1e-5 * np.where(sizes > 0, sizes, 1.0))
    return _newey_west(influence @ slopes.T)


def _error_sizes(sections: CrossSections, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each maturity's sd (m,), and each date's influence (dates, m) on it."""
    squares = np.nan_to_num(sections.residuals**2)
    if (exact := np.sqrt(squares.max(axis=0)) < _ROUNDING).any():
        raise InputError(
            f"The cross-sections leave no residual at {name_some(np.array(labels)[exact])}, so "
            "OLS cannot estimate a measurement error there. It needs dates with at least four "
            f"{option('maturities')}."
        )
    freedom = np.nan_to_num(sections.freedom)
    variances = squares.sum(axis=0) / freedom.sum(axis=0)
    sd = np.sqrt(variances)
    return sd, (squares - variances * freedom) / freedom.sum(axis=0) / (2 * sd)


def two_step_estimate(
    curve: YieldPanel, decay: float, joint: bool, names: Sequence[str]
) -> Regressed:
    """Estimate the dynamics' parameters, which have these ``names``, and then measurement_sd."""
    sections = cross_sections(curve, decay)
    found = autoregression(sections.factors, 1, joint)
    sd, influence = _error_sizes(sections, curve.labels)
    dynamics = _dynamics(found.coefficients, found.cov, curve.dt, joint)
    values = {name: dynamics[name] for name in names}

    def covariance() -> np.ndarray:
        # Two blocks, since squared errors persist and need far more lags than the factors' shocks.
        of_dynamics = _dynamics_cov(found, names, curve.dt, joint)
        return linalg.block_diag(of_dynamics, _newey_west(influence))

    return Regressed({"decay": np.asarray(decay), **values, "measurement_sd": sd}, True, covariance)
