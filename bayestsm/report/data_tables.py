"""The tables that describe a panel, as text."""

import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data import QUOTES, Description, Panel, YieldPanel
from bayestsm.report.text import formatted, spaced

_MOST_ROWS = 10


def data_facts(data: Panel) -> dict[str, str]:
    """Say what the data are, and what units and quotes they came in."""
    facts = {
        "Data": f"{data.source or 'a panel'}: {data.n_obs:,} {data.frequency} dates, "
        f"{data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}"
    }
    if data.surveys is not None:
        facts["Surveys"] = data.surveys.description
    if data.macro is not None:
        facts["Macro series"] = data.macro.description
    if not isinstance(data, YieldPanel):
        return facts | {"Series": name_some(data.labels, 20), "Read as": data.units}
    quotes = " and ".join(QUOTES.get(quote, quote) for quote in data.quote.split("+"))
    return facts | {"Maturities": name_some(data.labels, 20), "Read as": f"{quotes}; {data.units}"}


def reading_notes(data: Panel) -> tuple[str, ...]:
    """Say how the data and any surveys and macro series were read."""
    parts = (part for part in (data, data.surveys, data.macro) if part is not None)
    return tuple(note for part in parts for note in part.notes)


def _moments(table: pd.DataFrame, scale: float, spec: str) -> pd.DataFrame:
    scaled = ("mean", "sd", "min", "max")
    columns = {
        name.replace("_", " "): formatted(scale * column, spec)
        if name in scaled
        else formatted(column, "z.4f")
        for name, column in table.items()
    }
    return pd.DataFrame(columns | {"n": formatted(table["n"], ",")})


def _correlations(table: pd.DataFrame) -> pd.DataFrame:
    shown = spaced(list(table.columns))
    return table.loc[shown, shown].apply(formatted, spec="z.3f")


def description_tables(found: Description) -> dict[str, pd.DataFrame]:
    """Return each table under its title. Long lists are cut to their largest entries."""
    gaps, moves = found.gaps.head(_MOST_ROWS), found.large_moves.head(_MOST_ROWS)
    components = found.components.loc[spaced(list(found.components.index))]
    components = components.apply(formatted, spec="z.3f")
    components.loc["% explained"] = formatted(100 * found.explained, ".2f")
    tables = {
        "Levels, %": _moments(found.levels, 100, "z.4f"),
        "Changes, bp": _moments(found.changes, 1e4, "z,.2f"),
        "Correlations of levels": _correlations(found.level_correlations),
        "Correlations of changes": _correlations(found.change_correlations),
        "Principal components of levels": components,
        f"Gaps: {len(found.gaps):,}, longest first": gaps.set_index("column").astype(str),
        f"Three-sigma moves: {len(found.large_moves):,}, largest first": pd.DataFrame(
            {
                "date": moves["date"].astype(str),
                "column": moves["column"],
                "change, bp": formatted(1e4 * moves["change"], ",.1f"),
                "sigmas": formatted(moves["sigmas"], ".1f"),
            }
        ).set_index("date"),
    }
    if found.headings.empty:
        return tables
    columns = found.headings.rename(columns={"read_as": "read as"}).set_index("heading")
    return {"Columns": columns} | tables
