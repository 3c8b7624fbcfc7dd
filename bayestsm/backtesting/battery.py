"""Every test on one series of risk forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.backtesting import coverage, shortfall
from bayestsm.backtesting.outcome import Outcome, undefined
from bayestsm.checks import choose
from bayestsm.errors import InputError
from bayestsm.forecasting.risk import SIGNS, check_level

_ES_TESTS = ("wong", "es_unconditional", "es_box_pierce")


@dataclass(frozen=True)
class RiskTests:
    """The backtests of one series at one level.

    Attributes
    ----------
    series, tail : str
    level : float
    n, violations : int
        The forecasts that have an outcome, and those whose loss was above the VaR.
    zone : str
        The Basel traffic light: green, yellow or red.
    tests : name -> Outcome
        ``kupiec``, ``independence``, ``conditional_coverage``, ``wong``, ``es_unconditional`` and
        ``es_box_pierce``.
    notes : tuple of str
    """

    series: str
    tail: str
    level: float
    n: int
    violations: int
    zone: str
    tests: dict[str, Outcome]
    notes: tuple[str, ...]


def _columns(**given: Any) -> dict[str, np.ndarray]:
    indexed = [x.index for x in given.values() if isinstance(x, pd.Series)]
    if not all(index.equals(indexed[0]) for index in indexed):
        raise InputError("The Series have different indexes. Align each forecast with its outcome.")
    try:
        arrays = {name: np.asarray(x, float) for name, x in given.items() if x is not None}
    except (TypeError, ValueError):
        raise InputError(f"{', '.join(given)} must hold numbers.") from None
    shape = arrays["changes"].shape
    for name, array in arrays.items():
        if len(shape) != 1 or array.shape not in (shape, ()) or np.isinf(array).any():
            raise InputError(
                f"{name} must be one finite number, or NaN, for each date. Its shape is "
                f"{array.shape}, and that of changes {shape}."
            )
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}


def _tail_probabilities(
    given: dict[str, np.ndarray], tail: str, level: float
) -> tuple[np.ndarray | None, list[str]]:
    loss, var = SIGNS[tail] * given["changes"], given["var"]
    if "pit" in given:
        u = given["pit"] if tail == "lower" else 1 - given["pit"]
        if ((u < 0) | (u > 1)).any():
            raise InputError("pit is a probability, so it must lie from 0 to 1.")
        if ((u < level) != (loss > var)).sum() > 1 + 0.2 * (loss > var).sum():
            raise InputError(
                "pit and var disagree about which dates are violations. pit is the forecast "
                "probability of a change below the one that happened; check it and the level."
            )
        return u, []
    if "es" not in given:
        return None, []
    if (given["es"] <= var).any():
        raise InputError(
            "es must be above var on every date: both are losses, positive if adverse."
        )
    note = "Without pit, the ES tests take each forecast's tail as normal, with its VaR and ES."
    return shortfall.normal_tail(loss, var, given["es"], level), [note]


def backtest_series(
    changes: Any,
    var: Any,
    level: float,
    *,
    es: Any = None,
    pit: Any = None,
    tail: str = "lower",
    name: str = "series",
) -> RiskTests:
    """Backtest your own VaR and ES forecasts.

    Parameters
    ----------
    changes : (dates,)
        The returns, profits or changes that happened, in date order, over periods that do not
        overlap. A date with a NaN in any argument is left out, and counted in a note.
    var, es : (dates,) or one number
        The forecasts for those same periods, as losses: positive if adverse.
    level : float
        The probability of the tail: 0.01 for 99% VaR.
    pit : (dates,), optional
        The forecast probability of a change below the one that happened. The ES tests use it, or
        else ``es`` with a normal tail.
    tail : {"lower", "upper"}
        Whether a fall or a rise is the loss.
    name : str
        The series' name in the result and in messages.

    Returns
    -------
    RiskTests
        The ``n`` forecasts, their ``violations``, the Basel traffic light's ``zone``, and
        ``tests``: the statistic and p-value of each test of VaR and ES, by name.
    """
    choose(tail, SIGNS, "The tail")
    level, given = check_level(level), _columns(changes=changes, var=var, es=es, pit=pit)
    known = np.isfinite(list(given.values())).all(axis=0)
    if not known.any():
        raise InputError(f"No date of {name} has both a forecast and an outcome.")
    given = {key: array[known] for key, array in given.items()}
    if (given["var"] < 0).mean() > 0.95 and pit is None:
        raise InputError(
            "var is negative, like a quantile of returns. VaR and ES are losses here, positive if "
            "adverse: change their signs."
        )
    violated = SIGNS[tail] * given["changes"] > given["var"]
    u, notes = _tail_probabilities(given, tail, level)
    tests = {
        "kupiec": coverage.kupiec(violated, level),
        "independence": coverage.independence(violated),
        "conditional_coverage": coverage.conditional_coverage(violated, level),
    }
    if u is None:
        tests |= dict.fromkeys(_ES_TESTS, undefined("it needs es or pit"))
    else:
        found = shortfall.wong(u, level), *shortfall.du_escanciano(u, level)
        tests |= dict(zip(_ES_TESTS, found, strict=True))
    if missing := int((~known).sum()):
        notes.append(f"Dates without a forecast or an outcome are not tested: {missing:,}.")
    zone = coverage.traffic_light(violated, level)
    return RiskTests(
        name, tail, level, len(violated), int(violated.sum()), zone, tests, tuple(notes)
    )
