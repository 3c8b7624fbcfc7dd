"""Every registered model, by every method, from a simulation to a report."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import truths
from twins import check_scenario

import bayestsm as bt
from bayestsm.models.core.protocols import OfRegressions, PricesSpreads
from bayestsm.models.registry import MODELS

SAVED = Path(__file__).with_name("fixtures") / "format-1.nc"
CURVE = "3m,1y,3y,5y,10y"
SETTINGS = {
    "nuts": {"draws": 20, "tune": 30, "chains": 2},
    "map": {},
    "qmle": {},
    "emm": {"length": 1000},
    "ols": {},
}
GAUSSIAN = "afns0", "dns", "vasicek", "short-vasicek", "acm", "acm-multicurve", "afns-real"
OPTIONS = {
    "affine": {"factors": 2, "allow_negative": True},
    "creal-wu": {"factors": 2, "allow_negative": True},
    "acm": truths.ACM_OPTIONS,
    "acm-multicurve": truths.ACM_OPTIONS,
}

#: One model for each class and each likelihood. The others are slow tests.
THOROUGH = (
    "afns-garch", "afns3", "shadow-afns", "dns", "vasicek-jump", "affine", "creal-wu", "acm",
    "acm-multicurve", "afns-multicurve", "qtsm", "cir", "sv1j", "garch", "evt-garch", "ica-garch",
    "afns-real",
)  # fmt: skip
MARKS = {"afns0": []} | dict.fromkeys(THOROUGH, pytest.mark.thorough)


def simulated(model):
    if isinstance(model, bt.GARCH):
        model = model.with_mixing(truths.MIXING) if model.separation else model
        values = {p.name: truths.GARCH[p.name] for p in model.parameters()}
        return model.simulate(values, 400, seed=0)
    if isinstance(model, bt.AFNSReal):
        return model.simulate(truths.real_truth(model), 80, truths.REAL_SERIES, seed=0)
    spreads = isinstance(model, PricesSpreads)
    if isinstance(model, OfRegressions):
        values = truths.ACM | (truths.INTERBANK if spreads else {})
        return model.simulate(values, 120, truths.ACM_SERIES if spreads else "1m..5y", seed=0)
    if spreads:
        values = truths.QUADRATIC["full" if isinstance(model, bt.QTSM) else "afns"]
        return model.simulate(values, 60, truths.QUADRATIC_SERIES, seed=0)
    whole_curve = not isinstance(model, bt.ShortRate)
    data = bt.example_yields(start="1984", maturities=CURVE if whole_curve else "3m")
    start = next(model.starts(data, np.random.default_rng(0)))
    values = {p.name: start[p.name] for p in model.parameters()}
    if whole_curve:
        return model.simulate(values, 80, CURVE, seed=0)
    return model.simulate(values, 400, "3m", frequency="weekly", seed=0)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.slow)) for name in MODELS]
)
def test_a_model_from_simulation_to_report(name, tmp_path, monkeypatch):
    # Every built-in density is bytecode, or each new prior would compile.
    monkeypatch.delattr("bayestsm.inference.posterior_graph._Function._by_numba")
    model = bt.make_model(name, **OPTIONS.get(name, {}))
    data, factors = simulated(model)
    assert len(factors) == len(data.dates) and np.isfinite(data.values).all()
    offered = {"emm": isinstance(model, bt.ShortRate), "ols": name.startswith(("acm", "dns"))}
    fits = {}
    for method, settings in SETTINGS.items():
        if not offered.get(method, True):
            with pytest.raises(
                bt.InputError, match=f"{method.upper()} is for .*, and {model.name} is"
            ):
                bt.fit(model, data, method, progress=False)
            continue
        fit = bt.fit(model, data, method, seed=0, progress=False, **settings)
        fit.save(file := tmp_path / f"{method}.nc")
        fits[method] = loaded = bt.load(file)
        assert (loaded.model, loaded.verdict, loaded.warnings) == (
            fit.model,
            fit.verdict,
            fit.warnings,
        )
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
        assert np.isfinite(loaded.summary()["estimate"]).all()
        ahead, again = (bt.forecast(f, 2, paths=10).paths for f in (fit, loaded))
        assert ahead.shape == (10, 2, len(data.labels)) and np.isfinite(ahead).all()
        np.testing.assert_array_equal(ahead, again)

    scenario = {data.labels[0]: [0.05]}
    if name in GAUSSIAN:
        check_scenario(fits["map"])
    else:
        with pytest.raises(bt.InputError, match="linear in normal factors"):
            bt.forecast(fits["nuts"], scenario=scenario, paths=10)

    # The two steps of dns fix its decay, which makes another model.
    *_, twin = (fit for fit in fits.values() if fit.model == fits["nuts"].model)
    bt.write_report(fits["nuts"], tmp_path / "report.html", twin)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"beside {twin.method.upper()}" in page and "Prior sensitivity" in page
    assert page.count("<img") >= 5 and ">nan" not in page


def test_every_family_has_a_life_cycle_that_is_not_slow():
    assert {type(bt.make_model(name)) for name in MARKS} == {
        type(bt.make_model(name)) for name in MODELS
    }


def test_a_file_of_format_1_opens_whole():
    fit, expected = bt.load(SAVED), json.loads(SAVED.with_suffix(".json").read_text("utf-8"))
    assert fit.model.fixed == {"mean[level]": 0.05} and fit.model.priors["decay"].bounds[1] == 3
    assert (fit.method, fit.seed, fit.data.n_obs, fit.verdict) == tuple(expected["facts"])
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], expected["summary"])
    np.testing.assert_allclose(fit.errors()["rmse"], expected["rmse"], rtol=1e-6)
    assert len(fit.modes) and len(bt.prior_sensitivity(fit)) and fit.identification().rank
    assert np.isfinite(bt.forecast(fit, paths=10).paths).all()


def test_a_file_that_is_cut_short_or_newer_is_refused(command, tmp_path):
    whole = SAVED.read_bytes()
    for size in 0, 100, len(whole) // 2, len(whole) - 1:
        (file := tmp_path / "cut.nc").write_bytes(whole[:size])
        code, _, errors = command("forecast", file)
        assert code == 2 and "damaged or cut short" in errors
    with h5py.File(shutil.copy(SAVED, tmp_path / "new.nc"), "r+") as opened:
        opened.attrs["bayestsm_format"] = 99
    with pytest.raises(bt.InputError, match=r"has format 99.*Upgrade"):
        bt.load(tmp_path / "new.nc")
