"""A model's parameters on one data set: which elements are free, and their place in a vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import maturity_label
from bayestsm.data.spelling import find_maturity
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Coords, Parameter, Support, Values
from bayestsm.models.core.priors import Numbers, Prior


@dataclass(frozen=True, eq=False)
class Slot:
    """One parameter. ``fixed`` has an entry for each element, NaN where it is free."""

    parameter: Parameter
    prior: Prior
    support: Support
    fixed: np.ndarray
    labels: list[str]
    place: slice

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    @property
    def variable_name(self) -> str:
        """The name of the PyMC variable that holds the free elements."""
        return self.parameter.name + ("" if self.free.all() else "_free")


def _elements(value: Numbers, labels: list[str], what: str) -> np.ndarray:
    if isinstance(value, tuple) and len(value) != len(labels):
        raise InputError(
            f"{what} has {len(value)} entries, but there are {len(labels)}: {', '.join(labels)}."
        )
    return np.broadcast_to(value, len(labels))


def given_values(parameter: Parameter, coords: Coords, given: Mapping[str, Numbers]) -> np.ndarray:
    """Collect a parameter's elements from keys like ``mean`` or ``mean[level]``; NaN if absent."""
    name, labels = parameter.name, parameter.labels(coords)
    values = np.full(len(labels), np.nan)
    if name in given:
        values[:] = _elements(given[name], labels, name)
    for key, value in given.items():
        if not key.startswith(f"{name}["):
            continue
        label = key
        # A maturity may be spelled otherwise than in the data.
        if key not in labels and (years := find_maturity(key[len(name) + 1 : -1])):
            label = f"{name}[{maturity_label(years)}]"
        if label not in labels:
            raise InputError(f"There is no {key}. There are {', '.join(labels)}.")
        values[labels.index(label)] = _elements(value, [label], key)[0]
    for label, value in zip(labels, values, strict=True):
        if not (np.isnan(value) or parameter.support.contains(value)):
            raise InputError(f"{label} must lie in {parameter.support}, but is {value:g}.")
    return values


class Layout:
    """Maps between named values and the unconstrained vector that samplers and optimisers move."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        coords: Coords,
        priors: Mapping[str, Prior],
        fixed: Mapping[str, Numbers],
    ) -> None:
        self.coords, self.size = coords, 0
        self.slots: list[Slot] = []
        for parameter in parameters:
            prior = priors.get(parameter.name, parameter.prior)
            labels = parameter.labels(coords)
            for argument, value in prior.arguments:
                _elements(value, labels, f"{argument} in the prior of {parameter.name}")
            support = parameter.support.within(*prior.bounds)
            if not support.lower < support.upper:
                raise InputError(
                    f"The prior of {parameter.name} has no weight in {parameter.support}."
                )
            values = given_values(parameter, coords, fixed)
            place = slice(self.size, self.size + int(np.isnan(values).sum()))
            self.slots.append(Slot(parameter, prior, support, values, labels, place))
            self.size = place.stop

    @property
    def free_slots(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.free.any()]

    @property
    def labels(self) -> list[str]:
        """The name of each entry of the vector."""
        return [str(label) for s in self.slots for label in np.array(s.labels)[s.free]]

    def towards_bound(self, x: np.ndarray) -> np.ndarray:
        """Return -1 or 1 for an entry whose estimate may lie on its nearer bound, otherwise 0."""
        ends = [(s.support.closed, np.isfinite(s.support.upper)) for s in self.slots]
        closed, bounded = np.repeat(ends, [s.free.sum() for s in self.slots], axis=0).T
        return closed * np.where(bounded & (x > 0), 1.0, -1.0)

    def pack(self, values: Values) -> np.ndarray:
        """Return the vector nearest to ``values``, moving inside any that lie outside the prior."""
        x = np.empty(self.size)
        for slot in self.free_slots:
            wanted = np.broadcast_to(values[slot.parameter.name], slot.fixed.shape)[slot.free]
            real, support = slot.support.to_real(wanted), slot.support
            near_upper = np.isfinite(support.lower) & (wanted >= support.upper)
            x[slot.place] = np.where(np.isfinite(real), real, np.where(near_upper, 5.0, -5.0))
        return x

    def to_real(self, values: Values) -> np.ndarray:
        """Invert `unpack`. A value on a bound becomes infinite."""
        full = [(s, values[s.parameter.name]) for s in self.free_slots]
        free = [
            s.support.to_real((v if s.parameter.dim else v[..., None])[..., s.free])
            for s, v in full
        ]
        return np.concatenate(free, axis=-1)

    def unpack(self, x: np.ndarray) -> Values:
        """Return every parameter, fixed elements included, for vectors along x's last axis."""
        return self.complete([s.support.from_real(x[..., s.place]) for s in self.slots])

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Return how fast each free element moves with its entry, along x's last axis."""
        return np.concatenate([s.support.slope(x[..., s.place]) for s in self.slots], axis=-1)

    def complete(self, free: Sequence[np.ndarray]) -> Values:
        """Join each slot's free elements (..., free) with its fixed ones."""
        values = {}
        for slot, elements in zip(self.slots, free, strict=True):
            full = np.tile(slot.fixed, (*elements.shape[:-1], 1))
            full[..., slot.free] = elements
            values[slot.parameter.name] = full if slot.parameter.dim else full[..., 0]
        return values

    def variables(self) -> dict[str, Any]:
        """Add the parameters to the PyMC model in context, and return them by name."""
        return {slot.parameter.name: self._variable(slot) for slot in self.slots}

    def _variable(self, slot: Slot) -> Any:
        import pymc as pm

        name, dim, free = slot.parameter.name, slot.parameter.dim, slot.free
        if not free.any():
            return pm.Data(name, slot.fixed if dim else slot.fixed[0], dims=dim)
        free_dim = dim if free.all() else f"{name}_element"
        if free_dim and free_dim != dim:
            pm.modelcontext(None).add_coord(free_dim, np.array(self.coords[str(dim)])[free])
        variable = slot.prior.variable(
            slot.variable_name,
            free if dim else np.array(0),
            (slot.support.lower, slot.support.upper),
            dims=free_dim,
            default_transform=slot.support.transform(),
        )
        if free.all():
            return variable
        held = pm.Data(f"{name}_fixed", np.nan_to_num(slot.fixed), dims=dim)
        return pm.Deterministic(name, pt.set_subtensor(held[free.nonzero()[0]], variable), dims=dim)
