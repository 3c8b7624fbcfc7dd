"""The density of independent Ornstein-Uhlenbeck factors with normal jumps, and its reverse pass.

    dx = (drift - reversion x) dt + √variance dW + N(jump_mean, jump_var) dN(intensity)

Given k jumps in a step, x is taken as normal, with the exact mean and variance of k jumps at
uniform times. The Poisson mixture is summed in logs, until a bound on all that is left falls below
`_TOLERANCE` of the sum. A path starts from a normal with the stationary mean and variance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, helper, inline, kernel
from bayestsm.kernels.lanes import LANES, if_less, largest, load, repeat, total
from bayestsm.kernels.small import LOG_2PI

_TOLERANCE = np.log(1e-14)

#: A whole number of registers.
_MOST_JUMPS = 1000

#: A component whose log density is this far below the highest is left out.
_NEGLIGIBLE = -40.0

#: exp(x) is this polynomial in x / 2⁷, squared 7 times: within 2e-14 from `_NEGLIGIBLE` to 0.
_SQUARINGS = 7
_TAYLOR = np.array([1 / math.factorial(power) for power in range(12, -1, -1)])

#: The rows of the table of components: the number of jumps, the log of weight times height, the
#: precision, the log of the weight, and the log of the bound on the later components.
_JUMPS, _PEAK, _PRECISION, _WEIGHT, _REST = range(5)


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


@helper
def _blank_table() -> Array:
    table = np.zeros((5, _MOST_JUMPS))
    for k in range(_MOST_JUMPS):
        table[_JUMPS, k] = k
    return table


@inline
def _tabulate(step: Step, k: int, table: Array) -> None:
    """Add the component with k jumps to those before it."""
    mu, spread = step.expected_jumps, step.spread + k * step.jump_spread
    weight = table[_WEIGHT, k - 1] + np.log(mu / k) if k else -mu
    height = -0.5 * (LOG_2PI + np.log(spread))
    # The later weights fall faster than a geometric series, and no later density is higher.
    rest = weight + np.log(mu / (k + 1) / (1 - mu / (k + 2))) if mu < k + 2 else 0.0
    table[_PEAK, k], table[_PRECISION, k] = weight + height, 1.0 / spread
    table[_WEIGHT, k], table[_REST, k] = weight, rest + height


@inline
def _component(step: Step, table: Array, k: int, move: float) -> float:
    return table[_PEAK, k] - 0.5 * (move - k * step.jump_shift) ** 2 * table[_PRECISION, k]


@inline
def _components(step: Step, table: Array, k: int, move: float) -> tuple[Any, Any]:
    """Return a register of `_component` from the k-th, and minus their slopes in ``move``."""
    miss = move - load(table[_JUMPS], k) * step.jump_shift
    pull = miss * load(table[_PRECISION], k)
    return load(table[_PEAK], k) - 0.5 * miss * pull, pull


@inline
def _shares(logs: Any) -> Any:
    """Return the exponentials of a register of logs that are at most zero."""
    if largest(logs) < _NEGLIGIBLE:
        return repeat(0.0)
    reduced, shares = logs * 0.5**_SQUARINGS, repeat(_TAYLOR[0])
    for i in range(1, len(_TAYLOR)):
        shares = shares * reduced + _TAYLOR[i]
    for _ in range(_SQUARINGS):
        shares = shares * shares
    return if_less(_NEGLIGIBLE, logs, shares, 0.0)


@inline
def _fill(step: Step, table: Array, filled: int, count: int) -> int:
    """Extend a table of ``filled`` components to at least ``count``, and return its length."""
    for k in range(filled, count):
        _tabulate(step, k, table)
    return max(filled, count)


@inline
def _mixture(step: Step, table: Array, filled: int, move: float) -> tuple[float, int, int]:
    """Return the log density, the number of components summed, and the table's new length.

    That number is 1 or whole registers. It is 0, and the log -inf, if the sum does not end.
    """
    filled = _fill(step, table, filled, 1)
    top = _component(step, table, 0, move)
    if not top > -np.inf:
        return -np.inf, 0, filled
    if table[_REST, 0] < top + _TOLERANCE:
        return top, 1, filled
    for count in range(LANES, _MOST_JUMPS + 1, LANES):
        filled = _fill(step, table, filled, count)
        top = max(top, largest(_components(step, table, count - LANES, move)[0]))
        if table[_REST, count - 1] < top + _TOLERANCE:
            summed = repeat(0.0)
            for k in range(0, count, LANES):
                summed += _shares(_components(step, table, k, move)[0] - top)
            return top + np.log(total(summed)), count, filled
    return -np.inf, 0, filled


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
    table = _blank_table()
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
            terms[t, i], counts[t, i], filled = _mixture(step, table, filled, move)
            if counts[t, i]:
                quiet[t, i] = _component(step, table, 0, move) - terms[t, i]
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
    table = _blank_table()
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
            filled = _fill(step, table, filled, counts[t, i])
            move = factors[t, i] - step.memory * previous - step.shift
            term = _component(step, table, 0, move) - quiet[t, i]
            by_move = by_jumps = by_spread = by_jump_shift = by_jump_spread = repeat(0.0)
            for k in range(0, counts[t, i], LANES):
                jumps = load(table[_JUMPS], k)
                logs, pull = _components(step, table, k, move)
                shares = _shares(if_less(jumps, counts[t, i], logs - term, -np.inf))
                widening = 0.5 * shares * (pull * pull - load(table[_PRECISION], k))
                by_move -= shares * pull
                by_jumps += jumps * shares
                by_spread += widening
                by_jump_shift += jumps * shares * pull
                by_jump_spread += jumps * widening
            move_bar = terms_bar[t, i] * total(by_move)
            bar[2] += terms_bar[t, i] * total(by_spread)
            bar[4] += terms_bar[t, i] * total(by_jump_shift)
            bar[5] += terms_bar[t, i] * total(by_jump_spread)
            if counts[t, i] > 1:
                bar[3] += terms_bar[t, i] * (total(by_jumps) / step.expected_jumps - 1)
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
