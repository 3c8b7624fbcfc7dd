"""Zero yields, IBORs and FRAs as sums of log prices, whatever function of the factors those are.

With P a risk-free bond, P̃ the artificial bond behind an IBOR of tenor δ, and Ψ the price of a claim
to P(δ) / P̃(δ) at the time T, the continuously compounded rates are

    zero: -ln P(τ) / τ      IBOR: -ln P̃(δ) / δ      FRA: (ln Ψ(T) - ln P(T + δ)) / δ
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayestsm.data import Rate
from bayestsm.models.core.parameters import Tensors, Values


def plan(rates: Sequence[Rate]) -> Values:
    """Return the maturities to price and the weights on their log prices, as a graph's inputs."""
    kinds = np.array([rate.kind for rate in rates])
    tenor, start = np.array([(rate.tenor, rate.start) for rate in rates]).round(12).T
    zero, ibor, fra = kinds == "zero", kinds == "ibor", kinds == "fra"
    # One graph serves any columns, so no list may be empty.
    month, forwards = [1 / 12], np.flatnonzero(fra) if fra.any() else np.array([-1])
    ends = (start + tenor).round(12)
    maturities = np.unique(np.r_[tenor[zero | fra], ends[fra]] if (zero | fra).any() else month)
    tenors = np.unique(tenor[ibor | fra] if (ibor | fra).any() else month)
    per_year = 1 / np.where(tenor > 0, tenor, np.inf)[:, None]
    return {
        "maturities": maturities,
        "tenors": tenors,
        "starts": start[fra] if fra.any() else np.array(month),
        "on_bonds": -per_year * ((zero | fra)[:, None] & (ends[:, None] == maturities)),
        "on_artificial": -per_year * (ibor[:, None] & (tenor[:, None] == tenors)),
        "on_claims": per_year * (np.arange(len(rates))[:, None] == forwards),
        "paid_bonds": 1.0 * (fra[:, None] & (tenor[:, None] == maturities))[forwards],
        "paid_artificial": 1.0 * (fra[:, None] & (tenor[:, None] == tenors))[forwards],
    }


def follow(inputs: Tensors, claims: Callable[[Any, Any], Any], artificial: Any) -> Any:
    """Express the coefficients (m, k) of each rate of a `plan`.

    ``claims(maturities, payoffs)`` gives those of log prices, for log payoffs or for None, and
    ``artificial`` are those of ln P̃ at the plan's tenors.
    """
    bonds = claims(inputs["maturities"], None)
    payoffs = inputs["paid_bonds"] @ bonds - inputs["paid_artificial"] @ artificial
    spot = inputs["on_bonds"] @ bonds + inputs["on_artificial"] @ artificial
    return spot + inputs["on_claims"] @ claims(inputs["starts"], payoffs)
