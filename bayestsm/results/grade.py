"""The grade of a fit or a study, which follows from its problems."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from bayestsm.checks import name_some
from bayestsm.models.core.problems import Aspect, Problem, Severity

#: From the best to the worst.
GRADES = ("pass", "caution", "fail")

#: The code of the data's own warnings, which were issued when the data were read.
DATA = "data"

#: A failure in a smaller share of a study's fits is a warning about the study.
MANY = 0.1


def grade_of(problems: Iterable[Problem]) -> str:
    """Return the grade of the worst of these problems."""
    worst = max((problem.severity for problem in problems), default=Severity.NOTE)
    return GRADES[min(worst, Severity.FAILURE) - Severity.NOTE]


def worst_first(problems: Iterable[Problem]) -> tuple[Problem, ...]:
    """Order problems by severity, and otherwise as they come. Each appears once."""
    return tuple(sorted(dict.fromkeys(problems), key=lambda problem: -problem.severity))


def of_data(warnings: Iterable[str]) -> list[Problem]:
    """Return a panel's warnings as problems."""
    return [Problem(DATA, text) for text in warnings]


def warning_texts(problems: Iterable[Problem]) -> tuple[str, ...]:
    """Return in words the problems that need action, but for the data's own."""
    return tuple(str(p) for p in problems if p.severity > Severity.NOTE and p.code != DATA)


def own_problems(problems: Iterable[Problem], other: Iterable[Problem]) -> list[Problem]:
    """Return the problems that need action, of the kinds that the ``other`` result lacks."""
    known = {problem.code for problem in other if problem.severity > Severity.NOTE}
    return [p for p in problems if p.severity > Severity.NOTE and p.code not in known]


def across(fits: Mapping[Any, Iterable[Problem]], what: str) -> list[Problem]:
    """Gather the problems of a study's ``fits`` by their code, the most frequent first."""
    found: dict[str, dict[Any, Problem]] = defaultdict(dict)
    for name, problems in fits.items():
        for problem in problems:
            found[problem.code].setdefault(name, problem)
    gathered = []
    for cases in sorted(found.values(), key=len, reverse=True):
        last = max(reversed(cases.values()), key=lambda problem: problem.severity)
        highest = Severity.FAILURE if len(cases) >= MANY * len(fits) else Severity.WARNING
        where = f"In {len(cases):,} of {len(fits):,} {what}"
        if len(cases) < len(fits):
            where += f" ({name_some(cases, 3)})"
        message = f"{where}, as in the last of them: {last.message}"
        gathered.append(last._replace(message=message, severity=min(last.severity, highest)))
    return gathered


class Graded:
    """A result that has ``problems``, worst first."""

    if TYPE_CHECKING:

        @property
        def problems(self) -> tuple[Problem, ...]: ...

    @property
    def grade(self) -> str:
        """The worst of the `grades`.

        "pass" if no problem needs action; "caution" if one must be mended or reported with the
        result; "fail" if the result should not be used.
        """
        return grade_of(self.problems)

    @property
    def grades(self) -> dict[str, str]:
        """The grade of the ``computation``, the model's ``suitability`` and ``identification``."""
        return {str(a): grade_of(p for p in self.problems if p.aspect is a) for a in Aspect}

    @property
    def notes(self) -> tuple[str, ...]:
        """What is worth knowing, and needs no action."""
        return tuple(str(p) for p in self.problems if p.severity is Severity.NOTE)

    @property
    def grading(self) -> str:
        """The grades in a sentence."""
        each = ", ".join(f"{aspect}: {grade}" for aspect, grade in self.grades.items())
        return f"Grade: {self.grade} ({each})."


class GradedStudy(Graded):
    """The same for a result whose warnings are not stored apart."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The problems that need action, in words."""
        return warning_texts(self.problems)
