"""Independent tasks in this process, in local processes or on a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import ExitStack
from functools import cache
from typing import Any

import loky
from threadpoolctl import ThreadpoolController

from bayestsm.checks import check_count, option
from bayestsm.errors import FitError, InputError
from bayestsm.inference.progress import Progress
from bayestsm.inference.threads import cores, one_core

_CONNECT_SECONDS = 15

#: A local worker ends after this long without a task, as when its parent was killed.
_IDLE_SECONDS = 10

#: PyTensor's compiler and its interpreted functions serve one thread at a time. A task may run
#: tasks of its own.
_ONE_AT_A_TIME = threading.RLock()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _run[A, B](function: Callable[[A], B], task: A) -> B:
    # An idle BLAS thread spins, and would take another core for nothing.
    with _ONE_AT_A_TIME, one_core(), _libraries().limit(limits=1, user_api="blas"):
        return function(task)


def _in_processes[K, A, B](
    function: Callable[[A], B], tasks: Mapping[K, A], workers: int
) -> Iterator[tuple[K, B]]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # Unlike multiprocessing, loky does not import the user's script again in each worker.
    pool = loky.ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, env=threads)
    try:
        futures = {pool.submit(_run, function, task): key for key, task in tasks.items()}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except loky.BrokenProcessPool as error:
        raise FitError("A worker died, perhaps for lack of memory. Use fewer workers.") from error
    finally:
        pool.shutdown(kill_workers=True)


def _on_dask[K, A, B](
    function: Callable[[A], B], tasks: Mapping[K, A], scheduler: Any
) -> Iterator[tuple[K, B]]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install bayestsm with its extra 'dask'."
        ) from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
            stack.callback(client.close)
        elif not isinstance(client, distributed.Client):
            raise InputError(f"scheduler must be an address or a Dask Client, not {client!r:.60}.")
        futures = {client.submit(_run, function, t, pure=False): key for key, t in tasks.items()}
        stack.callback(lambda: client.cancel(list(futures)))
        try:
            for future in distributed.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise FitError(f"The cluster could not finish a task: {error}") from error


def run_tasks[K, A, B](
    function: Callable[[A], B],
    tasks: Mapping[K, A],
    workers: int | None = None,
    scheduler: Any = None,
) -> Iterator[tuple[K, B]]:
    """Yield each task's key and result as it finishes. Every task has one core.

    ``workers`` local processes are used, by default one for each core, unless ``scheduler`` is a
    Dask scheduler's address or a client.
    """
    if workers is not None:
        check_count(workers, "workers")
        if scheduler is not None:
            raise InputError(
                f"With a scheduler the cluster sets the workers. Drop {option('workers')}."
            )
    if tasks and scheduler is not None:
        return _on_dask(function, tasks, scheduler)
    if (count := min(workers or cores(), len(tasks))) > 1:
        return _in_processes(function, tasks, count)
    return ((key, _run(function, task)) for key, task in tasks.items())


def run_all[K, A, B](
    function: Callable[[A], B],
    tasks: Mapping[K, A],
    workers: int | None,
    scheduler: Any,
    progress: bool,
) -> dict[K, B]:
    """Return the results of `run_tasks` in the order of the tasks."""
    done = {}
    with Progress(progress) as bars:
        bar = bars.task("Fitting", len(tasks))
        for key, result in run_tasks(function, tasks, workers, scheduler):
            done[key] = result
            bar.advance()
    return {key: done[key] for key in tasks}
