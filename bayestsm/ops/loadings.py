"""Ops for the map from factors to zero yields."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.kernels.nelson_siegel import nelson_siegel, nelson_siegel_reverse
from bayestsm.kernels.recursion import recursion, recursion_reverse
from bayestsm.kernels.riccati import riccati, riccati_reverse
from bayestsm.ops.base import KernelOp
from bayestsm.ops.moments import slopes_or_none


class NelsonSiegel(KernelOp):
    forward, reverse = staticmethod(nelson_siegel), staticmethod(nelson_siegel_reverse)
    inputs: ClassVar = {"maturities": "m", "decay": "", "cov": "3 3"}
    outputs = ("m", "m 3")
    constants = ("maturities",)


class Riccati(KernelOp):
    forward, reverse = staticmethod(riccati), staticmethod(riccati_reverse)
    inputs: ClassVar = {
        "maturities": "m", "rate": "", "rate_loadings": "n", "drift": "n", "mean_reversion": "n n",
        "cov": "n n", "cov_slopes": "k n n", "intensity": "j", "jump_mean": "j", "jump_var": "j",
    }  # fmt: skip
    outputs = ("m", "m n")
    constants = ("maturities",)
    tape = (("float64", 2),)
    size = "n"
    optional: ClassVar = {"k": "n", "j": "n"}


class Recursion(KernelOp):
    forward, reverse = staticmethod(recursion), staticmethod(recursion_reverse)
    inputs: ClassVar = {
        "periods": "m", "payoffs": "j k", "rate": "k", "drift": "n", "transition": "n n",
        "cov": "n n",
    }  # fmt: skip
    outputs = ("m k",)
    constants = ("periods",)
    optional: ClassVar = {"j": "m"}


def recursion_loadings(
    periods: Any, rate: Any, drift: Any, transition: Any, cov: Any, payoffs: Any = None
) -> TensorVariable:
    """Price zero-coupon bonds when x[t+1] = drift + transition x[t] + N(0, cov) in pricing.

    ``rate`` (n + 1,) is the rate for one period, as weights on the factors and then the constant.
    The result (m, n + 1) gives the log price after each number of ``periods`` in the same way, and
    ``payoffs`` (m, n + 1) the logarithm of what each claim pays, if that is not 1.
    """
    payoffs = pt.zeros((0, pt.as_tensor(rate).shape[0])) if payoffs is None else payoffs
    return Recursion().make_node(periods, payoffs, rate, drift, transition, cov).outputs[0]


def afns_loadings(maturities: Any, decay: Any, cov: Any) -> tuple[TensorVariable, TensorVariable]:
    """Price zero yields in the constant-volatility arbitrage-free Nelson-Siegel model.

    Parameters
    ----------
    maturities : (m,)
        In years.
    decay : scalar
        Positive, per year.
    cov : (3, 3)
        Instantaneous covariance of level, slope and curvature, per year. Zero gives the plain
        Nelson-Siegel curve.

    Returns
    -------
    intercept : (m,)
    loadings : (m, 3)
        Yields, in decimals, are ``intercept + loadings @ factors``.
    """
    intercept, loadings = NelsonSiegel().make_node(maturities, decay, cov).outputs
    return intercept, loadings


def affine_loadings(
    maturities: Any,
    *,
    rate_loadings: Any,
    drift: Any,
    mean_reversion: Any,
    cov: Any,
    cov_slopes: Any = None,
    rate: Any = 0.0,
    jumps: tuple[Any, Any, Any] | None = None,
) -> tuple[TensorVariable, TensorVariable]:
    """Price zero yields in any affine model, by solving its Riccati equations.

    Parameters
    ----------
    maturities : (m,)
        Positive, in years; quickest in ascending order.
    rate_loadings : (n,)
    rate : scalar
        The short rate is ``rate + rate_loadings @ x``.
    drift : (n,)
    mean_reversion : (n, n)
        Under the pricing measure the drift is ``drift - mean_reversion @ x`` per year.
    cov : (n, n)
    cov_slopes : (n, n, n), optional
        The instantaneous covariance is ``cov + sum_k x[k] cov_slopes[k]``. Only lower triangles
        are read.
    jumps : three (n,), optional
        Each factor's jumps a year, and the mean and variance of their normal sizes. They are
        independent, and the drift does not compensate for them.

    Returns
    -------
    intercept : (m,)
    loadings : (m, n)
        Yields, in decimals, are ``intercept + loadings @ x``. Both are NaN if the solution
        explodes, which `kalman_terms` turns into -inf.
    """
    slopes = slopes_or_none(cov_slopes, rate_loadings)
    arguments = (maturities, rate, rate_loadings, drift, mean_reversion, cov, slopes)
    intercept, loadings, _ = Riccati().make_node(*arguments, *(jumps or np.zeros((3, 0)))).outputs
    return intercept, loadings
