import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from truths import REAL_SERIES, real_truth
from twins import finite_gradient, nelson_siegel, textbook_terms

import bayestsm as bt
from bayestsm import ops
from bayestsm.compiler.assembler import Program
from bayestsm.data import Rate
from bayestsm.inference.objective import Objective, Target
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.rate_model import linear_loadings
from bayestsm.report.inflation import plot_inflation

pytestmark = pytest.mark.thorough

PLAIN, LIQUID = bt.AFNSReal(), bt.AFNSReal(liquidity=True)
GARCH = bt.AFNSReal(errors="persistent", variance="garch", tails="t")


def simulated(model, dates=240, surveys=False, late=40):
    """The real curve starts ``late``."""
    values = real_truth(model, surveys)
    if surveys:
        model = model.replace(survey_errors="independent")
    data, factors = model.simulate(values, dates, REAL_SERIES, seed=0, surveys=surveys)
    series = data.values.copy()
    series[:late, data.places("real")] = np.nan
    return values, dataclasses.replace(data, values=series), factors.to_numpy()


def line(price, n):
    return price(np.zeros(n)), linear_loadings(price, n).T


@pytest.fixture(scope="module")
def posterior():
    return bt.fit(PLAIN, simulated(PLAIN, surveys=True)[1], seed=0, progress=False)


@pytest.mark.parametrize("seed", range(3))
def test_real_loadings_are_the_riccati_equations(seed):
    rng, years = np.random.default_rng(seed), np.array([0.5, 2.0, 5.0, 10.0, 30.0])
    decay, alpha = rng.uniform(0.2, 1.5), rng.uniform(-0.5, 1.5)
    values = real_truth(PLAIN) | {"decay": decay, "real_loading": alpha}
    values["cross_volatility"] = rng.normal(0, 0.005, 6)
    root = np.diag(values["volatility"])
    root[np.tril_indices(4, -1)] = values["cross_volatility"]
    reversion = np.zeros((4, 4))
    reversion[1:3, 1:3] = [[decay, -decay], [0, decay]]
    for kind, rate in ("zero", [1, 1, 0, 0]), ("real", [0, alpha, 0, 1]):
        wanted = ops.affine_loadings(
            years, rate=0.0, rate_loadings=np.array(rate, float), drift=np.zeros(4),
            mean_reversion=reversion, cov=root @ root.T,
        )  # fmt: skip
        found = line(PLAIN.pricer(values, [Rate(kind, x) for x in years]), 4)
        for ours, theirs in zip(found, wanted, strict=True):
            np.testing.assert_allclose(ours, theirs.eval(mode="FAST_COMPILE"), atol=1e-9)


def test_the_liquidity_premium_is_all_that_the_fifth_factor_adds():
    years, values = np.array([3.0, 10.0]), real_truth(LIQUID)
    rates = [Rate(kind, x) for kind in ("zero", "real") for x in years]
    without, with_it = (
        line(m.pricer(real_truth(m), rates), 4 + m.liquidity) for m in (PLAIN, LIQUID)
    )
    np.testing.assert_allclose(with_it[0], without[0], atol=1e-15)
    np.testing.assert_allclose(with_it[1][:, :4], without[1], atol=1e-15)
    fading = nelson_siegel(values["liquidity_decay"], years)[:, 1]
    np.testing.assert_allclose(with_it[1][:, 4], [0, 0, *fading], atol=1e-15)


def test_expected_inflation_and_its_surveys_are_the_expected_gap_of_the_short_rates():
    values, data, factors = simulated(LIQUID, 60, surveys=True)
    model = LIQUID.given(data)
    reversion = model.with_derived(values)["reversion_matrix"].reshape(5, 5)
    gap, mean = np.array([1, 1 - values["real_loading"], 0, -1, 0]), values["mean"]

    def average(x, start, end):
        times = np.linspace(start, end, 400)
        path = [gap @ (mean + linalg.expm(-reversion * t) @ (x - mean)) for t in times]
        return np.trapezoid(path, times) / (end - start)

    expected = model.inflation_pricers(values, [10.0])[1](factors[-1])
    assert expected == pytest.approx(average(factors[-1], 0, 10), abs=1e-7)
    block = model.survey_block
    placed, fitted = block.placed(data), block.fitted(values, data, factors)
    for question in "CPI4", "CPI10":
        k = np.flatnonzero(placed.rows["question"] == question)[-1]
        row, column = placed.rows.iloc[k][["row", "column"]]
        assert fitted[k] == pytest.approx(
            average(factors[row], *placed.horizons[column][1:]), abs=2e-6
        )


@pytest.mark.parametrize("errors", ["independent", "persistent"])
def test_the_likelihood_is_the_textbook_filters(errors):
    model = bt.AFNSReal(errors=errors)
    values, data, _ = simulated(model, 70)
    series = data.values.copy()
    series[50, 6], series[-1, 5:] = np.nan, np.nan
    data = dataclasses.replace(data, values=series)
    system = ops.System(
        *evaluate(model.space.system, values, dt=data.dt, **model.space.inputs(data.rates))
    )
    if errors == "persistent":
        system = ops.with_persistent_errors(system, values["error_persistence"])
    np.testing.assert_allclose(model.terms_at(values, data), textbook_terms(series, system), 1e-7)


@pytest.mark.parametrize(
    ("model", "surveys"),
    [
        (PLAIN, True),
        (LIQUID, False),
        (GARCH, False),
        (bt.AFNSReal(errors="persistent-correlated"), False),
    ],
)
def test_the_gradient(model, surveys):
    values, data, _ = simulated(model, 60, surveys, late=15)
    objective = Objective(model.given(data), data)
    f, x = objective.function(Target.UNCONSTRAINED_POSTERIOR), objective.layout.pack(values)
    assert isinstance(f.function, Program)
    wanted = finite_gradient(lambda moved: f(moved)[0], x, 1e-7)
    np.testing.assert_allclose(f(x)[1], wanted, rtol=1e-4, atol=2e-3)


def check_recovery(fit, values):
    table, labels = fit.summary(), fit.model.coords(fit.data)
    true = pd.Series(
        {
            label: x
            for p in fit.model.parameters()
            for label, x in zip(p.labels(labels), np.ravel(values[p.name]), strict=True)
        }
    )
    table = table.loc[true.index].query("status == 'free'")
    true = true[table.index]
    assert fit.converged and ((table["estimate"] - true).abs() < 4 * table["sd"]).all()
    assert true.between(table["lower"], table["upper"]).mean() > 0.85


def test_nuts_recovers_known_parameters_and_expected_inflation(posterior):
    values, _, factors = simulated(PLAIN, surveys=True)
    check_recovery(posterior, values)
    true = PLAIN.inflation_pricers(values, [10.0])[1](factors)[:, 0]
    mean, lower, upper = (part["10y"] for part in posterior.term_premia("10y").expected_inflation)
    assert ((lower < true) & (true < upper)).mean() > 0.8
    assert np.sqrt(np.mean((mean - true) ** 2)) < true.std() / 3
    assert "breakeven-collapse" not in {problem.code for problem in posterior.problems}


@pytest.mark.parametrize("model", [LIQUID, GARCH])
def test_nuts_recovers_them_with_liquidity_or_garch(model):
    values, data, _ = simulated(model, late=0)
    check_recovery(bt.fit(model, data, seed=0, progress=False), values)


@pytest.mark.parametrize("model", [PLAIN, LIQUID, GARCH])
def test_the_parts_add_up_in_each_draw(model):
    fit = bt.fit(model, simulated(model, 100, late=0)[1], "map", seed=0, progress=False)
    split = fit.premium_split("1y,2y,5y,10y,5y5y")
    assert fit.premium_split(None).names == ["5y", "10y", "5y in 5y"]
    assert "real curve starts at 3y" in split.doubts[0]
    for values, factors in fit.joint_draws(5):
        names = fit.term_premia(draws=2)._fields
        x = dict(
            zip(names, np.split(split.pricer(values)(factors), len(names), axis=1), strict=True)
        )
        tips = fit.model.pricer(values, [Rate("real", years) for years in (1, 2, 5, 10)])(factors)
        tips = np.c_[tips, 2 * tips[:, 3] - tips[:, 2]]
        real = x["expected_real_rate"] + x["real_premium"]
        for whole, parts in (
            (
                x["breakeven"],
                x["expected_inflation"] + x["inflation_premium"] - x["liquidity_premium"],
            ),
            (x["breakeven"], x["fitted"] - tips),
            (x["premium"], x["real_premium"] + x["inflation_premium"]),
            (x["fitted"], real + x["expected_inflation"] + x["inflation_premium"]),
            (tips, real + x["liquidity_premium"]),
        ):
            np.testing.assert_allclose(whole, parts, atol=1e-14)
        assert x["liquidity_premium"].any() == model.liquidity
    assert np.isfinite(bt.forecast(fit, 3, paths=20).paths).all()


def test_a_collapse_of_the_breakeven_rate_asks_for_the_liquidity_factor():
    data = simulated(PLAIN, 100, late=0)[1]
    series = data.values.copy()
    series[60:63, data.places("real")] += 0.06
    fit = bt.fit(PLAIN, dataclasses.replace(data, values=series), "map", seed=0, progress=False)
    (problem,) = (p for p in fit.problems if p.code == "breakeven-collapse")
    assert "liquidity=True" in problem.remedy


def test_each_model_refuses_the_others_data(posterior):
    with pytest.raises(bt.InputError, match=r"afns0 describes one curve.* afns-real"):
        bt.fit("afns0", posterior.data)
    with pytest.raises(bt.InputError, match=r"needs real yields.* --real FILE"):
        bt.fit("afns-real", posterior.data.curve)
    with pytest.raises(bt.InputError, match="there are 5"):
        bt.fit("afns-real", posterior.data.head(45))
    with pytest.raises(bt.InputError, match="afns-real prices real yields"):
        bt.AFNS().pricer({}, [Rate("real", 5.0)])


def test_a_nominal_model_still_leaves_inflation_forecasts_out(posterior):
    model = bt.AFNS().given(posterior.data.curve)
    assert model.survey_block.names == ("TBILL4", "TBILL6", "BILL10")
    assert len(posterior.model.survey_block.names) == 6


def test_forecasts_and_scenarios_cover_both_curves(posterior):
    level = posterior.data.values[-1, -1]
    free = bt.forecast(posterior, 6, paths=2000)
    given = bt.forecast(posterior, 6, scenario={"real 10y": {6: level + 0.01}}, paths=2000)
    assert list(free.band().mean) == list(posterior.data.labels)
    assert given.band().lower["real 10y"].iloc[-1] == pytest.approx(level + 0.01)
    premia = [each.term_premia("10y").real_premium.mean.iloc[-1, 0] for each in (free, given)]
    assert premia[1] > premia[0] + 10e-4


def test_the_picture_stacks_the_parts(posterior):
    premia = posterior.term_premia("2y,10y", draws=20)
    nominal = plot_inflation(premia).axes[0]
    np.testing.assert_allclose(nominal.lines[0].get_ydata(), 100 * premia.fitted.mean["10y"])
    assert len(nominal.collections) == 8


def test_the_command_from_a_file_to_the_parts(posterior, command, tmp_path):
    table = 100 * posterior.data.to_frame().iloc[:120, 1:]
    table.columns = [
        f"{'TIPSY' if 'real' in x else 'SVENY'}{int(x.split()[-1][:-1]):02}" for x in table
    ]
    table.to_csv(file := tmp_path / "both.csv")
    code, out, _ = command("fit", "afns-real", file, "--method", "map", "--out", tmp_path, "--json")
    assert code == 0 and json.loads(out)["columns"][-3:] == ["real 5y", "real 7y", "real 10y"]
    assert "Expected inflation" in (tmp_path / "report.html").read_text()
    record = json.loads(command("premia", tmp_path, "--json")[1])
    parts = [
        np.array(record[k]["mean"])
        for k in ("breakeven", "expected_inflation", "inflation_premium")
    ]
    np.testing.assert_allclose(parts[0], parts[1] + parts[2], atol=1e-12)
    assert record["columns"][-1] == "5y in 5y" and not np.any(record["liquidity_premium"]["upper"])

    theirs = pd.DataFrame({"inflation_risk_premium_10y": 100 * parts[2][:, 1] - 0.2}, table.index)
    theirs.to_csv(published := tmp_path / "theirs.csv")
    line = "premia", tmp_path, "--published", published
    agreement = json.loads(command(*line, "--json")[1])["published_premia"]
    assert agreement["inflation_premium 10y"]["bias"] == pytest.approx(20e-4)
    assert "expected inflation" in command(*line, "--out", tmp_path)[1]


def test_the_treasury_curves_with_the_spf(command, data_dir):
    run = Path(__file__).parents[2] / "models" / "real-treasury.toml"
    record = json.loads(command("run", run, "--data-dir", data_dir, "--only", "plain", "--json")[1])
    record = record.get("fits", {"plain": record})["plain"]
    assert record["converged"] and record["n_obs"] == 360
    assert max(record["rmse_bp"]) < 13 and record["surveys"]["CPI10"]["rmse"] < 20e-4
