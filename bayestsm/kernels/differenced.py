"""The log-likelihood of a `Process`, by a Kalman filter of quasi-differences.

A run of dates with the same series is collapsed to n dimensions. The first date, each date with a
gap and the date after it take the step of `bayestsm.kernels.gaps`. The further rows follow either.
"""

import numpy as np

from bayestsm.kernels.collapse import (
    CHUNK,
    Collapse,
    collapse_dates,
    collapse_of,
    is_accurate,
    seen_on,
)
from bayestsm.kernels.differenced_step import (
    Equations,
    Gains,
    find_gains,
    find_news,
    set_up,
    short_move,
    update_cov,
    update_mean,
    weigh,
)
from bayestsm.kernels.gap_step import filter_date, first_move, move_after
from bayestsm.kernels.gaps import read_date, read_state, workspace
from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix, vector
from bayestsm.kernels.matrices import symmetric_part
from bayestsm.kernels.process import (
    STEADY,
    UPDATED,
    Process,
    State,
    Tape,
    blank_state,
    end_of_run,
    first_dates,
    load,
    start_variances,
    store,
)
from bayestsm.kernels.rows import first_updates, take_rows
from bayestsm.kernels.small import copy_matrix, copy_vector, dot, matmul
from bayestsm.kernels.student import Distances, laws_of, log_density
from bayestsm.kernels.variances import update_variances

#: The steady state begins when a date changes the covariance by this share, and when this share of
#: a disturbance is left. Both are as in `bayestsm.kernels.steady`.
_SETTLED, _FORGOTTEN = 1e-11, 1e-9

#: A shorter run would not repay the inverse that it needs.
_SHORTEST = 4


@helper
def _plan(y: Array, process: Process, first: Array) -> Array:
    """Return `Tape.kinds`, with no date marked as steady yet."""
    dates = y.shape[1]
    broken = np.zeros(dates + 1, np.bool_)
    broken[0] = True
    for i in range(len(y)):
        broken[first[i]] = True
        series, total = y[i, first[i] :], 0.0
        # A sum is the quickest test for any NaN.
        for t in range(len(series)):
            total += series[t]
        for t in range(first[i], dates if np.isnan(total) else 0):
            if np.isnan(y[i, t]):
                broken[t] = broken[t + 1] = True
    kinds, rows, accurate = np.empty(dates, np.int64), 0, False
    for t in range(dates):
        if not broken[t] and broken[t - 1]:
            accurate = t + _SHORTEST <= dates and not broken[t : t + _SHORTEST].any()
            accurate = accurate and is_accurate(process, collapse_of(process, seen_on(y, t)))
        kinds[t] = rows if broken[t] or not accurate else UPDATED
        rows += kinds[t] >= 0
    return kinds


@inline
def _has_forgotten(equations: Equations, gains: Gains, age: int, size: Size) -> bool:
    """Whether a disturbance of the covariance dies out within ``age`` dates at these gains.

    The covariance and its derivatives are then those of the steady state.
    """
    n, closed_loop, power, product = len(size), matrix(size), matrix(size), matrix(size)
    matmul(gains.gain, equations.slopes, closed_loop, size)
    for i in range(n):
        closed_loop[i, i] -= equations.persistence
        power[i, i] = 1.0
    while age:
        if age & 1:
            matmul(power, closed_loop, product, size)
            copy_matrix(product, power, size)
        matmul(closed_loop, closed_loop, product, size)
        copy_matrix(product, closed_loop, size)
        age >>= 1
    result = True
    for i in range(n):
        for j in range(n):
            result &= power[i, j] ** 2 * gains.variance[j, j] <= _FORGOTTEN * gains.variance[i, i]
    return result


@inline
def _is_settled(before: Array, after: Array, variance: Array, size: Size) -> bool:
    """Whether one date left the factors' covariance where it was."""
    result = True
    for i in range(len(size)):
        result &= abs(after[i, i] - before[i, i]) <= _SETTLED * (after[i, i] + variance[i, i])
    return result


@loop
def _filter_run(
    start: int, stop: int, process: Process, collapse: Collapse, rows: Array, done: Array,
    tape: Tape, terms: Array, size: Size, full: Size,
) -> None:  # fmt: skip
    """Filter the collapsed dates start..stop-1. ``done`` is `first_updates` of the ``rows``."""
    n, moving = len(size), len(process.garch) > 0
    settles = len(full) == n and not done[-1]
    state = State(vector(full), matrix(full), matrix(size), matrix(size), vector((0,)))
    persistence = process.persistence[0]
    equations = Equations(persistence, vector(full), matrix(full), matrix(size), matrix(full))
    gains = Gains(matrix(full), matrix(full), matrix(size), matrix(full), matrix(full))
    estimate, score, news = vector(size), vector(size), matrix(size)
    load(tape, start - 1, state, size, full)
    set_up(process, collapse, equations, size, full)
    laws = laws_of(process.freedom, len(collapse.series), n)
    surprise, spread = vector(size), vector(size)
    log_det, steady_from, next_try = 0.0, stop, start + 4
    for t in range(start, stop):
        if t <= steady_from:
            log_det = collapse.log_det + np.log(find_gains(equations, state, gains, size, full))
            log_det += laws.errors.dims * np.log(state.scale[0]) if moving else 0.0
        for i in range(n):
            estimate[i] = tape.collapsed[1 + i, t]
        distance = weigh(equations, gains, state, estimate, surprise, score, size, full)
        short = 0.0
        if laws.short_end.dims:
            multiple = short_move(process.short_end, gains.variance, surprise, spread, size)
            short = multiple * dot(process.short_end, surprise, size)
        distances = Distances(short, distance, tape.collapsed[0, t] / state.scale[0])
        terms[t] = log_density(laws, distances) - 0.5 * log_det
        update_mean(equations, gains, estimate, score, state, size, full)
        if t < steady_from:
            update_cov(equations, gains, state, size, full)
        else:
            tape.kinds[t] = STEADY
        if moving:
            find_news(gains, state, score, news, size)
            update_variances(process, news, laws.errors.dims, distances.errors, state, size)
        elif settles and t == next_try:
            settled = _is_settled(tape.covs[t - 1], state.cov, gains.variance, size)
            if settled and _has_forgotten(equations, gains, t - start, size):
                steady_from = t + 1
            else:
                next_try += 1 + (t - start) // 32
        if done[t] < done[t + 1]:
            updates = tape.updates[done[t] : done[t + 1]]
            terms[t] += take_rows(
                rows[:, t], process, state.mean, state.cov, len(full), updates, full
            )
        store(state, tape, t, size, full)


@helper
def as_process(
    intercept: Array, loadings: Array, error_cov: Array, persistence: Array, drift: Array,
    transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array,
    short_end: Array, garch: Array, freedom: Array, trend: Array, other_cov: Array,
    row_intercept: Array, row_loadings: Array, row_var: Array,
) -> Process:  # fmt: skip
    """Copy a kernel's arguments, so that all arrays have one type, and symmetrise covariances."""
    return Process(
        intercept.copy(), loadings.copy(), symmetric_part(error_cov), persistence.copy(),
        drift.copy(), transition.copy(), symmetric_part(shock_cov), initial_mean.copy(),
        symmetric_part(initial_cov), short_end.copy(), garch.copy(), freedom.copy(), trend.copy(),
        symmetric_part(other_cov), row_intercept.copy(), row_loadings.copy(), row_var.copy(),
    )  # fmt: skip


@kernel
def differenced_filter(
    y: Array, rows: Array, intercept: Array, loadings: Array, error_cov: Array, persistence: Array,
    drift: Array, transition: Array, shock_cov: Array, initial_mean: Array, initial_cov: Array,
    short_end: Array, garch: Array, freedom: Array, trend: Array, other_cov: Array,
    row_intercept: Array, row_loadings: Array, row_var: Array, size: Size, full: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Filter ``y`` (m, dates) and the further ``rows`` (r, dates) through a `Process`.

    Returns the log-likelihood of each date, all -inf on failure, then the fields of a `Tape`.
    """
    (m, dates), n, states = y.shape, len(size), len(full)
    process = as_process(
        intercept, loadings, error_cov, persistence, drift, transition, shock_cov, initial_mean,
        initial_cov, short_end, garch, freedom, trend, other_cov, row_intercept, row_loadings,
        row_var,
    )  # fmt: skip
    first = first_dates(y)
    kinds, joint_rows = _plan(y, process, first), 0
    for kind in kinds:
        joint_rows += kind >= 0
    kept, done, joint = dates if len(garch) else 1, first_updates(rows), states + m
    tape = Tape(
        kinds, np.empty((dates, states)), np.empty((dates, states, states)),
        np.empty((kept, n, n)), np.empty((kept, n, n)), np.empty(kept),
        np.zeros((m + n + 1, dates)), np.zeros((joint_rows, joint)),
        np.zeros((joint_rows, joint, joint)), np.empty((done[-1], joint + 2)),
    )  # fmt: skip
    terms, state, t = np.empty(dates), blank_state(n, states), 0
    work, residuals = workspace(m, states), np.empty((m, CHUNK))
    start_variances(process, state, size)
    while t < dates:
        if kinds[t] >= 0:
            move = move_after(process, tape, t - 1) if t else first_move(process)
            read_date(y, t, first, work)
            terms[t], sides = filter_date(
                process, move, t > 0 and len(garch) > 0, work, state, size
            )
            mean, cov = tape.joint_means[kinds[t]], tape.joint_covs[kinds[t]]
            read_state(work, sides, mean, cov)
            updates, count = tape.updates[done[t] : done[t + 1]], sides.rows - sides.seen
            terms[t] += take_rows(rows[:, t], process, mean, cov, count, updates, full)
            copy_vector(mean, state.mean, full)
            copy_matrix(cov, state.cov, full)
            store(state, tape, t, size, full)
            t += 1
            continue
        stop, collapse = end_of_run(kinds, t, 1), collapse_of(process, seen_on(y, t))
        collapse_dates(y, t, stop, process, collapse, residuals, tape.collapsed)
        _filter_run(t, stop, process, collapse, rows, done, tape, terms, size, full)
        load(tape, stop - 1, state, size, full)
        t = stop
    total = 0.0
    for t in range(dates):
        total += terms[t]
    if not np.isfinite(total):
        kinds = np.empty(0, np.int64)
        for t in range(dates):
            terms[t] = -np.inf
    return (terms, kinds) + tape[1:]  # noqa: RUF005 (numba cannot unpack into a tuple)
