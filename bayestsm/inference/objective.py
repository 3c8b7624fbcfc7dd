"""The log-likelihood and log posterior of a model on one data set."""

from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from bayestsm.data import Panel
from bayestsm.inference.posterior_graph import PosteriorGraph, Rowwise
from bayestsm.inference.threads import map_threads
from bayestsm.models.core.base import Model
from bayestsm.ops.settings import own_settings

_CACHE_SIZE = 16

#: The dates' terms of this many draws are held at a time.
_BATCH = 64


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


_graphs: dict[Any, PosteriorGraph] = {}


class Density:
    """x -> (value, gradient). The value is -inf wherever the model fails.

    ``function`` gives the two end to end. It is a `Program` unless the graph has no bytecode.
    """

    def __init__(self, function: Rowwise) -> None:
        self.function = function

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        result = self.function(x)
        if np.isfinite(result).all():
            return float(result[0]), result[1:]
        return -np.inf, np.zeros(len(x))


class Interpreted:
    """One model on one data set, without its PyMC graph."""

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
    With ``counts``, its `function` takes each date's term that many times.
    """

    @own_settings()
    def __init__(self, model: Model, data: Panel, counts: np.ndarray | None = None) -> None:
        super().__init__(model, data)
        self.counts = counts
        key = (model, tuple(self.layout.coords.items()))
        # Taken out and put back, so that the first graph is the one unused for longest.
        known = _graphs.pop(key, None)
        _graphs[key] = self._graph = known or PosteriorGraph(model, data)
        if len(_graphs) > _CACHE_SIZE:
            del _graphs[next(iter(_graphs))]
        self._data = self._graph.data(model.inputs(data))
        self._shapes: list[tuple[int, ...]] = [
            (int(slot.free.sum()),) if slot.parameter.dim else () for slot in self.layout.free_slots
        ]
        self._densities: dict[Target, Density] = {}

    @classmethod
    def of(cls, model: Model, data: Panel, method: str) -> "Objective":
        """Return a method's objective. A bounded prior must not bound the likelihood's maximum."""
        return cls(model.replace(priors={}) if method == "qmle" else model, data)

    @property
    def kernels(self) -> list[Any]:
        """The kernels that it calls; see `Graph.kernels`."""
        return self._graph.density.graph.kernels

    def function(self, target: Target) -> Density:
        """Return x -> (value, gradient)."""
        if target not in self._densities:
            weights = dict(zip(self._graph.weights, target.value, strict=True))
            graph, given = self._graph.density, self._data | weights
            if self.counts is not None:
                with own_settings():
                    graph, given = self._graph.resampled, given | {self._graph.counts: self.counts}
            self._densities[target] = Density(graph.given(self._shapes, given))
        return self._densities[target]

    @cached_property
    def _terms(self) -> Rowwise:
        return self._graph.terms.given(self._shapes, self._data)

    def terms(self, x: np.ndarray) -> np.ndarray:
        return self._terms(x)

    def _by_batch(self, x: np.ndarray, keep: Rowwise) -> np.ndarray:
        """Return what ``keep`` leaves of the terms, for vectors along x's last axis."""
        rows, terms = x.reshape(-1, self.layout.size), self._terms
        batches = np.array_split(rows, -(-len(rows) // _BATCH))
        kept = np.concatenate(list(map_threads(lambda batch: keep(terms(batch)), batches)))
        return kept.reshape(x.shape[:-1] + kept.shape[1:])

    def terms_at(self, x: np.ndarray, dates: Any = slice(None)) -> np.ndarray:
        """Return `terms` (..., dates) for vectors along x's last axis."""
        return self._by_batch(x, lambda terms: terms[:, dates].copy())

    def logliks(self, x: np.ndarray) -> np.ndarray:
        """Return `loglik` for vectors along x's last axis."""
        return self._by_batch(x, lambda terms: terms.sum(axis=1))
