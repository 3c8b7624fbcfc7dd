"""Bytes of delimited text as rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from bayestsm.data.dates import looks_like_date
from bayestsm.data.limits import LIMITS, check_limit, check_shape
from bayestsm.data.rows import Line, Row
from bayestsm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: In order of preference: a comma may be a decimal mark, and a space part of a date.
_DELIMITERS = "\t;|, "
_ABOUT_DATES = re.compile(r"\d ?[年년]|基準日|日付|日期|일자")
#: Characters in a line from which it pays not to split it.
_WIDE = 80
_SPACED_CELL = re.compile(r'"([^"]*)"|([\d.]+ (?i:mo|yr|wk|months?|years?|weeks?)\b|\S+)')


def _encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    head = raw[:2000]
    if head.count(0) > len(head) / 3:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    # Dates and numbers are the same in every legacy code page; only headings could come out wrong.
    return ["utf-8", *_east_asian(raw[:20_000]), "cp1252", "latin-1"]


def _east_asian(head: bytes) -> list[str]:
    """Return the Japanese, Chinese or Korean code page in which the text speaks of dates."""
    if head.isascii():
        return []
    pages = ("cp932", "gb18030", "cp950", "cp949")
    return [page for page in pages if _ABOUT_DATES.search(head.decode(page, "replace"))]


def decode(raw: bytes, name: str) -> str:
    """Decode text by its byte-order mark, or else as UTF-8, UTF-16 or a legacy code page."""
    for encoding in _encodings(raw):
        try:
            text = raw.decode(encoding).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
            return text.replace("\ufeff", "")
    raise InputError(
        f"{name} is not text, an Excel workbook, Parquet or Stata's format, or it is damaged. "
        "If it is compressed other than as .zip or .gz, unpack it first."
    )


def _split(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [
            [a or b for a, b in _SPACED_CELL.findall(line)]
            if re.search('["A-Za-z]', line)
            else line.split()
            for line in lines
        ]
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _split_lazily(text: str, delimiter: str) -> Iterator[Row]:
    *whole, last = text.split("\n")
    lines = iter(whole + [last] * bool(last))
    for line in lines:
        if line and '"' not in line and " " not in line:
            yield Line(line, delimiter)
        else:
            # A quoted cell may take the next lines with it.
            rest = (f"{each}\n" for each in itertools.chain([line], lines))
            yield next(csv.reader(rest, delimiter=delimiter, skipinitialspace=True))


def _delimiter(text: str) -> str:
    """Choose the delimiter under which most lines have a date beside another cell."""
    sample = [line[:400] for line in text[:2_000_000].split("\n", 400)[:400]]
    sample += [line[:400] for line in text[-20_000:].split("\n")]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [_split([line], delimiter)[0] for line in sample if delimiter in line]
        rows = [row for row in rows if len(row) > 1]
        return sum(any(map(looks_like_date, row[:12])) for row in rows), len(rows) * (
            delimiter != " "
        )

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(dated for dated, _ in scores.values())
    if best == 0:
        return max(_DELIMITERS[:-1], key=lambda delimiter: scores[delimiter][1])
    return next(delimiter for delimiter, (dated, _) in scores.items() if dated >= 0.8 * best)


def read_rows(raw: bytes, name: str) -> tuple[list[Row], bool]:
    """Return the rows of a text file, and whether spaces separate its cells."""
    text = decode(raw, name)
    check_limit(name, lines := text.count("\n"), "rows")
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else _delimiter(text)
    if len(text) > LIMITS["cells"]:
        check_limit(name, text.count("." if delimiter == " " else delimiter) + lines, "cells")
    wide = delimiter != " " and len(text) > _WIDE * lines
    try:
        rows = [*(_split_lazily(text, delimiter) if wide else _split(io.StringIO(text), delimiter))]
    except csv.Error as error:
        raise InputError(
            f"{name} is no table: a quotation mark may be left open ({error})."
        ) from None
    if len(rows) < lines:
        _check_quotes(rows, name)
    check_shape(name, len(rows), max(map(len, rows), default=0))
    return rows, delimiter == " "


def _check_quotes(rows: list[Row], name: str) -> None:
    """A heading may span lines, but a cell with dated lines has swallowed part of the table."""
    for i, row in enumerate(rows):
        for line in (line for cell in row if "\n" in cell for line in cell.split("\n")[1:]):
            if looks_like_date(re.split(r"[\t;|,]", line)[0]):
                raise InputError(f"{name}, line {i + 1}: a quotation mark is left open.")
