"""The coordinates z in which NUTS moves, chosen so that the posterior is near a standard normal.

    u = centre + root z,        x = knee + side log softplus(side u),  or x = u where side is 0

x is a model's unconstrained vector. It has the logarithm of a positive parameter. If the data
allow that parameter to be zero, its logarithm has a long tail on one side and a wall on the other,
and a straight ridge with another parameter is bent. So beyond its knee, u undoes the logarithm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from bayestsm.inference.optimise import Function

#: The knees that are tried, as distances from the median towards the long tail.
_KNEES = np.array([-1.0, 0.0, 0.75, 1.5, 3.0])

#: The gain in log-likelihood for each draw that a knee must bring.
_WORTH = 0.02
_SWEEPS = 3

#: The weight of the earlier coordinates in new ones, in draws for each dimension.
_MEMORY = 0.1


@np.errstate(all="ignore")
def _straighten(x: np.ndarray, knee: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return u, the slope dx/du, and the derivative of its logarithm in u."""
    size = np.exp(side * (x - knee))
    rise = -np.expm1(-size)
    slope = rise / size
    u = side * (size + np.log(rise))
    return np.where(side, u, x), np.where(side, slope, 1.0), side * (1 - rise - slope)


def _residuals(columns: np.ndarray, regressors: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Return what regressors of mean 0 and length 1, with that Gram matrix, leave of columns."""
    centred = columns - columns.mean(axis=0)
    slopes = np.linalg.solve(gram + 1e-12 * np.eye(len(gram)), regressors.T @ centred)
    return centred - regressors @ slopes


def _standardised(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    return np.nan_to_num(centred / np.linalg.norm(centred, axis=0))


@np.errstate(all="ignore")
def _choose_knees(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose the knees and sides under which draws (count, size) are nearest to a normal.

    Each entry in turn gets those under which a normal regression on the others is most likely.
    """
    size = x.shape[1]
    knee, side, u = np.zeros(size), np.zeros(size), _standardised(x)
    gram = u.T @ u
    sides = np.r_[0.0, np.repeat([1.0, -1.0], len(_KNEES))]
    for i in np.tile(np.arange(size), _SWEEPS):
        knees = np.median(x[:, i]) - sides * np.r_[0.0, _KNEES, _KNEES]
        candidates, slopes, _ = _straighten(x[:, [i]], knees, sides)
        others = np.arange(size) != i
        left = _residuals(candidates, u[:, others], gram[np.ix_(others, others)])
        loss = np.log(left.std(axis=0)) + np.log(slopes).mean(axis=0) + _WORTH * np.abs(sides)
        best = np.argmin(np.where(np.isfinite(loss), loss, np.inf))
        knee[i], side[i], u[:, i] = knees[best], sides[best], _standardised(candidates[:, best])
        gram[i] = gram[:, i] = u.T @ u[:, i]
    return knee, side


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Return a power of a positive definite matrix, whatever rounding did to its eigenvalues."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    eigenvalues = np.maximum(eigenvalues, 1e-15 * eigenvalues[-1])
    return vectors * eigenvalues**exponent @ vectors.T


@dataclass(frozen=True)
class Coordinates:
    """The map from z to x. ``root`` is (size, size) and the rest (size,); a side is -1, 0 or 1."""

    centre: np.ndarray
    root: np.ndarray
    knee: np.ndarray
    side: np.ndarray

    @classmethod
    def linear(cls, centre: np.ndarray, root: np.ndarray) -> Self:
        """Return the coordinates with x = centre + root z."""
        return cls(centre, root, np.zeros(len(centre)), np.zeros(len(centre)))

    @np.errstate(all="ignore")
    def place(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, the slope dx/du and the derivative of its logarithm, along z's last axis."""
        u = self.centre + z @ self.root.T
        size = np.logaddexp(0.0, self.side * u)
        x = np.where(self.side, self.knee + self.side * np.log(size), u)
        slope = np.where(self.side, expit(self.side * u) / size, 1.0)
        return x, slope, self.side * (expit(-self.side * u) - slope)

    def locate(self, x: np.ndarray) -> np.ndarray:
        """Return z for vectors along x's last axis: the inverse of `place`."""
        u = _straighten(x, self.knee, self.side)[0]
        return np.linalg.solve(self.root, (u - self.centre).T).T

    def density(self, f: Function) -> Function:
        """Return the log density of z and its gradient, given those of x."""

        def of_z(z: np.ndarray) -> tuple[float, np.ndarray]:
            x, slope, bend = self.place(z)
            value, gradient = f(x)
            if not np.isfinite(value):
                return value, gradient
            return value + np.log(slope).sum(), (gradient * slope + bend) @ self.root

        return of_z

    def learn(self, x: np.ndarray, gradient: np.ndarray) -> "Coordinates":
        """Return the coordinates that suit draws (count, size) and the log density's gradients."""
        count, size = x.shape
        knee, side = _choose_knees(x)
        u, slope, bend = _straighten(x, knee, side)
        score = gradient * slope + bend
        # Work in the earlier coordinates, carried over at the median.
        middle = np.median(x, axis=0)
        ratio = _straighten(middle, self.knee, self.side)[1] / _straighten(middle, knee, side)[1]
        basis = ratio[:, None] * self.root
        memory = _MEMORY * size / count * np.eye(size)
        spread = np.cov(np.linalg.solve(basis, u.T)) + memory
        steepness = np.cov((score @ basis).T) + memory
        # The geometric mean of the draws' covariance and the inverse of the scores'. For a normal
        # it is exact as soon as the draws span the space, however poorly the chains have mixed.
        half, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
        metric = inverse @ _power(half @ spread @ half, 0.5) @ inverse
        root = basis @ _power(metric, 0.5)
        return Coordinates(u.mean(axis=0), root, knee, side) if np.isfinite(root).all() else self
