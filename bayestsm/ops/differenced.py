"""A system with persistent errors, GARCH variances and t tails: its Op and its draws."""

from collections.abc import Sequence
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
from bayestsm.ops.base import KernelOp, static_length

_SHAPES = Process(
    "m", "m n", "m m", "1", "N", "N N", "n n", "N", "N N", "n", "g", "3", "2",  # type: ignore[arg-type]
    "N N", "r", "r N", "r",
)  # fmt: skip


class DifferencedKalman(KernelOp):
    forward, reverse = staticmethod(differenced_filter), staticmethod(differenced_reverse)
    inputs: ClassVar = {"y": "m t", "rows": "r t", **_SHAPES._asdict()}
    outputs = ("t",)
    constants = ("y", "rows", "trend")
    tape = (("int64", 1), *(("float64", ndim) for ndim in (2, 3, 3, 3, 1, 2, 2, 3, 2)))
    size = "n N"

    def sides(self, shapes: Sequence[Sequence[int | None]]) -> dict[str, int]:
        found = super().sides(shapes)
        if found.get("n", 0) > found.get("N", np.inf):
            raise InputError(
                f"The loadings are on {found['n']} states, but there are {found['N']}."
            )
        return found


class Orthogonal(KernelOp):
    forward = staticmethod(orthogonal.orthogonal_cov)
    reverse = staticmethod(orthogonal.orthogonal_cov_reverse)
    inputs: ClassVar = {"loadings": "m n", "root": "m k"}
    outputs = ("m m",)


def _completed(process: Process) -> Process:
    """Give the optional fields that are None their arrays."""
    if process.other_cov is not None and process.row_loadings is not None:
        return process
    states = static_length(
        process.drift, process.transition, process.initial_mean, process.shock_cov
    )
    if process.other_cov is None:
        process = process._replace(other_cov=np.zeros((states, states)))
    if process.row_loadings is None:
        none, loadings = np.zeros(0), np.zeros((0, states))
        process = process._replace(row_intercept=none, row_loadings=loadings, row_var=none)
    return process


def process_terms(y: Any, process: Process, rows: Any = None) -> TensorVariable:
    """Give each date's log-likelihood under a `Process` of tensors or arrays.

    Parameters
    ----------
    y : (dates, m)
        NaN where missing.
    process : Process
        Its arrays must state the numbers of factors and of states in their static shapes.
    rows : (dates, r), optional
        The values of its further rows, NaN where missing.

    Returns
    -------
    (dates,) tensor
        Every term is -inf if the process is not valid.
    """
    if pt.as_tensor(process.garch).type.shape not in ((0,), (5,)):
        raise InputError("garch must have five entries, or none, and state that in its shape.")
    y = pt.as_tensor(y)
    rows = y[:, :0] if rows is None else pt.as_tensor(rows)
    return DifferencedKalman().make_node(y.T, rows.T, *_completed(process)).outputs[0]


def orthogonal_cov(loadings: Any, root: Any) -> TensorVariable:
    """Give the covariance (m, m) of ``root`` (m, k) times normals, less its fit by the loadings."""
    return Orthogonal().make_node(loadings, root).outputs[0]


def _numeric(process: Process) -> Process:
    arrays = Process(*(np.array(field, np.float64, order="C") for field in _completed(process)))
    DifferencedKalman().sides([(None, None), (None, None), *(array.shape for array in arrays)])
    return arrays


def leading_states(process: Process, states: int, rows: int = 0) -> Process:
    """Return the process of the series, the first further rows and the first states.

    The other states must move none of these.
    """
    block = slice(states), slice(states)
    kept = process._replace(
        row_intercept=process.row_intercept[:rows],
        row_loadings=process.row_loadings[:rows, :states],
        row_var=process.row_var[:rows],
        drift=process.drift[:states],
        transition=process.transition[block],
        initial_mean=process.initial_mean[:states],
        initial_cov=process.initial_cov[block],
        other_cov=process.other_cov[block],
    )
    return _numeric(kept)


class Filtered:
    """Observations (dates, m), NaN where missing, filtered through a `Process` of arrays.

    ``rows`` (dates, r) are the values of its further rows. With ``factors``, the results are of
    that many first states; the others, such as the rows' errors, must not move them. The first
    ``regular`` rows are expected on every later date, so a forecast draws them too.

    Attributes
    ----------
    process : Process
        Of the series, the regular rows and those states.
    means, covs : (dates, factors), (dates, factors, factors)
        Given the data up to each date.
    shock_covs, trends : (dates, n, n)
        Q on the date after, and its trend.
    """

    def __init__(
        self,
        y: Any,
        process: Process,
        rows: Any = None,
        factors: int | None = None,
        regular: int = 0,
    ) -> None:
        self._whole = whole = _numeric(process)
        self._y = np.array(np.transpose(y), np.float64, order="C")
        further = self._y[:0] if rows is None else np.transpose(rows)
        self._tape = tape = Tape(*DifferencedKalman().run(self._y, further, *whole)[1:])
        if not len(tape.kinds):
            raise InputError(
                "The data have zero likelihood under this system: a variance is not positive, "
                "or a value is not finite."
            )
        seen = np.isfinite(self._y)
        self._first = np.where(seen.any(axis=1), seen.argmax(axis=1), len(tape.kinds))
        self._kept = kept = factors or len(whole.drift)
        is_whole = kept == len(whole.drift) and not len(further)
        self.process = whole if is_whole else leading_states(whole, kept, regular)
        self.means, self.covs = tape.means[:, :kept], tape.covs[:, :kept, :kept]
        shape = len(tape.kinds), *whole.shock_cov.shape
        self.shock_covs = np.broadcast_to(tape.shock_covs, shape)
        self.trends = np.broadcast_to(tape.trends, shape)

    def draw_factors(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, factors), given all the data."""
        (m, dates), states = self._y.shape, len(self._whole.drift)
        normals = rng.standard_normal((dates, states + m if self._tape.kinds.max() else states))
        arguments = self._y, self._first, self._whole, self._tape
        return differenced_smoother.draw_factors(*arguments, normals)[:, : self._kept]

    def origin(self, row: int) -> "Origin":
        """Return all that a forecast from this row needs, and no reference to the other rows."""
        tape, process = self._tape, self.process
        mean, cov = self.means[row].copy(), self.covs[row].copy()
        if (place := tape.kinds[row]) >= 0:
            kept = np.r_[: self._kept, len(self._whole.drift) : tape.joint_means.shape[1]]
            mean, cov = tape.joint_means[place][kept], tape.joint_covs[place][np.ix_(kept, kept)]
        scale = tape.scales[[min(row, len(tape.scales) - 1)]]
        shock_cov, trend = self.shock_covs[row].copy(), self.trends[row].copy()
        total_cov = process.other_cov.copy()
        total_cov[: len(trend), : len(trend)] += shock_cov
        move = Move(process.drift, process.transition, total_cov, scale, mean, cov)
        return Origin(process, move, shock_cov, trend, self._y[:, row].copy(), self._first <= row)


class Origin(NamedTuple):
    """The filter's state after a date, from which the series can be simulated.

    `bayestsm.kernels.differenced_paths.advance` describes the fields.
    """

    process: Process
    move: Move
    shock_cov: np.ndarray
    trend: np.ndarray
    previous: np.ndarray
    begun: np.ndarray
    is_first: bool = False

    @classmethod
    def before_any_data(cls, process: Process) -> "Origin":
        """Return the origin of a simulation that starts from the initial distribution."""
        process = _numeric(process)
        m, states = len(process.intercept), len(process.drift)
        none, mean = np.zeros((states, states)), np.zeros(states)
        move = Move(process.initial_mean, none, process.initial_cov, np.ones(1), mean, none)
        variances = process.shock_cov, process.shock_cov
        return cls(process, move, *variances, np.full(m, np.nan), np.zeros(m, bool), True)

    @property
    def fitted(self) -> np.ndarray:
        """The series (m,) on that date, without their errors."""
        return self.process.intercept + self.process.loadings @ self.move.mean[: len(self.trend)]

    @property
    def levels(self) -> np.ndarray:
        """The series (m,) on that date, with the filter's estimate in any gap."""
        levels = np.where(self.begun, self.previous, self.fitted)
        in_gap = np.isnan(levels)
        levels[in_gap] = self.move.mean[len(self.move.drift) :][: in_gap.sum()]
        return levels

    def advance(
        self, paths: int, steps: int, rng: np.random.Generator, new_errors: bool = False
    ) -> np.ndarray:
        """Draw the series (paths, steps, m) that follow.

        With ``new_errors``, the last date's errors are replaced by a normal draw of their size.
        """
        return self.advance_jointly(paths, steps, rng, new_errors)[0]

    def advance_jointly(
        self, paths: int, steps: int, rng: np.random.Generator, new_errors: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do what `advance` does. With further rows, add the states' means (paths, steps, N)."""
        process, (m, n) = self.process, self.process.loadings.shape
        if m < n:
            raise InputError(f"A simulation of {n} factors needs at least {n} series, not {m}.")
        sizes = state_size(n), state_size(len(process.drift))
        series, means = differenced_paths.advance(*self, int(paths), int(steps), rng, *sizes)
        if not np.isfinite(series).all():
            raise InputError(
                "This system cannot be simulated: a variance is not positive, a value is not "
                "finite, or the series cannot tell the factors apart."
            )
        if new_errors:
            cov = self.move.scale * process.error_cov
            changes = rng.multivariate_normal(self.fitted - self.levels, cov, int(paths), "ignore")
            series += process.persistence ** np.arange(1, steps + 1)[:, None] * changes[:, None]
        return series, means
