"""Fewer passes of Python's cycle collector, where they would take a fifth of the time."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

#: New objects between two passes. Python's 700 means many passes over all of PyMC's modules.
_THRESHOLD = 200_000


@contextmanager
def seldom_collected() -> Iterator[None]:
    """Raise the collector's threshold for a block that makes many lasting objects."""
    usual = gc.get_threshold()
    if usual[0]:
        gc.set_threshold(max(usual[0], _THRESHOLD), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def skip_last_collection() -> None:
    """Let the process end without a search for cycles among the objects that are alive then."""
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
