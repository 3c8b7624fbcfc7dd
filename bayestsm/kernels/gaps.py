"""The exact step of the quasi-differenced filter where a value is missing, and its reverse pass.

The state then includes the series in a gap. A symmetric matrix holds the predicted
covariance of the series that are seen and of that state, bordered by the surprise v and the
loadings Z of the former. Eliminating them leaves, with F their covariance::

    | covariance   -mean       .         |
    |              -v'F⁻¹v    -v'F⁻¹Z    |
    |                         -Z'F⁻¹Z    |

Only upper triangles are kept.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, helper, inline, loop
from bayestsm.kernels.process import Process


class Move(NamedTuple):
    """One date's equations, and the ``mean`` and ``cov`` of the state before it.

    ``scale`` is h. On the first date, the others give the factors' initial distribution.
    """

    drift: Array
    transition: Array
    shock_cov: Array
    scale: Array
    mean: Array
    cov: Array


class Work(NamedTuple):
    """Scratch arrays, large enough for any date.

    Attributes
    ----------
    previous, current : (m,), the series on the date before and on this one
    begun : (m,), whether a series was seen on any earlier date
    rows : the series of each row; j - n for factor j
    slopes : of each row in the factors' shocks, and then in the state before
    spread : scratch, in the shape of ``slopes``
    means : of each row
    matrix : see the module
    """

    previous: Array
    current: Array
    begun: Array
    rows: Array
    slopes: Array
    spread: Array
    means: Array
    matrix: Array


class Sides(NamedTuple):
    """The numbers of series that are ``seen``, of ``rows``, and of states ``before``."""

    seen: int
    rows: int
    before: int


@helper
def workspace(m: int, n: int) -> Work:
    return Work(
        np.zeros(m), np.zeros(m), np.zeros(m, np.bool_), np.zeros(n + m, np.int64),
        np.zeros((n + m, 2 * n + m)), np.zeros((n + m, 2 * n + m)), np.zeros(n + m),
        np.zeros((2 * n + m + 1, 2 * n + m + 1)),
    )  # fmt: skip


@loop
def read_date(y: Array, t: int, first: Array, work: Work) -> None:
    """Take date t from ``y`` (m, dates), given each series' ``first`` date."""
    for i in range(len(y)):
        work.begun[i] = first[i] < t
        work.previous[i] = y[i, t - 1] if t else np.nan
        work.current[i] = y[i, t]


@inline
def _arrange(work: Work, n: int) -> Sides:
    """Put the series that are seen first, then the factors, then the series in a gap."""
    seen, before = 0, n
    for i in range(len(work.current)):
        before += work.begun[i] and np.isnan(work.previous[i])
        if not np.isnan(work.current[i]):
            work.rows[seen] = i
            seen += 1
    for j in range(n):
        work.rows[seen + j] = j - n
    rows = seen + n
    for i in range(len(work.current)):
        if work.begun[i] and np.isnan(work.current[i]):
            work.rows[rows] = i
            rows += 1
    return Sides(seen, rows, before)


@inline
def _column_of(work: Work, series: int, n: int) -> int:
    """Return the column in ``slopes`` of a series that was in a gap on the date before."""
    column = 2 * n
    for i in range(series):
        column += work.begun[i] and np.isnan(work.previous[i])
    return column


@inline
def _noise_share(work: Work, a: int, b: int, persistence: float) -> float:
    """Return the share of two series' error covariance that is new. It is all, if both begin."""
    return 1.0 - persistence**2 if work.begun[a] or work.begun[b] else 1.0


@inline
def _times_cov(slopes: Array, move: Move, before: int, out: Array) -> None:
    """Multiply a row of slopes by the covariance of the shocks and the state before."""
    n = len(move.drift)
    for j in range(n):
        total = 0.0
        for k in range(n):
            total += move.shock_cov[j, k] * slopes[k]
        out[j] = total
    for j in range(before):
        total = 0.0
        for k in range(before):
            total += move.cov[j, k] * slopes[n + k]
        out[n + j] = total


@inline
def _fill_slopes(process: Process, move: Move, work: Work, row: int, before: int) -> None:
    """Fill a row's slopes and its mean."""
    n, series, slopes, mean = len(move.drift), work.rows[row], work.slopes[row], 0.0
    for j in range(n + before):
        slopes[j] = 0.0
    if series < 0:
        slopes[series + n] = 1.0
    for j in range(process.loadings.shape[1] if series >= 0 else 0):
        slopes[j] = process.loadings[series, j]
    for j in range(n):
        mean += slopes[j] * move.drift[j]
        for k in range(n):
            slopes[n + k] += slopes[j] * move.transition[j, k]
    if series >= 0:
        mean += process.intercept[series]
    if series >= 0 and work.begun[series]:
        persistence = process.persistence[0]
        mean -= persistence * process.intercept[series]
        for j in range(n):
            slopes[n + j] -= persistence * slopes[j]
        if np.isnan(work.previous[series]):
            slopes[_column_of(work, series, n)] = persistence
        else:
            mean += persistence * work.previous[series]
    for j in range(before):
        mean += slopes[n + j] * move.mean[j]
    work.means[row] = mean


@loop
def predict(process: Process, move: Move, work: Work) -> Sides:
    """Fill ``work`` for the date that it has read."""
    n, shown, matrix = len(move.drift), process.loadings.shape[1], work.matrix
    seen, rows, before = _arrange(work, n)
    for r in range(rows):
        _fill_slopes(process, move, work, r, before)
        _times_cov(work.slopes[r], move, before, work.spread[r])
    for r in range(rows):
        a = work.rows[r]
        for c in range(r, rows):
            b, total = work.rows[c], 0.0
            for j in range(n + before):
                total += work.spread[r, j] * work.slopes[c, j]
            if a >= 0 and b >= 0:
                share = _noise_share(work, a, b, process.persistence[0])
                total += move.scale[0] * share * process.error_cov[a, b]
            matrix[r, c] = total
        matrix[r, rows] = (work.current[a] if r < seen else 0.0) - work.means[r]
        for j in range(shown):
            matrix[r, rows + 1 + j] = work.slopes[r, j] if r < seen else 0.0
    for r in range(rows, rows + 1 + shown):
        for c in range(r, rows + 1 + shown):
            matrix[r, c] = 0.0
    return Sides(seen, rows, before)


@loop
def eliminate(matrix: Array, pivots: int, side: int) -> float:
    """Eliminate the first rows in place. Return their log determinant; NaN if not definite."""
    log_det = 0.0
    for j in range(pivots):
        log_det += np.log(matrix[j, j]) if matrix[j, j] > 0.0 else np.nan
        reciprocal = 1.0 / matrix[j, j]
        for i in range(j + 1, side):
            slope, pivot_row, row = matrix[j, i] * reciprocal, matrix[j, i:side], matrix[i, i:side]
            for c in range(len(row)):
                row[c] -= slope * pivot_row[c]
    return log_det


@loop
def read_state(work: Work, sides: Sides, mean: Array, cov: Array) -> None:
    """Copy as much of the filtered state as ``mean`` and ``cov`` can hold."""
    seen = sides.seen
    for i in range(min(sides.rows - seen, len(mean))):
        mean[i] = -work.matrix[seen + i, sides.rows]
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = work.matrix[seen + j, seen + i]


@loop
def reverse_eliminate(
    matrix: Array, pivots: int, side: int, log_det_bar: float, bar: Array
) -> None:
    """Extend ``bar``, the cotangent of the rows that were left, to the whole matrix before."""
    for j in range(pivots - 1, -1, -1):
        reciprocal, pivot_bar = 1.0 / matrix[j, j], log_det_bar
        for i in range(j + 1, side):
            bar[j, i] = 0.0
        for i in range(j + 1, side):
            slope, slope_bar = matrix[j, i] * reciprocal, 0.0
            pivot_row, pivot_row_bar, row_bar = matrix[j, i:side], bar[j, i:side], bar[i, i:side]
            for c in range(len(row_bar)):
                slope_bar -= row_bar[c] * pivot_row[c]
                pivot_row_bar[c] -= slope * row_bar[c]
            bar[j, i] += slope_bar * reciprocal
            pivot_bar -= slope_bar * slope
        bar[j, j] = pivot_bar * reciprocal


@inline
def _reverse_slopes(
    process: Process, move: Move, work: Work, row: int, before: int, slopes_bar: Array,
    mean_bar: float, bar: Process, move_bar: Move,
) -> None:  # fmt: skip
    """Reverse `_fill_slopes`."""
    n, series, slopes = len(move.drift), work.rows[row], work.slopes[row]
    for j in range(before):
        slopes_bar[n + j] += mean_bar * move.mean[j]
        move_bar.mean[j] += mean_bar * slopes[n + j]
    if series >= 0 and work.begun[series]:
        persistence, persistence_bar = process.persistence[0], -mean_bar * process.intercept[series]
        bar.intercept[series] -= persistence * mean_bar
        for j in range(n):
            persistence_bar -= slopes_bar[n + j] * slopes[j]
            slopes_bar[j] -= persistence * slopes_bar[n + j]
        if np.isnan(work.previous[series]):
            persistence_bar += slopes_bar[_column_of(work, series, n)]
        else:
            persistence_bar += mean_bar * work.previous[series]
        bar.persistence[0] += persistence_bar
    for j in range(n):
        move_bar.drift[j] += mean_bar * slopes[j]
        slopes_bar[j] += mean_bar * move.drift[j]
        for k in range(n):
            move_bar.transition[j, k] += slopes[j] * slopes_bar[n + k]
            slopes_bar[j] += move.transition[j, k] * slopes_bar[n + k]
    if series >= 0:
        bar.intercept[series] += mean_bar
        for j in range(process.loadings.shape[1]):
            bar.loadings[series, j] += slopes_bar[j]


@loop
def reverse_predict(
    process: Process, move: Move, work: Work, sides: Sides, matrix_bar: Array, bar: Process,
    move_bar: Move,
) -> None:  # fmt: skip
    """Add the cotangents of `predict`'s arguments to ``bar`` and ``move_bar``."""
    n, (seen, rows, before), persistence = len(move.drift), sides, process.persistence[0]
    pulled, slopes_bar = work.spread[0], work.spread[1]
    for r in range(rows):
        a = work.rows[r]
        for j in range(n + before):
            pulled[j] = 0.0
        for c in range(rows):
            b = work.rows[c]
            # An entry off the diagonal stands for its mirror image too.
            entry_bar = matrix_bar[min(r, c), max(r, c)] * (1.0 if r == c else 0.5)
            for j in range(n + before):
                pulled[j] += entry_bar * work.slopes[c, j]
            if a >= 0 and b >= 0:
                share, entry = _noise_share(work, a, b, persistence), process.error_cov[a, b]
                bar.error_cov[a, b] += move.scale[0] * share * entry_bar
                move_bar.scale[0] += share * entry * entry_bar
                if work.begun[a] or work.begun[b]:
                    bar.persistence[0] -= 2.0 * persistence * move.scale[0] * entry * entry_bar
        for j in range(n):
            for k in range(n):
                move_bar.shock_cov[j, k] += work.slopes[r, j] * pulled[k]
        for j in range(before):
            for k in range(before):
                move_bar.cov[j, k] += work.slopes[r, n + j] * pulled[n + k]
        _times_cov(pulled, move, before, slopes_bar)
        for j in range(n + before):
            slopes_bar[j] *= 2.0
        for j in range(process.loadings.shape[1] if r < seen else 0):
            slopes_bar[j] += matrix_bar[r, rows + 1 + j]
        _reverse_slopes(
            process, move, work, r, before, slopes_bar, -matrix_bar[r, rows], bar, move_bar
        )
