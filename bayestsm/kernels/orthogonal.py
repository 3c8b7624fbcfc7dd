"""The covariance of errors from which all that the loadings can explain has been removed."""

import numpy as np

from bayestsm.kernels.dense import add_product, inverse
from bayestsm.kernels.jit import Array, helper, kernel
from bayestsm.kernels.matrices import flipped, symmetric_part, times


@helper
def _regress(loadings: Array, columns: Array) -> tuple[Array, Array]:
    """Return the least-squares coefficients (n, k) of ``columns`` (m, k), and their residuals."""
    rows, residuals = flipped(loadings), columns.copy()
    coefficients = times(inverse(times(rows, loadings), True)[0], times(rows, residuals))
    add_product(-1.0, loadings, coefficients, residuals)
    return coefficients, residuals


@kernel
def orthogonal_cov(loadings: Array, root: Array) -> tuple[Array]:
    """Return the covariance (m, m) of the residuals, if the errors before have root root'."""
    residuals = _regress(loadings.copy(), root.copy())[1]
    return (times(residuals, flipped(residuals)),)


@kernel
def orthogonal_cov_reverse(loadings: Array, root: Array, cov_bar: Array) -> tuple[Array, Array]:
    """Return the cotangents of the loadings and of ``root``."""
    design = loadings.copy()
    coefficients, residuals = _regress(design, root.copy())
    residuals_bar = np.zeros(residuals.shape)
    add_product(2.0, symmetric_part(cov_bar), residuals, residuals_bar)
    explained_bar, root_bar = _regress(design, residuals_bar)
    loadings_bar = np.zeros(loadings.shape)
    add_product(-1.0, root_bar, flipped(coefficients), loadings_bar)
    add_product(-1.0, residuals, flipped(explained_bar), loadings_bar)
    return loadings_bar, root_bar
