"""The Op for the GARCH likelihood."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.kernels import garch
from bayestsm.ops.base import KernelOp


class Garch(KernelOp):
    forward, reverse = staticmethod(garch.garch_terms), staticmethod(garch.garch_terms_reverse)
    inputs: ClassVar = {"returns": "n t", "starts": "n", "coefficients": "n 7"}
    outputs = ("t",)
    constants = ("returns", "starts")
    tape = (("float64", 2), ("float64", 2))


def garch_terms(
    returns: Any,
    start: Any,
    *,
    omega: Any,
    alpha: Any,
    beta: Any,
    gamma: Any = 0.0,
    intercept: Any = 0.0,
    ar: Any = 0.0,
    freedom: Any = np.inf,
) -> TensorVariable:
    """Give the log density (dates,) of independent AR(1)-GJR-GARCH(1,1) series; zero at first.

    Parameters
    ----------
    returns : (dates, n)
        Without gaps.
    start : (n,)
        The variance before the first error.
    omega, alpha, beta, gamma, intercept, ar : scalar or (n,)
        The variance is omega + (alpha + gamma if e < 0) e² + beta times the last variance.
    freedom : scalar or (n,)
        Of the Student t errors, above 2; infinite for normal ones.
    """
    start = pt.as_tensor(start)
    given = intercept, ar, omega, alpha, gamma, beta, freedom
    coefficients = pt.stack([pt.zeros_like(start) + x for x in given], axis=1)
    return Garch().make_node(pt.as_tensor(returns).T, start, coefficients).outputs[0]
