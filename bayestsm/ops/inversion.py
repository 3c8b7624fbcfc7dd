"""Ops for likelihoods in which some yields reveal the factors exactly."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.kernels.inversion import invert, invert_reverse
from bayestsm.kernels.jumps import jump_terms, jump_terms_reverse
from bayestsm.ops.base import KernelOp


class Invert(KernelOp):
    forward, reverse = staticmethod(invert), staticmethod(invert_reverse)
    inputs: ClassVar = {
        "y": "m t", "exact": "n", "intercept": "m", "loadings": "m n",
        "error_var": "k", "error_cov": "j j",
    }  # fmt: skip
    outputs = ("t n", "t")
    constants = ("y", "exact")
    size = "n"
    optional: ClassVar = {"j": "k"}


class JumpTerms(KernelOp):
    forward, reverse = staticmethod(jump_terms), staticmethod(jump_terms_reverse)
    inputs: ClassVar = {
        "factors": "t n", "dt": "", "mean_reversion": "n", "drift": "n", "variance": "n",
        "intensity": "j", "jump_mean": "j", "jump_var": "j",
    }  # fmt: skip
    outputs = ("t n",)
    constants = ("dt",)
    tape = (("float64", 2), ("int64", 2))
    optional: ClassVar = {"j": "n"}


def invert_yields(
    y: Any, exact: Any, intercept: Any, loadings: Any, error_cov: Any
) -> tuple[TensorVariable, TensorVariable]:
    """Solve some yields for the factors, and score the others' measurement errors.

    Parameters
    ----------
    y : (dates, m)
        Yields, NaN where missing.
    exact : (n,)
        The columns that have no error.
    intercept : (m,)
    loadings : (m, n)
    error_cov : (m - n,) or (m - n, m - n)
        The variances of the other columns' errors, or their covariance, by its lower triangle.

    Returns
    -------
    factors : (dates, n)
        NaN on a date that lacks an exact yield.
    terms : (dates,)
        The log Jacobian plus the errors' log density; 0 on such a date. Add the factors' log
        density to get the log-likelihood of the yields.
    """
    cov = pt.as_tensor(error_cov)
    errors = (cov, np.zeros((0, 0))) if cov.ndim == 1 else (pt.diagonal(cov), cov)
    factors, terms = (
        Invert().make_node(pt.as_tensor(y).T, exact, intercept, loadings, *errors).outputs
    )
    return factors, terms


def vasicek_terms(
    factors: Any,
    dt: Any,
    *,
    mean_reversion: Any,
    drift: Any,
    variance: Any,
    jumps: tuple[Any, Any, Any] | None = None,
) -> TensorVariable:
    """Give the log density of each date's factors given the last ones seen.

    Parameters
    ----------
    factors : (dates, n)
        Independent Ornstein-Uhlenbeck processes, NaN where unseen.
    dt : scalar
        Years between dates.
    mean_reversion, drift, variance : (n,)
        Between jumps, dx = (drift - mean_reversion x) dt + √variance dW.
    jumps : three (n,), optional
        As in `affine_loadings`. Their number in a step is summed out, to 1e-14 of the density.

    Returns
    -------
    (dates,) tensor
        The first date is normal, with the stationary mean and variance.
    """
    arguments = (factors, dt, mean_reversion, drift, variance, *(jumps or np.zeros((3, 0))))
    return JumpTerms().make_node(*arguments).outputs[0].sum(axis=1)
