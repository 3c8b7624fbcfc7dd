"""Numerical derivatives."""

from collections.abc import Callable

import numpy as np


def jacobian(f: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Differentiate an array function by central differences, along a last axis."""
    moves = zip(np.diag(steps), steps, strict=True)
    return np.stack([(f(x + move) - f(x - move)) / (2 * step) for move, step in moves], axis=-1)
