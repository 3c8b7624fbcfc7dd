"""A calibration study as a table, rank plots and an output folder."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayestsm.report.drawing import BLUE, GREY, ORANGE, legend, panels, rank_histogram, title
from bayestsm.report.folder import write_files
from bayestsm.report.page import Notice, Section, render_page
from bayestsm.report.text import Columns, as_text, spaced
from bayestsm.studies.calibration import DRAWS, Calibration

FILES = ("ranks.csv", "calibration.html")

_COLUMNS: Columns = {
    "n": ("data sets", "d", 1),
    "mean_rank": ("mean rank", ".2f", 1),
    "coverage_50": ("50% covers", ".0%", 1),
    "coverage_90": ("90% covers", ".0%", 1),
    "p_value": ("p-value", ".3f", 1),
}


def calibration_table(study: Calibration) -> pd.DataFrame:
    """Return `Calibration.summary` as text."""
    return as_text(study.summary(), _COLUMNS)


def plot_ranks(study: Calibration) -> Figure:
    """Draw histograms of the ranks, which should be flat: all those rejected, and up to 40 more."""
    names = list(study.ranks)
    names = [name for name in names if name in (*study.rejected, *spaced(names, 40))]
    figure, axes = panels(len(names), 4, 1.3)
    for ax, name in zip(axes, names, strict=True):
        rank_histogram(ax, (study.ranks[name].dropna() + 0.5) / (DRAWS + 1), "ranks")
        title(ax, name)
    legend(figure, axes)
    return figure


def plot_calibrations(studies: Mapping[str, Calibration]) -> Figure:
    """Draw a panel for each study, with each quantity's distribution of ranks less the uniform."""
    figure, axes = panels(len(studies), 3, 2.0)
    grid = np.linspace(0, 1, DRAWS + 2)
    for ax, (label, study) in zip(axes, studies.items(), strict=True):
        n, rejected = max(study.ranks.count().max(), 1), study.rejected
        low, high = np.array(stats.binom.interval(0.99, n, grid)) / n - grid
        ax.fill_between(grid, low, high, color=GREY, alpha=0.3, lw=0, label="99% range, pointwise")
        for name, ranks in study.ranks.dropna(axis=1, how="all").items():
            below = (ranks.dropna().to_numpy()[:, None] < np.arange(DRAWS + 2)).mean(axis=0)
            colour, what = (ORANGE, "rejected") if name in rejected else (BLUE, "a quantity")
            ax.plot(grid, below - grid, color=colour, lw=0.6, alpha=0.7, label=what)
        ax.sharey(axes[0])
        title(ax, label)
    legend(figure, axes)
    return figure


def write_calibration(study: Calibration, folder: Path, overwrite: bool) -> list[Path]:
    """Write every rank, and the report."""
    text = (
        "Where the truth lies among the posterior's draws. A U shape means that the intervals are "
        "too narrow, a hump that they are too wide, and a slope that the posterior is biased."
    )
    figures = [plot_ranks(study)] if len(study.ranks.columns) else []
    page = render_page(
        f"{study.model.name}: calibration", [Notice.of(study, study.verdict)],
        {"Model": study.model.description}, (),
        [Section("Ranks", text, [calibration_table(study)], figures)],
    )  # fmt: skip
    contents = study.fits.join(study.ranks), page
    return write_files(dict(zip(FILES, contents, strict=True)), folder, overwrite)


def write_overview(studies: Mapping[str, Calibration], folder: Path, overwrite: bool) -> list[Path]:
    """Write one page about several studies."""
    text = "The share of ranks below each value, less the uniform's. A line is one quantity."
    verdicts = {label: study.verdict for label, study in studies.items()}
    section = Section("Ranks", text, figures=[plot_calibrations(studies)])
    page = render_page("Calibration", [], verdicts, (), [section])
    return write_files({FILES[1]: page}, folder, overwrite)
