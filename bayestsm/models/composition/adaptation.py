"""What a composed model takes from its data: columns, surveys, macro series and idle parameters."""

from typing import Any

import numpy as np

from bayestsm.checks import name_some, option
from bayestsm.errors import InputError
from bayestsm.models.core.base import no_macro
from bayestsm.models.core.rate_data import (
    MIN_DATES,
    no_real_yields,
    require_yields,
)
from bayestsm.models.dynamics.macro_scales import MacroScales, scales_in
from bayestsm.models.measurement import macro_options, survey_options


def _with_macro(model: Any, scales: MacroScales) -> Any:
    if not model.takes_macro:
        raise no_macro(model.name)
    return model.replace(**macro_options.fields_for(model, scales))


def with_auxiliary(model: Any, data: Any) -> Any:
    """Return the model that uses the data's macro series and surveys, if it has none yet."""
    if data.macro is not None and model.macro_scales is None:
        model = _with_macro(model, scales_in(data))
    macro_options.check_settings(model)
    if model.survey_questions is not None:
        return model
    if data.surveys is None:
        survey_options.check_unsurveyed(model)
        return model
    return model.replace(**survey_options.surveyed(model, data))


def _check_columns(model: Any, data: Any) -> None:
    if not model.space.other_blocks:
        return require_yields(model.name, data)
    if model.needs_real_yields and not getattr(data, "has_real_yields", False):
        raise no_real_yields(model.name)
    if model.needs_real_yields:
        real = np.isfinite(data.values[:, data.places("real")]).any(axis=1).sum()
        if real < min(MIN_DATES, data.n_obs):
            raise InputError(
                f"{model.name} needs real yields on at least {MIN_DATES} dates, and up to "
                f"{data.dates[-1]:%Y-%m-%d} there are {real}. Choose a later {option('end')}, or "
                f"in a study a later {option('first')}."
            )
    rates = list(getattr(data, "rates", ()))
    if rates != (needed := model.space.columns(rates)):
        beside = ", ".join(rate.label for rate in needed if rate.kind != "zero")
        raise InputError(
            f"{model.name} needs zero yields and then {beside}, but the data have "
            f"{name_some(data.labels, 20)}. bayestsm.read_multicurve reads such columns."
        )


def _without_idle(model: Any, data: Any) -> Any:
    """Fix what so few series cannot show, unless the user has fixed it or given it a prior."""
    free = {parameter.name for parameter in model.parameters()} - {*model.fixed, *model.priors}
    idle = {k: v for k, v in model.observation.idle(data).items() if k.split("[")[0] in free}
    return model.replace(fixed={**idle, **model.fixed}) if idle else model


def adapted(model: Any, data: Any, scales: MacroScales | None) -> Any:
    """Return the model for these data, whatever others it was for.

    Any ``scales`` of the same macro series are kept, so that similar data share a graph.
    """
    _check_columns(model, data)
    if model.survey_questions is not None:
        has_surveys = data.surveys is not None
        model = model.replace(survey_questions=None) if has_surveys else model.without_surveys()
    if data.macro is not None:
        if scales is None or scales.names != data.macro.names:
            scales = scales_in(data)
        model = _with_macro(model, scales)
    elif model.macro_scales is not None:
        model = model.replace(**macro_options.fields_without(model))
    return _without_idle(model.for_auxiliary(data), data)


def for_simulation(model: Any, blank: Any) -> Any:
    """Return the model for a blank panel. Macro series keep any scales that it has for them."""
    scales = model.macro_scales
    if blank.macro and not (scales and (scales.names, scales.dt) == (blank.macro.names, blank.dt)):
        scales = macro_options.unit_scales(blank.macro.names, blank.dt)
    return adapted(model, blank, scales)
