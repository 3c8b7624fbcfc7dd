"""Whether a fit's intervals are as wide as the dates' own scores say that they should be."""

from collections.abc import Sequence

import numpy as np

from bayestsm.checks import intervals_call, name_some
from bayestsm.models.core.problems import Problem
from bayestsm.serial import andrews_lags, long_run_cov

NARROW = "narrow-intervals"

#: Problems that say why intervals are too narrow, and so take the place of that one.
_CAUSES = ("persistent-errors", "non-normal-shocks")

#: At twice the variance, a 90% interval covers 75%. The estimate of that ratio is noisy in a short
#: sample, so with this many dates it must be twice as high again.
_TOO_NARROW, _SHORT = 2.0, 80


def score_lags(influence: np.ndarray) -> int:
    """Return the lags over which the dates' ``influence`` (dates, k) is correlated."""
    return andrews_lags(influence[:, np.isfinite(influence).all(axis=0)])


def newey_west(influence: np.ndarray) -> np.ndarray:
    """Return the covariance of an estimate, from each date's ``influence`` (dates, k) on it."""
    return len(influence) * long_run_cov(influence, score_lags(influence))


def narrow_intervals(
    labels: Sequence[str] | np.ndarray, influence: np.ndarray, variances: np.ndarray
) -> list[Problem]:
    """Compare the ``variances`` that a fit reports with Newey and West's.

    Each parameter's most influential date is left out: by chance alone, one date that decides a
    parameter often seems to say that its variance is several times as large.
    """
    if not (influence.size and np.isfinite(influence).all()):
        return []
    trimmed = influence.copy()
    trimmed[np.abs(influence).argmax(axis=0), range(len(labels))] = 0.0
    ratios = np.diag(newey_west(trimmed)) / np.where(variances > 0, variances, np.inf)
    order = np.argsort(-ratios)
    over = order[ratios[order] > _TOO_NARROW * (1 + _SHORT / len(influence))]
    if not len(over):
        return []
    names = [str(labels[i]) for i in over]
    if len(names) > 5:
        names = list(dict.fromkeys(name.partition("[")[0] for name in names))
    message = (
        f"The intervals of {name_some(names, 10)} are too narrow: Newey-West "
        f"standard errors, which do not assume that the model is true, are up to "
        f"{ratios[over[0]] ** 0.5:.1f} times as large."
    )
    return [Problem(NARROW, message, f"For those, report {intervals_call('newey-west')}.")]


def without_symptoms(problems: Sequence[Problem]) -> list[Problem]:
    """Leave out that the intervals are too narrow, if another problem says so with its cause."""
    explained = any(problem.code in _CAUSES for problem in problems)
    return [problem for problem in problems if not (explained and problem.code == NARROW)]
