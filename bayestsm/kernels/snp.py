"""The ARMA-level-EGARCH density with a squared polynomial for its shocks, and its gradient.

    r[t] = mean[0] + sum_i mean[i] x[t-i] + sum_i ma[i] e[t-i] + e[t],   e = x[t-1]^level √h z
    log h[t] = constant + sum_i garch[i] log h[t-i] + news[t-1] + sum_i arch[i] news[t-1-i]
    news = sign z + size (|z| - √(2/π)),         z has the density (ν + (1 - ν) P(z)²) φ(z)

x is r, held away from zero and from very high values if there is a level effect.
"""

import numpy as np

from bayestsm.kernels.jit import Array, inline, kernel
from bayestsm.kernels.small import LOG_2PI

#: Keeps the density above zero at the roots of P.
_NU = 0.01
#: |z| is rounded off within π / (2 _SHARP) of zero.
_SHARP = 100.0
#: In per cent.
_LOWEST, _HIGHEST = 0.02, 75.0
_MEAN_SIZE = np.sqrt(2 / np.pi)


@inline
def _censored(r: float) -> float:
    if r <= _LOWEST:
        return 0.5 * _LOWEST * (np.exp(2 * r / _LOWEST - 2) + 1)
    return r if r < _HIGHEST else 0.5 * (r + _HIGHEST + np.log1p(r - _HIGHEST))


@inline
def _size(z: float) -> tuple[float, float]:
    """Return the smoothed |z| less its mean, and its derivative."""
    if abs(z) < np.pi / (2 * _SHARP):
        return (np.pi / 2 - np.cos(_SHARP * z)) / _SHARP - _MEAN_SIZE, np.sin(_SHARP * z)
    return abs(z) - _MEAN_SIZE, np.sign(z)


@kernel
def snp_terms(
    rates: Array, first: int, skip: int, start_variance: float, censor: bool,
    mean: Array, ma: Array, arch: Array, garch: Array, scalars: Array, polynomial: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Return the log densities (t,), then the gradient of their sum in each of the six arrays.

    Rates are in per cent. The recursion starts at row ``first``, which no lag may exceed, with the
    errors' variance at ``start_variance``; rows before ``skip`` count as zero. ``scalars`` are the
    constant, sign, size and level; ``polynomial`` has P's coefficients, the lowest power first.
    """
    n, (constant, sign, size, level) = len(rates), scalars
    x, log_x, error, z, log_h, news, per_sd, z_bar = np.zeros((8, n))
    terms, polynomial_bar = np.zeros(n), np.zeros(len(polynomial))
    for t in range(n):
        x[t] = _censored(rates[t]) if censor else rates[t]
        log_x[t] = np.log(x[t]) if censor else 0.0
    for t in range(first):
        log_h[t] = np.log(start_variance) - 2 * level * log_x[first - 1]
    for t in range(first, n):
        e, h = rates[t] - mean[0], constant + news[t - 1]
        for i in range(1, len(mean)):
            e -= mean[i] * x[t - i]
        for i in range(len(ma)):
            e -= ma[i] * error[t - 1 - i]
        for i in range(len(garch)):
            h += garch[i] * log_h[t - 1 - i]
        for i in range(len(arch)):
            h += arch[i] * news[t - 2 - i]
        log_sd = level * log_x[t - 1] + 0.5 * h
        error[t], log_h[t], per_sd[t] = e, h, np.exp(-log_sd)
        z[t] = shock = e * per_sd[t]
        news[t] = sign * shock + size * _size(shock)[0]
        if t >= skip:
            value, slope = 0.0, 0.0
            for i in range(len(polynomial) - 1, -1, -1):
                value, slope = value * shock + polynomial[i], slope * shock + value
            factor = _NU + (1 - _NU) * value * value
            terms[t] = np.log(factor) - 0.5 * shock * shock - log_sd - 0.5 * LOG_2PI
            value_bar = 2 * (1 - _NU) * value / factor
            z_bar[t] = value_bar * slope - shock
            for i in range(len(polynomial)):
                polynomial_bar[i] += value_bar
                value_bar *= shock

    error_bar, log_h_bar, news_bar = np.zeros((3, n))
    mean_bar, ma_bar, scalars_bar = np.zeros(len(mean)), np.zeros(len(ma)), np.zeros(4)
    arch_bar, garch_bar = np.zeros(len(arch)), np.zeros(len(garch))
    for t in range(n - 1, first - 1, -1):
        centred, slope = _size(z[t])
        shock_bar = z_bar[t] + news_bar[t] * (sign + size * slope)
        log_sd_bar = -shock_bar * z[t] - (t >= skip)
        e_bar, h_bar = error_bar[t] + shock_bar * per_sd[t], log_h_bar[t] + 0.5 * log_sd_bar
        scalars_bar[0] += h_bar
        scalars_bar[1] += news_bar[t] * z[t]
        scalars_bar[2] += news_bar[t] * centred
        scalars_bar[3] += log_sd_bar * log_x[t - 1]
        mean_bar[0] -= e_bar
        news_bar[t - 1] += h_bar
        for i in range(1, len(mean)):
            mean_bar[i] -= e_bar * x[t - i]
        for i in range(len(ma)):
            ma_bar[i] -= e_bar * error[t - 1 - i]
            error_bar[t - 1 - i] -= e_bar * ma[i]
        for i in range(len(garch)):
            garch_bar[i] += h_bar * log_h[t - 1 - i]
            log_h_bar[t - 1 - i] += h_bar * garch[i]
        for i in range(len(arch)):
            arch_bar[i] += h_bar * news[t - 2 - i]
            news_bar[t - 2 - i] += h_bar * arch[i]
    for t in range(first):
        scalars_bar[3] -= 2 * log_h_bar[t] * log_x[first - 1]
    return terms, mean_bar, ma_bar, arch_bar, garch_bar, scalars_bar, polynomial_bar
