"""The sections of the report that only a GARCH fit has."""

from collections.abc import Iterator

import pandas as pd

from bayestsm.evaluation.garch import has_components, has_tails, mixing_matrix, tail_estimates
from bayestsm.report.page import Section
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
    """Return `tail_estimates` as text; empty unless the forecasts use them."""
    if not has_tails(fit):
        return pd.DataFrame()
    return as_text(tail_estimates(fit).reset_index("tail"), _TAILS, ["tail"])


def sections(fit: Fit) -> Iterator[Section]:
    """Yield those of these sections that apply."""
    if has_components(fit):
        text = (
            "Each series' response, in basis points, to a move of one standard deviation in each "
            "of the largest components. Every other result takes this matrix as known."
        )
        matrix = 1e4 * mixing_matrix(fit).iloc[:, :12]
        yield Section("Mixing matrix", text, [matrix.apply(formatted, spec="z,.1f")])
    if has_tails(fit):
        text = (
            "Generalised Pareto tails of the standardised errors, by maximum likelihood at the "
            "estimate. A shape above zero is a tail that falls like a power."
        )
        yield Section("Tails", text, [tails_table(fit)])
