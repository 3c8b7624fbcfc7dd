"""Impulse responses and variance shares: their tables, pictures, section and page."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from bayestsm.analysis.responses import Responses, impulse_responses
from bayestsm.checks import choose
from bayestsm.models.core.protocols import macro_block_of
from bayestsm.report import tables
from bayestsm.report.drawing import GREY, LABEL_SIZE, draw_band, legend, panels, title
from bayestsm.report.page import Section, Topic, render_page
from bayestsm.report.terms import fit_notice
from bayestsm.report.text import number, spaced
from bayestsm.results.bands import Band
from bayestsm.results.fit import Fit

FILES = ("responses.csv", "responses.html")
UNITS = "Rates and factors are in basis points, and macro series in their own units."

#: The most columns of panels, and the most macro series among their rows.
_COLUMNS, _MACRO_ROWS = 4, 3


def _scale(found: Responses, series: str) -> float:
    return 1.0 if series in found.macro_series else 1e4


def _main_series(found: Responses, macro_rows: int) -> list[str]:
    """Return the shortest and longest yields, the parts of the longest, and macro series."""
    names = list(found.responses["series"].unique())
    yields = [name.removeprefix("premium ") for name in names if name.startswith("premium ")]
    parts = [f"expected {yields[-1]}", f"premium {yields[-1]}"]
    return [*spaced(yields, 2), *parts, *found.macro_series[:macro_rows]]


def _chosen(table: pd.DataFrame, column: str, given: Sequence[str] | None) -> list[str]:
    names = [given] if isinstance(given, str) else list(given or ())
    for name in names:
        choose(name, table[column].unique(), f"The {column}")
    return names


def plot_responses(
    found: Responses, series: Sequence[str] | None = None, shocks: Sequence[str] | None = None
) -> Figure:
    """Draw a row for each of the ``series`` and a column for each of the ``shocks``.

    By default there are the main series and the first four shocks. Rates are in basis points.
    """
    table = found.responses
    rows = _chosen(table, "series", series) or _main_series(found, _MACRO_ROWS)
    columns = _chosen(table, "shock", shocks) or list(table["shock"].unique()[:_COLUMNS])
    groups = table.set_index(table["horizon"] * found.dt).groupby(["series", "shock"])
    figure, axes = panels(len(rows) * len(columns), len(columns), 1.35)
    for k, ax in enumerate(axes):
        name, shock = rows[k // len(columns)], columns[k % len(columns)]
        own = groups.get_group((name, shock))
        band = Band(*(own[part].to_frame(name) for part in Band._fields))
        ax.axhline(0, color=GREY, lw=0.5)
        draw_band(
            ax, band, name, _scale(found, name), "response, by years after the shock", found.prob
        )
        ax.sharey(axes[k - k % len(columns)])
        title(ax, f"{shock} → {name}{'' if name in found.macro_series else ', bp'}")
    for ax in axes:
        ax.autoscale(axis="y")
    legend(figure, axes)
    return figure


def plot_variance_shares(found: Responses, series: Sequence[str] | None = None) -> Figure:
    """Stack the shocks' mean shares in the variance of the ``series``; by default the main ones."""
    table = found.variance_shares
    names = _chosen(table, "series", series) or _main_series(found, 8)
    shocks = list(table["shock"].unique())
    colours = colormaps["tab10" if len(shocks) <= 10 else "tab20"](range(len(shocks)))
    figure, axes = panels(len(names), _COLUMNS, 1.9)
    for ax, name in zip(axes, names, strict=True):
        own = table[table["series"] == name]
        shares = own.pivot_table("mean", "horizon", "shock", dropna=False)[shocks]
        years = shares.index * found.dt
        ax.stackplot(years, 100 * shares.T.to_numpy(), labels=shocks, colors=colours, alpha=0.8)
        ax.set(xlim=(0, years[-1]), ylim=(0, 100))
        ax.set_xlabel("years ahead", fontsize=LABEL_SIZE)
        title(ax, f"{name}, % of variance")
    legend(figure, axes)
    return figure


def _at_horizons(found: Responses, table: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """Lay the main series' cells out by the impact, a year and the last horizon."""
    last = int(table["horizon"].max())
    horizons = np.unique([0, min(round(1 / found.dt), last), last])
    names = _main_series(found, len(found.macro_series))
    rows = table.assign(cell=cell).set_index(["series", "shock", "horizon"])["cell"]
    wide = rows.unstack(sort=False).loc[names, horizons]
    wide.columns = [f"{h} steps on" if h else "on impact" for h in horizons]
    return wide.reset_index("shock")


def responses_table(found: Responses) -> pd.DataFrame:
    """Return the main responses as text."""
    cells = []
    for row in found.responses.itertuples():
        scale = _scale(found, row.series)
        error = scale * max(row.upper - row.lower, abs(row.mean) / 100)
        mean, lower, upper = (number(scale * x, error) for x in (row.mean, row.lower, row.upper))
        cells.append(f"{mean} ({lower} to {upper})" if error > 1e-9 else "0")
    return _at_horizons(found, found.responses, cells)


def shares_table(found: Responses) -> pd.DataFrame:
    """Return the main variance shares as text, in per cent."""
    shares = 100 * found.variance_shares[list(Band._fields)].to_numpy()
    cells = [f"{mean:.0f} ({lower:.0f} to {upper:.0f})" for mean, lower, upper in shares]
    return _at_horizons(found, found.variance_shares, cells)


def _figures(found: Responses, shocks: Sequence[str]) -> list[Figure]:
    groups = [shocks[i : i + _COLUMNS] for i in range(0, len(shocks), _COLUMNS)]
    return [plot_responses(found, shocks=group) for group in groups]


def _text(found: Responses) -> str:
    return (
        f"{found.identification}. They describe correlations, and are causal only if that "
        f"identification is right. {UNITS}"
    )


def _section(fit: Fit) -> Section:
    found = impulse_responses(fit, max(round(5 / fit.data.dt), 1), draws=200)
    figures = _figures(found, found.macro_series)
    text = (
        f"{_text(found)} The last figure is the forecast error variance decomposition. "
        "'bayestsm responses' gives every shock, and other orderings."
    )
    return Section("Impulse responses", text, figures=[*figures, plot_variance_shares(found)])


def _by_series(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split a table of every series and shock, which has too many rows to read as one."""
    return {name: table.loc[[name]].set_index("shock") for name in table.index.unique()}


def responses_page(fit: Fit, found: Responses) -> str:
    """Return the HTML page of `bayestsm responses`."""
    shocks = list(found.responses["shock"].unique())
    caption = f"The mean and the {found.prob:.0%} interval, for each series."
    responses = Section(
        "Impulse responses",
        _text(found),
        figures=_figures(found, shocks),
        caption=caption,
        folded=_by_series(responses_table(found)),
    )
    shares = Section(
        "Variance decomposition",
        "Each shock's share in the variance of the forecast error, in per cent.",
        figures=[plot_variance_shares(found)],
        caption=caption,
        folded=_by_series(shares_table(found)),
    )
    heading = f"{fit.model.name}: impulse responses"
    return render_page(heading, [fit_notice(fit)], tables.facts(fit), (), [responses, shares])


RESPONSES = Topic(_section, lambda fit: macro_block_of(fit.model) is not None)
