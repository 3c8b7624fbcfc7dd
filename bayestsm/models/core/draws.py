"""Parameter draws as labelled arrays, and draws from the prior and the predictive distributions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayestsm.checks import check_count
from bayestsm.data import Panel
from bayestsm.models.core.base import Model
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.parameters import Quantity, Values

SAMPLE = ("chain", "draw")

#: The fewest draws that a weighted prior is chosen from.
_PROPOSALS = 2000


def uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw from the open interval between 0 and 1."""
    return np.maximum(rng.random(shape), 1e-17)


def quantities(model: Model) -> tuple[Quantity, ...]:
    """Return everything that a fit of the model reports."""
    return (*model.parameters(), *model.derived())


def to_dataset(model: Model, data: Panel, values: Values, dims: tuple[str, ...]) -> xr.Dataset:
    """Label parameter values whose leading axes are ``dims``, and add the derived quantities."""
    shape, coords = next(iter(values.values())).shape[: len(dims)], model.coords(data)
    values = model.with_derived(values)
    return xr.Dataset(
        {q.name: ((*dims, q.dim) if q.dim else dims, values[q.name]) for q in quantities(model)},
        {dim: np.arange(length) for dim, length in zip(dims, shape, strict=True)}
        | {q.dim: list(coords[q.dim]) for q in quantities(model) if q.dim},
    )


def to_columns(model: Model, dataset: xr.Dataset) -> np.ndarray:
    """Put every element of every quantity side by side, along a last axis."""
    arrays = [(dataset[q.name].to_numpy(), q.dim) for q in quantities(model)]
    return np.concatenate([array if dim else array[..., None] for array, dim in arrays], axis=-1)


def pooled(draws: xr.Dataset) -> Values:
    """Return each quantity's draws from all chains, along one leading axis."""
    total = draws.sizes["chain"] * draws.sizes["draw"]
    return {str(k): v.to_numpy().reshape(total, *v.shape[2:]) for k, v in draws.data_vars.items()}


def thin(draws: xr.Dataset, count: int) -> Iterator[Values]:
    """Yield ``count`` evenly spaced draws, repeating some if there are fewer."""
    check_count(count, "draws")
    flat = pooled(draws)
    total = draws.sizes["chain"] * draws.sizes["draw"]
    for i in np.arange(count) * total // count:
        yield {name: array[i] for name, array in flat.items()}


def draw_prior(model: Model, data: Panel, count: int, rng: np.random.Generator) -> xr.Dataset:
    """Draw the parameters from their priors, as one chain."""
    check_count(count, "draws")
    if not model.has_prior_weight:
        return to_dataset(model, data, _independent_draws(model, data, count, rng), SAMPLE)
    proposed = _independent_draws(model, data, max(_PROPOSALS, 10 * count), rng)
    weights = model.evaluate("log_prior_weight", proposed)[0]
    accepted = np.flatnonzero(np.log(uniform(rng, weights.shape)) < weights)
    # If too few are accepted they repeat, and if none is, the heaviest stands in.
    kept = np.resize(accepted if len(accepted) else weights.argmax(), count)
    return to_dataset(model, data, {name: x[:, kept] for name, x in proposed.items()}, SAMPLE)


def _independent_draws(model: Model, data: Panel, count: int, rng: np.random.Generator) -> Values:
    """Draw each parameter (1, count, ...) from its own prior."""
    import pymc as pm

    from bayestsm.ops.settings import own_settings

    layout = model.layout(data)
    with own_settings(), pm.Model():
        variables = [
            slot.prior.variable(
                slot.variable_name,
                slot.free,
                (slot.support.lower, slot.support.upper),
                shape=(1, count, int(slot.free.sum())),
            )
            for slot in layout.free_slots
        ]
    with own_settings():
        drawn = iter(pm.draw(variables, random_seed=rng, mode="FAST_COMPILE") if variables else [])
    free = [next(drawn) if s.free.any() else np.empty((1, count, 0)) for s in layout.slots]
    return layout.complete(free)


def draw_yields(
    model: LatentModel, data: Panel, draws: xr.Dataset, count: int, rng: np.random.Generator
) -> xr.Dataset:
    """Simulate a whole new panel for each of ``count`` parameter draws, as one chain."""
    panels = np.array([[model.replicate(values, data, rng)[1] for values in thin(draws, count)]])
    return xr.Dataset(
        {data.variable: ((*SAMPLE, "date", data.dimension), panels)},
        {"chain": [0], "draw": np.arange(count), **observed(data).coords},
    )


def observed(data: Panel) -> xr.Dataset:
    """Return the values as ArviZ's ``observed_data`` group."""
    return xr.Dataset(
        {data.variable: (("date", data.dimension), np.array(data.values))},
        {"date": data.dates.to_numpy(), data.dimension: list(data.labels)},
    )


def prior_predictive(
    model: LatentModel, data: Panel, draws: int = 200, seed: int | None = None
) -> xr.DataTree:
    """Draw parameters from the priors, and a panel of yields from each draw.

    Parameters
    ----------
    model : Model
        Such as ``AFNS()``, or one from `make_model`.
    data : Panel
        Gives the dates and maturities; its yields play no part in the draws.
    draws : int
        The number of parameter draws, and of panels.
    seed : int, optional
        The same seed gives the same draws. By default each call differs.

    Returns
    -------
    xarray.DataTree
        ArviZ's groups ``prior``, ``prior_predictive`` and ``observed_data``, in decimals.
    """
    data = data.on_grid()
    rng = np.random.default_rng(seed)
    prior = draw_prior(model := model.given(data), data, draws, rng)
    return xr.DataTree.from_dict(
        {
            "prior": prior,
            "prior_predictive": draw_yields(model, data, prior, draws, rng),
            "observed_data": observed(data),
        }
    )
