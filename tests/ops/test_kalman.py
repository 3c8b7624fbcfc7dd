import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from twins import check_pullback, dense_inference, random_system, textbook_terms

from bayestsm import InputError, ops
from bayestsm.ops.kalman import Kalman


def terms(y, system):
    return Kalman().run(np.transpose(y), *system)[0]


def steady_dates(y, system):
    source = Kalman().run(np.transpose(y), *system)[1]
    return source != np.arange(len(y))


def with_gaps(y, pattern, rng):
    y = y.copy()
    if pattern == "scattered":
        y[rng.random(y.shape) < 0.2] = np.nan
    if pattern == "blocks":
        y[len(y) // 3 : len(y) // 3 + 4] = np.nan
        y[len(y) // 2 :, 0] = np.nan
    if pattern == "recurring":
        # A quarterly and an annual series. One value comes late, and for a time all are there.
        months, kept = np.arange(len(y)), y.copy()
        y[months % 3 != 1, 0] = y[months % 12 != 1, -1] = np.nan
        late = len(y) // 2 // 3 * 3 + 1
        y[late, 0], y[late + 1, 0] = np.nan, kept[late, 0]
        y[400:500] = kept[400:500]
    return y


def one_state(intercept):
    return ops.state_space(
        intercept=np.array(intercept), loadings=np.ones((2, 1)), noise_var=np.ones(2),
        drift=np.zeros(1), transition=np.eye(1), shock_cov=np.eye(1),
        initial_mean=np.zeros(1), initial_cov=np.eye(1),
    )  # fmt: skip


def test_small_cases_by_hand():
    assert terms([[1.0, 1.0]], one_state([0, 0]))[0] == pytest.approx(-2.720517, abs=1e-6)
    for second in 0.0, 7.0, -9999.0:
        assert terms([[0, np.nan]], one_state([0, second]))[0] == pytest.approx(-1.265512, abs=1e-6)


@pytest.mark.parametrize("pattern", ["none", "scattered", "blocks", "recurring"])
@pytest.mark.parametrize(("n", "m"), [(1, 2), (3, 2), (3, 5)])
def test_filter_and_smoother_match_a_dense_gaussian(n, m, pattern):
    rng = np.random.default_rng([n, m])
    system = random_system(rng, n, m)
    y = with_gaps(ops.simulate(system, 120, rng)[1], pattern, rng)
    loglik, mean, cov = dense_inference(y, system)
    assert terms(y, system).sum() == pytest.approx(loglik, abs=1e-8)
    means, covs = ops.smooth_states(y, system)
    np.testing.assert_allclose(means.ravel(), mean, atol=1e-8)
    np.testing.assert_allclose(covs, np.einsum("titj->tij", cov.reshape(120, n, 120, n)), atol=1e-8)


@pytest.mark.parametrize("pattern", ["none", "scattered", "blocks", "recurring"])
def test_filter_matches_statsmodels(pattern):
    rng = np.random.default_rng(1)
    system = random_system(rng, 3, 6)
    y = with_gaps(ops.simulate(system, 700, rng)[1], pattern, rng)
    peer = KalmanSmoother(
        6, 3, design=system.loadings, obs_intercept=system.intercept,
        obs_cov=np.diag(system.noise_var), transition=system.transition,
        state_intercept=system.drift, selection=np.eye(3), state_cov=system.shock_cov, tolerance=0,
    )  # fmt: skip
    peer.bind(y)
    peer.initialize_known(system.initial_mean, system.initial_cov)
    result = peer.smooth()
    np.testing.assert_allclose(terms(y, system), result.llf_obs, atol=1e-8)
    means, covs = ops.filter_states(y, system)
    np.testing.assert_allclose(means, result.filtered_state.T, atol=1e-9)
    np.testing.assert_allclose(covs, result.filtered_state_cov.T, atol=1e-9)
    np.testing.assert_allclose(ops.smooth_states(y, system)[0], result.smoothed_state.T, atol=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_random_systems_match_the_textbook_filter(seed):
    rng = np.random.default_rng(seed)
    n, m, dates = rng.choice([1, 3]), rng.integers(1, 9), rng.integers(1, 400)
    system = random_system(rng, n, m, state_dependent=seed % 2)
    y = with_gaps(
        ops.simulate(system, dates, rng)[1],
        rng.choice(["none", "scattered", "blocks", "recurring"]),
        rng,
    )
    np.testing.assert_allclose(terms(y, system), textbook_terms(y, system), atol=1e-8)


def test_switches_to_the_steady_state_and_back_at_a_gap():
    rng = np.random.default_rng(2)
    system = random_system(rng, 3, 5)
    y = ops.simulate(system, 600, rng)[1]
    y[300, 2] = y[450:, 4] = np.nan
    steady = steady_dates(y, system)
    assert steady[60:300].all() and steady[360:450].all() and steady[510:].all()
    assert not steady[[0, 300, 301, 450]].any()
    assert not steady_dates(y, random_system(rng, 3, 5, state_dependent=True)).any()


@pytest.mark.parametrize("tiny", [0.0, 1e-20, 1e-12])
def test_yields_without_measurement_error(tiny):
    rng = np.random.default_rng(3)
    system = random_system(rng, 3, 6)
    system.noise_var[[0, 2, 5]] = tiny
    y = ops.simulate(system, 60, rng)[1]
    assert terms(y, system).sum() == pytest.approx(dense_inference(y, system)[0], abs=1e-6)
    states = ops.draw_states(y, system, rng)
    fitted = system.intercept + states @ system.loadings.T
    np.testing.assert_allclose(fitted[:, [0, 2, 5]], y[:, [0, 2, 5]], atol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_units_change_only_the_constant(scale):
    rng = np.random.default_rng(4)
    s = random_system(rng, 3, 60)
    y = ops.simulate(s, 100, rng)[1]
    scaled = s._replace(
        **{name: getattr(s, name) * scale for name in ("intercept", "drift", "initial_mean")},
        **{name: getattr(s, name) * scale**2 for name in ("noise_var", "shock_cov", "initial_cov")},
    )
    np.testing.assert_allclose(
        terms(y * scale, scaled) + 60 * np.log(scale), terms(y, s), atol=1e-8
    )


def check_filter_gradient(y, system, rng, **options):
    names = [name for name in system._fields if "floor" not in name and getattr(system, name).size]

    def build(*fields):
        return ops.kalman_terms(y, system._replace(**dict(zip(names, fields, strict=True))))

    check_pullback(build, [getattr(system, name) for name in names], rng, **options)


@pytest.mark.parametrize("pattern", ["none", "scattered", "blocks", "recurring"])
@pytest.mark.parametrize(("n", "state_dependent"), [(1, False), (3, False), (3, True)])
def test_gradient_matches_finite_differences(n, state_dependent, pattern):
    rng = np.random.default_rng(5)
    system = random_system(rng, n, 4, state_dependent)
    y = with_gaps(ops.simulate(system, 400, rng)[1], pattern, rng)
    assert (
        steady_dates(y, system).any() == (not state_dependent and pattern != "scattered") or n == 1
    )
    check_filter_gradient(y, system, rng)


def test_gradient_when_the_filter_starts_at_its_fixed_point():
    rng = np.random.default_rng(6)
    s = random_system(rng, 3, 2)._replace(noise_var=np.array([30.0, 50.0]))
    fixed = linalg.solve_discrete_are(
        s.transition.T, s.loadings.T, s.shock_cov, np.diag(s.noise_var)
    )
    y = ops.simulate(s, 300, rng)[1]
    assert steady_dates(y, s._replace(initial_cov=fixed)).any()
    check_filter_gradient(y, s._replace(initial_cov=fixed), rng)


def test_gradient_in_a_compiled_graph():
    rng = np.random.default_rng(7)
    system = random_system(rng, 3, 4)
    check_filter_gradient(ops.simulate(system, 200, rng)[1], system, rng, mode="NUMBA")


@pytest.mark.parametrize(
    "change",
    [
        {"noise_var": np.full(4, -50.0)},
        {"intercept": np.full(4, np.nan)},
        {"initial_cov": np.full((3, 3), np.nan)},
        {"transition": np.full((3, 3), 1e200)},
    ],
)
def test_an_invalid_system_gives_minus_infinity(change):
    system = random_system(np.random.default_rng(8), 3, 4)._replace(**change)
    assert (terms(np.ones((10, 4)), system) == -np.inf).all()
    with pytest.raises(InputError, match="zero likelihood"):
        ops.smooth_states(np.ones((10, 4)), system)


def test_wrong_shapes_are_refused_when_the_node_is_made_and_when_it_runs():
    system = random_system(np.random.default_rng(9), 3, 4)
    with pytest.raises(InputError, match="intercept has shape"):
        ops.kalman_terms(np.ones((10, 5)), system)
    with pytest.raises(InputError, match="shock_cov_slopes has shape"):
        ops.kalman_terms(np.ones((10, 4)), system._replace(shock_cov_slopes=np.zeros((2, 3, 3))))
    y = pt.dmatrix("y")
    compiled = pytensor.function([y], ops.kalman_terms(y, system), mode="NUMBA")
    np.testing.assert_allclose(compiled(np.ones((4, 10)).T), terms(np.ones((10, 4)), system))
    with pytest.raises(ValueError, match="do not agree"):
        compiled(np.ones((10, 5)))


def test_state_draws_have_the_joint_distribution_of_the_dense_gaussian():
    rng = np.random.default_rng(10)
    system = random_system(rng, 3, 2)
    y = with_gaps(ops.simulate(system, 6, rng)[1], "scattered", rng)
    _, mean, cov = dense_inference(y, system)
    draws = np.array([ops.draw_states(y, system, rng).ravel() for _ in range(4000)])
    white = linalg.solve_triangular(np.linalg.cholesky(cov), (draws - mean).T, lower=True)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / 4000**0.5
    assert np.abs(np.cov(white) - np.eye(18)).max() < 6 / 4000**0.5


def test_your_own_pymc_model_has_pointwise_terms_and_predictive_draws():
    rng = np.random.default_rng(11)
    system = random_system(rng, 3, 4)
    y = with_gaps(ops.simulate(system, 50, rng)[1], "scattered", rng)
    with pm.Model() as model:
        scale = pm.LogNormal("scale")
        seen = ops.observe_state_space("y", system._replace(noise_var=scale * system.noise_var), y)
    assert [rv.name for rv in model.free_RVs] == ["scale"]
    (found,) = model.compile_logp([seen], sum=False, mode="FAST_COMPILE")({"scale_log__": 0.0})
    np.testing.assert_allclose(found, textbook_terms(y, system), atol=1e-9)
    assert pm.draw(seen, 3, random_seed=1, mode="FAST_COMPILE").shape == (3, 50, 4)


@pytest.mark.parametrize("seed", range(4))
def test_where_gaps_recur_the_gains_do_and_the_gradient_is_still_right(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 3, 5)
    y = with_gaps(ops.simulate(system, 700 + seed, rng)[1], "recurring", rng)
    reused = steady_dates(y, system)
    assert reused[:300].mean() > 0.5 and reused[-1] and not reused[350:356].all()
    np.testing.assert_allclose(terms(y, system), textbook_terms(y, system), atol=1e-8)
    names = [name for name in system._fields if "floor" not in name and "slopes" not in name]

    def build(*tensors):
        return ops.kalman_terms(y, system._replace(**dict(zip(names, tensors, strict=True))))

    check_pullback(build, [getattr(system, name) for name in names], rng)
