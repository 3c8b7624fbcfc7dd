"""The Kalman filter of quasi-differences, for persistent errors, GARCH variances and t tails."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from bayestsm.data.multicurve import RatePanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.likelihoods.kalman import Kalman
from bayestsm.models.measurement.errors import IndependentErrors, PersistentErrors
from bayestsm.models.measurement.orthogonal import OrthogonalErrors
from bayestsm.models.state_space import StateSpace

#: The short end is a sum of the yields, whose weights fall by a factor of e in this many years.
_SHORT_END = 0.5

_UNANCHORED_STARTS = 8


def _obstacle(space: StateSpace) -> str | None:
    """Name what keeps a system from being quasi-differenced."""
    if not space.dynamics.gaussian:
        return "square-root factors or jumps"
    if not space.pricing.linear:
        return "a lower bound"
    if space.other_blocks and isinstance(space.errors, OrthogonalErrors):
        return "both orthogonal errors and blocks beside the yields"
    if not isinstance(space.errors, IndependentErrors | PersistentErrors):
        return type(space.errors).__name__
    return None


def _own_shocks(cov: Any, shown: int, factors: int) -> Any:
    """Express the covariance (shown, shown) of the first shocks, given those of the others."""
    for j in range(shown, factors):
        # A factor without shocks explains nothing.
        cov = cov - cov[:, j, None] * cov[j] / pt.where(cov[j, j] > 0, cov[j, j], 1.0)
    return cov[:shown, :shown]


class Differenced(Kalman):
    """Its one-step density is the model, so the likelihood is exact. See `ops.Process`."""

    takes_recursions = True

    def __init__(self, space: StateSpace) -> None:
        super().__init__(space)
        if obstacle := _obstacle(space):
            asked = "GARCH variances or t tails"
            if space.has_plain_shocks:
                asked = "Errors that are correlated across maturities"
            raise InputError(f"{asked} do not go with {obstacle}.")

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare what `process` reads, as `evaluate` asks of the owner of a method."""
        return self.space.parameters()

    def idle(self, data: RatePanel) -> dict[str, float]:
        n, idle = self.space.spanned, super().idle(data)
        if n == 1:
            idle |= {"news_share[short_end]": 0.0, "freedom[factors]": 500.0}
        if len(data.labels) == n:
            idle |= {"error_variance_persistence": 0.0, "news_share[errors]": 0.0}
            idle["freedom[errors]"] = 500.0
            if isinstance(self.space.errors, OrthogonalErrors):
                idle["error_persistence"] = 0.0
        return idle

    def _of_errors(
        self, p: Tensors, inputs: Tensors, noise_var: Any, loadings: Any
    ) -> tuple[Any, Any]:
        """Express the errors' covariance (m, m), and each series' weight (m,) in the short end."""
        maturities, cov = inputs["maturities"], self.space.errors.covariance(p, inputs, loadings)
        weights = pt.exp((maturities.min() - maturities) / _SHORT_END)
        if not self.space.other_blocks:
            return cov, weights
        # The other blocks' errors are independent of each other and of the yields'.
        series, yields = noise_var.shape[0], maturities.shape[0]
        whole = pt.set_subtensor((pt.eye(series) * noise_var)[:yields, :yields], cov)
        return whole, pt.concatenate([weights, pt.zeros(series - yields)])

    def process(self, p: Tensors, **inputs: Any) -> "ops.Process":
        """Express the system. GARCH moves the shocks that no unspanned factor shares."""
        from bayestsm.ops.base import static_length

        space, system = self.space, self.space.system(p, **inputs)
        shown, factors = space.spanned, len(space.dynamics.factor_names)
        intercept, loadings = system.intercept, system.loadings[:, :shown]
        error_cov, weights = self._of_errors(p, inputs, system.noise_var, loadings)
        shock_cov = _own_shocks(system.shock_cov, shown, factors)
        # From here on, its only rows are the further ones.
        none = np.zeros(0)
        system = system._replace(intercept=none, loadings=np.zeros((0, factors)), noise_var=none)
        for block in space.auxiliary:
            system = block.added_to(system, p, inputs)
        padding = np.eye(static_length(system.drift, system.initial_mean), shown)
        other_cov = np.zeros((shown, shown))
        if len(padding) > shown:
            other_cov = system.shock_cov - padding @ shock_cov @ padding.T
        return ops.Process(
            intercept,
            loadings,
            error_cov,
            pt.atleast_1d(space.errors.autocorrelation(p)),
            system.drift,
            system.transition,
            pt.specify_shape(shock_cov, (shown, shown)),
            system.initial_mean,
            system.initial_cov,
            (weights[:, None] * loadings).sum(axis=0),
            space.variance.coefficients(p),
            space.tails.freedom(p),
            space.variance.trend(inputs["dt"]),
            other_cov,
            system.intercept,
            system.loadings,
            system.noise_var,
        )

    def process_at(self, values: Values, data: RatePanel) -> "ops.Process":
        """Return `process` as arrays."""
        process = ops.Process(*evaluate(self.process, values, **self.inputs(data)))
        if np.isfinite(process.initial_cov).all():
            return process
        start = self.space.dynamics.step_at(values, data.dt)
        for block in self.space.auxiliary:
            start = block.added_at(start, values, data)
        return process._replace(initial_mean=start.initial_mean, initial_cov=start.initial_cov)

    @property
    def _regular_rows(self) -> int:
        """The number of further rows that go on after the data: the macro series."""
        return len(self.space.macro.names) if self.space.macro else 0

    def _filtered(self, process: "ops.Process", data: RatePanel) -> "ops.Filtered":
        columns = [block.inputs(data)[block.values_name] for block in self.space.auxiliary]
        rows, factors = np.hstack(columns) if columns else None, self.space.dynamics.factor_names
        return ops.Filtered(data.values, process, rows, len(factors), self._regular_rows)

    def filtered(self, values: Values, data: RatePanel) -> "ops.Filtered":
        """Run the filter."""
        return self._filtered(self.process_at(values, data), data)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        process = self.process(p, **inputs)
        columns = [inputs[block.values_name] for block in self.space.auxiliary]
        rows = pt.concatenate(columns, axis=1) if columns else None
        return ops.process_terms(inputs["observed"], process, rows)

    def error_cov(self, values: Values, data: RatePanel) -> np.ndarray:
        return self.process_at(values, data).error_cov

    def filter(self, values: Values, data: RatePanel) -> tuple[np.ndarray, np.ndarray]:
        filtered = self.filtered(values, data)
        return filtered.means, filtered.covs

    def draw_factors(self, values: Values, data: RatePanel, rng: np.random.Generator) -> np.ndarray:
        return self.filtered(values, data).draw_factors(rng)

    def replicate(
        self, values: Values, data: RatePanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return factors (dates, n), drawn given yields (dates, m) that the filter drew in turn."""
        from bayestsm.ops.differenced import Origin, leading_states

        factors = len(self.space.dynamics.factor_names)
        process = leading_states(self.process_at(values, data), factors, self._regular_rows)
        (yields,), (means,) = Origin.before_any_data(process).advance_jointly(
            1, len(data.dates), rng
        )
        rows = self.space.macro.levels(means) if self.space.macro else None
        return ops.Filtered(yields, process, rows).draw_factors(rng), yields

    def _anchored_factors(self, values: Values, data: RatePanel) -> np.ndarray:
        """Take the errors as independent, so that the anchors are fitted closely."""
        process = self.process_at(values, data)
        plain = process._replace(
            error_cov=np.diag(np.diag(process.error_cov)),
            persistence=np.zeros(1),
            garch=np.zeros(0),
        )
        return self._filtered(plain, data).means


class Unanchored(Differenced):
    """The same for `OrthogonalErrors`, which fit no maturity more closely than the others."""

    def __init__(self, space: StateSpace) -> None:
        super().__init__(space)
        given, n = cast(OrthogonalErrors, space.errors).factors, space.pricing.spanned
        if given != n:
            raise InputError(f"OrthogonalErrors needs the number of factors, {n}, not {given!r}.")

    def complete_starts(
        self, guess: Callable[..., Values], data: RatePanel, rng: np.random.Generator
    ) -> Iterator[Values]:
        errors, curve = cast(OrthogonalErrors, self.space.errors), data.curve
        for _ in range(_UNANCHORED_STARTS):
            values = guess(data, rng) | errors.rough(curve)
            loadings = self.space.pricing.coefficients(values, curve.maturities)[1]
            loadings = loadings[:, : errors.factors]
            yield values | errors.rough_sizes(curve, loadings, errors.persistence(values))

    def neighbours(self, values: Values, data: RatePanel) -> Iterator[Values]:
        yield from ()


def kalman_filter_of(space: StateSpace) -> Kalman:
    """Return the Kalman likelihood that a system needs, or that is quickest for it."""
    if isinstance(space.errors, OrthogonalErrors):
        return Unanchored(space)
    quicker = type(space.errors) is PersistentErrors and not _obstacle(space)
    return Differenced(space) if quicker or space.needs_recursion else Kalman(space)
