"""Which columns hold the real yields of indexed bonds, by their headings and their table."""

from collections.abc import Sequence

from bayestsm.data.columns import Column, neighbours, shared_title, tables_of, without_columns
from bayestsm.data.maturities import bare_number
from bayestsm.data.meanings import names_real_yields
from bayestsm.data.publishers import Layout, published_curve, published_layout


def real_layout(columns: Sequence[Column]) -> Layout | None:
    """Return the publisher's layout of real yields that all these columns' tables have."""
    yields = [c for c in neighbours(columns) if c.meaning.maturity or c.meaning.parameter]
    layouts = {
        published_layout(table.corner, [c.heading for c in yields if c.table is table], real=True)
        for table in tables_of(columns)
    }
    layout = layouts.pop() if len(layouts) == 1 else None
    return layout if layout and layout.certain else None


def of_real_yields(parameters: list[Column]) -> bool:
    """Whether the yields beside the parameters, or else the title or file, are of indexed bonds."""
    if real := {c.meaning.real for c in neighbours(parameters) if c.meaning.maturity}:
        return real == {True}
    published_as = published_curve(real=True)["file"]
    named = all(published_as in table.name.lower() for table in tables_of(parameters))
    return named or names_real_yields(shared_title(parameters))


def _is_yield(column: Column) -> bool:
    """Whether a column has a maturity, unlike real GDP."""
    numbered = column.meaning.kind == "yield" and bare_number(column.labels[0])
    return bool(column.given or column.meaning.maturity or numbered)


def _is_real(column: Column) -> bool:
    if column.given and column.given.kind == "real":
        return True
    return column.meaning.real and _is_yield(column)


def said_to_be_nominal(columns: list[Column]) -> bool:
    """Whether a code, a word or a publisher's layout marks these columns' yields as nominal."""
    has_parameters = any(column.meaning.parameter for column in columns)
    beside = neighbours(columns) if has_parameters else columns
    yields = [column for column in beside if _is_yield(column)]
    if any(map(_is_real, yields)):
        return False
    if any(c.meaning.published or "nominal" in c.text.lower() for c in yields):
        return True
    title = shared_title(columns).lower()
    if "nominal" in title and not names_real_yields(title.replace("nominal", "")):
        return True
    layout = published_layout(columns[0].table.corner, [column.heading for column in yields])
    return bool(yields and layout and layout.certain)


def _real_as_a_whole(columns: list[Column]) -> bool:
    """Whether one table's columns are real yields, though none of their headings says so."""
    if parameters := [column for column in columns if column.meaning.parameter]:
        return of_real_yields(parameters)
    # Where other columns are marked as real, a title that speaks of real yields means those.
    if any(map(_is_real, neighbours(columns))) or said_to_be_nominal(columns):
        return False
    return names_real_yields(shared_title(columns)) or real_layout(columns) is not None


def split_real(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Return the columns that may be a nominal curve's, and those that are a real curve's."""
    nominal, real = [], []
    for table in tables_of(columns):
        own = [column for column in columns if column.table is table]
        marked = [column for column in own if _is_real(column)]
        others = without_columns(own, marked)
        if marked and any(map(_is_yield, others)):
            real += marked
            # Parameters beside the yields of two curves could be those of either.
            nominal += [column for column in others if not column.meaning.parameter]
        elif marked or _real_as_a_whole(own):
            real += own
        else:
            nominal += own
    return nominal, real
