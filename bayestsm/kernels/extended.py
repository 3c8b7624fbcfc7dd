"""The iterated extended Kalman filter for yields with a lower bound, and its reverse pass.

Each pass over a date is the linear filter's update on the `tangent` at the last pass's result. Only
the final pass gives a likelihood and a covariance. The earlier ones just move the point of
tangency, to x + K (y - c - Z x), which has a much cheaper reverse pass.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, Size, inline, kernel, loop, matrix, vector
from bayestsm.kernels.kalman import symmetric, update
from bayestsm.kernels.kalman_reverse import fold, reverse_predict, reverse_update, zeros_like
from bayestsm.kernels.lanes import LANES, add_to, at_lane, lanes_vector, load, repeat, store, total
from bayestsm.kernels.options import Options, padded_options, reverse_tangent, tangent
from bayestsm.kernels.small import add_scaled, copy_matrix, copy_vector, matvec
from bayestsm.kernels.system import System, Tape, predict


class _Passes(NamedTuple):
    """What the passes leave, with the series padded to w.

    Attributes
    ----------
    points : (dates, passes, n)
    tangents : (dates, passes, n + 1, w), the loadings Z' and the intercepts c there
    gains : (dates, passes - 1, n + 1, w), the gain K, and S⁻¹ times the errors; zero in gaps
    """

    points: Array
    tangents: Array
    gains: Array


@inline
def _local(system: System, rows: Array, size: Size) -> System:
    """Return the system whose loadings and intercepts are these ``rows`` of a tangent."""
    n, m = len(size), len(system.intercept)
    return System(rows[n, :m], rows[:n].T, *system[2:])


@inline
def _move_point(
    seen: Array, rows: Array, x: Array, cov: Array, variances: Array, gains: Array, point: Array,
    size: Size,
) -> None:  # fmt: skip
    """Give the mean of the state, given the yields and their noise in ``seen`` (2, w), NaN in gaps.

    ``gains`` starts as the state's covariances with the series, and their errors. Each series that
    is taken in updates all the others alike, whether they are still that or already a gain.
    """
    n, width, gain = len(size), rows.shape[1], vector((*size, 0))
    for at in range(0, width, LANES):
        variance, error = load(seen[1], at), load(seen[0], at) - load(rows[n], at)
        for a in range(n):
            cross = repeat(0.0)
            for b in range(n):
                cross += load(rows[b], at) * cov[a, b]
            store(gains[a], at, cross)
            variance += cross * load(rows[a], at)
            error -= load(rows[a], at) * x[a]
        store(variances, at, variance)
        store(gains[n], at, error)
    copy_vector(x, point, size)
    for i in range(width):
        if np.isnan(seen[0, i]):
            for a in range(n + 1):
                gains[a, i] = 0.0
            continue
        precision, error = 1.0 / variances[i] if variances[i] > 0.0 else np.nan, gains[n, i]
        for a in range(n + 1):
            gain[a] = gains[a, i] * precision
        for a in range(n):
            point[a] += gain[a] * error
        for at in range(0, width, LANES):
            shared = load(gains[0], at) * rows[0, i]
            for a in range(1, n):
                shared += load(gains[a], at) * rows[a, i]
            store(variances, at, load(variances, at) - shared * shared * precision)
            for a in range(n + 1):
                store(gains[a], at, at_lane(i - at, gain[a], load(gains[a], at) - shared * gain[a]))


@inline
def _reverse_move(
    rows: Array, gains: Array, cov: Array, point: Array, x_bar: Array, cov_bar: Array,
    rows_bar: Array, noise_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Turn the cotangent of `_move_point`'s result into that of x, and pass on the others."""
    n, pulls, pushes = len(size), lanes_vector(size), lanes_vector(size)
    for at in range(0, rows.shape[1], LANES):
        scaled, intercept_bar = load(gains[n], at), repeat(0.0)
        for a in range(n):
            intercept_bar -= load(gains[a], at) * x_bar[a]
        store(rows_bar[n], at, intercept_bar)
        add_to(noise_bar, at, intercept_bar * scaled)
        for a in range(n):
            add_to(pulls[a], 0, load(rows[a], at) * scaled)
            add_to(pushes[a], 0, load(rows[a], at) * intercept_bar)
    pull, spread = vector(size), vector(size)
    for a in range(n):
        pull[a] = total(load(pulls[a], 0))
        x_bar[a] += total(load(pushes[a], 0))
    matvec(cov, x_bar, spread, size)
    for at in range(0, rows.shape[1], LANES):
        for a in range(n):
            store(
                rows_bar[a], at, load(gains[n], at) * spread[a] + load(rows_bar[n], at) * point[a]
            )
    for a in range(n):
        for b in range(n):
            cov_bar[a, b] += 0.5 * (x_bar[a] * pull[b] + x_bar[b] * pull[a])


@loop
def _filter(
    y: Array, system: System, options: Options, tape: Tape, passes: _Passes, work: Array,
    terms: Array, size: Size,
) -> bool:  # fmt: skip
    x, cov, point, last = vector(size), matrix(size), vector(size), passes.gains.shape[1]
    copy_vector(system.initial_mean, x, size)
    copy_matrix(system.initial_cov, cov, size)
    for t in range(len(terms)):
        for i in range(len(y)):
            work[0, i] = y[i, t]
        copy_vector(x, point, size)
        for k in range(last + 1):
            rows = passes.tangents[t, k]
            copy_vector(point, passes.points[t, k], size)
            tangent(options, point, rows, size)
            if k < last:
                _move_point(work, rows, x, cov, work[2], passes.gains[t, k], point, size)
        terms[t] = update(y, t, _local(system, passes.tangents[t, last], size), tape, x, cov, size)
        if not np.isfinite(terms[t]):
            return False
        predict(system, x, cov, size)
    return True


@loop
def _reverse(
    system: System, options: Options, tape: Tape, passes: _Passes, weights: Array, bar: System,
    rows_bar: Array, linear_bar: Array, forwards_bar: Array, size: Size,
) -> None:  # fmt: skip
    n, x, cov, x_bar, cov_bar = len(size), vector(size), matrix(size), vector(size), matrix(size)
    point_bar, last, local_bar = vector(size), passes.gains.shape[1], _local(bar, rows_bar, size)
    for t in range(len(weights) - 1, -1, -1):
        copy_vector(tape.means[:, t], x, size)
        copy_matrix(tape.covs[t], cov, size)
        reverse_predict(system, bar, x, cov, x_bar, cov_bar, size)
        for at in range(0, rows_bar.shape[1], LANES):
            for a in range(n + 1):
                store(rows_bar[a], at, repeat(0.0))
        # This also takes cov back to the prediction, which the earlier passes share.
        reverse_update(
            t, weights[t], _local(system, passes.tangents[t, last], size), tape, local_bar,
            rows_bar, False, x, cov, x_bar, cov_bar, size,
        )  # fmt: skip
        for k in range(last, -1, -1):
            if k < last:
                _reverse_move(
                    passes.tangents[t, k], passes.gains[t, k], cov, passes.points[t, k + 1],
                    point_bar, cov_bar, rows_bar, linear_bar[n + 1], size,
                )  # fmt: skip
                add_scaled(1.0, point_bar, x_bar, size)
            point = passes.points[t, k]
            reverse_tangent(options, point, rows_bar, linear_bar, forwards_bar, point_bar, size)
        add_scaled(1.0, point_bar, x_bar, size)
    fold(x_bar, cov_bar, bar, size)


@kernel
def extended_filter(
    y: Array, intercept: Array, loadings: Array, noise_var: Array, drift: Array, transition: Array,
    shock_cov: Array, shock_cov_slopes: Array, floor: Array, initial_mean: Array,
    initial_cov: Array, floor_width: Array, gaps: Array, forward_loadings: Array, sd: Array,
    weights: Array, passes: float, size: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Filter ``y`` (m, dates) through a `System` with a `Bound`.

    Returns the log-likelihood of each date, all -inf on failure; the fields of a `Tape`, for the
    final passes; and those of `_Passes`.
    """
    (m, dates), n, count = y.shape, len(size), int(passes)
    system = System(
        intercept, loadings, noise_var, drift, transition,
        shock_cov, shock_cov_slopes, floor, initial_mean, symmetric(initial_cov), floor_width,
    )  # fmt: skip
    options = padded_options(intercept, loadings, gaps, forward_loadings, sd, weights)
    width = options.linear.shape[1]
    tape = Tape(
        np.empty(dates, np.int64), np.empty((n, dates)), np.empty((m, dates)),
        np.empty((dates, n, n)), np.empty((dates, m, n + 1)),
    )  # fmt: skip
    kept = _Passes(
        np.empty((dates, count, n)),
        np.empty((dates, count, n + 1, width)),
        np.empty((dates, count - 1, n + 1, width)),
    )
    # A date's yields, where the padding is a gap; their noise; and scratch.
    terms, work = np.empty(dates), np.zeros((3, width))
    for i in range(width):
        work[0, i], work[1, i] = np.nan, noise_var[i] if i < m else 0.0
    if not _filter(y, system, options, tape, kept, work, terms, size):
        terms[:], tape.source[:] = -np.inf, -1
    return (terms, *tape[:], *kept[:])


@kernel
def extended_reverse(
    y: Array, intercept: Array, loadings: Array, noise_var: Array, drift: Array, transition: Array,
    shock_cov: Array, shock_cov_slopes: Array, floor: Array, initial_mean: Array,
    initial_cov: Array, floor_width: Array, gaps: Array, forward_loadings: Array, sd: Array,
    weights: Array, passes: float, source: Array, means: Array, innovations: Array, covs: Array,
    gains: Array, points: Array, tangents: Array, early_gains: Array, terms_bar: Array, size: Size,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of the system up to ``initial_cov``, and of the bound up to ``sd``."""
    m, n, q = len(y), len(size), len(sd)
    system = System(
        intercept, loadings, noise_var, drift, transition,
        shock_cov, shock_cov_slopes, floor, initial_mean, initial_cov, floor_width,
    )  # fmt: skip
    options = padded_options(intercept, loadings, gaps, forward_loadings, sd, weights)
    bar, width = zeros_like(system), options.linear.shape[1]
    # The last row of the first is that of the noise, from the earlier passes.
    linear_bar, forwards_bar = np.zeros((n + 2, width)), np.zeros((n + 2, options.work.shape[1]))
    if len(source) and source[0] >= 0:
        _reverse(
            system, options, Tape(source, means, innovations, covs, gains),
            _Passes(points, tangents, early_gains), terms_bar, bar, np.empty((n + 1, width)),
            linear_bar, forwards_bar, size,
        )  # fmt: skip
    loadings_bar, pad = np.empty((q, n)), forwards_bar.shape[1] - q
    for k in range(n):
        for j in range(q):
            loadings_bar[j, k] = forwards_bar[k, pad + j]
        for i in range(m):
            bar.loadings[i, k] = linear_bar[k, i]
    for i in range(m):
        bar.intercept[i] = linear_bar[n, i]
        bar.noise_var[i] += linear_bar[n + 1, i]
    return (*bar[:10], forwards_bar[n, pad:], loadings_bar, forwards_bar[n + 1, pad:])
