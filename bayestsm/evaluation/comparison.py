"""Several fits of the same data, side by side."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayestsm.analysis.periods import Periods
from bayestsm.analysis.short_rate import particle_filter
from bayestsm.checks import check_count, name_some, option
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import FitWarning, InputError
from bayestsm.evaluation.estimates import require_same_data
from bayestsm.evaluation.goodness import goodness_of_fit
from bayestsm.evaluation.leave_future_out import Scores, leave_future_out
from bayestsm.inference.progress import Progress
from bayestsm.models.core.protocols import ForecastsReturns, OfRegressions, OfShortRate
from bayestsm.models.core.rate_data import MIN_DATES
from bayestsm.results.fit import Fit
from bayestsm.results.storage import load
from bayestsm.serial import long_run_variance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type _Given = Fit | str | os.PathLike[str]

_MOST_HELD = 50


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. Errors are in decimals.

    Attributes
    ----------
    table : DataFrame
        A row for each fit, best first: ``model``, ``method``, ``converged``, ``n_params``,
        ``loglik``, ``aic``, ``bic``, the ``rmse`` of all yields and the ``grade``. Then the
        held-out dates' log predictive density ``elpd``, its shortfall from the best ``elpd_diff``
        with a standard error ``diff_se``, the number of ``refits``, and the highest ``pareto_k``.
        Short-rate models also have ``particle_loglik``, from `particle_filter`.
    measures : DataFrame
        `goodness_of_fit`, by fit, period and maturity.
    pointwise : DataFrame
        ``elpd`` and ``pareto_k``, by fit and held-out date. Above 0.7, the date had a refit.
    warnings : tuple of str
    """

    table: pd.DataFrame
    measures: pd.DataFrame
    pointwise: pd.DataFrame
    warnings: tuple[str, ...]

    def _repr_html_(self) -> str:
        return as_html("comparison", self)

    def plot(self, *, ax: OnAxes = None) -> "Figure":
        """Draw how far each fit is behind the best: on the held-out dates, or else by BIC.

        Parameters
        ----------
        ax : Axes, optional
            By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("comparison", self, ax)

    def to_frame(self) -> pd.DataFrame:
        """Return the ranking as a tidy table.

        Returns
        -------
        DataFrame
            `table`, with the ``fit`` as a column.
        """
        return self.table.rename_axis("fit").reset_index()


def _named(fits: Mapping[str, _Given] | Iterable[_Given]) -> dict[str, Fit]:
    if isinstance(fits, Fit | str | os.PathLike):
        fits = [fits]
    pairs = fits.items() if isinstance(fits, Mapping) else [(None, given) for given in fits]
    named: dict[str, Fit] = {}
    for key, given in pairs:
        if not isinstance(given, Fit | str | os.PathLike):
            raise InputError(f"compare takes fits or the paths of saved ones, not {given!r:.60}.")
        name = str(key or (given.model.name if isinstance(given, Fit) else given))
        if name in named:
            name += f" ({len(named) + 1})"
        named[name] = given if isinstance(given, Fit) else load(given)
    if len(named) < 2:
        raise InputError("compare needs at least two fits.")
    return named


def _check_comparable(fits: dict[str, Fit]) -> None:
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        if isinstance(fit.model, OfRegressions):
            raise InputError(
                f"The likelihood of {name} is one of components and returns, not of the yields, so "
                "it is not comparable. Compare the fits' errors, or their backtests."
            )
        require_same_data(first, fit)
        if (unused := fit.model.unused(fit.data)).any():
            raise InputError(
                f"The likelihood of {name} leaves out {name_some(fit.data.dates[unused].date)}, "
                f"so it is not comparable. Fit every model to data read with {option('complete')}."
            )


def _by_particles(fit: Fit) -> dict[str, float]:
    return {"particle_loglik": float(particle_filter(fit)["log_density"].sum())}


def _in_sample(fit: Fit) -> dict[str, object]:
    return {
        "model": fit.model.name,
        "method": fit.method,
        **{k: getattr(fit, k) for k in ("converged", "n_params", "loglik", "aic", "bic")},
        **(_by_particles(fit) if isinstance(fit.model, OfShortRate) else {}),
        "rmse": float(np.nanmean(fit.residuals() ** 2)) ** 0.5,
        "grade": fit.grade,
    }


def _out_of_sample(scores: dict[str, Scores]) -> pd.DataFrame:
    elpd = pd.DataFrame({name: found.table["elpd"] for name, found in scores.items()})
    behind = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
    columns = {
        "elpd": elpd.sum(),
        "elpd_diff": behind.sum(),
        "diff_se": behind.apply(long_run_variance) ** 0.5 * len(elpd) ** 0.5,
        "refits": {name: found.refits for name, found in scores.items()},
        "pareto_k": {name: found.table["pareto_k"].max() for name, found in scores.items()},
    }
    return pd.DataFrame(columns)


def compare(
    fits: Mapping[str, _Given] | Iterable[_Given],
    *,
    holdout: int | None = None,
    periods: Periods = None,
    progress: bool = True,
) -> Comparison:
    """Compare fits of any models on the same data, in and out of sample.

    Every likelihood is a density of the yields in decimals, so families can be compared.

    Parameters
    ----------
    fits : list, or mapping from names
        Fits, or the paths of saved ones.
    holdout : int, optional
        Score this many last dates, each by a fit to the dates before it: leave-future-out
        cross-validation. By default a tenth of the dates, at most 50. It takes refits; 0 leaves it
        out, as is the default with a fit by EMM or OLS.
    periods : sequence of (start, end), optional
        As in `goodness_of_fit`.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    Comparison
        Its ``table`` has a row for each fit, with ``loglik``, ``aic``, ``bic``, the ``rmse`` in
        decimals, and the held-out log predictive density ``elpd``. The best comes first: by
        ``elpd``, or without a holdout by ``bic``.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
    >>> rigid = bt.fit(bt.AFNS(fixed={"decay": 0.1}), data, "map", seed=0, progress=False)
    >>> found = bt.compare({"rigid": rigid, "free": fit}, holdout=0, progress=False)
    >>> found.table["n_params"].to_dict()
    {'free': 15, 'rigid': 14}
    """
    named = _named(fits)
    _check_comparable(named)
    n = next(iter(named.values())).data.n_obs
    matched = [name for name, fit in named.items() if fit.method in ("emm", "ols")]
    held = min(n // 10, _MOST_HELD, n - MIN_DATES) * (not matched) if holdout is None else holdout
    if held and matched:
        method = named[matched[0]].method.upper()
        raise InputError(f"{method} is not refitted date by date, so {matched[0]} needs holdout 0.")
    check_count(held, "holdout", 0)
    if n - held < MIN_DATES:
        raise InputError(f"holdout must leave {MIN_DATES} of the {n} dates to fit, but is {held}.")
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        table = pd.DataFrame.from_dict({k: _in_sample(fit) for k, fit in named.items()}, "index")
    measures = pd.concat({k: goodness_of_fit(f, periods) for k, f in named.items()}, names=["fit"])
    found = [f"{name} did not converge." for name, fit in named.items() if not fit.converged]
    found += [
        f"{name} has the grade fail: {fit.problems[0]}"
        for name, fit in named.items()
        if fit.converged and fit.grade == "fail"
    ]
    found += [str(each.message) for each in caught or () if each.category is FitWarning]
    if others := [name for name, fit in named.items() if fit.method != "qmle"]:
        found.append(
            f"For {name_some(others)}, AIC and BIC are at the best draw or an estimate "
            "that does not maximise the likelihood."
        )
    models = [fit.model for fit in named.values()]
    if len({(isinstance(m, OfShortRate), isinstance(m, ForecastsReturns)) for m in models}) > 1:
        found.append(
            "Short-rate models take the first date as given, and GARCH models the first change. "
            "Beside others, that shifts their log-likelihood, AIC and BIC, but not their "
            "out-of-sample score."
        )
    pointwise = pd.DataFrame(columns=["elpd", "pareto_k"])
    table = table.sort_values("bic")
    if held:
        with Progress(progress) as bars:
            tasks = {name: bars.task(f"Scoring {name}", held) for name in named}
            scores = {k: leave_future_out(fit, held, tasks[k].reach) for k, fit in named.items()}
        table = table.join(_out_of_sample(scores)).sort_values("elpd", ascending=False)
        pointwise = pd.concat({name: each.table for name, each in scores.items()}, names=["fit"])
        found += [f"{name}: {text}" for name, each in scores.items() for text in each.warnings]
    for message in found:
        warnings.warn(message, FitWarning, stacklevel=2)
    return Comparison(table.rename_axis("fit"), measures, pointwise, tuple(found))
