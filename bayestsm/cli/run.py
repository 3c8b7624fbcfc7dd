"""``bayestsm run``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.fit import fit_and_write, fit_record
from bayestsm.cli.options import FitOptions, Folder, Json, Overwrite, with_groups
from bayestsm.cli.output import print_json, print_table


@with_groups
def run(
    *,
    file: Annotated[Path, typer.Argument(help="A TOML run file, such as those in models/.")],
    data_dir: Annotated[
        Path | None,
        typer.Option(
            help="Where its data files are. By default, beside it.",
            envvar="BAYESTSM_DATA",
            metavar="DIR",
        ),
    ] = None,
    settings: FitOptions,
    out: Folder = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit what a run file specifies, and print our figures beside the published ones."""
    from bayestsm.evaluation.runs import read_run
    from bayestsm.report.tables import published_table

    spec = read_run(file, data_dir)
    result = fit_and_write(
        spec.model, spec.data, spec.settings | settings.given(), out, overwrite, json
    )
    beside = spec.beside_published(result)
    if json:
        print_json(fit_record(result) | {"published": beside.to_dict("index")})
    elif len(beside):
        print_table(published_table(beside), f"Beside {spec.citation}")
