"""Forecasts that pass through given values of some yields or macro series.

Each simulated path is moved by the regression of all its values on those that are given. Under
normal shocks, that is an exact draw from the conditional distribution. Under GARCH variances or t
tails it is the linear approximation to one.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayestsm.checks import option
from bayestsm.data import RatePanel
from bayestsm.errors import InputError
from bayestsm.forecasting.curves import CurveProjector
from bayestsm.forecasting.projection import Projector, Recipe
from bayestsm.forecasting.recursion import RecursionProjector
from bayestsm.forecasting.scenario_values import Scenario, series_of
from bayestsm.models.core.error_process import Errors
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import HasRecursion, TakesScenarios, macro_block_of
from bayestsm.models.core.rate_model import NormalStarter, linear_loadings
from bayestsm.results.fit import Fit

#: A given value this many standard deviations from the forecast gets a warning.
_FAR = 4.0

#: Conditions that the model cannot move apart may differ by this much, in decimals.
_MISSED = 1e-7

#: A macro series is measured in this many of its shocks, so that it moves about as a yield does.
_MACRO_UNIT = 1e3


class _Linear(NamedTuple):
    """A VAR of d states, which begin with the factors.

    ``start`` is their covariance on the last date, and ``shown`` (m, d) has the rates' loadings.
    """

    start: np.ndarray
    transition: np.ndarray
    cov: np.ndarray
    shown: np.ndarray

    def covariances(self, picks: np.ndarray) -> np.ndarray:
        """Return the states' covariances (steps, d, k) with k sums, whose weights are ``picks``."""
        later = picks.copy()
        for t in range(len(picks) - 2, -1, -1):
            later[t] += self.transition.T @ later[t + 1]
        found, last = np.empty(picks.shape), self.start @ self.transition.T @ later[0]
        for t in range(len(picks)):
            found[t] = last = self.transition @ last + self.cov @ later[t]
        return found


class Conditions:
    """A fit's scenario on the forecast's ``dates``, and how far the free paths were from it."""

    def __init__(self, fit: Fit, scenario: Scenario, dates: pd.DatetimeIndex) -> None:
        self.scenario, self.dates, self._name = scenario, dates, fit.model.name
        self._names, self._rates = series_of(cast(RatePanel, fit.data)), len(fit.data.labels)
        self._macro = macro_block_of(fit.model)
        self.labels = [self._names[j] for j in np.unique(scenario.columns)]
        self.has_rates = bool((scenario.columns < self._rates).any())
        self._misses: list[np.ndarray] = []

    def meet(self, linear: _Linear, factors: np.ndarray, rates: np.ndarray) -> None:
        """Move paths of the factors (count, steps, n) and of the rates onto it, in place."""
        (when, which, wanted), (_, steps, n) = self.scenario, factors.shape
        loadings, free, units = linear.shown, rates, np.ones(len(self._names))
        if self._macro:
            of_macro = self._macro.rows.loadings
            loadings = np.vstack([loadings, of_macro @ np.eye(n, len(linear.start))])
            free = np.concatenate([rates, self._macro.levels(factors)], axis=-1)
            units[self._rates :] = _MACRO_UNIT * of_macro.sum(axis=1)
        picks = np.zeros((steps, len(linear.start), len(wanted)))
        picks[when, :, np.arange(len(wanted))] = loadings[which] / units[which, None]
        covs = linear.covariances(picks)
        among_given = np.tensordot(picks, covs, ([0, 1], [0, 1]))
        self._misses.append(misses := (wanted - free[:, when, which]) / units[which])
        weights = np.linalg.lstsq(among_given, misses.T, rcond=1e-13)[0]
        if not np.abs(among_given @ weights - misses.T).max() < _MISSED:
            raise InputError(
                f"{self._name} cannot move all of the scenario's series apart. Give fewer."
            )
        moves = (covs @ weights).transpose(2, 0, 1)
        factors += moves[..., :n]
        rates += moves @ linear.shown.T

    def cautions(self) -> list[str]:
        """Warn of a scenario that the model holds to be all but impossible."""
        misses = np.concatenate(self._misses)
        sds = np.abs(misses.mean(axis=0)) / misses.std(axis=0)
        if not sds.max() > _FAR:
            return []
        step, column, value = (part[sds.argmax()] for part in self.scenario)
        shown = f"{100 * value:g}%" if column < self._rates else f"{value:g}"
        return [
            f"The scenario's {shown} for {self._names[column]} on {self.dates[step]:%Y-%m-%d} is "
            f"{sds.max():.1f} standard deviations from the forecast. The other series rest on the "
            "model's correlations, far beyond the data."
            + (" Check its units and transform." if column >= self._rates else "")
        ]


class _OfNormalShocks(CurveProjector):
    """Simulates from the last date, given a scenario. Each draw keeps its weight."""

    def __init__(
        self,
        fit: Fit,
        draws: Values,
        recipe: Recipe,
        rng: np.random.Generator,
        conditions: Conditions,
    ) -> None:
        model, data = cast(TakesScenarios, fit.model), cast(RatePanel, fit.data)
        correlated = isinstance(model, HasRecursion) and model.needs_recursion
        if correlated and np.isnan(data.values[-1]).any():
            raise InputError(
                "With errors that are correlated across maturities, a scenario needs every yield "
                f"on the last date, {data.dates[-1]:%Y-%m-%d}. Choose an earlier {option('end')}."
            )
        super().__init__(model, data, len(data.dates) - 1, fit.estimate, draws, recipe, rng)
        self._step, self._conditions = model.gaussian_step, conditions
        self._normal = self._shared and self._shared._replace(freedom=np.inf)
        self._shared = None

    def _errors(self, values: Values) -> Errors | None:
        return self._normal or super()._errors(values)

    def _linear(self, draw: int) -> _Linear:
        """Return the VAR of the factors and the errors."""
        model, data, values, ready = self.model, self.data, self.values(draw), self._prepare(draw)
        errors, step = ready.errors, self._step(values, data.dt)
        assert errors is not None and step is not None
        (transition, cov), n, m = step, len(step[0]), len(data.labels)
        seen = np.isfinite(data.values[-1])
        # On the last date, a yield ties the factors and its error together.
        shown = np.hstack([linear_loadings(ready.price, n).T, np.eye(m)])
        tied = np.vstack([np.eye(n), -shown[:, :n] * seen[:, None]])
        if isinstance(ready.start, NormalStarter):
            filtered = ready.start.covs
        else:
            filtered = model.filter(values, data)[1]
        start = tied @ filtered[-1] @ tied.T
        start += np.diag(np.r_[np.zeros(n), errors.sd**2 * ~seen])
        moves = block_diag(transition, np.diag(errors.memory))
        moves[n:, :n] = errors.response.T @ (transition - np.eye(n))
        spread = np.vstack([np.eye(n), errors.response.T])
        shocks = spread @ cov @ spread.T + block_diag(0 * cov, errors.root @ errors.root)
        return _Linear(start, moves, shocks, shown)

    def _part(
        self, draw: int, row: int, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        factors, yields = super()._part(draw, row, count, steps, rng)
        self._conditions.meet(self._linear(draw), factors[:, 1:], yields[:, 1:])
        return factors, yields


class _OfOtherShocks(RecursionProjector):
    """The same for macro series, with the regression at the last date's variances."""

    def __init__(
        self,
        fit: Fit,
        draws: Values,
        recipe: Recipe,
        rng: np.random.Generator,
        conditions: Conditions,
    ) -> None:
        model, data = cast(HasRecursion, fit.model), cast(RatePanel, fit.data)
        super().__init__(model, data, len(data.dates) - 1, draws, recipe, rng)
        self._conditions = conditions

    def _part(
        self, origin: Any, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        yields, factors = super()._part(origin, count, steps, rng)
        move, loadings, n = origin.move, origin.process.loadings, factors.shape[-1]
        shown = loadings @ np.eye(loadings.shape[1], n)
        linear = _Linear(move.cov[:n, :n], move.transition, move.shock_cov, shown)
        self._conditions.meet(linear, factors, yields)
        return yields, factors


def scenario_projector(
    fit: Fit, draws: Values, recipe: Recipe, rng: np.random.Generator, conditions: Conditions
) -> tuple[Projector, str]:
    """Return what simulates under the conditions, and words to add about it; or refuse."""
    model = fit.model
    if recipe.ewma is not None:
        raise InputError(f"{option('ewma')} would move the paths off the scenario.")
    if isinstance(model, TakesScenarios) and model.gaussian_step(fit.estimate, fit.data.dt):
        return _OfNormalShocks(fit, draws, recipe, rng, conditions), ""
    if not conditions.has_rates:
        return _OfOtherShocks(fit, draws, recipe, rng, conditions), " by linear approximation"
    raise no_scenarios(model.name)


def no_scenarios(name: str) -> InputError:
    """Return the refusal of a model that is given a path of rates."""
    return InputError(
        f"A scenario of rates needs rates that are linear in normal factors, and {name} has "
        "others. These do: afns0, dns, vasicek, short-vasicek, acm, acm-multicurve, affine and "
        "creal-wu with roots=0, and afns-garch with variance=constant and tails=normal."
    )
