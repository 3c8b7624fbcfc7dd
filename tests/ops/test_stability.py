import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats
from twins import check_pullback, random_cov

import bayestsm as bt
from bayestsm.ops.stability import (
    LogRootBound,
    VarStationaryCov,
    log_root_bound,
    var_stationary_cov,
)


def with_root(rng, n, root):
    matrix = rng.normal(size=(n, n))
    return matrix * root / np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_just_above_the_largest_root(seed):
    rng = np.random.default_rng(seed)
    root = rng.uniform(0.05, 3.0)
    bound = LogRootBound().run(with_root(rng, rng.integers(2, 12), root), 11.0)[0]
    assert -1e-12 < bound - np.log(root) < 5 / 2**11


def test_a_matrix_whose_powers_vanish_has_a_finite_bound():
    assert -np.inf < LogRootBound().run(np.eye(3, k=1), 5.0)[0] < -100


@pytest.mark.parametrize("root", [0.0, 0.5, 0.999])
def test_the_stationary_covariance_is_scipys(root):
    rng = np.random.default_rng(1)
    transition, cov = with_root(rng, 7, root), random_cov(rng, 7)
    wanted = linalg.solve_discrete_lyapunov(transition, cov)
    np.testing.assert_allclose(VarStationaryCov().run(transition, cov)[0], wanted, rtol=1e-8)


def test_an_explosive_var_has_no_stationary_covariance():
    assert np.isnan(VarStationaryCov().run(1.001 * np.eye(2), np.eye(2))[0]).all()


def test_gradients():
    rng = np.random.default_rng(2)
    transition = with_root(rng, 4, 0.9)
    check_pullback(lambda matrix: log_root_bound(matrix, 6), [transition], rng)
    check_pullback(var_stationary_cov, [transition, random_cov(rng, 4)], rng)


def test_the_shared_scale_prior_is_a_multivariate_t():
    sigma, keep = np.array([0.1, 0.2, 9.0, 0.3]), np.array([True, True, False, True])
    with pm.Model():
        variable = bt.Prior("MvStudentT", nu=5, sigma=sigma).variable(
            "x", keep, (-np.inf, np.inf), shape=(3,)
        )
    law, point = stats.multivariate_t(np.zeros(3), np.diag(sigma[keep] ** 2), 5), [0.1, -0.4, 0.2]
    found = pm.logp(variable, np.array(point)).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(law.logpdf(point))
    drawn = pm.draw(variable, 2000, random_seed=0, mode="FAST_COMPILE") / sigma[keep]
    assert stats.kstest((drawn**2).mean(axis=1), stats.f(3, 5).cdf).pvalue > 0.01


def test_the_shared_scale_prior_is_for_vectors_of_any_sign(simulation):
    model = bt.AFNS(priors={"volatility": bt.Prior("MvStudentT", nu=3, sigma=0.1)})
    with pytest.raises(bt.InputError, match="vector of any sign, and volatility"):
        model.build(simulation.data)
