"""One stretch of a rolling study: a fresh mode search, then warm refits or reweighting.

A stretch needs nothing from another, so they run anywhere and in any order.
"""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from bayestsm.backtesting.scores import score_draws, score_random_walk
from bayestsm.data import YieldPanel
from bayestsm.data.portfolio import Portfolio
from bayestsm.errors import FitError, InputError
from bayestsm.forecasting.projection import Projector, Recipe
from bayestsm.forecasting.risk import var_and_es
from bayestsm.forecasting.series import make_series
from bayestsm.inference.objective import Objective
from bayestsm.inference.refit import MAX_PARETO_K, refit
from bayestsm.models.curve import CurveModel

SCORES = ("change", "mean", "pit", "crps", "log_score", "walk_crps", "walk_log_score")

_KEPT_DRAWS = 1000

#: name -> an array with a row for each origin
type Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Design:
    """A study's settings; `bayestsm.backtest` describes them. Spans are in time steps."""

    model: CurveModel
    method: str
    horizon: int
    window: int | None
    refit_every: int | None
    series: str | Portfolio
    cases: tuple[tuple[str, float], ...]
    recipe: Recipe
    paths: int
    seed: int

    def first_row(self, row: int) -> int:
        """Return where the window that ends at ``row`` starts."""
        return 0 if self.window is None else max(0, row + 1 - self.window)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some origins, as rows of the whole study's data."""

    design: Design
    data: YieldPanel
    origins: tuple[int, ...]

    def rng(self, row: int, purpose: int) -> np.random.Generator:
        """Return random numbers that depend on the seed and the date alone."""
        return np.random.default_rng([self.design.seed, self.data.dates[row].toordinal(), purpose])


class _Estimated:
    """An estimate on the window that ends at ``row``, ready to forecast from then on."""

    def __init__(self, stretch: Stretch, row: int, start: np.ndarray | None) -> None:
        design, dates, rng = stretch.design, stretch.data.dates, stretch.rng(row, 0)
        self.design, self.row, self.first = design, row, design.first_row(row)
        data = stretch.data.between(dates[self.first], dates[stretch.origins[-1]])
        design.model.check(past := data.between(end=dates[row]))
        objective = Objective.of(design.model, past, design.method)
        self.estimate = refit(objective, design.method, start, rng)
        x, layout = self.estimate.draws.reshape(-1, objective.layout.size), objective.layout
        x = x[:: max(1, len(x) // _KEPT_DRAWS)]
        self.projector = Projector(
            design.model, data, row - self.first, layout.unpack(self.estimate.mode),
            layout.unpack(x), design.recipe, rng,
        )  # fmt: skip
        self.equal, self._changes = np.ones(len(x)), None
        if len(x) > 1:
            # The terms of the dates that will enter the window, and of those that will leave it.
            self._leaving = design.first_row(stretch.origins[-1]) - self.first
            rows = np.r_[: self._leaving, row + 1 - self.first : len(data.dates)]
            self._changes = Objective.of(design.model, data, design.method).terms_at(x, rows)

    def weights(self, row: int) -> tuple[np.ndarray, float]:
        """Return the draws' weights for the window that ends at ``row``, and their Pareto k."""
        if self._changes is None:
            return self.equal, np.nan
        entered = self._changes[:, self._leaving :][:, : row - self.row].sum(axis=1)
        ratios = entered - self._changes[:, : self.design.first_row(row) - self.first].sum(axis=1)
        if not (np.isfinite(ratios).all() and np.ptp(ratios) > 0):
            return self.equal, np.inf
        # ArviZ takes the log-likelihood of what is left out, the negative of the log ratio.
        smoothed, k = array_stats.psislw(-ratios)
        return np.exp(smoothed), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


def _blank(stretch: Stretch, series: int) -> Arrays:
    count, cases = len(stretch.origins), len(stretch.design.cases)
    return {
        **{name: np.full((count, series), np.nan) for name in SCORES},
        **{name: np.full((count, series, cases), np.nan) for name in ("var", "es")},
        **{name: np.full(count, "", object) for name in ("estimate", "status", "message")},
        "pareto_k": np.full(count, np.nan),
    }


def run_stretch(stretch: Stretch) -> Arrays:
    """Forecast from each origin and score the outcome. A window that fails keeps its row."""
    design, values, h = stretch.design, stretch.data.values, stretch.design.horizon
    names, changes = make_series(design.series, stretch.data)
    out, current, mode, age = _blank(stretch, len(names)), None, None, 0
    for i, row in enumerate(stretch.origins):
        out["change"][i] = outcome = changes(values[row], values[row + h])
        try:
            due = current is None or age == design.refit_every
            if current is not None and not due:
                weights, out["pareto_k"][i] = current.weights(row)
                out["estimate"][i] = "reweighted" if design.method == "nuts" else "kept"
            if current is None or due or out["pareto_k"][i] > MAX_PARETO_K:
                out["estimate"][i] = "searched" if mode is None else "warm"
                current, age = _Estimated(stretch, row, mode), 0
                weights, mode = current.equal, current.estimate.mode
            start, paths = current.projector.paths(
                row - current.first, weights, design.paths, h, stretch.rng(row, 1)
            )
            with np.errstate(all="ignore"):
                ordered = np.sort(changes(start, paths[:, -1]), axis=0)
            if not np.isfinite(ordered).all():
                raise FitError("The estimate gives forecasts that are not finite.")
        except (InputError, FitError, np.linalg.LinAlgError) as error:
            out["status"][i], out["message"][i], current = "failed", str(error), None
            continue
        age, problem, first = age + 1, current.estimate.problem, design.first_row(row)
        out["status"][i], out["message"][i] = "doubtful" if problem else "ok", problem
        past = changes(values[first : row + 1][:-h], values[first + h : row + 1])
        for name, value in (
            score_draws(ordered, outcome) | score_random_walk(past, outcome)
        ).items():
            out[name][i] = value
        risks = [var_and_es(ordered, *case) for case in design.cases]
        out["var"][i], out["es"][i] = np.transpose(risks, (1, 2, 0))
    return {name: a.astype(str) if a.dtype == object else a for name, a in out.items()}
