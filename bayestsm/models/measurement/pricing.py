"""How a curve of zero yields loads on the factors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.dynamics.diffusion import DiffusionDynamics


@dataclass(frozen=True)
class Pricing[D: Dynamics](Part, ABC):
    """Zero yields as ``intercept + loadings @ factors``, for the factors of these ``dynamics``.

    Attributes
    ----------
    linear : False if a `bound` adds to those yields
    arbitrage_free : False if the intercept has no convexity term
    takes_unspanned : whether the dynamics may have further factors, on which yields do not load
    """

    dynamics: D

    linear = True
    arbitrage_free = True
    takes_unspanned = False

    @property
    def spanned(self) -> int:
        """How many of the factors the yields show."""
        return len(self.dynamics.factor_names)

    def parameters(self) -> tuple[Parameter, ...]:
        return self.dynamics.parameters()

    @abstractmethod
    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express the intercept (m,) and the loadings (m, n), for maturities in years."""

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        """Express the short rate's intercept and loadings (n,). By default, the factors' sum."""
        return 0.0, np.ones(len(self.dynamics.factor_names))

    def neutral_loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express `loadings` with every price of risk at zero."""
        return self.real_world_loadings(p, maturities, self.neutral_convexity)

    @property
    def neutral_convexity(self) -> bool:
        """Whether the yields without prices of risk have a convexity term."""
        return True

    def real_world_loadings(self, p: Tensors, maturities: Any, convexity: bool) -> tuple[Any, Any]:
        """Express the average expected short rate, with or without the convexity term."""
        if not isinstance(self.dynamics, DiffusionDynamics):
            raise InputError(f"{type(self).__name__} has no yields without prices of risk.")
        reversion, mean, cov, slopes, *_ = self.dynamics.diffusion(p)
        rate, loadings = self.short_rate(p)
        return ops.affine_loadings(
            maturities, rate=rate, rate_loadings=loadings, drift=(reversion * mean).sum(axis=1),
            mean_reversion=reversion, cov=cov if convexity else 0.0 * cov, cov_slopes=slopes,
        )  # fmt: skip

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        """Return rough values of its parameters. Any that it leaves out start from their priors."""
        return {}

    def inputs(self, maturities: Any) -> Values:
        """Return the arrays that `bound` takes from the maturities."""
        return {}

    def bound(self, p: Tensors, **inputs: Any) -> "ops.Bound | None":
        """Express what a lower bound adds to the yields, if there is one."""
        return None

    def bound_at(self, values: Values, maturities: Any) -> "ops.Bound | None":
        """Return `bound` as arrays."""
        return None

    def _either(self, p: Tensors, neutral: bool, maturities: Any) -> tuple[Any, Any]:
        return self.neutral_loadings(p, maturities) if neutral else self.loadings(p, maturities)

    def coefficients(self, values: Values, maturities: Any, neutral: bool = False) -> Any:
        """Return `loadings`, or else `neutral_loadings`, as arrays."""
        if neutral and (dt := self.dynamics.time_step):
            from bayestsm.ops.expectations import discrete_yields

            rate, loadings = evaluate(self.short_rate, values)
            step = self.dynamics.step_at(values, dt)
            return discrete_yields(rate, loadings, step, dt, maturities, self.neutral_convexity)
        return evaluate(self._either, values, neutral, maturities=maturities)

    def pricer(self, values: Values, maturities: Any, neutral: bool = False) -> Pricer:
        """Return the function that gives the yields; if ``neutral``, with no price of risk."""
        intercept, loadings = self.coefficients(values, maturities, neutral)
        return lambda factors: intercept + factors @ loadings.T

    def slopes(self, values: Values, maturities: Any, factors: np.ndarray) -> np.ndarray:
        """Return the yields' derivatives (m, n), or (dates, m, n), at ``factors`` (dates, n)."""
        return self.coefficients(values, maturities)[1]
