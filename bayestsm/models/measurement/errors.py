"""Measurement errors: independent, persistent, correlated too, or absent at some maturities."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import choose, name_some
from bayestsm.data.maturities import maturity_label, parse_maturities
from bayestsm.data.panel import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.parameters import (
    BASIS_POINTS,
    NO_UNIT,
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Support,
    Tensors,
    Values,
)
from bayestsm.models.core.part import Part
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.core.rate_data import MIN_DATES

_MOST_CORRELATED = 20

MEASUREMENT_SD = Parameter(
    "measurement_sd", "maturity", NON_NEGATIVE, BASIS_POINTS,
    "Standard deviation of a yield's measurement error", log_normal(5e-4, 1.5),
    of_errors=True, by_data=True,
)  # fmt: skip
ERROR_PERSISTENCE = Parameter(
    "error_persistence", None, Support(-1.0, 1.0), NO_UNIT,
    "Autocorrelation of the measurement errors over one time step",
    Prior("Uniform", lower=-1.0, upper=1.0), of_errors=True,
)  # fmt: skip
_ERROR_CORRELATION = Parameter(
    "error_correlation", None, Support(0.0, 1.0), NO_UNIT,
    "Correlation of the errors at two maturities, one twice the other",
    Prior("Beta", alpha=1.5, beta=1.5), of_errors=True,
)  # fmt: skip
_MEASUREMENT_SD = dataclasses.replace(
    MEASUREMENT_SD, dim="noisy_maturity", support=POSITIVE, prior=log_normal(10e-4, 1.5)
)
_OWN_SD = Parameter(
    "own_error_sd", "noisy_maturity", POSITIVE, BASIS_POINTS,
    "Standard deviation of a measurement error, given those at shorter maturities",
    log_normal(5e-4, 1.5), of_errors=True, by_data=True,
)  # fmt: skip
_ERROR_SLOPE = Parameter(
    "error_slope", "maturity_pair", REAL, NO_UNIT,
    "Regression coefficient of the first maturity's error on the second's",
    Prior("Normal", mu=0.0, sigma=1.0), of_errors=True, by_data=True,
)  # fmt: skip


def rough_persistence(dt: float) -> Values:
    """Return a starting value for errors that last half a year."""
    return {"error_persistence": np.exp(-2 * dt)}


class MeasurementErrors(Part):
    """The size of the yields' errors, and how all errors behave over time.

    Attributes
    ----------
    across_maturities : whether the Kalman filter must read `covariance`, and not only `noise`
    mimic_factors : whether errors that persist can take the place of the factors
    """

    across_maturities = False
    mimic_factors = True

    def inputs(self, maturities: np.ndarray) -> Values:
        """Return the arrays that `covariance` takes from the maturities."""
        return {}

    def noise(self, p: Tensors) -> Any:
        """Express the variances (m,) of the yields' errors."""
        return p["measurement_sd"] ** 2

    def covariance(self, p: Tensors, inputs: Tensors, loadings: Any) -> Any:
        """Express their covariance (m, m), given the yields' inputs and loadings (m, n)."""
        return pt.eq(inputs["maturities"][:, None], inputs["maturities"]) * self.noise(p)

    def autocorrelation(self, p: Tensors) -> Any:
        """Express the autocorrelation over one time step."""
        return np.float64(0.0)

    def persistence(self, values: Values) -> float:
        """Return `autocorrelation` as a number."""
        return float(self.autocorrelation(values))

    def over_time(self, system: "ops.System", p: Tensors) -> "ops.System":
        """Give a system whose errors are independent over time those of this part."""
        return system


@dataclass(frozen=True)
class IndependentErrors(MeasurementErrors):
    """Each yield has an error of its own size, independent over time."""

    def parameters(self) -> tuple[Parameter, ...]:
        return (MEASUREMENT_SD,)


@dataclass(frozen=True)
class PersistentErrors(MeasurementErrors):
    """Each yield has an error of its own size. All errors are AR(1), with one autocorrelation."""

    def parameters(self) -> tuple[Parameter, ...]:
        return ERROR_PERSISTENCE, dataclasses.replace(MEASUREMENT_SD, sized=True)

    def rough(self, curve: YieldPanel) -> Values:
        return rough_persistence(curve.dt)

    def autocorrelation(self, p: Tensors) -> Any:
        return p["error_persistence"]

    def over_time(self, system: "ops.System", p: Tensors) -> "ops.System":
        return ops.with_persistent_errors(system, p["error_persistence"])


@dataclass(frozen=True)
class CorrelatedErrors(PersistentErrors):
    """Persistent errors whose correlation falls geometrically with the log of maturities' ratio."""

    across_maturities = True

    def parameters(self) -> tuple[Parameter, ...]:
        return ERROR_PERSISTENCE, _ERROR_CORRELATION, MEASUREMENT_SD

    def rough(self, curve: YieldPanel) -> Values:
        return super().rough(curve) | {"error_correlation": np.array(0.3)}

    def covariance(self, p: Tensors, inputs: Tensors, loadings: Any) -> Any:
        doublings = pt.abs(pt.log2(inputs["maturities"][:, None] / inputs["maturities"]))
        sd = p["measurement_sd"]
        return sd[:, None] * sd * pt.exp(doublings * pt.log(p["error_correlation"]))


#: The choices of a model's option ``errors`` under the Kalman filter.
KALMAN_ERRORS = {"independent": IndependentErrors(), "persistent": PersistentErrors()}
#: Those of a model whose yields are linear in normal factors.
GAUSSIAN_ERRORS = (*KALMAN_ERRORS, "persistent-correlated", "orthogonal")
#: Those under the inversion likelihood.
INVERSION_ERRORS = ("independent", "correlated", "persistent", "persistent-correlated")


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
    choose(errors, dict.fromkeys([*INVERSION_ERRORS, *GAUSSIAN_ERRORS]), "errors")
    if errors not in INVERSION_ERRORS and not kalman:
        raise InputError(f"errors={errors!r} applies only with likelihood='kalman'.")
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
class InversionErrors(MeasurementErrors):
    """As many yields as there are factors have no error. This goes with `ChenScott`.

    Attributes
    ----------
    factors : how many
    exact : their labels, or None for the maturities nearest to the ``targets``
    correlated : whether the other yields' errors have a full covariance
    targets : the data's maturities -> years, in the order in which they get their nearest
    persistent : whether those errors are AR(1), with one autocorrelation
    """

    factors: int
    exact: tuple[str, ...] | None = None
    correlated: bool = False
    targets: Callable[[np.ndarray], Sequence[float]] = spread_maturities
    persistent: bool = False

    @classmethod
    def chosen(cls, choice: str, factors: int, exact: Any, **fields: Any) -> "InversionErrors":
        """Return the part for a choice of the option ``errors``."""
        kinds = choice.split("-")
        return cls(
            factors, exact, "correlated" in kinds, persistent="persistent" in kinds, **fields
        )

    def columns(self, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the exact maturities, and of the others."""
        others, n = list(range(len(data.labels))), self.factors
        if absent := [label for label in self.exact or () if label not in data.labels]:
            raise InputError(
                f"exact_maturities names {name_some(absent)}, but the data have "
                f"{name_some(data.labels, 30)}."
            )
        if len(others) < n:
            raise InputError(f"The model needs at least {n} maturities.")
        targets = parse_maturities(self.exact) if self.exact else self.targets(data.maturities)[:n]
        distances = np.abs(np.log(data.maturities / np.array(targets)[:, None]))
        exact = [others.pop(int(distance[others].argmin())) for distance in distances]
        return np.sort(exact), np.array(others, int)

    def parameters(self) -> tuple[Parameter, ...]:
        sizes = (_OWN_SD, _ERROR_SLOPE) if self.correlated else (_MEASUREMENT_SD,)
        return (ERROR_PERSISTENCE, *sizes) if self.persistent else sizes

    def rough(self, curve: YieldPanel) -> Values:
        return rough_persistence(curve.dt) if self.persistent else {}

    def autocorrelation(self, p: Tensors) -> Any:
        return p["error_persistence"] if self.persistent else super().autocorrelation(p)

    def derived(self) -> tuple[Quantity, ...]:
        return (_MEASUREMENT_SD,) if self.correlated else ()

    def derive(self, p: Tensors) -> Tensors:
        return {"measurement_sd": self.noise(p).diagonal() ** 0.5}

    def coords(self, data: YieldPanel) -> Coords:
        noisy = tuple(data.labels[j] for j in self.columns(data)[1])
        pairs = tuple(f"{a}:{b}" for i, a in enumerate(noisy) for b in noisy[:i])
        return {"noisy_maturity": noisy} | ({"maturity_pair": pairs} if self.correlated else {})

    def noise(self, p: Tensors) -> Any:
        """Express the errors' variances (k,), or their covariance (k, k) if they are correlated."""
        if not self.correlated:
            return p["measurement_sd"] ** 2
        sd = p["own_error_sd"]
        i, j = pt.arange(sd.shape[0])[:, None], pt.arange(sd.shape[0])
        slopes = p["error_slope"][pt.where(j < i, i * (i - 1) // 2 + j, 0)] * (j < i)
        root = pt.linalg.solve_triangular(
            pt.eq(i, j) - slopes, pt.eq(i, j) * sd, lower=True, check_finite=False
        )
        return root @ root.T

    def used(self, data: YieldPanel) -> np.ndarray:
        """Mark the dates that have every exact maturity."""
        return np.isfinite(data.values[:, self.columns(data)[0]]).all(axis=1)

    def check(self, data: YieldPanel) -> None:
        exact, others = self.columns(data)
        used = self.used(data)
        if used.sum() < MIN_DATES:
            raise InputError(
                f"The model prices {', '.join(data.labels[j] for j in exact)} exactly, and "
                f"only {used.sum()} dates have all of them. Choose others with exact_maturities."
            )
        if blank := [data.labels[j] for j in others if np.isnan(data.values[used, j]).all()]:
            raise InputError(
                f"There is no {name_some(blank)} yield on any date that has all the exactly priced "
                "ones. Leave it out, or choose others with exact_maturities."
            )
        if self.persistent and not len(others):
            raise InputError(
                "Every maturity is priced exactly, so there are no errors to persist. Use "
                "errors='independent', or more maturities."
            )
        if self.correlated and not 2 <= len(others) <= min(_MOST_CORRELATED, used.sum() // 3):
            raise InputError(
                f"Correlated errors need 2 to {_MOST_CORRELATED} maturities that are not priced "
                f"exactly, and three dates for each. There are {len(others)}, on {used.sum()} "
                "dates. Use errors='independent' or 'persistent', or choose other maturities."
            )
