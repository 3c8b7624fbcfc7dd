"""Pictures of a fit. Each function returns a Matplotlib figure, with at most twelve maturities."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayestsm.analysis.volatility import MONTH, conditional_correlation
from bayestsm.errors import InputError
from bayestsm.models.core.draws import to_columns
from bayestsm.report import volatility
from bayestsm.report.curve import fitted_curves, label_maturities
from bayestsm.report.drawing import BLUE, GREY, ORANGE, draw_band, legend, panels, title
from bayestsm.report.selection import panel_labels
from bayestsm.report.tables import shown_columns
from bayestsm.report.text import spaced
from bayestsm.results.fit import Fit

_COLOURS = (BLUE, ORANGE, "#2a9068", "#8c56b0")

#: How far a panel reaches beyond a posterior, in its widths.
_VIEW = 5


def _shown(fit: Fit, labels: list[str], group: str | None = None) -> dict[str, np.ndarray]:
    """Return the draws (chain, draw) of these elements, in display units."""
    draws = fit.draws if group is None else fit.idata[group].to_dataset()
    columns = dict(zip(fit.elements, np.moveaxis(to_columns(fit.model, draws), -1, 0), strict=True))
    return {label: columns[label] * fit.elements[label].unit.scale for label in labels}


def _name(fit: Fit, label: str) -> str:
    unit = fit.elements[label].unit.label
    return f"{label},{'\n' if len(label + unit) > 34 else ' '}{unit}" if unit else label


def _need_prior(fit: Fit) -> None:
    if "prior" not in fit.idata.children:
        raise InputError(f"A {fit.kind} fit has no prior to plot.")


def plot_comparison(posterior: Fit, other: Fit) -> Figure:
    """Draw each parameter's posterior under the other fit's estimate and normal approximation."""
    shown = _shown(posterior, panel_labels(posterior))
    table = other.summary()
    figure, axes = panels(len(shown), 4, 1.45)
    for ax, (label, draws) in zip(axes, shown.items(), strict=True):
        element = other.elements[label]
        estimate, sd = table.loc[label, ["estimate", "sd"]] * element.unit.scale
        ends = np.quantile(draws, [0.001, 0.995])
        heights, edges = np.histogram(draws, 35, range=ends, density=True)
        steps = np.append(heights, 0.0)
        ax.fill_between(edges, steps, step="post", color=BLUE, alpha=0.55, lw=0, label="posterior")
        # Beyond this, the posterior would shrink to a line.
        view, note = ends + _VIEW * np.ptp(ends) * np.array([-1, 1]), ""
        if view[0] <= estimate <= view[1]:
            ax.axvline(estimate, color=ORANGE, lw=1.2, label=f"{other.method.upper()} estimate")
        else:
            note = "\n(the estimate is off the scale)"
        if sd > 0 and not note:
            least = max(view[0], element.support.lower * element.unit.scale)
            low, high = min(ends[0], estimate - 2.5 * sd), max(ends[1], estimate + 2.5 * sd)
            grid = np.linspace(max(low, least), min(high, view[1]), 200)
            density = stats.norm.pdf(grid, estimate, sd)
            ax.plot(grid, density, color=ORANGE, lw=1, ls="--", label="its normal approximation")
        ax.set_yticks([])
        ax.set_ylim(bottom=0)
        title(ax, _name(posterior, label) + note)
    legend(figure, axes)
    return figure


def _density(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid and a Gaussian kernel density on it, by Scott's rule, with a peak of 1."""
    low, high = np.quantile(values, [0.002, 0.998])
    grid = np.linspace(low, high, 100)
    if not np.ptp(grid) > 0:
        return grid, np.ones(len(grid))
    step = grid[1] - grid[0]
    counts = np.histogram(values, len(grid), (grid[0] - step / 2, grid[-1] + step / 2))[0]
    bandwidth = values.std() * len(values) ** -0.2
    height = np.exp(-0.5 * (np.subtract.outer(grid, grid) / bandwidth) ** 2) @ counts
    return grid, height / height.max()


def plot_prior(fit: Fit) -> Figure:
    """Draw each parameter's prior and posterior, each scaled to the same height."""
    _need_prior(fit)
    labels = panel_labels(fit)
    shown = _shown(fit, labels)
    priors = _shown(fit, labels, "prior")
    figure, axes = panels(len(shown), 4, 1.45)
    for ax, (label, draws) in zip(axes, shown.items(), strict=True):
        # A log axis that spans little has too few ticks to be read.
        logarithmic = bool(0 < 30 * priors[label].min() < priors[label].max() and draws.min() > 0)
        for sample, colour, name in (priors[label], GREY, "prior"), (draws, BLUE, fit.kind):
            grid, height = _density(np.log(sample.ravel()) if logarithmic else sample.ravel())
            grid = np.exp(grid) if logarithmic else grid
            ax.fill_between(grid, height, color=colour, alpha=0.5, lw=1, label=name)
        if logarithmic:
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
            ax.locator_params(axis="x", numticks=4)
            ax.minorticks_off()
        ax.set_yticks([])
        title(ax, _name(fit, label))
    legend(figure, axes)
    return figure


def plot_traces(fit: Fit) -> Figure:
    """Draw each chain's path through each parameter, with divergences marked below.

    Of a long vector or a matrix, it draws the elements with the highest R-hat.
    """
    if not fit.sampled:
        raise InputError(f"A {fit.kind} fit has no chains to plot.")
    # A chain that never moves has no R-hat.
    rhat = fit.summary()["r_hat"].fillna(np.inf)
    shown = _shown(fit, panel_labels(fit, rhat))
    divergent = np.nonzero(fit.idata["sample_stats"]["diverging"].to_numpy())[1]
    figure, axes = panels(len(shown), 4, 1.3)
    for ax, (label, draws) in zip(axes, shown.items(), strict=True):
        for i, chain in enumerate(draws):
            ax.plot(chain, lw=0.4, alpha=0.6, color=_COLOURS[i % 4], label=f"chain {i + 1}")
        if len(divergent):
            ax.plot(divergent, np.full(len(divergent), draws.min()), "k|", label="divergence")
        title(ax, _name(fit, label))
    legend(figure, axes)
    return figure


def plot_curve(fit: Fit, prob: float = 0.95) -> Figure:
    """Draw the observed and fitted curve, in per cent, on the last date and two earlier ones.

    These are one and five years before it or, in a shorter sample, the middle and the first.
    Real yields are dashed. Of a multi-curve model it draws the risk-free curve.
    """
    curves = fitted_curves(fit, prob)
    figure, (ax,) = panels(1, 1, 3.2)
    for kind, (observed, band) in curves.items():
        is_real = kind == "real"
        for date, colour in zip(observed, _COLOURS, strict=False):
            mean, lower, upper = (100 * part[date] for part in band)
            ax.fill_between(mean.index, lower, upper, color=colour, alpha=0.25, lw=0)
            ax.plot(mean, "--" if is_real else "-", color=colour, label="" if is_real else date)
            ax.plot(100 * observed[date], "o", color=colour, ms=4 if len(observed) < 30 else 2)
    # These stand in the legend for every date.
    ax.plot([], "o", color=GREY, ms=4, label="observed")
    if "real" in curves:
        ax.plot([], "--", color=GREY, label="real")
    label_maturities(ax)
    title(ax, f"fitted zero-coupon yield and its {prob:.0%} band, %")
    legend(figure, [ax])
    return figure


def plot_factors(fit: Fit, prob: float = 0.95) -> Figure:
    """Draw the factors, in per cent, with their bands."""
    band = fit.factors(prob)
    names = spaced(list(band.mean))
    figure, axes = panels(len(names), 1 + (len(names) > 4), 1.9)
    for ax, name in zip(axes, names, strict=True):
        draw_band(ax, band, name, 100, "mean", prob)
        title(ax, f"{name}, %")
    legend(figure, axes)
    return figure


def plot_jumps(fit: Fit) -> Figure:
    """Draw each factor's probability of a jump on each date."""
    chances = fit.jump_probabilities()
    figure, axes = panels(chances.shape[1], 1, 1.6)
    for ax, name in zip(axes, chances, strict=True):
        ax.vlines(chances.index, 0, chances[name].fillna(0), color=BLUE, lw=0.9)
        ax.set_ylim(0, 1.02)
        title(ax, f"{name}, probability of a jump")
    return figure


def plot_fitted(fit: Fit, prob: float = 0.95) -> Figure:
    """Draw observed and fitted yields, in per cent, at up to four maturities."""
    labels = spaced(shown_columns(fit), 4)
    observed = pd.DataFrame(100 * fit.data.values, fit.data.dates, list(fit.data.labels))
    band = fit.fitted(prob, maturities=labels)
    figure, axes = panels(len(labels), 2, 2.3)
    for ax, label, column in zip(axes, labels, band.mean, strict=True):
        ax.plot(observed[label], color=ORANGE, lw=1.4, label="observed")
        draw_band(ax, band, column, 100, "fitted", prob)
        title(ax, f"{label} yield, %" if label[0].isdigit() else f"{label}, %")
    legend(figure, axes)
    return figure


def plot_residuals(fit: Fit) -> Figure:
    """Draw observed minus fitted yields, in basis points, on one scale."""
    residuals = 1e4 * fit.residuals()
    labels = spaced(shown_columns(fit))
    figure, axes = panels(len(labels), 2, 1.3)
    for ax, label in zip(axes, labels, strict=True):
        ax.axhline(0, color=GREY, lw=0.6)
        ax.plot(residuals[label], color=BLUE, lw=0.6)
        ax.sharey(axes[0])
        title(ax, f"{label}, bp")
    return figure


def plot_volatility(fit: Fit, horizon: float = MONTH, prob: float = 0.95) -> Figure:
    """Draw the volatility ``horizon`` years ahead, in basis points, at up to four maturities.

    With daily data, the volatility realised over that horizon is behind it.
    """
    band = volatility.shown_band(fit, horizon, prob)
    return volatility.over_time(fit, band, horizon, prob)


def plot_correlations(fit: Fit, horizon: float = MONTH, prob: float = 0.95) -> Figure:
    """Draw the correlations of a short, a middle and a long yield, ``horizon`` years ahead."""
    band = conditional_correlation(fit, horizon=horizon, prob=prob)
    figure, axes = panels(band.mean.shape[1], 1, 1.6)
    for ax, pair in zip(axes, band.mean, strict=True):
        draw_band(ax, band, pair, 1, "model", prob)
        title(ax, pair.replace(":", " with "))
    legend(figure, axes)
    return figure
