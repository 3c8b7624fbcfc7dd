"""The saved form of a fit: its DataTree in netCDF, and the rest as JSON in an attribute."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

from bayestsm import __version__
from bayestsm.data import MultiCurvePanel, Panel, ReturnPanel, YieldPanel
from bayestsm.errors import InputError
from bayestsm.files import atomic_path
from bayestsm.models.registry import from_spec, to_spec
from bayestsm.results.fit import Fit

FORMAT = 1

_FIT_FIELDS = ("method", "seed", "loglik", "converged")
_DATA_FIELDS = ("frequency", "dt", "source", "units", "notes", "warnings")


def _data_record(data: Panel) -> dict[str, Any]:
    shared = {name: getattr(data, name) for name in _DATA_FIELDS}
    if isinstance(data, YieldPanel):
        return shared | {"quote": data.quote, "maturities": data.maturities.tolist()}
    return shared | {"names": data.labels}


def save(fit: Fit, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a fit atomically."""
    record = {
        **{name: getattr(fit, name) for name in _FIT_FIELDS},
        "settings": dict(fit.settings),
        "warnings": fit.warnings,
        "model": to_spec(fit.model),
        # Defaults may change between releases, so the priors in force are spelled out.
        "priors_used": {
            slot.parameter.name: slot.prior.to_dict() for slot in fit.model.layout(fit.data).slots
        },
        "data": _data_record(fit.data),
    }
    tree = fit.idata.copy()
    tree.attrs = {
        "bayestsm_format": FORMAT,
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


def _restore(tree: xr.DataTree, record: dict[str, Any]) -> Fit:
    kinds = {kind.variable: kind for kind in (YieldPanel, MultiCurvePanel, ReturnPanel)}
    ((name, values),) = tree["observed_data"].data_vars.items()
    kind = kinds[str(name)]
    data = kind(dates=values["date"].to_numpy(), values=values.to_numpy(), **record["data"])
    model = from_spec(record["model"])
    used = model.replace(priors=record["priors_used"]).priors
    changed = {p.name: used[p.name] for p in model.parameters() if used[p.name] != p.prior}
    tree.attrs = {}
    fit = Fit(
        model=model.replace(priors={**changed, **model.priors}),
        data=data,
        idata=tree,
        settings=record["settings"],
        warnings=tuple(record["warnings"]),
        **{name: record[name] for name in _FIT_FIELDS},
    )
    for part in "draws", "estimate", "modes":
        getattr(fit, part)
    fit.covariance()
    fit.identification()
    return fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` or ``bayestsm fit --out`` wrote.

    Parameters
    ----------
    path : path
        The netCDF file, or a folder that holds ``fit.nc``. Nothing in it is executed.
    """
    file = Path(path).expanduser()
    file = file / "fit.nc" if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    try:
        tree = xr.load_datatree(file, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is not a saved fit, or it is damaged or cut short.") from error
    version = tree.attrs.get("bayestsm_format")
    if version is None:
        raise InputError(f"{file} is a netCDF file, but not a fit that bayestsm saved.")
    if version != FORMAT:
        raise InputError(
            f"{file} has format {version}, from bayestsm {tree.attrs.get('bayestsm_version')}. "
            f"This is bayestsm {__version__}, which reads format {FORMAT}. Upgrade it."
        )
    try:
        return _restore(tree, json.loads(tree.attrs["bayestsm_fit"]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file} is not a complete fit: {error}") from error
