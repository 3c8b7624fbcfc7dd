"""Evaluate on arrays the methods that express something in the parameters."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Parameter, Values

_Shapes = tuple[tuple[str, tuple[int | None, ...]], ...]


class _Declared(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"{name} is read by a part or a model whose parameters() do not declare it")


def evaluate(method: Any, values: Values, *flags: bool, **inputs: Any) -> Any:
    """Call ``method(p, *flags, **inputs)``, of a model or a part, on arrays in place of tensors.

    Of ``values`` it gets the parameters that the method's owner declares.
    """
    owner = method.__self__
    shapes = tuple((p.name, _shape(p, values)) for p in owner.parameters())
    arrays = {name: np.asarray(value, np.float64) for name, value in inputs.items()}
    ranks = tuple((name, (None,) * array.ndim) for name, array in arrays.items())
    function = _interpreted(method.__func__, owner, flags, shapes, ranks)
    return function(*(np.asarray(values[name], float) for name, _ in shapes), *arrays.values())


def _shape(parameter: Parameter, values: Values) -> tuple[int | None, ...]:
    """Leave open a length that the data set, so that one graph serves any maturities."""
    if parameter.dim is None:
        return ()
    return (len(values[parameter.name]) if parameter.set_size else None,)


@lru_cache(maxsize=64)
def _interpreted(
    method: Any, owner: Any, flags: tuple[bool, ...], shapes: _Shapes, ranks: _Shapes
) -> Callable[..., Any]:
    """Interpret a small graph: its kernels are compiled already, and the rest is not worth it."""
    import pytensor

    from bayestsm.ops.settings import own_settings

    with own_settings():
        p = _Declared({name: pt.tensor(name, shape=shape) for name, shape in shapes})
        inputs = {name: pt.tensor(name, shape=shape) for name, shape in ranks}
        result = method(owner, p, *flags, **inputs)
        parts = result.values() if isinstance(result, dict) else result
        function = pytensor.function(
            [*p.values(), *inputs.values()],
            result if isinstance(result, pt.TensorVariable) else [pt.as_tensor(x) for x in parts],
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )

    def call(*arrays: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            outputs = function(*arrays)
        return dict(zip(result, outputs, strict=True)) if isinstance(result, dict) else outputs

    return call
