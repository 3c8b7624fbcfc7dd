"""Simulated yields from a model whose one-step density depends on all the past."""

from functools import cache
from typing import Any

import numpy as np

from bayestsm.data import RatePanel
from bayestsm.forecasting.curves import scaled_by_ewma
from bayestsm.forecasting.projection import Projector, Recipe
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import HasRecursion


class RecursionProjector(Projector):
    """Draws each step from the filter's density, and feeds it back to the filter."""

    def __init__(
        self,
        model: HasRecursion,
        data: RatePanel,
        known: int,
        draws: Values,
        recipe: Recipe,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(draws, rng)
        self.model, self.data, self.known, self.recipe = model, data, known, recipe
        self._prepare = cache(self._prepared)

    def _prepared(self, draw: int) -> list[Any]:
        """Keep only the rows that can be forecast from: a whole tape for each draw is large."""
        filtered = self.model.filtered(self.values(draw), self.data)
        return [filtered.origin(row) for row in range(self.known, len(self.data.dates))]

    def _part(
        self, origin: Any, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the yields, and the filter's factors, which have no steps without macro series."""
        return origin.advance_jointly(count, steps, rng, self.recipe.errors == "independent")

    def paths(
        self, row: int, weights: np.ndarray, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        draws, counts = self._allocate(weights, count, rng)
        origins = [self._prepare(int(draw))[row - self.known] for draw in draws]
        parts = [self._part(o, n, steps, rng) for o, n in zip(origins, counts, strict=True)]
        paths, factors = map(np.concatenate, zip(*parts, strict=True))
        if factors.size:
            self._keep(factors, draws, counts)
        start = self.data.values[row]
        if np.isnan(start).any():
            filled = np.average([origin.levels for origin in origins], axis=0, weights=counts)
            start = np.where(np.isnan(start), filled, start)
        return start, scaled_by_ewma(paths, self.data.values[: row + 1], self.recipe.ewma)
