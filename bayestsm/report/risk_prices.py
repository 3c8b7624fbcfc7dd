"""ACM's prices of risk: their table and their section of the report."""

import pandas as pd

from bayestsm.analysis.risk_prices import has_risk_prices, prices_of_risk
from bayestsm.report.page import Section, Topic
from bayestsm.report.text import formatted
from bayestsm.results.fit import Fit


def risk_prices_table(fit: Fit) -> pd.DataFrame:
    """Return `prices_of_risk` as text, with t-statistics and p-values in brackets."""
    estimate, ratio, tests = prices_of_risk(fit)
    estimate["constant"] *= 100

    def paired(values: pd.Series, beside: pd.Series, specs: tuple[str, str]) -> pd.Series:
        return formatted(values, specs[0]) + " (" + formatted(beside, specs[1]) + ")"

    columns = {name: paired(estimate[name], ratio[name], ("z.3f", "z.2f")) for name in estimate}
    for name, heading in ("priced", "Wald, all"), ("varying", "Wald, slopes"):
        columns[heading] = paired(tests[name], tests[f"{name}_p_value"], (".1f", ".3f"))
    return pd.DataFrame(columns).rename(columns={"constant": "constant, %"})


def _section(fit: Fit) -> Section:
    text = (
        "A row is one factor's price of risk a month: a constant, and a slope on each factor. "
        "In brackets are t-statistics, and the p-values of the tests that the row is zero."
    )
    return Section("Prices of risk", text, [risk_prices_table(fit)])


PRICES_OF_RISK = Topic(_section, has_risk_prices)
