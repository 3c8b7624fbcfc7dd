"""The independent-factor AFNS model on other libraries. It runs in the peers' own environment.

Usage: python -m benchmarks.peers TASK PROBLEM.npz; the last line printed is JSON. The filters
work in per cent, because some add an absolute jitter that would swamp decimals.
"""

import json
import sys
import time
from functools import partial

import numpy as np

from benchmarks.timing import best_time

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def system(xp, theta, maturities, dt):
    """State-space arrays, in per cent, from (decay, reversions, means, volatilities, errors)."""
    decay, reversion, mean, volatility = theta[0], theta[1:4], 100 * theta[4:7], 100 * theta[7:10]

    def loadings(tau):
        slope = (1 - xp.exp(-decay * tau)) / (decay * tau)
        return xp.stack([xp.ones_like(slope), slope, slope - xp.exp(-decay * tau)], axis=-1)

    times = np.outer(maturities, (NODES + 1) / 2)
    variance = ((loadings(times) * volatility) ** 2).sum(axis=-1) * times**2
    persistence, stationary = xp.exp(-reversion * dt), volatility**2 / (2 * reversion)
    return {
        "a0": mean,
        "P0": xp.diag(stationary),
        "c": mean * (1 - persistence),
        "d": -(variance * WEIGHTS).sum(axis=-1) / 400,
        "T": xp.diag(persistence),
        "Z": loadings(maturities),
        "H": xp.diag((100 * theta[10:]) ** 2),
        "Q": xp.diag(stationary * (1 - persistence**2)),
    }


def on_statsmodels(y, maturities, dt, theta):
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class Model(MLEModel):
        def update(self, params, **kwargs):
            s = system(np, super().update(params, **kwargs), maturities, dt)
            self["design"], self["obs_intercept"], self["obs_cov"] = s["Z"], s["d"], s["H"]
            self["transition"], self["state_intercept"], self["state_cov"] = s["T"], s["c"], s["Q"]

    model = Model(y, k_states=3, initialization="stationary")
    model["selection"] = np.eye(3)
    return lambda: (model.loglike(theta), model.score(theta))


def on_dynamax(y, maturities, dt, theta):
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    def loglik(theta, y):
        s = system(jax.numpy, theta, maturities, dt)
        params = make_lgssm_params(
            s["a0"], s["P0"], s["T"], s["Q"], s["Z"], s["H"],
            dynamics_bias=s["c"], emissions_bias=s["d"],
        )  # fmt: skip
        return lgssm_filter(params, y).marginal_loglik

    function, data = jax.jit(jax.value_and_grad(loglik)), jax.numpy.asarray(y)
    return lambda: jax.block_until_ready(function(theta, data))


def extras_loglik(name, y, maturities, dt, theta):
    import pytensor
    import pytensor.tensor as pt
    from pymc_extras.statespace.filters import kalman_filter

    s = system(pt, theta, maturities, dt)
    data = pytensor.shared(y, shape=y.shape)
    kalman = getattr(kalman_filter, name)(cov_jitter=0)
    return kalman.build_graph(data, R=pt.eye(3), **s)[-1].sum()


def on_pymc_extras(name, y, maturities, dt, theta):
    import pytensor
    import pytensor.tensor as pt

    x = pt.tensor(shape=theta.shape)
    loglik = extras_loglik(name, y, maturities, dt, x)
    function = pytensor.function([x], [loglik, pt.grad(loglik, x)], mode="NUMBA", trust_input=True)
    return lambda: function(theta)


FILTERS = {
    "pymc-extras ConvergentFilter": partial(on_pymc_extras, "ConvergentFilter"),
    "pymc-extras StandardFilter": partial(on_pymc_extras, "StandardFilter"),
    "statsmodels": on_statsmodels,
    "dynamax": on_dynamax,
}


def time_filters(y, maturities, dt, theta, names=FILTERS):
    """Seconds for value and gradient, and both results, for each peer."""
    results = {}
    for name in map(str, names):
        evaluate = FILTERS[name](100 * y, maturities, float(dt), theta)
        value, gradient = evaluate()
        results[name] = {
            "seconds": best_time(evaluate),
            "loglik": float(value) + y.size * np.log(100),
            "gradient": np.asarray(gradient).tolist(),
        }
    return results


def time_system(y, **arrays):
    """The same for the filters of pymc-extras that take gaps, differentiated by any system."""
    import pytensor
    import pytensor.tensor as pt
    from pymc_extras.statespace.filters import kalman_filter

    results = {}
    for name in "StandardFilter", "UnivariateFilter":
        inputs = {key: pt.tensor(key, shape=array.shape) for key, array in arrays.items()}
        data, identity = pytensor.shared(y, shape=y.shape), pt.eye(len(arrays["a0"]))
        kalman = getattr(kalman_filter, name)(cov_jitter=0)
        loglik = kalman.build_graph(data, R=identity, **inputs)[-1].sum()
        free = list(inputs.values())
        outputs = [loglik, *pt.grad(loglik, free)]
        function = pytensor.function(free, outputs, mode="NUMBA", trust_input=True)
        evaluate = partial(function, *map(np.ascontiguousarray, arrays.values()))
        value, *gradients = evaluate()
        results[f"pymc-extras {name}"] = {
            "seconds": best_time(evaluate),
            "loglik": float(value),
            "finite": all(np.isfinite(gradient).all() for gradient in gradients),
        }
    return results


def time_sampling(y, maturities, dt, theta, priors, settings):
    """Seconds and smallest bulk ESS under nutpie, with the chains started in the best mode."""
    import arviz as az
    import nutpie
    import pymc as pm

    start, offset, parts = {}, 0, []
    with pm.Model() as model:
        for name, (size, arguments) in json.loads(str(priors)).items():
            parts.append(getattr(pm, arguments.pop("distribution"))(name, **arguments, shape=size))
            start[name], offset = theta[offset : offset + size], offset + size
        x = pm.math.concatenate(parts)
        pm.Potential("y", extras_loglik("ConvergentFilter", 100 * y, maturities, float(dt), x))
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    began = time.perf_counter()
    trace = nutpie.sample(compiled, progress_bar=False, seed=1, **json.loads(str(settings)))
    seconds = time.perf_counter() - began
    ess = az.ess(trace, var_names=list(start))
    return {"seconds": seconds, "min_ess": min(float(ess[name].min()) for name in start)}


if __name__ == "__main__":
    task = {"filters": time_filters, "system": time_system, "sampling": time_sampling}[sys.argv[1]]
    print(json.dumps(task(**np.load(sys.argv[2]))))
