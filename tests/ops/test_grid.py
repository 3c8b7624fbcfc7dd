import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from twins import finite_gradient

from bayestsm.kernels import grid
from bayestsm.kernels.grid_paths import draw_paths, smooth_nodes
from bayestsm.ops.densities import square_root_density
from bayestsm.ops.grid import GridFilter, log_normal_chain, square_root_chain

pytestmark = pytest.mark.thorough


def arguments(seed, dates=12, components=3, size=11, latent=True):
    rng = np.random.default_rng(seed)
    transition = rng.random((size, size))
    return {
        "seen": (rng.random(dates) < 0.8).astype(float),
        "ends": np.zeros((0, 2)),
        "lowest": np.zeros(()),
        "residual": rng.normal(1, 2, (components, dates)),
        "floor": rng.random((components, dates)),
        "log_weight": -rng.random((components, dates)),
        "scale": rng.uniform(0.5, 2, dates),
        "loading": rng.uniform(0.2, 1, dates),
        "nodes": np.sort(rng.uniform(0.2, 4, size)),
        "transition": transition / transition.sum(axis=1, keepdims=True),
        "initial": rng.dirichlet(np.ones(size)),
        "process": np.array([0.8, 0.2, 0.3, 0.2, 1.0, 0.7] if latent else [0, 1.0, 0, 0, 1, 0]),
    }


def plain(
    seen, residual, floor, log_weight, scale, loading, nodes, transition, initial, process, **_
):
    """A Kalman update for each node and component, then the moments of their mixture."""
    (memory, drift, noise, slope, m, p), chances = process, initial
    terms = np.zeros(len(seen))
    for t, b in enumerate(loading):
        if seen[t]:
            error = residual[:, t, None] - b * m
            spread = scale[t] * nodes + floor[:, t, None] + b * b * p
            joint = chances * np.exp(log_weight[:, t, None]) * stats.norm.pdf(error, 0, spread**0.5)
            terms[t], joint = np.log(joint.sum()), joint / joint.sum()
            means, variances = m + b * p * error / spread, p - (b * p) ** 2 / spread
            chances, m = joint.sum(axis=0), (joint * means).sum()
            p = (joint * (variances + (means - m) ** 2)).sum()
        chances = chances @ transition
        m, p = drift + memory * m, memory**2 * p + noise + slope * max(m, 0)
    return terms


def check_gradient(given, step):
    given = dict(given)
    data = [given.pop(name) for name in ("seen", "ends", "lowest")]
    weights = np.random.default_rng(0).normal(size=len(data[0]))
    inputs = [pt.tensor(shape=value.shape) for value in given.values()]
    total = GridFilter().make_node(*data, *inputs).outputs[0] @ weights
    bars = pytensor.function(inputs, pytensor.grad(total, inputs), mode="FAST_COMPILE")
    for (name, value), bar in zip(given.items(), bars(*given.values()), strict=True):

        def f(x, name=name, shape=value.shape):
            return (
                GridFilter().run(*data, *(given | {name: x.reshape(shape)}).values())[0] @ weights
            )

        wanted = finite_gradient(f, value.ravel(), step)
        np.testing.assert_allclose(bar.ravel(), wanted, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("seed", "components", "size"), [(0, 3, 11), (1, 1, 1), (2, 2, 16)])
def test_the_filter_and_its_gradient_match_a_plain_twin(seed, components, size):
    given = arguments(seed, 60, components, size)
    np.testing.assert_allclose(GridFilter().run(*given.values())[0], plain(**given), atol=1e-12)
    check_gradient(given, 1e-6)


def positive_arguments(seed, components, size, latent):
    """Steps from the lowest cell, at 1.5, to far above the nodes' scales."""
    rng = np.random.default_rng(seed)
    given = arguments(seed, 60, components, size, latent)
    before = np.maximum(np.round(np.exp(rng.uniform(-1, 5, 60))), 1.5)
    after = np.maximum(np.round(before + np.sqrt(before) * rng.standard_normal(60)), 1.5)
    return given | {
        "ends": np.c_[before, after],
        "lowest": np.array(1.5),
        "residual": after - before * rng.uniform(0.8, 1.0, (components, 60)),
        "scale": given["scale"] * before,
    }


@pytest.mark.parametrize(("seed", "components", "size"), [(0, 3, 11), (1, 1, 1)])
def test_the_gradient_of_positive_steps(seed, components, size):
    check_gradient(positive_arguments(seed, components, size, latent=True), 1e-6)


@pytest.mark.parametrize("node", [0.003, 0.3, 3.0, 40.0])
def test_a_positive_step_is_scipys_non_central_chi_square(node):
    given = positive_arguments(2, 1, 1, latent=False)
    given |= {"seen": np.ones(60), "nodes": np.array([node])}
    given |= {"floor": np.zeros((1, 60)), "log_weight": np.zeros((1, 60))}
    (before, after), inflow = given["ends"].T, given["loading"]
    carried = after - given["residual"][0]
    scale = given["scale"] * node / (2 * carried)
    carried *= np.where(before == 1.5, inflow / (inflow + scale), 1.0)
    law = stats.ncx2(2 * inflow / scale, 2 * carried / scale, 0, scale / 2)
    wanted = np.where(after == 1.5, law.logcdf(1.5), law.logpdf(after))
    found, held = GridFilter().run(*given.values())[0], wanted > -200
    assert (before[held] == 1.5).any() and (after[held] == 1.5).any()
    np.testing.assert_allclose(found[held], wanted[held], atol=3e-3)


def test_an_outlier_does_not_underflow():
    given = arguments(0, 3, 1, 1, latent=False) | {"seen": np.ones(3)}
    given["residual"][0, 1] = 500.0
    sd = np.sqrt(given["scale"] * given["nodes"] + given["floor"][0])
    wanted = stats.norm.logpdf(given["residual"][0], given["loading"], sd) + given["log_weight"][0]
    np.testing.assert_allclose(GridFilter().run(*given.values())[0], wanted)


def test_smoothed_nodes_match_the_sum_over_every_path():
    given = arguments(3, 4, 1, 3, latent=False) | {"seen": np.array([1.0, 0, 1, 1])}
    terms, predicted, filtered, _, moments, _ = GridFilter().run(*given.values())
    paths, rng = np.array(list(itertools.product(range(3), repeat=4))), np.random.default_rng(0)
    sd = np.sqrt(given["scale"] * given["nodes"][paths] + given["floor"])
    each = stats.norm.pdf(given["residual"], given["loading"], sd) * np.exp(given["log_weight"])
    joint = (each ** given["seen"]).prod(axis=1) * given["initial"][paths[:, 0]]
    joint *= given["transition"][paths[:, :-1], paths[:, 1:]].prod(axis=1)
    assert terms.sum() == pytest.approx(np.log(joint.sum()))
    wanted = np.einsum("p,ptg->tg", joint / joint.sum(), np.eye(3)[paths])
    np.testing.assert_allclose(smooth_nodes(given["transition"], predicted, filtered), wanted)
    fixed = given["transition"], given["process"], filtered, moments
    drawn = [draw_paths(*fixed, rng.random(4), np.zeros(4))[0] for _ in range(10_000)]
    np.testing.assert_allclose(np.eye(3)[np.array(drawn)].mean(axis=0), wanted, atol=0.02)


def test_with_one_node_the_latent_mean_is_that_of_a_joint_gaussian():
    given = arguments(4, 6, 1, 1) | {"seen": np.ones(6), "log_weight": np.zeros((1, 6))}
    given["process"] = np.array([0.8, 0.2, 0.36, 0.0, 1.0, 1.0])
    terms, _, filtered, _, moments, _ = GridFilter().run(*given.values())
    prior, b = 0.8 ** np.abs(np.subtract.outer(range(6), range(6))), given["loading"]
    cov = np.outer(b, b) * prior + np.diag(given["scale"] * given["nodes"] + given["floor"][0])
    assert terms.sum() == pytest.approx(stats.multivariate_normal.logpdf(given["residual"], b, cov))
    gain, rng = prior * b @ np.linalg.inv(cov), np.random.default_rng(0)
    fixed = given["transition"], given["process"], filtered, moments, np.zeros(6)
    drawn = np.array([draw_paths(*fixed, rng.standard_normal(6))[1] for _ in range(20_000)])
    mean = 1 + gain @ (given["residual"][0] - b)
    assert moments[-1, grid.MEAN] == pytest.approx(mean[-1])
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=0.025)
    np.testing.assert_allclose(np.cov(drawn.T), prior - gain * b @ prior, atol=0.025)


def test_the_square_root_density_is_scipys():
    before, after = np.array([0.001, 0.05, 0.05]), np.array([0.002, 0.04, 0.051])
    for shape, dt in (0.4, 1.0), (5.0, 1 / 52):
        scale = 0.06 * -np.expm1(-0.3 * dt) / (2 * shape)
        wanted = stats.ncx2.logpdf(after, 2 * shape, before * np.exp(-0.3 * dt) / scale, 0, scale)
        found = square_root_density(pt.as_tensor(before), after, *np.r_[dt, 0.3, 0.06, shape])
        np.testing.assert_allclose(found.eval(mode="FAST_COMPILE"), wanted, rtol=1e-9)


@pytest.mark.parametrize(("reversion", "other"), [(1.0, 1.1), (6.0, 3.0), (1.5, 20.0)])
def test_the_chains_have_the_moments_of_their_processes(reversion, other):
    shared, memory = (
        (np.linspace(0, 1, 48), *np.r_[1 / 52, reversion, other]),
        np.exp(-reversion / 52),
    )
    for chain in log_normal_chain, square_root_chain:
        nodes, transition, initial = (x.eval(mode="FAST_COMPILE") for x in chain(*shared))
        if chain is log_normal_chain:
            x, centre, spread = np.log(nodes), 0.0, other**2 / (2 * reversion)
            steps = spread * (1 - memory**2) + 0 * x
        else:
            x, centre, spread = nodes, 1.0, 1 / other
            steps = spread * (1 - memory) * (2 * memory * x + 1 - memory)
        ahead = centre + memory * (x - centre)
        np.testing.assert_allclose(initial @ (x - centre) ** 2, spread, rtol=2e-3)
        np.testing.assert_allclose(initial @ transition, initial, atol=2e-5)
        found = (transition * (x - ahead[:, None]) ** 2).sum(axis=1)
        np.testing.assert_allclose(found[10:-10], steps[10:-10], rtol=1e-3)
