"""A state-space system: its likelihood Op, its PyMC distribution and its smoothers."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.checks import check_count
from bayestsm.errors import InputError
from bayestsm.kernels import smoother
from bayestsm.kernels.extended import extended_filter, extended_reverse
from bayestsm.kernels.jit import state_size
from bayestsm.kernels.kalman import kalman_filter
from bayestsm.kernels.kalman_reverse import kalman_reverse
from bayestsm.kernels.options import Bound
from bayestsm.kernels.system import System, Tape
from bayestsm.ops.base import KernelOp, stated_length, static_length
from bayestsm.ops.moments import slopes_or_none
from bayestsm.ops.observe import observe_panel

_SHAPES = System("m", "m n", "m", "n", "n n", "n n", "k n n", "n", "n", "n n", "n")  # type: ignore[arg-type]


class Kalman(KernelOp):
    forward, reverse = staticmethod(kalman_filter), staticmethod(kalman_reverse)
    inputs: ClassVar = {"y": "m t", **_SHAPES._asdict()}
    outputs = ("t",)
    constants: ClassVar[tuple[str, ...]] = ("y", "floor_width")
    tape: ClassVar[tuple[tuple[str, int], ...]] = (
        ("int64", 1), ("float64", 2), ("float64", 2), ("float64", 3), ("float64", 3),
    )  # fmt: skip
    size = "n"
    optional: ClassVar = {"k": "n"}


class ExtendedKalman(Kalman):
    forward, reverse = staticmethod(extended_filter), staticmethod(extended_reverse)
    inputs: ClassVar = Kalman.inputs | {
        "gaps": "q", "forward_loadings": "q n", "sd": "q", "weights": "m q", "passes": "",
    }  # fmt: skip
    constants = (*Kalman.constants, "weights", "passes")
    tape = (*Kalman.tape, ("float64", 3), ("float64", 4), ("float64", 4))


def state_space(
    *,
    intercept: Any,
    loadings: Any,
    noise_var: Any,
    drift: Any,
    transition: Any,
    shock_cov: Any,
    initial_mean: Any,
    initial_cov: Any,
    shock_cov_slopes: Any = None,
    floor: Any = None,
    floor_width: Any = None,
) -> System:
    """Gather tensors or arrays into a `System`, which gives their meaning and shapes.

    Without ``shock_cov_slopes`` and ``floor`` the system is Gaussian and the filter is exact.
    Only the lower triangles of covariances are read.
    """
    n = stated_length(drift, initial_mean, transition, shock_cov, initial_cov)
    sized = drift if n is None else np.zeros(n)
    if floor is None:
        floor = pt.full_like(sized, -np.inf) if n is None else np.full(n, -np.inf)
    if floor_width is None:
        floor_width = pt.zeros_like(sized) if n is None else sized
    slopes = slopes_or_none(shock_cov_slopes, sized)
    return System(
        intercept, loadings, noise_var, drift, transition,
        shock_cov, slopes, floor, initial_mean, initial_cov, floor_width,
    )  # fmt: skip


def _joined(first: Any, second: Any, axis: int = 0) -> Any:
    """Concatenate tensors or arrays."""
    tensors = isinstance(first, TensorVariable) or isinstance(second, TensorVariable)
    return (pt.concatenate if tensors else np.concatenate)([first, second], axis)


def with_states(system: System, persistence: Any, variance: Any) -> System:
    """Give a system m further states, on which no series loads: stationary AR(1) with mean zero.

    ``variance`` (m,) must have a static shape. ``persistence`` is a scalar or (m,).
    """
    m, n = static_length(variance), static_length(system.drift, system.initial_mean)
    first, last = np.split(np.eye(n + m), [n], axis=1)

    def blocks(factors: Any, errors: Any) -> Any:
        return first @ factors @ first.T + np.eye(n + m) * (last * errors).sum(axis=1)

    def padded(vector: Any, value: float) -> Any:
        return _joined(vector, np.full(m, value))

    slopes = np.zeros((0, n + m, n + m))
    if pt.as_tensor(system.shock_cov_slopes).type.shape[0] != 0:
        spread = first @ system.shock_cov_slopes.reshape((n, n * n)) @ np.kron(first, first).T
        slopes = spread.reshape((n + m,) * 3)
    return System(
        system.intercept, system.loadings @ first.T, system.noise_var,
        padded(system.drift, 0.0), blocks(system.transition, persistence),
        blocks(system.shock_cov, variance * (1 - persistence**2)), slopes,
        padded(system.floor, -np.inf), padded(system.initial_mean, 0.0),
        blocks(system.initial_cov, variance), padded(system.floor_width, 0.0),
    )  # fmt: skip


def with_persistent_errors(system: System, persistence: Any) -> System:
    """Make a system's errors AR(1), with the autocorrelation ``persistence``: scalar or (m,).

    ``noise_var`` stays their variance, and must have a static shape. They become m further states,
    after the n factors, so gaps are exact, and the filter is compiled for each n + m.
    """
    m, n = static_length(system.noise_var), static_length(system.drift, system.initial_mean)
    larger = with_states(system, persistence, system.noise_var)
    return larger._replace(loadings=larger.loadings + np.eye(m, n + m, n), noise_var=np.zeros(m))


def with_rows(
    system: System, intercept: Any, loadings: Any, noise_var: Any, first: int, last: int
) -> System:
    """Give a system further series, whose ``loadings`` are on its ``first`` and ``last`` states."""
    n = static_length(system.drift, system.initial_mean)
    places = np.eye(n)[np.r_[:first, n - last : n]]
    return system._replace(
        intercept=_joined(system.intercept, intercept),
        loadings=_joined(system.loadings, loadings @ places),
        noise_var=_joined(system.noise_var, noise_var),
    )


def with_bounded_rows(bound: Bound, further: Bound) -> Bound:
    """Return the bound of a system's series and of those that `with_rows` gave it."""
    zeros = pt.zeros if isinstance(further.weights, TensorVariable) else np.zeros
    (m, q), (rows, nodes) = bound.weights.shape, further.weights.shape
    upper = _joined(bound.weights, zeros((m, nodes)), 1)
    lower = _joined(zeros((rows, q)), further.weights, 1)
    options = map(_joined, bound[:3], further[:3])
    return Bound(*options, _joined(upper, lower), bound.passes)  # type: ignore[call-arg]


def _call(system: System, bound: Bound | None) -> tuple[Kalman, tuple[Any, ...]]:
    """Return the filter, and its arguments after the data."""
    if bound is None:
        return Kalman(), system
    check_count(bound.passes, "passes")
    sizes = static_length(bound.loadings.T), static_length(system.drift, system.initial_mean)
    bound = bound._replace(loadings=bound.loadings @ np.eye(*sizes)) if np.ptp(sizes) else bound
    return ExtendedKalman(), (*system, *bound)


def kalman_terms(y: Any, system: System, bound: Bound | None = None) -> TensorVariable:
    """Give the log-likelihood of each date given the dates before, constants included.

    Parameters
    ----------
    y : (dates, m)
        Observations, NaN where missing. Fortran order saves a copy in each call.
    system : System
    bound : Bound, optional
        What a lower bound adds to the series, from the first states. It makes this the iterated
        extended filter.

    Returns
    -------
    (dates,) tensor
        Its sum is the log-likelihood. Every term is -inf if the system is not valid.
    """
    op, arguments = _call(system, bound)
    return op.make_node(pt.as_tensor(y).T, *arguments).outputs[0]


def observe_state_space(
    name: str, system: System, observed: Any, dims: tuple[str, str] | None = None
) -> TensorVariable:
    """Add observations (dates, m) of a system to the PyMC model in context.

    The states are integrated out. The variable has a log-likelihood for each date and predictive
    draws. NaN is a gap, not a value to impute.
    """
    return observe_panel(
        name,
        observed,
        system._asdict(),
        lambda y, fields: kalman_terms(y, System(**fields)),
        lambda dates, fields, rng: simulate(System(**fields), dates, rng)[1],
        dims,
    )


def _numeric(system: System) -> System:
    arrays = System(*(np.array(field, np.float64, order="C") for field in system))
    Kalman().sides([(None, None), *(array.shape for array in arrays)])
    return arrays


def _filter(y: Any, system: System, bound: Bound | None = None) -> Tape:
    op, arguments = _call(system, bound)
    tape = Tape(*op.run(np.transpose(y), *arguments)[1:6])
    if (tape.source < 0).any():
        raise InputError(
            "The data have zero likelihood under this system: a variance is not positive, "
            "or a value is not finite."
        )
    return tape


def filter_states(
    y: Any, system: System, bound: Bound | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the states' means (dates, n), before any floor, and covariances (dates, n, n).

    Each is conditional on ``y`` (dates, m) up to its date. ``system`` and ``bound`` hold arrays.
    """
    tape = _filter(y, system, bound)
    return tape.means.T, tape.covs[tape.source]


def smooth_states(
    y: Any, system: System, bound: Bound | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the states' means (dates, n) and covariances (dates, n, n) given all of ``y``."""
    system = _numeric(system)
    tape = _filter(y, system, bound)
    means, covs = smoother.smooth(system, tape, state_size(len(system.drift)))
    return np.maximum(means, system.floor), covs


def draw_states(
    y: Any, system: System, rng: np.random.Generator, bound: Bound | None = None
) -> np.ndarray:
    """Draw one path of the states (dates, n) from their joint distribution given all of ``y``."""
    system = _numeric(system)
    normals = rng.standard_normal((len(y), len(system.drift)))
    tape = _filter(y, system, bound)
    states = smoother.draw_states(system, tape, normals, state_size(normals.shape[1]))
    return np.maximum(states, system.floor)


def draw_backwards(
    means: np.ndarray,
    covs: np.ndarray,
    drift: np.ndarray,
    transition: np.ndarray,
    shock_cov: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Do the same from any filter's means (dates, n) and covariances, for Gaussian dynamics."""
    (dates, n), none = means.shape, np.zeros(0)
    system = state_space(
        intercept=none, loadings=np.zeros((0, n)), noise_var=none, drift=drift,
        transition=transition, shock_cov=shock_cov, initial_mean=drift, initial_cov=shock_cov,
    )  # fmt: skip
    means = np.array(means.T, order="C")
    tape = Tape(np.arange(dates), means, np.zeros((0, dates)), covs, np.zeros((dates, 0, n + 1)))
    normals = rng.standard_normal((dates, n))
    return smoother.draw_states(_numeric(system), tape, normals, state_size(n))


def stepper(system: System) -> Callable[[np.ndarray, int, np.random.Generator], np.ndarray]:
    """Return (starts (paths, n), steps, rng) -> states (paths, steps, n); NaN starts afresh."""
    system = _numeric(system)
    if not all(np.isfinite(field).all() for field in system._replace(floor=system.drift)):
        raise InputError("This system cannot be simulated: one of its values is not finite.")
    # The rounded corner is the filter's device, not part of the process.
    process = system._replace(floor_width=np.zeros(n := len(system.drift)))
    return lambda starts, steps, rng: smoother.advance_states(
        process, np.array(starts, np.float64, order="C").reshape(-1, n), steps, rng, state_size(n)
    )


def simulate(system: System, dates: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw states (dates, n) and observations (dates, m) from a system of arrays."""
    system = _numeric(system)
    states = stepper(system)(np.full(len(system.drift), np.nan), dates, rng)[0]
    noise = np.sqrt(system.noise_var) * rng.standard_normal((dates, len(system.intercept)))
    return states, system.intercept + states @ system.loadings.T + noise
