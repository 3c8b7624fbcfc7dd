"""The published figures of a run file, beside ours."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.analysis.volatility import volatility_errors
from bayestsm.backtesting.result import Backtest
from bayestsm.checks import choose
from bayestsm.data import Panel
from bayestsm.errors import InputError
from bayestsm.models.core.draws import quantities
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.priors import as_numbers
from bayestsm.models.core.protocols import OfRegressions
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

_TEST_FIGURES = ("violations", "kupiec", "independence", "conditional_coverage")


def _figures(table: Any, model: LatentModel, data: Panel) -> pd.Series:
    """Label each figure. A list has an entry for each element; a table names its elements."""
    if not isinstance(table, dict):
        raise InputError(f"Published figures must be a table of names and values, not {table!r}.")
    if not table:
        return pd.Series(dtype=float).rename_axis("figure")
    labels = {name: [name] for name in ("loglik", "chi_square", "p_value")}
    # A regression model's labels follow the series in the data.
    model = model.given(data) if isinstance(model, OfRegressions) else model.for_auxiliary(data)
    labels |= {q.name: q.labels(model.coords(data)) for q in quantities(model)}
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
    return pd.Series(figures, dtype=float).rename_axis("figure")


def read_published(
    table: dict[str, Any], models: dict[str, LatentModel], data: Panel
) -> dict[str, pd.DataFrame]:
    """Return each model's figures, with the column ``published`` and perhaps ``published_se``."""
    tables = dict.fromkeys(models, table) if len(models) == 1 else table
    for label in tables:
        choose(label, models, "With several models, each key of [published]")
    found = {}
    for label, model in models.items():
        given = tables.get(label, {})
        errors = given.pop("se", None) if isinstance(given, dict) else None
        found[label] = _figures(given, model, data).to_frame("published")
        if errors is not None:
            found[label]["published_se"] = _figures(errors, model, data)
    return found


def beside(published: pd.DataFrame, result: Fit) -> pd.DataFrame:
    """Add the column ``ours`` to published figures, and ``our_se`` if they have errors."""
    summary, test = result.summary(), result.moment_test
    ours = {"loglik": result.loglik, **summary["estimate"]}
    ours |= {"chi_square": test.statistic, "p_value": test.p_value} if test else {}
    for name, measure in _BY_MATURITY.items():
        if any(label.startswith(f"{name}[") for label in published.index):
            ours |= {f"{name}[{label}]": value for label, value in measure(result).items()}
    columns = {"ours": pd.Series(ours)} | (
        {"our_se": summary["sd"]} if "published_se" in published else {}
    )
    return pd.DataFrame(columns).reindex(published.index).join(published)


def read_published_tests(
    table: dict[str, Any], models: dict[str, LatentModel]
) -> dict[str, pd.DataFrame]:
    """Return each model's published violations and test statistics, with a row for each level."""
    levels, found = table.pop("levels", None), {}
    for label, figures in table.items():
        choose(label, models, "With a backtest, each key of [published] but levels")
        try:
            found[label] = pd.DataFrame(figures, pd.Index(levels, name="level"), dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"The published figures of {label} need a value for each entry of levels."
            ) from None
        for name in found[label]:
            choose(name, _TEST_FIGURES, "A published figure of a backtest")
    return found


def beside_tests(published: pd.DataFrame, result: Backtest) -> pd.DataFrame:
    """Return ``ours`` and ``published`` by level and figure, for the first series and tail."""
    ours: dict[tuple[float, str], Any] = {}
    for tests in reversed(result.results):
        ours[tests.level, "violations"] = tests.violations
        ours |= {(tests.level, name): test.statistic for name, test in tests.tests.items()}
    table = published.rename_axis(columns="figure").stack().to_frame("published")
    return table.assign(ours=np.array([ours.get(key) for key in table.index], float))
