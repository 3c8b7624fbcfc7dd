"""``bayestsm report``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.fit import fit_twin
from bayestsm.cli.options import Overwrite, Published, SavedFit, Table, read_published
from bayestsm.cli.output import fit_warnings, table_writer, tell


def report(
    fit: SavedFit,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The file to write. By default report.html beside the fit.", metavar="FILE"
        ),
    ] = None,
    published: Published = None,
    table: Table = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the HTML report of a saved fit, or its table. The QMLE is estimated again."""
    from bayestsm.files import check_target
    from bayestsm.report.html import write_report
    from bayestsm.results.storage import load

    result, write_table = load(fit), table_writer(table, overwrite)
    theirs = read_published(published)
    if table and not (out or published):
        tell("Warning", fit_warnings(result))
        return write_table(result, fit_twin(result))
    target = out or (fit if fit.is_dir() else fit.parent)
    if target.is_dir() or not target.suffix:
        target = target / "report.html"
    check_target(target, overwrite)
    write_report(result, target, twin := fit_twin(result), overwrite, published=theirs)
    write_table(result, twin)
    print(target)
