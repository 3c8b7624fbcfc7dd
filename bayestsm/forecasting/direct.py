"""Simulated yields at one horizon, from a regression at that horizon."""

import numpy as np

from bayestsm.data import Panel
from bayestsm.errors import FitError
from bayestsm.models.core.error_process import matrix_root
from bayestsm.models.core.protocols import DirectForecasts


class DirectProjector:
    """Draws normal yields around direct forecasts. It has no steps before the horizon."""

    def __init__(self, forecasts: DirectForecasts, data: Panel) -> None:
        self._forecasts = forecasts
        self._data = data
        self._root = matrix_root(forecasts.cov)

    def paths(
        self, row: int, weights: np.ndarray, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the yields (m,) at ``row``, gaps filled, and those (count, 1, m) at the horizon.

        It takes the arguments of `Projector.paths`, though it has one estimate and one horizon.
        """
        mean = self._forecasts.means[row]
        if np.isnan(mean).any():
            raise FitError(
                f"The yields of {self._data.dates[row]:%Y-%m-%d} are too few, or too close in "
                "maturity, to give its factors."
            )
        shocks = rng.standard_normal((count, len(mean))) @ self._root
        # Centred, so that the draws' mean is the regression's forecast, with no Monte Carlo error.
        shocks -= shocks.mean(axis=0)
        observed = self._data.values[row]
        start = np.where(np.isnan(observed), self._forecasts.fitted[row], observed)
        return start, (mean + shocks)[:, None]
