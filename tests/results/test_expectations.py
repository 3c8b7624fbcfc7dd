"""What a fit with surveys says, saves and forecasts."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.inference.bootstrap import Bootstrap

CURVE = "3m,1y,2y,5y,7y,10y"
SURVEY_SD = np.array([20e-4, 30e-4, 40e-4])
SAVED = Path(__file__).parents[1] / "fixtures" / "format-2.nc"
QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def surveyed(truth):
    return bt.AFNS().simulate(truth | {"survey_sd": SURVEY_SD}, 240, CURVE, seed=0, surveys=True)


@pytest.fixture(scope="module")
def anchored(surveyed):
    return bt.fit("afns0", surveyed.data, seed=0, progress=False)


@pytest.fixture(scope="module")
def mode(surveyed):
    return bt.fit("afns0", surveyed.data, "map", seed=0, progress=False)


def changed_after(data, date, new_question=False):
    """The data with other yields and other surveys from after that date."""
    table = data.surveys.to_frame()
    later = table["date"] > date
    table.loc[later, "value"] += 0.02
    if new_question:
        table = pd.concat(
            [table, table[later & (table["question"] == "TBILL6")].assign(question="new")]
        )
    return data.with_surveys(data.surveys.with_table(table))


def test_nuts_recovers_the_parameters_and_narrows_the_premium(anchored, surveyed, truth):
    summary, true = anchored.summary(), np.r_[*map(np.ravel, truth.values()), SURVEY_SD]
    assert anchored.converged and anchored.grade == "pass"
    assert ((summary["estimate"] - true) / summary["sd"]).abs().max() < 3.5
    alone = bt.fit("afns0", surveyed.data.with_surveys(None), seed=0, progress=False)
    widths = [
        (band.upper - band.lower).mean().item()
        for band in (fit.term_premia("10y").premium for fit in (anchored, alone))
    ]
    assert widths[0] < widths[1] / 2
    with pytest.raises(bt.InputError, match="different surveys"):
        bt.compare({"with": anchored, "without": alone})


def test_the_fit_to_each_survey_shows_its_error(anchored):
    found = bt.survey_fit(anchored)
    summary = found.summary()
    assert summary["n"].to_dict() == {"TBILL4": 80, "TBILL6": 80, "BILL10": 20}
    np.testing.assert_allclose(summary["rmse"], SURVEY_SD, rtol=0.35)
    assert found.forecasts.eval("lower < mean < upper").all()


def test_the_expected_path_is_the_mean_of_the_forecasts(anchored):
    path = bt.expected_short_rate(anchored, "6m,3y")
    model = anchored.model
    drawn = [
        model.curve(v, model.stepper(v, 0.5)(np.tile(x[-1], (200, 1)), 6, rng)[:, [0, 5]], [1 / 12])
        for rng in [np.random.default_rng(0)]
        for v, x in anchored.joint_draws(400)
    ]
    np.testing.assert_allclose(path.mean.iloc[-1], np.mean(drawn, (0, 1, 3)), atol=2.5e-4)


def test_a_forward_premium_follows_from_two_spot_ones(anchored):
    found = anchored.term_premia("5y,10y,5y5y,1y in 9y,9y")
    assert list(found.premium.mean) == ["5y", "9y", "10y", "5y in 5y", "1y in 9y"]
    for mean, *_ in found:
        np.testing.assert_allclose(mean["5y in 5y"], 2 * mean["10y"] - mean["5y"], atol=1e-12)
        np.testing.assert_allclose(mean["1y in 9y"], 10 * mean["10y"] - 9 * mean["9y"], atol=1e-12)
    pd.testing.assert_series_equal(
        found.premium.lower["10y"], anchored.term_premia("10y").premium.lower["10y"]
    )


def test_functions_of_surveys_say_what_they_need(qmle):
    with pytest.raises(bt.InputError, match="used no surveys"):
        bt.survey_fit(qmle)
    with pytest.raises(bt.InputError, match="first window would have 1 dates"):
        bt.real_time_premia(qmle, first=qmle.data.dates[0])


@pytest.mark.parametrize("method", ["map", pytest.param("nuts", marks=pytest.mark.thorough)])
def test_a_later_survey_cannot_change_an_earlier_forecast(surveyed, method, small_settings):
    data = surveyed.data.head(150)
    # The day before a survey: the forecast from that month's start must not see it.
    cut = data.surveys.to_frame()["date"].loc[lambda day: day > data.dates[135]].iloc[0]
    cut -= pd.Timedelta(1, "D")
    settings = {"first": data.dates[128], "paths": 1000, "refit_every": 4, **QUIET}
    ours, other = (
        bt.backtest("afns0", panel, method, **settings).forecasts
        for panel in (data, changed_after(data, cut, new_question=True))
    )
    early = ours["origin"] <= cut
    assert early.any() and ours["var"].notna().all() and other["var"].notna().all()
    pd.testing.assert_frame_equal(ours[early], other[early], check_exact=True)
    assert (ours["mean"] != other["mean"])[~early].all()


def test_a_study_does_not_take_the_checkpoints_of_other_surveys(surveyed, tmp_path):
    data = surveyed.data.head(100)
    settings = {"first": data.dates[97], "paths": 1000, "checkpoints": tmp_path, **QUIET}
    for count, surveys in (
        (1, None),
        (2, data.surveys),
        (2, changed_after(data, data.dates[-1]).surveys),
        (3, changed_after(data, data.dates[50]).surveys),
    ):
        bt.backtest("afns0", data.with_surveys(None), "map", surveys=surveys, **settings)
        assert len(list(tmp_path.iterdir())) == count


def test_real_time_premia_use_nothing_later(mode):
    data, cut = mode.data, mode.data.dates[222]
    moved = np.where((data.dates > cut)[:, None], 0.005, 0.0)
    other = dataclasses.replace(changed_after(data, cut), values=data.values + moved)
    ours, theirs = (
        bt.real_time_premia(fit, "10y", first=data.dates[215], draws=50, **QUIET).premium.mean
        for fit in (mode, dataclasses.replace(mode, data=other))
    )
    assert list(ours.index) == list(data.dates[215:])
    pd.testing.assert_frame_equal(ours[:cut], theirs[:cut], check_exact=True)
    assert (ours != theirs)[cut:].iloc[1:].all(axis=None)
    # The last estimate has all the data, and then filtered and smoothed factors agree.
    assert ours.iloc[-1].item() == pytest.approx(
        mode.term_premia("10y").premium.mean.iloc[-1].item(), abs=1e-4
    )


@pytest.mark.thorough
def test_real_time_premia_warn_of_windows_that_explode(data_dir):
    span = {"start": "1995", "end": "2001", "maturities": "1m..10y"}
    fit = bt.fit("acm", bt.read_yields(data_dir / "lw_yields.csv", **span), "ols", seed=1)
    with pytest.warns(bt.FitWarning, match="draws lie over 25% apart"):
        bt.real_time_premia(fit, "10y", first="2001", draws=100, **QUIET)


def test_surveys_that_a_fit_cannot_use_on_other_dates_get_a_warning(mode, qmle):
    table = mode.data.surveys.to_frame()
    fewer = mode.data.surveys.with_table(table[table["question"] != "BILL10"])
    for fit, message in (mode, "lack the fit's questions BILL10"), (qmle, "used no surveys"):
        with pytest.warns(bt.FitWarning, match=message):
            fit.term_premia(data=fit.data.with_surveys(fewer), draws=5)


def test_the_parametric_bootstrap_draws_new_surveys(mode):
    panel = Bootstrap(mode.model, mode.data, mode.estimate, None, 0).objective(mode.rng()).data
    new, old = (data.surveys.to_frame() for data in (panel, mode.data))
    pd.testing.assert_frame_equal(new.drop(columns="value"), old.drop(columns="value"))
    block, factors = mode.model.survey_block, mode.model.filter_factors(mode.estimate, panel)
    assert (new["value"] - block.fitted(mode.estimate, panel, factors)).std() < 45e-4
    assert (new["value"] - old["value"]).std() > 60e-4


@pytest.mark.parametrize("calendar", ["month starts", "days"])
def test_premia_beside_published_ones(mode, calendar):
    premia = mode.term_premia("2y,10y")
    ours = 100 * premia.premium.mean["10y"]
    noise = np.where(np.arange(len(ours)) % 2, 0.1, -0.1)
    theirs = (ours - 0.25 + noise).to_frame("THREEFYTP10")
    if calendar == "days":
        theirs = theirs.resample("D").bfill()
    else:
        theirs.index = theirs.index.to_period("M").to_timestamp()
    found = bt.compare_premia(premia, theirs)
    assert list(found.index) == ["10y"] and found.loc["10y", "n"] == 240
    expected = [25e-4, np.hypot(25e-4, 10e-4), np.corrcoef(ours, ours + noise)[0, 1]]
    np.testing.assert_allclose(found.loc["10y", ["bias", "rmse", "correlation"]], expected)
    with pytest.raises(bt.InputError, match="has premia at 10y, and ours are at 2y"):
        bt.compare_premia(mode.term_premia("2y"), theirs)
    with pytest.raises(bt.InputError, match="dates in common"):
        bt.compare_premia(premia, theirs.set_axis(theirs.index - pd.Timedelta(52 * 25, "W")))


def test_a_saved_fit_holds_its_surveys(anchored, qmle, tmp_path):
    import xarray as xr

    anchored.save(file := tmp_path / "fit.nc")
    loaded = bt.load(file)
    assert loaded.model == anchored.model and "surveys" not in loaded.idata.children
    pd.testing.assert_frame_equal(loaded.data.surveys.to_frame(), anchored.data.surveys.to_frame())
    pd.testing.assert_frame_equal(*(fit.term_premia().to_frame() for fit in (loaded, anchored)))
    qmle.save(plain := tmp_path / "plain.nc")
    formats = [xr.load_datatree(path).attrs["bayestsm_format"] for path in (plain, file)]
    assert formats == [1, 2]


def test_a_file_of_format_2_opens_whole():
    fit, expected = bt.load(SAVED), json.loads(SAVED.with_suffix(".json").read_text("utf-8"))
    assert fit.model.fixed == {"survey_sd[BILL10]": 0.005}
    assert [fit.data.surveys.description, fit.model.survey_errors] == expected["facts"]
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], expected["summary"])
    assert fit.model.terms_at(fit.estimate, fit.data).sum() == pytest.approx(expected["loglik"])
    assert list(bt.survey_fit(fit, draws=20).summary()["n"]) == expected["counts"]


def test_the_command_from_files_to_the_report(surveyed, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = surveyed.data.head(120)
    (100 * data.to_frame()).to_csv("yields.csv")
    table = data.surveys.to_frame().rename(columns={"value": "value_decimal"}).assign(quote="zero")
    pd.concat([table, table[:9].assign(series="inflation", question="prices")[::3]]).to_csv(
        "surveys.csv", index=False
    )
    (100 * data.to_frame()[["10y"]] - 4).add_prefix("term premium ").to_csv("theirs.csv")
    given = "yields.csv", "--method", "map", "--surveys", "surveys.csv", "--seed", 1
    code, out, errors = command("fit", "afns0", *given, "--published", "theirs.csv", "--out", "fit")
    assert code == 0 and "BILL10" in out and "theirs.csv" in out and "prices" in errors
    page = Path("fit/report.html").read_text("utf-8")
    for heading in (
        "with and without surveys",
        "Beside published",
        "Expected short rate",
        "5y in 5y",
    ):
        assert heading in page
    assert "yields alone" in page and ">nan" not in page

    code, out, _ = command(
        "premia", "fit", "--at", "10y,5y5y", "--published", "theirs.csv", "--json"
    )
    record = json.loads(out)
    assert (
        record["columns"] == ["10y", "5y in 5y"] and record["published_premia"]["10y"]["n"] == 120
    )
    code, out, _ = command("premia", "fit", "yields.csv", "--at", "10y", "--json")
    np.testing.assert_allclose(
        np.ravel(json.loads(out)["premium"]["mean"]), np.array(record["premium"]["mean"])[:, 0]
    )
    first = f"{data.dates[-3]:%Y-%m-%d}"
    code, out, _ = command("premia", "fit", "--real-time", "--first", first, "--json")
    assert code == 0 and len(json.loads(out)["dates"]) == 3
    code, out, _ = command("backtest", "afns0", *given, "--first", first, "--workers", 1)
    assert code == 0 and "surveys.csv" in out

    Path("run.toml").write_text(
        '[model]\nname = "afns0"\n[data]\nfile = "yields.csv"\nsurveys = "surveys.csv"\n'
        'survey_questions = "BILL10"\n[fit]\nmethod = "map"\n[published]\npremia = "theirs.csv"\n'
    )
    record = json.loads(command("run", "run.toml", "--json")[1])
    assert list(record["surveys"]) == ["BILL10"] and "10y" in record["published_premia"]
    code, _, errors = command("fit", "afns0", "yields.csv", "--survey-questions", "BILL10")
    assert code == 2 and "needs --surveys" in errors
