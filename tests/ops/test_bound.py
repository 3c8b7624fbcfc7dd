import numba
import numpy as np
import pytest
from scipy import integrate, stats
from twins import check_pullback, random_cov, random_system

import bayestsm as bt
from bayestsm import ops
from bayestsm.kernels import lanes
from bayestsm.kernels.options import normal_tail
from bayestsm.ops.bound import ForwardRates, option_loadings, option_values

pytestmark = pytest.mark.thorough

COV = np.array([[5, -2, 1], [-2, 15, 3], [1, 3, 80]]) * 1e-5
YEARS = np.array([1 / 12, 0.25, 1, 2, 5, 10, 30])


def forward_by_quadrature(tau, decay):
    def g(u):
        return np.array([1, np.exp(-decay * u), decay * u * np.exp(-decay * u)])

    summed = integrate.quad_vec(g, 0, tau)[0]
    variance = integrate.quad(lambda u: g(u) @ COV @ g(u), 0, tau)[0]
    return -summed @ COV @ summed / 2, g(tau), variance**0.5


def random_case(seed, dates=25, passes=2):
    rng = np.random.default_rng(seed)
    system, y = random_system(rng, 3, 4), rng.normal(size=(dates, 4))
    y[rng.random(y.shape) < 0.2] = y[3] = np.nan
    parts = rng.normal(size=5), rng.normal(size=(5, 3)), rng.uniform(0.2, 2, 5)
    return rng, y, system, ops.Bound(*parts, rng.uniform(0, 0.2, (4, 5)), passes)


def textbook(y, system, bound):
    """The iterated extended filter, with all of a date's series at once."""
    x, cov, terms, means = system.initial_mean, system.initial_cov, [], []
    for row in y:
        seen, point = np.isfinite(row), x
        for _ in range(bound.passes):
            forward = bound.gaps + bound.loadings @ point
            below = stats.norm.sf(forward / bound.sd)
            worth = bound.sd * stats.norm.pdf(forward / bound.sd) - forward * below
            fitted = system.intercept + system.loadings @ point + bound.weights @ worth
            design = (system.loadings - bound.weights * below @ bound.loadings)[seen]
            error = (row - fitted)[seen] - design @ (x - point)
            total = design @ cov @ design.T + np.diag(system.noise_var[seen])
            gain = cov @ design.T @ np.linalg.inv(total)
            point = x + gain @ error
        terms.append(stats.multivariate_normal(cov=total).logpdf(error) if seen.any() else 0.0)
        means.append(point)
        x = system.drift + system.transition @ point
        cov = system.transition @ (cov - gain @ design @ cov) @ system.transition.T
        cov = cov + system.shock_cov
    return np.array(terms), np.array(means)


@pytest.mark.parametrize("decay", [0.02, 0.5, 3.0])
def test_forward_rates_match_their_integrals(decay):
    expected = zip(*(forward_by_quadrature(tau, decay) for tau in YEARS), strict=True)
    for ours, theirs in zip(ForwardRates().run(YEARS, decay, COV), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-15)


def test_the_gradient_of_forward_rates():
    rng = np.random.default_rng(0)
    check_pullback(lambda *a: ForwardRates()(YEARS, *a), [0.6, random_cov(rng, 3)], rng)


@pytest.mark.parametrize("shadow", [-0.05, -0.01, 0.0, 0.005, 0.03])
def test_the_grid_averages_the_options_to_a_twentieth_of_a_basis_point(shadow):
    x, (horizons, weights) = np.array([0.04, shadow - 0.04, -0.03]), ops.forward_grid(YEARS)
    bound = ops.Bound(*ForwardRates().run(horizons, 0.5, COV), weights)

    def option(tau):
        gap, loadings, sd = (part[0] for part in ForwardRates().run([tau], 0.5, COV))
        forward = gap + loadings @ x
        return sd * stats.norm.pdf(forward / sd) - forward * stats.norm.sf(forward / sd)

    expected = [integrate.quad(option, 0, tau, epsabs=1e-8)[0] / tau for tau in YEARS]
    np.testing.assert_allclose(option_values(bound, x), expected, rtol=0, atol=5e-6)
    moved = option_values(bound, x + 1e-7 * np.eye(3)) - option_values(bound, x - 1e-7 * np.eye(3))
    np.testing.assert_allclose(option_loadings(bound, x), moved.T / 2e-7, atol=1e-6)


@pytest.mark.parametrize("seed", range(9))
def test_the_filter_matches_the_textbook(seed):
    _, y, system, bound = random_case(seed, passes=1 + seed % 3)
    terms, means = textbook(y, system, bound)
    ours = ops.kalman_terms(y, system, bound).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(ours, terms, atol=1e-9)
    np.testing.assert_allclose(ops.filter_states(y, system, bound)[0], means, atol=1e-9)


def test_a_bound_far_below_gives_the_linear_filter_and_smoother():
    _, y, system, bound = random_case(0)
    far = bound._replace(gaps=bound.gaps + 1e3)
    for ours, linear in zip(*(ops.smooth_states(y, system, b) for b in (far, None)), strict=True):
        np.testing.assert_allclose(ours, linear, atol=1e-12)


@pytest.mark.parametrize("passes", [1, 3])
def test_the_gradient_matches_finite_differences(passes):
    rng, y, system, bound = random_case(1, 12, passes)
    names = [k for k in system._fields if k not in ("shock_cov_slopes", "floor", "floor_width")]

    def terms(gaps, loadings, sd, *fields):
        moved = system._replace(**dict(zip(names, fields, strict=True)))
        return ops.kalman_terms(y, moved, ops.Bound(gaps, loadings, sd, *bound[3:]))

    check_pullback(terms, [*bound[:3], *(getattr(system, name) for name in names)], rng)


def test_a_bound_that_is_not_a_number_gives_minus_infinity():
    _, y, system, bound = random_case(0)
    broken = bound._replace(sd=bound.sd * np.nan)
    assert np.isneginf(ops.kalman_terms(y, system, broken).eval(mode="FAST_COMPILE")).all()
    with pytest.raises(bt.InputError, match="passes"):
        ops.kalman_terms(y, system, bound._replace(passes=0))
    with pytest.raises(bt.InputError, match="weights has shape"):
        ops.kalman_terms(y, system, bound._replace(weights=bound.weights[:2]))


def test_the_normal_tail_in_lanes_is_scipys():
    @numba.njit
    def evaluate(d, tail, density):
        for at in range(0, len(d), lanes.LANES):
            above, height = normal_tail(lanes.load(d, at))
            lanes.store(tail, at, above)
            lanes.store(density, at, height)

    d = np.r_[np.linspace(-12, 12, 1000 * lanes.LANES - 2), -1e9, 1e9]
    evaluate(d, tail := np.empty_like(d), density := np.empty_like(d))
    np.testing.assert_allclose(tail, stats.norm.sf(d), rtol=0, atol=1e-12)
    np.testing.assert_allclose(density, stats.norm.pdf(d), rtol=0, atol=1e-12)
