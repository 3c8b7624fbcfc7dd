"""The volatilities and correlations of yields that a fit implies, and realised volatility."""

import itertools
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from bayestsm.analysis.periods import Periods, by_period
from bayestsm.checks import check_count, choose
from bayestsm.data import Panel
from bayestsm.data.rates import parse_rates
from bayestsm.errors import InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import HasCorrelations, HasRecursion
from bayestsm.models.core.rate_model import covariances
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit, check_fit

#: The window of realised volatility, in calendar days, and the horizon that matches it.
DAYS, MONTH = 31, 1 / 12


def _check_horizon(horizon: float) -> None:
    if not (isinstance(horizon, Real) and 0 < float(horizon) < np.inf):
        raise InputError(f"The horizon is in years and must be a positive number, not {horizon!r}.")


def _implied(fit: Fit, values: Values, factors: np.ndarray, horizon: float) -> np.ndarray:
    model, curve = fit.rate_model("A conditional volatility")
    if isinstance(model, HasRecursion):
        return model.volatility_on(values, fit.data, factors, horizon)
    return model.yield_volatility(values, factors, curve.maturities, horizon)


def conditional_volatility(
    fit: Fit, horizon: float = MONTH, prob: float = 0.95, draws: int = 400
) -> Band:
    """Return each yield's standard deviation ``horizon`` years ahead, given a date's factors.

    The band holds the uncertainty of both the parameters and the factors. A GARCH variance is that
    of the data up to the date.

    Parameters
    ----------
    fit : Fit
        Of a model of yields.
    horizon : float
        In years; by default one month.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        ``mean``, ``lower`` and ``upper``, each dates × maturities. In decimals, not annualised, and
        without the measurement error.
    """
    _, data = fit.rate_model("conditional_volatility")
    return volatility_band(fit, data.labels, horizon, prob, draws)


def volatility_band(
    fit: Fit, labels: Sequence[str], horizon: float, prob: float, draws: int = 400
) -> Band:
    """Return `conditional_volatility` for some of the curve's maturities, in less memory."""
    _check_horizon(horizon)
    _, data = fit.rate_model("conditional_volatility")
    columns = [data.labels.index(label) for label in labels]

    def volatilities(values: Values, factors: np.ndarray) -> np.ndarray:
        return _implied(fit, values, factors, horizon)[:, columns]

    return fit.band(volatilities, labels, prob, draws)


def conditional_correlation(
    fit: Fit,
    maturities: str | Iterable[str | float] | None = None,
    horizon: float = MONTH,
    prob: float = 0.95,
    draws: int = 400,
) -> Band:
    """Return the correlations that go with `conditional_volatility`.

    Parameters
    ----------
    fit : Fit
        Of a Nelson-Siegel, Vasicek or Dai-Singleton model.
    maturities : optional
        Two or more of the data's. By default the shortest, a middle one and the longest.
    horizon : float
        In years.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        By date, with a column for each pair, such as "3m:10y".
    """
    check_fit(fit, "conditional_correlation")
    _check_horizon(horizon)
    if not (maturities is None or isinstance(maturities, Iterable)):
        raise InputError(f"A correlation needs two maturities, like '3m,10y', not {maturities!r}.")
    model, data = fit.rate_model("conditional_correlation")
    if not isinstance(model, HasCorrelations):
        raise InputError(
            f"{fit.model.name} gives no conditional correlations. The Nelson-Siegel, Vasicek and "
            "Dai-Singleton models do."
        )
    if maturities is None:
        labels = [data.labels[j] for j in (0, len(data.labels) // 2, -1)]
    else:
        labels = [rate.label for rate in parse_rates(maturities)]
    for label in labels:
        choose(label, data.labels, "A maturity")
    if not (pairs := list(itertools.combinations(dict.fromkeys(labels), 2))):
        raise InputError(f"A correlation needs two maturities, and there is only {labels[0]}.")
    sides = [[data.labels.index(label) for label in side] for side in zip(*pairs, strict=True)]

    def correlations(values: Values, factors: np.ndarray) -> np.ndarray:
        slopes, covs = model.yield_moves(values, fit.data, factors, horizon)
        a, b = (slopes[..., side, :] for side in sides)
        both, first, second = (covariances(x, covs, y) for x, y in ((a, b), (a, a), (b, b)))
        return both / np.sqrt(first * second)

    return fit.band(correlations, map(":".join, pairs), prob, draws)


def realised_volatility(data: Panel, days: int = DAYS) -> pd.DataFrame:
    """Return the root of the sum of squared daily changes over the ``days`` after each date.

    Parameters
    ----------
    data : Panel
        Daily data. A change spans any missing values.
    days : int
        The window's length, in calendar days.

    Returns
    -------
    DataFrame
        Dates × the data's columns, in decimals and not annualised. A window is NaN if it runs past
        the data, or if under 80% of its dates have a value.
    """
    check_count(days, "days")
    if data.frequency != "daily":
        raise InputError(f"Realised volatility needs daily data, and these are {data.frequency}.")
    frame = data.on_grid().to_frame()
    changes = frame.ffill().diff().where(frame.notna())
    ends = frame.index + pd.Timedelta(days, "D")
    last = frame.index.searchsorted(ends, "right") - 1

    def ahead(table: pd.DataFrame) -> pd.DataFrame:
        total = table.fillna(0).cumsum()
        return total.to_numpy()[last] - total

    steps = np.maximum(last - np.arange(len(frame)), 1)[:, None]
    usable = frame.notna() & (ahead(changes.notna()) >= 0.8 * steps)
    return (ahead(changes**2) ** 0.5).where(usable & (ends <= frame.index[-1])[:, None])


def volatility_errors(fit: Fit, periods: Periods = None) -> pd.DataFrame:
    """Compare the fit's one-month volatility with the volatility realised over the next 31 days.

    Parameters
    ----------
    fit : Fit
        On daily data. Its volatility is taken at the estimate and the filtered factors.
    periods : sequence of (start, end), optional
        Sub-periods, as years, months or dates. By default, thirds of the sample.

    Returns
    -------
    DataFrame
        A row for each period, "all" first, and maturity. The columns are ``n``, the means
        ``realised`` and ``fitted``, ``mean_error`` (fitted minus realised), ``rmse``, all in
        decimals, and ``correlation``, which is NaN for a constant volatility.
    """
    _, data = fit.rate_model("volatility_errors")
    values = fit.estimate
    realised = realised_volatility(data)
    implied = _implied(fit, values, fit.model.filter_factors(values, fit.data), MONTH)
    fitted = pd.DataFrame(implied, realised.index, realised.columns).where(realised.notna())

    def table(keep: np.ndarray) -> pd.DataFrame:
        ours, theirs = fitted[keep], realised[keep]
        a, b = ours - ours.mean(), theirs - theirs.mean()
        correlation = (a * b).sum() / ((a**2).sum() * (b**2).sum()) ** 0.5
        return pd.DataFrame(
            {
                "n": theirs.count(),
                "realised": theirs.mean(),
                "fitted": ours.mean(),
                "mean_error": (ours - theirs).mean(),
                "rmse": ((ours - theirs) ** 2).mean() ** 0.5,
                "correlation": correlation.where(ours.max() > ours.min()),
            }
        ).rename_axis("maturity")

    return by_period(data.dates, periods, table)
