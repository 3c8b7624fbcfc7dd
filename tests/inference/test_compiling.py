"""Kernels that the cache lacks, compiled by this process and by others."""

import importlib
import sys

import numba
import pytest

from bayestsm.inference import compiling
from bayestsm.inference.progress import Progress
from bayestsm.kernels.cache import is_compiled

SOURCE = """
from unittest import mock
from bayestsm.kernels import jit

def double(x):
    return 2 * x

def square(x):
    return x * x

with mock.patch.object(jit, "source_hash", str):
    double, square = jit.kernel(double), jit.kernel(square)
"""


@pytest.mark.parametrize("workers_start", [True, False])
def test_every_kernel_ends_in_the_cache(workers_start, tmp_path, monkeypatch):
    name = f"kernels_{workers_start}"
    (tmp_path / f"{name}.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    module, here = importlib.import_module(name), []
    monkeypatch.setattr(compiling, "_MACHINE", ())
    monkeypatch.setattr(compiling, "cores", lambda: 2)

    def compile_here(kernel, signature):
        here.append(kernel.compile(signature))

    monkeypatch.setattr(compiling, "entry_point", compile_here)
    if not workers_start:
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    jobs = [(kernel, (numba.float64,)) for kernel in (module.double, module.square)]
    assert not any(is_compiled(*job) for job in jobs)
    compiling.compile_kernels(jobs, Progress(False))
    assert all(is_compiled(*job) for job in jobs)
    assert len(here) == (1 if workers_start else 2)


def test_a_plain_numba_function_counts_as_missing():
    assert not is_compiled(numba.njit(lambda x: x), (numba.float64,))
