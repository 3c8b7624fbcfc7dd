"""The logarithm of the scaled modified Bessel function, with both its derivatives.

Near the origin it is the power series, whose terms are all positive. Elsewhere it is Debye's
expansion in powers of 1/R, R² = order² + x², which holds whichever of the two is large.
"""

import numpy as np
from numpy.polynomial import Polynomial

from bayestsm.kernels.jit import Array, kernel, loop
from bayestsm.kernels.small import LOG_2PI

_FAR, _TERMS = 32.0, 13


def _debye_table() -> np.ndarray:
    """Return c, in which term k of the expansion is sum_j c[k, j] (order / R)^2j / R^k."""
    p, u, table = Polynomial([0.0, 1.0]), Polynomial([1.0]), np.zeros((_TERMS, _TERMS))
    for k in range(_TERMS):
        table[k, : k + 1] = u.coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


_DEBYE = _debye_table()


@loop
def log_gamma(x: float) -> tuple[float, float]:
    """Return log Γ(x) and its derivative, for x > 0."""
    product, slope = 1.0, 0.0
    while x < 15.0:
        product, slope, x = product * x, slope - 1.0 / x, x + 1.0
    r = 1.0 / (x * x)
    value = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x
    slope -= 0.5 / x + r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    value += (x - 0.5) * np.log(x) - x + 0.5 * LOG_2PI - np.log(product)
    return value, slope + np.log(x)


@loop
def _series(order: float, x: float) -> tuple[float, float, float]:
    term, total, by_order, by_x, harmonic, k = 1.0, 1.0, 0.0, 0.0, 0.0, 0
    while term > 1e-17 * total:
        k += 1
        term *= 0.25 * x * x / (k * (k + order))
        harmonic += 1.0 / (k + order)
        total, by_order, by_x = total + term, by_order - term * harmonic, by_x + 2 * k * term
    (log_factorial, digamma), log_half = log_gamma(order + 1.0), np.log(0.5 * x)
    value = order * log_half - log_factorial + np.log(total) - x
    return value, log_half - digamma + by_order / total, (order + by_x / total) / x - 1.0


@loop
def _debye(order: float, x: float, radius: float) -> tuple[float, float, float]:
    p, power, total, by_square, by_radius = order / radius, 1.0, 0.0, 0.0, 0.0
    for k in range(_TERMS):
        value, slope = 0.0, 0.0
        for j in range(k, -1, -1):
            value, slope = value * p * p + _DEBYE[k, j], slope * p * p + value
        total, by_square = total + power * value, by_square + power * slope
        by_radius -= power * (k * value + 2 * p * p * slope)
        power /= radius
        if power < 1e-17:
            break
    angle, excess = np.arcsinh(order / x), order * (order / (radius + x))
    by_radius = (by_radius / total - 0.5) / radius
    return (
        excess - order * angle - 0.5 * np.log(2 * np.pi * radius) + np.log(total),
        -angle + by_radius * p + 2 * p * by_square / (total * radius),
        excess / x + by_radius * (x / radius),
    )


@kernel
def log_bessel(order: float, x: float) -> tuple[float, float, float]:
    """Return log(I_order(x) exp(-x)) and its derivatives in both; NaN unless order > -1, x > 0."""
    if not (-1.0 < order < np.inf and 0.0 < x < np.inf):
        return np.nan, np.nan, np.nan
    radius = np.hypot(order, x)
    return _series(order, x) if radius < _FAR else _debye(order, x, radius)


@kernel
def log_bessels(order: float, x: Array) -> tuple[Array, Array]:
    """Return `log_bessel` at each x (n,), and the derivatives (2, n)."""
    values, slopes = np.empty(len(x)), np.empty((2, len(x)))
    for i in range(len(x)):
        values[i], slopes[0, i], slopes[1, i] = log_bessel(order, x[i])
    return values, slopes


@kernel
def log_bessels_reverse(order: float, x: Array, slopes: Array, bar: Array) -> tuple[float, Array]:
    """Return the cotangents of the order and of x."""
    order_bar, x_bar = 0.0, np.empty(len(x))
    for i in range(len(x)):
        order_bar, x_bar[i] = order_bar + bar[i] * slopes[0, i], bar[i] * slopes[1, i]
    return order_bar, x_bar
