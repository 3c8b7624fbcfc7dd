"""The parameters of a GARCH model, in which every value is stationary, and their maximum."""

from functools import cache
from typing import Any

import numpy as np

from bayestsm.models.core.parameters import (
    NO_UNIT,
    PERCENT,
    POSITIVE,
    REAL,
    Parameter,
    Quantity,
    Support,
    Unit,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal

_MOST_PERSISTENT, _FREEDOM = 0.9999, (2.05, 500.0)

#: The order of the kernel's entries, and the values that stand for those that a model lacks.
_ENTRIES = {
    "intercept": 0.0, "autoregression": 0.0, "variance_intercept": 0.0, "persistence": 0.0,
    "news_share": 0.0, "asymmetry": 0.0, "freedom": np.inf,
}  # fmt: skip

#: Starts, as (persistence, news share).
_STARTS = (0.97, 0.07), (0.85, 0.15), (0.995, 0.02), (0.3, 0.5)


@cache
def declare(
    asymmetric: bool, student: bool, dim: str | None, scale: float
) -> tuple[Parameter, ...]:
    """Declare the parameters of series of the size ``scale``; of components if they have a dim."""
    plain, square = (NO_UNIT, NO_UNIT) if dim else (PERCENT, Unit("%²", 1e4))
    rows: list[tuple[Any, ...]] = [
        ("intercept", REAL, plain, "Mean return after a return of zero",
         Prior("Normal", mu=0.0, sigma=scale)),
        ("autoregression", Support(-1.0, 1.0), NO_UNIT, "Share of a return that recurs",
         Prior("Normal", mu=0.0, sigma=0.3)),
        ("variance_intercept", Support(0.0, closed=True), square, "Constant of the variance, ω",
         log_normal(0.05 * scale**2, 2.5)),
        ("persistence", Support(0.0, _MOST_PERSISTENT, True), NO_UNIT,
         "Share of the variance that lasts a step: α + γ/2 + β", Prior("Beta", alpha=6, beta=1)),
        ("news_share", Support(0.0, 1.0, True), NO_UNIT, "Share of that which is news: α + γ/2",
         Prior("Beta", alpha=1.5, beta=6)),
    ]  # fmt: skip
    if asymmetric:
        about = "1 if only falls raise the variance, -1 if only rises do"
        prior = Prior("Normal", mu=0, sigma=0.7)
        rows.append(("asymmetry", Support(-1.0, 1.0, True), NO_UNIT, about, prior))
    if student:
        about = "Degrees of freedom of the errors"
        rows.append(("freedom", Support(*_FREEDOM, True), NO_UNIT, about, log_normal(8.0, 0.8)))
    return tuple(Parameter(name, dim, *rest) for name, *rest in rows)


def derived(asymmetric: bool, dim: str | None) -> list[Quantity]:
    """Declare the textbook's coefficients."""
    rows = {
        "alpha": (POSITIVE, "Weight of the last squared error"),
        "gamma": (REAL, "Its further weight if the error was negative"),
        "beta": (POSITIVE, "Weight of the last variance"),
    }
    kept = [name for name in rows if asymmetric or name != "gamma"]
    return [Quantity(name, dim, rows[name][0], NO_UNIT, rows[name][1]) for name in kept]


def coefficients(p: dict[str, Any]) -> dict[str, Any]:
    """Express the keywords of `ops.garch_terms`, in the kernel's order; numbers or tensors."""
    intercept, ar, omega, persistence, share, tilt, freedom = (
        p.get(name, absent) for name, absent in _ENTRIES.items()
    )
    news = persistence * share
    return {
        "intercept": intercept, "ar": ar, "omega": omega, "alpha": news * (1 - tilt),
        "gamma": 2 * news * tilt, "beta": persistence - news, "freedom": freedom,
    }  # fmt: skip


def as_table(values: Values) -> np.ndarray:
    """Return the `coefficients` as the kernels take them (series, 7)."""
    return np.column_stack(np.broadcast_arrays(*coefficients(values).values()))


def maximum(
    series: np.ndarray, starts: np.ndarray, names: list[str], near: Values | None, only: Any = None
) -> tuple[Values, np.ndarray]:
    """Maximise the likelihood of each series (n, dates), from ``near`` or from the usual starts.

    Returns the parameters ``names`` (n,), and which series reached a maximum. ``only`` picks
    among the usual starts.
    """
    from bayestsm.kernels.garch_maximum import garch_maxima

    n = len(series)
    size = np.sqrt(np.einsum("it,it->i", series, series) / series.shape[1])
    units = np.ones((n, 7))
    units[:, 0], units[:, 2] = size, size**2
    if near is None:
        usual = np.array([[0, 0, 1 - p, p, share, 0, 1 / 8] for p, share in _STARTS])
        points = np.tile(usual if only is None else usual[only], (n, 1, 1))
    else:
        given = np.column_stack([near.get(k, np.full(n, v)) for k, v in _ENTRIES.items()]) / units
        points = np.c_[given[:, :6], 1 / given[:, 6]][:, None].copy()
    tilt, tail = float("asymmetry" in names), ("freedom" in names) / np.array(_FREEDOM)
    lower = [-np.inf, -0.9999, 1e-10, 0.0, 0.0, -tilt, tail[1]]
    bounds = np.array([lower, [np.inf, 0.9999, np.inf, _MOST_PERSISTENT, 1.0, tilt, tail[0]]])
    best, settled = garch_maxima(series / size[:, None], starts / size**2, points, bounds)
    best[:, 6] = 1 / best[:, 6] if "freedom" in names else np.inf
    found = dict(zip(_ENTRIES, (best * units).T, strict=True))
    return {name: found[name] for name in names}, settled
