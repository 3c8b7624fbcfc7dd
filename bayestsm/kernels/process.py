"""The arrays that the kernels of the quasi-differenced filter pass around."""

from typing import Any, NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, Size, helper, inline
from bayestsm.kernels.small import copy_matrix, copy_vector


class Process(NamedTuple):
    """N states and m series whose errors are AR(1), with GARCH variances and Student t tails.

    The series show the first n states, x: the factors. r further rows may load on any state. ::

        z[t] = drift + transition z[t-1] + (η[t], 0) + N(0, other_cov)       cov η[t] = Q[t]
        y[t] = intercept + loadings x[t] + e[t]
        e[t] = persistence e[t-1] + u[t]             cov u[t] = h[t] (1 - persistence²) error_cov
        s[t] = row_intercept + row_loadings z[t] + N(0, diag(row_var))

    z[0] has the initial moments. A series' error is stationary on its first date, and independent
    of those that began earlier. `bayestsm.kernels.variances` says how Q and h move, and
    `bayestsm.kernels.student` gives the density.

    Attributes
    ----------
    intercept : (m,)
    loadings : (m, n)
    error_cov : (m, m)
        It may be singular.
    persistence : (1,)
    drift, initial_mean : (N,)
    transition, initial_cov : (N, N)
    shock_cov : (n, n)
        The first Q, and its unconditional mean.
    short_end : (n,)
        The loadings of the short end, whose shock has a t and a news share of its own.
    garch : (5,), or (0,) for constant variances
        The persistences of Q and of h; then the news shares of the short end, Q and h.
    freedom : (3,)
        Of the short end's surprise, the factors' other ones, and the errors'. Infinite if normal.
    trend : (2,)
        The weight of each date in Q's trend, and the share of that which goes to ``shock_cov``.
    other_cov : (N, N)
        Of shocks whose variance does not move. None stands for zeros.
    row_intercept, row_var : (r,)
    row_loadings : (r, N)
        None stands for no rows.
    """

    intercept: Array
    loadings: Array
    error_cov: Array
    persistence: Array
    drift: Array
    transition: Array
    shock_cov: Array
    initial_mean: Array
    initial_cov: Array
    short_end: Array
    garch: Array
    freedom: Array
    trend: Array
    other_cov: Any = None
    row_intercept: Any = None
    row_loadings: Any = None
    row_var: Any = None


class State(NamedTuple):
    """The states' filtered ``mean`` and ``cov``; and the next date's Q, its trend and h (1,)."""

    mean: Array
    cov: Array
    shock_cov: Array
    trend: Array
    scale: Array


#: In `Tape.kinds`: a date whose covariance was updated, and one in the steady state.
UPDATED, STEADY = -1, -2


class Tape(NamedTuple):
    """What the filter leaves for the reverse pass, the smoother and forecasts.

    Attributes
    ----------
    kinds : (dates,) int
        `UPDATED` or `STEADY` for a quasi-differenced date. For any other, its row in the joint
        moments. It is empty if the filter failed.
    means, covs : (dates, N), (dates, N, N)
        Of the states, filtered.
    shock_covs, trends, scales : (dates, n, n), (dates, n, n), (dates,)
        Q, its trend and h for the next date. They have one row if the variances are constant.
    collapsed : (m + n + 1, dates)
        See `bayestsm.kernels.collapse.collapse_dates`.
    joint_means, joint_covs : (rows, N + m), (rows, N + m, N + m)
        Of the states and then the series that are in a gap, filtered.
    updates : (values of the further rows, N + m + 2)
        See `bayestsm.kernels.rows.take_rows`.
    """

    kinds: Array
    means: Array
    covs: Array
    shock_covs: Array
    trends: Array
    scales: Array
    collapsed: Array
    joint_means: Array
    joint_covs: Array
    updates: Array


@inline
def variance_row(tape: Tape, t: int) -> int:
    """Return the row of the variances that follow date t."""
    return min(t, len(tape.scales) - 1)


@inline
def load(tape: Tape, t: int, state: State, size: Size, full: Size) -> None:
    """Read the state after date t."""
    row = variance_row(tape, t)
    copy_vector(tape.means[t], state.mean, full)
    copy_matrix(tape.covs[t], state.cov, full)
    copy_matrix(tape.shock_covs[row], state.shock_cov, size)
    copy_matrix(tape.trends[row], state.trend, size)
    state.scale[0] = tape.scales[row]


@inline
def store(state: State, tape: Tape, t: int, size: Size, full: Size) -> None:
    """Write the state after date t."""
    copy_vector(state.mean, tape.means[t], full)
    copy_matrix(state.cov, tape.covs[t], full)
    if t < len(tape.scales):
        copy_matrix(state.shock_cov, tape.shock_covs[t], size)
        copy_matrix(state.trend, tape.trends[t], size)
        tape.scales[t] = state.scale[0]


@inline
def copy_state(state: State, out: State, size: Size, full: Size) -> None:
    copy_vector(state.mean, out.mean, full)
    copy_matrix(state.cov, out.cov, full)
    copy_matrix(state.shock_cov, out.shock_cov, size)
    copy_matrix(state.trend, out.trend, size)
    out.scale[0] = state.scale[0]


@helper
def blank_state(n: int, states: int) -> State:
    """Return a state of zeros."""
    cov = np.zeros((states, states))
    return State(np.zeros(states), cov, np.zeros((n, n)), np.zeros((n, n)), np.zeros(1))


@inline
def start_variances(process: Process, state: State, size: Size) -> None:
    """Give the state the variances that hold before any news."""
    copy_matrix(process.shock_cov, state.shock_cov, size)
    copy_matrix(process.shock_cov, state.trend, size)
    state.scale[0] = 1.0


@helper
def first_dates(y: Array) -> Array:
    """Return each series' first date in ``y`` (m, dates); the number of dates if it has none."""
    first = np.zeros(len(y), np.int64)
    for i in range(len(y)):
        while first[i] < y.shape[1] and np.isnan(y[i, first[i]]):
            first[i] += 1
    return first


@inline
def end_of_run(kinds: Array, start: int, step: int) -> int:
    """Return the first date from ``start`` on, going by ``step``, that is not quasi-differenced."""
    t = start
    while 0 <= t < len(kinds) and kinds[t] < 0:
        t += step
    return t
