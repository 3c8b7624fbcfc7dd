"""Unrolled algebra on vectors and matrices of the state's dimension. Results go to ``out``."""

import numpy as np

from bayestsm.kernels.jit import Array, Size, inline

LOG_2PI = float(np.log(2 * np.pi))


@inline
def dot(a: Array, b: Array, size: Size) -> float:
    total = 0.0
    for i in range(len(size)):
        total += a[i] * b[i]
    return total


@inline
def copy_vector(a: Array, out: Array, size: Size) -> None:
    for i in range(len(size)):
        out[i] = a[i]


@inline
def copy_matrix(a: Array, out: Array, size: Size) -> None:
    for i in range(len(size)):
        for j in range(len(size)):
            out[i, j] = a[i, j]


@inline
def symmetrise(a: Array, out: Array, size: Size) -> None:
    for i in range(len(size)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = 0.5 * (a[i, j] + a[j, i])


@inline
def add_scaled(scale: float, a: Array, out: Array, size: Size) -> None:
    """out += scale a"""
    for i in range(len(size)):
        out[i] += scale * a[i]


@inline
def add_outer(scale: float, a: Array, b: Array, out: Array, size: Size) -> None:
    """out += scale a b'"""
    for i in range(len(size)):
        for j in range(len(size)):
            out[i, j] += scale * a[i] * b[j]


@inline
def matvec(a: Array, x: Array, out: Array, size: Size) -> None:
    """out = a x"""
    for i in range(len(size)):
        total = 0.0
        for j in range(len(size)):
            total += a[i, j] * x[j]
        out[i] = total


@inline
def vecmat(x: Array, a: Array, out: Array, size: Size) -> None:
    """out = a' x"""
    for j in range(len(size)):
        total = 0.0
        for i in range(len(size)):
            total += x[i] * a[i, j]
        out[j] = total


@inline
def matmul(a: Array, b: Array, out: Array, size: Size) -> None:
    """out = a b"""
    for i in range(len(size)):
        for j in range(len(size)):
            total = 0.0
            for k in range(len(size)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@inline
def cholesky(a: Array, out: Array, size: Size) -> None:
    """Lower factor of a semi-definite matrix; a direction without variance gets a zero column."""
    n = len(size)
    for j in range(n):
        pivot = a[j, j]
        for k in range(j):
            pivot -= out[j, k] * out[j, k]
        # Below this share of the diagonal entry, the pivot is rounding error.
        root = np.sqrt(pivot) if pivot > 1e-13 * abs(a[j, j]) else 0.0
        for i in range(n):
            total = a[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            out[i, j] = total / root if i >= j and root > 0.0 else 0.0


@inline
def cholesky_solve(lower: Array, x: Array, size: Size) -> None:
    """Overwrite x with (lower lower')⁻¹ x, leaving out the directions without variance."""
    n = len(size)
    for i in range(n):
        for k in range(i):
            x[i] -= lower[i, k] * x[k]
        x[i] = x[i] / lower[i, i] if lower[i, i] > 0.0 else 0.0
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            x[i] -= lower[k, i] * x[k]
        x[i] = x[i] / lower[i, i] if lower[i, i] > 0.0 else 0.0
