"""What a fit records and says about the modes that it did not choose."""

import numpy as np
import xarray as xr

from bayestsm.checks import FIX, PRIOR, intervals_call
from bayestsm.inference.objective import Interpreted, Objective, Target
from bayestsm.inference.optimise import curvature, safe_inverse_root
from bayestsm.inference.search import Mode
from bayestsm.models.core.draws import to_dataset
from bayestsm.models.core.problems import Problem, Severity, note, of_identification

#: A rival this close, in log density, is a serious alternative.
_CLOSE = 10.0


def modes_group(objective: Interpreted, modes: list[Mode]) -> xr.Dataset:
    """Return the parameters, distance, log-likelihood and number of starts of each mode."""
    x = np.array([mode.peak.x for mode in modes])
    return to_dataset(
        objective.model, objective.data, objective.layout.unpack(x), ("mode",)
    ).assign(
        distance=("mode", [modes[0].peak.value - mode.peak.value for mode in modes]),
        loglik=("mode", [objective.loglik(row) for row in x]),
        degenerate=("mode", [mode.objection is not None for mode in modes]),
        starts=("mode", [mode.starts for mode in modes]),
    )


def _main_differences(objective: Objective, target: Target, best: Mode, rival: Mode) -> str:
    """Name the parameters in which a rival lies farthest away, in standard errors."""
    root = safe_inverse_root(curvature(objective.function(target), best.peak.x))
    distance = np.abs(rival.peak.x - best.peak.x) / np.linalg.norm(root, axis=1)
    return ", ".join(objective.layout.labels[i] for i in np.argsort(-distance)[:3])


def _scale(target: Target) -> str:
    return "log-likelihood" if target is Target.LIKELIHOOD else "log posterior"


def _nearest_rival(objective: Objective, target: Target, modes: list[Mode]) -> list[Problem]:
    """Say how near the next mode is, and whether that matters."""
    if len(modes) < 2:
        return []
    best, rival, count = modes[0], modes[1], len(modes) - 1
    distance = best.peak.value - rival.peak.value
    found = (
        f"The search found {count} other local {'maxima' if count > 1 else 'maximum'}. The "
        f"nearest is {distance:,.1f} lower in {_scale(target)} and differs most in "
        f"{_main_differences(objective, target, best, rival)}."
    )
    if distance >= _CLOSE:
        return [note("distant-mode", f"{found} That is too far to carry weight.")]
    message = (
        f"{found} That is close: the intervals describe the highest mode, and may be too narrow."
    )
    remedy = (
        f"Compare the modes and choose one, with {PRIOR} or {FIX}; or allow for them all, with "
        f"{intervals_call('block-bootstrap')}."
    )
    return [of_identification("close-mode", message, remedy)]


def rival_problems(objective: Objective, target: Target, modes: list[Mode]) -> list[Problem]:
    """Warn of rival modes, and of degenerate ones that are higher than the one chosen."""
    best = modes[0]
    found = _nearest_rival(objective, target, [m for m in modes if m.objection == best.objection])
    highest = max(modes, key=lambda mode: mode.peak.value)
    if best.objection:
        message = f"Every mode found is degenerate: {best.objection.message}."
        found.append(Problem("only-degenerate", message, best.objection.remedy, Severity.FAILURE))
    elif highest is not best and highest.objection:
        gain = highest.peak.value - best.peak.value
        message = (
            f"A mode that is {f'{gain:,.1f}' if gain < 1e6 else 'far'} higher in {_scale(target)} "
            f"was set aside as degenerate: in it {highest.objection.message}. "
            "See the table of modes."
        )
        found.append(note("degenerate-mode", message))
    return found
