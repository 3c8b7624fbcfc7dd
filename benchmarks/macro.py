"""Eight macro series beside Treasury yields, against pymc-extras on the same system."""

import dataclasses
from pathlib import Path

import numpy as np

import bayestsm as bt
from bayestsm.data import Macro
from bayestsm.studies.runs import read_run
from benchmarks.afns import run_peers, sample_file, time_gradient

RUN = Path(__file__).parents[1] / "models" / "macro-treasury.toml"


def with_gaps(data):
    """The last series quarterly, and the first without its last two months."""
    first, *others, last = data.macro.series
    first = dataclasses.replace(first, values=first.values[: data.dates[-3]])
    last = dataclasses.replace(last, values=last.values[last.values.index.month % 3 == 0])
    return data.with_macro(Macro([first, *others, last]))


def peer_system(fit):
    """The observations and the system's arrays, with yields and factors in per cent."""
    y, system, _ = fit.model.observation._arrays(fit.estimate, fit.data)
    rows = np.where(np.arange(y.shape[1]) < len(fit.data.labels), 100.0, 1.0)
    states = np.where(np.arange(len(system.drift)) < 3, 100.0, 1.0)
    arrays = {
        "y": y * rows,
        "a0": states * system.initial_mean,
        "P0": np.outer(states, states) * system.initial_cov,
        "c": states * system.drift,
        "d": rows * system.intercept,
        "T": np.outer(states, 1 / states) * system.transition,
        "Z": np.outer(rows, 1 / states) * system.loadings,
        "H": np.diag(rows**2 * system.noise_var),
        "Q": np.outer(states, states) * system.shock_cov,
    }
    return arrays, float(np.isfinite(y).sum(axis=0) @ np.log(rows))


def macro():
    """Value and gradient with eight macro series. The peer is given the matrices ready made."""
    complete = read_run(RUN, sample_file().parent).data
    for name, data in ("complete", complete), ("with gaps", with_gaps(complete)):
        fit = bt.fit("afns0", data, "map", seed=1, progress=False)
        arrays, rescaling = peer_system(fit)
        peers, ours = run_peers("system", **arrays), time_gradient(fit.model, data, fit.estimate)
        print(f"{name}: bayestsm {1e3 * ours:.2f} ms, log-likelihood {fit.loglik:.3f}")
        for label, peer in peers.items():
            print(
                f"  {label}: {1e3 * peer['seconds']:.1f} ms, {peer['seconds'] / ours:.0f}x ours, "
                f"log-likelihood {peer['loglik'] + rescaling:.3f}"
                + ("" if peer["finite"] else ", gradient not finite"),
                flush=True,
            )
