"""Frequentist intervals of one kind."""

from dataclasses import dataclass

import pandas as pd

from bayestsm.models.core.problems import Problem
from bayestsm.results.fit import Fit
from bayestsm.results.grade import GradedStudy


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(GradedStudy):
    """What `bayestsm.intervals` found. Values are in decimals.

    Attributes
    ----------
    fit : Fit
        The QMLE that they are around.
    kind : str
    prob : float
    table : DataFrame
        A row for each parameter: ``estimate``, ``sd``, ``lower`` and ``upper``. For a profile,
        ``sd`` is that of a normal interval of the same length.
    replications : DataFrame
        A bootstrap's estimates, with a row for each replication; otherwise empty.
    """

    fit: Fit
    kind: str
    prob: float
    table: pd.DataFrame
    replications: pd.DataFrame
    _problems: tuple[Problem, ...]

    def __repr__(self) -> str:
        return f"<{self.prob:.0%} {self.kind} intervals of {self.fit.model.name}: {self.grade}>"

    @property
    def problems(self) -> tuple[Problem, ...]:
        """Those of the fit that this kind does not mend, and its own."""
        return self._problems
