"""Every yield has its own error, and the Kalman filter integrates the factors out."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.base import Tensors
from bayestsm.models.diffusion import DiffusionModel, Observation
from bayestsm.models.parameters import (
    BASIS_POINTS,
    NO_UNIT,
    NON_NEGATIVE,
    Parameter,
    Support,
    Values,
)
from bayestsm.models.priors import Prior, log_normal

if TYPE_CHECKING:
    from bayestsm.ops import Bound, System

MEASUREMENT_SD = Parameter(
    "measurement_sd", "maturity", NON_NEGATIVE, BASIS_POINTS,
    "Standard deviation of a yield's measurement error", log_normal(5e-4, 1.5), of_errors=True,
)  # fmt: skip
ERROR_PERSISTENCE = Parameter(
    "error_persistence", None, Support(-1.0, 1.0), NO_UNIT,
    "Autocorrelation of the measurement errors over one time step",
    Prior("Uniform", lower=-1.0, upper=1.0), of_errors=True,
)  # fmt: skip

_RANDOM_STARTS = 12


@dataclass(frozen=True)
class Filtered(Observation):
    """The Kalman likelihood, with errors that are independent or ``persistent``."""

    model: DiffusionModel
    persistent: bool

    def parameters(self) -> tuple[Parameter, ...]:
        if not self.persistent:
            return (MEASUREMENT_SD,)
        return ERROR_PERSISTENCE, dataclasses.replace(MEASUREMENT_SD, sized=True)

    def _with_errors(self, system: "System", p: Tensors) -> "System":
        from bayestsm import ops

        noisy = system._replace(noise_var=p["measurement_sd"] ** 2)
        if not self.persistent:
            return noisy
        return ops.with_persistent_errors(noisy, p["error_persistence"])

    def _bound(self, p: Tensors, inputs: Tensors) -> "Bound | None":
        return None

    def _bound_at(self, values: Values, data: YieldPanel) -> "Bound | None":
        return None

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        from bayestsm import ops

        system = self._with_errors(self.model.system(p, inputs["maturities"], inputs["dt"]), p)
        return ops.kalman_terms(inputs["observed"], system, self._bound(p, inputs))

    def system_at(self, values: Values, data: YieldPanel) -> "System":
        """Return the state-space system, noise included, as arrays."""
        return self._with_errors(self.model.system_at(values, data.maturities, data.dt), values)

    def error_cov(self, values: Values, data: YieldPanel) -> np.ndarray:
        return np.diag(values["measurement_sd"] ** 2)

    def error_persistence(self, values: Values) -> float:
        return float(values["error_persistence"]) if self.persistent else 0.0

    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        from bayestsm import ops

        system, n = self.system_at(values, data), len(self.model.factor_names)
        means, covs = ops.filter_states(data.values, system, self._bound_at(values, data))
        return means[:, :n], covs[:, :n, :n]

    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        from bayestsm import ops

        system, n = self.system_at(values, data), len(self.model.factor_names)
        return ops.draw_states(data.values, system, rng, self._bound_at(values, data))[:, :n]

    def check(self, data: YieldPanel) -> None:
        n, slots = len(self.model.factor_names), self.model.layout(data).slots
        if sum((s.fixed == 0).sum() for s in slots if s.parameter.name == MEASUREMENT_SD.name) > n:
            raise InputError(
                f"{n} factors can fit at most {n} yields exactly, "
                "but more entries of measurement_sd are fixed at zero."
            )

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        """Yield starts that differ in their anchors, the maturities that are fitted closely.

        The modes of this likelihood differ in just that.
        """
        n, m = len(self.model.factor_names), len(data.labels)
        bands = np.array_split(np.arange(m), n)
        spread = [[rng.choice(band) for band in bands] for _ in range(_RANDOM_STARTS // 2)]
        anywhere = [rng.choice(m, n, replace=False) for _ in range(_RANDOM_STARTS // 2)]
        for anchors in [range(m), *spread, *anywhere]:
            guess = self.model.guess(data, rng) | {"error_persistence": np.exp(-2 * data.dt)}
            yield from self._anchored(guess, data, anchors)

    def neighbours(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        """Yield starts with one anchor moved, or all of them shifted along the curve."""
        n, m = len(self.model.factor_names), len(data.labels)
        anchors = np.argsort(values["measurement_sd"], kind="stable")[:n]
        moves = [*np.eye(n, dtype=int), np.ones(n, dtype=int)]
        steps = (-1, 1, -max(2, m // 6), max(2, m // 6))
        moved = {
            tuple(np.unique(np.clip(anchors + step * move, 0, m - 1)))
            for step, move in itertools.product(steps, moves)
        }
        for candidate in sorted(moved - {tuple(np.sort(anchors))}):
            yield from self._anchored(values, data, candidate)

    def _anchored(self, values: Values, data: YieldPanel, anchors: Any) -> Sequence[Values]:
        """Set the measurement errors to those left by fitting the anchors, if that works."""
        sd = np.full(len(data.labels), 30e-4)
        sd[list(anchors)] = 0.1e-4
        try:
            factors = self.model.filter_factors(values | {"measurement_sd": sd}, data)
        except InputError:
            return []
        errors = data.values - self.model.curve(
            values | {"measurement_sd": sd}, factors, data.maturities
        )
        rmse = np.sqrt(np.nanmean(errors**2, axis=0))
        return [values | {"measurement_sd": np.maximum(rmse, 0.1 * np.median(rmse) + 1e-7)}]
