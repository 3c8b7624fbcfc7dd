"""``bayestsm run``"""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.backtest import backtest_record, show_backtest
from bayestsm.cli.fit import fit_and_write, fit_record
from bayestsm.cli.options import (
    ClusterOptions,
    FitOptions,
    Folder,
    Json,
    Overwrite,
    Strict,
    with_groups,
)
from bayestsm.cli.output import enforce, grade_record, print_json, print_table, tell, tell_problems
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from bayestsm.studies.runs import Calibrations, Run

type _Record = dict[str, Any]


def _together(records: Iterable[_Record]) -> _Record:
    """Return the grade of several fits or studies: the worst of theirs."""
    from bayestsm.results.grade import GRADES

    return {"grade": max((record["grade"] for record in records), key=GRADES.index)}


def _fit_all(
    spec: "Run", settings: _Record, out: Path | None, overwrite: bool, json: bool
) -> _Record:
    from bayestsm.evaluation.comparison import compare
    from bayestsm.models.core.protocols import OfRegressions
    from bayestsm.report.folder import check_folder
    from bayestsm.report.goodness import ranking_table
    from bayestsm.report.tables import published_table
    from bayestsm.studies.published import beside

    several, fits, records = len(spec.models) > 1, {}, {}
    folders = {label: out / label if out and several else out for label in spec.models}
    for folder in filter(None, folders.values()):
        check_folder(folder, overwrite)
    tell("Warning", spec.premia.warnings if spec.premia else ())
    for label, model in spec.models.items():
        tell("Model", [label] * several)
        fits[label] = fit_and_write(
            model, spec.data, settings, folders[label], overwrite, json, published=spec.premia
        )
        figures = beside(spec.published[label], fits[label])
        if len(figures) and not json:
            print_table(published_table(figures), f"Beside {spec.citation}")
        records[label] = fit_record(fits[label], spec.premia) | {
            "published": figures.to_dict("index")
        }
    comparable = not any(isinstance(model, OfRegressions) for model in spec.models.values())
    if several and comparable and not json:
        print_table(ranking_table(compare(fits, holdout=0)), "Lowest BIC first")
    return {"fits": records} | _together(records.values()) if several else records[label]


def _run_studies(
    spec: "Run", settings: _Record, out: Path | None, overwrite: bool, json: bool
) -> _Record:
    from bayestsm.backtesting.study import backtest_variants
    from bayestsm.report.folder import check_folder
    from bayestsm.report.risk import published_tests_table, studies_table
    from bayestsm.report.risk_pages import BACKTEST_FILES
    from bayestsm.studies.published import beside_tests

    names = [f"{model}/{study}" for model in spec.models for study in spec.studies]
    for name in names if out else ():
        check_folder(Path(out or "", name), overwrite, BACKTEST_FILES)
    results, beside = {}, {}
    for label, model in spec.models.items():
        tell("Model", [label])
        variants = {}
        for study, keywords in spec.studies.items():
            checkpoints = out and out / label / study / "checkpoints"
            variants[f"{label}/{study}"] = {"checkpoints": checkpoints} | keywords | settings
        for name, result in backtest_variants(model, spec.data, variants).items():
            tell("Study", [name])
            show_backtest(result, out and out / name, overwrite, json)
            results[name] = result
            if label in spec.published:
                beside[name] = beside_tests(spec.published[label], result)
    grade = _together(map(grade_record, results.values()))
    if not json:
        print_table(studies_table(results), "Share of violations, and rejections at 5%")
        if beside:
            print_table(published_tests_table(beside), f"In brackets, {spec.citation}")
        return grade
    return grade | {
        "studies": {name: backtest_record(result) for name, result in results.items()},
        "published": {k: table.reset_index().to_dict("records") for k, table in beside.items()},
    }


def _experiment(settings: _Record, out: Path | None, overwrite: bool, json: bool) -> _Record:
    from bayestsm.report import folder
    from bayestsm.report import monte_carlo as report
    from bayestsm.studies.monte_carlo import monte_carlo

    if out is not None:
        folder.check_folder(out, overwrite, report.FILES)
    study = monte_carlo(**settings)
    if not json:
        print(study.grading)
        print_table(report.summary_table(study), "Medians out of sample")
        for by in report.varied(study):
            print_table(report.wilcoxon_table(study, by), f"Rank-sum tests of the RMSE, by {by}")
    tell_problems(study.problems)
    if out is not None:
        tell("Wrote", map(str, report.write_study(study, out, overwrite)))
    return {"results": study.results.to_dict("records"), **grade_record(study)}


def _coverage(settings: _Record, out: Path | None, overwrite: bool, json: bool) -> _Record:
    from bayestsm.report import coverage as report
    from bayestsm.report.folder import check_folder
    from bayestsm.studies.coverage import coverage

    if out is not None:
        check_folder(out, overwrite, report.FILES)
    study = coverage(**settings)
    if not json:
        print(study.grading)
        print_table(report.coverage_table(study), report.coverage_title(study))
    tell_problems(study.problems)
    if out is not None:
        tell("Wrote", map(str, report.write_coverage(study, out, overwrite)))
    return {"summary": study.summary().reset_index().to_dict("records"), **grade_record(study)}


def _calibrate_all(
    spec: "Calibrations", given: _Record, out: Path | None, overwrite: bool, json: bool
) -> _Record:
    from bayestsm.report import calibration as report
    from bayestsm.report.folder import check_folder
    from bayestsm.studies.calibration import calibrate

    records, studies, overview = {}, {}, len(spec.models) > 1
    if out is not None and overview:
        check_folder(out, overwrite, report.FILES[1:])
    for label in spec.models if out else ():
        check_folder(Path(out or "", label), overwrite, report.FILES)
    for label, model in spec.models.items():
        tell("Model", [label])
        study = calibrate(model, **spec.settings[label] | given)
        if not json:
            print_table(
                report.calibration_table(study), f"{label}. {study.verdict} {study.grading}"
            )
        tell_problems(study.problems)
        if out is not None:
            tell("Wrote", map(str, report.write_calibration(study, out / label, overwrite)))
        records[label] = {"verdict": study.verdict, "rejected": study.rejected} | grade_record(
            study
        )
        records[label]["summary"] = study.summary().to_dict("index")
        studies[label] = study
    if out is not None and overview:
        tell("Wrote", map(str, report.write_overview(studies, out, overwrite)))
    return {"calibrations": records} | _together(records.values())


def _capped(settings: _Record, given: _Record) -> _Record:
    """Return a coverage study's keywords, with no count of data sets above the one ``given``."""
    from bayestsm.studies.coverage import checked_counts, checked_samplers

    names = list(settings["models"])
    counts = checked_counts(settings["datasets"], names)
    if (most := given.get("datasets")) is not None:
        counts = {name: {k: min(n, most) for k, n in each.items()} for name, each in counts.items()}
    # The file's tables also name the models that --only leaves out.
    samplers = checked_samplers(settings.get("samplers"), list(settings["datasets"]))
    samplers = {name: samplers[name] for name in names if name in samplers}
    return settings | given | {"datasets": counts, "samplers": samplers}


def _only(given: _Record, *names: str) -> _Record:
    if idle := [name for name in given if name not in names]:
        raise InputError(f"--{idle[0].replace('_', '-')} does not apply to this run file.")
    return given


def _list_runs(json: bool) -> None:
    from bayestsm.studies.catalogue import shipped_folder, shipped_runs

    runs = shipped_runs()
    if json:
        records = {
            name: {"summary": run.summary, "needs": run.needs, "path": str(run.path)}
            for name, run in runs.items()
        }
        print_json(records)
        return
    width = max(map(len, runs), default=0) + 2
    margin = " " * width
    for name, run in runs.items():
        lines = textwrap.wrap(run.summary, 100 - width, break_on_hyphens=False)
        print(name.ljust(width) + f"\n{margin}".join(lines))
        print(f"{margin}Needs: {', '.join(run.needs) or 'no data files'}")
    tell("Note", [f"Run one with 'bayestsm run NAME', or copy it from {shipped_folder()}."])


@with_groups
def run(
    *,
    file: Annotated[
        Path | None,
        typer.Argument(help="A TOML run file, or a shipped one's name. Without it, list those."),
    ] = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            help="Where to seek its data files first. Then in BAYESTSM_DATA, and beside it or, "
            "for a shipped one, in the current folder.",
            metavar="DIR",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(help="Run only the model with this label; may be repeated.", metavar="LABEL"),
    ] = None,
    settings: FitOptions,
    cluster: ClusterOptions,
    datasets: Annotated[
        int | None, typer.Option(help="Data sets in a study of simulated data.", metavar="N")
    ] = None,
    out: Folder = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Do the fits, the backtests or the study of simulated data that a run file specifies."""
    given = (
        settings.given() | cluster.given() | ({} if datasets is None else {"datasets": datasets})
    )
    if file is None:
        # A script whose variable is empty must not pass for one that has run.
        if any((given, data_dir, only, out, overwrite, strict)):
            raise InputError("These options need a run file. 'bayestsm run' alone lists some.")
        _list_runs(json)
        return

    from bayestsm.studies.runs import Calibrations, Experiment, read_run

    spec = read_run(file, data_dir, only)
    shared, output = ("method", "seed", *cluster.given()), (out, overwrite, json)
    if isinstance(spec, Experiment) and spec.kind == "coverage":
        record = _coverage(_capped(spec.settings, _only(given, *shared[1:], "datasets")), *output)
    elif isinstance(spec, Experiment):
        record = _experiment(spec.settings | _only(given, *shared, "datasets"), *output)
    elif isinstance(spec, Calibrations):
        record = _calibrate_all(spec, _only(given, *shared[1:], "datasets"), *output)
    elif spec.studies:
        record = _run_studies(spec, _only(given, *shared), *output)
    else:
        chosen = spec.settings | _only(given, *settings.given())
        if chosen.get("method") != "emm" == spec.settings.get("method"):
            chosen = {k: v for k, v in chosen.items() if k in given or k not in ("score", "length")}
        record = _fit_all(spec, chosen, *output)
    if json:
        print_json(record)
    enforce(strict, [record["grade"]])
