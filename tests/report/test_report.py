import csv
import dataclasses
import re

import pytest

import bayestsm as bt
from bayestsm.report import folder, html, tables


def test_the_report_is_ordered_self_contained_and_escaped(posterior, qmle, tmp_path):
    data = dataclasses.replace(posterior.data, source="=1+<script>.csv", notes=("<img src=x>",))
    folder.write_folder(dataclasses.replace(posterior, data=data), qmle, tmp_path, False)
    page = (tmp_path / "report.html").read_text("utf-8")
    parts = [
        "Converged (",
        "Posterior beside QMLE",
        "Prior against",
        "Traces<",
        "Factors<",
        "Fit<",
        "Residuals<",
    ]
    assert sorted(parts, key=page.index) == parts
    assert "<script" not in page and "&lt;script&gt;" in page and "<img src=x>" not in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    with (tmp_path / "parameters.csv").open(encoding="utf-8") as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file)}
    assert rows["decay"]["source"] == "'=1+<script>.csv"
    assert float(rows["mean[slope]"]["estimate"]) == posterior.estimate["mean"][1]
    assert float(rows["decay"]["qmle_estimate"]) == qmle.estimate["decay"]
    assert bt.load(tmp_path).loglik == posterior.loglik


def test_ctrl_c_while_writing_leaves_the_earlier_output(qmle, tmp_path, monkeypatch):
    earlier = {tmp_path / name: name for name in ("fit.nc", "parameters.csv", "report.html")}
    for path, text in earlier.items():
        path.write_text(text)

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(html, "render", interrupted)
    with pytest.raises(KeyboardInterrupt):
        folder.write_folder(qmle, None, tmp_path, True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_tables_show_per_cent_and_basis_points(qmle):
    table = tables.summary_table(qmle)
    assert table.loc["mean[level]", "unit"] == "%"
    assert float(table.loc["mean[level]", "estimate"]) == pytest.approx(
        100 * qmle.estimate["mean"][0], abs=0.05
    )
    shown = float(table.loc["measurement_sd[3m]", "estimate"])
    assert shown == pytest.approx(1e4 * qmle.estimate["measurement_sd"][0], abs=0.05)
