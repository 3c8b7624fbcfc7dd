"""Differentiable PyTensor Ops over the kernels, for the library's models and for your own."""

from bayestsm.kernels.options import Bound
from bayestsm.kernels.process import Process
from bayestsm.kernels.system import System
from bayestsm.ops.bound import afns_bound, forward_grid
from bayestsm.ops.densities import GammaProcess, expansion_terms, gamma_loadings, gamma_terms
from bayestsm.ops.differenced import Filtered, process_terms
from bayestsm.ops.garch import garch_terms
from bayestsm.ops.inversion import invert_yields, vasicek_terms
from bayestsm.ops.kalman import (
    draw_states,
    filter_states,
    kalman_terms,
    observe_state_space,
    simulate,
    smooth_states,
    state_space,
    with_persistent_errors,
)
from bayestsm.ops.loadings import affine_loadings, afns_loadings
from bayestsm.ops.moments import conditional_moments, stationary_cov
from bayestsm.ops.quadratic import (
    QuadraticFilter,
    QuadraticSystem,
    quadratic_loadings,
    quadratic_terms,
)

__all__ = [
    "Bound",
    "Filtered",
    "GammaProcess",
    "Process",
    "QuadraticFilter",
    "QuadraticSystem",
    "System",
    "affine_loadings",
    "afns_bound",
    "afns_loadings",
    "conditional_moments",
    "draw_states",
    "expansion_terms",
    "filter_states",
    "forward_grid",
    "gamma_loadings",
    "gamma_terms",
    "garch_terms",
    "invert_yields",
    "kalman_terms",
    "observe_state_space",
    "process_terms",
    "quadratic_loadings",
    "quadratic_terms",
    "simulate",
    "smooth_states",
    "state_space",
    "stationary_cov",
    "vasicek_terms",
    "with_persistent_errors",
]
