"""Output folders, which never hold a partial file or the files of two different runs."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from bayestsm.data import SeriesPanel
from bayestsm.errors import InputError
from bayestsm.files import atomic_path, check_target, uninterrupted
from bayestsm.report import html, tables
from bayestsm.report.text import as_csv
from bayestsm.results.fit import Fit

FILES = ("fit.nc", "parameters.csv", "report.html")


def check_folder(folder: Path, overwrite: bool, names: Iterable[str] = FILES) -> None:
    """Refuse now, rather than after a long fit, a folder that cannot take the output."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(
            f"Cannot write in {folder}: {existing} is not a folder that you may write in."
        )
    for name in names:
        check_target(folder / name, overwrite)


def write_files(
    contents: Mapping[str, Fit | pd.DataFrame | str],
    folder: Path,
    overwrite: bool,
    stale: Iterable[str] = (),
) -> list[Path]:
    """Write fits, tables and text by file name. None is replaced until all are ready.

    With ``overwrite`` the ``stale`` files go at that moment, lest they be taken for new output.
    """
    with ExitStack() as stack:
        for name, content in contents.items():
            scratch = stack.enter_context(atomic_path(folder / name, overwrite))
            if isinstance(content, Fit):
                content.save(scratch)
            else:
                scratch.write_text(
                    content if isinstance(content, str) else as_csv(content), "utf-8"
                )
        with uninterrupted():
            stack.close()
            for name in stale if overwrite else ():
                (folder / name).unlink(missing_ok=True)
    return [folder / name for name in contents]


def write_folder(
    fit: Fit, twin: Fit | None, folder: Path, overwrite: bool, published: SeriesPanel | None = None
) -> list[Path]:
    """Write the fit and its parameters together, and then its report.

    The report may fit the model again, and its failure or Ctrl-C must not cost the first fit.
    The folder then has no report, rather than that of an earlier fit.
    """
    fit_name, table_name, report_name = FILES
    check_target(folder / report_name, overwrite)
    first = {fit_name: fit, table_name: tables.parameter_export(fit, twin)}
    written = write_files(first, folder, overwrite, stale=[report_name])
    page = html.render(fit, twin, published)
    return written + write_files({report_name: page}, folder, overwrite)
