import numpy as np
import pytest

import bayestsm as bt
from bayestsm.data import Rate
from bayestsm.models.core.draws import draw_prior, thin

MODELS = [
    bt.AFNS(dynamics="correlated"),
    bt.AFNS(volatility="level-curvature"),
    bt.DNS(),
    bt.Vasicek(factors=2),
    bt.Vasicek(factors=1, jumps=True, jump_pricing="exact"),
    bt.Affine(factors=2),
    bt.CrealWu(factors=2),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@pytest.mark.thorough
def test_risk_neutral_yields_discount_the_real_world_short_rate(model):
    rng, data = np.random.default_rng(0), bt.example_yields(maturities="3m,1y,3y,5y")
    values = next(thin(draw_prior(model, data, 1, rng), 1))
    start, discrete = np.full(len(model.factor_names), 0.02), model.name == "creal-wu"
    dt = 1 / 12 if discrete else 1 / 50
    paths = model.stepper(values, dt)(np.tile(start, (20_000, 1)), round(2 / dt), rng)
    paths = np.concatenate([np.tile(start, (20_000, 1, 1)), paths], axis=1)
    rates = model.curve(values, paths, [dt if discrete else 1e-5])[..., 0]
    sums = dt * rates[:, :-1].sum(axis=1) if discrete else np.trapezoid(rates, dx=dt)
    found = model.pricer(values, [Rate("zero", 2.0)], True)(start)
    error = np.exp(-sums).std() / np.exp(-sums).mean() / 20_000**0.5 / 2
    assert found == pytest.approx(-np.log(np.exp(-sums).mean()) / 2, abs=4 * error)
    assert abs(found - model.curve(values, start, [2.0])) > 8 * error


def test_bands_are_those_of_the_closed_form(posterior, qmle, simulation):
    """Their coverage takes many samples, and is measured by calibration."""
    premia, rng, neutral, fitted = posterior.term_premia(draws=200), posterior.rng(), [], []
    assert list(premia.premium.mean) == ["1y", "2y", "5y", "10y"]
    # The short rate is the sum of two independent Vasicek factors. The draws are the band's own.
    for values in thin(posterior.draws, 200):
        last = posterior.model.draw_factors(values, posterior.data, rng)[-1:]
        fitted.append(posterior.model.curve(values, last, np.array([10.0]))[0, 0])
        speed, mean, sd = (values[k][:2] for k in ("mean_reversion", "mean", "volatility"))
        once, twice = (-np.expm1(-k * speed) / (k * speed) for k in (10, 20))
        convexity = sd**2 / (2 * speed**2) * (1 - 2 * once + twice)
        neutral.append((mean + (last[0, :2] - mean) * once - convexity).sum())
    for band, draws in (
        (premia.risk_neutral, neutral),
        (premia.premium, np.subtract(fitted, neutral)),
    ):
        np.testing.assert_allclose(
            [part["10y"].iloc[-1] for part in band],
            [np.mean(draws), *np.quantile(draws, [0.025, 0.975])],
            atol=1e-7,
        )
    np.testing.assert_allclose(
        premia.fitted.mean - premia.risk_neutral.mean, premia.premium.mean, atol=1e-12
    )
    table = qmle.term_premia("10y", data=simulation.data.head(50), draws=20).to_frame()
    assert table.shape == (50, 9)
    assert table.index.names == ["date", "maturity"]


@pytest.mark.thorough
def test_models_without_prices_of_risk_refuse():
    data = bt.example_yields(maturities="3m")
    for name, message in ("short-vasicek", "prices of risk"), ("garch", "models of yields"):
        with pytest.raises(bt.InputError, match=message):
            bt.fit(name, data, "qmle", seed=0, progress=False).term_premia()
