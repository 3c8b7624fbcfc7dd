"""Data that are given as a file or a table, read as suits the model."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data import Panel, read_multicurve, read_real_yields, read_returns, read_yields
from bayestsm.data.defaults import read_with_defaults
from bayestsm.data.returns import YieldFileError
from bayestsm.data.sources import Source
from bayestsm.errors import InputError
from bayestsm.models.core.protocols import (
    ForecastsReturns,
    PrefersReading,
    PricesSpreads,
    has_real_yields,
)


def _is_source(data: Any) -> bool:
    listed = data if isinstance(data, list | tuple) and data else [data]
    is_table = isinstance(data, pd.DataFrame | pd.Series)
    return is_table or all(isinstance(each, str | os.PathLike) for each in listed)


def _read(model: Any, source: Source) -> Panel:
    if isinstance(model, ForecastsReturns):
        with suppress(YieldFileError):
            return read_returns(source)
    reader: Callable[..., Panel] = read_yields
    if has_real_yields(model):
        reader = read_real_yields
    elif isinstance(model, PricesSpreads):
        reader = read_multicurve
    defaults = model.reading if isinstance(model, PrefersReading) else {}
    return read_with_defaults(partial(reader, source), defaults)


def as_panel(model: Any, data: Any, tell: bool) -> Panel:
    """Return a panel as it is. Read anything else as the command would, and ``tell`` how."""
    if isinstance(data, Panel):
        return data
    if not _is_source(data):
        raise InputError(
            f"The data must be a YieldPanel or a ReturnPanel, a path or a DataFrame, not a "
            f"{type(data).__name__}. A DataFrame needs dates, and maturities as its headings."
        )
    panel = _read(model, data)
    if tell:
        what = (
            f"Read {panel.n_obs:,} {panel.frequency} dates, {panel.dates[0]:%Y-%m-%d} to "
            f"{panel.dates[-1]:%Y-%m-%d}, of {name_some(panel.labels, 12)}; units: {panel.units}."
        )
        how = "For other choices, read it first, as with bayestsm.read_yields."
        print(what, *panel.notes, how, sep="\n", file=sys.stderr)
    return panel
