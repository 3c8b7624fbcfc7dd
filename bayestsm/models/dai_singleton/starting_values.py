"""Starting values for the square-root models, at which every inverted factor is admissible.

The yields' intercept is linear in a few parameters. A linear programme sets them so that each
square-root factor stays above zero, with the mean pricing errors as small as that allows.
"""

from typing import Any

import numpy as np

from bayestsm.data import YieldPanel
from bayestsm.models.core.error_process import matrix_root
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Values
from bayestsm.models.measurement.errors import InversionErrors
from bayestsm.models.measurement.pricing import Pricing

_LEVELS = ("rate_intercept", "pricing_drift", "pricing_shape")

#: What a mean pricing error costs, per unit, against a factor's lying one range too high.
_ERROR_COST = 500.0


class Feasible:
    """A model's factors and mean pricing errors on data without gaps."""

    def __init__(
        self, pricing: Pricing[Any], errors: InversionErrors, data: YieldPanel, layout: Layout
    ) -> None:
        self.pricing, self.data, self.layout = pricing, data, layout
        self.roots: int = pricing.dynamics.roots
        self.exact, self.others = errors.columns(data)
        self.yields = data.to_frame().interpolate(limit_direction="both").to_numpy()

    def settle(self, values: Values) -> Values:
        """Fill in absent parameters, and respect fixed values and bounded priors."""
        small = {s.parameter.name: np.array(0.01) for s in self.layout.slots}
        return self.layout.unpack(self.layout.pack(small | values))

    def invert(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        intercept, loadings = self.pricing.coefficients(values, self.data.maturities)
        moved = self.yields - intercept
        factors = np.linalg.solve(loadings[self.exact], moved[:, self.exact].T).T
        return factors, (moved - factors @ loadings.T).mean(axis=0)[self.others]

    def lift(self, values: Values, margins: np.ndarray) -> Values | None:
        """Set the levels so that each square-root factor clears zero by a share of its range."""
        from scipy.optimize import linprog

        m = self.roots
        factors, errors = self.invert(values)
        if not np.isfinite(factors).all():
            return None
        moves, bounds, effects = [], [], []
        for slot in (s for s in self.layout.slots if s.parameter.name in _LEVELS):
            name, support = slot.parameter.name, slot.support
            for i in np.flatnonzero(slot.free):
                unit, now = (
                    np.eye(len(slot.free))[i].reshape(values[name].shape),
                    values[name].flat[i],
                )
                new_factors, new_errors = self.invert(values | {name: values[name] + unit})
                moves.append((name, unit))
                bounds.append(
                    (support.lower + 0.2 * (support.lower == 1) - now, support.upper - now)
                )
                effects.append(np.r_[(new_factors - factors)[0, :m], new_errors - errors])
        ranges = np.ptp(factors[:, :m], axis=0)
        k = len(errors)
        room = factors[:, :m].min(axis=0) - margins * ranges
        if not moves:
            return values if (factors[:, :m] > 0).all() else None
        raises, shifts = np.split(np.transpose(effects), [m])
        found = linprog(
            np.r_[raises.T @ (1 / ranges), np.full(k, _ERROR_COST)],
            np.block([[-raises, np.zeros((m, k))], [shifts, -np.eye(k)], [-shifts, -np.eye(k)]]),
            np.r_[room, -errors, errors],
            bounds=bounds + [(0.0, np.inf)] * k,
        )
        for (name, unit), step in zip(moves, found.x if found.success else (), strict=False):
            values = values | {name: np.asarray(values[name] + step * unit)}
        return values if found.success else None

    def complete(self, pricing: Values, margins: np.ndarray, share: float) -> Values | None:
        """Find the other parameters that go with rates of mean reversion, if there are any.

        Each square-root factor clears zero by ``margins`` (m,) of its range, and ``share`` of the
        Gaussian factors' own variance is constant.
        """
        values = self.lift(self.settle({"pricing_shape": np.array(2.0)} | pricing), margins)
        # The loadings depend on the volatilities, so go round again.
        for _ in range(2):
            if values is not None:
                found = _from_paths(self.invert(values)[0], self.roots, self.data.dt, share, values)
                values = self.lift(self.settle(values | found), margins)
        return values


def shock_values(
    variance: np.ndarray, response: np.ndarray, cov: np.ndarray, slopes: np.ndarray
) -> Values:
    """Return the parameters of the shocks, from (m,), (g, m), (g, g) and (m, g, g) arrays."""
    covs = np.array([cov, *slopes])
    # A singular covariance is admissible, and has a triangular root all the same.
    roots = np.linalg.qr(matrix_root(covs))[1].mT
    roots = roots * np.where(np.diagonal(roots, axis1=1, axis2=2) < 0, -1, 1)[:, None, :]
    diagonal, below = np.diagonal(roots, axis1=1, axis2=2), roots[:, *np.tril_indices(len(cov), -1)]
    return {
        "root_volatility": variance**0.5,
        "response": response.ravel(),
        "volatility": diagonal[0],
        "cross_volatility": below[0],
        "sensitivity": diagonal[1:].T.ravel(),
        "cross_sensitivity": below[1:].T.ravel(),
    }


def _from_paths(
    factors: np.ndarray, m: int, dt: float, constant_share: float, old: Values
) -> Values:
    """Estimate the volatilities and the real-world drifts by regression."""
    design, moves = np.column_stack([np.ones(len(factors)), factors])[:-1], np.diff(factors, axis=0)
    slopes = np.linalg.lstsq(design, moves[:, m:] / dt)[0]
    shocks = moves[:, m:] - dt * design @ slopes
    response = np.linalg.lstsq(moves[:, :m], shocks)[0]
    own, level = shocks - moves[:, :m] @ response, factors[:, :m].mean(axis=0)
    cov, variance = own.T @ own / (len(own) * dt), (moves[:, :m] ** 2).mean(axis=0) / (level * dt)
    shares = (1 - constant_share) / (max(m, 1) * level[:, None, None])
    values = shock_values(variance, response.T, cov * (constant_share if m else 1), cov * shares)
    return values | {
        "root_volatility": variance**0.5 * np.sign(old.get("root_volatility", 1.0)),
        "root_mean": level,
        "shape": 1.5 + level**2 / factors[:, :m].var(axis=0),
        "drift": slopes[0],
        "reversion": -slopes[1:].T.ravel(),
    }
