"""Climbing the likelihood with some parameters concentrated out."""

import numpy as np

from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import Peak, climb
from bayestsm.models.core.protocols import Concentrates


def climb_profile(
    objective: Objective, target: Target, x: np.ndarray, tolerance: float, rounds: int
) -> Peak:
    """Climb as `climb` does. For QMLE, set the model's concentrated parameters in closed form."""
    f, layout = objective.function(target), objective.layout
    found = None
    plain = target is Target.LIKELIHOOD and objective.counts is None
    if plain and isinstance(objective.model, Concentrates):
        found = objective.model.concentrated(objective.data)
    slots = [slot for slot in layout.slots if found and slot.parameter.name in found.names]
    if found is None or not all(slot.free.all() for slot in slots):
        return climb(f, x, tolerance, rounds)
    searched = np.ones(layout.size, bool)
    for slot in slots:
        searched[slot.place] = False

    def complete(z: np.ndarray) -> np.ndarray:
        whole = x.copy()
        whole[searched] = z
        try:
            with np.errstate(all="ignore"):
                best = found.best(layout.unpack(whole))
        except np.linalg.LinAlgError:
            return whole * np.nan
        for slot in slots:
            whole[slot.place] = slot.support.to_real(best[slot.parameter.name])
        return whole

    def profile(z: np.ndarray) -> tuple[float, np.ndarray]:
        # The gradient is zero along the concentrated parameters, so the rest is the profile's.
        value, gradient = f(complete(z))
        return value, gradient[searched]

    peak = (
        climb(profile, x[searched], tolerance, rounds)
        if searched.any()
        else Peak(x[:0], f(complete(x[:0]))[0], True)
    )
    return peak._replace(x=complete(peak.x))
