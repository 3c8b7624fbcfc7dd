"""Standard errors at a maximum, allowing for estimates on a boundary."""

from dataclasses import dataclass, field

import numpy as np

from bayestsm.differences import jacobian
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import Function, curvature
from bayestsm.inference.robustness import newey_west
from bayestsm.models.core.protocols import OfRegressions

#: On the bound for every purpose, yet finite: a positive parameter is e^-100 here.
AT_BOUND = 100.0

#: A direction is flat if, with unit diagonal, the matrix has an eigenvalue below this.
_SINGULAR = 1e-8


def settle_on_bounds(f: Function, x: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put each entry that is no worse on the bound to its ``side`` there. Returns x and these."""
    on_bound, value = np.zeros(len(x), bool), f(x)[0]
    for i in np.flatnonzero(side):
        moved = x.copy()
        moved[i] = AT_BOUND * side[i]
        # A leap from a converged peak is rounding error in a covariance that has become singular.
        if -1e-5 < (moved_value := f(moved)[0]) - value < 1.0:
            x, value, on_bound[i] = moved, moved_value, True
    return x, on_bound


def inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse and the entries in flat directions; all NaN if there are any."""
    diagonal = np.diag(matrix)
    flat = ~(diagonal > 0) | ~np.isfinite(matrix).all(axis=0)
    if not flat.any():
        scale = np.outer(diagonal, diagonal) ** -0.5
        eigenvalues, vectors = np.linalg.eigh(matrix * scale)
        flat = (vectors[:, eigenvalues < _SINGULAR] ** 2).sum(axis=1) > 0.01
        if not flat.any():
            return (vectors / eigenvalues) @ vectors.T * scale, flat
    return np.full(matrix.shape, np.nan), flat


@dataclass(frozen=True)
class Uncertainty:
    """Covariances of the unconstrained vector, zero for the entries on a bound.

    Attributes
    ----------
    covariances : kind -> (size, size); the first kind is the one reported
    flat : which entries lie in a direction without downward curvature
    steps : a move in each entry that is small against its uncertainty
    information : the Fisher information, without the entries on a bound
    gain : what one more Newton step would add to the objective
    influence : (dates, size), how far each date's score moves the maximum; none without scores
    """

    covariances: dict[str, np.ndarray]
    flat: np.ndarray
    steps: np.ndarray
    information: np.ndarray
    gain: float
    influence: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


def _steps(f: Function, x: np.ndarray) -> np.ndarray:
    return 0.01 / np.sqrt(np.maximum(np.abs(np.diag(curvature(f, x))), 1.0))


def _hessian(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the Hessian, and the steps that measured it."""
    matrix = -jacobian(lambda z: f(z)[1], x, steps := _steps(f, x))
    return (matrix + matrix.T) / 2, steps


def _scores(objective: Objective, x: np.ndarray) -> np.ndarray:
    steps = 0.1 * _steps(objective.function(Target.LIKELIHOOD), x)
    return jacobian(objective.terms, x, steps)


def uncertainty(
    objective: Objective, target: Target, x: np.ndarray, on_bound: np.ndarray
) -> Uncertainty:
    """Measure the curvature at x, holding the entries ``on_bound`` fixed."""
    f, inner = objective.function(target), np.ix_(~on_bound, ~on_bound)
    hessian, steps = _hessian(f, x)
    bread, inner_flat = inverse(hessian[inner])
    scores = _scores(objective, x)[:, ~on_bound]
    influence, fisher = np.zeros((len(scores), len(x))), scores.T @ scores
    influence[:, ~on_bound] = moves = scores @ bread
    kinds = {"hessian": bread}
    # The outer product of the scores is singular by construction for regressions with collinear
    # errors, or with more coefficients than dates, so they take the likelihood's curvature.
    regressions = isinstance(objective.model, OfRegressions)
    if target is Target.LIKELIHOOD:
        outer = {} if regressions else {"opg": inverse(fisher)[0]}
        kinds = {"sandwich": moves.T @ moves, **kinds, **outer, "newey-west": newey_west(moves)}
    if regressions:
        fisher = _hessian(objective.function(Target.LIKELIHOOD), x)[0][inner]
    covariances = {kind: np.zeros((len(x), len(x))) for kind in kinds}
    for kind, matrix in kinds.items():
        covariances[kind][inner] = matrix
    flat, gradient = np.zeros(len(x), bool), f(x)[1][~on_bound]
    flat[~on_bound] = inner_flat
    gain = float(gradient @ bread @ gradient / 2)
    return Uncertainty(covariances, flat, steps, fisher, gain, influence)
