"""A forecast from a fit."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import check_count, name_some, option
from bayestsm.data import ReturnPanel
from bayestsm.data.calendar import following_dates
from bayestsm.errors import FitWarning, InputError
from bayestsm.forecasting.curves import CurveProjector
from bayestsm.forecasting.projection import Projector, Recipe
from bayestsm.forecasting.recursion import RecursionProjector
from bayestsm.forecasting.risk import cases, var_and_es
from bayestsm.forecasting.scenario import ScenarioProjector
from bayestsm.forecasting.series import Wanted, make_series
from bayestsm.forecasting.shocks import ShockProjector
from bayestsm.models.core.draws import pooled
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import (
    DescribesRates,
    FitsInTwoSteps,
    ForecastsReturns,
    HasComponents,
    HasRecursion,
)
from bayestsm.results.bands import Band, tails
from bayestsm.results.fit import Fit, check_fit

_MOST_VALUES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated zero yields, in decimals, at the maturities of a fit's data.

    For returns they are the log returns since the last date, added up, and ``start`` is zero.

    Attributes
    ----------
    fit : Fit
    dates : DatetimeIndex
        One for each step. Future holidays are not known, so they count as business days.
    start : (maturities,)
        The last observed curve, with the model's yield in any gap.
    paths : (paths, steps, maturities)
    kind : str
        Which uncertainty the paths hold, in words.
    warnings : tuple of str
        About the scenario, if there is one.
    """

    fit: Fit
    dates: pd.DatetimeIndex
    start: np.ndarray
    paths: np.ndarray
    kind: str
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Forecast of {self.fit.model.name} to {self.dates[-1]:%Y-%m-%d}, {self.kind}>"

    def band(self, prob: float = 0.95) -> Band:
        """Return the mean and an equal-tailed interval, by date and maturity."""
        parts = self.paths.mean(axis=0), *np.quantile(self.paths, tails(prob), axis=0)
        return Band(*(pd.DataFrame(part, self.dates, list(self.fit.data.labels)) for part in parts))

    def risk(
        self,
        series: Wanted = None,
        levels: float | Iterable[float] = (0.01, 0.05),
        tail: str = "lower",
    ) -> pd.DataFrame:
        """Return the VaR and ES of the change from `start` to the last date.

        Parameters
        ----------
        series : optional
            By default the data's own. For yields also "swaps" or a Portfolio. For returns also
            "equal" or a mapping: the weights of a portfolio.
        levels : float or sequence
            Probabilities of the tail: 0.01 for 99% VaR.
        tail : {"lower", "upper", "both"}
            Whether a fall or a rise is the loss.

        Returns
        -------
        DataFrame
            ``var`` and ``es`` by series, tail and level. They are losses, positive if adverse: in
            decimals, or in the units of a portfolio's notionals.
        """
        names, changes = make_series(series, self.fit.data)
        ordered = np.sort(changes(self.start, self.paths[:, -1]), axis=0)
        found = {case: var_and_es(ordered, *case) for case in cases(levels, tail, len(ordered))}
        rows = [
            (n, *case, v[j], e[j]) for j, n in enumerate(names) for case, (v, e) in found.items()
        ]
        columns = ["series", "tail", "level", "var", "es"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:3])


def recipe_words(model: Any, recipe: Recipe) -> str:
    """Say where the shocks come from, or refuse a recipe that the model has no use for."""
    if isinstance(model, DescribesRates):
        scaled = "" if recipe.ewma is None else f", scaled by an EWMA of {recipe.ewma}"
        return f"{recipe.errors} errors{scaled}"
    name = model.name
    if not isinstance(model, ForecastsReturns):
        raise InputError(
            f"{name} has no way to forecast. Give it the method forecaster of "
            "bayestsm.models.core.protocols.ForecastsReturns, or make it a model of rates."
        )
    if recipe != Recipe():
        raise InputError(f"{option('errors')} and {option('ewma')} do not apply to {name}.")
    if not isinstance(model, HasComponents):
        return "model shocks"
    return f"{model.shocks} shocks" + (", given the mixing matrix" if model.separation else "")


def make_projector(
    model: Any,
    data: Any,
    known: int,
    estimate: Values,
    draws: Values,
    recipe: Recipe,
    rng: np.random.Generator,
) -> Projector:
    """Return the model's projector, for an estimate and draws from the rows up to ``known``."""
    if isinstance(model, HasRecursion) and model.needs_recursion:
        return RecursionProjector(model, data, known, draws, recipe, rng)
    if isinstance(model, DescribesRates):
        return CurveProjector(model, data, known, estimate, draws, recipe, rng)
    return ShockProjector(model, data, known, draws, rng)


def forecast(
    fit: Fit,
    horizon: int | str = 1,
    *,
    scenario: Any = None,
    plug_in: bool = False,
    errors: str = "persistent",
    ewma: float | None = None,
    paths: int = 10_000,
    seed: int | None = None,
) -> Forecast:
    """Simulate the data after a fit's last date, with parameter, state and shock uncertainty.

    Parameters
    ----------
    fit : Fit
    horizon : int or str
        Time steps of the data, or a span such as "10d", "1w" or "2y".
    scenario : mapping or DataFrame, optional
        For a Gaussian model, values in decimals that some of the data's series take. Each maps to
        a sequence, from the first step on and NaN where free, or from steps, spans or dates to
        values: ``{"3m": {"6m": 0.05, "1y": 0.06}}``. A date counts for the step that it falls in.
    plug_in : bool
        Hold the parameters at `Fit.estimate`.
    errors : {"persistent", "independent"}
        Let the last date's measurement errors fade as fast as past ones did; or drop them at once
        and draw new ones.
    ewma : float, optional
        Scale each maturity's paths so that their first step has the recent variance: an average of
        squared changes whose weights fall by this factor a step, such as 0.94.
    paths : int
    seed : int, optional
        By default the fit's.
    """
    check_fit(fit, "forecast")
    data, recipe = fit.data, Recipe(errors, ewma)
    steps = data.steps_in(horizon)
    check_count(paths, "paths", 10)
    if paths * steps * len(data.labels) > _MOST_VALUES:
        raise InputError(
            f"{paths:,} paths of {steps:,} steps would hold over {_MOST_VALUES:,} yields. "
            f"Lower {option('paths')}."
        )
    if not fit.converged:
        warnings.warn("The fit did not converge, so do not rely on this.", FitWarning, stacklevel=2)
    draws = (
        {name: value[None] for name, value in fit.estimate.items()}
        if plug_in
        else pooled(fit.draws)
    )
    rng, last = fit.rng(seed), len(data.dates) - 1
    words = recipe_words(fit.model, recipe)
    if fit.method == "ols" and isinstance(fit.model, FitsInTwoSteps):
        words += ", iterating the one-step autoregression (a backtest forecasts directly)"
    dates = following_dates(data.dates, steps, data.frequency, data.dt)
    if scenario is None:
        projector = make_projector(fit.model, data, last, fit.estimate, draws, recipe, rng)
    else:
        projector = ScenarioProjector(fit, draws, recipe, rng, scenario, dates)
        words += f", given {name_some(projector.labels)}"
    start, simulated = projector.paths(
        last, np.ones(len(next(iter(draws.values())))), paths, steps, rng
    )
    if isinstance(data, ReturnPanel):
        start, simulated = 0 * start, simulated - start
    kind = f"{'at the point estimate' if plug_in else 'with parameter uncertainty'}, {words}"
    for message in (found := projector.cautions()):
        warnings.warn(message, FitWarning, stacklevel=2)
    return Forecast(fit, dates, start, rng.permutation(simulated), kind, tuple(found))
