"""From quoted rates to continuously compounded zero yields, and back."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayestsm.checks import choose
from bayestsm.data.curves import by_pattern
from bayestsm.errors import InputError

QUOTES = {
    "zero": "continuously compounded zero yields",
    "annual": "annually compounded zero yields",
    "semiannual": "semi-annually compounded zero yields",
    "simple": "simple money-market rates on actual/360",
    "simple-365": "simple money-market rates on actual/365",
    "discount": "bank discount rates on actual/360",
    "discount-365": "bank discount rates with no adjustment for a 360-day year",
    "par": "par yields with semi-annual coupons",
    "par-annual": "par yields with annual coupons",
    "swap": "deposit rates on actual/360 below one year, and semi-annual swap rates from there",
    "ois": "overnight indexed swap rates on actual/360, with annual payments",
}

_Rule = Callable[[np.ndarray, float], np.ndarray]


def _simple(basis: float) -> tuple[_Rule, _Rule]:
    return (
        lambda rate, tau: np.log1p(rate * tau * basis) / tau,
        lambda zero, tau: np.expm1(zero * tau) / (tau * basis),
    )


def _discount(basis: float) -> tuple[_Rule, _Rule]:
    return (
        lambda rate, tau: -np.log1p(-rate * tau * basis) / tau,
        lambda zero, tau: -np.expm1(-zero * tau) / (tau * basis),
    )


#: quote -> (to zero, from zero), for a single payment at tau years
_SINGLE: dict[str, tuple[_Rule, _Rule]] = {
    "zero": (lambda rate, _: rate, lambda zero, _: zero),
    "annual": (lambda rate, _: np.log1p(rate), lambda zero, _: np.expm1(zero)),
    "semiannual": (lambda rate, _: 2 * np.log1p(rate / 2), lambda zero, _: 2 * np.expm1(zero / 2)),
    "simple": _simple(365 / 360),
    "simple-365": _simple(1.0),
    "discount": _discount(365 / 360),
    "discount-365": _discount(1.0),
}
#: The quote types that one rate settles. A par yield depends on the whole curve.
CONVERTIBLE = tuple(_SINGLE)
_COUPONS_A_YEAR = {"par": 2, "par-annual": 1, "ois": 1}

#: What a year accrues, where that is not 1.
_BASIS = {"ois": 365 / 360}


def _prepare(
    rates: ArrayLike, maturities: ArrayLike, quote: str | Sequence[str]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    values, years = np.atleast_2d(np.asarray(rates, float)), np.asarray(maturities, float)
    quotes = [quote] * years.size if isinstance(quote, str) else list(quote)
    if years.ndim != 1 or values.ndim != 2 or not values.shape[1] == len(quotes) == len(years):
        raise InputError("There must be one rate and one quote type for each maturity.")
    if not (np.diff(years, prepend=0.0) > 0).all():
        raise InputError("The maturities must be positive and ascending, in years.")
    for name in quotes:
        choose(name, QUOTES, "The quote type")
    pairs = zip(quotes, years, strict=True)
    return values, years, [q if q != "swap" else "simple" if t < 1 else "par" for q, t in pairs]


def payments(knots: np.ndarray, maturity: float, per_year: int) -> tuple[np.ndarray, np.ndarray]:
    """Describe a bond on a zero curve that is linear between the knots, and flat before them.

    Returns each payment's accrual period, of which the first may be short, and the matrix that
    takes the zero yields at the knots to minus the log discount factors of the payments.
    """
    times = maturity - np.arange(np.ceil(maturity * per_year - 1e-9))[::-1] / per_year
    weights = np.array([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
    return np.diff(times, prepend=0.0), weights * times


def _bootstrap(
    coupon: np.ndarray, earlier: np.ndarray, knots: np.ndarray, per_year: int
) -> np.ndarray:
    """Find by Newton's method the last knot's zero yield at which the bond is worth par."""
    accruals, exposure = payments(knots, knots[-1], per_year)
    flows = coupon[:, None] * accruals
    flows[:, -1] += 1.0
    flows *= np.exp(-earlier @ exposure[:-1])
    zero = coupon.copy()
    for _ in range(50):
        present = flows * np.exp(-zero[:, None] * exposure[-1])
        step = (present.sum(axis=1) - 1.0) / (present @ exposure[-1])
        zero += step
        if not (np.abs(step) > 1e-14).any():
            break
    return np.where(np.abs(step) < 1e-11, zero, np.nan)


def to_zero(rates: ArrayLike, maturities: ArrayLike, quote: str | Sequence[str]) -> np.ndarray:
    """Convert quoted rates to continuously compounded zero yields.

    Par yields and swap rates are bootstrapped, with the zero curve linear between a date's
    maturities and flat before its first.

    Parameters
    ----------
    rates : (m,) or (dates, m)
        In decimals; NaN where missing.
    maturities : (m,)
        Ascending, in years.
    quote : str, or one for each maturity
        A key of `QUOTES`.

    Returns
    -------
    Zero yields in decimals, shaped as ``rates``. NaN also where no positive price fits a quote.
    """
    values, years, quotes = _prepare(rates, maturities, quote)
    zeros = np.full_like(values, np.nan)
    with np.errstate(all="ignore"):
        for j, name in enumerate(quotes):
            if name in _SINGLE:
                zeros[:, j] = _SINGLE[name][0](values[:, j], years[j])
        for rows, columns in by_pattern(values) if set(quotes) & set(_COUPONS_A_YEAR) else ():
            for k, j in enumerate(columns):
                if per_year := _COUPONS_A_YEAR.get(quotes[j]):
                    earlier, knots = zeros[np.ix_(rows, columns[:k])], years[columns[: k + 1]]
                    coupon = values[rows, j] * _BASIS.get(quotes[j], 1.0)
                    zeros[rows, j] = _bootstrap(coupon, earlier, knots, per_year)
    zeros[np.isinf(zeros)] = np.nan
    return zeros.reshape(np.shape(rates))


def from_zero(zeros: ArrayLike, maturities: ArrayLike, quote: str | Sequence[str]) -> np.ndarray:
    """Quote continuously compounded zero yields in another way: the inverse of `to_zero`."""
    values, years, quotes = _prepare(zeros, maturities, quote)
    rates = np.full(values.shape, np.nan)
    for rows, columns in by_pattern(values):
        for k, j in enumerate(columns):
            if per_year := _COUPONS_A_YEAR.get(quotes[j]):
                accruals, exposure = payments(years[columns[: k + 1]], years[j], per_year)
                discounts = np.exp(-values[np.ix_(rows, columns[: k + 1])] @ exposure)
                annuity = discounts @ accruals * _BASIS.get(quotes[j], 1.0)
                rates[rows, j] = (1.0 - discounts[:, -1]) / annuity
            else:
                rates[rows, j] = _SINGLE[quotes[j]][1](values[rows, j], years[j])
    return rates.reshape(np.shape(zeros))
