"""What a fit asks of any model: its factors, its fitted values and new data like the old."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import Panel
from bayestsm.errors import InputError
from bayestsm.models.base import Model
from bayestsm.models.parameters import Values


@dataclass(frozen=True, kw_only=True)
class LatentModel[P: Panel](Model[P]):
    """A model with a few unobserved factors on each date."""

    @property
    @abstractmethod
    def factor_names(self) -> tuple[str, ...]:
        """Name the factors."""

    @property
    def of_curve(self) -> bool:
        """False for a model of series, which prices no other and takes its first as given."""
        return True

    @property
    def of_returns(self) -> bool:
        """Whether it describes changes: returns, or those of yields."""
        return False

    @property
    def of_spreads(self) -> bool:
        """Whether it prices interbank rates beside the risk-free curve."""
        return False

    @abstractmethod
    def filter_factors(self, values: Values, data: P) -> np.ndarray:
        """Estimate the factors (dates, n) from the data up to each date."""

    @abstractmethod
    def draw_factors(self, values: Values, data: P, rng: np.random.Generator) -> np.ndarray:
        """Draw a path of the factors (dates, n) given all the data."""

    @abstractmethod
    def fitted(self, values: Values, data: P) -> np.ndarray:
        """Return what residuals are measured from (dates, m)."""

    @abstractmethod
    def replicate(
        self, values: Values, data: P, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw new factors (dates, n) and values (dates, m) on the data's dates and columns."""

    def truncations(self, values: Values, data: P) -> np.ndarray:
        """Mark (dates, n) where the estimate of a factor had to be raised to a bound."""
        return np.zeros((len(data.dates), len(self.factor_names)), bool)

    def unused(self, data: P) -> np.ndarray:
        """Mark the dates whose values the likelihood has to leave out."""
        return np.zeros(len(data.dates), bool)

    def jump_probabilities(self, values: Values, data: P) -> np.ndarray | None:
        """Return the leading factors' chances (dates, j) of a jump on each date, if any jump."""
        return None

    def complete(self, values: Mapping[str, Any], data: P) -> Values:
        """Check the values for a simulation, and add the fixed ones."""
        derived = {quantity.name for quantity in self.derived()}
        given = {key: value for key, value in values.items() if key not in derived}
        layout = self.replace(fixed={**self.fixed, **given}).layout(data)
        if layout.size:
            raise InputError(f"A simulation needs a value for {', '.join(layout.labels)}.")
        return layout.unpack(np.empty(0))
