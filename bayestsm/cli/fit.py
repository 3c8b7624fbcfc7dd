"""``bayestsm fit``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.model_options import ModelOptions
from bayestsm.cli.options import (
    AuxiliaryOptions,
    DataOptions,
    Files,
    FitOptions,
    Folder,
    Json,
    Overwrite,
    Published,
    Strict,
    Table,
    Weights,
    read_published,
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
    import pandas as pd

    from bayestsm.data import Panel, SeriesPanel
    from bayestsm.models.core.model import LatentModel
    from bayestsm.results.fit import Fit


def fit_twin(result: "Fit") -> "Fit | None":
    """Return the QMLE, or ACM's regressions, to set beside a posterior.

    Its failure must not cost the posterior.
    """
    from bayestsm.inference.fit import fit as estimate
    from bayestsm.models.core.protocols import FitsByOLS

    method = "ols" if isinstance(result.model, FitsByOLS) and not result.model.fixed else "qmle"
    try:
        return (
            estimate(result.model, result.data, method, seed=result.seed)
            if result.sampled
            else None
        )
    except FitError as error:
        tell("Warning", [f"There is no {method.upper()} to compare with. {error}"])
        return None


def _prices(result: "Fit") -> dict[str, Any]:
    from bayestsm.analysis.risk_prices import prices_of_risk

    return {
        name: table.to_dict("index") for name, table in prices_of_risk(result)._asdict().items()
    }


def _agreement(result: "Fit", published: "SeriesPanel | None") -> "pd.DataFrame | None":
    """Compare the premia with any published ones. A failure must not cost the fit."""
    from bayestsm.analysis.published_premia import compare_premia
    from bayestsm.report.premia import shared_maturities, with_doubts

    if published is None:
        return None
    try:
        premia, _ = with_doubts(result, maturities=shared_maturities(result, published))
        return compare_premia(premia, published)
    except InputError as error:
        tell("Warning", [f"There is no comparison with the published premia. {error}"])
        return None


def _check_published(model: "LatentModel", data: "Panel", published: "SeriesPanel") -> None:
    """Refuse now, rather than after a long fit, premia that cannot be compared."""
    from bayestsm.models.core.protocols import PricesBonds

    if not isinstance(model, PricesBonds):
        raise InputError(f"{model.name} has no term premium to set beside {published.source}.")
    if published.dates[-1] < data.dates[0] or data.dates[-1] < published.dates[0]:
        raise InputError(f"{published.source} has no date in common with the data.")


def fit_record(result: "Fit", published: "SeriesPanel | None" = None) -> dict[str, Any]:
    """Return what ``--json`` prints about a fit."""
    from bayestsm.analysis.expectations import has_surveys, survey_fit
    from bayestsm.analysis.risk_prices import has_risk_prices

    diagnostics, found, test = result.diagnostics, result.identification(), result.moment_test
    moments = test and vars(test) | {"scores": test.scores.to_dict("index"), **result.settings}
    beside = {}
    if has_surveys(result):
        beside["surveys"] = survey_fit(result).summary().to_dict("index")
    if (agreement := _agreement(result, published)) is not None:
        beside["published_premia"] = agreement.to_dict("index")
    return {
        "model": result.model.name,
        "method": result.method,
        "kind": result.kind,
        "seed": result.seed,
        "n_obs": result.data.n_obs,
        "columns": result.data.labels,
        "maturities": getattr(result.data, "maturities", []),
        "loglik": result.loglik,
        "converged": result.converged,
        **({"aic": result.aic, "bic": result.bic} if result.method == "qmle" else {}),
        **(diagnostics._asdict() if diagnostics else {}),
        **({"moment_test": moments} if moments else {}),
        **({"prices_of_risk": _prices(result)} if has_risk_prices(result) else {}),
        "params": result.summary().to_dict("index"),
        "rmse_bp": 1e4 * result.errors()["rmse"],
        **beside,
        "identification": {
            "rank": found.rank,
            "size": found.size,
            "condition": found.condition,
            "unidentified": found.unidentified,
            "contraction": found.contraction.to_dict(),
        },
        "truncations": result.truncations().to_dict(),
        "modes": result.modes[["distance", "loglik", "starts", "degenerate"]].to_dict("records"),
        **grade_record(result),
        "warnings": result.data.warnings + result.warnings,
    }


def fit_and_write(
    model: "LatentModel",
    data: "Panel",
    settings: dict[str, Any],
    out: Path | None,
    overwrite: bool,
    json: bool,
    table: Path | None = None,
    published: "SeriesPanel | None" = None,
) -> "Fit":
    """Fit, write the output folder if there is one, and print the tables unless ``json``."""
    from bayestsm.analysis.expectations import has_surveys, survey_fit
    from bayestsm.inference.fit import fit as estimate
    from bayestsm.report import folder, garch, premia, risk_prices, short_rate, surveys, tables
    from bayestsm.report.data_tables import reading_notes
    from bayestsm.results.grade import grade_of, own_problems

    if out is not None:
        folder.check_folder(out, overwrite)
    write_table = table_writer(table, overwrite, [out / x for x in folder.FILES] if out else ())
    if published is not None:
        _check_published(model, data, published)
    tell("Note", reading_notes(data))
    tell("Warning", data.warnings)
    result = estimate(model, data, **settings)
    twin = fit_twin(result) if out or table or not json else None
    if not json:
        print(f"{result.verdict}\n{result.grading}\n")
        print_facts(tables.facts(result))
        if twin is None:
            print_table(tables.summary_table(result), "Parameters")
        else:
            print_table(
                tables.comparison_table(result, twin),
                f"{result.kind.capitalize()} beside {twin.method.upper()}",
            )
        if test := result.moment_test:
            print_table(short_rate.scores_table(test), "The score generator")
        if garch.has_tails(result):
            print_table(garch.tails_table(result), "Generalised Pareto tails")
        if risk_prices.has_risk_prices(result):
            print_table(
                risk_prices.risk_prices_table(result), "Prices of risk (t-statistics, p-values)"
            )
        print_table(tables.errors_table(result), tables.errors_title(result))
        if has_surveys(result):
            print_table(surveys.surveys_table(survey_fit(result)), surveys.SURVEYS_TITLE)
        if published and (agreement := _agreement(result, published)) is not None:
            print_table(premia.agreement_text(agreement), premia.agreement_title(published))
        if result.method != "ols":
            print_table(tables.modes_table(result, 4), "Highest modes")
    tell_problems(result.problems)
    if twin is not None:
        # These are about the columns beside the posterior, and leave its grade as it is.
        own, name = own_problems(twin.problems, result.problems), twin.method.upper()
        tell(f"Warning about the {name}", (str(p) for p in own if grade_of([p]) == "fail"))
        tell(f"Note on the {name}", (p.message for p in own if grade_of([p]) != "fail"))
    if out is not None:
        if has_surveys(result):
            tell("Note", ["Saving the fit, and then fitting the yields alone, for the report."])
        tell("Wrote", map(str, folder.write_folder(result, twin, out, overwrite, published)))
    write_table(result, twin)
    return result


@with_groups
def fit(
    *,
    model: Annotated[str, typer.Argument(help="A name from 'bayestsm models'.")],
    files: Files = None,
    settings: FitOptions,
    choices: ModelOptions,
    options: DataOptions,
    auxiliary: AuxiliaryOptions,
    published: Published = None,
    weights: Weights = None,
    out: Folder = None,
    table: Table = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Estimate a model. A posterior comes with the QMLE beside it."""
    from bayestsm.data import ReturnPanel

    chosen = choices.make(model)
    data = auxiliary.added_to(options.load(files, chosen), options.date_order)
    theirs = read_published(published)
    if weights is not None:
        if not isinstance(data, ReturnPanel):
            raise InputError("--weights forms a portfolio of returns, and the data are yields.")
        data = data.portfolio(weights)
    result = fit_and_write(chosen, data, settings.given(), out, overwrite, json, table, theirs)
    if json:
        print_json(fit_record(result, theirs))
    enforce(strict, [result.grade])
