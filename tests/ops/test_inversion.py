import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp
from twins import check_pullback, random_cov

from bayestsm import ops

pytestmark = pytest.mark.thorough


def value(tensor):
    return tensor.eval(mode="FAST_COMPILE")


def panel(rng, n, full):
    m, exact = 6, rng.choice(6, n, replace=False)
    y = rng.normal(size=(15, m))
    y[rng.random(y.shape) < 0.12] = np.nan
    cov = random_cov(rng, m - n) if full else rng.uniform(0.2, 2, m - n)
    loadings = rng.normal(size=(m, n))
    loadings[exact] += 3 * np.eye(n)[::-1]
    return y, exact, rng.normal(size=m), loadings, cov


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("n", [1, 3])
def test_inversion_is_the_joint_normal_density_of_the_yields(n, full):
    y, exact, intercept, loadings, cov = panel(np.random.default_rng(n), n, full)
    factors, terms = map(value, ops.invert_yields(y, exact, intercept, loadings, cov))
    others, total = np.setdiff1d(range(6), exact), loadings @ loadings.T
    total[np.ix_(others, others)] += cov if full else np.diag(cov)
    for row, x, term in zip(y, factors, terms, strict=True):
        seen = np.isfinite(row)
        if seen[exact].all():
            joint = stats.multivariate_normal(intercept[seen], total[np.ix_(seen, seen)])
            assert term + stats.norm.logpdf(x).sum() == pytest.approx(joint.logpdf(row[seen]))
        else:
            assert np.isnan(x).all() and term == 0


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("n", [1, 3])
def test_inversion_gradient(n, full):
    rng = np.random.default_rng(n + 10)
    y, exact, *arrays = panel(rng, n, full)

    def build(*tensors):
        factors, terms = ops.invert_yields(y, exact, *tensors)
        return factors[np.flatnonzero(np.isfinite(y[:, exact]).all(axis=1))], terms

    check_pullback(build, arrays, rng)


def test_singular_loadings_and_indefinite_errors_give_minus_infinity():
    y, loadings = np.ones((2, 3)), np.array([[0.0], [1.0], [1.0]])
    for exact, cov in ([0], np.eye(2)), ([1], np.array([[1.0, 2.0], [2.0, 1.0]])):
        assert (value(ops.invert_yields(y, exact, np.zeros(3), loadings, cov)[1]) == -np.inf).all()


@pytest.mark.parametrize(("exact", "errors"), [([3], 2), ([-1], 2), ([0], 3)])
def test_columns_that_do_not_add_up_are_refused(exact, errors):
    arguments = np.ones((2, 3)), exact, np.zeros(3), np.ones((3, 1)), np.ones(errors)
    with pytest.raises(ValueError, match="either exact"):
        value(ops.invert_yields(*arguments)[1])


def terms(x, dt, reversion, drift, variance, *jumps):
    return ops.vasicek_terms(
        x, dt, mean_reversion=reversion, drift=drift, variance=variance, jumps=jumps or None
    )


def plain_density(x, before, span, reversion, drift, variance, intensity, size, size_var):
    """The mixture over 600 components, with each jump's decay averaged by quadrature."""
    once, twice = (
        integrate.quad(lambda s, power=power: np.exp(-power * reversion * s), 0, span)[0]
        for power in (1, 2)
    )
    k = np.arange(600)
    mean = np.exp(-reversion * span) * before + drift * once + k * size * once / span
    one_jump = (size**2 + size_var) * twice / span - (size * once / span) ** 2
    normal = stats.norm.logpdf(x, mean, np.sqrt(variance * twice + k * one_jump))
    return logsumexp(stats.poisson.logpmf(k, intensity * span) + normal)


def process(rng, intensity):
    low, high = [[1e-5, -1, 0.2, 0.5, -1, 0.3]], [[3, 1, 1, 1, 1, 2]]
    arrays = rng.uniform(low, high, (2, 6)).T
    arrays[3] *= intensity
    return arrays


@pytest.mark.parametrize("intensity", [0.0, 1e-9, 2.0, 40.0, 900.0])
def test_the_mixture_is_summed_to_full_precision_through_gaps_and_outliers(intensity):
    rng = np.random.default_rng(3)
    p, x = process(rng, intensity), rng.normal(size=(9, 2))
    x[3:5], x[7, 0] = np.nan, 60.0
    ours = value(terms(x, 0.1, *p))
    assert (ours[3:5] == 0).all()
    for s, t in (0, 1), (2, 5), (6, 7), (7, 8):
        plain = sum(plain_density(x[t, i], x[s, i], 0.1 * (t - s), *p[:, i]) for i in range(2))
        assert ours[t] == pytest.approx(plain, rel=1e-11)


@pytest.mark.parametrize("intensity", [0.5, 30.0])
def test_the_transition_density_integrates_to_one_and_has_the_exact_moments(intensity):
    reversion, drift, variance, size, size_var, dt, before = 0.8, 0.3, 0.04, -0.5, 0.2, 0.25, 1.0
    p = [[q] for q in (reversion, drift, variance, intensity, size, size_var)]
    grid = np.linspace(-25, 15, 4001)
    pairs = np.column_stack([np.full(len(grid), before), grid]).reshape(-1, 1)
    density = np.exp(value(terms(pairs, dt, *p))[1::2])
    memory = np.exp(-reversion * dt)
    mean = memory * before + (drift + intensity * size) / reversion * (1 - memory)
    spread = (variance + intensity * (size**2 + size_var)) * (1 - memory**2) / (2 * reversion)
    moments = [np.trapezoid(density * f, grid) for f in (1, grid, (grid - mean) ** 2)]
    np.testing.assert_allclose(moments, [1, mean, spread], rtol=1e-9)


@pytest.mark.parametrize("intensity", [None, 0.3, 25.0, 900.0])
def test_jump_gradient(intensity):
    rng = np.random.default_rng(4)
    p, x = process(rng, intensity or 0.0)[: 6 if intensity else 3], rng.normal(size=(12, 2))
    p[0] = [0.003, 2.0]
    gaps = np.where(np.isin(range(12), [0, 4, 5, 9])[:, None], np.nan, 0.0)
    check_pullback(lambda x, *q: terms(x + gaps, 0.1, *q), [x, *p], rng, step=1e-7, rtol=1e-5)


def test_the_gradient_at_zero_intensity_is_the_one_sided_limit():
    rng = np.random.default_rng(5)
    p, x, intensity = process(rng, 0.0), 0.2 * rng.normal(size=(8, 2)), pt.tensor(shape=(2,))
    slope = pt.grad(terms(x, 0.1, *p[:3], intensity, *p[4:]).sum(), intensity)
    at = [slope.eval({intensity: np.full(2, v)}, mode="FAST_COMPILE") for v in (0.0, 1e-9)]
    np.testing.assert_allclose(*at, rtol=1e-6)


@pytest.mark.parametrize(("place", "bad"), [(2, -0.1), (2, np.nan), (3, 1e9), (0, 0.0)])
def test_a_process_that_fails_gives_minus_infinity(place, bad):
    p = process(np.random.default_rng(6), 1.0)
    p[place] = bad
    assert value(terms(np.ones((3, 2)), 0.1, *p).sum()) == -np.inf
