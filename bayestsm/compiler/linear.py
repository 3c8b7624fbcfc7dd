"""Linear algebra on small matrices, or stacks of them, written out row by row."""

from typing import Any

import numpy as np
from pytensor.graph import Apply
from pytensor.tensor.linalg.solvers.general import Solve
from pytensor.tensor.linalg.solvers.triangular import SolveTriangular
from pytensor.tensor.linalg.summary import Det
from pytensor.tensor.math import Dot

from bayestsm.compiler.assembler import ZERO, Assembler, Cells, Unsupported, Value
from bayestsm.kernels.bytecode import Code


def _stacked(code: Assembler, *matrices: Value) -> list[np.ndarray]:
    """Return the matrices' addresses, with the same leading axes."""
    stack = np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))
    return [np.broadcast_to(code.addresses(x), stack + x.shape[-2:]) for x in matrices]


def _product(code: Assembler, _: Any, x: Value, y: Value) -> Cells:
    if x.shape[-1] != y.shape[-2]:
        raise ValueError(f"Matrices of shapes {x.shape} and {y.shape} cannot be multiplied.")
    if len(x.shape) == len(y.shape) == 2:
        return code.matmul(x, y)
    left, right = _stacked(code, x, y)
    result = np.full((*left.shape[:-1], y.shape[-1]), ZERO)
    for i in np.ndindex(left.shape[:-2]):
        result[i] = code.matmul(Cells(left[i]), Cells(right[i])).addresses
    return Cells(result)


def _less_product(code: Assembler, x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the addresses of x - a b, element by element."""
    return code.apply(Code.SUBTRACT, Cells(x), code.multiply(Cells(a), Cells(b))).addresses


def _eliminate(code: Assembler, rows: np.ndarray) -> tuple[np.ndarray, Value]:
    """Make rows (..., n, n + k) upper triangular, by Gaussian elimination with partial pivoting.

    Also returns the sign (..., 1) that the swaps give the determinant.
    """
    rows, n = np.array(rows), rows.shape[-2]
    sign: Value = np.ones(1)
    for j in range(n - 1):
        for i in range(j + 1, n):
            sizes = [code.apply(Code.ABS, Cells(rows[..., k, j, None])) for k in (j, i)]
            swap = code.apply(Code.LESS, *sizes)
            pair = rows[..., [j, i], j:]
            condition, swapped = Cells(swap.addresses[..., None]), Cells(pair[..., ::-1, :])
            ordered = code.apply(Code.SELECT, condition, swapped, Cells(pair))
            rows[..., [j, i], j:] = ordered.addresses
            sign = code.apply(Code.SELECT, swap, code.multiply(np.array(-1.0), sign), sign)
        pivot = Cells(rows[..., j, j, None])
        # Under a pivot of zero there are only zeros, and nothing to eliminate.
        divisor = code.add(pivot, code.apply(Code.EQUAL, pivot, np.array(0.0)))
        ratios = code.apply(Code.DIVIDE, Cells(rows[..., j + 1 :, j]), divisor).addresses
        rest = rows[..., j + 1 :, j + 1 :]
        rest[...] = _less_product(code, rest, ratios[..., None], rows[..., j, None, j + 1 :])
    return rows, sign


def _substitute(code: Assembler, upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve by back substitution. What is below the diagonal is not read."""
    x = np.array(right)
    for j in reversed(range(x.shape[-2])):
        row = code.apply(Code.DIVIDE, Cells(x[..., j, :]), Cells(upper[..., j, j, None])).addresses
        x[..., j, :] = row
        x[..., :j, :] = _less_product(
            code, x[..., :j, :], upper[..., :j, j, None], row[..., None, :]
        )
    return x


def _general(code: Assembler, op: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if op.assume_a != "gen":
        raise Unsupported(str(op))
    rows, _ = _eliminate(code, np.concatenate([a, b], axis=-1))
    return _substitute(code, *np.split(rows, [a.shape[-1]], axis=-1))


def _triangular(code: Assembler, op: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if op.unit_diagonal:
        raise Unsupported(str(op))
    if op.lower:
        return _substitute(code, a[..., ::-1, ::-1], b[..., ::-1, :])[..., ::-1, :]
    return _substitute(code, a, b)


def _solve(code: Assembler, op: Any, a: Value, b: Value) -> Cells:
    solver = _triangular if isinstance(op, SolveTriangular) else _general
    if op.b_ndim == 2:
        return Cells(solver(code, op, *_stacked(code, a, b)))
    column = Cells(code.addresses(b)[..., None])
    return Cells(solver(code, op, *_stacked(code, a, column))[..., 0])


def _determinant(code: Assembler, _: Any, x: Cells) -> Cells:
    rows, product = _eliminate(code, x.addresses)
    for j in range(x.shape[-1]):
        product = code.multiply(product, Cells(rows[..., j, j, None]))
    return Cells(code.addresses(product)[..., 0])


_RULES: dict[type, Any] = {Dot: _product, Solve: _solve, SolveTriangular: _solve, Det: _determinant}

#: The Ops that `linear_algebra` takes, alone or inside a ``Blockwise``.
LINEAR_OPS = tuple(_RULES)


def linear_algebra(code: Assembler, node: Apply, *inputs: Value) -> Cells:
    """Translate a product, a solve or a determinant."""
    op = getattr(node.op, "core_op", node.op)
    if type(op) not in _RULES:
        raise Unsupported(str(node.op))
    return _RULES[type(op)](code, op, *inputs)
