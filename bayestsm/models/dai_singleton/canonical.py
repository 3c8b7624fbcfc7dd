"""Between Dai and Singleton's canonical form and the rotation in which it is estimated."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayestsm.errors import InputError


class Matrices(NamedTuple):
    """The short rate, both measures' drifts ``drift - reversion x``, and the covariance."""

    rate: Any
    rate_loadings: Any
    pricing_drift: Any
    pricing_reversion: Any
    drift: Any
    reversion: Any
    cov: Any
    cov_slopes: Any

    def rotated(self, matrix: np.ndarray, shift: np.ndarray) -> "Matrices":
        """Return the same model in the factors ``matrix @ x + shift``."""
        inverse, drifts = np.linalg.inv(matrix), []
        for drift, reversion in self[2:4], self[4:6]:
            turned = matrix @ reversion @ inverse
            drifts += [matrix @ drift + turned @ shift, turned]
        slopes = np.tensordot(inverse.T, matrix @ self.cov_slopes @ matrix.T, 1)
        cov, loadings = (
            matrix @ self.cov @ matrix.T - np.tensordot(shift, slopes, 1),
            self.rate_loadings @ inverse,
        )
        return Matrices(self.rate - loadings @ shift, loadings, *drifts, cov, slopes)  # type: ignore[call-arg]


def arrays(
    given: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, np.ndarray]:
    """Return exactly the arrays that ``shapes`` names, or raise `InputError`."""
    if set(given) != set(shapes):
        raise InputError(f"The matrices must be {', '.join(shapes)}, not {', '.join(given)}.")
    found = {}
    for name, shape in shapes.items():
        try:
            found[name] = np.array(given[name], float).reshape(shape)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numbers of the shape {shape}.") from None
    return found


def to_canonical(d: Matrices, m: int) -> dict[str, np.ndarray]:
    """Rotate to independent shocks of unit size, and Gaussian factors whose mean is zero."""
    n, variance = len(d.drift), np.diagonal(np.diagonal(d.cov_slopes))[:m]
    matrix = np.eye(n)
    matrix[:, :m] = -np.diagonal(d.cov_slopes, axis1=0, axis2=2)[:, :m] / variance
    matrix[:m, :m] = np.diag(1 / variance)
    if m < n:
        own = (matrix @ d.cov_slopes @ matrix.T).sum(axis=0)[m:, m:]
        try:
            matrix[m:] = linalg.eigh(own, d.cov[m:, m:])[1].T @ matrix[m:]
        except linalg.LinAlgError:
            raise InputError(
                "Where the square-root factors are zero, a Gaussian shock has no variance. That is "
                "the limit of the canonical form as beta grows, and has no finite matrices."
            ) from None
    matrix[m:] *= np.where(d.rate_loadings @ np.linalg.inv(matrix) < 0, -1, 1)[m:, None]
    mean = matrix @ np.linalg.solve(d.reversion, d.drift)
    c = d.rotated(matrix, -mean * (np.arange(n) >= m))
    return {
        "delta0": np.asarray(c.rate), "delta1": c.rate_loadings,
        "beta": np.diagonal(c.cov_slopes, axis1=1, axis2=2), "drift": c.drift, "kappa": c.reversion,
        "pricing_drift": c.pricing_drift, "pricing_kappa": c.pricing_reversion,
    }  # fmt: skip


def _read(given: Mapping[str, Any], n: int, m: int) -> Matrices:
    shapes = {"delta0": (), "delta1": (n,), "beta": (n, n), "kappa": (n, n)}
    alpha = 1.0 * (np.arange(n) >= m)
    if "lambda" in given:
        c = arrays(given, shapes | {"theta": (n,), "lambda": (n,)})
        c["drift"] = c["kappa"] @ c["theta"]
        c["pricing_drift"] = c["drift"] - c["lambda"] * alpha
        c["pricing_kappa"] = c["kappa"] + c["lambda"][:, None] * c["beta"].T
    else:
        c = arrays(given, shapes | {"drift": (n,), "pricing_drift": (n,), "pricing_kappa": (n, n)})
    if not (np.allclose(c["beta"][:, :m], np.eye(n)[:, :m]) and np.allclose(c["beta"][m:], 0)):
        raise InputError(
            f"beta must start with {m} columns of the identity, and be zero below row {m}."
        )
    drifts = (c[name] for name in ("pricing_drift", "pricing_kappa", "drift", "kappa"))
    return Matrices(
        c["delta0"], c["delta1"], *drifts, np.diag(alpha), c["beta"][:, None] * np.eye(n)
    )  # type: ignore[call-arg]


def from_canonical(given: Mapping[str, Any], n: int, m: int) -> Matrices:
    """Rotate so that the Gaussian factors revert on their own, and the loadings are ±1."""
    d = _read(given, n, m)
    k, matrix = d.pricing_reversion, np.eye(n)
    rates, vectors = np.linalg.eig(k[m:, m:].T)
    if np.iscomplex(rates).any() or (np.abs(np.diff(np.sort(rates))) < 1e-9).any():
        raise InputError(
            "The Gaussian factors' mean reversion must have real, distinct eigenvalues."
        )
    matrix[:m] = matrix[np.argsort(np.diag(k)[:m])]
    for i, j in enumerate(np.argsort(rates), m):
        rate, left = rates[j].real, vectors[:, j].real
        matrix[i] = np.r_[np.linalg.solve(rate * np.eye(m) - k[:m, :m].T, left @ k[m:, :m]), left]
    loadings = d.rate_loadings @ np.linalg.inv(matrix)
    matrix *= np.where(np.arange(n) < m, np.abs(loadings), loadings)[:, None]
    d = d.rotated(matrix, np.zeros(n))
    shift = np.r_[np.zeros(m), -d.pricing_drift[m:] / np.diag(d.pricing_reversion)[m:]]
    # Without square-root factors the slowest one carries the level, and there is no intercept.
    shift[0] += 0.0 if m else d.rate - shift.sum()
    return d.rotated(np.eye(n), shift)
