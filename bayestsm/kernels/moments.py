"""Exact first and second moments of an affine diffusion, with reverse passes.

The process has drift ``mean_reversion (mean - x)`` and instantaneous covariance
``cov + sum_k x[k] cov_slopes[k]``. The vector (1, E x, lower triangle of Var x) then follows a
linear differential equation, so one matrix exponential gives every conditional moment and one
solve the stationary ones. Covariances are read from their lower triangles.
"""

import numpy as np

from bayestsm.kernels.dense import expm, solve_in_place
from bayestsm.kernels.jit import Array, helper, kernel


@helper
def _slot(i: int, j: int, n: int) -> int:
    """Position of Var x [i, j] in the vector of moments."""
    i, j = max(i, j), min(i, j)
    return 1 + n + i * (i + 1) // 2 + j


@helper
def _generator(reversion: Array, mean: Array, cov: Array, slopes: Array, dt: float) -> Array:
    n = len(mean)
    size = _slot(n - 1, n - 1, n) + 1
    out = np.zeros((size, size))
    for i in range(n):
        for j in range(n):
            out[1 + i, 0] += dt * reversion[i, j] * mean[j]
            out[1 + i, 1 + j] = -dt * reversion[i, j]
        for j in range(i + 1):
            row = _slot(i, j, n)
            out[row, 0] = dt * cov[i, j]
            for k in range(len(slopes)):
                out[row, 1 + k] = dt * slopes[k, i, j]
            for k in range(n):
                out[row, _slot(k, j, n)] -= dt * reversion[i, k]
                out[row, _slot(i, k, n)] -= dt * reversion[j, k]
    return out


@helper
def _generator_reverse(
    reversion: Array, mean: Array, slopes: Array, dt: float, bar: Array
) -> tuple[Array, Array, Array, Array]:
    n = len(mean)
    reversion_bar, mean_bar = np.zeros((n, n)), np.zeros(n)
    cov_bar, slopes_bar = np.zeros((n, n)), np.zeros(slopes.shape)
    for i in range(n):
        for j in range(n):
            reversion_bar[i, j] += dt * (bar[1 + i, 0] * mean[j] - bar[1 + i, 1 + j])
            mean_bar[j] += dt * bar[1 + i, 0] * reversion[i, j]
        for j in range(i + 1):
            row = _slot(i, j, n)
            cov_bar[i, j] = dt * bar[row, 0]
            for k in range(len(slopes)):
                slopes_bar[k, i, j] = dt * bar[row, 1 + k]
            for k in range(n):
                reversion_bar[i, k] -= dt * bar[row, _slot(k, j, n)]
                reversion_bar[j, k] -= dt * bar[row, _slot(i, k, n)]
    return reversion_bar, mean_bar, cov_bar, slopes_bar


@kernel
def conditional_moments(
    reversion: Array, mean: Array, cov: Array, slopes: Array, dt: float
) -> tuple[Array, Array, Array, Array]:
    """Return the drift, transition, shock covariance and its slopes over a step of ``dt``."""
    n = len(mean)
    generator = _generator(reversion, mean, cov, slopes, dt)
    flow, _ = expm(generator, generator, False)
    drift, transition = np.empty(n), np.empty((n, n))
    shock_cov, shock_slopes = np.empty((n, n)), np.empty(slopes.shape)
    for i in range(n):
        drift[i] = flow[1 + i, 0]
        for j in range(n):
            transition[i, j] = flow[1 + i, 1 + j]
            shock_cov[i, j] = flow[_slot(i, j, n), 0]
            for k in range(len(slopes)):
                shock_slopes[k, i, j] = flow[_slot(i, j, n), 1 + k]
    return drift, transition, shock_cov, shock_slopes


@kernel
def conditional_moments_reverse(
    reversion: Array, mean: Array, cov: Array, slopes: Array, dt: float,
    drift_bar: Array, transition_bar: Array, shock_cov_bar: Array, shock_slopes_bar: Array,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Return the cotangents of ``reversion``, ``mean``, ``cov`` and ``slopes``."""
    n = len(mean)
    generator = _generator(reversion, mean, cov, slopes, dt)
    # Transposed, so that the derivative of the exponential is taken at the generator itself.
    flow_bar = np.zeros(generator.shape)
    for i in range(n):
        flow_bar[0, 1 + i] = drift_bar[i]
        for j in range(n):
            flow_bar[1 + j, 1 + i] = transition_bar[i, j]
            flow_bar[0, _slot(i, j, n)] += shock_cov_bar[i, j]
            for k in range(len(slopes)):
                flow_bar[1 + k, _slot(i, j, n)] += shock_slopes_bar[k, i, j]
    _, generator_bar = expm(generator, flow_bar, True)
    return _generator_reverse(reversion, mean, slopes, dt, generator_bar.T)


@helper
def _positive_definite(a: Array) -> bool:
    """Test a symmetric matrix, destroying it."""
    for k in range(len(a)):
        if not a[k, k] > 0.0:
            return False
        for i in range(k + 1, len(a)):
            for j in range(k + 1, len(a)):
                a[i, j] -= a[i, k] * a[k, j] / a[k, k]
    return True


@helper
def _solve_covariance(generator: Array, source: Array, n: int, transpose: bool) -> Array:
    """Return the covariance entries that ``source`` holds in balance, in the moments' layout."""
    first, size = 1 + n, len(generator)
    block, out = np.empty((size - first, size - first)), np.zeros(size)
    for i in range(first, size):
        out[i] = -source[i]
        for j in range(first, size):
            block[i - first, j - first] = generator[j, i] if transpose else generator[i, j]
    solve_in_place(block, out[first:])
    return out


@helper
def _unpack(moments: Array, n: int) -> Array:
    out = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            out[i, j] = moments[_slot(i, j, n)]
    return out


@helper
def _stationary_moments(generator: Array, mean: Array) -> Array:
    n, source = len(mean), np.zeros(len(generator))
    for row in range(len(generator)):
        source[row] = generator[row, 0]
        for k in range(n):
            source[row] += generator[row, 1 + k] * mean[k]
    moments = _solve_covariance(generator, source, n, False)
    moments[0] = 1.0
    for k in range(n):
        moments[1 + k] = mean[k]
    return moments


@kernel
def stationary_cov(reversion: Array, mean: Array, cov: Array, slopes: Array) -> tuple[Array]:
    """Return the unconditional covariance (n, n): NaN if the process is not stationary."""
    n = len(mean)
    generator = _generator(reversion, mean, cov, slopes, 1.0)
    # Lyapunov's theorem: the drift is stable if unit shocks have a positive definite balance.
    unit = np.zeros(len(generator))
    for i in range(n):
        unit[_slot(i, i, n)] = 1.0
    if not _positive_definite(_unpack(_solve_covariance(generator, unit, n, False), n)):
        return (np.full((n, n), np.nan),)
    return (_unpack(_stationary_moments(generator, mean), n),)


@kernel
def stationary_cov_reverse(
    reversion: Array, mean: Array, cov: Array, slopes: Array, out_bar: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the cotangents of ``reversion``, ``mean``, ``cov`` and ``slopes``."""
    n = len(mean)
    generator = _generator(reversion, mean, cov, slopes, 1.0)
    moments, moments_bar = _stationary_moments(generator, mean), np.zeros(len(generator))
    for i in range(n):
        for j in range(n):
            moments_bar[_slot(i, j, n)] += out_bar[i, j]
    source_bar = _solve_covariance(generator, moments_bar, n, True)
    generator_bar = np.empty(generator.shape)
    for i in range(len(generator)):
        for j in range(len(generator)):
            generator_bar[j, i] = source_bar[i] * moments[j]
    bars = _generator_reverse(reversion, mean, slopes, 1.0, generator_bar.T)
    for row in range(len(generator)):
        for k in range(n):
            bars[1][k] += source_bar[row] * generator[row, 1 + k]
    return bars
