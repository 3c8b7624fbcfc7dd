"""The matrix exponential and linear solves for small matrices, with reverse passes.

These are loops rather than LAPACK calls, which cost more than the work at this size and raise
where a kernel must return NaN.
"""

import numpy as np

from bayestsm.kernels.jit import Array, helper


@helper
def add_product(scale: float, a: Array, b: Array, out: Array) -> None:
    """out += scale a b, passing over the zeros of a."""
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            entry = scale * a[i, k]
            if entry != 0.0:
                for j in range(b.shape[1]):
                    out[i, j] += entry * b[k, j]


@helper
def expm(a: Array, direction: Array, tangent: bool) -> tuple[Array, Array]:
    """Return exp(a) and, if ``tangent``, its derivative along ``direction``.

    The derivative at a' along a cotangent is the reverse pass. Scaling and squaring needs no
    eigenvalues, so repeated and complex ones are no special case.
    """
    size, norm = len(a), 0.0
    for i in range(size):
        row = 0.0
        for j in range(size):
            row += abs(a[i, j])
        norm = max(norm, row)
    if not norm < 1e15:
        return np.full((size, size), np.nan), np.full((size, size), np.nan)
    squarings = int(np.ceil(np.log2(4.0 * norm))) if norm > 0.25 else 0
    value, slope = np.zeros((size, size)), np.zeros((size, size))
    terms, remainder = 1, 1.0
    while remainder > 1e-17:
        terms, remainder = terms + 1, remainder * norm * 0.5**squarings / terms
    for term in range(terms + 1, 0, -1):
        scale = 0.5**squarings / term
        new_value, new_slope = np.zeros((size, size)), np.zeros((size, size))
        for i in range(size):
            new_value[i, i] = 1.0
        add_product(scale, a, value, new_value)
        if tangent:
            add_product(scale, a, slope, new_slope)
            add_product(scale, direction, value, new_slope)
        value, slope = new_value, new_slope
    for _ in range(squarings):
        new_value, new_slope = np.zeros((size, size)), np.zeros((size, size))
        add_product(1.0, value, value, new_value)
        if tangent:
            add_product(1.0, value, slope, new_slope)
            add_product(1.0, slope, value, new_slope)
        value, slope = new_value, new_slope
    return value, slope


@helper
def solve_in_place(a: Array, b: Array) -> None:
    """Overwrite the vector b with a⁻¹ b, destroying a. Not finite if a is singular."""
    size = len(b)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        b[k], b[pivot] = b[pivot], b[k]
        for j in range(k, size):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        for i in range(k + 1, size):
            ratio = a[i, k] / a[k, k]
            if ratio != 0.0:
                b[i] -= ratio * b[k]
                for j in range(k, size):
                    a[i, j] -= ratio * a[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            b[k] -= a[k, j] * b[j]
        b[k] /= a[k, k]


@helper
def inverse(a: Array, definite: bool) -> tuple[Array, float]:
    """Return a⁻¹ and log |det a|, destroying a. NaN if a should be ``definite`` and is not."""
    size, log_det = len(a), 0.0
    out = np.zeros((size, size))
    for k in range(size):
        out[k, k] = 1.0
    for k in range(size):
        pivot = k
        for i in range(size if definite else k + 1, size):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        top = a[pivot, k]
        log_det += np.log(top if definite else abs(top))
        for j in range(size):
            a[pivot, j], a[k, j] = a[k, j], a[pivot, j] / top
            out[pivot, j], out[k, j] = out[k, j], out[pivot, j] / top
        for i in range(size):
            ratio = a[i, k]
            if i != k and ratio != 0.0:
                for j in range(size):
                    a[i, j] -= ratio * a[k, j]
                    out[i, j] -= ratio * out[k, j]
    return out, log_det
