"""The code blocks of the README and the manual, and the notebooks, run with small settings.

A page's blocks share a folder and a namespace. A block with a title is the file of that name.
"""

import ast
import functools
import io
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import threading
import zipfile
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import matplotlib as mpl
import pymc as pm
import pytest
from truths import QUADRATIC

import bayestsm as bt
from bayestsm.data import from_zero
from bayestsm.data.download import SOURCES

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]
FILES = {
    "feds200628.csv": "gsw-parameters.csv",
    "DTB3.csv": "DTB3.csv",
    "FBFitted.txt": "FBFitted.txt",
    "shadowrate_US.xls": "shadowrate_US.xls",
    "lw_yields.csv": "lw_yields.csv",
    "kim-wright-monthly.csv": "kim-wright-monthly.csv",
    "ACMTermPremium.csv": "ACMTermPremium.csv",
    "fred-md.csv": "fred-md-2026-01.csv",
    "nominal-and-tips.csv": "gsw-nominal-tips-monthly.csv",
    "dkw-premia-monthly.csv": "dkw-premia-monthly.csv",
    "industries.csv": "17_Industry_Portfolios_Daily.CSV",
}

pytestmark = [pytest.mark.thorough, pytest.mark.usefixtures("small_settings")]


def needs_files(code):
    """Whether a block reads or downloads a publisher's file, or runs a file that may."""
    words = *FILES, "download", "spf", "BAYESTSM_DATA", "bayestsm run "
    return any(word in code for word in words)


def without_files(blocks):
    """Leave out each block that needs a file, and those after it until one starts afresh."""
    is_whole = True
    for block in blocks:
        is_afresh = "import bayestsm" in block[2] and "example_yields" in block[2]
        is_whole = (is_whole or is_afresh) and not needs_files(block[2])
        if is_whole:
            yield block


@pytest.fixture
def publishers(data_dir, tmp_path, monkeypatch):
    """Stand in for the publishers' sites, on this machine's loopback address."""
    table = (data_dir / FILES["feds200628.csv"]).read_bytes()
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", table)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = zipped.getvalue() if self.path.endswith(".zip") else table
            if self.path.endswith(".xlsx"):
                body = (data_dir / "spf" / "mean_tbill_level.xlsx").read_bytes()
            if codes := self.path.partition("?id=")[2]:
                values = ",4.0" * len(codes.split(","))
                body = f"observation_date,{codes}\n2024-01-02{values}\n".encode()
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

    monkeypatch.setenv("BAYESTSM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        for name, (_, *rest) in list(SOURCES.items()):
            monkeypatch.setitem(SOURCES, name, (f"http://127.0.0.1:{server.server_port}", *rest))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield
        server.shutdown()


def supply(code, data_dir):
    """Provide the user's own files that a block names."""
    for name, source in FILES.items():
        if name in code and "download fed" not in code and not Path(name).exists():
            Path(name).symlink_to(data_dir / source)
    if "--surveys spf" in code and "download spf" not in code and not Path("spf").exists():
        Path("spf").symlink_to(data_dir / "spf")
    if "ois.csv" in code:
        series = "3m,6m,1y,2y,3y,5y,ibor 3m,ibor 6m,ibor 1y,proxy liquidity,proxy credit"
        frame = (
            bt.AFNSMultiCurve()
            .simulate(QUADRATIC["afns"] | {"measurement_sd": 3e-4}, 40, series, seed=0)
            .data.to_frame()
        )
        quotes = 100 * from_zero(frame.iloc[:, :6].to_numpy(), [0.25, 0.5, 1, 2, 3, 5], "ois")
        frame.iloc[:, :6], frame.iloc[:, 6:] = quotes, 100 * frame.iloc[:, 6:]
        frame.iloc[:, :6].add_prefix("OIS ").to_csv("ois.csv")
        frame.iloc[:, 6:9].add_prefix("EUR").to_csv("euribor.csv")
        frame.iloc[:, -1].rename("bank").to_csv("cds.csv")
        frame.iloc[:, -2].rename("spread").to_csv("repo.csv")


def run_python(code, namespace):
    """Run code as a notebook does: a last expression is displayed."""
    tree = ast.parse(code)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "block", "exec"), namespace)
    shown = last and eval(compile(ast.Expression(last.value), "block", "eval"), namespace)
    assert getattr(shown, "_repr_png_", getattr(shown, "_repr_html_", shown.__repr__))()


def run_shell(code, command, stack):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    for line in code.replace("\\\n", " ").replace("8786", port).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            assert f"make {arguments[0]}\n" in (ROOT / ".ci" / "run").read_text("utf-8")
        elif program == "dask":
            assert arguments.pop() == "&"
            arguments += ["--port", port] * (arguments[0] == "scheduler") + ["--no-dashboard"]
            arguments += ["--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen([sys.executable, "-m", "dask", *arguments])
            stack.enter_context(process)
            stack.callback(process.terminate)
        else:
            status, out, errors = command(*arguments)
            assert (program, status) == ("bayestsm", 0) and out, f"{line}\n{errors}"


@pytest.fixture
def namespace(tmp_path, monkeypatch):
    if folder := os.environ.get("BAYESTSM_DATA"):
        monkeypatch.setenv("BAYESTSM_DATA", str(Path(folder).resolve()))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pm, "sample", functools.partial(pm.sample, draws=20, tune=20, chains=1))
    mpl.use("agg")
    return {"__name__": "__main__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_code_block_runs(page, namespace, command, request, monkeypatch):
    blocks, data_dir = BLOCK.findall(page.read_text("utf-8")), None
    if os.environ.get("BAYESTSM_DATA") and any(needs_files(code) for *_, code in blocks):
        data_dir = request.getfixturevalue("data_dir")
        request.getfixturevalue("publishers")
    else:
        monkeypatch.delenv("BAYESTSM_DATA", raising=False)
        if not (blocks := list(without_files(blocks))):
            pytest.skip("Every block needs a publisher's file, and BAYESTSM_DATA is not set")
    with ExitStack() as stack:
        for language, title, code in blocks:
            supply(code, data_dir)
            if title:
                Path(title).write_text(code, "utf-8")
            elif language == "python":
                run_python(code, namespace)
            elif language == "sh":
                run_shell(code, command, stack)
            else:
                assert language == "text", "Only equations go unchecked."


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_every_notebook_runs_and_is_stored_with_its_pictures(path, namespace, request):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    if "BAYESTSM_DATA" in "".join(cells[0]["source"]):
        request.getfixturevalue("data_dir")
    for cell in cells:
        run_python("".join(cell["source"]), namespace)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any(
        "image/png" in output.get("data", ()) for cell in cells for output in cell["outputs"]
    )
