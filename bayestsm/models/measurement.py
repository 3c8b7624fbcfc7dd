"""How measurement errors move, in a simulation and in a forecast."""

from typing import NamedTuple

import numpy as np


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
