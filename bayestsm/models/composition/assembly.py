"""From the parts that a model names, and those that its data add, to a likelihood."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from bayestsm.models.dynamics.base import Dynamics
from bayestsm.models.dynamics.tails import NormalTails, Tails
from bayestsm.models.dynamics.variance import ConstantVariance, Variance
from bayestsm.models.likelihoods.base import Likelihood
from bayestsm.models.likelihoods.differenced import kalman_filter_of
from bayestsm.models.likelihoods.kalman import Kalman
from bayestsm.models.measurement import macro_options, survey_options
from bayestsm.models.measurement.blocks import Block
from bayestsm.models.measurement.errors import (
    IndependentErrors,
    MeasurementErrors,
)
from bayestsm.models.measurement.macro import MacroBlock
from bayestsm.models.measurement.pricing import Pricing
from bayestsm.models.measurement.separate_pricing import SeparatePricing
from bayestsm.models.measurement.surveys import (
    SurveyBlock,
)
from bayestsm.models.state_space import StateSpace


class Parts(NamedTuple):
    """What a `ComposedModel` is made of.

    Attributes
    ----------
    dynamics : how the factors move in the real world
    pricing : how zero yields load on them
    errors : how the measurement errors behave
    likelihood : how the factors are integrated out: `Kalman` or `ChenScott`
    blocks : any series beside the yields, in the order of the data's columns
    variance : how the variances of the shocks move: `GarchVariance`, or not at all
    tails : the shocks' distribution: `StudentTails`, or normal
    """

    dynamics: Dynamics
    pricing: Pricing
    errors: MeasurementErrors = IndependentErrors()
    likelihood: type[Likelihood] = Kalman
    blocks: Sequence[Block] = ()
    variance: Variance = ConstantVariance()
    tails: Tails = NormalTails()


def assemble(parts: Parts, model: Any) -> Likelihood:
    """Set the likelihood up for the parts, and for the model's macro series and surveys."""
    dynamics, pricing, errors, likelihood, blocks, variance, tails = parts
    macro = None
    if model.macro_scales is not None:
        lags = model.macro_lags or 1
        joint, pricing = macro_options.with_macro(dynamics, pricing, model.macro_scales, lags)
        dynamics, macro = joint, MacroBlock(joint)
    if variance.moves and pricing.linear:
        pricing = SeparatePricing(pricing.dynamics, pricing)
        blocks = [block.with_separate_pricing() for block in blocks]
    space = StateSpace(dynamics, pricing, errors, tuple(blocks), variance, tails, macro=macro)
    if model.survey_questions:
        chosen = model.survey_errors or survey_options.default_errors(space)
        surveys = SurveyBlock(pricing, model.survey_questions, chosen, space.inflation)
        space = dataclasses.replace(space, surveys=surveys)
    return kalman_filter_of(space) if likelihood is Kalman else likelihood(space)
