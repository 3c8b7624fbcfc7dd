"""What every model of interest rates offers: prices from factors, a filter and simulation."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data import MultiCurvePanel, Rate, RatePanel, YieldPanel, regular_dates
from bayestsm.data.rates import parse_rates
from bayestsm.errors import InputError
from bayestsm.models.base import Tensors
from bayestsm.models.latent import Columns, LatentModel
from bayestsm.models.measurement import Errors
from bayestsm.models.parameters import Values
from bayestsm.serial import autocorrelation

MIN_DATES = 20

#: With this autocorrelation, the standard error of a mean is twice that of independent errors.
_PERSISTENT = 0.6

#: An error this small is rounding, at a maturity that is priced exactly.
_SLIGHT = 0.1e-4

#: (starts (paths, n), steps, rng) -> the factors that follow (paths, steps, n). A start of NaN is
#: followed by a draw from the stationary distribution.
type Stepper = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]

#: (row, count, rng) -> draws (count, n) of the factors on that row, given the yields up to it.
type Starter = Callable[[int, int, np.random.Generator], np.ndarray]

#: factors (..., n) -> rates (..., m), without measurement error.
type Pricer = Callable[[np.ndarray], np.ndarray]


def matrix_root(cov: np.ndarray) -> np.ndarray:
    """Return the symmetric roots of covariances (..., n, n), which may be singular."""
    variances, axes = np.linalg.eigh(cov)
    return axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :] @ axes.mT


def linear_loadings(price: Pricer, n: int) -> np.ndarray:
    """Return the loadings (n, m) of rates that are linear in n factors."""
    prices = price(np.eye(n + 1, n))
    return prices[:-1] - prices[-1]


def gaussian_stepper(step: Sequence[np.ndarray], start: Sequence[np.ndarray]) -> Stepper:
    """Return a VAR's stepper, from its drift, transition and covariance, and its first moments."""
    from bayestsm.ops.kalman import state_space, stepper

    (drift, transition, cov), (mean, spread) = step, start
    return stepper(
        state_space(
            intercept=[0.0], loadings=np.zeros((1, len(drift))), noise_var=[0.0], drift=drift,
            transition=transition, shock_cov=cov, initial_mean=mean, initial_cov=spread,
        )
    )  # fmt: skip


def persistence_caution(labels: Sequence[str], errors: np.ndarray, remedy: str = "") -> list[str]:
    """Say so if errors (dates, labels) that the likelihood takes as independent are far from it."""
    memory = pd.Series(autocorrelation(errors), list(labels))
    if (high := memory[(memory > _PERSISTENT) & (np.nanstd(errors, axis=0) > _SLIGHT)]).empty:
        return []
    return [
        f"The errors of {name_some(high.index)} are persistent: their autocorrelation reaches "
        f"{high.max():.2f}. Intervals from a likelihood that ignores this are too narrow.{remedy}"
    ]


def single_curve(name: str) -> InputError:
    """Return the refusal of a model that is asked for interbank rates."""
    return InputError(
        f"{name} has one curve, so it prices no IBOR, FRA or spread. acm-multicurve, "
        "afns-multicurve and qtsm do."
    )


def no_interbank(name: str) -> InputError:
    """Return the refusal of a multi-curve model that is given one curve."""
    return InputError(
        f"{name} needs IBORs beside the risk-free curve. Give a file with headings like "
        "'EURIBOR 3m' too. In Python, bayestsm.read_multicurve reads them."
    )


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
        cov, memory = self.error_cov(values, data), persistent * self.error_persistence(values)
        response = np.zeros((len(self.factor_names), len(cov)))
        root = matrix_root((1 - memory**2) * cov)
        return Errors(np.full(len(cov), memory), response, root, np.inf, np.diag(cov) ** 0.5)

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a step's transition and covariance, if rates are linear in normal factors."""
        return None

    def filter_factors(self, values: Values, data: P) -> np.ndarray:
        return np.maximum(self.filter(values, data)[0], self.floor)

    def fitted(self, values: Values, data: P) -> np.ndarray:
        return self.pricer(values, data.rates)(self.filter_factors(values, data))

    def starter(
        self, values: Values, data: P, known: int, count: int, rng: np.random.Generator
    ) -> Starter:
        """Prepare to draw filtered factors from row ``known`` on, about ``count`` on each."""
        means, covs = self.filter(values, data)
        means, roots = means[known:].copy(), matrix_root(covs[known:])

        def draw(row: int, size: int, rng: np.random.Generator) -> np.ndarray:
            shocks = rng.standard_normal((size, means.shape[1])) @ roots[row - known]
            return np.maximum(means[row - known] + shocks, self.floor)

        return draw

    def truncations(self, values: Values, data: P) -> np.ndarray:
        return self.filter(values, data)[0] < self.floor

    def replicate(
        self, values: Values, data: P, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        start = np.full((1, len(self.factor_names)), np.nan)
        factors = self.stepper(values, data.dt)(start, len(data.dates), rng)[0]
        unseen, path = np.full((1, len(data.labels)), np.nan), np.vstack([factors[:1], factors])
        errors = self.error_process(values, data).follow(unseen, path[None], rng)[0]
        return factors, self.pricer(values, data.rates)(factors) + errors

    def observe(self, p: Tensors, inputs: Tensors, data: P) -> None:
        def draw(*given: Any) -> np.ndarray:
            return self.replicate(*given)[1]

        self._observe(data.variable, data.dimension, draw, p, inputs, data)

    def _observe(
        self, name: str, dim: str, draw: Callable[..., Any], p: Tensors, inputs: Tensors, data: P
    ) -> None:
        """Add the observed input. ``draw(values, data, rng)`` simulates it."""
        import pytensor.tensor as pt

        from bayestsm.ops.observe import observe_panel

        observe_panel(
            name,
            inputs["observed"],
            {"columns": pt.zeros(inputs["observed"].shape[1:]), **p},
            lambda y, fields: self.terms({k: fields[k] for k in p}, inputs | {"observed": y}),
            lambda _, fields, rng: draw(fields, data, rng),
            ("date", dim),
        )

    def curve(self, values: Values, factors: np.ndarray, maturities: np.ndarray) -> np.ndarray:
        """Return the zero yields (dates, m) at ``factors`` (dates, n); maturities in years."""
        return self.pricer(values, [Rate("zero", float(years)) for years in maturities])(factors)

    def check(self, data: P) -> None:
        counts = np.isfinite(data.values).sum(axis=0)
        if data.n_obs < MIN_DATES:
            raise InputError(
                f"{self.name} needs at least {MIN_DATES} dates. The data have {data.n_obs}."
            )
        for label, count, column in zip(data.labels, counts, data.values.T, strict=True):
            if count == 0 or (count > 2 and np.nanmin(column) == np.nanmax(column)):
                fault = "is constant" if count else "has no observation"
                raise InputError(
                    f"The {label} yield {fault}, so its error cannot be estimated. "
                    f"Leave it out with {option('maturities')}."
                )

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, Any]:
        if series is None:
            raise InputError(f"A simulation of {self.name} needs series, such as '3m,2y,10y'.")
        rates = parse_rates(series)
        dates, zeros = regular_dates(n_obs, frequency or "monthly"), np.zeros((n_obs, len(rates)))
        if all(rate.kind == "zero" for rate in rates):
            return self, YieldPanel(dates, zeros, maturities=np.array([x.tenor for x in rates]))
        return self, MultiCurvePanel(dates, zeros, names=tuple(rate.label for rate in rates))

    def aligned(self, data: Any, known: P) -> P:
        """Return other dates' ``data`` in the form of the ``known`` ones that were fitted."""
        if not isinstance(data, type(known)):
            raise InputError(
                f"The data must be a {type(known).__name__} like the fit's, not {data!r:.60}."
            )
        if data.labels != known.labels:
            odd = [
                x
                for x in (*known.labels, *data.labels)
                if (x in data.labels) != (x in known.labels)
            ]
            raise InputError(
                f"The data must have the fit's columns, in its order. They differ in "
                f"{name_some(odd or data.labels)}."
            )
        if isinstance(data, MultiCurvePanel):
            data = data.with_proxies_like(known)
        return cast(P, data.on_grid())
