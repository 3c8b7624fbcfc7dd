"""Estimates on another window of the data: only what forecasts need, and from a warm start."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data import Panel
from bayestsm.inference import nuts
from bayestsm.inference.objective import TARGETS, Objective
from bayestsm.inference.progress import Progress
from bayestsm.inference.regression import regressed
from bayestsm.inference.search import ascend, degeneracy, search
from bayestsm.models.core.base import Model
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Maximises
from bayestsm.results.diagnostics import Diagnostics, chain_table

#: Above this Pareto k, reweighted draws are unreliable and a refit is due.
MAX_PARETO_K = 0.7

STOPPED = "The optimiser stopped before the maximum."

#: Shorter than for a fit: a forecast needs no precise interval for each parameter.
_SCHEDULE = [nuts.Settings(500, 200, 2), nuts.Settings(1000, 500, 2, target_accept=0.97)]

#: A warm start brings an entry that has run to a bound back to here, where it can move again.
_FARTHEST = 25.0


@dataclass(frozen=True)
class Refit:
    """A mode (size,) and draws (chain, draw, size), unconstrained; the mode alone but for NUTS.

    ``problem`` says why the estimate should not be trusted, or is empty.
    """

    mode: np.ndarray
    draws: np.ndarray
    problem: str


def troubles(fits: pd.DataFrame, what: str, loss: str) -> list[str]:
    """Name the ``fits`` whose ``status`` is failed, with that ``loss``, and the doubtful ones."""
    return [
        f"{len(bad):,} of {len(fits):,} {what} are marked {status}, {effect}: "
        f"{name_some(bad.index.astype(str))}. The first: {bad['message'].iloc[0]}"
        for status, effect in (("failed", loss), ("doubtful", "but were kept"))
        if len(fits) and len(bad := fits[fits["status"] == status])
    ]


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


def refit(
    objective: Objective, method: str, start: np.ndarray | None, rng: np.random.Generator
) -> Refit:
    """Estimate from ``start``. Without one, or if it leads nowhere, search for the mode afresh."""
    target, layout, quiet = TARGETS[method], objective.layout, Progress(False)
    f, peak = objective.function(target), None
    if start is not None:
        side = layout.towards_bound(start)
        peak = ascend(
            objective, target, np.where(side * start > _FARTHEST, side * _FARTHEST, start), 1e-5
        )
    if peak is None or not peak.converged or degeneracy(objective, peak.x):
        peak = search(objective, target, rng, quiet)[0].peak
    if objection := degeneracy(objective, peak.x):
        problem = f"The mode is degenerate: {objection.message}."
    else:
        problem = "" if peak.converged else STOPPED
    if method != "nuts":
        return Refit(peak.x, peak.x[None, None], problem)
    x, statistics, table, _ = nuts.sample_until_clean(
        f, peak.x, _SCHEDULE, lambda x: chain_table(x, layout.labels), _good_enough, rng, quiet
    )
    worst = Diagnostics.of(table, statistics)
    return Refit(peak.x, x, problem if _good_enough(worst) else f"NUTS did not converge: {worst}.")
