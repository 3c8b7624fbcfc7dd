"""One self-contained HTML page about a fit."""

import os

from bayestsm.analysis.published_premia import Published, as_published
from bayestsm.data import SeriesPanel
from bayestsm.files import atomic_path
from bayestsm.garbage import seldom_collected
from bayestsm.report import tables
from bayestsm.report.data_tables import reading_notes
from bayestsm.report.page import Notice, render_groups
from bayestsm.report.sections import groups
from bayestsm.report.terms import METHODS, fit_notice
from bayestsm.results.fit import Fit
from bayestsm.results.grade import own_problems


@seldom_collected()
def render(fit: Fit, twin: Fit | None = None, published: SeriesPanel | None = None) -> str:
    """Return the report's HTML. Everything in it that came from a file is escaped."""
    notices = [fit_notice(fit)]
    if twin is not None and (own := own_problems(twin.problems, fit.problems)):
        sentence = (
            f"The fit beside it, by {METHODS[twin.method]}, has limits that leave this grade as "
            "it is."
        )
        notices.append(Notice(sentence, problems=own))
    title = f"{fit.model.name}: {fit.kind}"
    body = groups(fit, twin, published)
    return render_groups(title, notices, tables.facts(fit), reading_notes(fit.data), body)


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    beside: Fit | None = None,
    overwrite: bool = False,
    *,
    published: Published | None = None,
) -> None:
    """Write one HTML file about a fit, which needs no other file and no network.

    Parameters
    ----------
    fit : Fit
        A result of `bayestsm.fit` or `load`.
    path : path
        The file to write, such as "report.html".
    beside : Fit, optional
        The QMLE of the same model and data, to set beside a posterior.
    overwrite : bool
        Replace the file if it exists.
    published : path or DataFrame, optional
        Term premia to set beside the fit's, as for `compare_premia`.
    """
    theirs = None if published is None else as_published(published)
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(render(fit, beside, theirs), "utf-8")
