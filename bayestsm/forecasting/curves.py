"""Simulated yields after a date, from the yields up to that date and draws of the parameters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.data import RatePanel
from bayestsm.forecasting.errors import from_residuals
from bayestsm.forecasting.projection import DISTINCT, Projector, Recipe
from bayestsm.models.core.error_process import Errors
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import DescribesRates, Pricer, Starter, Stepper

#: The starting factors that a particle filter prepares, over all the draws.
_PARTICLES = 5000


def scaled_by_ewma(paths: np.ndarray, past: np.ndarray, decay: float | None) -> np.ndarray:
    """Give the first step of ``paths`` (count, steps, m) the recent variance of past changes."""
    if decay is None:
        return paths
    squares = pd.DataFrame(np.diff(past, axis=0) ** 2)
    recent = squares.ewm(alpha=1 - decay).mean().to_numpy()[-1]
    centre, scale = paths.mean(axis=0), np.sqrt(recent / paths[:, 0].var(axis=0))
    return centre + (paths - centre) * np.where(np.isfinite(scale), scale, 1.0)


class _Prepared(NamedTuple):
    """One parameter draw, ready to simulate from. It has no errors of its own if all share some."""

    start: Starter
    price: Pricer
    errors: Errors | None
    step: Stepper


class CurveProjector(Projector):
    """Simulates the factors of a curve, and its measurement errors."""

    def __init__(
        self,
        model: DescribesRates,
        data: RatePanel,
        known: int,
        estimate: Values,
        draws: Values,
        recipe: Recipe,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(draws, rng)
        self.model, self.data, self.known, self.recipe = model, data, known, recipe
        self._prepared: dict[int, _Prepared] = {}
        self._past = data.head(known + 1)
        self._shared: Errors | None = None
        if recipe.errors == "persistent" and not model.error_persistence(estimate):
            self._shared = from_residuals(model, estimate, self._past, rng)

    def _errors(self, values: Values) -> Errors | None:
        if self._shared:
            return None
        return self.model.error_process(values, self._past, self.recipe.errors == "persistent")

    def _prepare(self, draw: int) -> _Prepared:
        if draw not in self._prepared:
            model, data, values = self.model, self.data, self.values(draw)
            count = max(_PARTICLES // len(self._luck), DISTINCT)
            self._prepared[draw] = _Prepared(
                model.starter(values, data, self.known, count, self.rng(draw)),
                model.pricer(values, data.rates),
                self._errors(values),
                model.stepper(values, data.dt),
            )
        return self._prepared[draw]

    def _part(
        self, draw: int, row: int, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return factors and yields, the starting date first. Its yields have no error."""
        ready = self._prepare(draw)
        starts = ready.start(row, count, rng)
        factors = np.concatenate([starts[:, None], ready.step(starts, steps, rng)], axis=1)
        yields = ready.price(factors)
        if ready.errors:
            yields[:, 1:] += ready.errors.follow(self.data.values[row] - yields[:, 0], factors, rng)
        return factors, yields

    def paths(
        self, row: int, weights: np.ndarray, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        draws, counts = self._allocate(weights, count, rng)
        parts = [
            self._part(int(d), row, int(n), steps, rng) for d, n in zip(draws, counts, strict=True)
        ]
        factors, yields = map(np.concatenate, zip(*parts, strict=True))
        self._keep(factors[:, 1:], draws, counts)
        observed = self.data.values[row]
        start = np.where(np.isnan(observed), yields[:, 0].mean(axis=0), observed)
        paths = yields[:, 1:]
        if self._shared:
            paths += self._shared.follow(observed - yields[:, 0], factors, rng)
        return start, scaled_by_ewma(paths, self.data.values[: row + 1], self.recipe.ewma)
