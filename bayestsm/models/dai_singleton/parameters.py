"""The parameters that Dai and Singleton's models and Creal and Wu's share."""

import dataclasses
from collections.abc import Sequence

from bayestsm.models.core.parameters import (
    BASIS_POINTS_PER_YEAR,
    NO_UNIT,
    NON_NEGATIVE,
    PER_YEAR,
    PERCENT,
    PERCENT_PER_ROOT_YEAR,
    POSITIVE,
    REAL,
    Parameter,
    Quantity,
    Support,
)
from bayestsm.models.core.priors import Prior, log_normal

#: The prior medians of the gaps, by the number of Gaussian factors.
_GAPS = ((), (1.0,), (0.5, 3.0), (0.03, 0.6, 3.0))


def _normal(sigma: float, mu: float = 0.0) -> Prior:
    return Prior("Normal", mu=mu, sigma=sigma)


ROOT_VOLATILITY = Parameter(
    "root_volatility", "root_factor", POSITIVE, PERCENT_PER_ROOT_YEAR,
    "Size of a square-root factor's shocks, over its root", log_normal(0.05, 1.0),
)  # fmt: skip
_SHAPE = Parameter(
    "shape", "root_factor", Support(1.0, closed=True), NO_UNIT,
    "Drift at zero, over the least that the Feller condition allows", log_normal(4.0, 1.0),
)  # fmt: skip
_FEEDBACK = Parameter(
    "feedback", "root_pair", NON_NEGATIVE, PER_YEAR,
    "Rise in the first square-root factor's drift with the second", Prior("HalfNormal", sigma=1.0),
)  # fmt: skip
_PRICING = (
    Parameter(
        "root_reversion", None, REAL, PER_YEAR,
        "Mean reversion of the first square-root factor under the pricing measure", _normal(0.5),
    ),
    Parameter(
        "root_gap", "later_root", NON_NEGATIVE, PER_YEAR,
        "That of a later one, less that of the one before", log_normal(1.0, 1.25),
    ),
    *(
        dataclasses.replace(
            p, name=f"pricing_{p.name}", description=f"{p.description}, under the pricing measure"
        )
        for p in (_SHAPE, _FEEDBACK)
    ),
    Parameter("rate_intercept", None, REAL, PERCENT, "Short rate at zero factors", _normal(0.1)),
)  # fmt: skip
_PRICING_DRIFT = Parameter(
    "pricing_drift", None, REAL, BASIS_POINTS_PER_YEAR,
    "Drift of the slowest factor at zero under the pricing measure", _normal(0.02, 0.005),
)  # fmt: skip
_VOLATILITY = Parameter(
    "volatility", "gaussian_factor", NON_NEGATIVE, PERCENT_PER_ROOT_YEAR,
    "Size of a Gaussian factor's own shock where the square-root factors are zero",
    Prior("HalfNormal", sigma=0.02),
)  # fmt: skip
_SHOCKS = (
    Parameter(
        "cross_volatility", "gaussian_pair", REAL, PERCENT_PER_ROOT_YEAR,
        "Response of the first factor to that shock of the second", _normal(0.02),
    ),
    Parameter(
        "sensitivity", "gaussian_by_root", NON_NEGATIVE, PERCENT_PER_ROOT_YEAR,
        "Size of the first factor's further shock, over the root of the second",
        Prior("HalfNormal", sigma=0.15),
    ),
    Parameter(
        "cross_sensitivity", "pair_by_root", REAL, PERCENT_PER_ROOT_YEAR,
        "Response of the first factor to that shock of the second, over the root of the third",
        _normal(0.15),
    ),
    Parameter(
        "response", "gaussian_by_root", REAL, NO_UNIT,
        "Response of a Gaussian factor to a square-root factor's shock", _normal(1.5),
    ),
)  # fmt: skip
ROOT_MEAN = Parameter(
    "root_mean", "root_factor", POSITIVE, PERCENT, "Long-run mean of a square-root factor",
    log_normal(0.05, 1.0),
)  # fmt: skip
FREE_ROOTS = (_SHAPE, _FEEDBACK)
FREE_GAUSSIANS = (
    Parameter(
        "drift", "gaussian_factor", REAL, BASIS_POINTS_PER_YEAR,
        "Real-world drift of a Gaussian factor where all factors are zero", _normal(0.2),
    ),
    Parameter(
        "reversion", "gaussian_row", REAL, PER_YEAR,
        "Fall in the first factor's real-world drift with the second", _normal(4.0),
    ),
)  # fmt: skip
PRICING_REVERSION = Quantity(
    "pricing_reversion", "factor", REAL, PER_YEAR, "Mean reversion under the pricing measure"
)


def declare(
    factors: int, roots: int, root_volatility: Parameter, real_world: Sequence[Parameter]
) -> tuple[Parameter, ...]:
    """Return the parameters of the pricing measure, of the shocks, and then of the real world."""
    gaps = Parameter(
        "reversion_gap", "gaussian_factor", NON_NEGATIVE, PER_YEAR,
        "Mean reversion under the pricing measure, less the next slower Gaussian factor's",
        log_normal(_GAPS[factors - roots] or 1.0, 1.0),
    )  # fmt: skip
    pricing = (*(_PRICING if roots else [_PRICING_DRIFT]), gaps)
    volatility = _VOLATILITY if roots else dataclasses.replace(_VOLATILITY, support=POSITIVE)
    return *pricing, root_volatility, volatility, *_SHOCKS, *real_world
