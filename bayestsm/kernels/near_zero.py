"""An affine diffusion's log density where a square-root factor is too near zero for the expansion.

Each square-root factor is a non-central chi-square with its exact mean and variance, which is its
exact law if no other feeds into it. Given their new values the Gaussian factors are normal. Their
mean is the exact linear projection, and their covariance follows the mean of the step's ends.
"""

from collections.abc import Sequence
from functools import cache

from bayestsm.kernels.expansion import diffusion_inputs, expansion
from bayestsm.kernels.gamma import gamma_step
from bayestsm.kernels.jit import Array
from bayestsm.kernels.program import ONE, Program, Value
from bayestsm.kernels.small import LOG_2PI

#: The Bessel function's argument is about 4 (h / the sd of its step)². So the expansion has no
#: weight within 5 such sds of zero, and all of it beyond 10.
_NEAR, _FAR = 100.0, 400.0


def _over(p: Program, a: Value, b: Value) -> Value:
    per_root = p.inverse_root(b)
    return p.times(a, p.times(per_root, per_root))


def _density(
    p: Program, moments: Sequence[Array], before: Array, after: Array
) -> tuple[Value, list[Value]]:
    """Record the log density, and each square-root factor's Bessel argument."""
    drift, transition, cov, slopes = moments
    roots, n = slopes.shape[:2]
    means = [p.dot(transition[i], before, (1.0, drift[i], ONE)) for i in range(n)]
    errors = [p.sum([(1.0, after[i], ONE), (-1.0, means[i], ONE)]) for i in range(n)]

    def entry(i: int, j: int) -> Value:
        terms: list[tuple[float, Value, Value]] = [(1.0, cov[i, j], ONE)]
        for k in range(roots):
            terms.append((1.0, slopes[k, i, j], before[k]))
            if j >= roots:
                shared = _over(p, p.times(slopes[k, i, k], slopes[k, j, k]), slopes[k, k, k])
                terms += [(0.5, slopes[k, i, j], errors[k]), (-0.5, shared, errors[k])]
        return p.sum(terms)

    total = [[entry(i, j) for j in range(i + 1)] for i in range(n)]
    lower, scales = p.cholesky(total)
    terms: list[tuple[float, Value, Value]] = [((roots - n) / 2 * LOG_2PI, ONE, ONE)]
    terms += [(-0.5, z, z) for z in p.solve(lower, scales, errors)[roots:]]
    terms += [(1.0, p.log(scale), ONE) for scale in scales[roots:]]
    arguments = []
    for k in range(roots):
        carried = p.times(transition[k, k], before[k])
        others = [(1.0, transition[k, j], before[j]) for j in range(roots) if j != k]
        inflow = p.sum([(1.0, drift[k], ONE), *others])
        scale = _over(p, total[k][k], p.sum([(2.0, carried, ONE), (1.0, inflow, ONE)]))
        own, argument = gamma_step(p, carried, _over(p, inflow, scale), scale, after[k])
        terms += own
        arguments.append(argument)
    return p.sum(terms), arguments


@cache
def blended_program(n: int, roots: int, order: int) -> Array:
    """Return the instructions for this density near zero, and for the expansion away from it.

    The parameters are the `diffusion_inputs`; the same four for the exact moments of a step, with
    the transition in place of the mean reversion; and the time step.
    """
    p = Program()
    diffusion, moments = diffusion_inputs(p, n, roots), diffusion_inputs(p, n, roots)
    (dt,), before, after = p.inputs(1), p.inputs(n), p.inputs(n)
    far = expansion(p, diffusion, dt, before, after, order)
    near, arguments = _density(p, moments, before, after)
    weight: Value = ONE
    for argument in arguments:
        way = p.sum([(1 / (_FAR - _NEAR), argument, ONE), (-_NEAR / (_FAR - _NEAR), ONE, ONE)])
        weight = p.times(weight, p.fade(way))
    p.sum([(1.0, near, ONE), (1.0, weight, far), (-1.0, weight, near)])
    return p.table()
