"""The conditional covariances of a composed model's factors, and the yields' slopes in them."""

from typing import Any

import numpy as np

from bayestsm.models.core.deferred import ops
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.rate_model import covariances
from bayestsm.models.dynamics.variance import cumulative_cov
from bayestsm.models.state_space import StateSpace

type Moves = tuple[np.ndarray, np.ndarray]


def volatility(moves: Moves) -> np.ndarray:
    """Return the yields' sds (dates, m), from their slopes and the factors' covariances."""
    slopes, covs = moves
    return np.sqrt(covariances(slopes, covs, slopes))


def after_factors(
    space: StateSpace, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
) -> Moves:
    """Return the slopes and covariances ``horizon`` years after ``factors`` (dates, n)."""
    ahead = space.dynamics.step_at(values, horizon)
    expected = ahead.drift + factors @ ahead.transition.T
    slopes = ahead.shock_cov_slopes
    covs = ahead.shock_cov + np.tensordot(factors[:, : len(slopes)], slopes, 1)
    return space.pricing.slopes(values, maturities, expected), covs


def after_filter(found: "ops.Filtered", yields: int, steps: float) -> Moves:
    """Return them under GARCH, ``steps`` after each date, for the first so many ``yields``."""
    covs = cumulative_cov(found.process, found.shock_covs, found.trends, steps)
    loadings = found.process.loadings[:yields]
    return loadings @ np.eye(loadings.shape[1], covs.shape[1]), covs


def mean_step(model: Any, values: Values, data: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return a step's transition, and the mean of its covariance over the data's dates."""
    step = model.space.dynamics.step_at(values, data.dt)
    if model.has_garch:
        found = model.filtered(values, data)
        shown = np.eye(len(step.drift), found.shock_covs.shape[1])
        moving = shown @ found.shock_covs.mean(axis=0) @ shown.T
        return step.transition, found.process.other_cov + moving
    if not len(slopes := step.shock_cov_slopes):
        return step.transition, step.shock_cov
    typical = np.nanmean(model.filter_factors(values, data), axis=0)
    return step.transition, step.shock_cov + np.tensordot(typical[: len(slopes)], slopes, 1)
