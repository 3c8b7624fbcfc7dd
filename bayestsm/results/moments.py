"""EMM's test of the model."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr
from scipy import stats

from bayestsm.checks import name_some
from bayestsm.models.core.problems import Problem


@dataclass(frozen=True, eq=False)
class MomentTest:
    """Whether the model can reproduce what the score generator found in the data.

    Attributes
    ----------
    statistic, df, p_value
        Of the χ² test. The degrees of freedom are the scores less the model's parameters.
    scores : DataFrame
        For each parameter of the generator: its ``estimate`` and ``se``, for rates in per cent, and
        the ``t_ratio`` of its mean score under the model. Beyond 2, the model misses that feature.
    """

    statistic: float
    df: int
    p_value: float
    scores: pd.DataFrame

    @classmethod
    def of(cls, moments: xr.Dataset) -> "MomentTest":
        """Read the ``moments`` group of a fit."""
        statistic, df = float(moments["statistic"]), int(moments["df"])
        scores = moments[["estimate", "se", "t_ratio"]].to_dataframe()
        return cls(statistic, df, float(stats.chi2.sf(statistic, df)), scores)

    def __str__(self) -> str:
        return f"χ² {self.statistic:.2f} on {self.df} degrees of freedom, p = {self.p_value:.2g}"

    @property
    def problems(self) -> list[Problem]:
        """A rejection at 5%."""
        if self.p_value >= 0.05:
            return []
        worst = self.scores["t_ratio"].abs().nlargest(3).index
        message = (
            f"The moments reject the model ({self}), most of all those of {name_some(worst)}. "
            "The standard errors assume that it is true."
        )
        remedy = "Add any part that it lacks ('bayestsm fit sv1j-sd' has all), or split the sample."
        return [Problem("moments-reject", message, remedy)]

    @property
    def warnings(self) -> list[str]:
        """The same in words."""
        return list(map(str, self.problems))
