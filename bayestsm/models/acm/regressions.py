"""The three regressions of Adrian, Crump and Moench, and the sampling error of their estimates.

    x[t+1] = drift + transition x[t] + v
    rx[t+1] = β'(risk_intercept + risk_slope x[t] + v) - (β' Σ β + σ²) / 2 + e

The estimates are a smooth function of coefficients and variances that are independent in large
samples, so the delta method gives the covariance that the paper derives by hand.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from bayestsm.differences import jacobian
from bayestsm.errors import InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Regressed
from bayestsm.serial import long_run_cov


def flattened(values: Values) -> tuple[np.ndarray, Callable[[np.ndarray], Values]]:
    """Return all the elements as one vector, and the function that undoes that."""
    ends = np.cumsum([value.size for value in values.values()])[:-1]

    def unflatten(flat: np.ndarray) -> Values:
        parts = zip(values.items(), np.split(flat, ends), strict=True)
        return {name: part.reshape(value.shape) for (name, value), part in parts}

    return np.concatenate([value.ravel() for value in values.values()]), unflatten


def with_constant(x: np.ndarray) -> np.ndarray:
    """Append a column of ones."""
    return np.hstack([x, np.ones((len(x), 1))])


def _ols(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients (equations, k), the residuals, and the inverse of design' design."""
    sizes = np.linalg.norm(design, axis=0)
    u, singular, vt = np.linalg.svd(design / sizes, full_matrices=False)
    if not singular[-1] > 1e-10 * singular[0]:
        raise InputError("The factors are collinear, so ACM's regressions have no one solution.")
    root = vt.T / singular / sizes[:, None]
    coefficients = (root @ (u.T @ y)).T
    return coefficients, y - design @ coefficients.T, root @ root.T


def _from_moments(
    var: np.ndarray, cov: np.ndarray, slopes: np.ndarray, noise: np.ndarray
) -> Values:
    """Take the third step. ``slopes`` are those of the returns on (x[t+1], x[t], 1)."""
    n, cov = len(cov), (cov + cov.T) / 2
    beta, rest = slopes[:, :n], slopes[:, n:].copy()
    rest[:, n] += 0.5 * (((beta @ cov) * beta).sum(axis=1) + noise)
    prices = var + np.linalg.lstsq(beta, rest)[0]
    root = np.linalg.cholesky(cov)
    responses = -np.linalg.inv(root / np.diag(root))[np.tril_indices(n, -1)]
    return {
        "drift": var[:, n],
        "transition": var[:, :n].ravel(),
        "shock_sd": np.diag(root),
        **({"shock_response": responses} if n > 1 else {}),
        "risk_intercept": prices[:, n],
        "risk_slope": prices[:, :n].ravel(),
        "return_loading": beta.ravel(),
        "return_sd": np.sqrt(noise),
    }


def three_steps(x: np.ndarray, returns: np.ndarray, intercept: bool) -> Regressed:
    """Estimate from factors (dates, n) and the excess returns (dates, bonds) up to each date."""
    lagged, count = with_constant(x[:-1]), len(x) - 1
    var, shocks, var_spread = _ols(lagged, x[1:])
    if not intercept:
        # The sample mean then estimates the long-run mean, and is no surer of it.
        shocks, var[:, -1] = shocks + var[:, -1], 0.0
    # On the factors rather than on their estimated shocks: the same fit, but known regressors.
    slopes, errors, spread = _ols(np.hstack([x[1:], lagged]), returns[1:])
    cov, noise = shocks.T @ shocks / count, np.asarray(np.mean(errors**2))
    moments = {"var": var, "cov": cov, "slopes": slopes, "noise": noise}

    def covariance() -> np.ndarray:
        # For the shocks' covariance this is right once it is made symmetric.
        known = block_diag(
            np.kron(cov, var_spread),
            2 * np.kron(cov, cov) / count,
            np.kron(noise * np.eye(len(slopes)), spread),
            2 * noise**2 / errors.size,
        )
        flat, unflatten = flattened(moments)
        steps = 1e-4 * np.diag(known) ** 0.5
        delta = jacobian(lambda v: flattened(_from_moments(**unflatten(v)))[0], flat, steps)
        return delta @ known @ delta.T

    return Regressed(_from_moments(**moments), True, covariance)


def level_cov(slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return Newey and West's covariance of least squares whose errors (dates, m) are persistent.

    ``slopes`` (dates, m, k) are those of the fitted values. Both are zero in a gap.
    """
    bread = np.linalg.inv(np.einsum("tmi,tmj->ij", slopes, slopes))
    return len(errors) * bread @ long_run_cov(np.einsum("tmi,tm->ti", slopes, errors)) @ bread


def error_sd(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the root mean square of each column (NaN in gaps), and the covariance of those."""
    sd = np.sqrt(np.nanmean(errors**2, axis=0))
    counts = np.isfinite(errors).sum(axis=0)
    influence = np.nan_to_num(errors**2 - sd**2) / (2 * sd * counts)
    return sd, len(errors) * np.diag(np.diag(long_run_cov(influence)))


def error_persistence(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the autocorrelation of all the columns (NaN in gaps), and its variance (1, 1)."""
    scaled = errors / np.sqrt(np.nanmean(errors**2, axis=0))
    paired = np.isfinite(scaled[1:] + scaled[:-1])
    before, after = np.where(paired, scaled[:-1], 0.0), np.where(paired, scaled[1:], 0.0)
    # Burg's estimate, which unlike a regression's is always stationary.
    slope = 2 * (before * after).sum() / (before**2 + after**2).sum()
    return np.asarray(slope), level_cov(before[..., None], after - slope * before)


def short_rate(x: np.ndarray, rate: np.ndarray) -> Regressed:
    """Regress the one-month rate (dates, 1) on the factors."""
    (slopes,), errors, _ = _ols(design := with_constant(x), rate)
    sd, sd_cov = error_sd(errors)
    return Regressed(
        {
            "rate_loading": slopes[:-1],
            "rate_intercept": np.asarray(slopes[-1]),
            "rate_sd": np.asarray(sd[0]),
        },
        True,
        lambda: block_diag(level_cov(design[:, None], errors), sd_cov),
    )
