import numpy as np
import pytest
from scipy import stats

import bayestsm as bt
from bayestsm.models.core.draws import draw_prior
from bayestsm.models.core.parameters import Support

CASES = [
    (bt.Prior("Normal", mu=0.2, sigma=0.4), stats.truncnorm(-0.5, np.inf, 0.2, 0.4)),
    (bt.Prior("Normal", mu=0.2, sigma=0.4, upper=0.6), stats.truncnorm(-0.5, 1, 0.2, 0.4)),
    (bt.Prior("Uniform", lower=-1, upper=2), stats.uniform(0, 2)),
    (bt.Prior("Gamma", alpha=2, beta=3), stats.gamma(2, scale=1 / 3)),
    (bt.Prior("Exponential", lam=2, lower=0.1), stats.expon(0.1, 0.5)),
    (bt.Prior("HalfNormal", sigma=0.7), stats.halfnorm(0, 0.7)),
    (
        bt.Prior("HalfStudentT", nu=4, sigma=1, upper=2),
        stats.truncate(stats.make_distribution(stats.t)(df=4), 0, 2),
    ),
    (bt.Prior("Beta", alpha=2, beta=5), stats.beta(2, 5)),
]


@pytest.mark.parametrize(("prior", "expected"), CASES)
def test_a_replaced_prior_is_truncated_to_the_parameters_range(prior, expected, simulation):
    model, data = bt.AFNS(priors={"decay": prior}), simulation.data
    draws = draw_prior(model, data, 2000, np.random.default_rng(0))["decay"].to_numpy().ravel()
    assert stats.kstest(draws, expected.cdf).pvalue > 1e-3
    graph, support = model.build(data), model.layout(data).slots[0].support
    logp = graph.logp(graph["decay"], jacobian=False)
    found = logp.eval({graph.value_vars[0]: support.to_real(np.array(0.3))}, mode="FAST_COMPILE")
    assert found == pytest.approx(expected.logpdf(0.3))


@pytest.mark.parametrize("bounds", [(), (0.0,), (-np.inf, 1.0), (0.5, 2.0)])
def test_supports_map_the_real_line_onto_their_interval(bounds):
    support, x = Support(*bounds), np.random.default_rng(0).normal(0, 4, 200)
    values = support.from_real(x)
    assert support.contains(values).all() and support.contains(support.reflect(x)).all()
    np.testing.assert_allclose(support.to_real(values), x, atol=1e-8)
    np.testing.assert_allclose(support.reflect(values), values)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("Gaussian", {}, "No prior is called"),
        ("Normal", {"mu": 0, "sd": 1}, "takes mu, sigma"),
        ("Normal", {"mu": 0, "sigma": 0}, "must be positive"),
        ("Normal", {"mu": np.nan, "sigma": 1}, "finite number"),
    ],
)
def test_bad_priors_are_refused(name, arguments, message):
    with pytest.raises(bt.InputError, match=message):
        bt.Prior(name, **arguments)
