import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayestsm as bt

pytestmark = pytest.mark.thorough

VALUES = {
    "reversion_gap": 0.3,
    "volatility": 0.01,
    "mean": 0.04,
    "pricing_drift": 0.015,
    "measurement_sd": 5e-4,
}
TRUTHS, MATURITIES = {"plain": (bt.Vasicek(), VALUES)}, ["3m", "2y", "10y"]


def test_the_right_model_and_more_data_score_better():
    models = {"right": "vasicek", "wrong": bt.Vasicek(fixed={"reversion_gap": 0.6})}
    options = {"n_obs": [20, 200], "starts": [1, 2], "datasets": 12, "progress": False}
    study = bt.monte_carlo(TRUTHS, models, MATURITIES, workers=1, **options)
    medians = study.summary().loc["plain", "right", 200, 2, 120]
    assert medians["fits"] == 12 and medians["rmse_3m"] < 1e-12
    assert medians["rmse_10y"] == pytest.approx(5e-4, rel=0.08)
    test = study.wilcoxon().loc["plain", 200, 2, 120]
    rows = study.results.query("n_obs == 200 and starts == 2").groupby("model")["rmse"]
    wanted = stats.mannwhitneyu(*(x for _, x in rows), use_continuity=False, method="asymptotic")
    assert test["first_median"] < test["second_median"] and test["p_value"] == pytest.approx(
        wanted.pvalue
    )
    longer = study.wilcoxon("n_obs", "log_score").loc["plain", "right", 2, 120]
    assert longer["first_median"] < longer["second_median"]
    logliks = study.results.pivot(
        index=["model", "n_obs", "dataset"], columns="starts", values="loglik"
    )
    assert (logliks[2] >= logliks[1] - 1e-9).all()
    again = bt.monte_carlo(
        TRUTHS, {"right": "vasicek"}, MATURITIES, workers=2, **options | {"datasets": 2}
    )
    same = study.results.query("model == 'right' and dataset < 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(again.results, same, check_exact=True)


def test_a_failed_fit_keeps_its_row():
    models = {"unfit": bt.Vasicek(exact_maturities="7y")}
    study = bt.monte_carlo(TRUTHS, models, MATURITIES, datasets=2, workers=1, progress=False)
    assert study.results["rmse"].isna().all()
    assert "2 of 2 fits are marked failed" in study.warnings[0] and study.grade == "fail"
    with pytest.raises(bt.InputError, match="needs a value for mean"):
        bt.monte_carlo(
            {"a": (bt.Vasicek(), {k: v for k, v in VALUES.items() if k != "mean"})},
            models,
            MATURITIES,
        )


def test_a_run_file(command, tmp_path):
    (tmp_path / "run.toml").write_text(
        f"""
        model = [{{ name = "vasicek" }}, {{ name = "vasicek-jump" }}]
        montecarlo = {{ series = {MATURITIES}, n_obs = 60, starts = 1 }}
        [[truth]]
        name = "vasicek"
        error_cov = [[1e-6, 0], [0, 4e-6]]
        values = {{ reversion_gap = 0.3, volatility = 0.01, mean = 0.04, pricing_drift = 0.015 }}
        """
    )
    arguments = "run", tmp_path / "run.toml", "--datasets", 3, "--workers", 1
    code, out, _ = command(*arguments, "--json")
    rows = pd.DataFrame(json.loads(out)["results"])
    assert code == 0 and len(rows) == 6
    np.testing.assert_allclose(rows[["rmse_2y", "rmse_10y"]].median(), [1e-3, 2e-3], rtol=0.2)
    code, out, _ = command(*arguments, "--out", tmp_path)
    assert code == 0 and "Rank-sum" in out and "<img" in (tmp_path / "monte-carlo.html").read_text()
    code, _, err = command(*arguments, "--draws", 100)
    assert code == 2 and "--draws does not apply" in err
