"""ACM's equations as a graph: the likelihood of its regressions, and the pricing recursion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data import Rate
from bayestsm.data.proxies import PROXY_SD
from bayestsm.models.acm.variables import MONTH
from bayestsm.models.base import Tensors
from bayestsm.models.multicurve.plan import follow, plan
from bayestsm.models.parameters import Values
from bayestsm.models.rates import (
    RateModel,
    Stepper,
    gaussian_stepper,
    linear_loadings,
    single_curve,
)
from bayestsm.models.reversion import scatter


def _normal_terms(errors: Any, sd: Any) -> Any:
    import pytensor.tensor as pt

    return -0.5 * (errors / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True, kw_only=True)
class Equations(RateModel[Any]):
    """The part of `ACM` that needs only parameters. Its data are the columns of ``observed``.

    They are the factors, the returns, and then the rates that are regressed on the factors.
    """

    @property
    def _lower(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(len(self.factor_names)) for j in range(i)]

    def _dynamics(self, p: Tensors, neutral: bool = True) -> tuple[Any, Any, Any]:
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
        return scatter(p["shock_response"], self._lower, n) if n > 1 else np.zeros((1, 1))

    def _expected(self, p: Tensors, x: Any) -> tuple[Any, Any]:
        """Express the shocks and the returns without their errors, from the second date on."""
        (drift, transition, cov), n = self._dynamics(p), len(self.factor_names)
        shocks, beta = x[1:] - drift - x[:-1] @ transition.T, p["return_loading"].reshape((-1, n))
        prices = p["risk_intercept"] + x[:-1] @ p["risk_slope"].reshape((n, n)).T
        convexity = 0.5 * (((beta @ cov) * beta).sum(axis=1) + p["return_sd"] ** 2)
        return shocks, (prices + shocks) @ beta.T - convexity

    def _levels(self, p: Tensors, x: Any, inputs: Tensors) -> tuple[Any, Any]:
        """Express the rates (dates, k) that are regressed on the factors, and their errors' sds."""
        return (p["rate_intercept"] + x @ p["rate_loading"])[:, None], p["rate_sd"] * np.ones(1)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        import pytensor.tensor as pt

        y, n = inputs["observed"], len(self.factor_names)
        shocks, returns = self._expected(p, y[:, :n])
        end = n + returns.shape[1]
        steps = _normal_terms(shocks - shocks @ self._responses(p).T, p["shock_sd"]).sum(axis=1)
        steps += _normal_terms(y[1:, n:end] - returns, p["return_sd"]).sum(axis=1)
        (levels, sd), seen = self._levels(p, y[:, :n], inputs), ~pt.isnan(y[:, end:])
        errors = _normal_terms(pt.switch(seen, y[:, end:], 0.0) - levels, sd)
        return (seen * errors).sum(axis=1) + pt.concatenate([np.zeros(1), steps])

    def _means(self, p: Tensors, x: Any, **inputs: Any) -> list[Any]:
        return [self._expected(p, x)[1], *self._levels(p, x, inputs)]

    def _plan(self, rates: Sequence[Rate]) -> Values:
        if any(rate.kind in ("ibor", "fra") for rate in rates) and not self.of_spreads:
            raise single_curve(self.name)
        return plan(rates)

    def _artificial(self, p: Tensors, inputs: Tensors) -> Any:
        """Express the log prices (tenors, n + 1) of the plan's artificial bonds."""
        return np.zeros((1, len(self.factor_names) + 1))

    def _coefficients(self, p: Tensors, neutral: bool, **inputs: Any) -> Any:
        """Express each rate of a plan as weights (m, n + 1) on the factors and the constant."""
        from bayestsm.ops.loadings import recursion_loadings

        drift, transition, cov = self._dynamics(p, neutral)
        eye = np.eye(len(self.factor_names) + 1)
        rate = MONTH * (p["rate_loading"] @ eye[:-1] + p["rate_intercept"] * eye[-1])

        def claims(maturities: Any, payoffs: Any) -> Any:
            months = 12 * maturities
            prices = recursion_loadings(months, rate, drift, transition, cov, payoffs)
            # The returns' errors add to the convexity of every month but a bond's last.
            noisy = months if payoffs is not None else (months - 1) * (months > 1)
            return prices + 0.5 * p["return_sd"] ** 2 * noisy[:, None] * eye[-1]

        return follow(inputs, claims, self._artificial(p, inputs))

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray]:
        _, transition, cov = self.evaluate("_dynamics", values)
        return transition, cov

    def stepper(self, values: Values, dt: float) -> Stepper:
        n = len(self.factor_names)
        start = np.zeros(n), PROXY_SD**2 * np.eye(n)
        return gaussian_stepper(self.evaluate("_dynamics", values), start)

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        (transition, cov), n = self.gaussian_step(values, MONTH), len(self.factor_names)
        loadings = linear_loadings(lambda x: self.curve(values, x, maturities), n)
        variance = np.zeros(len(maturities))
        for month in range(int(np.ceil(12 * horizon - 1e-9))):
            variance += min(1.0, 12 * horizon - month) * (loadings * (cov @ loadings)).sum(axis=0)
            loadings = transition.T @ loadings
        return np.sqrt(variance) * np.ones((len(factors), 1))
