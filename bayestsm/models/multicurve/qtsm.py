"""The quadratic multi-curve model of Heikkonen's third essay.

Under the pricing measure the first factor reverts to the second, and that to the third. With d
their distances from a typical rate,

    r = x[0] + sum_i curvature[i] (d[i] + sum_{j>i} mix[i, j] d[j])²

Heikkonen's factors are a triangular transformation of these, with a shift. That keeps both
mean-reversion matrices triangular, and the weight of 1 on x[0] fixes every sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayestsm.checks import setting
from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameters import (
    BASIS_POINTS_PER_YEAR,
    NO_UNIT,
    NON_NEGATIVE,
    PER_YEAR,
    REAL,
    Coords,
    Parameter,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.dynamics.reversion import entry_labels, scatter
from bayestsm.models.multicurve.equations import UNIT, RateBlock, ShortRateForm, linear_form
from bayestsm.models.multicurve.parameters import PER_PERCENT, SPREAD_FACTORS
from bayestsm.models.multicurve.quadratic import Quadratic, check_decimal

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
    # Heikkonen finds none above 0.07.
    Prior("Normal", mu=0.0, sigma=0.1),
)  # fmt: skip


@dataclass(frozen=True)
class QuadraticRate(ShortRateForm):
    """A short rate that is quadratic in its factors. If ``coupled``, the spread's pull on them."""

    coupled: bool
    typical_rate: float

    names = ("short", "medium", "long")

    @property
    def centre(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(3, self.typical_rate), np.array([0.01, 0.015, 0.025])

    def parameters(self) -> tuple[Parameter, ...]:
        return (*_PARAMETERS, _COUPLING) if self.coupled else _PARAMETERS

    def coords(self, curve: YieldPanel) -> Coords:
        return {
            "rate_factor": self.names,
            "rate_pair": entry_labels(self.names, _PAIRS),
            "across_pair": entry_labels(self.names + SPREAD_FACTORS, _ACROSS),
        }

    def block(self, p: Tensors) -> RateBlock:
        own, typical = np.eye(3, 5), self.typical_rate
        mix = UNIT[:3] + own @ scatter(p["curvature_mix"], _PAIRS, 5) @ UNIT[:5]
        lines = mix - typical * mix.sum(axis=1)[:, None] * UNIT[5]
        rate = linear_form(UNIT[0]) + (lines.T * p["curvature"]) @ lines
        cascade = np.eye(5) - np.diag([1.0, 1, 0, 0], 1)
        reversion = (p["pricing_reversion"] @ own)[:, None] * cascade
        drift = own[2] * (p["pricing_drift"] + typical * p["pricing_reversion"][2])
        if self.coupled:
            reversion += scatter(p["pricing_coupling"], _ACROSS, 5)
        shocks = (own.T @ own + scatter(p["shock_response"], _PAIRS, 5)) * p["volatility"]
        return RateBlock(rate, drift, reversion, shocks @ shocks.T)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        curve = estimate.data.curve
        usual = float(np.nanmean(curve.values[:, 0]))
        if abs(usual - self.typical_rate) > _FAR:
            yield Problem(
                "atypical-rate",
                f"The {curve.labels[0]} yield averages {usual:.1%}, far from typical_rate. The "
                "priors and the first date's factors are centred on that.",
                f"Use {setting('typical_rate', round(float(usual), 3))}.",
            )

    def guess(self, curve: YieldPanel, rng: np.random.Generator) -> Values:
        return {
            "pricing_reversion": np.array([3.0, 0.6, 0.1]) * rng.lognormal(0, 0.5, 3),
            "pricing_drift": np.asarray(0.003),
            "curvature": rng.lognormal(np.log(2), 0.7, 3),
            "curvature_mix": np.zeros(3),
            "shock_response": np.zeros(3),
            "pricing_coupling": np.zeros(len(_ACROSS)),
        }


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
    products : {"reset", "free"}
        What the quadratic Kalman filter does with the factors' products after each date. With
        "free", as in Heikkonen (2018), they can drift apart from the factors.
    error_sizes : {"kind", "series"}
        One measurement error's size for each kind of rate and each proxy, or one for each series.
    typical_spread : float
        The instantaneous spread, in decimals, at which its two factors are zero. It must be above
        the spread's lower bound, and otherwise changes only the meaning of the parameters.
    proxies : tuple of str, optional
        Which of "liquidity" and "credit" are observed. A fit sets it from the data.
    errors : {"independent", "persistent"}
        The second makes all measurement errors AR(1), with one autocorrelation. It needs
        ``products="reset"``.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.

    References
    ----------
    Ahn, Dittmar and Gallant (2002), Quadratic Term Structure Models: Theory and Evidence.

    Heikkonen (2018), Essays on Latent Factor Models in Finance, essay 3.
    """

    pricing: str = "full"
    typical_rate: float = 0.01

    name = "qtsm"

    def __post_init__(self) -> None:
        self._choose(pricing=("full", "block"))
        check_decimal(self.typical_rate, "typical_rate")
        super().__post_init__()

    @property
    def short_rate(self) -> QuadraticRate:
        return QuadraticRate(self.pricing == "full", self.typical_rate)
