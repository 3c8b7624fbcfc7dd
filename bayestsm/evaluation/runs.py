"""Run files: a model, its data, a method and the published figures to set beside ours."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import choose, option
from bayestsm.data import YieldPanel, example_yields, read_yields
from bayestsm.errors import InputError
from bayestsm.evaluation.run_tables import backtests, check_keywords, labelled, simulation
from bayestsm.evaluation.volatility import volatility_errors
from bayestsm.inference.fit import fit
from bayestsm.models.curve import CurveModel
from bayestsm.models.draws import quantities
from bayestsm.models.priors import as_numbers
from bayestsm.models.registry import from_spec
from bayestsm.results.fit import Fit


def _volatility(result: Fit) -> pd.DataFrame:
    return volatility_errors(result, periods=()).loc["all"]


#: Figures beyond the parameters that a run file may quote: one for each maturity.
_BY_MATURITY: dict[str, Callable[[Fit], pd.Series]] = {
    "rmse_bp": lambda result: 1e4 * result.errors()["rmse"],
    "realised_volatility_bp": lambda result: 1e4 * _volatility(result)["realised"],
    "volatility_error_bp": lambda result: 1e4 * _volatility(result)["mean_error"],
    "volatility_rmse_bp": lambda result: 1e4 * _volatility(result)["rmse"],
    "volatility_correlation": lambda result: _volatility(result)["correlation"],
}


@dataclass(frozen=True)
class Run:
    """A run file, with its models made and its data read.

    Attributes
    ----------
    models : a label -> each model
    settings : the keywords of `bayestsm.fit`
    studies : a label -> the keywords of `bayestsm.backtest`; if there are any, nothing is fitted
    published : the label of a figure, such as ``mean[level]`` -> its published value
    """

    models: dict[str, CurveModel]
    data: YieldPanel
    settings: dict[str, Any]
    citation: str
    published: dict[str, float]
    studies: dict[str, dict[str, Any]]

    def beside_published(self, result: Fit) -> pd.DataFrame:
        """Return a row for each published figure, with the columns ``ours`` and ``published``."""
        ours = {"loglik": result.loglik, **result.summary()["estimate"]}
        for name, measure in _BY_MATURITY.items():
            if any(label.startswith(f"{name}[") for label in self.published):
                ours |= {f"{name}[{label}]": value for label, value in measure(result).items()}
        columns = {"ours": [ours[k] for k in self.published], "published": self.published.values()}
        return pd.DataFrame(columns, pd.Index(list(self.published), name="figure"), dtype=float)


@dataclass(frozen=True)
class Experiment:
    """A run file that simulates its data: the keywords of `bayestsm.monte_carlo`."""

    settings: dict[str, Any]


def _published(table: dict[str, Any], model: CurveModel, data: YieldPanel) -> dict[str, float]:
    """Label each figure. A list has an entry for each element; a table names its elements."""
    labels = {"loglik": ["loglik"]} | {
        q.name: q.labels(model.coords(data)) for q in quantities(model)
    }
    labels |= {name: [f"{name}[{label}]" for label in data.labels] for name in _BY_MATURITY}
    figures: dict[str, float] = {}
    for name, value in table.items():
        choose(name, labels, "A published figure")
        named = [f"{name}[{key}]" for key in value] if isinstance(value, dict) else labels[name]
        numbers = np.atleast_1d(
            as_numbers(list(value.values()) if isinstance(value, dict) else value, name)
        )
        if len(numbers) != len(named) or not set(named) <= set(labels[name]):
            raise InputError(f"The published {name} does not match {', '.join(labels[name])}.")
        figures |= dict(zip(named, numbers, strict=True))
    return figures


def _read_data(table: dict[str, Any], folders: list[Path]) -> YieldPanel:
    names = table.pop("file", None)
    check_keywords(table, read_yields, 1, "data")
    if names is None:
        return example_yields(**table)
    paths = []
    for name in names if isinstance(names, list) else [names]:
        found = [folder / str(name) for folder in folders if (folder / str(name)).exists()]
        if not found:
            raise InputError(
                f"The run needs {name}, which is not in {' or '.join(map(str, folders))}. "
                f"Name its folder with {option('data_dir', 'DIR')}."
            )
        paths.append(found[0])
    return read_yields(paths, **table)


def read_run(path: Path, data_dir: Path | None = None) -> Run | Experiment:
    """Read a run file. Its data files are sought in ``data_dir``, then beside it."""
    try:
        spec = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    listed = labelled(spec.pop("model", {}), "model", "name", path)
    if not (listed and all("name" in table for table in listed.values())):
        raise InputError(f'{path} needs a [model] table with a name, such as name = "afns0".')
    models = {label: from_spec(table) for label, table in listed.items()}
    if settings := simulation(spec, path):
        return Experiment(settings | {"models": models})
    studies = backtests(spec, path)
    for name, table in spec.items():
        choose(
            name, ("model", "data", "fit", "published", "backtest", "variant"), f"A table of {path}"
        )
        if not isinstance(table, dict):
            raise InputError(f"In {path}, {name} must be a table that starts with [{name}].")
    settings, published = spec.get("fit", {}), spec.get("published", {})
    check_keywords(settings, fit, 2, "fit")
    if published and len(models) > 1:
        raise InputError(f"In {path}, [published] goes with one model only.")
    data = _read_data(
        spec.get("data", {}), [*([Path(data_dir)] if data_dir else []), Path(path).parent]
    )
    citation = str(published.pop("source", "the published figures"))
    figures = _published(published, next(iter(models.values())), data)
    return Run(models, data, settings, citation, figures, studies)
