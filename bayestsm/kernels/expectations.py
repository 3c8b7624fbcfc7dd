"""Real-world forecasts of a rate that is linear in the factors, with a reverse pass.

With x[t+1] = drift + transition x[t] + N(0, cov), the rate a + b'x in h steps has the mean
a[h] + b[h]'x and the variance v[h], where::

    b[h+1] = transition' b[h]      a[h+1] = a[h] + b[h]' drift      v[h+1] = v[h] + b[h]' cov b[h]
"""

import numpy as np

from bayestsm.kernels.jit import Array, Size, kernel, loop, matrix, vector
from bayestsm.kernels.matrices import add_multiple, inner
from bayestsm.kernels.small import add_outer, add_scaled, copy_vector, dot, matvec, vecmat


@loop
def _follow(
    intercept: float, loadings: Array, drift: Array, transition: Array, cov: Array, path: Array,
    size: Size,
) -> None:  # fmt: skip
    """Fill ``path`` (n + 2, steps) with b, a and v."""
    n, slopes, moved, mean, variance = len(size), vector(size), vector(size), intercept, 0.0
    copy_vector(loadings, slopes, size)
    for h in range(path.shape[1]):
        copy_vector(slopes, path[:, h], size)
        path[n, h], path[n + 1, h] = mean, variance
        mean += dot(slopes, drift, size)
        matvec(cov, slopes, moved, size)
        variance += dot(slopes, moved, size)
        vecmat(slopes, transition, moved, size)
        copy_vector(moved, slopes, size)


@kernel
def expectations(
    weights: Array, intercept: float, loadings: Array, drift: Array, transition: Array, cov: Array,
    size: Size,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return the sums of a, of b and of v with ``weights`` (k, steps), and their path."""
    (k, steps), n = weights.shape, len(size)
    path, means, slopes, variances = (
        np.empty((n + 2, steps)),
        np.empty(k),
        np.empty((k, n)),
        np.empty(k),
    )
    _follow(intercept, loadings, drift, transition, cov, path, size)
    for row in range(k):
        for j in range(n):
            slopes[row, j] = inner(weights[row], path[j])
        means[row], variances[row] = inner(weights[row], path[n]), inner(weights[row], path[n + 1])
    return means, slopes, variances, path


@loop
def _reverse(
    drift: Array, transition: Array, cov: Array, path: Array, path_bar: Array, loadings_bar: Array,
    drift_bar: Array, transition_bar: Array, cov_bar: Array, size: Size,
) -> float:  # fmt: skip
    """Reverse `_follow`, and return the intercept's cotangent."""
    n, slopes, slopes_bar, earlier_bar = len(size), vector(size), vector(size), vector(size)
    doubled, mean_bar, variance_bar = matrix(size), 0.0, 0.0
    for i in range(n):
        for j in range(n):
            doubled[i, j] = cov[i, j] + cov[j, i]
    for h in range(path.shape[1] - 1, -1, -1):
        copy_vector(path[:, h], slopes, size)
        add_scaled(mean_bar, slopes, drift_bar, size)
        add_outer(1.0, slopes, slopes_bar, transition_bar, size)
        add_outer(variance_bar, slopes, slopes, cov_bar, size)
        matvec(transition, slopes_bar, earlier_bar, size)
        for i in range(n):
            direct = mean_bar * drift[i] + variance_bar * dot(doubled[i], slopes, size)
            slopes_bar[i] = earlier_bar[i] + direct + path_bar[i, h]
        mean_bar += path_bar[n, h]
        variance_bar += path_bar[n + 1, h]
    copy_vector(slopes_bar, loadings_bar, size)
    return mean_bar


@kernel
def expectations_reverse(
    weights: Array, intercept: float, loadings: Array, drift: Array, transition: Array, cov: Array,
    path: Array, means_bar: Array, slopes_bar: Array, variances_bar: Array, size: Size,
) -> tuple[float, Array, Array, Array, Array]:  # fmt: skip
    """Return the cotangents of every argument but the weights."""
    n, path_bar = len(size), np.zeros(path.shape)
    for row in range(len(weights)):
        for j in range(n):
            add_multiple(slopes_bar[row, j], weights[row], path_bar[j])
        add_multiple(means_bar[row], weights[row], path_bar[n])
        add_multiple(variances_bar[row], weights[row], path_bar[n + 1])
    loadings_bar, drift_bar = np.zeros(n), np.zeros(n)
    transition_bar, cov_bar = np.zeros((n, n)), np.zeros((n, n))
    intercept_bar = _reverse(
        drift,
        transition,
        cov,
        path,
        path_bar,
        loadings_bar,
        drift_bar,
        transition_bar,
        cov_bar,
        size,
    )
    return intercept_bar, loadings_bar, drift_bar, transition_bar, cov_bar
