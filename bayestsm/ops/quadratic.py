"""Quadratic Gaussian models: prices, and the quadratic Kalman filter with its smoother.

A quadratic function of n factors x is one symmetric matrix W (n + 1, n + 1), called its form. Its
value is (x, 1)' W (x, 1).
"""

from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.errors import InputError
from bayestsm.kernels.matrix_riccati import matrix_riccati, matrix_riccati_reverse
from bayestsm.kernels.quadratic_kalman import quadratic_filter, quadratic_filter_reverse
from bayestsm.ops.base import KernelOp, static_length
from bayestsm.ops.kalman import draw_backwards
from bayestsm.ops.second_order import (
    SHARES,
    Regimes,
    run_second_order,
    second_order_terms,
    zero_likelihood,
)


class MatrixRiccati(KernelOp):
    forward, reverse = staticmethod(matrix_riccati), staticmethod(matrix_riccati_reverse)
    inputs: ClassVar = {
        "maturities": "m", "payoffs": "j k k", "rate": "k k", "generator": "k k", "cov": "k k",
    }  # fmt: skip
    outputs = ("m k k",)
    constants = ("maturities",)
    tape = (("float64", 2), ("float64", 4))
    size = "k"
    optional: ClassVar = {"j": "m"}


class QuadraticKalman(KernelOp):
    forward, reverse = staticmethod(quadratic_filter), staticmethod(quadratic_filter_reverse)
    inputs: ClassVar = {
        "y": "t m", "intercept": "m", "loadings": "m d", "noise_var": "m",
        "drift": "d", "transition": "d d", "shock_cov": "n n", "initial_mean": "n",
        "initial_cov": "n n",
    }  # fmt: skip
    outputs = ("t",)
    constants = ("y",)
    tape = (("float64", 3),) * 4
    size = "n d"


class QuadraticSystem(NamedTuple):
    """A state-space system with n Gaussian factors and m series that are quadratic in them.

    ::

        y[t, j] = (x[t], 1)' forms[j] (x[t], 1) + N(0, noise_var[j])
        x[t+1] = drift + transition x[t] + N(0, shock_cov),   x[0] ~ N(initial_mean, initial_cov)

    Attributes
    ----------
    forms : (m, n + 1, n + 1)
    noise_var : (m,)
    drift, initial_mean : (n,)
    transition, shock_cov, initial_cov : (n, n)
        Covariances are symmetric, and every factor has a shock.
    """

    forms: Any
    noise_var: Any
    drift: Any
    transition: Any
    shock_cov: Any
    initial_mean: Any
    initial_cov: Any


def _bordered(matrix: Any, column: Any, n: int) -> Any:
    """Return [[matrix, column], [0, 0]]."""
    grow = np.eye(n + 1, n)
    return grow @ matrix @ grow.T + (grow @ column)[:, None] * np.eye(n + 1)[n]


def quadratic_loadings(
    maturities: Any, *, rate: Any, drift: Any, mean_reversion: Any, cov: Any, payoffs: Any = None
) -> TensorVariable:
    """Price zero-coupon bonds in a quadratic Gaussian model, by the matrix Riccati equation.

    Parameters
    ----------
    maturities : (m,)
        Positive, in years; quickest in ascending whole months.
    rate : (n + 1, n + 1)
        The form of the short rate.
    drift : (n,)
    mean_reversion, cov : (n, n)
        Under the pricing measure the drift is ``drift - mean_reversion @ x``, per year.
    payoffs : (m, n + 1, n + 1), optional
        The form of the logarithm of what each claim pays at its maturity. By default it pays 1.

    Returns
    -------
    (m, n + 1, n + 1)
        The form of each log price; over minus the maturity, that of the yield. NaN if a price is
        infinite, which `quadratic_terms` turns into -inf.
    """
    n = static_length(drift, mean_reversion, cov)
    arguments = (
        np.zeros((0, n + 1, n + 1)) if payoffs is None else payoffs,
        rate,
        _bordered(-pt.as_tensor(mean_reversion), pt.as_tensor(drift), n),
        _bordered(pt.as_tensor(cov), np.zeros(n), n),
    )
    return MatrixRiccati().make_node(maturities, *arguments).outputs[0]


@cache
def _entries(n: int, linear: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Place the state's d entries in (x, 1)(x, 1)'.

    Returns the matrices (d, n + 1) that pick each entry's row and column, and the one
    ((n + 1)², d) that gathers a flattened form's weights on each entry.
    """
    pairs = [(i, n) for i in range(n)]
    pairs += [(i, j) for i in range(linear, n) for j in range(linear, i + 1)]
    gather = np.zeros((n + 1, n + 1, len(pairs)))
    for k, (i, j) in enumerate(pairs):
        gather[i, j, k] = gather[j, i, k] = 1.0
    rows, columns = np.eye(n + 1)[np.transpose(pairs)]
    return rows, columns, gather.reshape(-1, len(pairs))


def _stacked(system: QuadraticSystem, n: int, linear: int) -> tuple[Any, tuple[Any, ...]]:
    """Return the factors' scales, and the kernel's arguments for factors with unit shocks.

    That makes the repair of the implied covariance free of units. It takes tensors or arrays.
    """
    rows, columns, gather = _entries(n, linear)
    scale, last = (system.shock_cov * np.eye(n)).sum(axis=1) ** 0.5, np.eye(n + 1)[n]
    outer, whole = scale[:, None] * scale, np.eye(n + 1, n) @ scale + last
    forms = system.forms * (whole[:, None] * whole)
    shock, initial = (0.5 * (c + c.T) / outer for c in (system.shock_cov, system.initial_cov))
    step = _bordered(system.transition * scale / scale[:, None], system.drift / scale, n)
    left, right = rows @ step, columns @ (step + np.outer(last, last))
    return scale, (
        forms[:, n, n],
        forms.reshape((-1, len(gather))) @ gather,
        system.noise_var,
        left[:, n] * right[:, n] + ((rows[:, :n] @ shock) * columns[:, :n]).sum(axis=1),
        (left[:, :, None] * right[:, None, :]).reshape((len(rows), len(gather))) @ gather,
        shock,
        system.initial_mean / scale,
        initial,
    )


def one_regime(system: QuadraticSystem, n: int, linear: int) -> Regimes:
    """Return the system as `second_order_terms` takes it. It takes tensors or arrays."""
    forms, first = system.forms[None], min(linear, n - 1)
    shock, initial = (0.5 * (cov + cov.T) for cov in (system.shock_cov, system.initial_cov))
    return Regimes(
        forms[:, :, n, n],
        forms[:, :, n, :n] + forms[:, :, :n, n],
        forms[:, :, first:n, first:n],
        system.noise_var[None],
        system.drift,
        system.transition[None],
        shock,
        system.initial_mean,
        initial,
    )


def _check_linear(linear: int, n: int) -> None:
    if linear not in range(n + 1):
        raise InputError(f"linear counts factors, so it is from 0 to {n}, not {linear!r}.")


def _reset_terms(y: TensorVariable, system: QuadraticSystem, n: int, linear: int) -> Any:
    regimes, squared = pt.zeros(y.shape[:1]), max(n - linear, 1)
    return second_order_terms(y, regimes, one_regime(system, n, linear), n, squared)


def _free_terms(y: TensorVariable, system: QuadraticSystem, n: int, linear: int) -> Any:
    arguments = list(_stacked(system, n, linear)[1])
    arguments[5] = pt.specify_shape(arguments[5], (n, n))
    return QuadraticKalman().make_node(y, *arguments).outputs[0]


def _left_out(system: QuadraticSystem, n: int, linear: int) -> Any:
    """Add up the sizes of the entries that must be zero for the ``linear`` factors."""
    forms = system.forms[:, :linear, :n]
    return abs(forms).sum() + abs(system.transition[linear:, :linear]).sum()


def quadratic_terms(
    y: Any, system: QuadraticSystem, linear: int = 0, reset: bool = False
) -> TensorVariable:
    """Give each date's quasi-log-likelihood by the quadratic Kalman filter, constants included.

    Parameters
    ----------
    y : (dates, m)
        Observations, NaN where missing.
    system : QuadraticSystem
    linear : int
        This many first factors enter no product, and move none of the others. The filter is then
        quicker, as it leaves their products out of its state.
    reset : bool
        After each date, give the products the moments that they would have if the factors were
        normal. Otherwise they are free, as long as the covariance that they imply is positive
        semi-definite. Free products suit factors whose sign the data hide, but can drift away from
        the factors, and then act as further ones.

    Returns
    -------
    (dates,) tensor
        Every term is -inf if the system is not valid, or if ``linear`` is untrue.
    """
    system = QuadraticSystem(*map(pt.as_tensor, system))
    n = static_length(*system[2:])
    _check_linear(linear, n)
    terms = (_reset_terms if reset else _free_terms)(pt.as_tensor(y), system, n, linear)
    return pt.switch(_left_out(system, n, linear) > 0, -np.inf, terms) if linear else terms


class QuadraticFilter:
    """The quadratic Kalman filter, run on arrays. The arguments are those of `quadratic_terms`.

    Attributes
    ----------
    means : (dates, n)
    covs : (dates, n, n)
        Of the factors, given ``y`` up to each date.
    fitted : (dates, m)
        The series' means without their errors, given the same.
    """

    def __init__(
        self, y: Any, system: QuadraticSystem, linear: int = 0, reset: bool = False
    ) -> None:
        system = QuadraticSystem(*(np.asarray(field, np.float64) for field in system))
        _check_linear(linear, n := len(system.drift))
        if _left_out(system, n, linear) > 0:
            raise zero_likelihood()
        run = (_Reset if reset else _Free)(np.asarray(y, np.float64), system, n, linear)
        self.means, self.covs, self.fitted, self._draw = run.means, run.covs, run.fitted, run.draw

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, n) given all of ``y``, as if the state were normal."""
        return self._draw(rng)


def draw_smoothed(
    means: np.ndarray, covs: np.ndarray, predicted: np.ndarray, predicted_covs: np.ndarray,
    transitions: np.ndarray, rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Draw a normal state (dates, d) backwards, from its moments after and before each date.

    ``transitions`` is one matrix, or one for each step.
    """
    ahead = transitions @ covs[:-1]
    back = np.linalg.solve(predicted_covs[1:], ahead).mT
    left = covs.copy()
    left[:-1] -= back @ ahead
    # Some variances may dwarf the others, so the root is taken of the correlations.
    sd = np.sqrt(np.maximum(np.diagonal(covs, 0, 1, 2), 1e-300))
    variances, axes = np.linalg.eigh(left / sd[:, :, None] / sd[:, None, :])
    normals = np.sqrt(np.maximum(variances, 0.0)) * rng.standard_normal(sd.shape)
    states = means + sd * (axes @ normals[..., None])[..., 0]
    for t in range(len(states) - 2, -1, -1):
        states[t] += back[t] @ (states[t + 1] - predicted[t + 1])
    return states


class _Reset:
    """A run of the filter whose state is the factors alone."""

    def __init__(self, y: np.ndarray, system: QuadraticSystem, n: int, linear: int) -> None:
        means, covs, tables = run_second_order(y, np.zeros(len(y)), one_regime(system, n, linear))
        self.means, self.covs, self._system = means[:, 1].copy(), covs[:, 1].copy(), system
        last_row = tables[:, -1, : y.shape[1]]
        errors = last_row * system.noise_var
        errors[0] /= SHARES[-1]
        self.fitted = np.where(np.isnan(y), -last_row, y - errors)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return draw_backwards(self.means, self.covs, *self._system[2:5], rng)


class _Free:
    """A run of the filter whose state has the factors' products too."""

    def __init__(self, y: np.ndarray, system: QuadraticSystem, n: int, linear: int) -> None:
        with np.errstate(all="ignore"):
            self._scale, arguments = _stacked(system, n, linear)
        means, covs, gains = QuadraticKalman().run(y, *arguments)[1:4]
        if not len(means):
            raise zero_likelihood()
        self.means = means[:, 0, :n] * self._scale
        self.covs = covs[:, :n, :n] * np.outer(self._scale, self._scale)
        self.fitted = arguments[0] + means[:, 1] @ arguments[1].T
        # Before the repair, which counts as part of the next step: it is no news about the past.
        self._means, self._covs, self._transition = means[:, 0], covs, arguments[4]
        self._gains = gains[..., :-2]
        self._precisions, self._errors = gains[..., -2], gains[..., -1]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        gains, weighted = self._gains, self._gains * self._precisions[..., None]
        predicted = self._means - (self._errors[:, None] @ weighted)[:, 0]
        before = predicted, self._covs + gains.mT @ weighted
        states = draw_smoothed(self._means, self._covs, *before, self._transition, rng)
        return states[:, : len(self._scale)] * self._scale
