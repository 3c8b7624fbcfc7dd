"""Run the benchmarks named on the command line, or all of them."""

import os
import platform
import sys
import warnings

# One thread for every library, set before any is imported.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from bayestsm import FitWarning
from benchmarks import (
    affine,
    afns,
    garch,
    macro,
    premia,
    reading,
    release,
    short_rate,
    studies,
    vasicek,
)

# Those that measure memory come first: a child reports at least its parent's, which others raise.
ORDER = (
    release.large, studies.memory, release.command, release.draws, release.ridges, release.bound,
    release.variants, afns.gradient, afns.filters, afns.surveys, afns.stochastic, afns.sampling,
    vasicek.jumps, affine.starts, short_rate.moments, short_rate.latent, short_rate.bias,
    studies.refits, studies.workers, garch.garch, garch.separation, garch.fastica, premia.acm,
    premia.quadratic, macro.macro, reading.reading,
)  # fmt: skip
BENCHMARKS = {f.__name__: f for f in ORDER}

warnings.simplefilter("ignore", FitWarning)
if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"No benchmark is called {', '.join(unknown)}. There are {', '.join(BENCHMARKS)}.")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    BENCHMARKS[name]()
