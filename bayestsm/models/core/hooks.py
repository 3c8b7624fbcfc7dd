"""Release 0.1.0's hooks for problems, which gave text, for the subclasses that define them."""

from collections.abc import Iterator
from typing import Any

from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Estimate, Problem, degenerate
from bayestsm.models.core.protocols import PricesSpreads


class TextHooks:
    """What such a subclass finds through ``super()``."""

    def doubt(self) -> str | None:
        return None

    def objection(self, values: Values, data: Any) -> str | None:
        return None

    def cautions(self, values: Values, data: Any, sampled: bool) -> list[str]:
        return []

    def draw_cautions(self, draws: Values, data: Any) -> list[str]:
        return []


def adopt(family: Any) -> None:
    """Connect the hooks of release 0.1.0 that a model's class defines."""
    if vars(family).get("of_spreads"):
        family.spread_pricer = PricesSpreads.spread_pricer
    defined = {"doubt", "objection", "cautions", "draw_cautions"} & set(vars(family))
    if not defined or issubclass(family, TextHooks):
        return
    own_screen, own_problems = family.screen, family.problems

    def screen(model: Any, values: Values, data: Any) -> Iterator[Problem]:
        if reason := model.objection(values, data):
            yield degenerate("objection", reason)
        if doubt := model.doubt():
            yield Problem("doubt", doubt)
        yield from own_screen(model, values, data)

    def problems(model: Any, estimate: Estimate) -> Iterator[Problem]:
        values, data, sampled, draws = estimate
        yield from own_problems(model, estimate)
        texts = model.cautions(values, data, sampled)
        for text in texts + (model.draw_cautions(draws, data) if draws else []):
            yield Problem("caution", text)

    family.__bases__ += (TextHooks,)
    family.screen, family.problems = screen, problems
