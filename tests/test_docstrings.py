"""The public docstrings match the signatures, and their examples run."""

import doctest
import inspect
import re
from collections import Counter

import pytest

import bayestsm as bt
from bayestsm.analysis.expectations import SurveyFit
from bayestsm.analysis.responses import Responses
from bayestsm.backtesting.result import Backtest
from bayestsm.data import Macro, Surveys
from bayestsm.evaluation.comparison import Comparison
from bayestsm.forecasting.forecast import Forecast
from bayestsm.models.core.base import Model
from bayestsm.results.bands import Band
from bayestsm.results.intervals import Intervals
from bayestsm.results.premia import InflationPremia, TermPremia
from bayestsm.studies.calibration import Calibration
from bayestsm.studies.coverage import Coverage
from bayestsm.studies.monte_carlo import MonteCarlo

#: The classes that users hold, but never name.
RETURNED = (
    Backtest, Band, Calibration, Comparison, Coverage, Forecast, InflationPremia, Intervals, Macro,
    MonteCarlo, Responses, SurveyFit, Surveys, TermPremia,
)  # fmt: skip
#: A model's other methods are for the library to call.
MODEL_METHODS = (
    "bond_yields", "build", "from_matrices", "replace", "simulate", "to_matrices", "with_mixing",
)  # fmt: skip
NEED_EXAMPLES = {
    "Fit.summary", "Fit.term_premia", "Prior", "backtest", "compare", "compare_estimates",
    "describe", "example_yields", "fit", "forecast", "impulse_responses", "load", "make_model",
    "read_macro", "read_portfolio", "read_surveys", "read_yields", "table",
}  # fmt: skip

EXPORTED = [getattr(bt, name) for name in bt.__all__]
CLASSES = [*filter(inspect.isclass, EXPORTED), *RETURNED]
MODELS = [cls for cls in CLASSES if issubclass(cls, Model)]


def public_methods(cls):
    for name in MODEL_METHODS if cls in MODELS else dir(cls):
        member = getattr(cls, name, None)
        function = getattr(member, "__func__", member)
        if inspect.isfunction(function) and not name.startswith("_"):
            yield function


METHODS = dict.fromkeys(method for cls in CLASSES for method in public_methods(cls))
FUNCTIONS = [*filter(inspect.isfunction, EXPORTED), *METHODS]
WITH_EXAMPLES = [each for each in (*FUNCTIONS, *CLASSES) if ">>>" in (each.__doc__ or "")]


def name_of(subject):
    return subject.__qualname__


def section(subject, title):
    """Return the text under a heading of a NumPy docstring; empty if there is none."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(subject) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "")


def entries(subject, title):
    """Return each unindented line of a section, with the explanation that is indented below it."""
    return re.findall(r"^(\S.*)((?:\n +\S.*)*)", section(subject, title), flags=re.M)


@pytest.mark.parametrize("subject", [*FUNCTIONS, *MODELS, bt.Prior], ids=name_of)
def test_each_parameter_is_explained_once(subject):
    found = entries(subject, "Parameters")
    named = [name.strip(" *") for line, _ in found for name in line.split(" :")[0].split(",")]
    taken = [name for name in inspect.signature(subject).parameters if name not in ("self", "cls")]
    assert Counter(named) == Counter(taken)
    assert not [line for line, explanation in found if not explanation]


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_what_is_returned_is_explained(function):
    found = entries(function, "Returns") + entries(function, "Yields")
    returns_none = inspect.signature(function).return_annotation in (None, "None")
    assert bool(found) != returns_none
    assert not [line for line, explanation in found if not explanation]


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_model_has_references_with_years(model):
    for reference in section(model, "References").strip().split("\n\n"):
        assert re.match(r"\D+ \(\d{4}\), \w", reference)


@pytest.mark.parametrize("subject", [*FUNCTIONS, *CLASSES], ids=name_of)
def test_a_work_is_cited_by_its_authors(subject):
    assert not re.search(r"\bthe\s+(paper|thesis|essay)\b", inspect.getdoc(subject) or "", re.I)


def test_the_main_functions_have_examples():
    assert not NEED_EXAMPLES - set(map(name_of, WITH_EXAMPLES))


@pytest.mark.parametrize("subject", WITH_EXAMPLES, ids=name_of)
def test_an_example_prints_what_it_shows(subject, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # No names are given to it, so that a reader can paste it as it stands.
    example = doctest.DocTestParser().get_doctest(subject.__doc__, {}, name_of(subject), None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert attempted and not failed, "".join(report)
