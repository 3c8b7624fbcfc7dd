"""A model's PyMC graph, as the two functions that every method evaluates."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import get_mode
from pytensor.graph import FunctionGraph, Variable, graph_replace, rewrite_graph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.tensor.rewriting.math import local_div_switch_sink, local_mul_switch_sink

from bayestsm.compiler.assembler import Unsupported
from bayestsm.compiler.graph import Graph
from bayestsm.data import Panel
from bayestsm.models.core.base import Model
from bayestsm.ops.settings import own_settings

#: A function of each vector along an array's last axis.
type Rowwise = Callable[[np.ndarray], np.ndarray]

_STABLE = "canonicalize", "stabilize", "local_check_parameter_to_ninf_switch"


def _with_gradient(value: Variable, free: list[Variable]) -> list[Variable]:
    graph = FunctionGraph(outputs=[value, *pytensor.grad(value, free)], copy_inputs=False)
    # A branch that is not taken must not spoil the gradient with its NaN.
    in2out(local_mul_switch_sink, local_div_switch_sink).rewrite(graph)
    MergeOptimizer().rewrite(graph)
    return graph.outputs


class _Function:
    """A graph's outputs, end to end: as bytecode if it has any, and otherwise through Numba."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    @cached_property
    def _by_numba(self) -> Any:
        # Data become arguments, so that other data, and other threads, can use the same function.
        arguments = {x: x.type() for x in self.graph.data}
        whole = pt.concatenate([output.ravel() for output in self.graph.outputs])
        function = pytensor.function(
            [*self.graph.inputs, *arguments.values()],
            [graph_replace(whole, arguments, strict=False)],
            mode=get_mode("NUMBA"),
            on_unused_input="ignore",
        ).vm.jit_fn
        # Chains are threads. Numba compiles on the first call, so the option still takes effect.
        function.targetoptions["nogil"] = True
        return function

    @own_settings()
    def given(self, shapes: list[tuple[int, ...]], data: Mapping[Variable, Any]) -> Rowwise:
        """Return it as a function of free variables with these shapes, laid end to end."""
        try:
            return self.graph.program(shapes, data)
        except Unsupported:
            function = self._by_numba
        arrays = [np.array(data[x], x.dtype, order="F") for x in self.graph.data]
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

        def of_vector(x: np.ndarray) -> np.ndarray:
            parts = np.split(np.array(x, np.float64), ends[:-1])
            return function(*map(np.reshape, parts, shapes), *arrays)[0].copy()

        # The first call compiles: here, under our settings, and not on a chain's thread.
        of_vector(np.zeros(ends[-1]))
        return lambda x: np.apply_along_axis(of_vector, -1, x)


class PosteriorGraph:
    """The log density of a model, for any data whose parameters have these labels.

    Attributes
    ----------
    density : the log-likelihood plus the weighted log prior and log Jacobian, then its gradient
    terms : the log-likelihood of each date
    counts : how often each date's term enters `resampled`, which counts as data
    weights : of the log prior and the log Jacobian, which count as data
    """

    @own_settings()
    def __init__(self, model: Model, data: Panel) -> None:
        built = model.build(data)
        free, self.weights = built.value_vars, (pt.dscalar("prior"), pt.dscalar("jacobian"))
        (terms,) = built.logp(built.observed_RVs, sum=False)
        weight = [x for x in built.potentials if x.name == "prior_weight"]
        priors = built.logp(built.free_RVs + weight, jacobian=False, sum=False)
        prior = sum(term.sum() for term in priors)
        jacobian = sum(
            transform.log_jac_det(built.rvs_to_values[rv], *rv.owner.inputs).sum()
            for rv in built.free_RVs
            if (transform := built.rvs_to_transforms[rv]) is not None
        )
        rest = self.weights[0] * prior + self.weights[1] * jacobian
        terms, rest = rewrite_graph([terms, rest], include=_STABLE)
        self.counts, self._parts = pt.dvector("counts"), (free, terms, rest)
        self.density = _Function(Graph(free, _with_gradient(terms.sum() + rest, free)))
        self.terms = _Function(Graph(free, [terms]))

    @cached_property
    def resampled(self) -> _Function:
        """The ``density``, with each date's term taken ``counts`` times."""
        free, terms, rest = self._parts
        return _Function(Graph(free, _with_gradient((self.counts * terms).sum() + rest, free)))

    def data(self, inputs: Mapping[str, np.ndarray]) -> dict[Variable, Any]:
        """Give each variable that holds data its array: the model's input, or a fixed value."""
        held = {*self.density.graph.data, *self.terms.graph.data} - set(self.weights)
        return {x: inputs.get(str(x.name), x.get_value(borrow=True)) for x in held}
