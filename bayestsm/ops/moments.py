"""Ops for the exact moments of an affine diffusion."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.kernels import moments
from bayestsm.ops.base import KernelOp, stated_length

_DIFFUSION = {"mean_reversion": "n n", "mean": "n", "cov": "n n", "cov_slopes": "k n n"}


class ConditionalMoments(KernelOp):
    forward = staticmethod(moments.conditional_moments)
    reverse = staticmethod(moments.conditional_moments_reverse)
    inputs: ClassVar = _DIFFUSION | {"dt": ""}
    outputs = ("n", "n n", "n n", "k n n")
    constants = ("dt",)
    optional: ClassVar = {"k": "n"}


class StationaryCov(KernelOp):
    forward = staticmethod(moments.stationary_cov)
    reverse = staticmethod(moments.stationary_cov_reverse)
    inputs: ClassVar = _DIFFUSION
    outputs = ("n n",)
    optional: ClassVar = {"k": "n"}


def slopes_or_none(slopes: Any, mean: Any) -> Any:
    """Return ``slopes``, or for None the empty (0, n, n) array that stands for no slopes."""
    if slopes is not None:
        return slopes
    mean, n = pt.as_tensor(mean), stated_length(mean)
    return pt.zeros((0, mean.shape[0], mean.shape[0])) if n is None else np.zeros((0, n, n))


def conditional_moments(
    mean_reversion: Any, mean: Any, cov: Any, dt: Any, cov_slopes: Any = None
) -> tuple[TensorVariable, ...]:
    """Give the exact mean and covariance of an affine diffusion one step ahead.

    Parameters
    ----------
    mean_reversion : (n, n)
    mean : (n,)
        The drift is ``mean_reversion @ (mean - x)`` per year.
    cov : (n, n)
    dt : scalar
        The step, in years.
    cov_slopes : (n, n, n), optional
        The instantaneous covariance is ``cov + sum_k x[k] cov_slopes[k]`` per year. Only lower
        triangles are read.

    Returns
    -------
    drift : (n,)
    transition : (n, n)
        The mean is ``drift + transition @ x``.
    shock_cov : (n, n)
    shock_cov_slopes : (n, n, n), or (0, n, n) without ``cov_slopes``
        The covariance is ``shock_cov + sum_k x[k] shock_cov_slopes[k]``.
    """
    slopes = slopes_or_none(cov_slopes, mean)
    return tuple(ConditionalMoments().make_node(mean_reversion, mean, cov, slopes, dt).outputs)


def stationary_cov(
    mean_reversion: Any, mean: Any, cov: Any, cov_slopes: Any = None
) -> TensorVariable:
    """Give the unconditional covariance (n, n) of an affine diffusion, or NaN if it has none.

    The arguments are those of `conditional_moments`; ``mean`` is the unconditional mean.
    """
    slopes = slopes_or_none(cov_slopes, mean)
    return StationaryCov().make_node(mean_reversion, mean, cov, slopes).outputs[0]
