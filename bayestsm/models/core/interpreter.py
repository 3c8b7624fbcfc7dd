"""Evaluate on arrays the methods that express something in the parameters."""

import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Parameter, Values

type _Shapes = tuple[tuple[int, ...], ...]

#: Vectors (..., size) of all the parameters -> the outputs, each with the same leading axes.
type _Function = Callable[[np.ndarray], list[np.ndarray]]

#: How many data sets a method keeps its program for.
_KEPT = 8


class _Declared(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"{name} is read by a part or a model whose parameters() do not declare it")


def evaluate(method: Any, values: Values, *flags: bool, **inputs: Any) -> Any:
    """Call ``method(p, *flags, **inputs)``, of a model or a part, on arrays in place of tensors.

    Of ``values`` it gets the parameters that the method's owner declares. If they have leading
    axes, as draws do, then so do the results, which come from one compiled pass.
    """
    declared = _parameters(method.__self__)
    given = [np.asarray(values[p.name], np.float64) for p in declared]
    columns = [x if p.dim else x[..., None] for p, x in zip(declared, given, strict=True)]
    shapes = tuple(x.shape[-1:] if p.dim else () for p, x in zip(declared, given, strict=True))
    arrays = {name: np.asarray(value, np.float64) for name, value in inputs.items()}
    ranks = tuple((name, array.ndim) for name, array in arrays.items())
    # A length that the data set is left open, so that one graph serves any maturities.
    stated = tuple(s[0] if p.set_size else None for p, s in zip(declared, shapes, strict=True))
    expression = _expression(method.__func__, method.__self__, flags, stated, ranks)
    vectors = np.concatenate(columns, axis=-1) if columns else np.zeros(0)
    return expression.shaped(expression.function(shapes, arrays)(vectors))


@lru_cache(maxsize=256)
def _parameters(owner: Any) -> tuple[Parameter, ...]:
    return tuple(owner.parameters())


class _Expression:
    """What a method builds, with a program for each of the last few data sets."""

    def __init__(
        self,
        method: Any,
        owner: Any,
        flags: tuple[bool, ...],
        lengths: tuple[int | None, ...],
        ranks: tuple[tuple[str, int], ...],
    ) -> None:
        from bayestsm.compiler.graph import Graph
        from bayestsm.ops.settings import own_settings

        with own_settings():
            p = _Declared()
            for parameter, length in zip(_parameters(owner), lengths, strict=True):
                shape = (length,) if parameter.dim else ()
                p[parameter.name] = pt.tensor(parameter.name, shape=shape)
            inputs = {name: pt.tensor(name, shape=(None,) * ndim) for name, ndim in ranks}
            self._result = result = method(owner, p, *flags, **inputs)
            self._single = isinstance(result, pt.TensorVariable)
            parts = result.values() if isinstance(result, dict) else result
            outputs = [result] if self._single else [pt.as_tensor(x) for x in parts]
        self._graph = Graph(list(p.values()), outputs)
        self._inputs = {name: x for name, x in inputs.items() if x in self._graph.data}
        self._functions: dict[Any, _Function] = {}
        self._lock = threading.Lock()

    def shaped(self, outputs: list[np.ndarray]) -> Any:
        """Give the outputs the types and the container of the method's result."""
        pairs = zip(outputs, self._graph.outputs, strict=True)
        arrays = [array.astype(x.dtype, copy=False) for array, x in pairs]
        if isinstance(self._result, dict):
            return dict(zip(self._result, arrays, strict=True))
        return arrays[0] if self._single else arrays

    def function(self, shapes: _Shapes, arrays: Values) -> _Function:
        """Return the function of parameters with these shapes, given the inputs' arrays."""
        key = shapes, *((arrays[name].shape, arrays[name].tobytes()) for name in self._inputs)
        with self._lock:
            found = self._functions.pop(key, None) or self._translate(shapes, arrays)
            self._functions[key] = found
            if len(self._functions) > _KEPT:
                del self._functions[next(iter(self._functions))]
        return found

    def _translate(self, shapes: _Shapes, arrays: Values) -> _Function:
        from bayestsm.compiler.assembler import Unsupported

        data = {x: arrays[name].copy() for name, x in self._inputs.items()}
        try:
            # A shared variable of the user's may change, so it cannot become a constant.
            if len(data) == len(self._graph.data):
                return self._graph.program(shapes, data).arrays
        except Unsupported:
            pass
        return lambda vectors: self._interpret(vectors, shapes, list(data.values()))

    @cached_property
    def _interpreted(self) -> Any:
        """PyTensor's own interpreter: compiling a graph without bytecode is not worth it here."""
        import pytensor

        from bayestsm.ops.settings import own_settings

        inputs = [*self._graph.inputs, *self._inputs.values()]
        with own_settings():
            return pytensor.function(
                inputs, self._graph.outputs, mode="FAST_COMPILE", on_unused_input="ignore"
            )

    def _interpret(
        self, vectors: np.ndarray, shapes: _Shapes, data: list[np.ndarray]
    ) -> list[np.ndarray]:
        leading, ends = vectors.shape[:-1], np.cumsum([np.prod(s, dtype=int) for s in shapes])
        with self._lock, np.errstate(all="ignore"):
            rows = [
                self._interpreted(*map(np.reshape, np.split(vectors[i], ends), shapes), *data)
                for i in np.ndindex(leading)
            ]
        return [np.reshape(each, leading + each[0].shape) for each in zip(*rows, strict=True)]


_expression = lru_cache(maxsize=64)(_Expression)
