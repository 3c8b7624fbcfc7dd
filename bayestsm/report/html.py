"""One self-contained HTML page about a fit."""

import base64
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayestsm import __version__
from bayestsm.files import atomic_path
from bayestsm.report import plots, tables
from bayestsm.results.fit import Fit


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, and the tables and figures below them."""

    heading: str
    text: str
    tables: list[pd.DataFrame] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)


def _data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _estimates(fit: Fit, twin: Fit | None) -> Iterator[Section]:
    if twin is not None:
        posterior, other = (fit, twin) if fit.sampled else (twin, fit)
        yield Section(
            f"{posterior.kind.capitalize()} beside {other.method.upper()}",
            "Both come from one likelihood. For QMLE, se is the sandwich error, which allows for "
            "fat tails and changing volatility; the posterior does not. A ratio sd / se well below "
            "1 means that the prior is informative, or that the model is misspecified and the "
            "posterior too narrow. A note describes the point estimate.",
            [tables.comparison_table(posterior, other)],
            [plots.plot_comparison(posterior, other)],
        )
    elif not fit.sampled:
        text = "Intervals are normal approximations, cut off at the parameter's range."
        yield Section("Estimates", text, [tables.summary_table(fit)])
    if "prior" in fit.idata.children:
        yield Section(
            "Prior against posterior",
            "Where the two look alike, the data say little and the prior gives the answer. Each "
            "density is scaled to the same height, and positive parameters are on a log scale."
            + " The posterior here is a normal approximation at its mode."
            * (not fit.sampled),
            figures=[plots.plot_prior(fit)],
        )
    if fit.sampled:
        yield Section(
            "Traces",
            "Converged chains overlap and show no trend. Each parameter needs an R-hat of at most "
            "1.01 and a bulk effective sample size (ESS) of at least 400.",
            [tables.summary_table(fit)],
            [plots.plot_traces(fit)],
        )


def _sections(fit: Fit, twin: Fit | None) -> Iterator[Section]:
    yield from _estimates(fit, twin)
    yield Section(
        "Factors",
        "Given all the data. The bands hold the uncertainty of both parameters and factors.",
        figures=[plots.plot_factors(fit)],
    )
    yield Section(
        "Fit",
        "The bands are those of the model's yield, without measurement error. The errors in the "
        "table are observed minus fitted, at the estimate and the filtered factors.",
        [tables.errors_table(fit)],
        [plots.plot_fitted(fit)],
    )
    yield Section(
        "Residuals",
        "The model takes these to be independent over time. Long swings mean that they are not, "
        "and that the intervals above are too narrow.",
        figures=[plots.plot_residuals(fit)],
    )
    yield Section(
        "Modes",
        "The highest local maxima that the search found. The distance is the shortfall in the "
        "method's own objective; beyond about 10 a mode carries no weight.",
        [tables.modes_table(fit)],
    )
    yield Section("Parameters", "What each name means.", [tables.priors_table(fit)])


def render(fit: Fit, twin: Fit | None = None) -> str:
    """Return the report's HTML. Everything in it that came from a file is escaped."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["data_uri"] = _data_uri
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    return template.render(
        fit=fit,
        twin=twin,
        facts=tables.facts(fit),
        sections=list(_sections(fit, twin)),
        version=__version__,
    )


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
