"""Products of vectors and matrices whose sides are known only at run time."""

import numpy as np

from bayestsm.kernels.dense import add_product
from bayestsm.kernels.jit import Array, helper, loop


@helper
def times(a: Array, b: Array) -> Array:
    """Return a b."""
    out = np.zeros((a.shape[0], b.shape[1]))
    add_product(1.0, a, b, out)
    return out


@helper
def flipped(a: Array) -> Array:
    """Return a', laid out by rows."""
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@helper
def sandwich(a: Array, middle: Array) -> Array:
    """Return a middle a', for a symmetric middle."""
    return times(a, flipped(times(a, middle)))


@loop
def inner(a: Array, b: Array) -> float:
    """Return a'b, over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@loop
def add_multiple(scale: float, a: Array, out: Array) -> None:
    """out += scale a, over the length of a."""
    for i in range(len(a)):
        out[i] += scale * a[i]


@loop
def add_symmetric(scale: float, a: Array, out: Array) -> None:
    """out += scale (a + a') / 2."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] += 0.5 * scale * (a[i, j] + a[j, i])


@helper
def symmetric_part(a: Array) -> Array:
    """Return (a + a') / 2."""
    out = np.zeros(a.shape)
    add_symmetric(1.0, a, out)
    return out
