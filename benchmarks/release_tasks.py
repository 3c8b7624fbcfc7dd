"""What `benchmarks.release` times inside a process. It runs under either version of the package."""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

from timing import best_time

import bayestsm as bt
from bayestsm.inference.objective import Objective, Target

try:
    from bayestsm.studies.runs import read_run
except ImportError:
    from bayestsm.evaluation.runs import read_run


def problem(name, folder):
    """A model and its data."""
    if name == "example":
        return bt.AFNS(), bt.example_yields()
    if name == "daily":
        file = folder / "gsw-parameters.csv"
        return bt.AFNS(), bt.read_yields(file, start="1985-01-02", end="2010-03-01")
    run = read_run(Path("models", "quadratic-euribor.toml"), folder, [name])
    return run.models[name], run.data


def sampling(model, data, seed):
    """One attempt with the default settings, the mode search included."""
    # A few dates compile what the fit needs.
    bt.fit(model, data.head(40), seed=0, draws=10, tune=10, chains=1, progress=False)
    began = time.perf_counter()
    worst = bt.fit(model, data, seed=int(seed), draws=1000, progress=False).diagnostics
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "ess": worst.min_ess_bulk, "diagnostics": str(worst)}


def report(model, data):
    """The report of a posterior beside its QMLE, as the command writes it."""
    fit, twin = (bt.fit(model, data, method, seed=1, progress=False) for method in ("nuts", "qmle"))
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        bt.write_report(fit, Path(folder) / "report.html", twin)
        return {"seconds": time.perf_counter() - began}


def shadow(model, data, frequency):
    """The value and gradient of shadow-afns, at the mode of afns0."""
    data = data if frequency == "daily" else data.resample(frequency)
    values = bt.fit(model, data, "map", seed=1, progress=False).estimate
    objective = Objective(bt.ShadowAFNS(), data)
    f, x = objective.function(Target.UNCONSTRAINED_POSTERIOR), objective.layout.pack(values)
    return {"seconds": best_time(lambda: f(x))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, task, name, *rest = sys.argv[1:]
    tasks = {f.__name__: f for f in (sampling, report, shadow)}
    print(json.dumps(tasks[task](*problem(name, Path(folder)), *rest)))
