"""Bayesian interest-rate and volatility models.

Names are imported on first use, so that the command starts without loading PyMC.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayestsm.moved import MovedModules
from bayestsm.version import __version__ as __version__

sys.meta_path.append(MovedModules())

_EXPORTS = {
    "backtesting.battery": ("backtest_series",),
    "backtesting.files": ("read_forecasts",),
    "backtesting.study": ("backtest",),
    "data.portfolio": ("read_portfolio",),
    "forecasting.forecast": ("forecast",),
    "data": ("MultiCurvePanel", "ReturnPanel", "SeriesPanel", "YieldPanel", "example_yields"),
    "data.multicurve_reader": ("read_multicurve",),
    "data.reader": ("read_series", "read_yields"),
    "data.real_reader": ("read_real_yields",),
    "data.returns": ("read_returns",),
    "data.macro_reader": ("read_macro",),
    "data.survey_reader": ("read_surveys",),
    "data.description": ("describe",),
    "data.download": ("download",),
    "errors": ("DataWarning", "DownloadError", "FitError", "FitWarning", "InputError"),
    "evaluation.comparison": ("compare",),
    "analysis.interbank": ("fra_rates", "multiplicative_spreads", "spread_split", "swap_rates"),
    "analysis.responses": ("impulse_responses",),
    "analysis.risk_prices": ("prices_of_risk",),
    "analysis.expectations": ("expected_short_rate", "survey_fit"),
    "analysis.published_premia": ("compare_premia",),
    "analysis.real_time": ("real_time_premia",),
    "analysis.garch": ("mixing_matrix", "tail_estimates"),
    "evaluation.goodness": ("goodness_of_fit", "predictive_checks"),
    "studies.monte_carlo": ("monte_carlo",),
    "evaluation.estimates": ("compare_estimates",),
    "analysis.short_rate": ("curve_shifts", "particle_filter"),
    "analysis.volatility": (
        "conditional_correlation",
        "conditional_volatility",
        "realised_volatility",
        "volatility_errors",
    ),
    "studies.calibration": ("calibrate",),
    "analysis.lower_bound": ("lift_off", "shadow_rate"),
    "evaluation.sensitivity": ("prior_sensitivity",),
    "report.paper": ("table", "write_table"),
    "inference.fit": ("fit",),
    "inference.intervals": ("intervals",),
    "studies.coverage": ("coverage",),
    "inference.snp": ("select_score",),
    "models.core.draws": ("prior_predictive",),
    "models.acm.model": ("ACM",),
    "models.acm.multicurve": ("ACMMultiCurve",),
    "models.multicurve.afns": ("AFNSMultiCurve",),
    "models.multicurve.qtsm": ("QTSM",),
    "models.dai_singleton.affine": ("Affine",),
    "models.dai_singleton.creal_wu": ("CrealWu",),
    "models.nelson_siegel.afns": ("AFNS",),
    "models.nelson_siegel.garch": ("AFNSGarch",),
    "models.nelson_siegel.real": ("AFNSReal",),
    "models.garch.model": ("GARCH",),
    "models.nelson_siegel.dns": ("DNS",),
    "models.core.priors": ("Prior",),
    "models.registry": ("make_model", "register_model"),
    "models.nelson_siegel.shadow": ("ShadowAFNS",),
    "models.short_rate.model": ("ShortRate",),
    "models.vasicek.model": ("Vasicek",),
    "report.html": ("write_report",),
    "results.fit": ("Fit",),
    "results.storage": ("load",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from bayestsm.analysis.expectations import expected_short_rate as expected_short_rate
    from bayestsm.analysis.expectations import survey_fit as survey_fit
    from bayestsm.analysis.garch import mixing_matrix as mixing_matrix
    from bayestsm.analysis.garch import tail_estimates as tail_estimates
    from bayestsm.analysis.interbank import fra_rates as fra_rates
    from bayestsm.analysis.interbank import multiplicative_spreads as multiplicative_spreads
    from bayestsm.analysis.interbank import spread_split as spread_split
    from bayestsm.analysis.interbank import swap_rates as swap_rates
    from bayestsm.analysis.lower_bound import lift_off as lift_off
    from bayestsm.analysis.lower_bound import shadow_rate as shadow_rate
    from bayestsm.analysis.published_premia import compare_premia as compare_premia
    from bayestsm.analysis.real_time import real_time_premia as real_time_premia
    from bayestsm.analysis.responses import impulse_responses as impulse_responses
    from bayestsm.analysis.risk_prices import prices_of_risk as prices_of_risk
    from bayestsm.analysis.short_rate import curve_shifts as curve_shifts
    from bayestsm.analysis.short_rate import particle_filter as particle_filter
    from bayestsm.analysis.volatility import conditional_correlation as conditional_correlation
    from bayestsm.analysis.volatility import conditional_volatility as conditional_volatility
    from bayestsm.analysis.volatility import realised_volatility as realised_volatility
    from bayestsm.analysis.volatility import volatility_errors as volatility_errors
    from bayestsm.backtesting.battery import backtest_series as backtest_series
    from bayestsm.backtesting.files import read_forecasts as read_forecasts
    from bayestsm.backtesting.study import backtest as backtest
    from bayestsm.data import MultiCurvePanel as MultiCurvePanel
    from bayestsm.data import ReturnPanel as ReturnPanel
    from bayestsm.data import SeriesPanel as SeriesPanel
    from bayestsm.data import YieldPanel as YieldPanel
    from bayestsm.data import example_yields as example_yields
    from bayestsm.data import read_macro as read_macro
    from bayestsm.data import read_multicurve as read_multicurve
    from bayestsm.data import read_real_yields as read_real_yields
    from bayestsm.data import read_returns as read_returns
    from bayestsm.data import read_series as read_series
    from bayestsm.data import read_surveys as read_surveys
    from bayestsm.data import read_yields as read_yields
    from bayestsm.data.description import describe as describe
    from bayestsm.data.download import download as download
    from bayestsm.data.portfolio import read_portfolio as read_portfolio
    from bayestsm.errors import DataWarning as DataWarning
    from bayestsm.errors import DownloadError as DownloadError
    from bayestsm.errors import FitError as FitError
    from bayestsm.errors import FitWarning as FitWarning
    from bayestsm.errors import InputError as InputError
    from bayestsm.evaluation.comparison import compare as compare
    from bayestsm.evaluation.estimates import compare_estimates as compare_estimates
    from bayestsm.evaluation.goodness import goodness_of_fit as goodness_of_fit
    from bayestsm.evaluation.goodness import predictive_checks as predictive_checks
    from bayestsm.evaluation.sensitivity import prior_sensitivity as prior_sensitivity
    from bayestsm.forecasting.forecast import forecast as forecast
    from bayestsm.inference.fit import fit as fit
    from bayestsm.inference.intervals import intervals as intervals
    from bayestsm.inference.snp import select_score as select_score
    from bayestsm.models.acm.model import ACM as ACM
    from bayestsm.models.acm.multicurve import ACMMultiCurve as ACMMultiCurve
    from bayestsm.models.core.draws import prior_predictive as prior_predictive
    from bayestsm.models.core.priors import Prior as Prior
    from bayestsm.models.dai_singleton.affine import Affine as Affine
    from bayestsm.models.dai_singleton.creal_wu import CrealWu as CrealWu
    from bayestsm.models.garch.model import GARCH as GARCH
    from bayestsm.models.multicurve.afns import AFNSMultiCurve as AFNSMultiCurve
    from bayestsm.models.multicurve.qtsm import QTSM as QTSM
    from bayestsm.models.nelson_siegel.afns import AFNS as AFNS
    from bayestsm.models.nelson_siegel.dns import DNS as DNS
    from bayestsm.models.nelson_siegel.garch import AFNSGarch as AFNSGarch
    from bayestsm.models.nelson_siegel.real import AFNSReal as AFNSReal
    from bayestsm.models.nelson_siegel.shadow import ShadowAFNS as ShadowAFNS
    from bayestsm.models.registry import make_model as make_model
    from bayestsm.models.registry import register_model as register_model
    from bayestsm.models.short_rate.model import ShortRate as ShortRate
    from bayestsm.models.vasicek.model import Vasicek as Vasicek
    from bayestsm.report.html import write_report as write_report
    from bayestsm.report.paper import table as table
    from bayestsm.report.paper import write_table as write_table
    from bayestsm.results.fit import Fit as Fit
    from bayestsm.results.storage import load as load
    from bayestsm.studies.calibration import calibrate as calibrate
    from bayestsm.studies.coverage import coverage as coverage
    from bayestsm.studies.monte_carlo import monte_carlo as monte_carlo
else:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name in ("data", "ops"):
            return import_module(f"bayestsm.{name}")
        if name not in _MODULES:
            raise AttributeError(f"module 'bayestsm' has no attribute {name!r}")
        return getattr(import_module(f"bayestsm.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "data", "ops"]
