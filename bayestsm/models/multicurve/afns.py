"""The arbitrage-free Nelson-Siegel curve, with a quadratic spread for the IBORs."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayestsm.data import MultiCurvePanel
from bayestsm.models.base import Tensors
from bayestsm.models.factors import NAMES
from bayestsm.models.multicurve.equations import UNIT, RateBlock, linear_form
from bayestsm.models.multicurve.quadratic import Quadratic
from bayestsm.models.nelson_siegel import DECAY, cross_section
from bayestsm.models.parameters import Parameter, Values


@dataclass(frozen=True, kw_only=True)
class AFNSMultiCurve(Quadratic):
    """`AFNS` with independent shocks for the risk-free curve. See `Quadratic` for the options."""

    _names: ClassVar = NAMES
    _linear: ClassVar = 3

    @property
    def name(self) -> str:
        return "afns-multicurve"

    @property
    def _centre(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.04, -0.02, -0.02]), np.full(3, 0.04)

    def _rate_parameters(self) -> tuple[Parameter, ...]:
        return (DECAY,)

    def _rate_block(self, p: Tensors) -> RateBlock:
        shape = np.zeros((5, 5))
        shape[1:3, 1:3] = [[1, -1], [0, 1]]
        cov = np.diag([1.0, 1, 1, 0, 0]) * p["volatility"] ** 2
        return RateBlock(linear_form(UNIT[0] + UNIT[1]), np.zeros(5), p["decay"] * shape, cov)

    def _rate_guess(self, data: MultiCurvePanel, rng: np.random.Generator) -> Values:
        return {"decay": cross_section(data.curve, rng)[0]}
