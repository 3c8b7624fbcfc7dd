"""The shipped run files: in a clone, in a wheel and in an editable install."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling import build

from bayestsm.studies.catalogue import data_folders, find_run

ROOT = Path(__file__).resolve().parents[2]
FILES = {path.stem: path for path in ROOT.glob("models/*.toml")}


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An empty current folder, and no BAYESTSM_DATA."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BAYESTSM_DATA", raising=False)
    return tmp_path


def test_the_list_says_what_each_does_and_needs(command):
    listed = json.loads(command("run", "--json")[1])
    assert {name: Path(entry["path"]) for name, entry in listed.items()} == FILES
    assert all(entry["summary"].endswith((".", "?")) for entry in listed.values())
    assert listed["surveys-forecasts"]["needs"] == ["lw_yields.csv", "spf"]
    assert listed["calibration"]["needs"] == []
    code, out, _ = command("run")
    words = " ".join(out.split())
    assert code == 0 and "Needs: lw_yields.csv, spf" in words
    assert all(f"{name} {entry['summary']}" in words for name, entry in listed.items())


def test_options_without_a_file_are_refused(command):
    code, out, errors = command("run", "--seed", 1)
    assert (code, out) == (2, "") and "need a run file" in errors


def test_an_existing_file_wins_but_a_folder_does_not(elsewhere):
    Path("coverage").mkdir()
    Path("calibration").touch()
    assert find_run("coverage") == FILES["coverage"]
    assert find_run("calibration") == Path("calibration")


@pytest.mark.parametrize(
    ("name", "near"),
    [
        ("afns0-tresury", "afns0-treasury"),
        ("macro", "macro-dra or macro-treasury?"),
        ("models/diebold-li.toml", "diebold-li?"),
    ],
)
def test_an_unknown_name_gets_near_matches(command, elsewhere, name, near):
    code, out, errors = command("run", name)
    assert (code, out) == (2, "") and f"Did you mean {near}" in errors


def test_the_order_in_which_data_are_sought(elsewhere, monkeypatch):
    monkeypatch.setenv("BAYESTSM_DATA", "usual")
    named = [Path("given"), Path("usual")]
    shipped = FILES["diebold-li"]
    own = Path("mine/run.toml")
    assert data_folders(Path("diebold-li"), shipped, Path("given")) == [*named, elsewhere]
    assert data_folders(shipped, shipped, Path("given")) == [*named, shipped.parent, elsewhere]
    assert data_folders(own, own, Path("given")) == [*named, Path("mine")]


def test_a_name_runs_on_the_data_in_the_current_folder(command, data_dir, elsewhere):
    code, _, errors = command("run", "afns0-treasury")
    assert code == 2 and f"needs gsw-parameters.csv, which is not in {elsewhere}." in errors
    Path("gsw-parameters.csv").symlink_to(data_dir / "gsw-parameters.csv")
    code, out, _ = command("run", "afns0-treasury", "--json")
    assert code == 0 and json.loads(out)["published"]["loglik"]["published"] == 305_776.3


def test_a_wheel_has_the_run_files_and_lists_them_without_pymc(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    site = tmp_path / "site"
    with zipfile.ZipFile(tmp_path / build.build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(site)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["bayestsm"]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayestsm", "run", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        check=True,
    )
    paths = {name: Path(entry["path"]) for name, entry in json.loads(done.stdout).items()}
    assert paths.keys() == FILES.keys()
    for name, path in paths.items():
        assert path.is_relative_to(site) and path.read_bytes() == FILES[name].read_bytes()
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"pymc", "pytensor", "numba"}


def test_an_editable_install_points_at_the_clone_and_copies_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / build.build_editable(str(tmp_path))) as wheel:
        (link,) = [name for name in wheel.namelist() if ".dist-info/" not in name]
        assert link.endswith(".pth") and wheel.read(link).decode().strip() == str(ROOT)
