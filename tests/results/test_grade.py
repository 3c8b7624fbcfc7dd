import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import bayestsm as bt
from bayestsm.inference.robustness import narrow_intervals
from bayestsm.models.adequacy import non_normal_shocks, persistent_errors
from bayestsm.models.core.problems import Problem, Severity, note, of_computation
from bayestsm.report.html import render
from bayestsm.results.grade import across

MATURITIES = "3m,1y,2y,5y,7y,10y"
FIXTURES = Path(__file__).parents[1] / "fixtures"

#: A remedy has one of the command's options, a command, or a call.
ACTION = re.compile(r"--[a-z]|'bayestsm \w+|\w\(")


def codes(result):
    return [problem.code for problem in result.problems if problem.severity > Severity.NOTE]


@pytest.fixture(scope="module")
def persistent(truth):
    values = truth | {"error_persistence": 0.85}
    data = bt.AFNS(errors="persistent").simulate(values, 360, MATURITIES, seed=0).data
    return bt.fit("afns0", data, "map", seed=0, progress=False)


def test_the_true_model_passes(posterior):
    assert posterior.grade == "pass" and not posterior.warnings
    assert list(posterior.grades) == ["computation", "suitability", "identification"]
    assert posterior.grading.startswith("Grade: pass") and "graded" not in posterior.verdict


def test_persistent_errors_are_one_problem_whose_remedy_mends_it(persistent):
    assert persistent.converged and persistent.grade == "caution"
    assert (persistent.grades["computation"], persistent.grades["suitability"]) == (
        "pass",
        "caution",
    )
    assert codes(persistent)[0] == "persistent-errors"
    assert "narrow-intervals" not in codes(persistent)
    assert all(ACTION.search(text) for text in persistent.warnings)
    name, value = re.search(r"--set (\w+)=(\w+)", persistent.warnings[0]).groups()
    model = persistent.model.replace(**{name: value})
    assert (
        bt.fit(model, persistent.data, "map", seed=0, progress=False).grades["suitability"]
        == "pass"
    )


def test_garch_and_fat_tails_send_the_user_to_afns_garch(truth):
    moving = {"pricing_volatility": truth["volatility"], "news_share": 0.15, "freedom": 5.0}
    moving |= {"variance_persistence": 0.95, "error_variance_persistence": 0.5}
    process = bt.AFNSGarch(errors="independent", variance="garch")
    data = process.simulate(truth | moving, 480, MATURITIES, seed=0).data
    result = bt.fit("afns0", data, "map", seed=0, progress=False)
    assert codes(result)[0] == "non-normal-shocks" and "afns-garch" in result.warnings[0]


def test_a_volatility_far_above_the_datas_fails_though_it_converged(simulation, truth):
    model = bt.AFNS(fixed={"volatility": 5 * truth["volatility"]})
    result = bt.fit(model, simulation.data, "map", seed=0, progress=False)
    assert result.converged and result.grades["suitability"] == result.grade == "fail"
    assert codes(result)[0] == "excess-volatility" and "Do not report" in result.verdict
    severities = [problem.severity for problem in result.problems]
    assert severities == sorted(severities, reverse=True)


def test_short_chains_fail_in_computation_alone(simulation):
    result = bt.fit("afns0", simulation.data, seed=0, draws=30, tune=100, progress=False)
    assert result.grades == {"computation": "fail", "suitability": "pass", "identification": "pass"}
    assert all(ACTION.search(text) for text in result.warnings)


def test_a_distant_mode_is_a_note():
    result = bt.fit("afns0", bt.example_yields(), "map", seed=1, progress=False)
    assert any("too far to carry weight" in text for text in result.notes)
    assert not any("other local" in text or "set aside" in text for text in result.warnings)


def test_the_datas_own_warning_counts(posterior):
    data = dataclasses.replace(posterior.data, warnings=("A rate is out of scale.",))
    assert dataclasses.replace(posterior, data=data).grade == "caution"
    assert dataclasses.replace(posterior, converged=False).grade == "fail"


def test_problems_are_saved_and_an_older_file_is_examined_again(persistent, tmp_path):
    persistent.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path).problems == persistent.problems
    texts = (
        "The chains disagree about decay: R-hat reaches 1.2.",
        "That is too far to carry weight.",
    )
    older = dataclasses.replace(
        persistent, recorded=None, warnings=(persistent.warnings[0], *texts)
    )
    assert codes(older) == ["r-hat", *codes(persistent)] and older.notes == texts[1:]
    released = bt.load(FIXTURES / "format-1.nc")
    assert released.recorded is None and released.grade in ("pass", "caution", "fail")
    assert len(released.problems) >= len(released.warnings)


def test_the_report_has_the_grades_colour_and_each_problem_once(persistent):
    page = render(persistent)
    assert 'class="verdict caution"' in page and 'class="verdict pass"' not in page
    assert page.count("are persistent: their autocorrelation") == 1


def test_strict_changes_only_the_exit_code(persistent, command, tmp_path):
    persistent.data.to_frame().mul(100).to_csv(tmp_path / "yields.csv")
    call = "fit", "afns0", tmp_path / "yields.csv", "--method", "map", "--seed", 0, "--json"
    (code, out, _), (strict, same, errors) = command(*call), command(*call, "--strict")
    record = json.loads(out)
    assert (code, strict, same) == (0, 3, out) and "--strict asks for pass" in errors
    assert record["grade"] == "caution" and record["converged"]
    assert record["problems"][0]["aspect"] == "suitability"


def test_a_study_carries_its_windows_problems(simulation, truth, tmp_path):
    model = bt.AFNS(fixed={"volatility": 10 * truth["volatility"]})
    settings = {"first": simulation.data.dates[-6], "paths": 1000, "workers": 1, "progress": False}
    with pytest.warns(bt.FitWarning, match="In 6 of 6 windows.*times the data's"):
        study = bt.backtest(model, simulation.data, "qmle", checkpoints=tmp_path, **settings)
    assert study.grades["suitability"] == "fail"
    assert study.windows["problems"].str.contains("excess-volatility").all()
    assert any(
        "In 2 of 2 windows" in text for text in study.between(simulation.data.dates[-2]).warnings
    )
    (file,) = tmp_path.iterdir()
    np.savez(file, **{k: v for k, v in np.load(file).items() if k != "problems"})
    resumed = bt.backtest(model, simulation.data, "qmle", checkpoints=tmp_path, **settings)
    assert resumed.forecasts.equals(study.forecasts) and "unexamined" in codes(resumed)


@pytest.mark.fast
def test_a_rare_failure_is_a_warning_about_a_study():
    failure = of_computation("stopped", "It stopped.", "", fatal=True)
    for count, severity in (1, Severity.WARNING), (5, Severity.FAILURE):
        fits = {k: [failure] * (k < count) for k in range(20)}
        (found,) = across(fits, "fits")
        assert found.severity is severity and f"In {count} of 20 fits" in found.message
    for problem in failure, note("a", "b"):
        assert Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem


@pytest.mark.fast
@pytest.mark.parametrize("dates", [60, 480])
def test_the_checks_seldom_cry_wolf_and_see_what_they_are_for(dates):
    rng, names = np.random.default_rng(dates), list("abcdef")

    def share(check, draw):
        return np.mean([bool(list(check(draw()))) for _ in range(200)])

    def noise():
        return rng.standard_normal((dates, 6))

    def errors(x):
        return persistent_errors(names, 1e-3 * x)

    def shocks(x):
        return non_normal_shocks(x[:, :1], np.ones(1), False, "")

    def scores(x):
        return narrow_intervals(names, x, np.full(6, float(dates)))

    assert share(errors, noise) <= 0.01 and share(shocks, noise) <= 0.01
    assert share(scores, lambda: (noise() ** 2 - 1) / 2**0.5) <= 0.02
    lasting = lambda: lfilter([(1 - 0.85**2) ** 0.5], [1, -0.85], noise(), axis=0)  # noqa: E731
    assert share(errors, lasting) >= 0.99
    if dates > 100:
        assert share(scores, lasting) >= 0.99
        assert share(shocks, lambda: np.exp(0.6 * lasting()) * noise()) >= 0.95
