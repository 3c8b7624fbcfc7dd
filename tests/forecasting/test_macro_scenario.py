import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from truths import MACRO_CURVE, MACRO_SERIES, macro_truth

import bayestsm as bt
from bayestsm.data import Macro

MANY = {"plug_in": True, "paths": 60_000}


def columns(forecast):
    """Macro series, premia and yields (paths, steps × series), with the yields' errors left out."""
    fit, factors = forecast.fit, forecast._factors.factors
    parts = fit.premium_split("10y").pricer(fit.estimate)(factors)
    return np.concatenate([fit.model.macro_block.levels(factors), parts], -1).reshape(
        len(parts), -1
    )


def check_regression(fit, tolerance):
    free = columns(bt.forecast(fit, 4, seed=1, **MANY))
    places, mean, cov = [0, 15, 6], free.mean(axis=0), np.cov(free.T)
    sd = np.diag(cov) ** 0.5
    a, b, c = wanted = mean[places] + sd[places] * [1.0, 2.0, -1.0]
    scenario = {"inflation": {1: a, 4: b}, "GROWTH": {2: c}}
    forecast = bt.forecast(fit, 4, scenario=scenario, seed=2, **MANY)
    given, slopes = columns(forecast), np.linalg.solve(cov[np.ix_(places, places)], cov[places])
    np.testing.assert_allclose(given[:, places] - wanted, 0, atol=1e-9)
    shift = (wanted - mean[places]) @ slopes
    assert (
        np.abs((given.mean(axis=0) - mean - shift) / sd).max() < tolerance < abs(shift / sd)[17] / 3
    )
    left = cov - cov[:, places] @ slopes
    assert np.abs((np.cov(given.T) - left) / np.outer(sd, sd)).max() < tolerance
    np.testing.assert_allclose(forecast.band().mean["10y"], given.mean(axis=0)[2::5], atol=8e-4)
    np.testing.assert_allclose(forecast.term_premia("10y").premium.mean["10y"], given.mean(0)[4::5])
    return forecast


def test_a_macro_scenario_is_the_regression_of_free_paths_on_it(macro_mode):
    """The last value of one series is not out yet."""
    inflation, growth = macro_mode.data.macro.series
    ragged = Macro([dataclasses.replace(inflation, values=inflation.values[:-1]), growth])
    check_regression(dataclasses.replace(macro_mode, data=macro_mode.data.with_macro(ragged)), 0.04)


@pytest.mark.thorough
def test_under_garch_it_is_close_to_that_regression(macro_data):
    fit = bt.fit("afns-garch", macro_data, "map", seed=0, progress=False)
    assert "linear approximation" in check_regression(fit, 0.08).kind
    with pytest.raises(bt.InputError, match="scenario of rates needs"):
        bt.forecast(fit, 2, scenario={"3m": [0.05]})


@pytest.mark.thorough
def test_the_filters_own_forecast_has_the_vars_moments(macro_data):
    model = bt.AFNSGarch(variance="constant", tails="normal")
    fit = bt.fit(model, macro_data, "map", seed=0, progress=False)
    factors = bt.forecast(fit, 6, **MANY)._factors.factors[:, -1]
    ahead = fit.model.space.dynamics.step_at(fit.estimate, 0.5)
    mean = ahead.drift + ahead.transition @ fit.model.filter_factors(fit.estimate, fit.data)[-1]
    sd = np.diag(ahead.shock_cov) ** 0.5
    assert np.abs((factors.mean(axis=0) - mean) / sd).max() < 0.02
    assert np.abs((np.cov(factors.T) - ahead.shock_cov) / np.outer(sd, sd)).max() < 0.02


def test_a_portfolio_loses_as_inflation_lifts_yields(macro_posterior):
    bond = {"type": "bond", "maturity": "10y", "notional": 100.0, "rate_percent": 0.0}
    portfolio, last = (
        bt.read_portfolio(pd.DataFrame([bond])),
        macro_posterior.data.macro["inflation"].values.iloc[-1],
    )
    low, high = (
        bt.forecast(macro_posterior, None, scenario={"inflation": {"1y": last + move}}, paths=2000)
        for move in (-3, 3)
    )
    assert len(high.dates) == 12 and high.macro().lower["inflation"].iloc[-1] == pytest.approx(
        last + 3
    )
    gains = 100 * (np.exp(-10 * high.paths[..., -1]) - np.exp(-10 * high.start[-1]))
    np.testing.assert_allclose(high.changes(portfolio).mean["portfolio"], gains.mean(axis=0))
    assert high.changes(portfolio).mean.iloc[-1, 0] < low.changes(portfolio).mean.iloc[-1, 0] - 1


def test_a_scenario_of_yields_moves_premia_without_macro_series(qmle):
    level = qmle.data.values[-1, -1]
    free, given = (
        bt.forecast(qmle, 6, scenario=x, paths=2000).term_premia("10y")
        for x in (None, {"10y": {6: level + 0.01}})
    )
    assert given.fitted.mean.iloc[-1, 0] == pytest.approx(level + 0.01, abs=15e-4)
    assert given.premium.mean.iloc[-1, 0] > free.premium.mean.iloc[-1, 0] + 10e-4
    with pytest.raises(bt.InputError, match="no macro series"):
        bt.forecast(qmle, paths=10).macro()


def test_a_periods_value_enters_when_it_is_published(macro_mode):
    inflation, growth = macro_mode.data.macro.series
    late = Macro([dataclasses.replace(inflation, publication_lag=2), growth])
    fit = dataclasses.replace(macro_mode, data=macro_mode.data.with_macro(late))
    found = bt.forecast(fit, None, scenario={"inflation": {"2025-01-01": 4.0}}, paths=50)
    assert f"{found.dates[-1]:%Y-%m}" == "2025-03"
    assert found.macro().upper["inflation"].iloc[-1] == pytest.approx(4.0)


def test_a_path_in_the_wrong_units_gets_a_warning(macro_mode):
    with pytest.warns(bt.FitWarning, match="300 for inflation .* Check its units"):
        bt.forecast(macro_mode, scenario={"inflation": [300]}, paths=100)


def test_a_stress_tests_table(command, macro_mode, tmp_path):
    macro_mode.save(saved := tmp_path / "fit.nc")
    rows = ["Scenario Name,Date,CPI inflation rate,growth,Dow Jones", "Adverse,2025 Q1,4,-2,30000"]
    (table := tmp_path / "adverse.csv").write_text("\n".join([*rows, "Adverse,2025 Q2,5,,28000"]))
    with pytest.warns(bt.FitWarning, match="the scenario's CPI inflation rate, Dow Jones"):
        found = bt.forecast(macro_mode, 6, scenario=table, paths=50)
    assert found.macro().lower["growth"].iloc[2] == pytest.approx(-2)

    (bonds := tmp_path / "bonds.csv").write_text(
        "type,maturity,notional,rate_percent\nbond,5y,100,4"
    )
    line = "forecast", saved, "--scenario", table, "--paths", 1000, "--portfolio", bonds
    named = "--columns", "CPI inflation rate=inflation,growth"
    record = json.loads(command(*line, *named, "--json")[1])
    assert record["dates"][-1] == "2025-06-30"
    assert (
        record["macro"]["upper"][5][0] == pytest.approx(5) and len(record["premium"]["mean"]) == 6
    )
    assert record["portfolio"]["columns"] == ["portfolio"]
    code, out, _ = command(*line, *named, "--out", tmp_path / "out")
    assert code == 0 and "Macro series" in out and "portfolio's value" in out
    kinds = pd.read_csv(tmp_path / "out" / "outlook.csv")["kind"]
    assert list(kinds.unique()) == ["macro", "premium", "portfolio"]
    assert "the heading must be one of" in command(*line, "--columns", "CPI=inflation")[2]
    assert "one series" in command(*line, "--columns", "growth,Dow Jones=growth")[2]
    table.write_text("Date,Dow Jones\n2025 Q1,30000")
    assert "None of the scenario's columns, Dow Jones" in command(*line)[2]


@pytest.mark.parametrize(
    ("heading", "value", "wanted"),
    [("3m (%)", 0.1, 0.001), ("3m", 4.5, 0.045), ("3m (decimal)", 0.05, 0.05), ("3m", 0.1, None)],
)
def test_the_units_of_a_tables_rates_are_never_guessed(qmle, tmp_path, heading, value, wanted):
    (table := tmp_path / "path.csv").write_text(f"horizon,{heading}\n1y,{value}\n")
    if wanted is None:
        with pytest.raises(bt.InputError, match="could be in per cent or in decimals"):
            bt.forecast(qmle, None, scenario=table)
    else:
        found = bt.forecast(qmle, None, scenario=table, paths=10, plug_in=True)
        np.testing.assert_allclose(found.paths[:, 11, 0], wanted)


@pytest.mark.parametrize(("when", "step"), [("2025-Q2", 6), ("2025 q3", 9), ("2026", 24)])
def test_a_quarter_or_a_year_stands_for_its_end(macro_mode, when, step):
    assert (
        len(bt.forecast(macro_mode, None, scenario={"growth": {when: 0}}, paths=10).dates) == step
    )


def test_the_command_fits_files_of_yields_and_series(command, tmp_path):
    data = bt.AFNS().simulate(macro_truth(), 90, MACRO_CURVE, seed=1, macro=MACRO_SERIES).data
    (100 * data.to_frame()).to_csv(yields := tmp_path / "yields.csv")
    (data.macro.to_frame() + 50).to_csv(macro := tmp_path / "macro.csv")
    line = "fit", "afns0", yields, "--method", "map", "--seed", 0, "--macro", macro
    code, out, _ = command(
        *line, "--macro-series", "growth,inflation:diff", "--out", tmp_path, "--json"
    )
    estimate = json.loads(out)["params"]["macro_mean[growth]"]["estimate"]
    assert code == 0 and estimate == pytest.approx(50 + data.macro["growth"].values.mean(), abs=0.5)
    assert "Impulse responses" in (tmp_path / "report.html").read_text()
    code, _, errors = command(*line, "--macro-series", "GDP")
    assert code == 2 and "GDP" in errors
    assert "need --macro FILE" in command("fit", "afns0", "--macro-series", "GDP")[2]
