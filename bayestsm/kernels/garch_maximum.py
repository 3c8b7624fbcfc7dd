"""The maximum of a GARCH likelihood, by Newton's method within bounds, for rolling studies.

A point is (intercept, ar, omega, persistence, news share, asymmetry, 1 / freedom), for a series
whose size is about one. Every point within the bounds is a stationary model.
"""

import numpy as np

from bayestsm.kernels.garch import ALPHA, BETA, FREEDOM, GAMMA, log_height, pull_back, recursion
from bayestsm.kernels.jit import Array, helper, kernel, loop

_SIZE, _STEP, _GAIN, _MOST_STEPS = 7, 1e-6, 1e-6, 200


@loop
def _coefficients(z: Array, c: Array) -> None:
    news = z[3] * z[4]
    c[0], c[1], c[2] = z[0], z[1], z[2]
    c[ALPHA], c[GAMMA], c[BETA] = news * (1 - z[5]), 2 * news * z[5], z[3] - news
    c[FREEDOM] = 1 / z[6] if z[6] else np.inf


@loop
def _value(r: Array, start: float, z: Array, work: Array) -> float:
    c, e, h = work[0], work[1], work[2]
    _coefficients(z, c)
    recursion(r, start, c, e, h)
    total, freedom = (len(r) - 1) * log_height(c[FREEDOM])[0], c[FREEDOM]
    # Logarithms of products of eight, since they take most of the time.
    for first in range(1, len(r), 8):
        spread, cost, tail = 1.0, 0.0, 1.0
        for t in range(first, min(first + 8, len(r))):
            square = e[t] * e[t] / h[t]
            spread, cost, tail = spread * h[t], cost + square, tail * (1 + square / (freedom - 2))
        total -= 0.5 * (np.log(spread) + ((freedom + 1) * np.log(tail) if z[6] else cost))
    return total


@loop
def _gradient(r: Array, start: float, z: Array, work: Array, out: Array) -> None:
    c, e, h, ones = work[0], work[1], work[2], work[3]
    _coefficients(z, c)
    recursion(r, start, c, e, h)
    pull_back(r, start, c, e, h, ones, out)
    alpha, gamma, beta = out[ALPHA], out[GAMMA], out[BETA]
    news = alpha * (1 - z[5]) + 2 * gamma * z[5] - beta
    out[3], out[4], out[5] = beta + news * z[4], news * z[3], z[3] * z[4] * (2 * gamma - alpha)
    out[6] = -out[FREEDOM] / z[6] ** 2 if z[6] else 0.0


@loop
def _direction(curve: Array, slope: Array, moves: Array, damping: float, a: Array) -> bool:
    """Solve for the entries that ``moves`` marks, into a's last column, if that climbs."""
    for i in range(_SIZE):
        for j in range(_SIZE):
            a[i, j] = 0.5 * (curve[i, j] + curve[j, i]) if moves[i] and moves[j] else 0.0
        a[i, i] += damping * (abs(a[i, i]) + 1.0) if moves[i] else 1.0
        a[i, _SIZE] = slope[i] if moves[i] else 0.0
    for i in range(_SIZE):
        if not a[i, i] > 0:
            return False
        for k in range(_SIZE):
            ratio = a[k, i] / a[i, i] if k != i else 0.0
            for j in range(_SIZE + 1):
                a[k, j] -= ratio * a[i, j]
    for i in range(_SIZE):
        a[i, _SIZE] /= a[i, i]
    return True


@helper
def _climb(r: Array, start: float, z: Array, bounds: Array, work: Array) -> tuple[float, bool]:
    """Move z to a maximum. The Hessian is measured again only when a step disappoints."""
    slope, other, trial, moves = np.zeros(_SIZE), np.zeros(_SIZE), z.copy(), np.zeros(_SIZE)
    curve, a = np.zeros((_SIZE, _SIZE)), np.zeros((_SIZE, _SIZE + 1))
    value, damping, stale, last = _value(r, start, z, work), 1e-8, True, np.inf
    for _ in range(_MOST_STEPS):
        _gradient(r, start, z, work, slope)
        for i in range(_SIZE):
            moves[i] = z[i] < bounds[1, i] if slope[i] > 0 else z[i] > bounds[0, i]
            if stale and bounds[0, i] < bounds[1, i]:
                z[i] += _STEP
                _gradient(r, start, z, work, other)
                z[i] = trial[i]
                for j in range(_SIZE):
                    curve[i, j] = (slope[j] - other[j]) / _STEP
        gain, promised = 0.0, 0.0
        while damping < 1e8:
            if _direction(curve, slope, moves, damping, a):
                promised = 0.0
                for i in range(_SIZE):
                    trial[i] = min(max(z[i] + a[i, _SIZE], bounds[0, i]), bounds[1, i])
                    promised += 0.5 * slope[i] * a[i, _SIZE]
                if promised < _GAIN:
                    return value, True
                gain = _value(r, start, trial, work) - value
                if gain > 0:
                    break
            damping = max(8 * damping, 1e-4)
        if not gain > 0:
            return value, False
        for i in range(_SIZE):
            z[i] = trial[i]
        stale, last = damping > 1e-4 or promised > 0.05 * last, promised
        value, damping = value + gain, max(damping / 10, 1e-8)
    return value, False


@kernel
def garch_maxima(
    returns: Array, starts: Array, points: Array, bounds: Array
) -> tuple[Array, Array]:
    """Return each series' best point (n, 7), and whether it is a maximum (n,).

    ``points`` (n, k, 7) are the starts, and ``bounds`` (2, 7) the lowest and highest values.
    """
    best, settled = np.zeros((len(returns), _SIZE)), np.zeros(len(returns), np.bool_)
    work = np.ones((4, max(returns.shape[1] + 1, _SIZE)))
    for i in range(len(returns)):
        highest = -np.inf
        for k in range(points.shape[1]):
            z = points[i, k].copy()
            for j in range(_SIZE):
                z[j] = min(max(z[j], bounds[0, j]), bounds[1, j])
            value, converged = _climb(returns[i], starts[i], z, bounds, work)
            if value > highest + 1e-4 or (converged and value > highest - 1e-4):
                highest, settled[i] = value, converged
                for j in range(_SIZE):
                    best[i, j] = z[j]
    return best, settled
