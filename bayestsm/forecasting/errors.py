"""The measurement errors of a forecast, as the residuals show them."""

import numpy as np

from bayestsm.data import RatePanel
from bayestsm.models.core.error_process import Errors, matrix_root
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import DescribesRates


def from_residuals(
    model: DescribesRates, values: Values, data: RatePanel, rng: np.random.Generator
) -> Errors:
    """Regress each maturity's error on its last value and the factors' change.

    The factors are a draw. Their mean would hide part of the errors.
    """
    factors = model.draw_factors(values, data, rng)
    errors = data.values - model.pricer(values, data.rates)(factors)
    # Macro series and lags have no part in the errors.
    shown = len(model.shown_factors)
    moves, (dates, m) = np.diff(factors[:, :shown], axis=0), errors.shape
    slopes, shocks = np.zeros((1 + moves.shape[1], m)), np.zeros((dates - 1, m))
    sd = np.sqrt(np.nanmean(errors**2, axis=0))
    for j, column in enumerate(errors.T):
        seen = np.isfinite(column[1:] + column[:-1])
        design, target = np.column_stack([column[:-1], moves])[seen], column[1:][seen]
        if (spare := len(target) - len(slopes)) < len(slopes):
            shocks[:, j] = sd[j] * rng.standard_normal(dates - 1)
            continue
        slopes[:, j] = np.linalg.lstsq(design, target, rcond=1e-9)[0]
        slopes[0, j] = np.clip(slopes[0, j], -1.0, 1.0)
        shocks[seen, j] = (target - design @ slopes[:, j]) * np.sqrt((dates - 1) / spare)
    cov = shocks.T @ shocks / (dates - 1)
    # The kurtosis of a Student t is 3 + 6 / (freedom - 4). Larger errors count for more.
    excess = (shocks**4).mean(axis=0).sum() / max((np.diag(cov) ** 2).sum(), 1e-300) - 3
    response = np.eye(factors.shape[1], shown) @ slopes[1:]
    return Errors(slopes[0], response, matrix_root(cov), 4 + 6 / max(excess, 0.01), sd)
