"""Whether the chains can be trusted, as numbers and in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.checks import name_some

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


def sampling_warnings(table: pd.DataFrame, statistics: xr.Dataset) -> list[str]:
    """Say what is wrong with the chains, and what to try."""
    found, worst = [], Diagnostics.of(table, statistics)
    if np.isnan(worst.max_rhat):
        found.append("R-hat needs at least two chains that move, so convergence is unchecked.")
    if high := list(table.index[table["r_hat"] > MAX_RHAT]):
        found.append(
            f"The chains disagree about {name_some(high)}: R-hat reaches {worst.max_rhat:.3f}, "
            f"above {MAX_RHAT}. Raise draws and tune. If that does not help, the posterior may "
            "have several modes: look at the traces."
        )
    if low := list(table.index[table["ess_bulk"] < MIN_ESS]):
        found.append(
            f"There are too few effective draws of {name_some(low)}: bulk ESS falls to "
            f"{worst.min_ess_bulk:.0f}, below {MIN_ESS}. Raise draws."
        )
    elif low := list(table.index[table["ess_tail"] < MIN_ESS]):
        found.append(
            f"The ends of the intervals of {name_some(low)} are imprecise: tail ESS falls to "
            f"{worst.min_ess_tail:.0f}, below {MIN_ESS}. Raise draws."
        )
    if worst.divergences:
        found.append(
            f"{worst.divergences} of {worst.total_draws:,} draws diverged, so part of the "
            "posterior may be missing. Raise target_accept, or tighten the priors."
        )
    if (share := float(statistics["reached_max_treedepth"].mean())) > 0.05:
        found.append(
            f"{share:.0%} of the draws stopped at the longest trajectory, a sign of a weakly "
            "identified direction. Fix a parameter, or tighten its prior."
        )
    if worst.min_bfmi < MIN_BFMI:
        found.append(
            f"The sampler crosses energy levels slowly (BFMI {worst.min_bfmi:.2f}, below "
            f"{MIN_BFMI}), so the tails may be too thin. Tighten the priors."
        )
    return found
