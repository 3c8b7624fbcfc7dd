"""The Kalman filter's log-likelihood.

The series of a date enter one at a time. That needs no matrix inverse, so gaps and zero
measurement errors are no special case.
"""

import numpy as np

from bayestsm.kernels.exact import clear_known
from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix, vector
from bayestsm.kernels.periodic import PERIOD, cycle_forgets, periodic_forward, recurs
from bayestsm.kernels.small import LOG_2PI, add_scaled, copy_matrix, copy_vector, dot, matvec
from bayestsm.kernels.steady import end_of_pattern, forgets, settled, steady_forward
from bayestsm.kernels.system import System, Tape, predict

#: The dates in a row on which the covariance must have settled.
_CALM = 3


@inline
def update(y: Array, t: int, system: System, tape: Tape, x: Array, cov: Array, size: Size) -> float:
    """Condition the state on date t, in place, and return the date's log-likelihood."""
    n = len(size)
    z, spread, gain = vector(size), vector(size), vector(size)
    total, determinant = 0.0, 1.0
    for i in range(len(y)):
        if np.isnan(y[i, t]):
            tape.gains[t, i, n] = 0.0
            continue
        copy_vector(system.loadings[i], z, size)
        matvec(cov, z, spread, size)
        variance = system.noise_var[i] + dot(z, spread, size)
        if not variance > 0.0:
            return -np.inf
        precision = 1.0 / variance
        innovation = y[i, t] - system.intercept[i] - dot(z, x, size)
        for j in range(n):
            gain[j] = spread[j] * precision
            for k in range(j + 1):
                cov[j, k] = cov[k, j] = cov[j, k] - gain[j] * spread[k]
        if system.noise_var[i] == 0.0:
            clear_known(cov, spread, precision, n)
        add_scaled(innovation, gain, x, size)
        copy_vector(gain, tape.gains[t, i], size)
        tape.gains[t, i, n] = precision
        tape.innovations[i, t] = innovation
        total += LOG_2PI + innovation * innovation * precision
        # One logarithm a date rather than one a series, unless the product leaves the range.
        determinant *= variance
        if not 1e-150 < determinant < 1e150:
            total, determinant = total + np.log(determinant), 1.0
    tape.source[t] = t
    copy_vector(x, tape.means[:, t], size)
    copy_matrix(cov, tape.covs[t], size)
    return -0.5 * (total + np.log(determinant))


@inline
def _time_invariant(system: System) -> bool:
    invariant = len(system.shock_cov_slopes) == 0
    for floor in system.floor:
        invariant = invariant and floor == -np.inf
    return invariant


@loop
def _predict_from(system: System, tape: Tape, t: int, cov: Array, size: Size) -> None:
    """Give the covariance that is predicted after date t."""
    copy_matrix(tape.covs[tape.source[t]], cov, size)
    predict(system, vector(size), cov, size)


@loop
def _has_cycle(system: System, tape: Tape, t: int, recurring: int, size: Size) -> bool:
    """Whether the last period before date t, all worked out, would repeat itself.

    The gaps have recurred on the last ``recurring`` dates.
    """
    before, after = matrix(size), matrix(size)
    # Derivatives settle a step or two after the values do.
    for last in range(t - _CALM, t):
        _predict_from(system, tape, last - PERIOD, before, size)
        _predict_from(system, tape, last, after, size)
        if not settled(before, after, size):
            return False
    return cycle_forgets(system, tape, t, recurring - 1, size)


@loop
def _filter(y: Array, system: System, tape: Tape, terms: Array, size: Size) -> bool:
    x, cov, before, handover = vector(size), matrix(size), matrix(size), vector(size)
    handover_cov = matrix(size)
    copy_vector(system.initial_mean, x, size)
    copy_matrix(system.initial_cov, cov, size)
    invariant = _time_invariant(system)
    t = pattern_start = pattern_end = calm = next_try = worked = recurring = 0
    while t < len(terms):
        copy_matrix(cov, before, size)
        terms[t] = update(y, t, system, tape, x, cov, size)
        if not np.isfinite(terms[t]):
            return False
        predict(system, x, cov, size)
        if invariant and t == pattern_end:
            pattern_start, pattern_end, calm = t, end_of_pattern(y, t), 0
        recurring = recurring + 1 if invariant and recurs(y, t) else 0
        t, worked = t + 1, worked + 1
        is_brief = pattern_end - pattern_start < PERIOD
        # Each try looks back over all the recurring dates, so tries grow rarer.
        is_due = recurring > _CALM and recurring % (1 + recurring // 16) == 0
        may_cycle = is_brief and is_due and worked >= PERIOD
        if may_cycle and _has_cycle(system, tape, t, recurring, size):
            # Copies, because an array that is passed on cannot stay in registers.
            copy_vector(x, handover, size)
            t = pattern_end = periodic_forward(y, t, system, tape, terms, handover, size)
            _predict_from(system, tape, t - 1, handover_cov, size)
            copy_vector(handover, x, size)
            copy_matrix(handover_cov, cov, size)
            worked = recurring = 0
        if not invariant or t == pattern_end:
            continue
        # Derivatives settle a step or two after the values do.
        calm = calm + 1 if settled(before, cov, size) else 0
        if calm < _CALM or t < next_try:
            continue
        age = t - pattern_start
        if forgets(system, tape, t - 1, age - 1, size):
            copy_vector(x, handover, size)
            steady_forward(y, t, pattern_end, system, tape, terms, handover, size)
            copy_vector(handover, x, size)
            t, worked, recurring = pattern_end, 0, 0
        else:
            next_try = min(t + age // 4, pattern_end)
    return True


@helper
def symmetric(cov: Array) -> Array:
    """Return the covariance that a lower triangle stands for."""
    out = np.empty(cov.shape)
    for i in range(len(cov)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = cov[i, j]
    return out


@kernel
def kalman_filter(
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
    size: Size,
) -> tuple[Array, ...]:
    """Filter ``y`` (m, dates) through a `System`; covariances are read from the lower triangle.

    Returns the log-likelihood of each date, all -inf on failure, then the fields of a `Tape`.
    """
    (m, dates), n = y.shape, len(size)
    system = System(
        intercept, loadings, noise_var, drift, transition,
        shock_cov, shock_cov_slopes, floor, initial_mean, symmetric(initial_cov), floor_width,
    )  # fmt: skip
    terms = np.empty(dates)
    tape = Tape(
        np.empty(dates, np.int64),
        np.empty((n, dates)),
        np.empty((m, dates)),
        np.empty((dates, n, n)),
        np.empty((dates, m, n + 1)),
    )
    succeeded = _filter(y, system, tape, terms, size)
    total = 0.0
    for t in range(dates):
        total += terms[t]
    if not (succeeded and np.isfinite(total)):
        for t in range(dates):
            terms[t], tape.source[t] = -np.inf, -1
    return terms, tape.source, tape.means, tape.innovations, tape.covs, tape.gains
