"""Profile-likelihood intervals: the values that a likelihood-ratio test does not reject."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import climb, curvature, safe_inverse_root
from bayestsm.inference.search import FARTHEST, climb_off_bounds, near_bounds
from bayestsm.models.core.parameters import Quantity

#: The quantity is held by a penalty whose width is this share of the first step.
_SLACK = 0.02

#: An end is found when the root of the likelihood-ratio statistic is this near its critical value.
_TOLERANCE = 0.005

#: If the root leaps to that value from this far below it, the optimiser has left the profile.
_JUMP = 0.1

#: After the first few steps, which aim at the end, a flat profile is crossed by doubling.
_AIMED, _MOST_STEPS = 3, 40


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile likelihood of one element of a parameter, or of a derived quantity.

    Attributes
    ----------
    label : the element's name
    highest : the maximum of the log-likelihood
    critical : the root of the likelihood-ratio statistic at an interval's ends
    """

    objective: Objective
    label: str
    quantity: Quantity
    highest: float
    critical: float

    @cached_property
    def _entry(self) -> int | None:
        labels = self.objective.layout.labels
        return labels.index(self.label) if self.label in labels else None

    def _place(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the element on the unconstrained scale, and its gradient."""
        moves, layout = np.eye(len(x)), self.objective.layout
        if self._entry is not None:
            return x[self._entry], moves[self._entry]
        points = np.vstack([x, x + 1e-6 * moves, x - 1e-6 * moves])
        values = self.objective.model.with_derived(layout.unpack(points))[self.quantity.name]
        column = self.quantity.labels(layout.coords).index(self.label)
        places = self.quantity.support.to_real(values.reshape(len(points), -1)[:, column])
        with np.errstate(invalid="ignore"):
            return places[0], np.subtract(*places[1:].reshape(2, -1)) / 2e-6

    def _held(self, x: np.ndarray, wanted: float, width: float) -> tuple[np.ndarray, float]:
        """Maximise with the element near ``wanted``. Wherever that ends is on the profile.

        Returns the point and its log-likelihood.
        """
        f, layout = self.objective.function(Target.LIKELIHOOD), self.objective.layout

        def penalised(z: np.ndarray) -> tuple[float, np.ndarray]:
            (value, gradient), (place, slopes) = f(z), self._place(z)
            if not np.isfinite(place + slopes.sum()):
                return -np.inf, np.zeros(len(z))
            miss = (place - wanted) / width
            return value - miss**2 / 2, gradient - miss / width * slopes

        start = near_bounds(x, layout)
        peak = climb_off_bounds(lambda z: climb(penalised, z, 1e-5, 10), penalised, start, layout)
        return peak.x, f(peak.x)[0]

    def _leave_bound(self, x: np.ndarray) -> np.ndarray:
        """Bring an element on its bound to where the likelihood first notices it."""
        f, layout = self.objective.function(Target.LIKELIHOOD), self.objective.layout
        x, inward = near_bounds(x, layout), np.zeros(len(x))
        if self._entry is None or abs(x[self._entry]) < FARTHEST:
            return x
        inward[self._entry], floor = -layout.towards_bound(x)[self._entry], f(x)[0] - 0.01
        for _ in range(2 * int(FARTHEST)):
            if not f(x + inward)[0] > floor:
                break
            x = x + inward
        return x

    def end(self, mode: np.ndarray, side: int) -> tuple[float, float]:
        """Follow the profile from a mode, down (-1) or up (1), to the critical value.

        Returns the end on the unconstrained scale, and the highest log-likelihood met. The end is
        infinite if the profile never falls that far, and NaN if it cannot be followed.
        """
        f, x = self.objective.function(Target.LIKELIHOOD), self._leave_bound(mode)
        (origin, slopes), best = self._place(x), f(x)[0]
        if not np.isfinite(origin + slopes.sum()):
            return np.nan, best
        sd = np.linalg.norm(slopes @ safe_inverse_root(curvature(f, x)))
        support = self.quantity.support
        bounded = np.isfinite(support.lower) or np.isfinite(support.upper)
        step = min(self.critical * sd, 1.0) if bounded else self.critical * sd
        reach = max(FARTHEST - side * origin, step) if bounded else 1e4 * step
        # The distances from the origin, and the roots of the statistic, on either side of the end.
        inside, outside, distance = (0.0, self._root(best)), None, step
        for count in range(_MOST_STEPS):
            found, value = self._held(x, origin + side * distance, _SLACK * step)
            best, root = max(best, value), self._root(value)
            if abs(root - self.critical) < _TOLERANCE:
                return self._place(found)[0], best
            if root > self.critical:
                outside = distance, root
            else:
                x, inside = found, (distance, root)
            if outside is None and distance >= reach:
                return side * np.inf, best
            if outside is not None and outside[0] - inside[0] < 1e-3 * step:
                # A profile is continuous, up to where the likelihood ceases to exist.
                stalled = np.isfinite(outside[1]) and self.critical - inside[1] > _JUMP
                return np.nan if stalled else self._place(x)[0], best
            distance = min(self._next(inside, outside, 1.1 if count < _AIMED else 2.0), reach)
        return np.nan, best

    def _root(self, value: float) -> float:
        return float(np.sqrt(2 * max(self.highest - value, 0.0)))

    def _next(
        self, inside: tuple[float, float], outside: tuple[float, float] | None, growth: float
    ) -> float:
        """Return the next distance to try. The root is about linear in it."""
        near, root = inside
        if outside is None:
            return near * float(np.clip(self.critical / max(root, 1e-9), growth, 3.0))
        share = (self.critical - root) / (outside[1] - root) if np.isfinite(outside[1]) else 0.5
        return near + float(np.clip(share, 0.05, 0.95)) * (outside[0] - near)


def profile_interval(profile: Profile, modes: np.ndarray) -> tuple[float, float, float]:
    """Return the ends of an interval around all the modes (k, size), and the highest value met."""
    lower, upper = (np.array([profile.end(x, side) for x in modes]) for side in (-1, 1))
    ends = profile.quantity.support.from_real(np.array([lower[:, 0].min(), upper[:, 0].max()]))
    return ends[0], ends[1], max(lower[:, 1].max(), upper[:, 1].max())
