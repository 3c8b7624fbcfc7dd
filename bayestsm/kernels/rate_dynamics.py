"""The parameters of a short rate, as its kernels take them. Importing this loads no compiler."""

from typing import Any, NamedTuple

#: Under a level effect, no simulated rate is reported below this.
LOWEST_RATE = 1e-6


class Dynamics(NamedTuple):
    """The model, per year. A part that it lacks has zeros.

    ::

        dr = mean_reversion (μ - r) dt + √V r^level dW + jumps less their mean
        dμ = tendency_reversion (mean - μ) dt + tendency_volatility √μ dW
        dV = variance_reversion (variance - V) dt + variance_volatility √V dW

    If ``log_normal``, the last is for log V instead, about log(variance) and without the root. A
    jump multiplies r by exp(Z) under a level effect, and otherwise adds Z ~ N(0, jump_sd²).
    """

    level: Any
    mean: Any
    mean_reversion: Any
    variance: Any
    log_normal: Any
    variance_reversion: Any
    variance_volatility: Any
    tendency_reversion: Any
    tendency_volatility: Any
    jump_intensity: Any
    jump_sd: Any
