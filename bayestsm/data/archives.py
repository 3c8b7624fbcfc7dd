"""The files inside a gzip file or a zip archive, unpacked in memory and within the limits."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from bayestsm.data.limits import LIMITS, check_limit
from bayestsm.errors import InputError

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"

#: What is read from a folder or an archive.
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".parquet", ".dta", ".gz")

#: A workbook is a zip archive too, with one of these inside.
_WORKBOOK_PARTS = ("[Content_Types].xml", "xl/", "mimetype")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def is_data_file(name: str) -> bool:
    """Whether a file's name is that of data, and not of a hidden or temporary file."""
    return name.lower().endswith(SUFFIXES) and name[0] not in ".~"


def is_archive(raw: bytes) -> bool:
    """Whether bytes are a zip archive of files, as opposed to a workbook or anything else."""
    if not raw.startswith(ZIP) or not zipfile.is_zipfile(io.BytesIO(raw)):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return not any(name.startswith(_WORKBOOK_PARTS) for name in archive.namelist())
    except _DAMAGE:
        return False


def gunzip(raw: bytes, name: str) -> bytes:
    """Unpack a gzip file, but no further than the largest file that is read."""
    try:
        with gzip.open(io.BytesIO(raw)) as stream:
            content = stream.read(LIMITS["bytes"] + 1)
    except _DAMAGE as error:
        raise InputError(f"{name} is not text but a gzip file, and damaged ({error}).") from None
    check_limit(f"{name}, unpacked,", len(content), "bytes")
    return content


def unzip(raw: bytes, name: str) -> dict[str, bytes]:
    """Return the data files in a zip archive, by their names there."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = [
            item
            for item in sorted(archive.infolist(), key=lambda item: item.filename)
            if not item.is_dir() and is_data_file(PurePosixPath(item.filename).name)
            if not item.filename.lower().endswith(".gz")
        ]
        if not members:
            raise InputError(f"{name} has no file that ends in {', '.join(SUFFIXES[:-1])}.")
        check_limit(name, len(members), "files")
        check_limit(name, sum(item.file_size for item in members), "bytes when unpacked")
        files = {}
        for item in members:
            check_limit(f"{item.filename} in {name}", item.file_size, "bytes")
            try:
                with archive.open(item) as stream:
                    # Asking for the stated size stops a member that understates it.
                    files[item.filename] = stream.read(item.file_size + 1)
            except (*_DAMAGE, RuntimeError) as error:
                raise InputError(
                    f"{name} is damaged, or protected by a password ({error})."
                ) from None
    return files
