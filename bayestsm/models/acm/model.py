"""The model of Adrian, Crump and Moench: a VAR of observed factors, and returns that price them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from bayestsm.checks import check_count, name_some, option
from bayestsm.data import MultiCurvePanel, Rate, RatePanel, YieldPanel, maturity_label
from bayestsm.data.maturities import parse_maturities
from bayestsm.errors import InputError
from bayestsm.models.acm import cautions, parameters, regressions, simulation, variables
from bayestsm.models.acm.equations import Equations
from bayestsm.models.acm.variables import MONTH
from bayestsm.models.base import Regressed, Tensors
from bayestsm.models.layout import Coords
from bayestsm.models.parameters import Parameter, Values
from bayestsm.models.rates import (
    Pricer,
    Simulation,
    blank_panel,
    single_curve,
)
from bayestsm.models.reversion import entry_labels


@dataclass(frozen=True, kw_only=True)
class ACM(Equations):
    """Term premia from regressions on the principal components of monthly yields.

    Any proxies in a `MultiCurvePanel` are further factors.

    Parameters
    ----------
    factors : int
        The number of principal components.
    intercept : bool
        For the method "ols". False sets the VAR's to zero, as the authors do, so that the factors
        revert to their sample means. It keeps its sampling error.
    component_maturities : optional
        The yields behind the components, such as "3m..10y/3m". By default all from three months.
    return_maturities : optional
        The bonds whose returns price the risks. By default each half year to 5, then 7 and 10.
    priors, fixed : mapping
        See `Model`.
    basis : mapping, optional
        What a fit takes from its data and holds fixed: the rotation, and the names of the series.
    """

    factors: int = 5
    intercept: bool = True
    component_maturities: Any = None
    return_maturities: Any = None
    # Not compared: the graph takes the factors as data, so other windows compile nothing.
    basis: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    _others: tuple[Rate, ...] = field(default=(), init=False, repr=False)

    _declared: ClassVar[tuple[Parameter, ...]] = parameters.CURVE

    def __post_init__(self) -> None:
        check_count(self.factors, "factors")
        self._choose(intercept=(True, False))
        for name in "component_maturities", "return_maturities":
            if (given := getattr(self, name)) is not None:
                labels = tuple(map(maturity_label, parse_maturities(given)))
                object.__setattr__(self, name, given if isinstance(given, str) else labels)
        others = tuple(map(Rate.parse, (self.basis or {}).get("others", ())))
        object.__setattr__(self, "_others", others)
        super().__post_init__()

    @property
    def name(self) -> str:
        return "acm"

    @property
    def exact(self) -> bool:
        return False

    @property
    def of_regressions(self) -> bool:
        return True

    @property
    def reading(self) -> dict[str, Any]:
        return {"frequency": "monthly", "maturities": "1m..10y"}

    @property
    def options(self) -> dict[str, Any]:
        return {k: v for k, v in super().options.items() if k not in ("basis", "_others")}

    @property
    def constants(self) -> dict[str, Any]:
        return {"basis": dict(self.basis)} if self.basis else {}

    @property
    def factor_names(self) -> tuple[str, ...]:
        observed = (rate.name for rate in self._others if rate.name)
        return (*(f"pc{i + 1}" for i in range(self.factors)), *observed)

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(p for p in self._declared if self._lower or p.dim != "shock_pair")

    def _bonds(self, data: RatePanel) -> np.ndarray:
        given = self.return_maturities
        return parse_maturities(given) if given else variables.default_returns(data.curve)

    def coords(self, data: RatePanel) -> Coords:
        names, bonds = self.factor_names, [*map(maturity_label, self._bonds(data))]
        levels = ["1m", *(rate.label for rate in data.rates if rate.kind in ("ibor", "fra"))]
        return {
            "factor": names,
            "factor_pair": tuple(map(":".join, itertools.product(names, names))),
            "bond_factor": tuple(map(":".join, itertools.product(bonds, names))),
            "equation": (*names, *(f"return {bond}" for bond in bonds), *levels),
        } | ({"shock_pair": entry_labels(names, self._lower)} if self._lower else {})

    def check(self, data: RatePanel) -> None:
        if not isinstance(data, YieldPanel | MultiCurvePanel):
            raise InputError(
                f"{self.name} takes yields from bayestsm.read_yields or read_multicurve, not a "
                f"{type(data).__name__}."
            )
        if abs(data.dt / MONTH - 1) > 1e-3 or data.frequency != "monthly":
            raise InputError(
                f"{self.name} is estimated on monthly data, and these are {data.frequency}. Use "
                f"{option('frequency', 'monthly')}. The fit can then give premia on any dates."
            )
        if not self.of_spreads and any(rate.kind in ("ibor", "fra") for rate in data.rates):
            raise single_curve(self.name)
        super().check(data)
        needed = [rate.kind in ("zero", "proxy") for rate in data.rates]
        if (gaps := np.isnan(data.values) & needed).any():
            raise InputError(
                f"{self.name} takes no gaps in the curve or a proxy, but "
                f"{name_some(np.array(data.labels)[gaps.any(axis=0)])} lack values on "
                f"{name_some(data.dates[gaps.any(axis=1)].date)}. Choose another span or other "
                f"maturities, or use {option('interpolate')}."
            )
        n, bonds = self.factors + len(variables.observed_factors(data)), self._bonds(data)
        if len(bonds) < n or bonds[0] < 2 * MONTH:
            raise InputError(
                f"{n} factors need the returns of at least {n} bonds of two months or more, not "
                f"{name_some(map(maturity_label, bonds), 12)}. Set return_maturities."
            )
        if data.n_obs < 4 * n + 2:
            raise InputError(f"{n} factors need {4 * n + 2} months. The data have {data.n_obs}.")

    def given(self, data: RatePanel, near: Self | None = None) -> Self:
        """Return the model with the rotation of these data."""
        self.check(data)
        years = data.curve.maturities[data.curve.maturities >= variables.SHORTEST_COMPONENT]
        years = parse_maturities(self.component_maturities or [*years] or "3m")
        others = {"others": [rate.label for rate in data.rates if rate.kind != "zero"]}
        return self.replace(basis=variables.rotation(data, years, self.factors) | others)

    def filter_factors(self, values: Values, data: RatePanel) -> np.ndarray:
        if not self.basis:
            raise InputError(f"{self.name} takes its rotation from data: use model.given(data).")
        return variables.factors(data, self.basis)

    def filter(self, values: Values, data: RatePanel) -> tuple[np.ndarray, np.ndarray]:
        x = self.filter_factors(values, data)
        return x, np.zeros((*x.shape, x.shape[1]))

    def draw_factors(self, values: Values, data: RatePanel, rng: np.random.Generator) -> np.ndarray:
        return self.filter_factors(values, data)

    def _variables(self, data: RatePanel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the factors, the returns, and the rates that are regressed on the factors."""
        interbank = [rate.kind in ("ibor", "fra") for rate in data.rates]
        rate = variables.yields_at(data.curve, np.array([MONTH]))
        returns = variables.excess_returns(data.curve, self._bonds(data))
        return self.filter_factors({}, data), returns, np.hstack([rate, data.values[:, interbank]])

    def inputs(self, data: RatePanel) -> Values:
        return {"observed": np.hstack(self._variables(data))}

    def _draw_equations(
        self, values: Values, data: RatePanel, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw new factors, returns and rates (dates, equations) from the regressions."""
        start = np.full(len(self.factor_names), np.nan)
        x = self.stepper(values, MONTH)(start, len(data.dates), rng)[0]
        returns, levels, sd = self.evaluate("_means", values, x=x, **self.inputs(data))
        returns = rng.normal(returns, values["return_sd"])
        return np.hstack([x, np.vstack([0 * returns[0], returns]), rng.normal(levels, sd)])

    def observe(self, p: Tensors, inputs: Tensors, data: RatePanel) -> None:
        self._observe("regressions", "equation", self._draw_equations, p, inputs, data)

    def regress(self, data: RatePanel) -> Regressed:
        x, returns, levels = self._variables(data)
        steps = regressions.three_steps(x, returns, self.intercept)
        rate = regressions.short_rate(x, levels[:, :1])
        return Regressed(
            steps.values | rate.values,
            True,
            lambda: block_diag(steps.covariance(), rate.covariance()),
        )

    def starts(self, data: RatePanel, rng: np.random.Generator) -> Iterator[Values]:
        yield self.regress(data).values

    def pricer(self, values: Values, rates: Sequence[Rate], neutral: bool = False) -> Pricer:
        method = "_priced_neutrally" if neutral else "_priced"
        weights = np.array(self.evaluate(method, values, **self._plan(rates))[0])
        for j, rate in enumerate(rates):
            if rate.name:
                if rate not in self._others:
                    raise InputError(f"This {self.name} was fitted without the {rate.label}.")
                i = self.factor_names.index(rate.name) - len(self.factor_names)
                weights[j, [i - 1, -1]] = variables.proxy_line(self.basis or {}, i)
        return lambda factors: factors @ weights[:, :-1].T + weights[:, -1]

    def error_cov(self, values: Values, data: RatePanel) -> np.ndarray:
        """Return the second moments of the pricing errors, which the likelihood does not model."""
        errors = data.values - self.fitted(values, data)
        errors = np.nan_to_num(errors) / np.sqrt(np.maximum(np.isfinite(errors).sum(axis=0), 1))
        return errors.T @ errors

    def simulate(
        self,
        values: Mapping[str, Any],
        n_obs: int,
        series: str | Sequence[str] = "1m..10y",
        *,
        seed: int | None = None,
    ) -> Simulation:
        """Simulate ``n_obs`` months of maturities, or of any series of a `MultiCurvePanel`.

        ``values`` has every parameter, but the returns take their loadings from the bond prices.
        The errors are in the one-month rate, in the yields at which the returns' bonds are sold,
        and in IBORs and FRAs, so components of the other yields follow the model exactly.
        """
        blank, rng = blank_panel(n_obs, series, "monthly"), np.random.default_rng(seed)
        model = self.replace(basis={"others": [r.label for r in blank.rates if r.kind != "zero"]})
        given = model.complete({"return_loading": 0.0, **values}, blank)
        x = model.stepper(given, MONTH)(np.full(len(model.factor_names), np.nan), n_obs, rng)[0]
        rates, kinds = model.pricer(given, blank.rates)(x), np.array([r.kind for r in blank.rates])
        errors = simulation.yield_errors(blank.curve, self._bonds(blank), given, rng)
        rates[:, kinds == "zero"] += errors
        if (interbank := np.isin(kinds, ("ibor", "fra"))).any():
            rates[:, interbank] = rng.normal(rates[:, interbank], given["measurement_sd"])
        return model._simulation(blank, x, rates)

    def draw_cautions(self, draws: Values, data: RatePanel) -> list[str]:
        n = len(self.factor_names)
        return cautions.wild(
            (draws["transition"] - draws["risk_slope"]).reshape(-1, n, n), data.curve
        )

    def cautions(self, values: Values, data: RatePanel, sampled: bool) -> list[str]:
        x, curve = self.filter_factors(values, data), data.curve
        idle = "intercept=False applies to OLS alone. To hold it at zero here, fix drift."
        return [
            *cautions.explosive(values["transition"].reshape(x.shape[1], -1)),
            *[idle] * bool(not self.intercept and values["drift"].any()),
            *cautions.interpolated(curve, self._bonds(data)),
            *cautions.mispriced(curve, x, self.curve(values, x, curve.maturities)),
        ]
