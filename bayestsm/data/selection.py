"""Which columns make up a curve, and the maturity of each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestsm.checks import name_some, option
from bayestsm.data.columns import (
    Column,
    listed,
    shared_title,
    tables_of,
    way_out,
    without_columns,
)
from bayestsm.data.maturities import MATURITY_UNITS, bare_number, maturity_label, plausible_unit
from bayestsm.data.meanings import stated_maturities, title_meaning
from bayestsm.data.prices import has_price_headings
from bayestsm.data.publishers import Meaning
from bayestsm.data.spelling import (
    code_suffix,
    find_maturity,
    in_business_days,
    is_code,
    snap,
    unit_first,
    units_a_year,
)
from bayestsm.errors import InputError

#: In years. No bond is longer, and a curve of several maturities reaches at least a month.
_LONGEST, _SHORTEST = 100.0, 1 / 12

_UNIT_WORDS = r"business.days|days|weeks|months|years"


class NoMaturityError(InputError):
    """No heading is a maturity, so the file may be a table of other series."""


class ForwardRateError(NoMaturityError):
    """The headings are those of forward rates."""


class PriceFileError(NoMaturityError):
    """The headings are those of prices."""


class Point(NamedTuple):
    """A column of a curve, its maturity in years, and what else is known of it."""

    column: Column
    years: float
    meaning: Meaning
    business_days: bool = False

    @property
    def label(self) -> str:
        return maturity_label(self.years)


class Selection(NamedTuple):
    """The columns of a curve by ascending maturity, and what to tell the user."""

    points: list[Point]
    notes: list[str]
    warnings: list[str]


def _stated_point(column: Column) -> Point | None:
    meaning = column.meaning
    if column.given is not None:
        if column.given.kind == "real":
            raise InputError(
                f"{column.given.label} is no maturity of one curve. The model afns-real, "
                "--real-maturities and bayestsm.read_real_yields read a real curve beside a "
                "nominal one."
            )
        if column.given.kind != "zero":
            raise InputError(
                f"{column.given.label} is no maturity of one curve. {option('multicurve')} and "
                "bayestsm.read_multicurve read IBORs, FRAs and proxies beside a curve."
            )
        return Point(column, column.given.tenor, meaning, in_business_days(column.text))
    if meaning.maturity:
        return Point(column, meaning.maturity, meaning, in_business_days(column.text))
    units = [label for label in column.labels[1:] if len(label) > 1 and units_a_year(label)]
    if units and meaning.kind == "yield" and (number := bare_number(column.labels[0])):
        return Point(column, snap(number / (units_a_year(units[0]) or 1)), meaning)
    if meaning.kind == "yield" and len(stated := stated_maturities(column.labels)) > 1:
        raise InputError(
            f"The headings of {listed([column])} disagree on its maturity: "
            f"{' or '.join(map(maturity_label, stated))}. {way_out([column])}"
        )
    return None


def _unit_in_file(columns: list[Column]) -> str | None:
    # Only the plural: "Month" heads a column of dates.
    corners = " ".join(table.corner for table in tables_of(columns)).lower().replace("_", " ")
    found = re.findall(rf"\b({_UNIT_WORDS})\b", corners) or re.findall(
        rf"(?:\n|(?:maturit\w+|tenors?|terms?)\W+)(?:in )?(?:calendar )?({_UNIT_WORDS})",
        shared_title(columns).lower(),
    )
    units = {re.sub(r"\W", "-", unit) for unit in found}
    return units.pop() if len(units) == 1 else None


def _bare_points(columns: list[Column], unit: str | None) -> tuple[list[Point], list[str]]:
    """Read the headings that are only numbers, and return a note on their unit."""
    numbered = [
        (column, number)
        for column in columns
        if column.meaning.kind == "yield" and (number := bare_number(column.labels[0]))
    ]
    if not numbered:
        return [], []
    bare, numbers = [column for column, _ in numbered], [number for _, number in numbered]
    unit = unit or _unit_in_file(columns) or plausible_unit(numbers)
    if unit is None:
        raise InputError(
            f"The maturities {name_some(f'{n:g}' for n in numbers)} have no unit. Give it with "
            f"{option('maturity_unit', '|'.join(MATURITY_UNITS))}. {way_out(bare)}"
        )
    points = [
        Point(column, snap(number / MATURITY_UNITS[unit]), column.meaning, unit == "business-days")
        for column, number in numbered
    ]
    return points, [f"Bare maturities were read as {unit.replace('-', ' ')}."]


def _titled_points(unread: list[Column]) -> list[Point]:
    """Give the only series of a table the maturity in its title."""
    points = []
    for table in tables_of(unread):
        titled = title_meaning(table.title)
        if titled.maturity is None:
            continue
        everything = (Column(table, j) for j in range(len(table.headings)))
        series = [column.key for column in everything if column.holds_numbers()]
        for column in unread:
            if series == [column.key] and column.meaning.kind == "yield":
                meaning = column.meaning._replace(real=column.meaning.real or titled.real)
                points.append(Point(column, titled.maturity, meaning))
    return points


def _one_curve(points: list[Point]) -> tuple[list[Point], list[str]]:
    """Leave out what stands beside a curve without being part of it, unless the user wants it."""
    if not all(unit_first(point.column.labels[0]) for point in points):
        points = [p for p in points if p.column.given or not unit_first(p.column.labels[0])]
    notes = []
    real = [point for point in points if point.meaning.real and not point.column.chosen]
    if real and not all(point.meaning.real for point in points):
        notes.append(
            f"Left out, as real yields: {name_some(p.column.heading for p in real)}. "
            "The model afns-real joins them to the nominal curve."
        )
        points = [point for point in points if point.column.chosen or not point.meaning.real]
    # Publishers print par yields beside the zero yields that they come from.
    zeros = {point.years for point in points if point.meaning.quote == "zero"}
    twins = [p for p in points if p.years in zeros and (p.meaning.quote or "").startswith("par")]
    keys = {point.column.key for point in twins if not point.column.given}
    return [point for point in points if point.column.key not in keys], notes


def check_distinct(columns: Sequence[Column], labels: Sequence[str], what: str) -> None:
    """Refuse columns that share a label, unless they are pieces of one series in several files."""
    sharing = defaultdict(list)
    for column, label in zip(columns, labels, strict=True):
        sharing[label].append(column)
    twins = []
    for group in sharing.values():
        one_a_file = len({column.table.file for column in group}) == len(group)
        one_name = len({column.heading for column in group}) == 1
        if not (one_a_file and (one_name or all(column.given for column in group))):
            twins += group
    if not twins:
        return
    first, second = twins[0].labels, twins[1].labels
    repeated = f" There is more than one column called {first[0]}." if first == second else ""
    blocks = [
        a for a, b in zip(first, second, strict=False) if a != b and _heads_a_block(a, columns)
    ]
    example = repr(blocks[0]) if blocks else "A,B"
    raise InputError(
        f"These columns {what}: {listed(twins)}.{repeated} "
        f"Choose among them with {option('columns', example)}. {way_out(twins)}"
    )


def _heads_a_block(label: str, columns: Sequence[Column]) -> bool:
    return bool(label) and sum(label in column.labels for column in columns) > 1


def _guessed_suffix(point: Point) -> tuple[int, str] | None:
    """Return a code's number and last letter, if the maturity rests on nothing else."""
    stating = [label for label in point.column.labels if find_maturity(label) == point.years]
    if point.meaning.published or not stating or not all(map(is_code, stating)):
        return None
    return code_suffix(stating[0])


def _implausible(points: list[Point]) -> str | None:
    """Say why these maturities are more likely a misreading than a curve."""
    first, last = points[0], points[-1]
    if last.years > _LONGEST or (first.years > 20 and last.years > 60):
        return f"it would run from {first.label} to {last.label}"
    if first.years < last.years < _SHORTEST:
        return f"it would end at {last.label}"
    suffixes = [_guessed_suffix(point) for point in points]
    counts = {suffix[0] for suffix in suffixes if suffix}
    letters = {suffix[1] for suffix in suffixes if suffix}
    bond_like = 10 in counts or (counts & {2, 5} and letters == {"d"})
    if all(suffixes) and len(letters) == 1 and bond_like and not counts & {6, 9, 12}:
        return f"the {letters.pop().upper()} in its codes may stand for their frequency"
    return None


def _no_curve(columns: list[Column]) -> InputError:
    name = columns[0].table.name
    forward = [column for column in columns if column.meaning.kind == "forward"]
    if 2 * len(forward) >= len(columns):
        return ForwardRateError(
            f"{name} holds forward rates, which are not yields: {listed(forward, 4)}. Use the "
            f"publisher's spot or par yields. {way_out(columns)}"
        )
    if has_price_headings(columns):
        return PriceFileError(
            f"No heading is a maturity, and {name} looks like prices: {listed(columns)}. Read them "
            f"with --returns prices (bayestsm.read_returns in Python). {way_out(columns)}"
        )
    alone = (
        f"For a single rate, {option('maturities', '3m')} is enough. " if len(columns) == 1 else ""
    )
    return NoMaturityError(
        f"No heading is a maturity, such as 3m or 10y: there are {listed(columns)}. "
        f"{way_out(columns)} {alone}bayestsm.read_series reads other rates and returns."
    )


def _warnings(points: list[Point], dropped: list[Column]) -> list[str]:
    """Warn of columns that may be wanted and were left out, and of some that were let in."""
    found = []
    unread = [
        c for c in dropped if c.meaning.kind in ("yield", "range") and not c.meaning.published
    ]
    unread = [c for c in unread if not c.meaning.maturity and c.heading and c.holds_numbers()]
    if asked := [column for column in dropped if column.chosen]:
        found.append(f"Left out {listed(asked)}, which you named. {way_out(asked)}")
    elif len(unread) >= len(points):
        found.append(
            f"Left out {len(unread)} of {len(unread) + len(points)} columns of numbers, as their "
            f"headings give no single maturity: {listed(unread)}. {way_out(unread)}"
        )
    if forward := [point.column for point in points if point.meaning.kind == "forward"]:
        found.append(f"By their headings, {listed(forward, 4)} are forward rates, not yields.")
    if len({point.meaning.real for point in points}) > 1:
        found.append("By their headings, the columns mix real and nominal yields.")
    return found


def select_curve(columns: list[Column], wanted: np.ndarray | None, unit: str | None) -> Selection:
    """Find the columns of a curve. A lone column with no maturity takes the one ``wanted``."""
    points = [point for column in columns if (point := _stated_point(column))]
    unread = without_columns(columns, (point.column for point in points))
    bare, notes = _bare_points(unread, unit)
    unread = without_columns(unread, (point.column for point in bare))
    points += bare + _titled_points(unread)
    if not points and wanted is not None and len(wanted) == len(columns) == 1:
        points = [Point(columns[0]._replace(chosen=True), wanted[0], columns[0].meaning)]
        notes.append(f"The only column was taken as the {points[0].label} rate.")
    if not points:
        raise _no_curve(columns)
    points, beside = _one_curve(points)
    points.sort(key=lambda point: point.years)
    used = [point.column for point in points]
    check_distinct(used, [point.label for point in points], "share maturities")
    if not any(column.given for column in used) and (reason := _implausible(points)):
        raise InputError(f"{listed(used)} make no plausible curve: {reason}. {way_out(used)}")
    dropped = without_columns(columns, used)
    others = [c for c in dropped if not (beside and c.meaning.real and c.meaning.maturity)]
    notes += beside + left_out(others, "no yield at a maturity")
    return Selection(points, notes, _warnings(points, dropped))


def left_out(columns: list[Column], why: str) -> list[str]:
    """Return a note that names these columns, if there are any."""
    names = dict.fromkeys(column.heading or "a column with no heading" for column in columns)
    return [f"Left out, as {why}: {name_some(names, 30)}."] if names else []
