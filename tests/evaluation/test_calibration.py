import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.studies.calibration import Calibration

pytestmark = pytest.mark.thorough

MODEL = bt.make_model("short-vasicek")


@dataclass(frozen=True, kw_only=True)
class Misjudged(bt.ShortRate):
    """Its data are more volatile than its likelihood says."""

    def draw_data(self, values, blank, rng):
        return super().draw_data(values | {"volatility": 1.4 * values["volatility"]}, blank, rng)


def study_of(ranks):
    fits = pd.DataFrame({"status": "ok", "message": "", "refused": 0}, range(len(ranks)))
    return Calibration(MODEL, pd.DataFrame(ranks).rename(columns=str), fits)


def test_the_test_has_its_size_and_sees_bias_and_narrowness():
    rng = np.random.default_rng(0)
    table = study_of(rng.integers(100, size=(100, 2000))).summary()
    assert (table["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert table[["coverage_50", "coverage_90"]].mean().tolist() == pytest.approx(
        [0.5, 0.9], abs=0.005
    )
    truths = rng.normal([0, 0.6, 0], [1, 1, 1.7], (100, 3))
    study = study_of((rng.normal(size=(99, 100, 3)) < truths).sum(axis=0))
    assert sorted(study.rejected) == ["1", "2"] and study.verdict.startswith("NOT calibrated")


def test_a_right_model_passes_and_a_wrong_one_fails():
    options = {"n_obs": 60, "series": "3m", "datasets": 16, "workers": 1, "progress": False}
    right, wrong = (bt.calibrate(m, **options) for m in (MODEL, Misjudged(**MODEL.options)))
    assert list(right.ranks) == ["mean", "mean_reversion", "volatility", "log-likelihood"]
    assert not right.rejected and "volatility" in wrong.rejected
    assert wrong.summary().loc["volatility", "mean_rank"] < 0.1
    again = bt.calibrate(MODEL, **options | {"datasets": 2})
    pd.testing.assert_frame_equal(again.ranks, right.ranks[:2])


def test_a_run_file_writes_the_ranks_and_their_plots(command, tmp_path):
    (file := tmp_path / "run.toml").write_text(
        'model = [{ name = "afns0" }, { name = "dns" }]\n'
        '[calibration]\nn_obs = 30\nseries = "3m,1y,2y,5y,7y,10y"\nafns0 = { n_obs = 60 }'
    )
    line = "run", file, "--only", "afns0", "--datasets", 2, "--workers", 1, "--out", tmp_path
    (found,) = json.loads(command(*line, "--json")[1])["calibrations"].values()
    assert found["summary"]["term premium"]["n"] == 2
    assert pd.read_csv(tmp_path / "afns0" / "ranks.csv")["decay"].between(0, 99).all()
    assert "<img" in (tmp_path / "afns0" / "calibration.html").read_text("utf-8")
    assert (
        "--overwrite" in command(*line)[2]
        and "afns0, dns" in command("run", file, "--only", "x")[2]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("afns0", 60), "needs series"),
        (("afns0", 10, "3m,1y,5y"), "at least 20 dates"),
        (("afns0", 60, "3m,1y,ibor 3m"), "has one curve"),
        ((3, 60), "The model must be"),
    ],
)
def test_bad_designs(arguments, message):
    with pytest.raises(bt.InputError, match=message):
        bt.calibrate(*arguments, workers=1, progress=False)
