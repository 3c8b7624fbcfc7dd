"""Archives and Stata's files."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.data import limits

DATES = pd.bdate_range("2021-03-10", periods=12, name="date")
PERCENT = pd.DataFrame(
    np.random.default_rng(0).uniform(2, 6, (12, 2)).round(3), DATES, ["2y", "10y"]
)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def check(source, **options):
    panel = bt.read_yields(source, **options)
    assert list(panel.dates) == list(DATES) and panel.labels == ("2y", "10y")
    np.testing.assert_allclose(100 * panel.values, PERCENT, atol=1e-12)
    return panel


def test_archives_are_read_like_folders(tmp_path):
    PERCENT.to_csv(tmp_path / "a.csv.gz")
    check(tmp_path / "a.csv.gz")
    check(tmp_path)
    PERCENT.to_excel(tmp_path / "a.xlsx")
    check(zipped(tmp_path / "book.zip", {"a.xlsx": (tmp_path / "a.xlsx").read_bytes()}))
    files = {f"data/{name}.csv": column.rename("v").to_csv() for name, column in PERCENT.items()}
    files |= {"README.txt": "Two yields", "__MACOSX/._2y.csv": b"\x00\x05", "notes.pdf": b"%PDF"}
    panel = check(zipped(tmp_path / "two.zip", files), columns="2y.csv=2y,10y.csv=10y")
    assert "Left out README.txt" in " ".join(panel.notes)


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_maturities_in_the_variables_labels(version, tmp_path):
    frame = PERCENT.set_axis(["a", "b"], axis=1).astype("float32")
    labels = {"a": "2-year yield", "b": "10-year yield"}
    path = tmp_path / "a.dta"
    frame.to_stata(path, convert_dates={"date": "td"}, variable_labels=labels, version=version)
    check(path)
    assert bt.read_series(path).labels == ("a", "b")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(bt.InputError, match="damaged Stata"):
        bt.read_yields(path)


@pytest.mark.parametrize(
    ("limit", "count", "message"),
    [
        ("bytes", 10_000, "more than 10,000 bytes"),
        ("bytes when unpacked", 150_000, "when unpacked"),
        ("files", 1, "more than 1 files"),
        ("cells", 60, "two.zip has more than 60 cells"),
    ],
)
def test_archives_keep_to_the_limits(limit, count, message, tmp_path, monkeypatch):
    text = PERCENT.to_csv() if limit == "cells" else "0" * 100_000
    path = zipped(tmp_path / "two.zip", {"a.csv": text, "b.csv": text})
    monkeypatch.setitem(limits.LIMITS, limit, count)
    with pytest.raises(bt.InputError, match=message):
        bt.read_yields(path)


def test_a_gzip_file_is_not_unpacked_past_the_limit(tmp_path, monkeypatch):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(bytes(10**6)))
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    with pytest.raises(bt.InputError, match="unpacked, has more than 10,000 bytes"):
        bt.read_yields(path)


def test_damaged_and_empty_archives_are_named(tmp_path):
    with pytest.raises(bt.InputError, match="has no file that ends in"):
        bt.read_yields(zipped(tmp_path / "a.zip", {"a.pdf": "x"}))
    whole = zipped(tmp_path / "a.zip", {"a.csv": PERCENT.to_csv()}).read_bytes()
    for content in whole[:60] + b"xxxx" + whole[64:], gzip.compress(whole)[:-9]:
        (tmp_path / "a.zip").write_bytes(content)
        with pytest.raises(bt.InputError, match="damaged"):
            bt.read_yields(tmp_path / "a.zip")


@pytest.mark.parametrize(
    "cells",
    [("1,000,000", "-250,000"), ("1.000.000", "-250.000"), ("1.000.000,00", "-250000"),
     ("$1,000,000", "-$250,000"), ("1 000 000", "(250000)")],
)  # fmt: skip
def test_notionals_with_thousands(cells, tmp_path):
    text = 'type,maturity,notional\npayer,5y,"{}"\npayer,2y,"{}"\n'.format(*cells)
    (path := tmp_path / "book.csv").write_text(text)
    assert [x.notional for x in bt.read_portfolio(path).instruments] == [1e6, -25e4]
