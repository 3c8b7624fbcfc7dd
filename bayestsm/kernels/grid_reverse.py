"""The reverse pass of `bayestsm.kernels.grid`."""

import numpy as np

from bayestsm.kernels.grid import (
    DRIFT,
    FIRST,
    FIRST_MEAN,
    FIRST_VARIANCE,
    LEAST_MEAN,
    MEAN,
    MEMORY,
    NOISE,
    PRIOR_MEAN,
    PRIOR_VARIANCE,
    SECOND,
    SLOPE,
    TOTAL,
    VARIANCE,
    combine,
    first_near,
    step_on,
)
from bayestsm.kernels.jit import Array, kernel, loop
from bayestsm.kernels.positive_step import saddlepoint_reverse

_BLOCK = 48


@loop
def _backward(
    seen: Array, ends: Array, lowest: float, residual: Array, floor: Array, scale: Array,
    loading: Array, nodes: Array, transposed: Array, process: Array, predicted: Array,
    filtered: Array, densities: Array, moments: Array, slopes: Array, terms_bar: Array,
    filtered_bar: Array, exponents_bar: Array,
    predicted_bar: Array, residual_bar: Array, floor_bar: Array,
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
        first, second, per_total = moments[t, FIRST], moments[t, SECOND], 1 / moments[t, TOTAL]
        b, gain = loading[t], loading[t] * variance
        second_bar = variance_bar * gain * gain
        first_bar = mean_bar * gain - 2 * second_bar * first
        gain_bar = mean_bar * first + 2 * variance_bar * gain * (second - first * first)
        base = terms_bar[t] - first_bar * first - second_bar * second
        for g in range(size):
            base -= filtered_bar[g] * filtered[t, g]
        errors_bar, floors_bar, inflows_bar = 0.0, 0.0, 0.0
        for k in range(len(residual)):
            step = step_on(ends, t, residual[k, t], floor[k, t], scale[t], b, mean, variance)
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
                for g in range(first_near(step, ends, t, lowest, nodes), size):
                    inflow_bar += exponents_bar[g] * slopes[k, t, g, 0]
                    carried_bar += exponents_bar[g] * slopes[k, t, g, 1]
                    s_bar = exponents_bar[g] * slopes[k, t, g, 2]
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
        loading_bar[t] += inflows_bar * max(mean, LEAST_MEAN)
        mean_bar += b * (inflows_bar * (mean > LEAST_MEAN) - errors_bar)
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
    predicted: Array, filtered: Array, densities: Array, moments: Array, slopes: Array,
    terms_bar: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of every argument but the first three."""
    dates, size, shape = len(seen), len(nodes), residual.shape
    residual_bar, floor_bar, log_weight_bar = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    scale_bar, loading_bar, process_bar = np.zeros(dates), np.zeros(dates), np.zeros(6)
    nodes_bar, transition_bar = np.zeros(size), np.zeros((size, size))
    predicted_bar = np.zeros((dates, size))
    _backward(
        seen, ends, lowest, residual, floor, scale, loading, nodes, transition.T.copy(), process,
        predicted, filtered, densities, moments, slopes, terms_bar, np.zeros(size), np.zeros(size),
        predicted_bar, residual_bar, floor_bar, log_weight_bar, scale_bar, loading_bar, nodes_bar,
        process_bar,
    )  # fmt: skip
    _outer_products(transition_bar, filtered, predicted_bar, np.zeros(dates))
    return (
        residual_bar, floor_bar, log_weight_bar, scale_bar, loading_bar, nodes_bar, transition_bar,
        predicted_bar[0].copy(), process_bar,
    )  # fmt: skip
