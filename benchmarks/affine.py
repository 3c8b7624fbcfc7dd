"""One optimiser start of the A_1(3) models, beside the same likelihoods in NumPy."""

import time

import numpy as np
from scipy import integrate, special

from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import climb
from bayestsm.inference.profile import climb_profile
from bayestsm.inference.threads import one_core
from bayestsm.kernels.expansion import expansion_program
from bayestsm.studies.runs import read_run
from benchmarks.timing import best_time
from benchmarks.vasicek import MODELS

MONTHS = np.array([1, 3, 12, 24, 36, 48, 60])
EXACT, OTHERS = [0, 2, 6], [1, 3, 4, 5]


def _invert(v, y, intercept, loadings):
    """The factors, and every part of the log-likelihood but their transitions."""
    x = np.linalg.solve(loadings[EXACT], (y - intercept)[:, EXACT].T).T
    whiten = np.eye(4)
    whiten[np.tril_indices(4, -1)] = -v["error_slope"]
    z = (y - intercept - x @ loadings.T)[:, OTHERS] @ whiten.T / v["own_error_sd"]
    height = np.log(2 * np.pi * v["own_error_sd"] ** 2).sum() / 2
    first = (x[0] ** 2 / 0.01 + np.log(2 * np.pi * 0.01)).sum() / 2
    return x, -(z**2).sum() / 2 - len(y) * (height + np.linalg.slogdet(loadings[EXACT])[1]) - first


def creal_wu(model, v, y):
    p, q = model.space.dynamics.processes(v)
    a, b, path = 0.0, np.zeros(3), []
    for _ in range(60):
        g = b[1:]
        via = g @ q.response[:, 0]
        tilt = q.scale[0] * (b[0] + via)
        a += g @ q.cov @ g / 2 - q.shape[0] * (np.log1p(-tilt) + q.scale[0] * via)
        h = q.transition[0, 0] * ((b[0] + via) / (1 - tilt) - via) + g @ q.cov_slopes[0] @ g / 2
        b = np.array([h, *(g @ q.transition[1:, 1:])]) - 1 / 12
        path.append((a, *b))
    yields = -12 * np.array(path)[MONTHS - 1] / MONTHS[:, None]
    x, value = _invert(v, y, yields[:, 0] + v["rate_intercept"], yields[:, 1:])
    old, new, order = p.transition[0, 0] * x[:-1, 0] / p.scale, x[1:, 0] / p.scale, p.shape - 1
    bessel = np.log(special.ive(order, 2 * np.sqrt(old * new)) / p.scale)
    value += (bessel - (new**0.5 - old**0.5) ** 2 + order / 2 * np.log(new / old)).sum()
    shocks = p.scale * (new - old - p.shape)
    e, f = (x[1:, 1:] - p.drift - x[:-1] @ p.transition[1:].T - shocks[:, None] * p.response.T).T
    a, b, _, d = (p.cov.ravel() + x[:-1, :1] * p.cov_slopes.ravel()).T
    det = a * d - b * b
    return (
        value
        - (np.log(4 * np.pi**2 * det) + (d * e * e - 2 * b * e * f + a * f * f) / det).sum() / 2
    )


def affine(model, v, y):
    """SciPy solves the Riccati equations, and each instruction is one operation on all dates."""
    d = model.space.dynamics.structure(v)

    def slope(z, _):
        b = z[1:]
        change = d.cov_slopes @ b @ b / 2 - d.rate_loadings - b @ d.pricing_reversion
        return [d.pricing_drift @ b + b @ d.cov @ b / 2, *change]

    solved = integrate.odeint(slope, np.zeros(4), np.r_[0, MONTHS / 12], rtol=1e-10, atol=1e-12)
    yields = -12 * solved[1:] / MONTHS[:, None]
    x, value = _invert(v, y, yields[:, 0] + d.rate, yields[:, 1:])
    given = np.concatenate([a.ravel() for a in (d.drift, d.reversion, d.cov, d.cov_slopes[0])])
    r = dict(enumerate([1.0, *given, 1 / 12, *x[:-1].T.copy(), *x[1:].T.copy()]))
    for code, out, a, b, c in expansion_program(3, 1, 2).tolist():
        r[out] = (
            r.get(out, 0) + c * r[a] * r[b]
            if code == 0
            else r[a] ** -0.5
            if code == 1
            else np.log(r[a])
        )
    return value + r[out].sum()


def starts():
    """One QMLE start on 800 months. NumPy's time is that of as many gradients by differences."""
    settings = read_run(MODELS / "affine-monte-carlo.toml").settings
    process, values = settings["truths"]["creal-wu"]
    data = process.simulate(values, 800, MONTHS / 12, seed=0).data
    for plain, model in zip((affine, creal_wu), settings["models"].values(), strict=True):
        objective, calls = Objective(model, data), []
        f, layout = objective.function(Target.LIKELIHOOD), objective.layout
        x = layout.pack(next(model.starts(data, np.random.default_rng(0))))
        climb(lambda z, f=f, calls=calls: calls.append(z) or f(z), x, 1e-5, 30)
        with one_core():
            began = time.perf_counter()
            peak = climb_profile(objective, Target.LIKELIHOOD, x, 1e-5, 30)
            ours = time.perf_counter() - began
        arguments = model, layout.unpack(peak.x), data.values
        one = best_time(lambda plain=plain, arguments=arguments: plain(*arguments))
        theirs = one * len(calls) * (layout.size + 1)
        print(f"{model.name}: log-likelihood {peak.value:.3f}, NumPy {plain(*arguments):.3f}")
        print(f"  NumPy: {1e3 * one:.2f} ms a value, {len(calls)} gradients, {theirs:.0f} s")
        print(f"  Ours: {ours:.2f} s, {theirs / ours:.0f}x")
