import dataclasses
import json

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayestsm as bt
from bayestsm.results.diagnostics import chain_table, sampling_problems


def test_the_summary_is_arvizs(posterior):
    theirs = az.summary(posterior.idata, round_to="none", ci_prob=0.95, ci_kind="eti")
    ours = posterior.summary().loc[theirs.index]
    for a, b in (
        ("estimate", "mean"),
        ("sd", "sd"),
        ("lower", "eti95_lb"),
        ("ess_bulk", "ess_bulk"),
        ("r_hat", "r_hat"),
    ):
        np.testing.assert_allclose(ours[a], theirs[b], rtol=1e-3)


@pytest.mark.parametrize("name", ["posterior", "qmle"])
def test_bands_cover_the_true_factors_and_yields(name, request, simulation, truth):
    result = request.getfixturevalue(name)
    curve = result.model.curve(truth, simulation.factors.to_numpy(), np.array([0.25, 4.0]))
    for band, true in (
        (result.factors(0.9), simulation.factors),
        (result.fitted(0.9, maturities=["3m", 4]), curve),
    ):
        assert 0.8 < ((band.lower < true) & (true < band.upper)).mean(axis=None) < 0.97
    assert (result.errors()["rmse"].to_numpy() < 1.15 * truth["measurement_sd"]).all()


def test_posterior_predictive_changes_are_like_the_datas(posterior):
    tree = posterior.predictive(50)
    spread = tree["posterior_predictive"]["yields"].diff("date").std("date").mean(("chain", "draw"))
    np.testing.assert_allclose(spread, np.diff(posterior.data.values, axis=0).std(axis=0), rtol=0.1)


def test_compare_estimates(posterior, qmle, simulation):
    table = bt.compare_estimates(qmle, posterior)
    expected = posterior.draws["decay"].std().item() / qmle.summary().loc["decay", "se_sandwich"]
    assert table.loc["decay", "sd_ratio"] == pytest.approx(expected, rel=1e-3)
    assert (table["shift"].abs() < 2).all()
    for other, message in (
        (posterior, "one fit by NUTS"),
        (dataclasses.replace(qmle, model=bt.DNS()), "different models"),
        (dataclasses.replace(qmle, data=simulation.data.between("2001")), "different data"),
    ):
        with pytest.raises(bt.InputError, match=message):
            bt.compare_estimates(posterior, other)


def test_bad_chains_are_described(posterior):
    statistics = posterior.idata["sample_stats"].to_dataset().copy(deep=True)
    statistics["diverging"][0, :50] = True
    draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
    draws[0, :, 1] += 2
    text = " ".join(
        list(map(str, sampling_problems(chain_table(draws, ["good", "bad"]), statistics)))
    )
    assert "chains disagree about bad" in text and "50 of" in text and "good" not in text


@pytest.mark.parametrize("name", ["posterior", "qmle"])
def test_a_saved_fit_comes_back_whole(name, request, tmp_path):
    model = bt.AFNS(priors={"mean": bt.Prior("Normal", mu=[0.05, 0, 0], sigma=0.1)})
    before = dataclasses.replace(request.getfixturevalue(name), model=model, warnings=("é <b>",))
    before.save(tmp_path / "a.nc")
    after = bt.load(tmp_path / "a.nc")
    xr.testing.assert_equal(before.idata, after.idata)
    for field in (
        "model",
        "method",
        "seed",
        "settings",
        "loglik",
        "converged",
        "warnings",
        "verdict",
    ):
        assert getattr(after, field) == getattr(before, field)
    pd.testing.assert_frame_equal(after.summary(), before.summary())
    pd.testing.assert_frame_equal(after.data.to_frame(), before.data.to_frame())
    pd.testing.assert_frame_equal(after.factors(draws=5).mean, before.factors(draws=5).mean)


def test_a_file_keeps_its_priors_when_the_defaults_change(qmle, tmp_path):
    qmle.save(tmp_path / "a.nc")
    with h5netcdf.File(tmp_path / "a.nc", "r+") as file:
        record = json.loads(file.attrs["bayestsm_fit"])
        record["priors_used"]["decay"]["sigma"] = 9.0
        file.attrs["bayestsm_fit"] = json.dumps(record)
    assert bt.load(tmp_path / "a.nc").model.priors["decay"].to_dict()["sigma"] == 9.0


def test_saving_never_damages_an_earlier_file(qmle, tmp_path, monkeypatch):
    path = tmp_path / "a.nc"
    path.write_text("earlier")
    with pytest.raises(bt.InputError, match="already exists"):
        qmle.save(path)

    def interrupted(self, scratch, **_):
        scratch.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        qmle.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


def test_files_that_are_no_fit_are_refused(qmle, tmp_path):
    qmle.save(tmp_path / "newer.nc")
    raw = (tmp_path / "newer.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(raw[: len(raw) // 2])
    (tmp_path / "flipped.nc").write_bytes(raw.replace(qmle.data.values[7, 2].tobytes(), bytes(8)))
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5netcdf.File(tmp_path / "newer.nc", "r+") as file:
        file.attrs["bayestsm_format"] = 99
    for name, message in (
        ("cut", "cut short"), ("flipped", "damaged"), ("other", "not a fit"),
        ("newer", "format 99"), ("absent", "no file"),
    ):  # fmt: skip
        with pytest.raises(bt.InputError, match=message):
            bt.load(tmp_path / f"{name}.nc")


def test_bands_share_one_pass_over_the_draws_and_do_not_depend_on_it(posterior, monkeypatch):
    fit, calls, draw = dataclasses.replace(posterior), [], bt.AFNS.draw_factors
    monkeypatch.setattr(bt.AFNS, "draw_factors", lambda *a: calls.append(None) or draw(*a))
    fit.factors(draws=20)
    shared = fit.fitted(draws=20)
    assert len(calls) == 20
    monkeypatch.setattr("bayestsm.results.fit._MOST_KEPT", 0)
    for ours, alone in zip(shared, fit.fitted(draws=20), strict=True):
        np.testing.assert_array_equal(ours, alone)
    assert len(calls) == 40
