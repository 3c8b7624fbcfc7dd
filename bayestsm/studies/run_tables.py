"""The tables of a run file that list things or describe a study."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayestsm.backtesting.study import backtest
from bayestsm.checks import choose
from bayestsm.data.portfolio import read_portfolio
from bayestsm.errors import InputError
from bayestsm.models.core.protocols import HasCanonicalForm
from bayestsm.models.measurement.errors import error_values
from bayestsm.models.registry import from_spec
from bayestsm.studies.calibration import calibrate
from bayestsm.studies.coverage import coverage
from bayestsm.studies.monte_carlo import Truth, has_latent_curve, monte_carlo

#: The tables of the studies that simulate from [[truth]] tables, and their functions.
SIMULATIONS: dict[str, Callable[..., Any]] = {"montecarlo": monte_carlo, "coverage": coverage}

#: The keys that say how a table's surveys and macro series are read.
_OF_READERS = "survey_questions", "macro_series", "publication_lag"


def check_keywords(
    table: dict[str, Any], function: Callable[..., Any], skip: int, what: str
) -> None:
    for key in table:
        choose(key, list(inspect.signature(function).parameters)[skip:], f"A key of [{what}]")


def labelled(tables: Any, kind: str, key: str, path: Path) -> dict[str, dict[str, Any]]:
    """Return one table, or each of a list, by its ``label`` or else its ``key``."""
    found = {}
    for table in tables if isinstance(tables, list) else [tables]:
        if not isinstance(table, dict):
            raise InputError(f"In {path}, {kind} must be a table that starts with [{kind}].")
        label = str(table.pop("label", table.get(key, kind)))
        # A label names a folder of output.
        if label in found or not re.fullmatch(r"\w[\w.-]*", label):
            raise InputError(
                f'In {path}, each {kind} needs a label of its own, such as label = "second", '
                f"made of letters, digits and dashes. {label!r} will not do."
            )
        found[label] = table
    return found


def backtests(spec: dict[str, Any], path: Path) -> dict[str, dict[str, Any]]:
    """Return the keywords of each variant of the backtest, or of the backtest alone."""
    variants = labelled(spec.pop("variant", []), "variant", "method", path)
    if "backtest" not in spec and not variants:
        return {}
    if "fit" in spec:
        raise InputError(f"In {path}, a backtest takes no [fit].")
    shared = labelled(spec.get("backtest", {}), "backtest", "method", path)
    studies = {k: next(iter(shared.values()), {}) | v for k, v in variants.items()} or shared
    for study in studies.values():
        if "portfolio" in study:
            study["series"] = read_portfolio(Path(path).parent / str(study.pop("portfolio")))
        check_keywords(
            {k: v for k, v in study.items() if k not in _OF_READERS}, backtest, 2, "backtest"
        )
    return studies


def _truth(table: dict[str, Any], where: str) -> Truth:
    values, matrices, cov = (table.pop(key, None) for key in ("values", "matrices", "error_cov"))
    model, found = from_spec(table), {}
    if not has_latent_curve(model):
        raise InputError(f"{where}: {model.name} is no model of yields.")
    if not all(isinstance(given, dict | None) for given in (values, matrices)):
        raise InputError(f"{where}: values and matrices must be tables.")
    if matrices is not None:
        if not isinstance(model, HasCanonicalForm):
            raise InputError(f"{where}: {model.name} takes values, not matrices.")
        found = model.from_matrices(matrices)
    if cov is not None:
        try:
            errors = error_values(np.array(cov, float))
        except (TypeError, ValueError):
            raise InputError(f"{where}: error_cov must be a positive definite matrix.") from None
        found |= {p.name: errors[p.name] for p in model.parameters() if p.name in errors}
    return model, found | (values or {})


def simulation(spec: dict[str, Any], path: Path) -> tuple[str, dict[str, Any]] | None:
    """Return which of `SIMULATIONS` the file has, if any, and its keywords but for the models."""
    truths = labelled(spec.pop("truth", []), "truth", "name", path)
    kind = next((name for name in SIMULATIONS if name in spec), "montecarlo")
    if kind not in spec and not truths:
        return None
    table = spec.pop(kind, None)
    needed = ("series", "datasets") if kind == "coverage" else ("series",)
    if spec or not (truths and isinstance(table, dict) and set(needed) <= set(table)):
        raise InputError(
            f"In {path}, a Monte Carlo study has models, [[truth]] tables, and a [{kind}] "
            f"table with {' and '.join(needed)}, and nothing else."
        )
    check_keywords(table, SIMULATIONS[kind], 2, kind)
    return kind, table | {"truths": {k: _truth(t, f"{path}, truth {k}") for k, t in truths.items()}}


def calibrations(spec: dict[str, Any], labels: list[str], path: Path) -> dict[str, dict[str, Any]]:
    """Return the keywords of each model's calibration: the shared ones, then its own."""
    shared = spec.pop("calibration")
    if spec or not isinstance(shared, dict):
        raise InputError(f"In {path}, a calibration has models, [calibration], and nothing else.")
    own = {label: shared.pop(label, {}) for label in labels}
    for label, table in own.items():
        if not (isinstance(table, dict) and "n_obs" in shared | table):
            raise InputError(f"In {path}, [calibration] or [calibration.{label}] needs n_obs.")
        check_keywords(shared | table, calibrate, 1, "calibration")
    return {label: shared | table for label, table in own.items()}
