"""Forecasts and backtests as text."""

import pandas as pd

from bayestsm.backtesting.benchmarks import BENCHMARKS
from bayestsm.backtesting.result import SIZE, Backtest
from bayestsm.forecasting.forecast import Forecast
from bayestsm.report.text import Columns, as_text, formatted, spaced

_TESTS = {
    "kupiec": "Kupiec",
    "independence": "independence",
    "conditional_coverage": "cond. coverage",
    "wong": "Wong",
    "es_unconditional": "ES mean",
    "es_box_pierce": "ES Box-Pierce",
}

FORECAST_CAPTION = "The mean and the 95% interval, in per cent."


def unit(series: pd.Series | pd.Index, rates: bool = True) -> tuple[str, float]:
    """Return the label and the scale for changes in these series; ``rates`` if they may be."""
    return (", bp", 1e4) if rates and "portfolio" not in set(series) else ("", 1.0)


def _cases(table: pd.DataFrame) -> pd.DataFrame:
    flat = table.reset_index(["tail", "level"])
    return flat.assign(level=[f"{100 * level:g}%" for level in flat["level"]])


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    """Return the mean and the 95% interval in per cent, at a few dates and maturities."""
    labels = spaced(list(forecast.fit.data.labels), 8)
    mean, lower, upper = (100 * part[labels] for part in forecast.band())
    start = dict(zip(forecast.fit.data.labels, 100 * forecast.start, strict=True))
    columns = {"last": [f"{start[label]:z.2f}" for label in labels]}
    for date in spaced(list(forecast.dates), 4):
        triples = zip(mean.loc[date], lower.loc[date], upper.loc[date], strict=True)
        columns[f"{date:%Y-%m-%d}"] = [f"{m:z.2f} ({a:z.2f} to {b:z.2f})" for m, a, b in triples]
    return pd.DataFrame(columns, pd.Index(labels, name=forecast.fit.data.dimension))


def risk_table(risk: pd.DataFrame) -> pd.DataFrame:
    """Return `Forecast.risk` as text."""
    label, scale = unit(risk.index.get_level_values("series"))
    columns: Columns = {
        "var": (f"VaR{label}", "z,.2f", scale),
        "es": (f"ES{label}", "z,.2f", scale),
    }
    return as_text(_cases(risk), columns, ["tail", "level"])


def forecast_title(forecast: Forecast) -> str:
    """Say what the paths are."""
    titles = {"yields": "Zero yields", "rates": "Rates", "returns": "Cumulative log returns"}
    return titles[forecast.fit.data.variable]


def years_table(result: Backtest) -> pd.DataFrame:
    """Return the violations in each year, as text; empty without dates, or within one year."""
    if not (result.dated and result.results):
        return pd.DataFrame()
    counts = result.by_year()["violations"].unstack("year", sort=False)
    text = _cases(counts.sort_index(axis=1).apply(formatted, spec=".0f").rename(columns=str))
    return text if counts.shape[1] > 1 else pd.DataFrame()


def published_tests_table(beside: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return studies' figures as text, with the published ones in brackets."""
    rows: dict[tuple[float, str], dict[str, str]] = {}
    for name, table in beside.items():
        for (level, figure), (theirs, ours) in table[["published", "ours"]].iterrows():
            digits = 0 if figure == "violations" else 2
            row = rows.setdefault((level, name), {"level": f"{100 * level:g}%"})
            row[_TESTS.get(figure, figure)] = f"{ours:.{digits}f} ({theirs:.{digits}f})"
    ordered = sorted(rows, key=lambda key: -key[0])
    names = pd.Index([name for _, name in ordered], name="study")
    return pd.DataFrame([rows[key] for key in ordered], names).fillna("–")


def _p_value(p: float) -> str:
    return "undefined" if pd.isna(p) else f"{p:.3f}{'*' if p < SIZE else ' '}"


def tests_table(result: Backtest) -> pd.DataFrame:
    """Return `Backtest.table` as text, with a star where a test rejects."""
    if (table := result.table()).empty:
        return table
    expected = table["n"] * table.index.get_level_values("level")
    text = _cases(table)[["tail", "level", "n", "violations"]]
    text = text.assign(
        expected=formatted(expected, ".1f").to_numpy(), zone=table["zone"].to_numpy()
    )
    return text.assign(
        **{name: table[key].map(_p_value).to_numpy() for key, name in _TESTS.items()}
    )


def scores_table(result: Backtest) -> pd.DataFrame:
    """Return `Backtest.scores` as text."""
    table = result.scores().reset_index("measure")
    label, scale = unit(table.index)
    names = {"rmse": f"RMSE{label}", "crps": f"CRPS{label}", "log_score": "log score"}
    scales = table["measure"].map({"rmse": scale, "crps": scale, "log_score": 1.0}).astype(float)
    return table[[]].assign(
        **{
            "measure": table["measure"].map(names),
            "model": formatted(scales * table["model"], "z,.3f"),
            "random walk": formatted(scales * table["random_walk"], "z,.3f"),
            "Diebold-Mariano": formatted(table["statistic"], "z.2f"),
            "p-value": table["p_value"].map(_p_value),
        }
    )


def losses_table(result: Backtest) -> pd.DataFrame:
    """Return `Backtest.losses` as text."""
    table = result.losses().reset_index("measure").rename(BENCHMARKS)
    label, scale = unit(result.forecasts["series"])
    names = {"quantile": f"quantile{label}", "fissler_ziegel": "Fissler-Ziegel"}
    scales = table["measure"].map({"quantile": scale, "fissler_ziegel": 1.0}).astype(float)
    return table[[]].assign(
        **{
            "loss": table["measure"].map(names),
            "dates": formatted(table["n"], ",d"),
            "model": formatted(scales * table["model"], "z,.3f"),
            "benchmark": formatted(scales * table["benchmark"], "z,.3f"),
            "ratio": formatted(table["ratio"], ".2f"),
            "Diebold-Mariano": formatted(table["statistic"], "z.2f"),
            "p-value": table["p_value"].map(_p_value),
        }
    )


def windows_table(result: Backtest) -> pd.DataFrame:
    """Count the windows by how they were estimated and how that went."""
    if (windows := result.windows).empty:
        return windows
    counts = pd.crosstab(windows["estimate"], windows["status"])
    return counts.reindex(columns=["ok", "doubtful", "failed"], fill_value=0)


def studies_table(studies: dict[str, Backtest]) -> pd.DataFrame:
    """Set studies side by side: their violations, quantile loss and rejections."""
    rows = {}
    for name, result in studies.items():
        table, row = result.table(), {}
        for level, block in table.groupby("level") if len(table) else ():
            row[f"at {100 * level:g}%"] = f"{block['violations'].sum() / block['n'].sum():.1%}"
        p = table.reindex(columns=list(_TESTS))
        ratio = result.losses().loc[("filtered", "quantile"), "ratio"]
        rows[name] = row | {
            "quantile loss / FHS": "–" if pd.isna(ratio) else f"{ratio:.2f}",
            "tests rejected": f"{(p < SIZE).sum(axis=None)} of {p.count().sum()}",
            "windows not ok": str((result.windows["status"] != "ok").sum()),
            "verdict": "passes" if result.passed else "fails",
        }
    return pd.DataFrame(rows).T.fillna("–").rename_axis("study")
