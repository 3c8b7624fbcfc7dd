"""Base classes for a curve model that is written as methods of one class, and not from parts."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError
from bayestsm.models.composed import ComposedModel
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Coords, Parameter, Tensors, Values
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.core.rate_data import check_maturities, require_yields, single_curve
from bayestsm.models.core.rate_model import RateModel
from bayestsm.models.dynamics.base import started
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics
from bayestsm.models.likelihoods.base import Likelihood
from bayestsm.models.likelihoods.chen_scott import ChenScott
from bayestsm.models.likelihoods.kalman import Kalman
from bayestsm.models.measurement.blocks import Rows
from bayestsm.models.measurement.errors import (
    IndependentErrors,
    InversionErrors,
    MeasurementErrors,
    PersistentErrors,
)
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.state_space import StateSpace


@dataclass(frozen=True, kw_only=True)
class CurveModel(RateModel[YieldPanel]):
    """Zero yields are ``intercept + loadings @ factors`` plus errors, with a filter of its own."""

    @abstractmethod
    def pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express the intercept (m,) and the loadings (m, n) in the parameters."""

    def neutral_pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express `pricing` with every price of risk at zero."""
        raise InputError(f"{self.name} has no neutral_pricing, so it has no term premium.")

    def coords(self, data: YieldPanel) -> Coords:
        return {"factor": self.factor_names, "maturity": data.labels}

    def inputs(self, data: YieldPanel) -> Values:
        return {"observed": data.values, "maturities": data.maturities, "dt": np.asarray(data.dt)}

    def given(self, data: YieldPanel, near: Self | None = None) -> Self:
        require_yields(self.name, data)
        return self

    def check(self, data: YieldPanel) -> None:
        if getattr(self, "of_curve", True):
            check_maturities(self.name, len(self.factor_names), data)
        super().check(data)

    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        if any(rate.kind != "zero" for rate in rates):
            raise single_curve(self.name)
        method = self.neutral_pricing if neutral else self.pricing
        intercept, loadings = evaluate(method, values, maturities=[rate.tenor for rate in rates])
        return lambda factors: intercept + factors @ loadings.T


@dataclass(frozen=True, kw_only=True)
class FactorModel(ComposedModel):
    """A composed model whose dynamics and pricing are its own methods.

    A subclass gives ``factor_names``, ``parameters``, ``guess``, ``pricing`` as in `CurveModel`,
    ``observation`` (`Filtered` or `Inverted`), and ``_system_at(values, maturities, dt)``: the
    `System` of arrays with its moments over dt years.
    """

    exact = True
    neutral_pricing = CurveModel.neutral_pricing

    @property
    @abstractmethod
    def observation(self) -> Any:
        """`Filtered` or `Inverted`."""

    @abstractmethod
    def pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """See `CurveModel`."""

    @abstractmethod
    def _system_at(self, values: Values, maturities: np.ndarray, dt: float) -> "ops.System": ...

    @property
    def floor(self) -> np.ndarray:
        return np.full(len(self.factor_names), -np.inf)

    def system_at(self, values: Values, maturities: np.ndarray, dt: float) -> "ops.System":
        """Return the state-space system with the model's moments over ``dt`` years."""
        return started(self._system_at(values, maturities, dt))

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        return self.observation.starts(data, rng)

    def coords(self, data: YieldPanel) -> Coords:
        return super().coords(data) | self.observation.coords(data)

    def check(self, data: YieldPanel) -> None:
        super().check(data)
        self.observation.check(data)


@dataclass(frozen=True, kw_only=True)
class DiffusionModel(FactorModel):
    """A `FactorModel` that gives ``diffusion`` and ``short_rate`` in place of ``_system_at``."""

    @abstractmethod
    def diffusion(self, p: Tensors) -> Diffusion:
        """Express the real-world dynamics."""

    @abstractmethod
    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        """Express the short rate's intercept and loadings (n,)."""

    def neutral_pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self.space.pricing.real_world_loadings(p, maturities, convexity=True)

    def system(self, p: Tensors, maturities: Any, dt: Any) -> "ops.System":
        """Express the state-space system, without noise, for a time step of ``dt`` years."""
        rows = Rows(*self.space.pricing.loadings(p, maturities), 0.0 * maturities)
        return self.space.dynamics.step(p, dt)._replace(**rows._asdict())

    def _system_at(self, values: Values, maturities: np.ndarray, dt: float) -> "ops.System":
        return ops.System(*evaluate(self.system, values, maturities=maturities, dt=dt))


@dataclass(frozen=True)
class _OwnDynamics(DiffusionDynamics):
    """A `FactorModel`'s methods, as a part."""

    model: Any

    factor_names = property(lambda self: self.model.factor_names)
    floor = property(lambda self: self.model.floor)
    gaussian = property(lambda self: not np.isfinite(self.floor).any())

    def parameters(self) -> tuple[Parameter, ...]:
        # Pricing needs no errors, and starting values are tried before they have any.
        errors = {p.name for p in self.model.space.errors.parameters()}
        return tuple(p for p in self.model.parameters() if p.name not in errors)

    def diffusion(self, p: Tensors) -> Diffusion:
        return self.model.diffusion(p)

    def density(self, p: Tensors, factors: Any, dt: Any) -> Any:
        return self.model.observation.density(p, factors, dt)

    def step_at(self, values: Values, dt: float) -> "ops.System":
        n = len(self.factor_names)
        system = self.model.system_at(values, np.ones(1), dt)
        return system._replace(intercept=np.zeros(n), loadings=np.eye(n), noise_var=np.zeros(n))


class _OwnPricing(Pricing[_OwnDynamics]):
    """A `FactorModel`'s methods, as a part."""

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self.dynamics.model.pricing(p, maturities)

    def neutral_loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self.dynamics.model.neutral_pricing(p, maturities)

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        return self.dynamics.model.short_rate(p)


@dataclass(frozen=True)
class _Observation(Likelihood):
    """A likelihood of a `FactorModel`'s own dynamics and pricing."""

    model: Any

    @abstractmethod
    def _errors(self) -> MeasurementErrors: ...

    @cached_property
    def space(self) -> StateSpace:  # type: ignore[override]
        dynamics = _OwnDynamics(self.model)
        return StateSpace(dynamics, _OwnPricing(dynamics), self._errors())

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare the measurement errors' parameters."""
        return self._errors().parameters()

    def coords(self, data: YieldPanel) -> Coords:
        """Label the dimensions of the measurement errors' parameters."""
        return self._errors().coords(data)

    def check(self, data: YieldPanel) -> None:
        """Raise `InputError` for data that a subclass cannot take."""

    def error_persistence(self, values: Values) -> float:
        """Return the measurement errors' autocorrelation over one time step."""
        return self._errors().persistence(values)

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        """Yield starting values from the model's ``guess``."""
        return self.complete_starts(self.model.guess, data, rng)


@dataclass(frozen=True)
class Filtered(_Observation, Kalman):
    """The Kalman likelihood of a `DiffusionModel`, with independent or ``persistent`` errors."""

    persistent: bool

    def _errors(self) -> MeasurementErrors:
        return PersistentErrors() if self.persistent else IndependentErrors()

    def _with_errors(self, system: "ops.System", p: Tensors) -> "ops.System":
        errors = self._errors()
        return errors.over_time(system._replace(noise_var=errors.noise(p)), p)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        system = self.model.system(p, inputs["maturities"], inputs["dt"])
        return ops.kalman_terms(inputs["observed"], self._with_errors(system, p))

    def system_at(self, values: Values, data: Any) -> "ops.System":
        return self._with_errors(self.model.system_at(values, data.maturities, data.dt), values)


@dataclass(frozen=True)
class Inverted(_Observation, ChenScott):
    """The inversion likelihood of a `FactorModel`.

    ``density`` is as `Dynamics.density`, and the other fields are those of `InversionErrors`.
    """

    density: Callable[[Tensors, Any, Any], Any]
    exact: tuple[str, ...] | None
    correlated: bool
    targets: Callable[[np.ndarray], Sequence[float]]

    def _errors(self) -> MeasurementErrors:
        n = len(self.model.factor_names)
        return InversionErrors(n, self.exact, self.correlated, self.targets)
