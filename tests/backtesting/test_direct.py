"""Direct forecasts, outcomes that overlap, and what a study says of its macro series."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.api import OLS
from statsmodels.stats.sandwich_covariance import weights_uniform
from twins import factor_regressions, two_step_factors

import bayestsm as bt
from bayestsm.backtesting.losses import quantile_loss
from bayestsm.backtesting.scores import diebold_mariano
from bayestsm.backtesting.study import backtest_variants
from bayestsm.data.macro import Macro, MacroSeries
from bayestsm.studies.runs import read_run

QUICK = {"method": "ols", "levels": 0.05, "paths": 200, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def data(truth):
    whole = bt.DNS().simulate(truth, 160, "3m,1y,2y,5y,7y,10y", seed=0).data
    values = whole.values.copy()
    values[::7, 2] = values[30] = np.nan
    return dataclasses.replace(whole, values=values)


def study(data, model="dns", **options):
    return bt.backtest(model, data, **QUICK | {"horizon": 6, "overlap": True} | options)


@pytest.fixture(scope="module")
def overlapping(data):
    return study(data)


def plain_forecast(past, today, horizon, joint=False):
    """Return the mean and the sd of the yields that follow the factors ``today``."""
    loadings, factors = two_step_factors(past, 0.7308)
    regressions = factor_regressions(factors, horizon, joint)
    mean = [r.params @ np.r_[1, today if joint else today[i]] for i, r in enumerate(regressions)]
    shocks = loadings @ np.array([r.resid for r in regressions])
    errors = np.nanmean((past.values - factors @ loadings.T) ** 2, axis=0)
    return loadings @ mean, np.sqrt((shocks**2).sum(axis=1) / regressions[0].df_resid + errors)


@pytest.mark.parametrize("dynamics", ["independent", "correlated"])
def test_a_forecast_is_that_of_statsmodels_on_the_window(data, dynamics):
    options = {"window": 60, "first": data.dates[-2], "refit_every": 2, "paths": 40_000}
    result = study(data, bt.DNS(dynamics=dynamics), **options)
    assert list(result.windows["estimate"]) == ["searched", "kept"]
    factors = two_step_factors(data, 0.7308)[1]
    for row in 152, 153:
        found = result.forecasts[result.forecasts["origin"] == data.dates[row]]
        mean, sd = plain_forecast(data.head(153, 93), factors[row], 6, dynamics == "correlated")
        np.testing.assert_allclose(found["mean"], mean - data.values[row], atol=1e-14)
        np.testing.assert_allclose(found["var"] + found["mean"], 1.645 * sd, rtol=0.03)


@pytest.mark.parametrize("growth", [1.02, (-1) ** (1 / 6)], ids=["explosive", "negative"])
def test_a_direct_slope_may_have_any_value(data, growth):
    level = 0.03 * np.real(growth ** np.arange(160))
    data = dataclasses.replace(data, values=data.values + level[:, None])
    past = data.head(154)
    factors = two_step_factors(past, 0.7308)[1]
    assert not 0 < factor_regressions(factors, 6, False)[0].params[1] < 1
    expected = plain_forecast(past, factors[-1], 6)[0] - past.values[-1]
    np.testing.assert_allclose(study(data, first=data.dates[-1]).forecasts["mean"], expected)


@pytest.mark.parametrize("refit_every", [1, 5])
def test_no_forecast_looks_ahead(data, refit_every):
    values = data.values.copy()
    values[122:] += np.random.default_rng(0).normal(0, 0.002, values[122:].shape)
    before, after = (
        study(panel, refit_every=refit_every).forecasts.set_index("origin")[["mean", "var", "es"]]
        for panel in (data, dataclasses.replace(data, values=values))
    )
    known = before.index < data.dates[122]
    pd.testing.assert_frame_equal(before[known], after[known], check_exact=True)
    assert (before[~known] != after[~known]).all(axis=None)


def test_variants_at_other_horizons_do_not_share_a_regression(data):
    short = data.head(50)
    keywords = {str(h): QUICK | {"horizon": h, "overlap": True, "search_every": 5} for h in (3, 6)}
    for label, found in backtest_variants(bt.DNS(), short, keywords).items():
        alone = bt.backtest("dns", short, **keywords[label])
        pd.testing.assert_frame_equal(found.forecasts, alone.forecasts, check_exact=True)


def test_a_window_that_cannot_forecast_fails_and_says_why(data):
    values = data.values.copy()
    values[150, 2:] = np.nan
    windows = study(dataclasses.replace(data, values=values), first=data.dates[-6]).windows
    assert list(windows.index[windows["status"] == "failed"]) == [data.dates[150]]
    assert "too few" in windows.loc[data.dates[150], "message"]
    short = study(data, window=20, horizon=12, first=data.dates[-2])
    assert short.grade == "fail" and short.windows["message"].str.contains("10 pairs").all()
    with pytest.raises(bt.InputError, match="ewma"):
        study(data, ewma=0.94)
    with pytest.raises(bt.InputError, match="overlap must be"):
        study(data, overlap="yes")


def test_the_table_of_diebold_and_li(data_dir):
    run = read_run(Path(__file__).parents[2] / "models" / "diebold-li.toml", data_dir)
    result = bt.backtest(run.models["dns"], run.data, **run.studies["ols"] | QUICK)
    rows, shown = result.forecasts.set_index("series"), ["3m", "1y", "3y", "5y", "10y"]
    assert len(rows) == 84 * 17 and f"{rows['date'].min():%Y-%m}" == "1994-01"
    plain = 100 * result.scores().xs("rmse", level="measure").loc[shown]
    for name, errors, published in (
        ("model", rows["change"] - rows["mean"], [0.740, 0.841, 0.918, 0.978, 0.981]),
        ("random_walk", rows["change"], [1.018, 1.196, 1.237, 1.191, 1.052]),
    ):
        each = (100 * errors).groupby("series")
        np.testing.assert_allclose(np.hypot(each.mean(), each.std())[shown], published, atol=0.001)
        np.testing.assert_allclose(plain[name], published, atol=0.01)


def overlapping_losses(rng, n, horizon):
    shocks = rng.standard_normal((2, n + horizon - 1))
    return [np.convolve(each, np.ones(horizon), "valid") ** 2 for each in shocks]


def test_diebold_mariano_with_overlap_is_that_of_statsmodels_corrected():
    n, h, rng, floored = 90, 12, np.random.default_rng(0), set()
    for _ in range(20):
        ours, theirs = overlapping_losses(rng, n, h)
        mean = OLS(ours - theirs, np.ones(n))
        full, bartlett = (
            mean.fit(cov_type="HAC", cov_kwds={"maxlags": h - 1} | kernel).cov_params().item()
            for kernel in ({"kernel": weights_uniform}, {})
        )
        floored.add(bartlett > full)
        correction = np.sqrt((n - h) * (n - h + 1)) / n
        expected = correction * np.mean(ours - theirs) / np.sqrt(max(full, bartlett))
        found = diebold_mariano(ours, theirs, h - 1)
        assert found[:2] == pytest.approx((expected, 2 * stats.t.sf(abs(expected), n - 1)))
    assert floored == {True, False}
    assert diebold_mariano(ours[:35], theirs[:35], h - 1).note == "undefined: too few dates"


@pytest.mark.parametrize(("n", "most"), [(84, 0.09), (300, 0.07)])
def test_diebold_mariano_keeps_near_its_size_under_overlap(n, most):
    rng = np.random.default_rng(0)
    losses = [overlapping_losses(rng, n, 12) for _ in range(2000)]
    allowing, ignoring = (
        np.mean([diebold_mariano(*pair, overlap).p_value < 0.05 for pair in losses])
        for overlap in (11, 0)
    )
    assert 0.04 < allowing < most and ignoring > 0.15


def test_var_and_es_are_tested_a_horizon_apart(data, overlapping):
    apart = study(data, overlap=False)
    assert list(overlapping.windows.index) == list(data.dates[79:-6])
    assert "tested" not in apart.forecasts and not apart.overlap
    assert overlapping.results == apart.results
    pd.testing.assert_frame_equal(overlapping.by_year(), apart.by_year())
    late = data.dates[100]
    assert overlapping.between(late).results == apart.between(late).results
    assert any("a horizon apart: 13 of 75" in note for note in overlapping.notes)
    assert not any("overlap" in note for note in apart.notes)


def test_scores_and_losses_use_every_forecast_and_allow_for_overlap(data, overlapping):
    part = overlapping.between(data.dates[100])
    rows = part.forecasts[part.forecasts["series"] == "5y"]
    expected = diebold_mariano(rows["crps"].to_numpy(), rows["walk_crps"].to_numpy(), 5)
    assert part.scores().loc[("5y", "crps"), "statistic"] == expected.statistic
    losses = (quantile_loss(-rows["change"], rows[k], 0.05).to_numpy() for k in ("var", "ewma_var"))
    found = part.losses("series").loc["5y", "ewma", "quantile"]
    assert (found["n"], found["statistic"]) == (60, diebold_mariano(*losses, 5).statistic)


def test_a_model_with_a_likelihood_may_overlap_too(data):
    result = study(data, "afns0", method="qmle", horizon=3, first=data.dates[-4])
    assert list(result.windows["estimate"]) == ["searched", "warm", "warm", "warm"]
    assert list(result.tested["date"].unique()) == list(data.dates[[-4, -1]])


def test_checkpoints_with_and_without_overlap_stay_apart(data, overlapping, tmp_path):
    study(data, overlap=False, checkpoints=tmp_path)
    for _ in range(2):
        found = study(data, checkpoints=tmp_path)
        pd.testing.assert_frame_equal(found.forecasts, overlapping.forecasts, check_exact=True)
    assert len(list(tmp_path.iterdir())) == 3


def test_the_command_overlaps_and_its_file_is_not_tested_naively(data, command, tmp_path):
    (100 * data.to_frame()).to_csv(file := tmp_path / "yields.csv")
    options = "--method ols --horizon 6 --overlap --paths 200 --level 0.05 --workers 1 --json"
    code, out, errors = command("backtest", "dns", file, *options.split(), "--out", tmp_path / "a")
    assert code == 0, errors
    record = json.loads(out)
    assert record["overlap"] == 5 and record["results"][0]["n"] == 13
    assert "a horizon apart" in (tmp_path / "a" / "backtest.html").read_text("utf-8")
    again = bt.read_forecasts(tmp_path / "a" / "forecasts.csv")
    assert [r.n for r in again.results] == [r["n"] for r in record["results"]]
    assert command("backtest", "--forecasts", tmp_path / "a" / "forecasts.csv", "--overlap")[0] == 2


def test_a_study_says_what_it_knows_of_its_macro_series(data):
    rng = np.random.default_rng(0)
    series = [
        MacroSeries(name, pd.Series(rng.normal(size=160), data.dates), publication_lag=lag)
        for name, lag in (("funds", 0), ("inflation", 1))
    ]
    for macro, prompt in (Macro(series), True), (Macro(series[1:]), False):
        result = study(data, method="map", macro=macro, first=data.dates[-1])
        assert result.facts["Macro series"] == macro.description
        (note,) = [text for text in result.notes if "today's revised values" in text]
        assert ("of funds as known" in note) == ("--publication-lag" in note) == prompt
        assert "inflation" not in note
