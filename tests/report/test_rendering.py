"""The page's own drawing of titles and ticks, beside Matplotlib's."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

from bayestsm.report import drawing, rendering


def figure_of(x, y):
    figure, axes = drawing.panels(2, 2, 2.0)
    for ax in axes:
        ax.plot(x, y)
        drawing.title(ax, "A title")
    return figure, axes[0]


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0, 10], [-3.5, 120]),
        (pd.to_datetime(["1990-01-31", "2010-06-30"]), [1e-7, 4e-7]),
        ([5, 1], [1000.001, 1000.004]),
    ],
)
def test_ticks_are_those_that_matplotlib_draws(x, y):
    figure, ax = figure_of(x, y)
    ours = [rendering._Ticks.of(axis) for axis in (ax.xaxis, ax.yaxis)]
    figure.set_layout_engine(None)
    figure.draw_without_rendering()
    for ticks, axis in zip(ours, (ax.xaxis, ax.yaxis), strict=True):
        low, high = axis.get_view_interval()
        drawn = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        assert ticks.labels == [tick.label1.get_text() for tick in drawn] and len(drawn) > 1
        assert ticks.offset == axis.get_offset_text().get_text()
        places = [(tick.get_loc() - low) / (high - low) for tick in drawn]
        np.testing.assert_allclose(ticks.places, places)


def test_long_labels_are_written_and_stay_inside_the_image():
    figure, ax = figure_of([0, 1], [-123456, 654321])
    ink = np.asarray(rendering.draw(figure).convert("L")) < 200
    assert ink[:, : int(ax.bbox.x0) - 10].any()
    assert not (ink[[0, -1]].any() or ink[:, [0, -1]].any())


def test_ticks_are_plain_text_whatever_the_users_settings():
    plain = rendering.draw(figure_of([0, 1], [1e-7, 4e-7])[0])
    with mpl.rc_context({"axes.formatter.use_mathtext": True}):
        assert rendering.draw(figure_of([0, 1], [1e-7, 4e-7])[0]) == plain


def test_a_legend_of_several_rows_stays_above_the_titles():
    figure, (ax,) = drawing.panels(1, 1, 2.0)
    for i in range(20):
        ax.plot([0, i], label=f"shock {i}")
    drawing.legend(figure, [ax])
    rendering.draw(figure)
    assert figure.legends[0].get_window_extent().y0 > ax.bbox.y1 + rendering._LINE
