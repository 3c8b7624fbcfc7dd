import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from twins import finite_gradient

import bayestsm as bt
from bayestsm.inference import objective as objective_module
from bayestsm.inference.objective import Objective, Target


def flat(values):
    return np.concatenate([np.ravel(value) for value in values.values()])


def quick(model, data, method="qmle", **options):
    return bt.fit(model, data, method, **{"seed": 0, "progress": False} | options)


@pytest.mark.parametrize("target", Target)
def test_gradient_of_the_compiled_graph(target, truth, simulation):
    objective = Objective(bt.AFNS(), simulation.data)
    f, x = objective.function(target), objective.layout.pack(truth)
    expected = finite_gradient(lambda z: f(z)[0], x, 1e-5)
    np.testing.assert_allclose(f(x)[1], expected, rtol=1e-5, atol=1e-4)
    assert f(np.full(len(x), 800.0))[0] == -np.inf


def test_the_targets_are_those_of_the_pymc_model(truth, simulation):
    objective, graph = Objective(bt.AFNS(), simulation.data), bt.AFNS().build(simulation.data)
    x = objective.layout.pack(truth)
    point = {
        variable.name: x[slot.place].reshape(truth[slot.parameter.name].shape)
        for variable, slot in zip(graph.value_vars, objective.layout.slots, strict=True)
    }
    for target, jacobian in (Target.POSTERIOR, False), (Target.UNCONSTRAINED_POSTERIOR, True):
        expected = graph.compile_logp(jacobian=jacobian, mode="FAST_COMPILE")(point)
        assert objective.function(target)(x)[0] == pytest.approx(expected, abs=1e-6)


def test_another_window_uses_the_same_graph(truth, simulation, monkeypatch):
    whole = Objective(bt.AFNS(), simulation.data)
    monkeypatch.setattr(objective_module, "PosteriorGraph", None)
    part, x = Objective(bt.AFNS(), simulation.data.between(end="2009")), whole.layout.pack(truth)
    np.testing.assert_allclose(part.terms(x), whole.terms(x)[:120], atol=1e-7)


def test_nuts_converges_and_recovers_the_parameters(posterior, truth):
    worst, table = posterior.diagnostics, posterior.summary()
    assert posterior.converged and posterior.kind == "posterior"
    assert worst.max_rhat <= 1.01 and worst.min_ess_bulk >= 400 and worst.divergences == 0
    assert (np.abs(table["estimate"] - flat(truth)) < 3.5 * table["sd"]).all()
    assert table.loc["decay", "sd"] < 0.02


def test_qmle_recovers_the_parameters_and_its_errors_agree_under_the_true_model(
    qmle, posterior, truth
):
    table = qmle.summary()
    assert qmle.converged and qmle.loglik >= posterior.loglik
    # Near a unit root the drift has no normal limit, so the likelihood ratio judges it.
    objective = Objective(qmle.model, qmle.data)
    ratio = 2 * (qmle.loglik - objective.loglik(objective.layout.pack(truth)))
    assert 0 < ratio < stats.chi2(16).ppf(0.999) and "unit root" in " ".join(qmle.warnings)
    sharp = table.assign(truth=flat(truth))[~table.index.str.startswith("mean")]
    assert (np.abs(sharp["estimate"] - sharp["truth"]) < 4 * sharp["sd"]).all()
    for kind in "se_hessian", "se_opg":
        np.testing.assert_allclose(sharp[kind], sharp["se_sandwich"], rtol=0.3)
    np.testing.assert_allclose(
        posterior.summary()["sd"][sharp.index], sharp["se_hessian"], rtol=0.2
    )
    assert qmle.aic == pytest.approx(2 * 16 - 2 * qmle.loglik)
    assert qmle.bic == pytest.approx(16 * np.log(360) - 2 * qmle.loglik)


def test_standard_errors_match_statsmodels(qmle):
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    names, cuts = list(qmle.estimate), [1, 4, 7, 10]

    class Peer(MLEModel):
        def update(self, params, **kwargs):
            values = dict(zip(names, np.split(np.asarray(params) * scale, cuts), strict=True))
            s = qmle.model.observation.system_at(values | {"decay": values["decay"][0]}, qmle.data)
            self["design"], self["obs_intercept"] = s.loadings, s.intercept
            self["obs_cov"], self["state_cov"] = np.diag(s.noise_var), s.shock_cov
            self["transition"], self["state_intercept"] = s.transition, s.drift

    table = qmle.summary()
    scale = table["sd"].to_numpy()
    peer = Peer(qmle.data.values, k_states=3, initialization="stationary", tolerance=0)
    peer["selection"] = np.eye(3)
    at, moves = table["estimate"].to_numpy() / scale, 0.01 * np.eye(16)

    def scores(x):
        return np.array([peer.loglikeobs(x + m) - peer.loglikeobs(x - m) for m in moves]) / 0.02

    meat = scores(at) @ scores(at).T
    bread = np.linalg.inv([(scores(at - m) - scores(at + m)).sum(axis=1) / 0.02 for m in moves])
    assert peer.loglike(at) == pytest.approx(qmle.loglik, abs=1e-5)
    for kind, cov in (
        ("opg", np.linalg.inv(meat)),
        ("hessian", bread),
        ("sandwich", bread @ meat @ bread),
    ):
        np.testing.assert_allclose(table[f"se_{kind}"], scale * np.diag(cov) ** 0.5, rtol=0.01)


def test_one_free_parameter_matches_quadrature(truth, simulation):
    data = simulation.data.between(end="2001")
    fixed = {name: value for name, value in truth.items() if name != "decay"}
    model = bt.AFNS(fixed=fixed, priors={"decay": bt.Prior("Uniform", lower=0.5, upper=0.56)})
    objective, grid = Objective(bt.AFNS(), data), np.linspace(0.5, 0.56, 601)
    loglik = np.array([objective.loglik(objective.layout.pack(truth | {"decay": d})) for d in grid])
    cdf = np.cumsum(np.exp(loglik - loglik.max()))
    result = quick(model, data, "nuts")
    draws = result.draws["decay"].to_numpy()[:, ::10].ravel()
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 1e-3
    table = result.summary().drop("decay")
    assert (table["status"] == "fixed").all() and (table["sd"] == 0).all()
    np.testing.assert_array_equal(table["estimate"], flat(fixed))
    assert quick(model, data, "map").estimate["decay"] == pytest.approx(
        grid[loglik.argmax()], abs=1e-3
    )


def test_qmle_ignores_the_priors(simulation, qmle):
    model = bt.AFNS(priors={"decay": bt.Prior("Uniform", lower=1, upper=2)})
    assert quick(model, simulation.data).loglik == qmle.loglik


def test_the_same_seed_gives_the_same_result_and_short_chains_are_flagged(simulation):
    with pytest.warns(bt.FitWarning) as caught:
        first = quick(bt.AFNS(), simulation.data, "nuts", seed=None, draws=30, tune=50)
    again = quick(bt.AFNS(), simulation.data, "nuts", seed=first.seed, draws=30, tune=50)
    other = quick(bt.AFNS(), simulation.data, "nuts", seed=first.seed + 1, draws=30, tune=50)
    xr.testing.assert_identical(first.idata, again.idata)
    assert not first.draws.equals(other.draws)
    assert not first.converged and first.verdict.startswith("NOT converged")
    assert any("too few effective draws" in str(warning.message) for warning in caught)


def test_the_example_has_a_boundary_estimate_rivals_and_a_degenerate_mode():
    result = quick("afns0", bt.example_yields())
    table, modes, text = result.summary(), result.modes, " ".join(result.notes)
    assert list(table.index[table["status"] == "boundary"]) == ["measurement_sd[11m]"]
    assert table.loc["measurement_sd[11m]", "estimate"] == 0
    assert table["sd"].isna().sum() == 1 and "On a boundary" in " ".join(result.warnings)
    assert f"The nearest is {modes['loglik'][0] - modes['loglik'][1]:.1f} lower" in text
    highest = modes.loc[modes["loglik"].idxmax()]
    assert highest["degenerate"] and highest["mean_reversion[slope]"] > 100 and "set aside" in text
    assert result.converged and np.isfinite(result.factors(draws=20).upper).all(axis=None)


def test_smoothed_draws_through_gaps_of_30_dates_stay_near_the_data(truth):
    whole = bt.AFNS().simulate(truth, 3000, [0.25, 1, 2, 5, 7, 10], frequency="daily", seed=1)
    data, gap = whole.data, np.arange(3000) // 30 % 3 == 1
    holed = dataclasses.replace(data, values=np.where(gap[:, None], np.nan, data.values))
    band = quick(bt.AFNS(), holed).fitted()
    width = (band.upper - band.lower).to_numpy()
    assert np.abs(band.mean.to_numpy() - data.values)[gap].max() < 0.01
    assert (width[45] > 2 * width[15]).all() and width.max() < 0.015
    true = bt.AFNS().curve(truth, whole.factors.to_numpy(), data.maturities)
    assert 0.9 < ((band.lower <= true) & (true <= band.upper))[gap].mean(axis=None) < 0.99


def test_negative_yields_fit(truth):
    low = truth | {"mean": np.array([-0.002, -0.005, 0.0]), "volatility": truth["volatility"] / 3}
    data = bt.AFNS().simulate(low, 200, [0.25, 1, 2, 5, 7, 10], seed=2).data
    table = quick(bt.AFNS(), data, "map").summary()
    assert (data.values < 0).mean() > 0.5
    assert (np.abs(table["estimate"] - flat(low)) < 4 * table["sd"]).drop(table.index[1:4]).all()


def test_data_that_cannot_identify_the_model_are_refused(simulation):
    data = simulation.data
    constant = np.where(np.arange(6) == 1, 0.03, data.values)
    for bad, message in (
        (data.at(["1y", "2y"]), "at least 3 maturities"),
        (data.between(end="2000"), "at least 20 dates"),
        (dataclasses.replace(data, values=constant), "1y yield is constant"),
        (data.values, "a path or a DataFrame"),
    ):
        with pytest.raises(bt.InputError, match=message):
            quick(bt.AFNS(), bad)


def test_qmle_on_the_daily_treasury_sample(treasury):
    result = bt.fit("afns0", treasury, "qmle", progress=False, seed=0)
    assert result.converged and result.loglik >= 306_583
    assert result.estimate["decay"] == pytest.approx(0.472, abs=0.003)
    published = [21.42, 9.53, 0.10, 2.41, 0.00, 2.82, 1.83, 9.79]
    np.testing.assert_allclose(1e4 * result.errors()["rmse"], published, atol=0.6)
    assert result.modes["loglik"][1] == pytest.approx(306_243.3, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_nuts_on_the_daily_treasury_sample(treasury, seed):
    result = bt.fit("afns0", treasury, seed=seed, progress=False)
    worst = result.diagnostics
    print(result.verdict, result.settings)
    assert worst.max_rhat <= 1.01 and worst.min_ess_bulk >= 400 and worst.divergences == 0
    assert result.loglik > 306_570


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [bt.DNS(), bt.AFNS(dynamics="correlated"), bt.DNS(dynamics="correlated")]
)
def test_the_other_gaussian_models_recover_their_parameters(model, truth):
    values = truth | {
        "reversion_coupling": np.array([0.3, -0.2, -0.4]),
        "reversion_rotation": np.array([0.2, 0.1, -0.3]),
        "cross_volatility": np.array([-0.004, 0.005, 0.008]),
    }
    values = {p.name: values[p.name] for p in model.parameters()}
    result = quick(model, model.simulate(values, 480, [0.25, 1, 2, 5, 7, 10], seed=0).data, "nuts")
    table = result.summary().query("status == 'free'")
    assert result.converged
    assert (np.abs(table["estimate"] - flat(values)) < 3.5 * table["sd"]).all()


@pytest.mark.filterwarnings("ignore::bayestsm.DataWarning")
def test_per_cent_and_decimals_give_the_same_fit():
    frame = bt.example_yields(start="1975", maturities="3m,1y,3y,5y,10y").to_frame()
    panels = bt.read_yields(frame, units="decimal"), bt.read_yields(100 * frame)
    a, b = (bt.fit("afns0", panel, "qmle", seed=0, progress=False) for panel in panels)
    assert a.loglik == pytest.approx(b.loglik, abs=1e-5)
    assert a.estimate["decay"] == pytest.approx(b.estimate["decay"], abs=1e-4)
