"""What each result's method ``plot`` draws."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayestsm.analysis.expectations import survey_fit
from bayestsm.analysis.interbank import spread_split
from bayestsm.analysis.published_premia import Published
from bayestsm.analysis.responses import Responses
from bayestsm.backtesting.result import Backtest
from bayestsm.checks import choose
from bayestsm.data import Panel
from bayestsm.errors import InputError
from bayestsm.evaluation.comparison import Comparison
from bayestsm.forecasting.forecast import Forecast
from bayestsm.models.core.protocols import PricesBonds
from bayestsm.report import description, lower_bound, plots, risk_plots, spreads, surveys
from bayestsm.report.drawing import BLUE, GREY, has_one_axes, legend, panels, title
from bayestsm.report.drawing import on_axes as on_axes
from bayestsm.report.inflation import plot_inflation
from bayestsm.report.premia import plot_premia
from bayestsm.report.responses import plot_responses, plot_variance_shares
from bayestsm.report.text import spaced
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit
from bayestsm.results.premia import InflationPremia, Premia, TermPremia

type Names = str | Iterable[str] | None


def _chosen(given: Names, known: Sequence[str], what: str) -> list[str]:
    """Return the names in a list or in text with commas, if all are known."""
    listed = given.split(",") if isinstance(given, str) else list(given or ())
    names = [str(name).strip() for name in listed]
    for name in names:
        choose(name, known, what)
    return names


def panel(data: Panel) -> Figure:
    """Draw the series over time."""
    return description.plot_levels(data)


def band(found: Band, columns: Names, percent: bool) -> Figure:
    """Draw each column in a panel of its own; or on one given axes, all together."""
    names = _chosen(columns, list(found.mean), "A column") or spaced(list(found.mean))
    together, scale = has_one_axes(), 100.0 if percent else 1.0
    figure, axes = panels(1 if together else len(names), 1 + (len(names) > 3), 2.2)
    for k, name in enumerate(names):
        ax = axes[0 if together else k]
        mean, lower, upper = (scale * part[name] for part in found)
        (line,) = ax.plot(mean, color=None if together else BLUE, lw=0.9, label=name)
        ax.fill_between(mean.index, lower, upper, color=line.get_color(), alpha=0.3, lw=0)
        heading = ", ".join(names) if together else name
        title(ax, f"{heading}, %" if percent else heading)
    if together and len(names) > 1:
        legend(figure, axes)
    return figure


def premia(found: Premia, maturities: Names, published: Published | None, prob: float) -> Figure:
    """Draw term premia. One given axes gets ten years, or else the last maturity."""
    known = list(found.premium.mean)
    names = _chosen(maturities, known, "A maturity")
    if has_one_axes() and not names:
        names = ["10y" if "10y" in known else known[-1]]
    if isinstance(found, InflationPremia) and published is None and not has_one_axes():
        return plot_inflation(found, names[0] if names else None, prob)
    kept: Any = [Band(*(part[names or known] for part in each)) for each in found]
    result: Any = TermPremia if isinstance(found, TermPremia) else InflationPremia
    return plot_premia(result(*kept), prob, published)


def _factors(result: Fit, prob: float) -> Figure:
    if has_one_axes():
        return band(result.factors(prob), None, percent=True)
    return plots.plot_factors(result, prob)


def _curve(result: Fit, prob: float) -> Figure:
    if not isinstance(result.model, PricesBonds):
        raise InputError(f"{result.model.name} has no curve. Plot its 'factors'.")
    return plots.plot_curve(result, prob)


_OF_FITS: dict[str, Callable[[Fit, float], Figure]] = {
    "curve": _curve,
    "fitted": plots.plot_fitted,
    "factors": _factors,
    "volatility": lambda fit, prob: plots.plot_volatility(fit, prob=prob),
    "correlations": lambda fit, prob: plots.plot_correlations(fit, prob=prob),
    "premia": lambda fit, prob: premia(fit.term_premia(prob=prob), None, None, prob),
    "residuals": lambda fit, _: plots.plot_residuals(fit),
    "jumps": lambda fit, _: plots.plot_jumps(fit),
    "traces": lambda fit, _: plots.plot_traces(fit),
    "prior": lambda fit, _: plots.plot_prior(fit),
    "shadow_rate": lambda fit, prob: lower_bound.plot_shadow_rate(fit, prob=prob),
    "spreads": lambda fit, prob: spreads.plot_split(spread_split(fit, prob=prob), prob),
    "expectations": surveys.plot_expected_path,
    "surveys": lambda fit, prob: surveys.plot_surveys(survey_fit(fit, prob), prob),
}


def fit(result: Fit, kind: str | None, prob: float) -> Figure:
    """Draw one kind of picture: by default the curve, or for a model without one its factors."""
    kind = kind or ("curve" if isinstance(result.model, PricesBonds) else "factors")
    choose(kind, _OF_FITS, "The kind of plot")
    return _OF_FITS[kind](result, prob)


def forecast(found: Forecast, series: Names) -> Figure:
    """Draw fan charts. One given axes gets the last series."""
    labels = found.fit.data.labels
    names = _chosen(series, labels, "A series")
    return risk_plots.plot_fan(found, names or (labels[-1:] if has_one_axes() else None))


def responses(found: Responses, series: Names, shocks: Names, kind: str) -> Figure:
    """Draw the responses, or the variance shares."""
    choose(kind, ("responses", "shares"), "The kind of plot")
    rows = _chosen(series, list(found.responses["series"].unique()), "A series")
    if kind == "shares":
        return plot_variance_shares(found, rows)
    columns = _chosen(shocks, list(found.responses["shock"].unique()), "A shock")
    return plot_responses(found, rows, columns)


def comparison(found: Comparison) -> Figure:
    """Draw how far each fit is behind the best: on held-out dates if all have them, else by BIC."""
    table = found.table
    figure, (ax,) = panels(1, 1, 0.9 + 0.35 * len(table))
    places = np.arange(len(table))[::-1]
    if "elpd_diff" in table and table["elpd_diff"].notna().all():
        behind, errors = -table["elpd_diff"], 2 * table["diff_se"].fillna(0)
        heading = "Log predictive density on held-out dates: behind the best, ± 2 standard errors"
    else:
        behind, errors = table["bic"] - table["bic"].min(), None
        heading = "Bayesian information criterion above the best"
    ax.axvline(0, color=GREY, lw=0.6)
    ax.errorbar(behind, places, xerr=errors, fmt="o", color=BLUE)
    ax.set_yticks(places, list(table.index))
    ax.set_ylim(-0.6, len(table) - 0.4)
    title(ax, heading)
    return figure


def backtest(found: Backtest, kind: str) -> Figure:
    """Draw the violations, or the probability integral transforms."""
    drawers = {"violations": risk_plots.plot_violations, "pit": risk_plots.plot_pit}
    choose(kind, drawers, "The kind of plot")
    return drawers[kind](found)
