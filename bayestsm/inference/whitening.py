"""A density of x, presented to nutpie as one of the coordinates z."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from nutpie import _lib
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

from bayestsm.compiler.assembler import Program
from bayestsm.inference.coordinates import Coordinates
from bayestsm.inference.optimise import Function
from bayestsm.kernels import bytecode
from bayestsm.ops.linking import c_address


@dataclass(frozen=True)
class _Native(CompiledModel):
    """A model whose gradients nutpie takes without Python."""

    program: Any = None
    coordinates: Any = None
    start: Any = None

    @property
    def n_dim(self) -> int:
        return len(self.coordinates.centre)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"z": (self.n_dim,)}

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_model(self, _: Any) -> Any:
        arrays = [np.array(array, float, order="C") for array in astuple(self.coordinates)]
        code = c_address(bytecode.execute), self.program.address
        table = np.array([*code, *(array.ctypes.data for array in arrays)], np.int64)
        size, at, alive = self.n_dim, table.ctypes.data, (self, table, arrays)
        density = _lib.LogpFunc(c_address(bytecode.whitened_density), at, alive)
        kept = _lib.ExpandFunc(size, size, c_address(bytecode.keep_draw), at, alive)
        sides: dict[str, int] = {}
        variables = _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], sides, {})
        return _lib.PyMcModel(density, kept, variables, size, sides, {}, self.start, None)

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        return _lib.PySampler.from_pymc(settings, cores, self._make_model(init_mean), *rest)


def whitened_model(f: Function, coordinates: Coordinates, first: np.ndarray) -> Any:
    """Return the model for `nutpie.sample`. Its one variable is z, which starts at ``first``."""

    def start(_seed: int) -> np.ndarray:
        return first.copy()

    if isinstance(program := getattr(f, "function", None), Program):
        return _Native(dims={}, program=program, coordinates=coordinates, start=start)
    size, density = len(coordinates.centre), coordinates.density(f)
    return from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda z: {"z": np.array(z)},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=start,
    )
