"""A coverage study as a table and an output folder."""

from pathlib import Path

import pandas as pd

from bayestsm.report.folder import write_files
from bayestsm.report.page import Notice, Section, render_page
from bayestsm.report.text import Columns, as_text
from bayestsm.studies.coverage import Coverage

FILES = ("intervals.csv", "fits.csv", "coverage.html")

_COLUMNS: Columns = {
    "datasets": ("data sets", "d", 1),
    "coverage": ("covers", ".0%", 1),
    "se": ("se", ".1%", 1),
    "pass": ("passes", ".0%", 1),
    "lowest": ("lowest", ".0%", 1),
}


def coverage_title(study: Coverage) -> str:
    """Say what the table holds."""
    return f"Coverage of {study.prob:.0%} intervals, averaged over the parameters"


def coverage_table(study: Coverage) -> pd.DataFrame:
    """Return `Coverage.summary` as text."""
    table = study.summary().reset_index(["interval", "truth"])
    return as_text(table, _COLUMNS, ["interval", "truth"]).assign(of=table["parameter"].to_numpy())


def write_coverage(study: Coverage, folder: Path, overwrite: bool) -> list[Path]:
    """Write every interval, in decimals, every grade, and the report."""
    section = Section("Coverage", f"{coverage_title(study)}.", [coverage_table(study)])
    page = render_page("Coverage study", [Notice.of(study)], {}, (), [section])
    contents = study.results, study.fits, page
    return write_files(dict(zip(FILES, contents, strict=True)), folder, overwrite)
