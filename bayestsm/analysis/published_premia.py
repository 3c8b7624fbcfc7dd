"""A fit's term premia beside a published series."""

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data import SeriesPanel
from bayestsm.data.calendar import FREQUENCIES, infer_frequency
from bayestsm.data.published_premia import read_premia
from bayestsm.data.sources import Source
from bayestsm.errors import InputError
from bayestsm.results.premia import InflationPremia, Premia, TermPremia, named_premia

type Published = SeriesPanel | Source

#: A finer published series may lack one of our dates, as on a holiday.
_TOLERANCE = pd.Timedelta(5, "D")

_FEWEST = 3


def as_published(published: Published) -> SeriesPanel:
    """Return published premia, reading them if need be."""
    return published if isinstance(published, SeriesPanel) else read_premia(published)


def _matched(ours: pd.DataFrame, published: SeriesPanel) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put both on one calendar: the published periods, or our dates if those are further apart."""
    theirs = published.to_frame()
    step, period = FREQUENCIES[published.frequency][:2]
    own_step = FREQUENCIES[infer_frequency(pd.DatetimeIndex(ours.index)) or "daily"][0]
    if step < own_step and step < FREQUENCIES["monthly"][0]:
        return ours, theirs.reindex(ours.index, method="ffill", tolerance=_TOLERANCE)
    ours, theirs = (
        x.groupby(pd.DatetimeIndex(x.index).to_period(period)).mean() for x in (ours, theirs)
    )
    return ours.align(theirs, join="inner", axis=0)


def compare_premia(premia: Premia, published: Published) -> pd.DataFrame:
    """Measure how far term premia lie from a published series, at the maturities that both have.

    Parameters
    ----------
    premia : TermPremia
        From `Fit.term_premia` or `real_time_premia`.
    published : path or DataFrame
        Dates, and columns such as THREEFYTP10, ACMTP10 or 10y. Monthly values are matched by month,
        with our mean over that month. A fit of real yields is also compared in columns such as
        inflation_risk_premium_10y and real_term_premium_10y.

    Returns
    -------
    DataFrame
        A row for each maturity: the ``n`` dates in common, and on those the ``bias`` (ours less
        theirs) and ``rmse`` in decimals, the ``correlation``, and the mean width of our ``band``.
    """
    if not isinstance(premia, TermPremia | InflationPremia):
        raise InputError(f"compare_premia takes a fit's term_premia(), not {premia!r:.60}.")
    published, (mean, lower, upper) = as_published(published), named_premia(premia)
    if not (shared := [label for label in mean if label in published.labels]):
        raise InputError(
            f"{published.source} has premia at {name_some(published.labels, 12)}, and ours are at "
            f"{name_some(premia.premium.mean)}. Ask for one of its maturities, as with --at. "
            "Only afns-real has premia of inflation and real rates."
        )
    (ours, theirs), widths = _matched(mean, published), _matched(upper - lower, published)[0]
    rows = {}
    for label in shared:
        errors = (ours[label] - theirs[label]).dropna()
        if len(errors) >= _FEWEST:
            rows[label] = {
                "n": len(errors),
                "bias": errors.mean(),
                "rmse": np.sqrt(np.mean(errors**2)),
                "correlation": ours[label].corr(theirs[label]),
                "band": widths[label][errors.index].mean(),
            }
    if not rows:
        raise InputError(
            f"{published.source} runs from {published.dates[0]:%Y-%m-%d} to "
            f"{published.dates[-1]:%Y-%m-%d}, and has under {_FEWEST} dates in common with ours."
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("maturity")
