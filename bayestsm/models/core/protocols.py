"""What only some models do. A model has a capability by having the methods, not by descent."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from bayestsm.data.rates import Rate
from bayestsm.models.core.error_process import Errors
from bayestsm.models.core.parameters import Values

#: (starts (paths, n), steps, rng) -> the factors that follow (paths, steps, n). A start of NaN is
#: followed by a draw from the stationary distribution.
type Stepper = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]

#: (row, count, rng) -> draws (count, n) of the factors on that row, given the yields up to it.
type Starter = Callable[[int, int, np.random.Generator], np.ndarray]

#: factors (..., n) -> rates (..., m), without measurement error.
type Pricer = Callable[[np.ndarray], np.ndarray]

#: (row, uniform numbers (steps, paths, m)) -> the returns (steps, paths, m) after that row.
type Forecaster = Callable[[int, np.ndarray], np.ndarray]


class Concentrated(NamedTuple):
    """Parameters whose likeliest values, given the rest, ``best`` finds in closed form."""

    names: tuple[str, ...]
    best: Callable[[Values], Values]


class Regressed(NamedTuple):
    """Estimates, whether they converged, and a function for their covariance.

    That has a row for each free element of each parameter, in the order of declaration.
    """

    values: Values
    converged: bool
    covariance: Callable[[], np.ndarray]


class DirectForecasts(NamedTuple):
    """Each date's ``fitted`` yields and their ``means`` at a horizon (dates, m), in decimals.

    Both are NaN on a date without factors. ``cov`` (m, m) is that of the forecasts' errors.
    """

    fitted: np.ndarray
    means: np.ndarray
    cov: np.ndarray


@runtime_checkable
class DescribesRates(Protocol):
    """Rates follow from factors, so it forecasts them. `RateModel` explains the methods."""

    pricer: Callable[..., Pricer]
    stepper: Callable[..., Stepper]
    starter: Callable[..., Starter]
    filter: Callable[..., tuple[np.ndarray, np.ndarray]]
    error_process: Callable[..., Errors]
    error_persistence: Callable[..., float]
    yield_volatility: Callable[..., np.ndarray]
    draw_factors: Callable[..., np.ndarray]

    @property
    def shown_factors(self) -> tuple[str, ...]:
        """See `LatentModel`."""


@runtime_checkable
class PricesBonds(DescribesRates, Protocol):
    """It prices any maturity, with and without prices of risk, so it has term premia."""

    def curve(self, values: Values, factors: np.ndarray, maturities: np.ndarray) -> np.ndarray:
        """Return the zero yields (dates, m) at ``factors`` (dates, n); maturities in years."""


@runtime_checkable
class PricesSpreads(PricesBonds, Protocol):
    """It prices IBORs and FRAs beside the risk-free curve."""

    def spread_pricer(self, values: Values, tenors: Sequence[float]) -> Pricer:
        """Return the function that gives each tenor's IBOR less its risk-free yield."""
        rates = [Rate(kind, float(tenor)) for kind in ("ibor", "zero") for tenor in tenors]
        price = self.pricer(values, rates)
        return lambda factors: np.subtract(*np.split(price(factors), 2, axis=-1))


@runtime_checkable
class TakesScenarios(DescribesRates, Protocol):
    """Its forecasts can be conditioned on the path of some rates."""

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a step's transition and covariance, if rates are linear in normal factors."""


@runtime_checkable
class HasRecursion(DescribesRates, Protocol):
    """Its one-step density may depend on all the past. `ComposedModel` explains the methods."""

    needs_recursion: bool
    has_garch: bool
    filtered: Callable[..., Any]
    volatility_on: Callable[..., np.ndarray]


@runtime_checkable
class TakesSurveys(PricesBonds, Protocol):
    """It has real-world expectations in closed form, which surveys can measure.

    Attributes
    ----------
    survey_block : the `SurveyBlock` of a model that was given surveys, or None
    takes_surveys : whether its options allow any
    """

    survey_block: Any
    takes_surveys: bool

    def without_surveys(self) -> Any:
        """Return the same model of the yields alone."""

    def expected_yields(
        self, tenor: float, horizons: Sequence[float]
    ) -> Callable[[Values], Pricer]:
        """Return parameters -> the pricer of a yield's expectations, this many years ahead."""


@runtime_checkable
class TakesMacro(PricesBonds, Protocol):
    """Macro series may be among its factors.

    Attributes
    ----------
    macro_block : the `MacroBlock` of a model that was given any, or None
    takes_macro : whether its options allow any
    """

    macro_block: Any
    takes_macro: bool


@runtime_checkable
class SplitsInflation(PricesBonds, Protocol):
    """It may price indexed bonds beside nominal ones.

    Attributes
    ----------
    needs_real_yields : whether it does
    """

    needs_real_yields: bool

    def inflation_pricers(self, values: Values, maturities: Sequence[float]) -> list[Pricer]:
        """Return the pricers of breakeven rates, expected inflation and liquidity premia."""


@runtime_checkable
class HasResponses(PricesBonds, Protocol):
    """Its factors' mean follows a VAR, whatever their shocks are."""

    def linear_step(self, values: Values, data: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a step's transition and its mean covariance in the data, if rates are linear."""


@runtime_checkable
class HasCorrelations(DescribesRates, Protocol):
    """It gives the yields' whole conditional covariance. `ComposedModel` explains the method."""

    yield_moves: Callable[..., tuple[np.ndarray, np.ndarray]]


@runtime_checkable
class ForecastsReturns(Protocol):
    """It describes returns, or the changes of yields, and forecasts them."""

    def forecaster(
        self, values: Values, data: Any, known: int, rng: np.random.Generator | None
    ) -> Forecaster:
        """Prepare to simulate from row ``known`` on. Each forecast uses no row after its own.

        ``rng`` is for any uncertainty beyond that of ``values``, and None for a point estimate.
        """


@runtime_checkable
class HasJumps(Protocol):
    """Some of its factors may jump."""

    def jump_probabilities(self, values: Values, data: Any) -> np.ndarray | None:
        """Return the leading factors' chances (dates, j) of a jump; None if jumps are off."""


@runtime_checkable
class HasLowerBound(DescribesRates, Protocol):
    """Its short rate is the larger of a shadow rate and a bound."""

    def shadow_rate(self, values: Values) -> tuple[np.ndarray, float]:
        """Return the shadow rate's loadings (n,), and the bound in decimals."""


@runtime_checkable
class HasComponents(Protocol):
    """Its series mix independent components, each with shocks of its own. See `GARCH`."""

    separation: str | None
    shocks: str
    mixing: np.ndarray

    def tails(self, values: Values, data: Any) -> tuple[list[Any], int]:
        """Return each component's lower and upper Pareto tail, and the number of its errors."""


@runtime_checkable
class OfShortRate(Protocol):
    """It describes one rate in continuous time. `ShortRate` explains the methods."""

    affine: bool
    particle_filter: Callable[..., list[tuple[float, ...]]]
    factor_moves: Callable[..., tuple[np.ndarray, dict[str, list[float]]]]
    bond_yields: Callable[..., np.ndarray]


@runtime_checkable
class OfRegressions(Protocol):
    """Its likelihood is that of regressions on functions of the data.

    That is no density of the data, and the scores of its few sources of error are collinear.
    """

    def risk_price_labels(self) -> list[list[str]]:
        """Name the constant and the slopes in each factor's price of risk."""


@runtime_checkable
class FitsByOLS(Protocol):
    def regress(self, data: Any) -> Regressed:
        """Return the least-squares estimates."""


@runtime_checkable
class FitsInTwoSteps(Protocol):
    """OLS fits each date's factors, and then their dynamics. `DNS` explains the methods.

    Unlike `FitsByOLS`, that holds a parameter fixed, so it is no twin for a posterior.
    """

    for_two_steps: Callable[..., Any]
    two_steps: Callable[..., Regressed]
    direct_forecasts: Callable[..., DirectForecasts]


@runtime_checkable
class FitsByEMM(Protocol):
    def long_paths(
        self, length: int, dt: float, rng: np.random.Generator
    ) -> Callable[[Values], np.ndarray]:
        """Return parameters -> paths (k, length) of one series, with fixed shocks.

        The function must be smooth in the parameters, and suit any thread.
        """


@runtime_checkable
class Maximises(Protocol):
    def maximise(self, data: Any, last: tuple[Any, Values] | None) -> tuple[Values, bool] | None:
        """Return the QMLE and whether it converged, if there is a quicker way than a search.

        ``last`` is the model and the estimate of similar data.
        """


@runtime_checkable
class Concentrates(Protocol):
    def concentrated(self, data: Any) -> Concentrated | None:
        """Say which parameters QMLE need not search over. Its function must suit any thread."""


@runtime_checkable
class HasCanonicalForm(Protocol):
    def from_matrices(self, matrices: Mapping[str, Any]) -> Values:
        """Return the parameters that go with a paper's matrices."""


@runtime_checkable
class PrefersReading(Protocol):
    """``reading`` has the readers' keywords that suit it, for a user who gives none."""

    reading: dict[str, Any]


def macro_block_of(model: object) -> Any:
    """Return a model's `MacroBlock`, or None."""
    return model.macro_block if isinstance(model, TakesMacro) else None


def has_real_yields(model: object) -> bool:
    """Whether a model describes a real curve beside the nominal one."""
    return isinstance(model, SplitsInflation) and model.needs_real_yields
