"""One self-contained HTML page about a fit."""

import os

from bayestsm.files import atomic_path
from bayestsm.garbage import seldom_collected
from bayestsm.report import tables
from bayestsm.report.page import render_page
from bayestsm.report.sections import sections
from bayestsm.results.fit import Fit


@seldom_collected()
def render(fit: Fit, twin: Fit | None = None) -> str:
    """Return the report's HTML. Everything in it that came from a file is escaped."""
    notices = [(fit.verdict, fit.data.warnings + fit.warnings)]
    if twin is not None:
        notices.append((f"{twin.method.upper()}: {twin.verdict}", twin.warnings))
    title, body = f"{fit.model.name}: {fit.kind}", sections(fit, twin)
    return render_page(title, notices, fit.converged, tables.facts(fit), fit.data.notes, body)


def write_report(
    fit: Fit, path: str | os.PathLike[str], beside: Fit | None = None, overwrite: bool = False
) -> None:
    """Write one HTML file about a fit, which needs no other file and no network.

    Parameters
    ----------
    fit : Fit
    path : path
    beside : Fit, optional
        The QMLE of the same model and data, to set beside a posterior.
    overwrite : bool
    """
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(render(fit, beside), "utf-8")
