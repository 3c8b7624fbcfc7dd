"""What the quadratic multi-curve models share: five factors, the spread, proxies and the filter.

Three factors drive the short rate. Two more, with independent shocks, drive the spread of interbank
lending. With u = liquidity + spread_response credit, and v = credit,

    s = typical_spread + u + a (u + mix v)² + b v²

and under the pricing measure u reverts to v. That is the essay's α + X² + Y² + 2ρ X Y, expanded
around a point, which fixes the signs. A nearly linear model is then a and b near zero, not a ridge
that runs to infinity. The data hardly tell spread_response without proxies, so all other parameters
describe u and v, and do not move with it.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from bayestsm.checks import choose, name_some
from bayestsm.data import MultiCurvePanel, Rate
from bayestsm.errors import InputError
from bayestsm.models.base import Tensors
from bayestsm.models.layout import Coords
from bayestsm.models.multicurve import parameters
from bayestsm.models.multicurve.parameters import SPREAD_FACTORS, UPPER
from bayestsm.models.multicurve.plan import follow, plan
from bayestsm.models.parameters import Parameter, Values
from bayestsm.models.rates import (
    Pricer,
    RateModel,
    Simulation,
    Stepper,
    blank_panel,
    gaussian_stepper,
    no_interbank,
    persistence_caution,
)
from bayestsm.models.reversion import entry_labels, scatter

if TYPE_CHECKING:
    from bayestsm.ops import QuadraticFilter, QuadraticSystem

#: The unit vectors of the five factors and of the constant.
UNIT = np.eye(6)
_STARTS = 8

#: Prices from the factors and from their filtered products may differ by this much.
_APART = 2e-4
_GROUPS = {"zero": "risk_free", "ibor": "ibor", "fra": "fra"}


class RateBlock(NamedTuple):
    """The short rate's form (6, 6); then what the first three factors have, within arrays of five.

    The drift and the mean reversion are those under the pricing measure.
    """

    rate: Any
    drift: Any
    reversion: Any
    cov: Any


def linear_form(weights: Any) -> Any:
    """Return the form (6, 6) of weights (6,) on the factors and the constant."""
    return 0.5 * (weights[:, None] * UNIT[5] + UNIT[5][:, None] * weights)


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
        What the filter does with the factors' products after each date. "free" is the essay's way,
        in which they can drift apart from the factors. See `bayestsm.ops.quadratic_terms`.
    errors : {"kind", "series"}
        One measurement error's size for each kind of rate and each proxy, or one for each series.
    typical_spread : float
        The instantaneous spread, in decimals, at which its two factors are zero. It must be above
        the spread's lower bound, and otherwise changes only the meaning of the parameters.
    proxies : tuple of str, optional
        Which of "liquidity" and "credit" are observed. A fit sets it from the data.
    """

    products: str = "reset"
    errors: str = "kind"
    typical_spread: float = 0.005
    proxies: tuple[str, ...] | None = None

    _names: ClassVar[tuple[str, ...]]
    #: The first factors, which enter no product.
    _linear: ClassVar[int] = 0

    def __post_init__(self) -> None:
        self._choose(products=("reset", "free"), errors=("kind", "series"))
        for name, value in self.options.items():
            if name.startswith("typical") and not (
                isinstance(value, Real) and -1 < float(value) < 1
            ):
                raise InputError(f"{name} is a decimal, such as 0.01 for 1%, not {value!r}.")
        if self.proxies is not None:
            given = [self.proxies] if isinstance(self.proxies, str) else self.proxies
            for name in given:
                choose(name, SPREAD_FACTORS, f"A proxy of {self.name}")
            object.__setattr__(self, "proxies", tuple(x for x in SPREAD_FACTORS if x in given))
        super().__post_init__()

    @abstractmethod
    def _rate_parameters(self) -> tuple[Parameter, ...]:
        """Declare what `_rate_block` uses, but for the factors' volatilities."""

    @abstractmethod
    def _rate_block(self, p: Tensors) -> RateBlock: ...

    @abstractmethod
    def _rate_guess(self, data: MultiCurvePanel, rng: np.random.Generator) -> Values:
        """Return rough values of the `_rate_parameters`."""

    @property
    @abstractmethod
    def _centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The first three factors' means and sds on the first date."""

    @property
    def exact(self) -> bool:
        return False

    @property
    def of_spreads(self) -> bool:
        return True

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self._names + SPREAD_FACTORS

    @property
    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """The first date's mean and covariance. They rest on no parameter, unlike stationary ones,
        which a few years of data cannot tell and which would tie drift to mean reversion."""
        mean, sd = self._centre
        return np.r_[mean, 0, 0], np.diag(np.r_[sd, 0.005, 0.005] ** 2)

    def parameters(self) -> tuple[Parameter, ...]:
        proxies = parameters.PROXIES * (self.proxies != ())
        return (*self._rate_parameters(), *parameters.SHARED, *proxies, parameters.MEASUREMENT_SD)

    def _groups(self, data: MultiCurvePanel) -> list[str]:
        """Name the measurement error of each column."""
        if self.errors == "series":
            return list(data.labels)
        return [_GROUPS.get(rate.kind, rate.name) for rate in data.rates]

    def coords(self, data: MultiCurvePanel) -> Coords:
        return {
            "factor": self.factor_names,
            "factor_pair": entry_labels(self.factor_names, UPPER),
            "spread_factor": SPREAD_FACTORS,
            "series": data.labels,
            "series_group": tuple(dict.fromkeys(self._groups(data))),
        } | ({"proxy": self.proxies or SPREAD_FACTORS} if self.proxies != () else {})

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
        return self._plan(data.rates) | own

    def _in_factors(self, p: Tensors, drift: Any, reversion: Any) -> tuple[Any, Any]:
        """Turn the drift at zero and the mean reversion from u and v to liquidity and credit."""
        shear = p["spread_response"] * np.outer(UNIT[3, :5], UNIT[4, :5])
        return drift - shear @ drift, (np.eye(5) - shear) @ reversion @ (np.eye(5) + shear)

    def _real_world(self, p: Tensors) -> tuple[Any, Any]:
        """Express the drift at zero and the mean reversion."""
        reversion = np.eye(5) * p["mean_reversion"] + scatter(p["cross_reversion"], UPPER, 5)
        return self._in_factors(p, p["drift"] + (reversion * self._start[0]).sum(axis=1), reversion)

    def _blocks(self, p: Tensors) -> RateBlock:
        """Express what `_rate_block` does for all five factors."""
        (rate, drift, reversion, cov), (u, v) = self._rate_block(p), np.eye(5)[3:]
        speeds = p["spread_pricing_reversion"]
        reversion += speeds[0] * np.outer(u, u - v) + speeds[1] * np.outer(v, v)
        drift, reversion = self._in_factors(p, drift + v * p["spread_pricing_drift"], reversion)
        return RateBlock(rate, drift, reversion, cov + np.diag(u + v) * p["volatility"] ** 2)

    def _forms(self, p: Tensors, neutral: bool, inputs: Tensors) -> Any:
        """Express the form (m, 6, 6) of each rate of a plan."""
        from bayestsm import ops

        rate, drift, reversion, cov = self._blocks(p)
        if neutral:
            drift, reversion = self._real_world(p)
        bend, u = p["spread_curvature"], UNIT[3] + p["spread_response"] * UNIT[4]
        line = u + p["spread_mix"] * UNIT[4]
        spread = linear_form(u + self.typical_spread * UNIT[5])
        spread += bend[0] * line[:, None] * line + bend[1] * np.diag(UNIT[4])

        def claims(maturities: Any, payoffs: Any, discount: Any = rate) -> Any:
            return ops.quadratic_loadings(
                maturities, rate=discount, drift=drift, mean_reversion=reversion, cov=cov,
                payoffs=None if payoffs is None else payoffs.reshape((-1, 6, 6)),
            ).reshape((-1, 36))  # fmt: skip

        forms = follow(inputs, claims, claims(inputs["tenors"], None, rate + spread))
        for k, name in enumerate(self.proxies or ()):
            i = SPREAD_FACTORS.index(name)
            own = linear_form(UNIT[3 + i]) + p["proxy_curvature"][k] * np.diag(UNIT[3 + i])
            form = p["proxy_intercept"][k] * np.diag(UNIT[5]) + p["proxy_loading"][k] * own
            forms += inputs["on_proxies"][:, i, None] * form.ravel()
        return forms.reshape((-1, 6, 6))

    def _listed_forms(self, p: Tensors, **inputs: Any) -> list[Any]:
        return [self._forms(p, False, inputs)]

    def _neutral_forms(self, p: Tensors, **inputs: Any) -> list[Any]:
        return [self._forms(p, True, inputs)]

    def _step(self, p: Tensors, dt: Any) -> list[Any]:
        """Express the drift, the transition and the shocks' covariance over ``dt`` years."""
        import pytensor.tensor as pt

        from bayestsm import ops

        # With the constant as a sixth factor the moments need no mean, which may be very far off.
        (drift, reversion), grow = self._real_world(p), UNIT[:, :5]
        reversion = grow @ reversion @ grow.T - (grow @ drift)[:, None] * UNIT[5]
        cov = pt.specify_shape(grow @ self._blocks(p).cov @ grow.T, (6, 6))
        _, step, shocks, _ = ops.conditional_moments(reversion, np.zeros(6), cov, dt)
        return [step[:5, 5], step[:5, :5], shocks[:5, :5]]

    def _system(self, p: Tensors, **inputs: Any) -> "QuadraticSystem":
        from bayestsm import ops

        forms, noise = self._forms(p, False, inputs), inputs["groups"] @ p["measurement_sd"] ** 2
        drift, transition, cov = self._step(p, inputs["dt"])
        return ops.QuadraticSystem(forms, noise, drift, transition, cov, *self._start)

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        from bayestsm import ops

        system, reset = self._system(p, **inputs), self.products == "reset"
        return ops.quadratic_terms(inputs["observed"], system, self._linear, reset)

    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        method = "_neutral_forms" if neutral else "_listed_forms"
        (forms,) = self.evaluate(method, values, **self._plan(rates))
        return lambda factors: _quadratic(forms, np.asarray(factors))

    def error_cov(self, values: Values, data: MultiCurvePanel) -> np.ndarray:
        return np.diag(self.inputs(data)["groups"] @ values["measurement_sd"] ** 2)

    def _filtered(self, values: Values, data: MultiCurvePanel) -> "QuadraticFilter":
        from bayestsm import ops

        system = ops.QuadraticSystem(*self.evaluate("_system", values, **self.inputs(data)))
        return ops.QuadraticFilter(data.values, system, self._linear, self.products == "reset")

    def filter(self, values: Values, data: MultiCurvePanel) -> tuple[np.ndarray, np.ndarray]:
        found = self._filtered(values, data)
        return found.means, found.covs

    def draw_factors(
        self, values: Values, data: MultiCurvePanel, rng: np.random.Generator
    ) -> np.ndarray:
        return self._filtered(values, data).draw(rng)

    def stepper(self, values: Values, dt: float) -> Stepper:
        return gaussian_stepper(self.evaluate("_step", values, dt=dt), self._start)

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        rates = [Rate("zero", float(years)) for years in maturities]
        (forms,) = self.evaluate("_listed_forms", values, **self._plan(rates))
        drift, transition, cov = self.evaluate("_step", values, dt=horizon)
        bends = forms[:, :5, :5]
        slopes = 2 * (
            forms[:, 5, :5] + np.einsum("mij,tj->tmi", bends, drift + factors @ transition.T)
        )
        bent = 2 * np.einsum("mij,mji->m", bends @ cov, bends @ cov)
        return np.sqrt(((slopes @ cov) * slopes).sum(axis=-1) + bent)

    def starts(self, data: MultiCurvePanel, rng: np.random.Generator) -> Iterator[Values]:
        for _ in range(_STARTS):
            groups, proxies = self.coords(data)["series_group"], len(self.proxies or ())
            yield parameters.guess(len(groups), proxies, rng) | self._rate_guess(data, rng)

    def cautions(self, values: Values, data: MultiCurvePanel, sampled: bool) -> list[str]:
        unseen = [name for name in SPREAD_FACTORS if name not in (self.proxies or ())]
        found = [
            f"The data have no proxy for {' or '.join(unseen)}, so that is only a name: nothing "
            "ties the factor to that risk. Do not report the split of the spread under it."
        ] * bool(unseen)
        filtered = self._filtered(values, data)
        fitted = self.pricer(values, data.rates)(filtered.means)
        gaps = np.sqrt(np.mean((filtered.fitted - fitted) ** 2, axis=0))
        if gaps.max() > max(_APART, values["measurement_sd"].max()):
            found.append(
                "The filter's products have drifted from its factors, so the two price "
                f"{data.labels[gaps.argmax()]} {1e4 * gaps.max():.0f} bp apart. The likelihood "
                "uses the products, and every fitted value, premium and forecast the factors. "
                + ("Use products=reset." if self.products == "free" else "Use more frequent data.")
            )
        return found + persistence_caution(data.labels, data.values - fitted)

    def simulate(
        self,
        values: Mapping[str, Any],
        n_obs: int,
        series: str | Sequence[str],
        *,
        frequency: str = "weekly",
        seed: int | None = None,
    ) -> Simulation:
        """Simulate ``n_obs`` dates of ``series``, named as in a `MultiCurvePanel`.

        ``values`` has every parameter that the model does not fix, in decimals.
        """
        blank = blank_panel(n_obs, series, frequency)
        return self.given(blank)._simulate(values, blank, seed)
