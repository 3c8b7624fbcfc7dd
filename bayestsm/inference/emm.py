"""The efficient method of moments: make a long simulation's mean SNP score as small as can be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import xarray as xr

from bayestsm.checks import FIX, NUTS, check_count
from bayestsm.errors import FitError, InputError
from bayestsm.inference.estimators import Outcome, point_outcome
from bayestsm.inference.objective import Interpreted
from bayestsm.inference.optimise import Peak
from bayestsm.inference.progress import Progress
from bayestsm.inference.search import Mode
from bayestsm.inference.snp import ScoreGenerator, score_generator
from bayestsm.inference.threads import map_threads
from bayestsm.inference.uncertainty import Uncertainty, inverse, settle_on_bounds
from bayestsm.models.core.problems import of_identification
from bayestsm.models.core.protocols import FitsByEMM
from bayestsm.results.moments import MomentTest

#: Simulated dates that are dropped, so that neither the model's start nor the score's matters.
BURN_IN = 200

#: The best of many starts descend on a short simulation, and the best of those on the whole one.
_BATCHES, _STARTS, _ROUGH_LENGTH, _POLISHED = 30, 5, 15_000, 3

#: The criterion is rough at small scales, and short secants would take that for information. They
#: span a standard error each way, within these bounds on a logarithm.
_SHORTEST, _LONGEST = 0.01, 0.4

#: Two minima this many standard errors apart are rivals.
_APART = 2.0

#: A rival matters if its χ² is higher by less than this.
_CLOSE = 6.0

type Residuals = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Settings:
    """EMM's settings; `bayestsm.fit` describes them."""

    score: str = "bic"
    length: int = 75_000

    def __post_init__(self) -> None:
        check_count(self.length, "length", 1000)


def _root(generator: ScoreGenerator) -> np.ndarray:
    """Return R, with R R' the covariance of the mean score."""
    try:
        return np.linalg.cholesky(generator.information / generator.n)
    except np.linalg.LinAlgError:
        raise FitError(
            f"The scores of {generator.density} are collinear. Choose lower orders with score."
        ) from None


def residuals(problem: Interpreted, generator: ScoreGenerator, length: int, seed: int) -> Residuals:
    """Return x -> the whitened mean score, whose sum of squares is χ². Every call has one seed."""
    rng, whiten = np.random.default_rng(seed), np.linalg.inv(_root(generator))
    paths = cast(FitsByEMM, problem.model).long_paths(length + BURN_IN, problem.data.dt, rng)

    def evaluate(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            rates = 100 * paths(problem.layout.unpack(x))
            sums = [generator.density.run(generator.estimate, row, BURN_IN)[1] for row in rates]
            found = whiten @ (np.mean(sums, axis=0) / length - generator.score)
            return found if np.isfinite(found @ found) else np.full(len(found), np.inf)

    return evaluate


def _slopes(f: Residuals, x: np.ndarray, units: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
    """Return the Jacobian (moments, size), by secants along the principal axes of a ``guess``."""
    if guess is None:
        axes = np.diag(0.1 * units)
    else:
        _, strengths, directions = np.linalg.svd(guess * units, full_matrices=False)
        axes = directions * units / np.clip(strengths, 1 / _LONGEST, 1 / _SHORTEST)[:, None]
    ahead, behind = np.split(np.array(list(map_threads(f, np.r_[x + axes, x - axes]))), 2)
    with np.errstate(invalid="ignore"):
        changes = (ahead - behind) / 2
    return np.linalg.solve(axes, np.where(np.isfinite(changes), changes, 0.0)).T


def _descend(
    f: Residuals, x: np.ndarray, units: np.ndarray, tolerance: float
) -> tuple[Peak, np.ndarray]:
    """Minimise |f|² by Levenberg and Marquardt's method. Returns -|f|²/2, and the Jacobian."""
    here, slopes, damping, stalls = f(x), _slopes(f, x, units, None), 1.0, 0
    for _ in range(40 * np.isfinite(here).all()):
        before, scaled = here @ here, slopes * units
        for _ in range(7):
            step = -np.linalg.solve(scaled.T @ scaled + damping * np.eye(len(x)), here @ scaled)
            moved = x + units * step / max(1.0, np.abs(step).max())
            if (there := f(moved)) @ there < here @ here:
                x, here, damping = moved, there, max(damping / 5, 0.01)
                break
            damping *= 5
        else:
            damping = 0.1
        slopes = _slopes(f, x, units, slopes)
        if (stalls := (stalls + 1) * (before - here @ here < tolerance)) == 2:
            break
    return Peak(x, -0.5 * float(here @ here), bool(stalls == 2)), slopes


def _units(problem: Interpreted) -> np.ndarray:
    """Return a large move in each entry: 1 in a logarithm, and 2% in a rate that has no bound."""
    slots = problem.layout.free_slots
    unbounded = [np.isinf(s.support.lower) and np.isinf(s.support.upper) for s in slots]
    return np.repeat(np.where(unbounded, 0.02, 1.0), [s.free.sum() for s in slots])


def _search(
    problem: Interpreted,
    rough: Residuals,
    whole: Residuals,
    rng: np.random.Generator,
    bars: Progress,
) -> list[Mode]:
    units, layout = _units(problem), problem.layout
    drawn = (problem.model.starts(problem.data, rng) for _ in range(_BATCHES))
    points = np.unique([layout.pack(start) for batch in drawn for start in batch], axis=0)
    starts = points[np.argsort([row @ row for row in map_threads(rough, points)])[:_STARTS]]
    task, modes = bars.task("Matching moments", len(starts)), list[Mode]()

    def record(peak: Peak, slopes: np.ndarray, count: int = 1) -> None:
        for mode in modes:
            if np.linalg.norm(slopes @ (mode.peak.x - peak.x)) < _APART:
                mode.peak = max(mode.peak, peak, key=lambda each: each.value)
                mode.starts += count
                break
        else:
            modes.append(Mode(peak, None, count))
        modes.sort(key=lambda mode: -mode.peak.value)
        task.advance()

    for x in starts:
        record(*_descend(rough, x, units, 0.2))
    for mode in modes:
        mode.peak = Peak(mode.peak.x, -0.5 * float(np.sum(whole(mode.peak.x) ** 2)), False)
    modes.sort(key=lambda mode: -mode.peak.value)
    leaders, modes[:_POLISHED] = modes[:_POLISHED], []
    task.extend(len(leaders))
    for leader in leaders:
        record(*_descend(whole, leader.peak.x, units, 0.02), leader.starts)
    if not np.isfinite(modes[0].peak.value):
        raise FitError("The simulated scores are not finite at any start. Choose another score.")
    return [mode for mode in modes if np.isfinite(mode.peak.value)]


def _moments_group(generator: ScoreGenerator, here: np.ndarray, slopes: np.ndarray) -> xr.Dataset:
    root = _root(generator)
    # What the estimation has not fitted away of each mean score's variance.
    left = root - root @ slopes @ np.linalg.pinv(slopes)
    columns = {
        "estimate": generator.estimate,
        "se": np.linalg.norm(np.linalg.inv(root), axis=0) / generator.n,
        "t_ratio": root @ here / np.linalg.norm(left, axis=1),
    }
    return xr.Dataset(
        {name: ("score", column) for name, column in columns.items()}
        | {"statistic": here @ here, "loglik": generator.loglik},
        {"score": generator.density.labels},
    )


def by_matching(
    problem: Interpreted, settings: Settings, rng: np.random.Generator, bars: Progress
) -> tuple[list[Mode], Outcome]:
    """Estimate by EMM. Returns the minima found, as modes of -χ²/2, and the best one's outcome."""
    layout, seed = problem.layout, int(rng.integers(2**63))
    # First, so that a model without a simulator is refused before the score is fitted.
    if not isinstance(problem.model, FitsByEMM):
        name = problem.model.name
        raise InputError(f"EMM is for the short-rate models, and {name} is not one of them.")
    task = bars.task("Fitting the score", 1)
    generator = score_generator(settings.score, problem.data, layout.size)
    task.advance()
    rough, whole = (
        residuals(problem, generator, length, seed)
        for length in (min(_ROUGH_LENGTH, settings.length), settings.length)
    )
    modes = _search(problem, rough, whole, rng, bars)
    peak, units = modes[0].peak, _units(problem)
    x, on_bound = settle_on_bounds(
        lambda z: (-0.5 * float(np.sum(whole(z) ** 2)), z), peak.x, layout.towards_bound(peak.x)
    )
    slopes = _slopes(whole, x, units, _slopes(whole, x, units, _slopes(whole, x, units, None)))
    here, slopes = whole(x), slopes[:, ~on_bound]
    covariance, flat = np.zeros((len(x), len(x))), np.zeros(len(x), bool)
    covariance[np.ix_(~on_bound, ~on_bound)], flat[~on_bound] = inverse(slopes.T @ slopes)
    found = Uncertainty({"emm": covariance}, flat, _SHORTEST * units, slopes.T @ slopes, 0.0)
    outcome = point_outcome(problem, x, on_bound, found, peak.converged, rng)
    moments = _moments_group(generator, here, slopes).assign(df=len(here) - layout.size)
    gap = 2 * (peak.value - modes[1].peak.value) if len(modes) > 1 else np.inf
    rivals = []
    if gap < _CLOSE:
        message = (
            f"Another minimum, over {_APART:g} standard errors away, has a χ² only {gap:.1f} "
            "higher. The intervals describe the best one, and may be too narrow."
        )
        remedy = f"Compare the modes and choose one with {FIX}, or use {NUTS}."
        rivals.append(of_identification("close-mode", message, remedy))
    return modes, replace(
        outcome,
        groups=outcome.groups | {"moments": moments},
        problems=outcome.problems + rivals + MomentTest.of(moments).problems,
        settings={"score": str(generator.density), "length": int(settings.length)},
    )
