"""Bytecode, beside PyTensor's own evaluation of the same graph."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayestsm as bt
from bayestsm import ops
from bayestsm.compiler.assembler import Program, Unsupported
from bayestsm.compiler.graph import Graph
from bayestsm.inference import compiling, nuts
from bayestsm.inference.objective import Density, Objective, Target
from bayestsm.inference.posterior_graph import _Function
from bayestsm.inference.progress import Progress

SHAPE = (3, 3)
SPARSE = np.array([[0.0, 1.0, 2.5], [1.0, 0.0, 0.0], [-1.0, 0.5, 1.0]])

#: Each maps two matrices to a third.
STEPS = [
    lambda a, b: a + b,
    lambda a, b: a * b - 0.5,
    lambda a, b: a / (1 + b**2),
    lambda a, b: pt.exp(pt.tanh(a)) * pt.sigmoid(b),
    lambda a, b: pt.log1p(a * a) + pt.sqrt(pt.softplus(b) + 1),
    lambda a, b: (pt.abs(a) + 1) ** pt.tanh(b),
    lambda a, b: pt.expm1(-pt.sqr(a)) + pt.log(2 + pt.sign(b)),
    lambda a, b: pt.switch((a > 0.1) & (b <= 0.3) | (a < -1), a, -b),
    lambda a, b: pt.maximum(a, 0.2) + pt.minimum(b, 0.3) + pt.clip(a, -0.4, 0.6),
    lambda a, b: a @ b.T,
    lambda a, b: SPARSE @ a + b * SPARSE,
    lambda a, b: (pt.stack([a, b]) @ b).sum(axis=0),
    lambda a, b: a.sum(axis=0) + b.mean(axis=1, keepdims=True),
    lambda a, b: a * pt.tanh(b).max(axis=1),
    lambda a, b: pt.concatenate([a[::-1, :2], b[:, 1:2]], axis=1),
    lambda a, b: pt.diag(pt.diagonal(a)) + b.T.reshape((9,)).reshape(SHAPE),
    lambda a, b: a[[2, 0, 2]] + b[[0, 1, 1], [2, 2, 0]],
    lambda a, b: a[1:, 0].set(b[0, :2]),
    lambda a, b: a[[0, 0, 2]].inc(b),
    lambda a, b: pt.linalg.solve(SPARSE + pt.tanh(a) / 9, b),
    lambda a, b: pt.linalg.solve(SPARSE + pt.tanh(pt.stack([a, b])) / 9, b).sum(axis=0),
    lambda a, b: pt.linalg.solve_triangular(2 + pt.tanh(a), b),
    lambda a, b: pt.linalg.solve_triangular(2 + pt.tanh(a), b[0], lower=True) + b,
    lambda a, b: pt.outer(a[0], b[:, 1]) + pt.ones_like(a) * b[1, 1],
]


def beside_pytensor(inputs, outputs, arrays):
    program = Graph(inputs, outputs).program([array.shape for array in arrays], {})
    found = program.arrays(np.concatenate([array.ravel() for array in arrays]))
    theirs = pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    for ours, expected in zip(found, theirs(*arrays), strict=True):
        assert ours.shape == expected.shape
        np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("seed", range(len(STEPS)))
def test_a_random_graph_and_its_gradient(seed):
    rng, inputs = np.random.default_rng(seed), [pt.tensor(shape=SHAPE) for _ in range(2)]
    made = list(inputs)
    for k in [seed, *rng.integers(len(STEPS), size=3)]:
        made.append(STEPS[k](made[-1], made[rng.integers(len(made) - 1)]))
    total = (made[-1] * rng.normal(size=SHAPE)).sum()
    outputs = [made[-1], *pytensor.grad(total, inputs)]
    beside_pytensor(inputs, outputs, list(rng.normal(size=(2, *SHAPE))))


@pytest.mark.parametrize("sides", [(1, 1, 1), (40, 3, 2), (2, 40, 3), (3, 2, 40), (5, 5, 5)])
def test_matrix_products_of_every_shape(sides):
    rng, shapes = np.random.default_rng(0), [sides[:2], sides[1:]]
    a, b = (pt.tensor(shape=shape) for shape in shapes)
    beside_pytensor([a, b], [a @ b], [rng.normal(size=shape) for shape in shapes])


@pytest.mark.parametrize("size", [1, 2, 5])
def test_determinants_of_a_stack_with_a_singular_matrix(size):
    x, stack = pt.tensor(shape=(20, size, size)), np.random.default_rng(0).normal(size=(20, 5, 5))
    stack[0, :, 0] = 0.0
    beside_pytensor([x], [pt.linalg.det(x)], [stack[:, :size, :size]])


@pytest.mark.parametrize("function", [pt.linalg.inv, pt.linalg.cholesky, pt.cumsum, pt.sort])
def test_an_op_without_bytecode_is_refused(function):
    x = pt.tensor(shape=SHAPE)
    with pytest.raises(Unsupported):
        Graph([x], [function(x)]).program([SHAPE], {})


def test_a_kernel_and_its_pullback_on_many_threads():
    decay, root = pt.dscalar(), pt.tensor(shape=SHAPE)
    intercept, loadings = ops.afns_loadings(np.array([0.5, 2.0, 10.0]), decay, root @ root.T)
    outputs = [loadings, *pytensor.grad(intercept.sum() + (loadings**2).sum(), [decay, root])]
    rng = np.random.default_rng(0)
    beside_pytensor([decay, root], outputs, [np.array(0.5), 0.01 * rng.normal(size=SHAPE)])
    program = Graph([decay, root], outputs).program([(), SHAPE], {})
    x = rng.uniform(0.01, 1.0, (400, 10))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(program, x)), program(x))
    with pytest.raises(ValueError, match="takes 10 values, not 9"):
        program(x[:, 1:])


def test_priors_and_fixed_values_need_no_other_kernel(simulation, monkeypatch):
    plain = Objective(bt.AFNS(), simulation.data)
    compiling.compile_kernels(plain.kernels, Progress(False))
    monkeypatch.setattr(compiling, "entry_point", lambda *_: pytest.fail("compiled"))
    priors = {"decay": bt.Prior("Gamma", alpha=3.0, beta=4.0)}
    other = Objective(bt.AFNS(priors=priors, fixed={"mean[level]": 0.05}), simulation.data)
    compiling.compile_kernels(other.kernels, Progress(False))
    assert isinstance(other.function(Target.UNCONSTRAINED_POSTERIOR).function, Program)


@pytest.mark.thorough
def test_a_graph_without_bytecode_is_compiled_by_pytensor_and_sampled():
    x, centre = pt.tensor(shape=(2,)), pytensor.shared(np.zeros(2))
    value = -0.5 * (pt.sinh(pt.arcsinh(x - centre)) ** 2).sum()
    graph, data = Graph([x], [value, pytensor.grad(value, x)]), {centre: np.array([1.0, -2.0])}
    with pytest.raises(Unsupported):
        graph.program([(2,)], data)
    f = Density(_Function(graph).given([(2,)], data))
    assert f(np.zeros(2))[0] == pytest.approx(-2.5)
    rng = np.random.default_rng(0)
    draws = nuts._sample(
        f, data[centre], nuts.Coordinates.linear(data[centre], np.eye(2)), [], nuts.Settings(),
        rng, Progress(False),
    )[0]  # fmt: skip
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), data[centre], atol=0.1)
