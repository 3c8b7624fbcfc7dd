"""What each result shows of itself in a notebook: a heading, a few facts and its main table.

Nothing here draws from a fit, so showing a result takes no time.
"""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from bayestsm.analysis.responses import Responses
from bayestsm.backtesting.result import Backtest
from bayestsm.data import Panel
from bayestsm.evaluation.comparison import Comparison
from bayestsm.forecasting.forecast import Forecast
from bayestsm.report import goodness, inflation, risk, tables
from bayestsm.report import premia as of_premia
from bayestsm.report import responses as of_responses
from bayestsm.report.data_tables import data_facts, reading_notes
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit
from bayestsm.results.grade import Graded, grade_of
from bayestsm.results.premia import InflationPremia, Premia

#: They read on a light or a dark page.
_COLOURS = {"pass": "#2a9068", "caution": "#d18a0c", "fail": "#cc3b3b"}

#: A longer table starts folded.
_MOST_ROWS = 45


def _heading(text: str) -> str:
    return f"<p><b>{escape(text)}</b></p>"


def _items(texts: Iterable[str]) -> str:
    listed = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<ul>{listed}</ul>" if listed else ""


def _folded(label: str, content: str) -> str:
    return f"<details><summary>{escape(label)}</summary>{content}</details>" if content else ""


def _facts(facts: Mapping[str, str]) -> str:
    lines = (f"<b>{escape(name)}</b>: {escape(value)}" for name, value in facts.items())
    return f"<p>{'<br>'.join(lines)}</p>"


def _table(table: pd.DataFrame, caption: str, **options: int) -> str:
    # Without Jupyter's class, a name between two dollar signs would be typeset.
    text = table.to_html(
        border=0, classes="tex2jax_ignore", float_format="{:.4g}".format, **options
    )
    if len(table) > _MOST_ROWS and not options:
        return _folded(f"{caption}: {len(table):,} rows", text)
    return f"<p>{escape(caption)}</p>{text}"


def _grade(subject: Graded, verdict: str) -> str:
    """Return the box with the grade, and each problem that needs action beside its remedy."""
    urgent = [str(problem) for problem in subject.problems if grade_of([problem]) != "pass"]
    style = f"border-left: 4px solid {_COLOURS[subject.grade]}; padding-left: 0.8em"
    body = f"<p><b>{escape(subject.grading)}</b> {escape(verdict)}</p>{_items(urgent)}"
    return f'<div style="{style}">{body}{_folded("Notes", _items(subject.notes))}</div>'


def _box(*parts: str) -> str:
    return f'<div class="bayestsm">{"".join(parts)}</div>'


def panel(data: Panel) -> str:
    """Say what was read, and show the first and last dates."""
    return _box(
        _facts(data_facts(data)),
        _items(f"Warning: {text}" for text in data.warnings),
        _folded("How it was read", _items(reading_notes(data))),
        _table(100 * data.to_frame(), "In per cent", max_rows=6, max_cols=14),
    )


def fit(result: Fit) -> str:
    """Show the grade, the model, the data and the parameters."""
    facts = {name: text for name, text in tables.facts(result).items() if name != "Identification"}
    return _box(
        _heading(f"{result.model.name}: {result.kind}"),
        _grade(result, result.verdict),
        _facts(facts),
        _table(tables.summary_table(result), "Parameters"),
    )


def band(found: Band) -> str:
    """Show the first and last dates of each column."""
    parts = pd.concat(found._asdict(), axis=1).swaplevel(axis=1)[list(found.mean)]
    return _box(_table(parts, "Mean and band. Rates are in decimals.", max_rows=6, max_cols=12))


def premia(found: Premia) -> str:
    """Show the last date's split."""
    parts = [_table(of_premia.premia_table(found), of_premia.premia_title(found))]
    if isinstance(found, InflationPremia):
        parts.append(_table(inflation.inflation_table(found), inflation.inflation_title(found)))
    return _box(*parts)


def forecast(found: Forecast) -> str:
    """Show the means and bands at a few dates."""
    caption = f"{risk.forecast_title(found)} in per cent: mean and 95% interval"
    return _box(
        _heading(f"Forecast of {found.fit.model.name}, {found.kind}"),
        _items(f"Warning: {text}" for text in found.warnings),
        _table(risk.forecast_table(found), caption),
    )


def responses(found: Responses) -> str:
    """Show the main responses, and fold their variance shares away."""
    shares = _table(of_responses.shares_table(found), "In per cent", max_rows=500)
    return _box(
        _heading(found.identification),
        _table(of_responses.responses_table(found), of_responses.UNITS),
        _folded("Shares of the forecast error's variance", shares),
    )


def comparison(found: Comparison) -> str:
    """Show the ranking."""
    ranking = _table(goodness.ranking_table(found), "Fits to the same data, the best first")
    return _box(ranking, _items(f"Warning: {text}" for text in found.warnings))


def backtest(found: Backtest) -> str:
    """Show the verdict and the tests."""
    return _box(
        _grade(found, found.verdict),
        _facts(found.facts),
        _table(risk.tests_table(found), "P-values, starred below 5%"),
    )
