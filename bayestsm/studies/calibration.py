"""Simulation-based calibration (Talts and others): do the intervals cover what they say?

If parameters are drawn from the prior and data from them, the truth is one more draw from the
posterior. Its rank among the draws is then uniform.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import stats

from bayestsm.checks import check_count, name_some, option
from bayestsm.data import Panel, Rate, YieldPanel
from bayestsm.errors import FitError, FitWarning, InputError
from bayestsm.inference.executors import run_all
from bayestsm.inference.objective import Objective
from bayestsm.inference.refit import doubtful_fits, failed_fits, refit
from bayestsm.models.core.draws import draw_prior, thin
from bayestsm.models.core.model import Columns, LatentModel, Names, Simulation
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.problems import Problem, note, of_computation
from bayestsm.models.core.protocols import (
    OfRegressions,
    PricesBonds,
    SplitsInflation,
    has_real_yields,
)
from bayestsm.models.registry import as_model
from bayestsm.results.grade import GradedStudy, worst_first

#: Ranks run from 0 to this, so intervals of 50% and 90% hold whole numbers of them.
DRAWS = 99

_TRIES, _SIZE = 50, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(GradedStudy):
    """What `calibrate` found. Both tables have a row for each data set.

    Attributes
    ----------
    model : Model
    ranks : DataFrame
        How many of 99 posterior draws lie below the truth, for each free parameter, the
        ``log-likelihood``, and for a curve the last date's longest ``term premium``. NaN if the
        fit failed.
    fits : DataFrame
        ``status`` (ok, doubtful or failed), a ``message``, and how many data sets the model
        ``refused`` before this one.
    """

    model: LatentModel
    ranks: pd.DataFrame
    fits: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Calibration of {self.model.name}: {self.verdict}>"

    def summary(self) -> pd.DataFrame:
        """Tabulate each quantity's ranks.

        Returns
        -------
        DataFrame
            ``n``; ``mean_rank``, from 0 to 1 and above 0.5 if the posterior is too low; the
            ``coverage_50`` and ``coverage_90`` of the central intervals; and the ``p_value`` of
            Neyman's smooth test that the ranks have a uniform's mean and spread.
        """
        shares, even = (self.ranks + 0.5) / (DRAWS + 1), (np.arange(DRAWS + 1) + 0.5) / (DRAWS + 1)
        n = shares.count()
        away = (shares - 0.5).abs()
        squares = (even - 0.5) ** 2
        statistic = (shares.mean() - 0.5) ** 2 / even.var()
        statistic += ((away**2).mean() - squares.mean()) ** 2 / squares.var()
        covered = {f"coverage_{p}": (away < p / 200).sum() / n for p in (50, 90)}
        columns = {"n": n, "mean_rank": shares.mean(), **covered}
        table = pd.DataFrame(columns | {"p_value": stats.chi2.sf(n * statistic, 2)})
        return table.rename_axis("quantity")

    @property
    def rejected(self) -> list[str]:
        """The quantities whose p-value is below 5% divided by their number, the worst first."""
        p = self.summary()["p_value"].dropna().sort_values()
        return list(p.index[p * len(p) < _SIZE])

    @property
    def verdict(self) -> str:
        """Whether the ranks are uniform, in words."""
        if not (count := int((self.fits["status"] != "failed").sum())):
            return "NO RESULT: every fit failed. See the warnings."
        coverage = self.summary()["coverage_90"]
        finding = "No sign of miscalibration"
        if self.rejected:
            finding = f"NOT calibrated for {name_some(self.rejected)}"
        return (
            f"{finding}. In {count} data sets, 90% intervals cover {coverage.mean():.0%} on "
            f"average, and from {coverage.min():.0%} to {coverage.max():.0%}."
        )

    @property
    def problems(self) -> tuple[Problem, ...]:
        """A rejection, the fits that failed or are doubtful, and the data sets drawn again."""
        found = failed_fits(self.fits, "fits", "which can bias the ranks")
        found += doubtful_fits(self.fits, "fits")
        if self.rejected:
            message = f"The ranks of {name_some(self.rejected)} are not uniform."
            remedy = (
                f"One study in 20 is rejected by chance: try another {option('seed')}. "
                "If it fails again, the likelihood or the simulator is wrong."
            )
            found.append(of_computation("not-calibrated", message, remedy, fatal=True))
        if refused := int(self.fits["refused"].sum()):
            message = (
                f"{refused:,} data sets from the prior exploded or were refused by the model, and "
                "were drawn again. The result holds for the data that it accepts."
            )
            found.append(note("redrawn", message))
        return worst_first(found)


def _accepted(
    model: LatentModel, blank: Panel, rng: np.random.Generator
) -> tuple[int, Values, Simulation]:
    """Draw until the model takes the data. A choice by the data alone leaves the ranks uniform."""
    for refused, truth in enumerate(thin(draw_prior(model, blank, _TRIES, rng), _TRIES)):
        try:
            with np.errstate(all="ignore"):
                simulation = model.draw_data(truth, blank, rng)
            if not (np.abs(simulation.data.values) < 1).all():
                raise InputError("Some of the simulated values are beyond 100%.")
            model.check(simulation.data)
        except InputError as error:
            reason = error
        else:
            return refused, truth, simulation
    raise InputError(
        f"None of {_TRIES} data sets from the priors can be fitted. {reason} If they explode, "
        "tighten the priors of the dynamics."
    )


def _parts(model: PricesBonds, values: Values, factors: np.ndarray, data: Any) -> dict[str, float]:
    """Return the last date's term premium at the longest maturity, and any expected inflation."""
    years = float(data.curve.maturities[-1])
    longest = [Rate("zero", years)]
    neutral, fitted = (model.pricer(values, longest, flag)(factors[-1]) for flag in (True, False))
    parts = {"term premium": float((fitted - neutral)[0])}
    if has_real_yields(model):
        expected = cast(SplitsInflation, model).inflation_pricers(values, [years])[1]
        parts["expected inflation"] = float(expected(factors[-1])[0])
    return parts


def _ranks(
    objective: Objective,
    truth: Values,
    factors: np.ndarray,
    x: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[tuple[str, Any]]:
    model, data, layout = objective.model, objective.data, objective.layout
    true = layout.to_real(truth)
    below = (x - true) * layout.slopes(true) < 0
    yield from zip(layout.labels, below.sum(axis=0), strict=True)
    yield "log-likelihood", (objective.terms_at(x).sum(axis=1) < objective.loglik(true)).sum()
    if isinstance(model, PricesBonds):
        draws = map(layout.unpack, x)
        drawn = pd.DataFrame(
            [_parts(model, v, model.draw_factors(v, data, rng), data) for v in draws]
        )
        for name, true_part in _parts(model, truth, factors, data).items():
            known = not np.isnan(drawn[name] + true_part).any()
            yield name, (drawn[name] < true_part).sum() if known else np.nan


def _trial(task: tuple[LatentModel, Panel, int, int]) -> tuple[dict[str, Any], dict[str, Any]]:
    model, blank, seed, k = task
    rng = np.random.default_rng([seed, k])
    refused = _TRIES
    try:
        refused, truth, (data, factors) = _accepted(model, blank, rng)
        found = refit(objective := Objective(model, data), "nuts", None, rng)
        x = found.draws.reshape(-1, objective.layout.size)
        x = x[np.arange(DRAWS) * len(x) // DRAWS]
        ranks = dict(_ranks(objective, truth, factors.to_numpy(), x, rng))
    except (InputError, FitError, np.linalg.LinAlgError) as error:
        return {}, {"status": "failed", "message": str(error), "refused": refused}
    status = "doubtful" if found.problem else "ok"
    message = found.problem.message if found.problem else ""
    return ranks, {"status": status, "message": message, "refused": refused}


def calibrate(
    model: LatentModel | str,
    n_obs: int,
    series: Columns = None,
    *,
    frequency: str | None = None,
    surveys: bool = False,
    macro: Names = None,
    datasets: int = 100,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Calibration:
    """Check a model's posterior by simulation-based calibration.

    Parameters are drawn from the priors and data from them, and each true value is ranked among the
    posterior draws. Each fit searches for the mode without sight of the truth, and samples as a
    rolling study does.

    Parameters
    ----------
    model : Model or str
        A model, or a registered name such as "afns0".
    n_obs, series, frequency, surveys, macro
        Of each data set, as in `Model.simulate`.
    datasets : int
        The number of data sets to simulate and fit, at least 2.
    seed, workers, scheduler, progress
        As in `backtest`.

    Returns
    -------
    Calibration
        Its ``ranks`` are data sets × quantities, from 0 to 99, and uniform if the posterior is
        right. `Calibration.summary` tests that.
    """
    check_count(datasets, "datasets", 2)
    check_count(seed, "The seed", 0)
    model, blank = as_model(model).blank_with_auxiliary(n_obs, series, frequency, surveys, macro)
    if isinstance(model, OfRegressions) and not isinstance(blank, YieldPanel):
        raise InputError(f"{model.name} can be calibrated on one curve only, without other series.")
    if not model.layout(blank).size:
        raise InputError("Every parameter is fixed, so there is nothing to calibrate.")
    _accepted(model, blank, np.random.default_rng([seed, 0]))
    tasks = {k: (model, blank, seed, k) for k in range(datasets)}
    done = run_all(_trial, tasks, workers, scheduler, progress).values()
    ranks, fits = (pd.DataFrame(rows).rename_axis("dataset") for rows in zip(*done, strict=True))
    result = Calibration(model, ranks.astype(float), fits)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
