"""What every part of a composed model may declare."""

from collections.abc import Iterable

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Tensors, Values
from bayestsm.models.core.problems import Estimate, Problem


class Part:
    """One piece of a model. It knows the parts that it is given, and never the model.

    A part declares each parameter that it reads. Several may declare the same one.
    """

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare what is estimated."""
        return ()

    def derived(self) -> tuple[Quantity, ...]:
        """Declare the functions of the parameters that are reported beside them."""
        return ()

    def derive(self, p: Tensors) -> Tensors:
        """Express each `derived` quantity in the parameters ``p``."""
        return {}

    def coords(self, curve: YieldPanel) -> Coords:
        """Label the dimensions of the parameters."""
        return {}

    def check(self, curve: YieldPanel) -> None:
        """Raise `InputError` if the part cannot describe these yields."""

    def rough(self, curve: YieldPanel) -> Values:
        """Return the starting values that need no search. Others come from guesses or priors."""
        return {}

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterable[Values]:
        """Give starting values that may lead to another local maximum than ``values``."""
        return ()

    def screen(self, values: Values, curve: YieldPanel) -> Iterable[Problem]:
        """Say what is cheap to find wrong with any local maximum. A degenerate one is set aside."""
        return ()

    def problems(self, estimate: Estimate) -> Iterable[Problem]:
        """Say what is wrong with an estimate."""
        return ()
