"""What every model of interest rates offers: prices from factors, a filter and simulation."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayestsm.checks import name_some, option
from bayestsm.data import Rate, RatePanel
from bayestsm.models.core.error_process import Errors, matrix_root
from bayestsm.models.core.model import Columns, LatentModel
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Estimate, Problem, Severity
from bayestsm.models.core.protocols import Pricer, Starter, Stepper
from bayestsm.models.core.rate_data import blank_rates, check_rates

#: A factor that is truncated on at most this share of the dates needs no action.
_OFTEN = 0.01


class NormalStarter:
    """Draws filtered factors, from their ``means`` and ``covs`` on the rows from ``first`` on."""

    def __init__(self, first: int, means: np.ndarray, covs: np.ndarray, floor: np.ndarray) -> None:
        self.first, self.means, self.covs, self.floor = first, means, covs, floor
        self._roots = matrix_root(covs)

    def __call__(self, row: int, size: int, rng: np.random.Generator) -> np.ndarray:
        shocks = rng.standard_normal((size, len(self.floor))) @ self._roots[row - self.first]
        return np.maximum(self.means[row - self.first] + shocks, self.floor)


@dataclass(frozen=True, kw_only=True)
class RateModel[P: RatePanel](LatentModel[P]):
    """A model in which rates are functions of a few factors, plus errors."""

    @abstractmethod
    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        """Return the function that prices these rates; if ``neutral``, with no price of risk."""

    @abstractmethod
    def error_cov(self, values: Values, data: P) -> np.ndarray:
        """Return the covariance (m, m) of the measurement errors."""

    @abstractmethod
    def filter(self, values: Values, data: P) -> tuple[np.ndarray, np.ndarray]:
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

    def error_persistence(self, values: Values) -> float:
        """Return the measurement errors' autocorrelation over one time step."""
        return 0.0

    def error_process(self, values: Values, data: P, persistent: bool = True) -> Errors:
        """Return how the measurement errors move; unless ``persistent``, without any memory."""
        memory = self.error_persistence(values) if persistent else 0.0
        return Errors.autoregressive(self.error_cov(values, data), memory, len(self.factor_names))

    def filter_factors(self, values: Values, data: P) -> np.ndarray:
        return np.maximum(self.filter(values, data)[0], self.floor)

    def fitted(self, values: Values, data: P) -> np.ndarray:
        return self.pricer(values, data.rates)(self.filter_factors(values, data))

    def starter(
        self, values: Values, data: P, known: int, count: int, rng: np.random.Generator
    ) -> Starter:
        """Prepare to draw filtered factors from row ``known`` on, about ``count`` on each."""
        means, covs = self.filter(values, data)
        return NormalStarter(known, means[known:].copy(), covs[known:].copy(), self.floor)

    def truncations(self, values: Values, data: P) -> np.ndarray:
        return self.filter(values, data)[0] < self.floor

    def replicate(
        self, values: Values, data: P, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        start = np.full((1, len(self.factor_names)), np.nan)
        factors = self.stepper(values, data.dt)(start, len(data.dates), rng)[0]
        unseen = np.full((1, len(data.labels)), np.nan)
        path = np.vstack([factors[:1], factors])
        errors = self.error_process(values, data).follow(unseen, path[None], rng)[0]
        return factors, self.pricer(values, data.rates)(factors) + errors

    def curve(self, values: Values, factors: np.ndarray, maturities: np.ndarray) -> np.ndarray:
        """Return the zero yields (dates, m) at ``factors`` (dates, n); maturities in years."""
        return self.pricer(values, [Rate("zero", float(years)) for years in maturities])(factors)

    def check(self, data: P) -> None:
        check_rates(self.name, data)

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, Any]:
        return self, blank_rates(self.name, n_obs, series, frequency, None)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        below = self.truncations(estimate.values, estimate.data)
        if (cut := below.any(axis=1)).any():
            counts = zip(self.factor_names, below.sum(axis=0), strict=True)
            yield Problem(
                "truncated-factor",
                f"The filter truncated a factor at zero on {cut.sum():,} dates ({cut.mean():.1%}): "
                f"{', '.join(f'{name} {count:,}' for name, count in counts if count)}. There the "
                "yields ask for a value that the model cannot take.",
                "Prefer a model with Gaussian factors, such as 'bayestsm fit afns-garch'.",
                Severity.WARNING if cut.mean() > _OFTEN else Severity.NOTE,
            )
        if (unused := self.unused(estimate.data)).any():
            yield Problem(
                "unused-dates",
                "The likelihood leaves out the dates that lack an exactly priced yield, with all "
                f"their other yields: {name_some(estimate.data.dates[unused].date)}.",
                f"Choose others with --set exact_maturities=..., or "
                f"read the data with {option('complete')}.",
            )


def linear_loadings(price: Pricer, n: int) -> np.ndarray:
    """Return the loadings (n, m) of rates that are linear in n factors."""
    prices = price(np.eye(n + 1, n))
    return prices[:-1] - prices[-1]


def covariances(a: np.ndarray, covs: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the covariances (dates, m) of pairs of rates, given the factors' (dates, n, n).

    ``a`` and ``b`` are the two rates' slopes in the factors: (m, n), or (dates, m, n).
    """
    if a.ndim > 2:
        return (a @ covs * b).sum(axis=-1)
    products = a[:, :, None] * b[:, None, :]
    return covs.reshape(*covs.shape[:-2], -1) @ products.reshape(len(a), -1).T
