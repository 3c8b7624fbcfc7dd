"""What the data can and cannot tell about the parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.checks import FIX, name_some
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.problems import Problem, of_identification

#: Eigenvalues of the information with a unit diagonal: below the first a direction is invisible,
#: as far as numerical scores can tell; below the second, it is weak.
SINGULAR, WEAK = 1e-10, 1e-4

#: On the unconstrained scale, a parameter with less information than this has none.
_NO_INFORMATION = 1e-12

#: A parameter takes part in a direction if it has this share of its squared length.
_SHARE = 0.02

#: Below this contraction, the prior gives most of the answer.
LOW_CONTRACTION = 0.5


@dataclass(frozen=True, eq=False)
class Identification:
    """The Fisher information of the free parameters that are not on a boundary.

    It is the outer product of the dates' scores, scaled to a unit diagonal, so priors and units
    play no part. It is singular wherever some move leaves every date's likelihood unchanged.

    Attributes
    ----------
    directions : DataFrame
        A row for each eigenvector, weakest first: its ``eigenvalue``, its ``status`` (unidentified,
        weak or identified), and the ``parameters`` that take part in it.
    unidentified : list of str
        The parameters that take part in any unidentified direction.
    contraction : Series
        1 - posterior variance / prior variance, on the unconstrained scale. Empty for QMLE.
    """

    directions: pd.DataFrame
    unidentified: list[str]
    contraction: pd.Series

    @classmethod
    def of(cls, information: xr.Dataset, contraction: pd.Series | None = None) -> "Identification":
        """Analyse the ``information`` group of a fit."""
        matrix, names = information["information"].to_numpy(), information["row"].to_numpy()
        diagonal = np.diag(matrix)
        seen = np.isfinite(diagonal) & (diagonal > _NO_INFORMATION)
        scale = np.where(seen, diagonal, np.inf) ** -0.5
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(matrix * np.outer(scale, scale)))
        shares, flat = vectors.T**2, eigenvalues < SINGULAR
        directions = pd.DataFrame(
            {
                "eigenvalue": np.where(flat, 0.0, eigenvalues),
                "status": np.select(
                    [flat, eigenvalues < WEAK], ["unidentified", "weak"], "identified"
                ),
                "parameters": [
                    [str(names[i]) for i in np.argsort(-row) if row[i] >= min(_SHARE, row.max())]
                    for row in shares
                ],
            }
        )
        unidentified = [str(name) for name in names[shares[flat].sum(axis=0) >= _SHARE]]
        return cls(directions, unidentified, pd.Series() if contraction is None else contraction)

    @property
    def size(self) -> int:
        """The number of parameters examined."""
        return len(self.directions)

    @property
    def rank(self) -> int:
        """The number of directions that the data can see."""
        return int((self.directions["eigenvalue"] > 0).sum())

    @property
    def condition(self) -> float:
        """The largest eigenvalue over the smallest; infinite below full rank."""
        values = self.directions["eigenvalue"]
        return values.max() / values.min() if self.rank == self.size else np.inf

    @property
    def problems(self) -> list[Problem]:
        """What is unidentified."""
        if self.rank == self.size:
            return []
        message = (
            f"The Fisher information has rank {self.rank} of {self.size}: the data do not identify "
            f"{name_some(self.unidentified, 8)}. Any value shown for them comes from the prior or "
            "the start, or rests on a single date."
        )
        remedy = f"Fix {self.size - self.rank} of them, with {FIX}."
        return [of_identification("unidentified", message, remedy)]

    @property
    def warnings(self) -> list[str]:
        """The same in words."""
        return list(map(str, self.problems))

    def __str__(self) -> str:
        sentences = self.warnings or [
            f"The Fisher information has full rank, {self.size}, and a condition number of "
            f"{self.condition:,.0f}."
        ]
        weak = self.directions.loc[self.directions["status"] == "weak", "parameters"]
        if groups := "; or ".join(map(name_some, weak[:3])):
            sentences.append(f"The data hardly separate {groups}.")
        if low := list(self.contraction.index[self.contraction < LOW_CONTRACTION]):
            sentences.append(f"The prior gives most of the answer for {name_some(low, 8)}.")
        return " ".join(sentences)


def contraction(layout: Layout, prior: xr.Dataset, draws: xr.Dataset) -> pd.Series:
    """Return 1 - posterior variance / prior variance for each free parameter, unconstrained."""
    before, after = (
        layout.to_real({str(k): v.to_numpy() for k, v in d.items()}) for d in (prior, draws)
    )
    with np.errstate(invalid="ignore"):
        ratio = after.var(axis=(0, 1)) / before.var(axis=(0, 1))
    return pd.Series(1 - ratio, pd.Index(layout.labels, name="parameter"), name="contraction")
