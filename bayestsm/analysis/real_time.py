"""Term premia as they would have been estimated on each date, from what was known then."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import check_count, name_some, option
from bayestsm.data import Panel
from bayestsm.data.calendar import in_window
from bayestsm.errors import FitError, FitWarning, InputError
from bayestsm.inference.executors import run_all
from bayestsm.inference.fit import fit_quietly, recipe_of
from bayestsm.models.core.draws import thin
from bayestsm.models.core.problems import Problem, Severity, of_computation
from bayestsm.models.core.rate_data import MIN_DATES
from bayestsm.results.bands import Band, tails
from bayestsm.results.fit import Fit, check_fit
from bayestsm.results.premia import Premia, Split


class _Vintage(NamedTuple):
    """An estimate on the dates up to ``row``, which serves until the end of ``data``."""

    model: Any
    data: Panel
    row: int
    recipe: dict[str, Any]
    maturities: list[str]
    prob: float
    draws: int


def _band(vintage: _Vintage) -> tuple[Band | None, tuple[Problem, ...]]:
    """Return the split on a vintage's dates, unless there is no estimate, and its problems."""
    data, row = vintage.data, vintage.row
    try:
        past = fit_quietly(vintage.model, data.head(row + 1), vintage.recipe)
    except (InputError, FitError, np.linalg.LinAlgError) as error:
        message = f"There is no estimate, so its dates are left out. {error}"
        return None, (of_computation("no-estimate", message, "", fatal=True),)
    model: Any = past.model
    split, rng = Split(model, data, vintage.maturities, None), past.rng()

    def drawn(values: dict[str, np.ndarray]) -> np.ndarray:
        start = model.starter(values, data, row, 1, rng)
        factors = np.vstack([start(later, 1, rng) for later in range(row, len(data.dates))])
        return split.pricer(values)(factors)

    paths = map(drawn, thin(past.draws, vintage.draws))
    band = Band.of(paths, vintage.draws, data.dates[row:], split.labels, vintage.prob)
    if not past.sampled:
        band.mean[:] = split.pricer(past.estimate)(model.filter_factors(past.estimate, data)[row:])
    return band, past.problems


def _new_problems(fit: Fit, by_window: dict[Any, tuple[Problem, ...]]) -> Iterator[str]:
    """Describe each failure of the windows' estimates, and each caution that the fit lacks."""
    known = {problem.code for problem in fit.problems}
    found: dict[str, dict[Any, Problem]] = defaultdict(dict)
    for date, problems in by_window.items():
        for problem in problems:
            is_new = problem.severity is Severity.WARNING and problem.code not in known
            if is_new or problem.severity > Severity.WARNING:
                found[problem.code][date] = problem
    for windows in found.values():
        yield (
            f"In {len(windows)} of {len(by_window)} windows, ending {name_some(windows, 3)}: "
            f"{next(iter(windows.values()))} A later {option('first')} gives each more dates."
        )


def real_time_premia(
    fit: Fit,
    maturities: str | Iterable[str | float] | None = None,
    *,
    first: Any = None,
    refit_every: int | str = "1y",
    prob: float = 0.95,
    draws: int = 400,
    workers: int | None = None,
    progress: bool = True,
) -> Premia:
    """Split each date's yields with only the yields and surveys that were known on it.

    The model is estimated again on a growing window, by the fit's method and with its settings.

    Parameters
    ----------
    fit : Fit
        Gives the model, the data, the method and its settings.
    maturities, prob, draws
        As in `Fit.term_premia`.
    first : date, optional
        The end of the first window. By default, half way through the data.
    refit_every : int or str
        The dates between estimates, or a span such as "1y". Between them the factors are filtered.
    workers, progress
        As in `backtest`.

    Returns
    -------
    TermPremia
        From ``first`` on, in decimals. Warnings name the windows' problems that the fit lacks.
    """
    check_fit(fit, "real_time_premia")
    split, data = fit.premium_split(maturities), fit.data
    tails(prob)
    check_count(draws, "draws")
    step, total = data.steps_in(refit_every, "refit_every"), len(data.dates)
    start = total // 2 if first is None else int(in_window(data.dates, first, None).argmax())
    if start + 1 < MIN_DATES:
        raise InputError(
            f"The first window would have {start + 1} dates, and a fit needs {MIN_DATES}. "
            f"Choose a later {option('first')}."
        )
    shared = recipe_of(fit), split.names, prob, draws
    vintages = {
        data.dates[row].date(): _Vintage(fit.model, data.head(row + step), row, *shared)
        for row in range(start, total, step)
    }
    done = run_all(_band, vintages, workers, None, progress)
    messages = list(_new_problems(fit, {date: problems for date, (_, problems) in done.items()}))
    if not (bands := [band for band, _ in done.values() if band is not None]):
        raise FitError(messages[0])
    if data.macro is not None:
        messages.append(data.macro.hindsight)
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=2)
    return split.premia(Band(*map(pd.concat, zip(*bands, strict=True))))
