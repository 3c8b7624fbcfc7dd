"""The prices of risk of an ACM fit, with their tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayestsm.errors import InputError
from bayestsm.models.core.protocols import OfRegressions
from bayestsm.results.fit import Fit


class PricesOfRisk(NamedTuple):
    """Tables with a row for each factor whose risk is priced.

    Attributes
    ----------
    estimate, t_statistic : DataFrame
        The ``constant`` λ0, in decimals a month, then the slope λ1 on each factor.
    tests : DataFrame
        Wald's χ² and its p-value: that the whole row is zero (``priced``, ``priced_p_value``), and
        that its slopes are (``varying``, ``varying_p_value``).
    """

    estimate: pd.DataFrame
    t_statistic: pd.DataFrame
    tests: pd.DataFrame


def has_risk_prices(fit: Fit) -> bool:
    """Say whether `prices_of_risk` applies."""
    return isinstance(fit.model, OfRegressions)


def prices_of_risk(fit: Fit) -> PricesOfRisk:
    """Tabulate the prices of risk of acm or acm-multicurve. The tests skip fixed entries.

    For a posterior these use its mean and covariance, so they are a summary and no exact test.

    Parameters
    ----------
    fit : Fit
        Of "acm" or "acm-multicurve".

    Returns
    -------
    PricesOfRisk
        Three DataFrames with a row for each factor. ``estimate`` and ``t_statistic`` have the
        ``constant`` λ0, in decimals a month, then the slope λ1 on each factor. ``tests`` has Wald
        tests that the row is zero (``priced``) and that its slopes are (``varying``).
    """
    if not isinstance(fit.model, OfRegressions):
        raise InputError(f"This table is for acm and acm-multicurve, not {fit.model.name}.")
    names = fit.model.factor_names
    estimate = fit.summary()["estimate"]
    cov = fit.covariance()
    rows = fit.model.risk_price_labels()
    index = pd.Index(names, name="factor")
    sd = pd.Series(np.diag(cov) ** 0.5, cov.index)
    ratio = estimate / sd.where(sd > 0)

    def wald(labels: list[str]) -> list[float]:
        free = [label for label in labels if sd[label] > 0]
        if not free:
            return [np.nan, np.nan]
        statistic = estimate[free] @ np.linalg.solve(cov.loc[free, free], estimate[free])
        return [statistic, stats.chi2.sf(statistic, len(free))]

    estimates, ratios = (
        pd.DataFrame([column[row].to_numpy() for row in rows], index, ["constant", *names])
        for column in (estimate, ratio)
    )
    tests = [wald(row) + wald(row[1:]) for row in rows]
    columns = ["priced", "priced_p_value", "varying", "varying_p_value"]
    return PricesOfRisk(estimates, ratios, pd.DataFrame(tests, index, columns))
