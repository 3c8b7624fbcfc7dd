"""The short-rate models, on the weekly bill rate."""

import dataclasses
import os
import time
from pathlib import Path

import arviz_stats as azs
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import bayestsm as bt
from bayestsm.inference import emm
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import curvature
from bayestsm.inference.snp import score_generator
from bayestsm.inference.threads import cores
from bayestsm.models.core.problems import Problem
from bayestsm.models.short_rate.states import SUBSTEPS
from bayestsm.studies.runs import read_run
from benchmarks.timing import best_time

MODELS = Path(__file__).parents[1] / "models"


def bills():
    return read_run(MODELS / "short-rate-level.toml", os.environ.get("BAYESTSM_DATA")).data


def moments():
    """One EMM criterion at full length, beside NumPy drawing its random numbers."""
    data, rng, length = bills(), np.random.default_rng(0), emm.Settings().length
    generator, size = score_generator("4,1,2,1,6", data, 0), (length + emm.BURN_IN) * SUBSTEPS
    for name in "cir", "ct", "sv1", "sv2", "sv1j-sd", "sv2j-sd":
        problem = Problem(model := bt.make_model(name), data)
        f = emm.residuals(problem, generator, length, 0)
        x, parts = problem.layout.pack(next(model.starts(data, rng))), model.parts
        draws = [rng.standard_normal] * (1 + parts.stochastic + parts.tendency + parts.jumps)
        draws += [rng.random] * parts.jumps
        ours = best_time(lambda f=f, x=x: f(x), 1.0)
        theirs = best_time(lambda draws=draws: [draw(size) for draw in draws], 1.0)
        print(f"{name}: {1e3 * ours:.0f} ms; NumPy {1e3 * theirs:.0f} ms; {ours / theirs:.1f}x")


def direct_model(model, data):
    """sv1j with the same priors and step. The path of log V is sampled, and jumps summed out."""
    rates, dt = data.values[:, 0], data.dt
    before, after = rates[:-1], rates[1:]
    with pm.Model() as graph:
        p = model.layout(data).variables()
        memory = pt.exp(-p["variance_reversion"] * dt)
        sd = p["variance_volatility"] / pt.sqrt(2 * p["variance_reversion"])
        log_v = pm.Flat("log_v", shape=len(after))
        steps = pm.Normal.dist(memory * log_v[:-1], sd * pt.sqrt(1 - memory**2))
        pm.Potential(
            "path", pm.logp(pm.Normal.dist(0, sd), log_v[0]) + pm.logp(steps, log_v[1:]).sum()
        )
        counts, expected = np.arange(3.0), p["jump_intensity"] * dt
        weights = pt.exp(-expected) * pt.stack([1.0, expected, pt.expm1(expected) - expected])
        centre = before + p["mean_reversion"] * (p["mean"] - before) * dt
        variance = p["volatility"] ** 2 * pt.exp(log_v) * before * dt + model.tick**2 / 6
        spread = pt.sqrt(variance[:, None] + counts * (before[:, None] * p["jump_sd"]) ** 2)
        pm.NormalMixture("rates", weights, centre[:, None], spread, observed=after)
    return graph


def latent():
    """Smallest bulk ESS a second for sv1j, beside sampling the path: 2 chains each."""
    data, model = bills(), bt.make_model("sv1j")
    names, settings = (
        [p.name for p in model.parameters()],
        {"draws": 1000, "tune": 500, "chains": 2},
    )
    start = bt.fit(model, data, "map", seed=1, progress=False).estimate
    graph = direct_model(model, data)
    compiled = nutpie.compile_pymc_model(graph, initial_points={k: start[k] for k in names})
    began = time.perf_counter()
    ours = bt.fit(model, data, seed=1, progress=False, **settings).draws
    middle = time.perf_counter()
    theirs = nutpie.sample(compiled, seed=1, cores=cores(), progress_bar=False, **settings)
    seconds, rates = (middle - began, time.perf_counter() - middle), []
    for label, draws, spent in zip(
        ("bayestsm", "direct"), (ours, theirs["posterior"].to_dataset()), seconds, strict=True
    ):
        least = min(float(azs.ess(draws[name])) for name in names)
        rates.append(least / spent)
        means = ", ".join(f"{float(draws[name].mean()):.3g}" for name in names)
        print(f"{label}: ESS {least:.0f} in {spent:.0f} s, {rates[-1]:.2f} a second; means {means}")
    print(f"Ratio: {rates[0] / rates[1]:.0f}")


def bias():
    """The discretisation's bias: a Newton step from the truth, on 100 samples of 20,000 weeks."""
    values = {
        "mean": 0.06, "mean_reversion": 0.5, "tendency_reversion": 0.3, "reversion_gap": 1.5,
        "tendency_shape": 6.0, "variance_reversion": 1.5, "variance_volatility": 1.7,
        "variance_shape": 1.5, "jump_intensity": 3.0,
    }  # fmt: skip
    for name, volatility, jump in ("sv1j-sd", 0.035, 0.05), ("sv2j", 0.008, 0.004):
        model, given = bt.make_model(name), values | {"volatility": volatility, "jump_sd": jump}
        truth = {p.name: given[p.name] for p in model.parameters()}
        data = model.simulate(truth, 20_000, ["3m"], frequency="weekly", seed=0).data
        rng, layout, scores, hessians = np.random.default_rng(1), model.layout(data), [], []
        x = layout.pack(truth)
        for k in range(100):
            sample = dataclasses.replace(data, values=model.replicate(truth, data, rng)[1])
            f = Objective(model, sample).function(Target.LIKELIHOOD)
            scores.append(f(x)[1])
            hessians += [curvature(f, x)] if k < 5 else []
        estimates = layout.unpack(
            x + np.linalg.solve(np.mean(hessians, axis=0), np.transpose(scores)).T
        )
        for key, true in truth.items():
            errors = np.log(estimates[key] / true)
            print(f"{name} {key}: {errors.mean():+.1%} ± {errors.std() / 10:.1%}")
