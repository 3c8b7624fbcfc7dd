import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from findings import cautions
from scipy import stats
from twins import finite_gradient

import bayestsm as bt
from bayestsm.inference.objective import Objective, Target
from bayestsm.models.short_rate import states
from bayestsm.models.short_rate.model import PRESETS
from bayestsm.models.short_rate.particles import next_cloud

pytestmark = pytest.mark.thorough

PAPER = ["cir", "ct", *(f"sv{k}{j}{sd}" for k in "12" for sd in ("", "-sd") for j in ("", "j"))]


def truth(model):
    level = model.parts.positive
    values = {
        "mean": 0.06, "mean_reversion": 0.5, "tendency_reversion": 0.3, "reversion_gap": 2.5,
        "tendency_shape": 6.0, "volatility": 0.03 if level else 0.007, "level_effect": 0.6,
        "variance_reversion": 1.5, "variance_volatility": 1.5, "variance_shape": 1.8,
        "jump_intensity": 3.0, "jump_sd": 0.08 if level else 0.005,
    }  # fmt: skip
    return {p.name: np.array(values[p.name]) for p in model.parameters()}


def simulated(name, dates=300, seed=0, **options):
    model = bt.make_model(name, **options)
    data, factors = model.simulate(truth(model), dates, ["3m"], frequency="weekly", seed=seed)
    return model, truth(model), data, factors


def with_gaps(data):
    values = data.values.copy()
    values[[0, 40, *range(100, 108)]] = np.nan
    return dataclasses.replace(data, values=values)


def by_particles(model, values, data, count=4000):
    first, rng = int(np.isfinite(data.values).argmax()), np.random.default_rng(0)
    return np.array([cloud.log_density for cloud in model.clouds(values, data, first, count, rng)])


@pytest.mark.parametrize("name", ["cir", "short-vasicek"])
def test_the_exact_densities_are_scipys_through_gaps(name):
    model, values, data, _ = simulated(name)
    data, (mean, speed, sigma) = with_gaps(data), values.values()
    rows = np.flatnonzero(np.isfinite(data.values))
    rates, memory = data.values[rows, 0], np.exp(-speed * np.diff(rows) / 52)
    if name == "cir":
        scale, freedom = sigma**2 * (1 - memory) / (4 * speed), 4 * speed * mean / sigma**2
        wanted = stats.ncx2.logpdf(rates[1:], freedom, rates[:-1] * memory / scale, 0, scale)
    else:
        sd = sigma * np.sqrt((1 - memory**2) / (2 * speed))
        wanted = stats.norm.logpdf(rates[1:], mean + memory * (rates[:-1] - mean), sd)
    found = model.terms_at(values, data)
    assert model.exact and not np.delete(found, rows[1:]).any()
    np.testing.assert_allclose(found[rows[1:]], wanted, rtol=1e-8)
    # The particle filter never sees these densities. It is noisy only across the gaps.
    errors = np.abs(by_particles(model, values, data) - found[1:])
    assert np.sort(errors)[-3] < 1e-3 and errors.sum() < 0.2


@pytest.mark.parametrize("name", ["ct", "sv1", "sv1j-sd", "sv2j", "sv2-sd"])
def test_the_grid_filter_agrees_with_the_particle_filter(name):
    model, values, data, _ = simulated(name)
    found = model.terms_at(values, data := with_gaps(data))[1:]
    errors = by_particles(model, values, data) - found
    # They differ by the movement of V and μ within a step, which should favour neither by much.
    assert errors.std() < found.std() / 10 and abs(errors.sum()) < 3 * np.linalg.norm(errors)


@pytest.mark.parametrize("name", ["sv2j", "sv2-sd"])
def test_they_coincide_where_the_grid_filter_is_exact(name):
    model = bt.make_model(name, nodes=320)
    slow = {"variance_reversion": 0.05, "reversion_gap": 0.1, "mean": 0.6, "tendency_shape": 600.0}
    # It also takes μ as independent of V, which holds if V is all but known.
    slow |= {"variance_shape": 500.0} if model.parts.tendency else {}
    values = {key: np.array(slow.get(key, value)) for key, value in truth(model).items()}
    data = model.simulate(values, 100, ["3m"], frequency="weekly", seed=0).data
    errors = by_particles(model, values, data, 10_000) - model.terms_at(values, data)
    assert errors.std() < 0.01 and abs(errors.sum()) < 0.2


@pytest.mark.parametrize("name", ["sv1j-sd", "sv2j"])
def test_predictive_densities_integrate_to_one(name):
    model, values, data, _ = simulated(name, 30)
    ends, d = data.values[-2, 0] + np.linspace(-0.025, 0.03, 551), model.parts.numbers(values)
    start = np.tile([data.values[-2, 0], d.variance, d.mean], (300, 1))
    found = []
    for end in ends:
        changed = dataclasses.replace(data, values=np.r_[data.values[:-1], [[end]]])
        cloud = next_cloud(d, data.dt, 1e-4, start, end, np.random.default_rng(0))
        found.append([model.terms_at(values, changed)[-1], cloud.log_density])
    np.testing.assert_allclose(np.trapezoid(np.exp(found), ends, axis=0), 1.0, atol=2e-3)


def test_the_compiled_graph_has_the_right_value_and_gradient():
    options = {"level": "free", "volatility": "square-root", "mean": "stochastic", "jumps": True}
    model, values, data, _ = simulated("short-rate", **options)
    objective = Objective(model, data := with_gaps(data))
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(values)
    assert f(x)[0] == pytest.approx(model.terms_at(values, data).sum(), abs=1e-8)
    np.testing.assert_allclose(f(x)[1], finite_gradient(lambda z: f(z)[0], x, 1e-6), atol=1e-5)


@pytest.mark.parametrize("name", ["short-vasicek", "cir", "sv1j", "sv2j-sd"])
def test_the_volatility_ahead_matches_simulation(name):
    model, values, _, _ = simulated(name, 20)
    start = np.array([[0.03, 0.03 * 0.03**0.5 if name == "cir" else 0.007, 0.06]])
    ends = model.stepper(values, 1 / 52)(start.repeat(30_000, 0), 13, np.random.default_rng(0))
    wanted = model.yield_volatility(values, start, np.ones(1), 0.25)
    assert ends[:, -1, 0].std() == pytest.approx(wanted.item(), rel=0.02)


@pytest.mark.parametrize("name", ["short-vasicek", "cir", "ct", "sv2j-sd"])
def test_bond_prices_agree_with_monte_carlo(name):
    model = bt.make_model(name)
    # Volatile enough for convexity to show.
    values = truth(model) | {"volatility": 0.2 if model.parts.positive else 0.05, "jump_sd": 0.03}
    values |= {"reversion_gap": 0.3}
    d = model.parts.numbers({p.name: values[p.name] for p in model.parameters()})
    start = states.as_factors(d, np.array([0.04, d.variance, d.mean]))
    paths = model.stepper(values, 1 / 12)(np.tile(start, (20_000, 1)), 60, np.random.default_rng(0))
    discounts = np.exp(-np.trapezoid(np.c_[np.full(20_000, 0.04), paths[..., 0]]) / 12)
    price = np.exp(-5 * model.bond_yields(values, start, ["5y"]).item())
    error, convexity = discounts.std() / 20_000**0.5, price - np.exp(np.log(discounts).mean())
    assert abs(discounts.mean() - price) < 3 * error < convexity / 2


def test_prices_of_risk_follow_the_papers_equations():
    from scipy.integrate import solve_ivp

    model, (xi1, xi2, xi3) = bt.make_model("sv2j-sd"), (-250.0, 300.0, -15.0)
    d = model.parts.numbers(values := truth(model))

    def slopes(tau, b):
        first = np.expm1(-d.mean_reversion * tau) / d.mean_reversion
        one, two = d.variance_volatility**2, d.tendency_volatility**2
        return [
            first * (first / 2 - xi1) - b[0] * (d.variance_reversion + one * (xi2 - b[0] / 2)),
            d.mean_reversion * first - b[1] * (d.tendency_reversion + two * (xi3 - b[1] / 2)),
            d.variance_reversion * d.variance * b[0] + d.tendency_reversion * d.mean * b[1]
            + d.jump_intensity * np.expm1((first * d.jump_sd) ** 2 / 2),
        ]  # fmt: skip

    b = solve_ivp(slopes, (0, 10), np.zeros(3), rtol=1e-11, atol=1e-13).y[:, -1]
    first = np.expm1(-10 * d.mean_reversion) / d.mean_reversion
    found = model.bond_yields(values, [0.08, 0.007, 0.07], [10], (xi1, xi2, xi3))
    assert found.item() == pytest.approx(-(0.08 * first + b @ [0.007**2, 0.07, 1]) / 10, abs=1e-8)


def check_recovery(name, dates):
    model, values, data, factors = simulated(name, dates)
    fit = bt.fit(model, data, seed=0, progress=False)
    table, band = fit.summary().loc[list(values)], fit.factors(0.9)
    errors = (table["estimate"] - np.array(list(values.values()))) / table["sd"]
    covered = ((band.lower <= factors) & (factors <= band.upper)).mean()
    print(name, fit.verdict, errors.round(1).to_dict(), covered, band.mean.corrwith(factors))
    assert fit.converged and errors.abs().max() < 3.5
    assert band.mean["volatility"].corr(factors["volatility"]) > 0.75
    assert 0.8 < covered["volatility"] < 0.97
    assert not model.parts.tendency or 0.75 < covered["tendency"] < 0.99
    return fit


@pytest.fixture(scope="module")
def fit():
    return check_recovery("sv1j", 600)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sv1j-sd", "sv2j-sd"])
def test_nuts_recovers_parameters_and_paths(name):
    check_recovery(name, 2000)


def test_planted_jumps_are_found(fit):
    rates = fit.data.values * np.where(np.arange(600) >= 300, 1.25, 1.0)[:, None]
    chances = dataclasses.replace(fit, data=dataclasses.replace(fit.data, values=rates))
    chances = chances.jump_probabilities(20)["rate"]
    assert chances.iloc[300] > 0.99 and np.isnan(chances.iloc[0]) and chances.median() < 0.05
    assert 52 * chances.mean() == pytest.approx(fit.estimate["jump_intensity"], rel=0.2)


def test_a_fit_is_saved_forecast_compared_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path).model == fit.model and fit.kind == "quasi-posterior"
    paths, last = bt.forecast(fit, plug_in=True, paths=40_000).paths, fit.data.values[-1, 0]
    filtered = bt.particle_filter(fit).iloc[-1]
    jumps = fit.estimate["jump_intensity"] * (last * fit.estimate["jump_sd"]) ** 2
    assert paths.std() == pytest.approx(
        ((filtered["volatility"] ** 2 + jumps) / 52) ** 0.5, rel=0.1
    )
    np.testing.assert_allclose(fit.residuals()["3m"][1:], np.diff(fit.data.values[:, 0]), atol=5e-4)
    cir = bt.fit("cir", fit.data, "qmle", seed=0, progress=False)
    table = bt.compare([cir, fit], holdout=0).table
    assert list(table.index) == ["sv1j", "cir"]
    np.testing.assert_allclose(table["particle_loglik"], table["loglik"], atol=3)
    bt.write_report(fit, tmp_path / "report.html")
    assert "<h2>Jumps" in (tmp_path / "report.html").read_text()
    with pytest.raises(bt.InputError, match="bond_yields"):
        fit.fitted(maturities=["10y"])
    with pytest.raises(bt.InputError, match="not affine"):
        bt.curve_shifts(fit)


def test_later_rates_change_nothing_in_a_backtest(fit):
    options = {"first": fit.data.dates[580], "paths": 1000, "workers": 1, "progress": False}
    moved = fit.data.values * np.where(np.arange(600) >= 590, 1.5, 1.0)[:, None]
    first, second = (
        bt.backtest(fit.model, data, "qmle", refit_every=7, **options).forecasts["var"]
        for data in (fit.data, dataclasses.replace(fit.data, values=moved))
    )
    assert first.notna().all() and first[:22].equals(second[:22]) and first[22] != second[22]


def test_a_coarse_grid_or_coarse_quotes_get_a_warning():
    model, values, data, _ = simulated("sv1", 600)
    assert not cautions(model, values, data, True)
    assert "--set nodes=20" in cautions(model.replace(nodes=10), values, data, True)[0]
    coarse = dataclasses.replace(data, values=np.round(data.values * 800) / 800)
    assert "--set tick=" in cautions(model, values, coarse, True)[0]
    with pytest.raises(bt.InputError, match="has no maximum"):
        model.replace(tick=0).check(data)


def test_a_rate_at_zero_gets_a_warning_unless_its_step_is_exact(data_dir, bills):
    low = bt.read_yields(data_dir / "DTB3.csv", weekday="wed", start=2005, end=2016, floor=1e-4)
    for level, data, expected in (0.4, bills, False), (0.4, low, True), (0.5, low, False):
        model = bt.ShortRate(level=level)
        found = cautions(model, truth(model), data, False)
        assert any("from zero on" in warning for warning in found) == expected


@pytest.mark.parametrize("name", ["cir", "sv2j-sd"])
def test_calibration_starts_from_a_rate_that_says_nothing_of_the_parameters(name):
    model, blank = bt.make_model(name).blank(2000, "3m", "monthly")
    for mean in 0.02, 0.09:
        values = truth(model) | {"mean": np.array(mean)}
        rates = model.draw_data(values, blank, np.random.default_rng(0)).data.values[:, 0]
        assert rates[0] == pytest.approx(0.05) and abs(rates.mean() - mean) < 0.015


def test_negative_rates_name_the_models_that_take_them():
    data = simulated("cir")[2]
    data = dataclasses.replace(data, values=data.values - 0.055)
    with pytest.raises(bt.InputError, match="zero or negative, first on") as caught:
        bt.fit("sv1", data)
    for name in PRESETS:
        model = bt.make_model(name)
        assert model.name == name and (f" {name}," in str(caught.value)) != model.parts.positive
    assert np.isfinite(model.terms_at(truth(model), data)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "--maturities 1m"), ({"level": -1}, "level is a number"), ({"tick": 0.01}, "tick is")],
)
def test_bad_input(options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit(bt.ShortRate(**options), bt.example_yields())


def test_a_file_with_one_rate_needs_only_its_maturity(command, tmp_path):
    data = simulated("cir")[2]
    pd.DataFrame({"policy rate": 100 * data.values[:, 0]}, data.dates).to_csv(tmp_path / "r.csv")
    line = "fit", "cir", tmp_path / "r.csv", "--method", "qmle", "--json"
    assert "--maturities 3m" in command(*line)[2]
    found = json.loads(command(*line, "--maturities", "1w")[1])["params"]["volatility"]
    assert found["estimate"] == pytest.approx(0.03, abs=3 * found["sd"])


def test_cir_on_the_bills(bills):
    fit = bt.fit("cir", bills, "qmle", seed=0, progress=False)
    assert fit.loglik == pytest.approx(11_680.47, abs=0.005) and fit.kind == "maximum likelihood"
    found = [fit.estimate[name] for name in ("mean_reversion", "mean", "volatility")]
    assert [round(float(x), n) for x, n in zip(found, (3, 4, 4), strict=True)] == [
        0.164,
        0.0614,
        0.0641,
    ]
    assert bt.particle_filter(fit, 10)["log_density"].sum() == pytest.approx(fit.loglik, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_nuts_converges_on_the_bills(name, bills):
    assert bt.fit(name, bills, seed=1, progress=False).converged


@pytest.mark.thorough
def test_a_central_tendency_is_no_worse_than_the_model_that_it_nests(bills):
    plain, wider = (
        bt.fit(name, bills, "qmle", seed=1, progress=False) for name in ("sv2", "sv2-sd")
    )
    print(plain.loglik, wider.loglik)
    assert wider.loglik > plain.loglik - 1e-3
