"""Bond prices in an affine model, from the Riccati equations, with an exact reverse pass.

The log price at maturity τ is A + B'x, where A and B start at zero and

    B' = -rate_loadings - reversion' B + [B' cov_slopes[k] B / 2 for each k]
    A' = -rate + drift' B + B' cov B / 2
         + sum_k intensity[k] (exp(jump_mean[k] B[k] + jump_var[k] B[k]² / 2) - 1)

B's equation is a polynomial, so its Taylor coefficients follow from a recursion, and each step is
as long as they allow at full precision. The result is therefore smooth in the parameters, which
an adaptive solver with a looser tolerance would not be. A is a quadrature along each step.
"""

from typing import NamedTuple

import numpy as np

from bayestsm.kernels.jit import Array, Size, helper, inline, kernel, loop, matrix, vector
from bayestsm.kernels.small import add_scaled, copy_vector, dot, matvec

_ORDER = 16
_PRECISION = 1e-16
_MAX_STEPS = 5000
_EXPLODED = 1e8

#: In years. Where B is a polynomial nothing else limits a step, but the jump term is none.
_LONGEST_STEP = 4.0

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Affine(NamedTuple):
    """The coefficients of the equations; covariances are symmetric, and jumps may be empty."""

    rate_loadings: Array
    drift: Array
    reversion: Array
    cov: Array
    cov_slopes: Array
    intensity: Array
    jump_mean: Array
    jump_var: Array


@helper
def _mirrored(lower: Array) -> Array:
    """Make each of a stack of matrices symmetric from its lower triangle."""
    out = np.empty(lower.shape)
    for k, i, j in np.ndindex(lower.shape):
        out[k, i, j] = lower[k, max(i, j), min(i, j)]
    return out


@helper
def _fold(bar: Array) -> None:
    """Reverse `_mirrored`, in place."""
    for k, i, j in np.ndindex(bar.shape):
        if j < i:
            bar[k, i, j], bar[k, j, i] = bar[k, i, j] + bar[k, j, i], 0.0


@inline
def _products(series: Array, p: int, out: Array, size: Size) -> None:
    """Give the coefficient of order p in B B'."""
    for i in range(len(size)):
        for j in range(len(size)):
            total = 0.0
            for q in range(p + 1):
                total += series[q, i] * series[p - q, j]
            out[i, j] = total


@loop
def _expand(model: Affine, series: Array, size: Size) -> None:
    """Fill in B's Taylor coefficients from its value, series[0]."""
    n, products = len(size), matrix(size)
    for p in range(_ORDER):
        if len(model.cov_slopes):
            _products(series, p, products, size)
        for k in range(n):
            total = -model.rate_loadings[k] if p == 0 else 0.0
            for i in range(n):
                total -= model.reversion[i, k] * series[p, i]
                if len(model.cov_slopes):
                    total += 0.5 * dot(model.cov_slopes[k, i], products[i], size)
            series[p + 1, k] = total / (p + 1)


@loop
def _expand_reverse(model: Affine, bar: Affine, series: Array, bars: Array, size: Size) -> None:
    n, products, pull = len(size), matrix(size), matrix(size)
    for p in range(_ORDER - 1, -1, -1):
        for k in range(n):
            weight = bars[p + 1, k] / (p + 1)
            if p == 0:
                bar.rate_loadings[k] -= weight
            for i in range(n):
                bar.reversion[i, k] -= weight * series[p, i]
                bars[p, i] -= weight * model.reversion[i, k]
        if len(model.cov_slopes):
            _products(series, p, products, size)
            for i in range(n):
                for j in range(n):
                    pull[i, j] = 0.0
                    for k in range(n):
                        weight = bars[p + 1, k] / (p + 1)
                        bar.cov_slopes[k, i, j] += 0.5 * weight * products[i, j]
                        pull[i, j] += weight * model.cov_slopes[k, i, j]
            for q in range(p + 1):
                for i in range(n):
                    bars[q, i] += dot(pull[i], series[p - q], size)


@inline
def _evaluate(series: Array, s: float, out: Array, size: Size) -> None:
    copy_vector(series[_ORDER], out, size)
    for p in range(_ORDER - 1, -1, -1):
        for k in range(len(size)):
            out[k] = out[k] * s + series[p, k]


@inline
def _evaluate_reverse(s: float, b_bar: Array, bars: Array, size: Size) -> None:
    power = 1.0
    for p in range(_ORDER + 1):
        add_scaled(power, b_bar, bars[p], size)
        power *= s


@loop
def _step_length(series: Array, size: Size) -> float:
    """Return the step over which the last terms are negligible; NaN once B has exploded."""
    scale, step = 1.0, _LONGEST_STEP
    for k in range(len(size)):
        if not (abs(series[0, k]) < _EXPLODED and np.isfinite(series[_ORDER, k])):
            return np.nan
        scale = max(scale, abs(series[0, k]))
    for p in range(_ORDER - 1, _ORDER + 1):
        largest = 1e-300
        for k in range(len(size)):
            largest = max(largest, abs(series[p, k]))
        step = min(step, (_PRECISION * scale / largest) ** (1.0 / p))
    return step


@loop
def _integrate(model: Affine, series: Array, step: float, size: Size) -> float:
    """Return the change in A over a step, the constant rate aside."""
    b, spread, total = vector(size), vector(size), 0.0
    for q in range(len(_NODES)):
        _evaluate(series, step * _NODES[q], b, size)
        matvec(model.cov, b, spread, size)
        slope = dot(model.drift, b, size) + 0.5 * dot(b, spread, size)
        for k in range(len(model.intensity)):
            exponent = b[k] * (model.jump_mean[k] + 0.5 * model.jump_var[k] * b[k])
            slope += model.intensity[k] * np.expm1(exponent)
        total += step * _WEIGHTS[q] * slope
    return total


@loop
def _integrate_reverse(
    model: Affine, bar: Affine, series: Array, bars: Array, step: float, a_bar: float, size: Size
) -> None:
    b, b_bar = vector(size), vector(size)
    for q in range(len(_NODES)):
        weight = a_bar * step * _WEIGHTS[q]
        _evaluate(series, step * _NODES[q], b, size)
        for i in range(len(size)):
            bar.drift[i] += weight * b[i]
            add_scaled(0.5 * weight * b[i], b, bar.cov[i], size)
            b_bar[i] = weight * (model.drift[i] + dot(model.cov[i], b, size))
        for k in range(len(model.intensity)):
            excess = np.expm1(b[k] * (model.jump_mean[k] + 0.5 * model.jump_var[k] * b[k]))
            exponent_bar = weight * model.intensity[k] * (1.0 + excess)
            bar.intensity[k] += weight * excess
            bar.jump_mean[k] += exponent_bar * b[k]
            bar.jump_var[k] += 0.5 * exponent_bar * b[k] * b[k]
            b_bar[k] += exponent_bar * (model.jump_mean[k] + model.jump_var[k] * b[k])
        _evaluate_reverse(step * _NODES[q], b_bar, bars, size)


@kernel
def riccati(
    maturities: Array, rate: float, rate_loadings: Array, drift: Array, reversion: Array,
    cov: Array, cov_slopes: Array, intensity: Array, jump_mean: Array, jump_var: Array, size: Size,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Return the yields' intercept (m,) and loadings (m, n), all NaN if the solution explodes.

    The third result has a row for each step: B at its start, its start, its length, and the index
    of the maturity that it ends on or -1.
    """
    m, n = len(maturities), len(size)
    model = Affine(
        rate_loadings, drift, reversion, _mirrored(cov.reshape(1, n, n))[0],
        _mirrored(cov_slopes), intensity, jump_mean, jump_var,
    )  # fmt: skip
    intercept, loadings = np.empty(m), np.empty((m, n))
    series, steps, b = np.empty((_ORDER + 1, n)), np.empty((_MAX_STEPS + m, n + 3)), vector(size)
    count, time, a, valid = 0, np.inf, 0.0, True
    for i in range(m):
        tau = maturities[i]
        if tau <= time:
            time, a = 0.0, 0.0
            copy_vector(vector(size), b, size)
        valid = valid and tau > 0.0
        while valid and time < tau:
            copy_vector(b, series[0], size)
            _expand(model, series, size)
            step = _step_length(series, size)
            valid = step > 0.0 and count < len(steps) - 1
            last = step >= tau - time
            step = tau - time if last else step
            copy_vector(b, steps[count], size)
            steps[count, n], steps[count, n + 1], steps[count, n + 2] = (
                time,
                step,
                i if last else -1,
            )
            a += _integrate(model, series, step, size)
            _evaluate(series, step, b, size)
            count, time = count + 1, tau if last else time + step
        intercept[i] = rate - a / tau
        for k in range(n):
            loadings[i, k] = -b[k] / tau
        valid = valid and np.isfinite(intercept[i])
    if not valid:
        return np.full(m, np.nan), np.full((m, n), np.nan), steps[:0]
    return intercept, loadings, steps[:count]


@kernel
def riccati_reverse(
    maturities: Array, rate: float, rate_loadings: Array, drift: Array, reversion: Array,
    cov: Array, cov_slopes: Array, intensity: Array, jump_mean: Array, jump_var: Array,
    steps: Array, intercept_bar: Array, loadings_bar: Array, size: Size,
) -> tuple[float | Array, ...]:  # fmt: skip
    """Return the cotangents of every argument but the maturities; zero after an explosion."""
    n, jumps = len(size), len(intensity)
    model = Affine(
        rate_loadings, drift, reversion, _mirrored(cov.reshape(1, n, n))[0],
        _mirrored(cov_slopes), intensity, jump_mean, jump_var,
    )  # fmt: skip
    bar = Affine(
        np.zeros(n), np.zeros(n), np.zeros((n, n)), np.zeros((n, n)),
        np.zeros(cov_slopes.shape), np.zeros(jumps), np.zeros(jumps), np.zeros(jumps),
    )  # fmt: skip
    series, b_bar, a_bar, rate_bar = np.empty((_ORDER + 1, n)), vector(size), 0.0, 0.0
    for row in range(len(steps) - 1, -1, -1):
        start, step, i = steps[row, n], steps[row, n + 1], int(steps[row, n + 2])
        if i >= 0:
            rate_bar += intercept_bar[i]
            a_bar -= intercept_bar[i] / maturities[i]
            add_scaled(-1.0 / maturities[i], loadings_bar[i], b_bar, size)
        bars = np.zeros((_ORDER + 1, n))
        copy_vector(steps[row], series[0], size)
        _expand(model, series, size)
        _evaluate_reverse(step, b_bar, bars, size)
        _integrate_reverse(model, bar, series, bars, step, a_bar, size)
        _expand_reverse(model, bar, series, bars, size)
        copy_vector(bars[0], b_bar, size)
        if start == 0.0:
            a_bar = 0.0
            copy_vector(vector(size), b_bar, size)
    _fold(bar.cov.reshape(1, n, n))
    _fold(bar.cov_slopes)
    return (rate_bar, *bar[:])
