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
from bayestsm.kernels.jit import Array, Size, kernel, loop, matrix, vector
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
from bayestsm.kernels.small import add_scaled, copy_matrix, copy_vector, dot
from bayestsm.kernels.student import Distances, laws_of, reverse_density
from bayestsm.kernels.variances import reverse_scale, reverse_shock_cov


@loop
def _reverse_run(
    start: int, stop: int, process: Process, collapse: Collapse, tape: Tape, weights: Array,
    bar: Process, carried: State, collapsed_bar: Array, noise_bar: Array, size: Size,
) -> float:  # fmt: skip
    """Carry the state's cotangent back over collapsed dates, and return their total weight."""
    n, moving = len(size), len(process.garch) > 0
    state = State(vector(size), matrix(size), matrix(size), matrix(size), vector((0,)))
    state_bar = State(vector(size), matrix(size), matrix(size), matrix(size), vector((0,)))
    equations = Equations(process.persistence[0], vector(size), matrix(size), matrix(size))
    equations_bar = Equations(0.0, vector(size), matrix(size), matrix(size))
    gains = Gains(matrix(size), matrix(size), matrix(size), matrix(size), matrix(size))
    gains_bar = Gains(matrix(size), matrix(size), matrix(size), matrix(size), matrix(size))
    estimate, estimate_bar, score = vector(size), vector(size), vector(size)
    news, news_bar = matrix(size), matrix(size)
    copy_state(carried, state_bar, size)
    set_up(process, collapse, equations, size)
    laws = laws_of(process.freedom, len(collapse.series), n)
    surprise, spread, direct_bar = vector(size), vector(size), vector(size)
    persistence_bar = total_weight = pending_weight = 0.0

    for t in range(stop - 1, start - 1, -1):
        weight, steady, surprise_bar = weights[t], tape.kinds[t] == STEADY, vector(size)
        if steady and t < stop - 1:
            copy_vector(tape.means[t - 1], state.mean, size)
        else:
            load(tape, t - 1, state, size)
            find_gains(equations, state, gains, size)
        for i in range(n):
            estimate[i] = tape.collapsed[1 + i, t]
        distance = weigh(equations, gains, state, estimate, surprise, score, size)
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
            gains_bar, state_bar, estimate_bar, size,
        )  # fmt: skip
        collapsed_bar[0, t] = rest_bar * reciprocal
        for i in range(n):
            collapsed_bar[1 + i, t] = estimate_bar[i]

        # Steady dates share their gains, whose cotangents are pulled back once, at the first.
        pending_weight += weight
        if not steady:
            persistence_bar += reverse_cov(
                equations, gains, state, equations_bar, gains_bar, state_bar, size
            )
        if tape.kinds[t - 1] != STEADY:
            persistence_bar += reverse_gains(
                equations, gains, state, -0.5 * pending_weight, equations_bar, gains_bar,
                state_bar, size,
            )  # fmt: skip
            total_weight += pending_weight
            pending_weight = 0.0

    copy_state(state_bar, carried, size)
    copy_matrix(equations_bar.noise, noise_bar, size)
    add_scaled(1.0, equations_bar.drift, bar.drift, size)
    for i in range(n):
        add_scaled(1.0, equations_bar.slopes[i], bar.transition[i], size)
        persistence_bar -= equations_bar.slopes[i, i]
    bar.persistence[0] += persistence_bar
    return total_weight


@kernel
def differenced_reverse(
    y: Array, intercept: Array, loadings: Array, error_cov: Array, persistence: Array,
    drift: Array, transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array,
    short_end: Array, garch: Array, freedom: Array, trend: Array, kinds: Array, means: Array,
    covs: Array, shock_covs: Array, trends: Array, scales: Array, collapsed: Array,
    joint_means: Array, joint_covs: Array, weights: Array, size: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the gradient of the terms, weighted by ``weights`` (dates,), by `Process` field.

    ``trend`` has none. It is zero where the filter failed.
    """
    m, n = len(y), len(size)
    process = as_process(
        intercept, loadings, error_cov, persistence, drift, transition, shock_cov, initial_mean,
        initial_cov, short_end, garch, freedom, trend,
    )  # fmt: skip
    tape = Tape(kinds, means, covs, shock_covs, trends, scales, collapsed, joint_means, joint_covs)
    bar = Process(
        np.zeros(m), np.zeros((m, n)), np.zeros((m, m)), np.zeros(1), np.zeros(n),
        np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), np.zeros((n, n)), np.zeros(n),
        np.zeros(len(garch)), np.zeros(3), np.zeros(2),
    )  # fmt: skip
    state, state_bar, work = blank_state(n), blank_state(n), workspace(m, n)
    matrix_bar, mean_bar, cov_bar = work.matrix.copy(), np.zeros(n + m), np.zeros((n + m, n + m))
    move_bar = Move(
        bar.drift, bar.transition, state_bar.shock_cov, state_bar.scale, mean_bar, cov_bar
    )
    collapsed_bar, noise_bar = np.empty((1 + n, len(kinds))), np.empty((n, n))
    first, t = first_dates(y), len(kinds) - 1
    while t >= 0:
        if kinds[t] >= 0:
            if t:
                move = move_after(process, tape, t - 1)
                load(tape, t - 1, state, size)
            else:
                move, unused = first_move(process), np.zeros((n, n))
                move_bar = Move(bar.initial_mean, unused, bar.initial_cov, *move_bar[3:])
            read_date(y, t, first, work)
            reverse_date(
                process, move, t > 0 and len(garch) > 0, work, state,
                trends[variance_row(tape, t)], weights[t], bar, move_bar, state_bar, matrix_bar,
                size,
            )  # fmt: skip
            t -= 1
            continue
        start, collapse = end_of_run(kinds, t, -1) + 1, collapse_of(process, seen_on(y, t))
        copy_vector(mean_bar, state_bar.mean, size)
        copy_matrix(cov_bar, state_bar.cov, size)
        weight = _reverse_run(
            start, t + 1, process, collapse, tape, weights, bar, state_bar, collapsed_bar,
            noise_bar, size,
        )  # fmt: skip
        reverse_collapse(
            y, start, t + 1, process, collapse, collapsed, collapsed_bar, noise_bar, -0.5 * weight,
            bar,
        )  # fmt: skip
        copy_vector(state_bar.mean, mean_bar, size)
        copy_matrix(state_bar.cov, cov_bar, size)
        t = start - 1
    add_symmetric(1.0, state_bar.shock_cov, bar.shock_cov)
    add_symmetric(1.0, state_bar.trend, bar.shock_cov)
    return bar[:12]
