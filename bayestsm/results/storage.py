"""Reading a saved fit."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

from bayestsm.data import MultiCurvePanel, ReturnPanel, Surveys, YieldPanel
from bayestsm.data.macro import Macro, MacroSeries
from bayestsm.errors import InputError
from bayestsm.models.core.problems import Problem
from bayestsm.models.registry import MODELS, all_models, from_spec
from bayestsm.results.fit import Fit
from bayestsm.results.saving import FIT_FIELDS, FORMAT
from bayestsm.version import __version__


def _restore(tree: xr.DataTree, record: dict[str, Any]) -> Fit:
    kinds = {kind.variable: kind for kind in (YieldPanel, MultiCurvePanel, ReturnPanel)}
    ((name, values),) = tree["observed_data"].data_vars.items()
    kind = kinds[str(name)]
    data = kind(dates=values["date"].to_numpy(), values=values.to_numpy(), **record["data"])
    if "surveys" in record:
        table = tree["surveys"].to_dataset().to_dataframe()
        data = data.with_surveys(Surveys(table, **record["surveys"]))
        del tree["surveys"]
    if "macro" in record:
        table, about = tree["macro"]["value"].to_pandas(), record["macro"]
        series = (MacroSeries(values=table[each["name"]], **each) for each in about["series"])
        data = data.with_macro(Macro(tuple(series), about["source"], about["notes"]))
        del tree["macro"]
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
        recorded=tuple(map(Problem.from_dict, record["problems"]))
        if "problems" in record
        else None,
        **{name: record[name] for name in FIT_FIELDS},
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

    Returns
    -------
    Fit
        With its model, data and draws.

    Examples
    --------
    >>> import bayestsm as bt
    >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
    >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
    >>> fit.save("afns0.nc")
    >>> bt.load("afns0.nc").loglik == fit.loglik
    True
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
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{file} has format {version}, from bayestsm {tree.attrs.get('bayestsm_version')}. "
            f"This is bayestsm {__version__}, which reads formats 1 to {FORMAT}. Upgrade it."
        )
    try:
        record = json.loads(tree.attrs["bayestsm_fit"])
        if (name := record["model"]["name"]) in MODELS or name in all_models():
            return _restore(tree, record)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file} is not a complete fit: {error}") from error
    raise InputError(f"{file} is a fit of {name}. First give its class to bayestsm.register_model.")
