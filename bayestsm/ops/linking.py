"""Call a compiled kernel from a compiled graph without copying its code there.

Numba links a callee into each caller and optimises it again, and PyTensor nests four callers.
Calling by address compiles a kernel once for every model and keeps the graphs small.
"""

import hashlib
from functools import cache
from typing import Any

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@cache
def entry_point(kernel: Any, signature: tuple[Any, ...]) -> Any:
    """Compile or load a kernel for one signature. The result checks no argument types."""
    return kernel.compile(signature)


def _compiled(kernel: Any, signature: tuple[Any, ...]) -> Any:
    entry_point(kernel, signature)
    return kernel.overloads[signature]


@cache
def native(kernel: Any, signature: tuple[Any, ...]) -> tuple[int, Any]:
    """Return the address of a kernel's machine code, and the type that it returns."""
    compiled = _compiled(kernel, signature)
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address, compiled.signature.return_type


def c_signature(function: Any) -> tuple[Any, ...]:
    """Return the types of a `c_function`'s arguments."""
    return (types.int64,) * function.py_func.__code__.co_argcount


@cache
def c_address(function: Any) -> int:
    """Return the address at which C calls a `c_function`."""
    compiled = _compiled(function, c_signature(function))
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)


@cache
def by_address(kernel: Any, signature: tuple[Any, ...]) -> tuple[Any, str]:
    """Return a numba function that calls a kernel, and the symbol through which it does.

    The symbol depends on the kernel's name and types alone. It is bound to today's machine code
    in each process, so a cached graph never runs a stale kernel.
    """
    address, result_type = native(kernel, signature)
    identity = f"{kernel.__module__}.{kernel.__name__}{signature}{result_type}"
    symbol = f"bayestsm_{hashlib.sha256(identity.encode()).hexdigest()[:32]}"
    llvmlite.binding.add_symbol(symbol, address)

    @intrinsic
    def call(_: Any, *arguments: Any) -> Any:
        given = types.StarArgTuple.from_types(arguments)

        def codegen(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            convention = context.call_conv
            function_type = convention.get_function_type(result_type, signature)
            function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
            # Each argument is a scalar or a C array, so it is laid out as the signature expects.
            values = cgutils.unpack_tuple(builder, packed[0])
            status, result = convention.call_function(
                builder, function, result_type, signature, values
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return result_type(given), codegen

    return call, symbol
