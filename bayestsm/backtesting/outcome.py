"""The result of one statistical test."""

from typing import NamedTuple


class Outcome(NamedTuple):
    """A statistic and its p-value, both None if the test is undefined.

    ``note`` says how the p-value was found, or why there is none.
    """

    statistic: float | None
    p_value: float | None
    note: str


def undefined(reason: str) -> Outcome:
    """Return the outcome of a test that these data cannot give."""
    return Outcome(None, None, f"undefined: {reason}")
