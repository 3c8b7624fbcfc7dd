"""The tables that the report and the command show, as text in the units that people read."""

import math

import numpy as np
import pandas as pd

from bayestsm.analysis.volatility import volatility_errors
from bayestsm.evaluation.estimates import compare_estimates
from bayestsm.models.core.protocols import ForecastsReturns, OfShortRate, PricesBonds
from bayestsm.report.data_tables import data_facts
from bayestsm.report.text import formatted, number, spaced
from bayestsm.results.fit import Fit
from bayestsm.results.intervals import Intervals

_NO_UNIT = ("ess_bulk", "ess_tail", "r_hat", "sd_ratio", "shift", "status")
_MOST_ROWS = 40


def _in_display_units(fit: Fit, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rescaled numbers, and a table to fill that starts with their units."""
    units = [fit.elements[label].unit for label in table.index]
    scaled = table.drop(columns=list(_NO_UNIT), errors="ignore")
    text = pd.DataFrame({"unit": [unit.label for unit in units]}, table.index)
    return scaled.mul([unit.scale for unit in units], axis=0), text


def _estimates(scaled: pd.DataFrame, prefix: str, errors: pd.Series) -> list[list[str]]:
    """Return the estimates, their sds and their intervals, to the precision of ``errors``."""
    estimate, sd, lower, upper = (
        list(map(number, scaled[prefix + name], errors))
        for name in ("estimate", "sd", "lower", "upper")
    )
    known = scaled[prefix + "sd"] > 0
    interval = [f"{a} to {b}" if k else "–" for a, b, k in zip(lower, upper, known, strict=True)]
    return [estimate, [s if k else "–" for s, k in zip(sd, known, strict=True)], interval]


def _with_notes(text: pd.DataFrame, status: pd.Series) -> pd.DataFrame:
    return text if (status == "free").all() else text.assign(note=status.replace("free", ""))


def summary_table(fit: Fit) -> pd.DataFrame:
    """Return `Fit.summary` as text."""
    summary = fit.summary()
    scaled, text = _in_display_units(fit, summary)
    main, *others = [column for column in scaled if column.startswith("se_")] or [""]
    names = ["mean", "sd"] if fit.sampled else ["estimate", f"se {main[3:]}"]
    text[[*names, "95% interval"]] = list(zip(*_estimates(scaled, "", scaled["sd"]), strict=True))
    for column in others:
        errors = scaled[column].where(scaled[column] > 0)
        text[f"se {column[3:].replace('_', '-')}"] = list(map(number, errors, errors))
    if fit.sampled:
        text["ESS"] = formatted(summary["ess_bulk"], ",.0f")
        text["R-hat"] = formatted(summary["r_hat"], ".3f")
    return _with_notes(text, summary["status"])


def _end(value: float, error: float) -> str:
    return f"{value:g}" if math.isinf(value) else number(value, error)


def intervals_table(found: Intervals) -> pd.DataFrame:
    """Return the table of `bayestsm.intervals` as text."""
    scaled, text = _in_display_units(found.fit, found.table)
    # An interval that has no end takes its precision from the other.
    nearer = np.fmin(scaled["upper"] - scaled["estimate"], scaled["estimate"] - scaled["lower"])
    precision = scaled["sd"].where(np.isfinite(scaled["sd"]), nearer.where(np.isfinite(nearer)))
    columns = ["estimate", "sd", f"{found.prob:.0%} interval"]
    estimates, sds, _ = _estimates(scaled, "", precision)
    lower, upper = (map(_end, scaled[name], precision) for name in ("lower", "upper"))
    spans = [f"{a} to {b}" if a != b else "–" for a, b in zip(lower, upper, strict=True)]
    text[columns] = list(zip(estimates, sds, spans, strict=True))
    return text


def comparison_table(posterior: Fit, other: Fit) -> pd.DataFrame:
    """Return `compare_estimates` as text."""
    comparison, name = compare_estimates(posterior, other), other.method.upper()
    scaled, text = _in_display_units(posterior, comparison)
    for prefix, names in (
        ("posterior_", ["mean", "sd", "95% credible"]),
        (f"{other.method}_", [name, "se", "95% confidence"]),
    ):
        text[names] = list(zip(*_estimates(scaled, prefix, scaled["posterior_sd"]), strict=True))
    text["sd / se"] = formatted(comparison["sd_ratio"], ".2f")
    return _with_notes(text, comparison["status"])


def errors_title(fit: Fit) -> str:
    """Say what the residuals are."""
    if isinstance(fit.model, OfShortRate | ForecastsReturns):
        return "Observed minus one-step forecasts"
    return f"Observed minus fitted {'yields' if isinstance(fit.model, PricesBonds) else 'values'}"


def shown_columns(fit: Fit) -> list[str]:
    """Return the data's columns, with a dense curve cut to its round maturities."""
    if len(fit.rates) <= _MOST_ROWS:
        return list(fit.data.labels)
    zeros = [rate for rate in fit.rates if rate.kind == "zero"]
    kept = [rate for rate in zeros if rate.tenor in (0.25, 0.5) or rate.tenor.is_integer()]
    kept = [zeros[0], *spaced(kept or zeros), zeros[-1]]
    return [rate.label for rate in fit.rates if rate in kept or rate.kind != "zero"]


def errors_table(fit: Fit) -> pd.DataFrame:
    """Return `Fit.errors` as text, in basis points."""
    errors = fit.errors()
    errors = errors.loc[shown_columns(fit)]
    names = {"mean": "mean error", "mae": "MAE", "rmse": "RMSE"}
    columns = {f"{name}, bp": formatted(1e4 * errors[key], "z.2f") for key, name in names.items()}
    return pd.DataFrame({"dates": formatted(errors["n"], ","), **columns})


def volatility_table(fit: Fit) -> pd.DataFrame:
    """Return `volatility_errors` as text, in basis points, at up to eight maturities."""
    table = volatility_errors(fit)
    table = table[table.index.isin(spaced(list(fit.data.labels), 8), "maturity")].reset_index(1)
    names = {"realised": "realised", "fitted": "model", "mean_error": "mean error", "rmse": "RMSE"}
    columns = {f"{name}, bp": formatted(1e4 * table[key], "z.2f") for key, name in names.items()}
    return table[["maturity"]].assign(
        **columns, correlation=formatted(table["correlation"], "z.3f")
    )


def modes_table(fit: Fit, most: int = 8) -> pd.DataFrame:
    """Return the highest of `Fit.modes` as text, with the parameters in which they differ most."""
    modes = fit.modes
    modes = modes[(modes.index < most) | (modes.index == modes["distance"].idxmin())]
    heights = modes[["distance", "loglik"]].where(modes["distance"] > -1e6)
    values, sd = modes[list(fit.elements)], fit.summary()["sd"]
    spread = ((values.max() - values.min()) / sd.where(sd > 0)).dropna()
    text = pd.DataFrame(
        {
            "distance": formatted(heights["distance"], ",.1f"),
            "log-likelihood": formatted(heights["loglik"], ",.1f"),
            "starts": formatted(modes["starts"], "d"),
        }
    )
    for label in values.columns[values.columns.isin(spread.nlargest(3).index)]:
        unit = fit.elements[label].unit
        text[f"{label}, {unit.label}".rstrip(", ")] = formatted(unit.scale * values[label], "z,.3f")
    if modes["degenerate"].any():
        text["note"] = modes["degenerate"].map({True: "degenerate", False: ""})
    return text.set_axis(text.index + 1).rename_axis("mode")


def facts(fit: Fit) -> dict[str, str]:
    """Describe the model, the data and the method in a few lines."""
    settings = "".join(f", {name} {value}" for name, value in fit.settings.items())
    likelihood = f"{fit.loglik:,.2f}"
    if fit.sampled:
        likelihood += " at the best draw"
    if fit.method in ("emm", "ols"):
        likelihood += " at the estimate, which does not maximise it"
    if fit.method == "qmle":
        likelihood += f"; AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}, {fit.n_params} parameters"
    return {
        "Model": fit.model.description,
        **data_facts(fit.data),
        "Method": f"{fit.method.upper()} ({fit.kind}), seed {fit.seed}{settings}",
        "Log-likelihood": likelihood,
        "Identification": str(fit.identification()),
    }


def priors_table(fit: Fit) -> pd.DataFrame:
    """Return what each parameter means, and the prior that it had."""
    rows = {
        slot.parameter.name: {
            "meaning": slot.parameter.description,
            "prior, in decimals": slot.prior.describe() if slot.free.any() else "fixed",
        }
        for slot in fit.model.layout(fit.data).slots
    }
    table = pd.DataFrame(rows).T.rename_axis("parameter")
    return table if "prior" in fit.idata.children else table[["meaning"]]


def parameter_export(fit: Fit, twin: Fit | None) -> pd.DataFrame:
    """Return the summary in decimals, with the twin's beside it and the data's source."""
    table = fit.summary()
    if twin is not None:
        table = table.join(twin.summary().add_prefix(f"{twin.method}_"))
        table["sd_ratio"] = compare_estimates(fit, twin)["sd_ratio"]
    return table.assign(model=fit.model.name, source=fit.data.source)


def published_table(beside: pd.DataFrame) -> pd.DataFrame:
    """Return our figures beside the published ones as text."""

    def shown(value: float) -> str:
        if 0 < abs(value) < 1e-3 and "published_se" in beside:
            return f"{value:.2e}"
        return "–" if math.isnan(value) else f"{value:z,.{1 if abs(value) >= 1000 else 4}f}"

    text, difference = beside.map(shown), beside["ours"] - beside["published"]
    if "published_se" not in beside:
        return text.assign(difference=difference.map(shown))
    text["difference in published se"] = formatted(difference / beside["published_se"], "z.1f")
    return text.rename(columns=lambda name: name.replace("_", " "))
