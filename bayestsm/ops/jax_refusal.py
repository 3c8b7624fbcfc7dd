"""One clear error, in place of PyTensor's "No JAX conversion", for a graph that calls a kernel."""

from pytensor.compile import optdb
from pytensor.graph import Constant, FunctionGraph, Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import graph_inputs

from bayestsm.errors import InputError


class _Refusal(GraphRewriter):
    """Changes nothing, and raises `InputError` if the graph needs an Op of this kind."""

    def __init__(self, kind: type[Op]) -> None:
        self.kind = kind

    def add_requirements(self, fgraph: FunctionGraph) -> None:
        # Not in `apply`, whose exceptions PyTensor logs and then ignores.
        for node in fgraph.apply_nodes:
            if not isinstance(node.op, self.kind):
                continue
            # An Op of constants is folded away before JAX sees it.
            if not all(isinstance(x, Constant) for x in graph_inputs(node.inputs)):
                raise InputError(
                    "bayestsm's filters and loadings are compiled with Numba, so JAX cannot run "
                    "them. Use pm.sample with its default sampler and backend, or bayestsm.fit."
                )

    def apply(self, fgraph: FunctionGraph) -> None:
        pass


def refuse_jax(kind: type[Op]) -> None:
    """Make every way to JAX refuse these Ops.

    Each runs the rewrites that are tagged "jax", and no other backend does. Registering with
    ``jax_funcify`` instead would import JAX.
    """
    optdb.register(f"bayestsm_refuse_{kind.__name__}", _Refusal(kind), "jax", position=0)
