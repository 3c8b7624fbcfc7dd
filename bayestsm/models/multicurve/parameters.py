"""The parameters that all the quadratic multi-curve models have."""

import itertools

import numpy as np

from bayestsm.models.core.parameters import (
    BASIS_POINTS,
    BASIS_POINTS_PER_YEAR,
    NO_UNIT,
    NON_NEGATIVE,
    PER_YEAR,
    PERCENT,
    PERCENT_PER_ROOT_YEAR,
    POSITIVE,
    REAL,
    Parameter,
    Unit,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal

SPREAD_FACTORS = ("liquidity", "credit")

#: The entries above the diagonal of the real-world mean reversion, the only ones beside it.
UPPER = list(itertools.combinations(range(5), 2))

#: A curvature of 10 adds 0.1% at a distance of 1%.
PER_PERCENT = Unit("1/%", 0.01)

SHARED = (
    Parameter(
        "spread_pricing_reversion", "spread_factor", REAL, PER_YEAR,
        "Speed at which the spread nears credit, and credit its mean, under the pricing measure",
        Prior("Normal", mu=[4.0, 0.2], sigma=[4.0, 1.0]),
    ),
    Parameter(
        "spread_response", None, REAL, NO_UNIT, "Rise in the instantaneous spread with credit",
        Prior("Normal", mu=0.5, sigma=1.0),
    ),
    Parameter(
        "spread_pricing_drift", None, REAL, BASIS_POINTS_PER_YEAR,
        "Drift of credit at zero under the pricing measure", Prior("Normal", mu=0.0, sigma=0.02),
    ),
    Parameter(
        "spread_curvature", "spread_factor", NON_NEGATIVE, PER_PERCENT,
        "Weight in the spread on the square of a factor with its mix",
        log_normal([20.0, 10.0], 1.0),
    ),
    Parameter(
        "spread_mix", None, REAL, NO_UNIT, "Share of credit in the spread's square",
        Prior("Normal", mu=0.0, sigma=1.0),
    ),
    Parameter(
        "volatility", "factor", POSITIVE, PERCENT_PER_ROOT_YEAR, "Size of a factor's own shock",
        log_normal([0.007, 0.01, 0.015, 0.004, 0.004], 0.75),
    ),
    Parameter(
        "mean_reversion", "factor", NON_NEGATIVE, PER_YEAR, "Speed at which a factor returns",
        Prior("Gamma", alpha=1.5, beta=1.0),
    ),
    Parameter(
        "cross_reversion", "factor_pair", REAL, PER_YEAR,
        "Pull on the first factor from the second", Prior("Normal", mu=0.0, sigma=2.0),
    ),
    Parameter(
        "drift", "factor", REAL, BASIS_POINTS_PER_YEAR,
        "Real-world drift of a factor when all are at their typical values",
        Prior("Normal", mu=0.0, sigma=0.05),
    ),
)  # fmt: skip
PROXIES = (
    Parameter(
        "proxy_intercept", "proxy", REAL, PERCENT, "A proxy when its factor is zero",
        Prior("Normal", mu=0.0, sigma=0.03),
    ),
    Parameter(
        "proxy_loading", "proxy", POSITIVE, NO_UNIT, "Rise in a proxy with its factor",
        log_normal(3.0, 1.0),
    ),
    Parameter(
        "proxy_curvature", "proxy", NON_NEGATIVE, PER_PERCENT,
        "Weight on the factor's square, beside 1 on the factor", log_normal(20.0, 1.0),
    ),
)  # fmt: skip
MEASUREMENT_SD = Parameter(
    "measurement_sd", "series_group", NON_NEGATIVE, BASIS_POINTS,
    "Standard deviation of the measurement errors", log_normal(5e-4, 1.0), of_errors=True,
    by_data=True,
)  # fmt: skip


def guess(groups: int, proxies: int, rng: np.random.Generator) -> Values:
    """Return a start for these parameters: a nearly linear model with independent factors."""
    return {
        "spread_pricing_reversion": np.array([4.0, 0.3]) * rng.lognormal(0, 0.6, 2),
        "spread_response": np.asarray(1.0),
        "spread_pricing_drift": np.asarray(0.0),
        "spread_curvature": rng.lognormal(np.log(10), 0.7, 2),
        "spread_mix": np.asarray(0.0),
        "volatility": np.array([0.007, 0.01, 0.015, 0.004, 0.004]),
        "mean_reversion": np.full(5, 0.5),
        "cross_reversion": np.zeros(len(UPPER)),
        "drift": np.zeros(5),
        "proxy_intercept": np.zeros(proxies),
        "proxy_loading": np.full(proxies, 3.0),
        "proxy_curvature": np.full(proxies, 10.0),
        "measurement_sd": np.full(groups, 10e-4),
    }
