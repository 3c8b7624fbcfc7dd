"""A particle filter for the model in continuous time, free of the grid filter's approximations.

Particles carry V and μ through each step in substeps. Jumps come at the end of the step, and are
drawn given the new rate. The diffusion is normal in r^(1 - level), where its volatility is flat.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from bayestsm.kernels.rate_dynamics import Dynamics

#: V and μ are seen at this many points in a step, and take two Euler steps between them.
_POINTS = 4
_TRAPEZOID = np.r_[0.5, np.ones(_POINTS - 1), 0.5] / _POINTS

#: The Poisson sum ends where this much is left.
_TAIL = 1e-9


class Cloud(NamedTuple):
    """A date's log predictive density, effective particles, and equally weighted (r, V, μ)."""

    log_density: float
    effective: float
    particles: np.ndarray


def _log_normal(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (error * error / variance + np.log(2 * np.pi * variance))


def _lasting(speed: np.ndarray | float, dt: float) -> np.ndarray:
    return -np.expm1(-2 * speed * dt) / (2 * speed)


def _weigh(
    d: Dynamics, dt: float, noise: float, chances: np.ndarray, before: np.ndarray, after: float,
    variance: np.ndarray, tendency: np.ndarray, rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Return the log density of ``after``, given each particle's average V and μ over the step."""
    level, speed = d.level, d.mean_reversion
    lasting = _lasting(speed, dt)
    centre = before - np.expm1(-speed * dt) * (tendency - before)
    jump = d.jump_sd**2 * lasting / dt
    if level:
        centre = np.maximum(centre, before / 100) * np.exp(
            -d.jump_intensity * dt * np.expm1(jump / 2)
        )
        middle = np.sqrt(before * centre)
        curl = level * variance * middle ** (2 * level - 2) / 2
        lasting = _lasting(speed + level * np.log(centre / before) / dt - (1 - level) * curl, dt)
        # The variance of the Box-Cox transform, then of the logarithm, in which jumps add up.
        flat = variance * lasting + noise / middle ** (2 * level)
        error, spread = np.log(after / centre), flat * centre ** (2 * level - 2)
    else:
        error, spread = after - centre, variance * lasting + noise + np.zeros(len(centre))
    counts = np.arange(len(chances))[:, None]
    joint = chances[:, None] + _log_normal(error, spread + counts * jump)
    running = np.exp(joint - (peak := joint.max(axis=0))).cumsum(axis=0)
    density = peak + np.log(running[-1])
    if not level:
        return density
    jumped = jump * (running < rng.random(len(error)) * running[-1]).sum(axis=0)
    share = spread / (spread + jumped)
    diffused = share * error + np.sqrt(share * jumped) * rng.standard_normal(len(error))
    end, ito = centre * np.exp(diffused), curl * middle ** (1 - level) * dt
    moved = boxcox(end, 1 - level) - boxcox(centre, 1 - level) + ito
    true = _log_normal(moved, flat) + (1 - level) * np.log(end)
    return density + true - _log_normal(diffused, spread) - np.log(after)


@lru_cache(maxsize=1)
def _jump_counts(expected: float) -> np.ndarray:
    """Return the log probability of each number of jumps in a step, from none on."""
    from scipy import stats

    most = int(stats.poisson.isf(_TAIL, expected)) if expected else 0
    return stats.poisson.logpmf(np.arange(most + 1), expected)


def next_cloud(
    d: Dynamics, dt: float, tick: float, particles: np.ndarray, rate: float,
    rng: np.random.Generator,
) -> Cloud:  # fmt: skip
    """Carry ``particles`` (n, 3) to the next date, whose ``rate`` is NaN if it is missing."""
    from bayestsm.kernels.euler import simulate

    count, chances = len(particles), _jump_counts(float(d.jump_intensity * dt))
    path = simulate(d, particles, _POINTS, dt / _POINTS, 2, rng)
    if np.isnan(rate):
        return Cloud(0.0, count, path[:, -1].copy())
    _, variance, tendency = (_TRAPEZOID[0] * particles + _TRAPEZOID[1:] @ path).T
    with np.errstate(all="ignore"):
        logs = _weigh(d, dt, tick**2 / 6, chances, particles[:, 0], rate, variance, tendency, rng)
    logs = np.nan_to_num(logs, nan=-1e300, neginf=-1e300)
    weights = np.exp(logs - logs.max())
    # Systematic resampling, in the order of V, which adds the least noise.
    order = np.argsort(path[:, -1, 1])
    places = (np.arange(count) + rng.random()) * (weights.sum() / count)
    picks = np.minimum(weights[order].cumsum().searchsorted(places), count - 1)
    kept = path[order[picks], -1]
    kept[:, 0] = rate
    effective = weights.sum() ** 2 / (weights @ weights)
    return Cloud(float(logs.max() + np.log(weights.mean())), effective, kept)
