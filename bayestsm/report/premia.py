"""Term premia: their table, picture, section of the report and page."""

import warnings
from collections.abc import Callable
from typing import Any, cast

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.analysis.published_premia import Published, as_published, compare_premia
from bayestsm.data import SeriesPanel
from bayestsm.errors import FitWarning, InputError
from bayestsm.models.core.protocols import PricesBonds, has_real_yields
from bayestsm.report import inflation, tables
from bayestsm.report.drawing import GREY, ORANGE, draw_band, legend, panels, title
from bayestsm.report.page import Section, Topic, render_page
from bayestsm.report.terms import fit_notice
from bayestsm.report.text import Columns, as_text, formatted, spaced
from bayestsm.results.fit import Fit
from bayestsm.results.premia import InflationPremia, Premia, named_premia

FILES = ("premia.csv", "premia.html")
_MEANING = (
    "The risk-neutral yield is the yield if no risk had a price: the expected short rates, with "
    "their convexity. The premium is the fitted yield less that. Yields alone say little about "
    "where rates revert to, so without surveys its band is wide."
)

_AGREEMENT: Columns = {
    "n": ("dates", ",d", 1),
    "bias": ("bias, bp", "z.0f", 1e4),
    "rmse": ("RMSE, bp", ".0f", 1e4),
    "correlation": ("correlation", "z.3f", 1),
    "band": ("our band, bp", ".0f", 1e4),
}


def plot_premia(premia: Premia, prob: float = 0.95, published: Published | None = None) -> Figure:
    """Draw the premia, in per cent, at up to four maturities. ``prob`` only labels their bands.

    ``published`` is a file of premia to draw beside them, as for `bayestsm.compare_premia`.
    """
    if published is not None:
        return _plot_beside(premia, prob, as_published(published))
    labels = spaced(list(premia.premium.mean), 4)
    if "10y" in premia.premium.mean and "10y" not in labels:
        labels[-2] = "10y"
    figure, axes = panels(len(labels), 2, 2.5)
    for ax, label in zip(axes, labels, strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        ax.plot(100 * premia.fitted.mean[label], color=ORANGE, lw=0.9, label="fitted yield")
        ax.plot(100 * premia.risk_neutral.mean[label], color=GREY, lw=0.9, label="risk-neutral")
        draw_band(ax, premia.premium, label, 100, "term premium", prob)
        title(ax, f"{label}, %")
    legend(figure, axes)
    return figure


def _plot_beside(premia: Premia, prob: float, published: SeriesPanel) -> Figure:
    agreement, dates = agreement_text(compare_premia(premia, published)), premia.premium.mean.index
    theirs = published.to_frame()[dates[0] - pd.Timedelta(31, "D") : dates[-1]]
    labels = spaced(list(agreement.index), 4)
    figure, axes = panels(len(labels), 2, 2.5)
    for ax, label in zip(axes, labels, strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        draw_band(ax, named_premia(premia), label, 100, "ours", prob)
        ax.plot(100 * theirs[label].dropna(), color=ORANGE, lw=0.9, label=published.source)
        _, bias, rmse, correlation, _ = agreement.loc[label]
        title(ax, f"{label}, %: bias {bias} bp, RMSE {rmse} bp, correlation {correlation}")
    legend(figure, axes)
    return figure


def agreement_text(agreement: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `bayestsm.compare_premia` as text."""
    return as_text(agreement, _AGREEMENT)


def agreement_title(published: SeriesPanel) -> str:
    """Say what that table compares."""
    return f"Our term premia less those of {published.source} (read as {published.units})"


def premia_table(premia: Premia) -> pd.DataFrame:
    """Return the last date's split, and the premium's mean over all dates, as text in per cent."""
    frame = 100 * premia.to_frame().dropna()
    last = frame.loc[frame.index[-1][0]].apply(formatted, spec="z.2f")
    return pd.DataFrame(
        {
            "fitted": last["fitted"],
            "risk-neutral": last["risk_neutral"],
            "premium": last["premium"],
            "interval": last["premium_lower"] + " to " + last["premium_upper"],
            "premium, all dates": formatted(100 * premia.premium.mean.mean(), "z.2f"),
        }
    ).rename_axis("maturity")


def premia_title(premia: Premia) -> str:
    """Say which date `premia_table` is of."""
    return f"Term premia on {premia.premium.mean.dropna().index[-1]:%Y-%m-%d}, in per cent"


def with_doubts(
    fit: Fit, split: Callable[..., Premia] = Fit.term_premia, **options: Any
) -> tuple[Premia, list[str]]:
    """Return `Fit.term_premia`, or another ``split`` of the fit, and its warnings as text."""
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        premia = split(fit, **options)
    return premia, [str(each.message) for each in caught or () if each.category is FitWarning]


def shared_maturities(fit: Fit, published: SeriesPanel) -> list[str] | None:
    """Return the maturities at which to compare: None for the usual ones, if it has any of them."""
    usual = fit.premium_split(None).names
    theirs = list(dict.fromkeys(label.rpartition(" ")[2] for label in published.labels))
    return None if set(usual) & set(theirs) else theirs


def _premia_section(premia: Premia, doubts: list[str], prob: float) -> Section:
    text = " ".join([*doubts, _MEANING])
    figure = plot_premia(premia, prob)
    caption = f"{premia_title(premia)}."
    return Section("Term premia", text, [premia_table(premia)], [figure], caption)


def _agreement_section(premia: Premia, prob: float, published: SeriesPanel) -> Section:
    text = f"{agreement_title(published)}. Both are estimates, so agreement proves neither."
    table = agreement_text(compare_premia(premia, published))
    figure = plot_premia(premia, prob, published)
    return Section("Beside published term premia", text, [table], [figure])


def _report_premia(fit: Fit) -> tuple[Premia, list[str]]:
    usual = fit.premium_split(None).names
    forward = ["5y in 5y"] if {"5y", "10y"} <= set(usual) else []
    return with_doubts(fit, maturities=[*usual, *forward])


def _section(fit: Fit) -> Section:
    try:
        return _premia_section(*_report_premia(fit), prob=0.95)
    except InputError as error:
        return Section("Term premia", str(error))


def _inflation_section(fit: Fit) -> Section:
    try:
        return inflation.section(cast(InflationPremia, _report_premia(fit)[0]), prob=0.95)
    except InputError as error:
        return Section("Expected inflation", str(error))


TERM_PREMIA = Topic(_section, lambda fit: isinstance(fit.model, PricesBonds))
INFLATION = Topic(_inflation_section, lambda fit: has_real_yields(fit.model))


def beside_published(published: SeriesPanel | None) -> Topic:
    """Return the topic that sets a fit's premia beside these."""

    def section(fit: Fit) -> Section:
        assert published is not None
        try:
            premia, _ = with_doubts(fit, maturities=shared_maturities(fit, published))
            return _agreement_section(premia, 0.95, published)
        except InputError as error:
            return Section("Beside published term premia", str(error))

    return Topic(section, lambda _: published is not None)


def premia_page(
    fit: Fit,
    premia: Premia,
    doubts: list[str],
    prob: float,
    notes: list[str],
    published: SeriesPanel | None = None,
) -> str:
    """Return the HTML page of `bayestsm premia`."""
    notices = [fit_notice(fit)]
    heading, body = f"{fit.model.name}: term premia", [_premia_section(premia, doubts, prob)]
    if isinstance(premia, InflationPremia):
        body.append(inflation.section(premia, prob))
    if published is not None:
        body.append(_agreement_section(premia, prob, published))
    return render_page(heading, notices, tables.facts(fit), notes, body)
