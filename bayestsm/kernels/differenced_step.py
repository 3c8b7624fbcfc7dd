"""One quasi-differenced date: the filter's step in n dimensions, and its reverse pass.

With ρ the persistence, D = transition - ρ I, and x and P the moments of the date before, the
collapsed estimate g has the mean drift + D x and the covariance S = D P D' + Q + h Ω. Then::

    x ← g + ρ x + E S⁻¹ (g - drift - D x)       E = ρ P D' - h Ω
    P ← ρ² P + h Ω - E S⁻¹ E'

A state that the series do not show counts as an entry of g that is not observed, with no ρ and no
Ω. Its row of E is then its row of S. ``size`` is for the n factors, and ``full`` for all N states.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.collapse import Collapse
from bayestsm.kernels.jit import Array, Size, inline, matrix, vector
from bayestsm.kernels.process import Process, State
from bayestsm.kernels.small import (
    add_outer,
    add_scaled,
    copy_matrix,
    copy_vector,
    dot,
    matmul,
    matvec,
    symmetrise,
    vecmat,
)


class Equations(NamedTuple):
    """What is the same on each date of a run: ρ, the drift, D, Ω and `Process.other_cov`."""

    persistence: float
    drift: Array
    slopes: Array
    noise: Array
    other_cov: Array


class Gains(NamedTuple):
    """What does not depend on the data: P D', S, S⁻¹, E and E S⁻¹."""

    cross: Array
    variance: Array
    precision: Array
    response: Array
    gain: Array


@inline
def set_up(
    process: Process, collapse: Collapse, equations: Equations, size: Size, full: Size
) -> None:
    """Fill the arrays of ``equations``."""
    k = len(collapse.series)
    copy_vector(process.drift, equations.drift, full)
    copy_matrix(process.transition, equations.slopes, full)
    copy_matrix(process.other_cov, equations.other_cov, full)
    for i in range(len(size)):
        equations.slopes[i, i] -= equations.persistence
        for j in range(len(size)):
            equations.noise[i, j] = -collapse.inverse[k + i, k + j]


@inline
def invert(a: Array, out: Array, size: Size) -> float:
    """Invert a symmetric matrix by sweeps. Return its determinant; NaN if it is not definite."""
    n, determinant, column = len(size), 1.0, vector(size)
    for i in range(n):
        for j in range(n):
            out[i, j] = -a[i, j]
    for k in range(n):
        pivot = -out[k, k]
        determinant *= pivot if pivot > 0.0 else np.nan
        reciprocal = 1.0 / pivot
        for i in range(n):
            column[i] = 1.0 if i == k else out[i, k]
            out[i, k] = out[k, i] = 0.0
        for i in range(n):
            for j in range(i + 1):
                out[i, j] = out[j, i] = out[i, j] + column[i] * column[j] * reciprocal
    return determinant


@inline
def find_gains(equations: Equations, state: State, gains: Gains, size: Size, full: Size) -> float:
    """Fill ``gains`` for the date after ``state``, and return the determinant of S."""
    n, states, scale = len(size), len(full), state.scale[0]
    for i in range(states):
        matvec(equations.slopes, state.cov[i], gains.cross[i], full)
    for i in range(states):
        for j in range(i + 1):
            total = equations.other_cov[i, j]
            if i < n:
                total += state.shock_cov[i, j] + scale * equations.noise[i, j]
            for k in range(states):
                total += equations.slopes[i, k] * gains.cross[k, j]
            gains.variance[i, j] = gains.variance[j, i] = total
    for i in range(n):
        for j in range(n):
            noise = scale * equations.noise[i, j]
            gains.response[i, j] = equations.persistence * gains.cross[i, j] - noise
    for i in range(n, states):
        copy_vector(gains.variance[i], gains.response[i], size)
    determinant = invert(gains.variance, gains.precision, size)
    for i in range(states):
        vecmat(gains.response[i], gains.precision, gains.gain[i], size)
    return determinant


@inline
def expected(equations: Equations, state: State, i: int, full: Size) -> float:
    """Return entry i of the estimate's mean."""
    return equations.drift[i] + dot(equations.slopes[i], state.mean, full)


@inline
def weigh(
    equations: Equations, gains: Gains, state: State, estimate: Array, surprise: Array,
    score: Array, size: Size, full: Size,
) -> float:  # fmt: skip
    """Fill the estimate's ``surprise``, and ``score`` with S⁻¹ times it. Return its distance."""
    for i in range(len(size)):
        surprise[i] = estimate[i] - expected(equations, state, i, full)
    matvec(gains.precision, surprise, score, size)
    return dot(surprise, score, size)


@inline
def short_move(
    short_end: Array, variance: Array, surprise: Array, spread: Array, size: Size
) -> float:
    """Fill ``spread`` with S w, and return its multiple that goes with the short end's surprise."""
    matvec(variance, short_end, spread, size)
    return dot(short_end, surprise, size) / dot(short_end, spread, size)


@inline
def reverse_short_distance(
    short_end: Array, surprise: Array, spread: Array, multiple: float, distance_bar: float,
    short_end_bar: Array, variance_bar: Array, surprise_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Pull back the short end's distance, which is `short_move` times its surprise."""
    add_outer(-distance_bar * multiple**2, short_end, short_end, variance_bar, size)
    for i in range(len(size)):
        surprise_bar[i] = 2.0 * distance_bar * multiple * short_end[i]
        short_end_bar[i] += 2.0 * distance_bar * multiple * (surprise[i] - multiple * spread[i])


@inline
def update_mean(
    equations: Equations, gains: Gains, estimate: Array, score: Array, state: State, size: Size,
    full: Size,
) -> None:  # fmt: skip
    ahead = vector(full)
    for i in range(len(size)):
        ahead[i] = estimate[i] + equations.persistence * state.mean[i]
    for i in range(len(size), len(full)):
        ahead[i] = expected(equations, state, i, full)
    for i in range(len(full)):
        state.mean[i] = ahead[i] + dot(gains.response[i], score, size)


@inline
def update_cov(equations: Equations, gains: Gains, state: State, size: Size, full: Size) -> None:
    n = len(size)
    for i in range(len(full)):
        for j in range(i + 1):
            if i < n:
                total = equations.persistence**2 * state.cov[i, j]
                total += state.scale[0] * equations.noise[i, j]
            elif j < n:
                total = equations.persistence * gains.cross[j, i]
            else:
                total = gains.variance[i, j]
            total -= dot(gains.gain[i], gains.response[j], size)
            state.cov[i, j] = state.cov[j, i] = total


@inline
def find_news(gains: Gains, state: State, score: Array, news: Array, size: Size) -> None:
    """Fill ``news`` with E[η η' | data] - Q."""
    shock, share = vector(size), matrix(size)
    matvec(state.shock_cov, score, shock, size)
    matmul(state.shock_cov, gains.precision, share, size)
    for i in range(len(size)):
        for j in range(i + 1):
            known = dot(share[i], state.shock_cov[j], size)
            news[i, j] = news[j, i] = shock[i] * shock[j] - known


@inline
def _add_cross_product(a: Array, b: Array, out: Array, size: Size) -> None:
    """out += a' b"""
    for i in range(len(size)):
        for j in range(len(size)):
            for k in range(len(size)):
                out[i, j] += a[k, i] * b[k, j]


@inline
def reverse_news(
    gains: Gains, state: State, score: Array, news_bar: Array, gains_bar: Gains,
    state_bar: State, surprise_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Pull ``news_bar`` back to Q and S, and fill ``surprise_bar`` with what passes the score."""
    shock, shock_bar, share, half = vector(size), vector(size), matrix(size), matrix(size)
    matvec(state.shock_cov, score, shock, size)
    matmul(state.shock_cov, gains.precision, share, size)
    matvec(news_bar, shock, shock_bar, size)
    matmul(news_bar, share, half, size)
    _add_cross_product(share, half, gains_bar.variance, size)
    vecmat(shock_bar, share, surprise_bar, size)
    for i in range(len(size)):
        surprise_bar[i] *= 2.0
        for j in range(len(size)):
            through_shock = shock_bar[i] * score[j] + shock_bar[j] * score[i]
            state_bar.shock_cov[i, j] += through_shock - half[i, j] - half[j, i]


@inline
def reverse_mean(
    equations: Equations, gains: Gains, state: State, score: Array, distance_bar: float,
    surprise_bar: Array, direct_bar: Array, equations_bar: Equations, gains_bar: Gains,
    state_bar: State, estimate_bar: Array, size: Size, full: Size,
) -> float:  # fmt: skip
    """Reverse `weigh` and `update_mean`. Fill ``estimate_bar``, and return ρ's cotangent.

    The surprise's cotangent so far is ``surprise_bar`` through the score, and ``direct_bar``.
    """
    n, mean_bar, expected_bar, through = len(size), state_bar.mean, vector(full), vector(full)
    for i in range(len(full)):
        add_scaled(mean_bar[i], gains.gain[i], surprise_bar, size)
        add_scaled(mean_bar[i], score, gains_bar.response[i], size)
    persistence_bar = dot(mean_bar, state.mean, size)
    add_scaled(distance_bar, score, surprise_bar, size)
    add_outer(-1.0, surprise_bar, score, gains_bar.variance, size)
    copy_vector(mean_bar, expected_bar, full)
    for i in range(n):
        surprise_bar[i] += distance_bar * score[i] + direct_bar[i]
        estimate_bar[i] = mean_bar[i] + surprise_bar[i]
        expected_bar[i] = -surprise_bar[i]
    add_scaled(1.0, expected_bar, equations_bar.drift, full)
    add_outer(1.0, expected_bar, state.mean, equations_bar.slopes, full)
    vecmat(expected_bar, equations.slopes, through, full)
    add_scaled(equations.persistence, mean_bar, through, size)
    copy_vector(through, mean_bar, full)
    return persistence_bar


@inline
def reverse_cov(
    equations: Equations, gains: Gains, state: State, equations_bar: Equations, gains_bar: Gains,
    state_bar: State, size: Size, full: Size,
) -> float:  # fmt: skip
    """Reverse `update_cov`, and return ρ's cotangent."""
    n, states, persistence_bar = len(size), len(full), 0.0
    for i in range(states):
        half = vector(size)
        for k in range(states):
            add_scaled(state_bar.cov[i, k], gains.gain[k], half, size)
        add_outer(1.0, gains.gain[i], half, gains_bar.variance, size)
        add_scaled(-2.0, half, gains_bar.response[i], size)
    for i in range(n):
        for j in range(n):
            cov_bar = state_bar.cov[i, j]
            persistence_bar += 2.0 * equations.persistence * cov_bar * state.cov[i, j]
            equations_bar.noise[i, j] += state.scale[0] * cov_bar
            state_bar.scale[0] += cov_bar * equations.noise[i, j]
            state_bar.cov[i, j] = equations.persistence**2 * cov_bar
    for i in range(n, states):
        for j in range(n):
            persistence_bar += 2.0 * state_bar.cov[i, j] * gains.cross[j, i]
            gains_bar.cross[j, i] += 2.0 * state_bar.cov[i, j] * equations.persistence
            state_bar.cov[i, j] = state_bar.cov[j, i] = 0.0
        for j in range(n, states):
            gains_bar.variance[i, j] += state_bar.cov[i, j]
            state_bar.cov[i, j] = 0.0
    return persistence_bar


@inline
def reverse_gains(
    equations: Equations, gains: Gains, state: State, log_det_bar: float,
    equations_bar: Equations, gains_bar: Gains, state_bar: State, size: Size, full: Size,
) -> float:  # fmt: skip
    """Reverse `find_gains`, empty the cotangents of the gains, and return that of ρ."""
    n, states, persistence_bar = len(size), len(full), 0.0
    variance_bar, cross_bar, product = matrix(full), gains_bar.cross, matrix(full)
    for i in range(n, states):
        add_scaled(1.0, gains_bar.response[i], gains_bar.variance[i], size)
    symmetrise(gains_bar.variance, variance_bar, full)
    for i in range(n):
        for j in range(n):
            variance_bar[i, j] += log_det_bar * gains.precision[i, j]
            response_bar = gains_bar.response[i, j]
            noise_bar = variance_bar[i, j] - 0.5 * (response_bar + gains_bar.response[j, i])
            equations_bar.noise[i, j] += state.scale[0] * noise_bar
            state_bar.scale[0] += noise_bar * equations.noise[i, j]
            state_bar.shock_cov[i, j] += variance_bar[i, j]
            persistence_bar += response_bar * gains.cross[i, j]
            cross_bar[i, j] += equations.persistence * response_bar
    _add_cross_product(equations.slopes, variance_bar, cross_bar, full)
    _add_cross_product(cross_bar, state.cov, equations_bar.slopes, full)
    matmul(cross_bar, equations.slopes, product, full)
    for i in range(states):
        for j in range(states):
            equations_bar.other_cov[i, j] += variance_bar[i, j]
            equations_bar.slopes[i, j] += dot(variance_bar[i], gains.cross[j], full)
            state_bar.cov[i, j] += 0.5 * (product[i, j] + product[j, i])
            gains_bar.variance[i, j] = gains_bar.response[i, j] = cross_bar[i, j] = 0.0
    return persistence_bar
