import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import linalg
from twins import dense_inference

import bayestsm as bt
from bayestsm import ops
from bayestsm.models.dynamics.reversion import stable_matrix

PAIRS = [(0, 1), (0, 2), (1, 2)]


def plain_system(values, data):
    """Independent factors, from the closed forms of Christensen, Diebold and Rudebusch."""
    decay, kappa, mean, sigma, sd = values.values()
    tau = data.maturities
    e1, e2 = np.exp(-decay * tau), np.exp(-2 * decay * tau)
    slope = (1 - e1) / (decay * tau)
    cube = decay**3 * tau
    adjustment = (
        sigma[0] ** 2 * tau**2 / 6
        + sigma[1] ** 2 * (1 / (2 * decay**2) - (1 - e1) / cube + (1 - e2) / (4 * cube))
        + sigma[2] ** 2
        * (
            (0.5 + e1 - 0.75 * e2) / decay**2
            - tau * e2 / (4 * decay)
            - 2 * (1 - e1) / cube
            + 5 * (1 - e2) / (8 * cube)
        )
    )
    phi = np.exp(-kappa * data.dt)
    return ops.state_space(
        intercept=-adjustment, loadings=np.c_[tau**0, slope, slope - e1], noise_var=sd**2,
        drift=mean * (1 - phi), transition=np.diag(phi),
        shock_cov=np.diag(sigma**2 * (1 - phi**2) / (2 * kappa)),
        initial_mean=mean, initial_cov=np.diag(sigma**2 / (2 * kappa)),
    )  # fmt: skip


def graph_loglik(model, data, values):
    graph = model.build(data)
    point = {
        graph.rvs_to_values[rv].name: values[rv.name]
        if graph.rvs_to_transforms[rv] is None
        else np.log(values[rv.name])
        for rv in graph.free_RVs
    }
    return graph.compile_logp(graph.observed_RVs, mode="FAST_COMPILE")(point)


def test_the_pymc_model_has_the_likelihood_of_the_closed_forms(truth, simulation):
    data = simulation.data.between(end="2004")
    system = plain_system(truth, data)
    expected = dense_inference(data.values, system)[0]
    assert graph_loglik(bt.AFNS(), data, truth) == pytest.approx(expected, abs=1e-6)
    expected = dense_inference(data.values, system._replace(intercept=np.zeros(6)))[0]
    assert graph_loglik(bt.DNS(), data, truth) == pytest.approx(expected, abs=1e-6)


def test_correlated_factors_nest_independent_ones(truth, simulation):
    zeros = dict.fromkeys(
        ["reversion_coupling", "reversion_rotation", "cross_volatility"], np.zeros(3)
    )
    nested = graph_loglik(bt.AFNS(dynamics="correlated"), simulation.data, truth | zeros)
    assert nested == pytest.approx(graph_loglik(bt.AFNS(), simulation.data, truth), abs=1e-7)


def test_a_hole_in_the_dates_counts_as_elapsed_time(truth, simulation):
    data = simulation.data.between(end="2004")
    keep = np.r_[0:20, 32:60]
    holed = bt.YieldPanel(data.dates[keep], data.values[keep], maturities=data.maturities)
    y = np.full(data.values.shape, np.nan)
    y[keep] = data.values[keep]
    expected = dense_inference(y, plain_system(truth, data))[0]
    assert graph_loglik(bt.AFNS(), holed, truth) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_reversion_parameters_give_all_stable_matrices_and_no_others(seed):
    def build(*arrays):
        return stable_matrix(*map(pt.as_tensor, arrays), PAIRS, 3).eval(mode="FAST_COMPILE")

    rng = np.random.default_rng(seed)
    matrix = build(rng.lognormal(size=3), *3 * rng.normal(size=(2, 3)))
    assert (np.linalg.eigvals(matrix).real > 0).all()
    wanted = rng.normal(size=(3, 3))
    wanted += (0.05 - np.linalg.eigvals(wanted).real.min()) * np.eye(3)
    balance = linalg.solve_continuous_lyapunov(wanted, 2 * np.eye(3))
    root = np.linalg.cholesky(np.linalg.inv(balance)[::-1, ::-1])[::-1, ::-1]
    above = np.triu_indices(3, 1)
    found = build(np.diag(root) ** 2, (root / np.diag(root))[above], (wanted @ balance)[above])
    np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_simulated_factors_have_the_stationary_moments(truth):
    yields, factors = bt.AFNS().simulate(
        truth, 6000, [1, 2, 3, 5, 7, 10], frequency="annual", seed=1
    )
    sd = truth["volatility"] / np.sqrt(2 * truth["mean_reversion"])
    np.testing.assert_allclose(factors.std(), sd, rtol=0.1)
    np.testing.assert_allclose((factors.mean() - truth["mean"]) / sd, 0, atol=0.2)
    system = plain_system(truth, yields)
    errors = yields.values - system.intercept - factors.to_numpy() @ system.loadings.T
    np.testing.assert_allclose(errors.std(axis=0), truth["measurement_sd"], rtol=0.05)


def test_simulation_names_the_values_that_it_lacks(truth):
    given = {name: value for name, value in truth.items() if name != "decay"}
    with pytest.raises(bt.InputError, match="needs a value for decay"):
        bt.AFNS().simulate(given, 50, [1, 2, 3, 5, 7, 10])
    assert bt.AFNS(fixed={"decay": 0.5}).simulate(given, 50, [1, 2, 3, 5, 7, 10]).data.n_obs == 50


@pytest.mark.parametrize("model", [bt.AFNS(), bt.DNS(dynamics="correlated")])
def test_default_priors_cover_negative_rates_and_twenty_per_cent_but_not_much_more(
    model, simulation
):
    tree = bt.prior_predictive(model, simulation.data.between(end="2005"), 600, seed=0)
    yields = tree["prior_predictive"]["yields"].to_numpy()
    assert yields.shape == (1, 600, 72, 6)
    assert (yields < -0.005).mean() > 0.05 and (yields > 0.2).mean() > 0.005
    assert (np.abs(yields - 0.04) < 0.25).mean() > 0.95


def test_pymc_draws_from_the_built_model(simulation):
    model = bt.AFNS(fixed={"mean[level]": 0.5, "volatility": 1e-3, "mean_reversion": 1.0})
    with model.build(simulation.data.between(end="2001")):
        tree = pm.sample_prior_predictive(
            20, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    assert (tree["prior"]["mean"].sel(factor="level") == 0.5).all()
    assert tree["prior_predictive"]["yields"].dims == ("chain", "draw", "date", "maturity")
    assert float(tree["prior_predictive"]["yields"].mean()) == pytest.approx(0.5, abs=0.03)


def test_models_are_immutable_values():
    fixed = {"decay": 0.5}
    model = bt.AFNS(fixed=fixed, priors={"mean": bt.Prior("Normal", mu=0, sigma=[1, 2, 3])})
    fixed["decay"] = 9.0
    assert model.fixed["decay"] == 0.5
    assert pickle.loads(pickle.dumps(model)) == model != bt.AFNS()
    with pytest.raises(AttributeError):
        model.dynamics = "correlated"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": "full"}, "independent, correlated"),
        ({"fixed": {"decai": 0.5}}, "Did you mean decay"),
        ({"fixed": {"decay": -1}}, r"must lie in \(0, inf\)"),
        ({"fixed": {"decay": "fast"}}, "finite number"),
        ({"fixed": {"mean": [0.1, 0.2]}}, "has 2 entries, but there are 3"),
        ({"fixed": {"mean[height]": 0.1}}, r"no mean\[height\]"),
        ({"fixed": {"measurement_sd[4y]": 0.0}}, r"no measurement_sd\[4y\]"),
        ({"fixed": {"measurement_sd": 0.0}}, "at most 3 yields exactly"),
        ({"priors": {"decay": 0.5}}, "must be a Prior"),
        ({"priors": {"decay": bt.Prior("Uniform", lower=-2, upper=-1)}}, "no weight"),
        ({"priors": {"mean": bt.Prior("Normal", mu=[0, 0], sigma=1)}}, "has 2 entries"),
    ],
)
def test_bad_specifications_are_refused(options, message, simulation):
    with pytest.raises(bt.InputError, match=message):
        bt.fit(bt.AFNS(**options), simulation.data)
