"""Diebold and Li's estimator, as a fit."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from twins import factor_regressions, two_step_factors

import bayestsm as bt
from bayestsm.cli.fit import fit_twin
from bayestsm.data.macro import Macro, MacroSeries
from bayestsm.data.spf import blank_surveys

MATURITIES = "3m,6m,1y,2y,3y,5y,7y,10y"
VALUES = {
    "decay": 0.7308,
    "mean_reversion": [0.6, 0.9, 1.5],
    "mean": [0.06, -0.02, -0.005],
    "volatility": [0.01, 0.014, 0.03],
    "measurement_sd": 2e-4,
}


def simulate(n=240, seed=0):
    return bt.DNS().simulate(VALUES, n, MATURITIES, seed=seed).data


def fit(data, model="dns"):
    return bt.fit(model, data, "ols", seed=0, progress=False)


@pytest.fixture(scope="module")
def data():
    """A panel with scattered gaps, an empty date, and a date with two yields."""
    whole = simulate()
    values = whole.values.copy()
    values[::7, 3] = values[::11, 0] = values[50] = values[90, 2:] = np.nan
    return dataclasses.replace(whole, values=values)


@pytest.mark.parametrize(("dynamics", "decay"), [("independent", None), ("correlated", 0.5)])
def test_the_estimate_steps_as_statsmodels_regressions_do(data, dynamics, decay):
    joint = dynamics == "correlated"
    result = fit(data, bt.DNS(dynamics=dynamics, fixed={"decay": decay} if decay else {}))
    row = result.summary().loc["decay"]
    assert (row["estimate"], row["sd"], row["status"]) == (decay or 0.7308, 0, "fixed")
    regressions = factor_regressions(two_step_factors(data, row["estimate"])[1], 1, joint)
    slopes = [each.params[1:] for each in regressions]
    residuals = np.array([each.resid for each in regressions])
    cov = residuals @ residuals.T / regressions[0].df_resid
    step = result.model.space.dynamics.step_at(result.estimate, data.dt)
    np.testing.assert_allclose(step.drift, [each.params[0] for each in regressions], rtol=1e-7)
    np.testing.assert_allclose(step.transition, slopes if joint else block_diag(*slopes), atol=1e-9)
    np.testing.assert_allclose(step.shock_cov, cov if joint else cov * np.eye(3), atol=1e-13)


def test_the_error_of_a_mean_reversion_is_that_of_its_robust_slope():
    data = simulate()
    regressions = factor_regressions(two_step_factors(data, 0.7308)[1], 1, False)
    robust = [r.get_robustcov_results("HAC", maxlags=4, use_correction=False) for r in regressions]
    expected = [each.bse[1] / each.params[1] / data.dt for each in robust]
    found = fit(data).summary().filter(like="mean_reversion", axis=0)["sd"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("dynamics", ["independent", "correlated"])
def test_standard_errors_match_the_spread_of_the_estimates(dynamics):
    model, estimates, errors = bt.DNS(dynamics=dynamics), [], []
    for seed in range(150):
        found = model.two_steps(simulate(1200, seed))
        estimates.append(np.hstack([found.values[p.name] for p in model.parameters()[1:]]))
        errors.append(np.diag(found.covariance()) ** 0.5)
    ratios = np.mean(errors, axis=0) / np.std(estimates, axis=0)
    assert ratios.min() > 0.8 and ratios.max() < 1.25
    np.testing.assert_allclose(np.mean(estimates, axis=0)[-8:], 2e-4, rtol=0.01)


def test_a_date_with_only_neighbouring_maturities_counts_as_a_gap(data):
    long_end, empty = data.values.copy(), data.values.copy()
    long_end[120, :5] = empty[120] = np.nan
    ours, expected = (fit(dataclasses.replace(data, values=v)) for v in (long_end, empty))
    pd.testing.assert_frame_equal(ours.summary(), expected.summary())


def test_it_saves_reports_forecasts_and_gives_premia(data, command, tmp_path):
    (100 * data.to_frame()).to_csv(file := tmp_path / "yields.csv")
    options = "--method", "ols", "--fix", "decay=0.6", "--out", tmp_path / "out", "--json"
    code, out, errors = command("fit", "dns", file, *options)
    assert code == 0, errors
    assert json.loads(out)["params"]["decay"]["status"] == "fixed"
    assert ">nan" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    loaded = bt.load(tmp_path / "out")
    assert loaded.model == bt.DNS(fixed={"decay": 0.6})
    ahead = bt.forecast(loaded, "1y", paths=100)
    assert "iterating the one-step" in ahead.kind and np.isfinite(ahead.paths).all()
    assert np.isfinite(loaded.term_premia("10y", draws=20).to_frame()).all(axis=None)
    assert "elpd" not in bt.compare([loaded, loaded], progress=False).table
    with pytest.raises(bt.InputError, match="OLS is not refitted"):
        bt.compare([loaded, loaded], holdout=5)


def test_the_twin_of_a_posterior_is_still_the_qmle(data, monkeypatch):
    result = fit(data)
    monkeypatch.setattr(bt.Fit, "sampled", True)
    monkeypatch.setattr("bayestsm.inference.fit.fit", lambda model, data, method, seed: method)
    assert fit_twin(dataclasses.replace(result, model=bt.DNS())) == "qmle"


@pytest.mark.parametrize("growth", [1.02, -1.0])
@pytest.mark.parametrize(
    ("dynamics", "message"),
    [("independent", "coefficient of the level is"), ("correlated", "has an eigenvalue")],
)
def test_a_slope_that_no_mean_reversion_gives_is_refused(growth, dynamics, message):
    data = simulate(150)
    level = 0.02 * growth ** np.arange(150)
    with pytest.raises(bt.FitError, match=message):
        fit(
            dataclasses.replace(data, values=data.values + level[:, None]),
            bt.DNS(dynamics=dynamics),
        )


def test_what_the_two_steps_cannot_honour_is_refused_by_name(data):
    class Own(bt.DNS):
        name = "own"

        def compose(self):
            return bt.AFNS().compose()

    macro = Macro([MacroSeries("gap", pd.Series(np.sin(np.arange(240.0)), data.dates))])
    for model, panel, named in (
        (bt.DNS(errors="persistent"), data, "errors=persistent"),
        (bt.DNS(variance="garch"), data, "variance=garch"),
        (bt.DNS(tails="t"), data, "tails=t"),
        (bt.DNS(endpoint="shifting"), data, "endpoint=shifting"),
        (bt.DNS(fixed={"mean[level]": 0.05}), data, r"a fixed mean\[level\]"),
        (bt.DNS(), data.with_surveys(blank_surveys(data.dates)), "surveys"),
        (bt.DNS(), data.with_macro(macro), "macro series"),
        (Own(), data, "the parts of own"),
    ):
        for call in bt.fit, bt.backtest:
            with pytest.raises(bt.InputError, match=f"cannot honour {named}"):
                call(model, panel, "ols", progress=False)


def test_data_that_cannot_show_a_parameter_are_refused(data):
    with pytest.raises(bt.InputError, match="at least four"):
        fit(data.at("3m,2y,10y"))
    with pytest.raises(bt.InputError, match="cannot tell level, slope and curvature apart"):
        fit(data, bt.DNS(fixed={"decay": 500.0}))
