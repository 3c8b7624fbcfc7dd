import dataclasses

import numpy as np
import pytest
from findings import cautions
from scipy import stats
from twins import check_pullback, check_scenario, dense_joint, random_system, textbook_terms

import bayestsm as bt
from bayestsm import ops
from bayestsm.serial import autocorrelation

pytestmark = pytest.mark.thorough

MODEL = bt.Vasicek(likelihood="kalman", errors="persistent")
TRUTH = {
    "reversion_gap": np.array([0.3]), "volatility": np.array([0.01]), "mean": np.array(0.04),
    "pricing_drift": np.array(0.015), "error_persistence": np.array(0.9),
    "measurement_sd": np.array([10e-4, 8e-4]),
}  # fmt: skip


@pytest.fixture(scope="module")
def lasting():
    return MODEL.simulate(TRUTH, 600, "1y,10y", frequency="weekly", seed=0)


@pytest.fixture(scope="module")
def fitted(lasting):
    return bt.fit(MODEL, lasting.data, "map", seed=0, progress=False)


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_with_gaps_is_that_of_a_dense_gaussian(seed):
    rng = np.random.default_rng(seed)
    system, y, memory = random_system(rng, 1, 2), rng.normal(size=(30, 2)), rng.uniform(-1, 1, 2)
    y[rng.random(y.shape) < 0.3] = y[10:14] = np.nan
    mean, cov, design, _ = dense_joint(system, 30)
    lags = np.abs(np.subtract.outer(range(30), range(30)))
    each = zip(system.noise_var, memory, np.eye(2), strict=True)
    total = design @ cov @ design.T + sum(np.kron(v * r**lags, np.diag(e)) for v, r, e in each)
    seen, error = np.isfinite(y).ravel(), (y - system.intercept).ravel() - design @ mean
    expected = stats.multivariate_normal(cov=total[np.ix_(seen, seen)]).logpdf(error[seen])
    terms = ops.kalman_terms(y, ops.with_persistent_errors(system, memory))
    assert terms.eval(mode="FAST_COMPILE").sum() == pytest.approx(expected)


def test_no_persistence_changes_nothing_under_stochastic_volatility():
    rng = np.random.default_rng(0)
    system, y = random_system(rng, 1, 2, state_dependent=True), rng.normal(size=(20, 2))
    terms = ops.kalman_terms(y, ops.with_persistent_errors(system, 0.0))
    np.testing.assert_allclose(terms.eval(mode="FAST_COMPILE"), textbook_terms(y, system))

    def build(noise_var, slopes, memory):
        moved = system._replace(noise_var=noise_var, shock_cov_slopes=slopes)
        return ops.kalman_terms(y, ops.with_persistent_errors(moved, memory))

    check_pullback(build, [system.noise_var, system.shock_cov_slopes, 0.7], rng)


def test_simulated_errors_have_their_size_and_memory():
    data, factors = MODEL.simulate(TRUTH, 40_000, "1y,10y", frequency="daily", seed=0)
    errors = data.values - MODEL.curve(TRUTH, factors.to_numpy(), data.maturities)
    np.testing.assert_allclose(errors.std(axis=0), TRUTH["measurement_sd"], rtol=0.05)
    np.testing.assert_allclose(autocorrelation(errors), 0.9, atol=0.01)


@pytest.mark.parametrize("method", ["qmle", pytest.param("nuts", marks=pytest.mark.slow)])
def test_it_is_recovered_and_independent_errors_are_too_sure(method, lasting, qmle):
    fitted = bt.fit(MODEL, lasting.data, method, seed=0, progress=False)
    table = fitted.summary().query("status == 'free'")
    true = np.hstack([TRUTH[p.name] for p in MODEL.parameters()])
    assert fitted.converged and (np.abs(table["estimate"] - true) / table["sd"]).max() < 3.5
    naive = bt.fit(MODEL.replace(errors="independent"), lasting.data, "map", progress=False, seed=0)
    assert naive.summary().loc["pricing_drift", "sd"] < table.loc["pricing_drift", "sd"] / 2
    assert "errors=persistent" in " ".join(naive.warnings)
    assert "are persistent" not in " ".join(fitted.warnings + qmle.warnings)


def test_a_forecast_is_the_filters_own_prediction(fitted):
    data, v = fitted.data, fitted.estimate
    system = MODEL.observation.system_at(v, data)
    means, covs = ops.filter_states(np.r_[data.values, np.full((5, 2), np.nan)], system)
    paths = bt.forecast(fitted, 5, plug_in=True, paths=100_000).paths[:, -1]
    expected = system.loadings @ covs[-1] @ system.loadings.T
    np.testing.assert_allclose(
        paths.mean(0), system.intercept + system.loadings @ means[-1], atol=3e-5
    )
    np.testing.assert_allclose(np.cov(paths.T), expected, rtol=0.03)
    check_scenario(fitted, "persistent")


def test_errors_that_never_revert_get_a_warning(lasting):
    values = TRUTH | {"error_persistence": np.array(0.999)}
    assert "further factors" in " ".join(cautions(MODEL, values, lasting.data, True))
    assert not cautions(MODEL, TRUTH, lasting.data, True)


def test_an_affine_models_matrices_leave_them_out():
    model = bt.Affine(factors=1, roots=0, likelihood="kalman", errors="persistent")
    values = {"pricing_drift": 0.01, "reversion_gap": 0.3, "volatility": 0.01, "drift": 0.01}
    values = {
        k: np.array([v]).reshape(() if k == "pricing_drift" else 1) for k, v in values.items()
    }
    matrices = model.to_matrices(values := values | {"reversion": np.array([0.2])})
    assert set(model.from_matrices(matrices)) == set(values)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["afns0", "afns1-l", "shadow-afns", "affine"])
def test_nuts_recovers_them_in_the_other_kalman_models(name):
    options = {"affine": {"likelihood": "kalman", "factors": 2, "roots": 0}}.get(name, {})
    model = bt.make_model(name, **options)
    curve = bt.example_yields(start="1983", maturities="3m,1y,3y,5y,10y")
    values = bt.fit(model, curve, "map", seed=0, progress=False).estimate
    values |= {"error_persistence": np.array(0.7), "measurement_sd": np.full(5, 5e-4)}
    model = dataclasses.replace(model, errors="persistent")
    data = model.simulate(values, 240, curve.labels, seed=0).data
    table = (fit := bt.fit(model, data, seed=0, progress=False)).summary().query("status == 'free'")
    true = np.hstack([values[p.name] for p in model.parameters()])
    assert fit.converged and (np.abs(table["estimate"] - true) / table["sd"]).max() < 3.5
