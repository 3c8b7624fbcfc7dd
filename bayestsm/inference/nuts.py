"""NUTS through nutpie, started in the highest mode."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import xarray as xr

from bayestsm.checks import check_count
from bayestsm.errors import FitError, InputError
from bayestsm.inference.optimise import Function, curvature, safe_inverse_root
from bayestsm.inference.progress import Progress
from bayestsm.inference.threads import cores
from bayestsm.inference.whitening import whitened_model
from bayestsm.results.diagnostics import Diagnostics

#: A draw this far above the mode, in log density, lies in another one.
HIGHER = 1.0

_HOPELESS_RHAT = 1.3
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Settings:
    """The sampler's settings; `bayestsm.fit` describes them."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        check_count(self.draws, "draws", 10)
        check_count(self.tune, "tune", 10)
        check_count(self.chains, "chains")
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")


def schedule(**chosen: Any) -> list[Settings]:
    """Return the settings to try in turn: the user's alone, or the defaults and two safer ones."""
    given = {name: value for name, value in chosen.items() if value is not None}
    if set(given) - {"chains"}:
        return [Settings(**given)]
    safer = [(2000, 1000, 0.98), (4000, 1000, 0.995)]
    return [Settings(**given)] + [Settings(d, t, target_accept=a, **given) for d, t, a in safer]


def sample(
    f: Function,
    mode: np.ndarray,
    root: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, xr.Dataset]:
    """Return draws (chain, draw, size) of the density exp(f), and the sampler's statistics.

    ``root root'`` is a guess at the covariance. It removes scales and correlations before tuning.
    """
    task = progress.task("Sampling", settings.chains * (settings.tune + settings.draws))
    sampler = nutpie.sample(
        whitened_model(f, mode, root),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, cores()),
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: task.reach(sum(c.finished_draws for c in chains)),
        progress_rate=250,
        # Blocking, nutpie would answer Ctrl-C with the draws so far, as if they were a result.
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except RuntimeError as error:
        raise FitError(f"The sampler stopped: {error}") from error
    except BaseException:
        sampler.cancel()
        raise
    task.reach(task.total)
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS)
    return mode + trace["posterior"]["z"].to_numpy() @ root.T, statistics.drop_attrs()


def _refine_root(root: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Replace a guess at the covariance's root by the spread within chains (chain, draw, size)."""
    centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, len(root))
    white = np.linalg.solve(root, centred.T)
    return root @ np.linalg.cholesky(white @ white.T / len(centred) + 1e-3 * np.eye(len(root)))


def sample_until_clean(
    f: Function,
    mode: np.ndarray,
    schedule: list[Settings],
    tabulate: Callable[[np.ndarray], pd.DataFrame],
    clean: Callable[[Diagnostics, int], bool],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, xr.Dataset, pd.DataFrame, Settings]:
    """Try each setting in turn, until ``clean(diagnostics, attempt)``; ``tabulate`` gives them.

    Returns the last run's draws, statistics, diagnostics and settings.
    """
    root = safe_inverse_root(curvature(f, mode), least=0.25)
    for attempt, settings in enumerate(schedule, 1):
        x, statistics = sample(f, mode, root, settings, rng, progress)
        worst = Diagnostics.of(table := tabulate(x), statistics)
        # Chains that are far apart, or in a higher mode, will not meet in a longer run.
        apart = attempt > 1 and not worst.max_rhat < _HOPELESS_RHAT
        if clean(worst, attempt) or apart or statistics["lp"].max() > f(mode)[0] + HIGHER:
            break
        root = _refine_root(root, x)
    return x, statistics, table, settings
