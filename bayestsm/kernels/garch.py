"""AR(1) with GJR-GARCH(1,1) errors, normal or Student t, and its reverse pass.

    e[t] = r[t] - intercept - ar r[t-1]
    h[t] = omega + (alpha + gamma [e[t-1] < 0]) e[t-1]² + beta h[t-1]

The first return is given. Before the second, e² and h are at ``start``, and e < 0 counts half.
"""

import numpy as np

from bayestsm.kernels.bessel import log_gamma
from bayestsm.kernels.jit import Array, kernel, loop
from bayestsm.kernels.small import LOG_2PI

#: The entries of a series' coefficients. The last is the degrees of freedom, infinite if normal.
INTERCEPT, AR, OMEGA, ALPHA, GAMMA, BETA, FREEDOM = range(7)


@loop
def recursion(r: Array, start: float, c: Array, e: Array, h: Array) -> None:
    """Fill the errors e (t,) and the variances h (t + 1,), the last of which is a forecast."""
    intercept, ar, omega, alpha, gamma, beta = c[0], c[1], c[2], c[3], c[4], c[5]
    e[0], h[0] = 0.0, start
    h[1] = variance = omega + (alpha + gamma / 2 + beta) * start
    for t in range(1, len(r)):
        e[t] = error = r[t] - intercept - ar * r[t - 1]
        variance = omega + alpha * error * error + gamma * min(error, 0.0) ** 2 + beta * variance
        h[t + 1] = variance


@loop
def log_height(freedom: float) -> tuple[float, float]:
    """Return the log density at zero of a Student t with variance one, and its derivative."""
    if freedom == np.inf:
        return -0.5 * LOG_2PI, 0.0
    (a, a_slope), (b, b_slope) = log_gamma((freedom + 1) / 2), log_gamma(freedom / 2)
    return a - b - 0.5 * np.log(np.pi * (freedom - 2)), 0.5 * (
        a_slope - b_slope - 1 / (freedom - 2)
    )


@loop
def pull_back(r: Array, start: float, c: Array, e: Array, h: Array, bar: Array, out: Array) -> None:
    """Set ``out`` to the gradient in c of the dates' log densities, weighted by ``bar``."""
    alpha, gamma, beta, freedom = c[ALPHA], c[GAMMA], c[BETA], c[FREEDOM]
    normal, height_slope, h_bar = freedom == np.inf, log_height(freedom)[1], 0.0
    intercept_bar = ar_bar = omega_bar = alpha_bar = gamma_bar = beta_bar = freedom_bar = 0.0
    for t in range(len(r) - 1, 0, -1):
        error, down, precision = e[t], min(e[t], 0.0), 1.0 / h[t]
        omega_bar, alpha_bar = omega_bar + h_bar, alpha_bar + h_bar * error * error
        gamma_bar, beta_bar = gamma_bar + h_bar * down * down, beta_bar + h_bar * h[t]
        square, weight = error * error * precision, 1.0
        if not normal:
            weight, ratio = (freedom + 1) / (freedom - 2 + square), square / (freedom - 2)
            freedom_bar += bar[t] * (height_slope + 0.5 * (weight * ratio - np.log(1 + ratio)))
        e_bar = 2 * h_bar * (alpha * error + gamma * down) - bar[t] * weight * error * precision
        h_bar = beta * h_bar + 0.5 * bar[t] * (weight * square - 1) * precision
        intercept_bar, ar_bar = intercept_bar - e_bar, ar_bar - e_bar * r[t - 1]
    out[INTERCEPT], out[AR], out[FREEDOM] = intercept_bar, ar_bar, freedom_bar
    out[OMEGA], out[ALPHA] = omega_bar + h_bar, alpha_bar + h_bar * start
    out[GAMMA], out[BETA] = gamma_bar + h_bar * start / 2, beta_bar + h_bar * start


@kernel
def garch_filter(returns: Array, starts: Array, coefficients: Array) -> tuple[Array, Array]:
    """Return the errors (n, t) and the variances (n, t + 1) of n series; coefficients is (n, 7)."""
    n, dates = returns.shape
    if dates < 2:
        raise ValueError("GARCH needs two dates.")
    errors, variances = np.empty((n, dates)), np.empty((n, dates + 1))
    for i in range(n):
        recursion(returns[i], starts[i], coefficients[i], errors[i], variances[i])
    return errors, variances


@kernel
def garch_terms(returns: Array, starts: Array, coefficients: Array) -> tuple[Array, Array, Array]:
    """Return each date's log density (t,), summed over the series, then `garch_filter`."""
    (e, h), terms = garch_filter(returns, starts, coefficients), np.zeros(returns.shape[1])
    for i in range(len(returns)):
        freedom = coefficients[i, FREEDOM]
        height = log_height(freedom)[0] if freedom > 2 else np.nan
        for t in range(1, len(terms)):
            cost = e[i, t] ** 2 / h[i, t]
            if freedom < np.inf:
                cost = (freedom + 1) * np.log(1 + cost / (freedom - 2))
            terms[t] += height - 0.5 * (cost + np.log(h[i, t]))
    for t in range(len(terms)):
        terms[t] = terms[t] if terms[t] < np.inf else -np.inf
    return terms, e, h


@kernel
def garch_terms_reverse(
    returns: Array, starts: Array, coefficients: Array, e: Array, h: Array, bar: Array
) -> tuple[Array]:
    """Return the cotangent of the coefficients."""
    out = np.zeros(coefficients.shape)
    for i in range(len(returns)):
        pull_back(returns[i], starts[i], coefficients[i], e[i], h[i], bar, out[i])
    return (out,)
