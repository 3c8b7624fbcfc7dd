"""The density of a date's surprise, and its reverse pass.

A surprise has three uncorrelated parts: the move of the factors that goes with that of the short
end, the rest of the move that best explains it, and the errors' part. Each is a multivariate
Student t with the filter's covariance, so it enters by its squared Mahalanobis distance.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.bessel import log_gamma
from bayestsm.kernels.jit import Array, inline
from bayestsm.kernels.small import LOG_2PI


class Student(NamedTuple):
    """A t with unit covariance in ``dims`` dimensions: its log density at zero, and the slope."""

    freedom: float
    dims: int
    height: float
    height_slope: float


class Laws(NamedTuple):
    short_end: Student
    factors: Student
    errors: Student


class Distances(NamedTuple):
    """Those of the short end's part, of all that the factors explain, and of the errors' part."""

    short_end: float
    explained: float
    errors: float


@inline
def _student(freedom: float, dims: int) -> Student:
    if freedom == np.inf or not dims:
        return Student(np.inf, dims, -0.5 * dims * LOG_2PI, 0.0)
    top, top_slope = log_gamma(0.5 * (freedom + dims))
    bottom, bottom_slope = log_gamma(0.5 * freedom)
    height = top - bottom - 0.5 * dims * np.log(np.pi * (freedom - 2.0))
    return Student(freedom, dims, height, 0.5 * (top_slope - bottom_slope - dims / (freedom - 2.0)))


@inline
def laws_of(freedom: Array, seen: int, n: int) -> Laws:
    """Work out what is the same on each date on which ``seen`` series show n factors.

    If they show none, n is zero, and the whole surprise counts as the factors'.
    """
    short = int(n > 0 and min(freedom[0], freedom[1]) < np.inf)
    explained = n if n else seen
    return Laws(
        _student(freedom[0], short),
        _student(freedom[1], explained - short),
        _student(freedom[2], seen - explained),
    )


@inline
def _log_density(law: Student, distance: float) -> float:
    if law.freedom == np.inf:
        return law.height - 0.5 * distance
    relative = distance / (law.freedom - 2.0)
    return law.height - 0.5 * (law.freedom + law.dims) * np.log(1.0 + relative)


@inline
def log_density(laws: Laws, distances: Distances) -> float:
    """Return the log density of a surprise, but for the determinant of its covariance."""
    total = _log_density(laws.short_end, distances.short_end)
    total += _log_density(laws.factors, distances.explained - distances.short_end)
    return total + _log_density(laws.errors, distances.errors)


@inline
def _reverse_part(
    law: Student, distance: float, weight: float, freedom_bar: Array, i: int
) -> float:
    if law.freedom == np.inf:
        return -0.5 * weight
    damping = (law.freedom + law.dims) / (law.freedom - 2.0 + distance)
    relative = distance / (law.freedom - 2.0)
    slope = law.height_slope + 0.5 * (damping * relative - np.log(1.0 + relative))
    freedom_bar[i] += weight * slope
    return -0.5 * weight * damping


@inline
def reverse_density(
    laws: Laws, distances: Distances, weight: float, freedom_bar: Array
) -> Distances:
    """Add to ``freedom_bar``, and return the distances' cotangents."""
    others = distances.explained - distances.short_end
    short_bar = _reverse_part(laws.short_end, distances.short_end, weight, freedom_bar, 0)
    others_bar = _reverse_part(laws.factors, others, weight, freedom_bar, 1)
    errors_bar = _reverse_part(laws.errors, distances.errors, weight, freedom_bar, 2)
    return Distances(short_bar - others_bar, others_bar, errors_bar)
