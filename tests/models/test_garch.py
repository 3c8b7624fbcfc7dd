import dataclasses
import json

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from arch import arch_model
from scipy import stats
from truths import GARCH as TRUTH
from truths import MIXING
from twins import finite_gradient

import bayestsm as bt
from bayestsm import ops
from bayestsm.models.garch import parameters, simulation, tails

pytestmark = pytest.mark.thorough

GJR = bt.GARCH(volatility="gjr", distribution="t")
ICA = bt.make_model("ica-garch", distribution="t", separation="jade")
SOURCES = {
    "intercept": 0.0, "autoregression": [0.1, -0.1, 0.3], "variance_intercept": [0.03, 0.1, 0.05],
    "persistence": [0.97, 0.9, 0.95], "news_share": [0.1, 0.2, 0.1], "freedom": [6.0, 5.0, 7.0],
}  # fmt: skip


@pytest.fixture(scope="module")
def data():
    return GJR.simulate(TRUTH, 2000, seed=0).data


@pytest.fixture(scope="module")
def mixed():
    return ICA.with_mixing(MIXING).simulate(SOURCES, 2000, seed=0).data


@pytest.fixture(scope="module")
def qmle(data):
    return bt.fit(GJR, data, "qmle", seed=0, progress=False)


def by_arch(model, data):
    """Fit in per cent, with our start-up rule: a weighted mean of the first 75 squared errors."""
    r, weights = 100 * data.values[:, 0], 0.94 ** np.arange(75)
    spec = arch_model(
        r, mean="AR", lags=1, o=int(model.volatility == "gjr"), dist=model.distribution
    )
    errors = r[1:76] - np.polyval(np.polyfit(r[:75], r[1:76], 1), r[:75])
    return spec.fit(disp="off", backcast=errors**2 @ weights / weights.sum(), tol=1e-10)


@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("volatility", ["garch", "gjr"])
def test_estimates_and_likelihoods_are_those_of_arch(data, volatility, errors):
    model = bt.GARCH(volatility=volatility, distribution=errors).given(data)
    theirs, (values, converged) = by_arch(model, data), model.maximise(data, None)
    ours = parameters.as_table(values)[0] * [100, 1, 1e4, 1, 1, 1, 1]
    ours = ours[[True, True, True, True, volatility == "gjr", True, errors == "t"]]
    assert converged and (np.abs(ours - theirs.params) < 0.01 * theirs.std_err).all()
    loglik = model.terms_at(values, data).sum() - 1999 * np.log(100)
    assert loglik == pytest.approx(theirs.loglikelihood, abs=1e-4)


def test_the_graph_has_the_same_maximum_and_archs_errors(data, qmle):
    theirs, names = by_arch(GJR, data), ["autoregression", "alpha", "gamma", "beta", "freedom"]
    assert qmle.loglik - 1999 * np.log(100) == pytest.approx(theirs.loglikelihood, abs=1e-4)
    np.testing.assert_allclose(
        qmle.summary()["sd"][names], theirs.std_err.iloc[[1, 3, 4, 5, 6]], 0.02
    )
    sizes = 100 * qmle.model.filter_factors(qmle.estimate, data)[:, 0]
    np.testing.assert_allclose(sizes, theirs.conditional_volatility, rtol=1e-3)


def test_the_gradient_matches_finite_differences():
    rng, x = np.random.default_rng(0), pt.dmatrix()
    names = "intercept", "ar", "omega", "alpha", "gamma", "beta", "freedom"
    terms = ops.garch_terms(
        rng.normal(size=(50, 2)), [0.7, 1.2], **{k: x[i] for i, k in enumerate(names)}
    )
    total = terms @ rng.normal(size=50)
    f = pytensor.function([x], [total, pytensor.grad(total, x)], mode="FAST_COMPILE")
    point = np.array([0.1, -0.2, 0.2, 0.1, 0.15, 0.7, 6.0])[:, None] * [1.0, 0.8]
    wanted = finite_gradient(lambda z: f(z.reshape(7, 2))[0], point.ravel(), 1e-6)
    np.testing.assert_allclose(f(point)[1].ravel(), wanted, atol=1e-6)
    assert np.isneginf(
        ops.garch_terms(np.ones((3, 1)), [1.0], omega=-9, alpha=0, beta=0).eval(
            mode="FAST_COMPILE"
        )[1:]
    ).all()


@pytest.mark.parametrize("shocks", ["model", "evt"])
def test_units_scale_the_var_and_leave_the_dynamics(data, shocks):
    model, hundred = GJR.replace(shocks=shocks), dataclasses.replace(data, values=100 * data.values)
    options = {"first": data.dates[-5], "workers": 1, "progress": False}
    small, large = (bt.backtest(model, d, "qmle", **options).forecasts for d in (data, hundred))
    np.testing.assert_allclose(100 * small[["var", "es"]], large[["var", "es"]], rtol=1e-4)
    priors = [model.given(d).parameters()[0].prior.to_dict()["sigma"] for d in (data, hundred)]
    assert priors == [0.01, 1.0]


def test_nuts_recovers_the_parameters_and_the_fit_is_saved(data, qmle, tmp_path):
    bt.fit(GJR, data, seed=0, progress=False).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path)
    table = fit.summary().loc[list(TRUTH)]
    assert fit.converged and fit.kind == "posterior" and isinstance(fit.data, bt.ReturnPanel)
    assert ((table["estimate"] - list(TRUTH.values())).abs() < 3.5 * table["sd"]).all()
    assert (bt.compare_estimates(fit, qmle)["shift"].abs() < 1).all()
    checks = bt.predictive_checks(fit, 50)["p_value"]
    assert ((checks > 0) & (checks < 1)).all()


def test_a_forecast_has_the_closed_form_var_and_variance(data, qmle):
    v, found = qmle.estimate, qmle.model.filtered(qmle.estimate, data)
    mean, sd = (
        v["intercept"] + v["autoregression"] * data.values[-1, 0],
        found.variances[0, -1] ** 0.5,
    )
    quantile = stats.t.ppf(0.01, v["freedom"]) * np.sqrt(1 - 2 / v["freedom"])
    risk = bt.forecast(qmle, plug_in=True).risk(levels=0.01)
    assert risk["var"].item() == pytest.approx(-mean - sd * quantile, rel=0.005)
    steps = np.diff(bt.forecast(qmle, 20, plug_in=True, paths=50_000).paths[..., 0])
    errors = steps[:, -1] - v["autoregression"] * steps[:, -2]
    level = v["variance_intercept"] / (1 - v["persistence"])
    assert errors.var() == pytest.approx(level + v["persistence"] ** 19 * (sd**2 - level), rel=0.04)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3])
def test_the_pareto_fit_is_scipys_and_its_posterior_is_around_it(shape):
    rng = np.random.default_rng(0)
    ordered = np.sort(stats.genpareto.rvs(shape, scale=0.6, size=3000, random_state=rng))
    tail = tails.fit_tail(ordered, 0.1)
    wanted, _, scale = stats.genpareto.fit(ordered[-300:] - ordered[-301], floc=0)
    assert (tail.shape, tail.scale) == pytest.approx((wanted, scale), abs=1e-3)
    beyond = tail.threshold + stats.genpareto.isf(0.05, wanted, scale=scale)
    assert tail.quantile(np.array(0.005)) == pytest.approx(beyond, rel=1e-3)
    drawn = np.array([tails.fit_tail(ordered, 0.1, rng).shape for _ in range(150)])
    se = (1 + wanted) / 300**0.5
    assert abs(drawn.mean() - wanted) < 0.6 * se and 0.7 < drawn.std() / se < 1.3


@pytest.mark.slow
def test_components_give_the_var_of_the_true_portfolio(mixed, tmp_path):
    fit = bt.fit(ICA, mixed, seed=0, progress=False)
    mixing, table = bt.mixing_matrix(fit).to_numpy(), fit.summary()
    assert fit.converged and "conditional on the estimated mixing matrix" in fit.warnings[0]
    # Components have a variance of one in the sample, which the true sources need not have.
    sizes = (mixed.values @ np.linalg.inv(MIXING).T).std(axis=0)
    np.testing.assert_allclose(np.abs(mixing), np.abs(MIXING) * sizes, atol=0.0015)
    for name in "autoregression", "persistence", "news_share", "freedom":
        rows = table.loc[[f"{name}[{i}]" for i in "123"]]
        assert (np.abs(rows["estimate"] - SOURCES[name]) < 3.5 * rows["sd"]).all()
    true = ICA.replace(shocks="model", basis={"unmixing": np.linalg.inv(MIXING)})
    values = true.complete(SOURCES, mixed)
    found, weights = true.filtered(values, mixed), {"r1": 1.0, "r2": -0.8}
    t = stats.t.rvs(values["freedom"], size=(1, 100_000, 3), random_state=0)
    shocks = t * np.sqrt(1 - 2 / values["freedom"])
    ahead = (
        simulation.run(values, found.series[:, -1], found.variances[:, -1], shocks)[0][0] @ MIXING.T
    )
    fit.save(tmp_path / "fit.nc")
    risk = bt.forecast(bt.load(tmp_path)).risk(weights, 0.05)["var"].item()
    assert risk == pytest.approx(-np.quantile(np.expm1(ahead) @ [1, -0.8, 0], 0.05), rel=0.12)
    # The likelihood is a density of the returns, so it has the Jacobian of the unmixing.
    assert abs(fit.loglik - true.terms_at(values, mixed).sum()) < 30
    bt.write_report(fit, tmp_path / "report.html")
    assert "<h2>Mixing matrix" in (tmp_path / "report.html").read_text()


def study(model, data, method="qmle", **options):
    shared = {"series": "equal", "window": 500, "paths": 1000, "workers": 1, "progress": False}
    return bt.backtest(model, data, method, **shared | options)


@pytest.mark.parametrize(
    ("model", "options"),
    [("evt-garch", {}), ("ica-garch", {"refit_every": 4}), (ICA, {"method": "nuts"})],
)
def test_later_returns_change_nothing_in_a_forecast(mixed, model, options):
    moved = mixed.values * np.where(np.arange(2000) >= 1995, 3.0, 1.0)[:, None]
    first, second = (
        study(model, d, first=mixed.dates[1990], **options).forecasts["var"]
        for d in (mixed, dataclasses.replace(mixed, values=moved))
    )
    assert first.notna().all() and first[:12].equals(second[:12]) and first[12] != second[12]


def test_the_true_family_passes_and_violations_are_counted_by_year(mixed):
    found = study(ICA, mixed, first=mixed.dates[1200])
    assert found.passed and (found.windows["status"] == "ok").all()
    years, part = found.by_year().xs(0.05, level="level"), found.between(2006, 2006)
    assert years.sum().tolist() == found.table().iloc[1][["n", "violations"]].tolist()
    assert years.xs(2006, level="year").iloc[0].tolist() == part.table().iloc[1, :2].tolist()


def test_a_warm_refit_is_a_cold_one(mixed):
    before, after = (ICA.given(mixed.head(n, n - 1000)) for n in (1500, 1501))
    start = before, before.maximise(mixed.head(1500, 500), None)[0]
    warm, cold = (after.maximise(mixed.head(1501, 501), last)[0] for last in (start, None))
    np.testing.assert_allclose(*map(parameters.as_table, (warm, cold)), rtol=2e-3, atol=2e-4)


def test_yield_changes_give_swap_var():
    curve = bt.example_yields(maturities="3m,1y,10y")
    found = study(ICA, curve, series="swaps", window=300, first=curve.dates[-3]).forecasts
    assert list(found["series"].unique()) == ["1y swap", "10y swap"]
    assert found["var"].between(5e-4, 0.02).all()
    fit = bt.fit(ICA, curve, "map", seed=0, progress=False)
    ahead = bt.forecast(fit)
    np.testing.assert_allclose(ahead.band().mean.iloc[0], curve.values[-1], atol=2e-3)
    assert fit.residuals().isna().sum().tolist() == [2] * 3


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ("garch", lambda x: x, "takes one series"),
        ("garch", lambda x: np.zeros((2000, 1)), "r1 is constant"),
        ("garch", lambda x: x[:50, :1], "needs 100 returns"),
        ("ica-garch", lambda x: np.c_[x, x[:, 0] - x[:, 2]], "collinear: r1, r3, r4"),
        ("ica-garch", lambda x: np.where(x > 0.06, np.nan, x), "takes no gaps"),
        ("ica-garch", lambda x: x.reshape(40, 150), "150 series but only 40 dates"),
        ("afns0", lambda x: x, "must be a YieldPanel"),
    ],
)
def test_bad_data(mixed, model, change, message):
    values = change(mixed.values)
    names = [f"r{i + 1}" for i in range(values.shape[1])]
    with pytest.raises(bt.InputError, match=message):
        bt.fit(model, bt.ReturnPanel(mixed.dates[: len(values)], values, names=names))


def test_the_commands(mixed, command, tmp_path):
    file, out = tmp_path / "prices.csv", tmp_path / "out"
    pd.DataFrame(50 * np.exp(mixed.levels), mixed.dates, ["A", "B", "C"]).to_csv(file)
    line = (
        "evt-garch",
        file,
        "--set",
        "volatility=gjr",
        "--set",
        "distribution=t",
        "--method",
        "qmle",
    )
    assert "--weights" in command("fit", *line)[2]
    code, text, _ = command("fit", *line, "--weights", "equal", "--out", out)
    assert code == 0 and "Pareto tails" in text and "<h2>Tails" in (out / "report.html").read_text()
    ahead = json.loads(command("forecast", out, "--horizon", "2w", "--json", "--out", out)[1])
    assert ahead["columns"] == ["equal weights"] and 0.02 < ahead["risk"][0]["var"] < 0.3
    line += "--weights", "A=0.5,C=0.5", "--first", "2006-12", "--workers", 1, "--period", "2007:"
    found = json.loads(command("backtest", *line, "--json", "--out", out)[1])
    assert found["periods"]["2007:"][0]["n"] == found["by_year"][-1]["n"] < found["results"][0]["n"]
    assert "<h2>By year" in (out / "backtest.html").read_text()
    (tmp_path / "run.toml").write_text(
        '[model]\nname = "garch"\n[data]\nfile = "prices.csv"\nreturns = "prices"\n'
        '[backtest]\nmethod = "qmle"\nseries = "equal"\nfirst = "2007-08"\nworkers = 1\n'
        "[published]\nlevels = [0.05]\ngarch = { violations = [77] }\n"
    )
    assert " (77)" in command("run", tmp_path / "run.toml")[1]


@pytest.mark.slow
def test_nuts_converges_on_a_window_of_the_industries(data_dir):
    file = data_dir / "17_Industry_Portfolios_Daily.CSV"
    window = bt.read_returns(file, start=1996, end=1999)
    window = window.head(window.n_obs, window.n_obs - 1000)
    for model, data in (GJR, window.portfolio()), ("ica-garch", window):
        fit = bt.fit(model, data, seed=1, progress=False)
        print(fit.verdict, fit.settings, *fit.warnings, sep="\n")
        assert fit.converged


def test_a_product_with_a_parameter_on_its_bound_has_no_error_either():
    # Sizes that alternate leave no room for clustering, so the share of news ends at zero.
    returns = np.random.default_rng(0).choice([-0.01, 0.01], 600) * np.tile([1, 2], 300)
    dates = pd.bdate_range("2000-01-03", periods=600)
    data = bt.ReturnPanel(dates, returns[:, None], names=("a",))
    table = bt.fit("garch", data, "qmle", seed=0, progress=False).summary()
    alpha = table[table.index.str.startswith("alpha")].iloc[0]
    assert alpha["estimate"] == 0 and alpha["status"] == "boundary" and np.isnan(alpha["sd"])
