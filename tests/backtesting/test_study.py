import dataclasses
import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.backtesting import study as study_module
from bayestsm.backtesting import windows
from bayestsm.inference import objective, refit
from bayestsm.models.core.problems import degenerate

VALUES = {
    "reversion_gap": 0.3,
    "volatility": 0.01,
    "mean": 0.04,
    "pricing_drift": 0.015,
    "measurement_sd": 5e-4,
}
SMALL = {"method": "qmle", "paths": 1000, "search_every": 10, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def data():
    return bt.Vasicek().simulate(VALUES, 200, ["3m", "2y", "10y"], frequency="weekly", seed=0).data


def study(data, model="vasicek", **options):
    return bt.backtest(model, data, **SMALL | options)


@pytest.fixture(scope="module")
def local(data):
    return study(data)


def assert_same(a, b):
    pd.testing.assert_frame_equal(a.forecasts, b.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(a.windows, b.windows, check_exact=True)


def test_the_true_model_passes_and_a_wrong_one_fails(data, local):
    assert local.passed and stats_of(local) == {"searched": 10, "warm": 90}
    assert (
        local.scores().xs("crps", level="measure")["model"]
        < 1.05 * local.scores().xs("crps", level="measure")["random_walk"]
    ).all()
    wrong = study(data, bt.Vasicek(fixed={"volatility": 0.003}), refit_every=5)
    assert not wrong.passed and stats_of(wrong) == {"searched": 10, "warm": 10, "kept": 80}


def stats_of(result):
    return result.windows["estimate"].value_counts().to_dict()


def test_a_window_gives_the_forecast_of_a_fit_to_that_window(data):
    options = {"errors": "independent", "paths": 40_000, "horizon": 4}
    found = study(data, window=60, first=data.dates[-9], levels=0.05, **options).forecasts
    last = found[found["date"] == data.dates[-1]]
    past = data.between(data.dates[-64], data.dates[-5])
    fit = bt.fit("vasicek", past, "qmle", seed=0, progress=False)
    direct = bt.forecast(fit, plug_in=True, **options).risk(levels=0.05)
    assert list(found["date"].unique()) == list(data.dates[[-9, -5, -1]])
    np.testing.assert_allclose(last[["var", "es"]], direct, rtol=0.04)
    np.testing.assert_array_equal(last["change"], data.values[-1] - data.values[-5])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        pytest.param(
            "vasicek-jump",
            {"method": "nuts", "ewma": 0.9, "window": 150},
            marks=pytest.mark.thorough,
        ),
        ("afns0", {"method": "map", "series": "swaps", "refit_every": 3}),
    ],
)
def test_later_data_change_nothing_in_a_forecast(data, model, options):
    values = data.values.copy()
    values[195:] = 3 * values[195:] + 0.05
    values[197, 1] = np.nan
    first, second, short = (
        study(panel, model, first=data.dates[191], **options).forecasts.query(
            "origin <= @data.dates[194]"
        )
        for panel in (data, dataclasses.replace(data, values=values), data.head(196))
    )
    assert first["origin"].nunique() == 5 and not np.allclose(first["change"], second["change"])
    for other in second, short:
        np.testing.assert_allclose(
            other[["var", "es", "mean"]], first[["var", "es", "mean"]], rtol=1e-9
        )


def shaken(data, shocks):
    """Forty calm dates, and then moves in units of three weekly sds."""
    values = data.values[: 40 + len(shocks)].copy()
    values[40:] += np.outer(shocks, [0.004, 0.003, 0.001])
    return bt.YieldPanel(data.dates[: len(values)], values, maturities=data.maturities)


@pytest.mark.parametrize("window", [None, 40])
def test_reweighted_draws_forecast_as_a_new_posterior_does(data, window, monkeypatch):
    # Pareto k is noisy, and a refit would leave the weights untested.
    monkeypatch.setattr(windows, "MAX_PARETO_K", np.inf)
    options = {"method": "nuts", "paths": 160_000, "levels": 0.05, "window": window}
    options |= {"errors": "independent", "search_every": 100}
    panel = shaken(data, [1, 0, 1])
    carried, fresh = (study(panel, first=panel.dates[k], **options) for k in (40, 42))
    assert carried.windows["estimate"].iloc[-1] == "reweighted"
    # The distance from the mean shows the parameters, and not where the factors stand.
    before, ours, theirs = (
        (f["var"] + f["mean"]).to_numpy()
        for f in (carried.forecasts[:3], carried.forecasts[-3:], fresh.forecasts)
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.06)
    assert np.mean(ours / before) > 1.015


def test_a_posterior_is_sampled_again_when_pareto_k_demands_it(data):
    panel = shaken(data, [0, 0, 10, 0])
    found = study(panel, first=panel.dates[40], method="nuts").windows
    assert {"reweighted", "warm"} <= set(found["estimate"])
    assert ((found["pareto_k"] > 0.7) == (found["estimate"] == "warm")).all()


def test_weights_that_cannot_be_smoothed_bring_a_refit_and_do_not_end_the_study(data, monkeypatch):
    def stuck(*arguments):
        """Repeat three draws, so that all of the ratios' tail is one value."""
        found = refit.refit(*arguments)
        return dataclasses.replace(found, draws=np.repeat(found.draws[:1, ::200], 100, axis=1))

    monkeypatch.setattr(windows, "refit", stuck)
    found = study(data.head(43), first=data.dates[40], method="nuts")
    assert list(found.windows["estimate"]) == ["searched", "warm", "warm"]
    assert np.isposinf(found.windows["pareto_k"].iloc[1:]).all()
    assert np.isfinite(found.forecasts["var"]).all()


def test_a_failed_window_is_shown_and_the_windows_share_one_graph(data, local, monkeypatch):
    monkeypatch.setattr(objective, "PosteriorGraph", lambda *_: pytest.fail("built again"))
    values = data.values.copy()
    values[120:155, 1] = np.nan
    found = study(dataclasses.replace(data, values=values), window=30, first=data.dates[140])
    failed = found.windows.query("status == 'failed'")
    assert list(failed.index) == list(data.dates[149:155]) and len(found.windows) == 60
    assert failed["message"].str.contains("2y yield has no observation").all()
    assert found.forecasts.query("origin in @failed.index")["var"].isna().all()
    assert "6 of 60 windows are marked failed" in found.warnings[0] and found.results[0].n == 54


@pytest.mark.thorough
def test_checkpoints_serve_only_the_same_study(data, local, tmp_path, monkeypatch):
    study(data.head(190), checkpoints=tmp_path)
    study(data, first=data.dates[100], seed=1, checkpoints=tmp_path, search_every=90)
    study(data.head(190), first=data.dates[100], checkpoints=tmp_path)
    ran, run = [], study_module.run_stretches
    monkeypatch.setattr(
        study_module, "run_stretches", lambda s: ran.append(s[0].origins[0]) or run(s)
    )
    for path in tmp_path.glob(f"{data.dates[109]:%Y-%m-%d}*"):
        path.write_bytes(path.read_bytes()[:500])
    assert_same(study(data, checkpoints=tmp_path), local)
    assert ran == [109, 189]


@pytest.mark.parametrize("method", ["qmle", "nuts"])
def test_variants_share_their_estimates_and_give_what_each_gives_alone(method, data, monkeypatch):
    data, shared = data.head(50), SMALL | {"method": method, "first": data.dates[46]}
    variants = {
        "plain": shared,
        "independent": shared | {"errors": "independent"},
        "ewma": shared | {"ewma": 0.9, "levels": 0.1},
        "rolling": shared | {"window": 40},
    }
    calls = []
    monkeypatch.setattr(windows, "refit", lambda *a: calls.append(None) or refit.refit(*a))
    together = study_module.backtest_variants(bt.Vasicek(), data, variants)
    made = {k: r.windows["estimate"].isin(["searched", "warm"]).sum() for k, r in together.items()}
    assert len(calls) == made["plain"] + made["rolling"]
    for label, keywords in variants.items():
        assert_same(together[label], bt.backtest("vasicek", data, **keywords))


def test_a_degenerate_mode_is_searched_for_again_only_now_and_then(data, monkeypatch):
    searched, search = [], refit.search

    def counted(objective, *rest):
        searched.append(len(objective.data.dates))
        return search(objective, *rest)

    def degeneracy(objective, _):
        return degenerate("none", "no factor") if len(objective.data.dates) >= 103 else None

    monkeypatch.setattr(refit, "search", counted)
    monkeypatch.setattr(refit, "degeneracy", degeneracy)
    found = study(data.head(120), first=data.dates[100], search_every=52).windows
    assert searched == [100, 103, 116]
    assert list(found["status"]) == ["ok"] * 3 + ["doubtful"] * 17


def wait_for(condition):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.thorough
def test_a_killed_command_resumes_to_the_same_result(data, local, command, tmp_path):
    data.to_frame().to_csv(file := tmp_path / "yields.csv", float_format="%.17g")
    arguments = [
        "backtest",
        "vasicek",
        file,
        "--units",
        "decimal",
        "--method",
        "qmle",
        "--paths",
        1000,
    ]
    arguments += ["--search-every", 10, "--out", tmp_path, "--json"]
    line = [sys.executable, "-m", "bayestsm", *map(str, arguments), "--workers", "2"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        wait_for(lambda: len(list(tmp_path.glob("checkpoints/2*"))) >= 3 or process.poll())
        os.killpg(process.pid, signal.SIGKILL)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("checkpoints/2*")}
    assert 3 <= len(saved) < 10 and not (tmp_path / "forecasts.csv").exists()
    code, out, _ = command(*arguments, "--workers", 1)
    assert code == 0 and all(path.stat().st_mtime_ns == at for path, at in saved.items())
    written, names = bt.read_forecasts(tmp_path / "forecasts.csv"), ["var", "es", "pit"]
    np.testing.assert_array_equal(written.forecasts[names], local.forecasts[names])
    entry = json.loads(out)["results"][0]
    assert (entry["series"], entry["level"], entry["n"]) == ("3m", 0.01, 100)
    assert written.results == local.results
    assert "random walk" in (tmp_path / "backtest.html").read_text()


@pytest.mark.thorough
def test_a_dask_cluster_survives_the_loss_of_a_worker(data, local, tmp_path):
    distributed = pytest.importorskip("distributed")
    address = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=0, **address) as cluster,
        distributed.Client(cluster) as client,
    ):
        line = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--no-nanny"]
        line += [
            "--nthreads",
            "1",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers, finished = (
            [subprocess.Popen(line, stderr=subprocess.DEVNULL) for _ in range(2)],
            [],
        )

        def kill_one():
            wait_for(lambda: any(tmp_path.glob("2*")))
            workers[0].kill()
            finished.append(len(list(tmp_path.glob("2*"))))

        try:
            client.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_one, daemon=True).start()
            found = study(
                data, workers=None, scheduler=cluster.scheduler_address, checkpoints=tmp_path
            )
            assert finished[0] < 10 and len(client.nthreads()) == 1
            assert_same(found, local)
            assert_same(study(data, workers=None, scheduler=client), local)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_run_file_of_studies(data, command, tmp_path):
    (100 * data.to_frame()).to_csv(tmp_path / "yields.csv")
    (tmp_path / "book.csv").write_text("type,maturity,notional\npayer,5y,100\n")
    (tmp_path / "run.toml").write_text(
        """
        model = [{ name = "vasicek" }, { name = "vasicek", label = "again" }]
        variant = [{ method = "map" }, { label = "book", method = "qmle", portfolio = "book.csv" }]
        data = { file = "yields.csv" }
        backtest = { first = "2003-10", paths = 1000 }
        """
    )
    code, out, _ = command("run", tmp_path / "run.toml", "--workers", 1)
    assert code == 0 and all(word in out for word in ("again/map", "vasicek/book", "portfolio"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": "2000-02"}, "first window would have 4 dates"),
        ({"first": "2030"}, "No date lies between"),
        ({"window": 500}, "none is left to forecast"),
        ({"window": 5}, "at least 20"),
        ({"levels": 0.99}, "0.01 for 99%"),
        ({"series": "bonds"}, "yields, swaps"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "Drop --workers"),
        ({"scheduler": 5, "workers": None}, "address or a Dask Client"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(bt.InputError, match=message):
        study(data, **options)


def test_a_study_has_the_benchmarks_of_its_own_series(data, local):
    last = local.forecasts.query("series == '2y' and level == 0.05").iloc[-1]
    changes = data.to_frame()["2y"].loc[: last["origin"]].diff().dropna()
    assert last["historical_var"] == pytest.approx(-np.quantile(changes, 0.05, method="weibull"))
    losses = local.losses().xs("quantile", level="measure")
    assert list(losses.index) == ["historical", "filtered", "ewma"] and (losses["n"] == 100).all()
    assert losses["ratio"].between(0.7, 1.1).all()
