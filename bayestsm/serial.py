"""Sampling error in a series whose terms may be correlated over time."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def _usual_lags(n: int) -> int:
    return min(int(4 * (n / 100) ** (2 / 9)), n - 1)


def andrews_lags(values: np.ndarray) -> int:
    """Return the lags that `long_run_cov` needs for the most persistent column of values (n, k).

    This is Andrews's bandwidth for an AR(1). It is at least the usual one, and at most n / 8.
    """
    n = len(values)
    memory = min(np.nan_to_num(autocorrelation(values)).max(initial=0.0), 0.99)
    bandwidth = 1.1447 * (n * (2 * memory / (1 - memory**2)) ** 2) ** (1 / 3)
    return max(_usual_lags(n), min(int(bandwidth), n // 8))


def long_run_cov(values: np.ndarray, lags: int | None = None) -> np.ndarray:
    """Return n times the covariance of the means of values (n, k), by Newey and West."""
    centred, n = values - values.mean(axis=0), len(values)
    lags, total = _usual_lags(n) if lags is None else lags, centred.T @ centred / 2
    for k in range(1, lags + 1):
        total += (1 - k / (lags + 1)) * centred[k:].T @ centred[:-k]
    return (total + total.T) / n


def long_run_variance(values: ArrayLike) -> float:
    """Return `long_run_cov` for one series; NaN for a single value."""
    column = np.asarray(values, float)[:, None]
    return float(long_run_cov(column)[0, 0]) if len(column) > 1 else np.nan


def overlapping_variance(values: np.ndarray, overlap: int) -> float:
    """Return the long-run variance of a series whose terms each overlap the next ``overlap``.

    Newey and West's weights would shrink the very covariances that overlap causes, so those count
    in full. That sum is noisy and can be negative, so their estimate is its floor.
    """
    centred, n = values - values.mean(), len(values)
    lagged = sum(centred[k:] @ centred[:-k] for k in range(1, overlap + 1))
    floor = long_run_cov(values[:, None], max(overlap, _usual_lags(n))).item()
    return max(float(centred @ centred + 2 * lagged) / n, floor)


def autocorrelations(values: np.ndarray, lags: Iterable[int]) -> np.ndarray:
    """Return sample autocorrelations (lags, columns), scaled up for the pairs lost to NaN."""
    columns = np.ascontiguousarray(values.T)
    seen = np.isfinite(columns)
    count = seen.sum(axis=-1)
    span = len(values) - seen.argmax(axis=-1) - seen[..., ::-1].argmax(axis=-1)
    found = []
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(columns, axis=-1) / count
        centred = np.where(seen, columns - mean[..., None], 0.0)
        variance = np.vecdot(centred, centred) / count
        for lag in lags:
            pairs = np.count_nonzero(seen[..., lag:] & seen[..., :-lag], axis=-1)
            product = np.vecdot(centred[..., lag:], centred[..., :-lag]) / pairs
            found.append(product * (1 - lag / span) / variance)
    return np.array(found)


def autocorrelation(values: np.ndarray, lag: int = 1) -> np.ndarray:
    """Return `autocorrelations` at one lag."""
    return autocorrelations(values, [lag])[0]
