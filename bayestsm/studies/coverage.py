"""How often each kind of interval covers the truth, when the model may be wrong."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import check_count, choose
from bayestsm.errors import FitError, FitWarning, InputError
from bayestsm.inference.executors import run_all
from bayestsm.inference.fit import fit
from bayestsm.inference.intervals import KINDS, intervals, replication_count
from bayestsm.inference.refit import failed_fits
from bayestsm.models.core.model import Columns, LatentModel
from bayestsm.models.core.parameter_vector import given_values
from bayestsm.models.core.problems import Problem, Severity
from bayestsm.results.fit import Fit
from bayestsm.results.grade import GRADES, Graded, GradedStudy
from bayestsm.studies.monte_carlo import Truth, checked_models

CASE = ["model", "interval", "truth"]


@dataclass(frozen=True, eq=False, repr=False)
class Coverage(GradedStudy):
    """What `coverage` found. Its grade is of the study, not of the models.

    Attributes
    ----------
    results : DataFrame
        A row for each ``model``, ``interval``, ``truth``, ``dataset`` and ``parameter``: its true
        ``value``, the interval's ``lower`` and ``upper`` ends, and whether they have ``covered``
        it. An interval that does not exist has not.
    fits : DataFrame
        A row for each of the first four: the ``grade`` of the posterior or of the intervals, the
        codes of its ``problems``, a ``status`` (ok or failed) and a ``message``.
    prob : float
    """

    results: pd.DataFrame
    fits: pd.DataFrame
    prob: float

    def summary(self) -> pd.DataFrame:
        """Tabulate each model, interval and truth, without the fits that gave no result.

        Returns
        -------
        DataFrame
            The number of ``datasets``; the ``coverage``, averaged over the parameters, and its
            standard error ``se``; the ``lowest`` coverage and the ``parameter`` that has it; and
            the shares of the grades ``pass``, ``caution`` and ``fail``.
        """
        rows, graded = {}, self.fits[self.fits["status"] == "ok"].groupby(CASE)["grade"]
        for case, group in self.results.groupby(CASE, sort=False):
            each = group.groupby("dataset")["covered"].mean()
            by_parameter = group.groupby("parameter", sort=False)["covered"].mean()
            grades = graded.get_group(case)
            rows[case] = {
                "datasets": len(each), "coverage": each.mean(), "se": each.sem(),
                "lowest": by_parameter.min(), "parameter": by_parameter.idxmin(),
                **{grade: (grades == grade).mean() for grade in GRADES},
            }  # fmt: skip
        index = pd.MultiIndex.from_tuples(rows, names=CASE)
        return pd.DataFrame(list(rows.values()), index)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """The fits that gave no result."""
        return tuple(failed_fits(self.fits, "fits", "and are left out"))


@dataclass(frozen=True, eq=False)
class _Design:
    series: Columns
    n_obs: int
    frequency: str
    prob: float
    replications: int | None
    sampler: Mapping[str, Any]


def _true_values(truth: Truth, result: Fit) -> pd.Series:
    """Return the values of the fit's free parameters that the truth has too."""
    process, values = truth
    coords, complete = process.coords(result.data), process.complete(values, result.data)
    known: dict[str, float] = {}
    for parameter in process.parameters():
        given = {parameter.name: tuple(np.ravel(complete[parameter.name]))}
        known.update(
            zip(parameter.labels(coords), given_values(parameter, coords, given), strict=True)
        )
    free = result.model.layout(result.data).labels
    return pd.Series({label: known[label] for label in free if label in known}, dtype=float)


#: An interval's ends beside the true values, or None if there are none; and its row of ``fits``.
type _Outcome = tuple[pd.DataFrame | None, dict[str, str]]

_ERRORS = InputError, FitError, np.linalg.LinAlgError


def _failure(error: Exception) -> _Outcome:
    return None, {"grade": "fail", "problems": "", "status": "failed", "message": str(error)}


def _outcome(design: _Design, result: Fit, values: pd.Series, kind: str) -> _Outcome:
    graded: Graded = result
    if kind == "posterior":
        table = result.summary(design.prob)
    else:
        count = design.replications if kind.endswith("bootstrap") else None
        try:
            graded = found = intervals(
                result, kind, design.prob, parameters=values.index, replications=count,
                workers=1, progress=False,
            )  # fmt: skip
        except _ERRORS as error:
            return _failure(error)
        table = found.table
    codes = ",".join(p.code for p in graded.problems if p.severity > Severity.NOTE)
    record = {"grade": graded.grade, "problems": codes, "status": "ok", "message": ""}
    return table.loc[values.index, ["lower", "upper"]].assign(value=values), record


def _trial(task: tuple[_Design, Truth, LatentModel, tuple[str, ...], int]) -> dict[str, _Outcome]:
    """Find the posterior, or the QMLE's intervals of several kinds, on one data set."""
    design, truth, model, kinds, seed = task
    settings = design.sampler if kinds == ("posterior",) else {"method": "qmle"}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            data, _ = truth[0].simulate(
                truth[1], design.n_obs, design.series, frequency=design.frequency, seed=seed
            )
            result = fit(model, data, seed=seed + 1, progress=False, **settings)
            if (values := _true_values(truth, result)).empty:
                raise InputError(f"{model.name} has no free parameter that {truth[0].name} has.")
        except _ERRORS as error:
            return dict.fromkeys(kinds, _failure(error))
        return {kind: _outcome(design, result, values, kind) for kind in kinds}


def checked_counts(
    datasets: Mapping[str, Mapping[str, int]], names: list[str]
) -> dict[str, Mapping[str, int]]:
    """Return the argument ``datasets`` of `coverage`, for the models of these names."""
    if not isinstance(datasets, Mapping):
        raise InputError("datasets maps each model's name to its kinds of interval, with a count.")
    for name in names:
        if not (isinstance(plan := datasets.get(name), Mapping) and plan):
            raise InputError(f"datasets needs counts for {name}, such as {{'posterior': 100}}.")
        for kind, count in plan.items():
            choose(kind, ["posterior", *KINDS], "The kind of interval")
            check_count(count, f"The data sets of {name}'s {kind}")
    return {name: datasets[name] for name in names}


def checked_samplers(
    samplers: Mapping[str, Mapping[str, Any]] | None, names: list[str]
) -> Mapping[str, Mapping[str, Any]]:
    """Return the argument ``samplers`` of `coverage`, which may name only these models."""
    if samplers is None:
        return {}
    tables = samplers.values() if isinstance(samplers, Mapping) else [samplers]
    if not all(isinstance(table, Mapping) for table in tables):
        raise InputError("samplers maps a model's name to its settings, such as {'draws': 400}.")
    for name, settings in samplers.items():
        choose(name, names, "A model in samplers")
        for key in settings:
            choose(key, ("draws", "tune", "chains", "target_accept"), f"A setting of {name}")
    return samplers


def coverage(
    truths: Mapping[str, Truth],
    models: Mapping[str, LatentModel | str],
    series: Columns,
    datasets: Mapping[str, Mapping[str, int]],
    *,
    n_obs: int = 480,
    frequency: str = "monthly",
    prob: float = 0.9,
    replications: int | None = None,
    samplers: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Coverage:
    """Fit every model to the same simulated data sets of every truth, and count the hits.

    A parameter is scored if it is free in the model, and the truth has one of its name.

    Parameters
    ----------
    truths, models, series
        As in `monte_carlo`.
    datasets : mapping
        A model's name -> each kind of interval -> the number of data sets. A kind is "posterior",
        or one that `bayestsm.intervals` has.
    n_obs, frequency
        Of each data set.
    prob, replications
        As in `bayestsm.intervals`.
    samplers : mapping, optional
        A model's name -> its ``draws``, ``tune``, ``chains`` or ``target_accept``, as in `fit`.
    seed, workers, scheduler, progress
        As in `backtest`.

    Returns
    -------
    Coverage
        Its ``results`` has a row for each model, interval, truth, data set and parameter.
        `Coverage.summary` gives the share of the intervals that cover the true value.
    """
    made = checked_models(truths, models, series, frequency)
    plans = checked_counts(datasets, list(made))
    settings = checked_samplers(samplers, list(made))
    replication_count(replications, prob)
    check_count(n_obs, "n_obs")
    check_count(seed, "The seed", 0)
    tasks = {}
    for name, truth in itertools.product(made, truths):
        design = _Design(series, n_obs, frequency, prob, replications, settings.get(name, {}))
        for k, sampled in itertools.product(range(max(plans[name].values())), (True, False)):
            kinds = tuple(
                kind for kind, count in plans[name].items()
                if k < count and (kind == "posterior") == sampled
            )  # fmt: skip
            own_seed = int(np.random.default_rng([seed, k, 2]).integers(2**31))
            if kinds:
                tasks[name, truth, k, sampled] = design, truths[truth], made[name], kinds, own_seed
    tables, records = [], []
    for (name, truth, k, _), found in run_all(_trial, tasks, workers, scheduler, progress).items():
        for kind, (table, record) in found.items():
            case = {"model": name, "interval": kind, "truth": truth, "dataset": k}
            records.append(case | record)
            if table is not None:
                tables.append(table.rename_axis("parameter").reset_index().assign(**case))
    if not tables:
        raise FitError(f"Every fit failed. The first: {records[0]['message']}")
    results = pd.concat(tables, ignore_index=True)[
        [*CASE, "dataset", "parameter", "value", "lower", "upper"]
    ]
    results["covered"] = results["value"].between(results["lower"], results["upper"])
    study = Coverage(results, pd.DataFrame(records), prob)
    for message in study.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return study
