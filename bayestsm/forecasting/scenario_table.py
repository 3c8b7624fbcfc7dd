"""A scenario's file: which of its columns are a fit's series, and the units of its rates."""

import re

import pandas as pd

from bayestsm.checks import choose, name_some
from bayestsm.data import RatePanel
from bayestsm.data.scenario_reader import read_scenario
from bayestsm.data.sources import Source
from bayestsm.errors import InputError
from bayestsm.forecasting.scenario_values import label_of, series_of

_SCALES = {"percent": 100.0, "decimal": 1.0}
_UNIT = re.compile(r"[\s_,]*[(\[]?(?:in )?(?:(?P<percent>%|per ?cent)|decimals?)[)\]]?$", re.I)


def _series(table: pd.DataFrame, data: RatePanel, columns: str | None) -> dict[str, str]:
    """Map the headings that are used to the data's series."""
    if columns is None:
        labels = {heading: label_of(_UNIT.sub("", heading), data) for heading in table}
        return {heading: label for heading, label in labels.items() if label in series_of(data)}
    chosen = {}
    for text in columns.split(","):
        heading, _, name = (part.strip() for part in text.partition("="))
        choose(heading, table.columns, "In --columns HEADING=SERIES, the heading")
        chosen[heading] = label_of(name or _UNIT.sub("", heading), data)
        choose(chosen[heading], series_of(data), "In --columns HEADING=SERIES, the series")
    return chosen


def _scale(heading: str, rates: pd.DataFrame, units: str | None) -> float:
    """Return what a column of rates is divided by. Rates below 1 could be in either unit."""
    if units is not None:
        choose(units, _SCALES, "The units")
        return _SCALES[units]
    if stated := _UNIT.search(heading):
        return _SCALES["percent" if stated["percent"] else "decimal"]
    if rates.abs().max(axis=None) >= 1:
        return _SCALES["percent"]
    raise InputError(
        f"The scenario's {heading} could be in per cent or in decimals. Head it '{heading} (%)' or "
        f"'{heading} (decimal)', or give the command --units."
    )


def read_table(
    source: Source, data: RatePanel, columns: str | None = None, units: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's paths of the data's series, rates in decimals, and what was left out.

    ``columns`` picks headings and may name their series, as in "Unemployment=UNRATE,10y".
    """
    table = read_scenario(source).rename(columns=str)
    if not (labels := _series(table, data, columns)):
        raise InputError(
            f"None of the scenario's columns, {name_some(table, 12)}, is among the fit's series, "
            f"{name_some(series_of(data), 30)}. Name them, as with --columns HEADING=SERIES."
        )
    if len(set(labels.values())) < len(labels):
        raise InputError(f"Two of the scenario's columns {name_some(labels, 12)} are one series.")
    rates = table[[heading for heading, label in labels.items() if label in data.labels]]
    scales = {heading: _scale(heading, rates, units) for heading in rates}
    paths = {label: table[heading] / scales.get(heading, 1.0) for heading, label in labels.items()}
    others = [heading for heading in table if heading not in labels and columns is None]
    note = f"Left out, as no series of the fit: the scenario's {name_some(others, 20)}."
    return pd.DataFrame(paths), [note] if others else []
