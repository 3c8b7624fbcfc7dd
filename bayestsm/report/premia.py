"""Term premia: their table, picture, section of the report and page."""

import warnings
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayestsm.errors import FitWarning, InputError
from bayestsm.models.core.protocols import PricesBonds
from bayestsm.report import tables
from bayestsm.report.drawing import GREY, ORANGE, draw_band, legend, panels, title
from bayestsm.report.page import Notice, Section, Topic, render_page
from bayestsm.report.text import formatted, spaced
from bayestsm.results.fit import Fit
from bayestsm.results.premia import TermPremia

FILES = ("premia.csv", "premia.html")
_MEANING = (
    "The risk-neutral yield is the yield if no risk had a price: the expected short rates, with "
    "their convexity. The premium is the fitted yield less that. Its band is wide because the data "
    "say little about where rates revert to."
)


def plot_premia(premia: TermPremia, prob: float = 0.95) -> Figure:
    """Draw the premia, in per cent, at up to four maturities. ``prob`` only labels their bands."""
    labels = spaced(list(premia.premium.mean), 4)
    figure, axes = panels(len(labels), 2, 2.5)
    for ax, label in zip(axes, labels, strict=True):
        ax.axhline(0, color=GREY, lw=0.5)
        ax.plot(100 * premia.fitted.mean[label], color=ORANGE, lw=0.9, label="fitted yield")
        ax.plot(100 * premia.risk_neutral.mean[label], color=GREY, lw=0.9, label="risk-neutral")
        draw_band(ax, premia.premium, label, 100, "term premium", prob)
        title(ax, f"{label}, %")
    legend(figure, axes)
    return figure


def premia_table(premia: TermPremia) -> pd.DataFrame:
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


def premia_title(premia: TermPremia) -> str:
    """Say which date `premia_table` is of."""
    return f"Term premia on {premia.premium.mean.dropna().index[-1]:%Y-%m-%d}, in per cent"


def with_doubts(fit: Fit, **options: Any) -> tuple[TermPremia, list[str]]:
    """Return `Fit.term_premia`, and its warnings as text."""
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        premia = fit.term_premia(**options)
    return premia, [str(each.message) for each in caught or () if each.category is FitWarning]


def _premia_section(premia: TermPremia, doubts: list[str], prob: float) -> Section:
    text = " ".join([*doubts, _MEANING, f"{premia_title(premia)}:"])
    return Section("Term premia", text, [premia_table(premia)], [plot_premia(premia, prob)])


def _section(fit: Fit) -> Section:
    try:
        return _premia_section(*with_doubts(fit), prob=0.95)
    except InputError as error:
        return Section("Term premia", str(error))


TERM_PREMIA = Topic(_section, lambda fit: isinstance(fit.model, PricesBonds))


def premia_page(
    fit: Fit, premia: TermPremia, doubts: list[str], prob: float, notes: list[str]
) -> str:
    """Return the HTML page of `bayestsm premia`."""
    notices = [Notice.of(fit, fit.verdict)]
    heading, body = f"{fit.model.name}: term premia", [_premia_section(premia, doubts, prob)]
    return render_page(heading, notices, tables.facts(fit), notes, body)
