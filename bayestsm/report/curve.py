"""The fitted yield curve on a few dates, between and at the maturities that were observed."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayestsm.data import Rate
from bayestsm.errors import InputError
from bayestsm.models.core.protocols import PricesBonds
from bayestsm.report.drawing import LABEL_SIZE
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit

#: As many as the fit's other bands have, so that they share the paths of the factors.
_DRAWS = 400
_GRID_POINTS = 25
_YEARS_BACK = (1, 5)


class Curves(NamedTuple):
    """Yields in decimals, with a row for each maturity in years and a column for each date."""

    observed: pd.DataFrame
    fitted: Band


def has_curve(fit: Fit) -> bool:
    """Whether the model prices every maturity, and the data have more than one."""
    zeros = [rate for rate in fit.rates if rate.kind == "zero"]
    return isinstance(fit.model, PricesBonds) and len(zeros) > 1


def label_maturities(ax: Axes) -> None:
    """Make the horizontal axis one of maturities, from zero."""
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=12, steps=[1, 2, 5, 10])
    ax.set_xlabel("maturity, years", fontsize=LABEL_SIZE)


def _observed(fit: Fit, kind: str) -> pd.DataFrame:
    columns = [j for j, rate in enumerate(fit.rates) if rate.kind == kind]
    tenors = [fit.rates[j].tenor for j in columns]
    return pd.DataFrame(fit.data.values[:, columns], fit.data.dates, tenors)


def _dates(observed: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the last date, and those one and five years before, or less in a short sample."""
    last = observed[-1]
    wanted = [last, *(last - pd.DateOffset(years=years) for years in _YEARS_BACK)]
    if wanted[-1] < observed[0]:
        wanted = [last, observed[len(observed) // 2], observed[0]]
    return observed[observed.get_indexer(wanted, method="nearest")].unique()


def _grid(tenors: np.ndarray) -> np.ndarray:
    """Add whole months, which every model can price; most at the short end, where curves bend."""
    roots = np.linspace(np.sqrt(tenors.min()), np.sqrt(tenors.max()), _GRID_POINTS)
    months = np.round(12 * roots**2) / 12
    between = months[(months > tenors.min()) & (months < tenors.max())]
    return np.union1d(between, [tenors.min(), tenors.max()])


def fitted_curves(fit: Fit, prob: float) -> dict[str, Curves]:
    """Return the nominal curves under "zero", and any real ones under "real"."""
    if not has_curve(fit):
        raise InputError(
            "plot_curve needs a model of the yield curve, such as afns0, and at least two "
            f"maturities. This is a fit of {fit.model.name}."
        )
    model, _ = fit.rate_model("plot_curve")
    dates = _dates(_observed(fit, "zero").dropna(how="all").index)
    rows = fit.data.dates.get_indexer(dates)
    names = list(dates.strftime("%Y-%m-%d"))
    curves = {}
    for kind in "zero", "real":
        observed = _observed(fit, kind).loc[dates].set_axis(names).T
        if observed.empty:
            continue
        grid = pd.Index(_grid(observed.index.to_numpy()))
        rates = [Rate(kind, float(tenor)) for tenor in grid]
        draws = (model.pricer(v, rates)(x[rows]).T for v, x in fit.joint_draws(_DRAWS))
        curves[kind] = Curves(observed, Band.of(draws, _DRAWS, grid, names, prob))
    return curves
