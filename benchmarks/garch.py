"""GARCH refits and source separation, on the industries' daily returns."""

import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from arch import arch_model
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

import bayestsm as bt
from bayestsm.models.garch.fastica import fastica as our_fastica
from bayestsm.models.garch.separation import separate
from benchmarks.timing import best_time


def garch():
    """A day's refit on 1,000 days of the portfolio, beside arch; both from yesterday's estimate."""
    file = Path(os.environ["BAYESTSM_DATA"], "17_Industry_Portfolios_Daily.CSV")
    data = bt.read_returns(file, start=2003, end=2008).portfolio()
    for model in bt.GARCH(), bt.GARCH(volatility="gjr", distribution="t"):
        last, start, seconds, gaps = None, None, [], []
        for end in range(1300, 1401):
            began = time.perf_counter()
            known = model.given(window := data.head(end, end - 1000))
            last = known, known.maximise(window, last)[0]
            middle = time.perf_counter()
            r, weights = 100 * data.values[end - 1000 : end, 0], 0.94 ** np.arange(75)
            spec = arch_model(
                r, mean="AR", lags=1, o=int(model.volatility == "gjr"), dist=model.distribution
            )
            errors = r[1:76] - np.polyval(np.polyfit(r[:75], r[1:76], 1), r[:75])
            backcast = errors**2 @ weights / weights.sum()
            theirs = spec.fit(disp="off", starting_values=start, backcast=backcast)
            start = theirs.params
            seconds.append((middle - began, time.perf_counter() - middle))
            ours = known.terms_at(last[1], window).sum() - 999 * np.log(100)
            gaps.append(ours - theirs.loglikelihood)
        ours, theirs = 1e3 * np.mean(seconds[1:], axis=0)
        print(f"{model.description}: {ours:.2f} ms; arch {theirs:.1f} ms, {theirs / ours:.0f}x")
        print(f"Our log-likelihood less theirs: {min(gaps):.1e} to {max(gaps):.1e}")


def separation():
    """gJADE with 10 lags, from no earlier estimate, on 1,000 days of 30 simulated assets."""
    values = {"intercept": 0, "autoregression": 0, "variance_intercept": 0.05, "freedom": 5}
    values |= {"persistence": 0.95, "news_share": 0.1}
    mixing = np.random.default_rng(0).normal(0, 0.003, (30, 30))
    model = bt.GARCH(separation="gjade", distribution="t")
    x = model.with_mixing(mixing).simulate(values, 1000, seed=0).data.values
    seconds = best_time(lambda: separate(x, "gjade", 10), 1.0)
    print(f"{seconds:.2f} s; converged: {separate(x, 'gjade', 10).converged}")


def _their_fastica(white, far, **keywords):
    """scikit-learn's iteration in the place of ours: the same contrast, whitening and start."""
    ica = FastICA(whiten=False, w_init=np.eye(white.shape[1]), **keywords)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        ica.fit(white)
    return ica.components_, not caught


#: Our tolerance is on the gradient. Theirs is on 1 - cos of a step, so 1e-4 is 0.014 radians.
ITERATIONS = {
    "ours": our_fastica,
    "scikit-learn, defaults": _their_fastica,
    "scikit-learn, tol=1e-8": partial(_their_fastica, tol=1e-8, max_iter=1000),
}


def _separate_all(iteration, samples, rolling=False):
    """Return each sample's separation and the CPU seconds; a rolling one starts from the last."""
    found = []
    with mock.patch("bayestsm.models.garch.separation.fastica", iteration):
        separate(samples[0], "pca")
        began = time.process_time()
        for x in samples:
            near = found[-1].unmixing if rolling and found else None
            found.append(separate(x, "fastica", near=near))
    return found, time.process_time() - began


def _amari(product):
    """0 for a scaled permutation, and at most 1."""
    p = np.abs(product)
    excess = sum((p.sum(axis=k) / p.max(axis=k) - 1).sum() for k in (0, 1))
    return excess / (2 * len(p) * (len(p) - 1))


def _sources(kind, dates, n, rng):
    if kind == "t(5)":
        return rng.standard_t(5, (dates, n))
    drawn = rng.normal(size=(dates, n))
    variance = np.ones(n)
    for row in drawn:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.08 * row**2 + 0.9 * variance
    return drawn


def _compare(title, samples, rolling=False, mixings=None):
    print(title)
    results = {name: _separate_all(each, samples, rolling) for name, each in ITERATIONS.items()}
    ours, our_seconds = results["ours"]
    for name, (found, seconds) in results.items():
        line = f"  {name:<24}converged {sum(each.converged for each in found)}/{len(found)}"
        line += f", {1e3 * seconds / len(found):.1f} ms, {seconds / our_seconds:.2f}x ours"
        if mixings is not None:
            errors = np.array(
                [
                    (_amari(a.unmixing @ mixing), _amari(b.unmixing @ mixing))
                    for a, b, mixing in zip(found, ours, mixings, strict=True)
                ]
            )
            mean, our_mean = errors.mean(axis=0)
            error = np.diff(errors).std(ddof=1) / np.sqrt(len(errors)) / our_mean
            line += f"; Amari {mean:.4f}, {mean / our_mean:.3f}x ours (se {error:.3f})"
        print(line, flush=True)


def _import_seconds(module):
    """Return the CPU seconds that a module adds to what a GARCH fit imports anyway."""
    code = (
        "import time, scipy.linalg, scipy.optimize, scipy.stats, pandas, bayestsm.models.garch\n"
        f"began = time.process_time(); import {module}; print(time.process_time() - began)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code]))


def fastica():
    """Our FastICA beside scikit-learn's: accuracy on mixtures, and convergence on industries."""
    rng = np.random.default_rng(0)
    for kind in "t(5)", "GARCH":
        for dates, n in (1000, 4), (1000, 17), (5000, 17):
            mixings = rng.normal(size=(20, n, n))
            samples = [_sources(kind, dates, n, rng) @ mixing.T for mixing in mixings]
            _compare(f"{n} {kind} sources, {dates} dates", samples, mixings=mixings)
    file = Path(os.environ["BAYESTSM_DATA"], "17_Industry_Portfolios_Daily.CSV")
    returns = bt.read_returns(file).values
    ends = np.linspace(1000, len(returns), 50, dtype=int)
    _compare("Industries, 1,000 days, windows spread out", [returns[e - 1000 : e] for e in ends])
    daily = [returns[end - 1000 : end] for end in range(len(returns) - 99, len(returns) + 1)]
    _compare("Industries, the last 100 windows, each from the day before", daily, rolling=True)
    ours = _import_seconds("bayestsm.models.garch.fastica")
    theirs = _import_seconds("sklearn.decomposition")
    print(f"Import: ours {1e3 * ours:.0f} ms; scikit-learn {1e3 * theirs:.0f} ms")
