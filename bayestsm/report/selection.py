"""Which elements of a large model's parameters get a panel, and which rows are folded away."""

import pandas as pd

from bayestsm.report.text import spaced
from bayestsm.results.fit import Fit

#: Eight rows of four panels fill a printed page.
MOST_PANELS = 32
MOST_ROWS = 40

_MOST_OF_ONE = 12


def _free_elements(fit: Fit) -> list[list[str]]:
    slots = fit.model.layout(fit.data).free_slots
    return [[x for x, free in zip(slot.labels, slot.free, strict=True) if free] for slot in slots]


def panel_labels(fit: Fit, urgency: pd.Series | None = None) -> list[str]:
    """Return the free elements that get a panel. Every parameter has at least one.

    Of a long parameter they are those of the highest ``urgency``, or else evenly spaced.
    """
    parameters = _free_elements(fit)
    each = _MOST_OF_ONE
    while each > 1 and sum(min(len(labels), each) for labels in parameters) > MOST_PANELS:
        each -= 1
    if urgency is None:
        return [label for labels in parameters for label in spaced(labels, each)]
    urgent = {x for labels in parameters for x in urgency[labels].nlargest(each).index}
    return [label for labels in parameters for label in labels if label in urgent]


def panels_note(fit: Fit, which: str = "evenly spaced elements") -> str:
    """Return a sentence, after a space, if some elements have no panel."""
    shown = len(panel_labels(fit))
    total = sum(map(len, _free_elements(fit)))
    if shown == total:
        return ""
    return f" The panels show {shown} of {total} free parameters: {which} of each vector or matrix."


def fold_parameters(fit: Fit, table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Take the largest parameters out of a table with a row for each element, until it is short.

    Returns what is left, and a table for each of those parameters under its name.
    """
    names = pd.Series([fit.elements[label].name for label in table.index], table.index)
    sizes = names.value_counts(sort=False).sort_values(kind="stable")
    large = sizes.index[(sizes.cumsum() > MOST_ROWS) & (sizes > 1)]
    folded = {name: table[names == name] for name in names.unique() if name in large}
    return table[~names.isin(large)], folded
