"""How close a forecast came, and whether it beats another."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr

from bayestsm.backtesting.outcome import Outcome, undefined
from bayestsm.serial import long_run_variance, overlapping_variance


def score_draws(ordered: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    """Score draws (paths, series), sorted along paths, against what happened (series,).

    The log score is that of a kernel density. Its logistic kernel keeps it finite far outside the
    draws, where it is only a rough guide.
    """
    n, distance = len(ordered), np.abs(ordered - outcome)
    width = np.maximum(0.37 * (ordered[3 * n // 4] - ordered[n // 4]) * n**-0.2, 1e-300)
    z, ranks = distance / width, 2 * np.arange(n) - n + 1
    return {
        "mean": ordered.mean(axis=0),
        "pit": np.where(
            np.isnan(outcome), np.nan, ((ordered < outcome).sum(axis=0) + 0.5) / (n + 1)
        ),
        "crps": distance.mean(axis=0) - ranks @ ordered / (n * (n - 1)),
        "log_score": logsumexp(-z - 2 * np.log1p(np.exp(-z)), axis=0) - np.log(n * width),
    }


def score_random_walk(past: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    """Score a normal around no change, as wide as the ``past`` changes (dates, series) were."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(np.nansum(past**2, axis=0) / np.isfinite(past).sum(axis=0))
        z = outcome / sd
    log_density = -(z**2 + np.log(2 * np.pi)) / 2
    return {
        "walk_crps": sd * (z * (2 * ndtr(z) - 1) + 2 * np.exp(log_density) - np.pi**-0.5),
        "walk_log_score": log_density - np.log(sd),
    }


def diebold_mariano(ours: np.ndarray, theirs: np.ndarray, overlap: int = 0) -> Outcome:
    """Test whether two series of losses have one mean. Negative means that ours are smaller.

    Each outcome shares time steps with the next ``overlap`` ones: the horizon less one, if there is
    a forecast on every date. The statistic has Harvey, Leybourne and Newbold's correction.
    """
    gaps = (ours - theirs)[np.isfinite(ours - theirs)]
    n, horizon = len(gaps), overlap + 1
    if n < max(5, 3 * horizon):
        return undefined("too few dates")
    variance = overlapping_variance(gaps, overlap) if overlap else long_run_variance(gaps)
    if not variance > 0:
        return undefined("the losses differ by a constant")
    corrected_n = n + 1 - 2 * horizon + horizon * (horizon - 1) / n
    statistic = float(gaps.mean() / np.sqrt(variance / corrected_n))
    return Outcome(statistic, float(2 * stats.t.sf(abs(statistic), n - 1)), "asymptotic")
