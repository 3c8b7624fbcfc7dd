import json

import numpy as np
import pytest
from findings import cautions
from scipy import linalg, stats

import bayestsm as bt
from bayestsm.data import Rate

pytestmark = pytest.mark.thorough

MODEL, FREE = bt.ShadowAFNS(), bt.ShadowAFNS(lower_bound="free")
SERIES = "3m,1y,2y,5y,7y,10y"


@pytest.fixture(scope="module")
def low(truth):
    """Values under which the short rate is often at its bound."""
    return truth | {"mean": np.array([0.035, -0.025, -0.01]), "lower_bound": np.array(0.001)}


@pytest.fixture(scope="module")
def bounded(low):
    return FREE.simulate(low, 300, SERIES, seed=0)


@pytest.fixture(scope="module")
def mode(bounded):
    return bt.fit(FREE, bounded.data, "map", seed=0, progress=False)


def assert_recovers(fit, values):
    table = fit.summary()
    true = np.hstack([values[p.name] for p in fit.model.parameters()])
    assert fit.converged and (np.abs(table["estimate"] - true) / table["sd"]).max() < 3.5


def test_it_is_afns0_when_the_bound_is_far_below(truth, simulation):
    far, linear, data = bt.ShadowAFNS(lower_bound=-1), bt.AFNS(), simulation.data
    np.testing.assert_allclose(far.terms_at(truth, data), linear.terms_at(truth, data), atol=1e-7)
    for neutral in False, True:
        ours, theirs = (m.pricer(truth, data.rates, neutral) for m in (far, linear))
        np.testing.assert_allclose(
            ours(simulation.factors.values), theirs(simulation.factors.values)
        )
    sds = [
        m.yield_volatility(truth, np.zeros((1, 3)), data.maturities, 0.25) for m in (far, linear)
    ]
    np.testing.assert_allclose(*sds)


@pytest.mark.parametrize("neutral", [False, True])
def test_yields_are_close_to_those_of_blacks_model_by_monte_carlo(low, neutral):
    rng, dt, start = np.random.default_rng(0), 1 / 50, np.array([0.03, -0.04, -0.02])
    reversion, mean = low["decay"] * np.array([[0, 0, 0], [0, 1, -1], [0, 0, 1]]), 0
    if neutral:
        reversion, mean = np.diag(low["mean_reversion"]), low["mean"]
    half, x, total = linalg.expm(-reversion * dt / 2), np.tile(start, (40_000, 1)), 0.0
    found = {}
    for step in range(1, 251):
        shocks = rng.standard_normal((20_000, 3)) * low["volatility"] * dt**0.5
        moved = mean + ((x - mean) @ half.T + np.r_[shocks, -shocks]) @ half.T
        total += sum(np.maximum(z[:, :2].sum(axis=1), 0.001) for z in (x, moved)) * dt / 2
        x, found[step] = moved, -np.log(np.exp(-total).mean()) / (step * dt)
    rates = [Rate("zero", years) for years in (1.0, 2.0, 5.0)]
    ours = FREE.pricer(low, rates, neutral)(start)
    np.testing.assert_allclose(ours, [found[50], found[100], found[250]], atol=1e-4)
    assert (ours - bt.AFNS().pricer(low, rates, neutral)(start) > 30e-4).all()


def test_the_mode_recovers_the_parameters_and_the_shadow_rate(mode, low, bounded):
    assert_recovers(mode, low)
    band, true = bt.shadow_rate(mode, draws=100), bounded.factors[["level", "slope"]].sum(axis=1)
    inside = (band.lower["shadow rate"] < true) & (true < band.upper["shadow rate"])
    assert (true < 0).mean() > 0.1 and inside.mean() > 0.88
    assert band.mean["short rate"].min() == pytest.approx(0.001, abs=3e-4)


def test_lift_off_is_the_first_passage_of_a_plain_simulation(mode):
    v, rng, factors = mode.estimate, np.random.default_rng(1), mode.factors(draws=100).mean
    shadow = factors["level"] + factors["slope"]
    kept = np.exp(-v["mean_reversion"] / 12)
    sd = v["volatility"] * np.sqrt((1 - kept**2) / (2 * v["mean_reversion"]))
    x, months = np.tile(factors.loc[shadow.idxmin()], (4000, 1)), np.full(4000, 240)
    for month in range(1, 241):
        x = v["mean"] + kept * (x - v["mean"]) + sd * rng.standard_normal(x.shape)
        months[(x[:, :2].sum(axis=1) > v["lower_bound"] + 0.0025) & (months == 240)] = month
    band = bt.lift_off(mode, prob=0.5, draws=400)
    quartiles = [part.loc[shadow.idxmin(), "years"] for part in band[1:]]
    shares = stats.percentileofscore(months / 12, quartiles) / 100
    np.testing.assert_allclose(shares, [0.25, 0.75], atol=0.12)
    assert not band.upper[shadow > 0.01].any(axis=None)


def test_what_it_refuses_and_warns_of(low, bounded, qmle):
    for options in {"lower_bound": 0.25}, {"lower_bound": "zero"}, {"passes": 0}:
        with pytest.raises(bt.InputError, match=next(iter(options))):
            bt.ShadowAFNS(**options)
    with pytest.raises(bt.InputError, match="well below it"):
        bt.ShadowAFNS(lower_bound=0.01).check(bounded.data)
    with pytest.raises(bt.InputError, match="no lower bound"):
        bt.shadow_rate(qmle)
    assert "below the bound of 0.25%" in " ".join(cautions(MODEL, low, bounded.data, True))
    assert "has not settled" in " ".join(cautions(FREE.replace(passes=1), low, bounded.data, True))
    assert "never binds" in " ".join(
        cautions(MODEL.replace(lower_bound=-0.5), low, bounded.data, True)
    )
    high = FREE.simulate(low | {"mean": [0.1, -0.01, 0]}, 40, SERIES, seed=0).data
    assert "No yield comes within" in " ".join(cautions(FREE, low, high, True))


@pytest.mark.slow
def test_nuts_recovers_the_parameters(bounded, low):
    assert_recovers(bt.fit(FREE, bounded.data, seed=0, progress=False), low)


@pytest.mark.slow
def test_the_fed_curve_beside_wu_and_xia(command, data_dir, tmp_path):
    line = "run", "models/shadow-treasury.toml", "--data-dir", data_dir
    assert json.loads(command(*line, "--seed", 1, "--out", tmp_path, "--json")[1])["converged"]
    band = bt.shadow_rate(bt.load(tmp_path))
    assert band.upper.loc["2012":"2014", "shadow rate"].max() < 0
    ours = band.mean["shadow rate"].to_period("M")
    theirs = bt.read_series(data_dir / "shadowrate_US.xls").to_frame().iloc[:, 0].to_period("M")
    assert ours.corr(theirs) > 0.95 and ours["2009":"2015"].corr(theirs) > 0.8
