"""Loss functions for VaR and ES, and a study's losses beside those of the benchmarks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestsm.backtesting.benchmarks import BENCHMARKS
from bayestsm.backtesting.scores import diebold_mariano
from bayestsm.forecasting.risk import SIGNS

_COLUMNS = ["n", "model", "benchmark", "ratio", "statistic", "p_value"]


def quantile_loss(loss: pd.Series, var: pd.Series, level: pd.Series) -> pd.Series:
    """Return the pinball loss, whose mean is least at the true VaR."""
    return ((loss > var) - level) * (loss - var)


def fissler_ziegel_loss(
    loss: pd.Series, var: pd.Series, es: pd.Series, level: pd.Series
) -> pd.Series:
    """Return FZ0 of Patton, Ziegel and Chen (2019), whose mean is least at the true VaR and ES.

    It is NaN unless the ES is positive.
    """
    es = es.where(es > 0)
    return (var + (loss - var).clip(lower=0) / level) / es + np.log(es) - 1


def _losses(rows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    loss = rows["tail"].map(SIGNS) * rows["change"]
    var, es = rows[f"{prefix}var"], rows[f"{prefix}es"]
    return pd.DataFrame(
        {
            "quantile": quantile_loss(loss, var, rows["level"]),
            "fissler_ziegel": fissler_ziegel_loss(loss, var, es, rows["level"]),
        }
    )


def _compare(rows: pd.DataFrame, benchmark: str, overlap: int) -> dict[str, list[float]]:
    """Return the `_COLUMNS` of each measure, on the rows that both have forecast."""
    rows = rows.dropna(subset=["change", "var", f"{benchmark}_var"])
    ours = _losses(rows, "")
    theirs = _losses(rows, f"{benchmark}_")
    found = {}
    for measure in ours:
        pair = pd.concat([ours[measure], theirs[measure]], axis=1)
        # Leaving out a forecast whose loss is undefined would flatter whoever made it.
        model, other = pair.mean(skipna=False)
        ratio = model / other if measure == "quantile" and other > 0 else np.nan
        statistic = p_value = None
        if np.isfinite([model, other]).all():
            # One date's series move together, so they count as one observation.
            by_date = pair.groupby(rows["date"]).sum().to_numpy()
            statistic, p_value, *_ = diebold_mariano(by_date[:, 0], by_date[:, 1], overlap)
        found[measure] = [rows["date"].nunique(), model, other, ratio, statistic, p_value]
    return found


def beside_benchmarks(forecasts: pd.DataFrame, by: Sequence[str], overlap: int = 0) -> pd.DataFrame:
    """Return the table of `Backtest.losses`. ``overlap`` is as in `diebold_mariano`."""
    benchmarks = [name for name in BENCHMARKS if f"{name}_var" in forecasts]
    groups = forecasts.groupby(list(by), sort=False) if by else [((), forecasts)]
    found = {
        (*key, benchmark, measure): figures
        for key, rows in groups
        for benchmark in benchmarks
        for measure, figures in _compare(rows, benchmark, overlap).items()
    }
    index = pd.MultiIndex.from_tuples(found, names=[*by, "against", "measure"])
    return pd.DataFrame(list(found.values()), index, _COLUMNS, float).astype({"n": int})
