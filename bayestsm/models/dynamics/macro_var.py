"""A stationary VAR of the curve's factors and of macro series, with a Minnesota-type prior.

With z the variables less their means, each in units of its usual shock::

    z[t] = Π z[t-1] + Σ_j G_j (z[t-j] - z[t-j-1]) / j + shocks

Π has ``persistence`` on its diagonal and ``spillover`` off it, and G is ``lag_effect``. If r is the
largest root of that, every root is then divided by (1 + r^M)^(1/M). That is next to nothing unless
r is near 1, and makes any value of the parameters stationary. The prior is multiplied by
1 / (1 + r^M), so the result is all but the Minnesota prior, truncated to stationary dynamics.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestsm.data.panel import YieldPanel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.parameters import (
    NO_UNIT,
    POSITIVE,
    REAL,
    Coords,
    Parameter,
    Quantity,
    Tensors,
    Values,
)
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.dynamics.base import Dynamics, factor_system
from bayestsm.models.dynamics.gaussian import Factor, Gaussian, rough_volatility
from bayestsm.models.dynamics.macro_scales import USUAL_VOLATILITY, MacroScales
from bayestsm.models.dynamics.reversion import entry_labels

#: M and the power at which the largest root is measured, for monthly data. The roots then stay
#: below about 0.9995, and one of 0.99 is lowered by 0.00002.
_SHARPNESS, _ROOT_POWER = 512, 4096

_PERSISTENCE = Parameter(
    "persistence", "variable", REAL, NO_UNIT,
    "Sum of the coefficients of a variable on its own lags", Prior("Normal", mu=0.5, sigma=0.5),
)  # fmt: skip
_SPILLOVER = Parameter(
    "spillover", "variable_pair", REAL, NO_UNIT,
    "Sum of the first variable's coefficients on the second's lags, both in usual shocks",
    Prior("MvStudentT", nu=3, sigma=0.05),
)  # fmt: skip
_LAG_EFFECT = Parameter(
    "lag_effect", "lagged_pair", REAL, NO_UNIT,
    "The lag times the first variable's coefficient on the second's change, both in usual shocks",
    Prior("MvStudentT", nu=3, sigma=0.1),
)  # fmt: skip
_OFFSET = Parameter(
    "macro_offset", "macro_series", REAL, NO_UNIT,
    "A series' long-run mean less its sample mean, in sample standard deviations",
    Prior("Normal", mu=0.0, sigma=1.0),
)  # fmt: skip
_SHOCK = Parameter(
    "macro_shock", "macro_series", POSITIVE, NO_UNIT,
    "Size of a series' own shock, in usual shocks", log_normal(1.0, 0.75),
)  # fmt: skip
_CROSS_SHOCK = Parameter(
    "macro_cross_shock", "macro_shock_pair", REAL, NO_UNIT,
    "Response of the first variable to the second's shock, in usual shocks",
    Prior("Normal", mu=0.0, sigma=0.5),
)  # fmt: skip
MACRO_PARAMETERS = _PERSISTENCE, _SPILLOVER, _LAG_EFFECT, _OFFSET, _SHOCK, _CROSS_SHOCK

_DERIVED = (
    Quantity(
        "tightness", "shrunk", POSITIVE, NO_UNIT,
        "Root mean square of these coefficients: the scale that their prior learns",
    ),
    Quantity("macro_mean", "macro_series", REAL, NO_UNIT, "Long-run mean, in the series' units"),
    Quantity(
        "macro_shock_sd", "macro_series", POSITIVE, NO_UNIT,
        "Standard deviation of a step's shock, in the series' units",
    ),
    Quantity(
        "transition", "transition_entry", REAL, NO_UNIT,
        "VAR coefficient of the first variable on the second; factors are in decimals",
    ),
)  # fmt: skip

#: The parameters that the factors have with any dynamics.
_OF_FACTORS = "mean", "volatility", "cross_volatility"

#: The precision with which a starting value is shrunk, and the largest root that it may have.
_ROUGH_PRECISION, _ROUGH_ROOT = 0.1**-2, 0.98


def _matrix(diagonal: Any, others: Any, entries: list[tuple[int, int]], n: int) -> Any:
    """Express the (n, n) matrix with this ``diagonal``, ``others`` at ``entries``, and zeros."""
    places = np.diag(np.arange(1, n + 1))
    places[tuple(np.transpose(entries))] = n + 1 + np.arange(len(entries))
    return pt.concatenate([np.zeros(1), diagonal, others])[places]


@dataclass(frozen=True)
class MacroVAR(Dynamics):
    """The ``factors``, then macro series that yields do not load on, then the lags of both.

    The state holds a series less its sample mean, in units of its usual shock.
    """

    factors: tuple[Factor, ...]
    scales: MacroScales
    lags: int = 1

    gaussian = True

    @property
    def time_step(self) -> float:
        return self.scales.dt

    @property
    def variables(self) -> tuple[str, ...]:
        """Name the factors and the series."""
        return *(factor.name for factor in self.factors), *self.scales.names

    @property
    def factor_names(self) -> tuple[str, ...]:
        standardised = (f"standardised {name}" for name in self.scales.names)
        current = *self.shown_factors, *standardised
        return *current, *(f"{name} lag {j}" for j in range(1, self.lags) for name in current)

    @property
    def shown_factors(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self.factors)

    @property
    def _months(self) -> float:
        return 12 * self.scales.dt

    @property
    def _units(self) -> np.ndarray:
        """Each variable's usual shock (n,), in the units of the state."""
        size = self.scales.yield_volatility / USUAL_VOLATILITY * self.scales.dt**0.5
        return np.r_[[size * f.volatility for f in self.factors], np.ones(len(self.scales.series))]

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        n = len(self.variables)
        return [(i, j) for i, j in np.ndindex(n, n) if i != j]

    @property
    def _shock_pairs(self) -> list[tuple[int, int]]:
        return [(i, j) for i, j in self._pairs if j < i]

    def parameters(self) -> tuple[Parameter, ...]:
        shared = [p for p in Gaussian(self.factors, True).parameters() if p.name in _OF_FACTORS]
        # A monthly persistence is 0.9 ± 0.2 for a factor, and 0.5 ± 0.5 for a series.
        counts, months = (len(self.factors), len(self.scales.series)), self._months
        means = np.repeat([0.9, 0.5], counts) ** months
        sds = np.repeat([0.2, 0.5], counts) * min(months, 1.0)
        own = dataclasses.replace(_PERSISTENCE, prior=Prior("Normal", mu=means, sigma=sds))
        cross = Prior("MvStudentT", nu=3, sigma=0.05 * min(months, 3.0))
        slopes = [own, dataclasses.replace(_SPILLOVER, prior=cross)]
        if self.lags > 1:
            slopes.append(_LAG_EFFECT)
        return *shared, *slopes, _OFFSET, _SHOCK, _CROSS_SHOCK

    def derived(self) -> tuple[Quantity, ...]:
        return _DERIVED

    @property
    def _shrunk(self) -> tuple[str, ...]:
        return (_SPILLOVER.name, _LAG_EFFECT.name) if self.lags > 1 else (_SPILLOVER.name,)

    def coords(self, curve: YieldPanel) -> Coords:
        names, of_factors = self.variables, len(self.factors)
        every = entry_labels(names, list(np.ndindex(len(names), len(names))))
        by_lag = tuple(f"{entry}:lag{j + 1}" for j in range(self.lags) for entry in every)
        shocks = entry_labels(names, self._shock_pairs)
        among_factors = of_factors * (of_factors - 1) // 2
        coords = {
            "factor": self.shown_factors,
            "shock_pair": shocks[:among_factors],
            "variable": names,
            "variable_pair": entry_labels(names, self._pairs),
            "macro_series": self.scales.names,
            "macro_shock_pair": shocks[among_factors:],
            "shrunk": self._shrunk,
            "transition_entry": by_lag if self.lags > 1 else every,
        }
        return coords | ({"lagged_pair": by_lag[: -len(every)]} if self.lags > 1 else {})

    def _companion(self, slopes: list[Any]) -> Any:
        n = len(self.variables)
        first_rows = pt.concatenate(slopes, axis=1)
        shift = np.eye(n * (self.lags - 1), n * self.lags)
        return pt.concatenate([first_rows, shift]) if self.lags > 1 else first_rows

    def _undamped(self, p: Tensors) -> list[Any]:
        """Express the coefficients (n, n) of each lag, in usual shocks."""
        n = len(self.variables)
        slopes = [_matrix(p["persistence"], p["spillover"], self._pairs, n)]
        for j in range(1, self.lags):
            on_change = p["lag_effect"].reshape((self.lags - 1, n, n))[j - 1] / j
            slopes[-1:] = slopes[-1] + on_change, -on_change
        return slopes

    def log_prior_weight(self, p: Tensors) -> Any:
        from bayestsm.ops.stability import log_root_bound

        squarings = round(np.log2(_ROOT_POWER / self._months))
        log_root = log_root_bound(self._companion(self._undamped(p)), squarings)
        return -pt.softplus(_SHARPNESS / self._months * log_root)

    def _slopes(self, p: Tensors, units: np.ndarray) -> list[Any]:
        """Express the stationary coefficients, for variables whose usual shocks are ``units``."""
        log_damping = self.log_prior_weight(p) * self._months / _SHARPNESS
        ratios = units[:, None] / units
        each = enumerate(self._undamped(p), 1)
        return [pt.exp(lag * log_damping) * ratios * slopes for lag, slopes in each]

    def _shock_cov(self, p: Tensors) -> Any:
        """Express the covariance (n, n) of a step's shocks."""
        root_dt = self.scales.dt**0.5
        own = pt.concatenate([root_dt * p["volatility"], p["macro_shock"]])
        cross = pt.concatenate([root_dt * p["cross_volatility"], p["macro_cross_shock"]])
        root = _matrix(own, cross, self._shock_pairs, len(self.variables))
        return root @ root.T

    def covariance(self, p: Tensors) -> Any:
        return self._shock_cov(p) / self.scales.dt

    def step(self, p: Tensors, dt: Any) -> "ops.System":
        """Express a step of its own `time_step`, whatever ``dt`` is."""
        from bayestsm.ops.stability import var_stationary_cov

        size, n = len(self.factor_names), len(self.variables)
        transition = pt.specify_shape(self._companion(self._slopes(p, self._units)), (size, size))
        current = np.eye(size, n)
        shock_cov = current @ self._shock_cov(p) @ current.T if size > n else self._shock_cov(p)
        offsets = p["macro_offset"] * self.scales.column("sd") / self.scales.column("shock")
        mean = pt.specify_shape(pt.concatenate([p["mean"], offsets] * self.lags), size)
        return factor_system(
            size,
            drift=mean - (transition * mean).sum(axis=1),
            transition=transition,
            shock_cov=shock_cov,
            initial_mean=mean,
            initial_cov=var_stationary_cov(transition, shock_cov),
        )

    def step_at(self, values: Values, dt: float) -> "ops.System":
        """Return the moments ``dt`` years ahead. A part of a step is interpolated."""
        step = super().step_at(values, self.time_step)
        whole, part = divmod(round(dt / self.time_step, 9), 1)
        if (whole, part) == (1, 0):
            return step
        power = np.linalg.matrix_power(step.transition, int(whole))
        powers = (1 - part, power), (part, power @ step.transition)
        transition = np.sum([share * each for share, each in powers], axis=0)
        kept = sum(share * each @ step.initial_cov @ each.T for share, each in powers)
        drift = step.initial_mean - transition @ step.initial_mean
        return step._replace(drift=drift, transition=transition, shock_cov=step.initial_cov - kept)

    def memories(self, values: Values, dt: float) -> np.ndarray:
        """Return the largest roots alone, as a series may well be without memory."""
        return np.sort(super().memories(values, dt))[-len(self.factors) :]

    def check(self, curve: YieldPanel) -> None:
        if not np.isclose(curve.dt, self.time_step):
            raise InputError(
                f"With macro series the dynamics have the time step of the fit's data, "
                f"{self.time_step:.3g} years, and these {curve.frequency} data have {curve.dt:.3g}."
            )

    def derive(self, p: Tensors) -> Tensors:
        scales, of_factors = self.scales, len(self.factors)
        own_units = np.r_[self._units[:of_factors], scales.column("shock")]
        variances = pt.diagonal(self._shock_cov(p))[of_factors:]
        return {
            "tightness": pt.stack([pt.sqrt(pt.mean(p[name] ** 2)) for name in self._shrunk]),
            "macro_mean": scales.column("mean") + scales.column("sd") * p["macro_offset"],
            "macro_shock_sd": scales.column("shock") * pt.sqrt(variances),
            "transition": pt.stack(self._slopes(p, own_units)).ravel(),
        }

    def guess(self, paths: np.ndarray, dt: float, rng: np.random.Generator) -> Values:
        """Regress rough paths (dates, k) of the first variables on their last values."""
        n, of_factors = len(self.variables), len(self.factors)
        missing = rng.standard_normal((len(paths), n - paths.shape[1]))
        z = (np.hstack([paths - paths.mean(axis=0), missing])) / self._units
        before, after = z[:-1], z[1:]
        slopes = np.empty((n, n))
        for i in range(n):
            shrinkage = np.diag(np.where(np.arange(n) == i, 1.0, _ROUGH_PRECISION))
            slopes[i] = np.linalg.solve(before.T @ before + shrinkage, before.T @ after[:, i])
        slopes /= max(np.abs(np.linalg.eigvals(slopes)).max() / _ROUGH_ROOT**self._months, 1.0)
        cov = np.cov((after - before @ slopes.T).T)
        root = self._units[:, None] * np.linalg.cholesky(cov + 1e-3 * np.diag(np.diag(cov) + 1))
        root[:of_factors] /= dt**0.5
        cross = root[tuple(np.transpose(self._shock_pairs))]
        among_factors = of_factors * (of_factors - 1) // 2
        return {
            "mean": paths.mean(axis=0)[:of_factors],
            "volatility": np.minimum(
                np.diag(root)[:of_factors], rough_volatility(paths[:, :of_factors], dt)
            ),
            "cross_volatility": cross[:among_factors],
            "persistence": np.diag(slopes),
            "spillover": slopes[tuple(np.transpose(self._pairs))],
            # Not zero, where the prior has a narrow peak.
            "lag_effect": 0.05 * rng.standard_normal((self.lags - 1) * n * n),
            "macro_offset": np.zeros(n - of_factors),
            "macro_shock": np.diag(root)[of_factors:],
            "macro_cross_shock": cross[among_factors:],
        }
