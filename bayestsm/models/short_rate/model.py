"""The short-rate models of Andersen, Benzoni and Lund, as one model with four switches."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from bayestsm.checks import check_count, setting
from bayestsm.data import YieldPanel
from bayestsm.data.maturities import parse_maturity
from bayestsm.data.rates import Rate
from bayestsm.errors import InputError
from bayestsm.kernels.rate_dynamics import Dynamics
from bayestsm.models.adequacy import near_unit_root, non_normal_shocks
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.error_process import Errors
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.model import Columns, LatentModel, Simulation
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Tensors, Values
from bayestsm.models.core.problems import Estimate, Problem, of_computation
from bayestsm.models.core.protocols import Pricer, Starter, Stepper
from bayestsm.models.core.rate_data import blank_rates, check_rates, require_yields
from bayestsm.models.short_rate import bonds, likelihood, series, states
from bayestsm.models.short_rate.parameters import TYPICAL, Parts
from bayestsm.models.short_rate.particles import Cloud, next_cloud


def _presets() -> dict[str, tuple[dict[str, Any], str]]:
    listed = {
        "short-vasicek": (0.0, "constant", False, False, "Vasicek, on one rate"),
        "cir": (0.5, "constant", False, False, "Cox, Ingersoll and Ross"),
        "ckls": ("free", "constant", False, False, "CKLS, with a free level effect"),
        "ct": (0.5, "constant", True, False, "CIR with a central tendency"),
    }
    for stem, level, law in ("sv1", 0.5, "log-normal"), ("sv2", 0.0, "square-root"):
        for tendency, jumps in (False, False), (False, True), (True, False), (True, True):
            name, about = stem, f"{law.capitalize()} volatility"
            if jumps:
                name, about = f"{name}j", f"{about}, jumps"
            if tendency:
                name, about = f"{name}-sd", f"{about}, a tendency"
            listed[name] = (level, law, tendency, jumps, about)
    means = "constant", "stochastic"
    return {
        name: ({"level": level, "volatility": law, "mean": means[tendency], "jumps": jumps}, about)
        for name, (level, law, tendency, jumps, about) in listed.items()
    }


#: name -> the options that it settles, and a line about it
PRESETS = _presets()

#: A forecast's particles start from the grid filter this many dates before it.
_RUN_UP = 26

#: A finer grid may change the log-likelihood by this much without a warning.
_GRID_ERROR = 0.5


@dataclass(frozen=True, kw_only=True)
class ShortRate(LatentModel[YieldPanel]):
    """A model of one rate: dr = κ (μ - r) dt + √V r^level dW + jumps.

    Parameters
    ----------
    level : float or "free"
        From 0 to 2.5. Above 0 the rates must be positive, and jumps are in proportion to the rate.
    volatility : {"log-normal", "square-root", "constant"}
        The process of the variance V.
    mean : {"constant", "stochastic"}
        The second makes μ a square-root process, the central tendency.
    jumps : bool
        Let the rate jump, at Poisson times.
    tick : float
        The step to which quotes are rounded, in decimals. An exact likelihood has no use for it.
    nodes : int, optional
        Of the variance's grid. By default 48, or 112 for daily data.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.

    References
    ----------
    Andersen, Benzoni and Lund (2004), Stochastic Volatility, Mean Drift, and Jumps in the
    Short-Term Interest Rate.
    """

    level: float | str = 0.5
    volatility: str = "log-normal"
    mean: str = "constant"
    jumps: bool = False
    tick: float = 1e-4
    nodes: int | None = None

    def __post_init__(self) -> None:
        self._choose(volatility=("log-normal", "square-root", "constant"))
        self._choose(mean=("constant", "stochastic"), jumps=(False, True))
        for name, most, other in ("level", 2.5, ' or "free"'), ("tick", 0.005, " (50 bp)"):
            if isinstance(value := getattr(self, name), Real) and 0 <= float(value) <= most:
                object.__setattr__(self, name, float(value))
            elif (name, value) != ("level", "free"):
                raise InputError(f"{name} is a number from 0 to {most}{other}, not {value!r}.")
        if self.nodes is not None:
            check_count(self.nodes, "nodes", 8)
        super().__post_init__()

    @property
    def parts(self) -> Parts:
        """The structure that the options give."""
        level = None if self.level == "free" else float(self.level)
        return Parts(level, self.volatility, self.mean == "stochastic", self.jumps)

    @property
    def name(self) -> str:
        fitting = (
            k for k, (preset, _) in PRESETS.items() if preset.items() <= self.options.items()
        )
        return next(fitting, "short-rate")

    @property
    def exact(self) -> bool:
        return self.parts.exact

    @property
    def affine(self) -> bool:
        """Whether it has a formula for bond prices."""
        return self.parts.affine

    @property
    def factor_names(self) -> tuple[str, ...]:
        return "rate", "volatility", "tendency"

    @property
    def _tick(self) -> float:
        return 0.0 if self.exact else self.tick

    def parameters(self) -> tuple[Parameter, ...]:
        return self.parts.parameters()

    def derived(self) -> tuple[Quantity, ...]:
        return self.parts.derived()

    def derive(self, p: Tensors) -> Tensors:
        d = self.parts.dynamics(p)
        found = d._asdict() | {"variance_mean": d.variance, "log_variance_mean": pt.log(d.variance)}
        return {quantity.name: found[quantity.name] for quantity in self.derived()}

    def coords(self, data: YieldPanel) -> Coords:
        return {"maturity": data.labels}

    def inputs(self, data: YieldPanel) -> Values:
        nodes = self.nodes or likelihood.default_nodes(data.dt)
        own = {"observed": data.values, "dt": np.asarray(data.dt)}
        return own | likelihood.data_inputs(data, nodes)

    def given(self, data: YieldPanel, near: Self | None = None) -> Self:
        require_yields(self.name, data)
        return self

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, YieldPanel]:
        return self, blank_rates(self.name, n_obs, series, frequency, ())

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        return likelihood.terms(self.parts, self._tick, p, inputs)

    def check(self, data: YieldPanel) -> None:
        series.check(self.name, self.parts, self.tick, data)
        check_rates(self.name, data)

    def starts(self, data: YieldPanel, rng: np.random.Generator) -> Iterator[Values]:
        return series.starts(self.parts, data, rng)

    def neighbours(self, values: Values, data: YieldPanel) -> Iterator[Values]:
        return series.nested(self.parts, values, data)

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        values, data = estimate[:2]
        yield from series.coarse_quotes(self.parts, self.tick, data)
        if self.parts.stochastic:
            coarse = self._filtered(values, data)
            fine = self._filtered(values, data, places=np.linspace(0, 1, 2 * len(coarse.nodes)))
            if not (error := abs(fine.terms.sum() - coarse.terms.sum())) < _GRID_ERROR:
                yield of_computation(
                    "coarse-grid",
                    "The variance's grid, behind the likelihood and the bands, is too coarse: a "
                    f"finer one moves the log-likelihood by {error:.1f}.",
                    f"Use {setting('nodes', len(fine.nodes))}.",
                )
        factors = self.filter_factors(values, data)
        if self.parts.positive and self.level != 0.5:
            yield from series.near_zero(self.tick, factors, data)
        if not self.parts.stochastic:
            errors = (data.values - self.fitted(values, data))[1:]
            richer = "sv1j" if self.parts.positive else "sv2j"
            remedy = f"Use a model that has both: 'bayestsm fit {richer}'."
            volatility = self.yield_volatility(values, factors[:-1], data.maturities, data.dt)
            yield from non_normal_shocks(errors, volatility, self.jumps, remedy)
        d = self.parts.numbers(values)
        yield from series.long_step(self.parts, d, data.dt)
        if not estimate.sampled:
            slowest = d.tendency_reversion if self.parts.tendency else d.mean_reversion
            yield from near_unit_root(np.exp(-slowest * data.dt), len(data.dates))

    def _arguments(self, p: Tensors, **inputs: Any) -> list[Any]:
        return likelihood.filter_arguments(self.parts, self._tick, p, inputs)

    def _filtered(self, values: Values, data: YieldPanel, **other: Any) -> likelihood.GridFilter:
        inputs = self.inputs(data) | other
        return likelihood.GridFilter.run(evaluate(self._arguments, values, **inputs))

    def pricer(self, values: Values, rates: Sequence[Rate]) -> Pricer:
        """The data's one yield stands for the short rate. `bond_yields` prices the others."""
        return lambda factors: factors[..., [0] * len(rates)]

    def error_persistence(self, values: Values) -> float:
        return 0.0

    def error_process(self, values: Values, data: YieldPanel, persistent: bool = True) -> Errors:
        return Errors.autoregressive(np.zeros((1, 1)), 0.0, 3)

    def filter_factors(self, values: Values, data: YieldPanel) -> np.ndarray:
        return self.filter(values, data)[0]

    def filter(self, values: Values, data: YieldPanel) -> tuple[np.ndarray, np.ndarray]:
        found = self._filtered(values, data)
        means, variances = states.filtered(self.parts.numbers(values), found, data)
        return means, variances[:, None] * np.eye(3)

    def fitted(self, values: Values, data: YieldPanel) -> np.ndarray:
        inputs = self.inputs(data)
        found = self._filtered(values, data)
        return states.predicted_rates(found, inputs["seen"], inputs["previous"])[:, None]

    def draw_factors(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> np.ndarray:
        return states.drawn(self.parts.numbers(values), self._filtered(values, data), data, rng)

    def jump_probabilities(self, values: Values, data: YieldPanel) -> np.ndarray | None:
        if not self.jumps:
            return None
        found = self._filtered(values, data)
        return states.jump_probabilities(found, self.inputs(data)["seen"])[:, None]

    def stepper(self, values: Values, dt: float) -> Stepper:
        return functools.partial(states.step, self.parts.numbers(values), dt)

    def gaussian_step(self, values: Values, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.exact or self.parts.positive:
            return None
        d = self.parts.numbers(values)
        rate = np.diag([1.0, 0.0, 0.0])
        kept = np.exp(-d.mean_reversion * dt)
        return kept * rate, d.variance * (1 - kept**2) / (2 * d.mean_reversion) * rate

    def replicate(
        self, values: Values, data: YieldPanel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        factors = self.stepper(values, data.dt)(np.full((1, 3), np.nan), len(data.dates), rng)[0]
        return factors, series.quoted(self.name, self.parts, self._tick, factors, data)

    def draw_data(self, values: Values, blank: YieldPanel, rng: np.random.Generator) -> Simulation:
        """Start from one rate whatever the values, as the likelihood learns nothing from that."""
        d = self.parts.numbers(values)
        flat = np.full(blank.values.shape, TYPICAL)
        found = self._filtered(values, dataclasses.replace(blank, values=flat))
        first = states.as_factors(d, states.particles_at(d, found, 0, TYPICAL, 1, rng))
        factors = np.vstack([first, states.step(d, blank.dt, first, len(flat) - 1, rng)[0]])
        rates = series.quoted(self.name, self.parts, self._tick, factors, blank)
        return self._filled(blank, factors, rates)

    def yield_volatility(
        self, values: Values, factors: np.ndarray, maturities: np.ndarray, horizon: float
    ) -> np.ndarray:
        return states.rate_volatility(self.parts.numbers(values), factors, horizon)[:, None]

    def clouds(
        self, values: Values, data: YieldPanel, first: int, count: int, rng: np.random.Generator
    ) -> Iterator[Cloud]:
        """Filter with ``count`` particles, for each date from ``first``, which must have a rate.

        The particles' diffusion is not right near zero, so the grid filter takes those steps.
        """
        d, rates = self.parts.numbers(values), data.values[:, 0]
        found = self._filtered(values, data)
        factors = states.filtered(d, found, data)[0]
        near = self.parts.positive & series.within_reach_of_zero(self._tick, factors, data)
        cloud = Cloud(0.0, count, states.particles_at(d, found, first, rates[first], count, rng))
        yield cloud
        for row, rate in enumerate(rates[first + 1 :], first + 1):
            if np.isfinite(rate) and (near[row - 1] or near[row]):
                particles = states.particles_at(d, found, row, rate, count, rng)
                cloud = Cloud(float(found.terms[row]), count, particles)
            else:
                cloud = next_cloud(d, data.dt, self._tick, cloud.particles, rate, rng)
            yield cloud

    def particle_filter(
        self, values: Values, data: YieldPanel, count: int, rng: np.random.Generator
    ) -> list[tuple[float, ...]]:
        """From the first rate on, return its log density, the effective particles, and the means
        of the volatility and the tendency."""
        first = int(np.isfinite(data.values[:, 0]).argmax())
        d = self.parts.numbers(values)
        return [
            (cloud.log_density, cloud.effective, *states.as_factors(d, cloud.particles).mean(0)[1:])
            for cloud in self.clouds(values, data, first, count, rng)
        ]

    def starter(
        self, values: Values, data: YieldPanel, known: int, count: int, rng: np.random.Generator
    ) -> Starter:
        rows = np.flatnonzero(np.isfinite(data.values[: known + 1, 0]))
        first, d = rows[max(len(rows) - 1 - _RUN_UP, 0)], self.parts.numbers(values)
        found = list(self.clouds(values, data, first, count, rng))[known - first :]
        factors = states.as_factors(d, np.array([cloud.particles for cloud in found]))
        return lambda row, size, rng: rng.choice(factors[row - known], size)

    def long_paths(
        self, length: int, dt: float, rng: np.random.Generator
    ) -> Callable[[Values], np.ndarray]:
        from bayestsm.kernels.euler import antithetic_rates

        parts, size = self.parts, length * states.SUBSTEPS
        # A stream for each shock, so that the models share those that they have in common.
        rate, variance, tendency, arrival, jump = rng.spawn(5)
        numbers = (
            rate.standard_normal(size), variance.standard_normal(size * parts.stochastic),
            tendency.standard_normal(size * parts.tendency), arrival.random(size * parts.jumps),
            jump.standard_normal(size * parts.jumps),
        )  # fmt: skip
        return lambda values: antithetic_rates(parts.numbers(values), dt, states.SUBSTEPS, *numbers)

    def factor_moves(self, values: Values) -> tuple[np.ndarray, dict[str, list[float]]]:
        """Return the factors' means (3,), and moves of them that each change the curve's shape."""
        d, parts = self.parts.numbers(values), self.parts
        base = states.as_factors(d, np.array([d.mean, d.variance, d.mean]))
        size = min(0.01, d.mean / 2) if parts.positive or parts.tendency else 0.01
        moves = {"level": [size, 0.0, size]}
        moves |= {"steepness": [size, 0.0, 0.0]} if parts.tendency else {}
        moves |= {"curvature": [0.0, 0.4 * base[1], 0.0]} if parts.stochastic else {}
        return base, moves

    def _loadings(self, p: Tensors, maturities: Any, risk_prices: Any) -> tuple[Any, Any]:
        return bonds.loadings(self.parts, p, maturities, risk_prices)

    def bond_yields(
        self,
        values: Mapping[str, Any],
        factors: Any,
        maturities: Iterable[str | float],
        risk_prices: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> np.ndarray:
        """Return the zero yields of an affine model.

        Parameters
        ----------
        values : mapping
            Every parameter, as in `Fit.estimate`.
        factors : (..., 3)
            The rate, its volatility and the central tendency, as in `Fit.factors`. The model's own
            values replace those that it holds constant.
        maturities : sequence
            Labels, or years.
        risk_prices : three numbers
            Each factor's drift under the pricing measure is lower by this times its variance. One
            rate says nothing about them. Jump risk has no price.

        Returns
        -------
        ndarray
            (..., maturities), continuously compounded, in decimals per year.
        """
        if not self.parts.affine:
            raise InputError(
                f"{self.name} is not affine, so it has no formula for bond prices. These are: "
                "short-vasicek, cir, ct, sv2, sv2j, sv2-sd and sv2j-sd."
            )
        if missing := [p.name for p in self.parameters() if p.name not in values]:
            raise InputError(f"Bond prices need a value for {', '.join(missing)}.")
        factors, prices = np.asarray(factors, float), np.asarray(risk_prices, float)
        if factors.shape[-1:] != (3,) or prices.shape != (3,):
            raise InputError("factors and risk_prices each have three: rate, volatility, tendency.")
        d: Dynamics = self.parts.numbers(dict(values))
        moving = True, self.parts.stochastic, self.parts.tendency
        x = np.where(moving, states.as_states(d, factors), [0.0, d.variance, d.mean])
        years = np.array([parse_maturity(maturity) for maturity in maturities])
        a, b = evaluate(self._loadings, dict(values), maturities=years, risk_prices=prices)
        if not np.isfinite(a).all():
            raise InputError("With these prices of risk, bond prices explode.")
        return a + x @ b.T
