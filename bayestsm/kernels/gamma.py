"""Creal and Wu's discrete-time process: its exact density, and its bond prices.

The first factors, h, are positive, and the others, g, are Gaussian:

    h'[i] = scale[i] Gamma(shape[i] + Poisson((transition h)[i] / scale[i]))
    g' = drift + (transition x)[g] + response (h' - E h') + N(0, cov + sum_k h[k] cov_slopes[k])
"""

from functools import cache

import numpy as np

from bayestsm.kernels.jit import Array, helper, kernel
from bayestsm.kernels.program import ONE, Program, Value
from bayestsm.kernels.small import LOG_2PI


def gamma_step(
    p: Program, carried: Value, shape: Value, scale: Value, after: Value
) -> tuple[list[tuple[float, Value, Value]], Value]:
    """Record the terms of one h's log density, and the argument of their Bessel function."""
    per_root = p.inverse_root(scale)
    old, new = (p.times(p.times(x, p.inverse_root(x)), per_root) for x in (carried, after))
    order = p.sum([(1.0, shape, ONE), (-1.0, ONE, ONE)])
    gap = p.sum([(1.0, new, ONE), (-1.0, old, ONE)])
    argument = p.times(old, new, 2.0)
    terms = [(-1.0, gap, gap), (1.0, order, p.log(new)), (-1.0, order, p.log(old))]
    return [*terms, (1.0, p.log_bessel(order, argument), ONE), (-1.0, p.log(scale), ONE)], argument


@cache
def gamma_program(n: int, roots: int) -> Array:
    """Return the density's instructions. The parameters are those of the process, in its order."""
    p, g = Program(), n - roots
    shapes = (roots,), (roots,), (n, n), (g,), (g, roots), (g, g), (roots, g, g), (n,), (n,)
    scale, shape, transition, drift, response, cov, slopes, before, after = (
        p.inputs(*s) for s in shapes
    )
    terms: list[tuple[float, Value, Value]] = [(-g / 2 * LOG_2PI, ONE, ONE)]
    shocks = []
    for i in range(roots):
        carried = p.dot(transition[i, :roots], before[:roots])
        terms += gamma_step(p, carried, shape[i], scale[i], after[i])[0]
        shocks.append(
            p.sum([(1.0, after[i], ONE), (-1.0, carried, ONE), (-1.0, scale[i], shape[i])])
        )
    means = [
        p.dot([*transition[roots + i], *response[i]], [*before, *shocks], (1.0, drift[i], ONE))
        for i in range(g)
    ]
    errors = [p.sum([(1.0, after[roots + i], ONE), (-1.0, means[i], ONE)]) for i in range(g)]
    total = [
        [p.dot(slopes[:, i, j], before[:roots], (1.0, cov[i, j], ONE)) for j in range(i + 1)]
        for i in range(g)
    ]
    lower, scales = p.cholesky(total)
    terms += [(-0.5, z, z) for z in p.solve(lower, scales, errors)]
    p.sum([*terms, *((1.0, p.log(s), ONE) for s in scales)])
    return p.table()


@helper
def _exposure(b: Array, response: Array, i: int) -> float:
    """Return the bond's exposure to a shock in h[i] that comes by way of g."""
    total = 0.0
    for j in range(len(response)):
        total += response[j, i] * b[response.shape[1] + j]
    return total


@helper
def _last_period(periods: Array, scale: Array, drift: Array, n: int) -> int:
    if len(scale) + len(drift) != n:
        raise ValueError("Each factor must have either a scale or a drift.")
    longest = 0.0
    for period in periods:
        if not 0 < period < 1e6:
            raise ValueError("A maturity must be positive, and under a million periods.")
        longest = max(longest, period)
    return int(longest) + 1


@kernel
def gamma_prices(
    periods: Array, rate_loadings: Array, scale: Array, shape: Array, transition: Array,
    drift: Array, response: Array, cov: Array, cov_slopes: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Return A (m,) and B (m, n) of the log prices A + B'x, then (B, A) for each whole period.

    One period's rate is ``rate_loadings @ x``. Between whole periods the log price is linear.
    """
    n, roots = len(rate_loadings), len(scale)
    path = np.zeros((_last_period(periods, scale, drift, n) + 1, n + 1))
    for t in range(len(path) - 1):
        b, new = path[t], path[t + 1]
        new[n] = b[n]
        for j in range(n):
            new[j] = -rate_loadings[j]
        for i in range(roots):
            indirect = _exposure(b, response, i)
            tilt = scale[i] * (b[i] + indirect)
            new[n] -= shape[i] * (np.log1p(-tilt) + scale[i] * indirect)
            for j in range(roots):
                new[j] += transition[i, j] * ((b[i] + indirect) / (1.0 - tilt) - indirect)
        for i in range(n - roots):
            new[n] += drift[i] * b[roots + i]
            for j in range(n):
                new[j] += transition[roots + i, j] * b[roots + i]
            for j in range(i + 1):
                product = b[roots + i] * b[roots + j] * (0.5 if i == j else 1.0)
                new[n] += cov[i, j] * product
                for k in range(roots):
                    new[k] += cov_slopes[k, i, j] * product
    constant, loadings = np.empty(len(periods)), np.empty((len(periods), n))
    for i in range(len(periods)):
        t, part = int(periods[i]), periods[i] % 1.0
        constant[i] = (1 - part) * path[t, n] + part * path[t + 1, n]
        for j in range(n):
            loadings[i, j] = (1 - part) * path[t, j] + part * path[t + 1, j]
    return constant, loadings, path


@kernel
def gamma_prices_reverse(
    periods: Array, rate_loadings: Array, scale: Array, shape: Array, transition: Array,
    drift: Array, response: Array, cov: Array, cov_slopes: Array,
    path: Array, constant_bar: Array, loadings_bar: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the cotangents of every argument but the periods."""
    n, roots, bars = len(rate_loadings), len(scale), np.zeros(path.shape)
    rate_bar, scale_bar, shape_bar = np.zeros(n), np.zeros(roots), np.zeros(roots)
    transition_bar, drift_bar = np.zeros((n, n)), np.zeros(n - roots)
    response_bar, cov_bar = np.zeros(response.shape), np.zeros(cov.shape)
    slopes_bar = np.zeros(cov_slopes.shape)
    for i in range(len(periods)):
        t, part = int(periods[i]), periods[i] % 1.0
        for j in range(n + 1):
            seed = loadings_bar[i, j] if j < n else constant_bar[i]
            bars[t, j] += (1 - part) * seed
            bars[t + 1, j] += part * seed
    for t in range(len(path) - 2, -1, -1):
        b, bar, new = path[t], bars[t], bars[t + 1]
        bar[n] += new[n]
        for j in range(n):
            rate_bar[j] -= new[j]
        for i in range(roots):
            indirect, carried_bar = _exposure(b, response, i), 0.0
            total = b[i] + indirect
            gain = 1.0 / (1.0 - scale[i] * total)
            for j in range(roots):
                transition_bar[i, j] += new[j] * (total * gain - indirect)
                carried_bar += new[j] * transition[i, j]
            shape_bar[i] -= new[n] * (np.log1p(-scale[i] * total) + scale[i] * indirect)
            scale_bar[i] += new[n] * shape[i] * (total * gain - indirect)
            scale_bar[i] += carried_bar * (total * gain) ** 2
            total_bar = new[n] * shape[i] * scale[i] * gain + carried_bar * gain * gain
            indirect_bar = total_bar - new[n] * shape[i] * scale[i] - carried_bar
            bar[i] += total_bar
            for j in range(n - roots):
                response_bar[j, i] += indirect_bar * b[roots + j]
                bar[roots + j] += indirect_bar * response[j, i]
        for i in range(n - roots):
            drift_bar[i] += new[n] * b[roots + i]
            bar[roots + i] += new[n] * drift[i]
            for j in range(n):
                transition_bar[roots + i, j] += new[j] * b[roots + i]
                bar[roots + i] += new[j] * transition[roots + i, j]
            for j in range(i + 1):
                half, product_bar = 0.5 if i == j else 1.0, new[n] * cov[i, j]
                product = half * b[roots + i] * b[roots + j]
                cov_bar[i, j] += new[n] * product
                for k in range(roots):
                    slopes_bar[k, i, j] += new[k] * product
                    product_bar += new[k] * cov_slopes[k, i, j]
                bar[roots + i] += half * product_bar * b[roots + j]
                bar[roots + j] += half * product_bar * b[roots + i]
    return (
        rate_bar,
        scale_bar,
        shape_bar,
        transition_bar,
        drift_bar,
        response_bar,
        cov_bar,
        slopes_bar,
    )
