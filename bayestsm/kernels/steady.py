"""The Kalman filter in its steady state, forwards and in reverse.

With constant gains the predicted mean follows x[t+1] = closed_loop x[t] + push[t]. Only that
small recursion runs date by date; the work for each series is vectorised over a block of dates.
"""

import numpy as np

from bayestsm.kernels.jit import BLOCK, Array, Size, block, inline, loop, matrix, pair, vector
from bayestsm.kernels.small import (
    LOG_2PI,
    add_outer,
    add_scaled,
    copy_matrix,
    copy_vector,
    matmul,
    matvec,
    vecmat,
)
from bayestsm.kernels.system import System, Tape

# Relative to the covariance itself, so the switch does not depend on the units.
_TOLERANCE = 1e-11


@loop
def end_of_pattern(y: Array, start: int) -> int:
    """Return the first date after ``start`` on which a different set of series is missing."""
    m, dates = y.shape
    t, stride = start + 1, 1
    while t < dates:
        stop, same = min(t + stride, dates), True
        for i in range(m):
            series, total = y[i, t:stop], 0.0
            if np.isnan(y[i, start]):
                for k in range(len(series)):
                    same &= np.isnan(series[k])
            else:
                # A sum is the quickest test for any NaN.
                for k in range(len(series)):
                    total += series[k]
                same &= not np.isnan(total)
        if same:
            t, stride = stop, min(4 * stride, 8 * BLOCK)
        elif stride == 1:
            break
        else:
            stride = 1
    return t


@inline
def settled(before: Array, after: Array, size: Size) -> bool:
    """Whether one step left the predicted covariance where it was."""
    result = True
    for i in range(len(size)):
        for j in range(i + 1):
            change = after[i, j] - before[i, j]
            result &= change * change <= _TOLERANCE**2 * after[i, i] * after[j, j]
    return result


@inline
def _absorb(gain: Array, z: Array, closed_loop: Array, effect: Array, size: Size) -> None:
    """Extend the closed loop back over one series, and give that series' effect on the state."""
    matvec(closed_loop, gain, effect, size)
    add_outer(-1.0, effect, z, closed_loop, size)


@loop
def closed_loop_of(system: System, gains: Array, out: Array, size: Size) -> None:
    """Give the slopes of the next predicted mean in this one, at a date's ``gains``."""
    effect = vector(size)
    copy_matrix(system.transition, out, size)
    for i in range(len(gains) - 1, -1, -1):
        if gains[i, len(size)] > 0.0:
            _absorb(gains[i], system.loadings[i], out, effect, size)


@inline
def is_negligible(closed_loop: Array, system: System, cov: Array, size: Size) -> bool:
    """Whether a closed loop leaves next to nothing of a disturbance of the covariance ``cov``."""
    result = True
    for i in range(len(size)):
        for j in range(len(size)):
            scale_i = abs(cov[i, i]) + system.shock_cov[i, i]
            scale_j = abs(cov[j, j]) + system.shock_cov[j, j]
            # The lag of a series without error is known exactly, whatever the parameters.
            is_known = scale_i == 0.0
            result &= is_known or closed_loop[i, j] ** 2 * scale_j <= 100 * _TOLERANCE * scale_i
    return result


@loop
def forgets(system: System, tape: Tape, t: int, steps: int, size: Size) -> bool:
    """Whether a disturbance of the covariance dies out within ``steps`` at date t's gains.

    A covariance that merely started at its fixed point has settled, but its derivatives have not.
    """
    closed_loop, power, product = matrix(size), matrix(size), matrix(size)
    closed_loop_of(system, tape.gains[t], closed_loop, size)
    copy_matrix(closed_loop, power, size)
    for _ in range(steps - 1):
        matmul(power, closed_loop, product, size)
        copy_matrix(product, power, size)
    return is_negligible(power, system, tape.covs[t], size)


@inline
def _recur(transition: Array, x: Array, rows: Array, t: int, size: Size) -> None:
    """Take x to transition x + rows[:, t], and leave the old x in rows[:, t]."""
    moved = vector(size)
    matvec(transition, x, moved, size)
    for k in range(len(size)):
        x[k], rows[k, t] = moved[k] + rows[k, t], x[k]


@inline
def _add_series(effects: Array, a: Array, b: Array, rows: Array, count: int, size: Size) -> None:
    """Add two series' effects to ``rows``. In pairs, because storing the rows takes the time."""
    for t in range(count):
        first, second = a[t], b[t]
        for k in range(len(size)):
            rows[k, t] += effects[0, k] * first + effects[1, k] * second


@inline
def _next_present(gains: Array, i: int, step: int, size: Size) -> int:
    """Return the first series from i on, going by ``step``, that is present; -1 if none is."""
    while 0 <= i < len(gains):
        if gains[i, len(size)] > 0.0:
            return i
        i += step
    return -1


@inline
def _pushes(
    y: Array, first: int, count: int, system: System, gains: Array, closed_loop: Array,
    rows: Array, size: Size,
) -> None:  # fmt: skip
    """Fill ``rows`` with what the data and the drift add to the next predicted means."""
    effects, constant = pair(size), vector(size)
    copy_matrix(system.transition, closed_loop, size)
    copy_vector(system.drift, constant, size)
    i = _next_present(gains, len(gains) - 1, -1, size)
    while i >= 0:
        j = _next_present(gains, i - 1, -1, size)
        _absorb(gains[i], system.loadings[i], closed_loop, effects[0], size)
        add_scaled(-system.intercept[i], effects[0], constant, size)
        if j >= 0:
            _absorb(gains[j], system.loadings[j], closed_loop, effects[1], size)
            add_scaled(-system.intercept[j], effects[1], constant, size)
        else:
            j = i
            copy_vector(vector(size), effects[1], size)
        _add_series(effects, y[i, first:], y[j, first:], rows, count, size)
        i = _next_present(gains, j - 1, -1, size)
    for t in range(count):
        for k in range(len(size)):
            rows[k, t] += constant[k]


@loop
def steady_forward(
    y: Array, start: int, stop: int, system: System, tape: Tape, terms: Array, state: Array,
    size: Size,
) -> None:  # fmt: skip
    """Filter dates start..stop-1 at the gains of the date before; ``state`` is carried through."""
    n, gains = len(size), tape.gains[start - 1]
    x, z, gain, closed_loop = vector(size), vector(size), vector(size), matrix(size)
    copy_vector(state, x, size)
    constant = 0.0
    for i in range(len(y)):
        if gains[i, n] > 0.0:
            constant += 0.5 * (np.log(gains[i, n]) - LOG_2PI)

    for first in range(start, stop, BLOCK):
        count, rows, total = min(BLOCK, stop - first), block(size), block((0,))
        _pushes(y, first, count, system, gains, closed_loop, rows, size)
        for t in range(count):
            _recur(closed_loop, x, rows, t, size)
        for i in range(len(y)):
            if gains[i, n] > 0.0:
                copy_vector(system.loadings[i], z, size)
                copy_vector(gains[i], gain, size)
                intercept, precision = system.intercept[i], gains[i, n]
                series, errors = y[i, first:], tape.innovations[i, first:]
                for t in range(count):
                    innovation = series[t] - intercept
                    for k in range(n):
                        innovation -= z[k] * rows[k, t]
                    for k in range(n):
                        rows[k, t] += gain[k] * innovation
                    errors[t] = innovation
                    total[0, t] += precision * innovation * innovation
        for k in range(n):
            means = tape.means[k, first:]
            for t in range(count):
                means[t] = rows[k, t]
        block_terms, source = terms[first:], tape.source[first:]
        for t in range(count):
            block_terms[t] = constant - 0.5 * total[0, t]
        for t in range(count):
            source[t] = start - 1
    copy_vector(x, state, size)


@inline
def _reverse_transition(
    system: System, bar: System, states: Array, rows: Array, count: int, size: Size
) -> None:
    """Pull the cotangents in ``rows`` back from the next predicted means to the filtered ones."""
    n = len(size)
    transition, transition_bar, drift_bar = matrix(size), matrix(size), vector(size)
    x, ahead, behind = vector(size), vector(size), vector(size)
    copy_matrix(system.transition, transition, size)
    for t in range(count):
        for k in range(n):
            x[k], ahead[k] = states[k, t], rows[k, t]
            drift_bar[k] += ahead[k]
        add_outer(1.0, ahead, x, transition_bar, size)
        vecmat(ahead, transition, behind, size)
        for k in range(n):
            rows[k, t] = behind[k]
    for j in range(n):
        bar.drift[j] += drift_bar[j]
        for k in range(n):
            bar.transition[j, k] += transition_bar[j, k]


@inline
def _reverse_series(
    i: int, errors: Array, weights: Array, gains: Array, system: System, bar: System,
    gains_bar: Array, states: Array, rows: Array, size: Size,
) -> None:  # fmt: skip
    """Undo series i's update of ``states``, and pull the cotangents in ``rows`` back over it."""
    n = len(size)
    z, gain, z_bar, gain_bar = vector(size), vector(size), vector(size), vector(size)
    copy_vector(system.loadings[i], z, size)
    copy_vector(gains[i], gain, size)
    precision, intercept_bar, squares = gains[i, n], 0.0, 0.0
    for t in range(len(errors)):
        innovation = errors[t]
        weighted = weights[t] * innovation
        squares += weighted * innovation
        pull = precision * weighted
        for k in range(n):
            pull -= gain[k] * rows[k, t]
        intercept_bar += pull
        for k in range(n):
            gain_bar[k] += rows[k, t] * innovation
            rows[k, t] += pull * z[k]
            states[k, t] -= gain[k] * innovation
            z_bar[k] += pull * states[k, t]
    bar.intercept[i] += intercept_bar
    gains_bar[i, n] += 0.5 * precision * precision * squares
    for k in range(n):
        bar.loadings[i, k] += z_bar[k]
        gains_bar[i, k] += gain_bar[k]


@inline
def _pulls(
    first: int, weights: Array, system: System, tape: Tape, gains: Array, rows: Array, size: Size
) -> None:
    """Fill ``rows`` with the cotangents that each date's own term gives its predicted mean."""
    n, effects, partial = len(size), pair(size), matrix(size)
    for k in range(n):
        partial[k, k] = 1.0
    i = _next_present(gains, 0, 1, size)
    while i >= 0:
        j = _next_present(gains, i + 1, 1, size)
        _absorb(system.loadings[i], gains[i], partial, effects[0], size)
        if j >= 0:
            _absorb(system.loadings[j], gains[j], partial, effects[1], size)
        for k in range(n):
            effects[0, k] *= gains[i, n]
            effects[1, k] *= gains[j, n] if j >= 0 else 0.0
        j = max(i, j)
        _add_series(
            effects,
            tape.innovations[i, first:],
            tape.innovations[j, first:],
            rows,
            len(weights),
            size,
        )
        i = _next_present(gains, j + 1, 1, size)
    for t in range(len(weights)):
        for k in range(n):
            rows[k, t] *= weights[t]


@loop
def steady_reverse(
    start: int, stop: int, system: System, tape: Tape, weights: Array, bar: System,
    gains_bar: Array, state_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Reverse `steady_forward`, carrying ``state_bar`` from date ``stop`` back to ``start``.

    ``gains_bar`` (m, n + 1) collects the cotangents of each gain and innovation variance.
    """
    n, gains = len(size), tape.gains[start - 1]
    x_bar, closed_loop, transposed, states = vector(size), matrix(size), matrix(size), block(size)
    copy_vector(state_bar, x_bar, size)
    closed_loop_of(system, gains, closed_loop, size)
    for j in range(n):
        for k in range(n):
            transposed[j, k] = closed_loop[k, j]

    for end in range(stop, start, -BLOCK):
        first = max(start, end - BLOCK)
        count, block_weights, rows = end - first, weights[first:end], block(size)
        for k in range(n):
            means = tape.means[k, first:]
            for t in range(count):
                states[k, t] = means[t]
        total_weight = 0.0
        for t in range(count):
            total_weight += block_weights[t]
        _pulls(first, block_weights, system, tape, gains, rows, size)
        for t in range(count - 1, -1, -1):
            _recur(transposed, x_bar, rows, t, size)
        _reverse_transition(system, bar, states, rows, count, size)
        for i in range(len(gains) - 1, -1, -1):
            if gains[i, n] > 0.0:
                gains_bar[i, n] -= 0.5 * gains[i, n] * total_weight
                errors = tape.innovations[i, first:end]
                _reverse_series(
                    i, errors, block_weights, gains, system, bar, gains_bar, states, rows, size
                )
    copy_vector(x_bar, state_bar, size)
