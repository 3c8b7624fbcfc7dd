"""Two cold processes that save different signatures of one function at the same moment."""

import os
import subprocess
import sys

import pytest

from bayestsm.kernels.cache import KeyedCacheFile

#: The order of writing that crosses numba's numbered files: both processes have compiled, the
#: first writes one file, the second writes all of its own, and the first writes the rest.
WORKER = """
import os, sys, time
from pathlib import Path
import numpy as np

folder, kind, role = Path(sys.argv[1]), sys.argv[2], sys.argv[3]
arrays = {"first": np.arange(6.0), "second": np.arange(12.0)[::2]}
replace = os.replace

def wait_for(event):
    for _ in range(6000):
        if (folder / event).exists():
            return
        time.sleep(0.02)
    sys.exit(f"never saw {event}")

def in_turn(source, target):
    if name not in os.path.basename(target):
        return replace(source, target)
    if role == "second":
        (folder / "second compiled").touch()
        wait_for("first wrote")
        return replace(source, target)
    wait_for("second compiled")
    replace(source, target)
    (folder / "first wrote").touch()
    wait_for("second finished")

def total(x):
    return (x.sum(),)

def compile_and_call(array):
    if kind == "kernel":
        from bayestsm.kernels import jit
        total.__module__ = jit.__name__
        function = jit.kernel(total)
        return function(array)[0], function.stats
    import pytensor
    import pytensor.tensor as pt
    from bayestsm.ops.settings import own_settings
    with own_settings():
        x = pt.vector()
        function = pytensor.function([x], total(x), mode="NUMBA").vm.jit_fn
        return function(array)[0], function.stats

name = {"kernel": "total", "graph": "fgraph"}[kind]
if role == "reader":
    totals, statistics = zip(*map(compile_and_call, arrays.values()))
    assert totals == (15, 30), f"wrong sums: {totals}"
    assert all(s.cache_hits and not s.cache_misses for s in statistics), "compiled again"
else:
    os.replace = in_turn
    compile_and_call(arrays[role])
    (folder / f"{role} finished").touch()
"""


@pytest.mark.parametrize("kind", ["kernel", pytest.param("graph", marks=pytest.mark.thorough)])
def test_cold_workers_do_not_cross_their_entries(kind, tmp_path):
    script = tmp_path / "worker.py"
    script.write_text(WORKER)
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}

    def start(role):
        command = [sys.executable, script, tmp_path, kind, role]
        return subprocess.Popen(command, env=os.environ | caches)

    with start("first") as first, start("second") as second:
        assert (first.wait(), second.wait()) == (0, 0)
    assert start("reader").wait() == 0


def test_a_stale_damaged_or_flushed_entry_is_a_miss(tmp_path):
    cache = KeyedCacheFile(str(tmp_path), "total", "old source")
    cache.save("signature", "code")
    assert (cache.load("signature"), cache.load("another")) == ("code", None)
    assert KeyedCacheFile(str(tmp_path), "total", "new source").load("signature") is None
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-5])
    assert cache.load("signature") is None
    cache.flush()
    assert not path.exists()
