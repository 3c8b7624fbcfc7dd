"""Smoothed moments and draws of the states, by a backward pass over the filter's tape."""

from typing import Any

import numpy as np

from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, matrix, vector
from bayestsm.kernels.small import (
    add_outer,
    add_scaled,
    cholesky,
    cholesky_solve,
    copy_matrix,
    copy_vector,
    dot,
    matmul,
    matvec,
)
from bayestsm.kernels.system import System, Tape, predict


@inline
def _condition_on_next(
    system: System, x: Array, cov: Array, following: Array, gain: Array, size: Size
) -> None:
    """Condition a filtered state, in place, on the next state being ``following``."""
    n = len(size)
    ahead, ahead_cov, cross, lower = vector(size), matrix(size), matrix(size), matrix(size)
    copy_vector(x, ahead, size)
    copy_matrix(cov, ahead_cov, size)
    predict(system, ahead, ahead_cov, size)
    cholesky(ahead_cov, lower, size)
    for i in range(n):
        matvec(system.transition, cov[i], cross[i], size)
        copy_vector(cross[i], gain[i], size)
        cholesky_solve(lower, gain[i], size)
        ahead[i] = following[i] - ahead[i]
    for i in range(n):
        x[i] += dot(gain[i], ahead, size)
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = cov[i, j] - dot(gain[i], cross[j], size)


@kernel
def smooth(system: System, tape: Tape, size: Size) -> tuple[Array, Array]:
    """Return the means (dates, n) and covariances (dates, n, n) of the states given all data."""
    dates, n = len(tape.source), len(size)
    means, covs = np.empty((dates, n)), np.empty((dates, n, n))
    gain, product = matrix(size), matrix(size)
    for t in range(dates - 1, -1, -1):
        copy_vector(tape.means[:, t], means[t], size)
        copy_matrix(tape.covs[tape.source[t]], covs[t], size)
        if t < dates - 1:
            _condition_on_next(system, means[t], covs[t], means[t + 1], gain, size)
            matmul(gain, covs[t + 1], product, size)
            for i in range(n):
                for j in range(n):
                    covs[t, i, j] += dot(product[i], gain[j], size)
    return means, covs


@kernel
def draw_states(system: System, tape: Tape, normals: Array, size: Size) -> Array:
    """Turn standard normals (dates, n) into a joint draw of the states given all data."""
    dates, n = len(tape.source), len(size)
    states = np.empty((dates, n))
    x, cov, gain, lower = vector(size), matrix(size), matrix(size), matrix(size)
    for t in range(dates - 1, -1, -1):
        copy_vector(tape.means[:, t], x, size)
        copy_matrix(tape.covs[tape.source[t]], cov, size)
        if t < dates - 1:
            _condition_on_next(system, x, cov, states[t + 1], gain, size)
        cholesky(cov, lower, size)
        for i in range(n):
            states[t, i] = x[i] + dot(lower[i], normals[t], size)
    return states


@helper
def _draw_factor(i: int, floor: float, x: Array, cov: Array, rng: Any, size: Size) -> None:
    """Draw factor i given those drawn before, and condition the others on it, in place."""
    variance, height, spread = cov[i, i], x[i] - floor, vector(size)
    if not (variance > 0.0 and height > 0.0):
        x[i] = max(x[i], floor)
        return
    if floor == -np.inf:
        drawn = x[i] + np.sqrt(variance) * rng.standard_normal()
    else:
        drawn = floor + rng.standard_gamma(height * height / variance) * variance / height
    copy_vector(cov[i], spread, size)
    add_scaled((drawn - x[i]) / variance, spread, x, size)
    add_outer(-1.0 / variance, spread, spread, cov, size)
    x[i] = drawn
    for j in range(len(size)):
        cov[i, j] = cov[j, i] = 0.0


@kernel
def advance_states(system: System, starts: Array, steps: int, rng: Any, size: Size) -> Array:
    """Draw paths (paths, steps, n) that follow ``starts`` (paths, n), with the system's moments.

    After a start of NaN comes the initial distribution. A factor with a floor is drawn from a
    gamma distribution above it, so none is ever cut off.
    """
    n = len(size)
    states, x, cov = np.empty((len(starts), steps, n)), vector(size), matrix(size)
    for path in range(len(starts)):
        fresh = np.isnan(starts[path, 0])
        for i in range(n):
            x[i] = system.initial_mean[i] if fresh else starts[path, i]
            for j in range(i + 1):
                cov[i, j] = cov[j, i] = system.initial_cov[i, j] if fresh else 0.0
        for t in range(steps):
            if t or not fresh:
                predict(system, x, cov, size)
            for bounded in True, False:
                for i in range(n):
                    if bounded == (system.floor[i] > -np.inf):
                        _draw_factor(i, system.floor[i], x, cov, rng, size)
            copy_vector(x, states[path, t], size)
    return states
