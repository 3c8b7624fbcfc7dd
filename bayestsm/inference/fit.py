"""The one entry point to every method."""

import dataclasses
import secrets
import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayestsm.checks import check_count, choose, option
from bayestsm.data import Macro, Panel, Surveys, read_macro, read_surveys
from bayestsm.data.sources import Source
from bayestsm.errors import FitWarning, InputError
from bayestsm.inference import emm, nuts
from bayestsm.inference.compiling import compile_kernels
from bayestsm.inference.estimators import Outcome, by_maximising, by_sampling
from bayestsm.inference.objective import TARGETS, Interpreted, Objective
from bayestsm.inference.progress import Progress
from bayestsm.inference.reading import as_panel
from bayestsm.inference.regression import by_regressing, for_method
from bayestsm.inference.rivals import modes_group, rival_problems
from bayestsm.inference.robustness import without_symptoms
from bayestsm.inference.search import Mode, search
from bayestsm.models.core.draws import draw_prior, observed
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.problems import Estimate
from bayestsm.models.core.protocols import has_real_yields
from bayestsm.models.registry import as_model
from bayestsm.results.fit import Fit
from bayestsm.results.grade import warning_texts, worst_first

_PRIOR_DRAWS = 2000


def resolved(
    model: LatentModel | str,
    data: Panel | Source,
    surveys: Surveys | Source | None = None,
    macro: Macro | Source | None = None,
    tell: bool = False,
) -> tuple[LatentModel, Panel]:
    """Return the model, given the data, and those on their grid, if there is anything to fit."""
    model = as_model(model)
    data = as_panel(model, data, tell)
    if data.has_real_yields and not has_real_yields(model):
        raise InputError(
            f"{model.name} describes one curve, and the data have real yields too. Use afns-real, "
            "or leave them out."
        )
    if surveys is not None:
        data = data.with_surveys(surveys if isinstance(surveys, Surveys) else read_surveys(surveys))
    if macro is not None:
        data = data.with_macro(macro if isinstance(macro, Macro) else read_macro(macro))
    data = data.on_grid()
    model = model.given(data).for_auxiliary(data)
    if not model.layout(data).size:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    return model, data


def _by_likelihood(
    objective: Objective,
    method: str,
    settings: list[nuts.Settings],
    rngs: list[np.random.Generator],
    bars: Progress,
) -> tuple[list[Mode], Outcome]:
    target, (search_rng, method_rng) = TARGETS[method], rngs
    modes = search(objective, target, search_rng, bars)
    if method == "nuts":
        outcome = by_sampling(objective, modes[0].peak, settings, method_rng, bars)
        if outcome.higher is not None:
            modes = search(objective, target, search_rng, bars, [outcome.higher])
            outcome = by_sampling(objective, modes[0].peak, settings, method_rng, bars)
    else:
        outcome = by_maximising(objective, target, modes[0].peak, method_rng)
    found = outcome.problems + rival_problems(objective, target, modes)
    return modes, dataclasses.replace(outcome, problems=found)


def fit(
    model: LatentModel | str,
    data: Panel | Source,
    method: str = "nuts",
    *,
    surveys: Surveys | Source | None = None,
    macro: Macro | Source | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    score: str | None = None,
    length: int | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate a model.

    Every method but OLS first searches for the highest mode, from several starting values.

    Parameters
    ----------
    model : Model or str
        A model, or a registered name such as "afns0".
    data : YieldPanel, MultiCurvePanel, ReturnPanel, path or DataFrame
        A panel from `read_yields` or another reader. A path or a DataFrame is read as
        ``bayestsm fit`` reads it by default, and a few lines on standard error say how.
    method : {"nuts", "map", "qmle", "emm", "ols"}
        The posterior, by the No-U-Turn Sampler (NUTS); its mode, the maximum a posteriori (MAP);
        quasi-maximum likelihood estimation (QMLE); for a short-rate model, the efficient method of
        moments (EMM); or ordinary least squares (OLS), for the ACM models and "dns". Priors play no
        part in the last three.
    surveys : Surveys, optional
        Forecasts from `read_surveys`, or a source for it. They anchor the real-world dynamics.
    macro : Macro, optional
        Series from `read_macro`, or a source for it. They join the factors' VAR, but not pricing.
    seed : int, optional
        The same seed gives the same result. By default one is drawn, and kept in `Fit.seed`.
    draws, tune, chains : int, optional
        For NUTS: kept draws (1000) and warm-up draws (500) in each chain, and the chains (4).
    target_accept : float, optional
        For NUTS (0.9): nearer to 1 means shorter steps and fewer divergences. If you set none of
        ``draws``, ``tune`` and ``target_accept``, a run with poor diagnostics is repeated, at most
        twice, with higher values. `Fit.settings` holds those of the run that was kept.
    score : str, optional
        For EMM, the score generator: "bic" (the default) or "hq" to select it, or its orders, such
        as "4,1,2,1,6" for ARMA(4,1)-level-EGARCH(2,1)-Kz(6).
    length : int, optional
        For EMM, the dates in each of the two simulated paths (75,000).
    progress : bool
        Show progress bars, and how a path or a DataFrame was read, on standard error.

    Returns
    -------
    Fit
        Estimates in decimals and years. Its `Fit.grade` says whether it can be used. Each of its
        `Fit.warnings` is also issued as a `FitWarning`.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
    >>> fit.kind, fit.converged
    ('posterior mode', True)
    >>> fit.factors(draws=50).mean.columns.tolist()
    ['level', 'slope', 'curvature']
    """
    choose(method, [*TARGETS, "emm", "ols"], "The method")
    settings = nuts.schedule(draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    matching: dict[str, Any] = {"score": score, "length": length}
    matching = {name: value for name, value in matching.items() if value is not None}
    if matching and method != "emm":
        raise InputError(f"{option(next(iter(matching)))} applies only to the method emm.")
    seed = secrets.randbits(31) if seed is None else seed
    check_count(seed, "The seed", 0)
    model, data = resolved(model, data, surveys, macro, tell=progress)
    model = for_method(model, data, method)
    model.check(data)
    *rngs, prior_rng = np.random.default_rng(seed).spawn(3)

    with Progress(progress) as bars:
        if method == "emm":
            problem = Interpreted(model.replace(priors={}), data)
            modes, outcome = emm.by_matching(problem, emm.Settings(**matching), rngs[0], bars)
        elif method == "ols":
            problem = Interpreted(model.replace(priors={}), data)
            modes, outcome = by_regressing(problem, rngs[0])
        else:
            problem = objective = Objective.of(model, data, method)
            compile_kernels(objective.kernels, bars)
            modes, outcome = _by_likelihood(objective, method, settings, rngs, bars)

    groups = outcome.groups | {
        "modes": modes_group(problem, modes),
        "observed_data": observed(data),
    }
    if method in ("nuts", "map"):
        groups["prior"] = draw_prior(model, data, _PRIOR_DRAWS, prior_rng)
    estimate, drawn = (
        {str(name): array.to_numpy() for name, array in groups[group].items()}
        for group in ("estimate", "posterior" if method == "nuts" else "approximation")
    )
    of_model = model.problems(Estimate(estimate, data, method == "nuts", drawn))
    problems = worst_first(without_symptoms([*of_model, *outcome.problems]))
    result = Fit(
        model=model,
        data=data,
        method=method,
        seed=int(seed),
        settings=outcome.settings,
        idata=xr.DataTree.from_dict(groups),
        loglik=outcome.loglik,
        converged=bool(outcome.converged),
        warnings=warning_texts(problems),
        recorded=problems,
    )
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def recipe_of(result: Fit) -> dict[str, Any]:
    """Return the keywords with which `fit` estimates in the same way as it did for this result."""
    recipe = {"method": result.method, "seed": result.seed}
    if result.sampled and (settings := nuts.Settings(**result.settings)) not in nuts.schedule():
        return recipe | dataclasses.asdict(settings)
    return recipe


def fit_quietly(model: LatentModel, data: Panel, recipe: dict[str, Any]) -> Fit:
    """Fit without progress bars or warnings, for a caller that reads the grade."""
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return fit(model, data, progress=False, **recipe)
