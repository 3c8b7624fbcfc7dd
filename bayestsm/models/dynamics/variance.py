"""How the variances of the shocks move: not at all, or by GARCH."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import NO_UNIT, Coords, Parameter, Support, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.priors import Prior

#: The parts of a surprise: the short end's, the factors' other moves, and the errors'.
SOURCES: Coords = {"source": ("short_end", "factors", "errors")}

#: The trend forgets half of its past in a year. With fewer dates than this in a year, it would be
#: too noisy an estimate of a matrix, and takes this many.
_LEAST_DATES = 50

#: Without this pull to the unconditional covariance, simulated variances would drift to zero.
_ANCHOR = 0.05

_PERSISTENCE = Parameter(
    "variance_persistence", None, Support(0.0, 0.9999, True), NO_UNIT,
    "Share of the factors' covariance that lasts a step: α + β", Prior("Beta", alpha=6, beta=1),
)  # fmt: skip
# Nearer to 1 lies a second mode, whose measurement_sd is many times the size of any error.
_ERROR_PERSISTENCE = Parameter(
    "error_variance_persistence", None, Support(0.0, 0.95, True), NO_UNIT,
    "Share of the errors' variance that lasts a step", Prior("Beta", alpha=6, beta=1),
    of_errors=True,
)  # fmt: skip
_NEWS_SHARE = Parameter(
    "news_share", "source", Support(0.0, 0.9999, True), NO_UNIT,
    "Share of a variance that a step's news replaces: α / (α + β)",
    Prior("Beta", alpha=1.5, beta=6),
)  # fmt: skip


class Variance(Part):
    """How the covariances that the dynamics and the errors give their shocks move, if they do."""

    moves = False

    def coefficients(self, p: Tensors) -> Any:
        """Express the field ``garch`` of `ops.Process`."""
        return np.zeros(0)

    def trend(self, dt: Any) -> Any:
        """Express its field ``trend``, for a time step of ``dt`` years."""
        return np.zeros(2)


@dataclass(frozen=True)
class ConstantVariance(Variance):
    """They do not move."""


@dataclass(frozen=True)
class GarchVariance(Variance):
    """The factors' shock covariance follows a scalar BEKK, and the errors' common scale a GARCH.

    The short end's variance reacts to its own news with a further share.

    Parameters
    ----------
    component : bool
        Let the factors' covariance revert to a slow trend, and not to a constant.
    """

    component: bool = True

    moves = True

    def parameters(self) -> tuple[Parameter, ...]:
        return _PERSISTENCE, _ERROR_PERSISTENCE, _NEWS_SHARE

    def coords(self, curve: YieldPanel) -> Coords:
        return SOURCES

    def rough(self, curve: YieldPanel) -> Values:
        return {
            "variance_persistence": np.array(0.95),
            "error_variance_persistence": np.array(0.8),
            "news_share": np.full(3, 0.1),
        }

    def coefficients(self, p: Tensors) -> Any:
        persistences = pt.stack([p["variance_persistence"], p["error_variance_persistence"]])
        return pt.concatenate([persistences, p["news_share"]])

    def trend(self, dt: Any) -> Any:
        if not self.component:
            return super().trend(dt)
        return pt.stack([np.log(2) * pt.minimum(dt, 1 / _LEAST_DATES), np.float64(_ANCHOR)])


#: The choices of a model's option ``variance``.
VARIANCES = {
    "constant": ConstantVariance(),
    "garch": GarchVariance(component=False),
    "component": GarchVariance(),
}


def cumulative_cov(process: Any, shock_covs: np.ndarray, trends: np.ndarray, steps: float) -> Any:
    """Return the covariance (dates, N, N) of the factors ``steps`` ahead, given today's.

    ``shock_covs`` and ``trends`` (dates, n, n) are those of the first step. A part of a step is
    interpolated.
    """
    size, persistence, (weight, anchor) = process.transition.size, process.garch[0], process.trend
    # In expectation there is no news, so the next Q and trend mix Q, the trend and shock_cov.
    trend = np.array([weight * (1 - anchor), 1 - weight, weight * anchor])
    shock = (1 - persistence) * trend + [persistence, 0, 0]
    weights = linalg.block_diag(0, [shock, trend, [0, 0, 1]], 1)
    weights[0, [1, 4]] = 1
    step = np.kron(weights, np.eye(size))
    step[:size, :size] = np.kron(process.transition, process.transition)

    whole, part = divmod(steps, 1)
    before = np.linalg.matrix_power(step, int(whole))[:size]
    slopes = ((1 - part) * before + part * before @ step)[:, size:]
    dates, n = shock_covs.shape[:2]
    starts = np.zeros((dates, 4, *process.transition.shape))
    starts[:, :3, :n, :n] = np.stack(np.broadcast_arrays(shock_covs, trends, process.shock_cov), 1)
    starts[:, 3] = process.other_cov
    return (starts.reshape(dates, -1) @ slopes.T).reshape(dates, *process.transition.shape)
