"""Models of a yield curve that is affine in a few latent factors."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data import YieldPanel, parse_maturity, regular_dates
from bayestsm.errors import InputError
from bayestsm.models.base import Tensors
from bayestsm.models.latent import LatentModel
from bayestsm.models.layout import Coords
from bayestsm.models.parameters import Values

MIN_DATES = 20

#: (starts (paths, n), steps, rng) -> the factors that follow (paths, steps, n). A start of NaN is
#: followed by a draw from the stationary distribution.
type Stepper = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]

#: (row, count, rng) -> draws (count, n) of the factors on that row, given the yields up to it.
type Starter = Callable[[int, int, np.random.Generator], np.ndarray]


def matrix_root(cov: np.ndarray) -> np.ndarray:
    """Return the symmetric roots of covariances (..., n, n), which may be singular."""
    variances, axes = np.linalg.eigh(cov)
    return axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :] @ axes.mT


class Simulation(NamedTuple):
    """Simulated yields, and the factors (dates × factors, decimals) behind them."""

    yields: YieldPanel
    factors: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class CurveModel(LatentModel[YieldPanel]):
    """A model in which zero yields are ``intercept + loadings @ factors`` plus errors."""

    @abstractmethod
    def pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express the intercept (m,) and the loadings (m, n) in the parameters."""

    @abstractmethod
    def error_cov(self, values: Values, data: YieldPanel) -> np.ndarray:
        """Return the covariance (m, m) of the measurement errors."""

    @abstractmethod
    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the factors from the yields up to each date, before `floor` is applied.

        Returns their means (dates, n) and covariances (dates, n, n).
        """

    @abstractmethod
    def stepper(self, values: Values, dt: float) -> Stepper:
        """Return the function that simulates the factors in steps of ``dt`` years."""

    @abstractmethod
    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        """Return the sd of each yield (dates, m) ``horizon`` years after ``factors`` (dates, n)."""

    @property
    def floor(self) -> np.ndarray:
        """Each factor's lower bound (n,)."""
        return np.full(len(self.factor_names), -np.inf)

    def filter_factors(self, values: Values, data: YieldPanel) -> np.ndarray:
        return np.maximum(self.filter(values, data)[0], self.floor)

    def fitted(self, values: Values, data: YieldPanel) -> np.ndarray:
        return self.curve(values, self.filter_factors(values, data), data.maturities)

    def starter(
        self, values: Values, data: YieldPanel, known: int, count: int, rng: np.random.Generator
    ) -> Starter:
        """Prepare to draw filtered factors from row ``known`` on, about ``count`` on each."""
        means, covs = self.filter(values, data)
        means, roots = means[known:].copy(), matrix_root(covs[known:])

        def draw(row: int, size: int, rng: np.random.Generator) -> np.ndarray:
            shocks = rng.standard_normal((size, means.shape[1])) @ roots[row - known]
            return np.maximum(means[row - known] + shocks, self.floor)

        return draw

    def truncations(self, values: Values, data: YieldPanel) -> np.ndarray:
        return self.filter(values, data)[0] < self.floor

    def replicate(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        start = np.full((1, len(self.factor_names)), np.nan)
        factors = self.stepper(values, data.dt)(start, len(data.dates), rng)[0]
        errors = rng.standard_normal(data.values.shape) @ matrix_root(self.error_cov(values, data))
        return factors, self.curve(values, factors, data.maturities) + errors

    def observe(self, p: Tensors, inputs: Tensors, data: YieldPanel) -> None:
        from bayestsm.ops.observe import observe_panel

        observe_panel(
            "yields",
            inputs["observed"],
            {"maturities": inputs["maturities"], **p},
            lambda y, fields: self.terms({k: fields[k] for k in p}, inputs | {"observed": y}),
            lambda _, fields, rng: self.replicate(fields, data, rng)[1],
            ("date", "maturity"),
        )

    def cautions(self, values: Values, data: YieldPanel, sampled: bool) -> list[str]:
        found, below = [], self.truncations(values, data)
        if (cut := below.any(axis=1)).any():
            counts = zip(self.factor_names, below.sum(axis=0), strict=True)
            found.append(
                f"The filter truncated a factor at zero on {cut.sum():,} dates ({cut.mean():.1%}): "
                f"{', '.join(f'{name} {count:,}' for name, count in counts if count)}. There the "
                "yields ask for a value that the model cannot take. If that is often, prefer a "
                "model in which that factor is Gaussian."
            )
        if (unused := self.unused(data)).any():
            found.append(
                "The likelihood leaves out the dates that lack an exactly priced yield, with all "
                f"their other yields: {name_some(data.dates[unused].date)}. Choose other "
                f"exact_maturities, or read the data with {option('complete')}."
            )
        return found

    def coords(self, data: YieldPanel) -> Coords:
        return {"factor": self.factor_names, "maturity": data.labels}

    def inputs(self, data: YieldPanel) -> Values:
        return {"observed": data.values, "maturities": data.maturities, "dt": np.asarray(data.dt)}

    def given(self, data: YieldPanel, near: Self | None = None) -> Self:
        if not isinstance(data, YieldPanel):
            raise InputError(
                f"The data of {self.name} must be a YieldPanel, not a {type(data).__name__}. "
                "bayestsm.read_yields makes one from a file or a DataFrame."
            )
        return self

    def check(self, data: YieldPanel) -> None:
        n, counts = len(self.factor_names), np.isfinite(data.values).sum(axis=0)
        if self.of_curve and len(data.labels) < n:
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
        rng = np.random.default_rng(seed)
        factors, yields = self.replicate(self.complete(values, frame), frame, rng)
        return Simulation(
            YieldPanel(dates, yields, maturities=years, source=f"simulated from {self.name}"),
            pd.DataFrame(factors, frame.dates, list(self.factor_names)),
        )
