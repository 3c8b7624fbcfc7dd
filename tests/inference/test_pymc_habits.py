"""PyMC's own functions on a built model, and ArviZ's on a fit."""

import multiprocessing
import subprocess
import sys

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from truths import MACRO_CURVE, MACRO_SERIES, macro_truth

import bayestsm as bt
from bayestsm.ops import stationary_cov

pytestmark = [
    pytest.mark.thorough,
    # PyTensor says this of every CustomDist that draws with NumPy.
    pytest.mark.filterwarnings("ignore:Numba will use object mode"),
]

SHORT = {"draws": 10, "tune": 20, "chains": 2, "cores": 2, "random_seed": 0}
QUIET = {"progressbar": False, "compute_convergence_checks": False}
REFUSAL = "JAX cannot run them. Use pm.sample with its default sampler and backend, or bayestsm.fit"


@pytest.fixture(scope="module")
def plain(simulation):
    return simulation.data.head(60)


@pytest.fixture(scope="module")
def macro():
    return bt.AFNS().simulate(macro_truth(), 60, MACRO_CURVE, seed=0, macro=MACRO_SERIES).data


def sample_in_processes(data, context):
    if context not in multiprocessing.get_all_start_methods():
        pytest.skip(f"This system cannot {context}")
    with bt.AFNS().build(data):
        return pm.sample(
            nuts_sampler="pymc", mp_ctx=context, nuts={"max_treedepth": 4}, **SHORT, **QUIET
        )


def assert_two_chains_moved(idata):
    decay = idata.posterior["decay"].values
    assert decay.shape == (2, 10) and (decay > 0).all()
    assert (np.ptp(decay, axis=1) > 0).all() and (decay[0] != decay[1]).any()


@pytest.fixture(scope="module")
def spawned(plain):
    return sample_in_processes(plain, "spawn")


def test_forked_and_spawned_processes_draw_the_same_chains(plain, spawned):
    assert_two_chains_moved(spawned)
    forked = sample_in_processes(plain, "fork")
    np.testing.assert_allclose(forked.posterior["decay"], spawned.posterior["decay"], rtol=1e-6)


def test_the_default_sampler_is_nutpie_and_runs(plain):
    with bt.AFNS().build(plain):
        idata = pm.sample(nuts={"maxdepth": 4}, **SHORT, **QUIET)
    assert_two_chains_moved(idata)
    assert idata.posterior.attrs["inference_library"] == "nutpie"


def test_the_pointwise_log_likelihood_is_the_models(plain, spawned):
    model = bt.AFNS()
    with model.build(plain):
        found = pm.compute_log_likelihood(spawned.copy(), progressbar=False).log_likelihood
    draw = {p.name: spawned.posterior[p.name].values[1, -1] for p in model.parameters()}
    np.testing.assert_allclose(found["yields"][1, -1], model.terms_at(draw, plain), rtol=1e-8)


def test_predictive_draws_are_whole_panels(plain, spawned):
    with bt.AFNS().build(plain):
        before = pm.sample_prior_predictive(3, random_seed=0).prior_predictive["yields"]
        after = pm.sample_posterior_predictive(spawned, random_seed=0, progressbar=False)
    after = after.posterior_predictive["yields"]
    assert before.shape == (1, 3, 60, 6) and np.isfinite(before).all()
    assert after.shape == (2, 10, 60, 6) and np.isfinite(after).all()
    assert list(after["date"].values) == list(plain.dates)


def uncompiled():
    """Numba takes over a minute for the macro model's graphs, and the plain model covers it."""
    return pytensor.config.change_flags(mode="FAST_COMPILE")


@pytest.fixture(scope="module")
def macro_spawned(macro):
    with uncompiled():
        return sample_in_processes(macro, "spawn")


def test_a_custom_prior_and_a_potential_reach_a_spawned_process(macro_spawned):
    assert_two_chains_moved(macro_spawned)


def test_a_macro_model_has_predictive_draws_and_a_log_likelihood(macro, macro_spawned):
    model = bt.AFNS().for_auxiliary(macro)
    with uncompiled(), model.build(macro):
        with pytest.warns(UserWarning, match="Potentials"):
            before = pm.sample_prior_predictive(3, random_seed=0)
        with pytest.warns(UserWarning, match="Potentials"):
            after = pm.sample_posterior_predictive(macro_spawned, random_seed=0, progressbar=False)
        terms = pm.compute_log_likelihood(macro_spawned.copy(), progressbar=False).log_likelihood
    assert np.isfinite(before.prior["spillover"]).all()
    assert before.prior_predictive["yields"].shape[:3] == (1, 3, 60)
    assert np.isfinite(after.posterior_predictive["yields"]).all()
    draw = {p.name: macro_spawned.posterior[p.name].values[1, -1] for p in model.parameters()}
    np.testing.assert_allclose(terms["yields"][1, -1], model.terms_at(draw, macro), rtol=1e-8)


def test_the_summary_has_each_element(posterior):
    summary = az.summary(posterior.idata)
    assert {"decay", "mean[level]"} <= set(summary.index)


def drawn_axes(collection):
    figure = collection.viz["figure"].item()
    figure.canvas.draw()
    plt.close(figure)
    return [axes for axes in figure.axes if axes.has_data()]


@pytest.mark.parametrize("name", ["trace", "dist", "rank", "forest", "pair"])
def test_arviz_plots_the_parameters(posterior, name):
    plot = getattr(az, f"plot_{name}")
    drawn = drawn_axes(plot(posterior.idata, var_names=["decay", "mean"], backend="matplotlib"))
    assert len(drawn) >= (1 if name == "forest" else 4)


def test_arviz_plots_the_energy(posterior):
    assert drawn_axes(az.plot_energy(posterior.idata, backend="matplotlib"))


def test_arviz_plots_the_prior_beside_the_posterior(posterior):
    names = ["decay", "mean"]
    plot = az.plot_prior_posterior(posterior.idata, var_names=names, backend="matplotlib")
    assert len(drawn_axes(plot)) == 4


def test_arviz_plots_a_predictive_check(posterior):
    plot = az.plot_ppc_dist(posterior.predictive(20, seed=0), num_samples=10, backend="matplotlib")
    assert drawn_axes(plot)


def test_the_jax_mode_is_refused(plain):
    with pytest.raises(bt.InputError, match=REFUSAL):
        bt.AFNS().build(plain).compile_logp(mode="JAX")


@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_the_jax_samplers_are_refused(plain, sampler):
    pytest.importorskip("jax")
    with bt.AFNS().build(plain), pytest.raises(bt.InputError, match=REFUSAL):
        pm.sample(nuts_sampler=sampler, **SHORT, **QUIET)


def test_nutpies_jax_backend_is_refused(plain):
    pytest.importorskip("jax")
    with pytest.raises(bt.InputError, match=REFUSAL):
        nutpie.compile_pymc_model(bt.AFNS().build(plain), backend="jax", gradient_backend="jax")


def test_jax_may_have_a_graph_whose_kernels_fold_to_constants():
    x = pt.dscalar()
    cov = stationary_cov(np.eye(3), np.zeros(3), np.eye(3))
    graph = pytensor.graph.FunctionGraph([x], [x * cov])
    pytensor.compile.get_mode("JAX").optimizer.rewrite(graph)
    (constant,) = [v for v in graph.variables if isinstance(v, pytensor.graph.Constant)]
    np.testing.assert_allclose(constant.data, np.eye(3) / 2)


def test_the_refusal_does_not_look_for_jax():
    code = "import sys, bayestsm.ops; print(any('jax.dispatch' in name for name in sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
