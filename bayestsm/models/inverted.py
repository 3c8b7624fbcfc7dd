"""As many yields as there are factors have no error, and are solved for the factors."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import choose, name_some
from bayestsm.data import YieldPanel, maturity_label
from bayestsm.data.maturities import parse_maturities
from bayestsm.errors import InputError
from bayestsm.models.base import Tensors
from bayestsm.models.diffusion import Observation
from bayestsm.models.filtered import MEASUREMENT_SD
from bayestsm.models.layout import Coords
from bayestsm.models.parameters import (
    BASIS_POINTS,
    NO_UNIT,
    POSITIVE,
    REAL,
    Parameter,
    Quantity,
    Values,
)
from bayestsm.models.priors import Prior, log_normal
from bayestsm.models.rates import MIN_DATES

_MOST_CORRELATED = 20
_STARTS = 12

_MEASUREMENT_SD = dataclasses.replace(
    MEASUREMENT_SD, dim="noisy_maturity", support=POSITIVE, prior=log_normal(10e-4, 1.5)
)
_OWN_SD = Parameter(
    "own_error_sd", "noisy_maturity", POSITIVE, BASIS_POINTS,
    "Standard deviation of a measurement error, given those at shorter maturities",
    log_normal(5e-4, 1.5), of_errors=True,
)  # fmt: skip
_ERROR_SLOPE = Parameter(
    "error_slope", "maturity_pair", REAL, NO_UNIT,
    "Regression coefficient of the first maturity's error on the second's",
    Prior("Normal", mu=0.0, sigma=1.0), of_errors=True,
)  # fmt: skip


def exact_labels(given: Any, n: int) -> tuple[str, ...] | None:
    """Check a model's choice of exactly priced maturities, and return their labels."""
    if given is None:
        return None
    years = parse_maturities([given] if isinstance(given, int | float) else given)
    if len(years) != n:
        raise InputError(
            f"exact_maturities needs one maturity for each factor, {n}, not {given!r}."
        )
    return tuple(map(maturity_label, years))


def check_errors(errors: str, kalman: bool) -> None:
    """Raise `InputError` unless the likelihood can have these measurement errors."""
    choose(errors, ("independent", "correlated", "persistent"), "errors")
    if errors == "persistent" and not kalman:
        raise InputError("errors='persistent' applies only with likelihood='kalman'.")
    if errors == "correlated" and kalman:
        raise InputError("errors='correlated' does not go with likelihood='kalman'.")


def spread_maturities(maturities: np.ndarray) -> Sequence[float]:
    """Return the shortest, the longest and their geometric mean."""
    return maturities[0], maturities[-1], np.sqrt(maturities[0] * maturities[-1])


def error_values(cov: np.ndarray, ridge: float = 0.0) -> Values:
    """Return the error parameters for a covariance (k, k), each variance raised by a share."""
    k = len(cov)
    root = np.linalg.cholesky(cov + ridge * np.diag(np.diag(cov) + 1e-6))
    return {
        "measurement_sd": np.linalg.norm(root, axis=1),
        "own_error_sd": np.diag(root),
        "error_slope": -np.linalg.inv(root / np.diag(root))[np.tril_indices(k, -1)],
    }


@dataclass(frozen=True)
class Inverted(Observation):
    """The inversion likelihood.

    Attributes
    ----------
    density : (parameters, factors, dt) -> the log density (dates,) of each date's factors
    exact : labels, or None for the maturities nearest to the ``targets``
    correlated : whether the other yields' errors have a full covariance
    targets : the data's maturities -> years, in the order in which they get their nearest
    """

    density: Callable[[Tensors, Any, Any], Any]
    exact: tuple[str, ...] | None
    correlated: bool
    targets: Callable[[np.ndarray], Sequence[float]]

    def columns(self, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the exact maturities, and of the others."""
        others, n = list(range(len(data.labels))), len(self.model.factor_names)
        if absent := [label for label in self.exact or () if label not in data.labels]:
            raise InputError(
                f"exact_maturities names {name_some(absent)}, but the data have "
                f"{name_some(data.labels, 30)}."
            )
        if len(others) < n:
            raise InputError(f"{self.model.name} needs at least {n} maturities.")
        targets = parse_maturities(self.exact) if self.exact else self.targets(data.maturities)[:n]
        distances = np.abs(np.log(data.maturities / np.array(targets)[:, None]))
        exact = [others.pop(int(distance[others].argmin())) for distance in distances]
        return np.sort(exact), np.array(others, int)

    def parameters(self) -> tuple[Parameter, ...]:
        return (_OWN_SD, _ERROR_SLOPE) if self.correlated else (_MEASUREMENT_SD,)

    def derived(self) -> tuple[Quantity, ...]:
        return (_MEASUREMENT_SD,) * self.correlated

    def derive(self, p: Tensors) -> Tensors:
        return {"measurement_sd": self.noise(p).diagonal() ** 0.5} if self.correlated else {}

    def coords(self, data: YieldPanel) -> Coords:
        noisy = tuple(data.labels[j] for j in self.columns(data)[1])
        pairs = tuple(f"{a}:{b}" for i, a in enumerate(noisy) for b in noisy[:i])
        return {"noisy_maturity": noisy} | ({"maturity_pair": pairs} if self.correlated else {})

    def inputs(self, data: YieldPanel) -> Values:
        return {"exact": self.columns(data)[0].astype(float)}

    def noise(self, p: Tensors) -> Any:
        """Express the errors' variances (k,), or their covariance (k, k) if they are correlated."""
        import pytensor.tensor as pt

        if not self.correlated:
            return p["measurement_sd"] ** 2
        sd = p["own_error_sd"]
        i, j = pt.arange(sd.shape[0])[:, None], pt.arange(sd.shape[0])
        slopes = p["error_slope"][pt.where(j < i, i * (i - 1) // 2 + j, 0)] * (j < i)
        root = pt.linalg.solve_triangular(
            pt.eq(i, j) - slopes, pt.eq(i, j) * sd, lower=True, check_finite=False
        )
        return root @ root.T

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        from bayestsm import ops

        prices = self.model.pricing(p, inputs["maturities"])
        factors, terms = ops.invert_yields(
            inputs["observed"], inputs["exact"], *prices, self.noise(p)
        )
        return terms + self.density(p, factors, inputs["dt"])

    def error_cov(self, values: Values, data: YieldPanel) -> np.ndarray:
        noise, others = self.model.evaluate("observation.noise", values), self.columns(data)[1]
        cov = np.zeros((len(data.labels),) * 2)
        cov[np.ix_(others, others)] = noise if self.correlated else np.diag(noise)
        return cov

    def factors(self, values: Values, data: YieldPanel) -> np.ndarray:
        """Return the factors (dates, n); NaN on a date that lacks an exact yield."""
        exact = self.columns(data)[0]
        intercept, loadings = self.model.evaluate("pricing", values, maturities=data.maturities)
        return (data.values[:, exact] - intercept[exact]) @ np.linalg.inv(loadings[exact]).T

    def _used(self, data: YieldPanel) -> np.ndarray:
        return np.isfinite(data.values[:, self.columns(data)[0]]).all(axis=1)

    def _seen(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, Any]:
        """Return a system that observes the factors, for the filter to bridge the gaps."""
        n, system = len(self.model.factor_names), self.model.system_at(values, np.ones(1), data.dt)
        direct = system._replace(intercept=np.zeros(n), loadings=np.eye(n), noise_var=np.zeros(n))
        return self.factors(values, data), direct

    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        from bayestsm import ops

        if self._used(data).all():
            factors = self.factors(values, data)
            return factors, np.zeros((*factors.shape, factors.shape[1]))
        return ops.filter_states(*self._seen(values, data))

    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        from bayestsm import ops

        if self._used(data).all():
            return self.factors(values, data)
        return ops.draw_states(*self._seen(values, data), rng)

    def unused(self, data: YieldPanel) -> np.ndarray:
        return ~self._used(data) & np.isfinite(data.values).any(axis=1)

    def check(self, data: YieldPanel) -> None:
        (exact, others), used = self.columns(data), self._used(data)
        if used.sum() < MIN_DATES:
            raise InputError(
                f"{self.model.name} prices {', '.join(data.labels[j] for j in exact)} exactly, and "
                f"only {used.sum()} dates have all of them. Choose others with exact_maturities."
            )
        if blank := [data.labels[j] for j in others if np.isnan(data.values[used, j]).all()]:
            raise InputError(
                f"There is no {name_some(blank)} yield on any date that has all the exactly priced "
                "ones. Leave it out, or choose others with exact_maturities."
            )
        if self.correlated and not 2 <= len(others) <= min(_MOST_CORRELATED, used.sum() // 3):
            raise InputError(
                f"errors='correlated' needs 2 to {_MOST_CORRELATED} maturities that are not priced "
                f"exactly, and three dates for each. There are {len(others)}, on {used.sum()} "
                "dates. Use errors='independent', or choose other maturities."
            )

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        for _ in range(_STARTS):
            yield from self.with_errors(self.model.guess(data, rng), data)

    def with_errors(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        """Yield ``values`` with the measurement errors that they leave, if they leave any."""
        others = self.columns(data)[1]
        values = values | {p.name: np.ones(1) for p in self.parameters()}
        try:
            fitted = self.model.curve(values, self.factors(values, data), data.maturities)
        except np.linalg.LinAlgError:
            return
        errors = np.nan_to_num(data.values - fitted)[self._used(data)][:, others]
        if np.isfinite(fitted[self._used(data)]).all():
            yield values | error_values(errors.T @ errors / len(errors), 1e-6)
