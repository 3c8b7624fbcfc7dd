"""Any source as sheets of text cells, so that one set of rules reads them all."""

import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayestsm.data.archives import GZIP, ZIP, gunzip, is_archive, unzip
from bayestsm.data.limits import LIMITS, check_limit, check_shape
from bayestsm.data.rows import Row
from bayestsm.data.text import read_rows
from bayestsm.errors import InputError

_OLE, _PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
#: Before version 13, a Stata file starts with its format's number, its byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>')


@dataclass(frozen=True)
class Sheet:
    """Rows of text. ``title`` is a worksheet's name; ``spaced`` rows cannot hold an empty cell.

    Of several, the ``main`` one is read by default.
    """

    source: str
    rows: list[Row]
    title: str = ""
    spaced: bool = False
    main: bool = False

    @property
    def name(self) -> str:
        return f"{self.source}, sheet {self.title!r}" if self.title else self.source


def _text(cell: Any) -> str:
    """Spell a typed cell. A float's text reads back as the same float."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return "" if cell is None else str(cell)


def frame_sheet(frame: pd.DataFrame | pd.Series, source: str = "DataFrame") -> Sheet:
    """Lay a DataFrame out as it would be saved, its index first unless that only counts rows."""
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    check_shape(source, *frame.shape)
    index = frame.index
    counts = index.name is None and index.dtype.kind in "iu" and not (index > 180_000).all()
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    names = [level.name for level in levels] + list(frame.columns)
    columns = [*levels, *(frame.iloc[:, j] for j in range(frame.shape[1]))]
    heading = [" ".join(map(_text, n)) if isinstance(n, tuple) else _text(n) for n in names]
    # Through NumPy's own text for float32, whose widened value has digits that were never there.
    cells = [c.to_numpy().astype(str) if c.dtype == "float32" else c.tolist() for c in columns]
    return Sheet(source, [heading, *(list(map(_text, row)) for row in zip(*cells, strict=True))])


def _check_archive(raw: bytes, name: str) -> None:
    """Refuse a workbook that unpacks to too much, or whose farthest cell makes it too large."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_limit(name, sum(item.file_size for item in archive.infolist()), "bytes when unpacked")
        for member in archive.namelist():
            if "worksheets/" in member and (cells := _FILLED_CELL.findall(archive.read(member))):
                widest = max({column for column, _ in cells}, key=lambda c: (len(c), c))
                columns = sum((letter - 64) * 26**i for i, letter in enumerate(widest[::-1]))
                check_shape(name, max(int(row) for _, row in cells), columns)


def _workbook(raw: bytes, name: str) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        if raw.startswith(ZIP):
            _check_archive(raw, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        grids = [book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles]
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, RuntimeError, OSError, EOFError) as error:
        raise InputError(
            f"{name} is no readable workbook: it may be damaged, or protected by a password "
            f"({error})."
        ) from None
    return [
        Sheet(name, [list(map(_text, row)) for row in grid], title)
        for title, grid in zip(titles, grids, strict=True)
    ]


def _parquet(raw: bytes, name: str) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        shape = file.metadata
        check_shape(name, shape.num_rows, shape.num_columns)
        unpacked = sum(shape.row_group(i).total_byte_size for i in range(shape.num_row_groups))
        check_limit(name, unpacked, "bytes when unpacked")
        return frame_sheet(file.read().to_pandas(), name)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}).") from None


def _stata(raw: bytes, name: str) -> Sheet:
    """Read Stata's format, with the variables' labels as a legend above the headings."""
    try:
        with pd.read_stata(io.BytesIO(raw), iterator=True) as reader:
            labels = reader.variable_labels()
            frame = reader.read(LIMITS["cells"] // max(1, len(labels)) + 1)
    # pandas passes on whatever its unpacking of damaged bytes raises.
    except Exception as error:
        raise InputError(f"{name} is a damaged Stata file ({error}).") from None
    sheet = frame_sheet(frame.astype({c: object for c in frame.select_dtypes("category")}), name)
    legend = [[variable, label] for variable, label in labels.items() if label]
    return Sheet(name, [*legend, *sheet.rows])


def _blocks(sheet: Sheet) -> list[Sheet]:
    """Split a file of Kenneth French's into its blocks. Their rows keep their line numbers.

    A block has a title, a row of headings that starts with a blank, and dates made of digits.
    """
    rows = sheet.rows
    heads = [
        i
        for i, row in enumerate(rows[:-1])
        if len(row) > 1 and not row[0].strip() and row[1].strip()
        if rows[i + 1] and re.fullmatch(r"\d{4}(\d\d){0,2}", rows[i + 1][0].strip())
    ]
    titles = [" ".join(" ".join(rows[i - 1]).split()) if i else "" for i in heads]
    if len(heads) < 2 or any(title[:4].isdigit() for title in titles):
        return [sheet]
    ends = [i - 1 for i in heads[1:]] + [len(rows)]
    return [
        Sheet(sheet.source, [*[[""]] * i, *rows[i:end]], title or f"block {k + 1}", main=not k)
        for k, (i, end, title) in enumerate(zip(heads, ends, titles, strict=True))
    ]


def _sheets(raw: bytes, name: str) -> list[Sheet]:
    if raw.startswith((ZIP, _OLE)):
        return _workbook(raw, name)
    if raw.startswith(_PARQUET):
        return [_parquet(raw, name)]
    if _STATA.match(raw):
        return [_stata(raw, name)]
    rows, spaced = read_rows(raw, name)
    return _blocks(Sheet(name, rows, spaced=spaced))


def file_books(path: Path) -> list[list[Sheet]]:
    """Return the sheets of a file, or of each file in an archive, whatever its name ends in."""
    try:
        check_limit(path.name, path.stat().st_size, "bytes")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if raw.startswith(GZIP):
        raw = gunzip(raw, path.name)
    files = unzip(raw, path.name) if is_archive(raw) else {path.name: raw}
    books, cells = [], 0
    for name, content in files.items():
        books.append(_sheets(content, name))
        if len(files) > 1:
            cells += sum(len(row) for sheet in books[-1] for row in sheet.rows)
            check_limit(path.name, cells, "cells")
    return books
