"""The sections of the report that only a GARCH fit has."""

import pandas as pd

from bayestsm.analysis.garch import has_components, has_tails, mixing_matrix, tail_estimates
from bayestsm.report.page import Section, Topic
from bayestsm.report.text import Columns, as_text, formatted
from bayestsm.results.fit import Fit

_TAILS: Columns = {
    "threshold": ("threshold, sds", ".3f", 1),
    "share": ("share, %", ".1f", 100),
    "shape": ("shape", "z.3f", 1),
    "shape_se": ("se", ".3f", 1),
    "scale": ("scale", ".3f", 1),
}


def tails_table(fit: Fit) -> pd.DataFrame:
    """Return `tail_estimates` as text."""
    return as_text(tail_estimates(fit).reset_index("tail"), _TAILS, ["tail"])


def _mixing(fit: Fit) -> Section:
    text = (
        "Each series' response, in basis points, to a move of one standard deviation in each "
        "of the largest components. Every other result takes this matrix as known."
    )
    matrix = 1e4 * mixing_matrix(fit).iloc[:, :12]
    return Section("Mixing matrix", text, [matrix.apply(formatted, spec="z,.1f")])


def _tails(fit: Fit) -> Section:
    text = (
        "Generalised Pareto tails of the standardised errors, by maximum likelihood at the "
        "estimate. A shape above zero is a tail that falls like a power."
    )
    return Section("Tails", text, [tails_table(fit)])


MIXING, TAILS = Topic(_mixing, has_components), Topic(_tails, has_tails)
