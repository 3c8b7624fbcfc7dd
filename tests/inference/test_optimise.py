from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from bayestsm.inference.objective import Target
from bayestsm.inference.optimise import climb
from bayestsm.inference.search import ascend
from bayestsm.inference.uncertainty import settle_on_bounds
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import NO_UNIT, NON_NEGATIVE, Parameter
from bayestsm.models.core.priors import log_normal


@pytest.mark.parametrize("seed", range(5))
def test_climbs_a_curved_valley_whatever_the_scales(seed):
    scale = np.array([1e3, 1.0, 30.0])
    start = np.random.default_rng(seed).uniform(0, 2, 3) / scale
    peak = climb(lambda x: (-rosen(x * scale), -rosen_der(x * scale) * scale), start, 1e-12)
    assert peak.converged
    np.testing.assert_allclose(peak.x * scale, 1.0, atol=1e-4)


def test_steps_back_from_minus_infinity():
    def f(x):
        return (np.log(x[0]) - 50 * x[0], 1 / x - 50) if x[0] > 0 else (-np.inf, np.zeros(1))

    assert climb(f, np.array([1.5]), 1e-12).x[0] == pytest.approx(0.02, rel=1e-4)
    assert not climb(f, np.array([-1.0])).converged


def test_a_climb_does_not_creep_along_a_wall():
    calls = []

    def f(x):
        calls.append(x)
        return (x[0] - x[1] ** 2, np.array([1.0, -2 * x[1]])) if x[0] < 1 else (-np.inf, 0 * x)

    assert climb(f, np.zeros(2), 1e-3).x[0] == pytest.approx(1.0, abs=0.03)
    # Creeping takes over 200.
    assert len(calls) < 150


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_wall_on_the_way_does_not_pass_for_the_peak(tolerance):
    rng = np.random.default_rng(0)
    for mixing, start in zip(rng.normal(size=(100, 5, 5)), rng.normal(0, 3, (100, 5)), strict=True):

        def f(x, mixing=mixing):
            y = mixing @ x
            heights = np.sqrt(1 + y**2)
            return (-heights.sum(), -mixing.T @ (y / heights)) if x[0] < 0.3 else (-np.inf, 0 * x)

        start[0] = -abs(start[0])
        assert climb(f, start, tolerance).value == pytest.approx(-5, abs=100 * tolerance)


def test_an_entry_that_sank_to_its_bound_is_lifted():
    def f(x):
        return -((np.exp(x[0]) - 1) ** 2), -2 * (np.exp(x) - 1) * np.exp(x)

    size = Parameter("size", None, NON_NEGATIVE, NO_UNIT, "", log_normal(1.0, 1.0))
    objective = SimpleNamespace(function=lambda _: f, layout=Layout([size], {}, {}, {}))
    start = np.array([-20.0])
    assert climb(f, start).x[0] < -19
    assert ascend(objective, Target.POSTERIOR, start, 1e-9).x[0] == pytest.approx(0, abs=1e-3)


def test_a_leap_on_the_bound_is_not_taken_for_a_gain():
    def f(x):
        return (1e24 if x[1] < -50 else -np.exp(x[0]) - x[1] ** 2), None

    _, on_bound = settle_on_bounds(f, np.array([-15.0, 0.0]), np.array([-1.0, -1.0]))
    assert list(on_bound) == [True, False]
