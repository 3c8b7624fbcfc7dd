"""The reverse pass of the Kalman filter.

``name_bar`` is the derivative of the weighted log-likelihood with respect to ``name``. Each
update is undone from its gain and innovation, so the tape holds one covariance a date.
"""

import numpy as np

from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix, vector
from bayestsm.kernels.periodic import PERIOD, is_periodic, periodic_reverse
from bayestsm.kernels.small import (
    add_scaled,
    copy_matrix,
    copy_vector,
    dot,
    matmul,
    matvec,
    vecmat,
)
from bayestsm.kernels.steady import steady_reverse
from bayestsm.kernels.system import System, Tape, apply_floor, floored_value


@inline
def reverse_predict(
    system: System, bar: System, x: Array, cov: Array, x_bar: Array, cov_bar: Array, size: Size
) -> None:
    """Pull x_bar and cov_bar back over the prediction from the filtered x and cov."""
    n = len(size)
    floored, floored_bar, half, full = vector(size), vector(size), matrix(size), matrix(size)
    apply_floor(x, system, floored, size)
    vecmat(x_bar, system.transition, floored_bar, size)
    matmul(cov_bar, system.transition, half, size)
    matmul(half, cov, full, size)
    for i in range(n):
        bar.drift[i] += x_bar[i]
        for j in range(n):
            bar.transition[i, j] += x_bar[i] * floored[j] + 2.0 * full[i, j]
        for j in range(i + 1):
            # An entry below the diagonal stands for its mirror image too.
            entry_bar = cov_bar[i, j] if i == j else 2.0 * cov_bar[i, j]
            bar.shock_cov[i, j] += entry_bar
            if len(system.shock_cov_slopes):
                for k in range(n):
                    bar.shock_cov_slopes[k, i, j] += floored[k] * entry_bar
                    floored_bar[k] += system.shock_cov_slopes[k, i, j] * entry_bar
    for i in range(n):
        slope = floored_value(x[i], system.floor[i], system.floor_width[i])[1]
        bar.floor[i] += (1.0 - slope) * floored_bar[i]
        x_bar[i] = slope * floored_bar[i]
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += system.transition[k, i] * half[k, j]
            cov_bar[i, j] = cov_bar[j, i] = total


@inline
def reverse_update(
    t: int, weight: float, system: System, tape: Tape, bar: System, gains_bar: Array,
    reused: bool, x: Array, cov: Array, x_bar: Array, cov_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Pull x_bar and cov_bar back over date t's series, last first."""
    n = len(size)
    z, gain, pulled, gain_bar = vector(size), vector(size), vector(size), vector(size)
    spread_bar, through_cov = vector(size), vector(size)
    for i in range(len(system.intercept) - 1, -1, -1):
        precision = tape.gains[t, i, n]
        if precision == 0.0:
            continue
        innovation, variance = tape.innovations[i, t], 1.0 / precision
        copy_vector(system.loadings[i], z, size)
        copy_vector(tape.gains[t, i], gain, size)
        scaled = innovation * precision
        variance_bar = 0.5 * weight * (scaled * scaled - precision)
        innovation_bar = dot(gain, x_bar, size) - weight * scaled
        for k in range(n):
            x[k] -= gain[k] * innovation
            gain_bar[k] = x_bar[k] * scaled
            for j in range(k + 1):
                cov[k, j] = cov[j, k] = cov[k, j] + variance * gain[k] * gain[j]
        if reused:
            variance_bar += gains_bar[i, n]
            for k in range(n):
                gain_bar[k] += gains_bar[i, k] * precision
        matvec(cov_bar, gain, pulled, size)
        variance_bar += dot(gain, pulled, size) - dot(gain, gain_bar, size)
        for k in range(n):
            spread_bar[k] = gain_bar[k] - 2.0 * pulled[k] + variance_bar * z[k]
        matvec(cov, spread_bar, through_cov, size)
        bar.noise_var[i] += variance_bar
        bar.intercept[i] -= innovation_bar
        for k in range(n):
            direct = variance_bar * variance * gain[k] - innovation_bar * x[k]
            bar.loadings[i, k] += direct + through_cov[k]
            x_bar[k] -= innovation_bar * z[k]
            for j in range(k + 1):
                change = 0.5 * (spread_bar[k] * z[j] + spread_bar[j] * z[k])
                cov_bar[k, j] = cov_bar[j, k] = cov_bar[k, j] + change


@inline
def fold(x_bar: Array, cov_bar: Array, bar: System, size: Size) -> None:
    """Give the first date's cotangents to the initial mean and the covariance's lower triangle."""
    for i in range(len(size)):
        bar.initial_mean[i] = x_bar[i]
        for j in range(i + 1):
            bar.initial_cov[i, j] = cov_bar[i, j] if i == j else 2.0 * cov_bar[i, j]


@helper
def zeros_like(system: System) -> System:
    """Return a system's cotangents before anything is added to them."""
    m, n = system.loadings.shape
    return System(
        np.zeros(m), np.zeros((m, n)), np.zeros(m), np.zeros(n), np.zeros((n, n)),
        np.zeros((n, n)), np.zeros(system.shock_cov_slopes.shape), np.zeros(n), np.zeros(n),
        np.zeros((n, n)), np.zeros(n),
    )  # fmt: skip


@loop
def _empty(gains_bar: Array) -> None:
    for each in gains_bar:
        for row in each:
            for k in range(len(row)):
                row[k] = 0.0


@loop
def _reverse(
    system: System, tape: Tape, weights: Array, bar: System, gains_bar: Array, size: Size
) -> None:
    x, x_bar, handover = vector(size), vector(size), vector(size)
    cov, cov_bar, held_bar = matrix(size), matrix(size), matrix(size)
    stop, cycle, held_for = len(weights), -PERIOD, -1
    while stop > 0:
        if is_periodic(tape, stop - 1):
            # The covariance after these dates is the one after the last one's source.
            held_for = tape.source[stop - 1]
            copy_matrix(cov_bar, held_bar, size)
            copy_matrix(matrix(size), cov_bar, size)
            _empty(gains_bar)
            copy_vector(x_bar, handover, size)
            stop = periodic_reverse(stop, system, tape, weights, bar, gains_bar, handover, size)
            copy_vector(handover, x_bar, size)
            cycle = stop - PERIOD
        t = tape.source[stop - 1]
        is_steady, in_cycle = t < stop - 1, cycle <= t < cycle + PERIOD
        own_bar = gains_bar[t - cycle if in_cycle else 0]
        if is_steady:
            _empty(gains_bar[:1])
            copy_vector(x_bar, handover, size)
            steady_reverse(t + 1, stop, system, tape, weights, bar, own_bar, handover, size)
            copy_vector(handover, x_bar, size)
        if t == held_for:
            for i in range(len(size)):
                add_scaled(1.0, held_bar[i], cov_bar[i], size)
        copy_vector(tape.means[:, t], x, size)
        copy_matrix(tape.covs[t], cov, size)
        reverse_predict(system, bar, x, cov, x_bar, cov_bar, size)
        reverse_update(
            t, weights[t], system, tape, bar, own_bar, is_steady or in_cycle, x, cov, x_bar,
            cov_bar, size,
        )  # fmt: skip
        stop = t
    fold(x_bar, cov_bar, bar, size)


@kernel
def kalman_reverse(
    y: Array,
    intercept: Array,
    loadings: Array,
    noise_var: Array,
    drift: Array,
    transition: Array,
    shock_cov: Array,
    shock_cov_slopes: Array,
    floor: Array,
    initial_mean: Array,
    initial_cov: Array,
    floor_width: Array,
    source: Array,
    means: Array,
    innovations: Array,
    covs: Array,
    gains: Array,
    weights: Array,
    size: Size,
) -> tuple[Array, ...]:
    """Return the gradient of the terms, weighted by ``weights`` (dates,), field by `System` field.

    ``floor_width`` has none. It is zero where the filter failed.
    """
    m, n = len(y), len(size)
    system = System(
        intercept, loadings, noise_var, drift, transition,
        shock_cov, shock_cov_slopes, floor, initial_mean, initial_cov, floor_width,
    )  # fmt: skip
    bar = zeros_like(system)
    if len(source) and source[0] >= 0:
        tape = Tape(source, means, innovations, covs, gains)
        _reverse(system, tape, weights, bar, np.empty((PERIOD, m, n + 1)), size)
    return bar[:10]
