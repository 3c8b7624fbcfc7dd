"""The Op for real-world forecasts of a rate, and the weights that average them over time."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayestsm.kernels.expectations import expectations, expectations_reverse
from bayestsm.kernels.system import System
from bayestsm.ops.base import KernelOp


class Expectations(KernelOp):
    forward, reverse = staticmethod(expectations), staticmethod(expectations_reverse)
    inputs: ClassVar = {
        "weights": "k h", "intercept": "", "loadings": "n", "drift": "n", "transition": "n n",
        "cov": "n n",
    }  # fmt: skip
    outputs = ("k", "k n", "k")
    constants = ("weights",)
    tape = (("float64", 2),)
    size = "n"


def expected_rate(
    weights: Any, intercept: Any, loadings: Any, step: System
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Forecast the rate ``intercept + loadings @ x``, for factors that move by ``step``.

    Parameters
    ----------
    weights : (k, steps)
        Of 0, 1, 2, ... steps ahead, in each of k forecasts; from `span_weights`.
    intercept : scalar
    loadings : (n,)
    step : System

    Returns
    -------
    intercept : (k,)
    loadings : (k, n)
        The forecasts are ``intercept + loadings @ x``, at today's factors.
    variance : (k,)
        The weighted sum of each step's forecast variance, for a constant shock covariance.
    """
    arguments = weights, intercept, loadings, step.drift, step.transition, step.shock_cov
    mean, slopes, variance, _ = Expectations().make_node(*arguments).outputs
    return mean, slopes, variance


def span_weights(starts: ArrayLike, ends: ArrayLike) -> np.ndarray:
    """Return weights (k, steps) that average over each span a path that is linear between steps.

    ``starts`` and ``ends`` are in steps. A span of no length is one moment.
    """
    steps = np.arange(np.ceil(np.array(ends, float).max()) + 1)
    first, last = (np.array(x, float)[:, None] - steps for x in (starts, ends))

    def area(distance: np.ndarray) -> np.ndarray:
        """Integrate a step's hat function from its middle."""
        inside = np.clip(distance, -1.0, 1.0)
        return inside - inside * np.abs(inside) / 2

    length = (last - first)[:, :1]
    average = (area(last) - area(first)) / np.where(length > 0, length, 1.0)
    return np.where(length > 0, average, np.maximum(1 - np.abs(first), 0.0))


def discrete_yields(
    rate: float, loadings: np.ndarray, step: System, dt: float, maturities: Any, convexity: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the intercept (m,) and loadings (m, n) of yields that are discounted along ``step``.

    The short rate ``rate + loadings @ x`` is linear between steps of ``dt`` years. A yield is its
    expected average, less any ``convexity``: half the variance of its integral, over the maturity.
    """
    years = np.asarray(maturities, float)
    weights = span_weights(0 * years, years / dt)
    moments = step.drift, step.transition, step.shock_cov
    intercept, slopes, _, path = Expectations().run(weights, rate, loadings, *moments)
    if not convexity:
        return intercept, slopes
    # The integral's response to a shock, by the steps that are left after it.
    responses = path[: len(loadings)].T
    integrals = dt * (responses.cumsum(axis=0) - responses / 2)
    variances = np.r_[0.0, (integrals @ step.shock_cov * integrals).sum(axis=1).cumsum()]
    variance = np.interp(years / dt, np.arange(len(variances)), variances)
    return intercept - variance / (2 * years), slopes
