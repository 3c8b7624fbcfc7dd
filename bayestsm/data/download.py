"""Fetching the publishers' files, through a cache that only ever holds whole, readable files."""

import csv
import hashlib
import http.client
import io
import itertools
import os
import re
import statistics
import tempfile
import time
import urllib.error
import urllib.request
import warnings
import zipfile
import zlib
from datetime import date
from pathlib import Path

import platformdirs

from bayestsm.checks import choose, name_some, option
from bayestsm.data.dates import looks_like_date
from bayestsm.data.limits import check_limit
from bayestsm.data.survey_reader import read_surveys
from bayestsm.data.text import decode
from bayestsm.errors import DataWarning, DownloadError, InputError
from bayestsm.files import atomic_path
from bayestsm.version import __version__

#: source -> (site, path, file name, an example of the name that it takes)
SOURCES = {
    "fed": (
        "https://www.federalreserve.gov",
        "/data/yield-curve-tables/feds200628.csv",
        "feds200628.csv",
        None,
    ),
    "tips": (
        "https://www.federalreserve.gov",
        "/data/yield-curve-tables/feds200805.csv",
        "feds200805.csv",
        None,
    ),
    "fred": ("https://fred.stlouisfed.org", "/graph/fredgraph.csv?id={}", "{}.csv", "DGS10"),
    "spf": (
        "https://www.philadelphiafed.org",
        "/-/media/frbp/assets/surveys-and-data/survey-of-professional-forecasters/historical-data"
        "/meanlevel.xlsx",
        "meanlevel.xlsx",
        None,
    ),
    "french": (
        "https://mba.tuck.dartmouth.edu",
        "/pages/faculty/ken.french/ftp/{}_CSV.zip",
        "{}.csv",
        "17_Industry_Portfolios_daily",
    ),
}

#: Publishers update daily, so a younger copy is not fetched again.
_FRESH_SECONDS = 12 * 3600

#: The whole transfer may take this many timeouts, so that a trickle cannot go on for ever.
_PATIENCE = 20

#: FRED drops, without a word, the series of a request beyond this many.
_FRED_BATCH = 12

#: A longer name is abridged in the cache, to stay within what file systems allow.
_LONGEST_NAME = 151

_ZIP_SIGNATURE = b"PK\x03\x04"

#: FRED's code -> date -> the value as it was written, or "" for none
type _Series = dict[str, dict[date, str]]


def cache_folder() -> Path:
    """Return ``BAYESTSM_CACHE``, or else ``bayestsm`` in the user's cache folder."""
    chosen = os.environ.get("BAYESTSM_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("bayestsm", appauthor=False)).expanduser()


def _in_cache(relative: Path) -> Path:
    """Return a file's place in the cache, which is release 0.1.0's if only that has a copy.

    The two differ on macOS and Windows. A copy is not moved, since scripts may hold its path.
    """
    current = cache_folder() / relative
    if os.environ.get("BAYESTSM_CACHE") or os.path.isfile(current):
        return current
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    former = Path(base, "bayestsm", relative).expanduser()
    return former if os.path.isfile(former) else current


def _is_archive(body: bytes | bytearray, url: str) -> bool:
    # FRED sends series of several frequencies as an archive, from an address that says CSV.
    return url.endswith(".zip") or body.startswith(_ZIP_SIGNATURE)


def _transfer(url: str, timeout: float) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": f"bayestsm/{__version__}"})
    deadline, body = time.monotonic() + _PATIENCE * timeout, bytearray()
    with urllib.request.urlopen(request, timeout=timeout) as response:
        while chunk := response.read1(2**16):
            body += chunk
            check_limit(url, len(body), "bytes")
            if time.monotonic() > deadline:
                raise TimeoutError
        # With no stated length, only the end of a line or an archive shows that all has come.
        unframed = response.length is None and not response.chunked and not _is_archive(body, url)
        if response.length or (unframed and not body.endswith(b"\n")):
            raise http.client.IncompleteRead(b"")
    return bytes(body)


def _by_hand(urls: list[str]) -> str:
    files = "file" if len(urls) == 1 else "files"
    return (
        f"Or open {' and '.join(urls)} in a browser, and give the saved {files} to the command "
        "that needs the data, such as 'bayestsm describe FILE'."
    )


def _fetch(url: str, timeout: float, advice: str) -> bytes:
    try:
        return _transfer(url, timeout)
    except urllib.error.HTTPError as error:
        error.close()
        hint = "Check the name." if error.code in (400, 404) else "Try again later."
        raise DownloadError(f"{url} answered {error.code} {error.reason}. {hint}") from None
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, TimeoutError):
            problem = f"The transfer from {url} timed out. Raise {option('timeout')}"
        elif isinstance(error, urllib.error.URLError):
            problem = f"Cannot reach {url} ({cause}). You may be offline: check the connection"
        else:
            problem = f"The transfer from {url} broke off. Try again"
        raise DownloadError(f"{problem}. {advice}") from None


def _unpacked(body: bytes, url: str) -> list[bytes]:
    """Return the CSV files of an archive, or else the body itself."""
    if not _is_archive(body, url):
        return [body]
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            members = [m for m in archive.infolist() if m.filename.lower().endswith(".csv")]
            check_limit(url, sum(member.file_size for member in members), "bytes")
            return [archive.read(member) for member in members]
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
        raise DownloadError(f"{url} did not send a whole archive.") from None


def _check_table(body: bytes, url: str) -> None:
    """Refuse an error page that came as a success."""
    try:
        lines = decode(body, url).splitlines()
    except InputError:
        lines = []
    dated = [line for line in lines if "," in line and looks_like_date(line.partition(",")[0])]
    if len(dated) < 2:
        raise DownloadError(f"{url} did not send a table of dates and values.")


def _fetch_table(url: str, timeout: float) -> bytes:
    tables = _unpacked(_fetch(url, timeout, _by_hand([url])), url)
    if len(tables) != 1:
        raise DownloadError(f"{url} did not send a whole archive with one CSV file.")
    _check_table(tables[0], url)
    return tables[0]


def _fetch_survey(url: str, timeout: float) -> bytes:
    """Fetch the SPF's workbook, and refuse an error page or a part of it."""
    advice = f"Or open {url} in a browser, and give the saved file to --surveys."
    body = _fetch(url, timeout, advice)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "survey.xlsx")).write_bytes(body)
        try:
            read_surveys(copy)
        except InputError:
            raise DownloadError(f"{url} did not send the survey's workbook. {advice}") from None
    return body


def _parse_series(table: bytes, origin: str) -> _Series:
    """Read one of FRED's tables: ISO dates, and a column for each code."""
    try:
        headings, *rows = filter(None, csv.reader(decode(table, origin).splitlines()))
        codes = [heading.strip().upper() for heading in headings[1:]]
        series: _Series = {code: {} for code in codes}
        for written, *cells in rows:
            day = date.fromisoformat(written)
            for code, cell in zip(codes, cells, strict=True):
                series[code][day] = "" if cell == "." else cell
    except (ValueError, csv.Error):
        series = {}
    if not series:
        raise DownloadError(f"{origin} did not send a table of dates and values.")
    return series


def _absent(codes: list[str], series: _Series) -> list[str]:
    return [code for code in codes if not any(series.get(code, {}).values())]


def _merged(codes: list[str], series: _Series) -> bytes:
    """Return one CSV file with every date of any series."""
    days = sorted({day for code in codes for day in series[code]})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["observation_date", *codes])
    for day in days:
        writer.writerow([day, *(series[code].get(day, "") for code in codes)])
    return text.getvalue().encode()


def _fetch_series(address: str, codes: list[str], timeout: float) -> bytes:
    """Fetch FRED's series in batches, and return them as one table if all have come."""
    batches = [list(batch) for batch in itertools.batched(codes, _FRED_BATCH)]
    urls = [address + ",".join(batch) for batch in batches]
    series: _Series = {}
    for batch, url in zip(batches, urls, strict=True):
        for table in _unpacked(_fetch(url, timeout, _by_hand(urls)), url):
            series |= _parse_series(table, url)
        if absent := _absent(batch, series):
            raise DownloadError(f"{url} sent no values of {', '.join(absent)}. Check the codes.")
    return _merged(codes, series)


def _holds_all(cached: Path, codes: list[str]) -> bool:
    """Whether a copy has every series. Release 0.1.0 cached whatever FRED sent."""
    if not codes:
        return True
    try:
        return not _absent(codes, _parse_series(cached.read_bytes(), cached.name))
    except DownloadError:
        return False


def _warn_of_mixed_frequencies(cached: Path) -> None:
    spacing = {}
    for code, values in _parse_series(cached.read_bytes(), cached.name).items():
        days = sorted(day for day, value in values.items() if value)
        if gaps := [(later - earlier).days for earlier, later in itertools.pairwise(days)]:
            spacing[code] = statistics.median(gaps)
    shortest = min(spacing.values(), default=0)
    if slower := [code for code, gap in spacing.items() if gap > 1.5 * shortest]:
        warnings.warn(
            f"The series differ in frequency, with fewer dates for {name_some(slower)}. They are "
            "merged by date as they stand, and FRED dates a month's or a quarter's value on its "
            "first day. For one curve, ask for series of one frequency.",
            DataWarning,
            stacklevel=3,
        )


def _cache_path(source: str, name: str | None, site: str | None) -> Path:
    def digest(text: str) -> str:
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    # A mirror's files are kept apart, so they never pass for the publisher's.
    folder = source if site is None else f"{source}-{digest(site)}"
    if name is not None and len(name) > _LONGEST_NAME:
        name = f"{name[:100]}-{digest(name)}"
    file_name = SOURCES[source][2].format(name)
    return _in_cache(Path(folder, file_name.replace(",", "+")))


def download(
    source: str,
    name: str | None = None,
    *,
    refresh: bool = False,
    timeout: float = 30.0,
    site: str | None = None,
) -> Path:
    """Fetch a publisher's file, and return the path of the cached copy.

    Parameters
    ----------
    source : "fed", "tips", "fred", "spf" or "french"
        The Federal Reserve's nominal Svensson curve or its real one, FRED series, the means of the
        Survey of Professional Forecasters, or Kenneth French's portfolios.
    name : str, optional
        FRED's codes, such as "DGS3MO,DGS10", or French's name, such as
        "17_Industry_Portfolios_daily". FRED's series, of any number and frequency, are merged
        by date into one file.
    refresh : bool
        Fetch even if the copy is under 12 hours old, and fail rather than fall back on it.
    timeout : float
        Seconds to wait for the server's next bytes.
    site : str, optional
        A mirror's address, in place of the publisher's.

    Returns
    -------
    pathlib.Path
        The cached file, for a reader such as `read_yields`.

    Raises
    ------
    DownloadError
        If the transfer fails or lacks a series, and there is no older copy. With one, a warning
        gives its date.
    """
    choose(source, SOURCES, "The source")
    publisher, path, _, example = SOURCES[source]
    if example is None and name is not None:
        raise InputError(f"The source {source} has one file, so it takes no name.")
    if example is not None and not re.fullmatch(r"\w[\w,-]*", name or "", re.ASCII):
        raise InputError(f"The source {source} needs a name such as {example}, not {name!r}.")
    if not 0 < timeout < 1e6:
        raise InputError(f"The timeout is in seconds and must be positive, not {timeout}.")
    if site is not None and not re.fullmatch(r"https?://[!-~]+", site):
        raise InputError(
            f"The site must be an address that starts with http:// or https://: {site!r}."
        )
    # FRED takes codes in either case, and answers in capitals.
    listed = str(name).upper().split(",") if source == "fred" else []
    codes = list(dict.fromkeys(code for code in listed if code))
    root = (site or publisher).rstrip("/")
    cached = _cache_path(source, name, site)
    usable = not refresh and cached.is_file() and _holds_all(cached, codes)
    if not usable or time.time() - cached.stat().st_mtime >= _FRESH_SECONDS:
        try:
            if codes:
                body = _fetch_series(root + path.format(""), codes, timeout)
            elif source == "spf":
                body = _fetch_survey(root + path, timeout)
            else:
                body = _fetch_table(root + path.format(name), timeout)
        except DownloadError as error:
            if not usable:
                raise
            day = time.strftime("%Y-%m-%d", time.localtime(cached.stat().st_mtime))
            warnings.warn(f"{error} Using the copy of {day}.", DataWarning, stacklevel=2)
        else:
            with atomic_path(cached, overwrite=True) as scratch:
                scratch.write_bytes(body)
    if len(codes) > 1:
        _warn_of_mixed_frequencies(cached)
    return cached
