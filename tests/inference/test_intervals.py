import json
from pathlib import Path

import numpy as np
import pytest
import truths
from scipy import stats
from scipy.signal import lfilter

import bayestsm as bt
from bayestsm.inference.bootstrap import bias_shifts, block_counts, percentile_ends
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.robustness import newey_west
from bayestsm.studies.runs import read_run

QUIET = {"workers": 1, "progress": False}
VASICEK = {"reversion_gap": 0.3, "volatility": 0.01, "mean": 0.04, "pricing_drift": 0.015}


@pytest.fixture(scope="module")
def small():
    data = bt.Vasicek().simulate(VASICEK | {"measurement_sd": 5e-4}, 300, "3m,2y,10y", seed=0).data
    return bt.fit("vasicek", data, "qmle", seed=0, progress=False)


@pytest.mark.fast
def test_newey_west_finds_the_variance_of_the_sum_of_an_autoregression():
    series = lfilter([1], [1, -0.85], np.random.default_rng(0).standard_normal((50_000, 1)), axis=0)
    assert newey_west(series).item() == pytest.approx(50_000 / 0.15**2, rel=0.12)


@pytest.mark.fast
def test_blocks_draw_every_date_once_on_average_and_neighbours_together():
    rng = np.random.default_rng(0)
    counts = np.array([block_counts(41, 8, rng) for _ in range(4000)])
    assert (counts.sum(axis=1) == 41).all() and (counts[:, 0] == 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.06)
    assert np.corrcoef(counts[:, 10], counts[:, 11])[0, 1] > 0.8


@pytest.mark.fast
def test_percentiles_are_order_statistics_and_the_correction_undoes_a_bias():
    tails, drawn = np.array([0.05, 0.95]), np.arange(19.0)[:, None]
    ends, lacking = percentile_ends(drawn, tails, np.ones(1))
    np.testing.assert_allclose([*ends[:, 0], *lacking], [0, 18, 1], atol=1e-9)
    biased = stats.norm.ppf(np.arange(1, 2000) / 2000, 0.4)[:, None]
    found = percentile_ends(biased, tails, bias_shifts(biased, np.zeros(1)))[0][:, 0]
    np.testing.assert_allclose(found, stats.norm.ppf(tails, -0.4), atol=0.01)


@pytest.mark.fast
def test_the_correction_leaves_an_estimate_on_its_boundary_alone():
    noise = stats.norm.ppf(np.arange(1, 2000) / 2000)[:, None]
    estimates = np.maximum(1.2 + noise[::10, 0], 0)
    drawn = np.maximum(estimates + noise, 0)
    lower, upper = percentile_ends(drawn, np.array([0.05, 0.95]), bias_shifts(drawn, estimates))[0]
    assert ((lower <= 1.2) & (upper >= 1.2)).mean() >= 0.9


def test_standard_errors_are_those_that_the_fit_stores(qmle):
    summary = qmle.summary(0.9)
    for kind in "hessian", "opg", "sandwich", "newey-west":
        found = bt.intervals(qmle, kind, 0.9).table
        np.testing.assert_allclose(found["sd"], summary[f"se_{kind.replace('-', '_')}"], rtol=1e-4)
    assert (summary["se_newey_west"] / summary["se_sandwich"]).between(0.6, 1.4).all()


def test_a_profiles_ends_are_where_a_fit_with_the_value_fixed_is_just_rejected(qmle):
    table = bt.intervals(qmle, "profile", 0.9, parameters="mean[level]", **QUIET).table
    for end in table.loc["mean[level]", ["lower", "upper"]]:
        held = bt.fit(
            bt.AFNS(fixed={"mean[level]": end}), qmle.data, "qmle", seed=0, progress=False
        )
        assert 2 * (qmle.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.03)


def test_a_derived_quantity_has_the_profile_of_the_parameter_that_it_equals(small):
    names = ["reversion_gap", "mean_reversion"]
    gap, reversion = bt.intervals(small, "profile", parameters=names, **QUIET).table.to_numpy()
    np.testing.assert_allclose(gap, reversion, rtol=0.01)


def test_an_estimate_on_its_boundary_gets_an_interval_from_there(truth):
    sd = truth["measurement_sd"] * [1, 1, 0, 1, 1, 1]
    for seed in range(10):
        data = bt.AFNS().simulate(
            truth | {"measurement_sd": sd}, 200, "3m,1y,2y,5y,7y,10y", seed=seed
        )
        result = bt.fit("afns0", data.data, "qmle", seed=0, progress=False)
        if result.summary().loc["measurement_sd[2y]", "status"] == "boundary":
            break
    found = bt.intervals(result, "profile", parameters="measurement_sd[2y]", **QUIET)
    estimate, _, lower, upper = found.table.iloc[0]
    assert estimate == lower == 0 < upper
    held = bt.fit(
        bt.AFNS(fixed={"measurement_sd[2y]": upper}), result.data, "qmle", progress=False, seed=0
    )
    assert 2 * (result.loglik - held.loglik) == pytest.approx(3.84, abs=0.04)
    assert "boundary" not in [problem.code for problem in found.problems]


def test_resampled_dates_weigh_the_terms_and_their_gradient(qmle):
    counts = block_counts(qmle.data.n_obs, 10, np.random.default_rng(0))
    objective = Objective(qmle.model, qmle.data, counts)
    x, move = objective.layout.pack(qmle.estimate), np.linspace(-1e-7, 1e-7, qmle.n_params)
    value, gradient = objective.function(Target.LIKELIHOOD)(x)
    assert value == pytest.approx(counts @ objective.terms(x))
    change = counts @ (objective.terms(x + move) - objective.terms(x - move))
    assert 2 * gradient @ move == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "limit"),
    [("parametric-bootstrap", "se_hessian"), ("block-bootstrap", "se_newey_west")],
)
def test_a_bootstrap_agrees_with_its_asymptotic_twin(small, kind, limit):
    found = bt.intervals(small, kind, 0.9, replications=60, **QUIET)
    ratios = (found.table["sd"] / small.summary()[limit]).filter(regex="volat|measure|gap")
    assert ratios.between(0.7, 1.35).all() and len(found.replications) == 60
    assert (found.table["lower"] < found.table["upper"]).all()


@pytest.mark.thorough
def test_blocks_widen_what_persistent_errors_make_too_narrow_on_any_executor():
    values = VASICEK | {"measurement_sd": 5e-4, "error_persistence": 0.85}
    data = bt.Vasicek(errors="persistent").simulate(values, 480, "3m,2y,10y", seed=0).data
    result = bt.fit("vasicek", data, "qmle", seed=0, progress=False)
    one, two = (
        bt.intervals(result, "block-bootstrap", replications=40, workers=n, progress=False)
        for n in (1, 2)
    )
    assert one.table.equals(two.table) and one.grade == "caution"
    assert (one.table["sd"] / result.summary()["sd"]).filter(like="measurement").min() > 1.5


@pytest.mark.thorough
def test_a_short_rate_near_a_unit_root_never_passes_and_its_profile_is_followed():
    truth = {"mean": 0.06, "mean_reversion": 0.05, "volatility": 0.04}
    ends = []
    for seed in range(8):
        data = bt.make_model("cir").simulate(truth, 240, "3m", seed=seed).data
        result = bt.fit("cir", data, "qmle", seed=0, progress=False)
        found = bt.intervals(result, "profile", **QUIET)
        assert "pass" not in (result.grade, found.grade)
        ends.append(found.table[["lower", "upper"]].to_numpy())
    assert not np.isnan(ends).any() and np.isinf(ends).any()


@pytest.mark.thorough
def test_a_derived_quantity_is_checked_for_a_narrow_interval_too():
    values = {k: v for k, v in truths.GARCH.items() if k != "asymmetry"} | {"freedom": 4.0}
    data = bt.GARCH(distribution="t").simulate(values, 5000, seed=0).data
    result = bt.fit(bt.GARCH(shocks="empirical"), data, "qmle", seed=0, progress=False)
    assert (result.summary().loc[["alpha", "beta"], "status"] == "derived").all()
    for kind, grade in ("hessian", "caution"), ("newey-west", "pass"):
        assert bt.intervals(result, kind, parameters=["alpha", "beta"]).grade == grade


def test_compare_estimates_takes_a_kind_or_a_result(posterior, qmle):
    by_kind = bt.compare_estimates(posterior, qmle, intervals="newey-west")
    np.testing.assert_allclose(by_kind["qmle_sd"], qmle.summary()["se_newey_west"], rtol=1e-4)
    found = bt.intervals(posterior, "profile", parameters="decay", **QUIET)
    table = bt.compare_estimates(posterior, qmle, intervals=found)
    assert table["qmle_upper"].dropna().to_dict() == found.table["upper"].to_dict()
    assert table.loc["decay", "sd_ratio"] == pytest.approx(1, abs=0.1)
    with pytest.raises(bt.InputError, match=r"probability 0\.95"):
        bt.compare_estimates(posterior, qmle, 0.9, found)


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        ("bootstrap", {}, "must be one of"),
        ("profile", {"parameters": "decai"}, "Did you mean decay"),
        ("profile", {"parameters": []}, "must be one of"),
        ("profile", {"replications": 50}, "only to a bootstrap"),
        ("parametric-bootstrap", {"block": 5}, "only to the block"),
        ("block-bootstrap", {"replications": 20}, "at least 39"),
        ("block-bootstrap", {"block": 300}, "half of the 360"),
        ("hessian", {"prob": 95}, "between 0 and 1"),
        ("hessian", {"prob": "x"}, "between 0 and 1"),
        ("hessian", {"parameters": 5}, "must be one of"),
    ],
)
def test_bad_arguments_are_named(qmle, kind, keywords, message):
    with pytest.raises(bt.InputError, match=message):
        bt.intervals(qmle, kind, **keywords)


@pytest.mark.parametrize(
    ("samplers", "message"),
    [({"plane": {}}, "Did you mean plain"), ({"plain": 5}, "maps"), ([1], "maps")],
)
def test_a_coverage_studys_samplers_are_checked(samplers, message):
    truth = {"true": (bt.Vasicek(), VASICEK | {"measurement_sd": 5e-4})}
    counts = {"plain": {"posterior": 1}}
    with pytest.raises(bt.InputError, match=message):
        bt.coverage(truth, {"plain": "vasicek"}, "3m,2y", counts, samplers=samplers, **QUIET)


def test_the_command(small, command, tmp_path):
    small.save(tmp_path / "fit.nc")
    call = "intervals", tmp_path, "--kind", "profile", "--parameter", "mean", "--workers", 1
    code, out, _ = command(*call, "--json", "--strict")
    record = json.loads(out)
    assert (code, record["grade"], list(record["params"])) == (3, "caution", ["mean"])
    assert [problem["code"] for problem in record["problems"]] == ["near-unit-root"]
    assert f"{100 * record['params']['mean']['upper']:.2f}" in command(*call)[1]


@pytest.mark.thorough
def test_a_coverage_study_tells_the_right_likelihood_from_the_wrong_one():
    right = bt.Vasicek(errors="persistent")
    truth = {"ar": (right, VASICEK | {"measurement_sd": 5e-4, "error_persistence": 0.85})}
    counts = {"plain": {"hessian": 40}, "right": {"hessian": 40, "profile": 2}}
    study = bt.coverage(truth, {"plain": "vasicek", "right": right}, "3m,2y,10y", counts, **QUIET)
    table = study.summary().droplevel("truth")
    assert table["datasets"].tolist() == [40, 40, 2] and study.grade == "pass"
    assert table.loc[("plain", "hessian"), "coverage"] < 0.7 and table["pass"].iloc[0] == 0
    assert table.loc[("right", "hessian"), "coverage"] == pytest.approx(0.9, abs=0.07)


@pytest.mark.thorough
def test_the_coverage_run_file(command, tmp_path):
    file = Path(__file__).parents[2] / "models" / "coverage.toml"
    assert len(read_run(file).settings["truths"]) == 3
    text = file.read_text("utf-8").partition("[coverage.datasets]")[0]
    (tmp_path / "run.toml").write_text(text + "datasets.afns0.sandwich = 50", "utf-8")
    call = "run", tmp_path / "run.toml", "--datasets", 1, "--workers", 1
    code, out, _ = command(*call, "--only", "afns0", "--out", tmp_path)
    assert code == 0 and "garch-t" in out and (tmp_path / "coverage.html").exists()
    code, _, errors = command(*call)
    assert code == 2 and "needs counts for afns-garch" in errors
