"""The parts of a short-rate model, their parameters, and the dynamics that those give."""

from typing import Any, NamedTuple

import numpy as np

from bayestsm.kernels.rate_dynamics import Dynamics
from bayestsm.models.core.parameters import (
    BASIS_POINTS,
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

#: The rate at which the priors of scale parameters are set.
TYPICAL = 0.05

_FELLER = Support(1.0, closed=True)
_SPEED = "Speed of the rate's return to its mean"
_GAP = Parameter(
    "reversion_gap", None, NON_NEGATIVE, PER_YEAR,
    "The rate's speed of return, less the central tendency's", log_normal(1.0, 0.75),
)  # fmt: skip
_SHOCKS = "Size of the shocks to the "


class Parts(NamedTuple):
    """A model's structure. ``level`` is None if it is estimated."""

    level: float | None
    volatility: str
    tendency: bool
    jumps: bool

    @property
    def positive(self) -> bool:
        """Whether a level effect keeps the rate above zero."""
        return self.level != 0

    @property
    def stochastic(self) -> bool:
        """Whether the variance moves."""
        return self.volatility != "constant"

    @property
    def exact(self) -> bool:
        """Whether this is Vasicek's or the CIR model, whose densities are known."""
        return self.level in (0, 0.5) and not (self.stochastic or self.tendency or self.jumps)

    @property
    def affine(self) -> bool:
        """Whether bond prices are exponential-affine."""
        if self.level == 0.5:
            return not (self.stochastic or self.jumps)
        return self.level == 0 and self.volatility != "log-normal"

    def _drift(self) -> list[Parameter]:
        positive = self.positive or self.tendency
        mean = Parameter(
            "mean", None, POSITIVE if positive else REAL, PERCENT, "Long-run mean of the rate",
            log_normal(0.045, 0.6) if positive else Prior("Normal", mu=0.04, sigma=0.04),
        )  # fmt: skip
        if not self.tendency:
            return [mean, _speed("mean_reversion", _SPEED, 0.2)]
        return [
            mean,
            _speed("tendency_reversion", "Speed of the central tendency's return to the mean", 0.3),
            _GAP,
            _shape("tendency", "central tendency", 8.0),
        ]

    def _diffusion(self) -> list[Parameter]:
        which = {"constant": "", "log-normal": "Median ", "square-root": "Root mean square "}
        free, level = self.level is None, 0.5 if self.level is None else self.level
        found = [
            Parameter(
                "volatility", None, POSITIVE, PERCENT_PER_ROOT_YEAR,
                f"{which[self.volatility]}size of the shocks, before any level effect".capitalize(),
                log_normal(0.01 / TYPICAL**level, 2.0 if free else 1.0),
            )
        ]  # fmt: skip
        if free:
            about, prior = "Power of the rate in its volatility", Prior("Normal", mu=0.5, sigma=0.5)
            support = Support(0.0, 2.5, closed=True)
            found.append(Parameter("level_effect", None, support, NO_UNIT, about, prior))
        if self.stochastic:
            found.append(_speed("variance_reversion", "Speed of the variance's return", 2.0))
        if self.volatility == "log-normal":
            about, prior = _SHOCKS + "log variance", log_normal(1.5, 0.75)
            found.append(Parameter("variance_volatility", None, POSITIVE, NO_UNIT, about, prior))
        if self.volatility == "square-root":
            found.append(_shape("variance", "variance", 2.0))
        return found

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare what is estimated."""
        jumps = [
            Parameter(
                "jump_intensity", None, POSITIVE, PER_YEAR, "Jumps a year", log_normal(3.0, 0.75)
            ),
            Parameter(
                "jump_sd", None, POSITIVE, PERCENT if self.positive else BASIS_POINTS,
                "Size of a jump in the rate's logarithm" if self.positive else "Size of a jump",
                log_normal(0.05 if self.positive else 0.05 * TYPICAL, 0.75),
            ),
        ]  # fmt: skip
        return (*self._drift(), *self._diffusion(), *(jumps if self.jumps else ()))

    def derived(self) -> tuple[Quantity, ...]:
        """Declare those of the paper's parameters that are not estimated as they are."""
        by_law: dict[str, list[tuple[Any, ...]]] = {
            "constant": [],
            "log-normal": [("log_variance_mean", REAL, NO_UNIT, "Mean of the log variance")],
            "square-root": [
                ("variance_mean", POSITIVE, NO_UNIT, "Mean of the variance"),
                ("variance_volatility", POSITIVE, NO_UNIT, _SHOCKS + "variance, over its root"),
            ],
        }
        found = by_law[self.volatility]
        if self.tendency:
            found += [
                ("mean_reversion", POSITIVE, PER_YEAR, _SPEED),
                ("tendency_volatility", POSITIVE, NO_UNIT, _SHOCKS + "tendency, over its root"),
            ]
        return tuple(Quantity(name, None, *rest) for name, *rest in found)

    def dynamics(self, p: dict[str, Any]) -> Dynamics:
        """Express the dynamics in the parameters, which may be numbers or tensors."""
        variance, reversion = p["volatility"] ** 2, p.get("variance_reversion", 0.0)
        shocks, slow = p.get("variance_volatility", 0.0), p.get("tendency_reversion", 0.0)
        if self.volatility == "square-root":
            shocks = (2 * reversion * variance / p["variance_shape"]) ** 0.5
        return Dynamics(
            level=p["level_effect"] if self.level is None else self.level,
            mean=p["mean"],
            mean_reversion=slow + p["reversion_gap"] if self.tendency else p["mean_reversion"],
            variance=variance,
            log_normal=float(self.volatility == "log-normal"),
            variance_reversion=reversion,
            variance_volatility=shocks,
            tendency_reversion=slow,
            tendency_volatility=(2 * slow * p["mean"] / p["tendency_shape"]) ** 0.5
            if self.tendency
            else 0.0,
            jump_intensity=p.get("jump_intensity", 0.0),
            jump_sd=p.get("jump_sd", 0.0),
        )

    def numbers(self, values: dict[str, Any]) -> Dynamics:
        """Return the dynamics as the kernels take them."""
        d = self.dynamics({name: np.float64(value) for name, value in values.items()})
        # The kernels know proportional jumps by a level above zero, even if it is estimated as 0.
        return Dynamics(*map(float, d._replace(level=max(d.level, 1e-12 * self.positive))))


def _speed(name: str, description: str, median: float) -> Parameter:
    return Parameter(name, None, POSITIVE, PER_YEAR, description, log_normal(median, 0.75))


def _shape(name: str, what: str, median: float) -> Parameter:
    about = f"Shape of the {what}'s stationary gamma law; 1 is the Feller bound"
    return Parameter(f"{name}_shape", None, _FELLER, NO_UNIT, about, log_normal(median, 1.0))
