"""A system with persistent errors, GARCH variances and t tails: its Op and its draws."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.errors import InputError
from bayestsm.kernels import differenced_paths, differenced_smoother, orthogonal
from bayestsm.kernels.differenced import differenced_filter
from bayestsm.kernels.differenced_reverse import differenced_reverse
from bayestsm.kernels.gaps import Move
from bayestsm.kernels.jit import state_size
from bayestsm.kernels.process import Process, Tape
from bayestsm.ops.base import KernelOp

_SHAPES = Process("m", "m n", "m m", "1", "n", "n n", "n n", "n", "n n", "n", "g", "3", "2")  # type: ignore[arg-type]


class DifferencedKalman(KernelOp):
    forward, reverse = staticmethod(differenced_filter), staticmethod(differenced_reverse)
    inputs: ClassVar = {"y": "m t", **_SHAPES._asdict()}
    outputs = ("t",)
    constants = ("y", "trend")
    tape = (("int64", 1), *(("float64", ndim) for ndim in (2, 3, 3, 3, 1, 2, 2, 3)))
    size = "n"


class Orthogonal(KernelOp):
    forward = staticmethod(orthogonal.orthogonal_cov)
    reverse = staticmethod(orthogonal.orthogonal_cov_reverse)
    inputs: ClassVar = {"loadings": "m n", "root": "m k"}
    outputs = ("m m",)


def process_terms(y: Any, process: Process) -> TensorVariable:
    """Give each date's log-likelihood under a `Process` of tensors or arrays.

    Parameters
    ----------
    y : (dates, m)
        NaN where missing.
    process : Process
        One of its arrays must state the number of factors in its static shape.

    Returns
    -------
    (dates,) tensor
        Every term is -inf if the process is not valid.
    """
    if pt.as_tensor(process.garch).type.shape not in ((0,), (5,)):
        raise InputError("garch must have five entries, or none, and state that in its shape.")
    return DifferencedKalman().make_node(pt.as_tensor(y).T, *process).outputs[0]


def orthogonal_cov(loadings: Any, root: Any) -> TensorVariable:
    """Give the covariance (m, m) of ``root`` (m, k) times normals, less its fit by the loadings."""
    return Orthogonal().make_node(loadings, root).outputs[0]


def _numeric(process: Process) -> Process:
    arrays = Process(*(np.array(field, np.float64, order="C") for field in process))
    DifferencedKalman().sides([(None, None), *(array.shape for array in arrays)])
    return arrays


class Filtered:
    """Observations (dates, m), NaN where missing, filtered through a `Process` of arrays.

    Attributes
    ----------
    means, covs : (dates, n), (dates, n, n)
        Of the factors, given the data up to each date.
    shock_covs, trends : (dates, n, n)
        The covariance of the factors' shocks on the date after, and its trend.
    """

    def __init__(self, y: Any, process: Process) -> None:
        self.process = _numeric(process)
        self._y = np.array(np.transpose(y), np.float64, order="C")
        self._tape = tape = Tape(*DifferencedKalman().run(self._y, *self.process)[1:])
        if not len(tape.kinds):
            raise InputError(
                "The data have zero likelihood under this system: a variance is not positive, "
                "or a value is not finite."
            )
        seen = np.isfinite(self._y)
        self._first = np.where(seen.any(axis=1), seen.argmax(axis=1), len(tape.kinds))
        self.means, self.covs = tape.means, tape.covs
        self.shock_covs = np.broadcast_to(tape.shock_covs, tape.covs.shape)
        self.trends = np.broadcast_to(tape.trends, tape.covs.shape)

    def draw_factors(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, n), given all the data."""
        (m, dates), n = self._y.shape, self.means.shape[1]
        normals = rng.standard_normal((dates, n + m if self._tape.kinds.max() else n))
        arguments = self._y, self._first, self.process, self._tape
        return differenced_smoother.draw_factors(*arguments, normals)

    def origin(self, row: int) -> "Origin":
        """Return all that a forecast from this row needs, and no reference to the other rows."""
        tape, process = self._tape, self.process
        mean, cov = self.means[row], self.covs[row]
        if (place := tape.kinds[row]) >= 0:
            mean, cov = tape.joint_means[place], tape.joint_covs[place]
        scale = tape.scales[[min(row, len(tape.scales) - 1)]]
        shock_cov, trend = self.shock_covs[row].copy(), self.trends[row].copy()
        move = Move(process.drift, process.transition, shock_cov, scale, mean.copy(), cov.copy())
        return Origin(process, move, trend, self._y[:, row].copy(), self._first <= row)


class Origin(NamedTuple):
    """The filter's state after a date, from which the series can be simulated.

    `bayestsm.kernels.differenced_paths.advance` describes the fields.
    """

    process: Process
    move: Move
    trend: np.ndarray
    previous: np.ndarray
    begun: np.ndarray
    is_first: bool = False

    @classmethod
    def before_any_data(cls, process: Process) -> "Origin":
        """Return the origin of a simulation that starts from the initial distribution."""
        process = _numeric(process)
        m, n = process.loadings.shape
        none = np.zeros((n, n))
        move = Move(process.initial_mean, none, process.initial_cov, np.ones(1), np.zeros(n), none)
        return cls(process, move, process.shock_cov, np.full(m, np.nan), np.zeros(m, bool), True)

    @property
    def fitted(self) -> np.ndarray:
        """The series (m,) on that date, without their errors."""
        return self.process.intercept + self.process.loadings @ self.move.mean[: len(self.trend)]

    @property
    def levels(self) -> np.ndarray:
        """The series (m,) on that date, with the filter's estimate in any gap."""
        levels = np.where(self.begun, self.previous, self.fitted)
        in_gap = np.isnan(levels)
        levels[in_gap] = self.move.mean[len(self.trend) :][: in_gap.sum()]
        return levels

    def advance(
        self, paths: int, steps: int, rng: np.random.Generator, new_errors: bool = False
    ) -> np.ndarray:
        """Draw the series (paths, steps, m) that follow.

        With ``new_errors``, the last date's errors are replaced by a normal draw of their size.
        """
        process, (m, n) = self.process, self.process.loadings.shape
        if m < n:
            raise InputError(f"A simulation of {n} factors needs at least {n} series, not {m}.")
        series = differenced_paths.advance(*self, int(paths), int(steps), rng, state_size(n))
        if not np.isfinite(series).all():
            raise InputError(
                "This system cannot be simulated: a variance is not positive, a value is not "
                "finite, or the series cannot tell the factors apart."
            )
        if new_errors:
            cov = self.move.scale * process.error_cov
            changes = rng.multivariate_normal(self.fitted - self.levels, cov, int(paths), "ignore")
            series += process.persistence ** np.arange(1, steps + 1)[:, None] * changes[:, None]
        return series
