"""Real-world dynamics of level, slope and curvature, some of which are square-root factors.

    dx = K (mean - x) dt + Σ diag(d)^½ dW

A square-root factor has d[i] = x[i], and a Gaussian one is in proportion to
1 + sum_k sensitivity[i, k] x[k]. Every value of the parameters declared here is stationary, keeps
the square-root factors non-negative, and meets the Feller condition where the model needs it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import (
    BASIS_POINTS_PER_YEAR,
    NO_UNIT,
    NON_NEGATIVE,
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
from bayestsm.models.dynamics.diffusion import Diffusion
from bayestsm.models.dynamics.gaussian import (
    MEAN,
    REVERSION_MATRIX,
    cross_volatility,
    mean_prior,
    mean_reversion,
    rough_volatility,
)
from bayestsm.models.dynamics.reversion import (
    COUPLING,
    ROTATION,
    entry_labels,
    scatter,
    stable_matrix,
)
from bayestsm.models.nelson_siegel.loadings import FACTORS, NAMES

LEVEL, SLOPE, CURVATURE = range(3)

#: A Gaussian d is 1 where the square-root factors have this typical value. The paper's is 1 where
#: they are zero, far from the data, which ties volatility to sensitivity along a curved ridge.
TYPICAL = 0.05

_VOLATILITY_AT_ZERO = Quantity(
    "volatility_at_zero", "factor", POSITIVE, PERCENT_PER_ROOT_YEAR,
    "Size of a factor's own shock in the paper's normalisation",
)  # fmt: skip
_LEVEL_DRIFT = Parameter(
    "level_drift", None, NON_NEGATIVE, BASIS_POINTS_PER_YEAR,
    "Drift of the level at zero, under both measures", log_normal(0.003, 1.0),
)  # fmt: skip
_EXCESS_MEAN = Parameter(
    "excess_mean", "feller_factor", NON_NEGATIVE, PERCENT,
    "Drift at zero beyond what the Feller condition needs, over mean_reversion",
    log_normal(0.04, 1.0),
)  # fmt: skip
_SENSITIVITY = Parameter(
    "sensitivity", "variance_pair", NON_NEGATIVE, NO_UNIT,
    "Relative rise in the first factor's variance with the second", log_normal(2.0, 1.5),
)  # fmt: skip
_FEEDBACK = Parameter(
    "feedback", "feedback_pair", NON_NEGATIVE, PER_YEAR,
    "Rise in one square-root factor's drift with another", Prior("Gamma", alpha=1.5, beta=3.0),
)  # fmt: skip
_CROSS_REVERSION = Parameter(
    "cross_reversion", "variance_pair", REAL, PER_YEAR,
    "Pull on a Gaussian factor from a square-root one", Prior("Normal", mu=0.0, sigma=0.5),
)  # fmt: skip


@dataclass(frozen=True)
class SquareRootFactors:
    """Which factors have a square root, and whether all admissible links between them are free.

    If ``bounded``, the `feller` factors have no ``volatility`` parameter: `FellerDynamics`
    derives theirs, and passes all three to the methods here.
    """

    roots: tuple[int, ...]
    correlated: bool
    bounded: bool = False

    @property
    def gaussian(self) -> list[int]:
        return [i for i in range(3) if i not in self.roots]

    @property
    def feller(self) -> list[int]:
        """The factors that never reach zero. The level, near a unit root, may."""
        return [i for i in self.roots if i != LEVEL]

    @property
    def unbounded(self) -> list[int]:
        return [i for i in range(3) if not (self.bounded and i in self.feller)]

    @property
    def floor(self) -> np.ndarray:
        return self._by_kind(-np.inf, 0.0)

    @property
    def entries(self) -> dict[str, list[tuple[int, int]]]:
        """The matrix entries along each dimension of pairs."""
        gaussian = self.gaussian
        across = [(i, k) for i in gaussian for k in self.roots]
        if not self.correlated:
            return {"variance_pair": across}
        above = [(i, j) for i in gaussian for j in gaussian if i < j]
        # Either triangle spans the same covariances only while the variances move together.
        triangle = above if self.roots == (CURVATURE,) else [(j, i) for i, j in above]
        return {
            "variance_pair": across,
            "factor_pair": above,
            "shock_pair": sorted(triangle + across),
            "feedback_pair": [(i, k) for i in self.feller for k in self.roots if k != i],
            "matrix_entry": [(i, j) for i in range(3) for j in range(3)],
        }

    def coords(self) -> Coords:
        coords = {dim: entry_labels(NAMES, entries) for dim, entries in self.entries.items()}
        coords["feller_factor"] = tuple(NAMES[i] for i in self.feller)
        coords["gaussian_factor"] = tuple(NAMES[i] for i in self.gaussian)
        coords["unbounded_factor"] = tuple(NAMES[i] for i in self.unbounded if self.bounded)
        return {dim: labels for dim, labels in coords.items() if labels}

    def _by_kind(self, gaussian: Any, root: Any) -> np.ndarray:
        return np.where(np.isin(range(3), self.roots), root, gaussian)

    def parameters(self) -> tuple[Parameter, ...]:
        mean = Parameter(
            "gaussian_mean", "gaussian_factor", REAL, PERCENT,
            f"{MEAN.description}, with the square-root ones at 5%",
            mean_prior([FACTORS[i] for i in self.gaussian] or FACTORS),
        )  # fmt: skip
        medians = self._by_kind([factor.volatility for factor in FACTORS], [0.05, 0.05, 0.12])
        volatility = Parameter(
            "volatility", "unbounded_factor" if self.bounded else "factor", POSITIVE,
            PERCENT_PER_ROOT_YEAR, "Size of a factor's own shock, over its root if it has one",
            log_normal(medians[self.unbounded], 0.75),
        )  # fmt: skip
        sources = [j for _, j in self.entries.get("shock_pair", [])]
        shocks = cross_volatility(self._by_kind(0.02, 0.08)[sources])
        links = (COUPLING, ROTATION, _CROSS_REVERSION, _FEEDBACK, shocks) if self.correlated else ()
        level = (_LEVEL_DRIFT,) if LEVEL in self.roots else ()
        speeds = mean_reversion(FACTORS)
        declared = speeds, mean, *level, _EXCESS_MEAN, volatility, _SENSITIVITY, *links
        return tuple(p for p in declared if p.dim in (None, "factor", *self.coords()))

    def derived(self) -> tuple[Quantity, ...]:
        applies = {
            MEAN: True,
            _VOLATILITY_AT_ZERO: self.entries["variance_pair"] or self.bounded,
            REVERSION_MATRIX: self.correlated,
        }
        return tuple(quantity for quantity, wanted in applies.items() if wanted)

    def derive(self, p: Tensors) -> Tensors:
        found = {
            "mean": self._mean(p),
            "volatility_at_zero": p["volatility"] * self._scale(p) ** 0.5,
            "reversion_matrix": self._reversion(p).ravel(),
        }
        return {quantity.name: found[quantity.name] for quantity in self.derived()}

    def _scale(self, p: Tensors) -> Any:
        """Return what makes each Gaussian d equal to 1 at `TYPICAL`; 1 for the others."""
        return 1 / (1 + TYPICAL * self._matrix(p, "sensitivity", "variance_pair").sum(axis=1))

    def _matrix(self, p: Tensors, parameter: str, dim: str) -> Any:
        return scatter(p[parameter], self.entries[dim], 3) if parameter in p else np.zeros((3, 3))

    def _feedback(self, p: Tensors, i: int, k: int) -> Any:
        entries = self.entries.get("feedback_pair", [])
        return p["feedback"][entries.index((i, k))] if (i, k) in entries else 0.0

    def _reversion(self, p: Tensors) -> Any:
        rates = p["mean_reversion"]
        if not self.correlated:
            return np.eye(3) * rates
        if SLOPE in self.roots:
            # Mutual feedback would lower the determinant; this keeps it at the rates' product.
            loop = self._feedback(p, SLOPE, CURVATURE) * self._feedback(p, CURVATURE, SLOPE)
            rates = rates + np.eye(3)[SLOPE] * loop / rates[CURVATURE]
        matrix = np.eye(3) * rates
        if pairs := self.entries["factor_pair"]:
            matrix = stable_matrix(
                rates, p["reversion_coupling"], p["reversion_rotation"], pairs, 3
            )
        cross = self._matrix(p, "cross_reversion", "variance_pair")
        return matrix + cross - self._matrix(p, "feedback", "feedback_pair")

    def _mean(self, p: Tensors) -> Any:
        """Solve K mean = the drift at zero."""
        rates = p["mean_reversion"]
        mean = {i: p["gaussian_mean"][k] for k, i in enumerate(self.gaussian)}
        if LEVEL in self.roots:
            mean[LEVEL] = p["level_drift"] / rates[LEVEL]
        for k, i in enumerate(self.feller):
            drift = p["volatility"][i] ** 2 / 2 + self._feedback(p, i, LEVEL) * mean[LEVEL]
            mean[i] = drift / rates[i] + p["excess_mean"][k]
        if SLOPE in self.roots:
            mean[SLOPE] += self._feedback(p, SLOPE, CURVATURE) * mean[CURVATURE] / rates[SLOPE]
            mean[CURVATURE] += self._feedback(p, CURVATURE, SLOPE) * mean[SLOPE] / rates[CURVATURE]
        if self.correlated and self.gaussian:
            mean |= self._gaussian_mean(p, mean)
        return pt.stack([mean[i] for i in range(3)])

    def _gaussian_mean(self, p: Tensors, mean: dict[int, Any]) -> dict[int, Any]:
        """Move the Gaussian means from where the square-root factors are typical to their means.

        The data pin down the first. The second follow the level's mean, which they hardly do.
        """
        k = self._reversion(p)
        push = {i: sum(k[i, j] * (TYPICAL - mean[j]) for j in self.roots) for i in self.gaussian}
        if len(push) == 1:
            return {i: mean[i] + push[i] / k[i, i] for i in push}
        a, b = self.gaussian
        determinant = k[a, a] * k[b, b] - k[a, b] * k[b, a]
        return {
            i: mean[i] + (k[j, j] * push[i] - k[i, j] * push[j]) / determinant
            for i, j in ((a, b), (b, a))
        }

    def covariance(self, p: Tensors) -> tuple[Any, Any]:
        """Return the instantaneous covariance at zero, and its slopes in the factors."""
        shocks = np.eye(3) * p["volatility"] + self._matrix(p, "cross_volatility", "shock_pair")
        outer = shocks[:, None, :] * shocks[None, :, :] * self._scale(p)
        cov = (outer * self._by_kind(1.0, 0.0)).sum(axis=-1)
        slopes = np.diag(self._by_kind(0.0, 1.0)) + self._matrix(p, "sensitivity", "variance_pair")
        return cov, (outer * slopes.T[:, None, None, :]).sum(axis=-1)

    def diffusion(self, p: Tensors) -> Diffusion:
        return Diffusion(self._reversion(p), self._mean(p), *self.covariance(p), self.floor)

    def guess(self, paths: np.ndarray, dt: float, rng: np.random.Generator) -> Values:
        """Return rough values of the parameters from paths (dates, 3), with every volatility."""
        mean = paths.mean(axis=0)
        rates = np.array([f.rough_reversion for f in FACTORS])
        size = np.maximum(mean, 0.01)
        values = {
            "mean_reversion": rates,
            "gaussian_mean": mean[self.gaussian],
            "excess_mean": size[self.feller],
            "volatility": rough_volatility(paths, dt) / self._by_kind(1.0, size) ** 0.5,
            "level_drift": np.asarray(rng.uniform(0.01, 0.07) * size[LEVEL]),
        }
        coords, small = self.coords(), {"sensitivity": 1.0, "feedback": 0.05}
        return {
            p.name: values[p.name]
            if p.name in values
            else np.full(len(coords[str(p.dim)]), small.get(p.name, 0.0))
            for p in self.parameters()
        }
