"""What the pricing of both families shares: the search for admissible starting values."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayestsm.checks import option
from bayestsm.data.panel import YieldPanel
from bayestsm.errors import FitError, InputError
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Values
from bayestsm.models.dai_singleton.rotation import Rotation
from bayestsm.models.dai_singleton.starting_values import Feasible
from bayestsm.models.measurement.errors import InversionErrors, exact_labels
from bayestsm.models.measurement.pricing import Pricing

#: In a start: the size of `root_volatility`, and a Gaussian factor's least mean reversion.
_ROUGH_SD, _SLOWEST = 0.04, 0.005

_TRIES = 60


@dataclass(frozen=True)
class RotatedPricing[D: Rotation](Pricing[D]):
    """Pricing in the rotation of `Rotation`.

    Attributes
    ----------
    inversion : the maturities from which starting values invert the factors, for any likelihood
    allow_negative : whether to accept yields at or below zero
    """

    inversion: InversionErrors
    allow_negative: bool

    #: The signs that `root_volatility` may have, and how often a start has each.
    root_signs: ClassVar[dict[int, float]] = {1: 1.0}

    def _rough_pricing(self, rng: np.random.Generator) -> Values:
        """Draw rates of mean reversion that span the curve, and give the slowest to any factor."""
        n, m = self.dynamics.factors, self.dynamics.roots
        centres = np.array([0.05, 0.8, 4.0] if n == 3 else [0.1, 1.5][:n])
        rates = np.sort(centres * np.exp(rng.normal(0, 0.5, n)))
        rates = rates if rng.random() < 0.8 else rng.permutation(rates)
        ordered = np.concatenate([np.sort(part) for part in np.split(rates, [m])])
        signs: np.ndarray = np.ones(m)
        if len(self.root_signs) > 1:
            signs = rng.choice(list(self.root_signs), m, p=list(self.root_signs.values()))
        return self.dynamics.from_rates(ordered) | {"root_volatility": _ROUGH_SD * signs}

    def guess(self, curve: YieldPanel, layout: Layout, rng: np.random.Generator) -> Values:
        feasible, m = Feasible(self, self.inversion, curve, layout), self.dynamics.roots
        for _ in range(_TRIES):
            margins, share = rng.uniform(0.05, 0.6, m), rng.uniform(0.1, 0.6)
            if values := feasible.complete(self._rough_pricing(rng), margins, share):
                return values
        raise FitError(
            f"No start was found at which all {m} square-root factors stay positive. "
            "Use fewer roots, or other exact_maturities, or free a fixed parameter."
        )

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterator[Values]:
        # The curve fixes the rates of mean reversion. Which of them the square-root factors have,
        # and with which signs, makes separate modes that random starts seldom all reach.
        if not (m := self.dynamics.roots):
            return
        feasible = Feasible(self, self.inversion, curve, layout)
        rates = self.dynamics.pricing_rates(values)
        own = np.sign(values["root_volatility"])
        errors = [slot.parameter.name for slot in layout.slots if slot.parameter.of_errors]
        for chosen in itertools.combinations(range(len(rates)), m):
            gaussian = np.sort(np.maximum(np.delete(rates, chosen), _SLOWEST))
            pricing = self.dynamics.from_rates(np.r_[np.sort(rates[list(chosen)]), gaussian])
            for signs in itertools.product(self.root_signs, repeat=m):
                if chosen[-1] < m and np.array_equal(signs, own):
                    continue
                moved = pricing | {"root_volatility": _ROUGH_SD * np.array(signs)}
                if start := feasible.complete(moved, np.full(m, 0.2), 0.3):
                    yield start | {name: values[name] for name in errors}

    def check(self, data: YieldPanel) -> None:
        if self.dynamics.roots and not self.allow_negative and (low := data.values <= 0).any():
            i, j = np.argwhere(low)[0]
            raise InputError(
                f"The model has positive factors, but {low.sum():,} yields are zero "
                f"or negative, first {data.labels[j]} on {data.dates[i]:%Y-%m-%d}. Raise them with "
                f"{option('floor', '0.0001')}; or set allow_negative=true, which leaves it to the "
                "intercept to hold them; or set roots=0."
            )


def settle_options(model: Any) -> None:
    """Check and store the options that `Affine` and `CrealWu` share."""
    model._choose(factors=(1, 2, 3), allow_negative=(False, True))
    model._choose(roots=tuple(range(model.factors + 1)))
    labels = exact_labels(model.exact_maturities, model.factors)
    object.__setattr__(model, "exact_maturities", labels)
