import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel
from truths import MACRO_CURVE, MACRO_SERIES, macro_truth
from twins import finite_gradient, macro_var, nelson_siegel

import bayestsm as bt
from bayestsm.compiler.assembler import Program
from bayestsm.data import Macro, MacroSeries
from bayestsm.inference.bootstrap import Bootstrap
from bayestsm.inference.objective import Objective, Target
from bayestsm.ops.kalman import _filter

SAVED = Path(__file__).parents[1] / "fixtures" / "format-3.nc"
GARCH = {
    "pricing_volatility": np.array([0.008, 0.012, 0.025]),
    "variance_persistence": np.array(0.9),
    "error_variance_persistence": np.array(0.7),
    "news_share": np.array([0.1, 0.1, 0.1]),
    "freedom": np.array([8.0, 8.0, 8.0]),
    "error_persistence": np.array(0.6),
    "measurement_sd": np.array([3e-4, 2e-4]),
}


def simulated(model, dates=120, seed=0, surveys=False, **more):
    values = macro_truth(model.macro_lags or 1) | more
    found = model.simulate(
        values, dates, MACRO_CURVE, seed=seed, macro=MACRO_SERIES, surveys=surveys
    )
    return values, found.data


def changed(data, **series):
    """The data with functions applied to the values of some macro series."""
    each = [
        dataclasses.replace(one, values=series.get(one.name, lambda x: x)(one.values))
        for one in data.macro.series
    ]
    return data.with_macro(Macro(each))


def awkward(data):
    """Other units, a quarterly series, gaps and a ragged end."""
    values = data.values.copy()
    values[[5, 40, 41], [0, 2, 2]] = np.nan
    return changed(
        dataclasses.replace(data, values=values),
        inflation=lambda x: (1e4 * x + 5e5).drop(x.index[[30, -2, -1]]),
        growth=lambda x: 1e-3 * x[2::3],
    )


def on_statsmodels(model, values, data):
    """The dynamic Nelson-Siegel model with macro series, from what a fit reports."""
    mean, slopes, cov = macro_var(model, values)
    (lags, n, _), m = slopes.shape, len(data.labels)
    observed = np.hstack([data.values, data.macro.to_frame().reindex(data.dates)])
    design = np.zeros((m + n - 3, n * lags))
    design[:m, :3], design[m:, 3:n] = nelson_siegel(values["decay"], data.maturities), np.eye(n - 3)
    # Its tolerances are absolute, so each variable is measured in its own shocks.
    sd = np.tile(np.diag(cov) ** 0.5, lags)
    units = np.r_[np.full(m, 1e-3), sd[3:n]]
    transition = np.vstack([np.hstack(slopes), np.eye(n * (lags - 1), n * lags)])
    twin = MLEModel(observed / units, k_states=n * lags, k_posdef=n, initialization="stationary")
    twin["design"] = design * sd / units[:, None]
    twin["obs_intercept"] = design[:, :n] @ mean / units
    twin["obs_cov"] = np.diag(np.r_[values["measurement_sd"] / 1e-3, np.zeros(n - 3)] ** 2)
    twin["transition"], twin["selection"] = transition * sd / sd[:, None], np.eye(n * lags, n)
    twin["state_cov"] = cov / np.outer(sd[:n], sd[:n])
    twin.ssm.tolerance = 0
    result = twin.smooth([])
    terms = result.llf_obs - np.isfinite(observed) @ np.log(units)
    variances = np.maximum(np.diagonal(result.smoothed_state_cov)[:, :n], 0)
    return terms, mean + result.smoothed_state.T[:, :n] * sd[:n], variances**0.5 * sd[:n]


@pytest.mark.parametrize("lags", [1, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("spoil", [lambda data: data, awkward])
def test_the_likelihood_and_the_smoother_are_statsmodels(lags, spoil):
    values, data = simulated(bt.DNS(macro_lags=lags))
    model = bt.DNS(macro_lags=lags).given(data := spoil(data))
    terms, means, sds = on_statsmodels(model, values, data)
    np.testing.assert_allclose(model.terms_at(values, data), terms, rtol=1e-7, atol=1e-7)
    rng = np.random.default_rng(0)
    drawn = np.array([model.draw_factors(values, data, rng) for _ in range(400)])
    drawn = np.concatenate([drawn[..., :3], model.macro_block.levels(drawn)], axis=-1)
    unsure = sds > 1e-5 * sds.max(axis=0) + 1e-6 * means.std(axis=0)
    assert np.abs(drawn.mean(axis=0) - means)[unsure].dot(1 / sds[unsure]) / unsure.sum() < 0.06
    assert (drawn.std(axis=0) / np.where(unsure, sds, 1))[unsure].mean() == pytest.approx(
        1, abs=0.02
    )
    np.testing.assert_allclose(drawn[0][~unsure], means[~unsure], rtol=1e-6)


@pytest.mark.thorough
def test_the_lags_of_exact_series_let_the_filter_settle():
    values, data = simulated(bt.DNS(macro_lags=2), 240)
    model = bt.DNS(macro_lags=2).given(data)
    assert len(np.unique(_filter(*model.observation._arrays(values, data)).source)) < 60


@pytest.mark.thorough
@pytest.mark.parametrize("lags", [1, 2])
def test_both_filters_agree(lags):
    """Errors that persist by next to nothing go through the filter of quasi-differences."""
    values, data = simulated(bt.AFNS(macro_lags=lags))
    data, values = awkward(data), values | {"error_persistence": np.array(1e-12)}
    plain, other = (
        bt.AFNS(errors=x, macro_lags=lags).given(data) for x in ("independent", "persistent")
    )
    np.testing.assert_allclose(other.terms_at(values, data), plain.terms_at(values, data), 1e-7)
    rng = np.random.default_rng(0)
    first, second = (
        np.array([model.draw_factors(values, data, rng) for _ in range(400)])
        for model in (plain, other)
    )
    sd = first.std(axis=0) + 1e-4 * first.std(axis=(0, 1))
    assert np.abs((first.mean(axis=0) - second.mean(axis=0)) / sd).max() < 0.4
    assert np.abs((first.std(axis=0) - second.std(axis=0)) / sd).max() < 0.3


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (bt.AFNS(), {}),
        pytest.param(bt.AFNS(macro_lags=2), {}, marks=pytest.mark.thorough),
        pytest.param(bt.AFNSGarch(), GARCH, marks=pytest.mark.thorough),
        pytest.param(
            bt.AFNS(survey_errors="independent"),
            {"surveys": True, "survey_sd": np.full(3, 30e-4)},
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_the_gradient_near_a_unit_root(model, more):
    values, data = simulated(model, 80, **more)
    values["persistence"] = values["persistence"] + [0.05, 0, 0, 0, 0]
    for panel in data, awkward(data):
        objective = Objective(model.given(panel), panel)
        f, x = objective.function(Target.UNCONSTRAINED_POSTERIOR), objective.layout.pack(values)
        assert isinstance(f.function, Program)
        wanted = finite_gradient(lambda moved, f=f: f(moved)[0], x, 1e-7)
        np.testing.assert_allclose(f(x)[1], wanted, rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize("lags", [1, 3])
def test_any_parameters_are_stationary_and_those_well_inside_are_kept(lags):
    values, data = simulated(bt.AFNS(), 30)
    model, rng = bt.AFNS(macro_lags=lags).given(data), np.random.default_rng(0)
    sizes = {"persistence": 5, "spillover": 20, "lag_effect": 25 * (lags - 1)}
    for scale in np.geomspace(0.01, 30, 25):
        drawn = values | {name: scale * rng.standard_normal(size) for name, size in sizes.items()}
        transition = model.space.dynamics.step_at(drawn, data.dt).transition
        assert (root := np.abs(np.linalg.eigvals(transition)).max()) < 1
        own = np.diagonal(macro_var(model, drawn)[1].sum(axis=0))
        assert root > 0.9 or np.allclose(own, drawn["persistence"], atol=1e-9)


def test_prior_draws_are_the_minnesota_prior_truncated_to_stationary_dynamics():
    _, data = simulated(bt.AFNS(), 30)
    prior = bt.prior_predictive(bt.AFNS(), data, 1500, seed=0)["prior"]
    rng = np.random.default_rng(1)
    slopes = (
        0.05 * rng.standard_normal((20_000, 5, 5)) / np.sqrt(rng.chisquare(3, (20_000, 1, 1)) / 3)
    )
    slopes[:, range(5), range(5)] = rng.normal(
        [0.9] * 3 + [0.5] * 2, [0.2] * 3 + [0.5] * 2, (20_000, 5)
    )
    kept = slopes[np.abs(np.linalg.eigvals(slopes)).max(axis=1) < 1]
    found = prior["persistence"].mean(("chain", "draw"))
    np.testing.assert_allclose(found, np.diagonal(kept.mean(axis=0)), atol=0.03)
    tightness = np.sqrt((kept[:, ~np.eye(5, dtype=bool)] ** 2).mean(axis=1))
    assert np.median(prior["tightness"]) == pytest.approx(np.median(tightness), rel=0.08)


def test_risk_neutral_yields_discount_simulated_short_rates():
    values, data = simulated(bt.AFNS(), 30, volatility=np.array([0.02, 0.03, 0.03]))
    model, rng = bt.AFNS().given(data), np.random.default_rng(0)
    start = model.filter_factors(values, data)[-1]
    paths = model.stepper(values, data.dt)(np.tile(start, (40_000, 1)), 120, rng)
    rates = np.c_[np.full(len(paths), start[:2].sum()), paths[..., :2].sum(axis=-1)]
    found = model.pricer(values, data.rates, neutral=True)(start)
    for years, ours in zip(data.maturities, found, strict=True):
        integral = np.trapezoid(rates[:, : round(12 * years) + 1], dx=1 / 12)
        error = integral.std() / 200 / years
        assert ours == pytest.approx(-np.log(np.exp(-integral).mean()) / years, abs=4 * error)
    assert integral.var() / 20 > 10 * error


def test_units_change_only_what_is_reported_in_them(macro_mode):
    data = changed(macro_mode.data, inflation=lambda x: 1e6 * x + 3e7, growth=lambda x: 1e-4 * x)
    other = bt.fit("afns0", data, "map", seed=0, progress=False)
    ours, theirs = macro_mode.estimate, other.estimate
    np.testing.assert_allclose(theirs["spillover"], ours["spillover"], atol=1e-4)
    wanted = ours["macro_mean"] * [1e6, 1e-4] + [3e7, 0]
    np.testing.assert_allclose(theirs["macro_mean"], wanted, rtol=1e-3)
    premia = [fit.term_premia(draws=20).premium.mean for fit in (macro_mode, other)]
    np.testing.assert_allclose(*premia, atol=1e-5)


def covered(fit, values):
    """The share of the parameters whose truth is in their 95% interval, in the data's units."""
    blank = fit.model.without_auxiliary()
    simulator = blank.replace(macro_lags=fit.model.macro_lags).for_simulation(
        fit.data.with_surveys(None)
    )
    truth, table = simulator.with_derived(values), fit.summary()
    comparable = (
        "decay",
        "volatility",
        "transition",
        "macro_mean",
        "macro_shock_sd",
        "measurement_sd",
    )
    rows = [
        table[table.index.str.partition("[").get_level_values(0) == name] for name in comparable
    ]
    true = np.concatenate([np.ravel(truth[name]) for name in comparable])
    found = pd.concat(rows)
    assert (np.abs(found["estimate"] - true) < 4.5 * found["sd"]).all()
    return ((found["lower"] < true) & (true < found["upper"])).mean()


def test_nuts_recovers_known_parameters(macro_posterior):
    assert macro_posterior.converged and macro_posterior.settings["draws"] == 1000
    assert covered(macro_posterior, macro_truth()) > 0.85
    assert list(macro_posterior.factors(draws=10).mean) == ["level", "slope", "curvature"]
    assert not {"trending-macro", "macro-outliers"} & {p.code for p in macro_posterior.problems}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "more"),
    [
        (bt.DNS(macro_lags=2), {}),
        (bt.AFNSGarch(), GARCH),
        (
            bt.AFNS(survey_errors="independent"),
            {"surveys": True, "survey_sd": np.full(3, 30e-4)},
        ),
    ],
)
def test_nuts_recovers_them_with_lags_garch_or_surveys_from_a_quarterly_series(model, more):
    values, data = simulated(model, 300, **more)
    fit = bt.fit(model, changed(data, inflation=lambda x: x[2::3]), seed=0, progress=False)
    assert fit.converged and covered(fit, values) > 0.8


def test_a_fixed_spillover_is_a_zero_in_the_transition_matrix(macro_mode):
    model = bt.AFNS(fixed={"spillover[level:growth]": 0.0})
    table = bt.fit(model, macro_mode.data, "map", seed=0, progress=False).summary()
    assert table.loc["transition[level:growth]", "estimate"] == 0
    assert table.loc["transition[slope:growth]", "lower"] > 0


def test_a_short_trend_and_an_outlier_get_warnings(macro_mode):
    data = changed(
        macro_mode.data,
        inflation=lambda x: (x + np.arange(len(x)))[:120],
        growth=lambda x: x.mask(x.index == x.index[100], 30.0),
    )
    found = {p.code: p for p in bt.fit("afns0", data, "map", seed=0, progress=False).problems}
    assert all("inflation" in found[code].message for code in ("trending-macro", "short-macro"))
    assert f"growth in {data.dates[100]:%Y-%m}" in found["macro-outliers"].message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: 0 * x + 2.5, "series growth is constant"),
        (lambda x: x.shift(1200, "ME"), "series growth runs from 2100-01-31 .* has no values"),
        (lambda x: x[:3], "series growth .* has 3 values"),
        (lambda x: 0 * x + np.arange(len(x)), "series growth is a trend without shocks"),
    ],
)
def test_a_series_that_cannot_be_used_is_named(macro_mode, change, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit("afns0", changed(macro_mode.data, growth=change))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        *((bt.make_model(name), f"{name} takes no macro") for name in ("afns3", "vasicek", "acm")),
        (bt.ShadowAFNS(), "takes no macro"),
        (bt.AFNS(endpoint="shifting"), "endpoint=constant"),
        (bt.AFNS(fixed={"mean_reversion": 0.1}), "not 'mean_reversion'"),
        (bt.AFNS(fixed={"lag_effect": 0.0}), "lag_effect applies only with more than one lag"),
    ],
)
def test_models_that_cannot_take_them(macro_mode, model, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit(model, macro_mode.data)


@pytest.mark.parametrize("options", [{"macro_lags": 2}, {"fixed": {"spillover": 0.0}}])
def test_settings_for_macro_series_need_some(simulation, options):
    with pytest.raises(bt.InputError, match="applies only with macro series"):
        bt.fit(bt.AFNS(**options), simulation.data)


def test_a_series_cannot_be_named_as_a_factor(macro_mode):
    series = MacroSeries("slope", macro_mode.data.macro["growth"].values)
    with pytest.raises(bt.InputError, match="slope is the name of a factor"):
        bt.fit("afns0", macro_mode.data, macro=Macro([series]))


def test_premia_on_other_dates_need_the_same_time_step(macro_mode):
    later = macro_mode.data.with_macro(None).between("2010")
    whole, part = (macro_mode.term_premia(data=d, draws=20).premium.mean for d in (None, later))
    np.testing.assert_allclose(part.iloc[-1], whole.iloc[-1], atol=3e-4)
    with pytest.raises(bt.InputError, match="time step"):
        macro_mode.term_premia(data=later.resample("quarterly"))


def test_premia_on_other_dates_need_the_same_series(macro_mode):
    inflation, growth = macro_mode.data.macro.series
    other = Macro([inflation, dataclasses.replace(growth, transform="diff")])
    with pytest.raises(bt.InputError, match=r"these data have growth \(diff\)"):
        macro_mode.term_premia(data=macro_mode.data.with_macro(other))
    with pytest.warns(bt.FitWarning, match="growth differ from its series"):
        macro_mode.term_premia(data=changed(macro_mode.data, growth=lambda x: 100 * x), draws=5)


def test_changes_are_added_up_over_a_longer_step(macro_data):
    levels, quarterly = macro_data.macro["growth"].values, macro_data.resample("quarterly")
    changes = MacroSeries("growth", levels.diff()[:-1], transform="diff")
    placed = changes.place(quarterly.dates, "quarterly", 0.25)
    np.testing.assert_allclose(placed, np.r_[levels[2:-1:3].diff(), np.nan])


def test_likelihoods_with_other_series_are_not_compared(macro_mode):
    alone = bt.fit("afns0", macro_mode.data.with_macro(None), "map", seed=0, progress=False)
    with pytest.raises(bt.InputError, match="different surveys or macro series"):
        bt.compare([macro_mode, alone])


def test_the_bootstrap_draws_new_series_with_the_same_gaps(macro_mode):
    data = awkward(macro_mode.data)
    model = macro_mode.model.given(data)
    new = Bootstrap(model, data, macro_mode.estimate, None, 0).objective(np.random.default_rng(0))
    before, after = (model.macro_block.placed(panel) for panel in (data, new.data))
    assert (np.isnan(before) == np.isnan(after)).all() and not (before == after).any()


def test_a_study_uses_no_later_value_and_waits_for_publication(macro_mode):
    data, cut = macro_mode.data.head(124), macro_mode.data.dates[120]
    late = Macro([dataclasses.replace(one, publication_lag=2) for one in data.macro.series])

    def means(panel):
        options = {"first": data.dates[121], "paths": 1000, "workers": 1, "progress": False}
        forecasts = bt.backtest("afns0", panel, "map", **options).forecasts
        return forecasts.groupby("origin")["mean"].sum().to_numpy()

    moved = changed(data.with_macro(late), growth=lambda x: x + 3 * (x.index >= cut))
    assert list(means(data.with_macro(late)) == means(moved)) == [True, True, False]


def test_a_saved_fit_comes_back_whole(macro_mode, tmp_path):
    series = dataclasses.replace(
        macro_mode.data.macro["growth"], transform="yoy", publication_lag=1
    )
    quarterly = MacroSeries("inflation", series.values[2::3], "quarterly")
    macro = Macro([quarterly, series], "file.csv", ["A note."])
    fit = dataclasses.replace(macro_mode, data=macro_mode.data.with_macro(macro))
    fit.save(tmp_path / "fit.nc")
    loaded = bt.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.data.auxiliary_digest == fit.data.auxiliary_digest
    assert (loaded.data.macro.description, loaded.data.macro.notes) == (
        macro.description,
        macro.notes,
    )


def test_a_file_of_format_3_opens():
    fit, then = bt.load(SAVED), json.loads(SAVED.with_suffix(".json").read_text())
    assert fit.data.macro.description == then["macro"]
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], then["summary"])
    assert fit.model.terms_at(fit.estimate, fit.data).sum() == pytest.approx(
        then["loglik"], abs=1e-6
    )


@pytest.mark.thorough
def test_diebold_rudebusch_and_aruobas_decay(command, data_dir):
    run = Path(__file__).parents[2] / "models" / "macro-dra.toml"
    code, out, _ = command("run", run, "--data-dir", data_dir, "--json")
    record = json.loads(out)
    assert code == 0 and record["converged"] and record["n_obs"] == 348
    assert record["params"]["decay"]["estimate"] / 12 == pytest.approx(0.077, abs=0.01)
