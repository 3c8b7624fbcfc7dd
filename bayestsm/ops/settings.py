"""The PyTensor settings under which the library builds and compiles its own graphs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor
from numba.core import caching

from bayestsm.kernels.cache import KeyedCacheFile

_FLAGS = {
    "floatX": "float64",
    "warn_float64": "ignore",
    # With fast math, the process that compiles a graph rounds differently from one that loads it
    # from the cache, and one seed gives two results. The flag is part of the cache's keys.
    "numba__fastmath": False,
}

#: The settings are the whole process's, so two threads would restore each other's.
_LOCK = threading.RLock()


@contextmanager
def own_settings() -> Iterator[None]:
    """Build and compile in float64, with exact arithmetic and a cache that is safe to share.

    The user's settings return when the block ends. Numba compiles on a function's first call, so
    that call belongs in the block too.
    """
    with _LOCK, pytensor.config.change_flags(**_FLAGS):
        # PyTensor makes a cached function for each node, and offers no hook for their files.
        usual = caching.IndexDataCacheFile
        caching.IndexDataCacheFile = KeyedCacheFile
        try:
            yield
        finally:
            caching.IndexDataCacheFile = usual
