"""Tests of value at risk, from its violations alone. Every p-value is exact.

The chi-squared limits are poor at the counts that backtests have, and the exact laws are cheap:
the statistics depend only on the number of violations, their runs, and the two end dates.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln, xlogy

from bayestsm.backtesting.outcome import Outcome, undefined

_TIE = 1e-9
_NEGLIGIBLE = 1e-18


def _binomial_fit(hits: Any, n: Any) -> Any:
    """Return the highest log-likelihood of ``hits`` in n independent trials."""
    return xlogy(hits, hits) + xlogy(n - hits, n - hits) - xlogy(n, n)


def _coverage_ratio(hits: Any, n: int, level: float) -> Any:
    return 2 * (_binomial_fit(hits, n) - hits * np.log(level) - (n - hits) * np.log1p(-level))


def _markov_ratio(hits: int, n: int, runs: Any, first: Any, last: Any) -> Any:
    """Return Christoffersen's statistic; ``first`` and ``last`` mark violations at the ends."""
    after_hit, after_miss = hits - last, n - 1 - hits + last
    free = _binomial_fit(hits - runs, after_hit) + _binomial_fit(runs - first, after_miss)
    return np.maximum(2 * (free - _binomial_fit(hits - first, n - 1)), 0.0)


def _log_choose(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _markov_law(hits: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the statistic's values and probabilities over all orders of ``hits`` violations."""
    if hits in (0, n):
        return np.zeros(1), np.ones(1)
    runs, first, last = (a.ravel() for a in np.mgrid[1 : hits + 1, :2, :2])
    quiet = runs + 1 - first - last
    runs, first, last, quiet = np.array([runs, first, last, quiet])[
        :, (quiet >= 1) & (quiet <= n - hits)
    ]
    orders = _log_choose(hits - 1, runs - 1) + _log_choose(n - hits - 1, quiet - 1)
    return _markov_ratio(hits, n, runs, first, last), np.exp(orders - _log_choose(n, hits))


def _observed_markov(violated: np.ndarray) -> float:
    marks = violated.astype(int)
    runs = (np.diff(marks, prepend=0) == 1).sum()
    return float(_markov_ratio(marks.sum(), len(marks), runs, marks[0], marks[-1]))


def kupiec(violated: np.ndarray, level: float) -> Outcome:
    """Test whether violations have the probability ``level``."""
    n = len(violated)
    ratios = np.maximum(_coverage_ratio(counts := np.arange(n + 1), n, level), 0.0)
    statistic = float(ratios[violated.sum()])
    p_value = stats.binom.pmf(counts[ratios >= statistic - _TIE], n, level).sum()
    return Outcome(statistic, min(float(p_value), 1.0), "exact")


def _chance_beyond(statistic: float, weights: np.ndarray, added: np.ndarray) -> float:
    """Return P(Christoffersen's statistic + ``added`` ≥ ``statistic``). Arrays are by count."""
    chance = 0.0
    for hits in map(int, np.flatnonzero(weights > _NEGLIGIBLE)):
        values, chances = _markov_law(hits, len(weights) - 1)
        chance += weights[hits] * chances[values + added[hits] >= statistic - _TIE].sum()
    return min(float(chance / weights.sum()), 1.0)


def independence(violated: np.ndarray) -> Outcome:
    """Test whether a violation changes the chance of one next time."""
    if not violated.any() or violated.all():
        return undefined("nothing but violations" if violated.any() else "no violation")
    n, statistic = len(violated), _observed_markov(violated)
    weights = stats.binom.pmf(np.arange(n + 1), n, violated.mean())
    weights[[0, n]] = 0.0
    p_value = _chance_beyond(statistic, weights, np.zeros(n + 1))
    return Outcome(statistic, p_value, "exact at the observed rate")


def conditional_coverage(violated: np.ndarray, level: float) -> Outcome:
    """Test both at once, by the sum of the two statistics."""
    n = len(violated)
    ratios = _coverage_ratio(counts := np.arange(n + 1), n, level)
    statistic = max(float(ratios[violated.sum()]) + _observed_markov(violated), 0.0)
    return Outcome(
        statistic, _chance_beyond(statistic, stats.binom.pmf(counts, n, level), ratios), "exact"
    )


def traffic_light(violated: np.ndarray, level: float) -> str:
    """Return the Basel zone: yellow from a cumulative probability of 95%, red from 99.99%."""
    chance = stats.binom.cdf(violated.sum(), len(violated), level)
    return (
        "green" if chance < 0.95 or not violated.any() else "yellow" if chance < 0.9999 else "red"
    )
