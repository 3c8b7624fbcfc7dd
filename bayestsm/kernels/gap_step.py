"""The density and the variances of a date that is not quasi-differenced; and the reverse pass."""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.differenced_step import invert, reverse_short_distance, short_move
from bayestsm.kernels.gaps import (
    Move,
    Sides,
    Work,
    eliminate,
    predict,
    read_state,
    reverse_eliminate,
    reverse_predict,
)
from bayestsm.kernels.jit import Array, Size, helper, inline, loop, matrix, vector
from bayestsm.kernels.process import Process, State, Tape, variance_row
from bayestsm.kernels.small import add_outer, copy_matrix, dot, matmul, matvec
from bayestsm.kernels.student import Distances, Laws, laws_of, log_density, reverse_density
from bayestsm.kernels.variances import reverse_scale, reverse_shock_cov, update_variances

#: Below this determinant of their correlations, the series cannot tell the factors apart.
_LEAST_DETERMINANT = 1e-12


class Split(NamedTuple):
    """A surprise v, seen through the loadings Z.

    Attributes
    ----------
    score, information : Z'F⁻¹v and Z'F⁻¹Z
    shift, variance : the move of the factors that best explains v, and its covariance
    spread : that covariance times the short end's loadings
    """

    score: Array
    information: Array
    shift: Array
    variance: Array
    spread: Array


@helper
def first_move(process: Process) -> Move:
    """Return the equations of the first date."""
    n = len(process.drift)
    none = np.zeros((n, n))
    return Move(process.initial_mean, none, process.initial_cov, np.ones(1), np.zeros(n), none)


@helper
def move_after(process: Process, tape: Tape, t: int) -> Move:
    """Return the equations of the date after t."""
    row, place = variance_row(tape, t), tape.kinds[t]
    mean = tape.means[t] if place < 0 else tape.joint_means[place]
    cov = tape.covs[t] if place < 0 else tape.joint_covs[place]
    shock_cov = process.other_cov.copy()
    for i, moving in enumerate(tape.shock_covs[row]):
        for j in range(len(moving)):
            shock_cov[i, j] += moving[j]
    # Copies, as the reverse pass' tape is read-only, and that would be another type of Move.
    scale = tape.scales[row : row + 1].copy()
    return Move(process.drift, process.transition, shock_cov, scale, mean.copy(), cov.copy())


@inline
def split_surprise(
    process: Process, work: Work, sides: Sides, split: Split, size: Size
) -> tuple[Laws, Distances, float]:
    """Fill ``split``. Return the parts' laws and distances, and the short end's `short_move`."""
    n, corner, diagonal = len(size), sides.rows, 1.0
    for i in range(n):
        split.score[i] = -work.matrix[corner, corner + 1 + i]
        for j in range(i + 1):
            entry = -work.matrix[corner + 1 + j, corner + 1 + i]
            split.information[i, j] = split.information[j, i] = entry
        diagonal *= split.information[i, i]
    distance, inverse = -work.matrix[corner, corner], matrix(size)
    determinant = invert(split.information, inverse, size)
    if not (sides.seen >= n and determinant > _LEAST_DETERMINANT * diagonal):
        return laws_of(process.freedom, sides.seen, 0), Distances(0.0, distance, 0.0), 0.0
    copy_matrix(inverse, split.variance, size)
    matvec(inverse, split.score, split.shift, size)
    laws, multiple = laws_of(process.freedom, sides.seen, n), 0.0
    if laws.short_end.dims:
        multiple = short_move(process.short_end, inverse, split.shift, split.spread, size)
    short = multiple * dot(process.short_end, split.shift, size)
    explained = dot(split.score, split.shift, size) if sides.seen > n else distance
    return laws, Distances(short, explained, distance - explained), multiple


@inline
def _find_news(split: Split, shock_cov: Array, half: Array, news: Array, size: Size) -> None:
    """Fill ``news`` with E[η η' | data] - Q, which is ``half`` times Q."""
    middle = matrix(size)
    for i in range(len(size)):
        for j in range(len(size)):
            middle[i, j] = split.score[i] * split.score[j] - split.information[i, j]
    matmul(shock_cov, middle, half, size)
    matmul(half, shock_cov, news, size)


@loop
def filter_date(
    process: Process, move: Move, moving: bool, work: Work, state: State, size: Size
) -> tuple[float, Sides]:
    """Update ``state`` by the date that ``work`` has read. Returns its log-likelihood."""
    n, sides = len(size), predict(process, move, work)
    log_det = eliminate(work.matrix, sides.seen, sides.rows + 1 + n)
    read_state(work, sides, state.mean, state.cov)
    split = Split(vector(size), matrix(size), vector(size), matrix(size), vector(size))
    laws, distances, _ = split_surprise(process, work, sides, split, size)
    if moving:
        half, news = matrix(size), matrix(size)
        _find_news(split, state.shock_cov, half, news, size)
        update_variances(process, news, laws.errors.dims, distances.errors, state, size)
    return log_density(laws, distances) - 0.5 * log_det, sides


@inline
def _take_state_bar(move_bar: Move, sides: Sides, side: int, matrix_bar: Array) -> None:
    """Reverse `read_state`, and empty the state's cotangent for the date before."""
    for i in range(sides.seen, side):
        for j in range(i, side):
            matrix_bar[i, j] = 0.0
    states = sides.rows - sides.seen
    for i in range(states):
        matrix_bar[sides.seen + i, sides.rows], move_bar.mean[i] = -move_bar.mean[i], 0.0
        for j in range(states):
            matrix_bar[sides.seen + min(i, j), sides.seen + max(i, j)] += move_bar.cov[i, j]
            move_bar.cov[i, j] = 0.0


@loop
def reverse_date(
    process: Process, move: Move, moving: bool, work: Work, state: State, new_trend: Array,
    weight: float, bar: Process, move_bar: Move, state_bar: State, matrix_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Reverse `filter_date`, from the variances in ``state`` that it began with.

    The cotangent of the state's mean and covariance is carried in ``move_bar``, and that of its
    variances in ``state_bar``.
    """
    n, sides = len(size), predict(process, move, work)
    side, corner = sides.rows + 1 + n, sides.rows
    eliminate(work.matrix, sides.seen, side)
    split = Split(vector(size), matrix(size), vector(size), matrix(size), vector(size))
    laws, distances, multiple = split_surprise(process, work, sides, split, size)

    short_bar, distance_bar, rest_bar = reverse_density(laws, distances, weight, bar.freedom)
    rest_bar = rest_bar if laws.errors.dims else distance_bar
    half, news, news_bar = matrix(size), matrix(size), matrix(size)
    product, middle_bar, score_bar = matrix(size), matrix(size), vector(size)
    if moving:
        _find_news(split, state.shock_cov, half, news, size)
        reverse_shock_cov(process, news, state, new_trend, bar, state_bar, news_bar, size)
        rest_bar += reverse_scale(
            process, laws.errors.dims, distances.errors, state, bar, state_bar
        )
        matmul(news_bar, half, product, size)
        for i in range(n):
            for j in range(n):
                state_bar.shock_cov[i, j] += product[i, j] + product[j, i]
        matmul(news_bar, state.shock_cov, product, size)
        matmul(state.shock_cov, product, middle_bar, size)
        matvec(middle_bar, split.score, score_bar, size)

    # The short end's distance is a function of the shift and its variance, as on other dates.
    unused, shift_bar, through_shift = matrix(size), vector(size), vector(size)
    reverse_short_distance(
        process.short_end, split.shift, split.spread, multiple, short_bar, bar.short_end,
        unused, shift_bar, size,
    )  # fmt: skip
    matvec(split.variance, shift_bar, through_shift, size)
    add_outer(1.0, through_shift, split.shift, middle_bar, size)
    add_outer(-short_bar * multiple**2, split.spread, split.spread, middle_bar, size)

    # The errors' distance is the whole one less that which is explained.
    excess_bar = distance_bar - rest_bar
    add_outer(excess_bar, split.shift, split.shift, middle_bar, size)
    _take_state_bar(move_bar, sides, side, matrix_bar)
    matrix_bar[corner, corner] = -rest_bar
    for i in range(n):
        through_score = 2.0 * (score_bar[i] + excess_bar * split.shift[i]) + through_shift[i]
        matrix_bar[corner, corner + 1 + i] = -through_score
        for j in range(n):
            matrix_bar[corner + 1 + min(i, j), corner + 1 + max(i, j)] += middle_bar[i, j]
    reverse_eliminate(work.matrix, sides.seen, side, -0.5 * weight, matrix_bar)
    reverse_predict(process, move, work, sides, matrix_bar, bar, move_bar)
