"""The Kalman filter where the gaps recur, forwards and in reverse.

Quarterly and annual series leave the same gaps in each year of monthly data. The covariance then
settles into a cycle, and each date takes its gains from the same date of the last cycle that was
worked out. Only the means are filtered.
"""

import numpy as np

from bayestsm.kernels.jit import Array, Size, inline, loop, matrix, vector
from bayestsm.kernels.small import (
    LOG_2PI,
    add_outer,
    add_scaled,
    copy_matrix,
    copy_vector,
    dot,
    matmul,
    matvec,
    vecmat,
)
from bayestsm.kernels.steady import closed_loop_of, is_negligible
from bayestsm.kernels.system import System, Tape

#: In dates. Gaps that recur every 2, 3, 4 or 6 dates recur every 12 too.
PERIOD = 12


@inline
def recurs(y: Array, t: int) -> bool:
    """Whether date t lacks the same series as the date a period before."""
    same = t >= PERIOD
    for i in range(len(y) if same else 0):
        same &= np.isnan(y[i, t]) == np.isnan(y[i, t - PERIOD])
    return same


@loop
def cycle_forgets(system: System, tape: Tape, stop: int, steps: int, size: Size) -> bool:
    """Whether a disturbance of the covariance died out over the ``steps`` dates before ``stop``."""
    closed_loop, whole, product = matrix(size), matrix(size), matrix(size)
    for i in range(len(size)):
        whole[i, i] = 1.0
    for t in range(stop - steps, stop):
        closed_loop_of(system, tape.gains[t], closed_loop, size)
        matmul(closed_loop, whole, product, size)
        copy_matrix(product, whole, size)
    return is_negligible(whole, system, tape.covs[stop - 1], size)


@loop
def periodic_forward(
    y: Array, start: int, system: System, tape: Tape, terms: Array, state: Array, size: Size
) -> int:
    """Filter from ``start`` on while the gaps recur, and return the first date left.

    ``state``, the predicted mean, is carried through.
    """
    n, stop = len(size), start
    while stop < len(terms) and recurs(y, stop):
        stop += 1
    for source in range(start - PERIOD, start):
        constant = 0.0
        for i in range(len(y)):
            if tape.gains[source, i, n] > 0.0:
                constant += 0.5 * (np.log(tape.gains[source, i, n]) - LOG_2PI)
        for t in range(source + PERIOD, stop, PERIOD):
            terms[t], tape.source[t] = constant, source

    x, moved = vector(size), vector(size)
    copy_vector(state, x, size)
    for t in range(start, stop):
        gains, squares = tape.gains[tape.source[t]], 0.0
        for i in range(len(y)):
            if gains[i, n] > 0.0:
                innovation = y[i, t] - system.intercept[i] - dot(system.loadings[i], x, size)
                add_scaled(innovation, gains[i], x, size)
                tape.innovations[i, t] = innovation
                squares += gains[i, n] * innovation * innovation
        terms[t] -= 0.5 * squares
        copy_vector(x, tape.means[:, t], size)
        matvec(system.transition, x, moved, size)
        for k in range(n):
            x[k] = system.drift[k] + moved[k]
    copy_vector(x, state, size)
    return stop


@inline
def is_periodic(tape: Tape, t: int) -> bool:
    """Whether `periodic_forward` filtered date t. The steady state has one source throughout."""
    source = tape.source[t]
    return source < t and tape.source[source + 1] != source


@loop
def periodic_reverse(
    stop: int, system: System, tape: Tape, weights: Array, bar: System, gains_bar: Array,
    state_bar: Array, size: Size,
) -> int:  # fmt: skip
    """Reverse the `periodic_forward` that ended at ``stop``, and return where it started.

    ``state_bar`` is carried back. ``gains_bar`` (`PERIOD`, m, n + 1) collects the cotangents of
    each source's gains and innovation variances.
    """
    n, start = len(size), stop
    while tape.source[start - 1] < start - 1:
        start -= 1
    x, x_bar, behind, gain = vector(size), vector(size), vector(size), vector(size)
    drift_bar, transition_bar = vector(size), matrix(size)
    copy_vector(state_bar, x_bar, size)
    for t in range(stop - 1, start - 1, -1):
        source, weight = tape.source[t], weights[t]
        gains, own_bar = tape.gains[source], gains_bar[source - start + PERIOD]
        copy_vector(tape.means[:, t], x, size)
        add_scaled(1.0, x_bar, drift_bar, size)
        add_outer(1.0, x_bar, x, transition_bar, size)
        vecmat(x_bar, system.transition, behind, size)
        copy_vector(behind, x_bar, size)
        for i in range(len(gains) - 1, -1, -1):
            precision = gains[i, n]
            if precision == 0.0:
                continue
            innovation = tape.innovations[i, t]
            copy_vector(gains[i], gain, size)
            scaled = precision * innovation
            pull = weight * scaled - dot(gain, x_bar, size)
            add_scaled(innovation, x_bar, own_bar[i], size)
            own_bar[i, n] += 0.5 * weight * (scaled * scaled - precision)
            add_scaled(pull, system.loadings[i], x_bar, size)
            add_scaled(-innovation, gain, x, size)
            add_scaled(pull, x, bar.loadings[i], size)
            bar.intercept[i] += pull
    copy_vector(x_bar, state_bar, size)
    add_scaled(1.0, drift_bar, bar.drift, size)
    for k in range(n):
        add_scaled(1.0, transition_bar[k], bar.transition[k], size)
    return start
