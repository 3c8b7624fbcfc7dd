"""Local maximisation with exact gradients.

Curvatures here span twelve orders of magnitude and some points are -inf, which defeats SciPy's
line searches. This is BFGS restarted from the measured Hessian, with backtracking.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]

#: The longest move along one unconstrained coordinate: a factor of e² for a positive parameter.
_MAX_STEP = 2.0

#: A coordinate is at a wall if a move of this length along it leads to -inf.
_AT_WALL = 0.01


class Peak(NamedTuple):
    """Where a climb ended, and whether no gain was left there."""

    x: np.ndarray
    value: float
    converged: bool


def curvature(f: Function, x: np.ndarray) -> np.ndarray:
    """Return minus the Hessian, by one-sided differences of the gradient: enough to steer by."""
    _, gradient = f(x)
    rows = []
    for move in np.eye(len(x)):
        for step in (1e-6, -1e-6):
            value, moved = f(x + step * move)
            if np.isfinite(value):
                break
        rows.append((gradient - moved) / step)
    return (np.array(rows) + np.array(rows).T) / 2


def safe_inverse_root(matrix: np.ndarray, least: float = 1e-2) -> np.ndarray:
    """Return R with R R' near matrix⁻¹, made positive definite. For steering, never for reporting.

    ``least`` is the smallest curvature assumed along a coordinate.
    """
    scale = 1.0 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), least))
    eigenvalues, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    floor = least * (vectors**2 * scale[:, None] ** 2).sum(axis=0)
    return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(eigenvalues), floor))


class _Move(NamedTuple):
    """Where a line search or a round ended, and whether it last met -inf."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    blocked: bool


def _backtrack(
    f: Function, x: np.ndarray, value: float, slope: float, direction: np.ndarray
) -> _Move | None:
    length, blocked = min(1.0, _MAX_STEP / np.abs(direction).max()), False
    for _ in range(20):
        moved = x + length * direction
        new_value, new_gradient = f(moved)
        if new_value > value + 1e-4 * length * slope:
            return _Move(moved, new_value, new_gradient, blocked)
        blocked = blocked or not np.isfinite(new_value)
        # The top of the parabola through what is known, within bounds.
        expected = length * slope
        length *= max(0.1, 0.5 * expected / (expected + max(value - new_value, 0.0)))
    return None


# A step that overflows ends the round, and is no news for the user.
@np.errstate(over="ignore", invalid="ignore")
def _bfgs(f: Function, x: np.ndarray, tolerance: float) -> _Move:
    value, gradient = f(x)
    blocked = False
    root = safe_inverse_root(curvature(f, x))
    inverse = root @ root.T
    for _ in range(20 + 2 * len(x)):
        direction = inverse @ gradient
        slope = float(gradient @ direction)
        if not slope > tolerance:
            break
        if (found := _backtrack(f, x, value, slope, direction)) is None:
            blocked = not np.isfinite(f(x + _AT_WALL * direction / np.abs(direction).max())[0])
            break
        step, change, gain = found.x - x, gradient - found.gradient, found.value - value
        x, value, gradient, blocked = found
        # Against a wall of -inf, each further step would take many trials and gain less.
        if blocked and gain < tolerance:
            break
        if (along := step @ change) > 0:
            pulled = inverse @ change / along
            inverse += np.outer(step, step * (1 + change @ pulled) / along - pulled)
            inverse -= np.outer(pulled, step)
    return _Move(x, value, gradient, blocked)


def _slide(f: Function, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
    """Climb along a wall of -inf, by holding the coordinates that lead into it."""
    moves = _AT_WALL * np.eye(len(x))
    free = np.array([np.isfinite(f(x + move)[0] + f(x - move)[0]) for move in moves])
    if not free.any():
        return x, f(x)[0]

    def placed(part: np.ndarray) -> np.ndarray:
        whole = x.copy()
        whole[free] = part
        return whole

    def along_wall(part: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = f(placed(part))
        return value, gradient[free]

    end = _bfgs(along_wall, x[free], tolerance)
    return placed(end.x), end.value


def climb(f: Function, x: np.ndarray, tolerance: float = 1e-6, rounds: int = 40) -> Peak:
    """Maximise f from x, until a round from a fresh Hessian gains less than 10 ``tolerance``."""
    value = f(x)[0]
    if not np.isfinite(value):
        return Peak(x, -np.inf, False)
    for _ in range(rounds):
        before = value
        x, value, _, blocked = _bfgs(f, x, tolerance)
        if blocked:
            x, value = _slide(f, x, tolerance)
        if value - before < 10 * tolerance:
            return Peak(x, value, True)
    return Peak(x, value, False)
