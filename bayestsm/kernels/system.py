"""The arrays that the Kalman kernels pass around, and the one-step prediction they share."""

from typing import NamedTuple

from bayestsm.kernels.jit import Array, Size, inline, matrix, vector
from bayestsm.kernels.small import copy_vector, dot, matmul


class System(NamedTuple):
    """A state-space system with n factors and m series.

    ::

        y[t] = intercept + loadings x[t] + N(0, diag(noise_var))
        x[t+1] = drift + transition z + N(0, shock_cov + sum_k z[k] shock_cov_slopes[k])
        z = max(x[t], floor),   x[0] ~ N(initial_mean, initial_cov)

    Attributes
    ----------
    intercept, noise_var : (m,)
    loadings : (m, n)
    drift, initial_mean : (n,)
    transition, shock_cov, initial_cov : (n, n)
    shock_cov_slopes : (n, n, n), or (0, n, n) for a constant covariance
    floor : (n,)
        -inf for a factor that has none.
    floor_width : (n,)
        Within this distance of the floor, a parabola rounds off the corner of the maximum.
    """

    intercept: Array
    loadings: Array
    noise_var: Array
    drift: Array
    transition: Array
    shock_cov: Array
    shock_cov_slopes: Array
    floor: Array
    initial_mean: Array
    initial_cov: Array
    floor_width: Array


class Tape(NamedTuple):
    """What the filter leaves for the reverse pass and the smoothers.

    Attributes
    ----------
    source : (dates,) int
        The date whose ``covs`` and ``gains`` apply: an earlier one in the steady state or a
        cycle, where neither is written. -1 throughout if the filter failed.
    means : (n, dates)
        Filtered means, before the floor.
    innovations : (m, dates)
        Errors in predicting each series from the past and the series before it.
    covs : (dates, n, n)
        Filtered covariances.
    gains : (dates, m, n + 1)
        Each series' gain, then the precision of its innovation: 0 if it is missing.
    """

    source: Array
    means: Array
    innovations: Array
    covs: Array
    gains: Array


@inline
def floored_value(x: float, floor: float, width: float) -> tuple[float, float]:
    """Return the rounded maximum of x and the floor, and its derivative in x."""
    if x >= floor + width:
        return x, 1.0
    if x <= floor - width:
        return floor, 0.0
    slope = (x - floor + width) / (2.0 * width)
    return floor + width * slope * slope, slope


@inline
def apply_floor(x: Array, system: System, out: Array, size: Size) -> None:
    for i in range(len(size)):
        out[i] = floored_value(x[i], system.floor[i], system.floor_width[i])[0]


@inline
def predict(system: System, x: Array, cov: Array, size: Size) -> None:
    """Move a state's mean and covariance one step ahead, in place."""
    n = len(size)
    floored, row, product = vector(size), vector(size), matrix(size)
    apply_floor(x, system, floored, size)
    matmul(system.transition, cov, product, size)
    shock, slopes = system.shock_cov, system.shock_cov_slopes
    for i in range(n):
        copy_vector(system.transition[i], row, size)
        x[i] = system.drift[i] + dot(row, floored, size)
        for j in range(i + 1):
            total = shock[i, j] + dot(row, product[j], size)
            if len(slopes):
                for k in range(n):
                    total += floored[k] * slopes[k, i, j]
            cov[i, j] = cov[j, i] = total
