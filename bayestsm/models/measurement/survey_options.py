"""Which of the data's surveys a model uses, and what its options say about them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bayestsm.checks import name_some, option, setting
from bayestsm.data.panel import Panel
from bayestsm.data.surveys import maturity_of
from bayestsm.errors import InputError
from bayestsm.models.core.problems import Problem, note
from bayestsm.models.measurement.errors import PersistentErrors
from bayestsm.models.measurement.surveys import SURVEY_PARAMETERS, Question, error_parameters
from bayestsm.models.state_space import StateSpace


def as_questions(given: Any) -> tuple[Question, ...]:
    """Return questions from pairs, as a saved fit has them."""
    try:
        return tuple(Question(str(name), float(tenor)) for name, tenor in given)
    except (TypeError, ValueError):
        raise InputError(
            "survey_questions is taken from the data. Choose them with --survey-questions, or with "
            "questions= of bayestsm.read_surveys."
        ) from None


def questions_in(data: Panel) -> tuple[Question, ...]:
    """Return the questions that have a usable forecast on the data's dates, shortest first."""
    if data.surveys is None:
        return ()
    rows = data.surveys.place(data.dates, data.dt, inflation=data.has_real_yields).rows
    series = dict(zip(rows["question"], rows["series"], strict=True))
    # The order of the placed rows alone, which no later survey can change.
    names = data.surveys.with_table(rows).questions
    return tuple(Question(name, float(maturity_of(series[name]) or 0)) for name in names)


def left_out(data: Panel) -> Iterator[Problem]:
    """Say which of the data's survey forecasts a model of its columns does not use."""
    if data.surveys is None:
        return
    table, reasons = data.surveys.to_frame(), data.surveys.obstacles(data.has_real_yields)
    overtaken = data.surveys.place(data.dates, data.dt, inflation=data.has_real_yields).overtaken
    reasons[overtaken.index] = "their span had begun by the next date of the data"
    parts = [
        f"{name_some(group['question'].unique(), 12)} ({len(group):,}), as {reason}"
        for reason, group in table.groupby(reasons)
        if reason
    ]
    if parts:
        yield note("unused-surveys", f"Survey forecasts that are not used: {'; '.join(parts)}.")
    if not questions_in(data):
        yield Problem(
            "no-surveys",
            f"No usable survey forecast was published from {data.dates[0]:%Y-%m-%d} to "
            f"{data.dates[-1]:%Y-%m-%d}, so this fit rests on the yields alone.",
            "Give forecasts of a nominal rate from those dates, or leave out --surveys.",
        )


def default_errors(space: StateSpace) -> str:
    """Choose the surveys' errors for a model that does not.

    They persist if the yields' do, or if a factor that yields do not show could imitate them.
    """
    unspanned = space.spanned < len(space.dynamics.factor_names)
    lasting = isinstance(space.errors, PersistentErrors)
    return "persistent" if unspanned or lasting else "independent"


def _parameter(key: str) -> str:
    return key.partition("[")[0]


def _is_of_surveys(key: str) -> bool:
    return any(_parameter(key) == parameter.name for parameter in SURVEY_PARAMETERS)


def check_unsurveyed(model: Any) -> None:
    """Refuse a model's settings for surveys, as the data have none."""
    idle = [key for key in (*model.fixed, *model.priors) if _is_of_surveys(key)]
    if model.survey_errors is not None:
        idle.append("survey_errors")
    if idle:
        raise InputError(f"{idle[0]} applies only with surveys. Give {option('surveys', 'PATH')}.")


def _on_questions(
    fixed: Mapping[str, Any], usable: Sequence[str], present: Sequence[Question]
) -> dict[str, Any]:
    """Drop the fixed values of usable questions that these dates lack, as a study's window may."""
    names, kept = [question.name for question in present], dict(fixed)
    for parameter in SURVEY_PARAMETERS:
        each = kept.get(parameter.name)
        if isinstance(each, tuple) and len(each) == len(usable) != len(names):
            kept[parameter.name] = tuple(each[usable.index(name)] for name in names)
        for name in set(usable) - set(names):
            kept.pop(f"{parameter.name}[{name}]", None)
    return {key: value for key, value in kept.items() if value != ()}


def surveyed(model: Any, data: Any) -> dict[str, Any]:
    """Return the fields with which a composed model uses the data's surveys."""
    errors = model.survey_errors or default_errors(model.space)
    declared = [parameter.name for parameter in error_parameters(errors)]
    for key in filter(_is_of_surveys, (*model.fixed, *model.priors)):
        if _parameter(key) not in declared:
            raise InputError(
                f"With survey_errors={errors} there is no {key}. It has all with "
                f"{setting('survey_errors', 'persistent-biased')}."
            )
    questions = questions_in(data)
    usable = data.surveys.to_frame()[data.surveys.obstacles(data.has_real_yields) == ""]
    fixed = _on_questions(model.fixed, data.surveys.with_table(usable).questions, questions)
    return {"survey_errors": errors, "survey_questions": questions, "fixed": fixed}


def unsurveyed(model: Any) -> dict[str, Any]:
    """Return the fields with which it describes the yields alone."""

    def others(given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in given.items() if not _is_of_surveys(key)}

    own = {"priors": others(model.priors), "fixed": others(model.fixed)}
    return own | {"survey_errors": None, "survey_questions": None}
