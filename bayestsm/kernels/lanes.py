"""A numba type for `LANES` numbers in a vector register, with the arithmetic of a float.

LLVM does not vectorise a short loop whose length only the data give. A kernel pads such a side to
whole registers, and steps through it with `load` and `store`. Their rows must be contiguous.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from bayestsm.kernels.jit import inline, on_stack

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()

#: Zeroed scratch in the caller's frame, with a register for each entry of a vector or matrix.
lanes_vector = on_stack(lambda n: (n, LANES))
lanes_matrix = on_stack(lambda n: (n, n, LANES))


@inline
def padded(length: int) -> int:
    """Round a length up to whole registers."""
    return (length + LANES - 1) // LANES * LANES


def _repeated(builder: Any, value: Any, kind: Any = _VECTOR) -> Any:
    if value.type == kind:
        return value
    empty = ir.Constant(kind, ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


def _typed(result: Any, kinds: tuple[Any, ...], write: Callable[..., Any]) -> Any:
    """Type a call on lanes or floats, and have ``write`` take the builder and them as vectors."""

    def codegen(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return write(builder, *(_repeated(builder, x) for x in arguments))

    return result(*(kind if kind == _LANES else types.float64 for kind in kinds)), codegen


def _llvm(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [x.type for x in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments, **flags)


def _arithmetic(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def write(builder: Any, a: Any, b: Any) -> Any:
            return getattr(builder, instruction)(a, b, flags=_FUSED)

        return _typed(_LANES, (a, b), write)

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    # Numba wants the same signature, annotations included, as the function that is returned.
    choose.__annotations__ = {}
    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True, "_nrt": False})(choose)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


@intrinsic
def repeat(_: Any, x: Any) -> Any:
    """Put a float in every lane."""
    return _typed(_LANES, (x,), lambda _, x: x)


@intrinsic
def at_lane(_: Any, lane: Any, then: Any, otherwise: Any) -> Any:
    """Return ``otherwise`` with the float ``then`` in one lane, if a lane has that number."""

    def codegen(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        numbers = ir.VectorType(ir.IntType(64), LANES)
        chosen = _repeated(builder, arguments[0], numbers)
        here = builder.icmp_signed("==", chosen, numbers(list(range(LANES))))
        return builder.select(here, _repeated(builder, arguments[1]), arguments[2])

    return _LANES(types.int64, types.float64, _LANES), codegen


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    """Return each lane's absolute value."""
    return _typed(_LANES, (x,), lambda builder, x: _llvm(builder, "fabs", _VECTOR, x))


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Choose lane by lane whether a < b, which is false for NaN."""

    def write(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _typed(_LANES, (a, b, then, otherwise), write)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Add up the lanes."""

    def write(builder: Any, x: Any) -> Any:
        zero = ir.DoubleType()(-0.0)
        return _llvm(builder, "vector.reduce.fadd", zero.type, zero, x, fastmath=("reassoc",))

    return _typed(types.float64, (x,), write)


@intrinsic
def largest(_: Any, x: Any) -> Any:
    """Return the largest lane that is not NaN."""

    def write(builder: Any, x: Any) -> Any:
        return _llvm(builder, "vector.reduce.fmax", ir.DoubleType(), x)

    return _typed(types.float64, (x,), write)


def _place(context: Any, builder: Any, kind: Any, row: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _is_row(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.float64, 1, "C")


@intrinsic
def load(_: Any, row: Any, at: Any) -> Any:
    """Return ``row[at : at + LANES]``."""

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, row, *arguments), align=8)

    return (_LANES(row, types.intp), codegen) if _is_row(row) else None


@intrinsic
def store(_: Any, row: Any, at: Any, x: Any) -> Any:
    """Set ``row[at : at + LANES]``."""

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _place(context, builder, row, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return (types.void(row, types.intp, _LANES), codegen) if _is_row(row) else None


@inline
def add_to(row: Any, at: int, x: Any) -> None:
    """Add to ``row[at : at + LANES]``."""
    store(row, at, load(row, at) + x)
