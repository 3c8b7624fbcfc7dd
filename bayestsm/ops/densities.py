"""Ops for the transition densities of factors with stochastic volatility."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.checks import choose
from bayestsm.kernels.bessel import log_bessels, log_bessels_reverse
from bayestsm.kernels.expansion import expansion_program
from bayestsm.kernels.gamma import gamma_prices, gamma_prices_reverse, gamma_program
from bayestsm.kernels.near_zero import blended_program
from bayestsm.kernels.program import run_program, run_program_reverse
from bayestsm.ops.base import KernelOp, static_length
from bayestsm.ops.moments import conditional_moments

#: The sd of a factor that has no date before it. It is wide for a rate, and no parameter, so the
#: estimates are all but conditional on that date, yet the likelihood is a density of all yields.
START_SD = 0.1

#: The width of the rounded corner at zero, in units of a step's variance per unit of the factor.
#: Without it the posterior has a wall where the lowest inverted factor is zero, and NUTS diverges.
_CORNER = 0.1


class RunProgram(KernelOp):
    forward, reverse = staticmethod(run_program), staticmethod(run_program_reverse)
    inputs: ClassVar = {"table": "i 5", "parameters": "p", "factors": "t n", "spread": ""}
    outputs = ("t",)
    constants = ("table", "spread")
    tape = (("float64", 2),)


class LogBessel(KernelOp):
    forward, reverse = staticmethod(log_bessels), staticmethod(log_bessels_reverse)
    inputs: ClassVar = {"order": "", "x": "n"}
    outputs = ("n",)
    tape = (("float64", 2),)


def square_root_density(
    before: Any, after: Any, dt: Any, reversion: Any, mean: Any, shape: Any
) -> TensorVariable:
    """Give the exact log density of dx = reversion (mean - x) dt + σ √x dW, ``dt`` years on.

    ``shape`` is the scalar 2 reversion mean / σ². The other arguments broadcast.
    """
    rate = shape / (mean * -pt.expm1(-reversion * dt))
    old, new = pt.sqrt(rate * before * pt.exp(-reversion * dt)), pt.sqrt(rate * after)
    x = 2 * old * new
    bessel = LogBessel().make_node(shape - 1, x.ravel()).outputs[0].reshape(x.shape, ndim=x.ndim)
    return pt.log(rate) - (new - old) ** 2 + (shape - 1) * (pt.log(new) - pt.log(old)) + bessel


class GammaProcess(NamedTuple):
    """Creal and Wu's process over one period, with H positive factors h, then G Gaussian ones g.

    ::

        h'[i] = scale[i] Gamma(shape[i] + Poisson((transition h)[i] / scale[i]))
        g' = drift + (transition x)[g] + response (h' - E h') + N(0, cov + sum_k h[k] cov_slopes[k])

    Attributes
    ----------
    scale, shape : (H,)
    transition : (H + G, H + G)
        Its block from g to h is not read.
    drift : (G,)
    response : (G, H)
    cov : (G, G)
    cov_slopes : (H, G, G)
        Only lower triangles are read.
    """

    scale: Any
    shape: Any
    transition: Any
    drift: Any
    response: Any
    cov: Any
    cov_slopes: Any


class GammaPrices(KernelOp):
    forward, reverse = staticmethod(gamma_prices), staticmethod(gamma_prices_reverse)
    inputs: ClassVar = {
        "periods": "m", "rate_loadings": "n",
        **GammaProcess("h", "h", "n n", "g", "g h", "g g", "h g g")._asdict(),
    }  # fmt: skip
    outputs = ("m", "m n")
    constants = ("periods",)
    tape = (("float64", 2),)


def _run(table: np.ndarray, arrays: Any, shapes: Any, factors: Any, n: int) -> TensorVariable:
    tensors = [pt.as_tensor(array).astype("float64") for array in arrays]
    pairs = [(x, shape) for x, shape in zip(tensors, shapes, strict=True) if 0 not in shape]
    flat = pt.concatenate([pt.specify_shape(x, shape).ravel() for x, shape in pairs])
    sized = pt.specify_shape(pt.as_tensor(factors), (None, n))
    return RunProgram().make_node(table, flat, sized, START_SD).outputs[0]


def expansion_terms(
    factors: Any,
    dt: Any,
    *,
    drift: Any,
    mean_reversion: Any,
    cov: Any,
    cov_slopes: Any,
    order: int = 2,
) -> TensorVariable:
    """Give the closed-form expansion of an affine diffusion's log density, date by date.

    Parameters
    ----------
    factors : (dates, n)
        The m square-root factors first; NaN where unseen.
    dt : scalar
        Years between dates.
    drift : (n,)
    mean_reversion, cov : (n, n)
    cov_slopes : (m, n, n)
        As in `affine_loadings`, with a slope for the square-root factors alone. The process must
        be admissible: entries that admissibility sets to zero are not read.
    order : 1 or 2
        At a step of typical size the error is of order dt^(order + 1/2).

    Returns
    -------
    (dates,) tensor
        -inf where a square-root factor is not positive. The first date, and one after a gap, has
        independent normal factors with mean 0 and sd 0.1.
    """
    choose(order, (1, 2), "The order")
    n, roots = static_length(drift), static_length(cov_slopes)
    arrays, shapes = (
        (drift, mean_reversion, cov, cov_slopes, dt),
        ((n,), (n, n), (n, n), (roots, n, n), ()),
    )
    return _run(expansion_program(n, roots, order), arrays, shapes, factors, n)


def _rounded(factors: TensorVariable, widths: Any, roots: int) -> tuple[Any, Any]:
    """Return the factors with the first ``roots`` made positive, and the log Jacobian (dates,)."""
    unseen = pt.isnan(factors[:, :roots])
    scaled = pt.switch(unseen, 1.0, factors[:, :roots]) / widths
    positive = pt.switch(unseen, np.nan, widths * pt.softplus(scaled))
    jacobian = pt.switch(unseen, 0.0, -pt.softplus(-scaled)).sum(axis=1)
    return pt.concatenate([positive, factors[:, roots:]], axis=1), jacobian


def diffusion_terms(
    factors: Any,
    dt: Any,
    *,
    drift: Any,
    mean_reversion: Any,
    cov: Any,
    cov_slopes: Any,
    order: int = 2,
) -> TensorVariable:
    """Give `expansion_terms`, but with the density of `kernels.near_zero` where they break down.

    The corner at zero is rounded: a square-root factor is the softplus of the one given.
    """
    n, roots = static_length(drift), static_length(cov_slopes)
    diffusion = {"drift": drift, "mean_reversion": mean_reversion, "cov": cov}
    if not roots:
        return expansion_terms(factors, dt, **diffusion, cov_slopes=cov_slopes, order=order)
    # With the constant as a last factor the moments need no mean, which may be very far off.
    eye = np.eye(n + 1)
    grow = eye[:, :n]
    reversion = grow @ mean_reversion @ grow.T - (grow @ drift)[:, None] * eye[n]
    slopes = pt.zeros((n + 1,) * 3)[:roots, :n, :n].set(cov_slopes)
    _, step, shock_cov, shock_slopes = conditional_moments(
        reversion, np.zeros(n + 1), grow @ cov @ grow.T, dt, slopes
    )
    constant_cov = (shock_cov + shock_slopes[n])[:n, :n]
    moments = step[:n, n], step[:n, :n], constant_cov, shock_slopes[:roots, :n, :n]
    arrays = *diffusion.values(), cov_slopes, *moments, dt
    shapes = (*((n,), (n, n), (n, n), (roots, n, n)) * 2, ())
    variances = pt.as_tensor(cov_slopes)[range(roots), range(roots), range(roots)]
    rounded, jacobian = _rounded(pt.as_tensor(factors), _CORNER * dt * variances, roots)
    return _run(blended_program(n, roots, order), arrays, shapes, rounded, n) + jacobian


def gamma_terms(factors: Any, process: GammaProcess) -> TensorVariable:
    """Give the exact log density (dates,) of ``factors`` (dates, n), as `expansion_terms` does."""
    h, g = static_length(process.scale), static_length(process.drift)
    shapes = (h,), (h,), (h + g, h + g), (g,), (g, h), (g, g), (h, g, g)
    return _run(gamma_program(h + g, h), process, shapes, factors, h + g)


def gamma_loadings(
    maturities: Any, dt: Any, process: GammaProcess
) -> tuple[TensorVariable, TensorVariable]:
    """Price zero yields when the factors follow ``process`` under the pricing measure.

    The rate for one period of ``dt`` years is the sum of the factors, per year. ``maturities`` (m,)
    are in years, and between whole periods the forward rate is constant. Yields are
    ``intercept`` (m,) + ``loadings`` (m, n) @ x.
    """
    years, rates = (
        pt.as_tensor(maturities),
        dt * np.ones(static_length(process.scale) + static_length(process.drift)),
    )
    constant, loadings, _ = GammaPrices().make_node(years / dt, rates, *process).outputs
    return -constant / years, -loadings / years[:, None]
