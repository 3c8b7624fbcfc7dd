"""A curve whose factors, returns and one-month rate follow ACM's equations exactly."""

from dataclasses import dataclass

import numpy as np

from bayestsm.data import YieldPanel, maturity_label
from bayestsm.errors import InputError
from bayestsm.models.acm.variables import MONTH
from bayestsm.models.core.parameters import Values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regressions(YieldPanel):
    """A curve that brings its own factors, returns and one-month rate."""

    variables: tuple[np.ndarray, np.ndarray, np.ndarray]


def yield_errors(
    curve: YieldPanel, bonds: np.ndarray, values: Values, rng: np.random.Generator
) -> np.ndarray:
    """Draw errors (dates, maturities) that give the returns independent ones.

    A return's error goes into the yield at which its bond is sold, which no other equation needs.
    """
    bought, sold = ([maturity_label(x) for x in years] for years in (bonds, bonds - MONTH))
    if not {"1m", *bought, *sold} <= set(curve.labels) or {"1m", *bought} & set(sold):
        raise InputError(
            "An ACM simulation needs the one-month rate, and each return's maturity and that one "
            "month shorter, as in '1m..10y'. No two returns may be a month apart."
        )
    errors = np.zeros(curve.values.shape)
    first = curve.labels.index("1m")
    errors[:, first] = rng.normal(0, values["rate_sd"], len(errors))
    missed = rng.normal(0, values["return_sd"], (len(errors) - 1, len(bonds)))
    missed += MONTH * errors[:-1, [first]]
    errors[1:, [curve.labels.index(label) for label in sold]] = -missed / (bonds - MONTH)
    return errors
