"""A column of text as dates. The whole column decides what an ambiguous spelling means."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from bayestsm.checks import option
from bayestsm.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz", "apr|avr|abr", "may|mai|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_NAME = rf"(?P<m>(?:{'|'.join(_MONTHS)})[a-zäçéû]{{0,7}})\.?"
_TIME = r"(?:[t ,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR, _ANY_YEAR, _S = r"(?P<y>[12]\d{3})", r"(?P<y>\d\d|\d{4})", r"[-/. ] ?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"

#: Spellings, most specific first. ``a`` and ``b`` are a day and a month in some order.
_FORMS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}{_S}(?P<m>\d\d?){_S}(?P<d>\d\d?)\.?{_TIME}",
        rf"(?P<a>\d\d?){_S}(?P<b>\d\d?){_S}{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAME}[-/, ]*{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ]*{_DAY}[-/, ]+{_ANY_YEAR}{_TIME}",
        rf"{_YEAR}(?:{_S})?{_NAME}(?:{_S})?(?P<d>\d\d?)",
        rf"{_YEAR} ?[年년] ?(?P<m>\d\d?) ?[月월](?: ?(?P<d>\d\d?) ?[日일])?",
        r"(?P<y>(?:18|19|20|21)\d\d)(?P<m>\d\d)(?P<d>\d\d)?",
        rf"{_YEAR}(?:[-/:]|[- ]?m)(?P<m>\d\d?)(?:d(?P<d>\d\d?))?",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}[-/ ]*{_ANY_YEAR}",
        rf"{_YEAR}[- ]?{_NAME}",
        rf"{_YEAR}[- :]?[qt](?P<q>[1-4])",
        rf"q(?P<q>[1-4])[- /]?{_YEAR}",
        r"(?P<serial>[1-7]\d{4})(?:\.0*)?",
    )
]
#: Too like other numbers to mark a column as dates, but read once a heading has.
_WEAK_FORMS = [
    re.compile(rf"{_YEAR}\.(?P<m>0?[1-9]|1[0-2])"),
    re.compile(r"(?P<unix>[1-9]\d{8}|1\d{9})(?:000)?"),
    re.compile(r"(?P<serial>[1-7]?\d{4})(?:[.,]\d*)?"),
    re.compile(rf"(?P<m>\d\d)\.{_YEAR}"),
]
#: Whether any form fits, without and with the weak ones, in one match.
_ANY_FORM = [
    re.compile("|".join(re.sub(r"\?P<\w+>", "?:", form.pattern) for form in forms))
    for forms in (_FORMS, _FORMS + _WEAK_FORMS)
]
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d", re.ASCII)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)

#: A Japanese era -> the year before its first.
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}
_ERA_YEAR = re.compile(rf"({'|'.join(_ERAS)}) ?(\d\d?|元)(?=年|[./]\d\d?[./]\d)")


def _plain(text: str) -> str:
    text = text.strip().lstrip("'").lower()
    if era := _ERA_YEAR.match(text):
        year = _ERAS[era[1]] + (1 if era[2] == "元" else int(era[2]))
        return f"{year}{text[era.end() :]}"
    return text


def _match(text: str) -> re.Match[str] | None:
    text = _plain(text)
    for form in _FORMS + _WEAK_FORMS:
        if match := form.fullmatch(text):
            return match
    return None


def looks_like_date(text: str, weak: bool = False) -> bool:
    """Whether text is spelled like a date, valid or not."""
    if _ISO.fullmatch(text):
        return True
    return 3 < len(text) < 45 and _ANY_FORM[weak].fullmatch(_plain(text)) is not None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next(i for i, names in enumerate(_MONTHS, 1) if re.match(names, text))


def _fields(parts: dict[str, str | None], order: str) -> tuple[int, int, int]:
    """Return year, month and day. The day is -1 for a whole month."""
    get = {key: value for key, value in parts.items() if value is not None}
    if "serial" in get:
        number = int(get["serial"])
        if 1800 <= number <= 2200:
            return number, 12, 31
        date = _EXCEL_EPOCH + datetime.timedelta(number)
        return date.year, date.month, date.day
    if "unix" in get:
        moment = datetime.datetime.fromtimestamp(int(get["unix"]), datetime.UTC)
        return moment.year, moment.month, moment.day
    if "a" in get:
        get = dict(zip(order, (get["a"], get["b"], get["y"]), strict=True))
    month = 3 * int(get["q"]) if "q" in get else _month(get["m"])
    return int(get["y"]), month, int(get.get("d", -1))


def _with_centuries(years: np.ndarray) -> np.ndarray:
    """Give two-digit years the latest century that is not in the future."""
    today, short = datetime.date.today().year, years < 100
    unwrapped = np.unwrap(years, period=100).round().astype(int)
    if short.all() and len(set(np.sign(np.diff(unwrapped))) - {0}) < 2:
        # The rows are in order, so a file may span a century.
        return unwrapped + (today - unwrapped.max()) // 100 * 100
    return np.where(short, today - (today - years) % 100, years)


def _assemble(parts: list[dict[str, str | None]], order: str) -> np.ndarray:
    """Return the dates under one order of day, month and year; NaT where there is no such date."""
    years, months, days = np.array([_fields(part, order) for part in parts]).T
    years = _with_centuries(years)
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    day = np.timedelta64(1, "D")
    last = (month + np.timedelta64(1, "M")).astype("datetime64[D]") - day
    dates = np.where(days < 0, last, month.astype("datetime64[D]") + (days - 1) * day)
    valid = (months >= 1) & (months <= 12) & (days != 0) & (dates <= last)
    valid &= (years > 1600) & (years < 2400)
    return np.where(valid, dates, np.datetime64("NaT", "D"))


def _unevenness(dates: np.ndarray) -> float:
    gaps = np.diff(np.unique(dates)).astype(float)
    return float(gaps.max() / np.median(gaps)) if len(gaps) else 1.0


def _settle(readings: dict[str, np.ndarray]) -> str | None:
    """Choose the order that gives a calendar, if every other gives clusters or disorder."""
    first = next(iter(readings))
    if all((dates == readings[first]).all() for dates in readings.values()):
        return first
    steps = {order: np.diff(dates).astype(int) for order, dates in readings.items()}
    ordered = [order for order, s in steps.items() if (s >= 0).all() or (s <= 0).all()]
    if len(ordered) == 1 and len(np.unique(readings[first])) >= 8:
        return ordered[0]
    uneven = {order: _unevenness(dates) for order, dates in readings.items()}
    even = [order for order, ratio in uneven.items() if ratio < 20]
    return even[0] if len(even) == 1 and uneven[even[0]] <= 5 else None


def _are_quarters(parts: list[dict[str, str | None]]) -> bool:
    """Whether dates like 2008:1 run to 4 and then begin again, so that they count no months."""
    counts = {part.get("m") for part in parts}
    years = {part.get("y") for part in parts}
    has_days = any(part.get("d") for part in parts)
    return counts == set("1234") and len(years) > 1 and not has_days


def parse_dates(
    cells: Sequence[str], order: str | None, where: Callable[[int], str]
) -> tuple[np.ndarray, list[str]]:
    """Return a ``datetime64[D]`` for each cell, and notes on how they were read.

    ``order`` is one of `DATE_ORDERS`, or None to let the column decide. ``where(i)`` names the
    place of cell i in a message.
    """
    if all(map(_ISO.fullmatch, cells)):
        try:
            return np.array(cells, "datetime64[D]"), []
        except ValueError:
            pass
    parts = []
    for i, cell in enumerate(cells):
        if (match := _match(cell)) is None:
            raise InputError(f"{where(i)}: {cell!r} is no date.")
        parts.append(match.groupdict())
    if _are_quarters(parts):
        parts = [{"y": part["y"], "q": part["m"]} for part in parts]
    open_order = [i for i, part in enumerate(parts) if "a" in part]
    short = any(len(part.get("y") or "") == 2 for part in parts)
    orders = [order] if order else DATE_ORDERS[: 2 + short] if open_order else DATE_ORDERS[:1]
    readings = {order: _assemble(parts, order) for order in orders}
    valid = {order: dates for order, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        i = int(np.isnat(min(readings.values(), key=lambda d: np.isnat(d).sum())).argmax())
        mixed = " in the order of day and month that the other rows need" * (i in open_order)
        raise InputError(f"{where(i)}: {cells[i]!r} is no date{mixed}.")
    if (order := _settle(valid)) is None:
        i = max(open_order, key=lambda i: len({dates[i] for dates in valid.values()}))
        raise InputError(
            f"{where(i)}: {cells[i]!r} could be {' or '.join(str(d[i]) for d in valid.values())}, "
            f"and no row settles it. Say which with {option('date_order', '|'.join(valid))}."
        )
    dates = valid[order]
    notes = [f"Dates were read in the order {order}."] * bool(open_order)
    notes += [f"Two-digit years were read as {dates.min()} to {dates.max()}."] * short
    if any(part.get("serial") and len(str(part["serial"])) == 5 for part in parts):
        notes.append("Dates were read as Excel serial numbers, counted from 1900.")
    return dates, notes
