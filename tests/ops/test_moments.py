import numpy as np
import pytest
from scipy import integrate, linalg
from twins import check_pullback, random_cov

from bayestsm import ops
from bayestsm.ops.moments import ConditionalMoments, StationaryCov

REVERSIONS = {
    "distinct": np.array([[0.03, 0, 0], [-0.2, 0.5, 0.1], [0.1, -0.3, 80.0]]),
    "repeated": np.array([[0.5, 0, 0], [0, 0.5, -0.5], [0, 0, 0.5]]),
    "complex": np.array([[0.2, 0, 0], [0, 0.3, -2.0], [0.1, 2.0, 0.3]]),
}


def diffusion(kind):
    rng = np.random.default_rng(0)
    slopes = np.array([random_cov(rng, 3), np.zeros((3, 3)), 0.1 * random_cov(rng, 3)])
    return REVERSIONS[kind], np.array([0.5, -0.2, 0.3]), random_cov(rng, 3), slopes


@pytest.mark.parametrize("dt", [1 / 250, 1.0, 10.0])
@pytest.mark.parametrize("kind", REVERSIONS)
def test_conditional_moments_match_their_integral(kind, dt):
    reversion, mean, cov, slopes = diffusion(kind)
    x = np.array([0.9, 0.1, 0.2])

    def expected(s):
        return mean + linalg.expm(-reversion * s) @ (x - mean)

    def integrand(s):
        decay = linalg.expm(-reversion * (dt - s))
        return decay @ (cov + np.tensordot(expected(s), slopes, 1)) @ decay.T

    drift, transition, shock, shock_slopes = ConditionalMoments().run(*diffusion(kind), dt)
    np.testing.assert_allclose(drift + transition @ x, expected(dt), atol=1e-11)
    variance = integrate.quad_vec(integrand, 0, dt, epsrel=1e-11)[0]
    np.testing.assert_allclose(shock + np.tensordot(x, shock_slopes, 1), variance, rtol=1e-8)


@pytest.mark.parametrize("kind", REVERSIONS)
def test_stationary_covariance_solves_the_lyapunov_equation(kind):
    reversion, mean, cov, slopes = diffusion(kind)
    expected = linalg.solve_continuous_lyapunov(reversion, cov + np.tensordot(mean, slopes, 1))
    np.testing.assert_allclose(StationaryCov().run(*diffusion(kind))[0], expected, rtol=1e-10)


@pytest.mark.parametrize("first", [0.0, -0.1, np.nan])
def test_no_stationary_covariance_is_nan(first):
    _, *rest = diffusion("distinct")
    assert np.isnan(StationaryCov().run(np.diag([first, 1.0, 2.0]), *rest)[0]).all()


@pytest.mark.parametrize("kind", REVERSIONS)
def test_gradients(kind):
    rng, arrays = np.random.default_rng(1), diffusion(kind)
    for dt in 1 / 250, 2.0:
        check_pullback(
            lambda k, m, c, s, dt=dt: ops.conditional_moments(k, m, c, dt, s), arrays, rng
        )
    check_pullback(ops.stationary_cov, arrays, rng)
    check_pullback(ops.stationary_cov, arrays[:3], rng)
