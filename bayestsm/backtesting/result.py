"""Forecasts beside their outcomes, and what the tests make of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayestsm.backtesting.battery import RiskTests, backtest_series
from bayestsm.backtesting.losses import beside_benchmarks
from bayestsm.backtesting.scores import diebold_mariano
from bayestsm.checks import choose, name_some, option
from bayestsm.data.calendar import in_window
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import InputError
from bayestsm.forecasting.risk import SIGNS
from bayestsm.inference.refit import doubtful_fits, failed_fits
from bayestsm.models.core.problems import Problem, Severity, note, of_computation, of_identification
from bayestsm.results.grade import GradedStudy, across, of_data, worst_first

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIZE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(GradedStudy):
    """A rolling study, or a file of forecasts. Rates are in decimals.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each ``date``, ``series``, ``tail`` and ``level``: the ``change`` up to that date,
        and its ``var``, ``es`` and ``pit``. A study adds the forecast's ``origin``, ``mean``,
        ``crps`` and ``log_score``, and a random walk's ``walk_crps`` and ``walk_log_score``.
        Last come the benchmarks: ``historical_var``, ``historical_es``, and the same for
        ``filtered`` and ``ewma``. If outcomes overlap, ``tested`` marks those a horizon apart.
    windows : DataFrame
        A row for each origin of a study: ``estimate`` (searched, warm, reweighted or kept),
        ``pareto_k``, ``status`` (ok, doubtful or failed), a ``message``, and the codes of the
        estimate's ``problems``.
    facts : dict
        What was done, in words.
    window_problems : mapping
        An origin -> the problems of its estimate, which `problems` gathers.
    data_warnings : tuple of str
    overlap : int
        The later outcomes that each one overlaps: 0, or the horizon in time steps less one.
    caveats : tuple of Problem
        Those of the study's design, which `problems` includes.
    """

    forecasts: pd.DataFrame
    windows: pd.DataFrame = field(default_factory=pd.DataFrame)
    facts: dict[str, str] = field(default_factory=dict)
    window_problems: Mapping[pd.Timestamp, tuple[Problem, ...]] = field(default_factory=dict)
    data_warnings: tuple[str, ...] = ()
    overlap: int = 0
    caveats: tuple[Problem, ...] = ()

    def __repr__(self) -> str:
        return f"<Backtest: {self.verdict}>"

    @property
    def tested(self) -> pd.DataFrame:
        """The rows of `forecasts` that the tests of VaR and ES use. No two outcomes overlap."""
        rows = self.forecasts
        return rows[rows["tested"]] if "tested" in rows else rows

    def _repr_html_(self) -> str:
        return as_html("backtest", self)

    def plot(self, kind: str = "violations", *, ax: OnAxes = None) -> "Figure":
        """Draw the forecasts against what happened.

        Parameters
        ----------
        kind : {"violations", "pit"}
            The changes with their VaR and ES at the lowest level, or histograms of the probability
            integral transforms.
        ax : Axes or sequence of Axes, optional
            One for each panel. By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("backtest", self, ax, kind)

    def to_frame(self) -> pd.DataFrame:
        """Return the forecasts and their outcomes as a tidy table.

        Returns
        -------
        DataFrame
            A copy of `forecasts`.
        """
        return self.forecasts.reset_index(drop=True)

    @cached_property
    def results(self) -> tuple[RiskTests, ...]:
        """The tests of each series, tail and level that has any forecast with an outcome."""
        found = []
        for (name, tail, level), rows in self.tested.groupby(
            ["series", "tail", "level"], sort=False
        ):
            extra = {key: rows[key] for key in ("es", "pit") if key in rows and rows[key].count()}
            if (rows["change"] + rows["var"]).count():
                found.append(
                    backtest_series(
                        rows["change"], rows["var"], level, tail=tail, name=name, **extra
                    )
                )
        return tuple(found)

    def table(self) -> pd.DataFrame:
        """Tabulate the tests of VaR and ES.

        Returns
        -------
        DataFrame
            Indexed by series, tail and level: ``n``, ``violations``, the Basel ``zone``, and the
            p-values ``kupiec``, ``independence``, ``conditional_coverage``, ``wong``,
            ``es_unconditional`` and ``es_box_pierce``, each NaN if undefined.
        """
        rows = [
            {key: getattr(r, key) for key in ("series", "tail", "level", "n", "violations", "zone")}
            | {name: np.nan if t.p_value is None else t.p_value for name, t in r.tests.items()}
            for r in self.results
        ]
        return pd.DataFrame(rows).set_index(["series", "tail", "level"]) if rows else pd.DataFrame()

    @property
    def dated(self) -> bool:
        """False for a file of forecasts whose rows are only numbered."""
        return self.forecasts["date"].dtype.kind == "M"

    def _dates(self, rows: pd.DataFrame) -> pd.DatetimeIndex:
        if not self.dated:
            raise InputError("These forecasts have no dates.")
        return pd.DatetimeIndex(rows["date"])

    def between(self, start: Any = None, end: Any = None) -> "Backtest":
        """Keep the outcomes of a sub-period.

        Parameters
        ----------
        start, end : optional
            A date, or a year or month, which includes all its days.

        Returns
        -------
        Backtest
            Whose tests and scores are of those outcomes alone.
        """
        rows = self.forecasts[in_window(self._dates(self.forecasts), start, end)]
        windows = self.windows
        kept = windows[windows.index.isin(rows["origin"])] if len(windows) else windows
        return replace(self, forecasts=rows, windows=kept)

    def by_year(self) -> pd.DataFrame:
        """Count the `tested` forecasts and their violations in each year.

        Returns
        -------
        DataFrame
            ``n`` and ``violations``, indexed by series, tail, level and year.
        """
        rows = self.tested.assign(year=self._dates(self.tested).year)
        rows = rows.dropna(subset=["change", "var"])
        beyond = rows["tail"].map(SIGNS) * rows["change"] > rows["var"]
        groups = beyond.groupby([rows[k] for k in ("series", "tail", "level", "year")], sort=False)
        return groups.agg(n="size", violations="sum")

    def scores(self) -> pd.DataFrame:
        """Compare a study's forecast accuracy with a random walk's.

        Returns
        -------
        DataFrame
            Indexed by series and measure: the ``rmse`` and mean ``crps``, in the units of the
            changes, and the mean ``log_score``. The columns are ``model``, ``random_walk``, and the
            Diebold-Mariano ``statistic`` and ``p_value``. A negative statistic favours the model.
            The test allows for any overlap.
        """
        found, every = {}, self.forecasts if "crps" in self.forecasts else self.forecasts[:0]
        for name, rows in every.groupby("series", sort=False):
            rows = rows.drop_duplicates("date").dropna(subset="crps")
            losses = {
                "rmse": ((rows["change"] - rows["mean"]) ** 2, rows["change"] ** 2, np.sqrt),
                "crps": (rows["crps"], rows["walk_crps"], np.positive),
                "log_score": (-rows["log_score"], -rows["walk_log_score"], np.negative),
            }
            for measure, (ours, theirs, shown) in losses.items():
                test = diebold_mariano(ours.to_numpy(), theirs.to_numpy(), self.overlap)
                found[name, measure] = shown(ours.mean()), shown(theirs.mean()), *test[:2]
        index = pd.MultiIndex.from_tuples(found, names=["series", "measure"])
        columns = ["model", "random_walk", "statistic", "p_value"]
        return pd.DataFrame(list(found.values()), index, columns, float)

    def losses(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Compare a study's VaR and ES with historical simulation, its filtered form and EWMA.

        Parameters
        ----------
        by : "series", "tail", "level", or several
            Keep these apart. By default all forecasts are pooled.

        Returns
        -------
        DataFrame
            A row for each benchmark (``against``) and ``measure``: the ``quantile`` loss, in the
            units of the changes, or the ``fissler_ziegel`` loss. The columns are the ``n`` dates
            that both have forecast, the mean losses of the ``model`` and the ``benchmark``, the
            quantile losses' ``ratio``, and Diebold and Mariano's ``statistic`` and ``p_value``.
            A negative statistic favours the model. The Fissler-Ziegel loss is NaN if any ES is
            not positive. A file of forecasts has no benchmarks, so its table is empty.
        """
        by = [by] if isinstance(by, str) else list(dict.fromkeys(by))
        for name in by:
            choose(name, ("series", "tail", "level"), "by")
        return beside_benchmarks(self.forecasts, by, self.overlap)

    @property
    def _p_values(self) -> np.ndarray:
        each = (test.p_value for result in self.results for test in result.tests.values())
        return np.array([p for p in each if p is not None])

    @property
    def passed(self) -> bool:
        """Whether no test rejects at 5% divided by the number of tests (Bonferroni)."""
        return bool(len(p := self._p_values) and p.min() >= SIZE / len(p))

    @property
    def verdict(self) -> str:
        """Whether the forecasts pass, in words."""
        if not len(p := self._p_values):
            return "NO RESULT: there is no forecast with an outcome. See the warnings."
        return (
            f"{'Passes' if self.passed else 'FAILS'}: {(p < SIZE).sum()} of {len(p)} tests reject "
            f"at {SIZE:.0%}, and {(p < SIZE / len(p)).sum()} after allowing for their number."
        )

    def _of_tests(self) -> Iterator[Problem]:
        more = f"Start earlier, with {option('first')}" if len(self.windows) else "Give more rows"
        if not len(self._p_values):
            message = "There is no forecast with an outcome."
            remedy = f"{more}, or check the data."
            yield of_computation("no-result", message, remedy, fatal=True)
        elif not self.passed:
            remedy = (
                "If the violations cluster, let the variance follow the market's. A model of "
                f"rates takes {option('ewma', '0.94')}. The models afns-garch, for a curve, and "
                "evt-garch, for returns, have fat tails too."
            )
            yield Problem(
                "rejected", "The tests reject the VaR or the ES.", remedy, Severity.FAILURE
            )
        if few := sorted({r.level for r in self.results if r.n * r.level < 2}):
            yield of_identification(
                "low-power",
                f"At the level {name_some(few)}, under two violations are expected. The tests have "
                "little power there, so passing them shows little.",
                f"{more}, or test a higher level.",
            )
        if len(self.tested) < len(self.forecasts):
            used, every = (rows["date"].nunique() for rows in (self.tested, self.forecasts))
            message = (
                "The outcomes overlap, and the tests of VaR and ES need independent ones. So they "
                f"use the forecasts that are a horizon apart: {used:,} of {every:,}."
            )
            if self.overlap:
                message += (
                    " The scores and losses use all, and their Diebold-Mariano tests allow for "
                    f"an overlap of {self.overlap}."
                )
            yield note("overlap", message)
        for text in dict.fromkeys(text for result in self.results for text in result.notes):
            yield note("test-note", text)

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """Those of the tests, the windows' estimates and the data, worst first."""
        found = [*self._of_tests(), *failed_fits(self.windows, "windows", "and have no forecast")]
        if self.window_problems:
            each = {day.date(): self.window_problems[day] for day in self.windows.index}
            found += across(each, "windows")
        else:
            found += doubtful_fits(self.windows, "windows")
        return worst_first([*found, *self.caveats, *of_data(self.data_warnings)])
