"""The sizes of the yields' and the macro series' moves, which set the scale of a VAR's priors."""

from typing import Any, NamedTuple

import numpy as np

from bayestsm.checks import option
from bayestsm.data.macro import MacroSeries
from bayestsm.errors import InputError

#: A series needs this many values among the yields' dates.
_FEWEST = 8

#: A year's volatility of yields, for which the factors' default priors are written.
USUAL_VOLATILITY = 0.01


class SeriesScale(NamedTuple):
    """A series' sample ``mean`` and ``sd``, and the sd of a step's ``shock``, in its units."""

    name: str
    mean: float
    sd: float
    shock: float


class MacroScales(NamedTuple):
    """Those of each series, the time step in years, and the yields' volatility over a year."""

    series: tuple[SeriesScale, ...]
    dt: float
    yield_volatility: float = USUAL_VOLATILITY

    @classmethod
    def of(cls, given: Any) -> "MacroScales":
        """Return them from nested lists, as a saved fit has them."""
        try:
            series, dt, volatility = given
            each = tuple(SeriesScale(str(name), *map(float, sizes)) for name, *sizes in series)
            return cls(each, float(dt), float(volatility))
        except (TypeError, ValueError):
            raise InputError(
                f"macro_scales is taken from the data. Give them with {option('macro', 'FILE')}."
            ) from None

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return tuple(series.name for series in self.series)

    def column(self, field: str) -> np.ndarray:
        """Return one field (series,) of `SeriesScale`."""
        return np.array([getattr(series, field) for series in self.series])


def _scale(series: MacroSeries, data: Any) -> SeriesScale:
    """Measure a series on the data's dates. Its shock is that of an AR(1), as in Litterman."""
    placed = series.place(data.dates, data.frequency, data.dt)
    rows = np.flatnonzero(np.isfinite(placed))
    values, dates = placed[rows], series.values.index
    span = f"{data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}"
    leave_out = "Leave it out of --macro-series (series= in Python)"
    if len(values) < _FEWEST:
        own = f"runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}" if len(dates) else "is empty"
        raise InputError(
            f"The macro series {series.name} {own}, and has {len(values) or 'no'} values within "
            f"the yields' dates, {span}. It needs {_FEWEST}. {leave_out}, or choose other dates."
        )
    if not np.ptp(values) > 1e-12 * np.abs(values).max():
        raise InputError(f"The macro series {series.name} is constant from {span}. {leave_out}.")
    centred = values - values.mean()
    design = np.column_stack([np.ones(len(values) - 1), centred[:-1] / centred.std()])
    shock = np.std(centred[1:] - design @ np.linalg.lstsq(design, centred[1:])[0])
    if not shock > 1e-6 * centred.std():
        raise InputError(
            f"The macro series {series.name} is a trend without shocks from {span}. {leave_out}."
        )
    steps = np.median(np.diff(rows))
    return SeriesScale(series.name, *map(float, (values.mean(), values.std(), shock / steps**0.5)))


def scales_in(data: Any) -> MacroScales:
    """Measure the data's macro series, or raise `InputError` about one that cannot be used."""
    changes = data.curve.changes[np.isfinite(data.curve.changes)]
    volatility = np.sqrt(np.mean(changes**2) / data.dt) if changes.any() else USUAL_VOLATILITY
    series = tuple(_scale(series, data) for series in data.macro.series)
    return MacroScales(series, data.dt, float(volatility))
