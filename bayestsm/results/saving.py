"""The saved form of a fit: its DataTree in netCDF, and the rest as JSON in an attribute."""

import json
import os
import warnings
from typing import Any

import xarray as xr

from bayestsm.data import Panel, Surveys, YieldPanel
from bayestsm.data.macro import Macro
from bayestsm.errors import FitWarning
from bayestsm.files import atomic_path
from bayestsm.models.core.model import LatentModel
from bayestsm.models.registry import MODELS, to_spec
from bayestsm.version import __version__

#: The newest format. A fit is written in the oldest that holds it, which more releases read: 2 has
#: surveys, and 3 macro series.
FORMAT = 3

FIT_FIELDS = ("method", "seed", "loglik", "converged")
_SERIES_FIELDS = ("name", "frequency", "transform", "publication_lag")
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


def _macro_record(macro: Macro) -> dict[str, Any]:
    series = [{name: getattr(each, name) for name in _SERIES_FIELDS} for each in macro.series]
    return {"source": macro.source, "notes": macro.notes, "series": series}


def _macro_group(macro: Macro) -> xr.Dataset:
    table = macro.to_frame()
    coords = {"period": table.index.to_numpy(), "macro_series": list(macro.names)}
    return xr.Dataset({"value": (tuple(coords), table.to_numpy())}, coords)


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
    tree, version = idata.copy(), 1
    if (surveys := data.surveys) is not None:
        record["surveys"] = {"source": surveys.source, "notes": surveys.notes}
        tree["surveys"] = xr.DataTree(_surveys_group(surveys))
        version = 2
    if (macro := data.macro) is not None:
        record["macro"] = _macro_record(macro)
        tree["macro"] = xr.DataTree(_macro_group(macro))
        version = 3
    tree.attrs = {
        "bayestsm_format": version,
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
