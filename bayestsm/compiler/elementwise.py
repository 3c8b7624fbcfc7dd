"""PyTensor's scalar operations and reductions, in the assembler's terms."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor import scalar as ps
from pytensor.graph import Apply
from pytensor.scalar import math as special

from bayestsm.compiler.assembler import Assembler, Cells, Unsupported, Value
from bayestsm.kernels.bytecode import Code

_ZERO, _ONE, _MINUS_ONE = np.array(0.0), np.array(1.0), np.array(-1.0)

_DIRECT = {
    ps.Sub: Code.SUBTRACT,
    ps.TrueDiv: Code.DIVIDE,
    ps.Maximum: Code.MAXIMUM,
    ps.LT: Code.LESS,
    ps.LE: Code.AT_MOST,
    ps.EQ: Code.EQUAL,
    ps.Abs: Code.ABS,
    ps.Sign: Code.SIGN,
    ps.Sqrt: Code.SQRT,
    ps.Exp: Code.EXP,
    ps.Expm1: Code.EXPM1,
    ps.Log: Code.LOG,
    ps.Log1p: Code.LOG1P,
    ps.Tanh: Code.TANH,
    special.Sigmoid: Code.SIGMOID,
    special.Softplus: Code.SOFTPLUS,
}


def _negate(code: Assembler, x: Value) -> Value:
    return code.multiply(_MINUS_ONE, x) if isinstance(x, Cells) else -x.astype(float)


def _deny(code: Assembler, x: Value) -> Cells:
    return code.apply(Code.EQUAL, x, _ZERO)


def _add(code: Assembler, *terms: Value) -> Any:
    known = [term for term in terms if not isinstance(term, Cells)]
    rest: list[Value] = [term for term in terms if isinstance(term, Cells)]
    total: list[Value] = [sum(known, _ZERO)] if known else []
    return functools.reduce(code.add, total + rest)


def _multiply(code: Assembler, *factors: Value) -> Any:
    known = [factor for factor in factors if not isinstance(factor, Cells)]
    rest: list[Value] = [factor for factor in factors if isinstance(factor, Cells)]
    product: list[Value] = [functools.reduce(np.multiply, known, _ONE)] if known else []
    return functools.reduce(code.multiply, product + rest)


def _power(code: Assembler, x: Value, y: Value) -> Cells:
    if not isinstance(y, Cells) and y.size == 1:
        if y == 1:
            return code.multiply(np.ones(y.shape), x)
        if y == 2:
            return code.multiply(x, x)
    return code.apply(Code.POWER, x, y)


def _switch(code: Assembler, condition: Value, x: Value, y: Value) -> Cells:
    if isinstance(condition, Cells):
        return code.apply(Code.SELECT, condition, x, y)
    return Cells(np.where(condition, code.addresses(x), code.addresses(y)))


def _minimum(code: Assembler, x: Value, y: Value) -> Value:
    return _negate(code, code.apply(Code.MAXIMUM, _negate(code, x), _negate(code, y)))


def _clip(code: Assembler, x: Value, lower: Value, upper: Value) -> Cells:
    capped = code.apply(Code.SELECT, code.apply(Code.LESS, upper, x), upper, x)
    return code.apply(Code.SELECT, code.apply(Code.LESS, x, lower), lower, capped)


_OF_NUMBERS: dict[type, Callable[..., Value]] = {
    **{op: lambda code, *x, c=c: code.apply(c, *x) for op, c in _DIRECT.items()},
    ps.Add: _add,
    ps.Mul: _multiply,
    ps.Neg: _negate,
    ps.Pow: _power,
    ps.Switch: _switch,
    ps.Minimum: _minimum,
    ps.Clip: _clip,
    ps.Identity: lambda _, x: x,
    ps.Cast: lambda _, x: x,
    ps.Sqr: lambda code, x: code.multiply(x, x),
    ps.Reciprocal: lambda code, x: code.apply(Code.DIVIDE, _ONE, x),
}

#: Those whose result is true or false, held as 1 or 0.
_OF_TRUTHS: dict[type, Callable[..., Value]] = {
    **{op: _OF_NUMBERS[op] for op in (ps.LT, ps.LE, ps.EQ, ps.Switch, ps.Identity)},
    ps.GT: lambda code, x, y: code.apply(Code.LESS, y, x),
    ps.GE: lambda code, x, y: code.apply(Code.AT_MOST, y, x),
    ps.NEQ: lambda code, x, y: _deny(code, code.apply(Code.EQUAL, x, y)),
    ps.IsNan: lambda code, x: _deny(code, code.apply(Code.EQUAL, x, x)),
    ps.IsInf: lambda code, x: code.apply(Code.EQUAL, code.apply(Code.ABS, x), np.array(np.inf)),
    ps.Cast: lambda code, x: _deny(code, _deny(code, x)),
    ps.Invert: _deny,
    ps.AND: _multiply,
    ps.Mul: _multiply,
    ps.OR: _OF_NUMBERS[ps.Maximum],
}


def _rule(node: Apply) -> Callable[..., Value]:
    """Return how to apply a node's scalar operation. Every cell is a float64."""
    op, dtype = node.op.scalar_op, node.outputs[0].dtype
    rounds = isinstance(op, ps.Cast) and dtype != "float64" and node.inputs[0].dtype != "bool"
    rules = _OF_TRUTHS if dtype == "bool" else {} if rounds else _OF_NUMBERS
    if type(op) not in rules:
        raise Unsupported(f"{op} to {dtype}")
    return rules[type(op)]


def elementwise(code: Assembler, node: Apply, *inputs: Value) -> Value:
    """Translate an ``Elemwise`` node."""
    return _rule(node)(code, *inputs)


def reduction(code: Assembler, node: Apply, x: Cells) -> Cells:
    """Translate a sum, maximum or the like over some axes."""
    axes: Sequence[int] = range(len(x.shape)) if node.op.axis is None else node.op.axis
    kept = [axis for axis in range(len(x.shape)) if axis not in axes]
    shape = [x.shape[axis] for axis in kept]
    length = int(np.prod([x.shape[axis] for axis in axes]))
    rows = x.addresses.transpose([*kept, *axes]).reshape(int(np.prod(shape)), length)
    if isinstance(node.op.scalar_op, ps.Add):
        return Cells(code.sum_rows(Cells(rows)).addresses.reshape(shape))
    logical = node.outputs[0].dtype == "bool"
    if not length or (logical and node.inputs[0].dtype != "bool"):
        raise Unsupported(str(node.op))
    combine = _rule(node)
    while (half := rows.shape[1] // 2) > 0:
        pairs = combine(code, Cells(rows[:, :half]), Cells(rows[:, half : 2 * half]))
        rows = np.hstack([code.addresses(pairs), rows[:, 2 * half :]])
    return Cells(rows.reshape(shape))
