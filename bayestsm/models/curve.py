"""Models of a yield curve that is affine in a few latent factors."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.data import YieldPanel, parse_maturity, regular_dates
from bayestsm.errors import InputError
from bayestsm.models.base import Model, Tensors
from bayestsm.models.layout import Coords
from bayestsm.models.parameters import Values

MIN_DATES = 20


class Simulation(NamedTuple):
    """Simulated yields, and the factors (dates × factors, decimals) behind them."""

    yields: YieldPanel
    factors: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class CurveModel(Model):
    """A model in which zero yields are ``intercept + loadings @ factors`` plus errors."""

    @property
    @abstractmethod
    def factor_names(self) -> tuple[str, ...]:
        """Name the factors."""

    @abstractmethod
    def pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express the intercept (m,) and the loadings (m, n) in the parameters."""

    @abstractmethod
    def filter_factors(self, values: Values, data: YieldPanel) -> np.ndarray:
        """Estimate the factors (dates, n) from the yields up to each date."""

    @abstractmethod
    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a path of the factors (dates, n) given all the yields."""

    @abstractmethod
    def replicate(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw new factors (dates, n) and yields (dates, m) on the data's dates and maturities."""

    @abstractmethod
    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        """Return the sd of each yield (dates, m) ``horizon`` years after ``factors`` (dates, n)."""

    def truncations(self, values: Values, data: YieldPanel) -> np.ndarray:
        """Mark (dates, n) where the estimate of a factor had to be raised to its lower bound."""
        return np.zeros((len(data.dates), len(self.factor_names)), bool)

    def coords(self, data: YieldPanel) -> Coords:
        return {"factor": self.factor_names, "maturity": data.labels}

    def inputs(self, data: YieldPanel) -> Values:
        return {"observed": data.values, "maturities": data.maturities, "dt": np.asarray(data.dt)}

    def check(self, data: YieldPanel) -> None:
        n, counts = len(self.factor_names), np.isfinite(data.values).sum(axis=0)
        if len(data.labels) < n:
            raise InputError(
                f"{self.name} has {n} factors, so it needs at least {n} maturities. "
                f"The data have {len(data.labels)}: {', '.join(data.labels)}."
            )
        if data.n_obs < MIN_DATES:
            raise InputError(
                f"{self.name} needs at least {MIN_DATES} dates. The data have {data.n_obs}."
            )
        for label, count, column in zip(data.labels, counts, data.values.T, strict=True):
            if count == 0 or (count > 2 and np.nanmin(column) == np.nanmax(column)):
                fault = "is constant" if count else "has no observation"
                raise InputError(
                    f"The {label} yield {fault}, so its error cannot be estimated. "
                    "Leave it out with --maturities (maturities= in Python)."
                )

    def curve(self, values: Values, factors: np.ndarray, maturities: np.ndarray) -> np.ndarray:
        """Return the zero yields (dates, m) at ``factors`` (dates, n); maturities in years."""
        intercept, loadings = self.evaluate("pricing", values, maturities=maturities)
        return intercept + factors @ loadings.T

    def simulate(
        self,
        values: Mapping[str, Any],
        n_obs: int,
        maturities: Sequence[str | float],
        *,
        frequency: str = "monthly",
        seed: int | None = None,
    ) -> Simulation:
        """Simulate a panel, starting from the factors' stationary distribution.

        Parameters
        ----------
        values : mapping
            Every parameter that the model does not fix, in decimals.
        n_obs : int
            Number of dates.
        maturities : sequence
            Ascending, as labels (``"3m"``) or in years.
        frequency : {"daily", "weekly", "monthly"}
        seed : int, optional
        """
        years = np.array([parse_maturity(maturity) for maturity in maturities])
        dates = regular_dates(n_obs, frequency)
        frame = YieldPanel(dates, np.zeros((n_obs, len(years))), maturities=years)
        derived = {quantity.name for quantity in self.derived()}
        given = {key: value for key, value in values.items() if key not in derived}
        layout = self.replace(fixed={**self.fixed, **given}).layout(frame)
        if layout.size:
            raise InputError(f"A simulation needs a value for {', '.join(layout.labels)}.")
        rng = np.random.default_rng(seed)
        factors, yields = self.replicate(layout.unpack(np.empty(0)), frame, rng)
        return Simulation(
            YieldPanel(dates, yields, maturities=years, source=f"simulated from {self.name}"),
            pd.DataFrame(factors, frame.dates, list(self.factor_names)),
        )
