"""Per cent, decimals or basis points, and values that seem to be in the wrong one."""

import re

import numpy as np
import pandas as pd

from bayestsm.checks import choose, name_some, option
from bayestsm.errors import InputError

UNITS = {"percent": 100.0, "decimal": 1.0, "bp": 1e4}

_STATED = {
    "percent": r"(?<!\d)%|per ?cent|\bpct\b|prozent",
    "decimal": r"\bin decimals?\b|\(decimals?\)|as (a )?decimals?\b|units?\W+decimal",
    "bp": r"\bbps?\b|basis points?",
}

#: In per cent: hardly any rate is higher, so a column that mostly is may be in basis points.
_HIGHEST = 30.0
_JUMP = 30.0


class OpenUnitsError(InputError):
    """Neither the file nor the size of its values settles their units."""


def stated_units(text: str) -> str | None:
    """Return the units that headings or a title name, if they name just one."""
    words = text.lower().replace("_", " ")
    found = [units for units, pattern in _STATED.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 else None


def decide_units(
    values: np.ndarray, given: str | None, stated: str | None, signs: bool
) -> tuple[str, str]:
    """Return the units of a file's values (dates, columns), and the reason for them.

    ``stated`` is what the file says, and ``signs`` whether its cells have per cent signs.
    """
    finite = np.isfinite(values)
    if given is not None:
        choose(given, UNITS, "The units")
        if signs and given != "percent":
            raise InputError(f"The cells have per cent signs, so their units are not {given}.")
        if given == "decimal" and (typical := np.median(np.abs(values[finite]))) > 1:
            raise InputError(
                f"As decimals the values would be about {100 * typical:,.0f}% a year. "
                f"They look like per cent: change {option('units')}."
            )
        return given, "as you said"
    # A few large values may be slips in a file of decimals, so they settle nothing.
    size = np.abs(values)
    above = size > 1
    large = above.sum() > 0.05 * finite.sum() or (above.mean(axis=0) > 0.25).any()
    if signs or (stated is not None and not (stated == "decimal" and large)):
        return "percent" if signs else str(stated), "as the file says"
    if large and (size > _HIGHEST).sum() <= 0.1 * finite.sum():
        return "percent", "by the size of the values"
    raise OpenUnitsError(
        f"The values run from {np.nanmin(values):g} to {np.nanmax(values):g}, which could be "
        f"{'basis points' if large else 'decimals'} or per cent. "
        f"Say which with {option('units', 'percent|decimal|bp')}."
    )


def outlier_warnings(rates: pd.DataFrame, kept: pd.Index) -> list[str]:
    """Warn of rates, in decimals, on ``kept`` dates that are out of scale with the dates beside."""
    low, high = (f.reduce(rates.to_numpy(), axis=0) for f in (np.fmin, np.fmax))
    rates = rates.loc[:, np.maximum(high, -low) > _JUMP * np.maximum(low, 3e-4)]
    size = rates.abs()
    before = size.ffill().shift()
    # Near zero any ratio is possible, so a rate counts as at least 3 bp.
    jumps = np.maximum(size, before) > _JUMP * np.maximum(np.minimum(size, before), 3e-4)
    found = {}
    for label in rates.columns[jumps.any()]:
        series = rates[label].dropna()
        distance = np.abs(np.log((series.abs() + 1e-6) / (series.abs().median() + 1e-6)))
        for i in series.index.get_indexer(rates.index[jumps[label]]):
            date = distance.iloc[i - 1 : i + 1].idxmax()
            if date in kept:
                found[date, label] = f"{label} on {date:%Y-%m-%d} is {100 * series[date]:g}%"
    if not found:
        return []
    return [
        f"Out of scale with the neighbouring dates: {name_some(found[k] for k in sorted(found))}. "
        "Check the units and the decimal mark there. The values were kept as they are."
    ]
