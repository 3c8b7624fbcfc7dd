"""The regressions of Diebold and Li (2006): yields on loadings, then factors on their own past."""

from typing import NamedTuple

import numpy as np

from bayestsm.checks import option
from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.protocols import DirectForecasts

#: Theirs, 0.0609 a month, per year.
DEFAULT_DECAY = 0.7308

#: A date has no factors if its gaps make them this many times as noisy as a complete date's.
_MOST_NOISE = 10.0

_FEWEST_PAIRS = 10


class CrossSections(NamedTuple):
    """The first step, in decimals. A date with too few yields has NaN throughout.

    Attributes
    ----------
    loadings : (m, 3)
    factors : (dates, 3)
    residuals : (dates, m)
    freedom : (dates, m), one less each yield's leverage
    """

    loadings: np.ndarray
    factors: np.ndarray
    residuals: np.ndarray
    freedom: np.ndarray


class Autoregression(NamedTuple):
    """The second step: x[t + lag] = intercept + slopes x[t] + residual.

    Attributes
    ----------
    coefficients : (1 + n, n), a column for each equation, with its intercept first
    cov : (n, n), of the residuals
    residuals : (pairs, n)
    weights : (pairs, 1 + n, n), how far a unit of each residual moves its equation's coefficients
    """

    coefficients: np.ndarray
    cov: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray


def _noise(loadings: np.ndarray) -> float:
    """Return the size of the factors' errors, per unit of independent errors in the yields."""
    return float(np.linalg.norm(np.linalg.pinv(loadings)))


def cross_sections(curve: YieldPanel, decay: float) -> CrossSections:
    """Regress each date's observed yields on the loadings at this decay, per year."""
    from bayestsm.ops.loadings import NelsonSiegel

    _, loadings = NelsonSiegel().run(curve.maturities, np.asarray(decay), np.zeros((3, 3)))
    if np.linalg.matrix_rank(loadings, rtol=1e-8) < 3:
        raise InputError(
            f"At a decay of {decay:g} a year, these maturities cannot tell level, slope and "
            f"curvature apart. Diebold and Li's is {DEFAULT_DECAY}."
        )
    yields = curve.values
    factors = np.full((len(yields), 3), np.nan)
    freedom = np.full(yields.shape, np.nan)
    patterns, pattern_of = np.unique(np.isfinite(yields), axis=0, return_inverse=True)
    for k, seen in enumerate(patterns):
        if seen.sum() < 3 or _noise(loadings[seen]) > _MOST_NOISE * _noise(loadings):
            continue
        dates = pattern_of == k
        inverse = np.linalg.pinv(loadings[seen])
        factors[dates] = yields[np.ix_(dates, seen)] @ inverse.T
        freedom[np.ix_(dates, seen)] = 1 - np.diag(loadings[seen] @ inverse)
    return CrossSections(loadings, factors, yields - factors @ loadings.T, freedom)


def autoregression(factors: np.ndarray, lag: int, joint: bool) -> Autoregression:
    """Regress each factor (dates, n) on itself ``lag`` steps earlier; if ``joint``, on all."""
    both = np.isfinite(factors[lag:] + factors[:-lag]).all(axis=1)
    before, after = factors[:-lag][both], factors[lag:][both]
    pairs, n = after.shape
    if pairs < _FEWEST_PAIRS:
        raise InputError(
            f"The factors' regression at lag {lag} needs {_FEWEST_PAIRS} pairs of dates, each with "
            f"three widely spread yields, and there are {pairs}. Give it more dates, or choose "
            f"{option('maturities')} with fewer gaps."
        )
    design = np.column_stack([np.ones(pairs), before])
    weights = np.zeros((pairs, 1 + n, n))
    for i in range(n):
        used = list(range(1 + n)) if joint else [0, 1 + i]
        weights[:, used, i] = np.linalg.pinv(design[:, used]).T
    coefficients = (weights * after[:, None, :]).sum(axis=0)
    residuals = after - design @ coefficients
    cov = residuals.T @ residuals / (pairs - len(used))
    return Autoregression(coefficients, cov, residuals, weights)


def direct_forecasts(
    sections: CrossSections, known: int, steps: int, joint: bool
) -> DirectForecasts:
    """Forecast ``steps`` ahead from each date, by a regression on the rows up to ``known``."""
    loadings, factors = sections.loadings, sections.factors
    found = autoregression(factors[: known + 1], steps, joint)
    expected = found.coefficients[0] + factors @ found.coefficients[1:]
    # With zeros in the gaps the covariance stays positive semi-definite, unlike a pairwise one.
    errors = sections.residuals[: known + 1]
    counts = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    scaled = np.nan_to_num(errors) / np.sqrt(counts)
    cov = loadings @ found.cov @ loadings.T + scaled.T @ scaled
    return DirectForecasts(factors @ loadings.T, expected @ loadings.T, cov)
