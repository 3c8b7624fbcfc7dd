import dataclasses
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from rich.console import Console

import bayestsm as bt
from bayestsm.inference import progress

KINDS = "panel", "fit", "band", "premia", "forecast", "responses", "comparison", "backtest"


@pytest.fixture(scope="module")
def results(qmle):
    other = bt.fit("dns", qmle.data, "qmle", seed=0, progress=False)
    quiet = {"progress": False}
    study = {"first": qmle.data.dates[-30], "refit_every": 30, "paths": 1000, "workers": 1}
    return {
        "panel": qmle.data,
        "fit": qmle,
        "band": qmle.factors(draws=20),
        "premia": qmle.term_premia(draws=20),
        "forecast": bt.forecast(qmle, 6, paths=200),
        "responses": bt.impulse_responses(qmle, 12, draws=20),
        "comparison": bt.compare([qmle, other], **quiet),
        "backtest": bt.backtest("afns0", qmle.data.at("3m,2y,10y"), "qmle", **study, **quiet),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_shows_plots_and_tabulates_itself(results, kind):
    result = results[kind]
    assert "<table" in result._repr_html_() and "nan" not in result._repr_html_()
    figure = result.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(ax.has_data() for ax in figure.axes)
    table = result.to_frame(tidy=True) if kind == "panel" else result.to_frame()
    assert isinstance(table, pd.DataFrame) and len(table) and table.columns.nlevels == 1

    own = Figure()
    axes = own.subplots(len(figure.axes) + 1)
    assert result.plot(ax=axes[:-1]) is own and not own.legends
    assert [ax.has_data() for ax in axes] == [True] * len(figure.axes) + [False]


def test_one_axes_gets_the_ten_year_premium_or_every_column(results):
    left, right = Figure().subplots(2)
    results["premia"].plot(ax=left)
    wanted = 100 * results["premia"].premium.mean["10y"]
    np.testing.assert_allclose(left.lines[-1].get_ydata(), wanted)
    results["band"].plot(ax=right)
    drawn = np.transpose([line.get_ydata() for line in right.lines])
    np.testing.assert_allclose(drawn, results["band"].mean)


@pytest.mark.parametrize(
    "kind",
    ["fitted", "factors", "volatility", "premia", "residuals", "traces", "prior", "expectations"],
)
def test_each_kind_of_a_posteriors_plot(posterior, kind):
    assert all(ax.has_data() for ax in posterior.plot(kind).axes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kind": "factor"}, "Did you mean factors"),
        ({"kind": "jumps"}, "has no jumps"),
        ({"kind": "surveys"}, "used no surveys"),
        ({"kind": "shadow_rate"}, "afns0"),
        ({"kind": "spreads"}, "afns0"),
        ({"ax": "left"}, "Matplotlib axes"),
        ({"kind": "residuals", "ax": Figure().subplots(2)}, "6 panels, and ax has 2"),
    ],
)
def test_plots_that_cannot_be_drawn(qmle, keywords, message):
    with pytest.raises(bt.InputError, match=message):
        qmle.plot(**keywords)
    assert len(qmle.plot("residuals").axes) == 6


def test_a_fit_leads_with_its_grade_and_escapes_its_text(qmle):
    data = dataclasses.replace(qmle.data, source="<b>.csv", warnings=("A <script> in line 3.",))
    text = dataclasses.replace(qmle, data=data)._repr_html_()
    assert text.index("Grade: caution") < text.index("&lt;script&gt;") < text.index("<table")
    assert "<script>" not in text and "&lt;b&gt;.csv" in text


def test_a_tidy_panel_leaves_its_gaps_out(qmle):
    values = qmle.data.values.copy()
    values[0, 1] = np.nan
    data = dataclasses.replace(qmle.data, values=values)
    tidy = data.to_frame(tidy=True)
    assert list(tidy) == ["date", "maturity", "value"] and len(tidy) == values.size - 1
    wide = tidy.pivot(index="date", columns="maturity", values="value")[list(data.labels)]
    np.testing.assert_array_equal(wide, values)


def test_fit_reads_a_path_or_a_table_and_says_how(qmle, tmp_path, capsys):
    table = 100 * qmle.data.to_frame()
    table.to_csv(path := tmp_path / "yields.csv")
    for source in path, table:
        fit = bt.fit("afns0", source, "qmle", seed=0, progress=source is path)
        assert fit.loglik == pytest.approx(qmle.loglik, abs=1e-4)
        told = capsys.readouterr().err
        assert ("Read 360 monthly dates" in told and "percent" in told) == (source is path)
    with pytest.raises(bt.InputError, match="a path or a DataFrame, not a ndarray"):
        bt.fit("afns0", qmle.data.values)


def test_a_notebooks_traceback_has_only_the_users_line_and_the_cause():
    with pytest.raises(bt.InputError) as caught:
        bt.fit("afns0", "nowhere.csv")
    own, cause = caught.value._render_traceback_()
    assert 'bt.fit("afns0", "nowhere.csv")' in own
    assert cause.startswith("InputError: ") and "nowhere.csv" in cause


def test_a_notebook_gets_bars_that_move_and_then_go(monkeypatch):
    states, drawn = [], threading.Event()

    def update(bundle, raw):
        states.append(bundle["text/html"])
        if 'value="3"' in states[-1]:
            drawn.set()

    module = types.SimpleNamespace(display=lambda *_, **__: types.SimpleNamespace(update=update))
    monkeypatch.setitem(sys.modules, "IPython.display", module)
    monkeypatch.setattr(progress, "Console", lambda **_: Console(force_jupyter=True))
    with progress.Progress(True) as bars:
        bars.task("Sampling", 10).reach(3)
        assert drawn.wait(30)
    assert '<progress value="3" max="10">' in states[-2] and states[-1] == ""
