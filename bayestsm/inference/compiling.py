"""The kernels that a fit needs and the cache lacks, compiled on several cores.

Numba compiles on one core of a process, so further processes fill its cache on disk. They only
save time: whatever they leave undone is compiled here when it is first called.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import IO, Any, cast

from bayestsm.inference.progress import Progress, Task
from bayestsm.inference.threads import cores
from bayestsm.kernels import bytecode
from bayestsm.kernels.cache import is_compiled
from bayestsm.ops.linking import c_signature, entry_point

#: A kernel and the types of its arguments.
type Job = tuple[Any, tuple[Any, ...]]

_MACHINE = bytecode.execute, bytecode.whitened_density, bytecode.keep_draw
_MOST_WORKERS = 3


def _feed(worker: subprocess.Popen[bytes], jobs: deque[Job], task: Task) -> None:
    """Hand a worker one job after another, from the end, until none is left or it has stopped."""
    requests, answers = cast(IO[bytes], worker.stdin), cast(IO[bytes], worker.stdout)
    with suppress(IndexError, OSError, ValueError):
        while True:
            kernel, signature = jobs.pop()
            requests.write(pickle.dumps((kernel.__module__, kernel.__name__, signature)))
            if not answers.read(1):
                return
            task.advance()


def _start_worker(stack: ExitStack) -> subprocess.Popen[bytes]:
    worker = subprocess.Popen(
        [sys.executable, "-m", "bayestsm.kernels.worker"],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    stack.enter_context(worker)
    # A cache entry appears whole or not at all, so this is safe at any moment.
    stack.callback(worker.kill)
    return worker


def compile_kernels(kernels: Iterable[Job], progress: Progress) -> None:
    """Compile those of these kernels, and of the bytecode machine, that are not in the cache."""
    wanted = [*kernels, *((function, c_signature(function)) for function in _MACHINE)]
    missing = [job for job in wanted if not is_compiled(*job)]
    if not missing:
        return
    task = progress.task("Compiling (only once: it is cached)", len(missing))
    # The kernels of one module share helpers, which each process compiles for itself.
    jobs, feeders = deque(sorted(missing, key=lambda job: job[0].__module__)), []
    with ExitStack() as stack:
        with suppress(OSError):
            for _ in range(min(cores() - 1, len(jobs) - 1, _MOST_WORKERS)):
                arguments = _start_worker(stack), jobs, task
                feeders.append(threading.Thread(target=_feed, args=arguments, daemon=True))
                feeders[-1].start()
        while True:
            try:
                job = jobs.popleft()
            except IndexError:
                break
            entry_point(*job)
            task.advance()
        for feeder in feeders:
            feeder.join()
    task.reach(task.total)
