"""Value at risk and expected shortfall of simulated changes. Both are losses: positive if adverse.

In the lower tail a loss is a fall, and in the upper tail a rise. A level is the tail's probability.
"""

from collections.abc import Iterable
from numbers import Real

import numpy as np

from bayestsm.checks import choose
from bayestsm.errors import InputError

#: tail -> what turns a change into a loss
SIGNS = {"lower": -1.0, "upper": 1.0}

_LEAST_IN_TAIL = 10


def check_level(level: object) -> float:
    """Return a tail's probability, or raise `InputError`."""
    if not (isinstance(level, Real) and 0 < float(level) < 0.5):
        raise InputError(
            f"A level is the probability of the tail, such as 0.01 for 99% VaR, not {level!r}."
        )
    return float(level)


def cases(levels: float | Iterable[float], tail: str, paths: int) -> tuple[tuple[str, float], ...]:
    """Return each (tail, level) asked for, if ``paths`` draws can measure it."""
    choose(tail, (*SIGNS, "both"), "The tail")
    listed = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    checked = sorted(set(map(check_level, listed))) or [check_level(levels)]
    if checked[0] * paths < _LEAST_IN_TAIL:
        raise InputError(
            f"A level of {checked[0]:g} needs {np.ceil(_LEAST_IN_TAIL / checked[0]):,.0f} paths or "
            f"more, and there are {paths:,}."
        )
    return tuple((t, level) for t in SIGNS if tail in (t, "both") for level in checked)


def var_and_es(ordered: np.ndarray, tail: str, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return VaR and ES (series,) from changes (paths, series) that are sorted along paths."""
    worst, count = -ordered if tail == "lower" else ordered[::-1], level * len(ordered)
    # The k-th worst of n draws is exceeded with probability k / (n + 1).
    whole, part = divmod(level * (len(ordered) + 1) - 1, 1)
    var = (1 - part) * worst[int(whole)] + part * worst[int(whole) + 1]
    return var, (worst[: int(count)].sum(axis=0) + count % 1 * worst[int(count)]) / count
