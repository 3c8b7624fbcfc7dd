"""The few maturities that a joint nominal and real model gets, unless the user names others."""

from typing import NamedTuple

import numpy as np

from bayestsm.data.parametric import USUAL_MATURITIES

#: In years. Beyond it, convexity and a few illiquid bonds would drive the fit.
_LONGEST = 10.0


class Handful(NamedTuple):
    """A rule that picks maturities, in years.

    Attributes
    ----------
    usual : those to take where the source has them
    enough : with fewer of the usual ones, the source's own are taken
    fewest : with fewer of its own up to ten years, longer ones are added
    """

    usual: np.ndarray
    enough: int
    fewest: int

    def among(self, own: np.ndarray, interpolate: bool = False) -> np.ndarray:
        """Pick among a source's ascending maturities or, to ``interpolate``, within their range."""
        within = self.usual[(own[0] <= self.usual) & (self.usual <= own[-1])]
        usual = within if interpolate else np.intersect1d(within, own)
        if len(usual) >= self.enough:
            return usual
        count = max(int((own <= _LONGEST).sum()), self.fewest)
        short = own[:count]
        if len(short) <= len(self.usual):
            return short
        # Stand-ins for the usual maturities, each the nearest that is still free.
        free = list(short)
        for years in self.usual[::-1]:
            free.pop(int(np.abs(np.array(free) - years).argmin()))
        return np.setdiff1d(short, free)


NOMINAL = Handful(USUAL_MATURITIES, enough=3, fewest=3)

#: Shorter indexed bonds move with the seasons of the price index and the lag of indexation.
REAL = Handful(np.array([5.0, 7.0, 10.0]), enough=2, fewest=1)
