"""A density of x, presented to nutpie as one of z, where x = centre + root z."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from nutpie import _lib
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

from bayestsm.compiler.assembler import Program
from bayestsm.inference.optimise import Function
from bayestsm.kernels import bytecode
from bayestsm.ops.linking import c_address

#: A seed -> where a chain starts, in z.
type Start = Callable[[Any], np.ndarray]


@dataclass(frozen=True)
class _Native(CompiledModel):
    """A model whose gradients nutpie takes without Python."""

    program: Any = None
    centre: Any = None
    root: Any = None
    start: Any = None

    @property
    def n_dim(self) -> int:
        return len(self.centre)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"z": (self.n_dim,)}

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_model(self, _: Any) -> Any:
        arrays = self.centre.ctypes.data, self.root.ctypes.data
        table = np.array([c_address(bytecode.execute), self.program.address, *arrays], np.int64)
        size, at, alive = self.n_dim, table.ctypes.data, (self, table)
        density = _lib.LogpFunc(c_address(bytecode.whitened_density), at, alive)
        kept = _lib.ExpandFunc(size, size, c_address(bytecode.keep_draw), at, alive)
        sides: dict[str, int] = {}
        variables = _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], sides, {})
        return _lib.PyMcModel(density, kept, variables, size, sides, {}, self.start, None)

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        return _lib.PySampler.from_pymc(settings, cores, self._make_model(init_mean), *rest)


def whitened_model(f: Function, mode: np.ndarray, root: np.ndarray) -> Any:
    """Return the model for `nutpie.sample`. Its one variable is z."""
    size, peak = len(mode), f(mode)[0]

    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = f(mode + root @ z)
        return value, gradient @ root

    def start(seed: Any) -> np.ndarray:
        # Spread like the posterior, so R-hat means something, but not over the rim of the mode.
        z = np.random.default_rng(seed).uniform(-2.0, 2.0, size)
        while density(z)[0] < peak - 2 * size:
            z *= 0.7
        return z

    if isinstance(program := getattr(f, "function", None), Program):
        arrays = {"centre": np.array(mode, order="C"), "root": np.array(root, order="C")}
        return _Native(dims={}, program=program, start=start, **arrays)
    return from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda z: {"z": np.array(z)},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=start,
    )
