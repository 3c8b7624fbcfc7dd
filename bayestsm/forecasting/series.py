"""What risk is measured on: yields, swap rates, returns, or a portfolio of either kind."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from bayestsm.checks import choose
from bayestsm.data import Panel, ReturnPanel, YieldPanel
from bayestsm.data.panel import portfolio_name, portfolio_returns
from bayestsm.data.portfolio import Instrument, Portfolio
from bayestsm.data.quotes import payments
from bayestsm.errors import InputError

type Wanted = str | Portfolio | Mapping[str, float] | None


class Series(NamedTuple):
    """Names, and (levels before, after) (..., m) -> each series' change (..., names)."""

    names: tuple[str, ...]
    changes: Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Leg:
    """Regular payments, discounted on a zero curve that is linear between its maturities."""

    def __init__(self, knots: np.ndarray, maturity: float, per_year: int) -> None:
        self.accruals, self._exposure = payments(knots, maturity, per_year)

    def discounts(self, zeros: np.ndarray) -> np.ndarray:
        """Return the discount factors (..., payments); NaN if a yield that they need is."""
        used = self._exposure.any(axis=1)
        return np.exp(zeros[..., used] @ -self._exposure[used])

    def par_rate(self, zeros: np.ndarray) -> np.ndarray:
        discounts = self.discounts(zeros)
        return (1.0 - discounts[..., -1]) / (discounts @ self.accruals)


def _gain(item: Instrument, leg: _Leg, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Revalue at the same maturity. A swap's floating leg is worth par on either curve."""
    rate = leg.par_rate(before) if item.rate is None else item.rate
    moved = leg.discounts(after) - leg.discounts(before)
    annuity = moved.sum(axis=-1) / item.frequency if item.type == "bond" else moved @ leg.accruals
    return (-1 if item.type == "payer" else 1) * item.notional * (rate * annuity + moved[..., -1])


def _portfolio(portfolio: Portfolio, data: YieldPanel) -> Series:
    if (longest := max(item.maturity for item in portfolio.instruments)) > data.maturities[-1]:
        raise InputError(
            f"The portfolio runs for {longest:g} years, but the curve ends at {data.labels[-1]}. "
            "Fit a curve with a longer maturity: nothing is extrapolated."
        )
    legs = [(i, _Leg(data.maturities, i.maturity, i.frequency)) for i in portfolio.instruments]
    return Series(
        ("portfolio",), lambda a, b: np.asarray(sum(_gain(*leg, a, b) for leg in legs))[..., None]
    )


def _of_returns(series: Wanted, data: ReturnPanel) -> Series:
    if isinstance(series, Portfolio) or series in ("yields", "swaps"):
        raise InputError("The data are returns. Their series are their own, or have weights.")
    if series is None:
        return Series(data.labels, lambda before, after: after - before)
    weights = data.weights(series)
    return Series((portfolio_name(series),), lambda a, b: portfolio_returns(b - a, weights))


def make_series(series: Wanted, data: Panel) -> Series:
    """Return the series that a name, a portfolio or weights stand for; by default the data's."""
    if isinstance(data, ReturnPanel):
        return _of_returns(series, data)
    if not isinstance(data, YieldPanel):
        if series not in (None, "yields"):
            raise InputError(
                "With IBORs or other series in the data, a fit's risk is measured on its own "
                "series, all at once. For swaps and portfolios, fit the risk-free curve alone."
            )
        return Series(data.labels, lambda before, after: after - before)
    if isinstance(series, Portfolio):
        return _portfolio(series, data)
    choose(series := series or "yields", ("yields", "swaps"), "Unless it is a portfolio, series")
    if series == "yields":
        return Series(data.labels, lambda before, after: after - before)
    pairs = zip(data.labels, data.maturities, strict=True)
    legs = {f"{label} swap": _Leg(data.maturities, tau, 2) for label, tau in pairs if tau >= 1}
    if not legs:
        raise InputError(f"Swaps start at one year, and the curve ends at {data.labels[-1]}.")
    return Series(
        tuple(legs),
        lambda a, b: np.stack([leg.par_rate(b) - leg.par_rate(a) for leg in legs.values()], -1),
    )
