"""The arbitrage-free Nelson-Siegel curve, with a quadratic spread for the IBORs."""

from dataclasses import dataclass

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameters import Parameter, Tensors, Values
from bayestsm.models.multicurve.equations import UNIT, RateBlock, ShortRateForm, linear_form
from bayestsm.models.multicurve.quadratic import Quadratic
from bayestsm.models.nelson_siegel.loadings import DECAY, NAMES, cross_section


@dataclass(frozen=True)
class NelsonSiegelRate(ShortRateForm):
    """Level plus slope, with independent shocks."""

    names = NAMES
    linear = 3

    @property
    def centre(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.04, -0.02, -0.02]), np.full(3, 0.04)

    def parameters(self) -> tuple[Parameter, ...]:
        return (DECAY,)

    def block(self, p: Tensors) -> RateBlock:
        shape = np.zeros((5, 5))
        shape[1:3, 1:3] = [[1, -1], [0, 1]]
        cov = np.diag([1.0, 1, 1, 0, 0]) * p["volatility"] ** 2
        return RateBlock(linear_form(UNIT[0] + UNIT[1]), np.zeros(5), p["decay"] * shape, cov)

    def guess(self, curve: YieldPanel, rng: np.random.Generator) -> Values:
        return {"decay": cross_section(curve, rng)[0]}


@dataclass(frozen=True, kw_only=True)
class AFNSMultiCurve(Quadratic):
    """`AFNS` with independent shocks for the risk-free curve, and a quadratic spread for IBORs.

    Parameters
    ----------
    products, error_sizes, typical_spread, proxies, errors
        As in `QTSM`.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.

    References
    ----------
    Christensen, Diebold and Rudebusch (2011), The Affine Arbitrage-Free Class of Nelson-Siegel Term
    Structure Models.

    Heikkonen (2018), Essays on Latent Factor Models in Finance, essay 3.
    """

    name = "afns-multicurve"
    short_rate = NelsonSiegelRate()
