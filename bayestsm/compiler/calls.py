"""Calls from bytecode to the kernels of a `KernelOp`, by Numba's calling convention.

Numba passes an array as the words of its record: owner, parent, items, item size, data, shape and
strides. A kernel writes its results as such records too. Outputs are copied from them into cells,
while a tape stays where it is until the reverse kernel has read it.
"""

import math
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numba import types
from pytensor.graph import Apply

from bayestsm.compiler.assembler import Assembler, Cells, Unsupported, Value
from bayestsm.kernels.bytecode import DATA, OWNER, Code, Word
from bayestsm.ops.base import KernelOp, Pullback, kernel_of
from bayestsm.ops.linking import native

#: LLVM's context belongs to the process.
_LOCK = threading.Lock()


class Tape(NamedTuple):
    """An array that a forward kernel left for its reverse: the cells of its record."""

    first: int
    length: int


@cache
def _caller(kinds: tuple[str, ...]) -> tuple[int, Any]:
    """Compile a C function (kernel, arguments, result) for kernels whose words have these types.

    Returns its address, and the engine that owns its code.
    """
    loads = [
        f"%p{i} = getelementptr i64, ptr %words, i64 {i}\n%w{i} = load {kind}, ptr %p{i}"
        for i, kind in enumerate(kinds)
    ]
    arguments = "".join(f", {kind} %w{i}" for i, kind in enumerate(kinds))
    source = f"""
        define i64 @caller(ptr %kernel, ptr %words, ptr %result) {{
            %exception = alloca ptr
            {"\n".join(loads)}
            %status = call i32 %kernel(ptr %result, ptr %exception{arguments})
            %wide = sext i32 %status to i64
            ret i64 %wide
        }}
    """
    with _LOCK:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
        engine.finalize_object()
        return engine.get_function_address("caller"), engine


def _record_length(ndim: int) -> int:
    return DATA + 1 + 2 * ndim


def _words(assembler: Assembler, value: Value | Tape) -> list[tuple[Word, int]]:
    """Plan the words of one argument."""
    if isinstance(value, Tape):
        return [(Word.CONTENT, value.first + i) for i in range(value.length)]
    if not (shape := value.shape):
        return [(Word.CONTENT, assembler.in_order(value))]
    if isinstance(value, Cells):
        data = Word.ADDRESS, assembler.in_order(value)
    else:
        # Data stay outside the cells, whose constants are copied for each call.
        data = Word.LITERAL, assembler.keep(np.array(value, np.float64, order="C"))
    strides = [8 * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    before, after = (0, 0, math.prod(shape), 8), (*shape, *strides)
    return [*((Word.LITERAL, n) for n in before), data, *((Word.LITERAL, n) for n in after)]


def _output_shapes(op: KernelOp | Pullback, shapes: list[Any]) -> list[tuple[int, ...] | None]:
    """Check the inputs' shapes, as the kernels do not, and return the outputs'; None for tape."""
    if isinstance(op, KernelOp):
        return [*op.output_shapes(shapes), *[None] * len(op.tape)]
    if shapes[-len(op.op.outputs) :] != op.op.output_shapes(shapes):
        raise ValueError(f"The shapes of the inputs of {op} do not agree.")
    return op.varying(shapes)


def call_kernel(
    assembler: Assembler, node: Apply, inputs: Sequence[Value | Tape]
) -> list[Cells | Tape]:
    """Emit the call of a node's kernel, and return its outputs and tape."""
    shapes = [None if isinstance(value, Tape) else value.shape for value in inputs]
    wanted = _output_shapes(node.op, shapes)
    kernel, signature = kernel_of(node)
    address, returned = native(kernel, signature)
    if len(returned) != len(wanted) or any(getattr(r, "layout", "C") != "C" for r in returned):
        raise Unsupported(f"{node.op} does not return a C array for each output.")

    plan = [word for value in inputs for word in _words(assembler, value)]
    plan += [(Word.LITERAL, 0)] * sum(len(size) for size in signature[len(inputs) :])
    kinds = []
    for kind in signature:
        if isinstance(kind, types.Array):
            kinds += ["i64"] * _record_length(kind.ndim)
        else:
            kinds += ["double"] if kind == types.float64 else ["i64"] * len(kind)
    lengths = [_record_length(r.ndim) if isinstance(r, types.Array) else 1 for r in returned]
    record = assembler.reserve(sum(lengths))
    stored = assembler.keep(np.array(plan, np.int64))
    caller = _caller(tuple(kinds))[0]
    arguments = assembler.reserve(len(plan))
    assembler.emit(Code.CALL, record, len(plan), stored, arguments, caller, address)

    results: list[Cells | Tape] = []
    for kind, length, shape in zip(returned, lengths, wanted, strict=True):
        if isinstance(kind, types.Array):
            assembler.release_at_end(record + OWNER)
        if shape is None:
            results.append(Tape(record, length))
        elif getattr(kind, "dtype", kind) != types.float64:
            raise Unsupported(f"{node.op} returns {kind}, not float64.")
        elif isinstance(kind, types.Array):
            first = assembler.reserve(size := math.prod(shape))
            assembler.emit(Code.FETCH, first, size, record)
            results.append(Cells(np.arange(first, first + size).reshape(shape)))
        else:
            results.append(Cells(np.array(record)))
        record += length
    return results
