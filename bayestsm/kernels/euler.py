"""Euler steps of a short rate r with a stochastic variance V, a central tendency μ, and jumps.

Square roots are taken of the positive part, which also enters the drift (full truncation). In
`simulate`, a square-root rate near zero takes its exact step instead.
"""

import numpy as np

from bayestsm.kernels.jit import Array, inline, kernel
from bayestsm.kernels.rate_dynamics import LOWEST_RATE, Dynamics

#: The width over which a jump fades in, as a share of its probability.
_SMOOTHING = 0.2

#: Below this many of its scales, a rate's normal step is under five standard deviations from zero.
_NEAR_ZERO = 50.0

type _State = tuple[float, float, float]


@inline
def _per_step(d: Dynamics, h: float) -> Dynamics:
    """Change the unit of time to h years. V is then carried as its share of ``variance``."""
    # The jumps' compensator is a drift in proportion to r, kept in place of the intensity.
    compensator = d.jump_intensity * h * np.expm1(0.5 * d.jump_sd**2) * (d.level > 0)
    relative = 1.0 if d.log_normal else 1.0 / np.sqrt(d.variance)
    return Dynamics(
        d.level, d.mean, min(d.mean_reversion * h, 1.0), np.sqrt(d.variance * h), d.log_normal,
        min(d.variance_reversion * h, 1.0), d.variance_volatility * np.sqrt(h) * relative,
        min(d.tendency_reversion * h, 1.0), d.tendency_volatility * np.sqrt(h), compensator,
        d.jump_sd,
    )  # fmt: skip


@inline
def _size(s: Dynamics, state: _State) -> float:
    """Return √V, as a share of its usual value."""
    if s.log_normal:
        return np.exp(0.5 * state[1])
    return np.sqrt(max(state[1], 0.0)) if s.variance_volatility else 1.0


@inline
def _advance(s: Dynamics, state: _State, size: float, a: float, b: float, c: float) -> _State:
    """Take one step without a jump, with the normal shocks of r, V and μ."""
    r, v, mu = state
    if s.log_normal:
        v = v - s.variance_reversion * v + s.variance_volatility * b
    elif s.variance_volatility:
        v += s.variance_reversion * (1.0 - max(v, 0.0)) + s.variance_volatility * size * b
    shock = s.variance * size * a
    if s.level == 0.5:
        shock *= np.sqrt(max(r, 0.0))
    elif s.level:
        # Euler steps explode for a level effect above 1, so it ends at a rate of 100%.
        shock *= min(max(r, 0.0), 1.0) ** s.level
    r += s.mean_reversion * (mu - r) - s.jump_intensity * r + shock
    if s.tendency_volatility:
        held = max(mu, 0.0)
        mu += s.tendency_reversion * (s.mean - held) + s.tendency_volatility * np.sqrt(held) * c
    return r, v, mu


@inline
def _jump(s: Dynamics, state: _State, normal: float, share: float) -> _State:
    r, v, mu = state
    size = s.jump_sd * normal
    return r + share * (r * np.expm1(size) if s.level else size), v, mu


@kernel
def simulate(
    d: Dynamics, starts: Array, steps: int, dt: float, substeps: int, rng: np.random.Generator
) -> Array:
    """Return (r, V, μ) after each of ``steps`` steps (paths, steps, 3), from starts (paths, 3)."""
    out, s = np.empty((len(starts), steps, 3)), _per_step(d, dt / substeps)
    chance = d.jump_intensity * dt / substeps
    for i in range(len(starts)):
        share = starts[i, 1] / d.variance
        state = starts[i, 0], np.log(share) if d.log_normal else share, starts[i, 2]
        for t in range(steps):
            for _ in range(substeps):
                b = rng.standard_normal() if d.variance_volatility else 0.0
                c = rng.standard_normal() if d.tendency_volatility else 0.0
                (r, _, mu), size = state, _size(s, state)
                state = _advance(s, state, size, rng.standard_normal(), b, c)
                scale = 0.5 * (s.variance * size) ** 2
                if s.level == 0.5 and scale > 0 and r < _NEAR_ZERO * scale:
                    carried = max(r * (1.0 - s.mean_reversion - s.jump_intensity), 0.0)
                    shape = s.mean_reversion * max(mu, 0.0) / scale + rng.poisson(carried / scale)
                    state = scale * rng.standard_gamma(shape), state[1], state[2]
                if chance and rng.random() < chance:
                    state = _jump(s, state, rng.standard_normal(), 1.0)
            r, v, mu = state
            out[i, t, 0] = max(r, LOWEST_RATE) if d.level else r
            out[i, t, 1] = d.variance * (np.exp(v) if d.log_normal else max(v, 0.0))
            out[i, t, 2] = mu
    return out


@kernel
def antithetic_rates(
    d: Dynamics, dt: float, substeps: int, rate: Array, variance: Array, tendency: Array,
    arrival: Array, size: Array,
) -> Array:  # fmt: skip
    """Return two paths of r (2, steps) from the given random numbers and from their negatives.

    Each array has a number for every substep, or none if the model lacks that part. ``arrival`` is
    uniform, and the others are normal. The result is smooth in the jump intensity.
    """
    out, s = np.empty((2, len(rate) // substeps)), _per_step(d, dt / substeps)
    chance = d.jump_intensity * dt / substeps
    width = _SMOOTHING * chance
    up = down = d.mean, 0.0 if d.log_normal else 1.0, d.mean
    for t in range(out.shape[1]):
        for i in range(t * substeps, (t + 1) * substeps):
            b, c = variance[i] if len(variance) else 0.0, tendency[i] if len(tendency) else 0.0
            up = _advance(s, up, _size(s, up), rate[i], b, c)
            down = _advance(s, down, _size(s, down), -rate[i], -b, -c)
            if len(arrival) and arrival[i] < chance + width / 2:
                x = min((chance - arrival[i]) / width + 0.5, 1.0)
                share = x * x * (3 - 2 * x)
                up, down = _jump(s, up, size[i], share), _jump(s, down, -size[i], share)
        out[0, t], out[1, t] = up[0], down[0]
    return out
