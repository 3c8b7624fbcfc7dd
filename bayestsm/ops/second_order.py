"""The Op of the filter for quadratic series whose state is the factors alone."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.errors import InputError
from bayestsm.kernels.second_order import second_order_filter
from bayestsm.kernels.second_order_reverse import second_order_reverse
from bayestsm.ops.base import KernelOp

#: The first date meets a wide distribution, over which one step of a linear filter would be far
#: off. It is taken in several, each with a share of its precision and a reset.
SHARES = 4.0 ** np.arange(8) / (4.0 ** np.arange(8)).sum()
_AGAIN = len(SHARES) - 1


class Regimes(NamedTuple):
    """A system of n factors, of which the last q enter the bends. The first date has regime 0.

    Attributes
    ----------
    intercept, noise_var : (regimes, m)
    loadings : (regimes, m, n)
    bends : (regimes, m, q, q)
    transition : (regimes, n, n), of the step that leads to a date
    drift, shock_cov, initial_mean, initial_cov : those of all regimes
    """

    intercept: Any
    loadings: Any
    bends: Any
    noise_var: Any
    drift: Any
    transition: Any
    shock_cov: Any
    initial_mean: Any
    initial_cov: Any


class SecondOrder(KernelOp):
    forward, reverse = staticmethod(second_order_filter), staticmethod(second_order_reverse)
    inputs: ClassVar = {
        "y": "t m", "regimes": "t", "shares": "s",
        **Regimes("r m", "r m n", "r m q q", "r m", "n", "r n n", "n n", "n", "n n")._asdict(),
    }  # fmt: skip
    outputs = ("t",)
    constants = ("regimes", "shares")
    tape = (("float64", 3), ("float64", 4), ("float64", 3))
    size = "n q"


def second_order_terms(y: Any, regimes: Any, system: Regimes, n: int, q: int) -> TensorVariable:
    """Give the log density (dates,) of y (dates, m), whose dates have these ``regimes``."""
    system = system._replace(
        loadings=pt.specify_shape(system.loadings, (None, None, n)),
        bends=pt.specify_shape(system.bends, (None, None, q, q)),
    )
    rows = pt.concatenate([y[:1]] * _AGAIN + [y]), pt.concatenate([np.zeros(_AGAIN), regimes])
    terms = SecondOrder().make_node(*rows, SHARES, *system).outputs[0]
    # A normal density is the product of its powers, which are normal but for a constant.
    constants = _AGAIN * pt.log(2 * np.pi * system.noise_var[0]) - np.log(SHARES).sum()
    first = terms[: _AGAIN + 1].sum() + pt.switch(pt.isnan(y[0]), 0.0, constants).sum() / 2
    return pt.concatenate([pt.switch(pt.isnan(first), -np.inf, first)[None], terms[_AGAIN + 1 :]])


def zero_likelihood() -> InputError:
    """Return the error of a filter that has failed."""
    return InputError(
        "The data have zero likelihood under this system: a variance is not positive, "
        "a value is not finite, or a linear factor enters a product."
    )


def run_second_order(
    y: np.ndarray, regimes: np.ndarray, system: Regimes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each date's means (2, n) and covariances, before and after it, and its table."""
    rows = np.r_[np.zeros(_AGAIN, int), : len(y)]
    _, means, covs, tables = SecondOrder().run(y[rows], regimes[rows], SHARES, *system)
    if not len(means):
        raise zero_likelihood()
    return means[_AGAIN:], covs[_AGAIN:], tables[_AGAIN:]
