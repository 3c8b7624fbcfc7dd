"""The translation of a PyTensor graph, for one data set, into a `Program`.

Whatever depends on the data alone is worked out now. An Op that only moves elements about is
applied to their addresses, so it leaves no instruction.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from pytensor import scalar as ps
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import DeepCopyOp, ViewOp
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayestsm.compiler.assembler import Assembler, Cells, Program, Unsupported, Value
from bayestsm.compiler.calls import Tape, call_kernel
from bayestsm.compiler.elementwise import elementwise, reduction
from bayestsm.compiler.linear import LINEAR_OPS, linear_algebra
from bayestsm.ops.base import KernelOp, Pullback, kernel_of

type Rule = Callable[..., Any]


def _perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(inputs), storage)
    except NotImplementedError as error:
        raise Unsupported(str(node.op)) from error
    return [cell[0] for cell in storage]


def _known(node: Apply, values: Sequence[Any]) -> Sequence[Any]:
    """Return the values, which set a shape, an index or a check, unless the inputs change them."""
    if any(isinstance(value, Cells) for value in values):
        raise Unsupported(f"{node.op} with an index, a shape or a condition that varies")
    return values


def _rearrange(_: Assembler, node: Apply, x: Cells, *how: Any) -> list[Cells]:
    return [Cells(np.asarray(moved)) for moved in _perform(node, [x.addresses, *_known(node, how)])]


def _broadcast(x: Value, sides: Sequence[int]) -> Value:
    if isinstance(x, Cells):
        return Cells(np.broadcast_to(x.addresses, sides))
    return np.broadcast_to(x, sides)


def _elemwise(code: Assembler, node: Apply, *inputs: Value) -> Value:
    if isinstance(node.op.scalar_op, ps.Second):
        return _broadcast(inputs[1], np.broadcast_shapes(inputs[0].shape, inputs[1].shape))
    return elementwise(code, node, *inputs)


def _alloc(_: Assembler, node: Apply, x: Value, *sides: Any) -> Value:
    return _broadcast(x, [int(side) for side in _known(node, sides)])


def _join(code: Assembler, node: Apply, *parts: Value) -> Cells:
    return Cells(np.concatenate([code.addresses(part) for part in parts], node.op.axis))


def _make_vector(code: Assembler, _: Apply, *entries: Value) -> Cells:
    return Cells(np.array([code.addresses(entry) for entry in entries]))


def _update(code: Assembler, node: Apply, x: Value, y: Value, *indices: Any) -> Cells:
    """Set or add to some elements of x."""
    index = tuple(subtensor.unflatten_index_variables(_known(node, indices), node.op.idx_list))
    places = np.asarray(np.arange(math.prod(x.shape)).reshape(x.shape)[index])
    sources = np.broadcast_to(code.addresses(y), places.shape).ravel()
    result, places = np.array(code.addresses(x)).ravel(), places.ravel()
    if node.op.set_instead_of_inc:
        result[places] = sources
        return Cells(result.reshape(x.shape))
    if getattr(node.op, "ignore_duplicates", False):
        raise Unsupported(str(node.op))
    # An element that is named several times gets one addition in each round.
    while places.size:
        once, first = np.unique(places, return_index=True)
        result[once] = code.add(Cells(result[once]), Cells(sources[first])).addresses
        places, sources = np.delete(places, first), np.delete(sources, first)
    return Cells(result.reshape(x.shape))


def _check(_: Assembler, node: Apply, x: Value, *conditions: Any) -> Value:
    if not all(_known(node, conditions)):
        raise Unsupported(f"{node.op}, which fails")
    return x


def _inline(code: Assembler, node: Apply, *inputs: Value) -> list[Any]:
    inner = node.op.fgraph
    values = dict(zip(inner.inputs, inputs, strict=True))
    return _translate(code, list(toposort(inner.outputs)), values, inner.outputs)


def _unsupported(_: Assembler, node: Apply, *inputs: Any) -> None:
    raise Unsupported(str(node.op))


_MOVES = (
    DimShuffle, Reshape, SpecifyShape, basic.Split, basic.ExtractDiag,
    subtensor.Subtensor, subtensor.AdvancedSubtensor,
)  # fmt: skip
_SAME = ViewOp, DeepCopyOp, basic.ScalarFromTensor, basic.TensorFromScalar
_RULES: dict[Any, Rule] = {
    Elemwise: _elemwise,
    CAReduce: reduction,
    _MOVES: _rearrange,
    _SAME: lambda code, node, x: x,
    Shape: lambda code, node, x: np.array(x.shape, np.int64),
    Shape_i: lambda code, node, x: np.array(x.shape[node.op.i], np.int64),
    basic.Alloc: _alloc,
    basic.Join: _join,
    basic.MakeVector: _make_vector,
    (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor): _update,
    (*LINEAR_OPS, Blockwise): linear_algebra,
    CheckAndRaise: _check,
    OpFromGraph: _inline,
    (KernelOp, Pullback): lambda code, node, *inputs: call_kernel(code, node, inputs),
}


@cache
def _rule(kind: type) -> Rule:
    return next((rule for ops, rule in _RULES.items() if issubclass(kind, ops)), _unsupported)


def _translate_node(code: Assembler, node: Apply, inputs: list[Any]) -> list[Any]:
    op = node.op
    if not isinstance(op, KernelOp | Pullback | OpFromGraph):
        if any(isinstance(value, Tape) for value in inputs):
            raise Unsupported(f"{op} of a kernel's tape")
        fills = isinstance(op, Elemwise) and isinstance(op.scalar_op, ps.Second)
        if not (fills or any(isinstance(value, Cells) for value in inputs)):
            return _perform(node, inputs)
    kind: type = type(op)
    result = _rule(kind)(code, node, *inputs)
    return result if isinstance(result, list) else [result]


def _translate(
    code: Assembler,
    nodes: Sequence[Apply],
    values: dict[Variable, Any],
    outputs: Sequence[Variable],
) -> list[Any]:
    def value_of(variable: Variable) -> Any:
        return variable.data if isinstance(variable, Constant) else values[variable]

    for node in nodes:
        results = _translate_node(code, node, [value_of(x) for x in node.inputs])
        values.update(zip(node.outputs, results, strict=True))
    return [value_of(output) for output in outputs]


class Graph:
    """Some ``outputs``, as functions of ``inputs`` that vary and of data that do not."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        self.inputs, self.outputs = list(inputs), list(outputs)
        self._nodes = list(toposort(self.outputs))

    @cached_property
    def data(self) -> list[Variable]:
        """The other variables that the outputs depend on."""
        read = dict.fromkeys([*(x for node in self._nodes for x in node.inputs), *self.outputs])
        given = set(self.inputs)
        return [x for x in read if not (x.owner or isinstance(x, Constant) or x in given)]

    @property
    def kernels(self) -> list[tuple[Any, tuple[Any, ...]]]:
        """Each kernel that it calls, with the types of its arguments."""
        calls = [node for node in self._nodes if isinstance(node.op, KernelOp | Pullback)]
        return list(dict.fromkeys(map(kernel_of, calls)))

    def program(self, shapes: Sequence[tuple[int, ...]], data: Mapping[Variable, Any]) -> Program:
        """Return the function of inputs with these shapes, laid end to end, given the `data`.

        Raises `Unsupported` if an Op has no bytecode.
        """
        ends = np.cumsum([0, *map(math.prod, shapes)])
        code = Assembler(int(ends[-1]))
        values: dict[Variable, Any] = {x: np.asarray(data[x], x.dtype) for x in self.data}
        for i, (x, sides) in enumerate(zip(self.inputs, shapes, strict=True)):
            values[x] = Cells(code.inputs.addresses[ends[i] : ends[i + 1]].reshape(sides))
        with np.errstate(all="ignore"):
            outputs = _translate(code, self._nodes, values, self.outputs)
        if any(isinstance(output, Tape) for output in outputs):
            raise Unsupported("a kernel's tape as a result")
        return code.finish([x if isinstance(x, Cells) else np.asarray(x) for x in outputs])
