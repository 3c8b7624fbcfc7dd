"""Descriptive statistics of a panel."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayestsm.data.panel import Panel
from bayestsm.serial import autocorrelation

_LAGS = (1, 5, 12)
_COMPONENTS = 3


@dataclass(frozen=True, eq=False)
class Description:
    """Statistics in decimals. A change spans one time step, so none reaches across a gap.

    Attributes
    ----------
    levels, changes : DataFrame
        For each column: ``n``, ``mean``, ``sd``, ``skewness``, ``kurtosis`` (3 for a normal
        distribution), ``min``, ``max``, and autocorrelations such as ``acf_1``.
    level_correlations, change_correlations : DataFrame
    components : DataFrame
        The loadings of the first principal components of the levels' covariance, on the dates
        that have every column. Sparse columns are left out until half the dates do.
    explained : Series
        Each component's share of the variance.
    gaps : DataFrame
        Each run of missing values: ``column`` ("all" for a hole in the dates), ``start``, ``end``
        and ``steps``.
    large_moves : DataFrame
        Each change more than three standard deviations from the mean change: ``date``,
        ``column``, ``change`` and ``sigmas``.
    headings : DataFrame
        Each ``heading`` of the source that was read, and what it was ``read_as``.
    """

    levels: pd.DataFrame
    changes: pd.DataFrame
    level_correlations: pd.DataFrame
    change_correlations: pd.DataFrame
    components: pd.DataFrame
    explained: pd.Series
    gaps: pd.DataFrame
    large_moves: pd.DataFrame
    headings: pd.DataFrame = field(default_factory=pd.DataFrame)


def moments(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the moments and autocorrelations of each column."""
    standard = (frame - frame.mean()) / frame.std(ddof=0)
    columns = {
        "n": frame.count(),
        "mean": frame.mean(),
        "sd": frame.std(),
        "skewness": (standard**3).mean(),
        "kurtosis": (standard**4).mean(),
        "min": frame.min(),
        "max": frame.max(),
    }
    memory = {f"acf_{lag}": autocorrelation(frame.to_numpy(), lag) for lag in _LAGS}
    return pd.DataFrame(columns | memory)


def principal_components(frame: pd.DataFrame, count: int) -> tuple[pd.DataFrame, pd.Series]:
    """Return the loadings (columns × components), the last column's positive, and their shares."""
    frame = frame.dropna(how="all")
    while frame.shape[1] > 1 and frame.notna().all(axis=1).mean() < 0.5:
        frame = frame.drop(columns=frame.count().idxmin())
    complete = frame.dropna()
    _, singular, vectors = np.linalg.svd(complete - complete.mean(), full_matrices=False)
    vectors = vectors[:count] * np.where(vectors[:count, -1:] < 0, -1, 1)
    names = [f"PC{i + 1}" for i in range(len(vectors))]
    variance = pd.Series(singular**2)
    shares = (variance / variance.sum())[:count].set_axis(names)
    return pd.DataFrame(vectors.T, frame.columns, names), shares


def _gaps(frame: pd.DataFrame) -> pd.DataFrame:
    empty, rows = frame.isna().all(axis=1), []
    seen = frame[~empty].isna()
    for name, missing in [("all", empty), *seen.items()]:
        edges = np.flatnonzero(np.diff(missing.to_numpy(int), prepend=0, append=0)).reshape(-1, 2)
        rows += [(name, missing.index[a], missing.index[b - 1], b - a) for a, b in edges]
    gaps = pd.DataFrame(rows, columns=["column", "start", "end", "steps"])
    return gaps.sort_values("steps", ascending=False, kind="stable", ignore_index=True)


def _large_moves(changes: pd.DataFrame) -> pd.DataFrame:
    sigmas = ((changes - changes.mean()) / changes.std()).to_numpy()
    i, j = np.nonzero(np.abs(sigmas) > 3)
    moves = {"date": changes.index[i], "column": changes.columns[j]}
    table = pd.DataFrame(moves | {"change": changes.to_numpy()[i, j], "sigmas": sigmas[i, j]})
    return table.sort_values("sigmas", key=abs, ascending=False, kind="stable", ignore_index=True)


def describe(data: Panel) -> Description:
    """Describe a panel's levels and changes, principal components, gaps and large moves.

    Parameters
    ----------
    data : Panel
        Yields, returns or other series, from any reader.

    Returns
    -------
    Description
        Tables in decimals: the moments of the ``levels`` and ``changes``, with a row for each
        column; their correlations; the principal ``components`` and the shares of variance
        ``explained``; ``gaps``; and ``large_moves``.

    Examples
    --------
    >>> import bayestsm as bt
    >>> found = bt.describe(bt.example_yields())
    >>> round(float(found.explained["PC1"]), 2)
    0.98
    """
    levels = data.on_grid().to_frame()
    changes = levels.diff()
    return Description(
        moments(levels),
        moments(changes),
        levels.corr(),
        changes.corr(),
        *principal_components(levels, _COMPONENTS),
        _gaps(levels),
        _large_moves(changes),
        pd.DataFrame(list(data.headings), columns=["heading", "read_as"]),
    )
