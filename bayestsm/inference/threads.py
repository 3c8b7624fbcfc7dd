"""Independent pieces of work on threads. The compiled graph releases the interpreter's lock."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

import loky

_CONFINED = ContextVar("confined", default=False)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep the work in this block to one core, because other tasks have the others."""
    token = _CONFINED.set(True)
    try:
        yield
    finally:
        _CONFINED.reset(token)


def cores() -> int:
    """Return the number of cores that this process may use, within its container's CPU quota."""
    if _CONFINED.get():
        return 1
    return loky.cpu_count()


def map_threads[A, B](function: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """Map in order, so that the results do not depend on the number of threads."""
    # The Python between the compiled calls holds the lock, so more threads would only queue.
    pool = ThreadPoolExecutor(min(cores(), 4))
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
