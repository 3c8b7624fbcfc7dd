"""The density of a positive rate's step: a non-central chi-square with the step's two moments.

    rate = scale Gamma(inflow / scale + Poisson(carried / scale))

Its mean is carried + inflow, and its variance is scale (2 carried + inflow). This is the exact law
of a square-root process. Away from zero its logarithm is the saddlepoint expansion

    -deviance / scale - log(2π scale) / 2 + height + slope scale

in which only the scale differs between the nodes of a variance's grid. `correction` adds what that
lacks near zero.
"""

import numpy as np

from bayestsm.kernels.bessel import log_bessel, log_gamma
from bayestsm.kernels.jit import inline, loop
from bayestsm.kernels.small import LOG_2PI

#: The expansion is in scale / radius. Below the first radius, in scales, the density is exact.
#: From the second on the expansion's error is under 0.003, and between the two they are blended.
_EXACT, NEAR = 5.0, 10.0

#: The lowest cell reaches this many times the step of the quotes.
CELL = 1.5

_MOST_TERMS, _HUGE = 10_000, 1e200

#: A log density, and its derivatives in the inflow, the carried rate and the scale.
type _Density = tuple[float, float, float, float]


@inline
def radius(rate: float, inflow: float, carried: float) -> float:
    """Return the rate's distance from zero, as the expansion measures it: about twice the rate."""
    return np.sqrt(inflow * inflow + 4.0 * carried * rate)


@inline
def _tilt(rate: float, inflow: float, carried: float, reach: float) -> float:
    """Return u - 1, where inflow u + carried u² = rate."""
    return (rate - inflow - carried) / (0.5 * (reach + inflow) + carried)


@loop
def saddlepoint(rate: float, inflow: float, carried: float) -> tuple[float, float, float]:
    """Return the expansion's deviance, height and slope."""
    reach = radius(rate, inflow, carried)
    tilt, share = _tilt(rate, inflow, carried, reach), inflow / reach
    log_tilt = np.log1p(tilt)
    deviance = inflow * (tilt - log_tilt) + carried * tilt * tilt
    slope = (share * (12.0 - 5.0 * share) - 9.0) / (24.0 * reach)
    return deviance, -0.5 * np.log(reach) - log_tilt, slope


@loop
def saddlepoint_reverse(
    rate: float, inflow: float, carried: float, deviance_bar: float, height_bar: float,
    slope_bar: float,
) -> tuple[float, float]:  # fmt: skip
    """Return the cotangents of the inflow and the carried rate."""
    reach = radius(rate, inflow, carried)
    tilt, share = _tilt(rate, inflow, carried, reach), inflow / reach
    per_square = slope_bar / (reach * reach)
    reach_bar = per_square * (0.375 - share + 0.625 * share * share) - 0.5 * height_bar / reach
    inflow_bar = height_bar / reach - deviance_bar * np.log1p(tilt) + reach_bar * share
    inflow_bar += per_square * (0.5 - 5.0 * share / 12.0)
    carried_bar = (height_bar * (1.0 + tilt) + 2.0 * reach_bar * rate) / reach - deviance_bar * tilt
    return inflow_bar, carried_bar


@loop
def _exact(rate: float, inflow: float, carried: float, scale: float) -> _Density:
    shape, ratio = inflow / scale, np.sqrt(rate / carried)
    x, misfit = 2.0 * carried * ratio / scale, carried * (ratio - 1.0) ** 2 / scale
    bessel, by_order, by_x = log_bessel(shape - 1.0, x)
    value = (shape - 1.0) * np.log(ratio) + bessel - misfit - np.log(scale)
    by_shape = np.log(ratio) + by_order
    by_carried = (ratio - 1.0) / scale + 0.5 * (by_x * x - shape + 1.0) / carried
    return value, by_shape / scale, by_carried, (misfit - 1.0 - shape * by_shape - by_x * x) / scale


@loop
def _in_lowest_cell(top: float, inflow: float, carried: float, scale: float) -> _Density:
    """Return the same for the probability of a rate below ``top``, over the step of the quotes.

    It is the sum over n of a gamma series' term n times the Poisson probability of at most n.
    """
    shape, count, y = inflow / scale, carried / scale, top / scale
    log_factorial, digamma = log_gamma(shape + 1.0)
    value = shape * np.log(y) - y - count - log_factorial - np.log(top / CELL)
    # Term n with the probability of exactly n, and with that of at most n.
    exactly, at_most = 1.0, 1.0
    total, by_count, by_shape, by_power = 1.0, -1.0, -digamma, 0.0
    for n in range(1, _MOST_TERMS):
        inverse = 1.0 / (shape + n)
        exactly *= y * inverse * count / n
        at_most = at_most * y * inverse + exactly
        digamma += inverse
        total += at_most
        by_count -= exactly
        by_shape -= at_most * digamma
        by_power += at_most * n
        if at_most < 1e-16 * total:
            break
        if total > _HUGE:
            exactly, at_most, total = exactly / _HUGE, at_most / _HUGE, total / _HUGE
            by_count, by_shape, by_power = by_count / _HUGE, by_shape / _HUGE, by_power / _HUGE
            value += np.log(_HUGE)
    by_shape, by_count = np.log(y) + by_shape / total, by_count / total
    by_log_y = shape + by_power / total - y
    by_scale = -(shape * by_shape + count * by_count + by_log_y) / scale
    return value + np.log(total), by_shape / scale, by_count / scale, by_scale


@loop
def correction(
    rate: float, inflow: float, carried: float, scale: float,
    expansion: tuple[float, float, float], from_lowest: bool, to_lowest: bool,
) -> _Density:  # fmt: skip
    """Return the log density less its ``expansion``, which is as `saddlepoint` gives it.

    A rate in the lowest cell is given as that cell's top. Across the cell the density is like
    rate^(shape - 1), which is far from flat, so a step to it has its probability, and a step from
    it starts at its mean.
    """
    share = inflow / (inflow + scale) if from_lowest else 1.0
    if to_lowest:
        value, by_inflow, by_carried, by_scale = _in_lowest_cell(
            rate, inflow, share * carried, scale
        )
    else:
        value, by_inflow, by_carried, by_scale = _exact(rate, inflow, share * carried, scale)
    by_share = by_carried * carried / (inflow + scale) if from_lowest else 0.0
    deviance, height, slope = expansion
    value -= height + slope * scale - deviance / scale - 0.5 * (LOG_2PI + np.log(scale))
    expanded = saddlepoint_reverse(rate, inflow, carried, -1.0 / scale, 1.0, scale)
    by_inflow += by_share * (1.0 - share) - expanded[0]
    by_carried = by_carried * share - expanded[1]
    by_scale -= by_share * share + slope + (deviance / scale - 0.5) / scale
    reach = radius(rate, inflow, carried)
    nearness = (NEAR - reach / scale) / (NEAR - _EXACT)
    if from_lowest or to_lowest or nearness >= 1.0:
        return value, by_inflow, by_carried, by_scale
    weight = nearness * nearness * (3.0 - 2.0 * nearness)
    by_reach = -6.0 * value * nearness * (1.0 - nearness) / ((NEAR - _EXACT) * scale)
    return (
        weight * value,
        weight * by_inflow + by_reach * inflow / reach,
        weight * by_carried + by_reach * 2.0 * rate / reach,
        weight * by_scale - by_reach * reach / scale,
    )
