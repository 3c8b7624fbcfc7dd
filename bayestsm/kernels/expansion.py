"""Aït-Sahalia's closed-form expansion of the log density of an affine diffusion, by recursion.

Whiten the step by the covariance at its start, so that z is of order one as Δ falls. The forward
Kolmogorov equation of the log density l is then

    l_Δ = tr K - (m - K z)'∇l + Σ_ij (I + Σ_k z_k B_k)_ij (l_ij + l_i l_j) / 2

where m, the drift less the covariance's divergence, and the slopes B are of order √Δ, and the mean
reversion K is of order Δ. Write l = -z'z/2 + e_1 + e_2 + ..., with e_w of order Δ^(w/2) and a
polynomial in z, m, B and K. Its part of degree j in z then solves

    (w + j)/2 e_w,j = ∇² e_w,j+2 / 2 + terms in e_1, ..., e_w-1.

Order K keeps w ≤ 2K. That is the irreducible expansion, with the coefficient of Δ^k expanded to
degree 2(K - k) in the step, and it serves reducible models as well.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, partial

from bayestsm.kernels.jit import Array
from bayestsm.kernels.program import ONE, Matrix, Program, Value
from bayestsm.kernels.small import LOG_2PI

#: monomial -> coefficient. A monomial has each variable's power in a digit of base 16, z's lowest.
type _Polynomial = dict[int, float]

_BASE = 16


def _total(terms: Iterable[tuple[float, _Polynomial, _Polynomial]]) -> _Polynomial:
    out: _Polynomial = defaultdict(float)
    for scale, a, b in terms:
        for (i, x), (j, y) in itertools.product(a.items(), b.items()):
            out[i + j] += scale * x * y
    return {monomial: c for monomial, c in out.items() if abs(c) > 1e-12}


def _power(monomial: int, i: int) -> int:
    return monomial // _BASE**i % _BASE


def _slope(a: _Polynomial, i: int) -> _Polynomial:
    return {key - _BASE**i: c * power for key, c in a.items() if (power := _power(key, i))}


def _solve(rest: _Polynomial, w: int, n: int) -> _Polynomial:
    """Return e_w, given the terms of its equation that come from lower orders."""
    found: list[_Polynomial] = []
    while rest:
        part = {key: 2 * c / (w + sum(_power(key, i) for i in range(n))) for key, c in rest.items()}
        rest = _total((0.5, _slope(_slope(part, i), i), {0: 1.0}) for i in range(n))
        found.append(part)
    return _total((1.0, part, {0: 1.0}) for part in found)


def _log_density(
    m: Sequence[_Polynomial],
    reversion: Sequence[Sequence[_Polynomial]],
    slopes: Sequence[Sequence[Sequence[_Polynomial]]],
    order: int,
) -> _Polynomial:
    """Return the log density, but for -log det(2π Δ covariance at the step's end) / 2."""
    n, one = len(m), {0: 1.0}
    z, pairs = [{_BASE**i: 1.0} for i in range(n)], [(i, j) for i in range(n) for j in range(n)]
    pull = [_total((1.0, reversion[i][j], z[j]) for j in range(n)) for i in range(n)]
    change = {(i, j): _total((1.0, b[i][j], z[k]) for k, b in enumerate(slopes)) for i, j in pairs}
    parts = [_total((-0.5, each, each) for each in z)]
    g = [[_slope(parts[0], i) for i in range(n)]]
    for w in range(1, 2 * order + 1):
        terms = [(-1.0, m[i], g[w - 1][i]) for i in range(n)]
        terms += [(1.0, pull[i], g[w - 2][i]) for i in range(n) if w > 1]
        terms += [(1.0, reversion[i][i], one) for i in range(n) if w == 2]
        terms += [(0.5, g[a][i], g[w - a][i]) for i in range(n) for a in range(1, w)]
        for i, j in (pair for pair in pairs if change[pair]):
            products = [(1.0, g[a][i], g[w - 1 - a][j]) for a in range(w)]
            terms.append(
                (0.5, change[i, j], _total([(1.0, _slope(g[w - 1][i], j), one), *products]))
            )
        parts.append(_solve(_total(terms), w, n))
        g.append([_slope(parts[w], i) for i in range(n)])
    # The determinant is taken exactly, so its Taylor series comes out of the polynomial.
    terms, power = [(1.0, part, one) for part in parts], change
    for w in range(1, 2 * order + 1):
        terms += [(-((-1) ** w) / (2 * w), power[i, i], one) for i in range(n)]
        power = {
            (i, j): _total((1.0, power[i, k], change[k, j]) for k in range(n)) for i, j in pairs
        }
    return _total(terms)


def _evaluate(program: Program, polynomial: _Polynomial, variables: list[Value], n: int) -> Value:
    """Record a polynomial as a sum of (monomial in z) × (monomial in the rest)."""

    @cache
    def monomial(key: int) -> Value:
        if not key:
            return ONE
        i = next(i for i in itertools.count() if _power(key, i))
        return program.times(monomial(key - _BASE**i), variables[i])

    split = [(c, key % _BASE**n, key - key % _BASE**n) for key, c in polynomial.items()]
    return program.sum([(c, monomial(a), monomial(b)) for c, a, b in split])


def _covariance(program: Program, cov: Array, slopes: Array, x: Array) -> Matrix:
    """Record the lower triangle. Square-root factors are uncorrelated with each other."""
    roots, n = slopes.shape[:2]

    def entry(i: int, j: int) -> Value:
        if j < roots:
            return program.times(slopes[j, i, j], x[j]) if i == j or i >= roots else None
        return program.dot(slopes[:, i, j], x[:roots], (1.0, cov[i, j], ONE))

    return [[entry(i, j) if j <= i else None for j in range(n)] for i in range(n)]


def diffusion_inputs(p: Program, n: int, roots: int) -> list[Array]:
    """Take the drift at zero, the mean reversion, the covariance at zero and its slopes."""
    return [p.inputs(*shape) for shape in ((n,), (n, n), (n, n), (roots, n, n))]


@cache
def expansion_program(n: int, roots: int, order: int) -> Array:
    """Return the instructions for n factors, the first ``roots`` of them square-root ones.

    The parameters are the `diffusion_inputs` and the time step.
    """
    p = Program()
    diffusion, (dt,) = diffusion_inputs(p, n, roots), p.inputs(1)
    expansion(p, diffusion, dt, p.inputs(n), p.inputs(n), order)
    return p.table()


def expansion(
    p: Program, diffusion: Sequence[Array], dt: Value, before: Array, after: Array, order: int
) -> Value:
    """Record the log density of a step."""
    drift, reversion, cov, slopes = diffusion
    roots, n = slopes.shape[:2]
    lower, scales = p.cholesky(_covariance(p, cov, slopes, before))
    whiten, per_root = partial(p.solve, lower, scales), p.inverse_root(dt)
    root = p.times(dt, per_root)
    steps = [p.sum([(1.0, after[i], per_root), (-1.0, before[i], per_root)]) for i in range(n)]
    variables = whiten(steps)

    def variable(value: Value, scale: Value) -> _Polynomial:
        variables.append(p.times(value, scale))
        return {_BASE ** (len(variables) - 1): 1.0}

    def centre(i: int) -> Value:
        divergence = [(-1.0, slopes[k, i, k], ONE) for k in range(roots) if k == i or i >= roots]
        pulls = [(-1.0, reversion[i, j], before[j]) for j in range(n)]
        return p.sum([(1.0, drift[i], ONE), *pulls, *divergence])

    m = [variable(value, root) for value in whiten([centre(i) for i in range(n)])]
    columns = [
        whiten([p.dot(row, [lower[k][j] for k in range(n)]) for row in reversion]) for j in range(n)
    ]
    pulls = [
        [{} if i < roots <= j else variable(columns[j][i], dt) for j in range(n)] for i in range(n)
    ]
    changes = []
    for k, slope in enumerate(slopes):
        half = [whiten([slope[max(i, j), min(i, j)] for i in range(n)]) for j in range(n)]
        white, scale = (
            [whiten([column[i] for column in half]) for i in range(n)],
            p.times(lower[k][k], root),
        )
        change: list[list[_Polynomial]] = [[{} for _ in range(n)] for _ in range(n)]
        for i, j in (k, k), *itertools.combinations_with_replacement(range(roots, n), 2):
            change[i][j] = change[j][i] = variable(white[i][j], scale)
        changes.append(change)
    series = _evaluate(p, _log_density(m, pulls, changes, order), variables, n)
    heights = [(1.0, p.log(s), ONE) for s in p.cholesky(_covariance(p, cov, slopes, after))[1]]
    constant = (-n / 2 * LOG_2PI, ONE, ONE)
    return p.sum([(1.0, series, ONE), (-n / 2, p.log(dt), ONE), constant, *heights])
