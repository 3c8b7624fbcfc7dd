"""Yields at any maturity: from Svensson parameters, or between the yields that there are."""

from collections.abc import Iterator

import numpy as np


def by_pattern(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows that have the same columns present, and those columns, as indices."""
    present = np.isfinite(values)
    groups: dict[bytes, list[int]] = {}
    for i, row in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(row.tobytes(), []).append(i)
    for rows in groups.values():
        yield np.array(rows), np.flatnonzero(present[rows[0]])


def spline(maturities: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate values (dates, m) to (dates, wanted); NaN outside each date's own range."""
    from scipy.interpolate import CubicSpline

    out = np.full((len(values), len(wanted)), np.nan)
    for rows, columns in by_pattern(values):
        if len(columns) > 1:
            known = values[np.ix_(rows, columns)]
            out[rows] = CubicSpline(maturities[columns], known, 1, "natural", False)(wanted)
    shared, ours, theirs = np.intersect1d(wanted, maturities, return_indices=True)
    if len(shared):
        out[:, ours] = np.where(np.isnan(values[:, theirs]), out[:, ours], values[:, theirs])
    return out


def svensson(betas: np.ndarray, taus: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """Evaluate Svensson curves.

    Parameters
    ----------
    betas : (dates, 4)
        The yields come out in their units.
    taus : (dates, 2)
        In years. Where the last beta is zero, the second may be NaN.
    maturities : (m,)
        In years.

    Returns
    -------
    (dates, m)
    """
    first, second = maturities / taus[:, :1], maturities / taus[:, 1:]
    slope = -np.expm1(-first) / first
    hump = np.where(betas[:, 3:] == 0, 0.0, -np.expm1(-second) / second - np.exp(-second))
    level, steepness, curvature, second_curvature = betas.T[..., None]
    return (
        level + steepness * slope + curvature * (slope - np.exp(-first)) + second_curvature * hump
    )
