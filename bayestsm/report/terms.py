"""The box that opens a page about a fit, with the abbreviations in it spelled out."""

from bayestsm.report.page import Notice
from bayestsm.results.fit import Fit

METHODS = {
    "nuts": "the No-U-Turn sampler (NUTS)",
    "map": "maximum a posteriori estimation (MAP)",
    "qmle": "quasi-maximum likelihood estimation (QMLE)",
    "emm": "the efficient method of moments (EMM)",
    "ols": "ordinary least squares (OLS)",
}


def fit_notice(fit: Fit, prefix: str = "") -> Notice:
    """Return a fit's grade, verdict and problems."""
    terms = f"Fitted by {METHODS[fit.method]}."
    if fit.sampled:
        terms += " ESS is the effective sample size."
    return Notice.of(fit, prefix + fit.verdict)._replace(terms=terms)
