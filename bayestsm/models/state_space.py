"""Dynamics, pricing, errors and further blocks, put together as one state-space system."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayestsm.data.rates import Rate
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.measurement.blocks import Block, Rows, Yields
from bayestsm.models.measurement.errors import MeasurementErrors
from bayestsm.models.measurement.pricing import Pricing


@dataclass(frozen=True)
class StateSpace:
    """A transition equation and a measurement equation, whose first rows are the yields."""

    dynamics: Dynamics
    pricing: Pricing
    errors: MeasurementErrors
    other_blocks: tuple[Block, ...] = ()

    def __post_init__(self) -> None:
        if self.pricing.dynamics != self.dynamics:
            raise InputError("The pricing must be given the model's own dynamics.")
        try:
            hash(self)
        except TypeError as error:
            raise InputError(
                f"Parts must be immutable, as frozen dataclasses of tuples are: {error}."
            ) from None

    @property
    def parts(self) -> tuple[Part, ...]:
        """Each part, in the order of its parameters."""
        return self.pricing, self.dynamics, self.errors, *self.other_blocks

    @property
    def blocks(self) -> tuple[Block, ...]:
        return Yields(self.pricing, self.errors), *self.other_blocks

    @cached_property
    def _declared(self) -> tuple[Parameter, ...]:
        declared: dict[str, Parameter] = {}
        for parameter in (p for part in self.parts for p in part.parameters()):
            if declared.setdefault(parameter.name, parameter) != parameter:
                raise InputError(f"Two parts declare {parameter.name} differently. Rename one.")
        return tuple(declared.values())

    def parameters(self) -> tuple[Parameter, ...]:
        """Return the parts' parameters, each once."""
        return self._declared

    def columns(self, rates: Sequence[Rate]) -> list[Rate]:
        """Return what each row measures, for data that have these rates."""
        return [column for block in self.blocks for column in block.columns(rates)]

    def inputs(self, rates: Sequence[Rate]) -> Values:
        """Return the arrays that `rows` needs for these rates."""
        return {k: v for b in self.blocks for k, v in b.inputs(b.columns(rates)).items()}

    def rows(self, p: Tensors, **inputs: Any) -> Rows:
        """Stack the blocks' rows."""
        yields, *others = (block.rows(p, inputs) for block in self.blocks)
        stacked = [yields]
        for block, rows in zip(self.other_blocks, others, strict=True):
            k, n = len(block.series), len(self.dynamics.factor_names)
            shapes = zip(rows, [(k,), (k, n), (k,)], strict=True)
            stacked.append(Rows(*(pt.as_tensor(x) * np.ones(shape) for x, shape in shapes)))
        return Rows(*map(pt.concatenate, zip(*stacked, strict=True))) if others else yields

    def system(self, p: Tensors, dt: Any, **inputs: Any) -> "ops.System":
        """Express the system for a time step of ``dt`` years, with errors that do not persist."""
        return self.dynamics.step(p, dt)._replace(**self.rows(p, **inputs)._asdict())

    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        """Return the function that gives these of its `columns`, without measurement error."""
        if all(rate.kind == "zero" for rate in rates):
            return self.pricing.pricer(values, [rate.tenor for rate in rates], neutral)
        # The block of yields needs a row, even if none is asked for.
        columns = self.columns([*rates, Rate("zero", 1.0)])
        intercept, loadings, _ = evaluate(self.rows, values, **self.inputs(columns))
        order = [columns.index(rate) for rate in rates]
        return lambda factors: intercept[order] + factors @ loadings[order].T
