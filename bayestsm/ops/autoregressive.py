"""Ops for the density of measurement errors that are seen, and persist."""

from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.kernels import autoregressive
from bayestsm.ops.base import KernelOp


class SeparateErrors(KernelOp):
    forward = staticmethod(autoregressive.separate_terms)
    reverse = staticmethod(autoregressive.separate_terms_reverse)
    inputs: ClassVar = {"errors": "t k", "variances": "k", "persistence": ""}
    outputs = ("t",)


class JointErrors(KernelOp):
    forward = staticmethod(autoregressive.joint_terms)
    reverse = staticmethod(autoregressive.joint_terms_reverse)
    inputs: ClassVar = {"errors": "t k", "cov": "k k", "persistence": ""}
    outputs = ("t",)
    tape = (("float64", 3),) * 2


def autoregressive_terms(errors: Any, cov: Any, persistence: Any) -> TensorVariable:
    """Give the exact log density of each date's AR(1) errors, given those before.

    Parameters
    ----------
    errors : (dates, k)
        NaN where missing.
    cov : (k,) or (k, k)
        Their stationary variances, or their covariance, by its lower triangle.
    persistence : scalar
        Their autocorrelation over one time step, between -1 and 1.

    Returns
    -------
    (dates,) tensor
    """
    op = SeparateErrors() if pt.as_tensor(cov).ndim == 1 else JointErrors()
    terms = op.make_node(errors, cov, persistence).outputs[0]
    return pt.switch(pt.isnan(terms), -float("inf"), terms)
