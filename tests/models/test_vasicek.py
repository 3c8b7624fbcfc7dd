import dataclasses

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from twins import finite_gradient

import bayestsm as bt
from bayestsm.inference.objective import Objective, Target
from bayestsm.models.core.interpreter import evaluate

pytestmark = pytest.mark.thorough

MATURITIES = ["3m", "1y", "2y", "5y", "10y", "30y"]


def truth(n, jumps=True):
    values = {
        "reversion_gap": [0.05, 0.4, 1.2][:n],
        "volatility": [0.01, 0.014, 0.018][:n],
        "mean": 0.04,
        "pricing_drift": 0.003,
        "measurement_sd": [4e-4] * (6 - n),
    }
    if n > 1:
        values["risk_premium"] = [-0.003, 0.004][: n - 1]
    if jumps:
        values["jump_intensity"] = [4.0, 6.0, 3.0][:n]
        values["jump_size"] = [0.7, 0.6, 0.9][:n]
        values["jump_tilt"] = [0.25, -0.4, 0.0][:n]
    return {name: np.array(value) for name, value in values.items()}


def simulated(n, dates=200, jumps=True, seed=0):
    model = bt.Vasicek(factors=n, jumps=jumps)
    return model, model.simulate(truth(n, jumps), dates, MATURITIES, frequency="weekly", seed=seed)


def terms(model, data, values):
    objective = Objective(model, data)
    return objective.terms(objective.layout.pack(values))


def prices(model, values, maturities=(0.25, 1.0, 10.0, 30.0)):
    return evaluate(model.space.pricing.loadings, values, maturities=np.array(maturities))


def test_baz_das_loadings_are_the_corrected_closed_form():
    v, tau = truth(1), np.array([0.25, 1.0, 10.0, 30.0])
    k, d, e = v["reversion_gap"][0], -v["pricing_drift"], v["volatility"][0] ** 2
    parts = bt.Vasicek(jumps=True).with_derived(v)
    jumps = v["jump_intensity"] * (parts["jump_mean"] ** 2 + parts["jump_sd"] ** 2)
    assert parts["diffusion_volatility"] ** 2 + jumps == pytest.approx(e)
    a = -e * np.exp(-2 * k * tau) / (4 * k**3) + (k * d + e) * np.exp(-k * tau) / k**3
    a += (2 * k * d + e) * tau / (2 * k**2) - d / k**2 - 3 * e / (4 * k**3)
    intercept, loadings = prices(bt.Vasicek(jumps=True, jump_pricing="baz-das"), v)
    np.testing.assert_allclose(intercept, -a / tau, atol=1e-12)
    np.testing.assert_allclose(loadings[:, 0], -np.expm1(-k * tau) / (k * tau), atol=1e-12)


def test_exact_loadings_agree_with_monte_carlo_bond_prices_where_baz_das_does_not():
    values = truth(1) | {"reversion_gap": np.array([0.2]), "pricing_drift": np.array(0.008)}
    values |= {"jump_intensity": np.array([0.3]), "jump_tilt": np.array([0.99])}
    values |= {"volatility": np.array([0.045]), "jump_size": np.array([12.0])}
    model, rng, steps = bt.Vasicek(jumps=True), np.random.default_rng(0), 120
    # The mean is pricing_drift / κ, so the real world is the pricing measure.
    paths = model.stepper(values, 10 / steps)(np.full((60_000, 1), 0.03), steps, rng)[..., 0]
    discounts = np.exp(-(paths.sum(axis=1) + (0.03 - paths[:, -1]) / 2) * 10 / steps)
    error = discounts.std() / len(discounts) ** 0.5

    def distance(model):
        intercept, loadings = prices(model, values, [10.0])
        return abs(np.exp(-10 * (intercept[0] + 0.03 * loadings[0, 0])) - discounts.mean()) / error

    assert distance(model.replace(jump_pricing="exact")) < 3 < distance(model)


@pytest.mark.parametrize("pricing", ["exact", "baz-das"])
def test_zero_intensity_is_the_model_without_jumps(pricing):
    plain, (data, _) = simulated(3, jumps=False)
    values = truth(3) | {"jump_intensity": np.zeros(3)}
    model = bt.Vasicek(factors=3, jumps=True, jump_pricing=pricing, fixed={"jump_intensity": 0})
    for ours, theirs in zip(prices(model, values), prices(plain, values), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-13)
    np.testing.assert_allclose(terms(model, data, values), terms(plain, data, values), rtol=1e-11)


def test_inversion_is_the_kalman_filter_with_exact_yields_through_gaps():
    model, (data, _) = simulated(3, jumps=False)
    yields = data.values.copy()
    yields[20:24], yields[50, 2] = np.nan, np.nan
    data = dataclasses.replace(data, values=yields)
    exact = {f"measurement_sd[{label}]": 0 for label in ("3m", "10y", "30y")}
    filtered = bt.Vasicek(factors=3, likelihood="kalman", fixed=exact)
    theirs = terms(filtered, data, truth(3) | {"measurement_sd": np.full(6, 4e-4)})
    np.testing.assert_allclose(terms(model, data, truth(3)), theirs, atol=1e-6)
    drawn = model.draw_factors(truth(3), data, np.random.default_rng(0))
    assert np.abs(drawn[20:24] - drawn[19]).max() < 0.015


def test_full_errors_nest_diagonal_ones_and_have_the_right_gradient():
    diagonal, (data, _) = simulated(3)
    model = diagonal.replace(errors="correlated")
    values = truth(3) | {"own_error_sd": np.full(3, 4e-4), "error_slope": np.zeros(3)}
    np.testing.assert_allclose(terms(model, data, values), terms(diagonal, data, values))
    values["error_slope"] = np.array([0.5, -0.2, 0.9])
    first, second, third = np.eye(3)
    second = second + 0.5 * first
    root = 4e-4 * np.array([first, second, third - 0.2 * first + 0.9 * second])
    np.testing.assert_allclose(model.error_cov(values, data)[1:4, 1:4], root @ root.T)
    objective = Objective(model, data)
    f, x = objective.function(Target.POSTERIOR), objective.layout.pack(values)
    expected = finite_gradient(lambda z: f(z)[0], x, 1e-8)
    np.testing.assert_allclose(f(x)[1], expected, rtol=1e-4, atol=0.01)


def test_simulated_steps_follow_the_density():
    model, values = bt.Vasicek(jumps=True), truth(1)
    steps = model.stepper(values, 1 / 12)(np.full((20_000, 1), 0.03), 1, np.random.default_rng(1))
    grid = np.linspace(-0.02, 0.08, 5001)
    reversion, drift, variance, *jumps = evaluate(model.space.dynamics.process, values)
    pairs = np.column_stack([np.full(len(grid), 0.03), grid]).reshape(-1, 1)
    logs = bt.ops.vasicek_terms(
        pairs, 1 / 12, mean_reversion=reversion, drift=drift, variance=variance, jumps=tuple(jumps)
    ).eval(mode="FAST_COMPILE")
    density = np.exp(logs[1::2]) * (grid[1] - grid[0])
    cdf = density.cumsum() - density / 2
    assert stats.kstest(steps.ravel(), lambda x: np.interp(x, grid, cdf)).pvalue > 0.001


def test_the_pymc_model_has_terms_and_predictive_draws():
    model, (data, _) = simulated(1, 30)
    with model.build(data):
        drawn = pm.sample_prior_predictive(
            2, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    assert drawn["prior_predictive"]["yields"].shape == (1, 2, 30, 6)


@pytest.mark.parametrize(
    "n", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.slow)]
)
def test_nuts_recovers_known_parameters(n):
    model, (data, _) = simulated(n, 800)
    posterior, values = bt.fit(model, data, seed=0, progress=False), truth(n)
    summary = posterior.summary().query("status == 'free'")
    wanted = np.concatenate([np.ravel(values[p.name]) for p in model.parameters()])
    assert (
        posterior.converged and np.abs((summary["estimate"] - wanted) / summary["sd"]).max() < 3.5
    )
    chances, found = posterior.jump_probabilities(100), posterior.identification()
    np.testing.assert_allclose(52 * chances.mean(), posterior.estimate["jump_intensity"], rtol=0.15)
    assert found.rank == found.size and found.contraction.filter(like="jump").min() > 0.7


@pytest.mark.parametrize(
    "n", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.slow)]
)
def test_planted_jumps_are_found(n):
    # They are larger than the model's own, so these data are no test of the estimates.
    model, (data, _) = simulated(n, 800)
    values, planted, shifts = truth(n), [100, 400, 650], np.zeros((800, n))
    for k, t in enumerate(planted):
        decay = np.exp(-values["reversion_gap"].cumsum()[k % n] * np.arange(800 - t) / 52)
        shifts[t:, k % n] += 0.015 * (-1) ** k * decay
    moved = data.values + shifts @ prices(model, values, data.maturities)[1].T
    fit = bt.fit(model, dataclasses.replace(data, values=moved), "map", seed=0, progress=False)
    chances = fit.jump_probabilities()
    assert all(chances.iloc[t, k % n] > 0.99 for k, t in enumerate(planted))
    assert chances.iloc[0].isna().all() and chances.median().max() < 0.1


@pytest.mark.parametrize("method", ["qmle", "nuts"])
def test_a_mean_for_every_factor_is_flagged_and_named(method):
    model, (data, _) = simulated(3, jumps=False)
    settings = {"draws": 50, "tune": 50, "chains": 2}
    fit = bt.fit(model.replace(means="free"), data, method, seed=0, progress=False, **settings)
    found, names = fit.identification(), [f"factor_mean[{name}]" for name in model.factor_names]
    assert found.size - found.rank == 2 and found.unidentified == names
    assert any("identify" in text and all(n in text for n in names) for text in fit.warnings)
    if method == "qmle":
        assert not fit.converged and fit.summary()["sd"][names].isna().all()
        identified = bt.fit(model, data, "qmle", seed=0, progress=False)
        assert identified.loglik == pytest.approx(fit.loglik, abs=1e-3)
        assert not identified.identification().unidentified


def test_exact_maturities_are_the_nearest_or_those_named_and_survive_saving(tmp_path):
    _, (data, _) = simulated(1)
    short = data.at(["1y", "2y", "5y", "10y"])
    assert bt.Vasicek(factors=3).coords(short)["noisy_maturity"] == ("2y",)
    assert bt.Vasicek(factors=2).coords(data)["noisy_maturity"] == ("1y", "2y", "5y", "10y")
    yields = data.values.copy()
    yields[7, 3] = np.nan
    data = dataclasses.replace(data, values=yields)
    fit = bt.fit(bt.Vasicek(exact_maturities="60m"), data, "qmle", seed=0, progress=False)
    assert fit.errors()["rmse"]["5y"] < 1e-12 < fit.errors()["rmse"]["3m"]
    assert any(
        "leaves out" in text and f"{data.dates[7]:%Y-%m-%d}" in text for text in fit.warnings
    )
    fit.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").model == fit.model
    with pytest.raises(bt.InputError, match="has no jumps"):
        fit.jump_probabilities()
    with pytest.raises(bt.InputError, match="not comparable"):
        bt.compare([fit, fit])


def test_as_many_maturities_as_factors_need_no_errors():
    data = simulated(1)[1].data.at(["3m"])
    fit = bt.fit(bt.Vasicek(fixed={"pricing_drift": 0.003}), data, "qmle", seed=0, progress=False)
    slope = np.polyfit(data.values[:-1, 0], data.values[1:, 0], 1)[0]
    assert np.exp(-fit.estimate["mean_reversion"][0] / 52) == pytest.approx(slope, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 4}, "factors must be one of 1, 2, 3"),
        ({"jumps": True, "likelihood": "kalman"}, "cannot see jumps"),
        ({"jump_pricing": "exact"}, "only with jumps"),
        ({"likelihood": "kalman", "errors": "correlated"}, "does not go with"),
        ({"factors": 2, "exact_maturities": "3m"}, "one maturity for each factor"),
        ({"exact_maturities": "7y"}, "names 7y, but the data have"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit(bt.Vasicek(**options), simulated(1)[1].data)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_swap_curve(n, swaps):
    fits = {
        (jumps, method): bt.fit(bt.Vasicek(factors=n, jumps=jumps), swaps, method, seed=0)
        for jumps in (False, True)
        for method in ("nuts", "qmle")
    }
    assert all(fit.converged and not fit.identification().unidentified for fit in fits.values())
    assert fits[True, "qmle"].loglik >= fits[False, "qmle"].loglik
