"""Downloads, against a server on this machine's loopback address only."""

import io
import os
import socket
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import bayestsm as bt

TABLE = b"observation_date,DGS10\n2024-01-02,3.95\n2024-01-03,3.91\n2024-01-04,3.99\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        reply = {"status": 200, "body": TABLE} | self.server.reply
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
