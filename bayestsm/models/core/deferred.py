"""PyTensor and the Ops, imported on first use, so that listing or making a model is quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import pytensor.tensor as pt

    from bayestsm import ops
    from bayestsm.ops import quadratic_errors
else:
    pt = _Deferred("pytensor.tensor")
    ops = _Deferred("bayestsm.ops")
    quadratic_errors = _Deferred("bayestsm.ops.quadratic_errors")

__all__ = ["ops", "pt", "quadratic_errors"]
