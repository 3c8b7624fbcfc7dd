"""The sections of a fit's report, in groups and in order, each with the fits that have it."""

import functools
from typing import cast

import pandas as pd

from bayestsm.data import SeriesPanel
from bayestsm.evaluation.goodness import goodness_of_fit, predictive_checks
from bayestsm.models.core.protocols import DescribesRates, HasComponents, PricesBonds
from bayestsm.report import (
    curve,
    diagnostics,
    estimates,
    fan,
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
    volatility,
)
from bayestsm.report.page import Group, Section, Topic
from bayestsm.results.fit import Fit
from bayestsm.results.moments import MomentTest


def _curve(fit: Fit) -> Section:
    text = (
        "Observed and fitted zero-coupon yields, on the last date and on earlier ones. The bands "
        "hold the uncertainty of the parameters and the factors, but no measurement error."
    )
    return Section("Yield curve", text, figures=[plots.plot_curve(fit)])


def _factors(fit: Fit) -> Section:
    figures = [plots.plot_factors(fit)]
    if isinstance(fit.model, HasComponents):
        text = "The conditional standard deviation over one step, given the dates before it."
        return Section("Volatility", text, figures=figures)
    text = (
        "The smoothed factors, given all the data. The bands hold the uncertainty of both "
        "parameters and factors."
    )
    return Section("Factors", text, figures=figures)


def _jumps(fit: Fit) -> Section:
    text = "The probability that a factor jumped since the date before, given all the data."
    return Section("Jumps", text, figures=[plots.plot_jumps(fit)])


def _shown(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    return table[table.index.isin(tables.shown_columns(fit), level=-1)]


def _fit(fit: Fit) -> Section:
    measures = [goodness.measures_table(_shown(fit, goodness_of_fit(fit)))]
    terms = (
        "MSPE is the mean squared prediction error, RMSE the root mean squared error and MAE the "
        "mean absolute error."
    )
    if not isinstance(fit.model, PricesBonds):
        text = f"{tables.errors_title(fit)}, at the estimate. {terms}"
        return Section("Goodness of fit", text, measures)
    text = "The bands are those of the model's yield, without measurement error."
    caption = f"Observed minus fitted, at the estimate and the filtered factors. {terms}"
    return Section("Goodness of fit", text, measures, [plots.plot_fitted(fit)], caption)


def _residuals(fit: Fit) -> Section:
    text = (
        "The model assumes that these are serially uncorrelated. Long swings mean that they are "
        "not, and that the parameters' intervals are too narrow."
    )
    if isinstance(fit.model, DescribesRates) and fit.model.error_persistence(fit.estimate):
        text = "The model allows for serial correlation in these, as a first-order autoregression."
    return Section("Residuals", text, figures=[plots.plot_residuals(fit)])


def _checks(fit: Fit) -> Section:
    return Section(
        "Predictive checks",
        "The observed changes, beside those in panels simulated from the fit. Kurtosis "
        "is 3 for a normal; clustering is the mean autocorrelation of squared changes at lags 1 to "
        "5. A p-value near 0 or 1 means that the model cannot produce that feature.",
        [goodness.checks_table(_shown(fit, predictive_checks(fit, 200)))],
    )


def _correlations(fit: Fit) -> Section:
    text = "The conditional correlation of two yields' changes over the next month."
    return Section("Correlations", text, figures=[plots.plot_correlations(fit)])


def _modes(fit: Fit) -> Section:
    text = (
        "The highest local maxima that the optimiser found, and how many starting values led to "
        "each. The distance is the shortfall in the objective function; beyond about 10 a local "
        "maximum carries no weight."
    )
    table = tables.modes_table(fit).rename_axis("maximum")
    return Section("Local maxima", text, [table])


def _results(published: SeriesPanel | None) -> list[Topic]:
    return [
        Topic(_curve, curve.has_curve),
        short_rate.YIELD_CURVES,
        Topic(_factors),
        lower_bound.SHADOW_RATE,
        Topic(_jumps, lambda fit: fit.has_jumps),
        spreads.SPREAD,
        volatility.VOLATILITY,
        Topic(_correlations, lambda fit: volatility.has_garch(fit) and len(fit.data.labels) > 1),
        premia.TERM_PREMIA,
        premia.beside_published(published),
        surveys.WITH_AND_WITHOUT,
        premia.INFLATION,
        surveys.EXPECTATIONS,
        surveys.SURVEYS,
        fan.FORECAST,
        responses.RESPONSES,
    ]


def _parameters(twin: Fit | None) -> list[Topic]:
    return [
        Topic(estimates.estimates if twin is None else functools.partial(estimates.beside, twin)),
        risk_prices.PRICES_OF_RISK,
        garch.MIXING,
        garch.TAILS,
        Topic(estimates.definitions),
    ]


def _diagnostics(twin: Fit | None, test: MomentTest | None) -> list[Topic]:
    traces = functools.partial(estimates.traces, with_table=twin is not None)
    return [
        Topic(_fit),
        Topic(_residuals),
        Topic(_checks),
        Topic(lambda _: short_rate.moments(cast(MomentTest, test)), lambda _: test is not None),
        Topic(traces, lambda fit: fit.sampled),
        Topic(_modes, lambda fit: fit.method != "ols"),
        Topic(diagnostics.identification),
        Topic(estimates.priors, lambda fit: "prior" in fit.idata.children),
        Topic(diagnostics.sensitivity, lambda fit: fit.sampled),
    ]


def groups(fit: Fit, twin: Fit | None, published: SeriesPanel | None = None) -> list[Group]:
    """Return the sections that apply to a fit, which may have a ``twin`` by another method."""

    def sections(topics: list[Topic]) -> list[Section]:
        return [topic.section(fit) for topic in topics if topic.applies(fit)]

    test = fit.moment_test or (twin.moment_test if twin else None)
    return [
        Group("Results", sections(_results(published))),
        Group("Parameters", sections(_parameters(twin))),
        Group("Diagnostics", sections(_diagnostics(twin, test)), folded=True),
    ]
