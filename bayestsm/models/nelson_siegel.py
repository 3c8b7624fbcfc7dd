"""The arbitrage-free Nelson-Siegel model, and the dynamic Nelson-Siegel benchmark."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import choose
from bayestsm.data import YieldPanel
from bayestsm.models.base import Tensors
from bayestsm.models.layout import Coords
from bayestsm.models.parameters import (
    PER_YEAR,
    PERCENT,
    PERCENT_PER_ROOT_YEAR,
    POSITIVE,
    REAL,
    Parameter,
    Quantity,
    Values,
)
from bayestsm.models.priors import Prior, log_normal
from bayestsm.models.reversion import COUPLING, ROTATION, entry_labels, scatter, stable_matrix
from bayestsm.models.state_space import MEASUREMENT_SD, Diffusion, StateSpaceModel

FACTORS = ("level", "slope", "curvature")
_ABOVE = [(0, 1), (0, 2), (1, 2)]
_BELOW = [(j, i) for i, j in _ABOVE]
_ALL = [(i, j) for i in range(3) for j in range(3)]

DECAY = Parameter(
    "decay", None, POSITIVE, PER_YEAR,
    "Rate at which the slope loading falls with maturity", log_normal(0.6, 0.75),
)  # fmt: skip
MEAN_REVERSION = Parameter(
    "mean_reversion", "factor", POSITIVE, PER_YEAR,
    "Speed at which a factor returns to its mean",
    # A thin right tail: under a log-normal one, degenerate modes can hold the posterior.
    Prior("Gamma", alpha=1.5, beta=[6.0, 2.0, 1.0]),
)  # fmt: skip
MEAN = Parameter(
    "mean", "factor", REAL, PERCENT, "Long-run mean of a factor",
    Prior("Normal", mu=[0.05, -0.015, 0.0], sigma=[0.05, 0.03, 0.03]),
)  # fmt: skip
VOLATILITY = Parameter(
    "volatility", "factor", POSITIVE, PERCENT_PER_ROOT_YEAR,
    "Size of a factor's own shock", log_normal([0.01, 0.015, 0.03], 0.75),
)  # fmt: skip
CROSS_VOLATILITY = Parameter(
    "cross_volatility", "shock_pair", REAL, PERCENT_PER_ROOT_YEAR,
    "Response of the first factor to the second's shock", Prior("Normal", mu=0.0, sigma=0.02),
)  # fmt: skip
REVERSION_MATRIX = Quantity(
    "reversion_matrix", "matrix_entry", REAL, PER_YEAR,
    "Pull on the first factor from the second's distance to its mean",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class NelsonSiegel(StateSpaceModel):
    """Level, slope and curvature as an Ornstein-Uhlenbeck process."""

    factors: str = "independent"

    def __post_init__(self) -> None:
        choose(self.factors, ("independent", "correlated"), "factors")
        super().__post_init__()

    @property
    def factor_names(self) -> tuple[str, ...]:
        return FACTORS

    @property
    def _correlated(self) -> bool:
        return self.factors == "correlated"

    def parameters(self) -> tuple[Parameter, ...]:
        coupled = (COUPLING, ROTATION, CROSS_VOLATILITY) if self._correlated else ()
        return (DECAY, MEAN_REVERSION, MEAN, VOLATILITY, *coupled, MEASUREMENT_SD)

    def derived(self) -> tuple[Quantity, ...]:
        return (REVERSION_MATRIX,) if self._correlated else ()

    def derive(self, p: Tensors) -> Tensors:
        return {"reversion_matrix": self.diffusion(p).mean_reversion.ravel()}

    def coords(self, data: YieldPanel) -> Coords:
        entries = {"factor_pair": _ABOVE, "shock_pair": _BELOW, "matrix_entry": _ALL}
        pairs = {dim: entry_labels(FACTORS, e) for dim, e in entries.items() if self._correlated}
        return super().coords(data) | pairs

    def diffusion(self, p: Tensors) -> Diffusion:
        rates, eye = p["mean_reversion"], np.eye(3)
        if not self._correlated:
            return Diffusion(eye * rates, p["mean"], eye * p["volatility"] ** 2)
        shocks = eye * p["volatility"] + scatter(p["cross_volatility"], _BELOW, 3)
        matrix = stable_matrix(rates, p["reversion_coupling"], p["reversion_rotation"], _ABOVE, 3)
        return Diffusion(matrix, p["mean"], shocks @ shocks.T)

    def guess(self, data: YieldPanel, rng: np.random.Generator) -> Values:
        decay, factors = cross_section(data, rng)
        zero = np.zeros(3)
        return {
            "decay": np.asarray(decay),
            "mean_reversion": np.array([0.1, 0.3, 1.0]),
            "mean": factors.mean(axis=0),
            "volatility": np.clip(np.diff(factors, axis=0).std(axis=0) / data.dt**0.5, 1e-3, 0.1),
            **{p.name: zero for p in (COUPLING, ROTATION, CROSS_VOLATILITY) if self._correlated},
        }

    def neighbours(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        """Add starts with one fast, volatile factor.

        Volatility also bends the mean curve, and in some modes that is what it is used for.
        """
        yield from super().neighbours(values, data)
        for scale, factor in itertools.product((4.0, 16.0), np.eye(3, dtype=bool)):
            yield values | {
                "volatility": values["volatility"] * np.where(factor, scale, 1.0),
                "mean_reversion": np.where(factor, scale / data.dt / 4, values["mean_reversion"]),
            }


def cross_section(data: YieldPanel, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """Pick a decay that suits the maturities, and fit each date's factors (dates, 3) alone."""
    from bayestsm.ops.loadings import NelsonSiegel as Loadings

    # Curvature peaks at 1.8 / decay; put the peak among the middle maturities.
    peak = np.exp(np.quantile(np.log(data.maturities), rng.uniform(0.35, 0.8)))
    decay = float(np.clip(1.8 / peak, 0.2, 3.0))
    _, loadings = Loadings().run(data.maturities, decay, np.zeros((3, 3)))
    filled = data.to_frame().interpolate(limit_direction="both").to_numpy()
    return decay, filled @ np.linalg.pinv(loadings).T


@dataclass(frozen=True, kw_only=True)
class AFNS(NelsonSiegel):
    """The arbitrage-free Nelson-Siegel model.

    Parameters
    ----------
    factors : {"independent", "correlated"}
        Correlated factors have a full mean-reversion matrix and correlated shocks.
    priors, fixed : mapping
        See `Model`.
    """

    @property
    def name(self) -> str:
        return "afns0"

    def pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        from bayestsm import ops

        return ops.afns_loadings(maturities, p["decay"], self.diffusion(p).cov)


@dataclass(frozen=True, kw_only=True)
class DNS(NelsonSiegel):
    """The dynamic Nelson-Siegel model: `AFNS` without the no-arbitrage yield adjustment."""

    @property
    def name(self) -> str:
        return "dns"

    def pricing(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        from bayestsm import ops

        return ops.afns_loadings(maturities, p["decay"], np.zeros((3, 3)))
