"""One self-contained HTML page about a fit."""

import os
from collections.abc import Iterator

import pandas as pd

from bayestsm.evaluation.goodness import goodness_of_fit, predictive_checks
from bayestsm.files import atomic_path
from bayestsm.models.rates import RateModel
from bayestsm.report import (
    diagnostics,
    garch,
    goodness,
    lower_bound,
    plots,
    premia,
    risk_prices,
    short_rate,
    spreads,
    tables,
)
from bayestsm.report.page import Section, render_page
from bayestsm.results.fit import Fit

_BESIDE = {
    "qmle": "Both come from one likelihood. For QMLE, se is the sandwich error, which allows for "
    "fat tails and changing volatility; the posterior does not. A ratio sd / se well below 1 means "
    "that the prior is informative, or the model misspecified and the posterior too narrow.",
    "emm": "EMM matches moments and does not use the likelihood, so the two differ in earnest "
    "where the model is misspecified.",
    "ols": "OLS takes the equations one after another, and the posterior all at once. The errors "
    "of OLS allow for persistent errors in the one-month rate and IBORs; the posterior does not.",
}


def _estimates(fit: Fit, twin: Fit | None) -> Iterator[Section]:
    if twin is not None:
        posterior, other = (fit, twin) if fit.sampled else (twin, fit)
        yield Section(
            f"{posterior.kind.capitalize()} beside {other.method.upper()}",
            f"{_BESIDE.get(other.method, _BESIDE['qmle'])} A note describes the point estimate.",
            [tables.comparison_table(posterior, other)],
            [plots.plot_comparison(posterior, other)],
        )
    elif not fit.sampled:
        text = "Intervals are normal approximations, cut off at the parameter's range."
        yield Section("Estimates", text, [tables.summary_table(fit)])
    if "prior" in fit.idata.children:
        yield Section(
            "Prior against posterior",
            "Where the two look alike, the data say little and the prior gives the answer. Each "
            "density is scaled to the same height, and wide positive ones are on a log scale."
            + " The posterior here is a normal approximation at its mode."
            * (not fit.sampled),
            figures=[plots.plot_prior(fit)],
        )
    if fit.sampled:
        yield diagnostics.sensitivity(fit)
        yield Section(
            "Traces",
            "Converged chains overlap and show no trend. Each parameter needs an R-hat of at most "
            "1.01 and a bulk effective sample size (ESS) of at least 400.",
            [tables.summary_table(fit)],
            [plots.plot_traces(fit)],
        )


def _volatility(fit: Fit) -> Section:
    daily = fit.data.frequency == "daily"
    return Section(
        "Volatility",
        "The standard deviation of a yield one month ahead, given the factors. "
        + (
            "Realised volatility is the root of the sum of squared daily changes over the next 31 "
            "days, and an error is the model's volatility less that."
            if daily
            else "Daily data would allow a comparison with realised volatility."
        ),
        [tables.volatility_table(fit)] if daily else [],
        [plots.plot_volatility(fit)],
    )


def _shown(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    return table[table.index.isin(tables.shown_columns(fit), level=-1)]


def _sections(fit: Fit, twin: Fit | None) -> Iterator[Section]:
    yield from _estimates(fit, twin)
    yield diagnostics.identification(fit)
    yield Section(
        "Factors",
        "The standard deviation over one step, given the dates before it."
        if fit.model.of_returns
        else "Given all the data. The bands hold the uncertainty of both parameters and factors.",
        figures=[plots.plot_factors(fit)],
    )
    if fit.model.jump_probabilities(fit.estimate, fit.data) is not None:
        text = "The probability that a factor jumped since the date before, given all the data."
        yield Section("Jumps", text, figures=[plots.plot_jumps(fit)])
    yield from lower_bound.sections(fit)
    yield from short_rate.sections(fit, twin)
    for part in garch, premia, risk_prices, spreads:
        yield from part.sections(fit)
    measures = [goodness.measures_table(_shown(fit, goodness_of_fit(fit)))]
    if fit.model.of_curve:
        text = (
            "The bands are those of the model's yield, without measurement error. The errors in "
            "the table are observed minus fitted, at the estimate and the filtered factors."
        )
        yield Section("Fit", text, measures, [plots.plot_fitted(fit)])
    else:
        yield Section("Fit", "The errors of one-step forecasts, at the estimate.", measures)
    yield Section(
        "Residuals",
        "The model lets these persist, as an AR(1)."
        if isinstance(fit.model, RateModel) and fit.model.error_persistence(fit.estimate)
        else "The model takes these to be independent over time. Long swings mean that they are "
        "not, and that the intervals above are too narrow.",
        figures=[plots.plot_residuals(fit)],
    )
    yield Section(
        "Predictive checks",
        "The observed changes, beside those in panels simulated from the fit. Kurtosis "
        "is 3 for a normal; clustering is the mean autocorrelation of squared changes at lags 1 to "
        "5. A p-value near 0 or 1 means that the model cannot produce that feature.",
        [goodness.checks_table(_shown(fit, predictive_checks(fit, 200)))],
    )
    if not fit.model.of_returns:
        yield _volatility(fit)
    if fit.method != "ols":
        yield Section(
            "Modes",
            "The highest local maxima that the search found. The distance is the shortfall in the "
            "method's own objective; beyond about 10 a mode carries no weight.",
            [tables.modes_table(fit)],
        )
    yield Section("Parameters", "What each name means.", [tables.priors_table(fit)])


def render(fit: Fit, twin: Fit | None = None) -> str:
    """Return the report's HTML. Everything in it that came from a file is escaped."""
    notices = [(fit.verdict, fit.data.warnings + fit.warnings)]
    if twin is not None:
        notices.append((f"{twin.method.upper()}: {twin.verdict}", twin.warnings))
    title, sections = f"{fit.model.name}: {fit.kind}", list(_sections(fit, twin))
    return render_page(title, notices, fit.converged, tables.facts(fit), fit.data.notes, sections)


def write_report(
    fit: Fit, path: str | os.PathLike[str], beside: Fit | None = None, overwrite: bool = False
) -> None:
    """Write one HTML file about a fit, which needs no other file and no network.

    Parameters
    ----------
    fit : Fit
    path : path
    beside : Fit, optional
        The QMLE of the same model and data, to set beside a posterior.
    overwrite : bool
    """
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(render(fit, beside), "utf-8")
