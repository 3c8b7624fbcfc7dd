"""Tables for a paper: which there are, and their captions."""

import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayestsm.backtesting.result import Backtest
from bayestsm.checks import choose
from bayestsm.errors import InputError
from bayestsm.evaluation.comparison import Comparison
from bayestsm.files import atomic_path
from bayestsm.report import goodness, markup, risk, tables
from bayestsm.report.data_tables import data_facts
from bayestsm.report.folder import check_folder
from bayestsm.report.text import as_csv
from bayestsm.results.fit import Fit
from bayestsm.results.grade import warning_texts
from bayestsm.results.intervals import Intervals

type Subject = Fit | Intervals | Comparison | Backtest

_SUFFIXES = {".tex": "latex", ".md": "markdown", ".csv": "csv"}
_STUDY_FACTS = "Model", "Data", "Forecasts"


class _Table(NamedTuple):
    numbers: pd.DataFrame
    text: pd.DataFrame
    caption: str


def _state(fit: Fit) -> str:
    verdict = fit.verdict.removesuffix(" Read the warnings too.").replace(": see the warnings", "")
    count = len(fit.data.warnings + warning_texts(fit.problems))
    return f"{verdict} Warnings on the fit: {count}." if count else verdict


def _graded(study: Intervals | Backtest) -> str:
    count = len(study.warnings)
    return f"Graded {study.grade}." + (f" Warnings: {count}." if count else "")


def _about(fit: Fit) -> str:
    about = f"of {fit.model.description}. Data from {data_facts(fit.data)['Data']}."
    if fit.data.surveys is not None:
        about += f" Surveys from {fit.data.surveys.description}."
    if fit.data.macro is not None:
        about += f" Macro series from {fit.data.macro.description}."
    return about


def _parameters(fit: Fit, beside: Fit | None) -> _Table:
    about = _about(fit)
    if beside is None:
        caption = f"{fit.kind.capitalize()} {about} {_state(fit)}"
        return _Table(tables.parameter_export(fit, None), tables.summary_table(fit), caption)
    posterior, other = (fit, beside) if fit.sampled else (beside, fit)
    name, text = other.method.upper(), tables.comparison_table(posterior, other)
    caption = f"{posterior.kind.capitalize()} and {name} {about} {_state(posterior)}"
    caption += f" {name}: {_state(other)}"
    if kinds := [column[3:] for column in other.summary() if column.startswith("se_")]:
        caption += f" Standard errors: {kinds[0].replace('_', '-')}."
    return _Table(tables.parameter_export(posterior, other), text, caption)


def _intervals(found: Intervals) -> _Table:
    caption = f"QMLE, with {found.kind} intervals, {_about(found.fit)} {_graded(found)}"
    return _Table(found.table, tables.intervals_table(found), caption)


def _comparison(found: Comparison) -> _Table:
    grades = ", ".join(f"{name}: {grade}" for name, grade in found.table["grade"].items())
    caption = ["Fits to the same data, the best first.", f"Grades: {grades}.", *found.warnings]
    return _Table(found.table, goodness.ranking_table(found), " ".join(caption))


def _backtest(study: Backtest) -> _Table:
    facts = [f"{key}: {study.facts[key]}." for key in _STUDY_FACTS if key in study.facts]
    heading = "Backtests of VaR and ES: p-values, starred below 5%."
    caption = " ".join([heading, *facts, study.verdict, _graded(study)])
    return _Table(study.table(), risk.tests_table(study), caption)


def _table(subject: Subject, beside: Fit | None) -> _Table:
    if isinstance(subject, Fit) and isinstance(beside, Fit | None):
        return _parameters(subject, beside)
    if beside is not None:
        raise InputError("beside sets one fit beside another, so both must be fits.")
    if isinstance(subject, Intervals):
        return _intervals(subject)
    if isinstance(subject, Comparison):
        return _comparison(subject)
    if isinstance(subject, Backtest):
        return _backtest(subject)
    raise InputError(
        f"A table is of a Fit, Intervals, a Comparison or a Backtest, not {subject!r:.60}."
    )


def _written(subject: Subject, format: str, beside: Fit | None, label: str = "") -> str:
    numbers, text, caption = _table(subject, beside)
    if format == "csv":
        return as_csv(numbers)
    if format == "latex":
        return markup.latex(text, caption, label)
    return markup.markdown(text, caption)


def table(subject: Subject, format: str = "markdown", beside: Fit | None = None) -> str:
    """Return the table of a fit's parameters, of intervals, a comparison or a backtest, as text.

    Parameters
    ----------
    subject : Fit, Intervals, Comparison or Backtest
        What to tabulate.
    format : {"markdown", "latex", "csv"}
        The first two are rounded, in the units shown, with a caption that has the verdict. LaTeX
        needs the packages booktabs and longtable. CSV has every digit, in decimals.
    beside : Fit, optional
        A point estimate to set beside a posterior.

    Returns
    -------
    str
        The whole table, ready to paste or write to a file.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
    >>> heading = bt.table(fit).splitlines()[0]
    >>> [cell.strip() for cell in heading.strip("|").split("|")]
    ['parameter', 'unit', 'estimate', 'se hessian', '95% interval']
    """
    choose(format, _SUFFIXES.values(), "The format")
    return _written(subject, format, beside)


def check_table(path: str | os.PathLike[str], overwrite: bool) -> str:
    """Return the format that a file's name asks for, if that file may be written."""
    choose(suffix := Path(path).suffix.lower(), _SUFFIXES, "The ending of a table's file")
    check_folder(Path(path).expanduser().parent, overwrite, [Path(path).name])
    return _SUFFIXES[suffix]


def write_table(
    subject: Subject,
    path: str | os.PathLike[str],
    beside: Fit | None = None,
    overwrite: bool = False,
) -> None:
    """Write `table` to a file that ends in .tex, .md or .csv.

    Parameters
    ----------
    subject, beside
        As in `table`.
    path : path
        The file to write. Its ending chooses LaTeX, Markdown or CSV. In LaTeX, the table of
        ``estimates.tex`` has the label ``tab:estimates``.
    overwrite : bool
        Replace the file if it exists.
    """
    text = _written(subject, check_table(path, overwrite), beside, Path(path).stem)
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(text, "utf-8")
