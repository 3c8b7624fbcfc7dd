"""What Dai and Singleton's models and Creal and Wu's share: positive factors h, Gaussian ones g.

The factors are rotated so that the short rate is a constant plus their sum, and so that under the
pricing measure each Gaussian factor reverts to zero on its own. The curve pins down those rates of
reversion. In the canonical form they are eigenvalues, along curved ridges that NUTS cannot follow.

    Var dh[k] = root_volatility[k]² h[k] dt
    dg = ... + response (dh - E dh) + shocks with covariance (L L' + sum_k h[k] L_k L_k') dt
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.checks import FIX, PRIOR
from bayestsm.data import YieldPanel
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Tensors
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.dai_singleton.parameters import PRICING_REVERSION, declare
from bayestsm.models.dynamics.base import Dynamics

_GAUSSIAN_NAMES = ((), ("gaussian",), ("slow", "fast"), ("slow", "medium", "fast"))

#: Where an entry's factors place it in an array: as they are, or on the diagonal.
VECTOR, MATRIX, DIAGONAL = (0,), (0, 1), (0, 0)

#: The parameters of the square-root factors' drift, in the real world and for pricing.
ROOT_DRIFTS = ("shape", "feedback"), ("pricing_shape", "pricing_feedback")


@dataclass(frozen=True)
class Rotation(Dynamics):
    """Factors of which the first ``roots`` are positive and drive the volatility.

    The methods that take parameters work on arrays as well as on tensors.
    """

    factors: int
    roots: int

    @property
    def gaussian(self) -> bool:
        return not self.roots

    @property
    def factor_names(self) -> tuple[str, ...]:
        roots = ("root",) if self.roots == 1 else tuple(f"root{k + 1}" for k in range(self.roots))
        return roots + _GAUSSIAN_NAMES[self.factors - self.roots]

    @property
    def floor(self) -> np.ndarray:
        return np.where(np.arange(self.factors) < self.roots, 0.0, -np.inf)

    @property
    def entries(self) -> dict[str, list[tuple[int, ...]]]:
        """The factors that each element along a dimension refers to."""
        roots, gaussian = range(self.roots), range(self.roots, self.factors)
        pairs = [(i, j) for i in gaussian for j in gaussian if j < i]
        return {
            "root_factor": [(k,) for k in roots],
            "later_root": [(k,) for k in roots[1:]],
            "root_pair": list(itertools.permutations(roots, 2)),
            "gaussian_factor": [(i,) for i in gaussian],
            "gaussian_pair": list(pairs),
            "gaussian_by_root": list(itertools.product(gaussian, roots)),
            "pair_by_root": [(*pair, k) for pair in pairs for k in roots],
            "gaussian_row": list(itertools.product(gaussian, range(self.factors))),
        }

    def coords(self, curve: YieldPanel) -> Coords:
        names = self.factor_names
        return {
            dim: tuple(":".join(names[i] for i in entry) for entry in entries)
            for dim, entries in self.entries.items()
            if entries
        }

    def declared(
        self, root_volatility: Parameter, real_world: Sequence[Parameter]
    ) -> tuple[Parameter, ...]:
        """Return the shared parameters with these, but for any that have no entries."""
        every, entries = (
            declare(self.factors, self.roots, root_volatility, real_world),
            self.entries,
        )
        return tuple(p for p in every if p.dim is None or entries[p.dim])

    def derived(self) -> tuple[Quantity, ...]:
        return (PRICING_REVERSION,)

    def derive(self, p: Tensors) -> Tensors:
        return {"pricing_reversion": self.pricing_rates(p)}

    def place(self, p: Tensors, name: str, dim: str, axes: tuple[int, ...] = VECTOR) -> Any:
        """Spread a parameter over an array with a side for each factor, and zeros elsewhere.

        ``axes`` says which of an entry's factors gives its place along each side.
        """
        entries = self.entries[dim]
        basis = np.zeros((len(entries), *[self.factors] * len(axes)))
        for row, entry in enumerate(entries):
            basis[row, *(entry[i] for i in axes)] = 1.0
        if not entries:
            return basis.sum(axis=0)
        return (p[name][:, *[None] * len(axes)] * basis).sum(axis=0)

    def pricing_rates(self, p: Tensors) -> Any:
        """Express each factor's own mean reversion (n,) under the pricing measure."""
        root, gaps = self.floor == 0, self.place(p, "root_gap", "later_root")
        gaps = gaps + self.place(p, "reversion_gap", "gaussian_factor")
        running = np.tri(self.factors) * (root[:, None] == root)
        return (running * gaps).sum(axis=1) + root * p.get("root_reversion", 0.0)

    def root_variance(self, p: Tensors) -> Any:
        return self.place(p, "root_volatility", "root_factor") ** 2

    def root_drift(self, p: Tensors, for_pricing: bool) -> tuple[Any, Any]:
        """Express the square-root factors' drift at zero (n,), and their feedback (n, n)."""
        shape, feedback = ROOT_DRIFTS[for_pricing]
        drift = self.place(p, shape, "root_factor") * self.root_variance(p) / 2
        return drift, self.place(p, feedback, "root_pair", MATRIX)

    def own_roots(self, p: Tensors) -> tuple[Any, Any]:
        """Express L (n, n), and L_k (n, n, n) for each factor."""
        constant = self.place(p, "volatility", "gaussian_factor", DIAGONAL)
        constant = constant + self.place(p, "cross_volatility", "gaussian_pair", MATRIX)
        varying = self.place(p, "sensitivity", "gaussian_by_root", (1, 0, 0))
        varying = varying + self.place(p, "cross_sensitivity", "pair_by_root", (2, 0, 1))
        return constant, varying

    def own_shocks(self, p: Tensors) -> tuple[Any, Any]:
        """Express the covariance (n, n) of the Gaussian factors' own shocks, and its slopes."""
        cov, slopes = (
            (x[..., None, :] * x[..., None, :, :]).sum(axis=-1) for x in self.own_roots(p)
        )
        return cov, slopes

    def from_rates(self, rates: np.ndarray) -> dict[str, Any]:
        """Invert `pricing_rates`."""
        roots, gaussian = np.split(rates, [self.roots])
        gaps = np.diff(gaussian, prepend=0.0)
        return {"root_reversion": rates[0], "root_gap": np.diff(roots), "reversion_gap": gaps}

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        if self.memories(estimate.values, estimate.data.dt).max() >= 1:
            yield Problem(
                "explosive",
                "The real-world dynamics are explosive at this estimate, so long forecasts and "
                "simulations run away.",
                f"Hold an entry of reversion with {FIX}, or tighten its prior with {PRIOR}.",
            )
