"""A model's PyMC graph, compiled once into the function that every method evaluates."""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable, get_mode
from pytensor.graph import graph_inputs, graph_replace, rewrite_graph

from bayestsm.data import Panel
from bayestsm.inference.optimise import Function
from bayestsm.models.core.base import Model
from bayestsm.ops.settings import own_settings

_CACHE_SIZE = 16


class Target(Enum):
    """What is added to the log-likelihood: the weights of the log prior and the log Jacobian."""

    LIKELIHOOD = (0.0, 0.0)
    POSTERIOR = (1.0, 0.0)
    UNCONSTRAINED_POSTERIOR = (1.0, 1.0)


TARGETS = {
    "nuts": Target.UNCONSTRAINED_POSTERIOR,
    "map": Target.POSTERIOR,
    "qmle": Target.LIKELIHOOD,
}


class _Compiled(NamedTuple):
    """(free variables, two weights, inputs) -> (value, terms, gradient of each variable)."""

    function: Callable[..., tuple[np.ndarray, ...]]
    inputs: list[SharedVariable]


_compiled: dict[Any, _Compiled] = {}


def _compile(model: Model, data: Panel) -> _Compiled:
    graph = model.build(data)
    free, weights = graph.value_vars, [pt.dscalar("prior"), pt.dscalar("jacobian")]
    (terms,) = graph.logp(graph.observed_RVs, sum=False)
    prior = sum(term.sum() for term in graph.logp(graph.free_RVs, jacobian=False, sum=False))
    jacobian = sum(
        transform.log_jac_det(graph.rvs_to_values[rv], *rv.owner.inputs).sum()
        for rv in graph.free_RVs
        if (transform := graph.rvs_to_transforms[rv]) is not None
    )
    value = terms.sum() + weights[0] * prior + weights[1] * jacobian
    value, terms = rewrite_graph([value, terms], include=("canonicalize", "stabilize"))
    outputs = [value, terms, *(pt.atleast_1d(g) for g in pytensor.grad(value, free))]
    # Data become arguments, so that other data, and other threads, can use the same function.
    shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
    arguments = [x.type() for x in shared]
    function = pytensor.function(
        [*free, *weights, *arguments],
        graph_replace(outputs, dict(zip(shared, arguments, strict=True)), strict=False),
        mode=get_mode("NUMBA").including("local_check_parameter_to_ninf_switch"),
        on_unused_input="ignore",
    ).vm.jit_fn
    # Chains are threads. Numba compiles on the first call, so the option still takes effect.
    function.targetoptions["nogil"] = True
    return _Compiled(function, shared)


class Interpreted:
    """One model on one data set, with nothing compiled."""

    def __init__(self, model: Model, data: Panel) -> None:
        self.model, self.data, self.layout = model, data, model.layout(data)

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each date."""
        return self.model.terms_at(self.layout.unpack(x), self.data)

    def loglik(self, x: np.ndarray) -> float:
        """Return the log-likelihood, constants included."""
        return float(self.terms(x).sum())


class Objective(Interpreted):
    """The log-likelihood and log posterior of one model on one data set.

    The argument x is the unconstrained vector of ``layout``. Calls are safe from any thread.
    """

    @own_settings()
    def __init__(self, model: Model, data: Panel) -> None:
        super().__init__(model, data)
        key = (model, tuple(self.layout.coords.items()))
        _compiled[key] = compiled = _compiled.pop(key, None) or _compile(model, data)
        if len(_compiled) > _CACHE_SIZE:
            del _compiled[next(iter(_compiled))]
        given = model.inputs(data)
        self._function = compiled.function
        self._inputs = [
            np.array(given.get(str(x.name), x.get_value(borrow=True)), x.dtype, order="F")
            for x in compiled.inputs
        ]
        self._places = [
            slot.place if slot.parameter.dim else (slot.place.start, ...)
            for slot in self.layout.free_slots
        ]
        # Numba compiles on the first call: here, under our settings, and not on a chain's thread.
        self.terms(np.zeros(self.layout.size))

    @classmethod
    def of(cls, model: Model, data: Panel, method: str) -> "Objective":
        """Return a method's objective. A bounded prior must not bound the likelihood's maximum."""
        return cls(model.replace(priors={}) if method == "qmle" else model, data)

    def _call(self, x: np.ndarray, weights: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        x = np.array(x, np.float64)
        return self._function(*[x[place] for place in self._places], *weights, *self._inputs)

    def function(self, target: Target) -> Function:
        """Return x -> (value, gradient). The value is -inf wherever the model fails."""
        weights = [np.array(weight) for weight in target.value]

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, _, *parts = self._call(x, weights)
            gradient = np.concatenate(parts)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return float(value), gradient
            return -np.inf, np.zeros(len(x))

        return evaluate

    def terms(self, x: np.ndarray) -> np.ndarray:
        return self._call(x, [np.array(0.0), np.array(0.0)])[1]

    def terms_at(self, x: np.ndarray, dates: Any = slice(None)) -> np.ndarray:
        """Return `terms` (..., dates) for vectors along x's last axis."""
        rows = [self.terms(row)[dates].copy() for row in x.reshape(-1, self.layout.size)]
        return np.reshape(rows, (*x.shape[:-1], -1))
