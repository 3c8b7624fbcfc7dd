"""A state of n Gaussian factors, followed by the distinct products of the last q of them.

The products are x[i] x[j] for j ≤ i, row by row. ``few`` has length n, and ``size`` that of the
whole state. Here are its shocks' covariance, and the repair of its implied covariance.
"""

import numpy as np

from bayestsm.kernels.jit import Array, Size, inline, loop, matrix, vector
from bayestsm.kernels.small import matmul
from bayestsm.kernels.system import floored_value

#: The repair's corner is rounded over this distance, in variances of a step's shocks.
_WIDTH = 0.1
_SWEEPS = 12


@inline
def first_squared(few: Size, size: Size) -> int:
    """Return n - q, the first factor that has products."""
    return len(few) - int(np.sqrt(2.0 * (len(size) - len(few))))


@inline
def _slot(i: int, j: int, few: Size, size: Size) -> int:
    first = first_squared(few, size)
    return len(few) + (i - first) * (i - first + 1) // 2 + j - first


@inline
def _halfway(z: Array, shock: Array, out: Array, few: Size, size: Size) -> None:
    """Give E x x' less half of the shocks' covariance."""
    first = first_squared(few, size)
    for i in range(first, len(few)):
        for j in range(first, i + 1):
            out[i, j] = out[j, i] = z[_slot(i, j, few, size)] - 0.5 * shock[i, j]


@loop
def add_shock_cov(z: Array, shock: Array, cov: Array, few: Size, size: Size) -> None:
    """Add the covariance that shocks (n, n) give a state whose mean, after them, is z."""
    n, first, w = len(few), first_squared(few, size), matrix(few)
    _halfway(z, shock, w, few, size)
    for i in range(n):
        for j in range(n):
            cov[i, j] += shock[i, j]
    for i in range(first, n):
        for j in range(first, i + 1):
            row = _slot(i, j, few, size)
            for k in range(n):
                value = shock[i, k] * z[j] + shock[j, k] * z[i]
                cov[row, k] += value
                cov[k, row] += value
            for k in range(first, n):
                a, b, c, d = shock[j, k], shock[i, k], w[j, k], w[i, k]
                for m in range(first, k + 1):
                    value = a * w[i, m] + b * w[j, m] + c * shock[i, m] + d * shock[j, m]
                    cov[row, _slot(k, m, few, size)] += value


@loop
def add_shock_cov_reverse(
    z: Array, shock: Array, cov_bar: Array, z_bar: Array, shock_bar: Array, few: Size, size: Size
) -> None:
    """Add to the cotangents of z and the shocks' covariance; ``cov_bar`` is symmetric."""
    n, first = len(few), first_squared(few, size)
    w, w_bar, bar = matrix(few), matrix(few), matrix(few)
    _halfway(z, shock, w, few, size)
    for i in range(first, n):
        for j in range(first, i + 1):
            row = _slot(i, j, few, size)
            for k in range(n):
                weight = 2.0 * cov_bar[row, k]
                bar[i, k] += weight * z[j]
                bar[j, k] += weight * z[i]
                z_bar[j] += weight * shock[i, k]
                z_bar[i] += weight * shock[j, k]
            for k in range(first, n):
                a = b = c = d = 0.0
                for m in range(first, n):
                    weight = cov_bar[row, _slot(max(k, m), min(k, m), few, size)]
                    weight *= 2.0 if k == m else 1.0
                    a, b = a + weight * w[i, m], b + weight * w[j, m]
                    c, d = c + weight * shock[i, m], d + weight * shock[j, m]
                bar[j, k] += a
                bar[i, k] += b
                w_bar[j, k] += c
                w_bar[i, k] += d
    for i in range(n):
        for j in range(n):
            shock_bar[i, j] += cov_bar[i, j] + bar[i, j] - 0.5 * w_bar[i, j]
            if min(i, j) >= first:
                z_bar[_slot(max(i, j), min(i, j), few, size)] += w_bar[i, j]


@loop
def normal_state(spread: Array, z: Array, cov: Array, few: Size, size: Size) -> None:
    """Complete the moments of a state whose factors are normal: z[:n], with this covariance."""
    first = first_squared(few, size)
    for i in range(first, len(few)):
        for j in range(first, i + 1):
            z[_slot(i, j, few, size)] = z[i] * z[j] + spread[i, j]
    for i in range(len(size)):
        for j in range(len(size)):
            cov[i, j] = 0.0
    add_shock_cov(z, spread, cov, few, size)


@loop
def normal_state_reverse(
    spread: Array, z: Array, z_bar: Array, cov_bar: Array, spread_bar: Array, few: Size, size: Size
) -> None:
    """Move the state's cotangents to z[:n] and ``spread``, leaving zeros."""
    first = first_squared(few, size)
    add_shock_cov_reverse(z, spread, cov_bar, z_bar, spread_bar, few, size)
    for i in range(first, len(few)):
        for j in range(first, i + 1):
            weight, z_bar[_slot(i, j, few, size)] = z_bar[_slot(i, j, few, size)], 0.0
            spread_bar[i, j] += weight
            z_bar[i] += weight * z[j]
            z_bar[j] += weight * z[i]
    for i in range(len(size)):
        for j in range(len(size)):
            cov_bar[i, j] = 0.0


@inline
def _rotate(a: Array, axes: Array, i: int, j: int, first: int, few: Size) -> None:
    """Make a[i, j] zero by a plane rotation."""
    half, off = 0.5 * (a[j, j] - a[i, i]), a[i, j]
    tangent = off / (half + np.copysign(np.sqrt(half * half + off * off) + 1e-300, half))
    cosine = 1.0 / np.sqrt(1.0 + tangent * tangent)
    sine, top, bottom = tangent * cosine, a[i, i] - tangent * off, a[j, j] + tangent * off
    for k in range(first, len(few)):
        u, v = a[i, k], a[j, k]
        a[i, k], a[j, k] = cosine * u - sine * v, sine * u + cosine * v
        u, v = axes[i, k], axes[j, k]
        axes[i, k], axes[j, k] = cosine * u - sine * v, sine * u + cosine * v
    a[i, i], a[j, j], a[i, j], a[j, i] = top, bottom, 0.0, 0.0
    for k in range(first, len(few)):
        a[k, i], a[k, j] = a[i, k], a[j, k]


@inline
def _diagonalise(a: Array, axes: Array, first: int, few: Size) -> None:
    """Jacobi's method on the block from ``first`` on. Eigenvectors are the rows of ``axes``."""
    n = len(few)
    for i in range(n):
        axes[i, i] = 1.0
    for _ in range(_SWEEPS):
        off = total = 0.0
        for i in range(first, n):
            total += a[i, i] * a[i, i]
            for j in range(first, i):
                off += a[i, j] * a[i, j]
        if not off > 1e-24 * total:
            break
        # Pairs with one sum share no index, so the processor can overlap their rotations.
        for pair_sum in range(n - first):
            for i in range(first, n):
                j = first + (pair_sum + n - i) % (n - first)
                if i < j:
                    _rotate(a, axes, i, j, first, few)


@loop
def repair(z: Array, spectrum: Array, few: Size, size: Size) -> None:
    """Raise the negative eigenvalues of E x x' - E x E x' to zero, by changing the products.

    ``spectrum`` (n + 1, n) receives the eigenvectors, and then the eigenvalues.
    """
    n, first, implied, axes = len(few), first_squared(few, size), matrix(few), matrix(few)
    for i in range(first, n):
        for j in range(first, i + 1):
            implied[i, j] = implied[j, i] = z[_slot(i, j, few, size)] - z[i] * z[j]
    _diagonalise(implied, axes, first, few)
    for k in range(n):
        spectrum[n, k] = implied[k, k]
        for i in range(n):
            spectrum[k, i] = axes[k, i]
    for k in range(first, n):
        lift = floored_value(implied[k, k], 0.0, _WIDTH)[0] - implied[k, k]
        for i in range(first, n):
            for j in range(first, i + 1):
                z[_slot(i, j, few, size)] += lift * axes[k, i] * axes[k, j]


@loop
def repair_reverse(z: Array, spectrum: Array, z_bar: Array, few: Size, size: Size) -> None:
    """Take the cotangent back through `repair`, in place."""
    n, first = len(few), first_squared(few, size)
    axes, turned, bar, product = matrix(few), matrix(few), matrix(few), matrix(few)
    lifts, slopes = vector(few), vector(few)
    for i in range(first, n):
        raised, slope = floored_value(spectrum[n, i], 0.0, _WIDTH)
        lifts[i], slopes[i] = raised - spectrum[n, i], slope - 1.0
        for j in range(first, n):
            axes[i, j] = turned[j, i] = spectrum[i, j]
            bar[i, j] = z_bar[_slot(max(i, j), min(i, j), few, size)] * (1.0 if i == j else 0.5)
    matmul(axes, bar, product, few)
    matmul(product, turned, bar, few)
    for i in range(first, n):
        for j in range(first, n):
            gap = spectrum[n, i] - spectrum[n, j]
            bar[i, j] *= (lifts[i] - lifts[j]) / gap if abs(gap) > 1e-8 else slopes[i]
    matmul(turned, bar, product, few)
    matmul(product, axes, bar, few)
    for i in range(first, n):
        for j in range(first, n):
            z_bar[_slot(max(i, j), min(i, j), few, size)] += bar[i, j]
            z_bar[i] -= 2.0 * bar[i, j] * z[j]
