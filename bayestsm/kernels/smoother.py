"""Smoothed moments and draws of the states, by a backward pass over the filter's tape."""

import numpy as np

from bayestsm.kernels.jit import Array, Size, inline, kernel, matrix, vector
from bayestsm.kernels.small import (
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


@kernel
def simulate_states(system: System, normals: Array, size: Size) -> Array:
    """Turn standard normals (dates, n) into a path of the states given no data."""
    dates, n = len(normals), len(size)
    states = np.empty((dates, n))
    x, cov, lower = vector(size), matrix(size), matrix(size)
    copy_vector(system.initial_mean, x, size)
    copy_matrix(system.initial_cov, cov, size)
    for t in range(dates):
        cholesky(cov, lower, size)
        for i in range(n):
            x[i] = states[t, i] = max(x[i] + dot(lower[i], normals[t], size), system.floor[i])
            for j in range(n):
                cov[i, j] = 0.0
        predict(system, x, cov, size)
    return states
