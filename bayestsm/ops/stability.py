"""Ops for a VAR in discrete time: a bound on its largest root, and its stationary covariance."""

from typing import Any, ClassVar

from pytensor.tensor import TensorVariable

from bayestsm.kernels import stability
from bayestsm.ops.base import KernelOp


class LogRootBound(KernelOp):
    forward = staticmethod(stability.log_root_bound)
    reverse = staticmethod(stability.log_root_bound_reverse)
    inputs: ClassVar = {"transition": "n n", "squarings": ""}
    outputs = ("",)
    constants = ("squarings",)
    tape = (("float64", 3), ("float64", 1))


class VarStationaryCov(KernelOp):
    forward = staticmethod(stability.var_stationary_cov)
    reverse = staticmethod(stability.var_stationary_cov_reverse)
    inputs: ClassVar = {"transition": "n n", "shock_cov": "n n"}
    outputs = ("n n",)
    tape = (("float64", 2),)


def log_root_bound(transition: Any, squarings: int) -> TensorVariable:
    """Give a smooth upper bound on the logarithm of the largest root of ``transition`` (n, n).

    It is log ‖A^K‖ / K with K = 2^squarings, so it exceeds the root by about 1 / K.
    """
    return LogRootBound().make_node(transition, float(squarings)).outputs[0]


def var_stationary_cov(transition: Any, shock_cov: Any) -> TensorVariable:
    """Give the unconditional covariance (n, n) of a VAR(1), or NaN if it has none."""
    return VarStationaryCov().make_node(transition, shock_cov).outputs[0]
