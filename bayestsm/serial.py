"""Sampling error in a series whose terms may be correlated over time."""

import numpy as np
from numpy.typing import ArrayLike


def long_run_cov(values: np.ndarray) -> np.ndarray:
    """Return n times the covariance of the means of values (n, k), by Newey and West."""
    centred, n = values - values.mean(axis=0), len(values)
    lags, total = min(int(4 * (n / 100) ** (2 / 9)), n - 1), centred.T @ centred / 2
    for k in range(1, lags + 1):
        total += (1 - k / (lags + 1)) * centred[k:].T @ centred[:-k]
    return (total + total.T) / n


def long_run_variance(values: ArrayLike) -> float:
    """Return `long_run_cov` for one series; NaN for a single value."""
    column = np.asarray(values, float)[:, None]
    return float(long_run_cov(column)[0, 0]) if len(column) > 1 else np.nan


def autocorrelation(values: np.ndarray, lag: int = 1) -> np.ndarray:
    """Return each column's sample autocorrelation, scaled up for the pairs that NaN takes out."""
    seen = np.isfinite(values)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = np.where(seen, values - np.nansum(values, axis=0) / seen.sum(axis=0), 0.0)
        product = (centred[lag:] * centred[:-lag]).sum(axis=0) / (seen[lag:] & seen[:-lag]).sum(0)
        span = len(seen) - seen.argmax(axis=0) - seen[::-1].argmax(axis=0)
        return product * (1 - lag / span) * seen.sum(axis=0) / (centred**2).sum(axis=0)
