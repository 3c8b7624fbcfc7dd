"""``bayestsm backtest``"""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.model_options import ModelOptions
from bayestsm.cli.options import (
    AuxiliaryOptions,
    ClusterOptions,
    DataOptions,
    Files,
    Json,
    Overwrite,
    PathOptions,
    RiskOptions,
    Strict,
    StudyOptions,
    Table,
    parse_period,
    with_groups,
)
from bayestsm.cli.output import (
    enforce,
    grade_record,
    print_facts,
    print_json,
    print_table,
    table_writer,
    tell,
    tell_problems,
)
from bayestsm.errors import FitError, InputError

if TYPE_CHECKING:
    from bayestsm.backtesting.result import Backtest


def backtest_record(result: "Backtest") -> dict[str, Any]:
    """Return what ``--json`` prints about a backtest."""
    results = [
        dataclasses.asdict(r) | {"tests": {name: test._asdict() for name, test in r.tests.items()}}
        for r in result.results
    ]
    return {
        "passed": result.passed,
        "verdict": result.verdict,
        "overlap": result.overlap,
        "results": results,
        "by_year": result.by_year().reset_index().to_dict("records") if result.dated else [],
        "scores": result.scores().reset_index().to_dict("records"),
        "losses": result.losses().reset_index().to_dict("records"),
        "windows": result.windows.reset_index().to_dict("records"),
        **grade_record(result),
    }


def _check_out(out: Path | None, overwrite: bool) -> None:
    from bayestsm.report import folder, risk_pages

    if out is not None:
        folder.check_folder(out, overwrite, risk_pages.BACKTEST_FILES)


def show_backtest(result: "Backtest", out: Path | None, overwrite: bool, json: bool) -> None:
    """Write the output folder if there is one, and print unless ``json``."""
    from bayestsm.report import risk, risk_pages

    if not json:
        print(f"{result.verdict}\n{result.grading}\n")
        print_facts(result.facts)
        print_table(risk.tests_table(result), "P-values, starred below 5%")
        if len(years := risk.years_table(result)):
            print_table(years, "Violations by year")
        if not result.windows.empty:
            print_table(risk.scores_table(result), "Against a random walk")
            print_table(risk.losses_table(result), "Against the benchmarks")
            print_table(risk.windows_table(result), "Windows")
    tell_problems(result.problems)
    if out is not None:
        tell("Wrote", map(str, risk_pages.write_backtest(result, out, overwrite)))


def _own_forecasts(path: Path, risks: dict[str, Any], others: dict[str, Any]) -> "Backtest":
    from bayestsm.backtesting.files import read_forecasts

    level, *more = risks.pop("levels", [None])
    tail, order = risks.pop("tail", None), others.pop("date_order", None)
    if more or risks or others:
        raise InputError(
            "--forecasts tests a file as it is. It takes one --level, --tail and --date-order, "
            "but no model, data or study options."
        )
    return read_forecasts(path, level=level, tail=tail, date_order=order)


@with_groups
def backtest(
    *,
    model: Annotated[str | None, typer.Argument(help="A name from 'bayestsm models'.")] = None,
    files: Files = None,
    forecasts: Annotated[
        Path | None,
        typer.Option(help="Test your own forecasts instead of a model's.", metavar="FILE"),
    ] = None,
    risks: RiskOptions,
    period: Annotated[
        list[str] | None,
        typer.Option(help="Also test this sub-period; may be repeated.", metavar="START:END"),
    ] = None,
    study: StudyOptions,
    overlap: Annotated[
        bool, typer.Option("--overlap", help="Forecast from every date, not a horizon apart.")
    ] = False,
    paths: PathOptions,
    cluster: ClusterOptions,
    choices: ModelOptions,
    options: DataOptions,
    auxiliary: AuxiliaryOptions,
    out: Annotated[
        Path | None,
        typer.Option(help="Write the tables, the report and checkpoints here.", metavar="DIR"),
    ] = None,
    table: Table = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Backtest VaR and ES: a model's in a rolling study, or your own."""
    from bayestsm.backtesting.study import backtest as run
    from bayestsm.report.data_tables import reading_notes
    from bayestsm.report.risk import tests_table
    from bayestsm.report.risk_pages import BACKTEST_FILES

    write_table = table_writer(table, overwrite, [out / x for x in BACKTEST_FILES] if out else ())
    settings = study.given() | paths.given() | cluster.given()
    if overlap:
        settings["overlap"] = True
    spans = {text: parse_period(text) for text in period or ()}
    if forecasts is not None:
        others = settings | choices.given() | options.given() | auxiliary.given()
        others |= {"model": model} if model else {}
        _check_out(out, overwrite)
        result = _own_forecasts(forecasts, risks.keywords(), others)
    elif model is None:
        raise InputError("Name a model, or give your own forecasts with --forecasts FILE.")
    else:
        chosen, settings = choices.make(model), settings | risks.keywords()
        data = auxiliary.added_to(options.load(files, chosen), options.date_order)
        tell("Note", reading_notes(data))
        tell("Warning", data.warnings)
        _check_out(out, overwrite)
        result = run(chosen, data, **{"checkpoints": out and out / "checkpoints"} | settings)
    show_backtest(result, out, overwrite, json)
    parts = {text: result.between(*span) for text, span in spans.items()}
    if json:
        periods = {text: backtest_record(part)["results"] for text, part in parts.items()}
        print_json(backtest_record(result) | {"periods": periods})
    else:
        for text, part in parts.items():
            print_table(tests_table(part), f"{text}. {part.verdict}")
    if not result.results:
        raise FitError(result.verdict)
    write_table(result)
    enforce(strict, [result.grade])
