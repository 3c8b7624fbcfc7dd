"""What a lower bound adds to yields, as a tangent at one state, with its reverse pass.

A yield is linear in the state, plus a weighted sum of options to hold cash instead. With F a shadow
forward rate less the bound, and d = F / sd, an option is worth sd φ(d) - F Φ(-d). Horizons and
series are padded to whole registers, where their weights are zero. The horizons' padding comes
first, as the shortest ones' options are worthless away from the bound, and are then passed over.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayestsm.kernels.jit import Array, Size, helper, inline
from bayestsm.kernels.lanes import (
    LANES,
    add_to,
    if_less,
    lanes_vector,
    load,
    magnitude,
    padded,
    repeat,
    store,
    total,
)
from bayestsm.kernels.small import LOG_2PI

#: Beyond this d, Φ is within 4e-14 of 0 or 1.
_REACH = 7.5

#: The density is a polynomial in d², squared this often. Mills's ratio is one in 1 / (|d| + shift).
_SQUARINGS, _SHIFT = 7, 5.0


def _interpolated(function: Any, degree: int, low: float, high: float) -> tuple[float, Array]:
    """Return the middle of an interval, and a function's polynomial in the distance from it."""
    middle, half = (low + high) / 2, (high - low) / 2
    fitted = Chebyshev.interpolate(lambda x: function(middle + x), degree, (-half, half))
    return middle, fitted.convert(kind=Polynomial, domain=(-1, 1)).coef


def _root_of_density(square: Array) -> Array:
    return np.exp(-0.5 * (square + LOG_2PI) / 2**_SQUARINGS)


def _mills_ratio(inverse: Array) -> Array:
    return np.sqrt(np.pi / 2) * erfcx((1 / inverse - _SHIFT) / np.sqrt(2))


_MIDDLE_SQUARE, _ROOT = _interpolated(_root_of_density, 7, 0.0, _REACH**2)
_MIDDLE_INVERSE, _MILLS = _interpolated(_mills_ratio, 11, 1 / (_REACH + _SHIFT), 1 / _SHIFT)


class Bound(NamedTuple):
    """What a lower bound adds to m yields, through forward rates at q horizons.

    Attributes
    ----------
    gaps : (q,)
    loadings : (q, n)
        The shadow forward rates less the bound are ``gaps + loadings @ x``.
    sd : (q,)
        Of the shadow short rate at each horizon, under the pricing measure.
    weights : (m, q)
        Each horizon's share in each yield.
    passes : int
        How often the filter linearises each date: at the prediction, then at its last result.
    """

    gaps: Array
    loadings: Array
    sd: Array
    weights: Array
    passes: int = 3


class Options(NamedTuple):
    """A `Bound` on p padded horizons, with the yields' linear part on w padded series.

    Attributes
    ----------
    forwards : (n + 3, p), the loadings, the gaps, the sds and their inverses
    linear : (n + 1, w), the yields' loadings and intercepts
    by_series : (m, p), the weights
    by_horizon : (p, w), their transpose
    first : (p,), the first series with any weight on a horizon's register
    work : (n + 1, p), scratch
    """

    forwards: Array
    linear: Array
    by_series: Array
    by_horizon: Array
    first: Array
    work: Array


@helper
def padded_options(
    intercept: Array, loadings: Array, gaps: Array, forward_loadings: Array, sd: Array,
    weights: Array,
) -> Options:  # fmt: skip
    """Lay out the yields' linear part and a bound's arrays."""
    (m, n), q = loadings.shape, len(sd)
    width, span = padded(m), padded(q)
    out = Options(
        np.zeros((n + 3, span)), np.zeros((n + 1, width)), np.zeros((m, span)),
        np.zeros((span, width)), np.empty(span, np.int64), np.zeros((n + 1, span)),
    )  # fmt: skip
    pad = span - q
    for j in range(pad):
        out.forwards[n, j] = out.forwards[n + 2, j] = _REACH
    for j in range(q):
        for k in range(n):
            out.forwards[k, pad + j] = forward_loadings[j, k]
        out.forwards[n, pad + j], out.forwards[n + 1, pad + j] = gaps[j], sd[j]
        out.forwards[n + 2, pad + j] = 1.0 / sd[j]
    for i in range(m):
        for k in range(n):
            out.linear[k, i] = loadings[i, k]
        out.linear[n, i] = intercept[i]
        for j in range(q):
            out.by_series[i, pad + j] = out.by_horizon[pad + j, i] = weights[i, j]
    for at in range(0, span, LANES):
        out.first[at] = m
        for i in range(m - 1, -1, -1):
            if total(magnitude(load(out.by_series[i], at))) != 0.0:
                out.first[at] = i
    return out


@inline
def _polynomial(coefficients: Array, x: Any) -> Any:
    """Evaluate the even and the odd terms apart, so that neither waits for the other."""
    square, last = x * x, len(coefficients) - 1
    even, odd = repeat(coefficients[last - 1]), repeat(coefficients[last])
    for k in range(last - 2, 0, -2):
        even = even * square + coefficients[k - 1]
        odd = odd * square + coefficients[k]
    return even + odd * x


@inline
def normal_tail(d: Any) -> tuple[Any, Any]:
    """Return Φ(-d) and φ(d) in each lane, within 1e-12."""
    distance = magnitude(d)
    density = _polynomial(_ROOT, d * d - _MIDDLE_SQUARE)
    for _ in range(_SQUARINGS):
        density *= density
    density = if_less(_REACH, distance, 0.0, density)
    tail = density * _polynomial(_MILLS, 1.0 / (distance + _SHIFT) - _MIDDLE_INVERSE)
    return if_less(d, 0.0, 1.0 - tail, tail), density


@inline
def _rates(options: Options, at: int, point: Array, size: Size) -> tuple[Any, Any]:
    """Return what the state adds to the forward rates from ``at`` on, and their d."""
    n, forwards = len(size), options.forwards
    moved = load(forwards[0], at) * point[0]
    for k in range(1, n):
        moved += load(forwards[k], at) * point[k]
    return moved, (load(forwards[n], at) + moved) * load(forwards[n + 2], at)


@inline
def _first_in_reach(options: Options, point: Array, size: Size) -> int:
    """Return where the first register starts in which an option has any worth."""
    at = 0
    while at < options.work.shape[1]:
        if total(if_less(_REACH, _rates(options, at, point, size)[1], 0.0, 1.0)) > 0.0:
            break
        at += LANES
    return at


@inline
def tangent(options: Options, point: Array, out: Array, size: Size) -> None:
    """Give the yields' loadings and intercepts (n + 1, w) at a state."""
    n, forwards, work = len(size), options.forwards, options.work
    start = _first_in_reach(options, point, size)
    for at in range(start, work.shape[1], LANES):
        below, density = normal_tail(_rates(options, at, point, size)[1])
        for k in range(n):
            store(work[k], at, below * load(forwards[k], at))
        store(work[n], at, below * load(forwards[n], at) - density * load(forwards[n + 1], at))
    for at in range(0, out.shape[1], LANES):
        sums = lanes_vector((*size, 0))
        for j in range(np.uint64(start), np.uint64(work.shape[1])):
            weights = load(options.by_horizon[j], at)
            for k in range(n + 1):
                add_to(sums[k], 0, weights * work[k, j])
        for k in range(n + 1):
            store(out[k], at, load(options.linear[k], at) - load(sums[k], 0))


@inline
def reverse_tangent(
    options: Options, point: Array, out_bar: Array, linear_bar: Array, forwards_bar: Array,
    point_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Add to the cotangents of ``linear`` and ``forwards``, and set that of the ``point``."""
    n, forwards, point_sums = len(size), options.forwards, lanes_vector(size)
    for at in range(0, out_bar.shape[1], LANES):
        for k in range(n + 1):
            add_to(linear_bar[k], at, load(out_bar[k], at))
    for at in range(_first_in_reach(options, point, size), forwards.shape[1], LANES):
        moved, d = _rates(options, at, point, size)
        below, density = normal_tail(d)
        work_bar = lanes_vector((*size, 0))
        for i in range(np.uint64(options.first[at]), np.uint64(len(options.by_series))):
            weights = load(options.by_series[i], at)
            for k in range(n + 1):
                add_to(work_bar[k], 0, weights * out_bar[k, i])
        constant_bar, bend = load(work_bar[n], 0), repeat(0.0)
        for k in range(n):
            bend += load(forwards[k], at) * load(work_bar[k], 0)
        # Where the density is zero, so may the sd be.
        steepness = if_less(0.0, density, density * load(forwards[n + 2], at), 0.0)
        rate_bar = steepness * (bend - moved * constant_bar)
        add_to(forwards_bar[n], at, rate_bar - below * constant_bar)
        through_d = if_less(0.0, density, rate_bar * d, 0.0)
        add_to(forwards_bar[n + 1], at, density * constant_bar - through_d)
        for k in range(n):
            add_to(forwards_bar[k], at, rate_bar * point[k] - below * load(work_bar[k], 0))
            add_to(point_sums[k], 0, rate_bar * load(forwards[k], at))
    for k in range(n):
        point_bar[k] = total(load(point_sums[k], 0))
