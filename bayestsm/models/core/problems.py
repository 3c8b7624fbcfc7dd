"""The one way in which a model, a method or a study says that something is wrong."""

from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

from bayestsm.checks import FIX, PRIOR, option
from bayestsm.models.core.parameters import Values


class Severity(IntEnum):
    """A NOTE needs no action. A WARNING gives the grade caution, and a FAILURE the grade fail.

    A DEGENERATE mode is set aside.
    """

    NOTE = 1
    WARNING = 2
    FAILURE = 3
    DEGENERATE = 4


class Aspect(StrEnum):
    """Whether the computation worked, the model suits the data, and the data identify it."""

    COMPUTATION = "computation"
    SUITABILITY = "suitability"
    IDENTIFICATION = "identification"


class Problem(NamedTuple):
    """Something to know before an estimate is used.

    Attributes
    ----------
    code : names the kind of problem, such as "persistent-errors"
    message : what is wrong
    remedy : the command or call that mends it
    """

    code: str
    message: str
    remedy: str = ""
    severity: Severity = Severity.WARNING
    aspect: Aspect = Aspect.SUITABILITY

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".strip()

    def to_dict(self) -> dict[str, str]:
        """Return it as JSON can hold it."""
        return self._asdict() | {"severity": self.severity.name.lower(), "aspect": str(self.aspect)}

    @classmethod
    def from_dict(cls, record: dict[str, str]) -> "Problem":
        """Invert `to_dict`."""
        severity, aspect = Severity[record["severity"].upper()], Aspect(record["aspect"])
        return cls(record["code"], record["message"], record["remedy"], severity, aspect)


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


def note(code: str, message: str) -> Problem:
    """Return something that is worth knowing, and needs no action."""
    return Problem(code, message, severity=Severity.NOTE)


def of_computation(code: str, message: str, remedy: str, fatal: bool = False) -> Problem:
    """Return a problem of the sampler, the optimiser or a numerical approximation."""
    severity = Severity.FAILURE if fatal else Severity.WARNING
    return Problem(code, message, remedy, severity, Aspect.COMPUTATION)


def of_identification(code: str, message: str, remedy: str, fatal: bool = False) -> Problem:
    """Return a problem of data that say too little about some parameters."""
    severity = Severity.FAILURE if fatal else Severity.WARNING
    return Problem(code, message, remedy, severity, Aspect.IDENTIFICATION)


def degenerate(code: str, reason: str) -> Problem:
    """Return the problem of a mode that the search should set aside. ``reason`` is a clause."""
    remedy = (
        f"Restrict the parameters with {PRIOR} or {FIX}, or use more frequent data, with "
        f"{option('frequency')}."
    )
    return Problem(code, reason, remedy, Severity.DEGENERATE)
