"""The constant-volatility AFNS model on the daily Treasury sample, beside its peers."""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt

import bayestsm as bt
from bayestsm.data import regular_dates
from bayestsm.inference.objective import Objective, Target
from benchmarks.timing import best_time

#: Shorter than the default, because the peer needs minutes even for this.
SAMPLING = {"draws": 200, "tune": 200, "chains": 2, "target_accept": 0.9}

#: The parameters on which the loadings of afns3 depend.
PRICED = ("decay", "volatility", "level_drift", "pricing_margin")


def sample_file():
    if "BAYESTSM_DATA" not in os.environ:
        sys.exit("Set BAYESTSM_DATA to a folder with gsw-parameters.csv.")
    return Path(os.environ["BAYESTSM_DATA"]) / "gsw-parameters.csv"


def daily_sample():
    return bt.read_yields(sample_file(), start="1985-01-02", end="2010-03-01")


def ask_peers(task, data, values, **extra):
    """Give the peers a panel and the parameters of afns0."""
    theta = np.concatenate([np.ravel(value) for value in values.values()])
    panel = {"y": data.values, "maturities": data.maturities, "dt": data.dt}
    return run_peers(task, theta=theta, **panel, **extra)


def run_peers(task, **arrays):
    """Run a task of benchmarks.peers in the peers' environment."""
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder) / "problem.npz"
        np.savez(problem, **arrays)
        python = os.environ.get("PEERS_PYTHON", ".venv-peers/bin/python")
        command = [python, "-m", "benchmarks.peers", task, str(problem)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def time_gradient(model, data, values):
    """Seconds for the whole compiled graph as NUTS calls it: priors, loadings and filter."""
    objective = Objective(model, data)
    f, x = objective.function(Target.UNCONSTRAINED_POSTERIOR), objective.layout.pack(values)
    return best_time(lambda: f(x))


def gradient():
    """Value and gradient, at the posterior mode."""
    model, data = bt.AFNS(), daily_sample()
    values = bt.fit(model, data, "map", seed=1, progress=False).estimate
    objective = Objective(model, data)
    loglik, slope = objective.function(Target.LIKELIHOOD)(objective.layout.pack(values))
    # The peers differentiate by the parameters themselves, not by their logarithms.
    slope /= np.concatenate([np.ones(3) if k == "mean" else np.ravel(v) for k, v in values.items()])
    peers, ours = ask_peers("filters", data, values), time_gradient(model, data, values)
    print(f"bayestsm: {1e3 * ours:.3f} ms, log-likelihood {loglik:.3f}")
    for name, peer in peers.items():
        mismatch = np.median(np.abs(peer["gradient"] / slope - 1))
        print(
            f"{name}: {1e3 * peer['seconds']:.1f} ms, {peer['seconds'] / ours:.0f}x ours, "
            f"log-likelihood {peer['loglik']:.3f}, median gradient mismatch {mismatch:.0e}"
        )


def ten_times(data):
    """The sample forwards and backwards in turn."""
    longer = np.tile(np.concatenate([data.values, data.values[::-1]]), (5, 1))
    return bt.YieldPanel(regular_dates(len(longer), "daily"), longer, maturities=data.maturities)


def filters():
    """Value and gradient with persistent errors, GARCH and a lower bound, beside plain afns0."""
    daily = daily_sample()
    monthly = daily.resample("monthly")
    gaps = np.where(np.random.default_rng(0).random(daily.values.shape) < 0.05, np.nan, 0.0)
    panels = {
        "month ends": monthly,
        "daily": daily,
        "daily, 5% missing": dataclasses.replace(daily, values=daily.values + gaps),
        "ten times the days": ten_times(daily),
    }
    baseline = {}
    for model in bt.AFNS(), bt.AFNS(errors="persistent"), bt.AFNSGarch(), bt.ShadowAFNS():
        # The cost of a filter with a steady state depends on the values, so they are each sample's.
        fitted = bt.AFNS() if isinstance(model, bt.ShadowAFNS) else model
        modes = [
            bt.fit(fitted, d, "map", seed=1, progress=False).estimate for d in (monthly, daily)
        ]
        print(model.description)
        for name, data in panels.items():
            seconds = time_gradient(model, data, modes[data is not monthly])
            ratio = seconds / baseline.setdefault(name, seconds)
            print(f"  {name}: {1e3 * seconds:.2f} ms, {ratio:.1f}x afns0", flush=True)


def surveys():
    """Value and gradient with the SPF's surveys, beside the same model of the yields alone."""
    folder = sample_file().parent
    curve = bt.read_yields(
        folder / "lw_yields.csv", start="1990", maturities="3m,6m,1y,2y,3y,5y,7y,10y"
    )
    surveyed = curve.with_surveys(bt.read_surveys(folder / "spf"))
    shared = {"dynamics": "correlated"}
    for model in (
        bt.AFNS(**shared),
        bt.AFNS(survey_errors="persistent", **shared),
        bt.AFNSGarch(**shared),
        bt.ShadowAFNS(lower_bound=0.0, **shared),
    ):
        fit = bt.fit(model, surveyed, "map", seed=1, progress=False)
        plain = time_gradient(fit.model.without_surveys(), curve, fit.estimate)
        anchored = time_gradient(fit.model, surveyed, fit.estimate)
        print(fit.model.description)
        print(
            f"  {1e3 * plain:.3f} ms, with surveys {1e3 * anchored:.3f} ms: {anchored / plain:.1f}x"
        )


def stochastic():
    """afns3, whose filter has no steady state, beside the peer's general filter on this panel."""
    model, data = bt.AFNS(volatility="all"), daily_sample()
    values = bt.fit(model, data, "map", seed=1, progress=False).estimate
    gaussian = bt.fit(bt.AFNS(), data, "map", seed=1, progress=False).estimate
    name = "pymc-extras StandardFilter"
    peer = ask_peers("filters", data, gaussian, names=[name])[name]["seconds"]
    ours, p = time_gradient(model, data, values), model.parameters()
    tensors = {q.name: pt.tensor(shape=values[q.name].shape) for q in p if q.name in PRICED}
    intercept, loadings = model.space.pricing.loadings(tensors, data.maturities)
    total, inputs = intercept.sum() + loadings.sum(), list(tensors.values())
    priced = pytensor.function(inputs, [total, *pt.grad(total, inputs)], trust_input=True)
    pricing = best_time(lambda: priced(*(values[key] for key in tensors)))
    print(f"bayestsm: {1e3 * ours:.2f} ms; {name}: {1e3 * peer:.0f} ms, {peer / ours:.0f}x ours")
    print(f"Loadings and their gradient: {1e3 * pricing:.3f} ms, {pricing / ours:.1%} of ours")


def sampling():
    """Smallest bulk ESS a second. Ours includes the mode search; the peer is given the mode."""
    model, data = bt.AFNS(), daily_sample()
    values = bt.fit(model, data, "map", seed=1, progress=False).estimate
    began = time.perf_counter()
    result = bt.fit(model, data, seed=1, progress=False, **SAMPLING)
    seconds = time.perf_counter() - began
    ours = {"seconds": seconds, "min_ess": result.diagnostics.min_ess_bulk}
    priors = {p.name: (values[p.name].size, p.prior.to_dict()) for p in model.parameters()}
    peer = ask_peers(
        "sampling", data, values, priors=json.dumps(priors), settings=json.dumps(SAMPLING)
    )
    rates = [run["min_ess"] / run["seconds"] for run in (ours, peer)]
    for name, run, rate in zip(("bayestsm", "pymc-extras"), (ours, peer), rates, strict=True):
        print(f"{name}: ESS {run['min_ess']:.0f} in {run['seconds']:.1f} s, {rate:.2f} a second")
    print(f"Ratio: {rates[0] / rates[1]:.0f}x")
