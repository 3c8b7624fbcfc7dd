"""What a series without measurement error leaves of a covariance."""

from bayestsm.kernels.jit import Array, inline

#: Below this share of the variance that an update removed, what is left is rounding error.
_ROUNDING = 1e-14


@inline
def clear_known(cov: Array, spread: Array, precision: float, count: int) -> None:
    """Give no variance at all to a state that the update by ``spread`` has made known.

    Its lags would carry the rounding error on. That never settles, and the smoothers divide by it.
    """
    for j in range(count):
        if abs(cov[j, j]) < _ROUNDING * spread[j] * spread[j] * precision:
            for k in range(count):
                cov[j, k] = cov[k, j] = 0.0
