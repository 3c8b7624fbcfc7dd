"""Vasicek's model with a real-world covariance that is free of its pricing."""

import numpy as np
import pytest
from twins import finite_gradient

import bayestsm as bt
from bayestsm.inference.objective import Objective, Target

pytestmark = pytest.mark.thorough

CURVE = "3m,1y,2y,5y,10y,20y,30y"
TIED = {
    "reversion_gap": [0.08, 0.6], "volatility": [0.01, 0.008], "mean": 0.04,
    "pricing_drift": 0.005, "risk_premium": -0.004, "measurement_sd": 4e-4,
}  # fmt: skip
JUMPS = {"jump_intensity": [4.0, 6.0], "jump_size": [0.4, 0.6], "jump_tilt": [0.0, -0.2]}
SEPARATE = TIED | {"pricing_volatility": [0.012, 0.01], "shock_response": -0.8}


def test_it_nests_the_tied_model():
    tied = bt.Vasicek(factors=2, jumps=True)
    data = tied.simulate(TIED | JUMPS, 50, CURVE, seed=0).data
    model = tied.replace(covariance="separate")
    same = TIED | JUMPS | {"pricing_volatility": TIED["volatility"], "shock_response": 0.0}
    found = model.terms_at(model.complete(same, data), data)
    np.testing.assert_allclose(found, tied.terms_at(tied.complete(TIED | JUMPS, data), data))


def test_three_correlated_factors_have_the_kalman_filters_likelihood_and_its_gradient():
    model = bt.Vasicek(factors=3, covariance="separate")
    truth = SEPARATE | {
        "reversion_gap": [0.05, 0.4, 1.0], "volatility": 0.01, "pricing_volatility": 0.012,
        "shock_response": [-0.8, 0.3, -0.5],
    }  # fmt: skip
    data = model.simulate(truth, 40, CURVE, seed=0).data
    values, exact = model.complete(truth, data), [1e-9, 4e-4, 4e-4, 4e-4, 1e-9, 4e-4, 1e-9]
    filtered = model.replace(likelihood="kalman")
    wanted = filtered.terms_at(values | {"measurement_sd": np.array(exact)}, data)
    np.testing.assert_allclose(model.terms_at(values, data), wanted, atol=1e-4)
    objective = Objective(model, data)
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(values)
    np.testing.assert_allclose(f(x)[1], finite_gradient(lambda z: f(z)[0], x, 1e-7), 1e-4, 1e-2)


def test_nuts_recovers_it_with_jumps():
    model = bt.Vasicek(factors=2, jumps=True, covariance="separate")
    data = model.simulate(SEPARATE | JUMPS, 400, CURVE, frequency="weekly", seed=0).data
    result, values = (
        bt.fit(model, data, seed=0, progress=False),
        model.complete(SEPARATE | JUMPS, data),
    )
    truth = np.concatenate([np.ravel(values[p.name]) for p in model.parameters()])
    table = result.summary().iloc[: len(truth)]
    assert result.converged and result.grades["suitability"] == "pass"
    assert ((table["estimate"] - truth).abs() < 3.5 * table["sd"]).all()
    assert np.isfinite(result.term_premia(draws=10).premium.mean).all(axis=None)


def test_on_the_swap_curve_it_has_neither_huge_jumps_nor_a_huge_volatility(swaps):
    wrong, tied = {"unseen-jumps", "excess-volatility"}, bt.Vasicek(factors=3, jumps=True)
    before = bt.fit(tied, swaps, "map", seed=0, progress=False)
    found = [problem for problem in before.problems if problem.code in wrong]
    assert len(found) == 2 and all("covariance=separate" in problem.remedy for problem in found)
    after = bt.fit(tied.replace(covariance="separate"), swaps, "map", seed=0, progress=False)
    assert not wrong & {problem.code for problem in after.problems}


def test_exact_jump_pricing_is_refused_and_the_remedy_says_so():
    with pytest.raises(bt.InputError, match="jump_pricing='baz-das'"):
        bt.Vasicek(jumps=True, jump_pricing="exact", covariance="separate")
    assert "jump_pricing=baz-das" in bt.Vasicek(jumps=True, jump_pricing="exact").convexity_remedy
