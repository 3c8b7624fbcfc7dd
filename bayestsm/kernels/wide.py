"""Algebra on whole rows at a time, for states of ten or more entries.

Numba unrolls a short loop of known length into scalar code. These are written as vector
instructions instead, which LLVM splits to suit the processor. The arrays must be contiguous.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FUSED = ("contract",)


class _Rows:
    """Reads and writes the rows of arrays whose last side is ``width``."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width
        self.kind = ir.VectorType(ir.DoubleType(), width)

    def _address(self, data: Any, i: int) -> Any:
        return self.builder.gep(data, [ir.IntType(64)(i)])

    def _row(self, data: Any, i: int) -> Any:
        return self.builder.bitcast(self._address(data, i * self.width), self.kind.as_pointer())

    def entry(self, data: Any, i: int) -> Any:
        return self.builder.load(self._address(data, i))

    def load(self, data: Any, i: int = 0) -> Any:
        return self.builder.load(self._row(data, i), align=8)

    def store(self, row: Any, data: Any, i: int = 0) -> None:
        self.builder.store(row, self._row(data, i), align=8)

    def times(self, scale: Any, row: Any) -> Any:
        builder, empty = self.builder, ir.Constant(self.kind, ir.Undefined)
        first = builder.insert_element(empty, scale, ir.IntType(32)(0))
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), self.width), None)
        return builder.fmul(builder.shuffle_vector(first, empty, lanes), row, flags=_FUSED)

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=_FUSED)


def _emit(result: Any, kinds: tuple[Any, ...], write: Callable[..., Any]) -> Any:
    """Type a call, and have ``write`` take the rows and the arguments but the last, the size."""
    if not all(getattr(kind, "layout", "C") == "C" for kind in kinds):
        return None

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        given = [
            context.make_array(kind)(context, builder, x).data
            if isinstance(kind, types.Array)
            else x
            for kind, x in zip(kinds[:-1], arguments, strict=False)
        ]
        value = write(_Rows(builder, len(kinds[-1])), *given)
        return context.get_dummy_value() if value is None else value

    return result(*kinds), codegen


@intrinsic
def row_dot(_: Any, a: Any, b: Any, size: Any) -> Any:
    """Return a'b."""

    def write(rows: _Rows, a: Any, b: Any) -> Any:
        builder, double = rows.builder, ir.DoubleType()
        kind, name = ir.FunctionType(double, [double, rows.kind]), "llvm.vector.reduce.fadd"
        total = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{rows.width}f64")
        products = builder.fmul(rows.load(a), rows.load(b), flags=_FUSED)
        return builder.call(total, [double(0.0), products], fastmath=("reassoc", *_FUSED))

    return _emit(types.float64, (a, b, size), write)


@intrinsic
def row_sum(_: Any, p: Any, a: Any, q: Any, b: Any, out: Any, size: Any) -> Any:
    """out = p a + q b"""

    def write(rows: _Rows, p: Any, a: Any, q: Any, b: Any, out: Any) -> None:
        rows.store(rows.add(rows.times(p, rows.load(a)), rows.times(q, rows.load(b))), out)

    return _emit(types.void, (types.float64, a, types.float64, b, out, size), write)


@intrinsic
def combine_rows(_: Any, weights: Any, matrix: Any, out: Any, size: Any) -> Any:
    """out = weights @ matrix"""

    def write(rows: _Rows, weights: Any, matrix: Any, out: Any) -> None:
        # Two running sums, so that an addition need not wait for the one before.
        sums: list[Any] = []
        for i in range(rows.width):
            term = rows.times(rows.entry(weights, i), rows.load(matrix, i))
            sums = [*sums, term] if i < 2 else [sums[1], rows.add(sums[0], term)]
        rows.store(rows.add(*sums) if len(sums) > 1 else sums[0], out)

    return _emit(types.void, (weights, matrix, out, size), write)


@intrinsic
def add_rank_one(_: Any, scale: Any, column: Any, row: Any, out: Any, size: Any) -> Any:
    """out += scale column row'"""

    def write(rows: _Rows, scale: Any, column: Any, row: Any, out: Any) -> None:
        values = rows.times(scale, rows.load(row))
        for i in range(rows.width):
            rows.store(
                rows.add(rows.load(out, i), rows.times(rows.entry(column, i), values)), out, i
            )

    return _emit(types.void, (types.float64, column, row, out, size), write)
