"""What only a short-rate fit has: a particle filter, and the curves that its factors imply."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestsm.checks import check_count, name_some
from bayestsm.errors import FitWarning, InputError
from bayestsm.models.core.protocols import OfShortRate
from bayestsm.results.fit import Fit

_MATURITIES = np.r_[1 / 52, 1 / 12, np.arange(1, 121) / 4]
_FEW = 5


def _short_rate(fit: Fit, what: str) -> OfShortRate:
    if not (isinstance(fit, Fit) and isinstance(fit.model, OfShortRate)):
        raise InputError(f"{what} takes the fit of a short-rate model, not {fit!r:.80}.")
    return fit.model


def particle_filter(fit: Fit, particles: int = 4000, seed: int | None = None) -> pd.DataFrame:
    """Filter the rates at a fit's estimate, in continuous time and without a grid.

    Parameters
    ----------
    fit : Fit
        Of a short-rate model.
    particles : int
        Their number, at least 10.
    seed : int, optional
        By default the fit's. Several seeds show the Monte Carlo error.

    Returns
    -------
    DataFrame
        By date: the rate's ``log_density`` given the dates before, which sums to the
        log-likelihood; the ``effective`` number of particles, which is low where that is noisy;
        and the filtered means of ``volatility`` and ``tendency``, in decimals.
    """
    model = _short_rate(fit, "particle_filter")
    check_count(particles, "particles", 10)
    rows = model.particle_filter(fit.estimate, fit.data, particles, fit.rng(seed))
    columns = ["log_density", "effective", "volatility", "tendency"]
    table = pd.DataFrame(rows, fit.data.dates[-len(rows) :], columns)
    if len(thin := table.index[table["effective"] < _FEW]):
        warnings.warn(
            f"Under {_FEW} particles explain the move of {name_some(thin.date)}, so the "
            f"log-likelihood of {fit.model.name} is noisy, and likely too low. Use more particles.",
            FitWarning,
            stacklevel=2,
        )
    return table


def has_bond_prices(fit: Fit) -> bool:
    """Say whether `curve_shifts` applies."""
    return isinstance(fit.model, OfShortRate) and fit.model.affine


def curve_shifts(fit: Fit, risk_prices: Sequence[float] = (0.0, 0.0, 0.0)) -> pd.DataFrame:
    """Move the factors of an affine short-rate model from their means, and price the curve.

    Parameters
    ----------
    fit : Fit
        Of an affine short-rate model, such as "cir" or "sv2".
    risk_prices : three numbers
        As in `ShortRate.bond_yields`.

    Returns
    -------
    DataFrame
        Zero yields in decimals, by maturity in years, with the columns ``down``, ``base`` and
        ``up`` under each move that the model has: ``level`` (the rate and its tendency, by 100 bp,
        or by half the mean rate if that is less and either must stay positive), ``steepness`` (the
        rate alone) and ``curvature`` (the volatility, by 40% of itself).
    """
    model, values = _short_rate(fit, "curve_shifts"), fit.estimate
    base, moves = model.factor_moves(values)
    factors = base + np.array(list(moves.values()))[:, None] * np.array([[-1], [0], [1]])
    yields = model.bond_yields(values, factors.reshape(-1, 3), _MATURITIES, risk_prices)
    columns = pd.MultiIndex.from_product([list(moves), ["down", "base", "up"]])
    return pd.DataFrame(yields.T, pd.Index(_MATURITIES, name="maturity"), columns)
