"""What comes first in a report, what is folded away, and how a reader finds it."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.report import fan, html, plots, selection, tables, volatility
from bayestsm.report.page import Section, render_page


@pytest.fixture(scope="module")
def page(posterior, qmle):
    return html.render(posterior, qmle)


def headings(text):
    return re.findall(r"<h2>(.*?)</h2>", text)


def test_the_grade_and_the_answers_come_before_parameters_and_diagnostics(page):
    top, results, parameters, diagnostics = page.split('<p class="group">')
    assert top.index('class="verdict') < top.index("<dt>Model") < top.index("<nav")
    assert headings(results) == ["Yield curve", "Factors", "Volatility", "Term premia", "Forecast"]
    assert results.count("<img") == 5
    assert headings(parameters) == ["Posterior beside QMLE", "Definitions"]
    assert {"Traces", "Residuals", "Local maxima", "Prior sensitivity"} < set(headings(diagnostics))


def test_the_contents_link_to_every_section_in_order(page):
    links = re.findall(r'<a href="#(.*?)">(.*?)</a>', page)
    anchors = re.findall(r' id="(.*?)"', page)
    assert links == list(zip(anchors, headings(page), strict=True))
    assert len(set(anchors)) == len(anchors)


def test_a_short_page_has_no_contents():
    sections = [Section(f"Part {i}", "") for i in range(4)]
    assert "<nav" in render_page("", [], {}, (), sections)
    assert "<nav" not in render_page("", [], {}, (), sections[:3])


def test_only_diagnostics_are_folded_and_their_anchors_are_inside(page):
    folded = re.findall(
        r'<details class="topic"><summary><h2>(.*?)</h2></summary>\s*<div id=', page
    )
    assert folded == headings(page.split('<p class="group">Diagnostics')[1])


def test_abbreviations_are_spelled_out(page):
    for words in "No-U-Turn sampler (NUTS)", "effective sample size", "estimation (QMLE)":
        assert words in page.split('<p class="group">Diagnostics')[0]


def test_the_forecast_has_a_fan_chart_and_two_years_of_monthly_dates(qmle):
    section = fan.FORECAST.section(qmle)
    end = qmle.data.dates[-1] + pd.DateOffset(years=2)
    assert section.tables[0].columns[-1] == f"{end:%Y-%m-%d}"
    assert len(section.figures[0].axes) == 4


def test_a_forecast_that_fails_leaves_the_rest_of_the_report(qmle, monkeypatch):
    def broken(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(fan, "forecast", broken)
    page = html.render(qmle)
    assert "There is no forecast. Singular matrix" in page
    assert {"Yield curve", "Estimates", "Residuals"} < set(headings(page))


def test_the_curve_is_that_of_the_last_date_and_two_earlier_ones(qmle):
    (ax,) = plots.plot_curve(qmle).axes
    assert ax.get_legend_handles_labels()[1][:3] == [
        f"{date:%Y-%m-%d}" for date in qmle.data.dates[[-1, -13, -61]]
    ]
    fitted, observed = ax.lines[:2]
    np.testing.assert_allclose(observed.get_xdata(), qmle.data.maturities)
    np.testing.assert_allclose(observed.get_ydata(), 100 * qmle.data.values[-1])
    ends = 100 * qmle.fitted().mean.iloc[-1, [0, -1]]
    np.testing.assert_allclose(fitted.get_ydata()[[0, -1]], ends)


def test_the_curve_of_a_short_sample_passes_over_an_empty_last_date(qmle):
    short = qmle.data.head(20)
    values = short.values.copy()
    values[-1] = np.nan
    fit = dataclasses.replace(qmle, data=dataclasses.replace(short, values=values))
    labels = plots.plot_curve(fit).axes[0].get_legend_handles_labels()[1]
    assert labels[:3] == [f"{date:%Y-%m-%d}" for date in short.dates[[18, 9, 0]]]


def test_a_long_table_folds_its_largest_parameters_and_loses_no_row(qmle, monkeypatch):
    table = tables.summary_table(qmle)
    assert selection.fold_parameters(qmle, table)[1] == {}
    monkeypatch.setattr(selection, "MOST_ROWS", len(table) - 1)
    short, folded = selection.fold_parameters(qmle, table)
    assert list(folded) == ["measurement_sd"]
    assert pd.concat([short, *folded.values()]).sort_index().equals(table.sort_index())
    page = render_page("", [], {}, (), [Section("Estimates", "", [short], folded=folded)])
    inside = page.split("<summary>measurement_sd (6 rows)")[1]
    assert "measurement_sd[3m]" in inside and "decay" not in inside


def test_few_panels_keep_every_parameter_and_the_worst_chains(posterior, monkeypatch):
    assert selection.panels_note(posterior) == ""
    monkeypatch.setattr(selection, "MOST_PANELS", 5)
    titles = [ax.get_title("left") for ax in plots.plot_traces(posterior).axes]
    rhat = posterior.summary().query("status == 'free'")["r_hat"]
    worst = rhat.groupby(lambda label: label.partition("[")[0], sort=False).idxmax()
    assert [title.partition(",")[0] for title in titles] == list(worst)
    assert len(plots.plot_prior(posterior).axes) == 5
    assert "5 of 16 free parameters" in selection.panels_note(posterior)


def test_a_constant_volatility_is_drawn_against_maturity(qmle):
    (ax,) = volatility.VOLATILITY.section(qmle).figures[0].axes
    expected = 1e4 * bt.conditional_volatility(qmle).mean.iloc[-1]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), qmle.data.maturities)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
