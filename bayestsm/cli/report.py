"""``bayestsm report``"""

from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.fit import fit_twin
from bayestsm.cli.options import Overwrite


def report(
    fit: Annotated[Path, typer.Argument(help="A saved fit, or a folder with fit.nc.")],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The file to write. By default report.html beside the fit.", metavar="FILE"
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the HTML report of a saved fit. For a posterior, the QMLE is estimated again."""
    from bayestsm.files import check_target
    from bayestsm.report.html import write_report
    from bayestsm.results.storage import load

    result = load(fit)
    target = out or (fit if fit.is_dir() else fit.parent)
    if target.is_dir() or not target.suffix:
        target = target / "report.html"
    check_target(target, overwrite)
    write_report(result, target, fit_twin(result), overwrite)
    print(target)
