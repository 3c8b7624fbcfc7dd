"""Dynamics, pricing, errors and further blocks, put together as one state-space system."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

from bayestsm.checks import name_some
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.dynamics.tails import NormalTails, Tails
from bayestsm.models.dynamics.variance import ConstantVariance, Variance
from bayestsm.models.measurement.blocks import Block, Rows, Yields
from bayestsm.models.measurement.errors import MeasurementErrors
from bayestsm.models.measurement.macro import MacroBlock
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.measurement.real import Inflation, inflation_of
from bayestsm.models.measurement.surveys import SurveyBlock


def _check_immutable(part: Part) -> None:
    """Equal parts share their graphs, so a part's equality must cover all that it holds."""
    if isinstance(part, type):
        raise InputError(f"A part must be an instance: {part.__name__}(), with parentheses.")
    name = type(part).__name__
    hidden: set[str] = set()
    if is_dataclass(part):
        hidden = set(vars(part)) - {each.name for each in fields(part)}
        hidden -= {x for x in hidden if isinstance(getattr(type(part), x, None), cached_property)}
    if hidden:
        raise InputError(f"Make {name} a frozen dataclass, with {name_some(hidden)} as a field.")
    try:
        hash(part)
    except TypeError as error:
        raise InputError(
            f"{name} must be immutable, as a frozen dataclass of tuples is: {error}."
        ) from None


@dataclass(frozen=True)
class StateSpace:
    """A transition equation and a measurement equation, whose first rows are the yields."""

    dynamics: Dynamics
    pricing: Pricing
    errors: MeasurementErrors
    other_blocks: tuple[Block, ...] = ()
    variance: Variance = field(default_factory=ConstantVariance)
    tails: Tails = field(default_factory=NormalTails)
    surveys: SurveyBlock | None = None
    macro: MacroBlock | None = None

    def __post_init__(self) -> None:
        if self.pricing.dynamics != self.dynamics:
            raise InputError("The pricing must be given the model's own dynamics.")
        for part in self.parts:
            _check_immutable(part)

    @property
    def parts(self) -> tuple[Part, ...]:
        """Each part, in the order of its parameters."""
        return (
            self.pricing,
            self.dynamics,
            self.variance,
            self.tails,
            self.errors,
            *self.other_blocks,
            *self.auxiliary,
        )

    @property
    def auxiliary(self) -> tuple[MacroBlock | SurveyBlock, ...]:
        """The blocks whose values are beside the panel's columns, in the order of their rows."""
        return tuple(block for block in (self.macro, self.surveys) if block)

    @property
    def spanned(self) -> int:
        """How many of the factors the panel's columns may load on."""
        return len(self.dynamics.factor_names) if self.other_blocks else self.pricing.spanned

    @property
    def inflation(self) -> Inflation | None:
        """What a block of real yields implies, if there is one."""
        return inflation_of(self.pricing, self.other_blocks)

    @property
    def has_plain_shocks(self) -> bool:
        """False if they have GARCH variances or t tails."""
        return not (self.variance.moves or self.tails.fat)

    @property
    def needs_recursion(self) -> bool:
        """Whether only the filter of quasi-differences can evaluate and simulate it."""
        return self.errors.across_maturities or not self.has_plain_shocks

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
        inputs: Values = {}
        for block in self.blocks:
            own = block.inputs(block.columns(rates))
            if taken := own.keys() & {*inputs, "observed", "dt"}:
                raise InputError(f"Two blocks have an input called {name_some(taken)}. Rename one.")
            inputs |= own
        return inputs

    def rows(self, p: Tensors, **inputs: Any) -> Rows:
        """Stack the blocks' rows."""
        yields, *others = self.blocks
        n = len(self.dynamics.factor_names)
        stacked = [yields.rows(p, inputs), *(block.full_rows(p, inputs, n) for block in others)]
        return Rows(*map(pt.concatenate, zip(*stacked, strict=True))) if others else stacked[0]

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
