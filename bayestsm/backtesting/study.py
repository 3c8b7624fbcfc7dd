"""A rolling study: forecast from each date with what was known then, and test the forecasts."""

import inspect
import itertools
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.backtesting.benchmarks import benchmark_risks
from bayestsm.backtesting.checkpoints import Checkpoints
from bayestsm.backtesting.result import Backtest
from bayestsm.backtesting.windows import SCORES, Arrays, Design, Stretch, run_stretches
from bayestsm.checks import check_count, choose, option
from bayestsm.data import Panel, ReturnPanel, Surveys
from bayestsm.data.calendar import in_window
from bayestsm.data.macro import Macro
from bayestsm.data.sources import Source
from bayestsm.errors import FitWarning, InputError
from bayestsm.forecasting.forecast import recipe_words
from bayestsm.forecasting.projection import Recipe
from bayestsm.forecasting.risk import cases
from bayestsm.forecasting.series import Wanted, make_series
from bayestsm.inference.executors import run_tasks
from bayestsm.inference.fit import resolved
from bayestsm.inference.objective import TARGETS
from bayestsm.inference.progress import Progress
from bayestsm.inference.regression import for_method, regressed
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.problems import Problem, note, of_computation
from bayestsm.models.core.protocols import HasComponents
from bayestsm.models.core.rate_data import MIN_DATES
from bayestsm.models.registry import as_model

_UNEXAMINED = of_computation(
    "unexamined",
    "The forecasts are from a checkpoint of release 0.1.0, which recorded no problems.",
    "Run the study again in a new folder, with --out DIR (checkpoints= in Python).",
)


def _origins(data: Panel, design: Design, first: Any, overlap: bool) -> list[int]:
    """Return the rows to forecast from: a horizon apart, unless the outcomes may ``overlap``."""
    h, n = design.horizon, len(data.dates)
    if first is None:
        start = (design.window or max(n // 2, MIN_DATES)) - 1
    else:
        start = int(in_window(data.dates, first, None).argmax()) - h
    if start + 1 < MIN_DATES:
        raise InputError(
            f"The first window would have {max(start + 1, 0)} dates, and a fit needs {MIN_DATES}. "
            f"Choose a later {option('first')}."
        )
    seen = np.isfinite(data.values).any(axis=1)
    if not (rows := [row for row in range(start, n - h, 1 if overlap else h) if seen[row]]):
        raise InputError(
            f"Of the {n:,} dates, none is left to forecast after a first window of {start + 1:,}."
        )
    return rows


def _forecast_words(design: Design) -> str:
    """Say how the forecasts are made, or refuse a recipe that they have no use for."""
    if not design.direct:
        return recipe_words(design.model, design.recipe)
    if design.recipe.ewma is not None:
        raise InputError(
            f"{option('ewma')} scales a path's first step, and the direct forecasts of OLS have "
            "no steps. Leave it out, or use qmle, map or nuts."
        )
    return "direct regressions at the horizon, independent errors"


def _facts(
    design: Design, data: Panel, rows: list[int], search_every: int, overlap: int
) -> dict[str, str]:
    outcomes = data.dates[np.add(rows, design.horizon)]
    refits = (
        f"every {design.refit_every} forecasts" if design.refit_every else "as Pareto k demands"
    )
    window = f"Rolling, {design.window:,} dates" if design.window else "Expanding"
    searches = "" if design.direct else f", a mode search every {search_every}"
    horizon = f"{design.horizon}, overlapping" if overlap else design.horizon
    return {
        "Model": design.model.description,
        "Data": f"{data.source}, {data.frequency}, at {', '.join(data.labels)}".lstrip(", "),
        **({} if data.surveys is None else {"Surveys": data.surveys.description}),
        **({} if data.macro is None else {"Macro series": data.macro.description}),
        "Method": f"{design.method.upper()} ({'Bayesian' if design.method == 'nuts' else 'plug-in'}"
        f" forecasts), seed {design.seed}",
        "Window": f"{window}; a refit {refits}{searches}",
        "Forecasts": f"{len(rows):,}, for {outcomes[0]:%Y-%m-%d} to {outcomes[-1]:%Y-%m-%d}; "
        f"horizon {horizon}, {design.paths:,} paths, {_forecast_words(design)}",
    }


def _tables(
    design: Design, data: Panel, rows: list[int], parts: list[Arrays]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    kept = [name for name in parts[0] if name != "problems"]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in kept}
    i, j, k = (axis.ravel() for axis in np.indices(joined["var"].shape))
    origins, (tails, levels) = data.dates[rows], map(np.array, zip(*design.cases, strict=True))
    names, changes = make_series(design.series, data)
    steps, spans = (changes(data.levels[:-h], data.levels[h:]) for h in (1, design.horizon))
    benchmarks = benchmark_risks(steps, spans, rows, design.cases)
    forecasts = {
        "date": data.dates[np.add(rows, design.horizon)][i],
        "origin": origins[i],
        "series": np.array(names)[j],
        "tail": tails[k],
        "level": levels[k],
        **{name: joined[name].ravel() for name in ("var", "es")},
        **{name: joined[name][i, j] for name in SCORES},
        **{name: risks.ravel() for name, risks in benchmarks.items()},
    }
    windows = {name: joined[name] for name in ("estimate", "pareto_k", "status", "message")}
    return pd.DataFrame(forecasts), pd.DataFrame(windows, origins.rename("origin"))


def _window_problems(part: Arrays) -> list[tuple[Problem, ...]]:
    if "problems" not in part:
        return [(_UNEXAMINED,)] * len(part["status"])
    return [tuple(map(Problem.from_dict, json.loads(text))) for text in part["problems"]]


@dataclass
class _Study:
    """A study's stretches, and by their index the results of those that are done.

    ``overlap`` is as in `Backtest`. It decides no forecast, so it is no part of the `Design`.
    """

    stretches: list[Stretch]
    search_every: int
    store: Checkpoints
    overlap: int
    done: dict[int, Arrays] = field(default_factory=dict)

    def result(self) -> Backtest:
        design, data = self.stretches[0].design, self.stretches[0].data
        rows = [row for stretch in self.stretches for row in stretch.origins]
        parts = [self.done[i] for i in sorted(self.done)]
        forecasts, windows = _tables(design, data, rows, parts)
        problems = [each for part in parts for each in _window_problems(part)]
        windows["problems"] = [",".join(problem.code for problem in each) for each in problems]
        if self.overlap:
            steps = data.dates.get_indexer(forecasts["origin"]) - rows[0]
            forecasts["tested"] = steps % design.horizon == 0
        facts = _facts(design, data, rows, self.search_every, self.overlap)
        by_origin = dict(zip(windows.index, problems, strict=True))
        caveats = (note("revised-macro", data.macro.hindsight),) if data.macro else ()
        return Backtest(forecasts, windows, facts, by_origin, data.warnings, self.overlap, caveats)


def _plan(
    model: LatentModel | str,
    data: Panel,
    method: str,
    surveys: Surveys | Source | None,
    macro: Macro | Source | None,
    series: Wanted,
    levels: float | Iterable[float],
    tail: str,
    horizon: int | str,
    overlap: bool,
    first: Any,
    window: int | str | None,
    refit_every: int | None,
    search_every: int,
    errors: str,
    ewma: float | None,
    paths: int,
    seed: int,
    checkpoints: str | os.PathLike[str] | None,
) -> _Study:
    """Check the arguments of `backtest`, and cut its origins into stretches."""
    choose(method, [*TARGETS, "ols"], "The method")
    choose(overlap, (True, False), "overlap")
    model = as_model(model)
    of_one_series = isinstance(model, HasComponents) and not model.separation
    if isinstance(data, ReturnPanel) and series and of_one_series:
        make_series(series, data)
        data, series = data.portfolio(series), None  # type: ignore[arg-type]
    # Anything but a panel is refused below.
    # Each window takes the model's constants from its own dates, so those of all are dropped.
    data = resolved(model, data, surveys, macro)[1]
    model = for_method(model, data, method)
    recipe = Recipe(errors, ewma)
    refit_every = 1 if refit_every is None and method != "nuts" else refit_every
    span = None if window is None else data.steps_in(window, "window")
    for name, value, least in (
        ("refit_every", 1 if refit_every is None else refit_every, 1),
        ("window", span or MIN_DATES, MIN_DATES),
        ("search_every", search_every, 1),
        ("paths", paths, 10),
        ("The seed", seed, 0),
    ):
        check_count(value, name, least)
    make_series(series, data)
    steps = data.steps_in(horizon)
    design = Design(
        model, method, steps, span, refit_every, series,
        cases(levels, tail, paths), recipe, int(paths), int(seed),
    )  # fmt: skip
    if design.direct:
        model.check(data)
    elif method == "ols":
        regressed(model.given(data), data)
    _forecast_words(design)
    parts = itertools.batched(_origins(data, design, first, overlap), search_every)
    stretches = [Stretch(design, data, part) for part in parts]
    return _Study(stretches, search_every, Checkpoints(checkpoints), steps - 1 if overlap else 0)


def _complete(studies: list[_Study], workers: int | None, scheduler: Any, progress: bool) -> None:
    """Load or run every stretch. Those with the same estimates are one task."""
    left: dict[Hashable, list[tuple[_Study, int]]] = defaultdict(list)
    for study in studies:
        for i, stretch in enumerate(study.stretches):
            if (arrays := study.store.load(stretch)) is None:
                left[stretch.estimation].append((study, i))
            else:
                study.done[i] = arrays
    groups = list(left.values())
    tasks = {k: [study.stretches[i] for study, i in group] for k, group in enumerate(groups)}

    def forecasts_done() -> int:
        return sum(len(study.stretches[i].origins) for study in studies for i in study.done)

    with Progress(progress) as bars:
        total = sum(len(stretch.origins) for study in studies for stretch in study.stretches)
        bar = bars.task("Forecasting", total, forecasts_done())
        for k, results in run_tasks(run_stretches, tasks, workers, scheduler):
            for (study, i), arrays in zip(groups[k], results, strict=True):
                study.store.save(study.stretches[i], arrays)
                study.done[i] = arrays
            bar.reach(forecasts_done())


def backtest(
    model: LatentModel | str,
    data: Panel,
    method: str = "nuts",
    *,
    surveys: Surveys | Source | None = None,
    macro: Macro | Source | None = None,
    series: Wanted = None,
    levels: float | Iterable[float] = (0.01, 0.05),
    tail: str = "lower",
    horizon: int | str = 1,
    overlap: bool = False,
    first: Any = None,
    window: int | str | None = None,
    refit_every: int | None = None,
    search_every: int = 52,
    errors: str = "persistent",
    ewma: float | None = None,
    paths: int = 10_000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Backtest:
    """Forecast from each date with only the data up to it, and test the forecasts.

    Parameters
    ----------
    model : Model or str
        A model, or a registered name such as "afns0".
    data : YieldPanel, MultiCurvePanel or ReturnPanel
        All the dates: those of the first window, and the outcomes.
    method : {"nuts", "map", "qmle", "ols"}
        NUTS forecasts with the posterior, and the others with their point estimate. By OLS, "dns"
        forecasts directly: it regresses its factors on themselves a horizon earlier.
    surveys : Surveys, optional
        As in `fit`. Each forecast uses only those that were published by its origin.
    macro : Macro, optional
        Macro series, as in `fit`. Each value counts from its period's end plus its publication lag.
    series, levels, tail
        As in `Forecast.risk`. Given weights, a model of one series is fitted to that portfolio.
    horizon, errors, ewma, paths
        As in `forecast`.
    overlap : bool
        Forecast from every date, not a horizon apart. The Diebold-Mariano tests allow for that, and
        the tests of VaR and ES use only the forecasts that are a horizon apart.
    first : date, optional
        The first outcome. By default it follows the first ``window``, or half of the data.
    window : int or str, optional
        Estimate on this many last dates, or a span such as "2y". By default on all so far.
    refit_every : int, optional
        Forecasts between refits. By default 1; NUTS reweights its draws instead, and in any case
        samples again when their Pareto k passes 0.7.
    search_every : int
        Forecasts between fresh mode searches. Each such stretch is one task and one checkpoint.
    seed : int
        The same seed gives the same result.
    workers : int, optional
        Local processes; by default one for each core. The result does not depend on them.
    scheduler : str or distributed.Client, optional
        Run on this Dask cluster instead.
    checkpoints : path, optional
        A folder for finished stretches. The same study resumes from them.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    Backtest
        Its ``forecasts`` has a row for each date, series, tail and level, in decimals or in the
        units of a portfolio's notionals. `Backtest.table` has the tests of VaR and ES, and
        `Backtest.scores` the accuracy beside a random walk's.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> study = bt.backtest(
    ...     "afns0", data, "map", first=1990, refit_every=14, levels=0.05, paths=1000,
    ...     workers=1, progress=False,
    ... )
    >>> study.table()["n"].to_dict()[("10y", "lower", 0.05)]
    14
    """
    study = _plan(
        model, data, method, surveys, macro, series, levels, tail, horizon, overlap, first, window,
        refit_every, search_every, errors, ewma, paths, seed, checkpoints,
    )  # fmt: skip
    _complete([study], workers, scheduler, progress)
    result = study.result()
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def backtest_variants(
    model: LatentModel, data: Panel, variants: Mapping[str, Mapping[str, Any]]
) -> dict[str, Backtest]:
    """Return what `backtest` gives for each variant's keywords.

    Variants that differ only in how they forecast share their estimates.
    """
    studies, by_executor = {}, defaultdict(list)
    for label, keywords in variants.items():
        call = inspect.signature(backtest).bind(model, data, **keywords)
        call.apply_defaults()
        executor = tuple(call.arguments.pop(name) for name in ("workers", "scheduler", "progress"))
        studies[label] = _plan(**call.arguments)
        by_executor[executor].append(studies[label])
    for executor, together in by_executor.items():
        _complete(together, *executor)
    return {label: study.result() for label, study in studies.items()}
