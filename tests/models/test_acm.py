import dataclasses
import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from truths import ACM as TRUTH
from truths import ACM_OPTIONS as OPTIONS
from truths import ACM_SERIES as SERIES
from truths import INTERBANK

import bayestsm as bt
from bayestsm.data import Rate
from bayestsm.inference.objective import Objective

pytestmark = pytest.mark.thorough

SINGLE, MULTI = bt.ACM(**OPTIONS), bt.ACMMultiCurve(**OPTIONS)


def fit(model, data, method="ols", **options):
    return bt.fit(model, data, method, seed=0, progress=False, **options)


def rotated(truth, model, simulation):
    """The truth in the terms of the components, which are an affine map of the true factors."""
    x = model.given(simulation.data).filter_factors({}, simulation.data)
    line = np.linalg.lstsq(np.c_[simulation.factors, np.ones(len(x))], x)[0]
    turn, shift, back = line[:2].T, line[2], np.linalg.inv(line[:2].T)
    transition, slope = (turn @ truth[k].reshape(2, 2) @ back for k in ("transition", "risk_slope"))
    root = turn @ np.array([[1, 0], [truth["shock_response"][0], 1]]) * truth["shock_sd"]
    root = np.linalg.cholesky(root @ root.T)
    found = truth | {
        "drift": turn @ truth["drift"] + shift - transition @ shift,
        "transition": transition.ravel(),
        "shock_sd": np.diag(root),
        "shock_response": root[1, :1] / root[0, 0],
        "risk_intercept": turn @ truth["risk_intercept"] - slope @ shift,
        "risk_slope": slope.ravel(),
    }
    for name in {"rate", "ibor"} & {key[:4] for key in truth}:
        loadings = truth[f"{name}_loading"].reshape(-1, 2) @ back
        found[f"{name}_loading"] = loadings.ravel()
        found[f"{name}_intercept"] = truth[f"{name}_intercept"] - (loadings @ shift).squeeze()
    return found


def z_scores(result, truth):
    table = result.summary()
    return pd.concat(
        (rows["estimate"] - np.ravel(value)) / rows["sd"]
        for name, value in truth.items()
        for rows in [table[table.index.str.partition("[").get_level_values(0) == name]]
    )


@pytest.fixture(scope="module")
def simulated():
    return MULTI.simulate(TRUTH | INTERBANK, 300, SERIES, seed=0)


@pytest.fixture(scope="module")
def regressions(simulated):
    return fit(MULTI, simulated.data)


@pytest.fixture(scope="module")
def sampled(simulated):
    return fit(MULTI, simulated.data, "nuts")


@pytest.fixture(scope="module")
def fed(data_dir):
    with pytest.warns(bt.DataWarning, match="1m on 1973"):
        return bt.read_yields(data_dir / "gsw-parameters.csv", maturities="1m..10y", end="2018-03")


def test_the_ten_year_premium_is_the_new_york_feds(fed, data_dir):
    result = fit(bt.ACM(), fed.resample("monthly"))
    assert [p.code for p in result.problems] == ["near-unit-root", *["data"] * len(fed.warnings)]
    assert result.errors()["rmse"]["10y"] < 3e-4
    ours = result.term_premia("10y", draws=20).premium.mean["10y"].to_period("M")
    published = pd.read_csv(data_dir / "ACMTermPremium.csv", index_col=0)["ACMTP10"] / 100
    published = published.set_axis(pd.to_datetime(published.index).to_period("M"))[ours.index]
    assert (str(ours.index[0]), len(ours)) == ("1961-06", 682)
    assert ours.corr(published) >= 0.998
    assert (ours - published).std(ddof=0) < 15e-4


def test_it_agrees_with_pyacm_on_daily_dates(fed):
    from pyacm import NominalACM

    months = [6, 12, 24, 36, 48, 60, 72, 84, 96, 108, 120]
    peer = NominalACM(fed.to_frame().set_axis(range(1, 121), axis=1), selected_maturities=months)
    model = bt.ACM(intercept=False, return_maturities=np.array(months) / 12)
    result = fit(model, fed.average("monthly"))
    found = result.term_premia("2y,10y", data=fed, draws=2)
    for ours, theirs in zip(found, (peer.miy, peer.rny, peer.tp), strict=True):
        # It divides the shocks' squares by one date fewer, which moves the convexity a little.
        np.testing.assert_allclose(ours.mean.loc[fed.dates], theirs[[24, 120]], atol=0.1e-4)
    np.testing.assert_allclose(result.estimate["risk_slope"], peer.lambda1.ravel(), atol=1e-9)


def test_the_essays_prices_of_risk_and_their_tests(data_dir, command):
    code, out, _ = command(
        "run",
        "models/acm-multicurve-euribor.toml",
        "--data-dir",
        data_dir,
        "--method",
        "ols",
        "--json",
    )
    record = json.loads(out)
    tests, ratios = (pd.DataFrame(record["prices_of_risk"][k]).T for k in ("tests", "t_statistic"))
    assert code == 0
    np.testing.assert_allclose(tests["varying"], [15.98, 10.119, 16.605, 35.879, 21.596], rtol=0.03)
    np.testing.assert_allclose(
        np.diag(ratios.iloc[:, 1:]), [-0.564, -1.171, -3.354, -4.736, -4.535], atol=0.1
    )
    for row in record["published"].values():
        assert row["ours"] == pytest.approx(row["published"], rel=0.03)


def test_standard_errors_match_the_spread_over_simulations():
    scores, tests = [], []
    for seed in range(120):
        simulation = SINGLE.simulate(TRUTH, 600, "1m..5y", seed=seed)
        model = SINGLE.given(simulation.data)
        found, truth = model.regress(simulation.data), rotated(TRUTH, SINGLE, simulation)
        sizes = np.cumsum([np.size(value) for value in found.values.values()])[:-1]
        sd = dict(
            zip(found.values, np.split(np.diag(found.covariance()) ** 0.5, sizes), strict=True)
        )
        scores.append(np.concatenate([(found.values[k] - truth[k]) / sd[k] for k in truth]))
        # The pricing dynamics are a small difference of two uncertain estimates.
        row = np.r_[1, np.zeros(1), np.zeros(7), -1, np.zeros(sizes[-1] - 9)]
        error = row[0] * (found.values["drift"] - truth["drift"])[0]
        error -= (found.values["risk_intercept"] - truth["risk_intercept"])[0]
        tests.append(error / np.sqrt(row @ found.covariance() @ row))
    spread = np.std(np.c_[scores, tests], axis=0)
    assert 0.75 < spread.min() < spread.max() < 1.3


@pytest.mark.slow
def test_both_methods_recover_the_parameters(simulated, regressions, sampled):
    truth = rotated(TRUTH | INTERBANK, MULTI, simulated)
    assert sampled.converged
    assert (sampled.kind, regressions.kind) == ("quasi-posterior", "least squares")
    for result in regressions, sampled:
        assert result.converged
        assert not result.warnings
        assert z_scores(result, truth).abs().max() < 3.5
    assert bt.compare_estimates(sampled, regressions)["sd_ratio"].median() == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.slow
def test_credible_bands_hold_the_true_premium(simulated, sampled):
    model = MULTI.given(simulated.data)
    truth = model.complete({"return_loading": 0.0} | TRUTH | INTERBANK, simulated.data)
    fitted, neutral = (
        model.pricer(truth, [Rate("zero", 5.0)], x)(simulated.factors) for x in (False, True)
    )
    band = sampled.term_premia("5y", prob=0.99, draws=200).premium
    assert (
        (band.lower.values < fitted.values - neutral.values)
        & (fitted.values - neutral.values < band.upper.values)
    ).mean() > 0.95


def test_fras_sharpen_the_ibors_coefficients(simulated, regressions):
    plain = fit(MULTI.replace(nls=False), simulated.data)
    x = np.c_[plain.factors(draws=1).mean, np.ones(300)]
    expected = np.linalg.lstsq(x, simulated.data.to_frame()[["ibor 3m", "ibor 6m"]])[0]
    np.testing.assert_allclose(plain.estimate["ibor_loading"], expected[:2].T.ravel())
    np.testing.assert_allclose(plain.estimate["ibor_intercept"], expected[2])
    squares = [(result.errors()["rmse"].iloc[60:] ** 2).sum() for result in (regressions, plain)]
    assert squares[0] < squares[1]
    assert (regressions.summary()["sd"] / plain.summary()["sd"]).filter(like="ibor_").max() < 0.9


def test_the_likelihood_is_that_of_the_regressions(simulated, regressions):
    data = simulated.data
    gappy = dataclasses.replace(
        data,
        values=np.where(
            np.arange(300)[:, None] < 40, data.values + np.r_[np.zeros(64), np.nan], data.values
        ),
    )
    model, v = regressions.model, regressions.estimate
    x, frame = model.filter_factors(v, data), gappy.to_frame().to_numpy()
    root = np.array([[1, 0], [v["shock_response"][0], 1]]) * v["shock_sd"]
    shocks, beta = (
        x[1:] - v["drift"] - x[:-1] @ v["transition"].reshape(2, 2).T,
        v["return_loading"].reshape(-1, 2),
    )
    months = np.arange(12, 61, 12)
    returns = (
        months * frame[:-1, months - 1] - (months - 1) * frame[1:, months - 2] - frame[:-1, :1]
    ) / 12
    prices = v["risk_intercept"] + x[:-1] @ v["risk_slope"].reshape(2, 2).T
    mean = (prices + shocks) @ beta.T - (((beta @ root) ** 2).sum(axis=1) + v["return_sd"] ** 2) / 2
    expected = (
        stats.multivariate_normal.logpdf(shocks, cov=root @ root.T).sum()
        + stats.norm.logpdf(returns, mean, v["return_sd"]).sum()
        + stats.norm.logpdf(
            frame[:, 0], v["rate_intercept"] + x @ v["rate_loading"], v["rate_sd"]
        ).sum()
        + np.nansum(
            stats.norm.logpdf(frame[:, 60:], model.fitted(v, data)[:, 60:], v["measurement_sd"])
        )
    )
    objective = Objective(model, gappy)
    assert objective.loglik(objective.layout.pack(v)) == pytest.approx(expected, abs=1e-6)
    with model.build(data):
        drawn = pm.sample_posterior_predictive(
            regressions.draws.isel(draw=[0]),
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    assert drawn["posterior_predictive"]["regressions"].shape == (1, 1, 300, 13)


def test_fra_and_swap_prices_agree_with_monte_carlo(regressions):
    # Shocks ten times as large, so that convexity is far above the sampling error.
    model, v = regressions.model, regressions.estimate | {"return_sd": np.array(1e-9)}
    v["shock_sd"], rng, start = (
        10 * v["shock_sd"],
        np.random.default_rng(0),
        np.array([0.01, -0.005]),
    )
    root = np.array([[1, 0], [v["shock_response"][0], 1]]) * v["shock_sd"]
    drift, step = (
        v["drift"] - v["risk_intercept"],
        (v["transition"] - v["risk_slope"]).reshape(2, 2),
    )
    x, discount, fixings, discounts = np.tile(start, (400_000, 1)), np.ones(400_000), [], []
    for _ in range(4):
        fixings.append(np.expm1((v["ibor_intercept"][1] + x @ v["ibor_loading"][2:]) / 2))
        for _ in range(6):
            discount = discount * np.exp(-(v["rate_intercept"] + x @ v["rate_loading"]) / 12)
            shocks = rng.standard_normal((200_000, 2)) @ root.T
            x = drift + x @ step.T + np.r_[shocks, -shocks]
        discounts.append(discount)
    paid, bonds = np.mean(np.multiply(fixings, discounts), axis=1), np.mean(discounts, axis=1)
    names = "ibor 6m", "fra 6x12", "fra 12x18", "fra 18x24", "6m", "1y", "18m", "2y"
    found = model.pricer(v, [*map(Rate.parse, names)])(start)
    np.testing.assert_allclose(found[:4], 2 * np.log1p(paid / bonds), atol=1e-4)
    np.testing.assert_allclose(found[4:], -np.log(bonds) / [0.5, 1, 1.5, 2], atol=1e-4)
    assert abs(2 * np.log1p(np.mean(fixings[3])) - found[3]) > 50e-4

    class Known(type(regressions)):
        def band(self, function, columns, *_):
            return function(v, start[None])[0]

    known = Known(**vars(dataclasses.replace(regressions)))
    swaps = [paid[:2].sum() / bonds[1], paid.sum() / bonds[1::2].sum()]
    np.testing.assert_allclose(bt.swap_rates(known, "1y,2y"), swaps, atol=1e-4)
    np.testing.assert_allclose(
        bt.fra_rates(known, "0x6,18x24"), (paid / bonds)[[0, 3]] * 720 / 365, atol=1e-4
    )
    assert bt.multiplicative_spreads(known, "6m") == pytest.approx(
        (1 + fixings[0][0]) * bonds[0], abs=1e-4
    )


def test_later_dates_use_the_stored_rotation(simulated, tmp_path):
    curve = simulated.data.curve
    fit(SINGLE, curve.head(200)).save(tmp_path / "acm.nc")
    early = bt.load(tmp_path / "acm.nc")
    inside, whole = (early.term_premia("5y", data=data, draws=5) for data in (None, curve))
    np.testing.assert_allclose(whole.premium.mean[:200], inside.premium.mean)
    assert (whole.fitted.mean["5y"] - curve.values[:, -1])[200:].abs().max() < 15e-4
    with pytest.raises(bt.InputError, match="the fit's columns"):
        early.term_premia(data=curve.at("1y,5y"))


def test_an_observed_factor(simulated):
    frame = 100 * simulated.data.curve.to_frame()
    frame["liquidity"] = 40 + 900 * simulated.factors["pc2"]
    early, whole = (bt.read_multicurve(part, units="percent") for part in (frame[:200], frame))
    result = fit(SINGLE.replace(factors=1), early)
    assert result.model.factor_names == ("pc1", "liquidity")
    assert list(bt.prices_of_risk(result).tests.index) == ["pc1", "liquidity"]
    # The two factors span the same space as two components, so the premia are the same.
    expected = fit(SINGLE, early.curve).term_premia("5y", data=whole.curve, draws=2).premium.mean
    np.testing.assert_allclose(
        result.term_premia("5y", data=whole, draws=2).premium.mean, expected, atol=1e-8
    )
    assert result.errors()["rmse"]["proxy liquidity"] < 1e-12
    with pytest.raises(bt.InputError, match="fit's scale"):
        result.term_premia(data=whole.between("2020"))


def test_warnings():
    growing = TRUTH | {
        "transition": np.array([1.02, 0, 0, 0.9]),
        "risk_slope": np.array([0.025, 0, 0, 0]),
    }
    found = fit(SINGLE, SINGLE.simulate(growing, 200, "1m..5y", seed=0).data).warnings
    assert any("VAR is explosive" in message for message in found)
    assert any(
        "interpolated" in message
        for message in fit(bt.ACM(factors=3), bt.example_yields()).warnings
    )


def test_a_factor_that_returns_ignore_and_misread_data_are_warned_of(simulated, regressions):
    curve = simulated.data.curve
    frame = (100 * curve.to_frame()).assign(liquidity=np.random.default_rng(0).normal(size=300))
    result = fit(SINGLE, bt.read_multicurve(frame, units="percent"))
    assert any("pricing dynamics explode" in message for message in result.warnings)
    with pytest.warns(bt.FitWarning, match="does not determine"):
        result.term_premia("5y", draws=50)
    with pytest.warns(bt.FitWarning, match="differ from its data"):
        fit(SINGLE, curve).term_premia(data=bt.read_yields(frame, quote="annual"), draws=2)


def test_refusals(simulated, regressions):
    data, curve = simulated.data, simulated.data.curve
    holed = dataclasses.replace(
        curve, values=np.where(np.eye(300, 60, dtype=bool), np.nan, curve.values)
    )
    for call, message in (
        (lambda: fit(SINGLE, curve.resample("quarterly")), "monthly data"),
        (lambda: fit(SINGLE, curve.at("3m..5y")), "needs yields at 1m"),
        (lambda: fit(SINGLE, holed), "no gaps"),
        (lambda: fit(SINGLE, data), "has one curve"),
        (lambda: fit(MULTI, curve), "needs IBORs"),
        (lambda: fit(SINGLE.replace(factors=3), curve), "only 2 independent"),
        (lambda: fit(SINGLE.replace(return_maturities="1y"), curve), "at least 2 bonds"),
        (lambda: fit(SINGLE.replace(fixed={"drift": 0}), curve), "OLS estimates every"),
        (lambda: fit("afns0", curve), "OLS is for acm"),
        (lambda: bt.fra_rates(regressions, []), "is empty"),
        (lambda: regressions.fitted(maturities=["proxy credit"]), "without the proxy"),
        (lambda: bt.fra_rates(regressions, "1x2"), "only the tenors"),
        (lambda: bt.swap_rates(regressions, "9m"), "whole number"),
        (lambda: bt.swap_rates(fit(SINGLE, curve), "1y"), "has one curve"),
        (lambda: bt.compare([regressions, regressions]), "not comparable"),
        (lambda: bt.forecast(regressions, paths=200).risk("swaps"), "its own series"),
    ):
        with pytest.raises(bt.InputError, match=message):
            call()


def test_forecasts_and_a_rolling_study(simulated, regressions):
    paths = bt.forecast(regressions, "1y", plug_in=True, errors="independent").paths[:, -1, 59]
    expected = bt.conditional_volatility(regressions, 1.0, draws=1).mean["5y"].iloc[0]
    assert paths.std() == pytest.approx(expected, rel=0.15)
    study = bt.backtest(
        SINGLE,
        simulated.data.curve,
        "ols",
        first="2022-01",
        paths=1000,
        workers=1,
        progress=False,
    )
    assert set(study.windows["status"]) == {"ok"}


@pytest.mark.parametrize("errors", ["persistent", "independent"])
def test_a_forecast_knows_no_later_date(simulated, errors):
    curve, options = simulated.data.curve, {"first": "2024-06", "refit_every": 12, "workers": 1}
    moved = np.where(np.arange(300)[:, None] > 296, 0.01 * np.cos(np.arange(60)), 0)
    a, b = (
        bt.backtest(SINGLE, data, "ols", errors=errors, paths=1000, progress=False, **options)
        for data in (curve, dataclasses.replace(curve, values=curve.values + moved))
    )
    early = a.forecasts.reset_index()["date"] <= curve.dates[297]
    assert 0 < early.sum() < len(early)
    np.testing.assert_array_equal(
        a.forecasts["var"][early.values], b.forecasts["var"][early.values]
    )


def test_the_commands(command, data_dir, tmp_path):
    file, span = data_dir / "gsw-parameters.csv", ("--start", "1990", "--end", "2007")
    code, out, _ = command("fit", "acm", file, *span, "--method", "ols", "--out", tmp_path)
    assert code == 0
    assert "216 monthly dates" in out
    assert "Wald, slopes" in out
    assert "Prices of risk" in (tmp_path / "report.html").read_text("utf-8")
    code, out, _ = command(
        "premia", tmp_path, file, "--start", "2018", "--at", "10y", "--out", tmp_path
    )
    table = pd.read_csv(tmp_path / "premia.csv")
    assert code == 0
    assert len(table) > 60
    np.testing.assert_allclose(
        table["fitted"] - table["risk_neutral"], table["premium"], atol=1e-12
    )
    assert (table["premium_lower"] < table["premium_upper"]).all()
    assert command("premia", tmp_path, "--start", "2018")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["acm-treasury", "acm-multicurve-euribor"])
def test_the_posteriors_of_the_run_files(command, data_dir, name):
    code, out, _ = command(
        "run", f"models/{name}.toml", "--data-dir", data_dir, "--seed", 1, "--json"
    )
    assert code == 0
    assert json.loads(out)["converged"]
