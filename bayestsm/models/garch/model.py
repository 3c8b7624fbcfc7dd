"""GARCH models (Heikkonen): one for a series, or one for each independent component of many."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from bayestsm.checks import check_count, name_some, option, setting
from bayestsm.data import Panel, ReturnPanel, YieldPanel, regular_dates
from bayestsm.errors import InputError
from bayestsm.models.adequacy import non_normal_shocks
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.draws import uniform
from bayestsm.models.core.model import Columns, LatentModel
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Tensors, Values
from bayestsm.models.core.problems import Estimate, Problem, note, of_computation
from bayestsm.models.core.protocols import Forecaster
from bayestsm.models.garch import parameters, separation, simulation, tails
from bayestsm.models.garch.simulation import Quantiles

#: The variance starts at a mean of this many squared errors, whose weights fall by this factor.
_START_DATES, _START_DECAY = 75, 0.94
LEAST_DATES = 100

#: Dates that a simulation drops, to forget its start.
_BURN_IN = 500


class Recursions(NamedTuple):
    """The components (n, t), their errors, and their variances (n, t + 1), the next one last."""

    series: np.ndarray
    errors: np.ndarray
    variances: np.ndarray

    def standardised(self, dates: int | None = None) -> np.ndarray:
        """Return the errors over their sds, on the first ``dates`` but for the very first."""
        return (self.errors / np.sqrt(self.variances[:, :-1]))[:, 1:dates]


@dataclass(frozen=True, kw_only=True)
class GARCH(LatentModel[Any]):
    """AR(1) with GARCH(1,1) errors, for returns or for the changes of yields.

    Parameters
    ----------
    volatility : {"garch", "gjr"}
        The second lets falls and rises move the variance differently.
    distribution : {"normal", "t"}
        Of the errors in the likelihood.
    shocks : {"model", "empirical", "evt"}
        What forecasts draw from: that distribution; the standardised errors; or those with
        generalised Pareto tails.
    tail_share : float
        For "evt", the share of the errors in each tail.
    separation : {None, "fastica", "pca", "fobi", "jade", "gfobi", "gjade"}
        How several series become independent components. Without it the model is of one series.
    lags : int
        The lags, in time steps, that the separations "gfobi" and "gjade" use.
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as "mean[level]", -> the value to hold it at, in
        decimals and years.
    basis : mapping, optional
        What a fit takes from its data and holds fixed: the names of the ``series``, and their
        ``scale`` or their ``unmixing`` matrix. See `given`.

    References
    ----------
    Heikkonen (2018), Essays on Latent Factor Models in Finance, essay 1.
    """

    volatility: str = "garch"
    distribution: str = "normal"
    shocks: str = "model"
    tail_share: float = 0.1
    separation: str | None = None
    lags: int = 1
    # Not compared: the graph takes the matrix as data, so other windows compile nothing.
    basis: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)
    _scale: float = field(default=0.01, init=False, repr=False)

    def __post_init__(self) -> None:
        self._choose(volatility=("garch", "gjr"), distribution=("normal", "t"))
        self._choose(shocks=("model", "empirical", "evt"), separation=(None, *separation.METHODS))
        check_count(self.lags, "lags")
        if not (isinstance(self.tail_share, Real) and 0 < self.tail_share <= 0.3):
            raise InputError(f"tail_share is above 0 and at most 0.3, not {self.tail_share!r}.")
        for name in self._idle:
            if getattr(self, name) != getattr(GARCH, name):
                raise InputError(f"{name} has no effect with this model's other options.")
        scale = 1.0 if self.separation else (self.basis or {}).get("scale", 0.01)
        object.__setattr__(self, "_scale", scale)
        super().__post_init__()

    @property
    def _idle(self) -> list[str]:
        lagged = self.separation in ("gfobi", "gjade")
        applies = {"lags": lagged, "tail_share": self.shocks == "evt"}
        return [name for name in applies if not applies[name]]

    @property
    def options(self) -> dict[str, Any]:
        hidden = "basis", "_scale", *self._idle
        return {name: value for name, value in super().options.items() if name not in hidden}

    @property
    def constants(self) -> dict[str, Any]:
        return {"basis": dict(self.basis)} if self.basis else {}

    @property
    def name(self) -> str:
        return "ica-garch" if self.separation else "evt-garch" if self.shocks == "evt" else "garch"

    @property
    def exact(self) -> bool:
        return self.shocks == "model" and not self.separation

    @property
    def factor_names(self) -> tuple[str, ...]:
        """The factors are the series' standard deviations, given the dates before."""
        return tuple(f"{name} volatility" for name in (self.basis or {}).get("series", ()))

    @cached_property
    def unmixing(self) -> np.ndarray:
        """The matrix (components, series) that turns returns into components."""
        if self.separation and not self.basis:
            raise InputError(f"{self.name} needs a matrix: use model.given or model.with_mixing.")
        return np.array((self.basis or {}).get("unmixing", [[1.0]]))

    @cached_property
    def mixing(self) -> np.ndarray:
        """Its inverse (series, components)."""
        return np.linalg.inv(self.unmixing)

    @property
    def _dim(self) -> str | None:
        return "component" if self.separation else None

    def parameters(self) -> tuple[Parameter, ...]:
        kinds = self.volatility == "gjr", self.distribution == "t"
        return parameters.declare(*kinds, self._dim, self._scale)

    def derived(self) -> tuple[Quantity, ...]:
        return tuple(parameters.derived(self.volatility == "gjr", self._dim))

    def derive(self, p: Tensors) -> Tensors:
        found = parameters.coefficients(p)
        return {quantity.name: found[quantity.name] for quantity in self.derived()}

    def coords(self, data: Panel) -> Coords:
        numbers = tuple(str(i + 1) for i in range(len(data.labels)))
        return {data.dimension: data.labels} | ({"component": numbers} if self.separation else {})

    def check(self, data: Panel) -> None:
        if not isinstance(data, ReturnPanel | YieldPanel):
            raise InputError(
                f"{self.name} takes returns from bayestsm.read_returns, or yields from "
                f"bayestsm.read_yields, not a {type(data).__name__}."
            )
        if len(data.labels) > 1 and not self.separation:
            raise InputError(
                f"{self.name} takes one series, and the data have {len(data.labels)}. Choose one "
                f"with {option('columns')}, form a portfolio with --weights (data.portfolio in "
                "Python), or use ica-garch."
            )
        if (gaps := np.isnan(data.values)).any():
            raise InputError(
                f"{self.name} takes no gaps, but {name_some(np.array(data.labels)[gaps.any(0)])} "
                f"lack values on {name_some(data.dates[gaps.any(axis=1)].date)}. Choose other "
                f"columns, or a span with {option('start')} and {option('end')}."
            )
        changes = data.changes
        if still := list(np.array(data.labels)[np.ptp(changes, axis=0) == 0]):
            raise InputError(f"{name_some(still)} is constant, so it has no volatility to model.")
        if self.separation:
            separation.check_rank(changes, data.labels)
        excesses = tails.LEAST_EXCESSES / self.tail_share if self.shocks == "evt" else 0
        if len(changes) < (least := max(LEAST_DATES, round(excesses) + 1, 4 * self.lags)):
            raise InputError(f"{self.name} needs {least} returns. The data have {len(changes)}.")

    def given(self, data: Panel, near: Self | None = None) -> Self:
        """Return the model with the `basis` of these data; ``near`` is one for similar data.

        The scale, a power of ten, sizes the priors, so that units make no difference.
        """
        self.check(data)
        basis: dict[str, Any] = {"series": list(data.labels)}
        if self.separation:
            start = near.unmixing if near else None
            found = separation.separate(data.changes, self.separation, self.lags, start)
            basis |= {"unmixing": found.unmixing.tolist(), "converged": found.converged}
        else:
            basis["scale"] = 10.0 ** round(np.log10(data.changes.std()))
        return self.replace(basis=basis)

    def _series(self, data: Panel) -> tuple[np.ndarray, np.ndarray]:
        """Return the components (n, t) and the variances (n,) at which they start."""
        series = self.unmixing @ data.changes.T
        # Errors, not returns: a large mean or autocorrelation would pass for early volatility.
        first = series[:, : _START_DATES + 1]
        before, after = (x - x.mean(axis=1, keepdims=True) for x in (first[:, :-1], first[:, 1:]))
        slopes = (before * after).sum(axis=1) / np.maximum((before**2).sum(axis=1), 1e-300)
        weights = _START_DECAY ** np.arange(after.shape[1])
        return series, (after - slopes[:, None] * before) ** 2 @ weights / weights.sum()

    def inputs(self, data: Panel) -> Values:
        series, starts = self._series(data)
        # The first change is given, and yields have a date before it.
        given = len(data.dates) - series.shape[1] + 1
        jacobian = np.linalg.slogdet(self.unmixing)[1] * (np.arange(len(data.dates)) >= given)
        return {"observed": data.values, "series": series.T, "starts": starts, "jacobian": jacobian}

    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        from bayestsm.ops.garch import garch_terms

        found = garch_terms(inputs["series"], inputs["starts"], **parameters.coefficients(p))
        return pt.inc_subtensor(inputs["jacobian"][-found.shape[0] :], found)

    def _maximum(self, data: Panel, near: Values | None, only: Any = None) -> tuple[Values, Any]:
        names = [parameter.name for parameter in self.parameters()]
        values, settled = parameters.maximum(*self._series(data), names, near, only)
        return {k: v if self.separation else v.reshape(()) for k, v in values.items()}, settled

    def starts(self, data: Panel, rng: np.random.Generator) -> Iterator[Values]:
        # Components are separate problems, so their best modes together are the best of all.
        for only in (None,) if self.separation else ([0], [1], [2], [3]):
            values = self._maximum(data, None, only)[0]
            for parameter in self.parameters():
                inner = parameter.support.to_real(values[parameter.name])
                if np.isfinite(parameter.support.upper):
                    values[parameter.name] = parameter.support.from_real(np.clip(inner, -7, 7))
            values["variance_intercept"] += 1e-6 * self._scale**2
            yield values

    def maximise(self, data: Panel, last: tuple[Self, Values] | None) -> tuple[Values, bool] | None:
        """See `Maximises`."""
        if self.fixed:
            return None
        near = None
        if last is not None:
            # Components can change their places and their signs from one window to the next.
            overlap = self.unmixing @ last[0].mixing
            old = np.abs(overlap).argmax(axis=1)
            near = {name: np.atleast_1d(value)[old] for name, value in last[1].items()}
            for name in {"intercept", "asymmetry"} & set(near):
                near[name] = near[name] * np.sign(overlap[range(len(old)), old])
        values, settled = self._maximum(data, near)
        if near is not None and not settled.all():
            values, settled = self._maximum(data, None)
        return values, bool(settled.all())

    def screen(self, values: Values, data: Panel) -> Iterator[Problem]:
        if not (self.basis or {}).get("converged", True):
            other = "pca" if self.separation == "fobi" else "fobi"
            yield of_computation(
                "unsettled-separation",
                f"The separation by {self.separation} did not converge, as happens when several "
                "components are nearly normal. They are uncorrelated, but may not be independent.",
                f"Try another, such as {setting('separation', other)}.",
            )

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        yield from self.screen(estimate.values, estimate.data)
        if self.distribution == "normal" and self.shocks == "model":
            shocks = self.filtered(estimate.values, estimate.data).standardised().T
            remedy = f"Use {setting('distribution', 't')}."
            yield from non_normal_shocks(shocks, np.ones(1), False, remedy)
        if self.separation:
            yield note(
                "fixed-mixing",
                f"The {'posterior is' if estimate.sampled else 'standard errors are'} conditional "
                "on the estimated mixing matrix, whose own uncertainty is left out.",
            )

    def filtered(self, values: Values, data: Panel) -> Recursions:
        """Run the recursions."""
        from bayestsm.kernels.garch import garch_filter

        series, starts = self._series(data)
        return Recursions(series, *garch_filter(series, starts, parameters.as_table(values)))

    def _by_date(self, rows: np.ndarray, data: Panel) -> np.ndarray:
        """Put NaN on the first dates, which have no forecast."""
        return np.r_[np.full((len(data.dates) - len(rows), rows.shape[1]), np.nan), rows]

    def filter_factors(self, values: Values, data: Panel) -> np.ndarray:
        variances = self.filtered(values, data).variances[:, 1:-1]
        return self._by_date(np.sqrt(self.mixing**2 @ variances).T, data)

    def draw_factors(self, values: Values, data: Panel, rng: np.random.Generator) -> np.ndarray:
        return self.filter_factors(values, data)

    def fitted(self, values: Values, data: Panel) -> np.ndarray:
        errors = self.mixing @ self.filtered(values, data).errors[:, 1:]
        return data.values - self._by_date(errors.T, data)

    def quantiles(
        self, values: Values, errors: np.ndarray | None, rng: np.random.Generator | None = None
    ) -> Quantiles:
        """Return the shocks' quantile function, given standardised ``errors`` (n, dates).

        Without errors it is the likelihood's. With ``rng``, tails are drawn from their posterior.
        """
        if self.shocks == "model" or errors is None:
            return simulation.of_likelihood(values)
        if self.shocks == "empirical":
            return simulation.empirical(errors)
        return simulation.extreme(errors, self.tail_share, rng)

    def tails(self, values: Values, data: Panel) -> tuple[list[Any], int]:
        """See `HasComponents`."""
        errors = np.sort(self.filtered(values, data).standardised(), axis=1)
        found = [tails.fit_tail(x, self.tail_share) for z in errors for x in (-z[::-1], z)]
        return found, errors.shape[1]

    def forecaster(
        self, values: Values, data: Panel, known: int, rng: np.random.Generator | None
    ) -> Forecaster:
        """Draw each component's shocks on their own, from what was known at ``known``."""
        # Yields have one date more than they have changes.
        first = known - (len(data.dates) - len(data.changes))
        found = self.filtered(values, data)
        quantiles = self.quantiles(values, found.standardised(first + 1), rng)
        series = found.series[:, first:].copy()
        variances = found.variances[:, first + 1 :].copy()

        def returns(row: int, uniforms: np.ndarray) -> np.ndarray:
            shocks = quantiles(uniforms.reshape(-1, len(series))).reshape(uniforms.shape)
            state = series[:, row - known], variances[:, row - known]
            return simulation.run(values, *state, shocks)[0] @ self.mixing.T

        return returns

    def _fresh(
        self, values: Values, count: int, quantiles: Quantiles, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate the volatilities and the returns (count, n), from the long-run variance."""
        n = len(self.mixing)
        shocks = quantiles(uniform(rng, (_BURN_IN + count, n)))[:, None]
        variance = values["variance_intercept"] / (1 - values["persistence"])
        series, variances = simulation.run(values, np.zeros(n), variance, shocks)
        sizes = np.sqrt(variances[_BURN_IN:, 0] @ self.mixing.T**2)
        return sizes, series[_BURN_IN:, 0] @ self.mixing.T

    def replicate(
        self, values: Values, data: Panel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        errors = None if self.shocks == "model" else self.filtered(values, data).standardised()
        sizes, returns = self._fresh(values, len(data.dates), self.quantiles(values, errors), rng)
        if isinstance(data, YieldPanel):
            returns = data.values[0] + returns.cumsum(axis=0) - returns[0]
        return sizes, returns

    def blank(
        self, n_obs: int, series: Columns = None, frequency: str | None = None
    ) -> tuple[Self, ReturnPanel]:
        n = len(self.unmixing)
        dates = regular_dates(n_obs, frequency or "daily")
        given = series.split(",") if isinstance(series, str) else series
        names = tuple(map(str, given or (f"r{i + 1}" for i in range(n))))
        model = self.replace(basis={**(self.basis or {}), "series": list(names)})
        return model, ReturnPanel(dates, np.zeros((n_obs, n)), names=names)

    def _generate(
        self, values: Values, blank: Panel, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._fresh(values, len(blank.dates), self.quantiles(values, None), rng)

    def with_mixing(self, mixing: Any) -> Self:
        """Return a model of components with this mixing matrix, to simulate from.

        Parameters
        ----------
        mixing : array
            (series, components), square and invertible, in decimals.

        Returns
        -------
        GARCH
            A copy whose ``basis`` has the inverse. The model should have a ``separation``.
        """
        return self.replace(basis={"unmixing": np.linalg.inv(np.array(mixing, float)).tolist()})
