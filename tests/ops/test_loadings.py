import numpy as np
import pytest
from scipy.integrate import solve_ivp
from twins import check_pullback, random_cov

from bayestsm import ops
from bayestsm.ops.loadings import NelsonSiegel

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
