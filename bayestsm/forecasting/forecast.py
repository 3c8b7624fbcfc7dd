"""A forecast from a fit."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayestsm.checks import check_count, name_some, option
from bayestsm.data import RatePanel, ReturnPanel
from bayestsm.data.calendar import following_dates
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import FitWarning, InputError
from bayestsm.forecasting.curves import CurveProjector
from bayestsm.forecasting.projection import FactorPaths, Projector, Recipe
from bayestsm.forecasting.recursion import RecursionProjector
from bayestsm.forecasting.risk import cases, var_and_es
from bayestsm.forecasting.scenario import Conditions, no_scenarios, scenario_projector
from bayestsm.forecasting.scenario_table import read_table
from bayestsm.forecasting.scenario_values import Scenario, read_values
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
    PricesBonds,
    TakesScenarios,
    macro_block_of,
)
from bayestsm.results.bands import Band, tails
from bayestsm.results.fit import Fit, check_fit
from bayestsm.results.premia import Premia

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    _factors: FactorPaths | None = None

    def __repr__(self) -> str:
        return f"<Forecast of {self.fit.model.name} to {self.dates[-1]:%Y-%m-%d}, {self.kind}>"

    def _repr_html_(self) -> str:
        return as_html("forecast", self)

    def plot(self, series: str | Iterable[str] | None = None, *, ax: OnAxes = None) -> "Figure":
        """Draw the recent past and a fan chart, in per cent.

        Parameters
        ----------
        series : str or sequence, optional
            Labels such as "10y". By default up to four, or on a single ``ax`` the last.
        ax : Axes or sequence of Axes, optional
            One for each panel. By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("forecast", self, ax, series)

    def to_frame(self) -> pd.DataFrame:
        """Return the mean and the 95% band as a tidy table.

        Returns
        -------
        DataFrame
            ``date``, ``maturity`` or ``series``, and in decimals ``mean``, ``lower`` and ``upper``.
        """
        return self.band().to_frame().rename_axis(["date", self.fit.data.dimension]).reset_index()

    def band(self, prob: float = 0.95) -> Band:
        """Return the mean and an equal-tailed interval, by date and maturity.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        Band
            ``mean``, ``lower`` and ``upper``, each future dates × the data's columns, in decimals.
        """
        parts = self.paths.mean(axis=0), *np.quantile(self.paths, tails(prob), axis=0)
        return Band(*(pd.DataFrame(part, self.dates, list(self.fit.data.labels)) for part in parts))

    def changes(self, series: Wanted = None, prob: float = 0.95) -> Band:
        """Return the change from `start` to each date, such as that of a portfolio's value.

        Parameters
        ----------
        series : optional
            As in `risk`.
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        Band
            Dates × series, in decimals or in the units of a portfolio's notionals. A portfolio is
            revalued at today's maturities, and earns no coupon.
        """
        names, changes = make_series(series, self.fit.data)
        by_date = [changes(self.start, self.paths[:, step]) for step in range(len(self.dates))]
        return Band.of(np.stack(by_date, axis=1), len(self.paths), self.dates, names, prob)

    def macro(self, prob: float = 0.95) -> Band:
        """Return the fit's macro series by date, in their own units and as they are published.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        Band
            ``mean``, ``lower`` and ``upper``, each future dates × macro series.
        """
        if (block := macro_block_of(self.fit.model)) is None or self._factors is None:
            raise InputError(f"This fit has no macro series. Give it {option('macro', 'FILE')}.")
        levels = block.levels(self._factors.factors)
        return Band.of(levels, len(levels), self.dates, block.names, prob)

    @property
    def has_premia(self) -> bool:
        """Whether `term_premia` applies."""
        return self._factors is not None and isinstance(self.fit.model, PricesBonds)

    def term_premia(
        self, maturities: str | Iterable[str | float] | None = None, prob: float = 0.95
    ) -> Premia:
        """Split the future yields, without their errors, as `Fit.term_premia` does the past ones.

        Under a scenario, investors do not foresee it: on each date they expect what the model does.

        Parameters
        ----------
        maturities, prob
            As in `Fit.term_premia`.

        Returns
        -------
        TermPremia or InflationPremia
            Bands of future dates × maturities, in decimals per year.
        """
        split = self.fit.premium_split(maturities)
        if self._factors is None:
            raise InputError(
                f"This forecast of {self.fit.model.name} has yields but no factors, so it has no "
                "term premia. One with macro series has, and so has one of afns0."
            )
        parts = self._factors.through(split.pricer)
        return split.premia(Band.of(parts, len(self.paths), self.dates, split.labels, prob))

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


def _scenario(fit: Fit, given: Any, steps: int | None) -> tuple[Scenario, list[str]]:
    """Return a scenario's values, and what was left out of its file."""
    if not isinstance(fit.model, TakesScenarios):
        raise no_scenarios(fit.model.name)
    data, notes = cast(RatePanel, fit.data), list[str]()
    if isinstance(given, str | os.PathLike):
        given, notes = read_table(given, data)
    return read_values(given, data, steps), notes


def forecast(
    fit: Fit,
    horizon: int | str | None = 1,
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
        A result of `bayestsm.fit` or `load`.
    horizon : int or str
        Time steps of the data, or a span such as "10d", "1w" or "2y". None is the scenario's end.
    scenario : mapping, DataFrame or path, optional
        Values that some macro series take, in their own units, or for a Gaussian model some rates,
        in decimals. Each maps to a sequence, from the first step on and NaN where free, or from
        steps, spans or dates to values: ``{"3m": {"6m": 0.05}, "UNRATE": {"1y": 9}}``. A date
        counts for the step that it falls in, or after any publication lag. A file is a table with a
        column of such times; its other columns are left out, with a warning, if the fit lacks them.
    plug_in : bool
        Hold the parameters at `Fit.estimate`.
    errors : {"persistent", "independent"}
        Let the last date's measurement errors fade as fast as past ones did; or drop them at once
        and draw new ones.
    ewma : float, optional
        Scale each maturity's paths so that their first step has the recent variance: an average of
        squared changes whose weights fall by this factor a step, such as 0.94.
    paths : int
        The number of simulated paths, at least 10.
    seed : int, optional
        By default the fit's.

    Returns
    -------
    Forecast
        Its ``paths`` are (paths, steps, maturities), in decimals. `Forecast.band` summarises them,
        and `Forecast.risk` gives value at risk (VaR) and expected shortfall (ES).

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
    >>> ahead = bt.forecast(fit, "1y", paths=1000)
    >>> ahead.paths.shape
    (1000, 12, 5)
    >>> ahead.risk(levels=0.05, tail="upper").columns.tolist()
    ['var', 'es']
    """
    check_fit(fit, "forecast")
    data, recipe = fit.data, Recipe(errors, ewma)
    steps = None if horizon is None else data.steps_in(horizon)
    given, notes = (None, []) if scenario is None else _scenario(fit, scenario, steps)
    steps = steps or (1 if given is None else int(given.steps.max()) + 1)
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
    if given is None:
        projector = make_projector(fit.model, data, last, fit.estimate, draws, recipe, rng)
    else:
        conditions = Conditions(fit, given, dates)
        projector, how = scenario_projector(fit, draws, recipe, rng, conditions)
        words += f", given {name_some(conditions.labels)}{how}"
    start, simulated = projector.paths(
        last, np.ones(len(next(iter(draws.values())))), paths, steps, rng
    )
    if isinstance(data, ReturnPanel):
        start, simulated = 0 * start, simulated - start
    kind = f"{'at the point estimate' if plug_in else 'with parameter uncertainty'}, {words}"
    found = [] if given is None else [*notes, *conditions.cautions()]
    for message in found:
        warnings.warn(message, FitWarning, stacklevel=2)
    order, factors = rng.permutation(len(simulated)), projector.factor_paths
    return Forecast(fit, dates, start, simulated[order], kind, tuple(found), factors)
