"""Models that are written against the base classes and hooks of release 0.1.0."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest
from findings import cautions, objection
from scipy import stats

import bayestsm as bt
from bayestsm import ops
from bayestsm.data.calendar import regular_dates
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.parameters import PERCENT, POSITIVE, Parameter
from bayestsm.models.core.priors import log_normal
from bayestsm.models.core.protocols import PricesBonds
from bayestsm.models.subclassing import CurveModel, FactorModel, Inverted

#: The example of that release's "Adding a model", unedited.
EXAMPLE = (Path(__file__).parents[1] / "fixtures" / "one-factor-0.1.0.txt").read_text("utf-8")
DATA = bt.example_yields(start="1980", maturities="3m,1y,5y")
VALUES = {"speed": np.array(0.2), "mean": np.array(0.07), "volatility": np.array(0.02)}


def run(code):
    exec(code, namespace := {"__name__": __name__})
    return namespace


OneFactor = run(EXAMPLE.partition("fit = ")[0])["OneFactor"]


def vasicek(values, maturities):
    """The intercepts and loadings of Vasicek's yields, in closed form."""
    speed, mean, sd = values["speed"], values["mean"], values["volatility"]
    b = (1 - np.exp(-speed * maturities)) / speed
    a = (mean - sd**2 / (2 * speed**2)) * (maturities - b) + sd**2 * b**2 / (4 * speed)
    return a / maturities, (b / maturities)[:, None]


def step(values, dt):
    memory = np.exp(-values["speed"] * dt)
    variance = values["volatility"] ** 2 * (1 - memory**2) / (2 * values["speed"])
    return values["mean"] * (1 - memory), memory, variance


def system(values, maturities, dt):
    (drift, memory, variance), one = step(values, dt), np.eye(1)
    intercept, loadings = vasicek(values, maturities)
    return ops.state_space(
        intercept=intercept, loadings=loadings, noise_var=0 * maturities, drift=one[0] * drift,
        transition=one * memory, shock_cov=one * variance, initial_mean=one[0] * values["mean"],
        initial_cov=one * step(values, 1e6)[2],
    )  # fmt: skip


def arrays(tensors):
    return ops.System(*(pt.as_tensor(x).eval(mode="FAST_COMPILE") for x in tensors))


@pytest.mark.thorough
def test_the_released_example_runs(tmp_path):
    fit = run(EXAMPLE)["fit"]
    assert fit.converged and np.isfinite(bt.forecast(fit, "1y").paths).all()
    bt.write_report(fit, tmp_path / "report.html")


def test_the_released_example_is_vasiceks_model():
    values = VALUES | {"measurement_sd": np.full(3, 0.005)}
    twin = system(values, DATA.maturities, DATA.dt)._replace(noise_var=np.full(3, 0.005**2))
    expected = ops.kalman_terms(DATA.values, twin).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(OneFactor().terms_at(values, DATA), expected, rtol=1e-6)


@dataclass(frozen=True, kw_only=True)
class Discrete(FactorModel):
    name = "discrete"
    factor_names = ("rate",)
    parameters = OneFactor.parameters
    guess = OneFactor.guess

    @property
    def observation(self):
        return Inverted(self, self.density, ("3m",), False, lambda maturities: maturities)

    def density(self, p, factors, dt):
        drift, memory, variance = step(p, dt)
        shocks = factors[1:, 0] - drift - memory * factors[:-1, 0]
        return pt.concatenate([[0.0], -(pt.log(2 * np.pi * variance) + shocks**2 / variance) / 2])

    def pricing(self, p, maturities):
        return vasicek(p, maturities)

    def _system_at(self, values, maturities, dt):
        return arrays(system(values, maturities, dt))


def test_a_factor_model_with_the_inversion_likelihood():
    model, values = Discrete(), VALUES | {"measurement_sd": np.full(2, 0.01)}
    intercept, loadings = vasicek(values, DATA.maturities)
    rate = (DATA.values[:, 0] - intercept[0]) / loadings[0, 0]
    drift, memory, variance = step(values, DATA.dt)
    errors = (DATA.values - intercept - rate[:, None] * loadings.T)[1:, 1:]
    expected = stats.norm.logpdf(rate[1:], drift + memory * rate[:-1], variance**0.5)
    expected += stats.norm.logpdf(errors, 0, 0.01).sum(axis=1) - np.log(loadings[0, 0])
    np.testing.assert_allclose(model.terms_at(values, DATA)[1:], expected)
    np.testing.assert_allclose(model.filter_factors(values, DATA)[:, 0], rate)
    assert "measurement_sd" in next(model.starts(DATA, np.random.default_rng(0)))
    assert np.isfinite(model.simulate(values, 30, "3m,1y,5y", seed=0).data.values).all()
    assert "persist" in " ".join(cautions(model, values, DATA, True))


def test_a_curve_model_prices_by_its_own_method():
    class Own(CurveModel):
        name, factor_names = "own", ("rate",)
        terms = filter = stepper = error_cov = yield_volatility = draw_factors = starts = None
        pricing = Discrete.pricing

        def parameters(self):
            return OneFactor().parameters()[:3]

    intercept, loadings = vasicek(VALUES, DATA.maturities)
    found = Own().curve(VALUES, np.array([[0.03]]), DATA.maturities)
    np.testing.assert_allclose(found[0], intercept + 0.03 * loadings[:, 0])


def test_hooks_that_give_text_are_still_heard():
    class Wary(OneFactor):
        def objection(self, values, data):
            return "it is too fast" if values["speed"] > 5 else super().objection(values, data)

        def cautions(self, values, data, sampled):
            return [*super().cautions(values, data, sampled), "Take care."]

    values = VALUES | {"measurement_sd": np.full(3, 0.005)}
    assert objection(Wary(), values, DATA) is None
    assert objection(Wary(), values | {"speed": np.array(6.0)}, DATA) == "it is too fast"
    usual = cautions(OneFactor(), values, DATA, True)
    assert usual and cautions(Wary(), values, DATA, True) == [*usual, "Take care."]


def test_a_mixin_can_turn_the_usual_checks_off():
    class Quiet:
        def objection(self, values, data):
            return None

        def cautions(self, values, data, sampled):
            return []

    class Silent(Quiet, OneFactor):
        pass

    values = VALUES | {"measurement_sd": np.full(3, 0.005), "speed": np.array(90.0)}
    assert objection(OneFactor(), values, DATA) and cautions(OneFactor(), values, DATA, True)
    assert not objection(Silent(), values, DATA) and not cautions(Silent(), values, DATA, True)


def test_a_system_of_its_own_is_used():
    class Shifted(OneFactor):
        def system(self, p, maturities, dt):
            usual = super().system(p, maturities, dt)
            return usual._replace(intercept=usual.intercept + 0.01)

    values = VALUES | {"measurement_sd": np.full(3, 0.005)}
    lower = dataclasses.replace(DATA, values=DATA.values - 0.01)
    for method in "terms_at", "filter_factors":
        expected = getattr(OneFactor(), method)(values, lower)
        np.testing.assert_allclose(getattr(Shifted(), method)(values, DATA), expected)


def test_a_model_that_disowns_the_curve_prices_no_bonds():
    class OfOneRate(OneFactor):
        of_curve = False

    assert isinstance(OneFactor(), PricesBonds) and not isinstance(OfOneRate(), PricesBonds)


@dataclass(frozen=True, kw_only=True)
class WhiteNoise(LatentModel):
    name = "white-noise"
    factor_names = ("volatility",)

    def parameters(self):
        return (Parameter("sd", None, POSITIVE, PERCENT, "Volatility", log_normal(0.01, 1)),)

    def coords(self, data):
        return {data.dimension: data.labels}

    def inputs(self, data):
        return {"observed": data.values}

    def terms(self, p, inputs):
        z = inputs["observed"][:, 0] / p["sd"]
        return -(z**2) / 2 - pt.log(p["sd"] * np.sqrt(2 * np.pi))

    def check(self, data):
        pass

    def starts(self, data, rng):
        yield {"sd": np.array(0.05)}

    def filter_factors(self, values, data):
        return np.full(data.values.shape, values["sd"])

    def draw_factors(self, values, data, rng):
        return self.filter_factors(values, data)

    def fitted(self, values, data):
        return np.zeros(data.values.shape)

    def replicate(self, values, data, rng):
        return self.filter_factors(values, data), rng.normal(0, values["sd"], data.values.shape)

    def blank(self, n_obs, series=None, frequency=None):
        return self, bt.ReturnPanel(regular_dates(n_obs, "daily"), np.zeros((n_obs, 1)), names="x")


class Forecasting(WhiteNoise):
    def forecaster(self, values, data, known, rng):
        return lambda row, uniform: values["sd"] * stats.norm.ppf(uniform)


@pytest.mark.thorough
def test_a_model_of_returns_forecasts_only_if_it_says_how(tmp_path):
    data = WhiteNoise().simulate({"sd": 0.02}, 500, seed=0).data
    with pytest.raises(bt.InputError, match="Give it the method forecaster"):
        bt.forecast(bt.fit(WhiteNoise(), data, "qmle", progress=False))
    fit = bt.fit(Forecasting(), data, "qmle", progress=False)
    assert fit.estimate["sd"] == pytest.approx(np.sqrt(np.mean(data.values**2)), rel=1e-4)
    assert bt.forecast(fit, 1, paths=20_000).paths.std() == pytest.approx(0.02, rel=0.1)
    bt.write_report(fit, tmp_path / "report.html")
