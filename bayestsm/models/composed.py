"""A curve model that is put together from parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from bayestsm.data.rates import Rate, parse_rates
from bayestsm.errors import InputError
from bayestsm.models import adequacy
from bayestsm.models.composition import adaptation, examination, moves
from bayestsm.models.composition.assembly import Parts, assemble
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.draws import SAMPLE, draw_prior
from bayestsm.models.core.model import Columns
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Tensors, Values
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.core.protocols import Pricer, Stepper
from bayestsm.models.core.rate_data import (
    blank_rates,
    check_maturities,
    no_expectations,
    single_curve,
)
from bayestsm.models.core.rate_model import RateModel
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.dynamics.macro_scales import MacroScales
from bayestsm.models.dynamics.macro_var import MACRO_PARAMETERS
from bayestsm.models.likelihoods.base import Likelihood
from bayestsm.models.likelihoods.differenced import Differenced, Unanchored
from bayestsm.models.likelihoods.kalman import Kalman
from bayestsm.models.measurement import macro_options, survey_options
from bayestsm.models.measurement.expectations import ExpectedYields, Span
from bayestsm.models.measurement.macro import MacroBlock
from bayestsm.models.measurement.real import Inflation
from bayestsm.models.measurement.surveys import (
    SURVEY_ERRORS,
    SURVEY_PARAMETERS,
    Question,
    SurveyBlock,
)
from bayestsm.models.state_space import StateSpace

_PRIOR_DRAWS = 101

#: The fields that are taken from the data.
_CONSTANTS = "survey_questions", "macro_scales"


@dataclass(frozen=True, kw_only=True)
class ComposedModel(RateModel[Any]):
    """A model of a yield curve. A subclass gives a ``name`` and `compose`, and any options.

    Parameters
    ----------
    survey_errors : {"independent", "persistent", "independent-biased", "persistent-biased"}
        Whether the errors of any surveys are AR(1), and whether they have a mean. By default they
        have none, and persist if the yields' errors do or some factors are unspanned.
    macro_lags : int
        The lags in the VAR of the factors and any macro series. By default 1.
    """

    # Left out of the text, by which a study without surveys finds its checkpoints.
    survey_errors: str | None = field(default=None, repr=False)
    #: Those that `given` found: empty if the data's surveys have none, and None without surveys.
    survey_questions: tuple[Question, ...] | None = field(default=None, repr=False)
    macro_lags: int | None = field(default=None, repr=False)
    #: Those that `given` measured, or None without macro series.
    macro_scales: MacroScales | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.macro_lags is not None:
            self._choose(macro_lags=tuple(range(1, macro_options.MOST_LAGS + 1)))
        if self.macro_scales is not None:
            object.__setattr__(self, "macro_scales", MacroScales.of(self.macro_scales))
        if self.survey_errors is not None:
            self._choose(survey_errors=SURVEY_ERRORS)
        if self.survey_questions is not None:
            object.__setattr__(
                self, "survey_questions", survey_options.as_questions(self.survey_questions)
            )
        super().__post_init__()

    def compose(self) -> Parts:
        """Return the parts that the options call for."""
        raise NotImplementedError(f"{type(self).__name__} needs a method compose.")

    @cached_property
    def observation(self) -> Likelihood:
        """The likelihood, set up for the other parts."""
        for hook in "diffusion", "short_rate", "pricing", "neutral_pricing":
            if callable(getattr(self, hook, None)):
                raise InputError(
                    f"{type(self).__name__} has a method {hook}, which a composed model never "
                    "calls. Move it to a part, and return that from compose."
                )
        return assemble(self.compose(), self)

    @cached_property
    def space(self) -> StateSpace:
        """The parts but the likelihood."""
        return self.observation.space

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self.space.dynamics.factor_names

    @property
    def shown_factors(self) -> tuple[str, ...]:
        return self.space.dynamics.shown_factors

    @property
    def floor(self) -> np.ndarray:
        return self.space.dynamics.floor

    @property
    def exact(self) -> bool:
        return self.observation.is_exact

    @property
    def has_garch(self) -> bool:
        """Whether the shocks' variances depend on past surprises."""
        return self.space.variance.moves

    @property
    def needs_recursion(self) -> bool:
        """Whether its simulations and forecasts come from `filtered`, date by date."""
        return self.space.needs_recursion

    @property
    def persistence_remedy(self) -> str:
        """How to let the measurement errors persist."""
        return examination.persistence_remedy(self.options)

    @property
    def convexity_remedy(self) -> str:
        """How to keep the mean curve from inflating the volatility."""
        return examination.convexity_remedy(self.has_garch)

    @property
    def has_fat_tails(self) -> bool:
        """Whether its shocks have fatter tails than a normal's, given their variance."""
        return self.space.tails.fat

    def parameters(self) -> tuple[Parameter, ...]:
        return self.space.parameters()

    def _possible_parameters(self) -> tuple[Parameter, ...]:
        return tuple(dict.fromkeys([*self.parameters(), *SURVEY_PARAMETERS, *MACRO_PARAMETERS]))

    @property
    def options(self) -> dict[str, Any]:
        unset = [name for name in ("survey_errors", "macro_lags") if getattr(self, name) is None]
        return {k: v for k, v in super().options.items() if k not in (*unset, *_CONSTANTS)}

    @property
    def constants(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _CONSTANTS if getattr(self, name) is not None}

    @property
    def has_prior_weight(self) -> bool:
        return self.space.macro is not None

    def log_prior_weight(self, p: Tensors) -> Any:
        return self.space.dynamics.log_prior_weight(p)

    @property
    def macro_block(self) -> MacroBlock | None:
        """See `TakesMacro`."""
        return self.space.macro

    @property
    def survey_block(self) -> SurveyBlock | None:
        """See `TakesSurveys`."""
        return self.space.surveys

    @property
    def takes_surveys(self) -> bool:
        """See `TakesSurveys`."""
        return type(self.observation) in (Kalman, Differenced, Unanchored)

    @property
    def takes_macro(self) -> bool:
        """See `TakesMacro`."""
        return self.takes_surveys and macro_options.allows_macro(self.compose())

    def for_auxiliary(self, data: Any) -> Self:
        if data.surveys is not None and not self.takes_surveys:
            return super().for_auxiliary(data)
        return adaptation.with_auxiliary(self, data)

    def for_simulation(self, blank: Any) -> Self:
        return adaptation.for_simulation(self, blank)

    def without_surveys(self) -> Self:
        """See `TakesSurveys`."""
        return self.replace(**survey_options.unsurveyed(self))

    def without_auxiliary(self) -> Self:
        return self.without_surveys().replace(**macro_options.fields_without(self))

    def draw_auxiliary(
        self, values: Values, data: Any, factors: np.ndarray, rng: np.random.Generator
    ) -> Any:
        for block in self.space.auxiliary:
            data = block.redrawn(values, data, factors, rng)
        return data

    @property
    def needs_real_yields(self) -> bool:
        """See `SplitsInflation`."""
        return self.space.inflation is not None

    def inflation_pricers(self, values: Values, maturities: Sequence[float]) -> list[Pricer]:
        """See `SplitsInflation`."""
        return cast(Inflation, self.space.inflation).pricers(values, maturities)

    def expected_yields(
        self, tenor: float, horizons: Sequence[float]
    ) -> Callable[[Values], Pricer]:
        """See `TakesSurveys`."""
        if type(self.space.dynamics).step is Dynamics.step:
            raise no_expectations(self.name)
        expected = ExpectedYields(self.space.pricing, (tenor,))
        inputs = expected.inputs([Span(tenor, horizon, horizon) for horizon in horizons])
        return lambda values: expected.pricer(values, inputs)

    def derived(self) -> tuple[Quantity, ...]:
        return tuple(quantity for part in self.space.parts for quantity in part.derived())

    def derive(self, p: Tensors) -> Tensors:
        parts = [part for part in self.space.parts if part.derived()]
        return {name: value for part in parts for name, value in part.derive(p).items()}

    def coords(self, data: Any) -> Coords:
        coords = {"factor": self.factor_names, "maturity": data.curve.labels}
        for part in self.space.parts:
            coords |= part.coords(data.curve)
        for block in self.space.other_blocks:
            coords |= block.column_coords(block.columns(data.rates))
        return coords | {data.dimension: data.labels}

    def inputs(self, data: Any) -> Values:
        return self.observation.inputs(data)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        return self.observation.terms(p, inputs)

    def error_cov(self, values: Values, data: Any) -> np.ndarray:
        return self.observation.error_cov(values, data)

    def error_persistence(self, values: Values) -> float:
        return self.space.errors.persistence(values)

    def filter(self, values: Values, data: Any) -> tuple[np.ndarray, np.ndarray]:
        return self.observation.filter(values, data)

    def draw_factors(self, values: Values, data: Any, rng: np.random.Generator) -> np.ndarray:
        return self.observation.draw_factors(values, data, rng)

    def restarted(self, values: Values, known: Any, data: Any, rng: np.random.Generator) -> Values:
        dynamics, start = self.space.dynamics, data.dates[0]
        if dynamics.is_stationary or start == known.dates[0]:
            return values
        years = np.abs((known.dates - start).days) / 365.25
        nearest = int(np.argmin(years))
        factors = self.draw_factors(values, known, rng)[nearest]
        return dynamics.restarted(values, factors, years[nearest], rng)

    def unused(self, data: Any) -> np.ndarray:
        return self.observation.unused(data)

    def filtered(self, values: Values, data: Any) -> "ops.Filtered":
        """Return the filter's states, for a model that `needs_recursion`."""
        return cast(Differenced, self.observation).filtered(values, data)

    def stepper(self, values: Values, dt: float) -> Stepper:
        if not self.space.has_plain_shocks:
            raise InputError(
                f"The factors of {self.name} cannot be simulated apart from its yields. Use "
                "simulate or bayestsm.forecast."
            )
        return self.space.dynamics.stepper(values, dt)

    def replicate(
        self, values: Values, data: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.space.needs_recursion:
            return cast(Differenced, self.observation).replicate(values, data, rng)
        return super().replicate(values, data, rng)

    def given(self, data: Any, near: Self | None = None) -> Self:
        return adaptation.adapted(self, data, near.macro_scales if near else None)

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, Any]:
        columns = self.space.columns(parse_rates(series) if series is not None else ())
        beside = [rate for rate in columns if rate.kind != "zero"]
        blank = blank_rates(self.name, n_obs, series, frequency, beside)
        return self.given(blank), blank

    def check(self, data: Any) -> None:
        check_maturities(self.name, self.space.pricing.spanned, data.curve)
        super().check(data)
        for part in self.space.parts:
            part.check(data.curve)
        examination.check_exact_yields(self.space, self.layout(data))

    def guess(self, data: Any, rng: np.random.Generator) -> Values:
        """Return rough values for every parameter but the yields' measurement errors."""
        values = self.space.pricing.guess(data.curve, self.layout(data), rng)
        if macro := self.space.macro:
            values |= macro.guess(self.space.pricing, values, data, rng)
        for block in self.space.other_blocks:
            values |= block.guess(values, data, rng)
        for part in self.space.parts:
            values = part.rough(data.curve) | values
        known = {*values, *(p.name for p in self.space.errors.parameters())}
        if open_ := [p.name for p in self.parameters() if p.name not in known]:
            prior = draw_prior(self, data, _PRIOR_DRAWS, rng).median(SAMPLE)
            values |= {name: prior[name].to_numpy() for name in open_}
        return values

    def starts(self, data: Any, rng: np.random.Generator) -> Iterator[Values]:
        return self.observation.complete_starts(self.guess, data, rng)

    def neighbours(self, values: Values, data: Any) -> Iterator[Values]:
        yield from self.observation.neighbours(values, data)
        layout = self.layout(data)
        for part in self.space.parts:
            yield from part.neighbours(values, data.curve, layout)

    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        if not set(rates) <= set(self.space.columns(rates)):
            raise single_curve(self.name)
        return self.space.pricer(values, rates, neutral)

    def yield_moves(
        self, values: Values, data: Any, factors: np.ndarray, horizon: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Describe the data's yields ``horizon`` years after each date and its ``factors``.

        Returns their slopes in the factors, (m, n) or (dates, m, n), and the factors' covariances
        (dates, n, n).
        """
        maturities = data.curve.maturities
        if self.has_garch:
            found = self.filtered(values, data)
            return moves.after_filter(found, len(maturities), horizon / data.dt)
        return moves.after_factors(self.space, values, factors, maturities, horizon)

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        """Return it by the yields' slopes at the expected factors: exact for linear yields.

        A GARCH variance is at its unconditional mean. `volatility_on` gives each date's.
        """
        found = moves.after_factors(self.space, values, factors, maturities, horizon)
        return moves.volatility(found)

    def volatility_on(
        self, values: Values, data: Any, factors: np.ndarray, horizon: float
    ) -> np.ndarray:
        """Return `yield_volatility` on the data's dates and curve, given the data up to each."""
        if self.has_garch:
            return moves.volatility(self.yield_moves(values, data, factors, horizon))
        return self.yield_volatility(values, factors, data.curve.maturities, horizon)

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        """See `TakesScenarios`."""
        if not (
            self.space.dynamics.gaussian
            and self.space.pricing.linear
            and self.space.has_plain_shocks
        ):
            return None
        step = self.space.dynamics.step_at(values, dt)
        return step.transition, step.shock_cov

    def linear_step(self, values: Values, data: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """See `HasResponses`."""
        if not self.space.pricing.linear or type(self.space.dynamics).step is Dynamics.step:
            return None
        return moves.mean_step(self, values, data)

    def screen(self, values: Values, data: Any) -> Iterator[Problem]:
        memories = self.space.dynamics.memories(values, data.dt)
        yield from adequacy.vanishing_shocks(memories, data.dt)
        for part in self.space.parts:
            yield from part.screen(values, data.curve)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from super().problems(estimate)
        yield from examination.problems_of(self, estimate)
