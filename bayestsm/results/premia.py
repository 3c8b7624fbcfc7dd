"""The split of a fit's yields into expectations and term premia."""

import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data import Rate, YieldPanel
from bayestsm.data.maturities import parse_maturities
from bayestsm.errors import FitWarning, InputError
from bayestsm.models.parameters import Values
from bayestsm.results.bands import Band

if TYPE_CHECKING:
    from bayestsm.results.fit import Fit

#: A band this wide, in decimals, comes from draws whose dynamics explode.
_WILD = 0.25

#: Two readings of one date's yields may differ by this much.
_SAME = 0.5e-4


class TermPremia(NamedTuple):
    """Fitted yields, their risk-neutral part, and the premium between, by date and maturity."""

    fitted: Band
    risk_neutral: Band
    premium: Band

    def to_frame(self) -> pd.DataFrame:
        """Return one table in decimals, with a row for each date and maturity, as for a CSV."""
        parts = [
            band.to_frame().set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name, band in self._asdict().items()
        ]
        return pd.concat(parts, axis=1).rename_axis(["date", "maturity"])


def _differences(new: YieldPanel, old: YieldPanel) -> list[str]:
    """Say so if other data seem to have been read in another way than the fit's."""
    gap = (new.to_frame() - old.to_frame()).abs().max(axis=None)
    if not gap > _SAME:
        return []
    return [
        f"On the fit's own dates these yields differ from its data, by up to {1e4 * gap:,.0f} bp. "
        "Unless the fit is of averages, read both with the same options."
    ]


def term_premia(
    fit: "Fit", maturities: str | Iterable[str | float] | None, data: Any, prob: float, draws: int
) -> TermPremia:
    """Do the work of `Fit.term_premia`."""
    model, curve = fit.of_yields("term_premia")
    usual = [years for years in (1, 2, 5, 10) if years <= curve.maturities[-1]] or curve.labels[-1]
    years = parse_maturities(usual if maturities is None else maturities)
    rates, m, doubts = [Rate("zero", float(x)) for x in years], len(years), []
    data = fit.data if data is None else model.aligned(data, fit.data)
    doubts += _differences(data.curve, curve)
    if data.curve.quote != curve.quote:
        doubts.append(f"These data were read as {data.curve.quote}, the fit's as {curve.quote}.")

    def splitter(values: Values) -> Callable[[np.ndarray], np.ndarray]:
        neutral, fitted = (model.pricer(values, rates, flag) for flag in (True, False))
        return lambda x: np.hstack([fitted(x), neutral(x), fitted(x) - neutral(x)])

    labels = [rate.label for rate in rates] * 3
    band = fit.band(lambda values, x: splitter(values)(x), labels, prob, draws, data)
    if not fit.sampled:
        rng, split = fit.rng(), splitter(estimate := fit.estimate)
        paths = (split(model.draw_factors(estimate, data, rng)) for _ in range(draws))
        band.mean[:] = sum(paths) / draws
    if not np.isfinite(band.upper[np.isfinite(data.values).all(axis=1)]).all(axis=None):
        raise InputError(
            "For some draws a bond price is infinite, so it has no premium. Choose shorter "
            "maturities, or hold the dynamics stationary with a prior."
        )
    found = TermPremia(*(Band(*(x.iloc[:, k : k + m] for x in band)) for k in (0, m, 2 * m)))
    mean, lower, upper = found.premium
    if len(wild := mean.columns[np.maximum(upper - lower, (mean - lower).abs()).max() > _WILD]):
        doubts.append(
            f"At {name_some(wild)} the premium's draws lie over {_WILD:.0%} apart, as the dynamics "
            "of some explode. The fit does not determine it."
        )
    for message in doubts:
        warnings.warn(message, FitWarning, stacklevel=3)
    return found
