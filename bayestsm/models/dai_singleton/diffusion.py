"""The dynamics and the pricing of Dai and Singleton's A_m(N)."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.parameters import NO_UNIT, REAL, Parameter, Tensors, Values
from bayestsm.models.core.priors import Prior
from bayestsm.models.core.protocols import Stepper
from bayestsm.models.dai_singleton import canonical
from bayestsm.models.dai_singleton.parameters import (
    FREE_GAUSSIANS,
    FREE_ROOTS,
    ROOT_MEAN,
    ROOT_VOLATILITY,
)
from bayestsm.models.dai_singleton.pricing import RotatedPricing
from bayestsm.models.dai_singleton.rotation import MATRIX, ROOT_DRIFTS, Rotation
from bayestsm.models.dai_singleton.starting_values import shock_values
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics

#: A simulated step is made of this many, so that its shape is right as well as its moments.
_SUBSTEPS = 8

#: The filter's floor is rounded off over this distance, as in the AFNS models.
_FLOOR_WIDTH = 1e-5

_ROOT_VOLATILITY = dataclasses.replace(
    ROOT_VOLATILITY,
    support=REAL,
    description=f"{ROOT_VOLATILITY.description}; negative if the factor lowers the short rate",
    prior=Prior("Normal", mu=0.0, sigma=0.15),
)
_RISK_PRICE = Parameter(
    "risk_price", "gaussian_factor", REAL, NO_UNIT,
    "Real-world drift less pricing drift, per unit of covariance with this factor, times 0.01",
    Prior("Normal", mu=0.0, sigma=4.0),
)  # fmt: skip


@dataclass(frozen=True)
class AffineDynamics(Rotation, DiffusionDynamics):
    """An affine diffusion. See `Affine` for the fields; with ``filtered``, its floor is rounded."""

    risk_prices: str
    order: int
    filtered: bool

    def parameters(self) -> tuple[Parameter, ...]:
        roots = FREE_ROOTS if self.risk_prices == "extended" else ()
        gaussians = (_RISK_PRICE,) if self.risk_prices == "complete" else FREE_GAUSSIANS
        return self.declared(_ROOT_VOLATILITY, (ROOT_MEAN, *roots, *gaussians))

    def _shock_columns(self, p: Tensors) -> Any:
        """Express what a unit shock to each square-root factor does, as the columns of (n, n)."""
        return np.diag(self.floor == 0) + self.place(p, "response", "gaussian_by_root", MATRIX)

    def _covariance(self, p: Tensors) -> tuple[Any, Any]:
        cov, own = self.own_shocks(p)
        shocks = self._shock_columns(p).T
        outer = shocks[:, :, None] * shocks[:, None, :]
        return cov, own + self.root_variance(p)[:, None, None] * outer

    def _pricing_drift(self, p: Tensors) -> tuple[Any, Any]:
        drift, feedback = self.root_drift(p, for_pricing=True)
        eye = np.eye(self.factors)
        return drift + eye[0] * p.get("pricing_drift", 0.0), eye * self.pricing_rates(p) - feedback

    def _real_drift(self, p: Tensors) -> tuple[Any, Any]:
        """Express the drift at zero and the mean reversion. The square-root block is stable."""
        drift, feedback = self.root_drift(p, for_pricing=self.risk_prices != "extended")
        mean = self.place(p, "root_mean", "root_factor")
        eye = np.eye(self.factors)
        rates = (drift + (feedback * mean).sum(axis=1)) / (mean + (self.floor < 0))
        if self.risk_prices != "complete":
            gaussian = self.place(p, "reversion", "gaussian_row", MATRIX)
            drift = drift + self.place(p, "drift", "gaussian_factor")
            return drift, eye * rates - feedback + gaussian
        # The premium is the covariance times a constant vector.
        drift, reversion = self._pricing_drift(p)
        cov, own = self.own_shocks(p)
        prices = 100 * self.place(p, "risk_price", "gaussian_factor")
        faster = self._shock_columns(p) * (rates - self.pricing_rates(p))
        return drift + (cov * prices).sum(axis=1), reversion + faster - (own * prices).sum(axis=2).T

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        signed = self.place(p, "root_volatility", "root_factor")
        return p.get("rate_intercept", 0.0), 1.0 - 2.0 * (signed < 0)

    def structure(self, p: Tensors) -> canonical.Matrices:
        """Express the whole model as matrices."""
        return canonical.Matrices(
            *self.short_rate(p), *self._pricing_drift(p), *self._real_drift(p), *self._covariance(p)
        )

    def diffusion(self, p: Tensors) -> Diffusion:
        d = self.structure(p)
        # For a singular matrix PyTensor gives NaNs in that matrix's shape, so solve for one too.
        mean = pt.linalg.solve(d.reversion, pt.diag(d.drift)).sum(axis=1)
        if not self.roots:
            return Diffusion(d.reversion, mean, d.cov)
        widths = _FLOOR_WIDTH * (self.floor == 0) * self.filtered
        return Diffusion(d.reversion, mean, d.cov, d.cov_slopes, self.floor, widths)

    def density(self, p: Tensors, factors: Any, dt: Any) -> Any:
        from bayestsm.ops.densities import diffusion_terms

        d = self.structure(p)
        return diffusion_terms(
            factors, dt, drift=d.drift, mean_reversion=d.reversion, cov=d.cov,
            cov_slopes=d.cov_slopes[: self.roots], order=self.order,
        )  # fmt: skip

    def overshoot(self, p: Tensors, factors: Any, dt: Any) -> Any:
        """Express how far each step's log density lies above the peak of the Euler density."""
        d = self.structure(p)
        cov = dt * (d.cov + pt.tensordot(pt.maximum(factors[:-1], self.floor), d.cov_slopes, 1))
        return self.density(p, factors, dt)[1:] + pt.log(pt.linalg.det(2 * np.pi * cov)) / 2

    def stepper(self, values: Values, dt: float) -> Stepper:
        count = _SUBSTEPS if self.roots else 1
        fine = super().stepper(values, dt / count)
        return lambda starts, steps, rng: fine(starts, steps * count, rng)[:, count - 1 :: count]

    def from_matrices(self, matrices: Mapping[str, Any]) -> Values:
        """Return the parameters that go with the matrices of the canonical form."""
        d, m = canonical.from_canonical(matrices, self.factors, self.roots), self.roots
        variance = np.diagonal(np.diagonal(d.cov_slopes))[:m]
        columns = np.diagonal(d.cov_slopes, axis1=0, axis2=2)[:, :m] / variance
        own = d.cov_slopes[:m] - np.einsum("k,ik,jk->kij", variance, columns, columns)
        rates, premium = np.diag(d.pricing_reversion), (d.drift - d.pricing_drift)[m:]
        values = shock_values(variance, columns[m:], d.cov[m:, m:], own[:, m:, m:]) | {
            **self.from_rates(rates),
            "rate_intercept": d.rate,
            "pricing_drift": d.pricing_drift[0],
            "root_mean": np.linalg.solve(d.reversion[:m, :m], d.drift[:m]),
            "drift": d.drift[m:],
            "reversion": d.reversion[m:].ravel(),
            "risk_price": np.linalg.solve(d.cov[m:, m:], premium) / 100,
        }
        values["root_volatility"] *= d.rate_loadings[:m]
        drifts = (d.drift, d.reversion), (d.pricing_drift, d.pricing_reversion)
        for (shape, feedback), (drift, reversion) in zip(ROOT_DRIFTS, drifts, strict=True):
            values[shape] = 2 * drift[:m] / variance
            values[feedback] = np.array([-reversion[e] for e in self.entries["root_pair"]])
        values = {p.name: np.asarray(values[p.name]) for p in self.parameters()}
        if not all(map(np.allclose, self.structure(values), d)):
            raise InputError(
                f"These matrices are outside the model with risk_prices={self.risk_prices!r}."
            )
        return values


class AffinePricing(RotatedPricing[AffineDynamics]):
    """The loadings of those dynamics, from the Riccati equations."""

    root_signs: ClassVar = {1: 0.8, -1: 0.2}

    def short_rate(self, p: Tensors) -> tuple[Any, Any]:
        return self.dynamics.short_rate(p)

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        d = self.dynamics.structure(p)
        return ops.affine_loadings(
            maturities, rate=d.rate, rate_loadings=d.rate_loadings, drift=d.pricing_drift,
            mean_reversion=d.pricing_reversion, cov=d.cov,
            cov_slopes=d.cov_slopes if self.dynamics.roots else None,
        )  # fmt: skip
