"""From the highest mode to a result: by sampling, or by a normal approximation."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.checks import FIX, NUTS, intervals_call, name_some, option
from bayestsm.inference import nuts
from bayestsm.inference.objective import Interpreted, Objective, Target
from bayestsm.inference.optimise import Peak
from bayestsm.inference.progress import Progress
from bayestsm.inference.robustness import narrow_intervals
from bayestsm.inference.uncertainty import Uncertainty, settle_on_bounds, uncertainty
from bayestsm.models.core.draws import SAMPLE, quantities, to_columns, to_dataset
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Problem, of_computation, of_identification
from bayestsm.results.diagnostics import Diagnostics, chain_table, sampling_problems
from bayestsm.results.identification import Identification

_APPROXIMATE_DRAWS = 1000

STOPPED = of_computation(
    "stopped",
    "The optimiser stopped before the maximum.",
    f"Try another {option('seed')}, hold a weakly identified parameter with {FIX}, or use {NUTS}.",
    fatal=True,
)


@dataclass(frozen=True)
class Outcome:
    """A method's part of a `Fit`, and any draw that lies ``higher`` than the mode."""

    groups: dict[str, xr.Dataset]
    loglik: float
    converged: bool
    problems: list[Problem]
    settings: dict[str, Any] = field(default_factory=dict)
    higher: Values | None = None


def _labels(objective: Interpreted) -> list[str]:
    coords = objective.layout.coords
    return [label for q in quantities(objective.model) for label in q.labels(coords)]


def _dataset(objective: Interpreted, values: Values, dims: tuple[str, ...] = ()) -> xr.Dataset:
    return to_dataset(objective.model, objective.data, values, dims)


def _uncertainty_group(
    objective: Interpreted, covariances: dict[str, np.ndarray], on_bound: list[str]
) -> xr.Dataset:
    layout, labels = objective.layout, _labels(objective)
    status = dict.fromkeys(labels, "derived")
    status |= {label: "fixed" for slot in layout.slots for label in slot.labels}
    status |= dict.fromkeys(layout.labels, "free") | dict.fromkeys(on_bound, "boundary")
    stacked, kinds = np.array(list(covariances.values())), np.array(list(status.values()))
    for kind, value in ("fixed", 0.0), ("boundary", np.nan):
        stacked[:, kinds == kind] = stacked[:, :, kinds == kind] = value
    return xr.Dataset(
        {"covariance": (("kind", "row", "column"), stacked), "status": ("row", kinds)},
        {"kind": list(covariances), "row": labels, "column": labels},
    )


def _information_group(matrix: np.ndarray, labels: Any) -> xr.Dataset:
    coords = {"row": list(labels), "column": list(labels)}
    return xr.Dataset({"information": (("row", "column"), matrix)}, coords)


def _clean(worst: Diagnostics, attempt: int) -> bool:
    """A stray divergence is worth one more run."""
    return worst.passed and (attempt > 1 or not worst.divergences)


def by_sampling(
    objective: Objective,
    peak: Peak,
    schedule: list[nuts.Settings],
    rng: np.random.Generator,
    progress: Progress,
) -> Outcome:
    """Sample the posterior from its highest mode, with each setting in turn until one is clean."""
    f, layout = objective.function(Target.UNCONSTRAINED_POSTERIOR), objective.layout
    posteriors = []

    def tabulate(x: np.ndarray) -> pd.DataFrame:
        posteriors.append(_dataset(objective, layout.unpack(x), SAMPLE))
        return chain_table(to_columns(objective.model, posteriors[-1]), _labels(objective))

    x, statistics, table, settings = nuts.sample_until_clean(
        f, peak.x, schedule, tabulate, _clean, rng, progress
    )
    posterior, columns = posteriors[-1], to_columns(objective.model, posteriors[-1])
    loglik = objective.logliks(x)
    statistics["loglik"] = (SAMPLE, loglik)
    problems = sampling_problems(table, statistics)
    higher = None
    if (excess := float(statistics["lp"].max()) - peak.value) > nuts.HIGHER:
        higher = layout.unpack(x.reshape(-1, layout.size)[statistics["lp"].to_numpy().argmax()])
        message = (
            f"A chain rose {excess:.1f} above the highest mode that the search found, so there "
            "is another mode."
        )
        remedy = f"Fit again with another {option('seed')}, and compare the two."
        problems.append(of_computation("higher-mode", message, remedy))
    # Measured from the first draw, so that a fixed value comes back exactly.
    first = posterior.isel(chain=0, draw=0, drop=True)
    covariance = np.cov((columns - columns[0, 0]).reshape(-1, columns.shape[-1]), rowvar=False)
    groups = {
        "posterior": posterior,
        "sample_stats": statistics,
        "estimate": first + (posterior - first).mean(SAMPLE),
        "uncertainty": _uncertainty_group(objective, {"posterior": covariance}, []),
    }
    found = uncertainty(
        objective, Target.UNCONSTRAINED_POSTERIOR, peak.x, np.zeros(layout.size, bool)
    )
    groups["information"] = _information_group(found.information, layout.labels)
    problems += Identification.of(groups["information"]).problems
    problems += narrow_intervals(
        layout.labels, found.influence, np.diag(found.covariances["hessian"])
    )
    passed = Diagnostics.of(table, statistics).passed
    return Outcome(groups, float(loglik.max()), passed, problems, asdict(settings), higher)


def _approximate_draws(
    objective: Interpreted, x: np.ndarray, covariance: np.ndarray, rng: np.random.Generator
) -> Values:
    """Draw from the normal approximation, reflected into each parameter's range.

    Normal on the parameters' own scale: on a logarithmic one, an estimate near zero would give
    draws of any size.
    """
    sd = np.sqrt(np.nan_to_num(np.diag(covariance)))
    scale = np.where(sd > 0, sd, 1.0)
    correlation = np.nan_to_num(covariance) / np.outer(scale, scale)
    moves = sd * rng.multivariate_normal(
        np.zeros(len(x)), correlation, (1, _APPROXIMATE_DRAWS), "ignore", method="eigh"
    )
    layout = objective.layout
    moves *= layout.slopes(x)
    free = [s.support.from_real(x[s.place]) + moves[..., s.place] for s in layout.slots]
    return layout.complete([s.support.reflect(v) for s, v in zip(layout.slots, free, strict=True)])


def by_maximising(
    objective: Objective, target: Target, peak: Peak, rng: np.random.Generator
) -> Outcome:
    """Describe the highest mode by its standard errors."""
    layout = objective.layout
    x, on_bound = settle_on_bounds(objective.function(target), peak.x, layout.towards_bound(peak.x))
    found = uncertainty(objective, target, x, on_bound)
    return point_outcome(objective, x, on_bound, found, peak.converged and found.gain < 0.01, rng)


def carried_over(
    objective: Interpreted, x: np.ndarray, found: Uncertainty
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the covariances of all that a fit reports, by the delta method, and its slopes."""
    steps = np.minimum(found.steps, 1e-5)
    moved = objective.layout.unpack(x + np.array([np.diag(steps), -np.diag(steps)]))
    ahead, behind = to_columns(objective.model, _dataset(objective, moved, SAMPLE))
    delta = (ahead - behind).T / (2 * steps)
    return {kind: delta @ matrix @ delta.T for kind, matrix in found.covariances.items()}, delta


def _point_problems(
    names: np.ndarray, on_bound: np.ndarray, found: Uncertainty, fisher: xr.Dataset, converged: bool
) -> Iterator[Problem]:
    if on_bound.any():
        yield of_identification(
            "boundary",
            f"On a boundary: {name_some(names[on_bound])}. Such an estimate has no standard error, "
            "and the other errors hold it fixed.",
            f"For its interval use {intervals_call('profile')}, or {NUTS}.",
        )
    if found.flat.any():
        yield of_identification(
            "singular-hessian",
            f"The Hessian is singular along {name_some(names[found.flat])}, which the data do not "
            "identify. There are no Hessian or sandwich errors, and bands leave out parameter "
            "uncertainty.",
            f"Hold one of these parameters with {FIX}, or use priors, with {NUTS}.",
            fatal=True,
        )
        return
    if not converged:
        yield STOPPED
    unidentified = Identification.of(fisher).problems
    yield from unidentified
    if not unidentified and np.isnan(found.covariances.get("opg", 0.0)).any():
        yield of_identification(
            "singular-scores",
            "The outer product of the scores is singular, as when a parameter rests on one date. "
            "There are no outer-product errors, and its sandwich error is too small.",
            f"Use {intervals_call('profile')}.",
        )
    reported = np.diag(next(iter(found.covariances.values())))
    yield from narrow_intervals(names, found.influence, reported)


def point_outcome(
    objective: Interpreted,
    x: np.ndarray,
    on_bound: np.ndarray,
    found: Uncertainty,
    converged: bool,
    rng: np.random.Generator,
) -> Outcome:
    """Carry an optimum's covariances over to the parameters, and say what is wrong with it."""
    layout, names = objective.layout, np.array(objective.layout.labels)
    exact = np.where(on_bound, np.copysign(np.inf, x), x)
    covariances, delta = carried_over(objective, x, found)
    fisher = _information_group(found.information, names[~on_bound])
    problems = list(_point_problems(names, on_bound, found, fisher, converged))
    draws = _approximate_draws(objective, exact, next(iter(found.covariances.values())), rng)
    # A product with a parameter on its bound is held there too.
    held = delta[:, on_bound].any(axis=1) & (np.abs(delta[:, ~on_bound]) < 1e-30).all(axis=1)
    bound = [*names[on_bound], *np.array(_labels(objective))[held]]
    groups = {
        "approximation": _dataset(objective, draws, SAMPLE),
        "estimate": _dataset(objective, layout.unpack(exact)),
        "uncertainty": _uncertainty_group(objective, covariances, bound),
        "information": fisher,
    }
    return Outcome(groups, objective.loglik(x), converged, problems)
