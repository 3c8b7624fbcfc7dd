"""Normal jumps at Poisson times in independent mean-reverting factors.

The curve pins down each factor's total variance, so the jumps are declared as a share of it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayestsm.models.core.parameters import (
    BASIS_POINTS,
    NO_UNIT,
    NON_NEGATIVE,
    PER_YEAR,
    PERCENT_PER_ROOT_YEAR,
    POSITIVE,
    REAL,
    Parameter,
    Quantity,
    Support,
    Tensors,
    Unit,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.core.problems import Problem, degenerate
from bayestsm.models.core.protocols import Stepper

#: With this many times its variance in jumps, a diffusion is a spike on a few dates.
_SPIKE = 1e5

#: In decimals: no interest rate jumps this far.
_ABSURD = 0.5

PARAMETERS = (
    Parameter(
        "jump_intensity", "factor", NON_NEGATIVE, PER_YEAR, "Expected jumps a year",
        log_normal(5.0, 1.0),
    ),
    Parameter(
        "jump_size", "factor", POSITIVE, Unit("√year"),
        "Root mean square of a jump, over diffusion_volatility",
        # A thin right tail: huge jumps that never happen could serve to bend the mean curve.
        Prior("Gamma", alpha=3.0, beta=4.0),
    ),
    Parameter(
        "jump_tilt", "factor", Support(-1.0, 1.0, closed=True), NO_UNIT,
        "Mean of a jump, over its root mean square", Prior("Normal", mu=0.0, sigma=0.35),
    ),
)  # fmt: skip
DERIVED = (
    Quantity(
        "diffusion_volatility", "factor", POSITIVE, PERCENT_PER_ROOT_YEAR,
        "Size of a factor's shocks between jumps",
    ),
    Quantity("jump_mean", "factor", REAL, BASIS_POINTS, "Mean size of a jump"),
    Quantity("jump_sd", "factor", NON_NEGATIVE, BASIS_POINTS, "Standard deviation of that size"),
)  # fmt: skip


def split(p: Tensors, variance: Any) -> tuple[Any, Any, Any, Any]:
    """Split a total variance: the diffusion's, and the jumps' intensity, mean and variance."""
    intensity, size, tilt = p["jump_intensity"], p["jump_size"], p["jump_tilt"]
    diffusion = variance / (1 + intensity * size**2)
    return diffusion, intensity, tilt * size * diffusion**0.5, (1 - tilt**2) * size**2 * diffusion


def derive(p: Tensors, variance: Any) -> Tensors:
    """Express `DERIVED` in the parameters."""
    diffusion, _, mean, jump_var = split(p, variance)
    return {"diffusion_volatility": diffusion**0.5, "jump_mean": mean, "jump_sd": jump_var**0.5}


def start(chance: np.ndarray, dt: float) -> Values:
    """Return starting values for jumps that have this chance in a step."""
    share = np.minimum(0.3 + 1.5 * chance, 0.95)
    size = np.sqrt(share / (1 - share) * dt / chance)
    return {"jump_intensity": chance / dt, "jump_size": size, "jump_tilt": 0.0 * chance}


def typical_size(values: Values, variance: np.ndarray) -> np.ndarray:
    """Return the root mean square of each factor's jumps; zero if it has none."""
    diffusion, intensity, *_ = split(values, variance)
    return values["jump_size"] * diffusion**0.5 * (intensity > 1e-30)


def screen(values: Values, variance: np.ndarray) -> Iterator[Problem]:
    """Say why these jumps are degenerate, if they are."""
    if typical_size(values, variance).max() > _ABSURD:
        reason = "jumps of over 50 percentage points, which never happen, bend the mean curve"
        yield degenerate("absurd-jumps", reason)
    if (values["jump_intensity"] * values["jump_size"] ** 2).max() > _SPIKE:
        yield degenerate(
            "vanished-diffusion",
            "a factor's diffusion has vanished, so that its density is a spike on a few dates, "
            "where the likelihood has no upper bound",
        )


def unseen(
    values: Values, names: Sequence[str], factors: np.ndarray, remedy: str
) -> Iterator[Problem]:
    """Say so if jumps are far larger than any move of the factors (dates, n)."""
    sizes = typical_size(values, values["volatility"] ** 2)
    moves = np.nanmax(np.abs(np.diff(factors, axis=0)), axis=0)
    if (excess := sizes - 1.5 * moves).max() > 0:
        i = int(excess.argmax())
        yield Problem(
            "unseen-jumps",
            f"A typical jump of the {names[i]} factor is {1e4 * sizes[i]:,.0f} bp, but its largest "
            f"move is {1e4 * moves[i]:,.0f} bp. Such jumps are estimated from the convexity term "
            "or the prior, and are no measure of tail risk.",
            remedy,
        )


def advance(
    process: Sequence[np.ndarray],
    dt: float,
    gaussian: Stepper,
    starts: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw paths exactly: each jump has its own time, and decays from then on.

    ``process`` is as `bayestsm.ops.vasicek_terms` takes it. ``gaussian`` draws a stationary start.
    """
    reversion, drift, variance, intensity, size, size_var = process
    shape, memory = (len(starts), steps, len(drift)), np.exp(-reversion * dt)
    spread = np.sqrt(variance * -np.expm1(-2 * reversion * dt) / (2 * reversion))
    paths = drift * -np.expm1(-reversion * dt) / reversion + spread * rng.standard_normal(shape)
    places = np.repeat(np.arange(paths.size), rng.poisson(intensity * dt, shape).ravel())
    i = places % len(drift)
    left = np.exp(-reversion[i] * dt * rng.random(len(i)))
    sizes = size[i] + size_var[i] ** 0.5 * rng.standard_normal(len(i))
    np.add.at(paths.reshape(-1), places, left * sizes)
    paths[:, 0] += memory * starts
    if (fresh := np.isnan(starts[:, 0])).any():
        paths[fresh, 0] = gaussian(starts[fresh], 1, rng)[:, 0]
    for t in range(1, steps):
        paths[:, t] += memory * paths[:, t - 1]
    return paths
