"""What a fit expects of future rates, and how that compares with the surveys that it was given."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import option
from bayestsm.data.maturities import maturity_label, parse_maturities
from bayestsm.errors import InputError
from bayestsm.models.core.protocols import TakesSurveys
from bayestsm.models.core.rate_data import no_expectations
from bayestsm.results.bands import Band, tails
from bayestsm.results.fit import Fit, check_fit

_ONE_MONTH = 1 / 12


def has_surveys(fit: Fit) -> bool:
    """Whether any survey forecast entered the fit."""
    return isinstance(fit.model, TakesSurveys) and fit.model.survey_block is not None


def expected_short_rate(
    fit: Fit,
    horizons: str | Iterable[str | float] = "1y,2y,5y,10y",
    prob: float = 0.95,
    draws: int = 400,
) -> Band:
    """Return what the one-month rate is expected to be, on each date and at each horizon.

    Parameters
    ----------
    fit : Fit
        Of a Nelson-Siegel, Vasicek or Dai-Singleton model.
    horizons : str or sequence
        As labels, years, or a range such as "3m..10y/3m".
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        Dates × horizons, in decimals; a row is the expected path. The band is of the real-world
        expectation. That of the rate itself, from `forecast`, is far wider.
    """
    check_fit(fit, "expected_short_rate")
    if not isinstance(fit.model, TakesSurveys):
        raise no_expectations(fit.model.name)
    years = parse_maturities(horizons)
    expected = fit.model.expected_yields(_ONE_MONTH, list(years))
    labels = map(maturity_label, years)
    return fit.band(lambda values, factors: expected(values)(factors), labels, prob, draws)


class SurveyFit(NamedTuple):
    """Survey forecasts beside a model's expectations.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each forecast that was used: its ``question``, the ``date`` on which it entered,
        its ``value``, and the ``mean``, ``lower`` and ``upper`` of the expectation. In decimals.
    """

    forecasts: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Tabulate each question's forecasts less the expectations.

        Returns
        -------
        DataFrame
            ``n``; ``mean`` and ``rmse``, in decimals; and the ``autocorrelation`` from one survey
            to the next.
        """
        errors = self.forecasts["value"] - self.forecasts["mean"]
        rows = {
            question: {
                "n": len(each),
                "mean": each.mean(),
                "rmse": np.sqrt(np.mean(each**2)),
                "autocorrelation": each.autocorr() if len(each) > 3 else np.nan,
            }
            for question, each in errors.groupby(self.forecasts["question"], sort=False)
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("question")


def survey_fit(fit: Fit, prob: float = 0.95, draws: int = 400) -> SurveyFit:
    """Set each survey forecast beside what the model expected over the same span.

    Parameters
    ----------
    fit : Fit
        One that was given ``surveys``.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    SurveyFit
        Its ``forecasts`` has a row for each survey forecast, in decimals. The expectations are
        given all the data, and leave out any ``survey_bias``.
    """
    check_fit(fit, "survey_fit")
    if not has_surveys(fit):
        raise InputError(f"This fit used no surveys. Give them with {option('surveys', 'PATH')}.")
    model: Any = fit.model
    block, levels = model.survey_block, tails(prob)
    drawn = np.array([block.fitted(v, fit.data, x) for v, x in fit.joint_draws(draws)])
    rows = block.placed(fit.data).rows
    lower, upper = np.quantile(drawn, levels, axis=0)
    table = rows[["question", "value"]].assign(mean=drawn.mean(axis=0), lower=lower, upper=upper)
    table.insert(1, "date", fit.data.dates[rows["row"]])
    order = table["question"].map(block.names.index).argsort(kind="stable")
    return SurveyFit(table.iloc[order].reset_index(drop=True))
