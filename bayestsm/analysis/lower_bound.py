"""The shadow rate, and the time until the short rate leaves its lower bound."""

from numbers import Real

import numpy as np

from bayestsm.errors import InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import HasLowerBound
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit, check_fit

#: A path that has not lifted off after this many years counts as lifting off then.
LONGEST = 20


def has_lower_bound(fit: Fit) -> bool:
    """Whether the functions here apply."""
    return isinstance(fit.model, HasLowerBound)


def _model(fit: Fit) -> HasLowerBound:
    check_fit(fit, "This")
    if not isinstance(fit.model, HasLowerBound):
        raise InputError(f"{fit.model.name} has no lower bound. Fit shadow-afns.")
    return fit.model


def lower_bound(fit: Fit) -> float:
    """Return the bound, in decimals: the model's, or its estimate."""
    return _model(fit).shadow_rate(fit.estimate)[1]


def shadow_rate(fit: Fit, prob: float = 0.95, draws: int = 400) -> Band:
    """Return the shadow rate and the short rate, given all the data.

    Parameters
    ----------
    fit : Fit
        Of a model with a lower bound, such as "shadow-afns".
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        By date, with the columns ``shadow rate`` and ``short rate``, in decimals per year.
    """
    model = _model(fit)

    def rates(values: Values, factors: np.ndarray) -> np.ndarray:
        weights, bound = model.shadow_rate(values)
        return np.maximum((factors @ weights)[:, None], [-np.inf, bound])

    return fit.band(rates, ["shadow rate", "short rate"], prob, draws)


def lift_off(fit: Fit, margin: float = 0.0025, prob: float = 0.95, draws: int = 1000) -> Band:
    """Return the ``years`` from each date until the short rate first exceeds its bound by a margin.

    Each draw of parameters and factors is followed by one real-world path, watched monthly, for at
    most 20 years. The band is thus of when it will happen, not of its expected time.

    Parameters
    ----------
    fit : Fit
        Of a model with a lower bound, such as "shadow-afns".
    margin : float
        In decimals. Where the short rate is that far above the bound already, the time is zero.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The number of joint draws of the parameters and the factors.

    Returns
    -------
    Band
        By date, with the one column ``years``.
    """
    model, rng = _model(fit), fit.rng().spawn(1)[0]
    if not (isinstance(margin, Real) and 0 <= margin < 0.1):
        raise InputError(f"margin is a decimal, such as 0.0025 for 25 bp, not {margin!r}.")

    def years(values: Values, factors: np.ndarray) -> np.ndarray:
        weights, bound = model.shadow_rate(values)
        step, level = model.stepper(values, 1 / 12), bound + margin
        months = np.zeros(len(factors))
        waiting = np.flatnonzero(factors @ weights <= level)
        factors = factors[waiting]
        for _ in range(LONGEST):
            paths = step(factors, 12, rng)
            lifted = np.logical_or.accumulate(paths @ weights > level, axis=1)
            months[waiting] += (~lifted).sum(axis=1) + lifted[:, -1]
            waiting, factors = waiting[~lifted[:, -1]], paths[~lifted[:, -1], -1]
        return months[:, None] / 12

    return fit.band(years, ["years"], prob, draws)
