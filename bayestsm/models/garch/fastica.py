"""FastICA with log cosh and symmetric decorrelation (Hyvärinen).

Among components that are nearly normal, its fixed-point iteration crawls or circles for ever. So it
only makes the start, and limited-memory BFGS over rotations then finds a fixed point.
scikit-learn has the iteration alone; the benchmark ``fastica`` compares the two.
"""

from collections import deque

import numpy as np

_FIXED_POINT_STEPS, _STEPS, _MEMORY = 15, 1000, 10

#: The largest entry of the contrast's gradient that is taken for zero.
_GRADIENT = 1e-5


def orthogonal(matrix: np.ndarray) -> np.ndarray:
    """Return the nearest orthogonal matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _moments(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for components (n, t), each mean log cosh up to a constant; tanh; and E[tanh y']."""
    g = np.tanh(y)
    size = np.abs(y).sum(axis=1) - np.log(1 + np.abs(g)).sum(axis=1)
    return size / y.shape[1], g, g @ y.T / y.shape[1]


def _signs(g: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Return 1 for a component with fat tails and -1 for one with thin ones (n, 1)."""
    return np.where(1 - (g * g).mean(axis=1) < np.diag(cross), -1.0, 1.0)[:, None]


def _descend(x: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, bool]:
    """Minimise the signed sum of the log coshes. Says whether that ended at a fixed point."""
    size, g, cross = _moments(y := rotation @ x)
    signs = _signs(g, cross)
    eye = np.eye(len(x))
    slope, past = signs * cross - (signs * cross).T, deque[tuple[np.ndarray, ...]](maxlen=_MEMORY)
    for _ in range(_STEPS):
        if np.abs(slope).max() < _GRADIENT:
            return rotation, bool((signs == _signs(g, cross)).all())
        curve = signs * ((1 - g * g) @ (y * y).T / x.shape[1] - np.diag(cross)[:, None])
        step, shares = -slope, []
        for move, change in reversed(past):
            shares.append(np.vdot(move, step) / np.vdot(move, change))
            step = step - shares[-1] * change
        step = step / np.maximum(curve + curve.T, 0.02)
        for (move, change), share in zip(past, reversed(shares), strict=True):
            step = step + move * (share - np.vdot(change, step) / np.vdot(move, change))
        step, before = step / max(1.0, 3 * np.abs(step).max()), size @ signs
        for _ in range(20):
            turned = np.linalg.solve(eye - step / 2, eye + step / 2) @ rotation
            size, g, cross = _moments(y := turned @ x)
            if size @ signs < before:
                break
            step = step / 3
        new = signs * cross - (signs * cross).T
        if np.vdot(step, new - slope) > 0:
            past.append((step, new - slope))
        rotation, slope = turned, new
    return rotation, False


def fastica(white: np.ndarray, far: bool) -> tuple[np.ndarray, bool]:
    """Return the rotation (n, n) of white series (t, n), and whether it is a fixed point.

    It starts from the identity, which may be ``far`` from the result.
    """
    x = np.ascontiguousarray(white.T)
    rotation = np.eye(white.shape[1])
    for _ in range(_FIXED_POINT_STEPS * far):
        g = np.tanh(rotation @ x)
        rotation = orthogonal(g @ white / len(white) - (1 - g * g).mean(axis=1)[:, None] * rotation)
    for _ in range(5):
        rotation, settled = _descend(x, rotation)
        if settled:
            break
    return rotation, settled
