"""Which macro series the user asks for, with which transforms and publication lags."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from bayestsm.checks import check_count, name_some
from bayestsm.data.amounts import holds_amounts
from bayestsm.data.columns import Column, listed, pick_columns
from bayestsm.data.macro_transforms import transform_name
from bayestsm.data.table import Table
from bayestsm.errors import InputError

#: "NAME[:TRANSFORM],...", a sequence of those, or a mapping from names to transforms.
type SeriesChoice = str | Iterable[str] | Mapping[str, str | int | None] | None
#: Months for every series, or for some by name: a mapping, or "GDP=3,CPI=1".
type LagChoice = int | str | Mapping[str, int]

_HOW = "--macro-series (series= in Python)"
_MOST_UNCHOSEN = 12
_LONGEST_LAG = 120
#: These have a meaning in the labels of parameters.
_RESERVED = re.compile(r"[:\[\],@=]")
#: Headings that say nothing. pandas heads a Series without a name by 0.
_NAMELESS = ("", "0", "value")


class Offer(NamedTuple):
    """A column, and the names that it answers to. The first is the one that it gets."""

    column: Column
    names: tuple[str, ...]


class Choice(NamedTuple):
    """One series to be read. ``origin`` says who chose the transform."""

    name: str
    offer: Offer
    transform: str
    origin: str


def _is_numeric(column: Column) -> bool:
    return holds_amounts(column.table, column.position)


def _refuse_codes_as_headings(table: Table) -> None:
    """A row of codes under an unknown label would pass for the headings, and be lost as codes."""
    main = [labels[0] for labels in table.labels if labels[0]]
    if len(main) > 1 and set(main) <= set("1234567") and len(table.labels[0]) > 1:
        raise InputError(
            f"{table.name} has a row of numbers above its dates: {name_some(main)}. If they are "
            "transformation codes, write 'Transform:' in the column of dates. If not, remove it."
        )


def _offer(column: Column, alone: bool) -> Offer:
    heading = column.heading
    title = heading or f"series {column.position + 1}"
    if alone and heading.lower() in _NAMELESS:
        file = column.table.name.partition(", sheet ")[0]
        title = "value" if file == "DataFrame" else PurePosixPath(file.removesuffix(".gz")).stem
    return Offer(column, (_RESERVED.sub("_", title), title, heading or title))


def _offers(table: Table) -> list[Offer]:
    """Return a table's columns. Beside headed numbers, one without a heading counts the rows."""
    _refuse_codes_as_headings(table)
    columns = pick_columns([table], None)
    if any(column.heading and _is_numeric(column) for column in columns):
        columns = [column for column in columns if column.heading]
    numeric = [column for column in columns if _is_numeric(column)]
    return [_offer(c, len(numeric) == 1 and c is numeric[0]) for c in columns]


def _matches(name: str, spellings: Sequence[Sequence[str]]) -> list[int]:
    """Return which items have this name: exactly, or else in any case."""
    name = " ".join(name.split())
    exact = [k for k, own in enumerate(spellings) if name in own]
    folded = [k for k, own in enumerate(spellings) if name.casefold() in map(str.casefold, own)]
    return exact or folded


def _hint(name: str, names: Sequence[str]) -> str:
    """Suggest the names that start with this one or are near it, or else list some."""
    known = {own.casefold(): own for own in names}
    longer = [own for own in known if name and own.startswith(name.casefold())]
    near = dict.fromkeys(longer + difflib.get_close_matches(name.casefold(), known))
    if near:
        return f"Did you mean {name_some(known[own] for own in near)}?"
    return f"There are {name_some(names, _MOST_UNCHOSEN)}."


def _find(name: str, offers: list[Offer], source: str) -> Offer:
    found = [offers[k] for k in _matches(name, [offer.names for offer in offers])]
    if not found:
        hint = _hint(name, [offer.names[0] for offer in offers])
        raise InputError(f"{source} has no series {name!r}. {hint}")
    if len(found) > 1:
        places = listed([offer.column for offer in found])
        raise InputError(
            f"In {source}, {name!r} names several columns: {places}. Rename or remove all but one."
        )
    return found[0]


def _requests(series: SeriesChoice, offers: list[Offer]) -> list[tuple[str, object]]:
    """Return each name that is asked for, with its transform or None."""
    if isinstance(series, Mapping):
        return [(str(name), transform) for name, transform in series.items()]
    spellings = [offer.names for offer in offers]

    def split(item: str) -> tuple[str, str | None]:
        # A heading may have a colon of its own.
        if ":" not in item or _matches(item, spellings):
            return item.strip(), None
        name, _, transform = item.rpartition(":")
        return name.strip(), transform

    is_list = isinstance(series, Iterable) and not isinstance(series, str)
    texts = [str(text) for text in series or ()] if is_list else [str(series)]
    requests: list[tuple[str, object]] = []
    for text in texts:
        name, transform = split(text)
        # And it may have a comma.
        is_one = _matches(name, spellings) and "," not in (transform or "")
        items = [text] if is_one else text.split(",")
        requests += [split(item) for item in items if item.strip()]
    return requests


def _every_series(offers: list[Offer], source: str) -> tuple[list[str], list[str]]:
    """Return the names of the columns of numbers, and a note about the others."""
    names = [offer.names[1] for offer in offers if _is_numeric(offer.column)]
    if not names:
        raise InputError(f"{source} has no column of numbers.")
    if len(names) > _MOST_UNCHOSEN:
        raise InputError(
            f"{source} has {len(names)} series. Choose among them with {_HOW}: "
            f"{name_some(names, _MOST_UNCHOSEN)}."
        )
    others = [offer.names[1] for offer in offers if offer.names[1] not in names]
    return names, [f"Left out {name_some(others)}: no numbers."] if others else []


def _choice(offer: Offer, given: object) -> Choice:
    name, table = offer.names[0], offer.column.table
    if given is not None:
        return Choice(name, offer, transform_name(given, f"The transform of {name}"), "as you said")
    if code := table.codes[offer.column.position] if table.codes else "":
        transform = transform_name(code, f"In {table.name}, the transform of {name}")
        return Choice(name, offer, transform, f"by the file's code {code}")
    if table.codes:
        table.warnings.append(f"{table.name} has no transform for {name}, so it is read as level.")
    return Choice(name, offer, "level", "by default")


def choose_series(
    tables: list[Table], series: SeriesChoice, source: str
) -> tuple[list[Choice], list[str]]:
    """Return the series to read, in the order in which they were asked for, and notes."""
    offers = [offer for table in tables for offer in _offers(table)]
    requests: list[tuple[str, object]]
    if series is None:
        names, notes = _every_series(offers, source)
        requests = [(name, None) for name in names]
    else:
        requests, notes = _requests(series, offers), []
    if not requests:
        raise InputError(f"{_HOW} names no series.")
    choices = [_choice(_find(name, offers, source), given) for name, given in requests]
    uses = Counter(choice.offer.column.key for choice in choices)
    for k, choice in enumerate(choices):
        if uses[choice.offer.column.key] > 1:
            choices[k] = choice._replace(name=f"{choice.name}_{choice.transform}")
    counts = Counter(choice.name for choice in choices)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{name_some(twice)} would be read twice from {source}. Keep one.")
    return choices, notes


def _months(given: object, what: str) -> int:
    is_digits = isinstance(given, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", given)
    check_count(int(str(given)) if is_digits else given, f"{what}, in months,", 0)
    months = int(str(given))
    if months > _LONGEST_LAG:
        raise InputError(f"{what} is in months, and at most {_LONGEST_LAG}, not {months}.")
    return months


def _lags_by_name(lags: str | Mapping[str, int]) -> list[tuple[str, object]]:
    if isinstance(lags, Mapping):
        return [(str(name), months) for name, months in lags.items()]
    parts = [item.rpartition("=") for item in lags.split(",") if item.strip()]
    if not all(name.strip() for name, _, _ in parts):
        raise InputError(f"Write publication lags like 1 or GDP=3,CPI=1, not {lags!r}.")
    return [(name.strip(), months) for name, _, months in parts]


def publication_lags(lags: LagChoice, choices: list[Choice]) -> list[int]:
    """Return each series' lag in months. A heading stands for every transform of its column."""
    if not (isinstance(lags, Mapping) or (isinstance(lags, str) and "=" in lags)):
        return [_months(lags, "The publication lag")] * len(choices)
    spellings = [(choice.name, *choice.offer.names) for choice in choices]
    found: dict[int, int] = {}
    for name, given in _lags_by_name(lags):
        if not (matches := _matches(name, spellings)):
            hint = _hint(name, [choice.name for choice in choices])
            raise InputError(f"{name!r} has a publication lag, but is no series read. {hint}")
        months = _months(given, f"The publication lag of {name}")
        for k in matches:
            if found.setdefault(k, months) != months:
                raise InputError(f"{choices[k].name} is given two publication lags.")
    return [found.get(k, 0) for k in range(len(choices))]
