"""Everything that a new model is composed of, under one import."""

from bayestsm.models.composed import ComposedModel
from bayestsm.models.composition.assembly import Parts
from bayestsm.models.core.parameters import BASIS_POINTS, PER_YEAR, POSITIVE, REAL, Parameter
from bayestsm.models.core.priors import log_normal
from bayestsm.models.core.problems import Problem
from bayestsm.models.dynamics.diffusion import Diffusion, DiffusionDynamics
from bayestsm.models.dynamics.gaussian import Factor, Gaussian
from bayestsm.models.dynamics.tails import StudentTails
from bayestsm.models.dynamics.variance import GarchVariance
from bayestsm.models.measurement.blocks import Block, Rows
from bayestsm.models.measurement.errors import (
    CorrelatedErrors,
    IndependentErrors,
    PersistentErrors,
)
from bayestsm.models.measurement.orthogonal import OrthogonalErrors
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.nelson_siegel.loadings import NelsonSiegel

__all__ = [
    "BASIS_POINTS", "PER_YEAR", "POSITIVE", "REAL", "Block", "ComposedModel", "CorrelatedErrors",
    "Diffusion", "DiffusionDynamics", "Factor", "GarchVariance", "Gaussian", "IndependentErrors",
    "NelsonSiegel", "OrthogonalErrors", "Parameter", "Parts", "PersistentErrors", "Pricing",
    "Problem", "Rows", "StudentTails", "log_normal",
]  # fmt: skip
