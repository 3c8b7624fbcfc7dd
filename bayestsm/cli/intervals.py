"""``bayestsm intervals``"""

from typing import Annotated

import typer

from bayestsm.cli.options import (
    ClusterOptions,
    Json,
    Overwrite,
    SavedFit,
    Strict,
    Table,
    with_groups,
)
from bayestsm.cli.output import (
    enforce,
    grade_record,
    print_json,
    print_table,
    table_writer,
    tell,
    tell_problems,
)


@with_groups
def intervals(
    *,
    fit: SavedFit,
    kind: Annotated[
        str,
        typer.Option(
            help="hessian, opg, sandwich, newey-west, profile, parametric-bootstrap or "
            "block-bootstrap."
        ),
    ] = "newey-west",
    parameter: Annotated[
        list[str] | None,
        typer.Option(help="Only this parameter; may be repeated.", metavar="NAME"),
    ] = None,
    prob: Annotated[float, typer.Option(help="Probability of the intervals.")] = 0.95,
    replications: Annotated[
        int | None, typer.Option(help="Of a bootstrap; by default 199.", metavar="N")
    ] = None,
    block: Annotated[int | None, typer.Option(help="Dates in a block.", metavar="N")] = None,
    seed: Annotated[int | None, typer.Option(help="By default the fit's.", metavar="N")] = None,
    cluster: ClusterOptions,
    table: Table = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Give confidence intervals around a saved fit's QMLE, which is estimated if need be."""
    from bayestsm.inference.intervals import intervals as find
    from bayestsm.report.tables import intervals_table
    from bayestsm.results.storage import load

    write_table = table_writer(table, overwrite)
    found = find(
        load(fit), kind, prob, parameters=parameter or None, replications=replications,
        block=block, seed=seed, **cluster.given(),
    )  # fmt: skip
    if json:
        record = {"model": found.fit.model.name, "kind": kind, "prob": prob}
        print_json(record | {"params": found.table.to_dict("index")} | grade_record(found))
    else:
        print(found.grading)
        print_table(intervals_table(found), f"QMLE with {kind} intervals")
    tell("Warning", found.fit.data.warnings)
    tell_problems(found.problems)
    write_table(found)
    enforce(strict, [found.grade])
