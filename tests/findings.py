"""What a model finds wrong with an estimate, as text."""

from bayestsm.models.core.problems import Estimate, Severity


def cautions(model, values, data, sampled):
    return [str(problem) for problem in model.problems(Estimate(values, data, sampled))]


def objection(model, values, data):
    found = [p.message for p in model.screen(values, data) if p.severity is Severity.DEGENERATE]
    return found[0] if found else None


def codes(problems):
    return [problem.code for problem in problems]
