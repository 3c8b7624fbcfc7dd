"""The problems of a fit that has its warnings only as text, as those of release 0.1.0 do."""

from collections.abc import Iterable, Sequence

from bayestsm.models.core.problems import Aspect, Problem, Severity

#: A phrase of a warning -> its code, severity and aspect. The first match counts.
_PHRASES = {
    "too far to carry weight": ("distant-mode", Severity.NOTE, Aspect.IDENTIFICATION),
    "was set aside as degenerate": ("degenerate-mode", Severity.NOTE, Aspect.IDENTIFICATION),
    "Every mode found is degenerate": ("only-degenerate", Severity.FAILURE, Aspect.SUITABILITY),
    "The intervals describe the": ("close-mode", Severity.WARNING, Aspect.IDENTIFICATION),
    "the intervals describe the": ("close-mode", Severity.WARNING, Aspect.IDENTIFICATION),
    "On a boundary": ("boundary", Severity.WARNING, Aspect.IDENTIFICATION),
    "The Hessian is singular": ("singular-hessian", Severity.FAILURE, Aspect.IDENTIFICATION),
    "The Fisher information has": ("unidentified", Severity.WARNING, Aspect.IDENTIFICATION),
    "outer product of the scores": ("singular-scores", Severity.WARNING, Aspect.IDENTIFICATION),
    "the longest trajectory": ("tree-depth", Severity.WARNING, Aspect.IDENTIFICATION),
    "are persistent": ("persistent-errors", Severity.WARNING, Aspect.SUITABILITY),
    "of the slowest factor": ("near-unit-root", Severity.WARNING, Aspect.IDENTIFICATION),
    "R-hat": ("r-hat", Severity.FAILURE, Aspect.COMPUTATION),
    "bulk ESS": ("bulk-ess", Severity.FAILURE, Aspect.COMPUTATION),
    "tail ESS": ("tail-ess", Severity.WARNING, Aspect.COMPUTATION),
    "draws diverged": ("divergences", Severity.WARNING, Aspect.COMPUTATION),
    "BFMI": ("bfmi", Severity.WARNING, Aspect.COMPUTATION),
    "A chain rose": ("higher-mode", Severity.WARNING, Aspect.COMPUTATION),
    "The optimiser stopped": ("stopped", Severity.FAILURE, Aspect.COMPUTATION),
}

#: Two wordings of one of a model's problems share this many first characters.
_OPENING = 20


def from_texts(warnings: Iterable[str], of_model: Sequence[Problem]) -> list[Problem]:
    """Return the problems that the model finds now, and those of the other ``warnings``."""
    openings, found = {problem.message[:_OPENING] for problem in of_model}, list(of_model)
    for text in warnings:
        if text[:_OPENING] in openings:
            continue
        known = (kind for phrase, kind in _PHRASES.items() if phrase in text)
        code, severity, aspect = next(known, ("warning", Severity.WARNING, Aspect.SUITABILITY))
        if code not in [problem.code for problem in of_model]:
            found.append(Problem(code, text, "", severity, aspect))
    return found
