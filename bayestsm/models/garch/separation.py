"""Source separation: whiten the series, then rotate them to components that are independent."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from bayestsm.checks import name_some
from bayestsm.errors import InputError
from bayestsm.models.garch.fastica import fastica, orthogonal

METHODS = ("fastica", "pca", "fobi", "jade", "gfobi", "gjade")

#: The largest turn, in radians, that is still taken for convergence; and the most sweeps.
_ANGLE, _SWEEPS = 1e-4, 1000

#: Series are collinear if their correlation matrix has an eigenvalue below this.
_COLLINEAR = 1e-9


class Separation(NamedTuple):
    """Components are ``series @ unmixing.T``: uncorrelated, and with a variance of one.

    They are ordered by the variance that they explain, and each raises the series on average.
    """

    unmixing: np.ndarray
    converged: bool


def check_rank(changes: np.ndarray, names: tuple[str, ...]) -> None:
    """Raise `InputError` unless the series (dates, n) can be whitened."""
    if len(changes) <= len(names):
        raise InputError(
            f"There are {len(names)} series but only {len(changes)} dates. Components need more "
            "dates than series, and many more to be reliable."
        )
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(changes.T)))
    if sizes[0] < _COLLINEAR:
        involved = np.array(names)[np.abs(axes[:, 0]) > 0.05 * np.abs(axes[:, 0]).max()]
        raise InputError(
            f"These series are collinear: {name_some(involved, 8)}. One is a combination of the "
            "others, as are yields from a fitted curve. Leave some out."
        )


def _fobi(x: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(x.T * (x * x).sum(axis=1) @ x)[1].T


def _gfobi_matrices(x: np.ndarray, lags: int) -> np.ndarray:
    sizes = (x * x).sum(axis=1)
    dates = len(x)
    each = [x[k:].T * sizes[: dates - k] @ x[k:] / (dates - k) for k in range(lags + 1)]
    return np.stack(each, axis=-1)


def _gjade_matrices(x: np.ndarray, lags: int) -> np.ndarray:
    """Return matrices with the same criterion as the cumulants of x[t+k] x[t+k]' with x[t] x[t]'.

    The criterion sees only their sum of outer products, so n (n + 1) / 2 stand for all the lags.
    """
    dates, n = x.shape
    i, j = np.triu_indices(x.shape[1])
    pairs, unit = (x.T[i] * x.T[j]).T, (i == j).astype(float)
    total = np.zeros((len(i), len(i)), order="F")
    for k in range(lags + 1):
        cov = x[k:].T @ x[: dates - k] / (dates - k)
        first, second = cov[i], cov[j]
        cumulants = pairs[k:].T @ pairs[: dates - k] / (dates - k) - np.outer(unit, unit)
        cumulants -= first[:, i] * second[:, j] + first[:, j] * second[:, i]
        total = dsyrk(1.0, cumulants * np.sqrt(2 - unit), 1.0, total, lower=1, overwrite_c=1)
    # In this metric a ridge is the same for every rotation.
    total[np.diag_indices(len(i))] += 1e-10 * total.diagonal().mean() / (2 - unit)
    matrices = np.zeros((n, n, len(i)))
    matrices[i, j] = np.linalg.cholesky(total)
    return matrices


def separate(
    changes: np.ndarray, method: str, lags: int = 1, near: np.ndarray | None = None
) -> Separation:
    """Separate series (dates, n). An iterative method starts from FOBI, or from ``near``."""
    from bayestsm.kernels.jacobi import joint_rotation

    centred = changes - changes.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    unmixing, converged = (axes / np.sqrt(sizes)).T, True
    near = None if method == "fobi" else near
    if method != "pca":
        colouring = axes * np.sqrt(sizes)
        start = _fobi(centred @ unmixing.T) if near is None else orthogonal(near @ colouring)
        unmixing = start @ unmixing
    if method not in ("pca", "fobi"):
        x = centred @ unmixing.T
        if method == "fastica":
            rotation, converged = fastica(x, near is None)
        else:
            make = _gfobi_matrices if method == "gfobi" else _gjade_matrices
            matrices = make(x, 0 if method == "jade" else lags)
            rotation, converged = joint_rotation(matrices, _ANGLE, _SWEEPS)
        unmixing = rotation @ unmixing
    mixing = np.linalg.inv(unmixing)
    order = np.argsort(-(mixing**2).sum(axis=0))
    signs = np.where(mixing.sum(axis=0) < 0, -1, 1)
    return Separation((signs[:, None] * unmixing)[order], bool(converged))
