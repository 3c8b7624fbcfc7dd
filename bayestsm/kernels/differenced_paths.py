"""The series that follow a date, each drawn from the filter's one-step density."""

from typing import Any

import numpy as np

from bayestsm.kernels.collapse import Collapse, collapse_of
from bayestsm.kernels.differenced_step import (
    Equations,
    Gains,
    expected,
    find_gains,
    find_news,
    set_up,
    short_move,
    update_cov,
    update_mean,
    weigh,
)
from bayestsm.kernels.gap_step import Split, filter_date, split_surprise
from bayestsm.kernels.gaps import Move, Work, eliminate, predict, workspace
from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix, vector
from bayestsm.kernels.matrices import add_multiple, sandwich, times
from bayestsm.kernels.process import Process, State, blank_state, copy_state
from bayestsm.kernels.rows import take_rows
from bayestsm.kernels.small import add_scaled, cholesky, copy_matrix, copy_vector, dot, matvec
from bayestsm.kernels.variances import update_variances


@helper
def _draw_shocks(freedom: Array, rng: Any, normals: Array, stretches: Array) -> None:
    """Draw standard normals (steps, m), and the factors (steps, 3) that make t's of them."""
    for t in range(len(normals)):
        for i in range(normals.shape[1]):
            normals[t, i] = rng.standard_normal()
        for i in range(3):
            stretches[t, i] = 1.0
            if freedom[i] < np.inf:
                chi_square = 2.0 * rng.standard_gamma(0.5 * freedom[i])
                stretches[t, i] = np.sqrt((freedom[i] - 2.0) / chi_square)


@helper
def _rest_root(process: Process, collapse: Collapse) -> Array:
    """Return R (m - n, m), such that R'R is the covariance of the residual at h = 1."""
    m, n = process.loadings.shape
    shocks, precision, root = np.zeros((m, m)), np.zeros((m, m)), np.zeros((m - n, m))
    for i in range(m):
        add_multiple(1.0 - process.persistence[0] ** 2, process.error_cov[i], shocks[i])
        add_multiple(1.0, collapse.inverse[i, :m], precision[i])
    cov = sandwich(times(shocks, precision), shocks)
    for row in root:
        pivot = 0
        for i in range(m):
            pivot = i if cov[i, i] > cov[pivot, pivot] else pivot
        if cov[pivot, pivot] > 0.0:
            add_multiple(1.0 / np.sqrt(cov[pivot, pivot]), cov[pivot], row)
        for i in range(m):
            add_multiple(-row[i], row, cov[i])
    return root


@inline
def _stretch(short_end: Array, variance: Array, stretches: Array, shift: Array, size: Size) -> None:
    """Give a normal move of the factors the short end's t and the others', in place."""
    spread = vector(size)
    multiple = short_move(short_end, variance, shift, spread, size)
    for i in range(len(size)):
        short = multiple * spread[i]
        shift[i] = stretches[0] * short + stretches[1] * (shift[i] - short)


@loop
def _draw_first(
    short_end: Array, ahead: Work, variance: Array, normals: Array, stretches: Array, out: Array,
    size: Size, full: Size,
) -> None:  # fmt: skip
    """Draw a date from its prediction, whose rows `eliminate` has made independent."""
    m, border = len(out), len(out) + len(full) + 1
    score, shift, stretched = vector(size), vector(size), vector(size)
    for i in range(m):
        loadings = ahead.matrix[i, border:]
        add_scaled(normals[i] / np.sqrt(ahead.matrix[i, i]), loadings, score, size)
        out[i] = ahead.means[i]
    matvec(variance, score, shift, size)
    copy_vector(shift, stretched, size)
    _stretch(short_end, variance, stretches, stretched, size)
    for i in range(m):
        pivot, loadings = ahead.matrix[i, i], ahead.matrix[i, border:]
        rest = np.sqrt(pivot) * normals[i] - dot(loadings, shift, size)
        surprise = dot(loadings, stretched, size) + stretches[2] * rest
        add_multiple(surprise / pivot, ahead.matrix[i, i:m], out[i:])


@loop
def _draw_rows(
    process: Process, normals: Array, state: State, scratch: Array, means: Array, full: Size
) -> None:
    """Draw each further row and condition the state on it. Then leave its mean in ``means``.

    ``scratch`` (2, rows + N + 2) has NaN in its first row.
    """
    values, spread = scratch[0, : len(normals)], vector(full)
    for i in range(len(normals)):
        loadings = process.row_loadings[i]
        matvec(state.cov, loadings, spread, full)
        sd = np.sqrt(process.row_var[i] + dot(loadings, spread, full))
        values[i] = process.row_intercept[i] + dot(loadings, state.mean, full) + sd * normals[i]
        take_rows(values, process, state.mean, state.cov, len(full), scratch[1:], full)
        values[i] = np.nan
    copy_vector(state.mean, means, full)


@loop
def _follow(
    process: Process, collapse: Collapse, rest_root: Array, start: State, normals: Array,
    stretches: Array, scratch: Array, path: Array, means: Array, size: Size, full: Size,
) -> None:  # fmt: skip
    """Fill a ``path`` (steps, m) after its first row, which left the filter at ``start``."""
    (m, n), persistence = process.loadings.shape, process.persistence[0]
    state = State(vector(full), matrix(full), matrix(size), matrix(size), vector((0,)))
    equations = Equations(persistence, vector(full), matrix(full), matrix(size), matrix(full))
    gains = Gains(matrix(full), matrix(full), matrix(size), matrix(full), matrix(full))
    estimate, score, news, root = vector(size), vector(size), matrix(size), matrix(size)
    copy_state(start, state, size, full)
    set_up(process, collapse, equations, size, full)
    surprise = vector(size)
    for t in range(1, len(path)):
        find_gains(equations, state, gains, size, full)
        cholesky(gains.variance, root, size)
        matvec(root, normals[t], surprise, size)
        _stretch(process.short_end, gains.variance, stretches[t], surprise, size)
        for i in range(n):
            estimate[i] = expected(equations, state, i, full) + surprise[i]
        for i in range(m):
            path[t, i] = persistence * path[t - 1, i] + (1.0 - persistence) * process.intercept[i]
            path[t, i] += dot(process.loadings[i], estimate, size)
        rest_distance = 0.0
        for i in range(m - n):
            shock = stretches[t, 2] * normals[t, n + i]
            add_multiple(np.sqrt(state.scale[0]) * shock, rest_root[i], path[t])
            rest_distance += shock * shock

        weigh(equations, gains, state, estimate, surprise, score, size, full)
        update_mean(equations, gains, estimate, score, state, size, full)
        update_cov(equations, gains, state, size, full)
        if len(process.garch):
            find_news(gains, state, score, news, size)
            update_variances(process, news, m - n, rest_distance, state, size)
        if len(process.row_var):
            _draw_rows(process, normals[t, m:], state, scratch, means[t], full)


@inline
def _observe(previous: Array, begun: Array, current: Array, work: Work) -> None:
    for i in range(len(current)):
        work.previous[i], work.begun[i], work.current[i] = previous[i], begun[i], current[i]


@kernel
def advance(
    process: Process, move: Move, shock_cov: Array, trend: Array, previous: Array, begun: Array,
    is_first: bool, paths: int, steps: int, rng: Any, size: Size, full: Size,
) -> tuple[Array, Array]:  # fmt: skip
    """Draw the series (paths, steps, m) after a date on which they were ``previous`` (m,).

    ``move``, Q as ``shock_cov``, and its ``trend`` are the filter's after that date, and ``begun``
    marks the series that it has seen. If the first step ``is_first`` of all, it moves no variance.

    Any further rows are drawn too, on every date. The second result then has the states' filtered
    means (paths, steps, N). Without rows it has no steps.
    """
    (m, n), states = process.loadings.shape, len(full)
    out, ahead, work = np.zeros((paths, steps, m)), workspace(m, states), workspace(m, states)
    _observe(previous, begun, np.zeros(m), ahead)
    sides = predict(process, move, ahead)
    eliminate(ahead.matrix, m, m + states + 1 + n)
    split = Split(np.zeros(n), np.zeros((n, n)), np.zeros(n), np.zeros((n, n)), np.zeros(n))
    split_surprise(process, ahead, sides, split, size)

    collapse = collapse_of(process, np.arange(m if steps > 1 else 0))
    rest_root = _rest_root(process, collapse) if steps > 1 else np.zeros((0, m))
    state = blank_state(n, states)
    rows = len(process.row_var)
    normals, stretches = np.empty((steps, m + rows)), np.empty((steps, 3))
    means = np.zeros((paths, steps if rows else 0, states))
    scratch = np.full((2, rows + states + 2), np.nan)
    for k, path in enumerate(out):
        _draw_shocks(process.freedom, rng, normals, stretches)
        _draw_first(
            process.short_end, ahead, split.variance, normals[0], stretches[0], path[0], size, full
        )
        if steps == 1 and not rows:
            continue
        copy_matrix(shock_cov, state.shock_cov, size)
        copy_matrix(trend, state.trend, size)
        state.scale[0] = move.scale[0]
        _observe(previous, begun, path[0], work)
        filter_date(process, move, len(process.garch) > 0 and not is_first, work, state, size)
        if rows:
            _draw_rows(process, normals[0, m:], state, scratch, means[k, 0], full)
        if steps > 1:
            _follow(
                process, collapse, rest_root, state, normals, stretches, scratch, path, means[k],
                size, full,
            )  # fmt: skip
    return out, means
