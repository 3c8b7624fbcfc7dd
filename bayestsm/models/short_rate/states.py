"""A short-rate model's factors (rate, volatility, tendency): filtered, drawn and simulated.

The volatility is the rate's own, √V r^level. The kernels carry V instead.
"""

import numpy as np
from scipy.special import exprel

from bayestsm.data import YieldPanel
from bayestsm.kernels.rate_dynamics import LOWEST_RATE, Dynamics
from bayestsm.models.short_rate.likelihood import GridFilter

#: Euler steps between two dates.
SUBSTEPS = 25

#: A path from the stationary distribution first runs five times its slowest time scale.
_BURN_STEP, _LONGEST_BURN = 0.02, 100.0


def _level(d: Dynamics, rates: np.ndarray) -> np.ndarray:
    return np.maximum(rates, LOWEST_RATE) ** d.level


def as_factors(d: Dynamics, states: np.ndarray) -> np.ndarray:
    """Turn (r, V, μ) along the last axis into the factors."""
    rate, variance, tendency = np.moveaxis(states, -1, 0)
    return np.stack([rate, np.sqrt(variance) * _level(d, rate), tendency], axis=-1)


def as_states(d: Dynamics, factors: np.ndarray) -> np.ndarray:
    """Invert `as_factors`."""
    rate, volatility, tendency = np.moveaxis(factors, -1, 0)
    return np.stack([rate, (volatility / _level(d, rate)) ** 2, tendency], axis=-1)


def step(
    d: Dynamics, dt: float, starts: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the factors (paths, steps, 3). A start of NaN stands for the stationary law."""
    from bayestsm.kernels.euler import simulate

    states = as_states(d, starts)
    if (fresh := np.isnan(states).any(axis=1)).any():
        speeds = d.mean_reversion, d.variance_reversion or np.inf, d.tendency_reversion or np.inf
        years = min(5 / min(speeds), _LONGEST_BURN)
        centre = np.tile([d.mean, d.variance, d.mean], (int(fresh.sum()), 1))
        substeps = SUBSTEPS * int(np.ceil(years / _BURN_STEP))
        states[fresh] = simulate(d, centre, 1, years, substeps, rng)[:, 0]
    return as_factors(d, simulate(d, states, int(steps), dt, SUBSTEPS, rng))


def filtered(d: Dynamics, found: GridFilter, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors' means and variances (dates, 3), given the rates up to each date."""
    from bayestsm.kernels import grid

    series, rows = data.to_frame().iloc[:, 0], np.arange(len(data.dates))
    rate = series.ffill().fillna(d.mean).to_numpy()
    known = series.notna().to_numpy()
    unit = np.sqrt(d.variance) * _level(d, rate)
    size, square = unit * (found.filtered @ found.nodes**0.5), found.filtered @ found.nodes
    square, stale = unit**2 * square, rows - np.maximum.accumulate(rows * known)
    mean, spread = found.moments[:, [grid.MEAN, grid.VARIANCE]].T
    variances = square * stale * data.dt, np.maximum(square - size**2, 0.0), spread
    return np.column_stack([rate, size, mean]), np.column_stack(variances)


def predicted_rates(found: GridFilter, seen: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return each rate's mean given the dates before; NaN where there is nothing to predict."""
    from bayestsm.kernels import grid

    pull = found.loading * (found.moments[:, grid.PRIOR_MEAN] - previous)
    return np.where(seen > 0, previous + pull, np.nan)


def drawn(d: Dynamics, found: GridFilter, data: YieldPanel, rng: np.random.Generator) -> np.ndarray:
    """Draw the factors (dates, 3) given all the rates. A Brownian bridge crosses each gap."""
    from bayestsm.kernels.grid_paths import draw_paths

    rows, rates = np.arange(len(data.dates)), data.values[:, 0]
    nodes, tendency = draw_paths(
        found.transition, found.process, found.filtered, found.moments,
        rng.random(len(rows)), rng.standard_normal(len(rows)),
    )  # fmt: skip
    variance, known = d.variance * found.nodes[nodes], np.isfinite(rates)
    line = np.interp(rows, rows[known], rates[known])
    walk = np.cumsum(np.sqrt(variance * data.dt) * _level(d, line) * rng.standard_normal(len(rows)))
    line += walk - np.interp(rows, rows[known], walk[known])
    line = np.maximum(line, LOWEST_RATE) if d.level else line
    return as_factors(d, np.column_stack([np.where(known, rates, line), variance, tendency]))


def particles_at(
    d: Dynamics, found: GridFilter, row: int, rate: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw (r, V, μ) (count, 3) from the grid filter on a date that has a rate."""
    from bayestsm.kernels import grid

    mean, variance = found.moments[row, [grid.MEAN, grid.VARIANCE]]
    nodes = rng.choice(found.nodes, count, p=found.filtered[row])
    tendency = mean + np.sqrt(variance) * rng.standard_normal(count)
    return np.column_stack([np.full(count, rate), d.variance * nodes, tendency])


def jump_probabilities(found: GridFilter, seen: np.ndarray) -> np.ndarray:
    """Return the probability (dates,) of a jump since the last rate, given all of them."""
    from bayestsm.kernels.grid_paths import smooth_nodes

    rows, chances = seen > 0, np.full(len(seen), np.nan)
    nodes = smooth_nodes(found.transition, found.predicted, found.filtered)[rows]
    densities = found.densities[:, rows]
    chances[rows] = (nodes * (1 - densities[0] / densities.sum(axis=0))).sum(axis=1)
    return chances


def rate_volatility(d: Dynamics, factors: np.ndarray, horizon: float) -> np.ndarray:
    """Return the rate's sd (dates,) ``horizon`` years on. The level effect is at its mean path."""
    times, weights = np.polynomial.legendre.leggauss(12)
    times = horizon * (times + 1) / 2
    rate, variance, tendency = as_states(d, factors).T[..., None]
    fast = d.mean_reversion
    slow = d.tendency_reversion
    left = horizon - times

    def response(t: np.ndarray) -> np.ndarray:
        return fast * np.exp(-slow * t) * t * exprel((slow - fast) * t)

    rate = d.mean + (rate - d.mean) * np.exp(-fast * times) + (tendency - d.mean) * response(times)
    tendency = np.maximum(d.mean + (tendency - d.mean) * np.exp(-slow * times), 0.0)
    memory = np.exp(-d.variance_reversion * times)
    if d.log_normal:
        spread = d.variance_volatility**2 * (1 - memory**2) / (2 * d.variance_reversion)
        variance = d.variance * (variance / d.variance) ** memory * np.exp(spread / 2)
    else:
        variance = d.variance + (variance - d.variance) * memory
    jumps = d.jump_intensity * (d.jump_sd * (rate if d.level else 1.0)) ** 2
    flow = (variance * _level(d, rate) ** 2 + jumps) * np.exp(-2 * fast * left)
    flow += tendency * (d.tendency_volatility * response(left)) ** 2
    return np.sqrt(flow @ weights * horizon / 2)
