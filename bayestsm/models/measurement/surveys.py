"""Survey forecasts as rows of the measurement equation (Kim and Orphanides)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, setting
from bayestsm.data.panel import Panel, YieldPanel
from bayestsm.data.surveys import Horizon, Placed, no_surveys
from bayestsm.models.adequacy import persistence_limit
from bayestsm.models.core.deferred import ops, pt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameters import (
    BASIS_POINTS,
    NO_UNIT,
    POSITIVE,
    REAL,
    Coords,
    Parameter,
    Support,
    Tensors,
    Values,
)
from bayestsm.models.core.part import Part
from bayestsm.models.core.priors import Prior, log_normal
from bayestsm.models.core.problems import Problem
from bayestsm.models.measurement.expectations import ExpectedYields, Span
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.measurement.real import Inflation

#: The choices of a model's option ``survey_errors``.
SURVEY_ERRORS = ("independent", "persistent", "independent-biased", "persistent-biased")

_SD = Parameter(
    "survey_sd", "question", POSITIVE, BASIS_POINTS,
    "Standard deviation of a survey forecast around the model's expectation",
    log_normal(40e-4, 0.75),
)  # fmt: skip
_PERSISTENCE = Parameter(
    "survey_persistence", "question", Support(0.0, 1.0), NO_UNIT,
    "Autocorrelation of a survey's errors over a quarter", Prior("Beta", alpha=2, beta=2),
)  # fmt: skip
_BIAS = Parameter(
    "survey_bias", "question", REAL, BASIS_POINTS,
    "Mean of a survey forecast less the model's expectation", Prior("Normal", mu=0.0, sigma=25e-4),
)  # fmt: skip
SURVEY_PARAMETERS = _SD, _PERSISTENCE, _BIAS

_QUARTER = 0.25

#: In decimals. Forecasts that are this far from the expectations are of something else.
_MOST_RMSE = 0.025

#: Fewer forecasts than this show no autocorrelation.
_FEW = 10


class Question(NamedTuple):
    """A survey's question, and the maturity in years of the yield that it is about.

    That is 0 for inflation.
    """

    name: str
    tenor: float


class SurveyRows(NamedTuple):
    """r rows, whose errors are either noise or q further AR(1) states.

    Attributes
    ----------
    intercept, noise_var : (r,)
    loadings : (r, n + q), on the factors and then on those states
    persistence, variance : (q,), of those states
    """

    intercept: Any
    loadings: Any
    noise_var: Any
    persistence: Any
    variance: Any


def error_parameters(errors: str) -> list[Parameter]:
    """Declare the parameters of a choice of `SURVEY_ERRORS`."""
    wanted = True, "persistent" in errors, "biased" in errors
    return [p for p, applies in zip(SURVEY_PARAMETERS, wanted, strict=True) if applies]


@dataclass(frozen=True)
class SurveyBlock(Part):
    """A forecast is the model's real-world expectation, plus an error of its question's own.

    Attributes
    ----------
    errors : one of `SURVEY_ERRORS`
    """

    pricing: Pricing
    questions: tuple[Question, ...]
    errors: str
    inflation: Inflation | None = None

    values_name = "survey_values"

    @property
    def persistent(self) -> bool:
        """Whether the errors are AR(1)."""
        return "persistent" in self.errors

    @property
    def names(self) -> tuple[str, ...]:
        """The questions' names."""
        return tuple(question.name for question in self.questions)

    @property
    def expected(self) -> ExpectedYields:
        """The expectations that the forecasts measure."""
        tenors = tuple(sorted({question.tenor for question in self.questions}))
        return ExpectedYields(self.pricing, tenors, self.inflation)

    def parameters(self) -> tuple[Parameter, ...]:
        return *self.expected.parameters(), *error_parameters(self.errors)

    def coords(self, curve: YieldPanel) -> Coords:
        return {"question": self.names}

    def rough(self, curve: YieldPanel) -> Values:
        # Wide, so that the yields set the factors while the dynamics are still far off.
        rough = {_SD.name: 100e-4, _PERSISTENCE.name: 0.5, _BIAS.name: 0.0}
        declared = {p.name for p in self.parameters()}
        return {k: np.full(len(self.questions), x) for k, x in rough.items() if k in declared}

    def placed(self, data: Panel) -> Placed:
        """Return the data's forecasts of its questions."""
        return _prepared(self, data)[0]

    def inputs(self, data: Panel) -> Values:
        """Return the arrays that `rows` takes from the data, and the ``survey_values``."""
        return _prepared(self, data)[1]

    def rows(self, p: Tensors, dt: Any, **inputs: Any) -> SurveyRows:
        """Express a row for each column of the values, for a time step of ``dt`` years."""
        intercept, loadings = self.expected.loadings(p, **inputs)
        asked = pt.specify_shape(inputs["survey_questions"], (None, len(self.questions)))
        if _BIAS.name in p:
            intercept = intercept + (asked * p[_BIAS.name]).sum(axis=1)
        variance, none = p[_SD.name] ** 2, np.zeros(0)
        if not self.persistent:
            return SurveyRows(intercept, loadings, (asked * variance).sum(axis=1), none, none)
        persistence = pt.exp(dt / _QUARTER * pt.log(p[_PERSISTENCE.name]))
        loadings = pt.concatenate([loadings, asked], axis=1)
        return SurveyRows(intercept, loadings, 0.0 * asked[:, 0], persistence, variance)

    def added_to(self, system: "ops.System", p: Tensors, inputs: Tensors) -> "ops.System":
        """Return a system with these rows after its own, and their errors after its states."""
        return self._with(system, self.rows(p, **inputs))

    def added_at(self, system: "ops.System", values: Values, data: Panel) -> "ops.System":
        """Do the same with arrays."""
        rows = evaluate(self.rows, values, dt=data.dt, **self.inputs(data))
        return self._with(system, SurveyRows(*rows))

    def _with(self, system: "ops.System", rows: SurveyRows) -> "ops.System":
        from bayestsm.ops.kalman import with_rows, with_states

        if self.persistent:
            system = with_states(system, rows.persistence, rows.variance)
        factors = len(self.pricing.dynamics.factor_names)
        errors = len(self.questions) if self.persistent else 0
        return with_rows(system, *rows[:3], first=factors, last=errors)

    def fitted(self, values: Values, data: Panel, factors: np.ndarray) -> np.ndarray:
        """Return the model's expectation for each `placed` forecast, at ``factors`` (dates, n)."""
        rows = self.placed(data).rows
        expected = self.expected.pricer(values, self.inputs(data))(factors[rows["row"]])
        return expected[np.arange(len(rows)), rows["column"]]

    def _asked(self, data: Panel) -> np.ndarray:
        """Return the position of each `placed` forecast's question."""
        return self.placed(data).rows["question"].map(self.names.index).to_numpy(int)

    def biases(self, values: Values, data: Panel) -> np.ndarray:
        """Return the mean error of each `placed` forecast."""
        asked = self._asked(data)
        return values[_BIAS.name][asked] if "biased" in self.errors else np.zeros(len(asked))

    def redrawn[P: Panel](
        self, values: Values, data: P, factors: np.ndarray, rng: np.random.Generator
    ) -> P:
        """Return the data with forecasts that are drawn given ``factors`` (dates, n)."""
        if data.surveys is None:
            return data
        rows = self.placed(data).rows
        errors = rng.standard_normal((len(data.dates), len(self.questions)))
        if self.persistent:
            memory = values[_PERSISTENCE.name] ** (data.dt / _QUARTER)
            for t in range(1, len(errors)):
                errors[t] = memory * errors[t - 1] + np.sqrt(1 - memory**2) * errors[t]
        means = self.fitted(values, data, factors) + self.biases(values, data)
        drawn = means + (errors * values[_SD.name])[rows["row"], self._asked(data)]
        return data.with_surveys(data.surveys.with_table(rows.assign(value=drawn)))

    def residual_problems(
        self, values: Values, data: Panel, factors: np.ndarray
    ) -> Iterator[Problem]:
        """Say if the forecasts stray from the expectations in a way that their errors cannot."""
        rows = self.placed(data).rows
        errors = rows["value"] - self.fitted(values, data, factors) - self.biases(values, data)
        by_question = errors.groupby(rows["question"])
        rmse = by_question.agg(lambda e: np.sqrt(np.mean(e**2)))
        if len(far := rmse[rmse > _MOST_RMSE]):
            yield Problem(
                "surveys-astray",
                f"The forecasts {name_some(far.index)} lie up to {1e4 * far.max():,.0f} bp from "
                "the model's expectations in RMSE, so they anchor nothing.",
                "Check their units, currency and dates, or leave them out with --survey-questions.",
            )
        if not self.persistent and len(high := _too_persistent(by_question)):
            choice = self.errors.replace("independent", "persistent")
            yield Problem(
                "persistent-survey-errors",
                f"The errors of the forecasts {name_some(high.index)} are persistent: their "
                f"autocorrelation reaches {high.max():.2f}. Taken as independent, they make the "
                "bands of term premia too narrow.",
                f"Let them persist, with {setting('survey_errors', choice)}.",
            )


def _too_persistent(errors: Any) -> pd.Series:
    """Return the autocorrelations from one survey to the next that chance does not explain."""
    memory = errors.agg(lambda e: (e * e.shift()).sum() / (e**2).sum())
    return memory[(memory > persistence_limit(errors.size())) & (errors.size() >= _FEW)]


@lru_cache(maxsize=8)
def _prepared(block: SurveyBlock, data: Panel) -> tuple[Placed, Values]:
    """Place the forecasts once, as every draw of a band filters the same data."""
    placed = (data.surveys or no_surveys()).place(data.dates, data.dt, block.names, inflation=True)
    horizons, values = placed.horizons, placed.values
    if not horizons:
        # A graph needs a row, even if it has no value.
        horizons, values = (Horizon(block.names[0], 0.0, 1.0),), np.full((len(values), 1), np.nan)
    tenors = dict(block.questions)
    spans = [Span(tenors[question], start, end) for question, start, end in horizons]
    asked = np.array([[h.question == name for name in block.names] for h in horizons], float)
    return placed, block.expected.inputs(spans) | {
        "survey_questions": asked,
        "survey_values": values,
    }
