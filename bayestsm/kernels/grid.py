"""A filter for a stochastic variance on a grid and a Gaussian latent mean, and its reverse pass.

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
    saddlepoint_reverse,
)
from bayestsm.kernels.small import LOG_2PI

#: The entries of ``process``, which describes m.
MEMORY, DRIFT, NOISE, SLOPE, FIRST_MEAN, FIRST_VARIANCE = range(6)

#: The columns of the taped moments: m's before and after the date, then the first two derivatives
#: of the date's density in its mean, over that density, and the density on the taped scale.
PRIOR_MEAN, PRIOR_VARIANCE, MEAN, VARIANCE, _FIRST, _SECOND, _TOTAL = range(7)

_TAYLOR = tuple(1 / np.cumprod(np.arange(1.0, 12.0))[::-1])
_BLOCK = 48

#: A latent mean below this gives a positive rate the same inflow.
_LEAST_MEAN = 1e-6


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
def _step(
    ends: Array, t: int, residual: float, floor: float, scale: float, b: float, mean: float,
    variance: float,
) -> _Step:  # fmt: skip
    error, rest = residual - b * mean, floor + b * b * variance
    if not len(ends):
        return _Step(scale, rest, 0.5 * error * error, 0.0, 0.0, error, 1.0, 0.0, 0.0, 0.0)
    rate, inflow = ends[t, 1], b * max(mean, _LEAST_MEAN)
    carried = max(rate - residual, 1e-14 * rate)
    deviance, height, slope = saddlepoint(rate, inflow, carried)
    unit, bend = 0.5 * scale / carried, 1.0 / (2.0 * carried + inflow)
    return _Step(unit, rest * bend, deviance, height, slope, error, bend, rate, inflow, carried)


@inline
def _first_near(step: _Step, ends: Array, t: int, lowest: float, nodes: Array) -> int:
    """Return the first of the nodes, which ascend, at which the step needs its `correction`."""
    if not len(ends):
        return len(nodes)
    if min(ends[t, 0], ends[t, 1]) <= lowest:
        return 0
    first, limit = len(nodes), radius(step.rate, step.inflow, step.carried) / NEAR
    while first and step.unit * nodes[first - 1] + step.rest > limit:
        first -= 1
    return first


@inline
def _corrected(
    step: _Step, ends: Array, t: int, lowest: float, node: float
) -> tuple[float, float, float, float]:
    s = step.unit * node + step.rest
    from_lowest, to_lowest = ends[t, 0] <= lowest, ends[t, 1] <= lowest
    return correction(step.rate, step.inflow, step.carried, s, from_lowest, to_lowest)


@loop
def _forward(
    seen: Array, ends: Array, lowest: float, residual: Array, floor: Array, log_weight: Array,
    scale: Array, loading: Array, nodes: Array, transition: Array, process: Array,
    terms: Array, predicted: Array, filtered: Array, densities: Array, moments: Array,
    corrections: Array,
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
                step = _step(ends, t, residual[k, t], floor[k, t], scale[t], b, mean, variance)
                # The widest component sets the scale, so that an outlier cannot underflow them all.
                if k == len(residual) - 1:
                    shift = -step.deviance / (step.unit * nodes[-1] + step.rest)
                near = _first_near(step, ends, t, lowest, nodes)
                for g in range(near, size):
                    corrections[g] = _corrected(step, ends, t, lowest, nodes[g])[0]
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
            moments[t, _FIRST], moments[t, _SECOND], moments[t, _TOTAL] = first, second, total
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
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """Return each date's log density (t,), zero where it is not ``seen``, and the tape.

    The tape is the nodes' probabilities before and after each date (t, g), the components'
    weighted densities up to a factor (k, t, g), and the moments (t, 7). Nodes must ascend.
    """
    dates, size = len(seen), len(nodes)
    terms, moments = np.zeros(dates), np.zeros((dates, 7))
    # One block, which the allocator keeps between calls. It gives several back to the system.
    tape = np.empty((2 + len(residual), dates, size))
    predicted, filtered, densities = tape[0], tape[1], tape[2:]
    if not (dates and size and len(residual)):
        raise ValueError("The grid filter needs a date, a node and a component.")
    for g in range(size):
        filtered[0, g] = initial[g]
    _forward(
        seen, ends, lowest, residual, floor, log_weight, scale, loading, nodes, transition, process,
        terms, predicted, filtered, densities, moments, np.zeros(size),
    )  # fmt: skip
    return terms, predicted, filtered, densities, moments


@loop
def _backward(
    seen: Array, ends: Array, lowest: float, residual: Array, floor: Array, scale: Array,
    loading: Array, nodes: Array, transposed: Array, process: Array, predicted: Array,
    filtered: Array, densities: Array, moments: Array, terms_bar: Array, filtered_bar: Array,
    exponents_bar: Array, predicted_bar: Array, residual_bar: Array, floor_bar: Array,
    log_weight_bar: Array, scale_bar: Array, loading_bar: Array, nodes_bar: Array,
    process_bar: Array,
) -> None:  # fmt: skip
    mean_bar, variance_bar, size, memory = 0.0, 0.0, len(nodes), process[MEMORY]
    for t in range(len(seen) - 1, -1, -1):
        mean, variance = moments[t, MEAN], moments[t, VARIANCE]
        process_bar[MEMORY] += mean_bar * mean + 2 * variance_bar * memory * variance
        process_bar[DRIFT] += mean_bar
        process_bar[NOISE] += variance_bar
        process_bar[SLOPE] += variance_bar * max(mean, 0.0)
        mean_bar = mean_bar * memory + variance_bar * process[SLOPE] * (mean > 0)
        variance_bar *= memory * memory
        for g in range(size):
            filtered_bar[g] = 0.0
        if t + 1 < len(seen):
            combine(filtered_bar, predicted_bar[t + 1], transposed, 0, size)
        if not seen[t]:
            for g in range(size):
                predicted_bar[t, g] = filtered_bar[g]
            continue
        mean, variance = moments[t, PRIOR_MEAN], moments[t, PRIOR_VARIANCE]
        first, second, per_total = moments[t, _FIRST], moments[t, _SECOND], 1 / moments[t, _TOTAL]
        b, gain = loading[t], loading[t] * variance
        second_bar = variance_bar * gain * gain
        first_bar = mean_bar * gain - 2 * second_bar * first
        gain_bar = mean_bar * first + 2 * variance_bar * gain * (second - first * first)
        base = terms_bar[t] - first_bar * first - second_bar * second
        for g in range(size):
            base -= filtered_bar[g] * filtered[t, g]
        errors_bar, floors_bar, inflows_bar = 0.0, 0.0, 0.0
        for k in range(len(residual)):
            step = _step(ends, t, residual[k, t], floor[k, t], scale[t], b, mean, variance)
            pull, pull_bar, bend_bar = step.error * step.bend, 0.0, 0.0
            unit_bar, rest_bar, deviance_bar, height_bar, slope_bar = 0.0, 0.0, 0.0, 0.0, 0.0
            for g in range(size):
                s = step.unit * nodes[g] + step.rest
                precision = 1.0 / s
                x, d = pull * precision, densities[k, t, g] * per_total
                joint, direct = d * predicted[t, g], first_bar + 2 * second_bar * x
                seed = base + filtered_bar[g] + first_bar * x
                seed += second_bar * (x * x - step.bend * precision)
                s_bar = seed * (step.slope + precision * (step.deviance * precision - 0.5))
                s_bar += precision * (second_bar * step.bend * precision - direct * x)
                s_bar *= joint
                exponents_bar[g] = exponent_bar = joint * seed
                predicted_bar[t, g] += d * seed
                nodes_bar[g] += s_bar * step.unit
                unit_bar += s_bar * nodes[g]
                rest_bar += s_bar
                deviance_bar -= exponent_bar * precision
                height_bar += exponent_bar
                slope_bar += exponent_bar * s
                pull_bar += joint * direct * precision
                bend_bar -= joint * second_bar * precision
            error_bar, carried_bar = pull_bar * step.bend, 0.0
            if len(ends):
                inflow_bar, carried_bar = saddlepoint_reverse(
                    step.rate, step.inflow, step.carried, deviance_bar, height_bar, slope_bar
                )
                for g in range(_first_near(step, ends, t, lowest, nodes), size):
                    _, by_inflow, by_carried, by_s = _corrected(step, ends, t, lowest, nodes[g])
                    inflow_bar += exponents_bar[g] * by_inflow
                    carried_bar += exponents_bar[g] * by_carried
                    s_bar = exponents_bar[g] * by_s
                    nodes_bar[g] += s_bar * step.unit
                    unit_bar += s_bar * nodes[g]
                    rest_bar += s_bar
                # The bend is the reciprocal of 2 carried + inflow.
                sum_bar = rest_bar * step.rest + pull_bar * pull + bend_bar * step.bend
                inflows_bar += inflow_bar - sum_bar * step.bend
                carried_bar -= 2 * sum_bar * step.bend + unit_bar * step.unit / step.carried
                scale_bar[t] += 0.5 * unit_bar / step.carried
            else:
                error_bar += deviance_bar * step.error
                scale_bar[t] += unit_bar
            log_weight_bar[k, t], residual_bar[k, t] = height_bar, error_bar - carried_bar
            floor_bar[k, t] = rest_bar * step.bend
            errors_bar, floors_bar = errors_bar + error_bar, floors_bar + floor_bar[k, t]
        loading_bar[t] = (gain_bar + 2 * floors_bar * b) * variance - errors_bar * mean
        loading_bar[t] += inflows_bar * max(mean, _LEAST_MEAN)
        mean_bar += b * (inflows_bar * (mean > _LEAST_MEAN) - errors_bar)
        variance_bar += (gain_bar + floors_bar * b) * b
    process_bar[FIRST_MEAN], process_bar[FIRST_VARIANCE] = mean_bar, variance_bar


@loop
def _outer_products(out: Array, left: Array, right: Array, column: Array) -> None:
    """Add the outer product of left[t] and right[t + 1] for every t, a cached block at a time."""
    for start in range(1, len(right), _BLOCK):
        stop = min(start + _BLOCK, len(right))
        for i in range(len(out)):
            for t in range(start, stop):
                column[t] = left[t - 1, i]
            combine(out[i], column, right, start, stop)


@kernel
def grid_filter_reverse(
    seen: Array, ends: Array, lowest: float, residual: Array, floor: Array, log_weight: Array,
    scale: Array, loading: Array, nodes: Array, transition: Array, initial: Array, process: Array,
    predicted: Array, filtered: Array, densities: Array, moments: Array, terms_bar: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of every argument but the first three."""
    dates, size, shape = len(seen), len(nodes), residual.shape
    residual_bar, floor_bar, log_weight_bar = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    scale_bar, loading_bar, process_bar = np.zeros(dates), np.zeros(dates), np.zeros(6)
    nodes_bar, transition_bar = np.zeros(size), np.zeros((size, size))
    predicted_bar = np.zeros((dates, size))
    _backward(
        seen, ends, lowest, residual, floor, scale, loading, nodes, transition.T.copy(), process,
        predicted, filtered, densities, moments, terms_bar, np.zeros(size), np.zeros(size),
        predicted_bar, residual_bar, floor_bar, log_weight_bar, scale_bar, loading_bar, nodes_bar,
        process_bar,
    )  # fmt: skip
    _outer_products(transition_bar, filtered, predicted_bar, np.zeros(dates))
    return (
        residual_bar, floor_bar, log_weight_bar, scale_bar, loading_bar, nodes_bar, transition_bar,
        predicted_bar[0].copy(), process_bar,
    )  # fmt: skip
