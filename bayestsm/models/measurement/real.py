"""The yields of indexed bonds as a measurement block, and the inflation that they imply."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from bayestsm.checks import setting
from bayestsm.data.maturities import maturity_label
from bayestsm.data.rates import Rate
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import PER_YEAR, POSITIVE, Coords, Parameter, Tensors, Values
from bayestsm.models.core.priors import log_normal
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.core.protocols import Pricer
from bayestsm.models.measurement.blocks import Block, Rows
from bayestsm.models.measurement.errors import MEASUREMENT_SD
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.measurement.separate_pricing import SeparatePricing

_SD = dataclasses.replace(
    MEASUREMENT_SD,
    name="real_measurement_sd",
    dim="real_maturity",
    description="Standard deviation of a real yield's measurement error",
)
_USUAL_DECAY = 0.2
_LIQUIDITY_DECAY = Parameter(
    "liquidity_decay", None, POSITIVE, PER_YEAR,
    "Rate at which the liquidity premium falls with maturity", log_normal(_USUAL_DECAY, 0.75),
)  # fmt: skip

#: A breakeven rate this many robust standard deviations below its median is a sign of illiquidity.
_COLLAPSE = 3.5


@dataclass(frozen=True)
class RealYields(Block):
    """Real zero yields: those of a frictionless real ``pricing``, plus any liquidity premium.

    With ``liquidity``, the last factor is the premium of the shortest bond. It is priced as
    reverting to zero, so it fades with maturity.
    """

    pricing: Pricing
    liquidity: bool = False

    def parameters(self) -> tuple[Parameter, ...]:
        own = (_LIQUIDITY_DECAY, _SD) if self.liquidity else (_SD,)
        return *self.pricing.parameters(), *own

    def columns(self, rates: Sequence[Rate]) -> list[Rate]:
        return [rate for rate in rates if rate.kind == "real"]

    def column_coords(self, columns: Sequence[Rate]) -> Coords:
        return {"real_maturity": tuple(maturity_label(rate.tenor) for rate in columns)}

    def inputs(self, columns: Sequence[Rate]) -> Values:
        return {"real_maturities": np.array([rate.tenor for rate in columns])}

    def with_separate_pricing(self) -> Self:
        separate = SeparatePricing(self.pricing.dynamics, self.pricing)
        return dataclasses.replace(self, pricing=separate)

    def liquidity_loadings(self, p: Tensors, maturities: Any) -> Any:
        """Express the liquidity premium's loadings (m, n), for maturities in years."""
        last = np.eye(len(self.pricing.dynamics.factor_names))[-1]
        if not self.liquidity:
            return 0.0 * maturities[:, None] * last
        scaled = p["liquidity_decay"] * maturities[:, None]
        return -pt.expm1(-scaled) / scaled * last

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        """Express the indexed bonds' intercept (m,) and loadings (m, n)."""
        intercept, loadings = self.pricing.loadings(p, maturities)
        return intercept, loadings + self.liquidity_loadings(p, maturities)

    def rows(self, p: Tensors, inputs: Tensors) -> Rows:
        return Rows(*self.loadings(p, inputs["real_maturities"]), p[_SD.name] ** 2)

    def full_rows(self, p: Tensors, inputs: Tensors, factors: int) -> Rows:
        return self.rows(p, inputs)

    def guess(self, values: Values, data: Any, rng: np.random.Generator) -> Values:
        count = len(self.columns(data.rates))
        own = {_SD.name: np.full(count, 10e-4), _LIQUIDITY_DECAY.name: np.array(_USUAL_DECAY)}
        return own | self.pricing.rough(data.curve)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        data = estimate.data
        table, real = data.to_frame(), self.columns(data.rates)[0]
        nearest = data.curve.labels[np.abs(data.curve.maturities - real.tenor).argmin()]
        breakeven = (table[nearest] - table[real.label]).dropna()
        shortfall = breakeven.median() - breakeven
        spread = 1.4826 * shortfall.abs().median()
        if not self.liquidity and shortfall.max() > _COLLAPSE * spread:
            yield Problem(
                "breakeven-collapse",
                f"The {maturity_label(real.tenor)} breakeven rate falls to "
                f"{100 * breakeven.min():.2f}% on {breakeven.idxmin():%Y-%m-%d}, against a median "
                f"of {100 * breakeven.median():.2f}%. If indexed bonds were illiquid then, the "
                "model takes that for low expected inflation or a low inflation risk premium.",
                f"Give them a liquidity premium, with {setting('liquidity', True)}.",
            )


@dataclass(frozen=True)
class Inflation:
    """Inflation is the gap between the ``nominal`` short rate and the ``real`` one."""

    nominal: Pricing
    real: RealYields

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare what it depends on."""
        return tuple(dict.fromkeys([*self.nominal.parameters(), *self.real.parameters()]))

    def rate(self, p: Tensors) -> tuple[Any, Any]:
        """Express its intercept and loadings (n,)."""
        nominal, real = self.nominal.short_rate(p), self.real.pricing.short_rate(p)
        return nominal[0] - real[0], nominal[1] - real[1]

    def _parts(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        nominal, real = self.nominal.loadings(p, maturities), self.real.loadings(p, maturities)
        expected, real_expected = (
            pricing.real_world_loadings(p, maturities, convexity=False)
            for pricing in (self.nominal, self.real.pricing)
        )
        intercepts = nominal[0] - real[0], expected[0] - real_expected[0], 0.0 * maturities
        liquidity = self.real.liquidity_loadings(p, maturities)
        loadings = nominal[1] - real[1], expected[1] - real_expected[1], liquidity
        return pt.stack(intercepts), pt.stack(loadings)

    def pricers(self, values: Values, maturities: Sequence[float]) -> list[Pricer]:
        """Return the pricers of breakeven rates, expected inflation and liquidity premia."""
        pairs = zip(*evaluate(self._parts, values, maturities=maturities), strict=True)
        return [partial(_affine, intercept, loadings) for intercept, loadings in pairs]


def inflation_of(nominal: Pricing, blocks: Sequence[Block]) -> Inflation | None:
    """Return the inflation of a model with this pricing, if real yields are among its blocks."""
    real = next((block for block in blocks if isinstance(block, RealYields)), None)
    return None if real is None else Inflation(nominal, real)


def _affine(intercept: np.ndarray, loadings: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return intercept + factors @ loadings.T
