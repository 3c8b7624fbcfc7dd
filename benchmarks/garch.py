"""GARCH refits and source separation, on the industries' daily returns."""

import os
import time
from pathlib import Path

import numpy as np
from arch import arch_model

import bayestsm as bt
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
