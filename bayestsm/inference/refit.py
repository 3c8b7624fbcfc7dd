"""Estimates on another window of the data: only what forecasts need, and from a warm start."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayestsm.checks import FIX, PRIOR, name_some, option
from bayestsm.data import Panel
from bayestsm.inference import nuts
from bayestsm.inference.estimators import STOPPED
from bayestsm.inference.objective import TARGETS, Objective, Target
from bayestsm.inference.optimise import Peak
from bayestsm.inference.progress import Progress
from bayestsm.inference.regression import regressed
from bayestsm.inference.search import ascend, degeneracy, near_bounds, search
from bayestsm.models.core.base import Model
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Estimate, Problem, Severity, of_computation
from bayestsm.models.core.protocols import Maximises
from bayestsm.results.diagnostics import Diagnostics, chain_table
from bayestsm.results.grade import MANY, worst_first

#: Above this Pareto k, reweighted draws are unreliable and a refit is due.
MAX_PARETO_K = 0.7

DEGENERATE = "only-degenerate"

#: Shorter than for a fit: a forecast needs no precise interval for each parameter.
_SCHEDULE = [nuts.Settings(500, 200, 2), nuts.Settings(1000, 200, 2, target_accept=0.97)]

#: While the mode stays degenerate, one window in this many searches for a sound one.
_PATIENCE = 13


@dataclass(frozen=True)
class Refit:
    """A mode (size,) and draws (chain, draw, size), unconstrained; the mode alone but for NUTS.

    ``problem`` says why the estimate should not be trusted, or is None. ``degenerate`` counts the
    windows in a row, up to this one, whose mode is degenerate.
    """

    mode: np.ndarray
    draws: np.ndarray
    problem: Problem | None
    degenerate: int = 0


def failed_fits(fits: pd.DataFrame, what: str, loss: str) -> list[Problem]:
    """Name the ``fits`` whose ``status`` is failed, with that ``loss``."""
    return _marked(fits, "failed", what, loss)


def doubtful_fits(fits: pd.DataFrame, what: str) -> list[Problem]:
    """Name those whose status is doubtful."""
    return _marked(fits, "doubtful", what, "but were kept")


def _marked(fits: pd.DataFrame, status: str, what: str, effect: str) -> list[Problem]:
    if not (len(fits) and len(bad := fits[fits["status"] == status])):
        return []
    message = (
        f"{len(bad):,} of {len(fits):,} {what} are marked {status}, {effect}: "
        f"{name_some(bad.index.astype(str))}. The first: {bad['message'].iloc[0]}"
    )
    remedy = f"Give each more dates, or restrict the model with {PRIOR} or {FIX}."
    return [of_computation(f"{status}-fits", message, remedy, len(bad) >= MANY * len(fits))]


def examine(
    model: Model, values: Values, data: Panel, found: Problem | None
) -> tuple[Problem, ...]:
    """Return the problems of a study's estimate, with any that its refit ``found``."""
    screened = [p for p in model.screen(values, data) if p.severity is not Severity.DEGENERATE]
    every = *filter(None, [found]), *screened, *model.problems(Estimate(values, data))
    # A study reports no standard errors, and a note would only repeat for every estimate.
    return worst_first(
        p for p in every if p.code != "near-unit-root" and p.severity > Severity.NOTE
    )


def of_mode(objective: Objective, peak: Peak) -> Problem | None:
    """Return the problem of a mode that is degenerate, or was not reached."""
    if objection := degeneracy(objective, peak.x):
        message = f"The mode is degenerate: {objection.message}."
        return Problem(DEGENERATE, message, objection.remedy, Severity.FAILURE)
    return None if peak.converged else STOPPED


def _good_enough(worst: Diagnostics, _: int = 0) -> bool:
    few_diverged = worst.divergences <= 0.01 * worst.total_draws
    return worst.max_rhat <= 1.05 and worst.min_ess_bulk >= 100 and few_diverged


def shortcut[M: Model](
    model: M, data: Panel, method: str, last: tuple[M, Values] | None
) -> tuple[Values, bool] | None:
    """Return an estimate and whether it converged, if the model can give it without its graph."""
    if method == "ols":
        return regressed(model, data)[:2]
    return model.maximise(data, last) if method == "qmle" and isinstance(model, Maximises) else None


def _follow(objective: Objective, target: Target, last: Refit) -> Peak | None:
    """Climb from the last window's mode. None if it is time to search afresh."""
    peak = ascend(objective, target, near_bounds(last.mode, objective.layout), 1e-5)
    if not np.isfinite(peak.value):
        return None
    if degeneracy(objective, peak.x):
        # A search that found no sound mode will rarely find one with a few more dates.
        return None if last.degenerate % _PATIENCE == 0 else peak
    return peak if peak.converged else None


def refit(objective: Objective, method: str, last: Refit | None, rng: np.random.Generator) -> Refit:
    """Estimate from the ``last`` window's mode. Without one, or if it leads nowhere, search."""
    target, layout, quiet = TARGETS[method], objective.layout, Progress(False)
    peak = None if last is None else _follow(objective, target, last)
    if peak is None:
        peak = search(objective, target, rng, quiet)[0].peak
    problem, degenerate = of_mode(objective, peak), 0
    if problem and problem.code == DEGENERATE:
        degenerate = 1 + (last.degenerate if last else 0)
    if method != "nuts":
        return Refit(peak.x, peak.x[None, None], problem, degenerate)
    f = objective.function(target)
    x, statistics, table, _ = nuts.sample_until_clean(
        f, peak.x, _SCHEDULE, lambda x: chain_table(x, layout.labels), _good_enough, rng, quiet
    )
    worst = Diagnostics.of(table, statistics)
    if not _good_enough(worst):
        remedy = f"Tighten the priors with {PRIOR}, or use {option('method', 'map')}."
        problem = of_computation("not-converged", f"NUTS did not converge: {worst}.", remedy, True)
    return Refit(peak.x, x, problem, degenerate)
