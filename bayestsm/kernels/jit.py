"""How kernels are compiled and cached, and scratch arrays that live on the stack.

A kernel that takes ``size`` is compiled for one state dimension: ``size`` is a tuple, whose
length is part of its numba type, so ``len(size)`` is a constant and loops over it unroll.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils, compiler
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from bayestsm.kernels.cache import KeyedCacheFile

Array = np.ndarray
Size = tuple[int, ...]

#: Dates in a vectorised block: the scratch rows of one block fit in the first-level cache.
BLOCK = 128

# NaN marks a missing yield and -inf a failure, so "nnan" and "ninf" must stay off.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def state_size(n: int) -> Size:
    """Return the ``size`` argument for a state of ``n`` factors."""
    return (0,) * n


@cache
def source_hash(module: str) -> str:
    """Return a hash of a kernel module's source and of every kernel module that it imports."""
    text = Path(__file__).with_name(module.rpartition(".")[2] + ".py").read_text("utf-8")
    imported = re.findall(r"^from (bayestsm\.kernels\.\w+) import", text, flags=re.MULTILINE)
    return hashlib.sha256("".join([text, *map(source_hash, imported)]).encode()).hexdigest()


class _SelfContained(compiler.Compiler):
    """Bind a kernel to its own copies of the helpers that it calls.

    Otherwise the process that compiles it calls the helpers' first copies, which round differently
    from those in the cache, and one seed gives two results.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        self.state.library, optimise = library, library._optimize_final_module

        def optimise_and_hide() -> None:
            optimise()
            for linked in library._final_module.functions:
                if linked.linkage.name == "linkonce_odr" and linked.name.startswith("_ZN"):
                    linked.linkage = "internal"

        library._optimize_final_module = optimise_and_hide
        return super().compile_extra(function)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    options = _OPTIONS | {"cache": True, "nogil": True, "pipeline_class": _SelfContained} | options
    compiled = numba.njit(**options)(function)
    # Numba would notice a change to the function's own file only, not to the helpers it inlines.
    stamp = source_hash(function.__module__)
    stored = compiled._cache
    stored._cache_file = KeyedCacheFile(stored.cache_path, stored._impl.filename_base, stamp)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point on first use and cache it on disk."""
    return _cached(function)


def c_function(function: Callable[..., Any]) -> Any:
    """Do the same for an entry point that C calls with 64-bit words, in exact arithmetic."""
    return _cached(function, fastmath=False, no_cfunc_wrapper=False, no_cpython_wrapper=True)


def exact(function: Callable[..., Any]) -> Any:
    """Compile an `inline` piece whose arithmetic is not rearranged."""
    options = _OPTIONS | {"fastmath": False}
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def loop(function: Callable[..., Any]) -> Any:
    """Compile a hot loop. It counts no references, so it cannot allocate or return an array."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a piece of a hot loop, inlined so that stack arrays can stay in registers."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def on_stack(shape_of: Callable[[int], tuple[int, ...]]) -> Any:
    """Make a numba function of ``size`` that gives a zeroed array in its caller's frame."""

    @intrinsic
    def allocate(_: Any, size: Any) -> Any:
        shape = shape_of(len(size))
        array_type = types.Array(types.float64, len(shape), "C")

        def codegen(context: Any, builder: Any, *_: Any) -> Any:
            def constants(values: tuple[int, ...]) -> list[Any]:
                return [context.get_constant(types.intp, value) for value in values]

            layout = np.empty(shape)
            item = context.get_data_type(types.float64)
            data = cgutils.alloca_once(builder, item, size=layout.size)
            cgutils.memset(builder, data, *constants((layout.nbytes,)), 0)
            array = context.make_array(array_type)(context, builder)
            populate_array(array, data, constants(shape), constants(layout.strides), 8, None)
            return array._getvalue()

        return array_type(size), codegen

    return allocate


vector = on_stack(lambda n: (n,))
pair = on_stack(lambda n: (2, n))
matrix = on_stack(lambda n: (n, n))
block = on_stack(lambda n: (n, BLOCK))
