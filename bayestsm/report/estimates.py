"""The sections of the report about the parameters and their chains."""

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.report import plots, tables
from bayestsm.report.page import Section
from bayestsm.report.selection import fold_parameters, panels_note
from bayestsm.report.terms import METHODS
from bayestsm.results.fit import Fit

_BESIDE = {
    "qmle": "Both come from one likelihood. For QMLE, se is the sandwich standard error, which "
    "allows for fat tails and changing volatility; the posterior standard deviation, sd, does not. "
    "A ratio sd / se well below 1 means that the prior is informative, or the model misspecified "
    "and the posterior too narrow.",
    "emm": "EMM matches moments and does not use the likelihood, so the two can differ widely "
    "where the model is misspecified.",
    "ols": "OLS estimates the equations one after another, and the posterior jointly. ACM's OLS "
    "allows for persistent errors in the one-month rate and IBORs; its posterior does not.",
}


def _section(
    fit: Fit, heading: str, text: str, table: pd.DataFrame, figures: list[Figure]
) -> Section:
    short, folded = fold_parameters(fit, table)
    return Section(heading, text, [short], figures, folded=folded)


def beside(twin: Fit, fit: Fit) -> Section:
    """Return the section that sets a posterior beside a point estimate."""
    posterior, other = (fit, twin) if fit.sampled else (twin, fit)
    heading = f"{posterior.kind.capitalize()} beside {other.method.upper()}"
    text = (
        f"The point estimate is by {METHODS[other.method]}. "
        f"{_BESIDE.get(other.method, _BESIDE['qmle'])} A note in the table describes the point "
        f"estimate.{panels_note(posterior)}"
    )
    table = tables.comparison_table(posterior, other)
    return _section(posterior, heading, text, table, [plots.plot_comparison(posterior, other)])


def estimates(fit: Fit) -> Section:
    """Return the section on one fit's parameters."""
    if fit.sampled:
        text = "Posterior means, standard deviations (sd) and equal-tailed credible intervals."
    else:
        text = (
            "Estimates and standard errors (se). Intervals are normal approximations, truncated "
            "to the parameter's range."
        )
    if fit.method == "qmle":
        text += " The outer product of gradients (opg) and the Hessian assume the model is true."
    return _section(fit, "Estimates", text, tables.summary_table(fit), [])


def definitions(fit: Fit) -> Section:
    """Return the section that says what each parameter is."""
    return Section("Definitions", "What each parameter means.", [tables.priors_table(fit)])


def priors(fit: Fit) -> Section:
    """Return the section that draws priors and posteriors."""
    text = (
        "Where the two look alike, the data say little and the prior determines the estimate. Each "
        "density is scaled to the same height, and wide positive ones are on a log scale."
    )
    if not fit.sampled:
        text += " The posterior here is a normal approximation at its mode."
    text += panels_note(fit)
    return Section("Prior against posterior", text, figures=[plots.plot_prior(fit)])


def traces(fit: Fit, with_table: bool) -> Section:
    """Return the section on the chains. The table is for a report that has R-hat nowhere else."""
    text = (
        "Converged chains overlap and show no trend. Each parameter needs an R-hat of at most "
        "1.01 and a bulk effective sample size (ESS) of at least 400."
    )
    text += panels_note(fit, "the elements with the highest R-hat")
    figures = [plots.plot_traces(fit)]
    if with_table:
        return _section(fit, "Traces", text, tables.summary_table(fit), figures)
    return Section("Traces", text, figures=figures)
