"""Impulse responses and forecast error variance decompositions of a fit's VAR."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some
from bayestsm.data import Rate
from bayestsm.data.maturities import maturity_label, parse_maturities
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import InputError
from bayestsm.models.core.draws import thin
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import (
    HasResponses,
    PricesBonds,
    TakesScenarios,
    macro_block_of,
)
from bayestsm.models.core.rate_model import linear_loadings
from bayestsm.results.bands import tails
from bayestsm.results.fit import Fit, check_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GENERALISED = "generalised"

#: In years, beside the data's shortest and longest.
_MIDDLE_MATURITY = 2.0

#: Below this share of a variable's variance, what earlier shocks leave is rounding error.
_ROUNDING = 1e-12

_MOST_VALUES = 10**8


class Responses(NamedTuple):
    """What `impulse_responses` returns.

    Attributes
    ----------
    responses, variance_shares : DataFrame
        A row for each ``series``, ``shock`` and ``horizon``, with the ``mean`` and the ``lower``
        and ``upper`` ends of its band. Horizons are in time steps, and 0 is that of the shock.
        Rates and factors are in decimals, and macro series in their own units.
    ordering : tuple of str
        The shocks in their Cholesky order. It is empty for generalised responses.
    macro_series : tuple of str
    dt : float
        The time step in years.
    prob : float
        The bands' probability.
    """

    responses: pd.DataFrame
    variance_shares: pd.DataFrame
    ordering: tuple[str, ...]
    macro_series: tuple[str, ...]
    dt: float
    prob: float

    @property
    def identification(self) -> str:
        """How the shocks are told apart, in words."""
        if not self.ordering:
            return "Generalised shocks of one standard deviation (Pesaran and Shin)"
        order = ", ".join(self.ordering)
        return f"Orthogonal shocks of one standard deviation, in the Cholesky order {order}"

    def _repr_html_(self) -> str:
        return as_html("responses", self)

    def plot(
        self,
        series: str | Iterable[str] | None = None,
        shocks: str | Iterable[str] | None = None,
        *,
        kind: str = "responses",
        ax: OnAxes = None,
    ) -> "Figure":
        """Draw a row for each series and a column for each shock. Rates are in basis points.

        Parameters
        ----------
        series, shocks : str or sequence, optional
            By default the main series, and the first four shocks.
        kind : {"responses", "shares"}
            The second stacks all the shocks' shares in each series' variance.
        ax : Axes or sequence of Axes, optional
            One for each panel. By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("responses", self, ax, series, shocks, kind)

    def to_frame(self) -> pd.DataFrame:
        """Return the responses and the variance shares in one table.

        Returns
        -------
        DataFrame
            The columns of ``responses``, then ``share``, ``share_lower`` and ``share_upper``, from
            0 to 1.
        """
        names = {"mean": "share", "lower": "share_lower", "upper": "share_upper"}
        return self.responses.join(self.variance_shares[list(names)].rename(columns=names))


def linear_step(fit: Fit, values: Values) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a step's transition and covariance, or None if the fit has no impulse responses."""
    model = fit.model
    if isinstance(model, HasResponses):
        return model.linear_step(values, fit.data)
    if isinstance(model, TakesScenarios) and isinstance(model, PricesBonds):
        return model.gaussian_step(values, fit.data.dt)
    return None


def impacts(cov: np.ndarray, order: list[int], orthogonal: bool) -> np.ndarray:
    """Return the states' moves (n, shocks) on a shock to each in ``order``, of one sd.

    If ``orthogonal``, a shock is what the earlier ones leave unexplained: a Cholesky factor.
    """
    left, columns = cov.copy(), np.zeros((len(cov), len(order)))
    for k, j in enumerate(order):
        if left[j, j] > _ROUNDING * cov[j, j]:
            columns[:, k] = left[:, j] / np.sqrt(left[j, j])
        if orthogonal:
            left -= np.outer(columns[:, k], columns[:, k])
    return columns


def _ordered(ordering: str | Iterable[str] | None, default: list[str]) -> list[str]:
    """Put the named shocks first, and the others after them as they were."""
    if ordering is None:
        return default
    if isinstance(ordering, str):
        ordering = ordering.split(",")
    listed = list(ordering) if isinstance(ordering, Iterable) else [ordering]
    spelled = {name.casefold(): name for name in default}
    named = [spelled.get(str(name).strip().casefold(), name) for name in listed]
    for name in named:
        choose(name, default, f"Unless it is {GENERALISED}, each name in the ordering")
    if len(set(named)) < len(named):
        raise InputError(f"The ordering names a shock twice: {name_some(named, 15)}.")
    return named + [name for name in default if name not in named]


class _System:
    """A fit's series and shocks."""

    def __init__(self, fit: Fit, maturities: str | Iterable[str | float] | None) -> None:
        self.fit, self.macro = fit, macro_block_of(fit.model)
        known = fit.rate_model("impulse_responses")[1].maturities
        usual = np.unique([known[0], np.clip(_MIDDLE_MATURITY, known[0], known[-1]), known[-1]])
        years = usual if maturities is None else parse_maturities(maturities)
        self.rates = [Rate("zero", float(maturity)) for maturity in years]
        labels, factors = list(map(maturity_label, years)), list(fit.model.shown_factors)
        self.macro_series = self.macro.names if self.macro else ()
        #: The states that have shocks of their own, which come first.
        self.variables = [*factors, *self.macro_series]
        parts = [f"{part} {label}" for part in ("expected", "premium") for label in labels]
        self.series = [*labels, *parts, *self.variables]
        if len(set(self.series)) < len(self.series):
            raise InputError(f"A macro series is named as a yield: {name_some(self.macro_series)}.")

    def loadings(self, values: Values, states: int) -> np.ndarray:
        """Return the slopes (series, states) of each series."""
        model: Any = self.fit.model
        fitted, expected = (
            linear_loadings(model.pricer(values, self.rates, neutral), states).T
            for neutral in (False, True)
        )
        rows = [fitted, expected, fitted - expected, np.eye(len(model.shown_factors), states)]
        return np.vstack([*rows, self.macro.rows.loadings] if self.macro else rows)

    def responses(self, values: Values, order: list[int], orthogonal: bool, steps: int) -> Any:
        """Return the responses (series, shocks, 1 + steps)."""
        step = linear_step(self.fit, values)
        assert step is not None
        transition, cov = step
        moves = [impacts(cov, order, orthogonal)]
        for _ in range(steps):
            moves.append(transition @ moves[-1])
        return (self.loadings(values, len(cov)) @ np.array(moves)).transpose(1, 2, 0)


def _shares(responses: np.ndarray) -> np.ndarray:
    """Return each shock's share (..., shocks, horizons) in the forecast error's variance."""
    variances = (responses**2).cumsum(axis=-1)
    with np.errstate(invalid="ignore"):
        return variances / variances.sum(axis=-2, keepdims=True)


def impulse_responses(
    fit: Fit,
    horizon: int | str = "5y",
    *,
    maturities: str | Iterable[str | float] | None = None,
    ordering: str | Iterable[str] | None = None,
    prob: float = 0.95,
    draws: int = 400,
) -> Responses:
    """Trace shocks through yields, expected rates, term premia, factors and macro series.

    Parameters
    ----------
    fit : Fit
        Of a model whose yields are linear in its factors, with or without macro series. If its
        variances move, a shock has their average over the sample.
    horizon : int or str
        Time steps of the data, or a span such as "5y".
    maturities : str or sequence, optional
        As labels or in years. By default the data's shortest and longest, and two years.
    ordering : str or sequence, optional
        The Cholesky order of the shocks, as in "UNRATE,CPI,level": on impact, a variable responds
        to no later shock. Those that it leaves out follow. By default the macro series come first,
        in their own order. "generalised" gives Pesaran and Shin's responses, which need none.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of parameter draws.

    Returns
    -------
    Responses
        ``responses`` to shocks of one standard deviation, and ``variance_shares``, with a row for
        each series, shock and horizon in time steps. Rates and factors are in decimals, and macro
        series in their own units. For "10y" there are also "expected 10y", the average expected
        short rate, and "premium 10y". A share is of the forecast error variance up to and including
        its horizon, without measurement error. Generalised shares are rescaled to sum to one. For a
        point estimate, each ``mean`` is at that estimate.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
    >>> found = bt.impulse_responses(fit, "1y", maturities="10y", draws=50)
    >>> found.ordering
    ('level', 'slope', 'curvature')
    >>> found.responses.columns.tolist()
    ['series', 'shock', 'horizon', 'mean', 'lower', 'upper']
    """
    check_fit(fit, "impulse_responses")
    system, levels = _System(fit, maturities), tails(prob)
    if linear_step(fit, fit.estimate) is None:
        raise InputError(
            f"Impulse responses need a curve that is linear in the factors of a VAR, and "
            f"{fit.model.name} has none. Use afns0, afns-garch, dns or acm."
        )
    steps = fit.data.steps_in(horizon)
    default = [*system.macro_series, *fit.model.shown_factors]
    orthogonal = not (isinstance(ordering, str) and ordering in (GENERALISED, "generalized"))
    shocks = _ordered(ordering, default) if orthogonal else default
    order = [system.variables.index(name) for name in shocks]
    thinned = list(thin(fit.draws, draws))
    if draws * len(system.series) * len(shocks) * steps > _MOST_VALUES:
        raise InputError(f"{steps:,} steps are too many. Choose a shorter horizon, or fewer draws.")
    drawn = np.array([system.responses(values, order, orthogonal, steps) for values in thinned])
    central = drawn
    if not fit.sampled:
        central = system.responses(fit.estimate, order, orthogonal, steps)[None]
    index = pd.MultiIndex.from_product(
        [system.series, shocks, range(steps + 1)], names=["series", "shock", "horizon"]
    )

    def table(of_draws: np.ndarray, of_centre: np.ndarray) -> pd.DataFrame:
        lower, upper = np.quantile(of_draws, levels, axis=0)
        parts = {"mean": of_centre.mean(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame({name: x.ravel() for name, x in parts.items()}, index).reset_index()

    return Responses(
        table(drawn, central),
        table(_shares(drawn), _shares(central)),
        tuple(shocks) if orthogonal else (),
        system.macro_series,
        fit.data.dt,
        prob,
    )
