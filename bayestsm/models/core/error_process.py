"""How measurement errors move, in a simulation and in a forecast."""

from typing import NamedTuple

import numpy as np


def matrix_root(cov: np.ndarray) -> np.ndarray:
    """Return the symmetric roots of covariances (..., n, n), which may be singular."""
    variances, axes = np.linalg.eigh(cov)
    return axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :] @ axes.mT


class Errors(NamedTuple):
    """e[t] = memory e[t-1] + (x[t] - x[t-1]) @ response + shocks; ``sd`` is e's size.

    The shocks have the covariance ``root @ root``. They are Student t with ``freedom`` degrees, or
    normal if that is infinite.
    """

    memory: np.ndarray
    response: np.ndarray
    root: np.ndarray
    freedom: float
    sd: np.ndarray

    @classmethod
    def autoregressive(cls, cov: np.ndarray, memory: float, n: int) -> "Errors":
        """Return normal AR(1) errors with this covariance (m, m), unrelated to the n factors."""
        root = matrix_root((1 - memory**2) * cov)
        response = np.zeros((n, len(cov)))
        return cls(np.full(len(cov), memory), response, root, np.inf, np.diag(cov) ** 0.5)

    def _shocks(self, count: int, steps: int, rng: np.random.Generator) -> np.ndarray:
        if np.isinf(self.freedom):
            return rng.standard_normal((count, steps, len(self.sd))) @ self.root
        each = (
            np.sqrt((self.freedom - 2) / rng.chisquare(self.freedom, (count, 1)))
            * rng.standard_normal((count, len(self.sd)))
            for _ in range(steps)
        )
        return np.stack(list(each), axis=1) @ self.root

    def follow(self, last: np.ndarray, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the errors (paths, steps, m) after the ``last`` (paths, m), which is NaN if unseen.

        ``factors`` (paths, 1 + steps, n) start on the date of ``last``.
        """
        count, steps = len(last), factors.shape[1] - 1
        if not (self.memory.any() or self.response.any()):
            return self._shocks(count, steps, rng)
        last = np.where(np.isnan(last), self.sd * rng.standard_normal(last.shape), last)
        errors = self._shocks(count, steps, rng) + np.diff(factors, axis=1) @ self.response
        for t in range(steps):
            errors[:, t] = last = errors[:, t] + self.memory * last
        return errors
