"""The likelihood of a short-rate model, given its first observation, and the filter behind it."""

from typing import Any, NamedTuple

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.kernels.rate_dynamics import LOWEST_RATE
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.short_rate.parameters import TYPICAL, Parts


def default_nodes(dt: float) -> int:
    """A step moves the variance by √dt, and the grid must resolve that. Sixteens vectorise."""
    return 16 * int(np.clip(np.ceil(3 / np.sqrt(52 * dt) - 0.01), 3, 8))


def data_inputs(data: YieldPanel, nodes: int) -> Values:
    """Return, for each date, the last rate before it and the years since then; and the grid."""
    rates, rows = data.values[:, 0], np.arange(len(data.dates))
    known = np.isfinite(rates)
    last = np.r_[-1, np.maximum.accumulate(np.where(known, rows, -1))[:-1]]
    seen = known & (last >= 0)
    return {
        "seen": seen.astype(float),
        # A placeholder keeps the gradient of an unused term finite.
        "previous": np.where(seen, rates[last], TYPICAL),
        "span": data.dt * np.where(seen, rows - last, 1),
        "first": np.asarray(rates[known.argmax()]),
        "places": np.linspace(0, 1, nodes),
    }


def _current(inputs: Tensors) -> Any:
    return pt.switch(inputs["seen"] > 0, inputs["observed"][:, 0], inputs["previous"])


def _tendency(parts: Parts, p: Tensors, inputs: Tensors) -> Any:
    """Give μ its exact moments over a step, and a start that is regressed on the first rate."""
    d = parts.dynamics(p)
    if not parts.tendency:
        return d.mean * np.array([0.0, 1.0, 0.0, 0.0, 1.0, 0.0])
    spread, gone = d.mean**2 / p["tendency_shape"], -pt.expm1(-d.tendency_reversion * inputs["dt"])
    shared = spread * d.mean_reversion / (d.mean_reversion + d.tendency_reversion)
    gain = shared / (shared + d.variance * d.mean ** (2 * d.level) / (2 * d.mean_reversion))
    noise, slope = spread * gone**2, 2 * spread / d.mean * gone * (1 - gone)
    start = d.mean + gain * (inputs["first"] - d.mean), spread - gain * shared
    return pt.stack([1 - gone, gone * d.mean, noise, slope, *start])


def _jump_mixture(expected: Any) -> tuple[Any, Any]:
    """Return the log weights and the counts (3, t) of no jump, one, and two or more."""
    some = -pt.expm1(-expected)
    several = some - expected * (1 - some)
    log_weight = pt.stack([-expected, pt.log(expected) - expected, pt.log(several)])
    return log_weight, pt.stack([0 * some, 0 * some + 1, expected * some / several])


def filter_arguments(parts: Parts, tick: float, p: Tensors, inputs: Tensors) -> list[Any]:
    """Express the arguments of the grid filter.

    V and μ are constant within a step, and any level effect beyond the square root is that of the
    rate at its start.
    """
    from bayestsm.kernels.positive_step import CELL
    from bayestsm.ops.grid import Chain, log_normal_chain, square_root_chain

    d = parts.dynamics(p)
    before, after, span = inputs["previous"], _current(inputs), inputs["span"]
    ends, lowest = np.zeros((0, 2)), np.float64(CELL * (tick or LOWEST_RATE))
    if parts.positive:
        before, after = pt.maximum(before, lowest), pt.maximum(after, lowest)
        ends = pt.stack([before, after], axis=1)
    grid = inputs["places"], inputs["dt"], d.variance_reversion
    if parts.volatility == "log-normal":
        chain = log_normal_chain(*grid, d.variance_volatility)
    elif parts.volatility == "square-root":
        chain = square_root_chain(*grid, p["variance_shape"])
    else:
        chain = Chain(np.ones(1), np.ones((1, 1)), np.ones(1))
    loading = -pt.expm1(-d.mean_reversion * span)
    # The time over which shocks pile up, less what the mean reversion undoes.
    lasting = loading * (2 - loading) / (2 * d.mean_reversion)
    scale, carried = d.variance * lasting, ((1 - loading) * before)[None]
    if parts.positive:
        # The variance of what is carried over. The filter adds that of the inflow.
        scale = d.variance * before ** (2 * d.level) * (1 - loading) * loading / d.mean_reversion
    # Both ends of a step are rounded, each with a variance of tick² / 12.
    floor, log_weight = pt.zeros_like(carried) + tick**2 / 6, pt.zeros_like(carried)
    if parts.jumps:
        log_weight, counts = _jump_mixture(expected := d.jump_intensity * span)
        spread = d.jump_sd**2
        if parts.positive:
            carried *= pt.exp(counts * spread / 2 - expected * pt.expm1(spread / 2))
            spread = before**2 * pt.exp(spread) * pt.expm1(spread)
        floor += counts * (spread * lasting / span)
        carried += pt.zeros_like(counts)
    steps = inputs["seen"], ends, lowest, after - carried, floor, log_weight, scale, loading
    return [*steps, *chain, _tendency(parts, p, inputs)]


def terms(parts: Parts, tick: float, p: Tensors, inputs: Tensors) -> Any:
    """Express each date's log density: exactly for CIR and Vasicek, otherwise by the filter."""
    from bayestsm.ops.densities import square_root_density
    from bayestsm.ops.grid import GridFilter

    if parts.exact and parts.positive:
        d, ends = parts.dynamics(p), (inputs["previous"], _current(inputs))
        shape = 2 * d.mean_reversion * d.mean / d.variance
        density = square_root_density(*ends, inputs["span"], d.mean_reversion, d.mean, shape)
        return inputs["seen"] * density
    return GridFilter().make_node(*filter_arguments(parts, tick, p, inputs)).outputs[0]


class GridFilter(NamedTuple):
    """What the grid filter was given and what it found; `kernels.grid` describes them."""

    loading: np.ndarray
    nodes: np.ndarray
    transition: np.ndarray
    process: np.ndarray
    terms: np.ndarray
    predicted: np.ndarray
    filtered: np.ndarray
    densities: np.ndarray
    moments: np.ndarray

    @classmethod
    def run(cls, arguments: list[np.ndarray]) -> "GridFilter":
        """Filter, from the values of `filter_arguments`."""
        from bayestsm.ops.grid import GridFilter

        *_, loading, nodes, transition, _, process = (np.array(a, float) for a in arguments)
        return cls(loading, nodes, transition, process, *GridFilter().run(*arguments)[:-1])
