"""Every yield has its own error, and the Kalman filter integrates the factors out."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayestsm.data.multicurve import RatePanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.dynamics.base import started
from bayestsm.models.likelihoods.base import Likelihood
from bayestsm.models.measurement.errors import InversionErrors
from bayestsm.models.state_space import StateSpace

_RANDOM_STARTS = 12


def _both(of_yields: "ops.Bound | None", of_surveys: "ops.Bound | None") -> "ops.Bound | None":
    from bayestsm.ops.kalman import with_bounded_rows

    return with_bounded_rows(of_yields, of_surveys) if of_yields and of_surveys else None


class Kalman(Likelihood):
    """The Kalman filter; extended, if the pricing has a lower bound."""

    def __init__(self, space: StateSpace) -> None:
        super().__init__(space)
        if isinstance(space.errors, InversionErrors):
            raise InputError("InversionErrors go with the likelihood ChenScott, not with Kalman.")
        if space.other_blocks and not space.pricing.linear:
            raise InputError("Blocks beside the yields do not go with a lower bound.")

    @property
    def is_exact(self) -> bool:
        return self.space.dynamics.gaussian and self.space.pricing.linear

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        system = self.space.errors.over_time(self.space.system(p, **inputs), p)
        observed, bound = inputs["observed"], self.space.pricing.bound(p, **inputs)
        for block in self.space.auxiliary:
            observed = pt.concatenate([observed, inputs[block.values_name]], axis=1)
            system = block.added_to(system, p, inputs)
        if surveys := self.space.surveys:
            bound = _both(bound, surveys.expected.bound(p, **inputs))
        return ops.kalman_terms(observed, system, bound)

    def system_at(self, values: Values, data: RatePanel) -> "ops.System":
        """Return the system of the data's columns, noise included, as arrays."""
        arrays = evaluate(self.space.system, values, dt=data.dt, **self.space.inputs(data.rates))
        return self.space.errors.over_time(started(ops.System(*arrays)), values)

    def _arrays(self, values: Values, data: RatePanel) -> tuple[np.ndarray, "ops.System", Any]:
        """Return what `terms` filters: the observations, the system and any bound."""
        observed, system = data.values, self.system_at(values, data)
        bound = self.space.pricing.bound_at(values, data.curve.maturities)
        for block in self.space.auxiliary:
            observed = np.hstack([observed, block.inputs(data)[block.values_name]])
            system = block.added_at(system, values, data)
        if surveys := self.space.surveys:
            bound = _both(bound, surveys.expected.bound_at(values, surveys.inputs(data)))
        return observed, system, bound

    def error_cov(self, values: Values, data: RatePanel) -> np.ndarray:
        if not self.space.other_blocks:
            return np.diag(self.space.errors.noise(values))
        return np.diag(evaluate(self.space.rows, values, **self.space.inputs(data.rates))[2])

    def filter(self, values: Values, data: RatePanel) -> tuple[np.ndarray, np.ndarray]:
        means, covs = ops.filter_states(*self._arrays(values, data))
        # Persistent errors are further states.
        n = len(self.space.dynamics.factor_names)
        return means[:, :n], covs[:, :n, :n]

    def draw_factors(self, values: Values, data: RatePanel, rng: np.random.Generator) -> np.ndarray:
        observed, system, bound = self._arrays(values, data)
        states = ops.draw_states(observed, system, rng, bound)
        return states[:, : len(self.space.dynamics.factor_names)]

    def complete_starts(
        self, guess: Callable[..., Values], data: RatePanel, rng: np.random.Generator
    ) -> Iterator[Values]:
        """Yield starts that differ in their anchors, the maturities that are fitted closely.

        The modes of this likelihood differ in just that.
        """
        n, m = self.space.pricing.spanned, len(data.curve.labels)
        bands = np.array_split(np.arange(m), n)
        spread = [[rng.choice(band) for band in bands] for _ in range(_RANDOM_STARTS // 2)]
        anywhere = [rng.choice(m, n, replace=False) for _ in range(_RANDOM_STARTS // 2)]
        for anchors in [range(m), *spread, *anywhere]:
            values = guess(data, rng) | self.space.errors.rough(data.curve)
            yield from self._anchored(values, data, anchors)

    def neighbours(self, values: Values, data: RatePanel) -> Iterator[Values]:
        """Yield starts with one anchor moved, or all of them shifted along the curve."""
        n, m = self.space.pricing.spanned, len(data.curve.labels)
        anchors = np.argsort(values["measurement_sd"], kind="stable")[:n]
        moves = [*np.eye(n, dtype=int), np.ones(n, dtype=int)]
        steps = (-1, 1, -max(2, m // 6), max(2, m // 6))
        moved = {
            tuple(np.unique(np.clip(anchors + step * move, 0, m - 1)))
            for step, move in itertools.product(steps, moves)
        }
        for candidate in sorted(moved - {tuple(np.sort(anchors))}):
            yield from self._anchored(values, data, candidate)

    def _anchored_factors(self, values: Values, data: RatePanel) -> np.ndarray:
        return self.filter(values, data)[0]

    def _anchored(self, values: Values, data: RatePanel, anchors: Any) -> Sequence[Values]:
        """Set the measurement errors to those left by fitting the anchors, if that works."""
        curve = data.curve
        sd = np.full(len(curve.labels), 30e-4)
        sd[list(anchors)] = 0.1e-4
        try:
            means = self._anchored_factors(values | {"measurement_sd": sd}, data)
        except InputError:
            return []
        factors = np.maximum(means, self.space.dynamics.floor)
        errors = curve.values - self.space.pricing.pricer(values, curve.maturities)(factors)
        rmse = np.sqrt(np.nanmean(errors**2, axis=0))
        return [values | {"measurement_sd": np.maximum(rmse, 0.1 * np.median(rmse) + 1e-7)}]
