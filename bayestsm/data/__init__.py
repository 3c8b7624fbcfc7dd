"""Immutable panels, the readers that make them, and conversions between quotes."""

from bayestsm.data.calendar import regular_dates
from bayestsm.data.curves import svensson
from bayestsm.data.description import Description, describe
from bayestsm.data.macro import Macro, MacroSeries
from bayestsm.data.macro_reader import read_macro
from bayestsm.data.maturities import maturity_label, parse_maturity
from bayestsm.data.multicurve import MultiCurvePanel, RatePanel
from bayestsm.data.multicurve_reader import read_multicurve
from bayestsm.data.panel import Panel, ReturnPanel, SeriesPanel, YieldPanel
from bayestsm.data.quotes import QUOTES, from_zero, to_zero
from bayestsm.data.rates import Rate
from bayestsm.data.reader import example_yields, read_series, read_yields
from bayestsm.data.real_reader import read_real_yields
from bayestsm.data.returns import read_returns
from bayestsm.data.scenario_reader import read_scenario
from bayestsm.data.survey_reader import read_surveys
from bayestsm.data.surveys import Surveys

__all__ = [
    "QUOTES",
    "Description",
    "Macro",
    "MacroSeries",
    "MultiCurvePanel",
    "Panel",
    "Rate",
    "RatePanel",
    "ReturnPanel",
    "SeriesPanel",
    "Surveys",
    "YieldPanel",
    "describe",
    "example_yields",
    "from_zero",
    "maturity_label",
    "parse_maturity",
    "read_macro",
    "read_multicurve",
    "read_real_yields",
    "read_returns",
    "read_scenario",
    "read_series",
    "read_surveys",
    "read_yields",
    "regular_dates",
    "svensson",
    "to_zero",
]
