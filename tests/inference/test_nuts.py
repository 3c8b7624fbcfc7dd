"""The sampler and its coordinates, on densities that are known in closed form."""

import signal
import threading
import time

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from twins import finite_gradient

from bayestsm.compiler.graph import Graph
from bayestsm.inference import chains, nuts
from bayestsm.inference.coordinates import Coordinates
from bayestsm.inference.objective import Density
from bayestsm.inference.progress import Progress
from bayestsm.inference.threads import one_core
from bayestsm.results.diagnostics import chain_table

WIDTH = 0.02


def density(of_vector, size):
    x = pt.tensor(shape=(size,))
    value = of_vector(x)
    return Density(Graph([x], [value, pytensor.grad(value, x)]).program([(size,)], {}))


@pytest.fixture(scope="module")
def ridge():
    """exp(x0) is gamma(3), x1 is within WIDTH of it, and exp(-x2) is gamma(2)."""

    def value(x):
        size = pt.exp(x[0])
        return 3 * x[0] - size - 0.5 * ((x[1] - size) / WIDTH) ** 2 - 2 * x[2] - pt.exp(-x[2])

    return density(value, 3), np.array([np.log(3), 3.0, -np.log(2)])


def sample(f, mode, schedule, seed=0, clean=lambda *_: True):
    labels, rng = [f"x{i}" for i in range(len(mode))], np.random.default_rng(seed)
    return nuts.sample_until_clean(
        f, mode, schedule, lambda x: chain_table(x, labels), clean, rng, Progress(False)
    )


def random_coordinates(rng):
    root = np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    return Coordinates(rng.normal(size=3), root, rng.normal(size=3), np.array([1.0, 0.0, -1.0]))


@pytest.mark.parametrize("seed", range(5))
def test_coordinates_are_a_change_of_variables(seed):
    rng = np.random.default_rng(seed)
    coordinates, z = random_coordinates(rng), 2 * rng.normal(size=3)
    x = coordinates.place(z)[0]
    np.testing.assert_allclose(coordinates.locate(x), z, atol=1e-9)
    of_z = coordinates.density(lambda x: (-0.5 * x @ x, -x))
    jacobian = [finite_gradient(lambda z, i=i: coordinates.place(z)[0][i], z) for i in range(3)]
    volume = np.linalg.det(jacobian) / np.linalg.det(coordinates.root)
    assert of_z(z)[0] == pytest.approx(-0.5 * x @ x + np.log(volume), abs=1e-6)
    np.testing.assert_allclose(of_z(z)[1], finite_gradient(lambda z: of_z(z)[0], z), atol=1e-6)


def test_a_normal_is_learned_from_draws_that_cover_it_badly():
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(6, 6))) * np.logspace(-2, 0, 6)[:, None]
    precision = np.linalg.inv(root @ root.T)
    x = rng.normal(size=(2000, 6)) * [0.3, 1, 1, 2, 1, 0.5] @ root.T
    learned = Coordinates.linear(np.zeros(6), 2 * root).learn(x, -x @ precision)
    assert not learned.side.any()
    np.testing.assert_allclose(learned.root.T @ precision @ learned.root, np.eye(6), atol=0.02)


def test_chains_that_never_moved_leave_usable_coordinates():
    learned = Coordinates.linear(np.zeros(3), np.eye(3)).learn(np.ones((50, 3)), np.ones((50, 3)))
    np.testing.assert_allclose(learned.root, np.eye(3), atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_curved_ridge_is_straightened_and_sampled_rightly(seed, ridge):
    f, mode = ridge
    x, statistics, table, _ = sample(f, mode, [nuts.Settings()], seed)
    assert statistics["n_steps"].mean() < 16 and table["ess_bulk"].min() > 400
    thinned = x[:, ::4].reshape(-1, 3)
    size = np.exp(thinned[:, 0])
    for values, law in (
        (size, stats.gamma(3)),
        (thinned[:, 1] - size, stats.norm(0, WIDTH)),
        (np.exp(-thinned[:, 2]), stats.gamma(2)),
    ):
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(statistics["lp"], f.function(x)[..., 0], atol=1e-8)


def test_compiled_coordinates_follow_those_in_numpy():
    f = density(lambda x: -0.5 * (x * x).sum(), 3)
    coordinates, stage = random_coordinates(np.random.default_rng(0)), chains.Stage(5, 5, 0.8)

    def run(function):
        rng, task = np.random.default_rng(0), Progress(False).task("")
        return chains.run_chains(function, coordinates, np.zeros((1, 3)), stage, rng, task)[0]

    assert np.ptp(run(f), axis=1).all()
    np.testing.assert_allclose(run(f), run(lambda x: f(x)), atol=1e-5)


def test_the_draws_do_not_depend_on_the_cores(ridge):
    schedule = [nuts.Settings(50, 200, 3)]
    with one_core():
        alone = sample(*ridge, schedule)[0]
    np.testing.assert_array_equal(sample(*ridge, schedule)[0], alone)


def test_a_retry_has_the_coordinates_of_the_first_attempts_draws(ridge):
    # Too little tuning for a pilot run, so the first attempt stays on the bent ridge.
    first = nuts.Settings(1000, 60, 4)
    once = sample(*ridge, [first])[1]
    again = sample(*ridge, [first, first], clean=lambda _, attempt: attempt == 2)[1]
    assert again["n_steps"].mean() < once["n_steps"].mean() / 3


def test_chains_in_different_modes_stay_apart_through_the_pilot_runs(monkeypatch):
    f = density(lambda x: -50 * ((x * x - 1) ** 2).sum(), 1)
    starts = iter([[1.1], [0.9], [-1.1], [1.05]])
    monkeypatch.setattr(nuts, "_start", lambda *_: next(starts))
    table = sample(f, np.ones(1), [nuts.Settings()])[2]
    assert table["r_hat"].max() > 1.05


def test_an_interrupt_stops_every_chain(ridge):
    f, mode = ridge
    calls = []

    def counted(x):
        calls.append(None)
        if len(calls) == 500:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return f(x)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sample(counted, mode, [nuts.Settings(10**6, 10)])
    finally:
        signal.signal(signal.SIGINT, usual)
    stopped = len(calls)
    time.sleep(0.3)
    assert len(calls) == stopped
