"""One stretch of a rolling study: a fresh mode search, then warm refits or reweighting.

A stretch needs nothing from another, so they run anywhere and in any order.
"""

import copy
import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from arviz_stats.base import array_stats

from bayestsm.backtesting.scores import score_draws, score_random_walk
from bayestsm.data import Panel
from bayestsm.errors import FitError, InputError
from bayestsm.forecasting.direct import DirectProjector
from bayestsm.forecasting.forecast import make_projector
from bayestsm.forecasting.projection import Projector, Recipe
from bayestsm.forecasting.risk import var_and_es
from bayestsm.forecasting.series import Wanted, make_series
from bayestsm.inference.estimators import STOPPED
from bayestsm.inference.objective import Objective
from bayestsm.inference.refit import MAX_PARETO_K, Refit, examine, refit, shortcut
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import FitsInTwoSteps

SCORES = ("change", "mean", "pit", "crps", "log_score", "walk_crps", "walk_log_score")

_KEPT_DRAWS = 1000

#: name -> an array with a row for each origin. That of the problems holds JSON.
type Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Design:
    """A study's settings; `bayestsm.backtest` describes them. Spans are in time steps."""

    model: LatentModel
    method: str
    horizon: int
    window: int | None
    refit_every: int | None
    series: Wanted
    cases: tuple[tuple[str, float], ...]
    recipe: Recipe
    paths: int
    seed: int

    @property
    def direct(self) -> bool:
        """Whether the forecasts come from a regression at the horizon, not from the dynamics."""
        return self.method == "ols" and isinstance(self.model, FitsInTwoSteps)

    def first_row(self, row: int) -> int:
        """Return where the window that ends at ``row`` starts."""
        return 0 if self.window is None else max(0, row + 1 - self.window)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some origins, as rows of the whole study's data."""

    design: Design
    data: Panel
    origins: tuple[int, ...]

    @property
    def estimation(self) -> Hashable:
        """What decides the estimates. Stretches that agree in it differ only in their forecasts."""
        design = self.design
        settings = design.model, design.method, design.window, design.refit_every, design.seed
        data = self.data
        return settings, self.origins, data.labels, data.values.tobytes(), data.auxiliary_digest

    def window(self, row: int) -> tuple[Panel, Panel]:
        """Return the window that ends at ``row``, and the same up to its estimate's last origin."""
        first = self.design.first_row(row)
        end = self.origins[self.origins.index(row) :][: self.design.refit_every][-1]
        past = self.data.head(row + 1, first)
        return past, past if end == row else self.data.head(end + 1, first)

    def rng(self, row: int, purpose: int) -> np.random.Generator:
        """Return random numbers that depend on the seed and the date alone."""
        return np.random.default_rng([self.design.seed, self.data.dates[row].toordinal(), purpose])


class _Estimated:
    """An estimate on the window that ends at ``row``, ready to forecast from then on."""

    model: LatentModel
    values: Values

    def __init__(self, stretch: Stretch, row: int, last: "_Estimated | None") -> None:
        design, method, rng = stretch.design, stretch.design.method, stretch.rng(row, 0)
        self.design, self.row, self.first = design, row, design.first_row(row)
        past, data = stretch.window(row)
        self.model = model = design.model.given(past, last.model if last else None)
        self.found: Refit | None = None
        self.labels: list[str] = []
        near = (last.model, last.values) if last else None
        if quick := shortcut(model, past, method, near):
            self.values, problem = quick[0], None if quick[1] else STOPPED
            draws, x = {name: value[None] for name, value in self.values.items()}, np.zeros((1, 0))
        else:
            model.check(past)
            objective = Objective.of(model, past, method)
            # A mode is no starting value once a survey question has entered or left the window.
            self.labels = objective.layout.labels
            start = last.found if last and last.labels == self.labels else None
            self.found = found = refit(objective, method, start, rng)
            x, layout = found.draws.reshape(-1, objective.layout.size), objective.layout
            x, problem = x[:: max(1, len(x) // _KEPT_DRAWS)], found.problem
            self.values, draws = layout.unpack(found.mode), layout.unpack(x)
        doubt = problem or next(model.screen(self.values, past), None)
        self.doubt = doubt.message if doubt else ""
        problems = examine(model, self.values, past, problem)
        self.problems = json.dumps([each.to_dict() for each in problems])
        known = row - self.first
        self._data, self._draws, self._rng = data, draws, rng
        self.equal, self._changes = np.ones(len(x)), None
        if len(x) > 1:
            # The terms of the dates that will enter the window, and of those that will leave it.
            # The first term is of the start, not of a step. Every window has one, so it stays.
            self._leaving = design.first_row(self.first + len(data.dates) - 1) - self.first
            rows = np.r_[1 : self._leaving + 1, known + 1 : len(data.dates)]
            self._changes = Objective.of(model, data, method).terms_at(x, rows)

    def projector(self, design: Design) -> Projector | DirectProjector:
        """Return the source of paths. It draws the same numbers, whatever other recipes ran."""
        known, rng = self.row - self.first, copy.deepcopy(self._rng)
        return make_projector(
            self.model, self._data, known, self.values, self._draws, design.recipe, rng
        )

    def weights(self, row: int) -> tuple[np.ndarray, float]:
        """Return the draws' weights for the window that ends at ``row``, and their Pareto k."""
        if self._changes is None:
            return self.equal, np.nan
        entered = self._changes[:, self._leaving :][:, : row - self.row].sum(axis=1)
        ratios = entered - self._changes[:, : self.design.first_row(row) - self.first].sum(axis=1)
        if not (np.isfinite(ratios).all() and np.ptp(ratios) > 0):
            return self.equal, np.inf
        try:
            # ArviZ takes the log-likelihood of what is left out, the negative of the log ratio.
            smoothed, k = array_stats.psislw(-ratios)
        except ValueError:
            # No tail can be fitted, as when a stuck chain repeats the heaviest draw. So refit.
            return self.equal, np.inf
        return np.exp(smoothed), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


class _Direct(_Estimated):
    """A window for direct forecasts. They need no parameters of the model, so none is examined."""

    def __init__(self, stretch: Stretch, row: int, last: _Estimated | None) -> None:
        self.row, self.first = row, stretch.design.first_row(row)
        self.model = stretch.design.model
        past, self._data = stretch.window(row)
        self.model.check(past)
        self.doubt, self.problems = "", "[]"
        self.equal, self._changes = np.ones(1), None

    def projector(self, design: Design) -> DirectProjector:
        # Regressed here, since studies at different horizons may share their windows.
        model = cast(FitsInTwoSteps, self.model)
        forecasts = model.direct_forecasts(self._data, self.row - self.first, design.horizon)
        return DirectProjector(forecasts, self._data)


def _blank(stretch: Stretch, series: int) -> Arrays:
    count, cases = len(stretch.origins), len(stretch.design.cases)
    return {
        **{name: np.full((count, series), np.nan) for name in SCORES},
        **{name: np.full((count, series, cases), np.nan) for name in ("var", "es")},
        **{name: np.full(count, "", object) for name in ("estimate", "status", "message")},
        "problems": np.full(count, "[]", object),
        "pareto_k": np.full(count, np.nan),
    }


#: (row, the estimate before) -> the estimate
type _Estimates = dict[tuple[int, _Estimated | None], _Estimated]


def _run_stretch(stretch: Stretch, estimates: _Estimates) -> Arrays:
    """Forecast from each origin and score the outcome. A window that fails keeps its row."""
    design, values, h = stretch.design, stretch.data.levels, stretch.design.horizon
    names, changes = make_series(design.series, stretch.data)
    out, current, last, age = _blank(stretch, len(names)), None, None, 0
    past_changes = changes(values[:-h], values[h:])
    estimated = _Direct if design.direct else _Estimated
    for i, row in enumerate(stretch.origins):
        out["change"][i] = outcome = changes(values[row], values[row + h])
        try:
            due = current is None or age == design.refit_every
            if current is not None and not due:
                weights, out["pareto_k"][i] = current.weights(row)
                out["estimate"][i] = "reweighted" if design.method == "nuts" else "kept"
            if current is None or due or out["pareto_k"][i] > MAX_PARETO_K:
                out["estimate"][i] = "searched" if last is None else "warm"
                if (row, last) not in estimates:
                    estimates[row, last] = estimated(stretch, row, last)
                projector = estimates[row, last].projector(design)
                last = current = estimates[row, last]
                weights, age = current.equal, 0
            start, paths = projector.paths(
                row - current.first, weights, design.paths, h, stretch.rng(row, 1)
            )
            with np.errstate(all="ignore"):
                ordered = np.sort(changes(start, paths[:, -1]), axis=0)
            if not np.isfinite(ordered).all():
                raise FitError("The estimate gives forecasts that are not finite.")
        except (InputError, FitError, np.linalg.LinAlgError) as error:
            out["status"][i], out["message"][i], current = "failed", str(error), None
            continue
        age, first = age + 1, design.first_row(row)
        out["status"][i] = "doubtful" if current.doubt else "ok"
        out["message"][i], out["problems"][i] = current.doubt, current.problems
        past = past_changes[first : max(row + 1 - h, first)]
        for name, value in (
            score_draws(ordered, outcome) | score_random_walk(past, outcome)
        ).items():
            out[name][i] = value
        risks = [var_and_es(ordered, *case) for case in design.cases]
        out["var"][i], out["es"][i] = np.transpose(risks, (1, 2, 0))
    return {name: a.astype(str) if a.dtype == object else a for name, a in out.items()}


def run_stretches(stretches: Sequence[Stretch]) -> list[Arrays]:
    """Run stretches of one `Stretch.estimation`, and make each estimate once."""
    estimates: _Estimates = {}
    return [_run_stretch(stretch, estimates) for stretch in stretches]
