"""The forecast in a fit's report, which is short and has few paths so as to be quick."""

import warnings

import numpy as np

from bayestsm.errors import FitError, FitWarning
from bayestsm.forecasting.forecast import forecast
from bayestsm.report import risk, risk_plots
from bayestsm.report.page import Section, Topic
from bayestsm.results.fit import Fit

#: frequency -> time steps
_HORIZONS = {"daily": 21, "weekly": 26, "monthly": 24, "quarterly": 8, "annual": 5}
_PATHS = 1000


def _forecast(fit: Fit) -> Section:
    steps = _HORIZONS.get(fit.data.frequency, 12)
    # The grade's box already says if the fit has not converged.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        found = forecast(fit, steps, paths=_PATHS)
    if not np.isfinite(found.paths).all():
        raise FitError("Some simulated paths are not finite.")
    text = (
        f"{risk.forecast_title(found)} to {found.dates[-1]:%Y-%m-%d}, from {_PATHS:,} simulated "
        f"paths, {found.kind}. 'bayestsm forecast' gives other horizons, value at risk and "
        "expected shortfall."
    )
    table = risk.forecast_table(found)
    figure = risk_plots.plot_fan(found)
    return Section("Forecast", text, [table], [figure], risk.FORECAST_CAPTION)


def _section(fit: Fit) -> Section:
    try:
        return _forecast(fit)
    except Exception as error:
        # A user's own model may raise anything here, and the rest of its report is still good.
        return Section("Forecast", f"There is no forecast. {str(error) or repr(error)}")


FORECAST = Topic(_section)
