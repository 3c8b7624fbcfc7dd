"""Release 0.1.0's hooks for problems, which gave text, for the subclasses that define them."""

from collections.abc import Callable, Iterator
from typing import Any

from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Estimate, Problem, Severity, degenerate
from bayestsm.models.core.protocols import PricesSpreads

_HOOKS = "doubt", "objection", "cautions", "draw_cautions"


class TextHooks:
    """What such a subclass finds through ``super()``: the records of its bases, as text."""

    _screen: Callable[..., Iterator[Problem]]
    _problems: Callable[..., Iterator[Problem]]

    def doubt(self) -> str | None:
        return None

    def objection(self, values: Values, data: Any) -> str | None:
        found = self._screen(values, data)
        return next((p.message for p in found if p.severity is Severity.DEGENERATE), None)

    def cautions(self, values: Values, data: Any, sampled: bool) -> list[str]:
        return [str(problem) for problem in self._problems(Estimate(values, data, sampled))]

    def draw_cautions(self, draws: Values, data: Any) -> list[str]:
        return []


def _screen(model: TextHooks, values: Values, data: Any) -> Iterator[Problem]:
    if reason := model.objection(values, data):
        yield degenerate("objection", reason)
    if doubt := model.doubt():
        yield Problem("doubt", doubt)
    yield from (p for p in model._screen(values, data) if p.severity is not Severity.DEGENERATE)


def _problems(model: TextHooks, estimate: Estimate) -> Iterator[Problem]:
    values, data, sampled, draws = estimate
    texts = model.cautions(values, data, sampled)
    if draws:
        without_draws = TextHooks.cautions(model, values, data, sampled)
        yield from (p for p in model._problems(estimate) if str(p) not in without_draws)
        texts = texts + model.draw_cautions(draws, data)
    yield from (Problem("caution", text) for text in texts)


def adopt(family: Any) -> None:
    """Connect the hooks and flags of release 0.1.0 that a model's class has."""
    if getattr(family, "of_spreads", None) is True:
        family.spread_pricer = PricesSpreads.spread_pricer
    if getattr(family, "of_curve", None) is False:
        family.curve = None
    if any(hasattr(family, hook) for hook in _HOOKS) and not issubclass(family, TextHooks):
        family.__bases__ += (TextHooks,)
        family._screen, family.screen = family.screen, _screen
        family._problems, family.problems = family.problems, _problems
