"""Run files: a model, its data, a method and the published figures to set beside ours."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayestsm.checks import choose, option
from bayestsm.data import (
    Panel,
    SeriesPanel,
    example_yields,
    read_macro,
    read_multicurve,
    read_real_yields,
    read_returns,
    read_surveys,
    read_yields,
)
from bayestsm.data.published_premia import read_premia
from bayestsm.data.real_reader import REAL_KEYWORDS
from bayestsm.errors import InputError
from bayestsm.inference.fit import fit
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.protocols import PricesSpreads, has_real_yields
from bayestsm.models.registry import from_spec
from bayestsm.studies.catalogue import data_folders, find_run
from bayestsm.studies.published import read_published, read_published_tests
from bayestsm.studies.run_tables import (
    backtests,
    calibrations,
    check_keywords,
    labelled,
    simulation,
)


@dataclass(frozen=True)
class Run:
    """A run file, with its models made and its data read.

    Attributes
    ----------
    models : a label -> each model
    settings : the keywords of `bayestsm.fit`
    studies : a label -> the keywords of `bayestsm.backtest`; if there are any, nothing is fitted
    published : a model's label -> its published figures
    premia : published term premia, to set beside each fit's
    """

    models: dict[str, LatentModel]
    data: Panel
    settings: dict[str, Any]
    citation: str
    published: dict[str, pd.DataFrame]
    studies: dict[str, dict[str, Any]]
    premia: SeriesPanel | None = None


@dataclass(frozen=True)
class Experiment:
    """A run file that simulates its data: the keywords of `bayestsm.monte_carlo` or `coverage`."""

    settings: dict[str, Any]
    kind: str = "montecarlo"


@dataclass(frozen=True)
class Calibrations:
    """A run file with models, and the keywords of `bayestsm.calibrate` for each, by label."""

    models: dict[str, LatentModel]
    settings: dict[str, dict[str, Any]]


def _found(names: Any, folders: list[Path]) -> list[Path]:
    paths = []
    for name in names if isinstance(names, list) else [names]:
        found = [folder / str(name) for folder in folders if (folder / str(name)).exists()]
        if not found:
            raise InputError(
                f"The run needs {name}, which is not in {' or '.join(map(str, folders))}. "
                f"Name its folder with {option('data_dir', 'DIR')}."
            )
        paths.append(found[0])
    return paths


def _read_surveys(table: dict[str, Any], folders: list[Path]) -> None:
    """Replace a table's ``surveys`` and ``survey_questions`` by what they name."""
    names, questions = table.pop("surveys", None), table.pop("survey_questions", None)
    if names is not None:
        table["surveys"] = read_surveys(_found(names, folders), questions=questions)
    elif questions is not None:
        raise InputError("survey_questions needs surveys, in the same table.")


def _read_macro(table: dict[str, Any], folders: list[Path]) -> None:
    """Replace a table's ``macro``, ``macro_series`` and ``publication_lag`` by the series."""
    names, series = table.pop("macro", None), table.pop("macro_series", None)
    lag = table.pop("publication_lag", 0)
    if names is not None:
        table["macro"] = read_macro(_found(names, folders), series, publication_lag=lag)
    elif series or lag:
        raise InputError("macro_series and publication_lag need macro, in the same table.")


def _read_auxiliary(table: dict[str, Any], folders: list[Path]) -> None:
    _read_surveys(table, folders)
    _read_macro(table, folders)


def _with_auxiliary(data: Panel, table: dict[str, Any]) -> Panel:
    """Move any surveys and macro series from a table to the data."""
    return data.with_surveys(table.pop("surveys", data.surveys)).with_macro(
        table.pop("macro", data.macro)
    )


def _read_data(table: dict[str, Any], folders: list[Path], spreads: bool, real: bool) -> Panel:
    _read_auxiliary(table, folders)
    names = table.pop("file", None)
    beside: dict[str, Any] = {key: table.pop(key) for key in ("surveys", "macro") if key in table}
    read: Callable[..., Panel] = read_yields
    if real or not table.keys().isdisjoint(REAL_KEYWORDS):
        if names is None:
            raise InputError("The example data have no real yields. Give [data] a file.")
        read = read_real_yields
    elif names is not None and (spreads or "proxies" in table):
        read = read_multicurve
    elif names is not None and "returns" in table:
        read = read_returns
    check_keywords(table, read, 1, "data")
    if isinstance(proxies := table.get("proxies"), dict):
        table["proxies"] = {name: _found(files, folders) for name, files in proxies.items()}
    if "real" in table:
        table["real"] = _found(table["real"], folders)
    data = example_yields(**table) if names is None else read(_found(names, folders), **table)
    return _with_auxiliary(data, beside)


def read_run(
    path: Path | str, data_dir: Path | None = None, only: list[str] | None = None
) -> Run | Experiment | Calibrations:
    """Read a run file, given by its path or a shipped one's name, or ``only`` some of its models.

    Data are sought in ``data_dir``, in ``BAYESTSM_DATA``, beside a file that is given by its path,
    and for a shipped file in the current folder.
    """
    given = Path(path)
    path = find_run(given)
    try:
        spec = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    listed = labelled(spec.pop("model", {}), "model", "name", path)
    if not (listed and all("name" in table for table in listed.values())):
        raise InputError(f'{path} needs a [model] table with a name, such as name = "afns0".')
    models = {label: from_spec(table) for label, table in listed.items()}
    for label in only or ():
        choose(label, models, f"A label in {path}")
    chosen = {label: model for label, model in models.items() if not only or label in only}
    if study := simulation(spec, path):
        return Experiment(study[1] | {"models": chosen}, study[0])
    if "calibration" in spec:
        return Calibrations(chosen, calibrations(spec, list(models), path))
    studies = backtests(spec, path)
    for name, table in spec.items():
        choose(
            name, ("model", "data", "fit", "published", "backtest", "variant"), f"A table of {path}"
        )
        if not isinstance(table, dict):
            raise InputError(f"In {path}, {name} must be a table that starts with [{name}].")
    settings, published = spec.get("fit", {}), spec.get("published", {})
    folders = data_folders(given, path, data_dir)
    for table in settings, *studies.values():
        _read_auxiliary(table, folders)
    check_keywords(settings, fit, 2, "fit")
    spreads = any(isinstance(model, PricesSpreads) for model in models.values())
    real = any(map(has_real_yields, models.values()))
    data = _read_data(spec.get("data", {}), folders, spreads, real)
    data = _with_auxiliary(data, settings)
    premia = None
    if "premia" in published and not studies:
        premia = read_premia(_found(published.pop("premia"), folders))
    citation = str(published.pop("source", "the published figures"))
    if studies:
        figures = read_published_tests(published, models)
    else:
        figures = read_published(published, models, data)
    return Run(chosen, data, settings, citation, figures, studies, premia)
