"""A filter for a stochastic variance on a grid and a Gaussian latent mean.

On date t, at node g and in mixture component k, what is observed is

    residual[k, t] ~ N(loading[t] m, scale[t] nodes[g] + floor[k, t])

The node follows a Markov chain, and m' = drift + memory m + N(0, noise + slope m). After each date
m's distribution, a mixture, is replaced by the normal with the same mean and variance.

Given the ``ends`` of each step, the rate is positive, and its step is that of `positive_step`. The
residual is then the rate less the part that is carried over, and loading[t] m is the inflow, which
adds its share to the variance. Ends that do not exceed ``lowest`` are in the lowest cell.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, inline, kernel, loop
from bayestsm.kernels.positive_step import (
    NEAR,
    correction,
    radius,
    saddlepoint,
)
from bayestsm.kernels.small import LOG_2PI

#: The entries of ``process``, which describes m.
MEMORY, DRIFT, NOISE, SLOPE, FIRST_MEAN, FIRST_VARIANCE = range(6)

#: The columns of the taped moments: m's before and after the date, then the first two derivatives
#: of the date's density in its mean, over that density, and the density on the taped scale.
PRIOR_MEAN, PRIOR_VARIANCE, MEAN, VARIANCE, FIRST, SECOND, TOTAL = range(7)

_TAYLOR = tuple(1 / np.cumprod(np.arange(1.0, 12.0))[::-1])

#: A latent mean below this gives a positive rate the same inflow.
LEAST_MEAN = 1e-6


class _Step(NamedTuple):
    """One component on one date, where a node has the scale s = unit node + rest.

    The log density is height + slope s - deviance / s - log(2π s) / 2, and the variance is
    s / bend. A normal step has a bend of 1, and no rate.
    """

    unit: float
    rest: float
    deviance: float
    height: float
    slope: float
    error: float
    bend: float
    rate: float
    inflow: float
    carried: float


@inline
def _exp(x: float) -> float:
    """Return exp(x), to 1e-14, in operations that vectorise. It is flat outside ±600."""
    x = min(max(x, -600.0), 600.0)
    whole = np.floor(x * (1 / np.log(2.0)) + 0.5)
    rest, total = x - whole * np.log(2.0), 0.0
    for coefficient in _TAYLOR:
        total = (total + coefficient) * rest
    # The sum has the exponent in its lowest bits.
    bits = np.float64(whole + (2.0**52 + 1023)).view(np.int64) << 52
    return (total + 1.0) * np.int64(bits).view(np.float64)


@inline
def combine(out: Array, weights: Array, rows: Array, start: int, stop: int) -> None:
    """Add weights[i] rows[i] to ``out``, for i from ``start`` to ``stop``."""
    even = stop - (stop - start) % 8
    for i in range(start, even, 8):
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        e, f, g, h = weights[i + 4], weights[i + 5], weights[i + 6], weights[i + 7]
        for j in range(len(out)):
            first = a * rows[i, j] + b * rows[i + 1, j] + c * rows[i + 2, j] + d * rows[i + 3, j]
            rest = e * rows[i + 4, j] + f * rows[i + 5, j] + g * rows[i + 6, j] + h * rows[i + 7, j]
            out[j] += first + rest
    for i in range(even, stop):
        for j in range(len(out)):
            out[j] += weights[i] * rows[i, j]


@inline
def step_on(
    ends: Array, t: int, residual: float, floor: float, scale: float, b: float, mean: float,
    variance: float,
) -> _Step:  # fmt: skip
    """Return a component on date t, where m has this mean and variance."""
    error, rest = residual - b * mean, floor + b * b * variance
    if not len(ends):
        return _Step(scale, rest, 0.5 * error * error, 0.0, 0.0, error, 1.0, 0.0, 0.0, 0.0)
    rate, inflow = ends[t, 1], b * max(mean, LEAST_MEAN)
    carried = max(rate - residual, 1e-14 * rate)
    deviance, height, slope = saddlepoint(rate, inflow, carried)
    unit, bend = 0.5 * scale / carried, 1.0 / (2.0 * carried + inflow)
    return _Step(unit, rest * bend, deviance, height, slope, error, bend, rate, inflow, carried)


@inline
def first_near(step: _Step, ends: Array, t: int, lowest: float, nodes: Array) -> int:
    """Return the first of the nodes, which ascend, at which the step needs its `correction`."""
    if not len(ends):
        return len(nodes)
    if min(ends[t, 0], ends[t, 1]) <= lowest:
        return 0
    first, limit = len(nodes), radius(step.rate, step.inflow, step.carried) / NEAR
    while first and step.unit * nodes[first - 1] + step.rest > limit:
        first -= 1
    return first


@loop
def _correct(
    step: _Step, from_lowest: bool, to_lowest: bool, nodes: Array, values: Array, slopes: Array
) -> None:
    """Give the `correction` at these nodes, and its three derivatives."""
    expansion = step.deviance, step.height, step.slope
    for g in range(len(nodes)):
        s = step.unit * nodes[g] + step.rest
        values[g], slopes[g, 0], slopes[g, 1], slopes[g, 2] = correction(
            step.rate, step.inflow, step.carried, s, expansion, from_lowest, to_lowest
        )


@loop
def _forward(
    seen: Array, ends: Array, lowest: float, residual: Array, floor: Array, log_weight: Array,
    scale: Array, loading: Array, nodes: Array, transition: Array, process: Array,
    terms: Array, predicted: Array, filtered: Array, densities: Array, moments: Array,
    slopes: Array, corrections: Array,
) -> None:  # fmt: skip
    mean, variance, size = process[FIRST_MEAN], process[FIRST_VARIANCE], len(nodes)
    for t in range(len(seen)):
        for g in range(size):
            predicted[t, g], filtered[t, g] = 0.0 if t else filtered[0, g], 0.0
        if t:
            combine(predicted[t], filtered[t - 1], transition, 0, size)
        moments[t, PRIOR_MEAN], moments[t, PRIOR_VARIANCE] = mean, variance
        if seen[t]:
            b, total, first, second, shift = loading[t], 0.0, 0.0, 0.0, 0.0
            for k in range(len(residual) - 1, -1, -1):
                step = step_on(ends, t, residual[k, t], floor[k, t], scale[t], b, mean, variance)
                # The widest component sets the scale, so that an outlier cannot underflow them all.
                if k == len(residual) - 1:
                    shift = -step.deviance / (step.unit * nodes[-1] + step.rest)
                near = first_near(step, ends, t, lowest, nodes)
                if near < size:
                    lows = ends[t, 0] <= lowest, ends[t, 1] <= lowest
                    _correct(step, *lows, nodes[near:], corrections[near:], slopes[k, t, near:])
                offset, pull = log_weight[k, t] + step.height - shift, step.error * step.bend
                for g in range(size):
                    s = step.unit * nodes[g] + step.rest
                    precision = 1.0 / s
                    x = pull * precision
                    exponent = offset + step.slope * s - step.deviance * precision + corrections[g]
                    d = np.sqrt(precision) * _exp(exponent)
                    joint, densities[k, t, g] = predicted[t, g] * d, d
                    filtered[t, g] += joint
                    total += joint
                    first += joint * x
                    second += joint * (x * x - step.bend * precision)
                for g in range(near, size):
                    corrections[g] = 0.0
            for g in range(size):
                filtered[t, g] /= total
            terms[t] = np.log(total) + shift - 0.5 * LOG_2PI if total > 0 else -np.inf
            first, second, gain = first / total, second / total, b * variance
            moments[t, FIRST], moments[t, SECOND], moments[t, TOTAL] = first, second, total
            mean, variance = mean + gain * first, variance + gain * gain * (second - first * first)
        else:
            for g in range(size):
                filtered[t, g] = predicted[t, g]
        moments[t, MEAN], moments[t, VARIANCE] = mean, variance
        shocks = process[NOISE] + process[SLOPE] * max(mean, 0.0)
        mean = process[DRIFT] + process[MEMORY] * mean
        variance = process[MEMORY] ** 2 * variance + shocks


@kernel
def grid_filter(
    seen: Array, ends: Array, lowest: float, residual: Array, floor: Array, log_weight: Array,
    scale: Array, loading: Array, nodes: Array, transition: Array, initial: Array, process: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return each date's log density (t,), zero where it is not ``seen``, and the tape.

    The tape is the nodes' probabilities before and after each date (t, g), the components'
    weighted densities up to a factor (k, t, g), the moments (t, 7), and the derivatives
    (k, t, g, 3) of whatever corrections there are. Nodes must ascend.
    """
    dates, size = len(seen), len(nodes)
    terms, moments = np.zeros(dates), np.zeros((dates, 7))
    # One block, which the allocator keeps between calls. It gives several back to the system.
    tape = np.empty((2 + len(residual), dates, size))
    predicted, filtered, densities = tape[0], tape[1], tape[2:]
    slopes = np.empty((len(residual), len(ends), size, 3))
    if not (dates and size and len(residual)):
        raise ValueError("The grid filter needs a date, a node and a component.")
    for g in range(size):
        filtered[0, g] = initial[g]
    _forward(
        seen, ends, lowest, residual, floor, log_weight, scale, loading, nodes, transition, process,
        terms, predicted, filtered, densities, moments, slopes, np.zeros(size),
    )  # fmt: skip
    return terms, predicted, filtered, densities, moments, slopes
