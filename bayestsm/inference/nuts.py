"""NUTS, started in the highest mode: its settings, its warm-up and its retries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.checks import check_count
from bayestsm.errors import InputError
from bayestsm.inference.chains import Stage, run_chains
from bayestsm.inference.coordinates import Coordinates
from bayestsm.inference.optimise import Function, curvature, safe_inverse_root
from bayestsm.inference.progress import Progress
from bayestsm.inference.threads import map_threads
from bayestsm.results.diagnostics import Diagnostics

#: A draw this far above the mode, in log density, lies in another one.
HIGHER = 1.0

_HOPELESS_RHAT = 1.3
_SHRINKS = 100

#: The shares of the tuning that go to pilot runs. Each run's draws give the next its coordinates.
_PILOTS = (0.15, 0.2, 0.3)

#: A pilot run may diverge and cut its paths short: its draws only have to show the shape.
_PILOT_ACCEPT, _PILOT_DEPTH = 0.8, 7

#: The draws to learn coordinates from: the least for each dimension, and the most in all.
_FEWEST_DRAWS, _MOST_DRAWS = 2, 2000


@dataclass(frozen=True)
class Settings:
    """The sampler's settings; `bayestsm.fit` describes them."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        check_count(self.draws, "draws", 10)
        check_count(self.tune, "tune", 10)
        check_count(self.chains, "chains")
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")


def schedule(**chosen: Any) -> list[Settings]:
    """Return the settings to try in turn: the user's alone, or the defaults and two safer ones."""
    given = {name: value for name, value in chosen.items() if value is not None}
    if set(given) - {"chains"}:
        return [Settings(**given)]
    safer = [(2000, 300, 0.98), (4000, 300, 0.995)]
    return [Settings(**given)] + [Settings(d, t, target_accept=a, **given) for d, t, a in safer]


def _pilots(settings: Settings, size: int) -> list[Stage]:
    """Return the pilot runs that have draws enough for ``size`` dimensions."""
    lengths = (int(share * settings.tune) for share in _PILOTS)
    stages = [Stage(n // 4, n - n // 4, _PILOT_ACCEPT, _PILOT_DEPTH) for n in lengths]
    enough = _FEWEST_DRAWS * size
    return [s for s in stages if s.tune >= 5 and s.draws * settings.chains >= enough]


def _start(
    f: Function, mode: np.ndarray, coordinates: Coordinates, rng: np.random.Generator
) -> np.ndarray:
    """Draw a start: spread like the posterior, so R-hat means something, but within the mode."""
    floor, at_mode = f(mode)[0] - 2 * len(mode), coordinates.locate(mode)
    offset = rng.uniform(-2.0, 2.0, len(mode))
    for _ in range(_SHRINKS):
        x = coordinates.place(at_mode + offset)[0]
        if f(x)[0] >= floor:
            return x
        offset *= 0.7
    return mode


def _learn(f: Function, coordinates: Coordinates, draws: np.ndarray) -> Coordinates:
    """Return coordinates that suit some draws (chain, draw, size)."""
    x = draws.reshape(-1, draws.shape[-1])
    x = x[:: -(-len(x) // _MOST_DRAWS)]
    batches = map_threads(lambda rows: [f(row)[1] for row in rows], np.array_split(x, 4))
    return coordinates.learn(x, np.concatenate(list(batches)))


def _sample(
    f: Function,
    mode: np.ndarray,
    coordinates: Coordinates,
    pilots: list[Stage],
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, xr.Dataset, Coordinates]:
    """Return draws (chain, draw, size), the sampler's statistics and the coordinates it ended in.

    Each chain goes on from where its last pilot run stopped, so chains that disagree still do.
    """
    task = progress.task("Sampling", settings.chains * (settings.tune + settings.draws))
    starts = np.array([_start(f, mode, coordinates, rng) for _ in range(settings.chains)])
    seen = []
    for pilot in pilots:
        x, _ = run_chains(f, coordinates, starts, pilot, rng, task)
        seen.append(x)
        coordinates = _learn(f, coordinates, np.concatenate(seen[-2:], axis=1))
        starts = x[:, -1]
    tune = settings.tune - sum(pilot.tune + pilot.draws for pilot in pilots)
    last = Stage(tune, settings.draws, settings.target_accept)
    return *run_chains(f, coordinates, starts, last, rng, task), coordinates


def sample_until_clean(
    f: Function,
    mode: np.ndarray,
    schedule: list[Settings],
    tabulate: Callable[[np.ndarray], pd.DataFrame],
    clean: Callable[[Diagnostics, int], bool],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, xr.Dataset, pd.DataFrame, Settings]:
    """Try each setting in turn, until ``clean(diagnostics, attempt)``; ``tabulate`` gives them.

    Returns the last run's draws, statistics, diagnostics and settings.
    """
    coordinates = Coordinates.linear(mode, safe_inverse_root(curvature(f, mode), least=0.25))
    pilots = _pilots(schedule[0], len(mode))
    for attempt, settings in enumerate(schedule, 1):
        x, statistics, coordinates = _sample(f, mode, coordinates, pilots, settings, rng, progress)
        worst = Diagnostics.of(table := tabulate(x), statistics)
        # Chains that are far apart, or in a higher mode, will not meet in a longer run.
        apart = attempt > 1 and not worst.max_rhat < _HOPELESS_RHAT
        higher = statistics["lp"].max() > f(mode)[0] + HIGHER
        if clean(worst, attempt) or apart or higher or attempt == len(schedule):
            break
        # This attempt is the pilot run of the next.
        coordinates, pilots = _learn(f, coordinates, x), []
    return x, statistics, table, settings
