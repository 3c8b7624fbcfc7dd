"""Array operations, written out as the instructions of `bayestsm.kernels.bytecode`.

An array that depends on a program's inputs is held as `Cells`: the address of each element. Any
other is a NumPy array, and is worked out at once.
"""

import ctypes
import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayestsm.kernels import bytecode
from bayestsm.kernels.bytecode import WIDTH, Code
from bayestsm.ops.linking import c_address

#: The addresses of two constants, with which sums and products need no instruction.
ZERO, ONE = -1, -2

_FAILURES = {
    bytecode.KERNEL_FAILED: "A compiled kernel failed, perhaps for lack of memory.",
    bytecode.WRONG_SIZE: "A compiled kernel returned an array of another size than it declares.",
}


class Unsupported(Exception):
    """A graph has an operation for which there is no bytecode."""


class Cells(NamedTuple):
    """An array that is known only when the program runs, as its elements' ``addresses``."""

    addresses: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.addresses.shape


type Value = Cells | np.ndarray


@cache
def _machine() -> Any:
    # The GNU allocator hands freed memory back to the system once there is twice as much as the
    # largest block that it has freed. Each gradient would then fault in its tapes page by page.
    # Freeing one untouched block of almost the largest size that counts keeps up to 64 MB.
    np.empty(31 * 2**20, np.uint8)
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(c_address(bytecode.execute))


class Program:
    """A function from one vector to another. Any thread may call it, without the GIL.

    Attributes
    ----------
    address : of the header that `bayestsm.kernels.bytecode.execute` takes
    shapes : of the arrays that lie end to end in its result
    """

    def __init__(self, header: list[int], shapes: list[tuple[int, ...]], owned: list[Any]) -> None:
        self._header, self._owned = np.array(header, np.int64), owned
        self.address: int = self._header.ctypes.data
        self.shapes = shapes
        self._n_inputs, self._n_outputs = header[6], header[8]
        self._ends = [0, *itertools.accumulate(map(math.prod, shapes))]
        self._execute = _machine()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the result for each vector along the last axis of x."""
        x = np.ascontiguousarray(x, np.float64)
        if x.shape[-1] != self._n_inputs:
            raise ValueError(f"The program takes {self._n_inputs} values, not {x.shape[-1]}.")
        result = np.empty((*x.shape[:-1], self._n_outputs))
        rows = 1 if x.ndim == 1 else int(np.prod(x.shape[:-1]))
        if status := self._execute(self.address, x.ctypes.data, result.ctypes.data, rows):
            raise RuntimeError(_FAILURES[status])
        return result

    def arrays(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the result as its arrays, each with the leading axes of x."""
        result, ends = self(x), self._ends
        return [
            result[..., ends[i] : ends[i + 1]].reshape(result.shape[:-1] + shape)
            for i, shape in enumerate(self.shapes)
        ]


class Assembler:
    """A program while it is written. Its ``inputs`` are a vector of the given size."""

    def __init__(self, size: int) -> None:
        self.inputs = Cells(np.arange(size))
        self._n_cells, self._n_constants, self._n_listed = size, 2, 0
        self._constants = [np.array([1.0, 0.0])]
        self._lists: list[np.ndarray] = []
        self._instructions: list[tuple[int, ...]] = []
        self._owners: list[int] = []
        self._owned: list[Any] = []

    def reserve(self, count: int) -> int:
        """Return the first of ``count`` new cells."""
        self._n_cells += count
        return self._n_cells - count

    def emit(self, code: Code, out: int, count: int, *operands: int) -> None:
        """Append one instruction."""
        self._instructions.append((code, out, count, *operands, 0, 0, 0, 0)[:WIDTH])

    def keep(self, array: np.ndarray) -> int:
        """Keep an array alive with the program, and return where it is in the process's memory."""
        self._owned.append(array)
        return array.ctypes.data

    def release_at_end(self, owner: int) -> None:
        """Free, after each run, the array whose owner is stored in that cell."""
        self._owners.append(owner)

    def _list(self, addresses: np.ndarray) -> int:
        # A copy, as the caller may go on to change its array.
        self._lists.append(addresses.flatten())
        self._n_listed += addresses.size
        return self._n_listed - addresses.size

    def _store(self, array: np.ndarray) -> int:
        self._constants.append(np.asarray(array, np.float64).ravel())
        self._n_constants += array.size
        return -self._n_constants

    def _fresh(self, code: Code, shape: tuple[int, ...], count: int, *operands: int) -> np.ndarray:
        """Emit an instruction that fills new cells, and return their addresses."""
        size = int(np.prod(shape)) if len(shape) != 1 else shape[0]
        out = self.reserve(size)
        if size:
            self.emit(code, out, count, *operands)
        return np.arange(out, out + size).reshape(shape)

    def addresses(self, value: Value) -> np.ndarray:
        """Return the address of each element, storing those that are constants."""
        if isinstance(value, Cells):
            return value.addresses
        value = np.asarray(value)
        found = np.where(value == 0, ZERO, ONE)
        if (rest := value[other := (value != 0) & (value != 1)]).size:
            first = self._store(rest)
            found[other] = np.arange(first, first + rest.size)
        return found

    def in_order(self, value: Value) -> int:
        """Return where the elements lie one after another in C order, copying them if need be."""
        if not isinstance(value, Cells):
            return self._store(value)
        flat = value.addresses.ravel()
        if flat.size > 1 and (flat[1:] - flat[:-1] != 1).any():
            flat = self._fresh(Code.COPY, flat.shape, flat.size, self._list(flat))
        return int(flat[0]) if flat.size else 0

    def _apply(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        lists = [self._list(operand) for operand in operands]
        # The machine reads two operands of any function.
        lists = lists * 2 if len(lists) == 1 else lists
        return self._fresh(code, operands[0].shape, operands[0].size, *lists)

    def _broadcast(self, values: Sequence[Value]) -> Sequence[np.ndarray]:
        operands = [self.addresses(value) for value in values]
        if all(operand.shape == operands[0].shape for operand in operands):
            return operands
        return np.broadcast_arrays(*operands)

    def apply(self, code: Code, *values: Value) -> Cells:
        """Apply an operation element by element, with NumPy's broadcasting."""
        return Cells(self._apply(code, *self._broadcast(values)))

    def _unless_known(
        self, code: Code, a: np.ndarray, b: np.ndarray, known: np.ndarray, result: np.ndarray
    ) -> Cells:
        """Apply an operation only to the elements whose ``result`` is not ``known``."""
        if not known.any():
            return Cells(self._apply(code, a, b))
        result = np.array(result)
        if not known.all():
            result[~known] = self._apply(code, a[~known], b[~known])
        return Cells(result)

    def add(self, x: Value, y: Value) -> Cells:
        """Return x + y."""
        a, b = self._broadcast([x, y])
        return self._unless_known(Code.ADD, a, b, (a == ZERO) | (b == ZERO), a + b - ZERO)

    def multiply(self, x: Value, y: Value) -> Cells:
        """Return x y. As in PyTensor's own rewrites, a constant zero gives zero even with NaN."""
        a, b = self._broadcast([x, y])
        vanishes = (a == ZERO) | (b == ZERO)
        known = vanishes | (a == ONE) | (b == ONE)
        return self._unless_known(Code.MULTIPLY, a, b, known, np.where(vanishes, ZERO, a + b - ONE))

    def sum_rows(self, rows: Cells) -> Cells:
        """Add up each row of a matrix."""
        count, length = rows.shape
        if length == 1:
            return Cells(rows.addresses[:, 0])
        return Cells(self._fresh(Code.SUM, (count,), count, self._list(rows.addresses), length))

    def matmul(self, x: Value, y: Value) -> Cells:
        """Multiply two matrices, with the longest side in the innermost loop."""
        (rows, inner), columns = x.shape, y.shape[1]
        if rows > max(inner, columns):
            return Cells(self.matmul(_transposed(y), _transposed(x)).addresses.T)
        code = Code.DOT_ROWS if inner > columns else Code.COMBINE_ROWS
        right = self.in_order(_transposed(y) if code is Code.DOT_ROWS else y)
        operands = self.in_order(x), right, columns, inner
        return Cells(self._fresh(code, (rows, columns), rows, *operands))

    def finish(self, outputs: Sequence[Value]) -> Program:
        """Return the program whose result is these arrays, end to end."""
        results = [self.addresses(output).ravel() for output in outputs]
        first_result = self._list(np.concatenate([np.zeros(0, int), *results]))
        n_outputs = self._n_listed - first_result
        self.emit(Code.RELEASE, 0, len(self._owners), self._list(np.array(self._owners, int)))
        if max(self._n_cells, self._n_constants) > np.iinfo(np.int32).max:
            raise Unsupported("Its arrays are too large.")
        lists = self.keep(np.concatenate(self._lists).astype(np.int32))
        header = [
            self.keep(np.array(self._instructions, np.int64)),
            len(self._instructions),
            lists,
            self.keep(np.concatenate(self._constants[::-1])),
            self._n_constants,
            self._n_cells,
            self.inputs.addresses.size,
            lists + 4 * first_result,
            n_outputs,
        ]
        return Program(header, [x.shape for x in outputs], self._owned)


def _transposed(value: Value) -> Value:
    return Cells(value.addresses.T) if isinstance(value, Cells) else value.T
