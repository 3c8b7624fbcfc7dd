"""The saved form of a fit: its DataTree in netCDF, and the rest as JSON in an attribute."""

import json
import os
import warnings
from typing import Any

import xarray as xr

from bayestsm.data import Panel, Surveys, YieldPanel
from bayestsm.errors import FitWarning
from bayestsm.files import atomic_path
from bayestsm.models.core.model import LatentModel
from bayestsm.models.registry import MODELS, to_spec
from bayestsm.version import __version__

#: The newest format. A fit without surveys is written in the first, which every release reads.
FORMAT = 2

FIT_FIELDS = ("method", "seed", "loglik", "converged")
_DATA_FIELDS = ("frequency", "dt", "source", "units", "notes", "warnings")


def _data_record(data: Panel) -> dict[str, Any]:
    shared = {name: getattr(data, name) for name in _DATA_FIELDS}
    if isinstance(data, YieldPanel):
        return shared | {"quote": data.quote, "maturities": data.maturities.tolist()}
    return shared | {"names": data.labels}


def _surveys_group(surveys: Surveys) -> xr.Dataset:
    table = surveys.to_frame()
    text = [name for name in table if table[name].dtype == object]
    columns = {name: table[name].to_numpy(str if name in text else None) for name in table}
    return xr.Dataset({name: ("forecast", column) for name, column in columns.items()})


def write_fit(
    path: str | os.PathLike[str],
    overwrite: bool,
    model: LatentModel,
    data: Panel,
    idata: xr.DataTree,
    record: dict[str, Any],
) -> None:
    """Write a fit atomically."""
    entry = MODELS.get(model.name)
    if entry and entry.family.__qualname__ != type(model).__qualname__:
        warnings.warn(
            f"This file will load as a fit of {entry.family.__name__}, whose name is {model.name}. "
            f"Give {type(model).__name__} a name of its own, and use bayestsm.register_model.",
            FitWarning,
            stacklevel=3,
        )
    record = record | {
        "model": to_spec(model),
        # Defaults may change between releases, so the priors in force are spelled out.
        "priors_used": {
            slot.parameter.name: slot.prior.to_dict() for slot in model.layout(data).slots
        },
        "data": _data_record(data),
    }
    tree = idata.copy()
    if (surveys := data.surveys) is not None:
        record["surveys"] = {"source": surveys.source, "notes": surveys.notes}
        tree["surveys"] = xr.DataTree(_surveys_group(surveys))
    tree.attrs = {
        "bayestsm_format": 1 if surveys is None else FORMAT,
        "bayestsm_version": __version__,
        "bayestsm_fit": json.dumps(record),
    }
    # A checksum makes a damaged array an error instead of other numbers.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.dtype.kind in "fi" and array.ndim and array.size
        }
        for node in tree.subtree
    }
    with atomic_path(path, overwrite) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)
