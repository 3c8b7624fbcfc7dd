"""The covariance of errors from which all that the loadings can explain has been removed."""

import numpy as np

from bayestsm.kernels.dense import add_product, inverse
from bayestsm.kernels.jit import Array, helper, kernel
from bayestsm.kernels.matrices import flipped, sandwich, symmetric_part, times


@helper
def _least_squares(loadings: Array) -> tuple[Array, Array]:
    """Return the matrices that take series to their coefficients (n, m) and residuals (m, m)."""
    columns = flipped(loadings)
    weights = times(inverse(times(columns, loadings), True)[0], columns)
    residual_maker = np.zeros((len(loadings), len(loadings)))
    for i in range(len(loadings)):
        residual_maker[i, i] = 1.0
    add_product(-1.0, loadings, weights, residual_maker)
    return weights, residual_maker


@kernel
def orthogonal_cov(loadings: Array, cov: Array) -> tuple[Array]:
    """Return the covariance (m, m) of the residuals, if the errors before have ``cov``."""
    return (sandwich(_least_squares(loadings.copy())[1], symmetric_part(cov)),)


@kernel
def orthogonal_cov_reverse(loadings: Array, cov: Array, out_bar: Array) -> tuple[Array, Array]:
    """Return the cotangents of the loadings and of ``cov``."""
    weights, residual_maker = _least_squares(loadings.copy())
    mirrored = symmetric_part(out_bar)
    half_bar = symmetric_part(times(times(mirrored, residual_maker), symmetric_part(cov)))
    loadings_bar = np.zeros(loadings.shape)
    add_product(-4.0, times(residual_maker, half_bar), flipped(weights), loadings_bar)
    return loadings_bar, sandwich(residual_maker, mirrored)
