"""The pictures and sections about expectations, and the surveys that anchor them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayestsm.analysis.expectations import SurveyFit, expected_short_rate, has_surveys, survey_fit
from bayestsm.errors import FitError, InputError
from bayestsm.inference.fit import fit_quietly, recipe_of
from bayestsm.models.core.protocols import TakesSurveys
from bayestsm.report.drawing import BLUE, GREY, ORANGE, draw_band, legend, panels, title
from bayestsm.report.page import Section, Topic
from bayestsm.report.premia import with_doubts
from bayestsm.report.text import Columns, as_text, spaced
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit

_FIT: Columns = {
    "n": ("forecasts", "d", 1),
    "mean": ("mean error, bp", "z.0f", 1e4),
    "rmse": ("RMSE, bp", ".0f", 1e4),
    "autocorrelation": ("autocorrelation", "z.2f", 1),
}
_BOTH: Columns = {
    "last": ("last date, %", "z.2f", 100),
    "mean": ("all dates, %", "z.2f", 100),
    "band": ("mean 95% band, bp", ".0f", 1e4),
}

#: In years.
_HORIZONS = np.arange(1, 41) / 4

SURVEYS_TITLE = "Survey forecasts less the model's expectations"


def surveys_table(found: SurveyFit) -> pd.DataFrame:
    """Return `SurveyFit.summary` as text."""
    return as_text(found.summary(), _FIT)


def plot_surveys(found: SurveyFit, prob: float = 0.95) -> Figure:
    """Draw up to twelve questions' forecasts over the expectations. ``prob`` labels their bands."""
    questions = spaced(list(found.forecasts["question"].unique()))
    figure, axes = panels(len(questions), 3, 2.3)
    for ax, question in zip(axes, questions, strict=True):
        rows = found.forecasts[found.forecasts["question"] == question].set_index("date")
        band = Band(*(rows[name].to_frame(question) for name in Band._fields))
        draw_band(ax, band, question, 100, "model's expectation", prob)
        ax.plot(100 * rows["value"], ".", color=ORANGE, ms=3, label="survey")
        title(ax, f"{question}, %")
    legend(figure, axes)
    return figure


def plot_expected_path(fit: Fit, prob: float = 0.95) -> Figure:
    """Draw the short rate's expected path from the last date, and its end on every date."""
    band = expected_short_rate(fit, _HORIZONS, prob)
    figure, (left, right) = panels(2, 2, 2.5)
    path = Band(*(part.iloc[-1].set_axis(_HORIZONS).to_frame("path") for part in band))
    draw_band(left, path, "path", 100, "expected one-month rate", prob)
    draw_band(right, band, "10y", 100, "expected one-month rate", prob)
    title(left, f"by years after {fit.data.dates[-1]:%Y-%m-%d}, %")
    title(right, "ten years ahead, %")
    legend(figure, [left])
    return figure


def _surveys(fit: Fit) -> Section:
    found = survey_fit(fit)
    text = f"{SURVEYS_TITLE}, over the same spans and given all the data."
    return Section("Surveys", text, [surveys_table(found)], [plot_surveys(found)])


def _expectations(fit: Fit) -> Section:
    text = "The bands are of the expectation. The rate itself is far less certain."
    if "endpoint" in fit.model.factor_names:
        text += " Its limit, the endpoint, is among the factors."
    return Section("Expected short rate", text, figures=[plot_expected_path(fit)])


def _plot_both(anchored: Band, alone: Band) -> Figure:
    labels = spaced(list(anchored.mean), 2)
    figure, axes = panels(len(labels), 2, 2.8)
    for ax, label in zip(axes, labels, strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        for band, colour, name in (alone, ORANGE, "yields alone"), (anchored, BLUE, "with surveys"):
            mean, lower, upper = (100 * part[label] for part in band)
            ax.fill_between(mean.index, lower, upper, color=colour, alpha=0.25, lw=0)
            ax.plot(mean, color=colour, lw=0.9, label=name)
        title(ax, f"{label} term premium and its 95% band, %")
    legend(figure, axes)
    return figure


def _with_and_without(fit: Fit) -> Section:
    heading = "Term premia with and without surveys"
    assert isinstance(fit.model, TakesSurveys)
    try:
        other = fit_quietly(
            fit.model.without_surveys(), fit.data.with_surveys(None), recipe_of(fit)
        )
        anchored, alone = (with_doubts(each)[0].premium for each in (fit, other))
    except (InputError, FitError) as error:
        return Section(heading, f"There is no fit without surveys to compare with. {error}")
    tables = {
        name: pd.DataFrame(
            {"last": mean.iloc[-1], "mean": mean.mean(), "band": (upper - lower).mean()}
        )
        for name, (mean, lower, upper) in (("with surveys", anchored), ("yields alone", alone))
    }
    stacked = pd.concat([each.assign(data=name) for name, each in tables.items()])
    table = as_text(stacked.loc[list(anchored.mean)], _BOTH, ["data"]).rename_axis("maturity")
    text = (
        f"The same model, fitted in the same way to the yields alone, is graded {other.grade}. "
        "Surveys narrow the band only if forecasters expect what investors do."
    )
    return Section(heading, text, [table], [_plot_both(anchored, alone)])


WITH_AND_WITHOUT = Topic(_with_and_without, has_surveys)
EXPECTATIONS = Topic(
    _expectations,
    lambda fit: (
        isinstance(fit.model, TakesSurveys)
        and (has_surveys(fit) or "endpoint" in fit.model.factor_names)
    ),
)
SURVEYS = Topic(_surveys, has_surveys)
