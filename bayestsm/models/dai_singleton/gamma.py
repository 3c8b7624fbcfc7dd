"""Dynamics and pricing in Creal and Wu's model: autoregressive gamma and Gaussian factors."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bayestsm.data.calendar import FREQUENCIES
from bayestsm.data.panel import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.error_process import matrix_root
from bayestsm.models.core.parameters import NO_UNIT, REAL, Parameter, Quantity, Tensors, Values
from bayestsm.models.core.protocols import Stepper
from bayestsm.models.dai_singleton.canonical import arrays
from bayestsm.models.dai_singleton.parameters import (
    FREE_GAUSSIANS,
    FREE_ROOTS,
    ROOT_MEAN,
    ROOT_VOLATILITY,
)
from bayestsm.models.dai_singleton.pricing import RotatedPricing
from bayestsm.models.dai_singleton.rotation import MATRIX, Rotation
from bayestsm.models.dai_singleton.starting_values import shock_values
from bayestsm.models.dynamics.base import factor_system, started

_PERSISTENCE = (
    Quantity("persistence", "factor", REAL, NO_UNIT, "The diagonal of Creal and Wu's Φ"),
    Quantity("pricing_persistence", "factor", REAL, NO_UNIT, "That under the pricing measure"),
)


def advance(
    process: "ops.GammaProcess",
    gaussian: Stepper,
    starts: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw paths of a process exactly. ``gaussian`` draws a stationary start."""
    scale, shape, transition, drift, response, cov, slopes = process
    m = len(scale)
    paths = np.empty((len(starts), steps, len(transition)))
    x = np.nan_to_num(starts)
    roots = matrix_root(np.array([cov, *slopes]))
    fresh = np.isnan(starts[:, 0])
    for t in range(steps):
        carried, sizes = x[:, :m] @ transition[:m, :m].T, np.sqrt(np.c_[np.ones(len(x)), x[:, :m]])
        positive = scale * rng.standard_gamma(shape + rng.poisson(carried / scale))
        normals = sizes[..., None] * rng.standard_normal((*sizes.shape, len(drift)))
        mean = drift + x @ transition[m:].T + (positive - carried - scale * shape) @ response.T
        x = np.concatenate([positive, mean + np.tensordot(normals, roots, 2)], axis=1)
        if t == 0 and fresh.any():
            x[fresh] = gaussian(starts[fresh], 1, rng)[:, 0]
        paths[:, t] = x
    return paths


@dataclass(frozen=True)
class GammaDynamics(Rotation):
    """The process in steps of one ``period``, which must be the data's."""

    period: str

    exact_density = True

    @property
    def dt(self) -> float:
        """The period in years."""
        return FREQUENCIES[self.period][0]

    def parameters(self) -> tuple[Parameter, ...]:
        return self.declared(ROOT_VOLATILITY, (ROOT_MEAN, *FREE_ROOTS, *FREE_GAUSSIANS))

    def derived(self) -> tuple[Quantity, ...]:
        return _PERSISTENCE + super().derived()

    def derive(self, p: Tensors) -> Tensors:
        pairs = zip(_PERSISTENCE, self.processes(p), strict=True)
        return super().derive(p) | {q.name: process.transition.diagonal() for q, process in pairs}

    def processes(self, p: Tensors) -> tuple["ops.GammaProcess", "ops.GammaProcess"]:
        """Express the process in the real world, and under the pricing measure."""
        from bayestsm.ops import GammaProcess

        m = self.roots
        dt = self.dt
        eye = np.eye(self.factors)
        cov, slopes = self.own_shocks(p)
        scale, none = dt / 2 * self.root_variance(p)[:m], np.zeros(0)
        response = self.place(p, "response", "gaussian_by_root", MATRIX)[m:, :m]
        shocks = response, dt * cov[m:, m:], dt * slopes[:m, m:, m:]
        drift, feedback = self.root_drift(p, for_pricing=False)
        mean = self.place(p, "root_mean", "root_factor")
        # This shrinks root_mean, so the block is stable, and its mean is one step's drift above.
        mean = mean + (self.floor < 0)
        kept = mean / (mean + dt * (drift + (feedback * mean).sum(axis=1)))
        gaussian = self.place(p, "reversion", "gaussian_row", MATRIX)
        real = kept[:, None] * (eye + dt * feedback) - dt * gaussian
        pricing_feedback = self.root_drift(p, for_pricing=True)[1]
        pricing = eye * np.e ** (-dt * self.pricing_rates(p)) + dt * pricing_feedback
        level = dt * eye[0, m:] * p.get("pricing_drift", 0.0)
        return (
            GammaProcess(scale, p.get("shape", none), real, dt * p.get("drift", none), *shocks),
            GammaProcess(scale, p.get("pricing_shape", none), pricing, level, *shocks),
        )

    def density(self, p: Tensors, factors: Any, dt: Any) -> Any:
        return ops.gamma_terms(factors, self.processes(p)[0])

    def _check_step(self, dt: float) -> None:
        if abs(dt / self.dt - 1) > 1e-9:
            raise InputError(
                f"The period of creal-wu is {self.period}, but the data's step is {dt:.4g} years. "
                "Set it to the data's frequency, as in --set period=weekly."
            )

    def check(self, data: YieldPanel) -> None:
        self._check_step(data.dt)

    def step_at(self, values: Values, dt: float) -> "ops.System":
        """Give the exact moments over the nearest whole number of periods."""
        scale, shape, step, drift, response, cov, slopes = self.processes(values)[0]
        n, m = self.factors, self.roots
        columns, start = np.vstack([np.eye(m), response]), np.r_[scale * shape, drift]
        # The covariance of a step, at zero and for each factor.
        weights = scale * np.vstack([scale * shape, 2 * step[:m].T])
        shocks = np.einsum("lk,ik,jk->lij", weights, columns, columns)
        shocks[: m + 1, m:, m:] += [cov, *slopes]
        one = np.block([[np.eye(1, n + 1)], [start[:, None], step]])
        total = np.eye(n + 1)
        covs = np.zeros_like(shocks)
        for _ in range(max(1, round(dt / self.dt))):
            total, covs = one @ total, step @ covs @ step.T + np.tensordot(total.T, shocks, 1)
        mean, spread = np.full(n, np.nan), np.full((n, n), np.nan)
        if np.abs(np.linalg.eigvals(step)).max() < 1:
            mean = np.linalg.solve(np.eye(n) - step, start)
            spread = linalg.solve_discrete_lyapunov(step, np.tensordot(np.r_[1, mean], shocks, 1))
        system = factor_system(
            n, drift=total[1:, 0], transition=total[1:, 1:], shock_cov=covs[0], floor=self.floor,
            initial_mean=mean, initial_cov=spread,
        )  # fmt: skip
        return started(system._replace(shock_cov_slopes=covs[1:]))

    def stepper(self, values: Values, dt: float) -> Stepper:
        self._check_step(dt)
        return functools.partial(advance, self.processes(values)[0], super().stepper(values, dt))

    def to_matrices(self, values: Values) -> dict[str, np.ndarray]:
        """Return the matrices of Creal and Wu (2015), with rates and factors per period."""
        real, pricing = self.processes(values)
        m = self.roots
        dt = self.dt
        constant, varying = (root[..., m:, m:] for root in self.own_roots(values))
        return {
            "delta0": dt * values.get("rate_intercept", np.zeros(())),
            "mu_g_q": dt * pricing.drift, "phi_g_q": np.diag(pricing.transition)[m:],
            "phi_h_q": pricing.transition[:m, :m], "nu_q": pricing.shape,
            "sigma_h": dt * real.scale, "sigma_gh": real.response,
            "sigma_0": dt**1.5 * constant, "sigma_1": dt * varying[:m],
            "mu_g": dt * real.drift, "phi_g": real.transition[m:, m:],
            "phi_gh": real.transition[m:, :m], "phi_h": real.transition[:m, :m], "nu": real.shape,
        }  # fmt: skip

    def from_matrices(self, matrices: Mapping[str, Any]) -> Values:
        """Invert `to_matrices`. The result has every parameter but the measurement errors."""
        m = self.roots
        g = self.factors - self.roots
        dt = self.dt
        shapes = {
            "delta0": (), "mu_g_q": (g,), "phi_g_q": (g,), "phi_h_q": (m, m), "nu_q": (m,),
            "sigma_h": (m,), "sigma_gh": (g, m), "sigma_0": (g, g), "sigma_1": (m, g, g),
            "mu_g": (g,), "phi_g": (g, g), "phi_gh": (g, m), "phi_h": (m, m), "nu": (m,),
        }  # fmt: skip
        empty = {name: np.empty(shape) for name, shape in shapes.items() if 0 in shape}
        c = arrays({"delta0": 0.0, "mu_g_q": np.zeros(g)} | empty | dict(matrices), shapes)
        scale = c["sigma_h"] / dt
        kept = np.diag(c["phi_h"])
        pairs = self.entries["root_pair"]
        covs = c["sigma_0"] @ c["sigma_0"].T / dt**3, c["sigma_1"] @ c["sigma_1"].mT / dt**2
        values = shock_values(2 * scale / dt, c["sigma_gh"], *covs) | {
            **self.from_rates(-np.log(np.r_[np.diag(c["phi_h_q"]), c["phi_g_q"]]) / dt),
            "rate_intercept": c["delta0"] / dt, "pricing_drift": c["mu_g_q"][:1].sum() / dt**2,
            "pricing_shape": c["nu_q"], "pricing_feedback": [c["phi_h_q"][e] / dt for e in pairs],
            "shape": c["nu"], "feedback": [c["phi_h"][e] / (dt * kept[e[0]]) for e in pairs],
            "root_mean": np.linalg.solve(np.eye(m) - c["phi_h"], kept * scale * c["nu"]),
            "drift": c["mu_g"] / dt**2,
            "reversion": np.c_[-c["phi_gh"], np.eye(g) - c["phi_g"]].ravel() / dt,
        }  # fmt: skip
        values = {p.name: np.asarray(values[p.name]) for p in self.parameters()}
        back = self.to_matrices(values)
        if not all(np.allclose(back[name], c[name], atol=1e-15) for name in ("delta0", "mu_g_q")):
            raise InputError(
                "With volatility factors mu_g_q is zero. Without them delta0 is, "
                "and so is mu_g_q after its first entry."
            )
        return values


class GammaPricing(RotatedPricing[GammaDynamics]):
    """The loadings of those dynamics, by recursion."""

    def loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self._under(self.dynamics.processes(p)[1], p, maturities)

    def neutral_loadings(self, p: Tensors, maturities: Any) -> tuple[Any, Any]:
        return self._under(self.dynamics.processes(p)[0], p, maturities)

    def _under(self, process: "ops.GammaProcess", p: Tensors, maturities: Any) -> tuple[Any, Any]:
        intercept, loadings = ops.gamma_loadings(maturities, self.dynamics.dt, process)
        return intercept + p.get("rate_intercept", 0.0), loadings

    def loadings_at(self, values: Values, maturities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `loadings` as arrays, by a route that any thread may take."""
        from bayestsm.ops.densities import GammaPrices

        rates, process = np.full(self.spanned, self.dynamics.dt), self.dynamics.processes(values)[1]
        constant, loadings, _ = GammaPrices().run(maturities / self.dynamics.dt, rates, *process)
        intercept = values.get("rate_intercept", 0.0) - constant / maturities
        return intercept, -loadings / maturities[:, None]
