"""The shocks of a GARCH model, and the returns that they give."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from bayestsm.models.core.parameters import Values
from bayestsm.models.garch import parameters, tails

#: Uniform numbers (paths, n) -> the standardised errors of that rank in each component
type Quantiles = Callable[[np.ndarray], np.ndarray]


def of_likelihood(values: Values) -> Quantiles:
    """Return the quantiles of the normal, or of the Student t with a variance of one."""
    if (freedom := values.get("freedom")) is None:
        return ndtri
    return lambda u: stdtrit(freedom, u) * np.sqrt(1 - 2 / freedom)


def empirical(errors: np.ndarray) -> Quantiles:
    """Return the quantiles of standardised errors (n, dates)."""
    ordered, rows = np.sort(errors, axis=1), np.arange(len(errors)) * errors.shape[1]
    return lambda u: ordered.take((u * ordered.shape[1]).astype(np.intp) + rows)


def extreme(errors: np.ndarray, share: float, rng: np.random.Generator | None) -> Quantiles:
    """The same with generalised Pareto tails, drawn from their posterior if given ``rng``."""
    parts = [
        (z, tails.fit_tail(-z[::-1], share, rng), tails.fit_tail(z, share, rng))
        for z in np.sort(errors, axis=1)
    ]
    return lambda u: np.column_stack([tails.with_tails(*p, u[:, i]) for i, p in enumerate(parts)])


def run(
    values: Values, last: np.ndarray, variance: np.ndarray, shocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the components and their variances (steps, paths, n) that standardised shocks give.

    ``last`` has their last values, and ``variance`` their next variances.
    """
    intercept, ar, omega, alpha, gamma, beta, _ = parameters.as_table(values).T
    series, variances = np.empty(shocks.shape), np.empty(shocks.shape)
    for t, shock in enumerate(shocks):
        error, variances[t] = np.sqrt(variance) * shock, variance
        series[t] = last = error + (intercept + ar * last)
        if t + 1 < len(shocks):
            variance = omega + (alpha + gamma * (error < 0)) * error**2 + beta * variance
    return series, variances
