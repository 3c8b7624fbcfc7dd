"""A curve from columns of Svensson or Nelson-Siegel parameters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data.columns import Column, neighbours, tables_of, way_out
from bayestsm.data.curves import svensson
from bayestsm.data.gathering import Decimals, gather, in_decimals
from bayestsm.data.maturities import maturity_label
from bayestsm.data.publishers import SVENSSON, published_curve
from bayestsm.data.real_columns import of_real_yields
from bayestsm.data.selection import check_distinct
from bayestsm.data.units import OpenUnitsError
from bayestsm.errors import InputError

USUAL_MATURITIES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])

#: Real yields stay near zero for years, but a largest value in this range can only be per cent.
_REAL_PERCENT = (0.2, 15.0)


class Parametric(NamedTuple):
    """Yields (dates × maturity labels) from parameters, and what to tell the user."""

    yields: Decimals
    maturities: np.ndarray
    notes: list[str]
    warnings: list[str]


def _default_maturities(parameters: list[Column]) -> np.ndarray:
    """Return the usual maturities; of a real curve, those that are published too."""
    if not of_real_yields(parameters):
        return USUAL_MATURITIES
    # Indexed bonds near maturity are left out of the fit, so the short end is arbitrary.
    usual = USUAL_MATURITIES[published_curve(real=True)["shortest"] <= USUAL_MATURITIES]
    published = np.isin(usual, [c.meaning.maturity or 0.0 for c in neighbours(parameters)])
    return usual[published] if published.any() else usual


def _read_parameters(columns: list[Column]) -> tuple[pd.DataFrame, bool, list[str]]:
    """Return all six parameters, whether any cell had a per cent sign, and the notes."""
    names = [str(column.meaning.parameter) for column in columns]
    check_distinct(columns, names, "are the same parameter")
    frame, signs = gather(columns, names)
    if set(frame) not in (set(SVENSSON), set(SVENSSON) - {"beta3", "tau2"}):
        raise InputError(
            f"A Svensson curve needs each of {', '.join(SVENSSON)} once, but there are "
            f"{', '.join(sorted(frame))}. If each has its own file, give all six or their folder. "
            f"{way_out(columns)}"
        )
    notes = []
    # Where each parameter has its own file, one that is absent may only have been cut short.
    if "beta3" not in frame or all(len(table.headings) >= 6 for table in tables_of(columns)):
        frame = frame.reindex(columns=list(SVENSSON))
        one_hump = frame["beta3"].isna() & frame["tau2"].isna() & frame["beta2"].notna()
        frame.loc[one_hump, "beta3"] = 0.0
        if one_hump.any():
            notes.append(f"{one_hump.sum():,} dates have no beta3 or tau2: Nelson-Siegel curves.")
    return frame, signs, notes


def parametric_curve(
    columns: list[Column], wanted: np.ndarray | None, units: str | None, real: bool = False
) -> Parametric:
    """Evaluate the parameters in these columns at the maturities ``wanted``, or the usual ones.

    ``real`` says that they are of indexed bonds.
    """
    maturities = _default_maturities(columns) if wanted is None else wanted
    frame, signs, notes = _read_parameters(columns)
    betas, taus = frame[list(SVENSSON[:4])].to_numpy(), frame[list(SVENSSON[4:])].to_numpy()
    if len(bad := frame.index[(taus[:, 0] <= 0) | ((taus[:, 1] <= 0) & (betas[:, 3] != 0))]):
        raise InputError(f"A Svensson tau must be positive, but is not on {bad[0]:%Y-%m-%d}.")
    labels = [maturity_label(years) for years in maturities]
    with np.errstate(all="ignore"):
        rates = pd.DataFrame(svensson(betas, taus, maturities), frame.index, labels)
    if units is None and (rates.abs() < 1).all(axis=None) and frame["beta0"].abs().median() > 1:
        units = "percent"
    warnings = []
    partial = frame.index[rates.isna().any(axis=1) & frame[list(SVENSSON[:3])].notna().any(axis=1)]
    if len(partial):
        warnings.append(f"A Svensson parameter is missing on {name_some(partial.date)}: left out.")
    notes = ["Yields were computed from Svensson parameters.", *notes]
    try:
        yields = in_decimals(rates, columns, units, signs)
    except OpenUnitsError:
        if not (real and _REAL_PERCENT[0] < rates.abs().max(axis=None) < _REAL_PERCENT[1]):
            raise
        yields = in_decimals(rates, columns, "percent", signs)
        yields = yields._replace(note="Units: per cent, by the size of the values.")
    return Parametric(yields, maturities, notes, warnings)


def extrapolation_warnings(
    columns: list[Column], maturities: np.ndarray, dates: pd.DatetimeIndex, real: bool
) -> list[str]:
    """Warn of maturities and dates for which the parameters' publisher gives no yield."""
    if any(column.meaning.published for column in columns):
        return []
    curve = published_curve(real)
    since: dict[str, list[str]] = {}
    for years in maturities:
        starts = [entry["since"] for entry in curve["longest"] if entry["years"] >= years]
        if not starts or years < curve.get("shortest", 0):
            since.setdefault("on any date", []).append(maturity_label(years))
        elif starts[0] > curve["longest"][0]["since"]:
            early = dates[dates < pd.Timestamp(starts[0])]
            if len(early):
                when = f"before {starts[0]} ({len(early):,} dates from {early[0]:%Y-%m-%d})"
                since.setdefault(when, []).append(maturity_label(years))
    if not since:
        return []
    parts = "; ".join(f"{name_some(labels, 3)} {when}" for when, labels in since.items())
    return [
        f"{curve['publisher']} publishes no yield at {parts}. If these parameters are its own, "
        "those yields are extrapolated beyond the bonds. Start later, or choose other maturities."
    ]
