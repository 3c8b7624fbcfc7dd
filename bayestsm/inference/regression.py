"""A fit by a model's own regressions."""

import numpy as np

from bayestsm.data import Panel
from bayestsm.errors import InputError
from bayestsm.inference.estimators import Outcome, point_outcome
from bayestsm.inference.objective import Interpreted
from bayestsm.inference.optimise import Peak
from bayestsm.inference.search import Mode
from bayestsm.inference.uncertainty import Uncertainty
from bayestsm.models.core.base import Model
from bayestsm.models.core.protocols import FitsByOLS, FitsInTwoSteps, Regressed


def for_method[M: Model](model: M, data: Panel, method: str) -> M:
    """Return the model with anything that this method holds fixed."""
    if method == "ols" and isinstance(model, FitsInTwoSteps):
        return model.for_two_steps(data)
    return model


def regressed(model: Model, data: Panel) -> Regressed:
    """Run a model's regressions. Only the two steps can hold a parameter fixed."""
    if isinstance(model, FitsInTwoSteps):
        return model.two_steps(data)
    if not isinstance(model, FitsByOLS):
        raise InputError(f"OLS is for acm, acm-multicurve and dns, and {model.name} is none.")
    if model.fixed:
        raise InputError("OLS estimates every parameter. To fix one, use nuts, map or qmle.")
    return model.regress(data)


def by_regressing(problem: Interpreted, rng: np.random.Generator) -> tuple[list[Mode], Outcome]:
    """Return the least-squares estimate as the only mode, and its standard errors."""
    found, layout = regressed(problem.model, problem.data), problem.layout
    x = layout.pack(found.values)
    slopes = layout.slopes(x)
    covariance = found.covariance() / np.outer(slopes, slopes)
    sd, none = np.sqrt(np.diag(covariance)), np.zeros(len(x), bool)
    precision = np.linalg.pinv(covariance / np.outer(sd, sd), hermitian=True) / np.outer(sd, sd)
    spread = Uncertainty({"ols": covariance}, none, 0.01 * sd, precision, 0.0)
    outcome = point_outcome(problem, x, none, spread, found.converged, rng)
    return [Mode(Peak(x, outcome.loglik, found.converged), None)], outcome
