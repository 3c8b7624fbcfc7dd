"""What any likelihood of a state-space system offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from bayestsm.errors import InputError
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.measurement.separate_pricing import SeparatePricing
from bayestsm.models.state_space import StateSpace


class Likelihood(ABC):
    """A way to integrate the factors out of a `StateSpace`, and to estimate them."""

    takes_recursions = False

    def __init__(self, space: StateSpace) -> None:
        if space.needs_recursion and not self.takes_recursions:
            raise InputError(
                "GARCH variances, t tails and errors that are both persistent and correlated "
                "apply only with likelihood='kalman'."
            )
        self.space = space

    @property
    @abstractmethod
    def is_exact(self) -> bool:
        """False if it is a quasi-likelihood for these parts."""

    def inputs(self, data: Any) -> Values:
        """Return the arrays that `terms` takes from the data."""
        own = {"observed": data.values, "dt": np.asarray(data.dt)}
        for block in self.space.auxiliary:
            own |= block.inputs(data)
        return own | self.space.inputs(data.rates)

    @abstractmethod
    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        """Express each date's log-likelihood, given the dates before."""

    @abstractmethod
    def error_cov(self, values: Values, data: Any) -> np.ndarray:
        """Return the covariance (m, m) of the measurement errors."""

    @abstractmethod
    def filter(self, values: Values, data: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors' means (dates, n) and covariances, given the data up to each date."""

    @abstractmethod
    def draw_factors(self, values: Values, data: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, n) given all the data."""

    @abstractmethod
    def complete_starts(
        self, guess: Callable[..., Values], data: Any, rng: np.random.Generator
    ) -> Iterator[Values]:
        """Yield starting values: calls of ``guess(data, rng)``, each with errors that suit it."""

    def neighbours(self, values: Values, data: Any) -> Iterable[Values]:
        """Give starting values that may lead to another local maximum than ``values``."""
        return ()

    def idle(self, data: Any) -> dict[str, float]:
        """Give a value to each parameter, or element, that so few series cannot show."""
        pricing, maturities = self.space.pricing, len(data.curve.labels)
        return pricing.unidentified(maturities) if isinstance(pricing, SeparatePricing) else {}

    def unused(self, data: Any) -> np.ndarray:
        """Mark the dates whose values it has to leave out."""
        return np.zeros(len(data.dates), bool)
