"""What the quadratic multi-curve models share: options, data, the filter and its cautions."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from bayestsm.checks import FIX, choose, name_some, option, setting
from bayestsm.data import MultiCurvePanel, Rate
from bayestsm.errors import InputError
from bayestsm.models import adequacy
from bayestsm.models.core.deferred import ops, quadratic_errors
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.model import Columns
from bayestsm.models.core.parameters import Coords, Parameter, Tensors, Values
from bayestsm.models.core.problems import Estimate, Problem, note, of_computation
from bayestsm.models.core.protocols import Pricer, PricesSpreads, Stepper
from bayestsm.models.core.rate_data import no_interbank
from bayestsm.models.core.rate_model import RateModel
from bayestsm.models.dynamics.base import gaussian_stepper
from bayestsm.models.dynamics.reversion import entry_labels
from bayestsm.models.measurement.errors import rough_persistence
from bayestsm.models.multicurve import parameters
from bayestsm.models.multicurve.equations import Equations, ShortRateForm
from bayestsm.models.multicurve.parameters import SPREAD_FACTORS, UPPER
from bayestsm.models.multicurve.plan import plan

_STARTS = 8

#: Prices from the factors and from their filtered products may differ by this much.
_APART = 2e-4
_GROUPS = {"zero": "risk_free", "ibor": "ibor", "fra": "fra"}


def check_decimal(value: object, name: str) -> None:
    """Raise `InputError` unless an option is a rate in decimals."""
    if not (isinstance(value, Real) and -1 < float(value) < 1):
        raise InputError(f"{name} is a decimal, such as 0.01 for 1%, not {value!r}.")


def _quadratic(forms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    whole = np.concatenate([factors, np.ones((*factors.shape[:-1], 1))], axis=-1)
    products = whole[..., :, None] * whole[..., None, :]
    return products.reshape(*whole.shape[:-1], -1) @ forms.reshape(len(forms), -1).T


@dataclass(frozen=True, kw_only=True)
class Quadratic(RateModel[MultiCurvePanel]):
    """A five-factor model of a risk-free curve and of IBORs, with a quadratic spread.

    Parameters
    ----------
    products : {"reset", "free"}
        What the filter does with the factors' products after each date. With "free", as in
        Heikkonen (2018), they can drift apart from the factors. See `bayestsm.ops.quadratic_terms`.
    error_sizes : {"kind", "series"}
        One measurement error's size for each kind of rate and each proxy, or one for each series.
    typical_spread : float
        The instantaneous spread, in decimals, at which its two factors are zero. It must be above
        the spread's lower bound, and otherwise changes only the meaning of the parameters.
    proxies : tuple of str, optional
        Which of "liquidity" and "credit" are observed. A fit sets it from the data.
    errors : {"independent", "persistent"}
        The second makes all measurement errors AR(1), with one autocorrelation.
    """

    typical_spread: float = 0.005
    proxies: tuple[str, ...] | None = None
    products: str = "reset"
    error_sizes: str = "kind"
    errors: str = "independent"

    exact = False
    spread_pricer = PricesSpreads.spread_pricer

    def __post_init__(self) -> None:
        self._choose(products=("reset", "free"), error_sizes=("kind", "series"))
        self._choose(errors=("independent", "persistent"))
        if self._persistent and self.products == "free":
            raise InputError("errors='persistent' applies only with products='reset'.")
        check_decimal(self.typical_spread, "typical_spread")
        if self.proxies is not None:
            given = [self.proxies] if isinstance(self.proxies, str) else self.proxies
            for name in given:
                choose(name, SPREAD_FACTORS, f"A proxy of {self.name}")
            object.__setattr__(self, "proxies", tuple(x for x in SPREAD_FACTORS if x in given))
        super().__post_init__()

    @property
    @abstractmethod
    def short_rate(self) -> ShortRateForm:
        """The part that drives the risk-free curve."""

    @property
    def _persistent(self) -> bool:
        return self.errors == "persistent"

    @property
    def equations(self) -> Equations:
        return Equations(self.short_rate, self.typical_spread, self.proxies, self._persistent)

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self.short_rate.names + SPREAD_FACTORS

    def parameters(self) -> tuple[Parameter, ...]:
        return self.equations.parameters()

    def _groups(self, data: MultiCurvePanel) -> list[str]:
        """Name the measurement error of each column."""
        if self.error_sizes == "series":
            return list(data.labels)
        return [_GROUPS.get(rate.kind, rate.name) for rate in data.rates]

    def coords(self, data: MultiCurvePanel) -> Coords:
        return (
            self.short_rate.coords(data.curve)
            | {
                "factor": self.factor_names,
                "factor_pair": entry_labels(self.factor_names, UPPER),
                "spread_factor": SPREAD_FACTORS,
                "series": data.labels,
                "series_group": tuple(dict.fromkeys(self._groups(data))),
            }
            | ({"proxy": self.proxies or SPREAD_FACTORS} if self.proxies != () else {})
        )

    def given(self, data: MultiCurvePanel, near: Self | None = None) -> Self:
        if not (isinstance(data, MultiCurvePanel) and len(data.places("ibor", "fra"))):
            raise no_interbank(self.name)
        return self.replace(proxies=tuple(rate.name for rate in data.rates if rate.name))

    def check(self, data: MultiCurvePanel) -> None:
        zeros, others = len(data.places("zero")), len(data.places("ibor", "fra"))
        if zeros < 3 or others < 2:
            raise InputError(
                f"{self.name} needs at least three risk-free maturities, and two IBORs or FRAs. "
                f"The data have {name_some(data.labels, 20)}."
            )
        super().check(data)

    def _plan(self, rates: Sequence[Rate]) -> Values:
        names = self.proxies or ()
        for rate in rates:
            if rate.name:
                choose(rate.name, names, f"A proxy of this {self.name}")
        on_proxies = [[rate.name == name for name in SPREAD_FACTORS] for rate in rates]
        return plan(rates) | {"on_proxies": np.array(on_proxies, float)}

    def inputs(self, data: MultiCurvePanel) -> Values:
        groups = np.array(self._groups(data))[:, None] == self.coords(data)["series_group"]
        own = {"observed": data.values, "dt": np.asarray(data.dt), "groups": 1.0 * groups}
        if self._persistent:
            own |= quadratic_errors.Lags.of(data.values)._asdict()
        return self._plan(data.rates) | own

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        system, reset = self.equations.system(p, **inputs), self.products == "reset"
        y, linear = inputs["observed"], self.short_rate.linear
        if self._persistent:
            lags = quadratic_errors.Lags(*(inputs[name] for name in quadratic_errors.Lags._fields))
            return quadratic_errors.persistent_terms(
                y, lags, system, p["error_persistence"], linear
            )
        return ops.quadratic_terms(y, system, linear, reset)

    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        forms = evaluate(self.equations.forms, values, neutral, **self._plan(rates))
        return lambda factors: _quadratic(forms, np.asarray(factors))

    def error_cov(self, values: Values, data: MultiCurvePanel) -> np.ndarray:
        return np.diag(self.inputs(data)["groups"] @ values["measurement_sd"] ** 2)

    def error_persistence(self, values: Values) -> float:
        return float(values["error_persistence"]) if self._persistent else 0.0

    def _filtered(
        self, values: Values, data: MultiCurvePanel
    ) -> "ops.QuadraticFilter | quadratic_errors.PersistentFilter":
        system = ops.QuadraticSystem(*evaluate(self.equations.system, values, **self.inputs(data)))
        y, linear = data.values, self.short_rate.linear
        if self._persistent:
            return quadratic_errors.PersistentFilter(
                y, system, self.error_persistence(values), linear
            )
        return ops.QuadraticFilter(y, system, linear, self.products == "reset")

    def filter(self, values: Values, data: MultiCurvePanel) -> tuple[np.ndarray, np.ndarray]:
        found = self._filtered(values, data)
        return found.means, found.covs

    def draw_factors(
        self, values: Values, data: MultiCurvePanel, rng: np.random.Generator
    ) -> np.ndarray:
        return self._filtered(values, data).draw(rng)

    def stepper(self, values: Values, dt: float) -> Stepper:
        return gaussian_stepper(evaluate(self.equations.step, values, dt=dt), self.equations.start)

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        rates = [Rate("zero", float(years)) for years in maturities]
        forms = evaluate(self.equations.forms, values, False, **self._plan(rates))
        drift, transition, cov = evaluate(self.equations.step, values, dt=horizon)
        bends, ahead = forms[:, :5, :5], drift + factors @ transition.T
        slopes = 2 * (forms[:, 5, :5] + np.einsum("mij,tj->tmi", bends, ahead))
        bent = 2 * np.einsum("mij,mji->m", bends @ cov, bends @ cov)
        return np.sqrt(((slopes @ cov) * slopes).sum(axis=-1) + bent)

    def starts(self, data: MultiCurvePanel, rng: np.random.Generator) -> Iterator[Values]:
        for _ in range(_STARTS):
            groups, proxies = self.coords(data)["series_group"], len(self.proxies or ())
            values = parameters.guess(len(groups), proxies, rng)
            yield values | self.short_rate.guess(data.curve, rng) | rough_persistence(data.dt)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        values, data = estimate[:2]
        if unseen := [name for name in SPREAD_FACTORS if name not in (self.proxies or ())]:
            yield note(
                "no-proxy",
                f"The data have no proxy for {' or '.join(unseen)}, so that is only a name: "
                "nothing ties the factor to that risk. Do not report the split of the spread under "
                "it.",
            )
        filtered = self._filtered(values, data)
        fitted = self.pricer(values, data.rates)(filtered.means)
        gaps = np.sqrt(np.mean((filtered.fitted - fitted) ** 2, axis=0))
        if gaps.max() > max(_APART, values["measurement_sd"].max()):
            remedy = f"Use more frequent data, with {option('frequency')}."
            yield of_computation(
                "drifting-products",
                "The filter's products have drifted from its factors, so the two price "
                f"{data.labels[gaps.argmax()]} {1e4 * gaps.max():.0f} bp apart. The likelihood "
                "uses the products, and every fitted value, premium and forecast the factors.",
                f"Use {setting('products', 'reset')}." if self.products == "free" else remedy,
            )
        if self._persistent:
            yield from adequacy.lasting_errors(self.error_persistence(values), len(data.dates))
        else:
            cure = adequacy.PERSISTENCE_REMEDY
            if self.products == "free":
                cure += f" That needs {setting('products', 'reset')}."
            yield from adequacy.persistent_errors(data.labels, data.values - fitted, cure)
        curve, zeros = data.curve, data.places("zero")
        implied = self.yield_volatility(values, filtered.means, curve.maturities, data.dt)
        yield from adequacy.excess_volatility(curve, implied, f"Hold the volatility with {FIX}.")
        changes = np.diff(np.where(np.isnan(data.values), np.nan, fitted)[:, zeros], axis=0)
        yield from adequacy.non_normal_shocks(
            changes, implied[:-1], False, adequacy.BOOTSTRAP_REMEDY
        )
        if not estimate.sampled:
            # The mean reversion is triangular, so its diagonal has the eigenvalues.
            memory = np.exp(-values["mean_reversion"].min() * data.dt)
            yield from adequacy.near_unit_root(memory, len(data.dates))
        yield from self.short_rate.problems(estimate)

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, MultiCurvePanel]:
        blank = super().blank(n_obs, series, frequency or "weekly")[1]
        return self.given(blank), blank
