import dataclasses
import json

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

import bayestsm as bt
from bayestsm.inference.objective import Objective

pytestmark = pytest.mark.thorough

VALUES = {
    "reversion_gap": 0.3, "volatility": 0.012, "mean": 0.04, "pricing_drift": 0.015,
    "jump_intensity": 4.0, "jump_size": 1.5, "jump_tilt": 0.0, "measurement_sd": 5e-4,
}  # fmt: skip


@pytest.fixture(scope="module")
def data():
    model = bt.Vasicek(jumps=True)
    return model.simulate(VALUES, 400, ["3m", "2y", "10y"], frequency="weekly", seed=0).data


@pytest.fixture(scope="module")
def fits(data):
    return {
        "jumps": bt.fit("vasicek-jump", data, seed=0, progress=False),
        "plain": bt.fit("vasicek", data, "qmle", seed=0, progress=False),
    }


def test_measures_by_hand(fits):
    fit, table = fits["plain"], bt.goodness_of_fit(fits["plain"], [(None, "2002")])
    errors, observed = fit.residuals()["10y"], fit.data.to_frame()["10y"]
    row, early = table.loc["all", "10y"], table.loc["start to 2002", "10y"]
    r2 = 1 - (errors**2).sum() / (400 - 4) / observed.var()
    wanted = [400, errors.mean(), errors @ errors / 400, np.sqrt(errors @ errors / 400)]
    np.testing.assert_allclose(row[:6], [*wanted, errors.abs().mean(), r2])
    assert row["autocorrelation"] == pytest.approx(acf(errors)[1])
    assert early["mae"] == pytest.approx(errors[:"2002"].abs().mean()) and early["n"] < 400
    assert table.loc["all", "3m"]["rmse"] == 0 and np.isnan(table.loc["all", "3m"].iloc[-1])


def test_predictive_checks_reject_the_model_without_jumps_alone(fits, data):
    right, wrong = (bt.predictive_checks(fit, 200).loc["kurtosis", "3m"] for fit in fits.values())
    assert right["observed"] == pytest.approx(stats.kurtosis(np.diff(data.values[:, 0])) + 3)
    assert right["lower"] < right["observed"] < right["upper"]
    assert wrong["p_value"] == 0 and wrong["median"] == pytest.approx(3, abs=0.1)


def test_predictive_checks_see_clustering(fits, data):
    changes = np.random.default_rng(0).normal(0, 1e-3, 400) * np.repeat([0.3, 2, 0.3, 2], 100)
    clustered = dataclasses.replace(data, values=data.values + 3 * changes.cumsum()[:, None])
    checks = bt.predictive_checks(dataclasses.replace(fits["plain"], data=clustered), 100)
    assert (checks.loc["clustering", "p_value"] < 0.05).all()


def test_leave_future_out_scores_come_from_fits_to_the_past(fits, data):
    found = bt.compare(fits, holdout=30, progress=False)
    assert list(found.table.index) == ["jumps", "plain"] and found.table["elpd_diff"].iloc[1] < 0
    assert found.table["refits"]["plain"] == 30 > found.table["refits"]["jumps"]
    past = data.between(end=data.dates[-2])
    for name, fit in fits.items():
        again = bt.fit(fit.model, past, fit.method, seed=1, progress=False)
        objective = Objective(fit.model, data)
        given = {k: v.to_numpy() for k, v in again.draws.items()} if fit.sampled else again.estimate
        last = objective.terms_at(objective.layout.to_real(given))[..., -1]
        score, tolerance = found.pointwise.loc[name, "elpd"].iloc[-1], 0.03 if fit.sampled else 1e-3
        assert score == pytest.approx(np.log(np.exp(last).mean()), abs=tolerance)
    assert found.pointwise.loc["jumps", "pareto_k"].iloc[1:].notna().all()


def test_the_command(fits, data, command, tmp_path):
    paths = [tmp_path / f"{name}.nc" for name in (*fits, "other")]
    other = dataclasses.replace(data, values=data.values + 1e-6)
    other = bt.fit("vasicek", other, "qmle", seed=0, progress=False)
    for fit, path in zip([*fits.values(), other], paths, strict=True):
        fit.save(path)
    code, out, _ = command("compare", *paths[:2], "--holdout", 0, "--json")
    best = json.loads(out)["fits"][0]
    assert code == 0 and best["model"] == "vasicek-jump" and best["bic"] == fits["jumps"].bic
    code, out, _ = command("compare", paths[1], paths[1], "--holdout", 3, "--period", "2001:2002")
    assert code == 0 and "LFO density" in out and "2001 to 2002" in out
    for arguments, message in {
        (paths[0], paths[2]): "different data",
        (paths[0],): "at least two",
        (*paths[:2], "--holdout", 399): "must leave 20",
        (*paths[:2], "--period", "2001"): "START:END",
    }.items():
        code, _, err = command("compare", *arguments)
        assert code == 2 and message in err


def test_the_report_has_the_jumps(fits, tmp_path):
    bt.write_report(fits["jumps"], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(word in page for word in ("Jumps", "Identification", "Predictive checks", "MSPE"))
