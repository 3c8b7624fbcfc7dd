"""FRA rates, swap rates and spreads from a multi-curve fit, on each of its dates, with bands."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bayestsm.checks import choose
from bayestsm.data import Rate, from_zero, maturity_label, parse_maturity
from bayestsm.data.maturities import parse_maturities
from bayestsm.data.rates import parse_rates
from bayestsm.errors import InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import PricesSpreads
from bayestsm.models.core.rate_data import single_curve
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit

type _Maturities = str | Iterable[str | float]


def _model(fit: Fit) -> PricesSpreads:
    if not isinstance(fit.model, PricesSpreads):
        raise single_curve(fit.model.name)
    return fit.model


def _band(
    fit: Fit, rates: Sequence[Rate], combine: Callable[[np.ndarray], np.ndarray],
    labels: Iterable[str], prob: float, draws: int,
) -> Band:  # fmt: skip
    model = _model(fit)
    return fit.band(lambda v, x: combine(model.pricer(v, rates)(x)), labels, prob, draws)


def fra_rates(
    fit: Fit, fras: str | Iterable[str], quote: str = "simple", prob: float = 0.95, draws: int = 400
) -> Band:
    """Price forward rate agreements, in decimals.

    Parameters
    ----------
    fit : Fit
        Of a multi-curve model.
    fras : str or sequence
        Their start and end in months, such as "3x6,6x12". "0x3" is the IBOR itself.
    quote : {"simple", "simple-365", "zero"}
        Simple interest on actual/360 or actual/365, or continuous compounding.
    prob, draws
        As in `Fit.factors`.

    Returns
    -------
    Band
        ``mean``, ``lower`` and ``upper``, each dates × FRAs, in decimals per year.
    """
    choose(quote, ("simple", "simple-365", "zero"), "The quote type")
    names = [name.strip() for name in (fras.split(",") if isinstance(fras, str) else fras)]
    rates = parse_rates([f"ibor {x[2:]}m" if x[:2] == "0x" else f"fra {x}" for x in names])

    def quoted(zeros: np.ndarray) -> np.ndarray:
        return np.hstack([from_zero(zeros[:, [j]], [r.tenor], quote) for j, r in enumerate(rates)])

    return _band(fit, rates, quoted, names, prob, draws)


def swap_rates(
    fit: Fit,
    maturities: _Maturities,
    tenor: str | float = "6m",
    fixed_period: str | float = "1y",
    prob: float = 0.95,
    draws: int = 400,
) -> Band:
    """Price swaps against the IBOR of one ``tenor``, discounted on the risk-free curve.

    Parameters
    ----------
    fit : Fit
        Of a multi-curve model.
    maturities : str or sequence
        As labels or in years. Each must be a whole number of ``tenor`` and of ``fixed_period``.
    tenor : str or float
        Of the floating leg's IBOR, as a label or in years.
    fixed_period : str or float
        The time between the fixed leg's payments, as a label or in years.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        ``mean``, ``lower`` and ``upper``, each dates × maturities: par swap rates, in decimals per
        year.
    """
    years, step, period = parse_maturities(maturities), *map(parse_maturity, (tenor, fixed_period))
    counts = np.round(np.outer(1 / np.array([step, period]), years), 6)
    if (counts % 1).any():
        raise InputError(
            f"Each swap must last a whole number of {maturity_label(step)} and of "
            f"{maturity_label(period)} periods."
        )
    floats, fixeds = counts.astype(int)
    rates = [Rate("fra" if k else "ibor", step, k * step) for k in range(floats[-1])]
    times = np.r_[step * np.arange(1, floats[-1] + 1), period * np.arange(1, fixeds[-1] + 1)]

    def par(found: np.ndarray) -> np.ndarray:
        discounts = np.exp(-times * found[:, len(rates) :])
        floating = np.expm1(step * found[:, : len(rates)]) * discounts[:, : len(rates)]
        annuity = period * discounts[:, len(rates) :]
        return floating.cumsum(axis=1)[:, floats - 1] / annuity.cumsum(axis=1)[:, fixeds - 1]

    bonds = [Rate("zero", float(time)) for time in times]
    return _band(fit, rates + bonds, par, map(maturity_label, years), prob, draws)


def multiplicative_spreads(
    fit: Fit, tenors: _Maturities | None = None, prob: float = 0.95, draws: int = 400
) -> Band:
    """Return what a unit grows to at each IBOR, over what it grows to without risk.

    Parameters
    ----------
    fit : Fit
        Of a multi-curve model.
    tenors : str or sequence, optional
        As labels or in years. By default those of the data's IBORs and FRAs.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        ``mean``, ``lower`` and ``upper``, each dates × tenors. They are ratios: 1.001 for three
        months is a spread of 40 bp a year.
    """
    model = _model(fit)
    own = [rate.tenor for rate in fit.rates if rate.kind in ("ibor", "fra")]
    years = parse_maturities(own if tenors is None else tenors)

    def ratio(values: Values, factors: np.ndarray) -> np.ndarray:
        return np.exp(years * model.spread_pricer(values, list(years))(factors))

    return fit.band(ratio, map(maturity_label, years), prob, draws)


def spread_split(fit: Fit, tenor: str | float = "3m", prob: float = 0.95, draws: int = 400) -> Band:
    """Split an IBOR's spread over the risk-free yield by factor.

    Parameters
    ----------
    fit : Fit
        Of a multi-curve model.
    tenor : str or float
        The IBOR's, as a label or in years.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        By date, in decimals per year. The columns are the ``spread``; its ``base``, with the
        factors at their sample means; and what each factor adds by being away from its own. They
        add up in every draw. The product of two factors is shared equally between them.
    """
    model = _model(fit)
    years = parse_maturity(tenor)

    def split(values: Values, factors: np.ndarray) -> np.ndarray:
        price = model.spread_pricer(values, [years])
        centre = factors.mean(axis=0)

        def spread(x: np.ndarray) -> np.ndarray:
            return price(x)[..., 0]

        # The slope of a quadratic half-way between two points, times their distance, is exact.
        middle = (factors + centre)[:, None] / 2
        away = (factors - centre)[:, None] * np.eye(len(centre))
        parts = spread(middle + away / 2) - spread(middle - away / 2)
        return np.column_stack([spread(factors), spread(centre) + 0 * parts[:, 0], parts])

    return fit.band(split, ("spread", "base", *fit.model.factor_names), prob, draws)
