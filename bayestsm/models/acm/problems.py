"""What can go wrong in an ACM fit without a trace in its standard errors."""

from collections.abc import Iterator

import numpy as np

from bayestsm.checks import NUTS, name_some, option, setting
from bayestsm.data import YieldPanel, maturity_label
from bayestsm.models.acm.regressions import with_constant
from bayestsm.models.acm.variables import MONTH
from bayestsm.models.core.problems import Problem, of_identification

#: The recursion has failed if it misses a yield by this much more than a regression on the factors.
_MISSED = 15e-4

#: Dynamics have exploded if a shock grows this many times.
_GROWTH = 1000.0


def explosive(root: float) -> Iterator[Problem]:
    """Warn of a VAR whose largest root is on or outside the unit circle."""
    if root >= 1:
        yield Problem(
            "explosive",
            f"The VAR is explosive: its largest root is {root:.4f}. Expected rates then drift "
            "without bound, and long term premia are unreliable.",
            f"Use a longer sample, from an earlier {option('start')}.",
        )


def wild(transitions: np.ndarray, curve: YieldPanel) -> Iterator[Problem]:
    """Warn if draws of the pricing dynamics (draws, n, n) blow the longest yield up."""
    roots = np.abs(np.linalg.eigvals(transitions)).max(axis=1)
    share = np.mean(12 * curve.maturities[-1] * np.log(roots) > np.log(_GROWTH))
    if share > 0.01:
        yield of_identification(
            "explosive-draws",
            f"In {share:.0%} of the draws the pricing dynamics explode before {curve.labels[-1]}, "
            "so bands, their means and forecasts are meaningless at long maturities. A factor "
            "that the returns hardly depend on does this.",
            f"Use fewer factors, as with {setting('factors', 3)}, or the posterior, with {NUTS}.",
        )


def interpolated(curve: YieldPanel, bonds: np.ndarray) -> Iterator[Problem]:
    """Warn of returns that rest on yields which the data lack."""
    needed = map(maturity_label, np.unique(np.r_[bonds - MONTH, bonds]))
    if absent := [label for label in needed if label not in curve.labels]:
        yield Problem(
            "interpolated-returns",
            f"The returns need yields at {name_some(absent)}, which were interpolated by cubic "
            "splines. Between distant maturities that biases the prices of risk.",
            f"Read a Svensson file, with {option('maturities', '1m..10y')}.",
        )


def mispriced(curve: YieldPanel, factors: np.ndarray, fitted: np.ndarray) -> Iterator[Problem]:
    """Warn of yields that the factors could fit far better than the recursion does."""
    design = with_constant(factors)
    best = design @ np.linalg.lstsq(design, curve.values)[0]
    rmse, least = (np.sqrt(np.mean((curve.values - x) ** 2, axis=0)) for x in (fitted, best))
    # Premia under a year are slight, and a fitted curve's yields there are extrapolations.
    excess = np.where(curve.maturities >= min(1.0, curve.maturities[-1]), rmse - least, 0.0)
    j = np.argmax(excess)
    if not excess[j] < _MISSED:
        yield Problem(
            "mispriced",
            f"The pricing recursion misses the {curve.labels[j]} yield by {1e4 * rmse[j]:,.0f} bp, "
            f"where the factors could fit it within {1e4 * least[j]:.0f}. The premia are off by "
            "as much.",
            f"Try a smoother curve, or other factors, as with {setting('factors', 4)}.",
        )
