"""A Monte Carlo study as tables, box plots and an output folder."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.checks import choose
from bayestsm.report.drawing import BLUE, panels, title
from bayestsm.report.folder import write_files
from bayestsm.report.page import Notice, Section, render_page
from bayestsm.report.text import Columns, as_text
from bayestsm.studies.monte_carlo import FACTORS, MonteCarlo

FILES = ("results.csv", "monte-carlo.html")


def varied(study: MonteCarlo) -> list[str]:
    """Return the factors that it makes sense to test: the estimator's, if they vary."""
    return [name for name in FACTORS[1:-1] if study.results[name].nunique() > 1]


def _flat(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    names = list(table.index.names[1:])
    flat = table.reset_index(names)
    return flat.replace({"starts": {0: "search"}}), names


def summary_table(study: MonteCarlo) -> pd.DataFrame:
    """Return `MonteCarlo.summary` as text, without the maturities that every fit prices exactly."""
    table, words = _flat(study.summary())
    columns: Columns = {"fits": ("fits", "d", 1), "converged": ("converged", ".0%", 1)}
    columns |= {"log_score": ("log score", "z.2f", 1), "rmse": ("RMSE, bp", ".2f", 1e4)}
    shown = [name for name in table.filter(like="rmse_") if table[name].max() > 1e-10]
    return as_text(table, columns | {name: (name[5:], ".2f", 1e4) for name in shown}, words)


def wilcoxon_table(study: MonteCarlo, by: str) -> pd.DataFrame:
    """Return `MonteCarlo.wilcoxon` of the RMSE as text."""
    table, words = _flat(study.wilcoxon(by))
    columns: Columns = {f"{k}_median": (f"{k}, bp", ".3f", 1e4) for k in ("first", "second")}
    return as_text(table, columns | {"p_value": ("p-value", ".3f", 1)}, [*words, "first", "second"])


def plot_boxes(study: MonteCarlo, by: str = "model") -> Figure:
    """Draw the RMSE, in basis points, by a factor, with a panel for each case of the others."""
    choose(by, FACTORS, "by")
    others = [name for name in FACTORS if name != by]
    groups = list(study.results.groupby(others, sort=False))
    figure, axes = panels(len(groups), 3, 1.9)
    for ax, (key, group) in zip(axes, groups, strict=True):
        boxes = {str(name): 1e4 * x.dropna() for name, x in group.groupby(by, sort=False)["rmse"]}
        ax.boxplot(
            list(boxes.values()), widths=0.5, medianprops={"color": BLUE}, flierprops={"ms": 3}
        )
        ax.set_xticks(range(1, len(boxes) + 1), list(boxes), parse_math=False)
        pairs = zip(others, key, strict=True)
        case = [f"{name} {x}" for name, x in pairs if study.results[name].nunique() > 1]
        title(ax, ", ".join(["RMSE in bp", *case]))
    return figure


def write_study(study: MonteCarlo, folder: Path, overwrite: bool) -> list[Path]:
    """Write every result, in decimals, and the report."""
    sections = [Section("Medians", "Out of sample, over the data sets.", [summary_table(study)])]
    text = "Median RMSE, and the p-value of Wilcoxon's rank-sum test."
    for by in varied(study) or ["model"]:
        sections.append(
            Section(f"By {by}", text, [wilcoxon_table(study, by)], [plot_boxes(study, by)])
        )
    sentence = f"{study.results['dataset'].nunique()} data sets for each truth."
    page = render_page("Monte Carlo study", [Notice.of(study, sentence)], {}, (), sections)
    return write_files(dict(zip(FILES, (study.results, page), strict=True)), folder, overwrite)
