"""Differences, logarithms and growth rates of a series, taken by the calendar."""

import re

import numpy as np
import pandas as pd

from bayestsm.checks import choose
from bayestsm.data.calendar import FREQUENCIES, LONGEST_HOLIDAY
from bayestsm.data.macro import BY_PERIOD, period_ends
from bayestsm.errors import InputError

#: A transform -> its steps. The first seven are McCracken and Ng's codes 1 to 7, in order.
TRANSFORMS = {
    "level": (),
    "diff": ("diff",),
    "diff2": ("diff", "diff"),
    "log": ("log",),
    "logdiff": ("log", "diff"),
    "logdiff2": ("log", "diff", "diff"),
    "growthdiff": ("growth", "diff"),
    "yoy": ("yoy",),
}

#: Relative to the values that went in, a smaller variation is rounding error.
_ROUNDING = 1e-13


def transform_name(given: object, what: str) -> str:
    """Return the transform that a name or one of FRED-MD's codes stands for."""
    text = str(given).strip().lower()
    if code := re.fullmatch(r"([1-7])([.,]0*)?(e\+?0+)?", text):
        return list(TRANSFORMS)[int(code[1]) - 1]
    choose(text, [*TRANSFORMS, *"1234567"], what)
    return text


def _earlier(values: pd.Series, frequency: str, year: bool = False) -> np.ndarray:
    """Return the value one period, or one year, before each; NaN if there is none."""
    dates = pd.DatetimeIndex(values.index)
    if frequency in BY_PERIOD:
        months = 12 if year else round(12 * FREQUENCIES[frequency][0])
        wanted = period_ends(dates - pd.DateOffset(months=months), frequency)
        return values.reindex(wanted).to_numpy()
    if frequency == "weekly":
        # A holiday may move a week's date.
        wanted = dates - pd.Timedelta(52 if year else 1, "W")
        return values.reindex(wanted, method="nearest", tolerance=pd.Timedelta(3, "D")).to_numpy()
    wanted = dates - (pd.DateOffset(years=1) if year else pd.Timedelta(1, "D"))
    holiday = pd.Timedelta(LONGEST_HOLIDAY - 1, "D")
    return values.reindex(wanted, method="ffill", tolerance=holiday).to_numpy()


def _logarithm(values: pd.Series, what: str) -> pd.Series:
    if len(wrong := values[values <= 0]):
        raise InputError(
            f"{what} is {wrong.iloc[0]:g} on {wrong.index[0]:%Y-%m-%d}, which has no logarithm. "
            "Choose another transform, such as level or diff."
        )
    return np.log(values)


def _growth(values: pd.Series, earlier: np.ndarray, what: str) -> pd.Series:
    if len(wrong := values[earlier == 0]):
        raise InputError(
            f"{what} has no growth rate on {wrong.index[0]:%Y-%m-%d}, as the earlier value is "
            "zero. Choose another transform, such as level or diff."
        )
    return values / earlier - 1


def _step(values: pd.Series, step: str, frequency: str, what: str) -> pd.Series:
    if step == "log":
        return _logarithm(values, what)
    if step == "diff":
        return values - _earlier(values, frequency)
    if step == "growth":
        return _growth(values, _earlier(values, frequency), what)
    return 100 * _growth(values, _earlier(values, frequency, year=True), what)


def transformed(values: pd.Series, transform: str, frequency: str, what: str) -> pd.Series:
    """Transform a series that is indexed by `period_ends`, and drop the dates that get no value.

    ``what`` names the series in a message. A result that is empty or constant is refused.
    """
    steps = TRANSFORMS[transform]
    in_own_units = set(steps) <= {"diff"}
    scale = values.abs().max() if in_own_units else 100.0
    for step in steps:
        values = _step(values, step, frequency, what)
    values = values.dropna()
    if values.empty:
        raise InputError(
            f"{what} is empty after the transform {transform}: no value has the earlier ones that "
            "it needs."
        )
    if values.max() - values.min() <= _ROUNDING * scale:
        after = f" after the transform {transform}" if steps else ""
        raise InputError(f"{what} is constant{after}. Leave it out, or choose another transform.")
    return values
