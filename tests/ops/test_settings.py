"""One result for each seed, whatever PyTensor's cache holds and whatever its settings are."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numba.core import caching

import bayestsm as bt
from bayestsm import ops
from bayestsm.ops.settings import own_settings

SESSION = """
import sys
import numpy as np
import pytensor
import bayestsm as bt

before = pytensor.config.floatX, pytensor.config.numba__fastmath
data = bt.example_yields(start="1986", maturities="3m,1y,3y,5y,10y")
model = bt.AFNS(priors={"decay": bt.Prior("Normal", mu=0.6, sigma=0.3)})
fit = bt.fit(model, data, seed=1, draws=20, tune=30, chains=2, progress=False)
np.savez(
    sys.argv[1],
    draws=fit.draws.to_stacked_array("entry", ("chain", "draw")),
    errors=fit.errors()["rmse"],
    forecast=bt.forecast(fit, 2, paths=10).paths,
    prior=bt.prior_predictive(model, data, 3, seed=1)["prior_predictive"]["yields"],
)
assert (pytensor.config.floatX, pytensor.config.numba__fastmath) == before
"""


def run_session(folder, *flags):
    """Fit and forecast in a new process, whose graphs are cached in ``folder``."""
    settings = {"PYTENSOR_FLAGS": ",".join([f"base_compiledir={folder}", *flags])}
    results = folder / "results.npz"
    subprocess.run([sys.executable, "-c", SESSION, results], env=os.environ | settings, check=True)
    with np.load(results) as saved:
        return dict(saved)


@pytest.mark.thorough
def test_a_fit_compiles_no_graph_and_gives_the_same_draws_under_float32(tmp_path):
    usual = run_session(tmp_path)
    single = run_session(tmp_path, "floatX=float32", "warn_float64=raise")
    assert not list(tmp_path.glob("numba/*"))
    assert np.isfinite(usual["draws"]).all() and np.ptp(usual["draws"], axis=1).any()
    for name, expected in usual.items():
        np.testing.assert_array_equal(single[name], expected, err_msg=name, strict=True)


def test_a_graph_that_was_cached_with_fast_math_is_not_used():
    arrays = np.random.default_rng(0).normal(size=(3, 1000))

    def evaluate():
        x, y, z = pt.dvectors("x", "y", "z")
        return pytensor.function([x, y, z], x * y + z, mode="NUMBA")(*arrays)

    with pytensor.config.change_flags(numba__fastmath=True):
        evaluate()
        with own_settings():
            found = evaluate()
    np.testing.assert_array_equal(found, arrays[0] * arrays[1] + arrays[2])


def test_the_users_settings_return_after_errors_and_on_threads():
    def refuse(_):
        with pytest.raises(bt.InputError), own_settings():
            pt.exp(pt.vector()).sum()
            raise bt.InputError(pytensor.config.floatX)

    usual = caching.IndexDataCacheFile
    with pytensor.config.change_flags(floatX="float32", numba__fastmath=True):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(refuse, range(200)))
        assert (pytensor.config.floatX, pytensor.config.numba__fastmath) == ("float32", True)
    assert caching.IndexDataCacheFile is usual


def test_a_built_model_is_float64_under_float32(simulation, truth):
    def log_posterior():
        graph = bt.AFNS().build(simulation.data)
        assert {x.dtype for x in [*graph.value_vars, *graph.observed_RVs]} == {"float64"}
        shapes = [value.shape for value in truth.values()]
        point = {x.name: np.full(n, -1.1) for x, n in zip(graph.value_vars, shapes, strict=True)}
        return graph.compile_logp(mode="FAST_COMPILE")(point)

    expected = log_posterior()
    with (
        pytensor.config.change_flags(floatX="float32"),
        pytest.warns(UserWarning, match="samplers will refuse it.*change_flags"),
    ):
        found = log_posterior()
    assert found == pytest.approx(expected, rel=1e-9)


def test_an_op_in_a_float32_graph_gives_float64():
    maturities, cov = np.array([1.0, 5.0]), 1e-4 * np.eye(3)
    expected = ops.afns_loadings(maturities, 0.5, cov)[1].eval(mode="FAST_COMPILE")
    with pytensor.config.change_flags(floatX="float32"):
        decay = pt.scalar()
        loadings = ops.afns_loadings(maturities, decay, cov)[1]
        outputs = [loadings, pt.grad(loadings.sum(), decay)]
        found, slope = pytensor.function([decay], outputs, mode="FAST_COMPILE")(0.5)
    np.testing.assert_array_equal(found, expected, strict=True)
    assert slope < 0
