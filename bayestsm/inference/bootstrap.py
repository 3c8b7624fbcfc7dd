"""Bootstrap replications of the QMLE, each from a fresh mode search."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayestsm.data import Panel, YieldPanel
from bayestsm.errors import FitError, InputError
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.progress import Progress
from bayestsm.inference.search import search
from bayestsm.inference.uncertainty import settle_on_bounds
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import OfRegressions


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Resamples the dates in blocks of ``block``; or with None, simulates from the ``estimate``."""

    model: LatentModel
    data: Panel
    estimate: Values
    block: int | None
    seed: int

    def __post_init__(self) -> None:
        regressions = isinstance(self.model, OfRegressions)
        if self.block is None and regressions and not isinstance(self.data, YieldPanel):
            raise InputError(
                f"{self.model.name} can be simulated on one curve only. Use the block-bootstrap."
            )

    def _simulated(self, rng: np.random.Generator) -> Panel:
        """Draw a panel that has the data's dates and gaps."""
        if isinstance(self.model, OfRegressions):
            return self.model.draw_data(self.estimate, self.data, rng).data
        with np.errstate(all="ignore"):
            values = self.model.replicate(self.estimate, self.data, rng)[1]
        if not np.isfinite(values).all():
            raise FitError("The simulated data exploded.")
        gaps = np.isnan(self.data.values)
        return dataclasses.replace(self.data, values=np.where(gaps, np.nan, values))

    def objective(self, rng: np.random.Generator) -> Objective:
        """Draw one replication's log-likelihood."""
        model = self.model.replace(priors={})
        if self.block is None:
            return Objective(model, self._simulated(rng))
        dates = len(model.terms_at(self.estimate, self.data))
        return Objective(model, self.data, block_counts(dates, self.block, rng))


def block_counts(dates: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """Return how often each date is drawn by the circular block bootstrap.

    What is resampled is a date's term of the log-likelihood, given the data before it (Gonçalves
    and White). Blocks of the yields themselves would jump where they meet. The first term is of
    the start, and is always drawn once.
    """
    steps = dates - 1
    starts = rng.integers(steps, size=-(-steps // block))
    drawn = (starts[:, None] + np.arange(block)).ravel()[:steps] % steps
    return np.r_[1.0, np.bincount(drawn, minlength=steps)]


def replicate(task: tuple[Bootstrap, int]) -> np.ndarray | str:
    """Return one replication's estimate, unconstrained, or why there is none."""
    bootstrap, k = task
    rng = np.random.default_rng([bootstrap.seed, 2, k])
    try:
        objective = bootstrap.objective(rng)
        best = search(objective, Target.LIKELIHOOD, rng, Progress(False), [bootstrap.estimate])[0]
    except (InputError, FitError, np.linalg.LinAlgError) as error:
        return str(error)
    f, x = objective.function(Target.LIKELIHOOD), best.peak.x
    x, on_bound = settle_on_bounds(f, x, objective.layout.towards_bound(x))
    return np.where(on_bound, np.copysign(np.inf, x), x)


def percentile_ends(
    replications: np.ndarray, estimate: np.ndarray, tails: np.ndarray, unbiased: bool
) -> np.ndarray:
    """Return the ends (2, k) of percentile intervals; if ``unbiased``, Efron's bias-corrected ones.

    A share p lies at the rank p (replications + 1), so 19 replications just give a 90% interval.
    """
    shares = np.repeat(tails[:, None], len(estimate), axis=1)
    if unbiased:
        below = (replications < estimate).sum(axis=0) + (replications == estimate).sum(axis=0) / 2
        shares = ndtr(ndtri(shares) + 2 * ndtri((below + 0.5) / (len(replications) + 1)))
    pairs = zip(replications.T, shares.T, strict=True)
    return np.transpose([np.quantile(column, p, method="weibull") for column, p in pairs])
