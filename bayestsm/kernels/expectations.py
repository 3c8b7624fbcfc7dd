"""Real-world forecasts of a rate that is linear in the factors, with a reverse pass.

With x[t+1] = drift + transition x[t] + N(0, cov), the rate a + b'x in h steps has the mean
a[h] + b[h]'x and the variance v[h], where::

    b[h+1] = transition' b[h]      a[h+1] = a[h] + b[h]' drift      v[h+1] = v[h] + b[h]' cov b[h]
"""

import numpy as np

from bayestsm.kernels.jit import Array, kernel


@kernel
def expectations(
    weights: Array, intercept: float, loadings: Array, drift: Array, transition: Array, cov: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the sums of a, of b and of v with ``weights`` (k, steps), and their path."""
    (k, steps), n = weights.shape, len(drift)
    path, sums = np.zeros((steps, n + 2)), np.zeros((k, n + 2))
    for j in range(n):
        path[0, j] = loadings[j]
    path[0, n] = intercept
    for h in range(steps - 1):
        mean, variance = path[h, n], path[h, n + 1]
        for j in range(n):
            moved = spread = 0.0
            for i in range(n):
                moved += path[h, i] * transition[i, j]
                spread += path[h, i] * cov[i, j]
            path[h + 1, j] = moved
            mean += path[h, j] * drift[j]
            variance += path[h, j] * spread
        path[h + 1, n], path[h + 1, n + 1] = mean, variance
    for row in range(k):
        for h in range(steps):
            for j in range(n + 2 if weights[row, h] else 0):
                sums[row, j] += weights[row, h] * path[h, j]
    return sums[:, n].copy(), sums[:, :n].copy(), sums[:, n + 1].copy(), path


@kernel
def expectations_reverse(
    weights: Array, intercept: float, loadings: Array, drift: Array, transition: Array, cov: Array,
    path: Array, means_bar: Array, slopes_bar: Array, variances_bar: Array,
) -> tuple[float, Array, Array, Array, Array]:  # fmt: skip
    """Return the cotangents of every argument but the weights."""
    (k, steps), n = weights.shape, len(drift)
    bars = np.zeros((steps, n + 2))
    for row in range(k):
        for h in range(steps):
            weight = weights[row, h]
            if weight != 0.0:
                for j in range(n):
                    bars[h, j] += weight * slopes_bar[row, j]
                bars[h, n] += weight * means_bar[row]
                bars[h, n + 1] += weight * variances_bar[row]
    drift_bar, transition_bar, cov_bar = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
    for h in range(steps - 2, -1, -1):
        mean_bar, variance_bar = bars[h + 1, n], bars[h + 1, n + 1]
        bars[h, n] += mean_bar
        bars[h, n + 1] += variance_bar
        for i in range(n):
            loading, loading_bar = path[h, i], mean_bar * drift[i]
            drift_bar[i] += mean_bar * loading
            for j in range(n):
                transition_bar[i, j] += loading * bars[h + 1, j]
                loading_bar += transition[i, j] * bars[h + 1, j]
            for j in range(n if variance_bar else 0):
                cov_bar[i, j] += variance_bar * loading * path[h, j]
                loading_bar += variance_bar * (cov[i, j] + cov[j, i]) * path[h, j]
            bars[h, i] += loading_bar
    return bars[0, n], bars[0, :n].copy(), drift_bar, transition_bar, cov_bar
