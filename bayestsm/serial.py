"""Sampling error in a series whose terms may be correlated over time."""

import numpy as np
from numpy.typing import ArrayLike


def long_run_variance(values: ArrayLike) -> float:
    """Return n times the variance of the mean, by Newey and West; NaN for a single value."""
    centred = np.asarray(values, float) - np.mean(np.asarray(values))
    if (n := len(centred)) < 2:
        return np.nan
    lags = min(int(4 * (n / 100) ** (2 / 9)), n - 1)
    later = sum((1 - k / (lags + 1)) * centred[k:] @ centred[:-k] for k in range(1, lags + 1))
    return float(centred @ centred + 2 * later) / n
