"""What every simulation from draws of the parameters shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestsm.checks import choose
from bayestsm.errors import InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Pricer

#: The distinct parameter draws behind one forecast.
DISTINCT = 200


@dataclass(frozen=True)
class Recipe:
    """What a forecast adds to the model; `bayestsm.forecast` describes the fields."""

    errors: str = "persistent"
    ewma: float | None = None

    def __post_init__(self) -> None:
        choose(self.errors, ("persistent", "independent"), "errors")
        if not (self.ewma is None or (isinstance(self.ewma, float) and 0.5 <= self.ewma < 1)):
            raise InputError(f"ewma is a decay from 0.5 to 1, such as 0.94, not {self.ewma!r}.")


class FactorPaths(NamedTuple):
    """A forecast's ``factors`` (paths, steps, n), and each path's place among the ``draws``."""

    factors: np.ndarray
    chosen: np.ndarray
    draws: Values

    def through(self, pricer: Callable[[Values], Pricer]) -> Iterator[np.ndarray]:
        """Yield what each path's own parameters make of it (steps, m), in no given order."""
        for draw in np.unique(self.chosen):
            price = pricer({name: value[draw] for name, value in self.draws.items()})
            yield from price(self.factors[self.chosen == draw])


class Projector(ABC):
    """Simulates from any row of the data from some ``known`` one on, using no later row.

    ``draws`` has a leading axis. They come from the rows up to ``known``.

    Attributes
    ----------
    factor_paths : those behind the last `paths`, if it simulates any
    """

    factor_paths: FactorPaths | None = None

    def __init__(self, draws: Values, rng: np.random.Generator) -> None:
        self.draws, self._seed = draws, int(rng.spawn(1)[0].integers(2**63))
        self._luck = 1 - rng.random(len(next(iter(draws.values()))))

    def values(self, draw: int) -> Values:
        """Return one draw."""
        return {name: value[draw] for name, value in self.draws.items()}

    def rng(self, draw: int) -> np.random.Generator:
        """Return the random numbers that prepare a draw, whenever it is first picked."""
        return np.random.default_rng([self._seed, draw])

    def _allocate(
        self, weights: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pick some draws by priority sampling, and share the paths among them without bias.

        The same luck on every date picks mostly the same draws, which are then prepared once.
        """
        priorities = weights / self._luck
        draws, rest = np.split(np.argsort(-priorities, kind="stable"), [DISTINCT])
        shares = np.maximum(weights[draws], priorities[rest[0]] if len(rest) else 0.0).cumsum()
        counts = np.diff(np.floor(count * (shares / shares[-1]) + rng.random()), prepend=0)
        return draws[counts > 0], counts[counts > 0]

    def _keep(self, factors: np.ndarray, draws: np.ndarray, counts: np.ndarray) -> None:
        self.factor_paths = FactorPaths(factors, np.repeat(draws, counts.astype(int)), self.draws)

    @abstractmethod
    def paths(
        self, row: int, weights: np.ndarray, count: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the levels (m,) at ``row``, gaps filled, and those (count, steps, m) after it."""
