"""Draws of a `Process`' factors, given all the data and the variances that those imply.

Going backwards, each date's state is drawn from its filtered normal, given the date after.
"""

import numpy as np

from bayestsm.kernels.collapse import collapse_of, seen_on
from bayestsm.kernels.gap_step import move_after
from bayestsm.kernels.gaps import Move, Sides, Work, predict, read_date, workspace
from bayestsm.kernels.jit import Array, kernel, loop
from bayestsm.kernels.process import Process, Tape

#: Below this share of its first size, what is left of a variance is rounding error.
_ROUNDING = 1e-12

#: The share of a shock's variance that blurs what the date after shows. What is seen exactly has a
#: variance of pure rounding error, and a ratio of two such would grow from each date to the next.
_BLUR = 1e-7


@loop
def _draw_before(move: Move, work: Work, sides: Sides, normals: Array, drawn: Array) -> None:
    """Draw the state before a date, given the rows' surprises in ``work.means``.

    ``work.matrix`` has their covariance, and ``work.spread`` that with the state.
    """
    n, rows, side = len(move.drift), sides.rows, sides.rows + sides.before
    matrix, surprises, first_sizes = work.matrix, work.means, work.slopes[0]
    for i in range(sides.before):
        surprises[rows + i] = 0.0
        for r in range(rows):
            matrix[r, rows + i] = work.spread[r, n + i]
        for j in range(i, sides.before):
            matrix[rows + i, rows + j] = move.cov[i, j]
    for i in range(side):
        first_sizes[i] = matrix[i, i]
    for i in range(side):
        variance = matrix[i, i] if matrix[i, i] > _ROUNDING * abs(first_sizes[i]) else 0.0
        if i >= rows:
            shock = np.sqrt(variance) * normals[i - rows]
            drawn[i - rows] = move.mean[i - rows] - surprises[i] + shock
            surprises[i] = shock
        for j in range(i + 1, side if variance else 0):
            slope = matrix[i, j] / variance
            surprises[j] -= slope * surprises[i]
            for k in range(j, side):
                matrix[j, k] -= slope * matrix[i, k]


@loop
def _show_collapsed(
    persistence: float, move: Move, noise: Array, estimate: Array, following: Array, work: Work
) -> None:
    """Fill ``work`` with a collapsed date's two views of the states before it.

    Those are its own states, and its estimate less its factors. ``noise`` is -Ω.
    """
    states, n = len(following), len(noise)
    for i in range(states):
        work.means[i] = following[i] - move.drift[i]
        for j in range(states):
            work.means[i] -= move.transition[i, j] * move.mean[j]
            work.spread[i, states + j] = 0.0
            for k in range(states):
                work.spread[i, states + j] += move.transition[i, k] * move.cov[k, j]
        for j in range(states):
            work.matrix[i, j] = move.shock_cov[i, j]
            for k in range(states):
                work.matrix[i, j] += work.spread[i, states + k] * move.transition[j, k]
        for j in range(n):
            work.matrix[i, states + j] = -persistence * work.spread[i, states + j]
    for i in range(n):
        row = states + i
        work.means[row] = estimate[i] - following[i] + persistence * move.mean[i]
        for j in range(states):
            work.spread[row, states + j] = -persistence * move.cov[i, j]
        for j in range(n):
            own = move.scale[0] * noise[i, j]
            work.matrix[row, states + j] = persistence**2 * move.cov[i, j] - own
        work.matrix[row, row] += _BLUR * move.shock_cov[i, i]


@kernel
def draw_factors(y: Array, first: Array, process: Process, tape: Tape, normals: Array) -> Array:
    """Turn standard normals (dates, N + m) into a joint draw of the states (dates, N)."""
    (m, dates), n, shown = y.shape, len(process.drift), len(process.shock_cov)
    # Room for the rows of a date, and beside them the state before it.
    work, drawn = workspace(2 * (m + n), n), np.zeros(n + m)
    work = Work(np.zeros(m), np.zeros(m), np.zeros(m, np.bool_), *work[3:])
    factors, noise = np.zeros((dates, n)), np.zeros((shown, shown))
    for t in range(dates - 1, -1, -1):
        move = move_after(process, tape, t)
        if t == dates - 1:
            sides = Sides(0, 0, n)
            for i in range(m):
                sides = Sides(0, 0, sides.before + (first[i] < t and np.isnan(y[i, t])))
        elif tape.kinds[t + 1] >= 0:
            read_date(y, t + 1, first, work)
            sides = predict(process, move, work)
            for r in range(sides.rows):
                known = work.current[work.rows[r]] if r < sides.seen else drawn[r - sides.seen]
                work.means[r] = known - work.means[r]
                work.matrix[r, r] *= 1.0 if r < sides.seen else 1.0 + _BLUR
        else:
            if t == dates - 2 or tape.kinds[t + 2] >= 0:
                noise = collapse_of(process, seen_on(y, t + 1)).inverse[-shown:, -shown:].copy()
            sides, estimate = Sides(0, n + shown, n), tape.collapsed[1:, t + 1]
            _show_collapsed(process.persistence[0], move, noise, estimate, factors[t + 1], work)
        _draw_before(move, work, sides, normals[t], drawn)
        for i in range(n):
            factors[t, i] = drawn[i]
    return factors
