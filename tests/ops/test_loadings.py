import numpy as np
import pytest
from scipy.integrate import solve_ivp
from twins import check_pullback, random_cov, random_system

from bayestsm import ops
from bayestsm.ops.loadings import NelsonSiegel, recursion_loadings

MATURITIES = np.array([1 / 52, 0.25, 1.0, 3.0, 10.0, 30.0])


@pytest.mark.parametrize("decay", [1e-4, 0.05, 0.47, 2.0, 12.0])
def test_afns_loadings_solve_the_pricing_equations(decay):
    cov = random_cov(np.random.default_rng(0), 3, 4e-4)
    reversion = np.array([[0, 0, 0], [0, decay, -decay], [0, 0, decay]])

    def slope(_, z):
        return [0.5 * z[1:] @ cov @ z[1:], *(-np.array([1, 1, 0]) - reversion.T @ z[1:])]

    solved = solve_ivp(slope, (0, 30), np.zeros(4), "DOP853", MATURITIES, rtol=1e-13, atol=1e-15).y
    intercept, loadings = NelsonSiegel().run(MATURITIES, decay, cov)
    np.testing.assert_allclose(intercept, -solved[0] / MATURITIES, atol=1e-12)
    np.testing.assert_allclose(loadings, -(solved[1:] / MATURITIES).T, atol=1e-11)


@pytest.mark.parametrize("decay", [0.01, 0.5, 4.0])
def test_afns_gradient(decay):
    rng = np.random.default_rng(1)
    check_pullback(
        lambda *p: ops.afns_loadings(MATURITIES, *p), [decay, random_cov(rng, 3, 0.01)], rng
    )


def riccati(maturities=MATURITIES, **model):
    outputs = ops.affine_loadings(maturities, **model)
    return outputs[0].owner.op.run(*(x.eval(mode="FAST_COMPILE") for x in outputs[0].owner.inputs))[
        :2
    ]


def one_factor(kappa, theta, variance, slope):
    return {
        "rate_loadings": np.ones(1), "drift": np.array([kappa * theta]),
        "mean_reversion": np.array([[kappa]]), "cov": np.array([[variance]]),
        "cov_slopes": np.array([[[slope]]]),
    }  # fmt: skip


@pytest.mark.parametrize("kappa", [0.01, 0.3, 5.0, 150.0])
@pytest.mark.thorough
def test_vasicek_and_cir_closed_forms(kappa):
    tau, theta = MATURITIES, 0.05
    b = -np.expm1(-kappa * tau) / kappa
    a = (theta - 0.02**2 / (2 * kappa**2)) * (b - tau) - 0.02**2 * b**2 / (4 * kappa)
    intercept, loadings = riccati(**one_factor(kappa, theta, 0.02**2, 0.0))
    np.testing.assert_allclose(np.c_[intercept, loadings], np.c_[-a, b] / tau[:, None], 0, 1e-10)
    gamma = np.sqrt(kappa**2 + 2 * 0.15**2)
    rise = -np.expm1(-gamma * tau)
    below = (gamma + kappa) * rise + 2 * gamma * (1 - rise)
    a = 2 * kappa * theta / 0.15**2 * (np.log(2 * gamma / below) + (kappa - gamma) * tau / 2)
    intercept, loadings = riccati(**one_factor(kappa, theta, 0.0, 0.15**2))
    expected = np.c_[-a, 2 * rise / below] / tau[:, None]
    np.testing.assert_allclose(np.c_[intercept, loadings], expected, 0, 1e-8)


def random_affine(rng, n):
    return {
        "rate": np.array(0.01),
        "rate_loadings": rng.uniform(0.5, 1, n),
        "drift": rng.uniform(0, 0.02, n),
        "mean_reversion": np.diag(rng.uniform(0.2, 2, n)) - rng.uniform(0, 0.05, (n, n)),
        "cov": random_cov(rng, n, 2e-4),
        "cov_slopes": np.array([random_cov(rng, n, 0.005) for _ in range(n)]),
    }, (rng.uniform(0, 5, n), rng.normal(0, 0.005, n), rng.uniform(0, 1e-4, n))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.thorough
def test_affine_loadings_match_scipy_in_any_order_of_maturities(seed):
    rng, n = np.random.default_rng(seed), [1, 3][seed % 2]
    m, (intensity, mean, variance) = random_affine(rng, n)

    def slope(_, z):
        b = z[1:]
        jump = intensity @ (np.exp(mean * b + variance * b**2 / 2) - 1)
        rise = -m["rate_loadings"] - m["mean_reversion"].T @ b + m["cov_slopes"] @ b @ b / 2
        return [-m["rate"] + m["drift"] @ b + b @ m["cov"] @ b / 2 + jump, *rise]

    solved = solve_ivp(
        slope, (0, 30), np.zeros(n + 1), "DOP853", MATURITIES, rtol=1e-13, atol=1e-15
    )
    order = rng.integers(6, size=8)
    intercept, loadings = riccati(MATURITIES[order], **m, jumps=(intensity, mean, variance))
    np.testing.assert_allclose(
        np.c_[intercept, loadings], -(solved.y / MATURITIES).T[order], 0, 1e-10
    )


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.thorough
def test_affine_gradient(n):
    rng = np.random.default_rng(n)
    model, jumps = random_affine(rng, n)

    def build(*arrays):
        keywords = dict(zip(model, arrays, strict=False))
        return ops.affine_loadings([1.0, 30.0, 0.5, 7.0], **keywords, jumps=arrays[-3:])

    check_pullback(build, [*model.values(), *jumps], rng, step=1e-7)


@pytest.mark.thorough
def test_an_exploding_solution_gives_minus_infinity():
    model = one_factor(0.01, 0.05, 0.0, 0.2**2) | {"rate_loadings": -np.ones(1)}
    assert np.isfinite(riccati(MATURITIES[:4], **model)[1]).all()
    intercept, loadings = ops.affine_loadings(MATURITIES, **model)
    system = random_system(np.random.default_rng(0), 1, 6)
    terms = ops.kalman_terms(
        np.zeros((5, 6)), system._replace(intercept=intercept, loadings=loadings)
    )
    assert (terms.eval(mode="FAST_COMPILE") == -np.inf).all()


@pytest.mark.thorough
def test_recursion_and_its_gradient():
    rng, periods = np.random.default_rng(9), np.array([1.0, 7.0, 2.5, 0.25])
    rate, drift, cov = rng.normal(0, 0.1, 4), rng.normal(0, 0.1, 3), random_cov(rng, 3, 0.1)
    transition, payoffs = 0.7 * np.eye(3) + rng.normal(0, 0.1, (3, 3)), rng.normal(size=(4, 4))
    arrays = rate, drift, transition, cov

    # The log payoff less the rates' sum is normal, so the price is its mean plus half its variance.
    def closed_form(count, payoff):
        powers = [np.linalg.matrix_power(transition, k) for k in range(count + 1)]
        weights = [
            payoff[:3] @ powers[k] - rate[:3] @ sum(powers[:k], 0 * cov) for k in range(count + 1)
        ]
        constant = sum(w @ drift + w @ cov @ w / 2 for w in weights[:-1])
        return np.r_[weights[-1], payoff[3] - count * rate[3] + constant]

    for given in None, payoffs:
        found = recursion_loadings(periods, *arrays, given).eval(mode="FAST_COMPILE")
        for length, row, payoff in zip(periods, found, payoffs * (given is not None), strict=True):
            ends = [closed_form(int(length) + k, payoff) for k in (0, 1)]
            np.testing.assert_allclose(row, ends[0] + length % 1 * (ends[1] - ends[0]), atol=1e-12)
    check_pullback(lambda *p: recursion_loadings(periods, *p), arrays, rng)
    check_pullback(lambda *p: recursion_loadings(periods, *p), [*arrays, payoffs], rng)
