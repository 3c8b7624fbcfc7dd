"""Simulated yields after a date, from the yields up to that date and draws of the parameters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.data import RatePanel
from bayestsm.forecasting.projection import DISTINCT, Projector, Recipe
from bayestsm.models.parameters import Values
from bayestsm.models.rates import Pricer, RateModel, Starter, Stepper, matrix_root

#: The starting factors that a particle filter prepares, over all the draws.
_PARTICLES = 5000


class _Errors(NamedTuple):
    """e[t] = memory e[t-1] + (x[t] - x[t-1]) @ response + shocks; ``sd`` is e's size.

    The shocks are Student t, with ``freedom`` degrees and the covariance ``root @ root``.
    """

    memory: np.ndarray
    response: np.ndarray
    root: np.ndarray
    freedom: float
    sd: np.ndarray

    def shocks(self, count: int, rng: np.random.Generator) -> np.ndarray:
        scale = np.sqrt((self.freedom - 2) / rng.chisquare(self.freedom, (count, 1)))
        return scale * rng.standard_normal((count, len(self.sd))) @ self.root


def _persistent_errors(
    model: RateModel, values: Values, data: RatePanel, rng: np.random.Generator
) -> _Errors:
    """Regress each maturity's error on its last value and the factors' change.

    The factors are a draw. Their mean would hide part of the errors.
    """
    factors = model.draw_factors(values, data, rng)
    errors = data.values - model.pricer(values, data.rates)(factors)
    moves, (dates, m) = np.diff(factors, axis=0), errors.shape
    slopes, shocks = np.zeros((1 + moves.shape[1], m)), np.zeros((dates - 1, m))
    sd = np.sqrt(np.nanmean(errors**2, axis=0))
    for j, column in enumerate(errors.T):
        seen = np.isfinite(column[1:] + column[:-1])
        design, target = np.column_stack([column[:-1], moves])[seen], column[1:][seen]
        if (spare := len(target) - len(slopes)) < len(slopes):
            shocks[:, j] = sd[j] * rng.standard_normal(dates - 1)
            continue
        slopes[:, j] = np.linalg.lstsq(design, target, rcond=1e-9)[0]
        slopes[0, j] = np.clip(slopes[0, j], -1.0, 1.0)
        shocks[seen, j] = (target - design @ slopes[:, j]) * np.sqrt((dates - 1) / spare)
    cov = shocks.T @ shocks / (dates - 1)
    # The kurtosis of a Student t is 3 + 6 / (freedom - 4). Larger errors count for more.
    excess = (shocks**4).mean(axis=0).sum() / max((np.diag(cov) ** 2).sum(), 1e-300) - 3
    return _Errors(slopes[0], slopes[1:], matrix_root(cov), 4 + 6 / max(excess, 0.01), sd)


class _Prepared(NamedTuple):
    """One parameter draw, ready to simulate from."""

    start: Starter
    price: Pricer
    error_root: np.ndarray
    step: Stepper


class CurveProjector(Projector):
    """Simulates the factors of a curve, and its measurement errors."""

    def __init__(
        self,
        model: RateModel,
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
        self._errors = None
        if recipe.errors == "persistent":
            self._errors = _persistent_errors(model, estimate, data.head(known + 1), rng)

    def _prepare(self, draw: int) -> _Prepared:
        if draw not in self._prepared:
            model, data, values = self.model, self.data, self.values(draw)
            count = max(_PARTICLES // len(self._luck), DISTINCT)
            rng, past = self.rng(draw), data.head(self.known + 1)
            self._prepared[draw] = _Prepared(
                model.starter(values, data, self.known, count, rng),
                model.pricer(values, data.rates),
                matrix_root(model.error_cov(values, past)),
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
        if self._errors is None:
            yields[:, 1:] += rng.standard_normal(yields[:, 1:].shape) @ ready.error_root
        return factors, yields

    def paths(
        self, row: int, weights: np.ndarray, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        draws, counts = self._allocate(weights, count, rng)
        parts = [
            self._part(int(d), row, int(n), steps, rng) for d, n in zip(draws, counts, strict=True)
        ]
        factors, yields = map(np.concatenate, zip(*parts, strict=True))
        observed = self.data.values[row]
        start, paths = (
            np.where(np.isnan(observed), yields[:, 0].mean(axis=0), observed),
            yields[:, 1:],
        )
        if (errors := self._errors) is not None:
            unseen = errors.sd * rng.standard_normal(yields[:, 0].shape)
            error = np.where(np.isnan(observed), unseen, observed - yields[:, 0])
            for t in range(steps):
                error = (
                    errors.memory * error + (factors[:, t + 1] - factors[:, t]) @ errors.response
                )
                error += errors.shocks(count, rng)
                paths[:, t] += error
        if self.recipe.ewma is not None:
            squares = pd.DataFrame(np.diff(self.data.values[: row + 1], axis=0) ** 2)
            recent = squares.ewm(alpha=1 - self.recipe.ewma).mean().to_numpy()[-1]
            centre, scale = paths.mean(axis=0), np.sqrt(recent / paths[:, 0].var(axis=0))
            paths = centre + (paths - centre) * np.where(np.isfinite(scale), scale, 1.0)
        return start, paths
