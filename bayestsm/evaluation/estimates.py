"""A posterior beside its frequentist twin."""

import numpy as np
import pandas as pd

from bayestsm.errors import InputError
from bayestsm.inference.intervals import intervals as find_intervals
from bayestsm.results.fit import Fit
from bayestsm.results.intervals import Intervals


def require_same_data(first: Fit, second: Fit) -> None:
    """Raise `InputError` unless two fits saw the same dates, maturities and yields."""
    a, b = first.data, second.data
    if a.dates.equals(b.dates) and a.auxiliary_digest != b.auxiliary_digest:
        raise InputError(
            "The fits have different surveys or macro series, so their likelihoods are of "
            "different data. Compare their forecasts with 'bayestsm backtest' (bayestsm.backtest "
            "in Python)."
        )
    same = a.labels == b.labels and a.dates.equals(b.dates) and a.dt == b.dt
    if not (same and np.allclose(a.values, b.values, rtol=0, atol=1e-12, equal_nan=True)):
        raise InputError(
            "The fits are on different data: "
            + " and ".join(
                f"{d.n_obs:,} dates from {d.dates[0]:%Y-%m-%d} at {', '.join(d.labels)}"
                for d in (a, b)
            )
            + ". Their dates, maturities, time steps and yields must all agree."
        )


def _with_intervals(other: Fit, prob: float, given: str | Intervals) -> pd.DataFrame:
    """Return the fit's summary, with these intervals in place of its own."""
    if other.method != "qmle":
        raise InputError(f"Those intervals are around the QMLE, not {other.method.upper()}.")
    found = given if isinstance(given, Intervals) else find_intervals(other, given, prob)
    require_same_data(found.fit, other)
    if found.fit.model.replace(priors={}) != other.model.replace(priors={}):
        raise InputError(f"The intervals are of another model: {found.fit.model.description}.")
    if found.prob != prob:
        raise InputError(f"The intervals have the probability {found.prob:g}. Give that as prob.")
    columns = ["sd", "lower", "upper"]
    return other.summary(prob).drop(columns=columns).join(found.table[columns])


def compare_estimates(
    posterior: Fit, other: Fit, prob: float = 0.95, intervals: str | Intervals | None = None
) -> pd.DataFrame:
    """Set a posterior beside the QMLE, or another point estimate, of the same model and data.

    Parameters
    ----------
    posterior, other : Fit
        In either order, as long as one comes from NUTS.
    prob : float
        The probability of both intervals.
    intervals : str or Intervals, optional
        For QMLE, a kind that `bayestsm.intervals` has, or its result, in place of the sandwich.
        Parameters that it leaves out have NaN.

    Returns
    -------
    DataFrame
        In decimals, a row for each parameter: ``posterior_estimate`` (the mean), ``posterior_sd``,
        ``posterior_lower`` and ``posterior_upper``; the same four for the other method, such as
        ``qmle_sd`` (the sandwich error); ``sd_ratio``, posterior sd over that error; ``shift``,
        the difference of the estimates in posterior sds; and the other fit's ``status``. A ratio
        well below 1 means that the prior is informative or that the model is misspecified.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> qmle = bt.fit("afns0", data, "qmle", seed=0, progress=False)
    >>> brief = {"draws": 50, "tune": 50, "chains": 1}  # far too few to report
    >>> posterior = bt.fit("afns0", data, seed=0, progress=False, **brief)
    >>> bt.compare_estimates(posterior, qmle).filter(like="_sd").columns.tolist()
    ['posterior_sd', 'qmle_sd']
    """
    if posterior.sampled == other.sampled:
        raise InputError(
            "compare_estimates takes one fit by NUTS and one by QMLE, MAP, EMM or OLS."
        )
    if other.sampled:
        posterior, other = other, posterior
    if posterior.model.replace(priors={}) != other.model.replace(priors={}):
        raise InputError(f"The fits are of different models: {posterior.model} and {other.model}.")
    require_same_data(posterior, other)
    left = posterior.summary(prob)
    right = other.summary(prob) if intervals is None else _with_intervals(other, prob, intervals)
    columns = ["estimate", "sd", "lower", "upper"]
    table = (
        left[columns].add_prefix("posterior_").join(right[columns].add_prefix(other.method + "_"))
    )
    return table.assign(
        sd_ratio=left["sd"] / right["sd"].where(right["sd"] > 0),
        shift=(left["estimate"] - right["estimate"]) / left["sd"].where(left["sd"] > 0),
        status=right["status"],
    )
