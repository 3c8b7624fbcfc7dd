"""Mean-reversion matrices that are stable by construction.

Every matrix whose eigenvalues have positive real parts is, in exactly one way,

    (I + S) N diag(rates) N'

with positive rates, N unit upper triangular and S skew-symmetric (Lyapunov's theorem). Without
N's and S's off-diagonal entries it is diag(rates), the matrix of independent factors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayestsm.models.core.parameters import NO_UNIT, REAL, Parameter
from bayestsm.models.core.priors import Prior

COUPLING = Parameter(
    "reversion_coupling", "factor_pair", REAL, NO_UNIT,
    "Symmetric part of the pull between two factors", Prior("Normal", mu=0.0, sigma=0.5),
)  # fmt: skip
ROTATION = Parameter(
    "reversion_rotation", "factor_pair", REAL, NO_UNIT,
    "Antisymmetric part of the pull between two factors", Prior("Normal", mu=0.0, sigma=0.5),
)  # fmt: skip

Entries = Sequence[tuple[int, int]]


def entry_labels(names: Sequence[str], entries: Entries) -> tuple[str, ...]:
    """Name matrix entries ``row:column``."""
    return tuple(f"{names[i]}:{names[j]}" for i, j in entries)


def scatter(values: Any, entries: Entries, n: int) -> Any:
    """Return the (n, n) tensor that has ``values`` at ``entries`` and zeros elsewhere."""
    basis = np.zeros((len(entries), n, n))
    for k, (i, j) in enumerate(entries):
        basis[k, i, j] = 1.0
    return (values[:, None, None] * basis).sum(axis=0)


def stable_matrix(rates: Any, coupling: Any, rotation: Any, pairs: Entries, n: int) -> Any:
    """Build the matrix from ``rates`` (n,) and the entries of N and S at ``pairs`` (i < j)."""
    triangle, skew = np.eye(n) + scatter(coupling, pairs, n), scatter(rotation, pairs, n)
    return (np.eye(n) + skew - skew.T) @ (triangle * rates) @ triangle.T
