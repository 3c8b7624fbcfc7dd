"""The quadratic multi-curve model of Heikkonen's third essay.

Under the pricing measure the first factor reverts to the second, and that to the third. With d
their distances from a typical rate,

    r = x[0] + sum_i curvature[i] (d[i] + sum_{j>i} mix[i, j] d[j])²

The essay's factors are a triangular transformation of these, with a shift. That keeps both
mean-reversion matrices triangular, and the weight of 1 on x[0] fixes every sign.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayestsm.data import MultiCurvePanel
from bayestsm.models.base import Tensors
from bayestsm.models.layout import Coords
from bayestsm.models.multicurve.equations import UNIT, RateBlock, linear_form
from bayestsm.models.multicurve.parameters import PER_PERCENT
from bayestsm.models.multicurve.quadratic import Quadratic
from bayestsm.models.parameters import (
    BASIS_POINTS_PER_YEAR,
    NO_UNIT,
    NON_NEGATIVE,
    PER_YEAR,
    REAL,
    Parameter,
    Values,
)
from bayestsm.models.priors import Prior
from bayestsm.models.reversion import entry_labels, scatter

_FAR = 0.025
_PAIRS = [(0, 1), (0, 2), (1, 2)]
_ACROSS = [(i, j) for i in range(3) for j in (3, 4)]

_PARAMETERS = (
    Parameter(
        "pricing_reversion", "rate_factor", REAL, PER_YEAR,
        "Speed at which a factor nears the next, or the last its mean, under the pricing measure",
        Prior("Normal", mu=[3.0, 0.6, 0.1], sigma=[3.0, 0.6, 0.3]),
    ),
    Parameter(
        "pricing_drift", None, REAL, BASIS_POINTS_PER_YEAR,
        "Drift of the last rate factor at the typical rate, under the pricing measure",
        Prior("Normal", mu=0.0, sigma=0.02),
    ),
    Parameter(
        "curvature", "rate_factor", NON_NEGATIVE, PER_PERCENT,
        "Weight in the short rate on the square of a factor with its mix",
        # A thin right tail: far out, the factors settle near the vertex, among many modes.
        Prior("Gamma", alpha=2.0, beta=[0.2, 0.5, 0.5]),
    ),
    Parameter(
        "curvature_mix", "rate_pair", REAL, NO_UNIT,
        "Share of the second factor in the first's square", Prior("Normal", mu=0.0, sigma=1.0),
    ),
    Parameter(
        "shock_response", "rate_pair", REAL, NO_UNIT,
        "Response of the first factor to the second's own shock",
        Prior("Normal", mu=0.0, sigma=1.0),
    ),
)  # fmt: skip
_COUPLING = Parameter(
    "pricing_coupling", "across_pair", REAL, PER_YEAR,
    "Pull on a rate factor from a spread factor under the pricing measure",
    # The essay finds none above 0.07.
    Prior("Normal", mu=0.0, sigma=0.1),
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class QTSM(Quadratic):
    """A short rate and a spread that are both quadratic in Gaussian factors.

    Parameters
    ----------
    pricing : {"full", "block"}
        Whether the spread's factors pull on the rate's under the pricing measure. If they do,
        risk-free yields depend on all five.
    typical_rate : float
        The short rate, in decimals, around which the quadratic is written. It must be above the
        rate's lower bound, and should be near the data's rates.
    errors, typical_spread, proxies
        See `Quadratic`.
    priors, fixed : mapping
        See `Model`.
    """

    pricing: str = "full"
    typical_rate: float = 0.01

    _names: ClassVar = ("short", "medium", "long")

    def __post_init__(self) -> None:
        self._choose(pricing=("full", "block"))
        super().__post_init__()

    @property
    def name(self) -> str:
        return "qtsm"

    @property
    def _centre(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(3, self.typical_rate), np.array([0.01, 0.015, 0.025])

    def _rate_parameters(self) -> tuple[Parameter, ...]:
        return _PARAMETERS + (_COUPLING,) * (self.pricing == "full")

    def coords(self, data: MultiCurvePanel) -> Coords:
        return super().coords(data) | {
            "rate_factor": self._names,
            "rate_pair": entry_labels(self._names, _PAIRS),
            "across_pair": entry_labels(self.factor_names, _ACROSS),
        }

    def _rate_block(self, p: Tensors) -> RateBlock:
        own, typical = np.eye(3, 5), self.typical_rate
        mix = UNIT[:3] + own @ scatter(p["curvature_mix"], _PAIRS, 5) @ UNIT[:5]
        lines = mix - typical * mix.sum(axis=1)[:, None] * UNIT[5]
        rate = linear_form(UNIT[0]) + (lines.T * p["curvature"]) @ lines
        cascade = np.eye(5) - np.diag([1.0, 1, 0, 0], 1)
        reversion = (p["pricing_reversion"] @ own)[:, None] * cascade
        drift = own[2] * (p["pricing_drift"] + typical * p["pricing_reversion"][2])
        if self.pricing == "full":
            reversion += scatter(p["pricing_coupling"], _ACROSS, 5)
        shocks = (own.T @ own + scatter(p["shock_response"], _PAIRS, 5)) * p["volatility"]
        return RateBlock(rate, drift, reversion, shocks @ shocks.T)

    def cautions(self, values: Values, data: MultiCurvePanel, sampled: bool) -> list[str]:
        usual = float(np.nanmean(data.curve.values[:, 0]))
        return super().cautions(values, data, sampled) + [
            f"The {data.curve.labels[0]} yield averages {usual:.1%}, far from typical_rate. The "
            f"priors and the first date's factors are centred on that. Set it to {usual:.3f}."
        ] * (abs(usual - self.typical_rate) > _FAR)

    def _rate_guess(self, data: MultiCurvePanel, rng: np.random.Generator) -> Values:
        return {
            "pricing_reversion": np.array([3.0, 0.6, 0.1]) * rng.lognormal(0, 0.5, 3),
            "pricing_drift": np.asarray(0.003),
            "curvature": rng.lognormal(np.log(2), 0.7, 3),
            "curvature_mix": np.zeros(3),
            "shock_response": np.zeros(3),
            "pricing_coupling": np.zeros(len(_ACROSS)),
        }
