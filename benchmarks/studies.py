"""The rolling engine, on the weekly swap curve."""

import itertools
import os
import subprocess
import sys
import time

import numpy as np

import bayestsm as bt
from bayestsm.inference.objective import Objective
from bayestsm.inference.refit import refit
from bayestsm.inference.threads import one_core
from benchmarks.vasicek import swap_sample

_STUDY = """
import sys, warnings, bayestsm as bt
from benchmarks.vasicek import swap_sample
warnings.simplefilter("ignore")
bt.backtest("vasicek", swap_sample(), "qmle", series="swaps", window=25, first=sys.argv[1],
            workers=1, progress=False)
"""


def memory():
    """Peak memory of a study on a rolling window, by the number of windows."""
    # The first run may compile, which takes memory of its own.
    for first, count in ("2011-01", 50), ("2011-01", 50), ("2006-07", 285):
        process = subprocess.Popen([sys.executable, "-c", _STUDY, first])
        _, status, usage = os.wait4(process.pid, 0)
        print(f"{count} windows: {usage.ru_maxrss / 1024:.0f} MB" if not status else "Failed.")


def refits():
    """QMLE on the next week's window, from the last estimate and by a fresh mode search."""
    data, rng = swap_sample(), np.random.default_rng(0)
    for model in bt.AFNS(), bt.Vasicek(factors=3, jumps=True):
        windows = [Objective(model, data.head(n)) for n in range(250, 256)]
        cold, warm = [], []
        with one_core():
            for before, after in itertools.pairwise(windows):
                last = refit(before, "qmle", None, rng)
                for seconds, given in (cold, None), (warm, last):
                    began = time.perf_counter()
                    refit(after, "qmle", given, rng)
                    seconds.append(time.perf_counter() - began)
        cold, warm = np.mean(cold), np.mean(warm)
        print(f"{model.name}: cold {cold:.2f} s, warm {warm:.3f} s, 1/{cold / warm:.0f}")


def workers():
    """A Bayesian study of 206 windows on one process and on two, their start-up included."""
    data, seconds = swap_sample(), []
    bt.fit("afns0", data, "map", seed=1, progress=False)
    for count in 1, 2:
        began = time.perf_counter()
        bt.backtest(
            "afns0",
            data,
            series="swaps",
            first="2008",
            search_every=13,
            workers=count,
            progress=False,
        )
        seconds.append(time.perf_counter() - began)
    print(f"One: {seconds[0]:.0f} s; two: {seconds[1]:.0f} s, {seconds[0] / seconds[1]:.2f}x")
