"""Downloads, against a server on this machine's loopback address only."""

import io
import os
import socket
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt

TABLE = b"observation_date,DGS10\n2024-01-02,3.95\n2024-01-03,3.91\n2024-01-04,3.99\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        reply = {"status": 200, "body": TABLE} | self.server.reply
        if callable(reply["body"]):
            reply["body"] = reply["body"](self.path.partition("id=")[2].split(","))
        self.send_response(reply["status"])
        if length := reply.get("length", len(reply["body"])):
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(reply["body"])
        if reply.get("stall"):
            self.server.finished.wait(10)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESTSM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.reply, server.finished = [], {}, threading.Event()
        server.site = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def cached_files(tmp_path):
    return [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_download_is_readable_and_cached(server):
    path = bt.download("fred", "DGS10", site=server.site)
    assert bt.read_yields(path).n_obs == 3
    assert bt.download("fred", "DGS10", site=server.site) == path
    assert server.paths == ["/graph/fredgraph.csv?id=DGS10"]
    server.reply = {"body": TABLE + b"2024-01-05,4.05\n"}
    assert bt.read_yields(bt.download("fred", "DGS10", site=server.site, refresh=True)).n_obs == 4


def test_the_tips_file_is_fetched_beside_the_nominal_one(server, command):
    server.reply = {"body": TABLE.replace(b"DGS10", b"TIPSY10")}
    code, printed, _ = command("download", "tips", "--site", server.site)
    assert code == 0 and printed.strip().endswith("feds200805.csv")
    assert server.paths == ["/data/yield-curve-tables/feds200805.csv"]
    assert "real yields" in " ".join(bt.read_yields(printed.strip()).notes)


def test_the_surveys_workbook_is_cached_only_if_it_can_be_read(server, tmp_path):
    bills = pd.DataFrame({"YEAR": [2020, 2020], "QUARTER": [1, 2], "TBILL4": [1.5, 0.2]})
    bills.to_excel(buffer := io.BytesIO(), sheet_name="TBILL", index=False)
    for body in b"<html>Moved</html>\n", TABLE, buffer.getvalue()[:-30]:
        server.reply = {"body": body}
        with pytest.raises(bt.DownloadError, match=r"did not send the survey's.*--surveys"):
            bt.download("spf", site=server.site)
    assert not cached_files(tmp_path)
    server.reply = {"body": buffer.getvalue()}
    assert len(bt.read_surveys(bt.download("spf", site=server.site))) == 2
    assert server.paths[-1].endswith("/meanlevel.xlsx")


def test_frenchs_archive_is_unpacked_whatever_its_member_is_called(server, tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("../../Portfolios.CSV", TABLE)
    server.reply = {"body": buffer.getvalue()}
    path = bt.download("french", "17_Industry_Portfolios_daily", site=server.site)
    assert cached_files(tmp_path) == [path] and path.read_bytes() == TABLE
    server.reply = {"body": buffer.getvalue()[:-30]}
    with pytest.raises(bt.DownloadError, match="whole archive"):
        bt.download("french", "Other", site=server.site)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"status": 404}, "404.*Check the name"),
        ({"status": 503}, "503.*later"),
        ({"length": 5000}, "broke off"),
        ({"length": None, "body": TABLE[:-7]}, "broke off"),
        ({"length": 5000, "stall": True}, "timed out"),
        ({"body": b"<html>Please log in</html>"}, "not send a table"),
    ],
)
def test_a_failed_transfer_leaves_no_bad_cache(reply, message, server, tmp_path):
    options = {"site": server.site, "timeout": 0.3 if reply.get("stall") else 30}
    server.reply = reply
    with pytest.raises(bt.DownloadError, match=message):
        bt.download("fed", **options)
    assert cached_files(tmp_path) == []
    server.reply = {}
    path = bt.download("fed", site=server.site)
    os.utime(path, (1e9, 1e9))
    server.reply = reply
    with pytest.warns(bt.DataWarning, match="Using the copy of 2001-09"):
        assert bt.download("fed", **options) == path
    with pytest.raises(bt.DownloadError):
        bt.download("fed", refresh=True, **options)
    assert cached_files(tmp_path) == [path] and path.read_bytes() == TABLE


def level(code):
    return sum(code.encode()) / 100


def fred_table(codes, frequency):
    dates = pd.date_range("2024-01-01", "2024-04-30", freq=frequency, name="observation_date")
    rise = 0.01 * (dates.month - 1)
    return pd.DataFrame({code: level(code) + rise for code in codes}, dates).to_csv().encode()


def like_fred(asked):
    """Answer twelve codes at most, and in an archive if their frequencies differ."""
    members = {}
    for code in asked[:12]:
        if code.startswith("GS"):
            members.setdefault(("monthly.csv", "MS"), []).append(code)
        elif code == "DFF":
            members.setdefault(("daily,_7-day.csv", "D"), []).append(code)
        elif code != "UNKNOWN":
            members.setdefault(("daily.csv", "B"), []).append(code)
    tables = {name: fred_table(codes, step) for (name, step), codes in members.items()}
    if len(tables) == 1:
        return next(iter(tables.values()))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "FRED Graph Observations")
        for name, table in tables.items():
            archive.writestr(name, table)
    return buffer.getvalue()


MANY = [f"THREEFY{kind}{years}" for kind in ("", "TP") for years in range(1, 11)]


@pytest.mark.parametrize("framing", [{}, {"length": None}])
def test_freds_archive_is_merged_by_date(framing, server):
    server.reply = {"body": like_fred} | framing
    for _ in "fetched", "cached":
        with pytest.warns(bt.DataWarning, match="fewer dates for GS1\\. "):
            path = bt.download("fred", "DGS10,GS1,DFF,DGS2", site=server.site)
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    assert list(table) == ["DGS10", "GS1", "DFF", "DGS2"] and len(server.paths) == 1
    for code, frequency in zip(table, ("B", "MS", "D", "B"), strict=True):
        values = table[code].dropna()
        assert list(values.index) == list(pd.date_range("2024-01", "2024-04-30", freq=frequency))
        np.testing.assert_allclose(values, level(code) + 0.01 * (values.index.month - 1))


@pytest.mark.filterwarnings("ignore::bayestsm.errors.DataWarning")
def test_the_reader_takes_a_merged_archive(server):
    server.reply = {"body": like_fred}
    curve = bt.read_yields(bt.download("fred", "DGS10,DFF,DGS2", site=server.site))
    np.testing.assert_array_equal(curve.maturities[-2:], [2, 10])
    np.testing.assert_allclose(curve.values[0, -2:], [0.0272, 0.0319], atol=5e-4)


@pytest.mark.filterwarnings("error")
def test_more_than_twelve_series_come_in_batches(server):
    server.reply = {"body": like_fred}
    path = bt.download("fred", ",".join([*MANY, "threefy1", ""]), site=server.site)
    assert [asked.count(",") + 1 for asked in server.paths] == [12, 8]
    assert pd.read_csv(path, index_col=0).iloc[0].to_dict() == {c: level(c) for c in MANY}
    other = bt.download("fred", ",".join([*MANY, "DGS10"]), site=server.site)
    assert other != path


@pytest.mark.parametrize(
    ("codes", "body", "message"),
    [
        (["DGS10", "UNKNOWN"], like_fred, "no values of UNKNOWN"),
        (["DGS10", "GS1", "UNKNOWN"], like_fred, "no values of UNKNOWN"),
        ([*MANY, "UNKNOWN"], like_fred, "no values of UNKNOWN"),
        (["DGS1"], TABLE, "no values of DGS1\\."),
        (["A", "B"], b"DATE,A,B\n2024-01-02,4,.\n2024-01-03,4,\n", "no values of B"),
        (["A", "B"], b"DATE,A,B\n2024-01-02,4,5\n2024-01-03,4\n", "not send a table"),
        (["DGS10"], b"<html>Please log in</html>", "not send a table"),
        (["DGS10", "GS1"], lambda asked: like_fred(asked)[:-30], "whole archive"),
    ],
)
def test_an_incomplete_answer_is_not_cached(codes, body, message, server, tmp_path):
    server.reply = {"body": body}
    with pytest.raises(bt.DownloadError, match=message):
        bt.download("fred", ",".join(codes), site=server.site)
    assert cached_files(tmp_path) == []


def test_an_incomplete_copy_is_neither_fresh_nor_a_fallback(server):
    name = ",".join(MANY[:13])
    server.reply = {"body": like_fred}
    path = bt.download("fred", name, site=server.site)
    whole = path.read_bytes()
    path.write_bytes(like_fred(MANY))
    server.reply = {"status": 503}
    with pytest.raises(bt.DownloadError, match="503"):
        bt.download("fred", name, site=server.site)
    server.reply = {"body": like_fred}
    assert bt.download("fred", name, site=server.site).read_bytes() == whole


def test_a_time_out_says_how_to_fetch_every_batch_by_hand(server, command):
    server.reply = {"length": 5000, "stall": True}
    name = ",".join(MANY[:13])
    code, _, errors = command("download", "fred", name, "--site", server.site, "--timeout", 0.3)
    assert code == 1 and "timed out" in errors and "give the saved files to the command" in errors
    for batch in MANY[:12], MANY[12:13]:
        assert f"{server.site}/graph/fredgraph.csv?id={','.join(batch)} " in errors


def test_the_command(server, command, tmp_path):
    arguments = ["download", "fed", "--site", server.site, "--out", tmp_path]
    assert command(*arguments)[:2] == (0, f"{tmp_path / 'feds200628.csv'}\n")
    assert command(*arguments)[0] == 2
    assert command("download", "fred", "../x", "--site", server.site)[0] == 2
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        site = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        code, out, errors = command("download", "fed", "--site", site)
    assert (code, out) == (1, "") and "offline" in errors
