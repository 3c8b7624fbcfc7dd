"""The rotation that makes many symmetric matrices most diagonal (Cardoso and Souloumiac)."""

import numpy as np

from bayestsm.kernels.jit import Array, inline, kernel


@inline
def _turn(x: Array, y: Array, cos: float, sin: float) -> None:
    for k in range(len(x)):
        x[k], y[k] = cos * x[k] + sin * y[k], cos * y[k] - sin * x[k]


@kernel
def joint_rotation(matrices: Array, tolerance: float, sweeps: int) -> tuple[Array, bool]:
    """Return U (n, n) for the matrices U M U', and whether every angle fell below ``tolerance``.

    ``matrices`` is (n, n, count), of which only the upper triangles are read. It is overwritten.
    """
    n, a = len(matrices), matrices
    rotation = np.eye(n)
    for _ in range(sweeps):
        turned = False
        for p in range(n):
            for q in range(p + 1, n):
                along, across = 0.0, 0.0
                for k in range(a.shape[2]):
                    gap, off = a[p, p, k] - a[q, q, k], 2 * a[p, q, k]
                    along, across = along + gap * gap - off * off, across + 2 * gap * off
                angle = np.arctan2(across, along) / 4
                if abs(angle) < tolerance:
                    continue
                turned, cos, sin = True, np.cos(angle), np.sin(angle)
                for k in range(a.shape[2]):
                    gap, off = a[q, q, k] - a[p, p, k], a[p, q, k]
                    shift = sin * (2 * cos * off + sin * gap)
                    a[p, p, k], a[q, q, k] = a[p, p, k] + shift, a[q, q, k] - shift
                    a[p, q, k] = off + sin * (cos * gap - 2 * sin * off)
                for j in range(n):
                    if j != p and j != q:
                        _turn(a[min(j, p), max(j, p)], a[min(j, q), max(j, q)], cos, sin)
                _turn(rotation[p], rotation[q], cos, sin)
        if not turned:
            return rotation, True
    return rotation, False
