"""The model of Adrian, Crump and Moench: a VAR of observed factors, and returns that price them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from bayestsm.checks import check_count, choose, name_some, option
from bayestsm.data import MultiCurvePanel, Rate, RatePanel, YieldPanel, maturity_label
from bayestsm.data.maturities import parse_maturities
from bayestsm.data.proxies import PROXY_SD
from bayestsm.errors import InputError
from bayestsm.models.acm import problems, regressions, simulation, variables
from bayestsm.models.acm.equations import Equations
from bayestsm.models.acm.variables import MONTH
from bayestsm.models.adequacy import near_unit_root
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.model import Columns, Simulation
from bayestsm.models.core.parameters import Coords, Parameter, Tensors, Values
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.core.protocols import Pricer, PricesSpreads, Regressed, Stepper
from bayestsm.models.core.rate_data import single_curve
from bayestsm.models.core.rate_model import RateModel, linear_loadings
from bayestsm.models.dynamics.base import gaussian_stepper
from bayestsm.models.dynamics.reversion import entry_labels
from bayestsm.models.multicurve.plan import plan


@dataclass(frozen=True, kw_only=True)
class ACM(RateModel[Any]):
    """Term premia from regressions on the principal components of monthly yields.

    Any proxies in a `MultiCurvePanel` are further factors.

    Parameters
    ----------
    factors : int
        The number of principal components.
    intercept : bool
        For the method "ols". False sets the VAR's to zero, as Adrian, Crump and Moench (2013) do,
        so that the factors revert to their sample means. It keeps its sampling error.
    component_maturities : optional
        The yields behind the components, such as "3m..10y/3m". By default all from three months.
    return_maturities : optional
        The bonds whose returns price the risks. By default each half year to 5 years, then 7 and 10
        years.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.
    basis : mapping, optional
        What a fit takes from its data and holds fixed: the rotation, and the names of the series.

    References
    ----------
    Adrian, Crump and Moench (2013), Pricing the Term Structure with Linear Regressions.
    """

    factors: int = 5
    intercept: bool = True
    component_maturities: Any = None
    return_maturities: Any = None
    # Not compared: the graph takes the factors as data, so other windows compile nothing.
    basis: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    _others: tuple[Rate, ...] = field(default=(), init=False, repr=False)

    name = "acm"
    exact = False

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
    def reading(self) -> dict[str, Any]:
        """See `PrefersReading`."""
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

    @property
    def equations(self) -> Equations:
        return Equations(self.factor_names)

    def parameters(self) -> tuple[Parameter, ...]:
        return self.equations.parameters()

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        return self.equations.terms(p, inputs)

    def risk_price_labels(self) -> list[list[str]]:
        """See `OfRegressions`."""
        names = self.factor_names
        return [[f"risk_intercept[{a}]", *(f"risk_slope[{a}:{b}]" for b in names)] for a in names]

    def _plan(self, rates: Sequence[Rate]) -> Values:
        if any(rate.kind in ("ibor", "fra") for rate in rates):
            raise single_curve(self.name)
        return plan(rates)

    def _bonds(self, data: RatePanel) -> np.ndarray:
        given = self.return_maturities
        return parse_maturities(given) if given else variables.default_returns(data.curve)

    def coords(self, data: RatePanel) -> Coords:
        names, bonds = self.factor_names, [*map(maturity_label, self._bonds(data))]
        lower = self.equations.lower
        levels = ["1m", *(rate.label for rate in data.rates if rate.kind in ("ibor", "fra"))]
        return {
            "factor": names,
            "factor_pair": tuple(map(":".join, itertools.product(names, names))),
            "bond_factor": tuple(map(":".join, itertools.product(bonds, names))),
            "equation": (*names, *(f"return {bond}" for bond in bonds), *levels),
        } | ({"shock_pair": entry_labels(names, lower)} if lower else {})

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
        if not isinstance(self, PricesSpreads):
            self._plan(data.rates)
        if others := [rate.label for rate in data.rates if rate.kind == "series"]:
            raise InputError(f"{self.name} has no use for {name_some(others)}. Read it as a proxy.")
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
        if isinstance(data, simulation.Regressions):
            return data.variables[0]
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
        if isinstance(data, simulation.Regressions):
            return data.variables
        interbank = [rate.kind in ("ibor", "fra") for rate in data.rates]
        rate = variables.yields_at(data.curve, np.array([MONTH]))
        returns = variables.excess_returns(data.curve, self._bonds(data))
        return self.filter_factors({}, data), returns, np.hstack([rate, data.values[:, interbank]])

    def _pricing_inputs(self, data: RatePanel) -> Values:
        """Return the `inputs` that rest on the data's columns alone."""
        return {}

    def inputs(self, data: RatePanel) -> Values:
        return {"observed": np.hstack(self._variables(data))} | self._pricing_inputs(data)

    def _draw_variables(
        self, values: Values, data: RatePanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw new `_variables` from the regressions."""
        start = np.full(len(self.factor_names), np.nan)
        x = self.stepper(values, MONTH)(start, len(data.dates), rng)[0]
        returns, levels, sd = evaluate(
            self.equations.means, values, x=x, **self._pricing_inputs(data)
        )
        returns = rng.normal(returns, values["return_sd"])
        errors = np.hstack(
            [rng.normal(0, sd[0], (len(x), 1)), self._interbank_errors(values, len(x), rng)]
        )
        return x, np.vstack([0 * returns[0], returns]), levels + errors

    def _interbank_errors(self, values: Values, dates: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the errors (dates, k) of any IBORs and FRAs."""
        return np.zeros((dates, 0))

    def observe(self, p: Tensors, inputs: Tensors, data: RatePanel) -> None:
        def draw(*given: Any) -> np.ndarray:
            return np.hstack(self._draw_variables(*given))

        self._observe("regressions", "equation", draw, p, inputs, data)

    def regress(self, data: RatePanel) -> Regressed:
        """See `FitsByOLS`."""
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
        weights = np.array(
            evaluate(self.equations.coefficients, values, neutral, **self._plan(rates))
        )
        for j, rate in enumerate(rates):
            if rate.name:
                if rate not in self._others:
                    raise InputError(f"This {self.name} was fitted without the {rate.label}.")
                i = self.factor_names.index(rate.name) - len(self.factor_names)
                weights[j, [i - 1, -1]] = variables.proxy_line(self.basis or {}, i)
        return lambda factors: factors @ weights[:, :-1].T + weights[:, -1]

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """See `TakesScenarios`."""
        _, transition, cov = evaluate(self.equations.dynamics, values)
        return transition, cov

    def stepper(self, values: Values, dt: float) -> Stepper:
        n = len(self.factor_names)
        start = np.zeros(n), PROXY_SD**2 * np.eye(n)
        return gaussian_stepper(evaluate(self.equations.dynamics, values), start)

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        transition, cov = self.gaussian_step(values, MONTH)
        n = len(self.factor_names)
        loadings = linear_loadings(lambda x: self.curve(values, x, maturities), n)
        variance = np.zeros(len(maturities))
        for month in range(int(np.ceil(12 * horizon - 1e-9))):
            variance += min(1.0, 12 * horizon - month) * (loadings * (cov @ loadings)).sum(axis=0)
            loadings = transition.T @ loadings
        return np.sqrt(variance) * np.ones((len(factors), 1))

    def error_cov(self, values: Values, data: RatePanel) -> np.ndarray:
        """Return the second moments of the pricing errors, which the likelihood does not model."""
        errors = data.values - self.fitted(values, data)
        errors = np.nan_to_num(errors) / np.sqrt(np.maximum(np.isfinite(errors).sum(axis=0), 1))
        return errors.T @ errors

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, RatePanel]:
        choose(frequency or "monthly", ["monthly"], f"The frequency of {self.name}")
        blank = super().blank(n_obs, "1m..10y" if series is None else series)[1]
        others = [rate.label for rate in blank.rates if rate.kind != "zero"]
        return self.replace(basis={"others": others}), blank

    def complete(self, values: Mapping[str, Any], data: RatePanel) -> Values:
        """In a simulated curve, the returns take their loadings from the bond prices."""
        return super().complete({"return_loading": 0.0, **values}, data)

    def _generate(
        self, values: Values, blank: RatePanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put errors in the one-month rate, the yields at which bonds are sold, IBORs and FRAs.

        Components of the other yields then follow the model exactly, in another rotation.
        """
        start = np.full(len(self.factor_names), np.nan)
        x = self.stepper(values, MONTH)(start, len(blank.dates), rng)[0]
        rates = self.pricer(values, blank.rates)(x)
        kinds = np.array([r.kind for r in blank.rates])
        errors = simulation.yield_errors(blank.curve, self._bonds(blank), values, rng)
        rates[:, kinds == "zero"] += errors
        rates[:, np.isin(kinds, ("ibor", "fra"))] += self._interbank_errors(values, len(x), rng)
        return x, rates

    def draw_data(self, values: Values, blank: RatePanel, rng: np.random.Generator) -> Simulation:
        """Draw the regressions' own variables: a curve's components would have other values."""
        x, *_ = drawn = self._draw_variables(values, blank, rng)
        held = simulation.Regressions(
            blank.dates, blank.values, maturities=blank.curve.maturities, variables=drawn
        )
        # Model yields would show the true values to whoever picks among the data sets.
        return self._filled(held, x, blank.values + drawn[2])

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        values, data, sampled, draws = estimate
        x = self.filter_factors(values, data)
        curve = data.curve
        n = len(self.factor_names)
        root = np.abs(np.linalg.eigvals(values["transition"].reshape(n, n))).max()
        yield from problems.explosive(root)
        if not sampled:
            yield from near_unit_root(root, len(data.dates))
        if not self.intercept and values["drift"].any():
            remedy = "To hold it at zero here, use --fix drift=0 (fixed= in Python)."
            yield Problem("idle-option", "intercept=False applies to OLS alone.", remedy)
        yield from problems.interpolated(curve, self._bonds(data))
        yield from problems.mispriced(curve, x, self.curve(values, x, curve.maturities))
        if draws is not None:
            transitions = draws["transition"] - draws["risk_slope"]
            yield from problems.wild(transitions.reshape(-1, n, n), curve)
