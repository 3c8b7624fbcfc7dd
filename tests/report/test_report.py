import csv
import dataclasses
import re

import pytest

import bayestsm as bt
from bayestsm.report import folder, html, tables


def test_the_report_is_self_contained_and_escaped(posterior, qmle, tmp_path):
    data = dataclasses.replace(posterior.data, source="=1+<script>.csv", notes=("<img src=x>",))
    folder.write_folder(dataclasses.replace(posterior, data=data), qmle, tmp_path, False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "<img src=x>" not in page
    assert set(re.findall(r'(?:src|href)="(#|.{5})', page)) == {"data:", "#"}
    with (tmp_path / "parameters.csv").open(encoding="utf-8") as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file)}
    assert rows["decay"]["source"] == "'=1+<script>.csv"
    assert float(rows["mean[slope]"]["estimate"]) == posterior.estimate["mean"][1]
    assert float(rows["decay"]["qmle_estimate"]) == qmle.estimate["decay"]
    assert bt.load(tmp_path).loglik == posterior.loglik


@pytest.fixture
def earlier(tmp_path):
    files = {tmp_path / name: name for name in folder.FILES}
    for path, text in files.items():
        path.write_text(text)
    return files


def interrupted(*_):
    raise KeyboardInterrupt


def test_ctrl_c_before_the_fit_is_written_leaves_the_earlier_output(
    qmle, tmp_path, earlier, monkeypatch
):
    monkeypatch.setattr(folder, "as_csv", interrupted)
    with pytest.raises(KeyboardInterrupt):
        folder.write_folder(qmle, None, tmp_path, True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_ctrl_c_in_the_report_keeps_the_fit_and_not_the_earlier_report(
    qmle, tmp_path, earlier, monkeypatch
):
    monkeypatch.setattr(html, "render", interrupted)
    with pytest.raises(KeyboardInterrupt):
        folder.write_folder(qmle, None, tmp_path, True)
    assert {path.name for path in tmp_path.iterdir()} == {"fit.nc", "parameters.csv"}
    assert bt.load(tmp_path).loglik == qmle.loglik
    assert "decay" in (tmp_path / "parameters.csv").read_text()


def test_without_overwrite_an_earlier_report_stops_all_writing(qmle, tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    with pytest.raises(bt.InputError, match="already exists"):
        folder.write_folder(qmle, None, tmp_path, False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_tables_show_per_cent_and_basis_points(qmle):
    table = tables.summary_table(qmle)
    assert table.loc["mean[level]", "unit"] == "%"
    assert float(table.loc["mean[level]", "estimate"]) == pytest.approx(
        100 * qmle.estimate["mean"][0], abs=0.05
    )
    shown = float(table.loc["measurement_sd[3m]", "estimate"])
    assert shown == pytest.approx(1e4 * qmle.estimate["measurement_sd"][0], abs=0.05)
