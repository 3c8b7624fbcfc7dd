"""The output folder of a fit."""

import os
from contextlib import ExitStack
from pathlib import Path

from bayestsm.errors import InputError
from bayestsm.files import atomic_path, check_target, uninterrupted
from bayestsm.report import html, tables
from bayestsm.report.text import write_csv
from bayestsm.results.fit import Fit

_NAMES = ("fit.nc", "parameters.csv", "report.html")


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse now, rather than after a long fit, a folder that cannot take the output."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(
            f"Cannot write in {folder}: {existing} is not a folder that you may write in."
        )
    for name in _NAMES:
        check_target(folder / name, overwrite)


def write_folder(fit: Fit, twin: Fit | None, folder: Path, overwrite: bool) -> list[Path]:
    """Write the fit, its parameters and its report. None is replaced until all are ready."""
    with ExitStack() as stack:
        saved, table, page = (
            stack.enter_context(atomic_path(folder / n, overwrite)) for n in _NAMES
        )
        fit.save(saved)
        write_csv(tables.parameter_export(fit, twin), table)
        page.write_text(html.render(fit, twin), "utf-8")
        with uninterrupted():
            stack.close()
    return [folder / name for name in _NAMES]
