"""Ops that integrate a stochastic variance out of a likelihood, on a grid."""

from typing import Any, ClassVar, NamedTuple

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from bayestsm.kernels.grid import grid_filter
from bayestsm.kernels.grid_reverse import grid_filter_reverse
from bayestsm.ops.base import KernelOp
from bayestsm.ops.densities import square_root_density

#: The ends of the grids, in stationary standard deviations of log V or of √V.
_REACH, _ROOT_REACH = 4.2, 5.2


class GridFilter(KernelOp):
    forward, reverse = staticmethod(grid_filter), staticmethod(grid_filter_reverse)
    inputs: ClassVar = {
        "seen": "t", "ends": "j 2", "lowest": "", "residual": "k t", "floor": "k t",
        "log_weight": "k t", "scale": "t", "loading": "t", "nodes": "g", "transition": "g g",
        "initial": "g", "process": "6",
    }  # fmt: skip
    outputs = ("t",)
    constants = ("seen", "ends", "lowest")
    optional: ClassVar = {"j": "t"}
    tape = (("float64", 2), ("float64", 2), ("float64", 3), ("float64", 2), ("float64", 4))


class Chain(NamedTuple):
    """A Markov chain: ascending nodes (g,), probabilities from row to column (g, g), and (g,)."""

    nodes: Any
    transition: Any
    initial: Any


def _normalised(log_weights: Any) -> TensorVariable:
    # The peak cancels, so it needs no gradient.
    peak = pt.max(log_weights, axis=-1, keepdims=True)
    weights = pt.exp(log_weights - disconnected_grad(peak))
    return weights / weights.sum(axis=-1, keepdims=True)


def log_normal_chain(places: Any, dt: Any, reversion: Any, volatility: Any) -> Chain:
    """Discretise d log V = -reversion log V dt + volatility dW, in steps of ``dt`` years.

    ``places`` (g,) run evenly from 0 to 1. The chain is the trapezoid rule on the exact density, so
    its error falls faster than any power of the spacing.
    """
    z = _REACH * (2 * pt.as_tensor(places) - 1)
    moves = z - pt.exp(-reversion * dt) * z[:, None]
    return Chain(
        pt.exp(z * volatility / pt.sqrt(2 * reversion)),
        _normalised(moves**2 / (2 * pt.expm1(-2 * reversion * dt))),
        _normalised(-(z**2) / 2),
    )


def square_root_chain(places: Any, dt: Any, reversion: Any, shape: Any) -> Chain:
    """The same for a square-root process whose stationary law is gamma, with mean 1 and ``shape``.

    The nodes are even in √V, where the steps have one size, and even in log V near zero.
    """
    u = 4 * pt.sqrt(shape) + 2 * ((_REACH + _ROOT_REACH) * pt.as_tensor(places) - _REACH)
    nodes = pt.softplus(u) ** 2 / (16 * shape)
    log_widths = pt.log(nodes) / 2 - pt.softplus(-u)
    steps = square_root_density(nodes[:, None], nodes[None, :], dt, reversion, 1.0, shape)
    stationary = (shape - 1) * pt.log(nodes) - shape * nodes
    return Chain(nodes, _normalised(steps + log_widths), _normalised(stationary + log_widths))
