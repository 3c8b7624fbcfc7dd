"""Pictures of a panel, and the HTML page that describes it."""

import os

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from bayestsm.data import Description, Panel, describe
from bayestsm.files import atomic_path
from bayestsm.report.data_tables import data_facts, description_tables
from bayestsm.report.drawing import BLUE, GREY, ORANGE, legend, panels, title
from bayestsm.report.page import Notice, Section, render_page
from bayestsm.report.text import spaced
from bayestsm.results.grade import of_data


def plot_levels(data: Panel) -> Figure:
    """Draw up to eight of the columns over time, in per cent."""
    frame, labels = 100 * data.on_grid().to_frame(), spaced(list(data.labels), 8)
    figure, (ax,) = panels(1, 1, 3.6)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(labels)))
    for label, colour in zip(labels, colours, strict=True):
        ax.plot(frame[label], color=colour, lw=0.8, label=label)
    title(ax, "%")
    legend(figure, [ax])
    return figure


def plot_changes(data: Panel) -> Figure:
    """Draw the changes of up to four columns, in basis points, between three-sigma lines."""
    changes, labels = 1e4 * data.on_grid().to_frame().diff(), spaced(list(data.labels), 4)
    figure, axes = panels(len(labels), 2, 2.0)
    for ax, label in zip(axes, labels, strict=True):
        series = changes[label]
        ax.plot(series, color=BLUE, lw=0.5)
        for side in (-3, 3) if series.count() > 1 else ():
            ax.axhline(series.mean() + side * series.std(), color=ORANGE, lw=0.8, ls="--")
        title(ax, f"{label}, bp")
    return figure


def plot_components(found: Description) -> Figure:
    """Draw the loadings of the principal components."""
    figure, (ax,) = panels(1, 1, 2.6)
    ax.axhline(0, color=GREY, lw=0.6)
    for name, loadings in found.components.items():
        ax.plot(loadings.to_numpy(), marker=".", label=f"{name}, {found.explained[name]:.2%}")
    ticks = spaced(list(enumerate(found.components.index)), 17)
    ax.set_xticks([i for i, _ in ticks], [label for _, label in ticks], parse_math=False)
    legend(figure, [ax])
    return figure


def write_description(data: Panel, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write one self-contained HTML page with the tables of `describe` and their plots."""
    found = describe(data)
    figures = {
        "Levels": plot_levels(data),
        "Changes": plot_changes(data),
        "Principal": plot_components(found),
    }
    sections = [
        Section(
            heading, "", [table], [f for start, f in figures.items() if heading.startswith(start)]
        )
        for heading, table in description_tables(found).items()
    ]
    notices = (
        [Notice("Check the data.", "caution", of_data(data.warnings))] if data.warnings else []
    )
    page = render_page(data.source or "Data", notices, data_facts(data), data.notes, sections)
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(page, "utf-8")
