"""The parameters of the regression models. Factors have an sd of 1%, and dynamics are per month."""

import dataclasses

from bayestsm.models.core.parameters import (
    BASIS_POINTS,
    NO_UNIT,
    PERCENT,
    POSITIVE,
    REAL,
    Parameter,
)
from bayestsm.models.core.priors import Prior, log_normal


def _slope(name: str, dim: str, sigma: float, meaning: str) -> Parameter:
    return Parameter(name, dim, REAL, NO_UNIT, meaning, Prior("Normal", mu=0.0, sigma=sigma))


def _level(name: str, dim: str | None, sigma: float, meaning: str) -> Parameter:
    return Parameter(name, dim, REAL, PERCENT, meaning, Prior("Normal", mu=0.0, sigma=sigma))


def _size(name: str, dim: str | None, median: float, meaning: str) -> Parameter:
    return Parameter(name, dim, POSITIVE, BASIS_POINTS, meaning, log_normal(median, 1.5))


CURVE: tuple[Parameter, ...] = (
    _level("drift", "factor", 0.005, "Intercept of the factors' monthly VAR"),
    _slope("transition", "factor_pair", 1.0, "Slope of the first factor on the second's lag"),
    _size("shock_sd", "factor", 0.003, "Size of a factor's monthly shock, given those before it"),
    _slope("shock_response", "shock_pair", 5.0, "Slope of one factor's shock on an earlier one's"),
    _level("risk_intercept", "factor", 0.005, "λ0: a factor's price of risk when all are zero"),
    _slope("risk_slope", "factor_pair", 1.0, "λ1: slope of one's price of risk on the other"),
    _slope("return_loading", "bond_factor", 50.0, "β: slope of a bond's return on a shock"),
    _size("return_sd", None, 5e-4, "Standard deviation of the monthly returns' errors"),
    _slope("rate_loading", "factor", 5.0, "Slope of the one-month rate on a factor"),
    _level("rate_intercept", None, 0.1, "The one-month rate when the factors are zero"),
    _size("rate_sd", None, 10e-4, "Standard deviation of the one-month rate's error"),
)

INTERBANK = (
    _slope("ibor_loading", "tenor_factor", 5.0, "Slope of an IBOR on a factor"),
    _level("ibor_intercept", "tenor", 0.1, "An IBOR when the factors are zero"),
    dataclasses.replace(
        _size("measurement_sd", "interbank_series", 20e-4, "Size of an IBOR's or an FRA's error"),
        of_errors=True,
        by_data=True,
    ),
)
