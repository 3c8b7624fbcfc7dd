import dataclasses

import numpy as np
import pytest
from scipy import stats

import bayestsm as bt
from bayestsm.evaluation.sensitivity import log_prior
from bayestsm.report import diagnostics


def test_the_log_prior_is_that_of_the_declared_priors(posterior):
    d = {name: array.to_numpy() for name, array in posterior.draws.items()}
    expected = stats.lognorm(0.75, scale=0.6).logpdf(d["decay"]) + sum(
        law.logpdf(d[name]).sum(axis=-1)
        for name, law in {
            "mean_reversion": stats.gamma(1.5, scale=[1 / 6, 1 / 2, 1]),
            "mean": stats.norm([0.05, -0.015, 0], [0.05, 0.03, 0.03]),
            "volatility": stats.lognorm(0.75, scale=[0.01, 0.015, 0.03]),
            "measurement_sd": stats.lognorm(1.5, scale=5e-4),
        }.items()
    )
    np.testing.assert_allclose(log_prior(posterior), expected, atol=1e-6)


def test_it_tells_a_conflict_from_a_prior_that_decides():
    values = {"intercept": 0, "variance_intercept": 1e-5, "persistence": 0.9, "news_share": 0.1}
    data = bt.GARCH().simulate(values | {"autoregression": 0.0}, 400, seed=0).data
    priors = {
        "autoregression": bt.Prior("Normal", mu=0.3, sigma=0.05),
        "news_share": bt.Prior("Beta", alpha=1000, beta=9000),
    }
    table = bt.prior_sensitivity(bt.fit(bt.GARCH(priors=priors), data, seed=0, progress=False))
    assert table.loc["autoregression", "diagnosis"] == "prior and data may conflict"
    assert table.loc["news_share", "diagnosis"] == "the prior decides"
    assert table.loc["intercept", "diagnosis"] == ""


def test_stuck_chains_get_a_message_and_still_a_report(posterior):
    repeated = np.zeros(posterior.draws.sizes["draw"], int)
    stuck = dataclasses.replace(posterior, idata=posterior.idata.isel(draw=repeated))
    with pytest.raises(bt.InputError, match="cannot be reweighted"):
        bt.prior_sensitivity(stuck)
    assert "chain is stuck" in diagnostics.sensitivity(stuck).text


def test_it_needs_a_posterior(qmle):
    with pytest.raises(bt.InputError, match="needs draws by NUTS"):
        bt.prior_sensitivity(qmle)
