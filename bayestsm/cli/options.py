"""Options that several commands share, each group declared once."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bayestsm.data import YieldPanel


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="Yield files, or a folder of them. By default, the example data.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, in decimals.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
Folder = Annotated[
    Path | None, _option("Write fit.nc, parameters.csv and report.html here.", "DIR")
]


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
    maturities: Annotated[str | None, _option("Maturities to keep.", "3m,1y,10y")] = None
    interpolate: Annotated[
        bool,
        typer.Option("--interpolate", help="Reach the maturities, or every month, by splines."),
    ] = False
    complete: Annotated[
        bool, typer.Option("--complete", help="Keep only the dates that have every maturity.")
    ] = False
    maturity_unit: Annotated[str | None, _option("Of bare headings.", "months|years")] = None
    units: Annotated[str | None, _option("Of the file's values.", "percent|decimal|bp")] = None
    quote: Annotated[
        str | None,
        _option(
            "What the rates are: zero, annual, semiannual, simple, simple-365, discount, par, "
            "par-annual or swap.",
            "TYPE",
        ),
    ] = None
    date_order: Annotated[str | None, _option("Of dates like 01/02/03.", "dmy|mdy|ymd")] = None
    columns: Annotated[str | None, _option("Headings to read.", "A,B")] = None
    sheet: Annotated[str | None, _option("Worksheet to read.", "NAME")] = None
    dt: Annotated[float | None, _option("Time step; by default 1/250, 1/52 or 1/12.", "YEARS")] = (
        None
    )

    def load(self, files: list[Path] | None) -> "YieldPanel":
        from bayestsm.data import example_yields, read_yields

        return read_yields(files, **self.given()) if files else example_yields(**self.given())


@dataclass(frozen=True)
class FitOptions(Group):
    method: Annotated[str | None, _option("By default nuts.", "nuts|map|qmle")] = None
    seed: Annotated[int | None, _option("The same seed gives the same result.", "N")] = None
    draws: Annotated[int | None, _option("Kept draws in each chain.", "N")] = None
    tune: Annotated[int | None, _option("Warm-up draws in each chain.", "N")] = None
    chains: Annotated[int | None, _option("Number of chains.", "N")] = None
    target_accept: Annotated[float | None, _option("Higher means shorter steps.", "0..1")] = None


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
