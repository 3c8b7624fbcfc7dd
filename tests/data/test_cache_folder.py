"""Where downloads are kept. No test here opens a connection."""

import sys

import platformdirs
import pytest

import bayestsm as bt
from bayestsm.data.download import cache_folder

TABLE = b"Date,SVENY10\n2024-01-02,3.95\n2024-01-03,3.91\n"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in "BAYESTSM_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA":
        monkeypatch.delenv(name, raising=False)
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr("urllib.request.urlopen", lambda *_, **__: pytest.fail("It fetched."))


def copy_in(folder):
    path = folder / "fed" / "feds200628.csv"
    path.parent.mkdir(parents=True)
    path.touch()
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="These are Linux's folders")
def test_linux_keeps_its_place(tmp_path, monkeypatch):
    assert cache_folder() == tmp_path / ".cache" / "bayestsm"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    assert cache_folder() == tmp_path / "other" / "bayestsm"


def test_a_copy_in_the_former_place_is_used_unless_there_is_a_better_one(tmp_path, monkeypatch):
    # As on macOS, where the place has changed.
    caches = tmp_path / "Library" / "Caches"
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name, **_: str(caches / name))
    former = copy_in(tmp_path / ".cache" / "bayestsm")
    assert bt.download("fed") == former
    current = copy_in(caches / "bayestsm")
    assert bt.download("fed") == current


def test_a_chosen_folder_is_the_only_one(tmp_path, monkeypatch):
    copy_in(tmp_path / ".cache" / "bayestsm")
    monkeypatch.setenv("BAYESTSM_CACHE", "~/chosen")
    monkeypatch.setattr(sys.modules[cache_folder.__module__], "_transfer", lambda *_: TABLE)
    assert bt.download("fed") == tmp_path / "chosen" / "fed" / "feds200628.csv"
