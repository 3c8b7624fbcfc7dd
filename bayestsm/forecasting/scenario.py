"""Forecasts that pass through given values of some yields.

Each simulated path is moved by the regression of all its values on those that are given. Under
normal shocks, that is an exact draw from the conditional distribution.
"""

import datetime
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayestsm.checks import choose, option
from bayestsm.data import Rate, RatePanel
from bayestsm.data.calendar import FREQUENCIES
from bayestsm.errors import InputError
from bayestsm.forecasting.curves import CurveProjector
from bayestsm.forecasting.projection import Recipe
from bayestsm.models.core.error_process import Errors
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import HasRecursion, TakesScenarios
from bayestsm.models.core.rate_model import NormalStarter, linear_loadings
from bayestsm.results.fit import Fit

#: A given value this many standard deviations from the forecast gets a warning.
_FAR = 4.0

#: Conditions that the model cannot move apart may differ by this much, in decimals.
_MISSED = 1e-7


class Scenario(NamedTuple):
    """The given ``values`` (k,), in decimals, and each one's step (from 0) and column."""

    steps: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def _step(when: Any, data: RatePanel, dates: pd.DatetimeIndex) -> int:
    """Count a date, a span or a number in steps."""
    if isinstance(when, datetime.date | np.datetime64) or (
        isinstance(when, str) and "-" in when[1:]
    ):
        try:
            date = pd.Timestamp(when).tz_localize(None).normalize()
        except ValueError:
            raise InputError(f"The scenario's date {when!r} is not one like 2030-06-30.") from None
        ends = dates.insert(0, data.dates[-1])
        if data.frequency in ("monthly", "quarterly", "annual"):
            # Publishers date a month by its first day as often as by its last.
            ends = ends.to_period(FREQUENCIES[data.frequency][1]).end_time
        if not (step := int(ends.searchsorted(date))):
            raise InputError(
                f"The scenario has {date:%Y-%m-%d}, but the data run to {data.dates[-1]:%Y-%m-%d}."
            )
        return step
    return data.steps_in(when, "scenario's time")


def _points(label: str, path: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path))):
        path = path.to_numpy()
    if isinstance(path, Mapping | pd.Series):
        return path.items()
    if isinstance(path, str) or not isinstance(path, Iterable):
        raise InputError(
            f"The scenario for {label} must be a value for each step, or like {{'1y': 0.05}}, "
            f"not {path!r}."
        )
    return enumerate(path, 1)


def _read(given: Any, data: RatePanel, dates: pd.DatetimeIndex) -> Scenario:
    """Check the argument of `bayestsm.forecast` against the data and the forecast's dates."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"A scenario maps maturities to their paths, and is not {given!r:.60}.")
    found: dict[tuple[int, int], float] = {}
    for name, path in given.items():
        choose(label := Rate.parse(name).label, data.labels, "A series of the scenario")
        for when, value in _points(label, path):
            if value is None or (isinstance(value, Real) and np.isnan(float(value))):
                continue
            if isinstance(value, bool) or not (isinstance(value, Real) and abs(float(value)) < 1):
                raise InputError(f"A scenario is in decimals, such as 0.05 for 5%, not {value!r}.")
            if (step := _step(when, data, dates)) > len(dates):
                raise InputError(
                    f"The scenario for {label} runs past the forecast's last date, "
                    f"{dates[-1]:%Y-%m-%d}. Raise {option('horizon')}."
                )
            if found.setdefault((step - 1, data.labels.index(label)), float(value)) != value:
                raise InputError(
                    f"The scenario has two values for {label} in the step to "
                    f"{dates[step - 1]:%Y-%m-%d}."
                )
    if not found:
        raise InputError("The scenario has no value.")
    steps, columns = np.transpose(list(found))
    return Scenario(steps, columns, np.array(list(found.values())))


def _covariances(
    start: np.ndarray, transition: np.ndarray, cov: np.ndarray, picks: np.ndarray
) -> np.ndarray:
    """Return the covariances (steps, d, k) of a VAR's states with k sums of them.

    ``picks`` (steps, d, k) has the sums' weights, and ``start`` is the covariance a step earlier.
    """
    later = picks.copy()
    for t in range(len(picks) - 2, -1, -1):
        later[t] += transition.T @ later[t + 1]
    found, last = np.empty(picks.shape), start @ transition.T @ later[0]
    for t in range(len(picks)):
        found[t] = last = transition @ last + cov @ later[t]
    return found


class ScenarioProjector(CurveProjector):
    """Simulates from the last date, given a scenario. Each draw keeps its weight."""

    def __init__(
        self,
        fit: Fit,
        draws: Values,
        recipe: Recipe,
        rng: np.random.Generator,
        scenario: Any,
        dates: pd.DatetimeIndex,
    ) -> None:
        model, estimate, data = fit.model, fit.estimate, cast(RatePanel, fit.data)
        if not isinstance(model, TakesScenarios) or model.gaussian_step(estimate, data.dt) is None:
            raise InputError(
                f"A scenario needs rates that are linear in normal factors, and {fit.model.name} "
                "has others. These do: afns0, dns, vasicek, short-vasicek, acm, acm-multicurve, "
                "affine and creal-wu with roots=0, and afns-garch with variance=constant and "
                "tails=normal."
            )
        correlated = isinstance(model, HasRecursion) and model.needs_recursion
        if correlated and np.isnan(data.values[-1]).any():
            raise InputError(
                "With errors that are correlated across maturities, a scenario needs every yield "
                f"on the last date, {data.dates[-1]:%Y-%m-%d}. Choose an earlier {option('end')}."
            )
        if recipe.ewma is not None:
            raise InputError(f"{option('ewma')} would move the paths off the scenario.")
        super().__init__(model, data, len(data.dates) - 1, estimate, draws, recipe, rng)
        self._step, self._name = model.gaussian_step, fit.model.name
        self.scenario, self.dates = _read(scenario, data, dates), dates
        self.labels = [data.labels[j] for j in np.unique(self.scenario.columns)]
        self._misses: list[np.ndarray] = []
        self._normal = self._shared and self._shared._replace(freedom=np.inf)
        self._shared = None

    def _errors(self, values: Values) -> Errors | None:
        return self._normal or super()._errors(values)

    def _regression(self, draw: int, steps: int) -> np.ndarray:
        """Return the covariances (steps, m, k) of the yields with those that are given."""
        model, data, values, ready = self.model, self.data, self.values(draw), self._prepare(draw)
        errors, step = ready.errors, self._step(values, data.dt)
        assert errors is not None and step is not None
        (transition, cov), n, m = step, len(step[0]), len(data.labels)
        seen = np.isfinite(data.values[-1])
        # The state is the factors and the errors. On the last date, a yield ties the two together.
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
        picks = np.zeros((steps, n + m, k := len(self.scenario.values)))
        picks[self.scenario.steps, :, np.arange(k)] = shown[self.scenario.columns]
        return shown @ _covariances(start, moves, shocks, picks)

    def _part(
        self, draw: int, row: int, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        factors, yields = super()._part(draw, row, count, steps, rng)
        (when, which, wanted), covs = self.scenario, self._regression(draw, steps)
        self._misses.append(wanted - yields[:, 1 + when, which])
        weights = np.linalg.lstsq(covs[when, which], self._misses[-1].T, rcond=1e-13)[0]
        yields[:, 1:] += (covs @ weights).transpose(2, 0, 1)
        if not np.abs(yields[:, 1 + when, which] - wanted).max() < _MISSED:
            raise InputError(
                f"{self._name} cannot move all of the scenario's series apart. Give fewer."
            )
        return factors, yields

    def cautions(self) -> list[str]:
        """Warn of a scenario that the model holds to be all but impossible."""
        misses = np.concatenate(self._misses)
        sds = np.abs(misses.mean(axis=0)) / misses.std(axis=0)
        step, column, value = (part[sds.argmax()] for part in self.scenario)
        return [
            f"The scenario's {100 * value:g}% for {self.data.labels[column]} on "
            f"{self.dates[step]:%Y-%m-%d} is {sds.max():.1f} standard deviations from the "
            "forecast. The other yields rest on the model's correlations, far beyond the data."
        ] * bool(sds.max() > _FAR)
