"""The densities of square-root rates and factors where a step can reach zero."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats
from twins import finite_gradient

import bayestsm as bt
from bayestsm import ops
from bayestsm.inference.objective import Objective, Target
from bayestsm.ops.densities import diffusion_terms

pytestmark = pytest.mark.thorough

MONTH = 1 / 12


def cir_law(before, dt, reversion, mean, variance):
    scale = variance * -np.expm1(-reversion * dt) / (4 * reversion)
    freedom = 4 * reversion * mean / variance
    return stats.ncx2(freedom, before * np.exp(-reversion * dt) / scale, 0, scale)


def test_a_simulated_rate_near_zero_has_the_exact_law():
    values = {"mean": 0.03, "mean_reversion": 0.2, "volatility": 0.2}
    step = bt.make_model("cir").stepper(values, 1 / 52)
    start = np.tile([2e-4, 0.2 * 2e-4**0.5, 0.03], (20_000, 1))
    drawn = step(start, 1, np.random.default_rng(0))[:, 0, 0]
    law, points = cir_law(2e-4, 1 / 52, 0.2, 0.03, 0.04), np.array([2e-6, 1e-5, 1e-4, 5e-4, 2e-3])
    np.testing.assert_allclose((drawn[:, None] < points).mean(axis=0), law.cdf(points), atol=0.01)


def test_with_a_still_variance_sv1_is_cir_near_zero():
    values = {"mean": 0.01, "mean_reversion": 0.5, "volatility": 0.09}
    data = bt.make_model("cir").simulate(values, 1500, "3m", frequency="weekly", seed=2).data
    rates = data.values[:, 0]
    assert rates.min() < 2e-4
    still = values | {"variance_reversion": 2.0, "variance_volatility": 1e-6}
    found = bt.make_model("sv1", tick=0).terms_at(still, data)[1:]
    wanted = cir_law(rates[:-1], data.dt, 0.5, 0.01, 0.09**2).logpdf(rates[1:])
    np.testing.assert_allclose(found, wanted, atol=3e-3)


def test_rounded_rates_that_stick_at_the_lowest_quote_are_recovered():
    truth = {"mean": 0.04, "mean_reversion": 0.2, "volatility": 0.2}
    truth |= {"variance_reversion": 2.0, "variance_volatility": 1.0}
    data = bt.make_model("sv1").simulate(truth, 2000, "3m", frequency="weekly", seed=0).data
    assert (data.values < 1.5e-4).mean() > 0.05
    result = bt.fit("sv1", data, "map", seed=0, progress=False)
    table = result.summary().loc[list(truth)]
    assert result.converged
    assert ((table["estimate"] - list(truth.values())).abs() < 3 * table["sd"]).all()


def test_the_particle_filter_follows_a_rate_to_zero_and_back():
    truth = {"mean": 0.01, "mean_reversion": 0.5, "volatility": 0.12}
    truth |= {"variance_reversion": 2.0, "variance_volatility": 1.0}
    model, rng = bt.make_model("sv1"), np.random.default_rng(0)
    data = model.simulate(truth, 1000, "3m", frequency="weekly", seed=0).data
    assert (data.values < 1.5e-4).mean() > 0.03 and (data.values > 0.005).mean() > 0.3
    rows = model.particle_filter(model.complete(truth, data), data, 2000, rng)
    assert np.sum(rows, axis=0)[0] == pytest.approx(model.terms_at(truth, data).sum(), abs=2)


DIFFUSION = {
    "drift": np.array([0.008, 0.01]),
    "mean_reversion": np.array([[0.4, 0.0], [0.5, 1.2]]),
    "cov": np.diag([0.0, 1e-5]),
    "cov_slopes": np.array([[[0.01, 0.004], [0.004, 0.0016 + 0.01]]]),
}


def step_density(terms, before, points):
    """Return the density of steps from one point to each of many."""
    factors = np.stack([np.tile(before, (len(points), 1)), points], axis=1).reshape(-1, 2)
    return np.exp(terms(factors, MONTH, **DIFFUSION).eval(mode="FAST_COMPILE")[1::2])


def root_density(before, points):
    """Return the density of steps of the square-root factor itself, not of the inverted one."""
    width = 0.1 * 0.01 * MONTH

    def unrounded(x):
        slope = -np.expm1(-x[..., 0] / width)
        return np.stack([x[..., 0] + width * np.log(slope), x[..., 1]], axis=-1), slope

    inverted, slope = unrounded(points)
    return step_density(diffusion_terms, unrounded(before)[0], inverted) / slope


@pytest.mark.parametrize("start", [1e-4, 2e-3, 0.05, 0.3])
def test_an_affine_step_has_the_exact_marginal_and_the_simulated_moments(start):
    rng, before = np.random.default_rng(0), np.array([start, 0.01])
    law = cir_law(start, MONTH, 0.4, 0.02, 0.01)
    root, gaussian = np.tile(before, (100_000, 1)).T
    for _ in range(40):
        h = MONTH / 40
        new = cir_law(root, h, 0.4, 0.02, 0.01).rvs(random_state=rng)
        level = (root + new) / 2
        shock = new - root - h * (0.008 - 0.4 * level)
        own = np.sqrt(h * (1e-5 + 0.01 * level)) * rng.standard_normal(len(new))
        gaussian = gaussian + h * (0.01 - 0.5 * level - 1.2 * gaussian) + 0.4 * shock + own
        root = new
    roots = np.linspace(law.ppf(1e-7) ** 0.5, law.isf(1e-7) ** 0.5, 201) ** 2
    others = gaussian.mean() + gaussian.std() * np.linspace(-12, 12, 241)
    points = np.stack(np.meshgrid(roots, others, indexing="ij"), axis=-1).reshape(-1, 2)
    density = root_density(before, points).reshape(len(roots), -1)
    marginal = integrate.trapezoid(density, others)
    np.testing.assert_allclose(marginal, law.pdf(roots), atol=2e-3 * law.pdf(roots).max())
    z, drawn = ((x - gaussian.mean()) / gaussian.std() for x in (others, gaussian))
    weights = integrate.trapezoid(density, roots, axis=0) * np.gradient(others)
    for power, tolerance in (1, 0.015), (2, 0.025), (3, 0.08):
        assert weights @ z**power == pytest.approx(np.mean(drawn**power), abs=tolerance)


def test_the_expansion_is_kept_far_from_zero_and_fails_near_it():
    far, near = np.array([[0.3, 0.01], [0.31, 0.0]]), np.array([[1e-4, 0.01], [1e-3, 0.011]])
    for (before, after), same in (far, True), (near, False):
        ours, plain = (
            step_density(f, before, [after]) for f in (diffusion_terms, ops.expansion_terms)
        )
        assert np.isclose(ours, plain, rtol=1e-10 if same else 0.5) == same


def test_the_compiled_gradient_near_zero():
    model = bt.Affine(factors=2, allow_negative=True)
    truth = {
        "root_reversion": 0.1, "reversion_gap": 1.0, "pricing_shape": 1.3, "rate_intercept": 0.01,
        "root_volatility": 0.1, "volatility": 0.005, "sensitivity": 0.05, "response": 0.2,
        "root_mean": 0.02, "drift": 0.0, "reversion": [0.1, 1.0], "measurement_sd": 5e-4,
    }  # fmt: skip
    data, factors = model.simulate(truth, 400, "3m,1y,3y,10y", seed=1)
    assert factors["root"].min() < 0.002 and factors["root"].max() > 0.04
    values = data.values.copy()
    values[10] = np.nan
    objective = Objective(model, dataclasses.replace(data, values=values))
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(model.complete(truth, data))
    wanted = finite_gradient(lambda z: f(z)[0], x, 1e-8)
    np.testing.assert_allclose(f(x)[1], wanted, rtol=1e-4, atol=1e-2)
