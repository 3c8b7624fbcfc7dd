"""ACM with IBORs as artificial bonds: Heikkonen's second essay."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayestsm.checks import name_some
from bayestsm.data import MultiCurvePanel, Rate, RatePanel, maturity_label
from bayestsm.differences import jacobian
from bayestsm.errors import InputError
from bayestsm.models.acm import regressions
from bayestsm.models.acm.equations import InterbankEquations
from bayestsm.models.acm.model import ACM
from bayestsm.models.adequacy import persistent_errors
from bayestsm.models.core.error_process import Errors
from bayestsm.models.core.parameters import Coords, Values
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.core.protocols import PricesSpreads, Regressed
from bayestsm.models.core.rate_data import no_interbank
from bayestsm.models.multicurve.plan import plan

_ITERATIONS = 50


@dataclass(frozen=True, kw_only=True)
class ACMMultiCurve(ACM):
    """`ACM` for the risk-free curve, with IBORs linear in its factors and FRAs priced from them.

    Parameters
    ----------
    nls : bool
        For the method "ols": after regressing each IBOR on the factors, fit it with its FRAs
        by nonlinear least squares. The likelihood always has the FRAs.
    errors : {"independent", "persistent"}
        The second makes the errors of IBORs and FRAs AR(1), with one autocorrelation.
    factors, intercept, component_maturities, return_maturities, priors, fixed, basis
        As in `ACM`.

    References
    ----------
    Adrian, Crump and Moench (2013), Pricing the Term Structure with Linear Regressions.

    Heikkonen (2018), Essays on Latent Factor Models in Finance, essay 2.
    """

    nls: bool = True
    errors: str = "independent"

    name = "acm-multicurve"
    spread_pricer = PricesSpreads.spread_pricer

    def __post_init__(self) -> None:
        self._choose(nls=(True, False), errors=("independent", "persistent"))
        super().__post_init__()

    @property
    def equations(self) -> InterbankEquations:
        return InterbankEquations(self.factor_names, self.errors == "persistent")

    @property
    def _interbank(self) -> list[Rate]:
        return [rate for rate in self._others if not rate.name]

    @property
    def _tenors(self) -> list[str]:
        return [maturity_label(rate.tenor) for rate in self._others if rate.kind == "ibor"]

    def coords(self, data: RatePanel) -> Coords:
        return super().coords(data) | {
            "tenor": tuple(self._tenors),
            "tenor_factor": tuple(
                map(":".join, itertools.product(self._tenors, self.factor_names))
            ),
            "interbank_series": tuple(rate.label for rate in self._interbank),
        }

    def check(self, data: RatePanel) -> None:
        if not (isinstance(data, MultiCurvePanel) and len(data.places("ibor", "fra"))):
            raise no_interbank(self.name)
        super().check(data)
        counts = dict(zip(data.rates, np.isfinite(data.values).sum(axis=0), strict=True))
        for rate in data.rates:
            spot = Rate("ibor", rate.tenor)
            if rate.kind in ("ibor", "fra") and counts.get(spot, 0) < 2 * self.factors + 10:
                raise InputError(
                    f"{self.name} regresses {spot.label} on the factors, to price {rate.label}. "
                    f"That needs {2 * self.factors + 10} months of it, and there are "
                    f"{counts.get(spot, 0)}."
                )

    def _plan(self, rates: Sequence[Rate]) -> Values:
        asked = {maturity_label(rate.tenor) for rate in rates if rate.kind in ("ibor", "fra")}
        if unknown := sorted(asked - set(self._tenors)):
            raise InputError(
                f"{self.name} prices only the tenors that it was fitted to, "
                f"{name_some(self._tenors, 12)}, and not {name_some(unknown)}."
            )
        found = plan(rates)
        labels = np.array([maturity_label(tenor) for tenor in found["tenors"]])
        return found | {"fitted_tenors": 1.0 * (labels[:, None] == self._tenors)}

    def _pricing_inputs(self, data: RatePanel) -> Values:
        return self._plan(self._interbank)

    def _interbank_errors(self, values: Values, dates: int, rng: np.random.Generator) -> np.ndarray:
        sd, memory = values["measurement_sd"], float(values.get("error_persistence", 0.0))
        process = Errors.autoregressive(np.diag(sd**2), memory, 0)
        return process.follow(np.full((1, len(sd)), np.nan), np.zeros((1, dates + 1, 0)), rng)[0]

    def regress(self, data: RatePanel) -> Regressed:
        """Add the IBORs, by Gauss-Newton steps. Their own equations are linear, so take one."""
        curve = super().regress(data)
        x, _, levels = self._variables(data)
        y, count = levels[:, 1:], len(self._tenors)
        seen = np.isfinite(y)
        spot = np.array([rate.kind == "ibor" for rate in self._interbank])

        def named(z: np.ndarray) -> Values:
            return {"ibor_loading": z[:-count], "ibor_intercept": z[-count:]}

        def errors(z: np.ndarray, known: Values = curve.values) -> np.ndarray:
            values = known | named(z) | {"measurement_sd": np.ones(y.shape[1])}
            values["error_persistence"] = np.zeros(())
            return np.where(seen, y - self.pricer(values, self._interbank)(x), 0.0)

        z = np.zeros(count * (x.shape[1] + 1))
        iterations = _ITERATIONS if self.nls and not spot.all() else 0
        for stage in range(1 + iterations):
            used = np.ones_like(spot) if stage else spot
            # Rates are at most quadratic in these coefficients, so long differences are exact.
            slopes = -jacobian(errors, z, np.ones(len(z))) * used[:, None]
            solver = np.linalg.pinv(slopes.reshape(-1, len(z)))
            z = z + (step := solver @ errors(z).ravel())
            if stage and np.abs(step).max() < 1e-9:
                break
        left = errors(z)
        sd, sd_cov = regressions.error_sd(np.where(seen, left, np.nan))
        values = curve.values | named(z) | {"measurement_sd": sd}
        if self.equations.persistent:
            memory, variance = regressions.error_persistence(np.where(seen, left, np.nan))
            values["error_persistence"], sd_cov = memory, block_diag(sd_cov, variance)

        def covariance() -> np.ndarray:
            # FRAs are priced with the curve's estimates, and pass their errors on.
            before = curve.covariance()
            flat, unflatten = regressions.flattened(curve.values)
            carried = np.eye(len(flat) + len(z) + len(sd_cov), len(flat))
            if stage:
                steps = 1e-3 * np.diag(before) ** 0.5
                moved = jacobian(lambda v: errors(z, unflatten(v)), flat, steps)
                carried[len(flat) : -len(sd_cov)] = solver @ moved.reshape(-1, len(flat))
            own = block_diag(0 * before, regressions.level_cov(slopes, left), sd_cov)
            return own + carried @ before @ carried.T

        return Regressed(values, stage < _ITERATIONS, covariance)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from super().problems(estimate)
        if self.equations.persistent:
            return
        values, data = estimate[:2]
        places = data.places("ibor", "fra")
        errors = (data.values - self.fitted(values, data))[:, places]
        yield from persistent_errors([data.labels[j] for j in places], errors)
