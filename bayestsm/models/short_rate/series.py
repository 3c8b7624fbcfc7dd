"""What a short-rate model asks of its series, and the starting values that it takes from it."""

from collections.abc import Iterator

import numpy as np

from bayestsm.checks import option, setting
from bayestsm.data import YieldPanel
from bayestsm.errors import InputError
from bayestsm.kernels.rate_dynamics import Dynamics
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Problem, of_computation
from bayestsm.models.short_rate.parameters import Parts

_STARTS = 6


def _rates(data: YieldPanel) -> np.ndarray:
    return data.values[np.isfinite(data.values[:, 0]), 0]


def check(name: str, parts: Parts, tick: float, data: YieldPanel) -> None:
    """Raise `InputError` unless the data are one rate that the model can hold."""
    if len(data.labels) > 1:
        raise InputError(
            f"{name} takes one rate, and the data have {len(data.labels)} maturities. "
            f"Choose a short one with {option('maturities', data.labels[0])}."
        )
    if parts.positive and (low := data.values[:, 0] <= 0).any():
        raise InputError(
            f"{name} has a level effect, so it needs positive rates, but {low.sum():,} are zero or "
            f"negative, first on {data.dates[low][0]:%Y-%m-%d}. The models without one allow "
            "them: short-vasicek, sv2, sv2j, sv2-sd, sv2j-sd, and short-rate with level=0."
        )
    unchanged = int((np.diff(_rates(data)) == 0).sum())
    if unchanged and not tick and (parts.stochastic or parts.jumps):
        raise InputError(
            f"The rate is unchanged on {unchanged:,} dates, so with tick=0 the likelihood of "
            f"{name} has no maximum. Set tick to the step of the quotes, such as 0.0001."
        )


def coarse_quotes(parts: Parts, tick: float, data: YieldPanel) -> Iterator[Problem]:
    """Warn of quotes that stand still more often than rounding to ``tick`` can explain."""
    moves = np.abs(np.diff(_rates(data)))
    # However small the volatility is, three ticks around no change are then about as likely.
    still = (moves == 0).sum()
    near = ((moves > 0) & (moves < 3.5 * tick)).sum()
    if (parts.stochastic or parts.jumps) and still > 10 + 2 * near:
        smallest = moves[moves > 0].min()
        yield Problem(
            "coarse-quotes",
            f"The rate is unchanged on {still / len(moves):.0%} of the dates, too often for a "
            f"tick of {tick:g}; its smallest move is {smallest:.2g}. The volatility "
            "of quiet spells is then too low.",
            f"Give the step of the quotes, as with {setting('tick', float(f'{smallest:.2g}'))}, or "
            f"use less frequent data, with {option('frequency')}.",
        )


def within_reach_of_zero(tick: float, factors: np.ndarray, data: YieldPanel) -> np.ndarray:
    """Return whether each date's rate is within three of a step's standard deviations of zero."""
    sd = np.sqrt(factors[:, 1] ** 2 * data.dt + tick**2 / 6)
    return data.values[:, 0] < 3 * sd


def near_zero(tick: float, factors: np.ndarray, data: YieldPanel) -> Iterator[Problem]:
    """Warn of a rate so near zero that only a square-root process has the right step."""
    if (near := within_reach_of_zero(tick, factors, data)).sum() > 0.02 * data.n_obs:
        yield Problem(
            "rate-near-zero",
            f"The rate is within three standard deviations of a step from zero on {near.sum():,} "
            f"dates, first on {data.dates[near][0]:%Y-%m-%d}. There the likelihood's step is "
            "right only for a square-root level effect, so the estimates can be far off.",
            f"Use {setting('level', 0.5)} with the model short-rate, or leave those years out.",
        )


def long_step(parts: Parts, d: Dynamics, dt: float) -> Iterator[Problem]:
    """Warn of whatever moves too much within a time step."""
    speeds = {"the variance": d.variance_reversion, "jumps": d.jump_intensity}
    speeds["the rate"] = d.mean_reversion * parts.tendency
    if fast := [what for what, speed in speeds.items() if speed * dt > 0.5]:
        yield of_computation(
            "long-step",
            f"The time step is long for {' and '.join(fast)}: it is "
            f"{max(speeds.values()) * dt:.2f} of the time scale. The discretisation then biases "
            "the likelihood.",
            f"Use more frequent data, with {option('frequency')}.",
        )


def quoted(
    name: str, parts: Parts, tick: float, factors: np.ndarray, data: YieldPanel
) -> np.ndarray:
    """Return simulated rates (dates, 1) for a panel like ``data``, rounded to any ``tick``."""
    if len(data.labels) > 1:
        raise InputError(f"{name} simulates one rate. Give one maturity, such as 3m.")
    if not tick:
        return factors[:, :1]
    return tick * np.maximum(np.round(factors[:, :1] / tick), 1 if parts.positive else -np.inf)


def starts(parts: Parts, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
    """Yield a start that has the series' mean and the size of its changes, then some around it."""
    rates, level = _rates(data), 0.5 if parts.level is None else parts.level
    moves = np.diff(rates) / rates[:-1] ** level
    typical = np.abs(moves).mean() if parts.stochastic or parts.jumps else moves.std()
    spread = 4 * np.mean(np.abs(np.diff(rates) / (rates[:-1] if parts.positive else 1.0)))
    centre = {
        "mean": max(rates.mean(), 0.005), "mean_reversion": 0.3, "tendency_reversion": 0.3,
        "reversion_gap": 1.5, "tendency_shape": 6.0, "volatility": typical / np.sqrt(data.dt),
        "level_effect": level, "variance_reversion": 3.0, "variance_volatility": 2.0,
        "variance_shape": 2.0, "jump_intensity": 2.0, "jump_sd": spread,
    }  # fmt: skip
    for i in range(_STARTS):
        widths = {name: 0.3 if name in ("mean", "volatility") else 0.7 for name in centre}
        yield {
            name: np.asarray(value * np.exp(widths[name] * rng.standard_normal() * bool(i)))
            for name, value in centre.items()
        }


def nested(parts: Parts, values: Values, data: YieldPanel) -> Iterator[Values]:
    """Yield starts in which the central tendency all but stands still.

    That is the model without one, whose maximum lies where no other start leads: its mean
    reversion is the sum of two here, and far below theirs.
    """
    if not parts.tendency:
        return
    rates = _rates(data)
    slope = np.polyfit(rates[:-1], np.diff(rates), 1)[0]
    for speed in max(-slope / data.dt, 0.02), 0.1:
        still = {"tendency_shape": 1e4, "tendency_reversion": speed / 2, "reversion_gap": speed / 2}
        yield values | {name: np.asarray(value) for name, value in still.items()}
