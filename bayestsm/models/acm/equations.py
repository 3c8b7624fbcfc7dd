"""ACM's equations as a graph: the likelihood of its regressions, and the pricing recursion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.models.acm import parameters
from bayestsm.models.acm.variables import MONTH
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.parameters import Parameter, Tensors
from bayestsm.models.core.part import Part
from bayestsm.models.dynamics.reversion import scatter
from bayestsm.models.measurement.errors import ERROR_PERSISTENCE
from bayestsm.models.multicurve.plan import follow


def _normal_terms(errors: Any, sd: Any) -> Any:
    return -0.5 * (errors / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Equations(Part):
    """The regressions of `ACM`. Their data are the columns of ``observed``.

    Those are the factors, the returns, and then the rates that are regressed on the factors.
    """

    factor_names: tuple[str, ...]

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(p for p in parameters.CURVE if self.lower or p.dim != "shock_pair")

    @property
    def lower(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(len(self.factor_names)) for j in range(i)]

    def dynamics(self, p: Tensors, neutral: bool = True) -> tuple[Any, Any, Any]:
        """Express the VAR's drift, transition and covariance: real-world, or else for pricing."""
        n = len(self.factor_names)
        drift, transition = p["drift"], p["transition"]
        if not neutral:
            drift, transition = drift - p["risk_intercept"], transition - p["risk_slope"]
        # The responses are strictly triangular, so this series is the inverse of I less them.
        root = np.eye(n)
        for _ in range(n - 1):
            root = np.eye(n) + self._responses(p) @ root
        root = root * p["shock_sd"]
        return drift, transition.reshape((n, n)), root @ root.T

    def _responses(self, p: Tensors) -> Any:
        n = len(self.factor_names)
        return scatter(p["shock_response"], self.lower, n) if n > 1 else np.zeros((1, 1))

    def _expected(self, p: Tensors, x: Any) -> tuple[Any, Any]:
        """Express the shocks and the returns without their errors, from the second date on."""
        drift, transition, cov = self.dynamics(p)
        n = len(self.factor_names)
        shocks, beta = x[1:] - drift - x[:-1] @ transition.T, p["return_loading"].reshape((-1, n))
        prices = p["risk_intercept"] + x[:-1] @ p["risk_slope"].reshape((n, n)).T
        convexity = 0.5 * (((beta @ cov) * beta).sum(axis=1) + p["return_sd"] ** 2)
        return shocks, (prices + shocks) @ beta.T - convexity

    def levels(self, p: Tensors, x: Any, inputs: Tensors) -> tuple[Any, Any]:
        """Express the rates (dates, k) that are regressed on the factors, and their errors' sds."""
        return (p["rate_intercept"] + x @ p["rate_loading"])[:, None], p["rate_sd"] * np.ones(1)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        y, n = inputs["observed"], len(self.factor_names)
        shocks, returns = self._expected(p, y[:, :n])
        end = n + returns.shape[1]
        steps = _normal_terms(shocks - shocks @ self._responses(p).T, p["shock_sd"]).sum(axis=1)
        steps += _normal_terms(y[1:, n:end] - returns, p["return_sd"]).sum(axis=1)
        levels, sd = self.levels(p, y[:, :n], inputs)
        return self.level_terms(p, y[:, end:], levels, sd) + pt.concatenate([np.zeros(1), steps])

    def level_terms(self, p: Tensors, rates: Any, levels: Any, sd: Any) -> Any:
        """Express the log density (dates,) of those ``rates``, which are NaN where missing."""
        seen = ~pt.isnan(rates)
        return (seen * _normal_terms(pt.switch(seen, rates, 0.0) - levels, sd)).sum(axis=1)

    def means(self, p: Tensors, x: Any, **inputs: Any) -> list[Any]:
        return [self._expected(p, x)[1], *self.levels(p, x, inputs)]

    def artificial(self, p: Tensors, inputs: Tensors) -> Any:
        """Express the log prices (tenors, n + 1) of the plan's artificial bonds."""
        return np.zeros((1, len(self.factor_names) + 1))

    def coefficients(self, p: Tensors, neutral: bool, **inputs: Any) -> Any:
        """Express each rate of a plan as weights (m, n + 1) on the factors and the constant."""
        from bayestsm.ops.loadings import recursion_loadings

        drift, transition, cov = self.dynamics(p, neutral)
        eye = np.eye(len(self.factor_names) + 1)
        rate = MONTH * (p["rate_loading"] @ eye[:-1] + p["rate_intercept"] * eye[-1])

        def claims(maturities: Any, payoffs: Any) -> Any:
            months = 12 * maturities
            prices = recursion_loadings(months, rate, drift, transition, cov, payoffs)
            # The returns' errors add to the convexity of every month but a bond's last.
            noisy = months if payoffs is not None else (months - 1) * (months > 1)
            return prices + 0.5 * p["return_sd"] ** 2 * noisy[:, None] * eye[-1]

        return follow(inputs, claims, self.artificial(p, inputs))


@dataclass(frozen=True)
class InterbankEquations(Equations):
    """The same with IBORs that are linear in the factors, and FRAs that are priced from them.

    If ``persistent``, the errors of those two are AR(1).
    """

    persistent: bool = False

    def parameters(self) -> tuple[Parameter, ...]:
        memory = (ERROR_PERSISTENCE,) if self.persistent else ()
        return super().parameters() + parameters.INTERBANK + memory

    def level_terms(self, p: Tensors, rates: Any, levels: Any, sd: Any) -> Any:
        from bayestsm.ops.autoregressive import autoregressive_terms

        if not self.persistent:
            return super().level_terms(p, rates, levels, sd)
        short_rate = super().level_terms(p, rates[:, :1], levels[:, :1], sd[:1])
        errors = rates[:, 1:] - levels[:, 1:]
        return short_rate + autoregressive_terms(errors, sd[1:] ** 2, p["error_persistence"])

    def artificial(self, p: Tensors, inputs: Tensors) -> Any:
        eye = np.eye(len(self.factor_names) + 1)
        weights = p["ibor_loading"].reshape((-1, len(eye) - 1)) @ eye[:-1]
        weights += p["ibor_intercept"][:, None] * eye[-1]
        return -inputs["tenors"][:, None] * (inputs["fitted_tenors"] @ weights)

    def levels(self, p: Tensors, x: Any, inputs: Tensors) -> tuple[Any, Any]:
        rate, sd = super().levels(p, x, inputs)
        weights = self.coefficients(p, False, **inputs)
        levels = pt.concatenate([rate, x @ weights[:, :-1].T + weights[:, -1]], axis=1)
        return levels, pt.concatenate([sd, p["measurement_sd"]])
