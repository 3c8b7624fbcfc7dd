"""A lower bound on the short rate, priced as options on the forward rates (Krippner)."""

import itertools
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from bayestsm.kernels.nelson_siegel import forward_rates, forward_rates_reverse
from bayestsm.kernels.options import Bound
from bayestsm.ops.base import KernelOp

#: The rule is Gauss's in the root of the horizon, as the options' sd grows with that. A piece is at
#: most this long there, and has this many horizons.
_PIECE, _ORDER = 0.45, 3


class ForwardRates(KernelOp):
    forward, reverse = staticmethod(forward_rates), staticmethod(forward_rates_reverse)
    inputs: ClassVar = {"horizons": "q", "decay": "", "cov": "3 3"}
    outputs = ("q", "q 3", "q")
    constants = ("horizons",)


def forward_grid(maturities: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return horizons (q,) in years, and weights (m, q) that average forward rates to yields."""
    roots = np.sqrt(np.asarray(maturities, float))
    pieces = (
        np.linspace(a, b, int(np.ceil((b - a) / _PIECE)) + 1)[1:]
        for a, b in itertools.pairwise(np.unique(np.r_[0.0, roots]))
    )
    ends, (nodes, weights) = np.r_[0.0, *pieces], np.polynomial.legendre.leggauss(_ORDER)
    widths = np.diff(ends)[:, None]
    at = ends[:-1, None] + widths * (nodes + 1) / 2
    shares = (at * widths * weights).ravel() * (at.ravel() < roots[:, None])
    return at.ravel() ** 2, shares / roots[:, None] ** 2


def afns_bound(
    horizons: Any, weights: Any, decay: Any, cov: Any, lower_bound: Any, passes: int = 3
) -> Bound:
    """Give what a lower bound adds to the yields of `afns_loadings`, for `kalman_terms`.

    Parameters
    ----------
    horizons : (q,)
    weights : (m, q)
        From `forward_grid`.
    decay : scalar
    cov : (3, 3)
        As in `afns_loadings`, but not zero.
    lower_bound : scalar
        In decimals.
    passes : int
        See `Bound`.
    """
    intercept, loadings, sd = ForwardRates().make_node(horizons, decay, cov).outputs
    return Bound(intercept - lower_bound, loadings, sd, weights, passes)


def option_values(bound: Bound, states: np.ndarray) -> np.ndarray:
    """Return what a bound of arrays adds to the yields (..., m) at ``states`` (..., n)."""
    d = (bound.gaps + states @ bound.loadings.T) / bound.sd
    return (np.exp(-0.5 * d * d) / np.sqrt(2 * np.pi) - d * ndtr(-d)) @ (bound.weights * bound.sd).T


def option_loadings(bound: Bound, states: np.ndarray) -> np.ndarray:
    """Return the slopes (..., m, n) of `option_values`."""
    below = ndtr(-(bound.gaps + states @ bound.loadings.T) / bound.sd)
    return -np.tensordot(below, bound.weights.T[:, :, None] * bound.loadings[:, None], 1)
