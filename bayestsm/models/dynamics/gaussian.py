"""Any number of stationary Gaussian factors: dx = K (mean - x) dt + Σ dW."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import (
    PER_YEAR,
    PERCENT,
    PERCENT_PER_ROOT_YEAR,
    POSITIVE,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics
from bayestsm.models.dynamics.reversion import (
    COUPLING,
    ROTATION,
    entry_labels,
    scatter,
    stable_matrix,
)

REVERSION_MATRIX = Quantity(
    "reversion_matrix", "matrix_entry", REAL, PER_YEAR,
    "Pull on the first factor from the second's distance to its mean",
)  # fmt: skip
MEAN = Quantity("mean", "factor", REAL, PERCENT, "Long-run mean of a factor")


class Factor(NamedTuple):
    """A factor's name, and the numbers in its default priors, in decimals and years.

    Attributes
    ----------
    mean, mean_sd : of the normal prior of its long-run mean
    volatility : the median of its log-normal prior
    reversion_rate : of the Gamma(1.5) prior of its mean reversion
    rough_reversion : the mean reversion at which the search starts
    """

    name: str
    mean: float = 0.0
    mean_sd: float = 0.03
    volatility: float = 0.015
    reversion_rate: float = 2.0
    rough_reversion: float = 0.3


def mean_reversion(factors: Sequence[Factor]) -> Parameter:
    """Declare the factors' speeds."""
    # A thin right tail: under a log-normal one, degenerate modes can hold the posterior.
    prior = Prior("Gamma", alpha=1.5, beta=[factor.reversion_rate for factor in factors])
    meaning = "Speed at which a factor returns to its mean"
    return Parameter("mean_reversion", "factor", POSITIVE, PER_YEAR, meaning, prior)


def mean_prior(factors: Sequence[Factor]) -> Prior:
    """Return the prior of the factors' long-run means."""
    return Prior("Normal", mu=[f.mean for f in factors], sigma=[f.mean_sd for f in factors])


def cross_volatility(sd: np.ndarray) -> Parameter:
    """Declare the responses of factors to each other's shocks, with the sds of their priors."""
    return Parameter(
        "cross_volatility", "shock_pair", REAL, PERCENT_PER_ROOT_YEAR,
        "Response of the first factor to the second's shock", Prior("Normal", mu=0.0, sigma=sd),
    )  # fmt: skip


def rough_volatility(paths: np.ndarray, dt: float) -> np.ndarray:
    """Return the volatilities (n,) of rough paths (dates, n)."""
    return np.clip(np.diff(paths, axis=0).std(axis=0) / dt**0.5, 1e-3, 0.1)


def fast_factors(values: Values, dt: float, places: dict[int, int]) -> Iterator[Values]:
    """Yield starts with one fast, volatile factor. ``places`` maps each to its volatility's entry.

    Volatility also enters yields through the convexity term, and some modes use it only for that.
    """
    for scale, (factor, entry) in itertools.product((4.0, 16.0), places.items()):
        volatility, reversion = np.array(values["volatility"]), np.array(values["mean_reversion"])
        volatility[entry] *= scale
        reversion[factor] = scale / dt / 4
        yield values | {"volatility": volatility, "mean_reversion": reversion}


@dataclass(frozen=True)
class Gaussian(DiffusionDynamics):
    """Mean-reverting Gaussian factors. Every value of the parameters is stationary.

    Parameters
    ----------
    factors : tuple of Factor
    correlated : bool
        Whether the factors pull on each other, and their shocks are correlated.
    isolated : int
        How many of the last factors stay independent all the same.
    """

    factors: tuple[Factor, ...]
    correlated: bool = False
    isolated: int = 0

    gaussian = True

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self.factors)

    @property
    def _entries(self) -> dict[str, list[Any]]:
        """The matrix entries along each dimension of pairs."""
        n = len(self.factors)
        linked = range(n - self.isolated if self.correlated else 0)
        above = list(itertools.combinations(linked, 2))
        below = sorted((j, i) for i, j in above)
        every = list(np.ndindex(n, n))
        return {"factor_pair": above, "shock_pair": below, "matrix_entry": every} if above else {}

    def parameters(self) -> tuple[Parameter, ...]:
        mean = Parameter(
            "mean", "factor", REAL, PERCENT, MEAN.description, mean_prior(self.factors)
        )
        volatility = Parameter(
            "volatility", "factor", POSITIVE, PERCENT_PER_ROOT_YEAR, "Size of a factor's own shock",
            log_normal([factor.volatility for factor in self.factors], 0.75),
        )  # fmt: skip
        own = mean_reversion(self.factors), mean, volatility
        if not self._entries:
            return own
        shocks = cross_volatility(np.full(len(self._entries["shock_pair"]), 0.02))
        return *own, COUPLING, ROTATION, shocks

    def derived(self) -> tuple[Quantity, ...]:
        return (REVERSION_MATRIX,) if self._entries else ()

    def derive(self, p: Tensors) -> Tensors:
        return {"reversion_matrix": self.diffusion(p).mean_reversion.ravel()}

    def coords(self, curve: YieldPanel) -> Coords:
        return {dim: entry_labels(self.factor_names, x) for dim, x in self._entries.items()}

    def diffusion(self, p: Tensors) -> Diffusion:
        n, rates = len(self.factors), p["mean_reversion"]
        if not self._entries:
            return Diffusion(np.eye(n) * rates, p["mean"], np.eye(n) * p["volatility"] ** 2)
        links = p["reversion_coupling"], p["reversion_rotation"], self._entries["factor_pair"]
        shocks = np.eye(n) * p["volatility"]
        shocks += scatter(p["cross_volatility"], self._entries["shock_pair"], n)
        cov = (shocks[:, None, :] * shocks[None, :, :]).sum(axis=-1)
        return Diffusion(stable_matrix(rates, *links, n), p["mean"], cov)

    def guess(self, paths: np.ndarray, dt: float, rng: np.random.Generator) -> Values:
        unseen = self.factors[paths.shape[1] :]
        links = {p.name: np.zeros(len(self._entries[str(p.dim)])) for p in self.parameters()[3:]}
        return links | {
            "mean_reversion": np.array([factor.rough_reversion for factor in self.factors]),
            "mean": np.r_[paths.mean(axis=0), [factor.mean for factor in unseen]],
            "volatility": np.r_[rough_volatility(paths, dt), [f.volatility for f in unseen]],
        }

    def neighbours(self, values: Values, curve: YieldPanel, layout: Layout) -> Iterator[Values]:
        return fast_factors(values, curve.dt, {i: i for i in range(len(self.factors))})
