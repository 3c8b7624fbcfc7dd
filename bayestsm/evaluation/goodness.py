"""How well a fit describes its own data: classical measures, and predictive checks."""

import numpy as np
import pandas as pd

from bayestsm.analysis.periods import Periods, by_period
from bayestsm.models.core.draws import thin
from bayestsm.results.bands import tails
from bayestsm.results.fit import Fit
from bayestsm.serial import autocorrelation, autocorrelations

#: In decimals: an error below this is rounding, as at a maturity that is priced exactly.
_ROUNDING = 1e-10
_CLUSTER_LAGS = 5


def goodness_of_fit(fit: Fit, periods: Periods = None) -> pd.DataFrame:
    """Tabulate the residuals, observed minus fitted, by period and maturity.

    Parameters
    ----------
    fit : Fit
        A result of `bayestsm.fit` or `load`.
    periods : sequence of (start, end), optional
        Sub-periods, as years, months or dates; by default thirds. Nothing is estimated again.

    Returns
    -------
    DataFrame
        A row for each period, "all" first, and maturity: ``n``; ``mean_error``, ``rmse`` and
        ``mae``, in decimals; ``mspe``, the mean squared error; ``adjusted_r2``, which counts the
        free parameters but those of the measurement errors; and the lag-one ``autocorrelation``,
        NaN where a maturity is priced exactly.
    """
    residuals = fit.residuals()
    observed = fit.data.to_frame()
    residuals = residuals.mask(residuals.abs() < _ROUNDING, 0.0)
    slots = fit.model.layout(fit.data).slots
    count = sum(slot.free.sum() for slot in slots if not slot.parameter.of_errors)

    def table(keep: np.ndarray) -> pd.DataFrame:
        errors = residuals[keep]
        n = errors.count()
        mspe = (errors**2).mean()
        unexplained = mspe * n / (n - count).where(n > count) / observed[keep].var()
        columns = {
            "n": n,
            "mean_error": errors.mean(),
            "mspe": mspe,
            "rmse": mspe**0.5,
            "mae": errors.abs().mean(),
            "adjusted_r2": 1 - unexplained,
            "autocorrelation": autocorrelation(errors.to_numpy()),
        }
        return pd.DataFrame(columns).rename_axis(fit.data.dimension)

    return by_period(fit.data.dates, periods, table)


def _shape_of(changes: np.ndarray) -> np.ndarray:
    """Return the kurtosis of each column's changes, and the clustering of their squares."""
    with np.errstate(invalid="ignore", divide="ignore"):
        n = np.isfinite(changes).sum(axis=0)
        squares = (changes - np.nansum(changes, axis=0) / n) ** 2
        kurtosis = n * np.nansum(squares**2, axis=0) / np.nansum(squares, axis=0) ** 2
    clustering = autocorrelations(squares, range(1, _CLUSTER_LAGS + 1))
    return np.concatenate([kurtosis, np.mean(clustering, axis=0)])


def predictive_checks(fit: Fit, draws: int = 400, prob: float = 0.95) -> pd.DataFrame:
    """Set features of the changes, or returns, beside those of panels simulated from the fit.

    Parameters
    ----------
    fit : Fit
        A result of `bayestsm.fit` or `load`.
    draws : int
        The number of simulated panels, one for each parameter draw.
    prob : float
        The probability of the equal-tailed interval.

    Returns
    -------
    DataFrame
        A row for each maturity under ``kurtosis`` (3 for a normal) and ``clustering`` (the mean
        autocorrelation of squared changes at lags 1 to 5). The columns are ``observed``; the
        simulated ``median``, ``lower`` and ``upper``; and ``p_value``, the share of the panels
        that reach the observed value. Near 0 or 1, the model cannot produce that feature.
    """
    data = fit.data
    rng = fit.rng()
    levels = [0.5, *tails(prob)]
    panels = (fit.model.replicate(values, data, rng)[1] for values in thin(fit.draws, draws))
    gaps = np.isnan(data.values)
    observed = _shape_of(data.changes)
    simulated = np.array([_shape_of(data.changes_in(np.where(gaps, np.nan, x))) for x in panels])
    median, lower, upper = np.quantile(simulated, levels, axis=0)
    p_value = np.where(np.isnan(observed), np.nan, (simulated >= observed).mean(axis=0))
    return pd.DataFrame(
        {
            "observed": observed,
            "median": median,
            "lower": lower,
            "upper": upper,
            "p_value": p_value,
        },
        pd.MultiIndex.from_product(
            [("kurtosis", "clustering"), data.labels], names=["statistic", data.dimension]
        ),
    )
