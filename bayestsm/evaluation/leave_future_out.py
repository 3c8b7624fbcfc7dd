"""Leave-future-out predictive density: each late date scored by a fit that has not seen it."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.inference.objective import Objective
from bayestsm.inference.refit import MAX_PARETO_K, Refit, refit
from bayestsm.models.core.draws import SAMPLE
from bayestsm.results.fit import Fit


class Scores(NamedTuple):
    """Each date's log predictive density and Pareto k, the estimates made, and any warnings."""

    table: pd.DataFrame
    refits: int
    warnings: list[str]


class _Refitter(azs.SamplingWrapper):
    """Estimates a fit again on its first dates. ArviZ sees only the dates that have yields."""

    def __init__(self, fit: Fit, held: int, done: Callable[[int], None]) -> None:
        super().__init__(fit.model)
        self.fit, self.done = fit, done
        self.rows = np.flatnonzero(np.isfinite(fit.data.values).any(axis=1))
        self.first, self.estimates = len(self.rows) - held, list[Refit]()
        # What the fit took from its data, such as a mixing matrix, has seen the future too.
        self.known = fit.model.given(fit.data.head(self.rows[self.first - 1] + 1))
        self.whole = Objective.of(self.known, fit.data, fit.method)

    def sel_observations(self, excluded: Any) -> tuple[int, Any]:
        return int(excluded[0]), excluded

    def sample(self, count: int) -> Refit:
        fit, rng = self.fit, np.random.default_rng([self.fit.seed, count])
        past = fit.data.head(self.rows[count - 1] + 1)
        fit.model.check(past)
        # The first estimate searches afresh: the saved mode has seen the future.
        last = self.estimates[-1] if self.estimates else None
        objective = Objective.of(self.known, past, fit.method)
        self.estimates.append(refit(objective, fit.method, last, rng))
        self.done(count - self.first)
        return self.estimates[-1]

    def get_inference_data(self, estimate: Refit) -> xr.DataTree:
        return xr.DataTree.from_dict(
            {"posterior": xr.Dataset({"x": ((*SAMPLE, "entry"), estimate.draws)})}
        )

    def log_likelihood__i(self, excluded: Any, idata: xr.DataTree) -> xr.DataArray:
        terms = self.whole.terms_at(idata["posterior"]["x"].to_numpy(), self.rows[excluded])
        return xr.DataArray(terms, dims=(*SAMPLE, "date"))


def _by_reweighting(refitter: _Refitter) -> tuple[np.ndarray, np.ndarray, list[str]]:
    # ArviZ wants in-sample terms for a count of parameters that is not reported here.
    unused = xr.Dataset({"yields": ((*SAMPLE, "date"), np.zeros((1, 1, len(refitter.rows))))})
    tree = xr.DataTree.from_dict({"log_likelihood": unused.assign_coords(date=refitter.rows)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = azs.lfo_cv(
            tree, refitter, refitter.first, 1, "date", pointwise=True, k_threshold=MAX_PARETO_K
        )
    said = [f"ArviZ: {w.message}" for w in caught if w.category is UserWarning]
    return result.elpd_i.to_numpy(), result.pareto_k.to_numpy(), list(dict.fromkeys(said))


def leave_future_out(fit: Fit, held: int, done: Callable[[int], None]) -> Scores:
    """Score each of the last ``held`` dates, one step ahead, by the fit's own method.

    A posterior is reweighted from date to date, and sampled again when Pareto k demands it. A point
    estimate is made again for every date. ``done`` is told how many dates are behind.
    """
    refitter = _Refitter(fit, held, done)
    counts = range(refitter.first, len(refitter.rows))
    if fit.sampled:
        scores, k, found = _by_reweighting(refitter)
    else:
        terms = [refitter.whole.terms(refitter.sample(n).mode)[refitter.rows[n]] for n in counts]
        scores = np.array(terms)
        k = np.full(held, np.nan)
        found = []
    if problems := [estimate.problem for estimate in refitter.estimates if estimate.problem]:
        found.append(
            f"{len(problems)} of {len(refitter.estimates)} refits had a fault. {problems[0]}"
        )
    done(held)
    table = pd.DataFrame({"elpd": scores, "pareto_k": k}, fit.data.dates[refitter.rows[counts]])
    return Scores(table, len(refitter.estimates), found)
