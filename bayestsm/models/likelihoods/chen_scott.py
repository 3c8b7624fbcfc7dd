"""As many yields as there are factors have no error, and are solved for the factors."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.likelihoods.base import Likelihood
from bayestsm.models.measurement.errors import InversionErrors, error_values
from bayestsm.models.state_space import StateSpace

_STARTS = 12


def _invert_with_memory(
    inputs: Tensors, intercept: Any, loadings: Any, error_cov: Any, persistence: Any
) -> tuple[Any, Any]:
    """Express what `ops.invert_yields` does, for AR(1) errors."""
    from bayestsm.ops.autoregressive import autoregressive_terms
    from bayestsm.ops.base import static_length

    y, n = inputs["observed"], static_length(loadings.T)
    exact, others = (inputs[name].astype("int64") for name in ("exact", "others"))
    factors, jacobian = ops.invert_yields(
        y[:, exact], np.arange(n), intercept[exact], loadings[exact], np.zeros(0)
    )
    # A date without factors has no errors. Its NaN comes by the data, so no gradient meets it.
    unused = pt.isnan(y[:, exact].sum(axis=1))[:, None]
    fitted = intercept[others] + pt.switch(unused, 0.0, factors) @ loadings[others].T
    errors = pt.switch(unused, np.nan, y[:, others]) - fitted
    return factors, jacobian + autoregressive_terms(errors, error_cov, persistence)


class ChenScott(Likelihood):
    """Chen and Scott's inversion likelihood, for dynamics that have a density."""

    def __init__(self, space: StateSpace) -> None:
        super().__init__(space)
        plain_curve = space.pricing.linear and not space.other_blocks
        if not (isinstance(space.errors, InversionErrors) and plain_curve):
            raise InputError("ChenScott needs InversionErrors, and takes no other block or bound.")

    @property
    def errors(self) -> InversionErrors:
        return cast(InversionErrors, self.space.errors)

    @property
    def is_exact(self) -> bool:
        return self.space.dynamics.exact_density

    def columns(self, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the exact maturities, and of the others."""
        return self.errors.columns(data)

    def inputs(self, data: YieldPanel) -> Values:
        exact, others = self.columns(data)
        return super().inputs(data) | {"exact": 1.0 * exact, "others": 1.0 * others}

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        rows = self.space.rows(p, **inputs)
        if self.errors.persistent:
            factors, terms = _invert_with_memory(inputs, *rows, p["error_persistence"])
        else:
            factors, terms = ops.invert_yields(inputs["observed"], inputs["exact"], *rows)
        return terms + self.space.dynamics.density(p, factors, inputs["dt"])

    def error_cov(self, values: Values, data: YieldPanel) -> np.ndarray:
        noise, others = evaluate(self.errors.noise, values), self.columns(data)[1]
        cov = np.zeros((len(data.labels),) * 2)
        cov[np.ix_(others, others)] = noise if self.errors.correlated else np.diag(noise)
        return cov

    def factors(self, values: Values, data: YieldPanel) -> np.ndarray:
        """Return the factors (dates, n); NaN on a date that lacks an exact yield."""
        exact = self.columns(data)[0]
        intercept, loadings = self.space.pricing.coefficients(values, data.maturities)
        return (data.values[:, exact] - intercept[exact]) @ np.linalg.inv(loadings[exact]).T

    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        factors = self.factors(values, data)
        if self.errors.used(data).all():
            return factors, np.zeros((*factors.shape, factors.shape[1]))
        # The Kalman filter bridges the gaps.
        return ops.filter_states(factors, self.space.dynamics.step_at(values, data.dt))

    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        factors = self.factors(values, data)
        if self.errors.used(data).all():
            return factors
        return ops.draw_states(factors, self.space.dynamics.step_at(values, data.dt), rng)

    def unused(self, data: YieldPanel) -> np.ndarray:
        return ~self.errors.used(data) & np.isfinite(data.values).any(axis=1)

    def complete_starts(
        self, guess: Callable[..., Values], data: YieldPanel, rng: np.random.Generator
    ) -> Iterator[Values]:
        used, others = self.errors.used(data), self.columns(data)[1]
        for _ in range(_STARTS):
            values = guess(data, rng)
            try:
                factors = self.factors(values, data)
            except np.linalg.LinAlgError:
                continue
            fitted = self.space.pricing.pricer(values, data.maturities)(factors)
            errors = np.nan_to_num(data.values - fitted)[used][:, others]
            if np.isfinite(fitted[used]).all():
                yield values | error_values(errors.T @ errors / len(errors), 1e-6)
