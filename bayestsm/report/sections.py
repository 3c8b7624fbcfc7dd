"""The sections of a fit's report, in order, each with the fits that have it."""

import functools
from typing import cast

import pandas as pd

from bayestsm.data import SeriesPanel
from bayestsm.evaluation.goodness import goodness_of_fit, predictive_checks
from bayestsm.models.core.protocols import DescribesRates, HasComponents, HasRecursion, PricesBonds
from bayestsm.report import (
    diagnostics,
    garch,
    goodness,
    lower_bound,
    plots,
    premia,
    responses,
    risk_prices,
    short_rate,
    spreads,
    surveys,
    tables,
)
from bayestsm.report.page import Section, Topic
from bayestsm.results.fit import Fit
from bayestsm.results.moments import MomentTest

_BESIDE = {
    "qmle": "Both come from one likelihood. For QMLE, se is the sandwich error, which allows for "
    "fat tails and changing volatility; the posterior does not. A ratio sd / se well below 1 means "
    "that the prior is informative, or the model misspecified and the posterior too narrow.",
    "emm": "EMM matches moments and does not use the likelihood, so the two differ in earnest "
    "where the model is misspecified.",
    "ols": "OLS takes the equations one after another, and the posterior all at once. ACM's OLS "
    "allows for persistent errors in the one-month rate and IBORs; its posterior does not.",
}


def _beside(twin: Fit, fit: Fit) -> Section:
    posterior, other = (fit, twin) if fit.sampled else (twin, fit)
    return Section(
        f"{posterior.kind.capitalize()} beside {other.method.upper()}",
        f"{_BESIDE.get(other.method, _BESIDE['qmle'])} A note describes the point estimate.",
        [tables.comparison_table(posterior, other)],
        [plots.plot_comparison(posterior, other)],
    )


def _estimates(fit: Fit) -> Section:
    text = "Intervals are normal approximations, cut off at the parameter's range."
    return Section("Estimates", text, [tables.summary_table(fit)])


def _priors(fit: Fit) -> Section:
    text = (
        "Where the two look alike, the data say little and the prior gives the answer. Each "
        "density is scaled to the same height, and wide positive ones are on a log scale."
    )
    if not fit.sampled:
        text += " The posterior here is a normal approximation at its mode."
    return Section("Prior against posterior", text, figures=[plots.plot_prior(fit)])


def _traces(fit: Fit) -> Section:
    text = (
        "Converged chains overlap and show no trend. Each parameter needs an R-hat of at most "
        "1.01 and a bulk effective sample size (ESS) of at least 400."
    )
    return Section("Traces", text, [tables.summary_table(fit)], [plots.plot_traces(fit)])


def _factors(fit: Fit) -> Section:
    text = "Given all the data. The bands hold the uncertainty of both parameters and factors."
    if isinstance(fit.model, HasComponents):
        text = "The standard deviation over one step, given the dates before it."
    return Section("Factors", text, figures=[plots.plot_factors(fit)])


def _jumps(fit: Fit) -> Section:
    text = "The probability that a factor jumped since the date before, given all the data."
    return Section("Jumps", text, figures=[plots.plot_jumps(fit)])


def _shown(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    return table[table.index.isin(tables.shown_columns(fit), level=-1)]


def _fit(fit: Fit) -> Section:
    measures = [goodness.measures_table(_shown(fit, goodness_of_fit(fit)))]
    if not isinstance(fit.model, PricesBonds):
        return Section("Fit", f"{tables.errors_title(fit)}, at the estimate.", measures)
    text = (
        "The bands are those of the model's yield, without measurement error. The errors in "
        "the table are observed minus fitted, at the estimate and the filtered factors."
    )
    return Section("Fit", text, measures, [plots.plot_fitted(fit)])


def _residuals(fit: Fit) -> Section:
    text = (
        "The model takes these to be independent over time. Long swings mean that they are "
        "not, and that the intervals above are too narrow."
    )
    if isinstance(fit.model, DescribesRates) and fit.model.error_persistence(fit.estimate):
        text = "The model lets these persist, as an AR(1)."
    return Section("Residuals", text, figures=[plots.plot_residuals(fit)])


def _checks(fit: Fit) -> Section:
    return Section(
        "Predictive checks",
        "The observed changes, beside those in panels simulated from the fit. Kurtosis "
        "is 3 for a normal; clustering is the mean autocorrelation of squared changes at lags 1 to "
        "5. A p-value near 0 or 1 means that the model cannot produce that feature.",
        [goodness.checks_table(_shown(fit, predictive_checks(fit, 200)))],
    )


def _has_garch(fit: Fit) -> bool:
    return isinstance(fit.model, HasRecursion) and fit.model.has_garch


def _volatility(fit: Fit) -> Section:
    daily = fit.data.frequency == "daily"
    given = "the data up to each date" if _has_garch(fit) else "the factors"
    return Section(
        "Volatility",
        f"The standard deviation of a yield one month ahead, given {given}. "
        + (
            "Realised volatility is the root of the sum of squared daily changes over the next 31 "
            "days, and an error is the model's volatility less that."
            if daily
            else "Daily data would allow a comparison with realised volatility."
        ),
        [tables.volatility_table(fit)] if daily else [],
        [plots.plot_volatility(fit)],
    )


def _correlations(fit: Fit) -> Section:
    text = "Of two yields' changes over the next month, given the data up to each date."
    return Section("Correlations", text, figures=[plots.plot_correlations(fit)])


def _modes(fit: Fit) -> Section:
    text = (
        "The highest local maxima that the search found. The distance is the shortfall in the "
        "method's own objective; beyond about 10 a mode carries no weight."
    )
    return Section("Modes", text, [tables.modes_table(fit)])


def _parameters(fit: Fit) -> Section:
    return Section("Parameters", "What each name means.", [tables.priors_table(fit)])


def sections(fit: Fit, twin: Fit | None, published: SeriesPanel | None = None) -> list[Section]:
    """Return the sections that apply to a fit, which may have a ``twin`` by another method."""
    test = fit.moment_test or (twin and twin.moment_test)
    topics = [
        Topic(functools.partial(_beside, cast(Fit, twin)), lambda _: twin is not None),
        Topic(_estimates, lambda fit: twin is None and not fit.sampled),
        Topic(_priors, lambda fit: "prior" in fit.idata.children),
        Topic(diagnostics.sensitivity, lambda fit: fit.sampled),
        Topic(_traces, lambda fit: fit.sampled),
        Topic(diagnostics.identification),
        Topic(_factors),
        Topic(_jumps, lambda fit: fit.has_jumps),
        lower_bound.SHADOW_RATE,
        Topic(lambda _: short_rate.moments(cast(MomentTest, test)), lambda _: bool(test)),
        short_rate.YIELD_CURVES,
        garch.MIXING,
        garch.TAILS,
        premia.TERM_PREMIA,
        premia.INFLATION,
        premia.beside_published(published),
        surveys.WITH_AND_WITHOUT,
        surveys.EXPECTATIONS,
        surveys.SURVEYS,
        responses.RESPONSES,
        risk_prices.PRICES_OF_RISK,
        spreads.SPREAD,
        Topic(_fit),
        Topic(_residuals),
        Topic(_checks),
        Topic(_volatility, lambda fit: isinstance(fit.model, DescribesRates)),
        Topic(_correlations, lambda fit: _has_garch(fit) and len(fit.data.labels) > 1),
        Topic(_modes, lambda fit: fit.method != "ols"),
        Topic(_parameters),
    ]
    return [topic.section(fit) for topic in topics if topic.applies(fit)]
