"""Persistent errors that no factor can explain, and each model's choice of errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import name_some, option, setting
from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameters import (
    BASIS_POINTS,
    POSITIVE,
    Coords,
    Parameter,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import log_normal
from bayestsm.models.core.problems import Estimate, Problem, note, of_identification
from bayestsm.models.core.rate_data import MIN_DATES
from bayestsm.models.measurement.errors import (
    ERROR_PERSISTENCE,
    KALMAN_ERRORS,
    CorrelatedErrors,
    MeasurementErrors,
    PersistentErrors,
)

_SIZE = Parameter(
    "measurement_sd", "error_shape", POSITIVE, BASIS_POINTS,
    "Root mean square of the errors that have the shape of this polynomial in log maturity",
    log_normal(2e-4, 2.0), of_errors=True, by_data=True,
)  # fmt: skip


def polynomials(points: np.ndarray) -> np.ndarray:
    """Return the polynomials (m, degree) that are orthogonal on m points, with mean square 1."""
    found = np.ones((len(points), 1))
    for _ in points[1:]:
        new = points * found[:, -1]
        # Twice, as once leaves high degrees far from orthogonal.
        for _ in range(2):
            new = new - found @ (new @ found) / len(points)
        found = np.column_stack([found, new / np.sqrt(np.mean(new**2))])
    return found


@dataclass(frozen=True)
class OrthogonalErrors(PersistentErrors):
    """AR(1) errors that are the residuals of a regression on the loadings.

    The factors of a complete date are then its least-squares coefficients. The errors are a sum of
    independent shapes: the orthogonal polynomials in log maturity from the degree ``factors`` on.
    A size for each maturity would be more than the residuals can identify.

    Parameters
    ----------
    factors : int
        How many the model has.
    """

    factors: int

    across_maturities = True
    mimic_factors = False

    def parameters(self) -> tuple[Parameter, ...]:
        return ERROR_PERSISTENCE, _SIZE

    def coords(self, curve: YieldPanel) -> Coords:
        return {"error_shape": tuple(f"degree_{d}" for d in range(self.factors, len(curve.labels)))}

    def inputs(self, maturities: np.ndarray) -> Values:
        return {"error_shapes": polynomials(np.log(maturities))[:, self.factors :]}

    def noise(self, p: Tensors) -> Any:
        """Return a placeholder: the filter of these errors reads only `covariance`."""
        return np.zeros(1)

    def covariance(self, p: Tensors, inputs: Tensors, loadings: Any) -> Any:
        from bayestsm.ops.differenced import orthogonal_cov

        return orthogonal_cov(loadings, inputs["error_shapes"] * p["measurement_sd"])

    def screen(self, values: Values, curve: YieldPanel) -> Iterator[Problem]:
        counts = zip(curve.labels, np.isfinite(curve.values).sum(axis=0), strict=True)
        if rare := [label for label, count in counts if count < MIN_DATES]:
            yield of_identification(
                "rare-maturity",
                f"There are under {MIN_DATES} yields at {name_some(rare)}, too few to show the "
                "size of every shape of the errors. If one is put too low, later yields inflate "
                "the errors' variance, and the VaR, at all maturities.",
                f"Leave it out with {option('maturities')}, or use "
                f"{setting('errors', 'persistent')}.",
            )

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from self.screen(estimate.values, estimate.data.curve)
        yield note(
            "least-squares-factors",
            "With orthogonal errors the factors are each date's least-squares coefficients, so "
            "their volatility and mean reversion include the yields' noise. That suits forecasts "
            f"and VaR. For those of a curve without noise, use {setting('errors', 'persistent')}.",
        )

    def rough_sizes(self, curve: YieldPanel, loadings: np.ndarray, persistence: float) -> Values:
        """Return the sizes that the changes of the yields suggest, for these loadings (m, n)."""
        filled = curve.to_frame().interpolate(limit_direction="both").to_numpy()
        design = np.column_stack([loadings, *self.inputs(curve.maturities).values()])
        changes = np.linalg.lstsq(design, np.diff(filled, axis=0).T)[0][self.factors :]
        shocks = np.abs(changes).mean(axis=1) + 1e-8
        return {"measurement_sd": shocks / np.sqrt(1 - persistence**2)}


def kalman_errors(choice: str, factors: int) -> MeasurementErrors:
    """Return the part for a choice of the option ``errors``."""
    if choice == "orthogonal":
        return OrthogonalErrors(factors)
    return CorrelatedErrors() if choice == "persistent-correlated" else KALMAN_ERRORS[choice]
