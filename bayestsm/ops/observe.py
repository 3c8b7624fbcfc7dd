"""A panel as one observed PyMC variable, with a log-likelihood for each date."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayestsm.ops.settings import own_settings


def observe_panel(
    name: str,
    observed: Any,
    fields: Mapping[str, Any],
    terms: Callable[[TensorVariable, dict[str, Any]], Any],
    simulate: Callable[[int, dict[str, np.ndarray], np.random.Generator], np.ndarray],
    dims: tuple[str, str] | None,
) -> TensorVariable:
    """Add observations (dates, m), NaN where missing, to the PyMC model in context.

    ``terms(y, fields)`` is their log-likelihood (dates,), and ``simulate(dates, fields, rng)``
    draws new ones. The first of the ``fields`` must have length m.
    """
    if not isinstance(observed, TensorVariable):
        # PyMC would turn the NaNs of an array into free variables.
        observed = pt.as_tensor(np.asarray(observed, np.float64))
    tensors = {key: pt.as_tensor(value) for key, value in fields.items()}
    ndims = {key: tensor.ndim for key, tensor in tensors.items()}
    sides = [",".join(f"s{i}_{axis}" for axis in range(n)) for i, n in enumerate(ndims.values())]

    def named(given: tuple[Any, ...]) -> dict[str, Any]:
        # PyMC adds a leading axis to each, to broadcast it over the dates.
        pairs = zip(ndims.items(), given, strict=True)
        return {key: x.squeeze(0) if x.ndim > n else x for (key, n), x in pairs}

    def logp(y: TensorVariable, *given: Any) -> Any:
        # PyMC calls this later, when the user's settings are in force again.
        with own_settings():
            return terms(y, named(given))

    return pm.CustomDist(
        name,
        *tensors.values(),
        logp=logp,
        random=lambda *given, rng, size: simulate(size[0], named(given), rng),
        signature=f"({'),('.join(sides)})->({sides[0]})",
        size=observed.shape[:1],
        observed=observed,
        dims=dims,
        dtype="float64",
    )
