"""Options that several commands share, each group declared once."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.output import tell
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from bayestsm.data import Panel, Rate, SeriesPanel
    from bayestsm.models.core.model import LatentModel


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="Data files, or a folder of them. By default, the example data.",
        show_default=False,
    ),
]
SavedFit = Annotated[Path, typer.Argument(help="A saved fit, or a folder with fit.nc.")]
Weights = Annotated[str | None, _option("A portfolio of the returns.", "equal|A=0.6,B=0.4")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, in decimals.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 unless the grade is pass.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
Folder = Annotated[
    Path | None, _option("Write fit.nc, parameters.csv and report.html here.", "DIR")
]
Table = Annotated[Path | None, _option("Write the main table for a paper.", "FILE.tex|md|csv")]
Published = Annotated[Path | None, _option("Term premia to set beside ours.", "FILE")]


def read_published(path: Path | None) -> "SeriesPanel | None":
    """Read the file of --published."""
    from bayestsm.data.published_premia import read_premia

    if path is None:
        return None
    premia = read_premia(path)
    tell("Warning", premia.warnings)
    return premia


def parse_period(text: str) -> tuple[str | None, str | None]:
    """Split the value of --period."""
    start, colon, end = text.partition(":")
    if not colon:
        raise InputError(f"--period takes START:END, such as 2006:2007, not {text!r}.")
    return start or None, end or None


class Group:
    """A dataclass of options. A command's parameter of this type stands for all of them."""

    def given(self) -> dict[str, Any]:
        """Return the options that the user set, as keywords."""
        return {k: v for k, v in vars(self).items() if v is not None and v is not False}


@dataclass(frozen=True)
class DataOptions(Group):
    start: Annotated[str | None, _option("First year, month or date.", "DATE")] = None
    end: Annotated[str | None, _option("Last year, month or date.", "DATE")] = None
    frequency: Annotated[
        str | None, _option("Keep the last date of each period.", "daily|weekly|monthly")
    ] = None
    weekday: Annotated[
        str | None, _option("Keep this day, or else the one before.", "mon..fri")
    ] = None
    maturities: Annotated[
        str | None, _option("Maturities to keep, or a range such as 1m..10y.", "3m,1y,10y")
    ] = None
    interpolate: Annotated[
        bool,
        typer.Option("--interpolate", help="Reach the maturities, or every month, by splines."),
    ] = False
    complete: Annotated[
        bool, typer.Option("--complete", help="Keep only the dates that have every maturity.")
    ] = False
    floor: Annotated[float | None, _option("Raise lower yields to this.", "DECIMAL")] = None
    maturity_unit: Annotated[
        str | None,
        _option("Of bare headings: days, business-days, weeks, months or years.", "UNIT"),
    ] = None
    units: Annotated[str | None, _option("Of the file's values.", "percent|decimal|bp")] = None
    quote: Annotated[
        str | None,
        _option(
            "What the rates are: zero, annual, semiannual, simple, simple-365, discount, "
            "discount-365, par, par-annual, swap or ois.",
            "TYPE",
        ),
    ] = None
    date_order: Annotated[str | None, _option("Of dates like 01/02/03.", "dmy|mdy|ymd")] = None
    columns: Annotated[
        str | None,
        _option(
            "Columns to read, by heading or position, each with its maturity if need be.",
            "A,B|A=2y,FILE:#3=10y",
        ),
    ] = None
    sheet: Annotated[str | None, _option("Worksheet to read.", "NAME")] = None
    dt: Annotated[float | None, _option("Time step; by default 1/250, 1/52 or 1/12.", "YEARS")] = (
        None
    )
    returns: Annotated[
        str | None, _option("What a file for a GARCH model holds.", "prices|simple|log")
    ] = None

    multicurve: Annotated[
        bool, typer.Option("--multicurve", help="Read IBORs, FRAs and proxies beside the curve.")
    ] = False
    tenors: Annotated[str | None, _option("IBORs to keep, with their FRAs.", "3m,6m")] = None
    ibor_quote: Annotated[str | None, _option("Of IBORs and FRAs.", "simple|simple-365|zero")] = (
        None
    )
    proxy: Annotated[
        list[str] | None, _option("A proxy from a file's columns; may be repeated.", "credit=FILE")
    ] = None

    real: Annotated[
        list[Path] | None, _option("A real curve, beside the nominal; may be repeated.", "FILE")
    ] = None
    real_maturities: Annotated[str | None, _option("Real maturities to keep.", "5y,7y,10y")] = None
    real_start: Annotated[str | None, _option("Leave earlier real yields out.", "DATE")] = None
    real_quote: Annotated[str | None, _option("As --quote, for the real curve.", "TYPE")] = None
    real_units: Annotated[
        str | None, _option("Of the real curve, if not those of --units.", "percent|decimal|bp")
    ] = None

    def _reader(self, has_files: bool, several: bool, real: bool) -> "Callable[..., Panel]":
        """Choose the reader that the model or the options ask for, if it takes them all."""
        from bayestsm.data import read_multicurve, read_real_yields, read_yields
        from bayestsm.data.real_reader import REAL_KEYWORDS

        given = self.given()
        several |= not given.keys().isdisjoint({"multicurve", "tenors", "ibor_quote", "proxy"})
        real |= not given.keys().isdisjoint(REAL_KEYWORDS)
        if several and real:
            raise InputError("Real yields do not go with IBORs, FRAs and proxies.")
        if not (several or real):
            return read_yields
        if not has_files:
            lacking = "real yields" if real else "IBORs"
            raise InputError(
                f"The example data have no {lacking}. Give the curve's files and theirs."
            )
        reader: Callable[..., Panel] = read_real_yields if real else read_multicurve
        taken = {"multicurve", "proxy", *inspect.signature(reader).parameters}
        if idle := [name for name in given if name not in taken]:
            what = "real yields" if real else "multi-curve data"
            raise InputError(f"--{idle[0]} does not go with {what}.")
        return reader

    def _read(
        self, files: list[Path] | None, defaults: dict[str, Any], *, several: bool, real: bool
    ) -> "Panel":
        """Read one curve or several."""
        from bayestsm.data import example_yields
        from bayestsm.data.defaults import read_with_defaults

        reader = self._reader(bool(files), several, real)
        given = self.given()
        given.pop("multicurve", None)
        if self.proxy:
            pairs = [text.partition("=") for text in given.pop("proxy")]
            if not all(name and file for name, _, file in pairs):
                raise InputError("--proxy takes NAME=FILE, such as credit=cds.csv.")
            given["proxies"] = {a: [Path(x) for b, _, x in pairs if b == a] for a, _, _ in pairs}
        if self.returns:
            raise InputError("--returns does not go with yields.")
        read = functools.partial(reader, files) if files else example_yields
        return read_with_defaults(read, defaults, **given)

    def load(self, files: list[Path] | None, model: "LatentModel | None" = None) -> "Panel":
        """Read the rates that the model takes; or returns, if the user or the headings say so."""
        from bayestsm.data import read_returns
        from bayestsm.data.returns import YieldFileError
        from bayestsm.models.core.protocols import (
            ForecastsReturns,
            PrefersReading,
            PricesSpreads,
            has_real_yields,
        )

        given = self.given()
        others = [name for name in given if name not in inspect.signature(read_returns).parameters]
        if self.returns and (others or not files):
            culprit = f"--{others[0].replace('_', '-')}" if others else "the example data"
            raise InputError(f"--returns does not go with {culprit}.")
        if files and not others and (self.returns or isinstance(model, ForecastsReturns)):
            with contextlib.suppress(YieldFileError):
                return read_returns(files, **given)
        defaults: dict[str, Any] = model.reading if isinstance(model, PrefersReading) else {}
        real = has_real_yields(model)
        return self._read(files, defaults, several=isinstance(model, PricesSpreads), real=real)

    def load_like(self, files: list[Path], rates: "Sequence[Rate]") -> "Panel":
        """Read the same rates as a fit's, on other dates."""
        defaults = {"maturities": [rate.tenor for rate in rates if rate.kind == "zero"]}
        if tenors := [rate.tenor for rate in rates if rate.kind == "ibor"]:
            defaults["tenors"] = tenors
        if real := [rate.tenor for rate in rates if rate.kind == "real"]:
            defaults["real_maturities"] = real
        several = any(rate.kind not in ("zero", "real") for rate in rates)
        return self._read(files, defaults, several=several, real=bool(real))


@dataclass(frozen=True)
class AuxiliaryOptions(Group):
    surveys: Annotated[
        list[Path] | None,
        _option("The SPF's workbooks, a folder of them, or a table; may be repeated.", "PATH"),
    ] = None
    survey_questions: Annotated[
        str | None, _option("The surveys' questions to use.", "TBILL6,BILL10")
    ] = None
    macro: Annotated[
        list[Path] | None, _option("FRED-MD, FRED series or a table; may be repeated.", "FILE")
    ] = None
    macro_series: Annotated[
        str | None,
        _option(
            "Its series, each with level, diff, logdiff or yoy; by default the file's transform.",
            "NAME[:TRANSFORM],...",
        ),
    ] = None
    publication_lag: Annotated[
        str | None, _option("Months until a macro value is known (0).", "N|NAME=N,...")
    ] = None

    def added_to(self, data: "Panel", date_order: str | None) -> "Panel":
        """Return the data with any surveys and macro series."""
        from bayestsm.data import read_macro, read_surveys

        if self.survey_questions and not self.surveys:
            raise InputError("--survey-questions needs --surveys PATH.")
        if (self.macro_series or self.publication_lag) and not self.macro:
            raise InputError("--macro-series and --publication-lag need --macro FILE.")
        if self.surveys:
            questions = self.survey_questions
            data = data.with_surveys(
                read_surveys(self.surveys, questions=questions, date_order=date_order)
            )
        if self.macro:
            lag = self.publication_lag or 0
            data = data.with_macro(
                read_macro(
                    self.macro, self.macro_series, publication_lag=lag, date_order=date_order
                )
            )
        return data


@dataclass(frozen=True)
class FitOptions(Group):
    method: Annotated[str | None, _option("By default nuts.", "nuts|map|qmle|emm|ols")] = None
    seed: Annotated[int | None, _option("The same seed gives the same result.", "N")] = None
    draws: Annotated[int | None, _option("Kept draws in each chain.", "N")] = None
    tune: Annotated[int | None, _option("Warm-up draws in each chain.", "N")] = None
    chains: Annotated[int | None, _option("Number of chains.", "N")] = None
    target_accept: Annotated[float | None, _option("Higher means shorter steps.", "0..1")] = None
    score: Annotated[
        str | None, _option("EMM's score generator: bic, hq, or its orders.", "4,1,2,1,6")
    ] = None
    length: Annotated[int | None, _option("Dates that EMM simulates (75,000).", "N")] = None


@dataclass(frozen=True)
class PathOptions(Group):
    horizon: Annotated[str | None, _option("Time steps ahead (1), or like 1w or 2y.", "N")] = None
    errors: Annotated[
        str | None,
        _option("Whether measurement errors fade slowly, the default.", "persistent|independent"),
    ] = None
    ewma: Annotated[
        float | None, _option("Scale by recent volatility, with a decay such as 0.94.", "0.5..1")
    ] = None
    paths: Annotated[int | None, _option("Simulated paths (10,000).", "N")] = None
    seed: Annotated[int | None, _option("The same seed gives the same result.", "N")] = None


@dataclass(frozen=True)
class RiskOptions(Group):
    series: Annotated[str | None, _option("By default the data's own.", "yields|swaps")] = None
    portfolio: Annotated[Path | None, _option("Bonds and swaps, as the series.", "FILE")] = None
    weights: Weights = None
    level: Annotated[
        list[float] | None, _option("The tail's probability (0.01, 0.05); may be repeated.", "P")
    ] = None
    tail: Annotated[
        str | None, _option("Whether a fall, the default, or a rise is a loss.", "lower|upper|both")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the options as `Forecast.risk` takes them."""
        from bayestsm.data.portfolio import read_portfolio

        if sum(map(bool, (self.portfolio, self.series, self.weights))) > 1:
            raise InputError("Give --series or --portfolio or --weights, not several.")
        with warnings.catch_warnings(record=True, action="always") as caught:
            series = read_portfolio(self.portfolio) if self.portfolio else self.series
        tell("Warning", (str(warning.message) for warning in caught or ()))
        chosen = {"series": series or self.weights, "levels": self.level, "tail": self.tail}
        return {name: value for name, value in chosen.items() if value}


@dataclass(frozen=True)
class StudyOptions(Group):
    method: Annotated[str | None, _option("By default nuts.", "nuts|map|qmle|ols")] = None
    first: Annotated[str | None, _option("The first outcome to forecast.", "DATE")] = None
    window: Annotated[
        str | None, _option("Roll a window of this many dates, or like 2y, not a growing one.", "N")
    ] = None
    refit_every: Annotated[int | None, _option("Forecasts between refits.", "N")] = None
    search_every: Annotated[int | None, _option("Forecasts between mode searches (52).", "N")] = (
        None
    )


@dataclass(frozen=True)
class ClusterOptions(Group):
    workers: Annotated[int | None, _option("Local processes; by default one a core.", "N")] = None
    scheduler: Annotated[str | None, _option("Run on this Dask cluster.", "ADDRESS")] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the options of each `Group` parameter, and hand the command the group."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and issubclass(kind, Group):
            groups[name] = kind
            parameters += inspect.signature(kind).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        for name, kind in groups.items():
            given[name] = kind(**{f.name: given.pop(f.name) for f in fields(kind)})  # type: ignore[arg-type]
        command(**given)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return expanded
