"""One self-contained HTML page about a fit."""

import os

from bayestsm.files import atomic_path
from bayestsm.garbage import seldom_collected
from bayestsm.report import tables
from bayestsm.report.page import Notice, render_page
from bayestsm.report.sections import sections
from bayestsm.results.fit import Fit
from bayestsm.results.grade import own_problems


@seldom_collected()
def render(fit: Fit, twin: Fit | None = None) -> str:
    """Return the report's HTML. Everything in it that came from a file is escaped."""
    notices = [Notice.of(fit, fit.verdict)]
    if twin is not None and (own := own_problems(twin.problems, fit.problems)):
        sentence = f"The {twin.method.upper()} beside it has limits that leave this grade as it is."
        notices.append(Notice(sentence, problems=own))
    title, body = f"{fit.model.name}: {fit.kind}", sections(fit, twin)
    return render_page(title, notices, tables.facts(fit), fit.data.notes, body)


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
