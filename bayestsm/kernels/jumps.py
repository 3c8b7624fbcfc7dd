"""The density of independent Ornstein-Uhlenbeck factors with normal jumps, and its reverse pass.

    dx = (drift - reversion x) dt + √variance dW + N(jump_mean, jump_var) dN(intensity)

Given k jumps in a step, x is taken as normal, with the exact mean and variance of k jumps at
uniform times. The Poisson mixture is summed in logs, until a bound on all that is left falls below
`_TOLERANCE` of the sum. A path starts from a normal with the stationary mean and variance.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, helper, inline, kernel
from bayestsm.kernels.small import LOG_2PI

_TOLERANCE = np.log(1e-14)
_MOST_JUMPS = 1000

#: The columns of the table of components: the log of weight times height, the precision, the log
#: of the weight, and the log of the bound on the later components.
_PEAK, _PRECISION, _WEIGHT, _REST = range(4)


class Step(NamedTuple):
    """Given k jumps, x moves to N(memory x + shift + k jump_shift, spread + k jump_spread)."""

    memory: float
    shift: float
    spread: float
    expected_jumps: float
    jump_shift: float
    jump_spread: float


@inline
def _average_decay(z: float) -> tuple[float, float]:
    """Return (1 - exp(-z)) / z and its derivative."""
    if abs(z) < 1e-3:
        return 1 - z / 2 * (1 - z / 3 * (1 - z / 4)), -0.5 + z / 3 - z * z / 8 + z**3 / 30
    value = -np.expm1(-z) / z
    return value, (np.exp(-z) - value) / z


@inline
def _step(p: Array, span: float) -> Step:
    """Describe a step of ``span`` years; p has a factor's six parameters, in the kernel's order."""
    reversion, drift, variance, intensity, size, size_var = p[0], p[1], p[2], p[3], p[4], p[5]
    if span == np.inf:
        total = variance + intensity * (size * size + size_var)
        return Step(
            0.0, (drift + intensity * size) / reversion, total / (2 * reversion), 0.0, 0.0, 0.0
        )
    once, twice = _average_decay(reversion * span)[0], _average_decay(2 * reversion * span)[0]
    return Step(
        np.exp(-reversion * span), drift * span * once, variance * span * twice, intensity * span,
        size * once, size_var * twice + size * size * max(twice - once * once, 0.0),
    )  # fmt: skip


@inline
def _step_reverse(p: Array, span: float, bar: Array, out: Array) -> None:
    """Move the cotangents of a `Step` to those of the parameters, and clear them."""
    reversion, drift, variance, intensity, size, size_var = p[0], p[1], p[2], p[3], p[4], p[5]
    if span == np.inf:
        step, mean_bar, total_bar = _step(p, span), bar[1] / reversion, bar[2] / (2 * reversion)
        out[0] -= mean_bar * step.shift + 2 * total_bar * step.spread
        out[1] += mean_bar
        out[2] += total_bar
        out[3] += mean_bar * size + total_bar * (size * size + size_var)
        out[4] += intensity * (mean_bar + 2 * total_bar * size)
        out[5] += intensity * total_bar
    else:
        once, once_slope = _average_decay(reversion * span)
        twice, twice_slope = _average_decay(2 * reversion * span)
        once_bar = bar[1] * drift * span + size * (bar[4] - 2 * bar[5] * size * once)
        twice_bar = bar[2] * variance * span + bar[5] * (size_var + size * size)
        memory_pull = bar[0] * np.exp(-reversion * span)
        out[0] += span * (once_bar * once_slope + 2 * twice_bar * twice_slope - memory_pull)
        out[1] += bar[1] * span * once
        out[2] += bar[2] * span * twice
        out[3] += bar[3] * span
        out[4] += bar[4] * once + 2 * bar[5] * size * (twice - once * once)
        out[5] += bar[5] * twice
    for i in range(6):
        bar[i] = 0.0


@inline
def _tabulate(step: Step, k: int, table: Array) -> None:
    """Add the component with k jumps to those before it."""
    mu, spread = step.expected_jumps, step.spread + k * step.jump_spread
    weight = table[k - 1, _WEIGHT] + np.log(mu / k) if k else -mu
    height = -0.5 * (LOG_2PI + np.log(spread))
    # The later weights fall faster than a geometric series, and no later density is higher.
    rest = weight + np.log(mu / (k + 1) / (1 - mu / (k + 2))) if mu < k + 2 else 0.0
    table[k, _PEAK], table[k, _PRECISION] = weight + height, 1.0 / spread
    table[k, _WEIGHT], table[k, _REST] = weight, rest + height


@inline
def _component(step: Step, table: Array, k: int, move: float) -> float:
    return table[k, _PEAK] - 0.5 * (move - k * step.jump_shift) ** 2 * table[k, _PRECISION]


@helper
def _parameters(columns: tuple[Array, ...], i: int) -> Array:
    p = np.zeros(6)
    for j in range(6):
        if len(columns[j]):
            p[j] = columns[j][i]
    return p


@kernel
def jump_terms(
    factors: Array, dt: float, reversion: Array, drift: Array, variance: Array,
    intensity: Array, jump_mean: Array, jump_var: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Return the log density (dates, n) of each factor given its last value; 0 where it is NaN.

    Then come the log probability that there was no jump since, and the components summed.
    """
    dates, n = factors.shape
    terms, quiet, counts = (
        np.zeros((dates, n)),
        np.zeros((dates, n)),
        np.zeros((dates, n), np.int64),
    )
    table = np.empty((_MOST_JUMPS, 4))
    for i in range(n):
        p = _parameters((reversion, drift, variance, intensity, jump_mean, jump_var), i)
        last, previous, span, step, filled = -1, 0.0, np.inf, _step(p, np.inf), 0
        for t in range(dates):
            if np.isnan(factors[t, i]):
                continue
            if last >= 0 and (t - last) * dt != span:
                span = (t - last) * dt
                step, filled = _step(p, span), 0
            move = factors[t, i] - step.memory * previous - step.shift
            last, previous = t, factors[t, i]
            top, total, terms[t, i] = -np.inf, 0.0, -np.inf
            for k in range(_MOST_JUMPS):
                if k == filled:
                    _tabulate(step, k, table)
                    filled += 1
                value = _component(step, table, k, move)
                if value > top:
                    top, total = value, total * np.exp(top - value) + 1.0 if k else 1.0
                elif value > top - 40.0:
                    total += np.exp(value - top)
                elif not value > -np.inf:
                    break
                if table[k, _REST] < top + _TOLERANCE:
                    terms[t, i], counts[t, i] = top + np.log(total), k + 1
                    quiet[t, i] = _component(step, table, 0, move) - terms[t, i]
                    break
    return terms, quiet, counts


@kernel
def jump_terms_reverse(
    factors: Array, dt: float, reversion: Array, drift: Array, variance: Array,
    intensity: Array, jump_mean: Array, jump_var: Array,
    quiet: Array, counts: Array, terms_bar: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of the factors and the six parameters."""
    dates, n = factors.shape
    factors_bar, out, bar = np.zeros((dates, n)), np.zeros((6, n)), np.zeros(6)
    table = np.empty((_MOST_JUMPS, 4))
    for i in range(n):
        p = _parameters((reversion, drift, variance, intensity, jump_mean, jump_var), i)
        last, previous, span, step, filled = -1, 0.0, np.inf, _step(p, np.inf), 0
        for t in range(dates):
            if np.isnan(factors[t, i]):
                continue
            if last >= 0 and (t - last) * dt != span:
                _step_reverse(p, span, bar, out[:, i])
                span = (t - last) * dt
                step, filled = _step(p, span), 0
            while filled < counts[t, i]:
                _tabulate(step, filled, table)
                filled += 1
            move = factors[t, i] - step.memory * previous - step.shift
            term, move_bar, jumps = _component(step, table, 0, move) - quiet[t, i], 0.0, 0.0
            for k in range(counts[t, i]):
                share = _component(step, table, k, move) - term
                if share < -40.0:
                    continue
                weight = terms_bar[t, i] * np.exp(share)
                pull = (move - k * step.jump_shift) * table[k, _PRECISION]
                spread_bar = 0.5 * weight * (pull * pull - table[k, _PRECISION])
                move_bar, jumps = move_bar - weight * pull, jumps + k * weight
                bar[2] += spread_bar
                bar[4] += k * weight * pull
                bar[5] += k * spread_bar
            if counts[t, i] > 1:
                bar[3] += jumps / step.expected_jumps - terms_bar[t, i]
            elif len(intensity) and last >= 0:
                # No jump is expected, so the first would take its weight from none at all.
                spread = step.spread + step.jump_spread
                first = -0.5 * (LOG_2PI + np.log(spread) + (move - step.jump_shift) ** 2 / spread)
                bar[3] += terms_bar[t, i] * np.expm1(min(first - term, 300.0))
            bar[0] -= move_bar * previous
            bar[1] -= move_bar
            factors_bar[t, i] += move_bar
            if last >= 0:
                factors_bar[last, i] -= move_bar * step.memory
            last, previous = t, factors[t, i]
        _step_reverse(p, span, bar, out[:, i])
    j = len(intensity)
    return (
        factors_bar,
        out[0],
        out[1],
        out[2],
        out[3, :j].copy(),
        out[4, :j].copy(),
        out[5, :j].copy(),
    )
