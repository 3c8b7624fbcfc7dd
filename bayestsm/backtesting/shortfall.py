"""Tests of expected shortfall, from the forecast probability u of a loss at least as large."""

from functools import lru_cache

import numpy as np
from scipy import optimize, stats
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from bayestsm.backtesting.outcome import Outcome, undefined

LAGS = 3

_SAMPLES = 20_000

#: With more expected violations than this, the limiting laws serve.
_MANY = 200


def _hazard(z: float) -> float:
    """Return the normal density over the normal distribution function."""
    return np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))


def _saddlepoint(mean: float, count: int, level: float) -> float:
    """Return Lugannani and Rice's P(mean of ``count`` normals below their quantile ≤ ``mean``)."""
    q = ndtri(level)
    if q - mean < 1e-3:
        return 1.0
    t = optimize.brentq(lambda t: t - _hazard(q - t) - mean, mean - 1, 2 / (q - mean) + 10)
    if abs(t) < 0.01:
        # The formula is 0/0 at the mean, so go round it.
        ends = [s - _hazard(q - s) for s in (-0.011, 0.011)]
        return float(np.interp(mean, ends, [_saddlepoint(x, count, level) for x in ends]))
    hazard = _hazard(q - t)
    eta = t * np.sqrt(count * (1 - hazard * (hazard + q - t)))
    cumulant = t * t / 2 + log_ndtr(q - t) - np.log(level)
    zeta = np.sign(t) * np.sqrt(2 * count * (t * mean - cumulant))
    return float(np.clip(ndtr(zeta) - stats.norm.pdf(zeta) * (1 / eta - 1 / zeta), 0.0, 1.0))


def wong(u: np.ndarray, level: float) -> Outcome:
    """Test whether the violations are too deep. The statistic is their mean normal score."""
    if not len(scores := ndtri(np.maximum(u[u < level], 1e-300))):
        return undefined("no violation")
    if len(scores) == 1:
        return Outcome(float(-scores[0]), float(ndtr(scores[0]) / level), "exact")
    mean = float(scores.mean())
    return Outcome(-mean, _saddlepoint(mean, len(scores), level), "saddlepoint")


def _statistics(
    places: np.ndarray, depths: np.ndarray, samples: int, n: int, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return both of Du and Escanciano's statistics for samples of n dates laid end to end.

    The cumulative violations are ``depths`` at the ascending ``places``, and zero elsewhere.
    """
    sample, date = np.divmod(places, n)

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(sample, terms, samples)

    centre, sums, pierce = level / 2, total(depths), np.zeros(samples)
    variance = (total(depths**2) - 2 * centre * sums) / n + centre**2
    for lag in range(1, min(LAGS, n - 1) + 1):
        other = np.searchsorted(places, places - lag)
        paired = depths * depths[other] * ((places[other] == places - lag) & (date >= lag))
        linear = depths * (1.0 * (date >= lag) + (date < n - lag))
        pierce += n * ((total(paired - centre * linear) / (n - lag) + centre**2) / variance) ** 2
    return n**0.5 * (sums / n - centre) / np.sqrt(level * (1 / 3 - level / 4)), pierce


@lru_cache(maxsize=16)
def _null_laws(n: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Simulate both statistics under a correct model; the second where it is defined."""
    rng = np.random.default_rng(0)
    places = rng.geometric(level, int(1.1 * level * n * _SAMPLES) + 1000).cumsum() - 1
    places = places[places < n * _SAMPLES]
    mean, pierce = _statistics(places, rng.random(len(places)), _SAMPLES, n, level)
    return np.abs(mean), pierce[np.unique(places // n)]


def _simulated(statistic: float, law: np.ndarray) -> Outcome:
    return Outcome(
        statistic, float(1 + (law >= abs(statistic) - 1e-9).sum()) / (1 + len(law)), "simulated"
    )


def du_escanciano(u: np.ndarray, level: float) -> tuple[Outcome, Outcome]:
    """Test the cumulative violations' mean, on both sides, and their first autocorrelations."""
    n, places = len(u), np.flatnonzero(u < level)
    mean, pierce = (float(x[0]) for x in _statistics(places, 1 - u[places] / level, 1, n, level))
    if n * level > _MANY:
        first = Outcome(mean, float(2 * ndtr(-abs(mean))), "asymptotic")
        second = Outcome(pierce, float(stats.chi2.sf(pierce, LAGS)), "asymptotic")
    else:
        first, second = map(_simulated, (mean, pierce), _null_laws(n, level))
    if not len(places) or n <= LAGS:
        second = undefined("too few dates" if len(places) else "no violation")
    return first, second


def normal_tail(loss: np.ndarray, var: np.ndarray, es: np.ndarray, level: float) -> np.ndarray:
    """Return u for forecasts whose tail is that of the normal with this VaR and ES."""
    q = ndtri(level)
    return ndtr(q - (loss - var) * (_hazard(q) + q) / (es - var))
