"""Prices in a Gaussian affine model in discrete time, with a reverse pass.

A log price is g'(x, 1). With x[t+1] = drift + transition x[t] + N(0, cov), and a one-period rate of
rate'(x, 1), a further period takes g = (b, a) to

    (transition' b, a + b' drift + b' cov b / 2) - rate

Between whole periods the log price is linear in the maturity.
"""

import numpy as np

from bayestsm.kernels.jit import Array, helper, kernel


@helper
def _path(
    start: Array, count: int, rate: Array, drift: Array, transition: Array, cov: Array
) -> Array:
    n, path = len(drift), np.empty((count + 1, len(start)))
    path[0] = start
    for t in range(count):
        for j in range(n):
            path[t + 1, j] = -rate[j]
        path[t + 1, n] = path[t, n] - rate[n]
        for i in range(n):
            path[t + 1, n] += path[t, i] * drift[i]
            for j in range(n):
                path[t + 1, j] += path[t, i] * transition[i, j]
                path[t + 1, n] += 0.5 * path[t, i] * cov[i, j] * path[t, j]
    return path


@kernel
def recursion(
    periods: Array, payoffs: Array, rate: Array, drift: Array, transition: Array, cov: Array
) -> tuple[Array]:
    """Return g (m, n + 1) after each number of periods, from ``payoffs`` or, if none, from zero."""
    out = np.full((len(periods), len(rate)), np.nan)
    if len(rate) != len(drift) + 1 or not ((periods >= 0.0) & (periods < 1e6)).all():
        return (out,)
    path = _path(np.zeros(len(rate)), int(periods.max()) + 1, rate, drift, transition, cov)
    for i, length in enumerate(periods):
        t, part = int(length), length % 1.0
        if len(payoffs):
            path = _path(payoffs[i], t + 1, rate, drift, transition, cov)
        for j in range(len(rate)):
            out[i, j] = (1.0 - part) * path[t, j] + part * path[t + 1, j]
    return (out,)


@kernel
def recursion_reverse(
    periods: Array, payoffs: Array, rate: Array, drift: Array, transition: Array, cov: Array,
    out_bar: Array,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """Return the cotangents of every argument but the periods."""
    n, payoffs_bar, rate_bar = len(drift), np.zeros(payoffs.shape), np.zeros(len(rate))
    drift_bar, transition_bar, cov_bar = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
    valid = len(rate) == n + 1 and ((periods >= 0.0) & (periods < 1e6)).all()
    for k in range(len(periods) if valid else 0):
        last, part = int(periods[k]), periods[k] % 1.0
        start = payoffs[k].copy() if len(payoffs) else np.zeros(n + 1)
        path, bars = (
            _path(start, last + 1, rate, drift, transition, cov),
            np.zeros((last + 2, n + 1)),
        )
        for j in range(n + 1):
            bars[last, j], bars[last + 1, j] = (1.0 - part) * out_bar[k, j], part * out_bar[k, j]
        for t in range(last, -1, -1):
            weight = bars[t + 1, n]
            bars[t, n] += weight
            rate_bar[n] -= weight
            for i in range(n):
                rate_bar[i] -= bars[t + 1, i]
                drift_bar[i] += weight * path[t, i]
                bars[t, i] += weight * drift[i]
                for j in range(n):
                    transition_bar[i, j] += path[t, i] * bars[t + 1, j]
                    cov_bar[i, j] += 0.5 * weight * path[t, i] * path[t, j]
                    bars[t, i] += transition[i, j] * bars[t + 1, j]
                    bars[t, i] += 0.5 * weight * (cov[i, j] + cov[j, i]) * path[t, j]
        for j in range(n + 1 if len(payoffs) else 0):
            payoffs_bar[k, j] = bars[0, j]
    return payoffs_bar, rate_bar, drift_bar, transition_bar, cov_bar
