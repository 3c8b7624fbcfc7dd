"""The reverse pass of the quasi-differenced filter.

``name_bar`` is the derivative of the weighted log-likelihood with respect to ``name``. Each date's
step is worked out again from the state before it, so the tape holds only states.
"""

import numpy as np

from bayestsm.kernels.collapse import Collapse, collapse_of, reverse_collapse, seen_on
from bayestsm.kernels.differenced import as_process
from bayestsm.kernels.differenced_step import (
    Equations,
    Gains,
    find_gains,
    find_news,
    reverse_cov,
    reverse_gains,
    reverse_mean,
    reverse_news,
    reverse_short_distance,
    set_up,
    short_move,
    weigh,
)
from bayestsm.kernels.gap_step import first_move, move_after, reverse_date
from bayestsm.kernels.gaps import Move, read_date, workspace
from bayestsm.kernels.jit import Array, Size, inline, kernel, loop, matrix, vector
from bayestsm.kernels.matrices import add_symmetric
from bayestsm.kernels.process import (
    STEADY,
    Process,
    State,
    Tape,
    blank_state,
    copy_state,
    end_of_run,
    first_dates,
    load,
    variance_row,
)
from bayestsm.kernels.rows import first_updates, reverse_rows
from bayestsm.kernels.small import add_scaled, copy_matrix, copy_vector, dot
from bayestsm.kernels.student import Distances, laws_of, reverse_density
from bayestsm.kernels.variances import reverse_scale, reverse_shock_cov


@loop
def _reverse_run(
    start: int, stop: int, process: Process, collapse: Collapse, rows: Array, done: Array,
    tape: Tape, weights: Array, bar: Process, carried: State, collapsed_bar: Array,
    noise_bar: Array, size: Size, full: Size,
) -> float:  # fmt: skip
    """Carry the state's cotangent back over collapsed dates, and return their total weight."""
    n, moving, persistence = len(size), len(process.garch) > 0, process.persistence[0]
    state = State(vector(full), matrix(full), matrix(size), matrix(size), vector((0,)))
    state_bar = State(vector(full), matrix(full), matrix(size), matrix(size), vector((0,)))
    equations = Equations(persistence, vector(full), matrix(full), matrix(size), matrix(full))
    equations_bar = Equations(0.0, vector(full), matrix(full), matrix(size), matrix(full))
    gains = Gains(matrix(full), matrix(full), matrix(size), matrix(full), matrix(full))
    gains_bar = Gains(matrix(full), matrix(full), matrix(size), matrix(full), matrix(full))
    estimate, estimate_bar, score = vector(size), vector(size), vector(size)
    news, news_bar = matrix(size), matrix(size)
    copy_state(carried, state_bar, size, full)
    set_up(process, collapse, equations, size, full)
    laws = laws_of(process.freedom, len(collapse.series), n)
    surprise, spread, direct_bar = vector(size), vector(size), vector(size)
    persistence_bar = total_weight = pending_weight = 0.0

    for t in range(stop - 1, start - 1, -1):
        weight, steady, surprise_bar = weights[t], tape.kinds[t] == STEADY, vector(size)
        if done[t] < done[t + 1]:
            load(tape, t, state, size, full)
            reverse_rows(
                rows[:, t], process, weight, tape.updates[done[t] : done[t + 1]], state.mean,
                state.cov, len(full), bar, state_bar.mean, state_bar.cov, vector(full), full,
            )  # fmt: skip
        if steady and t < stop - 1:
            copy_vector(tape.means[t - 1], state.mean, full)
        else:
            load(tape, t - 1, state, size, full)
            find_gains(equations, state, gains, size, full)
        for i in range(n):
            estimate[i] = tape.collapsed[1 + i, t]
        distance = weigh(equations, gains, state, estimate, surprise, score, size, full)
        reciprocal, multiple = 1.0 / state.scale[0], 0.0
        if laws.short_end.dims:
            multiple = short_move(process.short_end, gains.variance, surprise, spread, size)
        short = multiple * dot(process.short_end, surprise, size)
        distances = Distances(short, distance, tape.collapsed[0, t] * reciprocal)

        short_bar, distance_bar, rest_bar = reverse_density(laws, distances, weight, bar.freedom)
        if laws.short_end.dims:
            reverse_short_distance(
                process.short_end, surprise, spread, multiple, short_bar, bar.short_end,
                gains_bar.variance, direct_bar, size,
            )  # fmt: skip
        if moving:
            find_news(gains, state, score, news, size)
            reverse_shock_cov(process, news, state, tape.trends[t], bar, state_bar, news_bar, size)
            reverse_news(gains, state, score, news_bar, gains_bar, state_bar, surprise_bar, size)
            dims = laws.errors.dims
            rest_bar += reverse_scale(process, dims, distances.errors, state, bar, state_bar)
            state_bar.scale[0] -= (rest_bar * distances.errors + 0.5 * weight * dims) * reciprocal
        persistence_bar += reverse_mean(
            equations, gains, state, score, distance_bar, surprise_bar, direct_bar, equations_bar,
            gains_bar, state_bar, estimate_bar, size, full,
        )  # fmt: skip
        collapsed_bar[0, t] = rest_bar * reciprocal
        for i in range(n):
            collapsed_bar[1 + i, t] = estimate_bar[i]

        # Steady dates share their gains, whose cotangents are pulled back once, at the first.
        pending_weight += weight
        if not steady:
            persistence_bar += reverse_cov(
                equations, gains, state, equations_bar, gains_bar, state_bar, size, full
            )
        if tape.kinds[t - 1] != STEADY:
            persistence_bar += reverse_gains(
                equations, gains, state, -0.5 * pending_weight, equations_bar, gains_bar,
                state_bar, size, full,
            )  # fmt: skip
            total_weight += pending_weight
            pending_weight = 0.0

    copy_state(state_bar, carried, size, full)
    copy_matrix(equations_bar.noise, noise_bar, size)
    add_scaled(1.0, equations_bar.drift, bar.drift, full)
    for i in range(len(full)):
        add_scaled(1.0, equations_bar.slopes[i], bar.transition[i], full)
        add_scaled(1.0, equations_bar.other_cov[i], bar.other_cov[i], full)
    for i in range(n):
        persistence_bar -= equations_bar.slopes[i, i]
    bar.persistence[0] += persistence_bar
    return total_weight


@inline
def _share_out(total_bar: Array, bar: Process, state_bar: State, size: Size, full: Size) -> None:
    """Empty the cotangent of a `Move`'s shock covariance into those of its two terms."""
    for i in range(len(size)):
        add_scaled(1.0, total_bar[i], state_bar.shock_cov[i], size)
    for i in range(len(full)):
        for j in range(len(full)):
            bar.other_cov[i, j] += total_bar[i, j]
            total_bar[i, j] = 0.0


@kernel
def differenced_reverse(
    y: Array, rows: Array, intercept: Array, loadings: Array, error_cov: Array, persistence: Array,
    drift: Array, transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array,
    short_end: Array, garch: Array, freedom: Array, trend: Array, other_cov: Array,
    row_intercept: Array, row_loadings: Array, row_var: Array, kinds: Array, means: Array,
    covs: Array, shock_covs: Array, trends: Array, scales: Array, collapsed: Array,
    joint_means: Array, joint_covs: Array, updates: Array, weights: Array, size: Size, full: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the gradient of the terms, weighted by ``weights`` (dates,), by `Process` field.

    ``trend`` has none. It is zero where the filter failed.
    """
    m, r, n, states = len(y), len(rows), len(size), len(full)
    process = as_process(
        intercept, loadings, error_cov, persistence, drift, transition, shock_cov, initial_mean,
        initial_cov, short_end, garch, freedom, trend, other_cov, row_intercept, row_loadings,
        row_var,
    )  # fmt: skip
    tape = Tape(
        kinds, means, covs, shock_covs, trends, scales, collapsed, joint_means, joint_covs, updates
    )
    square = states, states
    bar = Process(
        np.zeros(m), np.zeros((m, n)), np.zeros((m, m)), np.zeros(1), np.zeros(states),
        np.zeros(square), np.zeros((n, n)), np.zeros(states), np.zeros(square), np.zeros(n),
        np.zeros(len(garch)), np.zeros(3), np.zeros(2), np.zeros(square), np.zeros(r),
        np.zeros((r, states)), np.zeros(r),
    )  # fmt: skip
    state, state_bar, work = blank_state(n, states), blank_state(n, states), workspace(m, states)
    joint, done, shock_bar = states + m, first_updates(rows), np.zeros(square)
    matrix_bar, mean_bar, cov_bar = work.matrix.copy(), np.zeros(joint), np.zeros((joint, joint))
    move_bar = Move(bar.drift, bar.transition, shock_bar, state_bar.scale, mean_bar, cov_bar)
    collapsed_bar, noise_bar = np.empty((1 + n, len(kinds))), np.empty((n, n))
    first, t = first_dates(y), len(kinds) - 1
    while t >= 0:
        if kinds[t] >= 0:
            if done[t] < done[t + 1]:
                count = states
                for i in range(m):
                    count += first[i] < t and np.isnan(y[i, t])
                reverse_rows(
                    rows[:, t], process, weights[t], updates[done[t] : done[t + 1]],
                    joint_means[kinds[t]].copy(), joint_covs[kinds[t]].copy(), count, bar,
                    mean_bar, cov_bar, np.empty(count), full,
                )  # fmt: skip
            if t:
                move = move_after(process, tape, t - 1)
                load(tape, t - 1, state, size, full)
            else:
                move, unused = first_move(process), np.zeros(square)
                move_bar = Move(bar.initial_mean, unused, bar.initial_cov, *move_bar[3:])
            read_date(y, t, first, work)
            reverse_date(
                process, move, t > 0 and len(garch) > 0, work, state,
                trends[variance_row(tape, t)], weights[t], bar, move_bar, state_bar, matrix_bar,
                size,
            )  # fmt: skip
            _share_out(shock_bar, bar, state_bar, size, full)
            t -= 1
            continue
        start, collapse = end_of_run(kinds, t, -1) + 1, collapse_of(process, seen_on(y, t))
        copy_vector(mean_bar, state_bar.mean, full)
        copy_matrix(cov_bar, state_bar.cov, full)
        weight = _reverse_run(
            start, t + 1, process, collapse, rows, done, tape, weights, bar, state_bar,
            collapsed_bar, noise_bar, size, full,
        )  # fmt: skip
        reverse_collapse(
            y, start, t + 1, process, collapse, collapsed, collapsed_bar, noise_bar, -0.5 * weight,
            bar,
        )  # fmt: skip
        copy_vector(state_bar.mean, mean_bar, full)
        copy_matrix(state_bar.cov, cov_bar, full)
        t = start - 1
    add_symmetric(1.0, state_bar.shock_cov, bar.shock_cov)
    add_symmetric(1.0, state_bar.trend, bar.shock_cov)
    return bar[:12] + bar[13:]
