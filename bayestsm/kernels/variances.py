"""The density of a date's surprise, and how it moves the variances; each with its reverse pass.

A surprise is split into the move of the factors that best explains it and the rest. Each part is
a multivariate Student t with the filter's covariance, so it enters by its ``distance``: its
squared Mahalanobis length. With ``news`` N = E[η η' | data] - Q, a persistence p and a share s::

    T[t+1] = T[t] + weight ((1 - anchor) (Q[t] + N) + anchor shock_cov - T[t])
    Q[t+1] = (1 - p) T[t+1] + p (Q[t] + s N)
    h[t+1] = (1 - p) + p h[t] (1 - s + s ratio)

The ratio is the rest's distance over its dimension.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.bessel import log_gamma
from bayestsm.kernels.jit import Array, Size, inline
from bayestsm.kernels.process import Process, State
from bayestsm.kernels.small import LOG_2PI


class Student(NamedTuple):
    """A t with unit covariance in ``dims`` dimensions: its log density at zero, and the slope."""

    freedom: float
    dims: int
    height: float
    height_slope: float


@inline
def student(freedom: float, dims: int) -> Student:
    """Work out what is the same for every date. Infinite ``freedom`` gives the normal."""
    if freedom == np.inf:
        return Student(freedom, dims, -0.5 * dims * LOG_2PI, 0.0)
    top, top_slope = log_gamma(0.5 * (freedom + dims))
    bottom, bottom_slope = log_gamma(0.5 * freedom)
    height = top - bottom - 0.5 * dims * np.log(np.pi * (freedom - 2.0))
    return Student(freedom, dims, height, 0.5 * (top_slope - bottom_slope - dims / (freedom - 2.0)))


@inline
def log_density(law: Student, distance: float) -> float:
    if law.freedom == np.inf:
        return law.height - 0.5 * distance
    relative = distance / (law.freedom - 2.0)
    return law.height - 0.5 * (law.freedom + law.dims) * np.log(1.0 + relative)


@inline
def density_slopes(law: Student, distance: float) -> tuple[float, float]:
    """Return the derivatives of `log_density` by the distance and by the degrees of freedom."""
    if law.freedom == np.inf:
        return -0.5, 0.0
    damping = (law.freedom + law.dims) / (law.freedom - 2.0 + distance)
    relative = distance / (law.freedom - 2.0)
    return -0.5 * damping, law.height_slope + 0.5 * (damping * relative - np.log(1.0 + relative))


@inline
def _ratio(rest: Student, distance: float) -> float:
    """Return the errors' realised variance over the expected one. Its mean is one."""
    return distance / rest.dims if rest.dims else 1.0


@inline
def update_variances(
    process: Process, news: Array, rest: Student, distance: float, state: State, size: Size
) -> None:
    """Move the state's variances on by a date, in place."""
    persistence, share = process.garch[0], process.garch[1]
    weight, anchor = process.trend[0], process.trend[1]
    for i in range(len(size)):
        for j in range(i + 1):
            shock, trend = state.shock_cov[i, j], state.trend[i, j]
            target = (1.0 - anchor) * (shock + news[i, j]) + anchor * process.shock_cov[i, j]
            trend += weight * (target - trend)
            shock = (1.0 - persistence) * trend + persistence * (shock + share * news[i, j])
            state.trend[i, j] = state.trend[j, i] = trend
            state.shock_cov[i, j] = state.shock_cov[j, i] = shock
    persistence, share = process.garch[2], process.garch[3]
    growth = 1.0 - share + share * _ratio(rest, distance)
    state.scale[0] = 1.0 - persistence + persistence * state.scale[0] * growth


@inline
def reverse_shock_cov(
    process: Process, news: Array, state: State, new_trend: Array, bar: Process,
    state_bar: State, news_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Pull the cotangents of Q and its trend back over a date, in place, and fill ``news_bar``."""
    persistence, share = process.garch[0], process.garch[1]
    weight, anchor = process.trend[0], process.trend[1]
    persistence_bar = share_bar = 0.0
    for i in range(len(size)):
        for j in range(len(size)):
            shock_bar = state_bar.shock_cov[i, j]
            trend_bar = state_bar.trend[i, j] + (1.0 - persistence) * shock_bar
            moved = state.shock_cov[i, j] + share * news[i, j]
            persistence_bar += shock_bar * (moved - new_trend[i, j])
            share_bar += shock_bar * persistence * news[i, j]
            through_trend = weight * (1.0 - anchor) * trend_bar
            news_bar[i, j] = persistence * share * shock_bar + through_trend
            state_bar.shock_cov[i, j] = persistence * shock_bar + through_trend
            state_bar.trend[i, j] = (1.0 - weight) * trend_bar
            bar.shock_cov[i, j] += weight * anchor * trend_bar
    bar.garch[0] += persistence_bar
    bar.garch[1] += share_bar


@inline
def reverse_scale(
    process: Process, rest: Student, distance: float, state: State, bar: Process, state_bar: State
) -> float:
    """Pull the cotangent of h back over a date, in place, and return that of the distance."""
    persistence, share = process.garch[2], process.garch[3]
    scale, scale_bar, ratio = state.scale[0], state_bar.scale[0], _ratio(rest, distance)
    growth = 1.0 - share + share * ratio
    bar.garch[2] += scale_bar * (scale * growth - 1.0)
    bar.garch[3] += scale_bar * persistence * scale * (ratio - 1.0)
    state_bar.scale[0] = scale_bar * persistence * growth
    return scale_bar * persistence * scale * share / rest.dims if rest.dims else 0.0
