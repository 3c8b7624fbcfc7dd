"""From a curve to what the regressions take: factors, excess returns and the one-month rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayestsm.checks import name_some, option
from bayestsm.data import RatePanel, YieldPanel, maturity_label, parse_maturity
from bayestsm.data.curves import spline
from bayestsm.data.proxies import PROXY_SD
from bayestsm.errors import InputError

MONTH = 1 / 12

#: The authors leave shorter yields out of the components.
SHORTEST_COMPONENT = 0.25

_HOW = (
    f"Read a Svensson file with {option('maturities', '1m..10y')}; from other files keep every "
    "maturity."
)


def yields_at(curve: YieldPanel, years: np.ndarray) -> np.ndarray:
    """Return the yields (dates, years): the curve's own, and between them a cubic spline's."""
    labels = [maturity_label(x) for x in years]
    if set(labels) <= set(curve.labels):
        return curve.values[:, [curve.labels.index(label) for label in labels]]
    years = np.array([parse_maturity(x) for x in years])
    if len(
        outside := np.array(labels)[(years < curve.maturities[0]) | (years > curve.maturities[-1])]
    ):
        raise InputError(
            f"ACM needs yields at {name_some(outside)}, and the curve runs from {curve.labels[0]} "
            f"to {curve.labels[-1]}. {_HOW}"
        )
    order = np.argsort(years)
    return spline(curve.maturities, curve.values, years[order])[:, np.argsort(order)]


def default_returns(curve: YieldPanel) -> np.ndarray:
    """Return the authors' maturities, in years, as far as the curve goes and then to its end."""
    longest = np.floor(12 * curve.maturities[-1] + 1e-6) / 12
    years = np.r_[np.arange(1, 11) / 2, 7, np.arange(10, 200, 5)]
    return np.r_[years[years < longest], longest]


def excess_returns(curve: YieldPanel, years: np.ndarray) -> np.ndarray:
    """Return each bond's log return over the month to each date, less the one-month rate.

    The bonds have these maturities when they are bought. The first row (of dates, years) is zero.
    """
    bought, sold = (
        yields_at(curve, years) * years,
        yields_at(curve, years - MONTH) * (years - MONTH),
    )
    returns = bought[:-1] - sold[1:] - MONTH * yields_at(curve, np.array([MONTH]))[:-1]
    return np.vstack([0 * years, returns])


def observed_factors(data: RatePanel) -> dict[str, int]:
    """Return the column of each proxy."""
    return {rate.name: j for j, rate in enumerate(data.rates) if rate.name}


def _inputs(data: RatePanel, years: np.ndarray) -> np.ndarray:
    return np.hstack(
        [yields_at(data.curve, years), data.values[:, [*observed_factors(data).values()]]]
    )


def rotation(data: RatePanel, years: np.ndarray, count: int) -> dict[str, Any]:
    """Find ``count`` principal components of the yields at ``years``, as JSON can hold them.

    Those and any proxies get a mean of zero and a standard deviation of 1%.
    """
    values = _inputs(data, years)
    m = len(years)
    centred = values - (mean := values.mean(axis=0))
    variances, axes = np.linalg.eigh(centred[:, :m].T @ centred[:, :m])
    if (rank := int((variances > 1e-12 * variances[-1]).sum())) < count:
        raise InputError(
            f"The yields from {maturity_label(years[0])} to {maturity_label(years[-1])} move in "
            f"only {rank} independent ways, too few for {count} components. Set fewer factors. "
            f"{_HOW}"
        )
    weights = np.zeros((values.shape[1], count + values.shape[1] - m))
    weights[:m, :count] = axes[:, : -count - 1 : -1]
    weights[m:, count:] = np.eye(values.shape[1] - m)
    weights *= np.where(weights.sum(axis=0) < 0, -PROXY_SD, PROXY_SD)
    weights /= (centred @ weights).std(axis=0, ddof=1) / PROXY_SD
    return {"maturities": years.tolist(), "mean": mean.tolist(), "weights": weights.tolist()}


def factors(data: RatePanel, basis: Mapping[str, Any]) -> np.ndarray:
    """Apply a `rotation` to data of any frequency. A date that lacks an input is NaN."""
    return (_inputs(data, np.array(basis["maturities"])) - basis["mean"]) @ np.array(
        basis["weights"]
    )


def proxy_line(basis: Mapping[str, Any], place: int) -> tuple[float, float]:
    """Return a proxy's slope on its factor and its mean. ``place`` counts from the last factor."""
    return (1 / basis["weights"][place][place], basis["mean"][place]) if "mean" in basis else (1, 0)
