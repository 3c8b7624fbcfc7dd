"""The one entry point to every method."""

import secrets
import warnings

import numpy as np
import xarray as xr

from bayestsm.checks import check_count, choose
from bayestsm.data import YieldPanel
from bayestsm.errors import FitWarning, InputError
from bayestsm.inference.estimators import by_maximising, by_sampling
from bayestsm.inference.nuts import schedule
from bayestsm.inference.objective import TARGETS, Objective, Target
from bayestsm.inference.progress import Progress
from bayestsm.inference.rivals import modes_group, rival_warnings
from bayestsm.inference.search import search
from bayestsm.models.curve import CurveModel
from bayestsm.models.draws import draw_prior, observed
from bayestsm.models.registry import make_model
from bayestsm.results.fit import Fit

_PRIOR_DRAWS = 2000


def resolved(model: CurveModel | str, data: YieldPanel) -> tuple[CurveModel, YieldPanel]:
    """Return the model and the data on their grid, if anything is left to estimate."""
    model = make_model(model) if isinstance(model, str) else model
    if not isinstance(model, CurveModel):
        raise InputError(f"The model must be one like bayestsm.AFNS(), or its name, not {model!r}.")
    if not isinstance(data, YieldPanel):
        raise InputError(
            f"The data must be a YieldPanel, not a {type(data).__name__}. "
            "bayestsm.read_yields makes one from a file or a DataFrame."
        )
    data = data.on_grid()
    if not model.layout(data).size:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    return model, data


def fit(
    model: CurveModel | str,
    data: YieldPanel,
    method: str = "nuts",
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate a model. Every method first searches for the highest mode.

    Parameters
    ----------
    model : Model or str
        A model, or a registered name such as "afns0".
    data : YieldPanel
    method : {"nuts", "map", "qmle"}
        The posterior; its mode; or the maximum of the likelihood, where priors play no part.
    seed : int, optional
        The same seed gives the same result. By default one is drawn, and kept in `Fit.seed`.
    draws, tune, chains : int, optional
        For NUTS: kept draws (1000) and warm-up draws (500) in each chain, and the chains (4).
    target_accept : float, optional
        For NUTS (0.9): nearer to 1 means shorter steps and fewer divergences. If you set none of
        ``draws``, ``tune`` and ``target_accept``, a run with poor diagnostics is repeated, at most
        twice, with higher values. `Fit.settings` holds those of the run that was kept.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    Fit
        Each of its `Fit.warnings` is also issued as a `FitWarning`.
    """
    choose(method, TARGETS, "The method")
    settings = schedule(draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    seed = secrets.randbits(31) if seed is None else seed
    check_count(seed, "The seed", 0)
    model, data = resolved(model, data)
    model.check(data)
    target, (search_rng, method_rng, prior_rng) = (
        TARGETS[method],
        np.random.default_rng(seed).spawn(3),
    )
    bayesian = target is not Target.LIKELIHOOD

    with Progress(progress) as bars:
        compiling = bars.task("Compiling", 1)
        objective = Objective.of(model, data, method)
        compiling.advance()
        modes = search(objective, target, search_rng, bars)
        if method == "nuts":
            outcome = by_sampling(objective, modes[0].peak, settings, method_rng, bars)
            if outcome.higher is not None:
                modes = search(objective, target, search_rng, bars, [outcome.higher])
                outcome = by_sampling(objective, modes[0].peak, settings, method_rng, bars)
        else:
            outcome = by_maximising(objective, target, modes[0].peak, method_rng)

    groups = outcome.groups | {
        "modes": modes_group(objective, modes),
        "observed_data": observed(data),
    }
    if bayesian:
        groups["prior"] = draw_prior(model, data, _PRIOR_DRAWS, prior_rng)
    estimate = {str(name): array.to_numpy() for name, array in groups["estimate"].items()}
    cautions = model.cautions(estimate, data, method == "nuts")
    result = Fit(
        model=model,
        data=data,
        method=method,
        seed=int(seed),
        settings=outcome.settings,
        idata=xr.DataTree.from_dict(groups),
        loglik=outcome.loglik,
        converged=bool(outcome.converged),
        warnings=(
            *outcome.warnings,
            *cautions,
            *rival_warnings(objective, target, modes),
        ),
    )
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
