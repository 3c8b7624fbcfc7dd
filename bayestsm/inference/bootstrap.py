"""Bootstrap replications of the QMLE, each from a fresh mode search."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayestsm.data import Panel, YieldPanel
from bayestsm.errors import FitError, InputError
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.progress import Progress
from bayestsm.inference.refit import of_mode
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
            factors, values = self.model.replicate(self.estimate, self.data, rng)
        if not np.isfinite(values).all():
            raise FitError("The simulated data exploded.")
        gaps = np.isnan(self.data.values)
        data = self.model.draw_auxiliary(self.estimate, self.data, factors, rng)
        return dataclasses.replace(data, values=np.where(gaps, np.nan, values))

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
    if problem := of_mode(objective, best.peak):
        return problem.message
    f, x = objective.function(Target.LIKELIHOOD), best.peak.x
    x, on_bound = settle_on_bounds(f, x, objective.layout.towards_bound(x))
    return np.where(on_bound, np.copysign(np.inf, x), x)


def bias_shifts(replications: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Return Efron's bias correction (k,) of the percentiles, in normal scores.

    There is none where replications tie with the estimate, as they do on a boundary. They then
    lie on one side of it whatever the bias, and a shift would pull the other end in.
    """
    below = (replications < estimate).sum(axis=0)
    shifts = 2 * ndtri((below + 0.5) / (len(replications) + 1))
    return np.where((replications == estimate).any(axis=0), 0.0, shifts)


def percentile_ends(
    replications: np.ndarray, tails: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends (2, k) of percentile intervals, and how much of the ``shifts`` is left out.

    A share p lies at the rank p (replications + 1), so 19 replications just give a 90% interval.
    A shift stops where one end is the extreme replication, lest the interval shrink.
    """
    room = max(ndtri(tails[0]) - ndtri(1 / (len(replications) + 1)), 0.0)
    taken = np.clip(shifts, -room, room)
    pairs = zip(replications.T, ndtr(ndtri(tails) + taken[:, None]), strict=True)
    ends = [np.quantile(column, shares, method="weibull") for column, shares in pairs]
    return np.transpose(ends), np.abs(shifts - taken)
