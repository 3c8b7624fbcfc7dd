"""The problems that any model of a curve may have with its data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import FIX, NUTS, intervals_call, name_some, option, setting
from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.problems import Problem, Severity, degenerate, of_identification
from bayestsm.serial import andrews_lags, autocorrelation, long_run_cov

_FEW_HALF_LIVES, _ERROR_HALF_LIVES = 30, 10

#: Dynamics are degenerate if less than this share of a shock outlives a time step, and it also
#: reverts faster than this, per year: with annual data the first alone is no fault.
_LEAST_MEMORY, _FASTEST = 0.1, 25.0

#: A yield's modelled sd may be this many times that of its changes, of which there are enough.
_MOST_EXCESS, _FEW_CHANGES = 3.0, 10

#: With the first autocorrelation, a mean's 90% interval covers 77%. A short sample must show more,
#: four standard errors, but never more than the second.
_PERSISTENT, _SURELY_PERSISTENT = 0.3, 0.6

#: A variance's estimate may vary this many times as much as the model says. The ratio is noisy in a
#: short sample, so with this many dates it must be twice as high again.
_MOST_INFLATION, _SHORT = 2.0, 80

PERSISTENCE_REMEDY = f"Let them persist, with {setting('errors', 'persistent')}."
GARCH_REMEDY = (
    "Use the model that has both: 'bayestsm fit afns-garch' (bayestsm.AFNSGarch in Python), and "
    f"for intervals of its parameters, {setting('errors', 'persistent')}."
)
BOOTSTRAP_REMEDY = f"Report {intervals_call('block-bootstrap')}."

#: An error this small is rounding, at a maturity that is priced exactly.
_SLIGHT = 0.1e-4


def vanishing_shocks(memories: np.ndarray, dt: float) -> Iterator[Problem]:
    """Object if too small a share of some shock outlives a time step."""
    if not memories.min() > min(_LEAST_MEMORY, np.exp(-_FASTEST * dt)):
        yield degenerate(
            "vanishing-shocks",
            "a shock to the factors dies out between two dates, so the dates cannot show its size, "
            "and a huge volatility serves only to bend the mean curve",
        )


def excess_volatility(curve: YieldPanel, volatility: np.ndarray, remedy: str) -> Iterator[Problem]:
    """Say so if the model's one-step sds (dates, m) far exceed those of the yields' changes."""
    squares = np.diff(curve.values, axis=0) ** 2
    counts = np.isfinite(squares).sum(axis=0)
    seen = np.sqrt(np.nansum(squares, axis=0) / np.maximum(counts, 1))
    implied = np.nanmedian(volatility, 0)
    if (over := np.flatnonzero((counts >= _FEW_CHANGES) & (implied > _MOST_EXCESS * seen))).size:
        j = over[np.argmax((implied - seen)[over])]
        yield Problem(
            "excess-volatility",
            f"The model's volatility is over {_MOST_EXCESS:.0f} times the data's at "
            f"{name_some([curve.labels[i] for i in over])}. From one date to the next it moves the "
            f"{curve.labels[j]} yield by {1e4 * implied[j]:,.1f} bp, against {1e4 * seen[j]:,.1f} "
            "bp in the data. It may have been fitted to the mean curve, through the convexity "
            "term. Forecasts and VaR are far too wide.",
            remedy,
            Severity.FAILURE,
        )


def _inflation(shocks: np.ndarray, fat_tails: bool) -> float:
    """Return the variance of the mean of the shocks' squares, over what the model takes it as."""
    squares = shocks[np.isfinite(shocks), None] ** 2
    if len(squares) < _FEW_CHANGES or not np.ptp(squares) > 0:
        return 1.0
    squares = squares / squares.mean()
    return long_run_cov(squares, andrews_lags(squares)).item() / (squares.var() if fat_tails else 2)


def non_normal_shocks(
    changes: np.ndarray, volatility: np.ndarray, fat_tails: bool, remedy: str
) -> Iterator[Problem]:
    """Say so if most series' changes (dates, m) are too far from independent, given their sds.

    Unless the model has ``fat_tails``, they should be normal too.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        shocks = changes / volatility
    inflation = np.median([_inflation(column, fat_tails) for column in shocks.T])
    dates = np.median(np.isfinite(shocks).sum(axis=0))
    if inflation > _MOST_INFLATION * (1 + _SHORT / max(dates, 1)):
        yield Problem(
            "non-normal-shocks",
            f"The shocks have {'' if fat_tails else 'fat tails or '}volatility clustering, which "
            "the model lacks. Its likelihood understates the standard errors of the volatilities "
            f"about {inflation**0.5:.1f} times, and its VaR misses the turbulent periods.",
            remedy,
        )


def persistence_limit(counts: Any) -> Any:
    """Return the autocorrelation beyond which series of these lengths count as persistent."""
    return np.clip(4 / np.sqrt(np.maximum(counts, 1)), _PERSISTENT, _SURELY_PERSISTENT)


def persistent_errors(
    labels: Sequence[str], errors: np.ndarray, remedy: str = PERSISTENCE_REMEDY
) -> Iterator[Problem]:
    """Say so if errors (dates, labels) that the likelihood takes as independent are far from it."""
    memory = pd.Series(autocorrelation(errors), list(labels))
    limits = persistence_limit(np.isfinite(errors).sum(axis=0))
    if len(high := memory[(memory > limits) & (np.nanstd(errors, axis=0) > _SLIGHT)]):
        yield Problem(
            "persistent-errors",
            f"The errors of {name_some(high.index)} are persistent: their autocorrelation reaches "
            f"{high.max():.2f}. Intervals from a likelihood that ignores this are too narrow.",
            remedy,
        )


def lasting_errors(persistence: float, dates: int) -> Iterator[Problem]:
    """Say so if measurement errors with this autocorrelation hardly revert in the sample."""
    if abs(persistence) ** dates > 0.5**_ERROR_HALF_LIVES:
        yield Problem(
            "lasting-errors",
            "The measurement errors hardly revert within the sample, so they act as further "
            "factors, and the fitted curve can stray far from the data.",
            f"Check its RMSE. Less frequent data, with {option('frequency')}, can hold it closer, "
            f"and so can a lower error_persistence, with {FIX}.",
        )


def near_unit_root(memory: float, dates: int) -> Iterator[Problem]:
    """Say so if the slowest factor keeps too much of a shock for asymptotic standard errors."""
    if 0 < memory <= 1 and (half_lives := abs(np.log2(memory)) * dates) < _FEW_HALF_LIVES:
        yield of_identification(
            "near-unit-root",
            f"The sample spans only {half_lives:.1f} half-lives of the slowest factor. So near a "
            "unit root, a point estimate's intervals for its mean reversion and its mean can be "
            "several times too narrow.",
            f"For those, use the posterior, with {NUTS}.",
        )
