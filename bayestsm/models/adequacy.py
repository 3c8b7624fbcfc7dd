"""The problems that any model of a curve may have with its data."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.problems import Problem, degenerate
from bayestsm.serial import autocorrelation

_FEW_HALF_LIVES, _ERROR_HALF_LIVES = 30, 10

#: Dynamics are degenerate if less than this share of a shock outlives a time step, and it also
#: reverts faster than this, per year: with annual data the first alone is no fault.
_LEAST_MEMORY, _FASTEST = 0.1, 25.0

#: A yield's modelled sd may be this many times that of its changes, of which there are enough.
_MOST_EXCESS, _FEW_CHANGES = 3.0, 10

#: With this autocorrelation, the standard error of a mean is twice that of independent errors.
_PERSISTENT = 0.6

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


def excess_volatility(curve: YieldPanel, volatility: np.ndarray) -> Iterator[Problem]:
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
            "bp in the data. Volatility also bends the mean curve, and may have been fitted to "
            "that.",
            "Forecasts and VaR will be too wide: hold it fixed, or try other maturities.",
        )


def persistent_errors(
    labels: Sequence[str], errors: np.ndarray, remedy: str = ""
) -> Iterator[Problem]:
    """Say so if errors (dates, labels) that the likelihood takes as independent are far from it."""
    memory = pd.Series(autocorrelation(errors), list(labels))
    if len(high := memory[(memory > _PERSISTENT) & (np.nanstd(errors, axis=0) > _SLIGHT)]):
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
            "Check its RMSE. Less frequent data, or a fixed error_persistence, can hold it closer.",
        )


def near_unit_root(memory: float, dates: int) -> Iterator[Problem]:
    """Say so if the slowest factor keeps too much of a shock for asymptotic standard errors."""
    if 0 < (half_lives := -np.log2(memory) * dates) < _FEW_HALF_LIVES:
        yield Problem(
            "near-unit-root",
            f"The sample spans only {half_lives:.1f} half-lives of the slowest factor. So near a "
            "unit root, the standard errors of its mean reversion and its mean can be several "
            "times too small.",
            "Use the posterior (method nuts) for those.",
        )
