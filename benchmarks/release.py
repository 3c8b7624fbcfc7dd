"""The time to an answer, beside release 0.1.0. The two take turns, each with caches of its own."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import bayestsm as bt
from benchmarks.afns import sample_file

RELEASE = "d59653c"
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    """The package in ``tree``, with its caches and its output in ``scratch``."""

    tree: Path
    scratch: Path

    def run(self, *arguments):
        """The seconds, peak megabytes and output of one Python process."""
        environment = os.environ | {
            "PYTHONPATH": str(self.tree),
            "NUMBA_CACHE_DIR": str(self.scratch / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={self.scratch / 'pytensor'}",
            "BAYESTSM_DATA": str(sample_file().parent.resolve()),
        }
        line, began = [sys.executable, *map(str, arguments)], time.perf_counter()
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            streams = {"stdout": out, "stderr": errors}
            process = subprocess.Popen(line, cwd=self.scratch, env=environment, **streams)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            for stream in out, errors:
                stream.seek(0)
            if status:
                sys.exit(f"{' '.join(line)} failed:\n{errors.read()}")
            return {"seconds": seconds, "megabytes": usage.ru_maxrss / 1024, "out": out.read()}

    def command(self, *arguments):
        return self.run("-m", "bayestsm", *arguments)

    def task(self, *arguments):
        """The result of a function of `benchmarks.release_tasks`."""
        script = ROOT / "benchmarks" / "release_tasks.py"
        return json.loads(self.run(script, sample_file().parent.resolve(), *arguments)["out"])


@contextmanager
def versions():
    """The release and the working tree, each with empty caches and the release's run files."""
    with tempfile.TemporaryDirectory() as folder:
        tree, theirs, ours = (Path(folder, name) for name in ("tree", "theirs", "ours"))
        for path in tree, theirs, ours:
            path.mkdir()
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "bayestsm", "models"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        for scratch in theirs, ours:
            (scratch / "models").symlink_to(tree / "models")
        # As installed packages have, and whatever PYTHONDONTWRITEBYTECODE says.
        packages = tree / "bayestsm", ROOT / "bayestsm"
        subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
        yield Version(tree, theirs), Version(ROOT, ours)


def _times(name, both, measure, rounds=1):
    """Print the median seconds of each version, and their ratio."""
    runs = [[measure(version)["seconds"] for version in both] for _ in range(rounds)]
    theirs, ours = map(statistics.median, zip(*runs, strict=True))
    print(f"{name}: {theirs:.3g} s and {ours:.3g} s, {theirs / ours:.1f}x", flush=True)


def _effective_draws(both, name, seeds):
    rates = []
    for seed in seeds:
        runs = [version.task("sampling", name, seed) for version in both]
        rates.append([run["ess"] / run["seconds"] for run in runs])
        print(f"  {name}, seed {seed}: {rates[-1][1] / rates[-1][0]:.1f}x")
        for run in runs:
            print(f"    {run['seconds']:.1f} s, {run['diagnostics']}", flush=True)
    theirs, ours = np.mean(rates, axis=0)
    print(f"ESS a second, {name}: {theirs:.3g} and {ours:.3g}, {ours / theirs:.1f}x", flush=True)


def command():
    """The command on the example and its report, in release 0.1.0 and now."""
    arguments = "fit", "afns0", "--seed", 1, "--out", "fit", "--overwrite"
    with versions() as both:
        _times("The command, from empty caches", both, lambda v: v.command(*arguments))
        _times("The command, later", both, lambda v: v.command(*arguments), rounds=3)
        _times("The report", both, lambda v: v.task("report", "example"), rounds=3)


def draws():
    """Effective draws a second of afns0, in release 0.1.0 and now."""
    with versions() as both:
        _effective_draws(both, "example", (1, 2, 3))
        _effective_draws(both, "daily", (1,))


def ridges():
    """Effective draws a second of the block qtsm on EURIBOR, in release 0.1.0 and now."""
    with versions() as both:
        _effective_draws(both, "qtsm-block", (4242, 1, 2))


def bound():
    """Value and gradient of shadow-afns, in release 0.1.0 and now."""
    with versions() as both:
        _times("Month ends", both, lambda v: v.task("shadow", "daily", "monthly"), rounds=3)
        _times("Daily", both, lambda v: v.task("shadow", "daily", "daily"), rounds=3)


def variants():
    """A study of three Vasicek factors with jumps in three variants, in release 0.1.0 and now."""
    arguments = "run", "qmle.toml", "--only", "vasicek-jump-3", "--json"
    with versions() as both:
        for version in both:
            lines = (version.scratch / "models" / "var-swaps.toml").read_text().splitlines()
            by_qmle = "\n".join(line for line in lines if '"nuts"' not in line)
            # The last two windows alone compile what the study needs.
            (version.scratch / "qmle.toml").write_text(by_qmle.replace("2008-01-04", "2011-12-09"))
            version.command(*arguments)
            (version.scratch / "qmle.toml").write_text(by_qmle)
        _times("The study", both, lambda version: version.command(*arguments))


def large():
    """A fit of 10,000 simulated days at 30 maturities with its report, in 0.1.0 and now."""
    values = {
        "decay": 0.55,
        "mean_reversion": [0.15, 0.4, 1.0],
        "mean": [0.06, -0.02, -0.005],
        "volatility": [0.006, 0.011, 0.025],
        "measurement_sd": np.full(30, 5e-4),
    }
    data = bt.AFNS().simulate(values, 10_000, "1y..30y/1y", frequency="daily", seed=0).data
    with versions() as both:
        for version in both:
            data.to_frame().to_csv(version.scratch / "yields.csv")
            version.command("fit", "afns0", "--seed", 1, "--out", "compiled")
            run = version.command(
                "fit", "afns0", "yields.csv", "--units", "decimal", "--seed", 1, "--out", "fit"
            )
            print(f"{run['seconds']:.0f} s, {run['megabytes']:.0f} MB", flush=True)
