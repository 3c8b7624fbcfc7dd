"""The run files that ship with the library. Listing them reads no data and makes no model."""

import difflib
import itertools
import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayestsm.errors import InputError

#: The tables that can name data files, and their keys that do.
_TABLES = ("data", "fit", "backtest", "variant", "published")
_FILE_KEYS = ("file", "real", "surveys", "macro", "premia")


@dataclass(frozen=True)
class ShippedRun:
    """A run file of the library's own.

    Attributes
    ----------
    summary : the first sentence of its opening comment
    needs : the names of the data files and folders that it reads
    """

    summary: str
    needs: tuple[str, ...]
    path: Path


def shipped_folder() -> Path:
    """Return the folder of the run files: inside an installed wheel, or ``models`` in a clone."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "run_files"
    return installed if installed.is_dir() else package.parent / "models"


def _shipped_paths() -> dict[str, Path]:
    paths = sorted(shipped_folder().glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def _summary(text: str) -> str:
    opening = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
    comment = " ".join(line.removeprefix("#").strip() for line in opening)
    return re.split(r"(?<=[.?]) ", comment, maxsplit=1)[0]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _data_files(spec: dict[str, Any]) -> Iterator[str]:
    for name in _TABLES:
        for table in _as_list(spec.get(name, [])):
            for key in _FILE_KEYS:
                yield from _as_list(table.get(key, []))
            for files in table.get("proxies", {}).values():
                yield from _as_list(files)


def shipped_runs() -> dict[str, ShippedRun]:
    """Return the library's run files by name."""
    runs = {}
    for name, path in _shipped_paths().items():
        text = path.read_text("utf-8")
        needs = dict.fromkeys(_data_files(tomllib.loads(text)))
        runs[name] = ShippedRun(_summary(text), tuple(needs), path)
    return runs


def _near_names(given: Path, names: list[str]) -> list[str]:
    word = given.name.lower().removesuffix(".toml")
    if word in names:
        return [word]
    # A part of a name, such as "shadow", is too short to pass for a misspelling of it.
    containing = [name for name in names if word and word in name]
    return containing or difflib.get_close_matches(word, names)


def find_run(given: str | os.PathLike[str]) -> Path:
    """Return the path of a run file: ``given`` if that exists, or else the shipped one so named."""
    path = Path(given)
    # A folder does not count, since a run's output is often named after it.
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    shipped = _shipped_paths()
    if str(path) in shipped:
        return shipped[str(path)]
    near = _near_names(path, list(shipped))
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    raise InputError(
        f"Cannot read {path}: it is neither a file nor the name of a run file that comes with "
        f"bayestsm.{hint} 'bayestsm run' lists those."
    )


def data_folders(given: Path, found: Path, data_dir: Path | None) -> list[Path]:
    """Return where to seek, in order, the data of the run file that `find_run` has ``found``."""
    named = (data_dir, os.environ.get("BAYESTSM_DATA"))
    folders = [Path(folder) for folder in named if folder]
    if found == given:
        folders.append(found.parent)
    if found.resolve().parent == shipped_folder():
        folders.append(Path.cwd())
    return list(dict.fromkeys(folders))
