"""Frequentist intervals around the QMLE, by any of seven methods."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayestsm.checks import FIX, NUTS, check_count, choose, name_some, option
from bayestsm.errors import FitError, FitWarning, InputError
from bayestsm.inference.bootstrap import Bootstrap, bias_shifts, percentile_ends, replicate
from bayestsm.inference.estimators import carried_over
from bayestsm.inference.executors import run_all
from bayestsm.inference.fit import fit as estimate
from bayestsm.inference.likelihood_ratio import Profile, profile_interval
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.robustness import NARROW, narrow_intervals, score_lags, without_symptoms
from bayestsm.inference.uncertainty import AT_BOUND, uncertainty
from bayestsm.models.core.draws import to_columns, to_dataset
from bayestsm.models.core.problems import Problem, of_computation
from bayestsm.results.bands import tails
from bayestsm.results.fit import Fit, check_fit
from bayestsm.results.grade import worst_first
from bayestsm.results.intervals import Intervals

#: Each kind of interval, and the codes of the QMLE's problems that it does not have.
KINDS = {
    "hessian": (),
    "opg": (),
    "sandwich": (),
    "newey-west": ("non-normal-shocks",),
    "profile": ("boundary", "close-mode", "singular-scores"),
    "parametric-bootstrap": ("boundary", "close-mode", "singular-scores"),
    "block-bootstrap": ("boundary", "close-mode", "non-normal-shocks"),
}

#: The standard errors to which a kind comes down in a long sample, where it has none of its own.
_IN_THE_LIMIT = {
    "profile": "hessian",
    "parametric-bootstrap": "hessian",
    "block-bootstrap": "newey-west",
}

_REPLICATIONS = 199

#: This much of a bias correction, in standard errors, may be left out without a warning.
_MOST_BIAS = 0.5

#: (function, tasks) -> their results
type _Executor = Callable[[Callable[[Any], Any], dict[Any, Any]], dict[Any, Any]]


def replication_count(given: int | None, prob: float) -> int:
    """Return the number of a bootstrap's replications, which must reach into its tails."""
    least = max(int(np.ceil(1 / tails(prob)[0] - 1 - 1e-9)), 2)
    count = max(_REPLICATIONS, least) if given is None else given
    check_count(count, f"For {prob:.0%} intervals, replications", least)
    return count


def _chosen(fit: Fit, parameters: str | Iterable[str] | None) -> list[str]:
    """Return the rows of the summary that are asked for, by their own name or a parameter's."""
    if parameters is None:
        return list(fit.elements)
    several = isinstance(parameters, Iterable) and not isinstance(parameters, str)
    names = list(parameters) if several else [str(parameters)]
    known = {quantity.name: None for quantity in fit.elements.values()} | fit.elements
    for name in names or [""]:
        choose(name, known, "A parameter")
    return [label for label, q in fit.elements.items() if label in names or q.name in names]


def _unconstrained(objective: Objective, values: dict[str, np.ndarray]) -> np.ndarray:
    x = objective.layout.to_real(values)
    return np.where(np.isinf(x), np.copysign(AT_BOUND, x), x)


def _maximum(fit: Fit, progress: bool) -> Fit:
    """Return the fit if it is the QMLE, of a likelihood that has not been corrected since."""
    if fit.method == "qmle":
        objective = Objective.of(fit.model, fit.data, "qmle")
        if abs(objective.loglik(_unconstrained(objective, fit.estimate)) - fit.loglik) < 1e-3:
            return fit
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return estimate(fit.model, fit.data, "qmle", seed=fit.seed, progress=progress)


def _normal(fit: Fit, sd: np.ndarray, prob: float) -> pd.DataFrame:
    table = fit.summary()
    sd = np.where(table["status"] == "boundary", np.nan, sd)
    ranges = np.array([(q.support.lower, q.support.upper) for q in fit.elements.values()])
    lower, upper = np.clip(
        table["estimate"].to_numpy() + np.outer(ndtri(tails(prob)), sd), *ranges.T
    )
    return table[["estimate"]].assign(sd=sd, lower=lower, upper=upper)


def _profile_task(task: tuple[Fit, str, float]) -> tuple[float, float, float]:
    fit, label, critical = task
    objective, modes = Objective.of(fit.model, fit.data, "qmle"), fit.idata["modes"].to_dataset()
    # The interval holds every local maximum that the test does not reject.
    near = ((modes["distance"] < critical**2 / 2) & ~modes["degenerate"]).to_numpy()
    rivals = _unconstrained(objective, {str(k): v.to_numpy() for k, v in modes.items()})[1:]
    starts = np.vstack([_unconstrained(objective, fit.estimate), rivals[near[1:]]])
    return profile_interval(
        Profile(objective, label, fit.elements[label], fit.loglik, critical), starts
    )


def _by_profile(
    fit: Fit, labels: list[str], prob: float, run: _Executor
) -> tuple[pd.DataFrame, list[Problem]]:
    critical, summary = float(ndtri(tails(prob)[1])), fit.summary().loc[labels]
    # A fixed value, and whatever is derived from fixed ones alone, has no variance.
    moving = summary.index[summary["sd"] != 0]
    found = run(_profile_task, {label: (fit, label, critical) for label in moving})
    rows = [
        found.get(label, (value, value, 0.0))[:2] for label, value in summary["estimate"].items()
    ]
    lower, upper = np.transpose(rows)
    table = summary[["estimate"]].assign(
        sd=(upper - lower) / (2 * critical), lower=lower, upper=upper
    )
    problems = []
    if (gain := max((row[2] for row in found.values()), default=-np.inf) - fit.loglik) > 0.1:
        message = f"A profile rose {gain:.1f} above the estimate, so that is not the maximum."
        remedy = f"Fit again with another {option('seed')}."
        problems.append(of_computation("higher-mode", message, remedy, fatal=True))
    if len(lost := table.index[table[["lower", "upper"]].isna().any(axis=1)]):
        message = f"The profile of {name_some(lost)} could not be followed to its end."
        remedy = f"Use {option('kind', 'parametric-bootstrap')}."
        problems.append(of_computation("lost-profile", message, remedy))
    return table, problems


def _by_bootstrap(
    fit: Fit, labels: list[str], bootstrap: Bootstrap, count: int, prob: float, run: _Executor
) -> tuple[pd.DataFrame, pd.DataFrame, list[Problem]]:
    results = run(replicate, {k: (bootstrap, k) for k in range(count)}).values()
    reasons = [result for result in results if isinstance(result, str)]
    if len(reasons) > count - 2:
        raise FitError(f"{len(reasons)} of {count} replications failed. The first: {reasons[0]}")
    model = bootstrap.model.replace(priors={})
    x = np.array([result for result in results if not isinstance(result, str)])
    columns = to_columns(
        model, to_dataset(model, fit.data, model.layout(fit.data).unpack(x), ("k",))
    )
    drawn = pd.DataFrame(columns, columns=list(fit.elements))[labels].rename_axis("replication")
    table = fit.summary().loc[labels, ["estimate"]]
    inside = (fit.summary().loc[labels, "status"] != "boundary").to_numpy()
    shifts = bias_shifts(drawn.to_numpy(), table["estimate"].to_numpy())
    shifts *= inside & (bootstrap.block is None)
    (lower, upper), lacking = percentile_ends(drawn.to_numpy(), np.array(tails(prob)), shifts)
    table = table.assign(sd=(drawn - drawn.iloc[0]).std(), lower=lower, upper=upper)
    problems = []
    if len(biased := table.index[lacking > _MOST_BIAS]):
        message = f"The bias of {name_some(biased)} is more than {count} replications can correct."
        remedy = f"Raise {option('replications', str(10 * count))}, or use {NUTS}."
        problems.append(of_computation("few-replications", message, remedy))
    if reasons:
        message = f"{len(reasons)} of {count} replications failed. The first: {reasons[0]}"
        remedy = f"Hold what makes them fail with {FIX}, or use {option('kind', 'profile')}."
        problems.append(of_computation("failed-fits", message, remedy, len(reasons) > count / 10))
    return table, drawn, problems


def _problems(
    fit: Fit,
    kind: str,
    labels: list[str],
    influence: np.ndarray,
    covariances: dict[str, np.ndarray],
) -> list[Problem]:
    """Return the fit's problems that this kind of interval has too.

    The dates' ``influence`` and the ``covariances`` are of every row of the summary.
    """
    mended = {NARROW, *KINDS[kind]}
    if not (fit.summary().loc[labels, "status"] == "boundary").any():
        mended.add("boundary")
    kept = [problem for problem in fit.problems if problem.code not in mended]
    asked = np.isin(list(fit.elements), labels)
    variances = np.diag(covariances[_IN_THE_LIMIT.get(kind, kind)])
    narrow = narrow_intervals(labels, influence[:, asked], variances[asked])
    return without_symptoms([*kept, *narrow])


def intervals(
    fit: Fit,
    kind: str,
    prob: float = 0.95,
    *,
    parameters: str | Iterable[str] | None = None,
    replications: int | None = None,
    block: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Intervals:
    """Give confidence intervals around the QMLE.

    Parameters
    ----------
    fit : Fit
        If its method is another, the QMLE of its model and data is estimated first.
    kind : str
        From standard errors: "hessian", "opg", "sandwich" or "newey-west". From the likelihood
        ratio: "profile". From a fresh mode search on each replication: "parametric-bootstrap",
        which simulates from the estimate, or "block-bootstrap", which resamples the dates.
    prob : float
        The confidence level.
    parameters : str or sequence, optional
        Names such as "decay", "mean" or "mean[level]". By default all.
    replications : int, optional
        Of a bootstrap (199).
    block : int, optional
        Dates in a block. By default, one more than the lags of the Newey-West errors.
    seed : int, optional
        By default the fit's.
    workers, scheduler, progress
        As in `backtest`.

    Returns
    -------
    Intervals
        Its ``table`` has a row for each parameter: ``estimate``, ``sd``, ``lower`` and ``upper``,
        in decimals and years. Each of its warnings that the fit did not have is also issued as a
        `FitWarning`.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> qmle = bt.fit("afns0", data, "qmle", seed=0, progress=False)
    >>> found = bt.intervals(qmle, "newey-west", parameters="decay", workers=1, progress=False)
    >>> found.table.index.tolist()
    ['decay']
    """
    check_fit(fit, "intervals")
    choose(kind, KINDS, "The kind of interval")
    labels = _chosen(fit, parameters)
    if replications is not None and not kind.endswith("bootstrap"):
        raise InputError(f"{option('replications')} applies only to a bootstrap.")
    if block is not None and kind != "block-bootstrap":
        raise InputError(f"{option('block')} applies only to the block-bootstrap.")
    count = replication_count(replications, prob)
    check_count(seed := fit.seed if seed is None else seed, "The seed", 0)
    if block is not None:
        check_count(block, "block")
        if block > fit.data.n_obs / 2:
            raise InputError(f"block must be at most half of the {fit.data.n_obs:,} dates.")
    qmle = _maximum(fit, progress)
    objective = Objective.of(qmle.model, qmle.data, "qmle")
    x = _unconstrained(objective, qmle.estimate)
    on_bound = (objective.layout.towards_bound(x) != 0) & (np.abs(x) == AT_BOUND)
    found = uncertainty(objective, Target.LIKELIHOOD, x, on_bound)
    covariances, slopes = carried_over(objective, x, found)
    run = partial(run_all, workers=workers, scheduler=scheduler, progress=progress)
    drawn, own = pd.DataFrame(), list[Problem]()
    if kind == "profile":
        table, own = _by_profile(qmle, labels, prob, run)
    elif kind.endswith("bootstrap"):
        length = block or 1 + score_lags(found.influence) if kind == "block-bootstrap" else None
        bootstrap = Bootstrap(qmle.model, qmle.data, qmle.estimate, length, int(seed))
        table, drawn, own = _by_bootstrap(qmle, labels, bootstrap, count, prob, run)
    else:
        choose(kind, found.covariances, f"For {qmle.model.name}, the kind of standard error")
        table = _normal(qmle, np.sqrt(np.diag(covariances[kind])), prob)
    inherited = _problems(qmle, kind, labels, found.influence @ slopes.T, covariances)
    problems = worst_first([*inherited, *own])
    result = Intervals(qmle, kind, prob, table.loc[labels], drawn, problems)
    for message in result.warnings:
        if message not in fit.warnings:
            warnings.warn(message, FitWarning, stacklevel=2)
    return result
