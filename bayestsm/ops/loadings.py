"""Ops for the map from factors to zero yields."""

from typing import Any, ClassVar

from pytensor.tensor import TensorVariable

from bayestsm.kernels.nelson_siegel import nelson_siegel, nelson_siegel_reverse
from bayestsm.ops.base import KernelOp


class NelsonSiegel(KernelOp):
    forward, reverse = staticmethod(nelson_siegel), staticmethod(nelson_siegel_reverse)
    inputs: ClassVar = {"maturities": "m", "decay": "", "cov": "3 3"}
    outputs = ("m", "m 3")
    constants = ("maturities",)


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
