"""What only a GARCH fit has: its mixing matrix, and the tails of its errors."""

import numpy as np
import pandas as pd

from bayestsm.errors import InputError
from bayestsm.models.core.protocols import HasComponents
from bayestsm.results.fit import Fit


def has_components(fit: Fit) -> bool:
    """Say whether `mixing_matrix` applies."""
    return isinstance(fit.model, HasComponents) and fit.model.separation is not None


def has_tails(fit: Fit) -> bool:
    """Say whether a fit's forecasts use `tail_estimates`."""
    return isinstance(fit.model, HasComponents) and fit.model.shocks == "evt"


def _garch(fit: Fit, what: str) -> tuple[HasComponents, pd.Index]:
    if not (isinstance(fit, Fit) and isinstance(fit.model, HasComponents)):
        raise InputError(f"{what} takes the fit of a GARCH model, not {fit!r:.80}.")
    names = fit.model.coords(fit.data).get("component", fit.data.labels)
    return fit.model, pd.Index(names, name="component")


def mixing_matrix(fit: Fit) -> pd.DataFrame:
    """Return each series' response to a move of one standard deviation in each component.

    Parameters
    ----------
    fit : Fit
        Of a GARCH model. Without a separation, the matrix is the number 1.

    Returns
    -------
    DataFrame
        Series × components, in decimals.
    """
    model, components = _garch(fit, "mixing_matrix")
    return pd.DataFrame(model.mixing, pd.Index(fit.data.labels, name="series"), components)


def tail_estimates(fit: Fit) -> pd.DataFrame:
    """Fit generalised Pareto tails to the standardised errors at a GARCH fit's estimate.

    Parameters
    ----------
    fit : Fit
        Of a GARCH model.

    Returns
    -------
    DataFrame
        By component and tail: the ``threshold``, as a distance from zero in sds; the ``share``
        beyond it; and the ``shape`` and ``scale``, with the asymptotic ``shape_se``.
    """
    model, components = _garch(fit, "tail_estimates")
    rows, count = model.tails(fit.estimate, fit.data)
    index = pd.MultiIndex.from_product(
        [components, ["lower", "upper"]], names=["component", "tail"]
    )
    table = pd.DataFrame(rows, index)
    return table.assign(shape_se=(1 + table["shape"]) / np.sqrt(table["share"] * count))
