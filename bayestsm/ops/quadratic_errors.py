"""The quadratic Kalman filter for series whose errors are AR(1).

A series less its memory times its last value has an independent error, and is quadratic in the
factors of the two dates. So the state holds both. The last date is the last that has any series,
and a series that it lacks starts afresh from its errors' stationary distribution.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.ops.base import static_length
from bayestsm.ops.quadratic import QuadraticSystem, draw_smoothed, one_regime
from bayestsm.ops.second_order import Regimes, run_second_order, second_order_terms


class Lags(NamedTuple):
    """What each date has before it. Dates that have the same are of one regime.

    Attributes
    ----------
    regimes : (dates,)
    previous : (dates, m), the last date's series, and zero where it has none
    links : (regimes, m), 1 for the series that it has
    spans : (regimes,), the time steps since it
    """

    regimes: Any
    previous: Any
    links: Any
    spans: Any

    @classmethod
    def of(cls, y: np.ndarray) -> "Lags":
        """Work them out for y (dates, m), which is NaN where missing."""
        seen, rows = np.isfinite(y), np.arange(len(y))
        last = np.r_[-1, np.maximum.accumulate(np.where(seen.any(axis=1), rows, -1))[:-1]]
        links = seen[last] & (last >= 0)[:, None]
        # The first date has no link and the shortest span, so its regime sorts first.
        kinds, regimes = np.unique(np.c_[links, rows - last], axis=0, return_inverse=True)
        return cls(
            1.0 * regimes, np.where(links, y[last], 0.0), 1.0 * kinds[:, :-1], 1.0 * kinds[:, -1]
        )


def _places(n: int, linear: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor of each entry of the state, and 1 if it is the date's own, not the lag."""
    plain, squared = np.split(np.arange(n), [min(linear, n - 1)])
    factors = np.r_[plain, plain, squared, squared]
    return factors, np.repeat([1.0, 0.0, 1.0, 0.0], np.repeat([len(plain), len(squared)], 2))


def _differenced(
    system: QuadraticSystem, persistence: Any, lags: Lags, n: int, linear: int
) -> Regimes:
    """Return the system of the quasi-differences. It takes tensors or arrays."""
    plain, (factors, own) = one_regime(system, n, linear), _places(n, linear)
    memory = lags.links * (persistence**lags.spans)[:, None]
    weights = own - memory[:, :, None] * (1 - own)
    first = min(linear, n - 1)
    squared, same_date = factors[2 * first :] - first, own[:, None] == own
    bends = plain.bends[:, :, squared][:, :, :, squared] * same_date[2 * first :, 2 * first :]
    # The lag takes over the factors of a date that has any series, and otherwise stays.
    shifts = (lags.spans < 2)[:, None, None]
    to_lag = (1 - own)[:, None] * (factors[:, None] == factors)
    transition = plain.transition[:, factors][:, :, factors] * np.outer(own, own)
    return Regimes(
        plain.intercept * (1 - memory),
        plain.loadings[:, :, factors] * weights,
        bends * weights[:, :, 2 * first :, None],
        plain.noise_var * (1 - memory**2),
        plain.drift[factors] * own,
        transition + shifts * (to_lag * own) + (1 - shifts) * (to_lag * (1 - own)),
        plain.shock_cov[factors][:, factors] * np.outer(own, own),
        plain.initial_mean[factors],
        plain.initial_cov[factors][:, factors] * same_date,
    )


def persistent_terms(
    y: Any, lags: Lags, system: QuadraticSystem, persistence: Any, linear: int = 0
) -> TensorVariable:
    """Give `quadratic_terms` with ``reset``, for errors of this autocorrelation.

    The system's ``noise_var`` are their stationary variances, and ``lags`` are those of ``y``.
    """
    system, lags = QuadraticSystem(*map(pt.as_tensor, system)), Lags(*map(pt.as_tensor, lags))
    n = static_length(*system[2:])
    memory = (persistence**lags.spans)[lags.regimes.astype("int64")]
    differences = y - memory[:, None] * lags.previous
    stacked = _differenced(system, persistence, lags, n, linear)
    return second_order_terms(differences, lags.regimes, stacked, 2 * n, 2 * max(n - linear, 1))


class PersistentFilter:
    """The same, run on arrays. It has the members of `QuadraticFilter`."""

    def __init__(
        self, y: np.ndarray, system: QuadraticSystem, persistence: float, linear: int = 0
    ) -> None:
        lags, n = Lags.of(y), len(system.drift)
        regimes, stacked = (
            lags.regimes.astype(int),
            _differenced(system, persistence, lags, n, linear),
        )
        differences = y - (persistence**lags.spans)[regimes, None] * lags.previous
        self._means, self._covs, _ = run_second_order(differences, regimes, stacked)
        self._transitions = stacked.transition[regimes[1:]]
        self._own = own = np.flatnonzero(_places(n, linear)[1])
        self.means, self.covs = self._means[:, 1, own], self._covs[:, 1, own][:, :, own]
        whole = np.c_[self.means, np.ones(len(y))]
        moments = whole[:, :, None] * whole[:, None, :]
        moments[:, :n, :n] += self.covs
        self.fitted = np.tensordot(moments, system.forms, ((1, 2), (1, 2)))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, n) given all the series."""
        before, after = ((self._means[:, k], self._covs[:, k]) for k in (0, 1))
        return draw_smoothed(*after, *before, self._transitions, rng)[:, self._own]
