"""Whether the chains can be trusted, as numbers and in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.checks import FIX, PRIOR, name_some, option
from bayestsm.models.core.problems import Problem, of_computation, of_identification

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005
MIN_BFMI = 0.3


def chain_table(columns: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """Return ArviZ's diagnostics of draws (chain, draw, quantity); NaN for a constant."""
    import arviz_stats as azs

    varies = np.ptp(columns, axis=(0, 1)) > 1e-12 * np.abs(columns).max(axis=(0, 1))
    draws = xr.DataArray(columns[..., varies], dims=("chain", "draw", "quantity"))
    statistics = {
        "mcse": azs.mcse(draws),
        "ess_bulk": azs.ess(draws, method="bulk"),
        "ess_tail": azs.ess(draws, method="tail", prob=(0.05, 0.95)),
        "r_hat": azs.rhat(draws) if len(columns) > 1 else draws[0, 0] * np.nan,
    }
    table = pd.DataFrame({name: value.to_numpy() for name, value in statistics.items()})
    return table.set_axis(np.array(labels)[varies]).reindex(labels)


class Diagnostics(NamedTuple):
    """The worst of each diagnostic over all parameters and chains."""

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    min_bfmi: float
    total_draws: int

    @classmethod
    def of(cls, table: pd.DataFrame, statistics: xr.Dataset) -> "Diagnostics":
        energy = statistics["energy"].to_numpy()
        bfmi = (np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1)
        return cls(
            float(table["r_hat"].max()),
            float(table["ess_bulk"].min()),
            float(table["ess_tail"].min()),
            int(statistics["diverging"].sum()),
            float(bfmi.min()),
            energy.size,
        )

    @property
    def passed(self) -> bool:
        return (
            self.max_rhat <= MAX_RHAT
            and self.min_ess_bulk >= MIN_ESS
            and self.divergences <= MAX_DIVERGENT_SHARE * self.total_draws
        )

    def __str__(self) -> str:
        return (
            f"largest R-hat {self.max_rhat:.3f}, smallest bulk ESS {self.min_ess_bulk:,.0f}, "
            f"{self.divergences} of {self.total_draws:,} draws divergent"
        )


def sampling_problems(table: pd.DataFrame, statistics: xr.Dataset) -> list[Problem]:
    """Say what is wrong with the chains, and what to try."""
    found, worst = [], Diagnostics.of(table, statistics)
    longer = f"Raise {option('draws', str(max(4 * statistics.sizes['draw'], 1000)))}"
    if np.isnan(worst.max_rhat):
        message = "R-hat needs at least two chains that move, so convergence is unchecked."
        found.append(of_computation("r-hat", message, f"Use {option('chains', '4')}.", fatal=True))
    if high := list(table.index[table["r_hat"] > MAX_RHAT]):
        message = (
            f"The chains disagree about {name_some(high)}: R-hat reaches {worst.max_rhat:.3f}, "
            f"above {MAX_RHAT}."
        )
        remedy = (
            f"{longer} and {option('tune')}. If that does not help, the posterior may have several "
            "modes: look at the traces."
        )
        found.append(of_computation("r-hat", message, remedy, fatal=True))
    if low := list(table.index[table["ess_bulk"] < MIN_ESS]):
        message = (
            f"There are too few effective draws of {name_some(low)}: bulk ESS falls to "
            f"{worst.min_ess_bulk:.0f}, below {MIN_ESS}."
        )
        found.append(of_computation("bulk-ess", message, f"{longer}.", fatal=True))
    elif low := list(table.index[table["ess_tail"] < MIN_ESS]):
        message = (
            f"The ends of the intervals of {name_some(low)} are imprecise: tail ESS falls to "
            f"{worst.min_ess_tail:.0f}, below {MIN_ESS}."
        )
        found.append(of_computation("tail-ess", message, f"{longer}."))
    if worst.divergences:
        message = (
            f"{worst.divergences} of {worst.total_draws:,} draws diverged, so part of the "
            "posterior may be missing."
        )
        remedy = f"Raise {option('target_accept', '0.999')}, or tighten the priors with {PRIOR}."
        many = worst.divergences > MAX_DIVERGENT_SHARE * worst.total_draws
        found.append(of_computation("divergences", message, remedy, many))
    if (share := float(statistics["reached_max_treedepth"].mean())) > 0.05:
        message = (
            f"{share:.0%} of the draws stopped at the longest trajectory, a sign of a weakly "
            "identified direction."
        )
        remedy = f"Hold a parameter with {FIX}, or tighten its prior with {PRIOR}."
        found.append(of_identification("tree-depth", message, remedy))
    if worst.min_bfmi < MIN_BFMI:
        message = (
            f"The sampler crosses energy levels slowly (BFMI {worst.min_bfmi:.2f}, below "
            f"{MIN_BFMI}), so the tails may be too thin."
        )
        found.append(of_computation("bfmi", message, f"Tighten the priors with {PRIOR}."))
    return found
