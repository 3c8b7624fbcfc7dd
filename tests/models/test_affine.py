import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pytest
from findings import objection
from twins import finite_gradient

import bayestsm as bt
from bayestsm import ops
from bayestsm.inference.objective import Objective, Target
from bayestsm.inference.optimise import climb
from bayestsm.inference.profile import climb_profile
from bayestsm.models.core.draws import draw_prior, thin
from bayestsm.models.core.interpreter import evaluate
from bayestsm.studies.runs import read_run

pytestmark = pytest.mark.thorough

MODELS = Path(__file__).parents[2] / "models"
MATURITIES = ["1m", "3m", "1y", "2y", "3y", "4y", "5y"]
THESIS = {
    t["name"]: t["matrices"]
    for t in tomllib.loads((MODELS / "affine-monte-carlo.toml").read_text())["truth"]
}
SHAPES = [(n, m) for n in (1, 2, 3) for m in range(n + 1)]


@pytest.fixture(scope="module")
def truths():
    return read_run(MODELS / "affine-monte-carlo.toml").settings["truths"]


def drawn(model, count=5):
    data = bt.example_yields(end="1950")
    prior = draw_prior(model, data, count, np.random.default_rng(0))
    return [{p.name: values[p.name] for p in model.parameters()} for values in thin(prior, count)]


def prices(model, values, years=(0.25, 2.0, 10.0)):
    return evaluate(model.space.pricing.loadings, values, maturities=np.array(years))


@pytest.mark.parametrize("risk_prices", ["complete", "essential", "extended"])
@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_every_value_is_an_admissible_canonical_model(n, m, risk_prices):
    model = bt.Affine(factors=n, roots=m, risk_prices=risk_prices)
    for values in drawn(model, 3):
        c = model.to_matrices(values)
        assert np.allclose(c["beta"][:, :m], np.eye(n)[:, :m]) and (c["beta"] > -1e-9).all()
        for drift, kappa in (c["drift"], c["kappa"]), (c["pricing_drift"], c["pricing_kappa"]):
            assert (drift[:m] >= 0.5).all() and np.allclose(kappa[:m, m:], 0)
            assert (kappa[:m, :m][~np.eye(m, dtype=bool)] <= 0).all()
        assert (np.linalg.eigvals(c["kappa"][:m, :m]).real > 0).all()
        # Each row of the premium, over that of the variance, is one constant if it is complete.
        premium = np.c_[c["drift"] - c["pricing_drift"], c["pricing_kappa"] - c["kappa"]]
        variance = np.c_[np.arange(n) >= m, c["beta"].T]
        rows = {"complete": n, "essential": m, "extended": 0}[risk_prices]
        for a, b in zip(premium[:rows], variance, strict=False):
            np.testing.assert_allclose(a, b * (a @ b) / (b @ b), atol=1e-7 * np.abs(a).max())
        for name, value in model.from_matrices(c).items():
            np.testing.assert_allclose(value, values[name], rtol=1e-5, atol=1e-7)


def test_the_rotation_has_the_yields_of_the_canonical_form(truths):
    model, values = truths["affine"]
    c = {name: np.array(value, float) for name, value in THESIS["affine"].items()}
    years, alpha, slopes = (
        np.array([0.25, 2.0, 10.0]),
        np.array([0.0, 1, 1]),
        c["beta"][:, None] * np.eye(3),
    )
    tensors = ops.affine_loadings(
        years, rate=c["delta0"], rate_loadings=c["delta1"], cov=np.diag(alpha), cov_slopes=slopes,
        drift=c["kappa"] @ c["theta"] - c["lambda"] * alpha,
        mean_reversion=c["kappa"] + c["lambda"][:, None] * c["beta"].T,
    )  # fmt: skip
    cov = ops.stationary_cov(c["kappa"], c["theta"], np.diag(alpha), slopes)
    a, b, cov = (x.eval(mode="FAST_COMPILE") for x in (*tensors, cov))
    s = model.space.dynamics.step_at(values, 1.0)
    intercept, loadings = prices(model, values, years)
    np.testing.assert_allclose(intercept + loadings @ s.initial_mean, a + b @ c["theta"])
    np.testing.assert_allclose(loadings @ s.initial_cov @ loadings.T, b @ cov @ b.T)
    with pytest.raises(bt.InputError, match="outside the model"):
        model.from_matrices(
            model.replace(risk_prices="essential").to_matrices(drawn(bt.Affine())[0])
        )


@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_creal_wu_matrices_go_both_ways(n, m):
    model = bt.CrealWu(factors=n, roots=m)
    for values in drawn(model, 2):
        matrices = model.to_matrices(values)
        assert np.abs(np.linalg.eigvals(matrices["phi_h"])).max(initial=0) < 1
        for name, value in model.from_matrices(matrices).items():
            np.testing.assert_allclose(value, values[name], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["affine", "creal-wu"])
def test_bond_prices_agree_with_monte_carlo(name, truths):
    model, values = truths["creal-wu"]
    # Volatile enough for convexity to show, and with the same dynamics under both measures.
    model = bt.make_model(
        name, errors="correlated", **{"affine": {"risk_prices": "extended"}}.get(name, {})
    )
    values = values | {"root_volatility": np.array([0.15]), "sensitivity": np.array([0.3, 0.2])}
    values |= {
        "root_reversion": np.array(0.3),
        "shape": values["pricing_shape"],
        "drift": np.zeros(2),
    }
    rates, drift = np.r_[0.3, values["reversion_gap"].cumsum()], values["shape"] * 0.15**2 / 2
    rates = rates if name == "affine" else -12 * np.expm1(-rates / 12)
    values |= {
        "reversion": np.diag(rates)[1:].ravel(),
        "root_mean": drift / rates[0] - drift / 12 * (name != "affine"),
    }
    start = np.array([0.06, 0.01, -0.01])
    paths = model.stepper(values, 1 / 12)(np.tile(start, (10_000, 1)), 60, np.random.default_rng(0))
    short = np.c_[np.full(len(paths), start.sum()), paths.sum(axis=2)] + values["rate_intercept"]
    discounts = np.exp(
        -(np.trapezoid(short) if name == "affine" else short[:, :-1].sum(axis=1)) / 12
    )
    intercept, loadings = prices(model, values, [5.0])
    price, error = np.exp(-5 * (intercept + loadings @ start))[0], discounts.std() / 100
    assert (
        abs(discounts.mean() - price)
        < 3 * error
        < abs(np.exp(np.log(discounts).mean()) - price) / 2
    )


def test_creal_wu_moments_agree_with_its_simulation(truths):
    (model, values), start = truths["creal-wu"], np.array([0.03, 0.01, 0.0])
    ends = model.stepper(values, 1 / 12)(np.tile(start, (40_000, 1)), 24, np.random.default_rng(1))[
        :, -1
    ]
    s = model.space.dynamics.step_at(values, 2.0)
    cov = s.shock_cov + np.tensordot(start, s.shock_cov_slopes, 1)
    white = np.linalg.solve(np.linalg.cholesky(cov), (ends - s.drift - s.transition @ start).T)
    assert (
        np.abs(white.mean(axis=1)).max() < 0.02 and np.abs(np.cov(white) - np.eye(3)).max() < 0.04
    )


@pytest.mark.parametrize("family", [bt.Affine, bt.CrealWu])
@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_starts_are_feasible(family, n, m):
    model, data, rng = (
        family(factors=n, roots=m),
        bt.example_yields(start="1970"),
        np.random.default_rng(0),
    )
    for _ in range(2):
        start = next(model.starts(data, rng))
        assert (model.filter(start, data)[0][:, :m] > 0).all()
        assert all(p.support.contains(start[p.name]).all() for p in model.parameters())


@pytest.fixture(scope="module")
def sample(truths):
    model, values = truths["creal-wu"]
    return model.simulate(values, 800, MATURITIES, seed=0).data


@pytest.mark.slow
def test_concentrating_reaches_the_full_maximum(truths, sample):
    model, values = truths["creal-wu"]
    objective, layout = Objective(model, sample), model.layout(sample)
    f, found = objective.function(Target.LIKELIHOOD), model.concentrated(sample)
    inner = np.isin([label.partition("[")[0] for label in layout.labels], found.names)
    slope = [
        np.abs(f(layout.pack(v))[1][inner]).max() for v in (values, values | found.best(values))
    ]
    assert inner.sum() == 18 and slope[1] < 1e-8 * slope[0]
    x = layout.pack(next(model.starts(sample, np.random.default_rng(0))))
    peak = climb_profile(objective, Target.LIKELIHOOD, x, 1e-6, 30)
    assert peak.converged and climb(f, peak.x).value == pytest.approx(peak.value, abs=1e-3)


def recovered(fit, values):
    table = fit.summary().query("status == 'free'")
    truth = np.hstack([values[p.name] for p in fit.model.parameters()])
    return fit.converged and (np.abs(table["estimate"] - truth) < 3.5 * table["sd"]).all()


@pytest.mark.slow
def test_creal_wu_recovers_the_values_of_the_thesis_and_forecasts(truths, sample, tmp_path):
    model, values = truths["creal-wu"]
    model = model.replace(allow_negative=True)
    bt.fit(model, sample, seed=0, progress=False).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path)
    assert recovered(fit, values) and fit.kind == "posterior" and fit.model == model
    matrices = model.to_matrices(fit.estimate)
    np.testing.assert_allclose(matrices["phi_g_q"], THESIS["creal-wu"]["phi_g_q"], atol=0.03)
    spread = bt.forecast(fit, plug_in=True).paths[:, 0].std(axis=0)[[0, 2, 6]]
    wanted = model.yield_volatility(
        fit.estimate, model.filter_factors(fit.estimate, sample), sample.maturities, 1 / 12
    )
    np.testing.assert_allclose(spread, wanted[-1, [0, 2, 6]], rtol=0.03)
    bt.write_report(fit, tmp_path / "report.html")
    assert "pricing_persistence" in (tmp_path / "report.html").read_text()


SMALL = {
    "root_reversion": 0.1, "pricing_shape": [3.0], "rate_intercept": 0.01, "reversion_gap": [1.2],
    "root_volatility": [0.06], "volatility": [0.008], "sensitivity": [0.05], "response": [-0.4],
    "root_mean": [0.04], "drift": [0.002], "reversion": [0.2, 0.9], "measurement_sd": [5e-4] * 5,
}  # fmt: skip


@pytest.mark.slow
def test_the_expansion_recovers_known_parameters(tmp_path):
    model = bt.Affine(factors=2, allow_negative=True)
    data = model.simulate(SMALL, 500, MATURITIES, seed=0).data
    fit = bt.fit(model, data, seed=0, progress=False)
    assert recovered(fit, SMALL) and fit.kind == "quasi-posterior"
    bt.write_report(fit, tmp_path / "report.html")
    assert np.isfinite(bt.forecast(fit, 3, paths=1000).risk("swaps")).all(axis=None)


def test_a_mode_where_the_expansion_breaks_down_is_degenerate():
    model = bt.Affine(factors=2, allow_negative=True)
    values = {name: np.array(value) for name, value in SMALL.items()}
    data = model.simulate(values, 100, MATURITIES, seed=0).data
    assert objection(model, values, data) is None
    objective, rng = Objective(model, data), np.random.default_rng(0)
    x = objective.layout.pack(values)
    wild = x + (np.abs(x) > 1.5) * rng.normal(0, 4, (5000, len(x)))
    beyond = objective.loglik(x) + 300
    higher = [z for z in wild if objective.loglik(z) > beyond]
    assert higher
    assert all("broken down" in objection(model, objective.layout.unpack(z), data) for z in higher)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"likelihood": "kalman"}, {"order": 1}])
def test_the_other_likelihoods_recover_them_too(options):
    model = bt.Affine(factors=2, allow_negative=True, **options)
    values = SMALL | {"measurement_sd": [5e-4] * (5 if "order" in options else 7)}
    data = model.simulate(values, 500, MATURITIES, seed=0).data
    objective = Objective(model, data)
    f, x = objective.function(Target.POSTERIOR), objective.layout.pack(values)
    np.testing.assert_allclose(f(x)[1], finite_gradient(lambda z: f(z)[0], x, 1e-8), 1e-4, 0.01)
    assert recovered(bt.fit(model, data, seed=0, progress=False), values)


@pytest.mark.slow
def test_the_search_finds_a_root_that_is_neither_slowest_nor_raises_the_rate(truths):
    model, values = truths["affine"]
    model = model.replace(allow_negative=True)
    data = model.simulate(values, 300, MATURITIES, seed=0).data
    fit = bt.fit(model, data, "qmle", seed=0, progress=False)
    assert fit.loglik > model.terms_at(values, data).sum()
    assert fit.estimate["root_reversion"] == pytest.approx(values["root_reversion"], rel=0.1)
    assert fit.estimate["root_volatility"] < 0 and values["root_volatility"] < 0


def test_a_singular_mean_reversion_is_set_aside():
    model = bt.Affine(factors=2, allow_negative=True)
    values = {name: np.array(value) for name, value in SMALL.items()}
    data = model.simulate(values, 50, MATURITIES, seed=0).data
    assert objection(model, values, data) is None
    assert objection(model, values | {"reversion": np.zeros(2)}, data) is not None


@pytest.mark.slow
def test_a_three_factor_expansion_recovers_the_values_of_the_thesis(truths):
    model, values = truths["affine"]
    data = model.simulate(values, 800, MATURITIES, seed=0).data
    assert recovered(
        bt.fit(model.replace(allow_negative=True), data, seed=0, progress=False), values
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["affine", "creal-wu"])
def test_the_fama_bliss_sample(name, data_dir):
    run = read_run(MODELS / "affine-fama-bliss.toml", data_dir)
    fits = [bt.fit(run.models[name], run.data, "qmle", seed=k, progress=False) for k in (1, 2, 3)]
    posterior = bt.fit(run.models[name], run.data, seed=1, progress=False)
    print(*(fit.verdict for fit in fits), posterior.verdict, posterior.settings, sep="\n")
    assert np.ptp([fit.loglik for fit in fits]) < 0.01
    assert all(fit.converged for fit in (*fits, posterior))


def test_yields_at_or_below_zero_are_refused_floored_or_allowed():
    data = bt.example_yields(start="1970")
    values = data.values.copy()
    values[[3, 9], 0] = 0.0, -0.001
    data = dataclasses.replace(data, values=values)
    for model in bt.Affine(), bt.CrealWu():
        with pytest.raises(
            bt.InputError, match=r"2 yields are zero or negative, first 1m on 1970-04-30.*--floor"
        ):
            bt.fit(model, data)
        model.replace(allow_negative=True).check(data)
        model.replace(roots=0).check(data)
    with pytest.warns(bt.DataWarning) as caught:
        floored = bt.read_yields(data.to_frame(), units="decimal", floor=1e-4)
    assert "2 yields were raised to the floor of 1 bp." in [str(w.message) for w in caught]
    np.testing.assert_array_equal(floored.values, np.maximum(values, 1e-4))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("affine", {"factors": 2, "roots": 3}, "roots must be one of 0, 1, 2"),
        ("affine", {"likelihood": "kalman", "order": 1}, "order applies only"),
        ("affine", {"order": 3}, "order must be one of"),
        ("creal-wu", {"period": "weekly"}, "period of creal-wu is weekly"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit(bt.make_model(name, **options), bt.example_yields())
