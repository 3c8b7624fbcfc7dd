"""One proxy for a risk, from several series on any calendars."""

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.errors import InputError

#: A proxy's standard deviation. In per cent it is one, and beside yields it has their size.
PROXY_SD = 0.01


def _held(series: pd.Series, dates: pd.DatetimeIndex) -> pd.Series:
    """Give each date the last value, for at most one and a half of the series' own steps."""
    series = series.dropna()
    step = series.index.diff().median() if len(series) > 1 else pd.Timedelta(0)
    return series.reindex(dates, method="ffill", tolerance=max(1.5 * step, pd.Timedelta(4, "D")))


def proxy_on(series: pd.DataFrame, dates: pd.DatetimeIndex, name: str) -> tuple[np.ndarray, str]:
    """Return the first principal component of the standardised series on ``dates``, and a note.

    It rises with most of them. A date that lacks some series uses the rest.
    """
    held = pd.DataFrame({heading: _held(column, dates) for heading, column in series.items()})
    if len(idle := held.columns[~(held.max() > held.min())]):
        raise InputError(
            f"For the proxy {name}, {name_some(idle)} is missing or constant on the curve's dates."
        )
    if (correlations := held.corr()).isna().any(axis=None):
        raise InputError(f"The series of the proxy {name} have too few dates in common.")
    variances, axes = np.linalg.eigh(correlations)
    total = axes[:, -1].sum()
    weights = axes[:, -1] * np.sign(total if abs(total) > 1e-9 else axes[0, -1])
    standard = (held - held.mean()) / held.std()
    component = standard.fillna(0.0) @ weights / (standard.notna() @ weights**2)
    share = variances[-1] / len(weights)
    what = f"the first component of {len(weights)} series, with {share:.0%} of their variance"
    return (
        PROXY_SD * ((component - component.mean()) / component.std()).to_numpy(),
        f"The proxy {name} is {what if len(weights) > 1 else held.columns[0]}, scaled to mean 0 "
        "and a standard deviation of 1% over these dates.",
    )
