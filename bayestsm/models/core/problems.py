"""The one way in which a model says that something is wrong with an estimate."""

from enum import IntEnum
from typing import Any, NamedTuple

from bayestsm.models.core.parameters import Values


class Severity(IntEnum):
    """A NOTE needs no action, a WARNING does, and a DEGENERATE mode is set aside."""

    NOTE = 1
    WARNING = 2
    DEGENERATE = 3


class Problem(NamedTuple):
    """Something to know before an estimate is used.

    Attributes
    ----------
    code : names the kind of problem, such as "persistent-errors"
    message : what is wrong
    remedy : what to do about it
    """

    code: str
    message: str
    remedy: str = ""
    severity: Severity = Severity.WARNING

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".strip()


class Estimate(NamedTuple):
    """What a model examines for problems.

    Attributes
    ----------
    values : the parameters, in decimals; a posterior mean if ``sampled``
    data : the panel
    draws : those (chain, draw, ...) that bands are made from, if there are any
    """

    values: Values
    data: Any
    sampled: bool = False
    draws: Values | None = None


def degenerate(code: str, reason: str) -> Problem:
    """Return the problem of a mode that the search should set aside. ``reason`` is a clause."""
    remedy = "Restrict the parameters with priors or fixed values, or use more frequent data."
    return Problem(code, reason, remedy, Severity.DEGENERATE)
