"""Two functions of a VAR's transition matrix that come from squaring it, with reverse passes."""

import numpy as np

from bayestsm.kernels.jit import Array, helper, kernel, loop
from bayestsm.kernels.matrices import flipped, inner, symmetric_part

#: A power whose squared entries sum to less than this adds nothing to a covariance.
_NEGLIGIBLE = 1e-20
_MOST_DOUBLINGS = 40

#: The logarithm that stands for a root of zero.
_LOG_ZERO = -700.0


@loop
def _add_inner_products(a: Array, b: Array, out: Array) -> None:
    """out += a b'. Rows against rows, which vectorises."""
    for i in range(len(a)):
        for j in range(len(b)):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[j, k]
            out[i, j] += total


@helper
def _times_flipped(a: Array, b: Array) -> Array:
    """Return a b'."""
    out = np.zeros((len(a), len(b)))
    _add_inner_products(a, b, out)
    return out


@helper
def _norm(a: Array) -> float:
    entries = a.reshape(a.size)
    return np.sqrt(inner(entries, entries))


@loop
def _divide(a: Array, divisor: float, out: Array) -> None:
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] = a[i, j] / divisor


@kernel
def log_root_bound(transition: Array, squarings: float) -> tuple[float, Array, Array]:
    """Return log ‖A^K‖ / K, for K = 2^squarings; then each power at norm 1, and its divisor.

    By Gelfand's formula it is just above the logarithm of the largest root. Unlike that, it is
    smooth where roots meet.
    """
    n, count = len(transition), int(squarings) + 1
    powers, norms = np.zeros((count, n, n)), np.zeros(count)
    power, total = transition.copy(), 0.0
    for k in range(count):
        norms[k] = _norm(power)
        if norms[k] == 0.0:
            return _LOG_ZERO, powers, norms
        total += np.log(norms[k]) * 0.5**k
        _divide(power, norms[k], powers[k])
        if k < count - 1:
            power = _times_flipped(powers[k], flipped(powers[k]))
    return total, powers, norms


@kernel
def log_root_bound_reverse(
    transition: Array, squarings: float, powers: Array, norms: Array, out_bar: float
) -> tuple[Array]:
    """Return the cotangent of ``transition``. The divisors cancel, so they count as constants."""
    n, last = len(transition), len(norms) - 1
    bar = np.zeros((n, n))
    if norms[last] == 0.0:
        return (bar,)
    _divide(powers[last], norms[last] * 2.0**last, bar)
    for k in range(last - 1, -1, -1):
        power = powers[k].copy()
        earlier = _times_flipped(bar, power)
        _add_inner_products(flipped(power), flipped(bar), earlier)
        _divide(earlier, norms[k], bar)
    _divide(bar, 1.0 / out_bar, bar)
    return (bar,)


@helper
def _sum_of_powers(transition: Array, cov: Array) -> Array:
    """Return the sum over k of A^k cov A'^k, by doubling. NaN if it has no limit."""
    power, total = transition.copy(), symmetric_part(cov)
    for _ in range(_MOST_DOUBLINGS):
        if _norm(power) ** 2 < _NEGLIGIBLE:
            return symmetric_part(total)
        _add_inner_products(_times_flipped(power, total), power, total)
        power = _times_flipped(power, flipped(power))
    return np.full(cov.shape, np.nan)


@kernel
def var_stationary_cov(transition: Array, shock_cov: Array) -> tuple[Array, Array]:
    """Solve P = A P A' + Q. The second result is P again, for the reverse pass."""
    cov = _sum_of_powers(transition, shock_cov)
    return cov, cov.copy()


@kernel
def var_stationary_cov_reverse(
    transition: Array, shock_cov: Array, cov: Array, out_bar: Array
) -> tuple[Array, Array]:
    """Return the cotangents of ``transition`` and ``shock_cov``."""
    shock_bar = _sum_of_powers(flipped(transition), out_bar)
    transition_bar = _times_flipped(shock_bar, _times_flipped(cov.copy(), transition.copy()))
    _divide(transition_bar, 0.5, transition_bar)
    return transition_bar, shock_bar
