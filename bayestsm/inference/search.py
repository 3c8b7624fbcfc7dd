"""The search for the highest mode, and for its rivals."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayestsm.errors import FitError
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import Function, Peak
from bayestsm.inference.profile import climb_profile
from bayestsm.inference.progress import Progress
from bayestsm.inference.threads import map_threads
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Problem, Severity

_ROUGH = 1e-3
_MAX_HOPS = 8
_POLISHED = 4

#: Two peaks are one mode unless the way between them dips this far below the lower.
_DIP = 0.5

#: A warm start brings an entry that has run to a bound back to here, where it can move again.
FARTHEST = 25.0


@dataclass
class Mode:
    """A local maximum, the model's objection to it, and the number of starts that led to it."""

    peak: Peak
    objection: Problem | None
    starts: int = 1


def _rank(mode: Mode) -> tuple[bool, float]:
    return mode.objection is not None, -mode.peak.value


def _connected(f: Function, a: Peak, b: Peak) -> bool:
    floor = min(a.value, b.value) - _DIP
    return all(f(a.x + share * (b.x - a.x))[0] > floor for share in (0.5, 0.25, 0.75, 0.1, 0.9))


def _merge(f: Function, modes: list[Mode], new: Mode) -> None:
    for mode in modes:
        if mode.objection == new.objection and _connected(f, mode.peak, new.peak):
            mode.peak = max(mode.peak, new.peak, key=lambda peak: peak.value)
            mode.starts += new.starts
            break
    else:
        modes.append(new)
    modes.sort(key=_rank)


def _lift(f: Function, peak: Peak, layout: Layout) -> np.ndarray | None:
    """Find a better point by moving back an entry that has run towards a bound.

    The logarithm flattens the function there, so the gradient cannot show the gain.
    """
    best, best_value = None, peak.value + 10 * _ROUGH
    side = layout.towards_bound(peak.x)
    for i in np.flatnonzero(side * f(peak.x)[1] < 0):
        x = peak.x.copy()
        for _ in range(40):
            x[i] -= side[i]
            value = f(x)[0]
            if value > best_value:
                best, best_value = x.copy(), value
            if not value > peak.value - _ROUGH:
                break
    return best


def degeneracy(objective: Objective, x: np.ndarray) -> Problem | None:
    """Return the model's reason, if it has one, to set a mode aside."""
    found = objective.model.screen(objective.layout.unpack(x), objective.data)
    return next((problem for problem in found if problem.severity is Severity.DEGENERATE), None)


def near_bounds(x: np.ndarray, layout: Layout) -> np.ndarray:
    """Return an estimate as a warm start."""
    side = layout.towards_bound(x)
    return np.where(side * x > FARTHEST, side * FARTHEST, x)


def climb_off_bounds(
    climb: Callable[[np.ndarray], Peak], f: Function, x: np.ndarray, layout: Layout
) -> Peak:
    """Climb f from x to a peak that no entry can improve by leaving its bound."""
    peak = climb(x)
    for _ in range(10):
        if not peak.converged or (lifted := _lift(f, peak, layout)) is None:
            break
        peak = climb(lifted)
    return peak


def ascend(objective: Objective, target: Target, x: np.ndarray, tolerance: float) -> Peak:
    """Do that for a target of an objective."""
    # A start that crawls along a ridge gets more time only if it turns out to be a leader.
    rounds = 6 if tolerance >= _ROUGH else 30

    def climb(start: np.ndarray) -> Peak:
        return climb_profile(objective, target, start, tolerance, rounds)

    return climb_off_bounds(climb, objective.function(target), x, objective.layout)


def search(
    objective: Objective,
    target: Target,
    rng: np.random.Generator,
    progress: Progress,
    hints: Iterable[Values] = (),
) -> list[Mode]:
    """Climb from the model's starts and any ``hints``, then from the best mode's neighbours.

    Returns the modes found, highest first, but with those that the model objects to last.
    """
    model, data, layout = objective.model, objective.data, objective.layout
    f = objective.function(target)
    modes: list[Mode] = []
    task = progress.task("Searching for modes")

    def record(peak: Peak, starts: int = 1) -> None:
        _merge(f, modes, Mode(peak, degeneracy(objective, peak.x), starts))

    def explore(starts: Iterable[Values]) -> None:
        points = [layout.pack(start) for start in starts]
        task.extend(len(points))
        for peak in map_threads(lambda x: ascend(objective, target, x, _ROUGH), points):
            if np.isfinite(peak.value):
                record(peak)
            task.advance()

    explore([*model.starts(data, rng), *hints])
    if not modes:
        raise FitError(
            "The likelihood is zero at every starting point. Check the fixed values and the "
            "priors, which are in decimals, and the units of the data."
        )
    for _ in range(_MAX_HOPS):
        best = modes[0].peak
        explore(model.neighbours(layout.unpack(best.x), data))
        if abs(modes[0].peak.value - best.value) < _DIP:
            break
    # A rough climb can stall on a ridge, and would pass for a rival of the peak that it leads to.
    leaders, modes[:_POLISHED] = modes[:_POLISHED], []
    peaks = map_threads(lambda mode: ascend(objective, target, mode.peak.x, 1e-7), leaders)
    for peak, leader in zip(peaks, leaders, strict=True):
        record(peak, leader.starts)
    return [modes[0], *(mode for mode in modes[1:] if mode.peak.converged or mode.objection)]


def best_of_starts(
    objective: Objective, target: Target, counts: Sequence[int], rng: np.random.Generator
) -> Iterator[Peak]:
    """Yield the best peak from each of ascending ``counts`` of starts, with no further search."""
    model, data, layout = objective.model, objective.data, objective.layout
    rounds = (model.starts(data, rng) for _ in range(counts[-1]))
    starts, modes = itertools.chain.from_iterable(rounds), list[Mode]()
    for before, count in itertools.pairwise([0, *counts]):
        for start in itertools.islice(starts, count - before):
            peak = ascend(objective, target, layout.pack(start), _ROUGH)
            if np.isfinite(peak.value):
                modes.append(Mode(peak, degeneracy(objective, peak.x)))
        if not modes:
            raise FitError("The likelihood is zero at every starting point.")
        best = min(modes, key=_rank)
        best.peak = ascend(objective, target, best.peak.x, 1e-5)
        yield best.peak
