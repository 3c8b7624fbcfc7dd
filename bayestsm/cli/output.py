"""Results go to standard output, and notes and warnings to standard error."""

import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from bayestsm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayestsm.models.core.problems import Problem
    from bayestsm.results.fit import Fit
    from bayestsm.results.grade import Graded


class Lasting:
    """A stream whose reader may leave early, as ``head`` does, without ending the command."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def printable(text: str) -> str:
    """Keep control characters from a file away from the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def tell(prefix: str, messages: Iterable[str]) -> None:
    """Print each message on standard error."""
    for message in messages:
        print(f"{prefix}: {printable(message)}", file=sys.stderr)


def tell_problems(problems: Iterable["Problem"]) -> None:
    """Print warnings, then notes. The data's own warnings were printed when they were read."""
    from bayestsm.results.grade import grade_of, warning_texts

    problems = list(problems)
    tell("Warning", warning_texts(problems))
    tell("Note", (problem.message for problem in problems if grade_of([problem]) == "pass"))


def fit_warnings(fit: "Fit") -> tuple[str, ...]:
    """Return in words all that is wrong with a saved fit and its data."""
    from bayestsm.results.grade import warning_texts

    return (fit.verdict,) * (not fit.converged) + fit.data.warnings + warning_texts(fit.problems)


def grade_record(subject: "Graded") -> dict[str, Any]:
    """Return what ``--json`` prints about the grade of a fit or a study."""
    from bayestsm.results.grade import warning_texts

    return {
        "grade": subject.grade,
        "grades": subject.grades,
        "problems": [problem.to_dict() for problem in subject.problems],
        "warnings": warning_texts(subject.problems),
    }


def enforce(strict: bool, grades: Iterable[str]) -> None:
    """For --strict, exit with 3 unless every grade is pass."""
    if strict and (below := sorted(set(grades) - {"pass"})):
        tell("Error", [f"The grade is {below[-1]}, and --strict asks for pass."])
        sys.exit(3)


def print_facts(facts: Mapping[str, str]) -> None:
    """Print aligned names and values."""
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {printable(value)}")


def print_table(table: "pd.DataFrame", title: str, left: bool = False) -> None:
    """Print a table of text, never wrapped or cut: a number with digits missing misleads."""
    rows = [[table.index.name or "", *table.columns], *table.itertuples(name=None)]
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for row in cells if len(table) else ():
        padded = (
            cell.ljust(width) if left or j == 0 else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def _plain(value: Any) -> Any:
    if hasattr(value, "strftime"):
        return value.strftime("%Y-%m-%d")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(record: Mapping[str, Any]) -> None:
    """Print one JSON object, with null for NaN."""
    print(json.dumps(_plain(record), indent=2, allow_nan=False))


def table_writer(
    path: Path | None, overwrite: bool, taken: Iterable[Path] = ()
) -> Callable[..., None]:
    """Check the value of --table now, and return what writes a subject's table there later."""
    if path is None:
        return lambda *_: None
    from bayestsm.report.paper import check_table, write_table

    check_table(path, overwrite)
    if path.resolve() in map(Path.resolve, taken):
        raise InputError(f"--out writes {path} too. Give --table another name.")

    def write(subject: Any, beside: Any = None) -> None:
        write_table(subject, path, beside, overwrite)
        tell("Wrote", [str(path)])

    return write
