import json

import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.tsa.stattools import acf

import bayestsm as bt
from bayestsm.data import regular_dates


def test_moments_and_components_match_their_references():
    data = bt.example_yields()
    found = bt.describe(data)
    for table, values in (found.levels, data.values), (found.changes, np.diff(data.values, axis=0)):
        np.testing.assert_allclose(table["skewness"], stats.skew(values))
        np.testing.assert_allclose(table["kurtosis"], stats.kurtosis(values, fisher=False))
        np.testing.assert_allclose(table["acf_12"], [acf(x, nlags=12)[12] for x in values.T])
    np.testing.assert_allclose(found.change_correlations, np.corrcoef(np.diff(data.values.T)))
    variances, vectors = np.linalg.eigh(np.cov(data.values.T))
    np.testing.assert_allclose(found.explained, variances[:-4:-1] / variances.sum())
    np.testing.assert_allclose(found.components.abs(), np.abs(vectors[:, :-4:-1]), atol=1e-9)


def test_gaps_and_a_planted_move_are_found_and_a_hole_is_no_move():
    values = 0.04 + np.random.default_rng(0).uniform(-1e-4, 1e-4, (200, 2)).cumsum(axis=0)
    values[50:, 1] += 0.002
    values[120:] += 0.02
    values[10:13, 0] = np.nan
    dates, keep = regular_dates(200, "daily"), np.r_[0:100, 120:200]
    found = bt.describe(bt.YieldPanel(dates[keep], values[keep], maturities=[1, 5]))
    gaps = [["all", dates[100], dates[119], 20], ["1y", dates[10], dates[12], 3]]
    assert found.gaps.to_numpy().tolist() == gaps
    assert found.large_moves[["date", "column"]].to_numpy().tolist() == [[dates[50], "5y"]]


def test_the_command_prints_json_and_tables(command):
    record = json.loads(
        command("describe", "--start", "1990", "--maturities", "1y,3m", "--json")[1]
    )
    assert (record["n_obs"], record["start"], record["end"]) == (14, "1990-01-31", "1991-02-28")
    assert (record["frequency"], record["maturities"], record["warnings"]) == (
        "monthly",
        [0.25, 1],
        [],
    )
    assert record["mean"] == pytest.approx(
        list(bt.example_yields().to_frame().loc["1990":, ["3m", "1y"]].mean())
    )
    code, out, errors = command("describe")
    assert (
        code == 0 and "% explained" in out and "Three-sigma" in out and "Units: per cent" in errors
    )


def test_the_page_of_a_file_of_returns_escapes_its_headings(command, tmp_path):
    (tmp_path / "r.csv").write_text("date,<b>$a_$</b>\n2020-01-02,1.5%\n2020-01-03,-2%\n")
    assert command("describe", tmp_path / "r.csv", "--out", tmp_path / "out")[0] == 0
    page = (tmp_path / "out" / "description.html").read_text("utf-8")
    assert "&lt;b&gt;$a_$" in page and "<b>" not in page and page.count("data:image/png") == 3
    assert command("describe", tmp_path / "r.csv", "--out", tmp_path / "out")[0] == 2


def test_gaps_do_not_shrink_the_autocorrelation():
    rng = np.random.default_rng(0)
    values = 0.04 + signal.lfilter([1e-3], [1, -0.8], rng.standard_normal((5000, 2)), axis=0)
    values[rng.random(5000) < 0.4, 1] = np.nan
    data = bt.YieldPanel(regular_dates(5000, "daily"), values, maturities=np.array([1.0, 2.0]))
    np.testing.assert_allclose(bt.describe(data).levels["acf_1"], 0.8, atol=0.04)
