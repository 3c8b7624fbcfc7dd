"""Monte Carlo studies of estimators: simulate, fit, and score out of sample."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import stats

from bayestsm.checks import check_count, choose
from bayestsm.errors import FitError, FitWarning, InputError
from bayestsm.inference.executors import run_all
from bayestsm.inference.objective import TARGETS, Objective
from bayestsm.inference.optimise import Peak
from bayestsm.inference.progress import Progress
from bayestsm.inference.refit import examine, failed_fits, of_mode
from bayestsm.inference.search import best_of_starts, search
from bayestsm.models.core.model import Columns, LatentModel
from bayestsm.models.core.problems import Problem
from bayestsm.models.core.protocols import DescribesRates, OfRegressions, PricesBonds, PricesSpreads
from bayestsm.models.core.rate_data import MIN_DATES
from bayestsm.models.registry import as_model
from bayestsm.results.grade import GradedStudy, across, worst_first

#: What a study varies.
FACTORS = ("truth", "model", "n_obs", "starts", "holdout")

type Truth = tuple[LatentModel, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class MonteCarlo(GradedStudy):
    """What `monte_carlo` found.

    Attributes
    ----------
    results : DataFrame
        A row for each ``truth``, ``model``, ``n_obs``, ``starts`` (0 for the full mode search),
        ``holdout`` and ``dataset``. In sample: ``loglik``, ``converged``, and a ``message`` if the
        fit failed. Out of sample: the mean ``log_score``, and in decimals the ``rmse`` of all the
        yields and that of each maturity, such as ``rmse_3m``.
    fit_problems : mapping
        A fit's name -> the problems of its estimate, which `problems` gathers.
    """

    results: pd.DataFrame
    fit_problems: Mapping[str, tuple[Problem, ...]] = field(default_factory=dict)

    def summary(self) -> pd.DataFrame:
        """Summarise the results over the data sets.

        Returns
        -------
        DataFrame
            Indexed by ``truth``, ``model``, ``n_obs``, ``starts`` and ``holdout``: the number of
            ``fits``, the share ``converged``, and the medians of ``loglik``, ``log_score`` and each
            ``rmse``, which is in decimals.
        """
        groups = self.results.groupby(list(FACTORS), sort=False)
        scores = ["loglik", "log_score", *self.results.filter(like="rmse")]
        counts = {"fits": groups["rmse"].count(), "converged": groups["converged"].mean()}
        return pd.DataFrame(counts).join(groups[scores].median())

    def wilcoxon(self, by: str = "model", score: str = "rmse") -> pd.DataFrame:
        """Test each pair of values of one design variable, with the others held.

        Parameters
        ----------
        by : {"truth", "model", "n_obs", "starts", "holdout"}
            The variable whose values are compared.
        score : str
            "loglik", "log_score", "rmse", or one maturity's, such as "rmse_3m".

        Returns
        -------
        DataFrame
            Indexed by the other four variables: the pair ``first`` and ``second``, their
            ``first_median`` and ``second_median``, and the two-sided ``p_value`` of Wilcoxon's
            rank-sum test.
        """
        choose(by, FACTORS, "by")
        choose(score, self.summary().columns[2:], "The score")
        others, rows = [name for name in FACTORS if name != by], []
        for key, group in self.results.dropna(subset=score).groupby(others, sort=False):
            for (a, x), (b, y) in itertools.combinations(group.groupby(by, sort=False)[score], 2):
                rows.append((*key, a, b, x.median(), y.median(), stats.ranksums(x, y).pvalue))
        columns = [*others, "first", "second", "first_median", "second_median", "p_value"]
        return pd.DataFrame(rows, columns=columns).set_index(others)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """The fits that failed, and the problems of the others, which are scored all the same."""
        fits = self.results.drop_duplicates([*FACTORS[:-1], "dataset"])
        fits = fits.assign(status=np.where(fits["message"] == "", "ok", "failed"))
        failed = failed_fits(fits, "fits", "and have no scores")
        return worst_first([*failed, *across(self.fit_problems, "fits")])


@dataclass(frozen=True, eq=False)
class _Design:
    series: Columns
    frequency: str
    method: str
    longest: int
    starts: tuple[int, ...]
    holdouts: tuple[int, ...]


def _peaks(objective: Objective, design: _Design, rng: np.random.Generator) -> Iterator[Peak]:
    target = TARGETS[design.method]
    if design.starts == (0,):
        return iter([search(objective, target, rng, Progress(False))[0].peak])
    return best_of_starts(objective, target, design.starts, rng)


def _trial(task: tuple[_Design, Truth, LatentModel, int, int]) -> list[dict[str, Any]]:
    """Fit one model to the ``n_obs`` dates before one data set's held-out ones."""
    design, (process, truth), model, n_obs, seed = task
    priced = cast(PricesBonds, model)
    length = design.longest + max(design.holdouts)
    data = process.simulate(
        truth, length, design.series, frequency=design.frequency, seed=seed
    ).data
    data, rows = data.between(data.dates[design.longest - n_obs]), []
    try:
        model.check(past := data.head(n_obs))
        objective, whole = (Objective.of(model, d, design.method) for d in (past, data))
        peaks = _peaks(objective, design, np.random.default_rng([seed, 1]))
        for starts, peak in zip(design.starts, peaks, strict=True):
            values = objective.layout.unpack(peak.x)
            problems = examine(model, values, past, of_mode(objective, peak))
            terms = whole.terms(peak.x)
            factors, _ = priced.filter(values, data)
            fitted = priced.curve(values, factors, data.maturities)
            for holdout in design.holdouts:
                squares = ((data.values - fitted)[n_obs : n_obs + holdout] ** 2).mean(axis=0)
                rows.append(
                    {"starts": starts, "holdout": holdout, "loglik": terms[:n_obs].sum()}
                    | {"converged": peak.converged, "message": "", "problems": problems}
                    | {
                        "log_score": terms[n_obs : n_obs + holdout].mean(),
                        "rmse": squares.mean() ** 0.5,
                    }
                    | {
                        f"rmse_{label}": x**0.5
                        for label, x in zip(data.labels, squares, strict=True)
                    }
                )
    except (InputError, FitError, np.linalg.LinAlgError) as error:
        failed = {"loglik": np.nan, "converged": False, "message": str(error), "problems": ()}
        left = itertools.islice(itertools.product(design.starts, design.holdouts), len(rows), None)
        rows += [
            {"starts": s, "holdout": h, **failed, "log_score": np.nan, "rmse": np.nan}
            for s, h in left
        ]
    return rows


def has_latent_curve(model: object) -> bool:
    """Whether a model is one of latent factors, whose data are the yields of one curve."""
    return isinstance(model, DescribesRates) and not isinstance(
        model, OfRegressions | PricesSpreads
    )


def _checked(model: LatentModel | str) -> LatentModel:
    if not has_latent_curve(made := as_model(model)):
        raise InputError(
            f"A Monte Carlo study takes latent-factor models of yields, not {made!r:.60}."
        )
    return made


def checked_models(
    truths: Mapping[str, Truth],
    models: Mapping[str, LatentModel | str],
    series: Columns,
    frequency: str,
) -> dict[str, LatentModel]:
    """Return the models, if every truth can be simulated and every model fitted to yields."""
    if not all(isinstance(given, Mapping) and given for given in (truths, models)):
        raise InputError("truths and models each map at least one name to a truth or a model.")
    for name, truth in truths.items():
        if not (isinstance(truth, tuple | list) and len(truth) == 2 and has_latent_curve(truth[0])):
            raise InputError(f"The truth {name} must be a model and its values.")
        truth[0].simulate(truth[1], 2, series, frequency=frequency)
    return {name: _checked(model) for name, model in models.items()}


def _counts(given: int | Iterable[int], what: str, least: int = 1) -> tuple[int, ...]:
    counts: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    for count in counts or [given]:
        check_count(count, what, least)
    return tuple(sorted(set(map(int, counts))))


def monte_carlo(
    truths: Mapping[str, Truth],
    models: Mapping[str, LatentModel | str],
    series: Columns,
    *,
    n_obs: int | Iterable[int] = 500,
    starts: int | Iterable[int] | None = None,
    holdout: int | Iterable[int] = 120,
    datasets: int = 20,
    frequency: str = "monthly",
    method: str = "qmle",
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> MonteCarlo:
    """Fit every model to the same simulated data sets of every truth, and score the later dates.

    Parameters
    ----------
    truths : mapping
        A name -> (model, values), as `Model.simulate` takes them.
    models : mapping
        A name -> a model to estimate. Its starts never see the true values.
    series : str or sequence
        The maturities.
    n_obs : int or several
        Dates to fit. Every length ends where the held-out dates begin.
    starts : int or several, optional
        Keep the best of this many starts. By default, run the full mode search.
    holdout : int or several
        Dates to score, with the estimate held.
    datasets : int
        For each truth.
    frequency : {"daily", "weekly", "monthly"}
        Of the simulated dates.
    method : {"qmle", "map"}
        The estimator, as in `fit`.
    seed, workers, scheduler, progress
        As in `backtest`.

    Returns
    -------
    MonteCarlo
        Its ``results`` has a row for each truth, model, ``n_obs``, ``starts``, ``holdout`` and data
        set, with the out-of-sample ``log_score``, and ``rmse`` in decimals.
    """
    choose(method, ("qmle", "map"), "The method")
    check_count(datasets, "datasets")
    check_count(seed, "The seed", 0)
    made = checked_models(truths, models, series, frequency)
    lengths, tries = (
        _counts(n_obs, "n_obs", MIN_DATES),
        (0,) if starts is None else _counts(starts, "starts"),
    )
    design = _Design(series, frequency, method, lengths[-1], tries, _counts(holdout, "holdout"))
    tasks = {
        (truth, name, n, k): (
            design,
            truths[truth],
            model,
            n,
            int(np.random.default_rng([seed, k, 1]).integers(2**62)),
        )
        for truth, (name, model), n, k in itertools.product(
            truths, made.items(), lengths, range(datasets)
        )
    }
    done = run_all(_trial, tasks, workers, scheduler, progress)
    names = (*FACTORS[:3], "dataset")
    rows = [dict(zip(names, key, strict=True)) | row for key in tasks for row in done[key]]
    label = "{model} on {truth} {dataset}, {n_obs} dates and {starts} starts"
    problems = {label.format(**row): row.pop("problems") for row in rows}
    result = MonteCarlo(pd.DataFrame(rows), problems)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
