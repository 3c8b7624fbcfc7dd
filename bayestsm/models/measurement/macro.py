"""Macro series as rows of the measurement equation, without error."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayestsm.checks import name_some, option
from bayestsm.data.macro import Macro, step_ends
from bayestsm.data.panel import Panel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import ops
from bayestsm.models.core.parameters import Tensors, Values
from bayestsm.models.core.part import Part
from bayestsm.models.core.problems import Problem, note, of_identification
from bayestsm.models.dynamics.macro_var import MacroVAR
from bayestsm.models.measurement.blocks import Rows
from bayestsm.models.measurement.pricing import Pricing

#: In standard deviations. A normal shock this large comes once in 500 million steps.
_OUTLIER = 6.0

#: A series trends if a line through time leaves less than this share of its variance.
_TRENDING = 0.1

#: The share of the sample that a series should span.
_LEAST_SPAN = 0.5


@dataclass(frozen=True)
class MacroBlock(Part):
    """Each series shows one of the variables of the ``dynamics``, in its own units."""

    dynamics: MacroVAR

    values_name = "macro_values"

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names."""
        return self.dynamics.scales.names

    @property
    def places(self) -> np.ndarray:
        """Each series' position among the factors."""
        return len(self.dynamics.factors) + np.arange(len(self.names))

    @property
    def rows(self) -> Rows:
        """Its rows, which have no parameter."""
        scales, states = self.dynamics.scales, np.eye(len(self.dynamics.factor_names))
        loadings = scales.column("shock")[:, None] * states[self.places]
        return Rows(scales.column("mean"), loadings, np.zeros(len(self.names)))

    def levels(self, factors: np.ndarray) -> np.ndarray:
        """Return the series (..., k) in their own units, at the ``factors`` (..., n)."""
        return self.rows.intercept + factors @ self.rows.loadings.T

    def placed(self, data: Panel) -> np.ndarray:
        """Return the series (dates, k) on the data's dates, NaN where missing."""
        return _placed(self.names, data)

    def inputs(self, data: Panel) -> Values:
        """Return the values of its rows."""
        self.dynamics.check(data)  # type: ignore[arg-type]
        return {self.values_name: self.placed(data)}

    def added_to(self, system: "ops.System", p: Tensors, inputs: Tensors) -> "ops.System":
        """Return a system with these rows after its own."""
        from bayestsm.ops.kalman import with_rows

        return with_rows(system, *self.rows, first=len(self.dynamics.factor_names), last=0)

    def added_at(self, system: "ops.System", values: Values, data: Panel) -> "ops.System":
        """Do the same with arrays."""
        return self.added_to(system, values, {})

    def guess(
        self, pricing: Pricing, values: Values, data: Any, rng: np.random.Generator
    ) -> Values:
        """Return the VAR's starting values, from each date's factors at these ``values``."""
        loadings = pricing.coefficients(values, data.maturities)[1][:, : pricing.spanned]
        scales = self.dynamics.scales
        standardised = (self.placed(data) - scales.column("mean")) / scales.column("shock")
        yields, series = (
            pd.DataFrame(x).interpolate(limit_direction="both").to_numpy()
            for x in (data.values, standardised)
        )
        paths = np.hstack([yields @ np.linalg.pinv(loadings).T, series])
        return self.dynamics.guess(paths, data.dt, rng)

    def redrawn[P: Panel](
        self, values: Values, data: P, factors: np.ndarray, rng: np.random.Generator
    ) -> P:
        """Return the data with the series at ``factors`` (dates, n), on the dates that had any."""
        if data.macro is None:
            return data
        levels = np.where(np.isnan(self.placed(data)), np.nan, self.levels(factors))
        table = pd.DataFrame(levels, step_ends(data.dates, data.frequency), list(self.names))
        series = [
            dataclasses.replace(data.macro[name], values=table[name], publication_lag=0)
            for name in self.names
        ]
        return data.with_macro(Macro(tuple(series), "simulated"))

    def residual_problems(
        self, values: Values, data: Panel, factors: np.ndarray
    ) -> Iterator[Problem]:
        """Say if a series is short, or has a trend or outliers, which the VAR lacks."""
        table = pd.DataFrame(self.placed(data), data.dates, list(self.names))
        yield from _of_coverage(table, data)
        time = pd.Series(np.arange(len(table)), table.index, float)
        if len(trending := table.columns[1 - table.corrwith(time) ** 2 < _TRENDING]):
            yield Problem(
                "trending-macro",
                f"The macro series {name_some(trending)} follow a trend, but the VAR is "
                "stationary. Expected rates and premia then rest on a return to the sample's mean.",
                f"Use their growth, as in --macro-series {trending[0]}:yoy or {trending[0]}:diff.",
            )
        step = self.dynamics.step_at(values, data.dt)
        shocks = (factors[1:] - step.drift - factors[:-1] @ step.transition.T)[:, self.places]
        sizes = np.abs(shocks) / np.sqrt(np.diag(step.shock_cov)[self.places])
        # After a gap, a surprise has gathered over several steps.
        rows = table.notna().mul(time, axis=0).where(table.notna())
        steps = (rows - rows.ffill().shift()).iloc[1:]
        sizes = (sizes / np.sqrt(steps)).dropna(axis=1, how="all")
        if len(wild := sizes.columns[sizes.max() > _OUTLIER]):
            worst = sizes.max().idxmax()
            yield Problem(
                "macro-outliers",
                f"The macro series {name_some(wild)} have shocks far beyond a normal's, up to "
                f"{sizes[worst].max():.0f} standard deviations for {worst} in "
                f"{sizes[worst].idxmax():%Y-%m}. A few such dates can decide the VAR's "
                "coefficients and the size of its shocks.",
                f"Compare with a fit that leaves those values blank, or has another "
                f"{option('start')} or {option('end')}.",
            )


def _of_coverage(table: pd.DataFrame, data: Any) -> Iterator[Problem]:
    """Say which series (dates, k) are seen on few of the dates, or more often than the yields."""
    spans = (table.ffill().notna() & table.bfill().notna()).mean()
    if len(short := spans.index[spans < _LEAST_SPAN]):
        yield of_identification(
            "short-macro",
            f"The macro series {name_some(short)} span under {_LEAST_SPAN:.0%} of the yields' "
            "dates. Elsewhere each is a hidden factor, which the yields and the others fill in.",
            f"Fit the dates that they cover, with {option('start')} and {option('end')}.",
        )
    if finer := [name for name in table if data.macro[name].values_in(data.dt) > 1]:
        yield note(
            "frequent-macro",
            f"The macro series {name_some(finer)} are more frequent than the yields. A diff or "
            "logdiff is added up over each step, and any other series gives its last value.",
        )


@lru_cache(maxsize=8)
def _placed(names: tuple[str, ...], data: Panel) -> np.ndarray:
    """Place the series once, as every draw of a band filters the same data."""
    if data.macro is None:
        raise InputError(
            f"This model has the macro series {name_some(names)}, and the data have none. Give "
            f"them with {option('macro', 'FILE')}."
        )
    return data.macro.place(data.dates, data.frequency, data.dt, names)
