"""How a composed model takes on the data's macro series, and what its options say about them."""

import dataclasses
from typing import Any

from bayestsm.checks import name_some, option, setting
from bayestsm.errors import InputError
from bayestsm.models.dynamics.gaussian import Gaussian
from bayestsm.models.dynamics.macro_scales import MacroScales, SeriesScale
from bayestsm.models.dynamics.macro_var import MACRO_PARAMETERS, MacroVAR
from bayestsm.models.measurement.pricing import Pricing

MOST_LAGS = 6

#: Compiling and filtering grow with the cube of the number of states.
_MOST_STATES = 40


def allows_macro(parts: Any) -> bool:
    """Whether macro series can join the factors of a model with these `Parts`."""
    pricing = parts.pricing
    is_plain = type(parts.dynamics) is Gaussian and not parts.blocks
    return is_plain and pricing.linear and pricing.takes_unspanned


def with_macro(
    dynamics: Any, pricing: Pricing, scales: MacroScales, lags: int
) -> tuple[MacroVAR, Pricing]:
    """Return the dynamics and the pricing that have macro series beside these factors."""
    if taken := set(scales.names) & set(dynamics.factor_names):
        raise InputError(f"{name_some(taken)} is the name of a factor. Rename that macro series.")
    joint = MacroVAR(dynamics.factors, scales, lags)
    if (states := len(joint.factor_names)) > _MOST_STATES:
        raise InputError(
            f"{len(scales.names)} macro series with macro_lags={lags} give {states} states, and "
            f"the most is {_MOST_STATES}. Use fewer series or lags."
        )
    return joint, dataclasses.replace(pricing, dynamics=joint)


def _settings(model: Any) -> list[str]:
    """Return the keys of the model's priors and fixed values that are of the macro parameters."""
    idle = {p.name for p in MACRO_PARAMETERS} - {p.name for p in model.parameters()}
    return [key for key in (*model.fixed, *model.priors) if key.partition("[")[0] in idle]


def check_settings(model: Any) -> None:
    """Refuse settings for macro series that the model, with its data known, has no use for."""
    idle = _settings(model)
    if model.macro_scales is not None:
        remedy = f"with more than one lag. Give {setting('macro_lags', '2')}"
    else:
        remedy = f"with macro series. Give {option('macro', 'FILE')}"
        idle += [] if model.macro_lags is None else ["macro_lags"]
    if idle:
        raise InputError(f"{idle[0]} applies only {remedy}.")


def fields_for(model: Any, scales: MacroScales) -> dict[str, Any]:
    """Return the fields with which a composed model uses macro series of these ``scales``."""
    fields = {"macro_scales": scales, "macro_lags": model.macro_lags or 1}
    if "dynamics" in model.options:
        fields["dynamics"] = "correlated"
    return fields


def fields_without(model: Any) -> dict[str, Any]:
    """Return the fields with which it describes no macro series."""
    names = {parameter.name for parameter in MACRO_PARAMETERS}

    def others(given: Any) -> dict[str, Any]:
        return {key: x for key, x in given.items() if key.partition("[")[0] not in names}

    own = {"priors": others(model.priors), "fixed": others(model.fixed)}
    return own | {"macro_scales": None, "macro_lags": None}


def unit_scales(names: tuple[str, ...], dt: float) -> MacroScales:
    """Return the scales of simulated series: a mean of 0, an sd of 3 and a usual shock of 1."""
    return MacroScales(tuple(SeriesScale(name, 0.0, 3.0, 1.0) for name in names), dt)
