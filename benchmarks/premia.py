"""ACM beside pyacm, and the cost of the quadratic filter's gradient."""

import os
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
from pyacm import NominalACM

import bayestsm as bt
from bayestsm import ops
from benchmarks.timing import best_time


def acm():
    """Five factors from monthly averages, then fitted yields and premia on every day."""
    file = Path(os.environ["BAYESTSM_DATA"], "gsw-parameters.csv")
    daily = bt.read_yields(file, maturities="1m..10y", end="2018-03")
    frame, months = daily.to_frame().set_axis(range(1, 121), axis=1), [6, *range(12, 121, 12)]
    model = bt.ACM(intercept=False, return_maturities=np.array(months) / 12)

    def ours():
        known = model.given(monthly := daily.average("monthly"))
        values = known.regress(monthly).values
        x = known.filter_factors(values, daily)
        fitted, neutral = (known.pricer(values, daily.rates, flag)(x) for flag in (False, True))
        return fitted - neutral

    def theirs():
        return NominalACM(frame, selected_maturities=months).tp

    def whole():
        return bt.fit(model, daily.average("monthly"), "ols", seed=0, progress=False)

    a, b, c = map(best_time, (ours, theirs, whole))
    print(f"{len(daily.dates):,} days: {1e3 * a:.0f} ms; pyacm {1e3 * b:.0f} ms, {b / a:.1f}x")
    print(
        f"Largest difference of the premia: {1e4 * np.abs(ours() - theirs()).max(axis=None):.2f} bp"
    )
    print(f"A whole fit, with the covariance and draws that pyacm lacks: {1e3 * c:.0f} ms")


def quadratic():
    """The quadratic filter on 313 dates of 16 series and five factors."""
    rng = np.random.default_rng(0)
    forms = rng.normal(0, 0.3, (16, 6, 6))
    forms[:, :5, :5] *= 0.05
    x = np.c_[rng.normal(0, 0.1, (313, 5)).cumsum(axis=0), np.ones(313)]
    y = np.einsum("ti,mij,tj->tm", x, forms, x) + rng.normal(0, 0.05, (313, 16))
    arrays = (
        forms,
        np.full(16, 0.0025),
        np.zeros(5),
        np.eye(5),
        np.eye(5) / 100,
        x[0, :5],
        np.eye(5),
    )
    inputs = [pt.tensor(shape=array.shape) for array in arrays]
    for reset in True, False:
        value = ops.quadratic_terms(y, ops.QuadraticSystem(*inputs), reset=reset).sum()
        functions = (
            pytensor.function(inputs, outputs, mode="NUMBA")
            for outputs in (value, [value, *pytensor.grad(value, inputs)])
        )
        alone, both = (best_time(lambda f=f: f(*arrays)) for f in functions)
        print(
            f"reset={reset}: value {1e3 * alone:.2f} ms; with its gradient {1e3 * both:.2f} ms, "
            f"{both / alone:.1f}x"
        )
