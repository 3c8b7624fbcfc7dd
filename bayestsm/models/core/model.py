"""What a fit asks of any model: its factors, its fitted values and new data like the old."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayestsm.data import Panel
from bayestsm.data.macro import blank_macro
from bayestsm.data.spf import blank_surveys
from bayestsm.errors import InputError
from bayestsm.models.core.base import Model
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Tensors, Values

#: The columns of a simulation: maturities as labels, years or ranges, or the names of other series.
type Columns = str | Iterable[str | float] | None

#: The names of macro series.
type Names = str | Iterable[str] | None


class Simulation[P: Panel](NamedTuple):
    """A simulated panel, and the factors (dates × factors, decimals) behind it."""

    data: P
    factors: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class LatentModel[P: Panel](Model[P]):
    """A model with a few unobserved factors on each date."""

    @property
    @abstractmethod
    def factor_names(self) -> tuple[str, ...]:
        """Name the factors."""

    @property
    def shown_factors(self) -> tuple[str, ...]:
        """Name the first factors, which a fit reports: all but macro series and lags."""
        return self.factor_names

    @abstractmethod
    def filter_factors(self, values: Values, data: P) -> np.ndarray:
        """Estimate the factors (dates, n) from the data up to each date."""

    @abstractmethod
    def draw_factors(self, values: Values, data: P, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, n) given all the data."""

    @abstractmethod
    def fitted(self, values: Values, data: P) -> np.ndarray:
        """Return what residuals are measured from (dates, m)."""

    @abstractmethod
    def replicate(
        self, values: Values, data: P, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw new factors (dates, n) and values (dates, m) on the data's dates and columns."""

    @abstractmethod
    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, P]:
        """Return the model for a simulation, and a panel of zeros for it to fill."""

    def restarted(self, values: Values, known: P, data: P, rng: np.random.Generator) -> Values:
        """Carry parameters of the ``known`` data over to other data, which may start elsewhere."""
        return values

    def truncations(self, values: Values, data: P) -> np.ndarray:
        """Mark (dates, n) where the estimate of a factor had to be raised to a bound."""
        return np.zeros((len(data.dates), len(self.factor_names)), bool)

    def unused(self, data: P) -> np.ndarray:
        """Mark the dates whose values the likelihood has to leave out."""
        return np.zeros(len(data.dates), bool)

    def observe(self, p: Tensors, inputs: Tensors, data: P) -> None:
        def draw(*given: Any) -> np.ndarray:
            return self.replicate(*given)[1]

        self._observe(data.variable, data.dimension, draw, p, inputs, data)

    def _observe(
        self, name: str, dim: str, draw: Callable[..., Any], p: Tensors, inputs: Tensors, data: P
    ) -> None:
        """Add the input called "observed". ``draw(values, data, rng)`` simulates it."""
        from bayestsm.ops.observe import observe_panel

        observe_panel(
            name,
            inputs["observed"],
            {"columns": pt.zeros(inputs["observed"].shape[1:]), **p},
            lambda y, fields: self.terms({k: fields[k] for k in p}, inputs | {"observed": y}),
            lambda _, fields, rng: draw(fields, data, rng),
            ("date", dim),
        )

    def complete(self, values: Mapping[str, Any], data: P) -> Values:
        """Check the values for a simulation, and add the fixed ones."""
        derived = {quantity.name for quantity in self.derived()}
        given = {key: value for key, value in values.items() if key not in derived}
        layout = self.replace(fixed={**self.fixed, **given}).layout(data)
        if layout.size:
            raise InputError(f"A simulation needs a value for {', '.join(layout.labels)}.")
        return layout.unpack(np.empty(0))

    def _generate(
        self, values: Values, blank: P, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do what `replicate` does, without any data to learn from."""
        return self.replicate(values, blank, rng)

    def draw_data(self, values: Values, blank: P, rng: np.random.Generator) -> Simulation[P]:
        """Fill a `blank` panel with data whose parameters, in this very model, are ``values``."""
        return self._drawn(values, blank, rng)

    def _drawn(self, values: Values, blank: P, rng: np.random.Generator) -> Simulation[P]:
        factors, series = self._generate(values, blank, rng)
        return self._filled(self.draw_auxiliary(values, blank, factors, rng), factors, series)

    def draw_auxiliary(
        self, values: Values, data: P, factors: np.ndarray, rng: np.random.Generator
    ) -> P:
        """Return the data with new surveys and macro series, given the factors (dates, n)."""
        return data

    def blank_with_auxiliary(
        self, n_obs: int, series: Columns, frequency: str | None, surveys: bool, macro: Names = None
    ) -> tuple[Self, P]:
        """Do what `blank` does, with the SPF's usual questions and macro series if asked for."""
        if not (surveys or macro):
            return self.blank(n_obs, series, frequency)
        blank = self.without_auxiliary().blank(n_obs, series, frequency)[1]
        if surveys:
            blank = blank.with_surveys(blank_surveys(blank.dates, blank.has_real_yields))
        if macro:
            blank = blank.with_macro(blank_macro(macro, blank.dates, blank.frequency))
        return self.for_simulation(blank), blank

    def without_auxiliary(self) -> Self:
        """Return the same model, without anything that it has for surveys or macro series."""
        return self.without_surveys()

    def for_simulation(self, blank: P) -> Self:
        """Return the model that simulates the surveys and macro series of a blank panel."""
        return self.for_auxiliary(blank).given(blank)

    def _filled(self, blank: P, factors: np.ndarray, values: np.ndarray) -> Simulation[P]:
        return Simulation(
            dataclasses.replace(blank, values=values, source=f"simulated from {self.name}"),
            pd.DataFrame(factors, blank.dates, list(self.factor_names)),
        )

    def simulate(
        self,
        values: Mapping[str, Any],
        n_obs: int,
        series: Columns = None,
        *,
        frequency: str | None = None,
        seed: int | None = None,
        surveys: bool = False,
        macro: Names = None,
    ) -> Simulation[P]:
        """Simulate a panel, starting from the factors' stationary distribution if they have one.

        Parameters
        ----------
        values : mapping
            Every parameter that the model does not fix, in decimals.
        n_obs : int
            Number of dates.
        series : str or sequence
            Ascending maturities, as labels (``"3m"``), years or ranges; for a multi-curve model,
            the names of a `MultiCurvePanel`. ACM's default is "1m..10y", and GARCH needs none.
        frequency : {"daily", "weekly", "monthly", "quarterly", "annual"}, optional
            By default monthly; but weekly for the quadratic models, and daily for GARCH.
        seed : int, optional
            The same seed gives the same panel. By default each call differs.
        surveys : bool
            Give the panel the SPF's forecasts of the bill rate too: TBILL4, TBILL6 and BILL10.
            With real yields it gets those of inflation as well: CPI4, CPI6 and CPI10.
        macro : str or sequence, optional
            The names of macro series to give it too. Their usual shock is 1.

        Returns
        -------
        Simulation
            The panel ``data``, and the ``factors`` behind it: a DataFrame of dates × factors. Both
            are in decimals.
        """
        model, blank = self.blank_with_auxiliary(n_obs, series, frequency, surveys, macro)
        return model._drawn(model.complete(values, blank), blank, np.random.default_rng(seed))
