import numpy as np
import pytest
from scipy import special, stats
from twins import check_pullback, random_cov

from bayestsm import ops
from bayestsm.kernels.bessel import log_bessel
from bayestsm.ops.moments import ConditionalMoments

pytestmark = pytest.mark.thorough


def value(tensor):
    return tensor.eval(mode="FAST_COMPILE")


def paired(before, after):
    return np.stack(np.broadcast_arrays(before, after), axis=1).reshape(-1, len(before))


def expansion(x, dt, drift, reversion, cov, slopes, order=2):
    return ops.expansion_terms(
        x, dt, drift=drift, mean_reversion=reversion, cov=cov, cov_slopes=slopes, order=order
    )


def test_log_bessel_agrees_with_scipy_and_its_own_differences():
    rng = np.random.default_rng(0)
    for order, x in zip(
        np.exp(rng.uniform(-3, 6, 400)) - 0.9, np.exp(rng.uniform(-3, 12, 400)), strict=True
    ):
        ours, by_order, by_x = log_bessel(order, x)
        if (theirs := special.ive(order, x)) > 1e-280:
            assert ours == pytest.approx(np.log(theirs), rel=1e-12, abs=1e-12)
        moved = [log_bessel(order + h, x)[0] for h in (1e-5, -1e-5)]
        assert by_order == pytest.approx((moved[0] - moved[1]) / 2e-5, rel=1e-6, abs=1e-8)
        moved = [log_bessel(order, x * (1 + h))[0] for h in (1e-5, -1e-5)]
        assert by_x * x == pytest.approx((moved[0] - moved[1]) / 2e-5, rel=1e-6, abs=1e-8)


def test_log_bessel_holds_where_scipy_underflows_or_overflows():
    for order, x in (3.0, 1e-200), (1e6, 1e-3), (1e12, 1.0):
        limit = order * np.log(x / 2) - special.gammaln(order + 1) - x
        wanted = limit, np.log(x / 2) - special.digamma(order + 1), order / x - 1
        np.testing.assert_allclose(log_bessel(order, x), wanted, rtol=1e-12)
    for order, x in (0.0, 1e300), (50.0, 1e15):
        wanted = -np.log(2 * np.pi * x) / 2, -order / x, -0.5 / x
        np.testing.assert_allclose(log_bessel(order, x), wanted, rtol=1e-10)
    assert np.isnan([log_bessel(-1.0, 1.0), log_bessel(1.0, 0.0)]).all()


def exact_term(root, x, before, dt, drift, reversion, variance):
    memory = np.exp(-reversion * dt)
    if not root:
        sd = np.sqrt(variance * (1 - memory**2) / (2 * reversion))
        return stats.norm.logpdf(x, memory * before + drift / reversion * (1 - memory), sd)
    scale = variance * (1 - memory) / (4 * reversion)
    return stats.ncx2.logpdf(x, 4 * drift / variance, memory * before / scale, scale=scale)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("n", "roots"), [(1, 0), (1, 1), (3, 1), (3, 2), (3, 3)])
def test_the_expansions_error_shrinks_at_its_order(n, roots, order):
    drift, reversion, variance, before = np.array(
        [[1.2, 0.9, 2], [0.5, 1.5, 1], [1, 0.6, 2], [2, 1, 3]]
    )[:, :n]
    root = np.arange(n) < roots
    slopes = np.array([np.diag(variance * row) for row in np.eye(n)[:roots]]).reshape(roots, n, n)
    z, errors = np.random.default_rng(0).normal(size=(50, n)), []
    for dt in 1 / 200, 1 / 800:
        after = before + z * np.sqrt(dt * variance * np.where(root, before, 1))
        process = drift, np.diag(reversion), np.diag(variance * ~root), slopes
        ours = value(expansion(paired(before, after), dt, *process, order))[1::2]
        exact = sum(
            exact_term(root[i], after[:, i], before[i], dt, drift[i], reversion[i], variance[i])
            for i in range(n)
        )
        errors.append(np.abs(ours - exact).mean())
    # Vasicek's term of order 5/2 happens to be zero.
    stated = 3 if (roots, order) == (0, 2) else order + 0.5
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(stated, abs=0.1)


def coupled(rng, n=3, roots=1):
    """An admissible process in which every link is present."""
    reversion, cov, slopes = (
        rng.uniform(-0.6, 0, (n, n)) + 1.5 * np.eye(n),
        np.zeros((n, n)),
        np.zeros((roots, n, n)),
    )
    reversion[:roots, roots:], cov[roots:, roots:] = 0.0, random_cov(rng, n - roots)
    for k in range(roots):
        shock = np.r_[np.eye(roots)[k], rng.normal(0, 0.7, n - roots)]
        slopes[k] = np.outer(shock, shock)
        slopes[k, roots:, roots:] += random_cov(rng, n - roots, 0.5)
    return rng.uniform(1.5, 2.5, n), reversion, cov, slopes


@pytest.mark.parametrize("roots", [0, 1, 2])
def test_a_coupled_expansion_integrates_to_one_and_has_the_exact_moments(roots):
    drift, reversion, cov, slopes = process = coupled(np.random.default_rng(roots), 3, roots)
    before, dt, padded = (
        np.array([4.0, 3.0, -1.0]),
        1 / 52,
        np.concatenate([slopes, np.zeros((3 - roots, 3, 3))]),
    )
    shift, transition, shock, by_x = ConditionalMoments().run(
        reversion, np.linalg.solve(reversion, drift), cov, padded, dt
    )
    mean, root = (
        shift + transition @ before,
        np.linalg.cholesky(shock + np.tensordot(before, by_x, 1)),
    )
    z = np.stack(np.meshgrid(*[np.linspace(-7, 7, 25)] * 3), -1).reshape(-1, 3)
    cell, errors = np.linalg.det(root) * (14 / 24) ** 3, []
    for order in 1, 2:
        mass = cell * np.exp(
            value(expansion(paired(before, mean + z @ root.T), dt, *process, order))[1::2]
        )
        errors.append(
            np.abs(np.r_[mass.sum() - 1, mass @ z, ((z.T * mass) @ z - np.eye(3)).ravel()]).max()
        )
    assert errors[1] < 3e-4 and errors[1] < errors[0] / 10


@pytest.mark.parametrize("roots", [0, 1, 3])
def test_the_expansions_gradient_through_gaps(roots):
    rng = np.random.default_rng(5)
    x, gaps = (
        3 + 0.2 * rng.normal(size=(40, 3)),
        np.where(np.isin(range(40), [7, 31, 32]), np.nan, 0.0),
    )
    *process, slopes = coupled(rng, 3, roots)

    def build(x, *q):
        return expansion(x + gaps[:, None], 0.05, *q[:3], q[3] if roots else slopes)

    check_pullback(build, [x, *process, slopes][: 4 + bool(roots)], rng)


def test_gaps_and_factors_below_zero():
    x = np.array([[0.05], [0.06], [np.nan], [0.04], [-0.01]])
    found = value(expansion(x, 0.1, [0.01], [[0.2]], [[0.0]], [[[0.01]]]))
    np.testing.assert_allclose(found[[0, 3]], stats.norm.logpdf([0.05, 0.04], 0, 0.1))
    assert found[2] == 0 and found[4] == -np.inf


def gamma_process(rng, h, g):
    transition = rng.uniform(0, 0.1, (h + g, h + g)) + 0.7 * np.eye(h + g)
    slopes = np.array([random_cov(rng, g) for _ in range(h)]).reshape(h, g, g)
    positive = rng.uniform(0.05, 0.2, h), rng.uniform(1, 4, h)
    return ops.GammaProcess(
        *positive,
        transition,
        rng.normal(size=g),
        rng.normal(size=(g, h)),
        random_cov(rng, g),
        slopes,
    )


@pytest.mark.parametrize("shrink", [1e3, 1.0, 1e-5])
@pytest.mark.parametrize(("h", "g"), [(1, 0), (1, 2), (2, 1), (0, 2)])
def test_the_gamma_density_is_scipys_noncentral_chi_square_times_a_normal(h, g, shrink):
    rng = np.random.default_rng(h + g)
    p, x = gamma_process(rng, h, g), rng.uniform(0.5, 2, (6, h + g))
    p = p._replace(scale=shrink * p.scale)
    for before, after, ours in zip(x, x[1:], value(ops.gamma_terms(x, p))[1:], strict=False):
        carried = p.transition[:h, :h] @ before[:h]
        wanted = stats.ncx2.logpdf(
            after[:h], 2 * p.shape, 2 * carried / p.scale, scale=p.scale / 2
        ).sum()
        mean = (
            p.drift
            + p.transition[h:] @ before
            + p.response @ (after[:h] - carried - p.scale * p.shape)
        )
        if g:
            wanted += stats.multivariate_normal(
                mean, p.cov + np.tensordot(before[:h], p.cov_slopes, 1)
            ).logpdf(after[h:])
        assert ours == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(("h", "g"), [(1, 2), (2, 1)])
def test_the_gamma_gradients(h, g):
    rng = np.random.default_rng(6)
    p, x = gamma_process(rng, h, g), rng.uniform(0.5, 3, (6, 3))
    check_pullback(lambda x, *q: ops.gamma_terms(x, ops.GammaProcess(*q)), [x, *p], rng)
    years = np.array([1 / 12, 0.3, 2.0])
    check_pullback(lambda *q: ops.gamma_loadings(years, 1 / 12, ops.GammaProcess(*q)), p, rng)
