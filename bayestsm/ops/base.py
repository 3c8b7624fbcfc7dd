"""One PyTensor Op for any pair of forward and reverse kernels."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayestsm.errors import InputError
from bayestsm.kernels.jit import state_size
from bayestsm.ops.jax_refusal import refuse_jax
from bayestsm.ops.linking import by_address, entry_point


def _numba_type(dtype: str, ndim: int) -> Any:
    scalar = getattr(types, dtype)
    return types.Array(scalar, ndim, "C", readonly=True) if ndim else scalar


def stated_length(*arrays: Any) -> int | None:
    """Return the first side that one of these arrays or tensors states, if any does."""
    lengths = (pt.as_tensor(array).type.shape[0] for array in arrays)
    return next((length for length in lengths if length is not None), None)


def static_length(*arrays: Any) -> int:
    """Return `stated_length`, or raise `InputError`."""
    if (length := stated_length(*arrays)) is None:
        raise _unsized("This Op")
    return length


def _unsized(op: object) -> InputError:
    return InputError(
        f"{op} is compiled for one number of factors or series, which none of its inputs states. "
        "Give one a static shape with pytensor.tensor.specify_shape."
    )


class KernelOp(Op):
    """An Op that calls a forward kernel, and whose pullback calls the reverse one.

    A subclass declares its arrays by name and shape. ``"m n"`` is a matrix whose sides must agree
    with the other arrays' ``m`` and ``n``, a number is a fixed side, and ``""`` is a scalar.

    Attributes
    ----------
    forward : kernel
        inputs -> outputs, tape
    reverse : kernel
        inputs, tape, cotangents of the outputs -> cotangents of the inputs but ``constants``
    tape : (dtype, ndim) of each array that ``forward`` leaves for ``reverse``
    size : the sides, if any, for which both kernels are compiled; they are their last arguments
    optional : sides that are either 0 or equal to the side named
    """

    __props__ = ()
    forward: ClassVar[Any]
    reverse: ClassVar[Any]
    inputs: ClassVar[dict[str, str]]
    outputs: ClassVar[tuple[str, ...]]
    constants: ClassVar[tuple[str, ...]] = ()
    tape: ClassVar[tuple[tuple[str, int], ...]] = ()
    size: ClassVar[str] = ""
    optional: ClassVar[dict[str, str]] = {}

    def sides(self, shapes: Sequence[Sequence[int | None]]) -> dict[str, int]:
        """Return the known length of each named side, or raise if the inputs disagree."""
        found: dict[str, int] = {}
        for (name, spec), shape in zip(self.inputs.items(), shapes, strict=False):
            fits = len(shape) == len(spec.split())
            for side, length in zip(spec.split(), shape, strict=False):
                if length is not None:
                    fits &= length == (int(side) if side.isdigit() else found.get(side, length))
                    fits &= length in (0, found.get(self.optional.get(side, ""), length))
                    found.setdefault(side, length)
            if not fits:
                raise InputError(
                    f"{name} has shape {tuple(shape)}, but {self} needs "
                    f"({', '.join(spec.split())}) with sides {found}."
                )
        return found

    def compiled_for(self, shapes: Sequence[Sequence[int | None]]) -> tuple[int, ...]:
        """Return the length of each side in ``size``."""
        sides = self.sides(shapes)
        return tuple(sides[side] for side in self.size.split())

    def output_shapes(self, shapes: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
        """Return the shapes of the outputs, for inputs of these."""
        return self._shapes(self.sides(shapes))

    def _shapes(self, sides: Mapping[str, Any]) -> list[tuple[Any, ...]]:
        return [
            tuple(int(side) if side.isdigit() else sides.get(side) for side in spec.split())
            for spec in self.outputs
        ]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        sides = self.sides([tensor.type.shape for tensor in tensors])
        if not set(self.size.split()) <= set(sides):
            raise _unsized(self)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self._shapes(sides)]
        tape = [pt.tensor(dtype=dtype, shape=(None,) * ndim) for dtype, ndim in self.tape]
        return Apply(self, tensors, outputs + tape)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        sides: dict[str, Any] = {}
        for spec, shape in zip(self.inputs.values(), shapes, strict=True):
            sides = dict(zip(spec.split(), shape, strict=True)) | sides
        return [*self._shapes(sides), *[None] * len(self.tape)]

    def run(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        """Call the forward kernel on NumPy arrays, and return the outputs and the tape."""
        return _run(self, self.forward, [np.asarray(array, np.float64) for array in arrays])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[Any]) -> None:
        for cell, value in zip(output_storage, self.run(*inputs), strict=True):
            cell[0] = value

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Variable]:
        count = len(self.outputs)
        seeds = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs[:count], cotangents, strict=False)
        ]
        bars = iter(Pullback(self).make_node(*inputs, *outputs[count:], *seeds).outputs)
        return [
            grad_not_implemented(self, i, inputs[i]) if name in self.constants else next(bars)
            for i, name in enumerate(self.inputs)
        ]


class Pullback(Op):
    """The reverse kernel of a `KernelOp`."""

    __props__ = ("op",)

    def __init__(self, op: KernelOp) -> None:
        self.op = op

    def varying(self, values: Sequence[Any]) -> list[Any]:
        """Pick, from a value for each input, those of the inputs that have a cotangent."""
        pairs = zip(self.op.inputs, values, strict=False)
        return [value for name, value in pairs if name not in self.op.constants]

    def make_node(self, *inputs: Any) -> Apply:
        count = len(inputs) - len(self.op.outputs)
        seeds = [seed.astype("float64") for seed in inputs[count:]]
        return Apply(self, [*inputs[:count], *seeds], [x.type() for x in self.varying(inputs)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return self.varying(shapes)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[Any]) -> None:
        for cell, value in zip(output_storage, _run(self.op, self.op.reverse, inputs), strict=True):
            cell[0] = value


# A pullback takes its forward Op's tape, so it needs no refusal of its own.
refuse_jax(KernelOp)


@cache
def _signature(layout: tuple[tuple[str, int], ...], sizes: tuple[int, ...]) -> tuple[Any, ...]:
    """One signature for Python and for compiled graphs, so that a kernel is compiled once."""
    size = (types.UniTuple(types.int64, n) for n in sizes)
    return (*(_numba_type(dtype, ndim) for dtype, ndim in layout), *size)


def kernel_of(node: Apply) -> tuple[Any, tuple[Any, ...]]:
    """Return the kernel of a `KernelOp`'s or `Pullback`'s node, and its arguments' types."""
    op = node.op.op if isinstance(node.op, Pullback) else node.op
    sizes = op.compiled_for([x.type.shape for x in node.inputs])
    signature = _signature(tuple((x.dtype, x.ndim) for x in node.inputs), sizes)
    return op.forward if op is node.op else op.reverse, signature


def _run(op: KernelOp, kernel: Any, arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    sizes = op.compiled_for([array.shape for array in arrays])
    signature = _signature(tuple((array.dtype.name, array.ndim) for array in arrays), sizes)
    arguments = [np.ascontiguousarray(a) if a.ndim else a.item() for a in arrays]
    return tuple(
        map(np.asarray, entry_point(kernel, signature)(*arguments, *map(state_size, sizes)))
    )


def _shape_checks(op: KernelOp, specs: Sequence[str | None], sizes: tuple[int, ...]) -> list[str]:
    """Source lines that refuse wrong shapes at run time: the kernels check no bounds."""
    first = dict(zip(op.size.split(), map(str, sizes), strict=True))
    conditions = []
    for i, spec in enumerate(specs):
        for axis, side in enumerate((spec or "").split()):
            length = f"x{i}.shape[{axis}]"
            expected = side if side.isdigit() else first.setdefault(side, length)
            conditions += [f"{length} != {expected}"] * (length != expected)
    conditions += [f"{first[a]} not in (0, {first[b]})" for a, b in op.optional.items()]
    message = f"The shapes of the inputs of {op} do not agree."
    return [f"if {' or '.join(conditions) or 'False'}: raise ValueError({message!r})"]


def _funcify(
    op: KernelOp, node: Apply, specs: Sequence[str | None]
) -> tuple[Callable[..., Any], str]:
    sizes = op.compiled_for([x.type.shape for x in node.inputs])
    call, symbol = by_address(*kernel_of(node))
    arguments = [
        f"np.ascontiguousarray(x{i})" if x.ndim else f"x{i}.item()"
        for i, x in enumerate(node.inputs)
    ] + [repr(state_size(n)) for n in sizes]
    results = [
        f"out[{i}]" if y.ndim else f"np.asarray(out[{i}])" for i, y in enumerate(node.outputs)
    ]
    source = "\n    ".join(
        [
            f"def call_kernel({', '.join(f'x{i}' for i in range(len(node.inputs)))}):",
            *_shape_checks(op, specs, sizes),
            f"out = call({', '.join(arguments)})",
            f"return {', '.join(results)}",
        ]
    )
    function = compile_numba_function_src(source, "call_kernel", {"np": np, "call": call})
    return numba_njit(function), hashlib.sha256((symbol + source).encode()).hexdigest()


@register_funcify_and_cache_key(KernelOp)
def _funcify_forward(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    return _funcify(op, node, list(op.inputs.values()))


@register_funcify_and_cache_key(Pullback)
def _funcify_reverse(pullback: Pullback, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    op = pullback.op
    specs = [*op.inputs.values(), *[None] * len(op.tape), *op.outputs]
    return _funcify(op, node, specs)
