"""The checks that a composed model makes of its settings and of an estimate, and their remedies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayestsm.checks import FIX, option, setting
from bayestsm.errors import InputError
from bayestsm.models import adequacy
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.problems import Estimate, Problem
from bayestsm.models.measurement import survey_options
from bayestsm.models.state_space import StateSpace


def persistence_remedy(options: dict[str, Any]) -> str:
    """Say how a model with these options lets the measurement errors persist."""
    if "errors" not in options:
        return "Return Parts(..., errors=PersistentErrors()) from its compose."
    if "correlated" in options["errors"]:
        return f"Let them persist, with {setting('errors', 'persistent-correlated')}."
    return adequacy.PERSISTENCE_REMEDY


def convexity_remedy(has_garch: bool) -> str:
    """Say how to keep the mean curve from inflating the volatility."""
    if has_garch:
        return f"Hold the volatility with {FIX}, or try other {option('maturities')}."
    return (
        "Use a model whose convexity term has its own volatilities: 'bayestsm fit afns-garch' "
        "(bayestsm.AFNSGarch in Python)."
    )


def check_exact_yields(space: StateSpace, layout: Layout) -> None:
    """Raise `InputError` if more yields are to be without error than there are factors for."""
    n, errors = space.pricing.spanned, space.errors.parameters()
    sizes = [s for s in layout.slots if s.parameter in errors and s.support.closed]
    if sum((slot.fixed == 0).sum() for slot in sizes) > n:
        raise InputError(
            f"{n} factors can fit at most {n} yields exactly, "
            "but more entries of measurement_sd are fixed at zero."
        )


def _of_errors(model: Any, estimate: Estimate, fitted: np.ndarray) -> Iterator[Problem]:
    data = estimate.data
    if not (persistence := model.error_persistence(estimate.values)):
        errors = data.values - fitted
        yield from adequacy.persistent_errors(data.labels, errors, model.persistence_remedy)
    elif model.space.errors.mimic_factors:
        yield from adequacy.lasting_errors(persistence, len(data.dates))


def problems_of(model: Any, estimate: Estimate) -> Iterator[Problem]:
    """Yield what is wrong with a `ComposedModel`'s volatility, errors, shocks and parts."""
    values, data, sampled, _ = estimate
    space, curve = model.space, data.curve
    factors = model.filter_factors(values, data)
    implied = model.volatility_on(values, data, factors, data.dt)
    yield from adequacy.excess_volatility(curve, implied, model.convexity_remedy)
    fitted = np.where(np.isnan(data.values), np.nan, model.pricer(values, data.rates)(factors))
    yield from _of_errors(model, estimate, fitted)
    if not (model.has_garch and model.has_fat_tails):
        changes = np.diff(fitted[:, : len(curve.labels)], axis=0)
        yield from adequacy.non_normal_shocks(
            changes, implied[:-1], model.has_fat_tails, adequacy.GARCH_REMEDY
        )
    if not sampled:
        slowest = space.dynamics.memories(values, data.dt).max()
        yield from adequacy.near_unit_root(slowest, len(data.dates))
    for part in space.parts:
        yield from part.problems(estimate)
    yield from survey_options.left_out(data)
    for block in space.auxiliary:
        yield from block.residual_problems(values, data, factors)
