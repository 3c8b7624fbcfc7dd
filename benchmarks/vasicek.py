"""The three-factor Vasicek model with jumps, on the weekly swap curve."""

import os
from pathlib import Path

import numpy as np
import pytensor
from scipy.special import gammaln, logsumexp

import bayestsm as bt
from bayestsm.data import regular_dates
from bayestsm.inference.objective import Objective, Target
from bayestsm.studies.runs import read_run
from benchmarks.timing import best_time

MODELS = Path(__file__).parents[1] / "models"


def swap_sample():
    return read_run(MODELS / "vasicek-swaps.toml", os.environ.get("BAYESTSM_DATA")).data


def numpy_loglik(v, y, tau, dt, exact, others):
    """The same likelihood, vectorised, with closed-form loadings and twelve components."""
    k, total, rate = v["reversion_gap"].cumsum(), v["volatility"] ** 2, v["jump_intensity"]
    b, t = -np.expm1(-k * tau[:, None]) / k, tau[:, None]
    convexity = total * (t - b - k * b**2 / 2) / (2 * k**2)
    a = (v["pricing_drift"] * (tau - b[:, 0]) / k[0] - convexity.sum(axis=1)) / tau
    x = np.linalg.solve((b / t)[exact], (y - a)[:, exact].T).T
    errors = (y - a - x @ (b / t).T)[:, others] / v["measurement_sd"]
    constant = np.log(2 * np.pi * v["measurement_sd"] ** 2).sum() / 2
    value = -(errors**2).sum() / 2 - len(y) * (constant + np.linalg.slogdet((b / t)[exact])[1])
    mean = np.r_[v["mean"] - (v["risk_premium"] / k[1:]).sum(), v["risk_premium"] / k[1:]]
    value -= (np.log(np.pi * total / k) + (x[0] - mean) ** 2 * 2 * k / total).sum() / 2
    variance = total / (1 + rate * v["jump_size"] ** 2)
    square = v["jump_size"] ** 2 * variance
    size, n = v["jump_tilt"] * square**0.5, np.arange(12)[:, None, None]
    once, twice = -np.expm1(-k * dt) / k, -np.expm1(-2 * k * dt) / (2 * k)
    move = x[1:] - np.exp(-k * dt) * x[:-1] - (k * mean - rate * size + n * size / dt) * once
    spread = variance * twice + n * (square * twice / dt - (size * once / dt) ** 2)
    weights = n * np.log(rate * dt) - rate * dt - gammaln(n + 1) - np.log(2 * np.pi * spread) / 2
    return value + logsumexp(weights - move**2 / (2 * spread), axis=0).sum()


def jumps():
    """Value and gradient at the posterior mode, beside the value alone and beside NumPy."""
    # Dates one step apart, which is all that the NumPy version handles.
    model, data = bt.Vasicek(factors=3, jumps=True), swap_sample()
    data = bt.YieldPanel(
        regular_dates(data.n_obs, "weekly"), data.values, maturities=data.maturities
    )
    values = bt.fit(model, data, "map", seed=1, progress=False).estimate
    objective, graph = Objective(model, data), model.build(data)
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(values)
    point = [
        x[s.place] if s.parameter.dim else x[s.place].reshape(()) for s in objective.layout.slots
    ]
    alone = pytensor.function(graph.value_vars, graph.logp(), mode="NUMBA", trust_input=True)
    arguments = data.values, data.maturities, data.dt, *model.observation.columns(data)

    def plain(z):
        return numpy_loglik(objective.layout.unpack(z), *arguments)

    moved = [objective.layout.unpack(z) for z in (x, *(x + 1e-7 * np.eye(len(x))))]
    ours, value = best_time(lambda: f(x)), best_time(lambda: alone(*point))
    theirs = best_time(lambda: [numpy_loglik(v, *arguments) for v in moved])
    print(f"Log-likelihood: ours {f(x)[0]:.3f}, NumPy {plain(x):.3f}")
    print(
        f"Value: {1e3 * value:.3f} ms; with the gradient {1e3 * ours:.3f} ms, {ours / value:.1f}x"
    )
    print(f"NumPy, {len(moved)} evaluations: {1e3 * theirs:.1f} ms, {theirs / ours:.0f}x ours")
