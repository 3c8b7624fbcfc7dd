"""Simulated returns after a date, from a model that forecasts them: filtered Monte Carlo."""

from functools import cache

import numpy as np

from bayestsm.data import Panel
from bayestsm.forecasting.projection import Projector
from bayestsm.models.core.draws import uniform
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Forecaster, ForecastsReturns


class ShockProjector(Projector):
    """Hands each draw of the parameters its share of the uniform numbers behind the shocks."""

    def __init__(
        self,
        model: ForecastsReturns,
        data: Panel,
        known: int,
        draws: Values,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(draws, rng)
        self.model, self.data, self._levels = model, data, data.levels
        self.known, self._prepare = known, cache(self._prepared)

    def _prepared(self, draw: int) -> Forecaster:
        rng = self.rng(draw) if len(self._luck) > 1 else None
        return self.model.forecaster(self.values(draw), self.data, self.known, rng)

    def paths(
        self, row: int, weights: np.ndarray, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        u = uniform(rng, (steps, count, len(self.data.labels)))
        # The largest component's first shock takes one value from each slice of its distribution.
        u[0, :, 0] = np.minimum((rng.permutation(count) + u[0, :, 0]) / count, 1 - 1e-16)
        draws, counts = self._allocate(weights, count, rng)
        shares = np.split(u, counts.cumsum()[:-1].astype(int), 1)
        parts = [
            self._prepare(int(draw))(row, own) for draw, own in zip(draws, shares, strict=True)
        ]
        returns = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        returns[0] += (start := self._levels[row])
        return start, (returns if steps == 1 else returns.cumsum(axis=0)).swapaxes(0, 1)
