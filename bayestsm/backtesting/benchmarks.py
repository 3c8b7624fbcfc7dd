"""The VaR and ES that risk desks compute from past changes alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from bayestsm.forecasting.risk import var_and_es

#: The prefix of a benchmark's columns in `Backtest.forecasts`, and its name in tables.
BENCHMARKS = {
    "historical": "historical simulation",
    "filtered": "filtered historical simulation",
    "ewma": "EWMA",
}

#: RiskMetrics' decay, and the changes that it needs before its volatility is used.
DECAY = 0.94
_BURN_IN = 10
HISTORY = 500

type Cases = Sequence[tuple[str, float]]


def ewma_volatility(steps: np.ndarray) -> np.ndarray:
    """Return the volatility (dates, series) known on each date, from changes (dates - 1, series).

    A missing change leaves it as it was.
    """
    squares = pd.DataFrame(steps**2).ewm(alpha=1 - DECAY, min_periods=_BURN_IN, ignore_na=True)
    return np.vstack([np.full(steps.shape[1], np.nan), np.sqrt(squares.mean())])


def _empirical(changes: np.ndarray, known: np.ndarray, cases: Cases) -> np.ndarray:
    """Return VaR and ES (2, origins, cases) of the last `HISTORY` changes that each origin knows.

    ``known`` counts the leading ``changes`` that are complete by then, missing ones included.
    """
    seen = np.isfinite(changes)
    ends = np.r_[0, seen.cumsum()][known]
    counts = np.minimum(ends, HISTORY)
    risks = np.full((2, len(known), len(cases)), np.nan)
    for count in np.unique(counts):
        origins = counts == count
        samples = changes[seen][ends[origins] - np.arange(1, count + 1)[:, None]]
        ordered = np.sort(samples, axis=0)
        for k, (tail, level) in enumerate(cases):
            # A shorter history does not reach this far into the tail.
            if level * count >= 1:
                risks[:, origins, k] = var_and_es(ordered, tail, level)
    return risks


def benchmark_risks(
    steps: np.ndarray, changes: np.ndarray, origins: Sequence[int], cases: Cases
) -> dict[str, np.ndarray]:
    """Forecast each benchmark's VaR and ES with what was known on each origin.

    Parameters
    ----------
    steps : (dates - 1, series)
        The change over the time step that follows each date.
    changes : (dates - horizon, series)
        The change over the horizon that follows each date.
    origins : rows of the dates
    cases : pairs of a tail and a level

    Returns
    -------
    dict
        Such as ``"filtered_var"`` -> (origins, series, cases), in the units of the changes. NaN
        where the history is too short.
    """
    horizon = len(steps) - len(changes) + 1
    known = np.maximum(np.array(origins) + 1 - horizon, 0)
    volatility = ewma_volatility(steps)
    current = volatility[list(origins), :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        standardised = changes / volatility[: len(changes)]

    def simulated(past: np.ndarray) -> np.ndarray:
        return np.stack([_empirical(column, known, cases) for column in past.T], axis=2)

    levels = np.array([level for _, level in cases])
    quantiles = stats.norm.isf(levels)
    normal = np.array([quantiles, stats.norm.pdf(quantiles) / levels])
    risks = {
        "historical": simulated(changes),
        "filtered": current * simulated(standardised),
        "ewma": current * np.sqrt(horizon) * normal[:, None, None],
    }
    return {
        f"{name}_{measure}": values
        for name, both in risks.items()
        for measure, values in zip(("var", "es"), both, strict=True)
    }
