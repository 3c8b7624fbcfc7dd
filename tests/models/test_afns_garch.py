import dataclasses

import numpy as np
import pytest
from findings import cautions
from scipy import stats
from truths import AFNS_GARCH
from twins import check_scenario, garch_filter

import bayestsm as bt
from bayestsm.inference.objective import Objective, Target
from bayestsm.models import parts
from bayestsm.models.core.parameters import Quantity
from bayestsm.models.measurement.orthogonal import polynomials
from bayestsm.models.nelson_siegel.loadings import FACTORS

MODEL, CURVE = bt.AFNSGarch(), "3m,6m,1y,2y,5y,7y,10y"
TRUTH = {name: np.array(value) for name, value in AFNS_GARCH.items()}
#: For the other kinds of errors, which have a size for each maturity.
EACH = TRUTH | {"measurement_sd": np.array([9, 6, 4, 4, 5, 4, 7]) * 1e-4, "error_correlation": 0.5}
OFF = {"errors": "independent", "variance": "constant", "tails": "normal"}


def own(model, values=TRUTH):
    return {p.name: values[p.name] for p in model.parameters()}


@pytest.fixture(scope="module")
def simulation():
    return MODEL.simulate(TRUTH, 700, CURVE, frequency="weekly", seed=0)


@pytest.fixture(scope="module")
def gappy(simulation):
    values = simulation.data.values[:120].copy()
    values[:30, -1] = values[50] = values[70:80, 0] = values[-1, 2] = np.nan
    return dataclasses.replace(simulation.data.head(120), values=values)


@pytest.fixture(scope="module")
def fitted(simulation):
    return bt.fit(MODEL, simulation.data, "map", seed=0, progress=False)


def test_with_everything_off_it_is_afns0(gappy):
    plain, afns0 = bt.make_model("afns-garch", **OFF), bt.AFNS()
    assert plain.parameters() == afns0.parameters()
    np.testing.assert_array_equal(plain.terms_at(EACH, gappy), afns0.terms_at(EACH, gappy))


@pytest.mark.parametrize(
    ("option", "nested"),
    [
        ({"errors": "persistent"}, {"error_persistence": 0.0}),
        (
            {"errors": "persistent-correlated"},
            {"error_persistence": 0, "error_correlation": 1e-300},
        ),
        ({"tails": "t"}, {"freedom": [1e8] * 3}),
        ({"variance": "garch"}, {"news_share": [0] * 3, "pricing_volatility": EACH["volatility"]}),
    ],
)
def test_each_part_alone_nests_afns0(option, nested, gappy):
    model, expected = bt.AFNSGarch(**OFF | option), bt.AFNS().terms_at(EACH, gappy)
    assert np.abs(model.terms_at(EACH, gappy) - expected).max() > 0.1
    np.testing.assert_allclose(model.terms_at(EACH | nested, gappy), expected, atol=1e-2, rtol=1e-3)


def test_persistent_errors_are_the_errors_of_a_larger_state(gappy):
    model = bt.AFNS(errors="persistent")
    system = model.observation.system_at(EACH, gappy)
    assert system.transition.shape == (10, 10)
    process = model.observation.process_at(EACH, gappy)
    assert process.transition.shape == (3, 3)
    np.testing.assert_allclose(
        model.terms_at(EACH, gappy), garch_filter(gappy.values, process)[0], atol=1e-7
    )
    np.testing.assert_allclose(process.error_cov, system.initial_cov[3:, 3:])


def test_the_likelihood_is_the_twins(gappy):
    process = MODEL.observation.process_at(TRUTH, gappy)
    expected = garch_filter(gappy.values, process)[0]
    np.testing.assert_allclose(MODEL.terms_at(TRUTH, gappy), expected, atol=1e-7)
    np.testing.assert_allclose(process.garch, [0.95, 0.85, 0.15, 0.08, 0.2])
    np.testing.assert_allclose(process.trend, [np.log(2) * gappy.dt, 0.05])
    assert MODEL.exact


def test_the_gradient_of_the_whole_graph(gappy):
    objective = Objective(MODEL, gappy)
    f, x = objective.function(Target.UNCONSTRAINED_POSTERIOR), objective.layout.pack(TRUTH)
    moves = 1e-6 * np.eye(len(x))
    expected = [(f(x + move)[0] - f(x - move)[0]) / 2e-6 for move in moves]
    np.testing.assert_allclose(f(x)[1], expected, rtol=1e-4, atol=1e-3)


def test_rounding_does_not_show_on_a_long_smooth_curve():
    values = TRUTH | {"measurement_sd": 1e-3 * np.geomspace(1, 1e-4, 27)}
    data = MODEL.simulate(values, 200, "1y..30y/1y", seed=0).data
    totals = [
        MODEL.terms_at(values | {"decay": TRUTH["decay"] + 1e-15 * k}, data).sum() for k in range(5)
    ]
    assert np.ptp(totals) < 1e-3


def test_correlated_errors_fall_with_each_doubling_of_the_maturity(gappy):
    cov = bt.AFNS(errors="persistent-correlated").error_cov(EACH, gappy)
    correlation = cov / np.outer(EACH["measurement_sd"], EACH["measurement_sd"])
    np.testing.assert_allclose(correlation[0, :4], [1, 0.5, 0.25, 0.125])


def test_the_factors_are_each_dates_least_squares_coefficients(simulation):
    data = simulation.data
    intercept, loadings = MODEL.space.pricing.coefficients(TRUTH, data.maturities)
    expected = np.linalg.lstsq(loadings, (data.values - intercept).T)[0].T
    np.testing.assert_allclose(MODEL.filter_factors(TRUTH, data), expected, atol=1e-10)
    np.testing.assert_allclose(simulation.factors, expected, atol=1e-7)


@pytest.mark.parametrize("missing", [0.0, 0.05])
def test_on_a_smooth_curve_every_draw_of_the_factors_is_near_the_filtered_ones(missing):
    data, rng = bt.example_yields(), np.random.default_rng(0)
    gaps = rng.random(data.values.shape) < missing
    data = dataclasses.replace(data, values=np.where(gaps, np.nan, data.values))
    for _ in range(100):
        sizes = np.geomspace(4e-4, 4e-6, 7) * rng.lognormal(0, 0.2, 7)
        values = TRUTH | {"measurement_sd": sizes, "decay": rng.uniform(0.4, 0.7)}
        means, covs = MODEL.filter(values, data)
        sd = np.sqrt(np.abs(np.diagonal(covs, axis1=1, axis2=2)))
        assert (np.abs(MODEL.draw_factors(values, data, rng) - means) < 50 * sd + 1e-5).all()


def test_the_shapes_of_the_errors_are_orthonormal_polynomials():
    points = np.log(np.arange(1, 31))
    shapes = polynomials(points)
    np.testing.assert_allclose(shapes.T @ shapes / 30, np.eye(30), atol=1e-12)
    np.testing.assert_allclose(
        np.polyval(np.polyfit(points, shapes[:, 4], 4), points), shapes[:, 4]
    )


@pytest.mark.parametrize("maturities", ["3m,3y,10y", "3m,1y,5y,10y", "3m,1y,3y,5y,10y"])
def test_few_maturities_identify_the_sizes_of_their_errors(maturities):
    data = bt.example_yields(start="1970", maturities=maturities)
    fit = bt.fit(MODEL, data, "map", seed=0, progress=False)
    assert fit.converged and len(fit.estimate["measurement_sd"]) == len(data.labels) - 3
    assert not fit.identification().unidentified
    assert np.isfinite(bt.forecast(fit, 3, paths=10).paths).all()


@pytest.mark.parametrize("name", ["afns-garch", "dns"])
def test_under_garch_the_risk_neutral_yield_is_the_average_expected_short_rate(name):
    model, factors = bt.make_model(name, variance="garch"), np.array([[0.03, -0.02, 0.01]])
    reach = 10 * TRUTH["mean_reversion"]
    averages = TRUTH["mean"] + (factors - TRUTH["mean"]) * -np.expm1(-reach) / reach
    neutral = model.pricer(TRUTH, [bt.data.Rate("zero", 10.0)], neutral=True)
    np.testing.assert_allclose(neutral(factors)[0], averages[0, :2].sum(), rtol=1e-7)


def test_a_maturity_that_has_just_begun_gets_a_warning(gappy):
    assert "under 20 yields at 10y" in " ".join(cautions(MODEL, TRUTH, gappy.head(35), True))
    assert [problem.code for problem in MODEL.screen(TRUTH, gappy.head(35))] == ["rare-maturity"]
    assert not list(MODEL.screen(TRUTH, gappy))


def test_only_pricing_volatility_enters_the_convexity_term(simulation):
    def intercept(model, **changes):
        return model.curve(TRUTH | changes, np.zeros((1, 3)), simulation.data.maturities)

    np.testing.assert_array_equal(intercept(MODEL), intercept(MODEL, volatility=np.full(3, 0.2)))
    expected = intercept(bt.AFNS(), volatility=TRUTH["pricing_volatility"])
    np.testing.assert_allclose(intercept(MODEL), expected)
    assert "pricing_volatility" not in [p.name for p in bt.DNS(variance="garch").parameters()]


@pytest.mark.parametrize("method", ["map", pytest.param("nuts", marks=pytest.mark.slow)])
def test_known_parameters_are_recovered(method, simulation, fitted):
    fit = fitted if method == "map" else bt.fit(MODEL, simulation.data, seed=0, progress=False)
    table, true = fit.summary(), np.hstack(list(own(MODEL).values()))
    assert fit.converged and (np.abs(table["estimate"] - true) / table["sd"]).max() < 3.5
    (only,) = cautions(MODEL, fit.estimate, simulation.data, True)
    assert only.startswith("With orthogonal errors")


@pytest.mark.parametrize("steps", [1, 8])
def test_volatilities_and_correlations_are_those_of_the_forecasts(steps, simulation):
    # Errors too small to matter, and tails thin enough for a sample variance.
    values = TRUTH | {"measurement_sd": np.full(4, 1e-7), "freedom": np.full(3, 30.0)}
    data = MODEL.simulate(values, 300, CURVE, frequency="weekly", seed=1).data
    origin = MODEL.filtered(values, data).origin(299)
    paths = origin.advance(100_000, steps, np.random.default_rng(0))[:, -1]
    slopes, covs = MODEL.yield_moves(values, data, simulation.factors.to_numpy(), steps * data.dt)
    expected = slopes @ covs[-1] @ slopes.T
    sd = np.sqrt(np.diag(expected))
    assert np.abs((np.cov(paths.T) - expected) / np.outer(sd, sd)).max() < 0.02
    constant = MODEL.yield_volatility(values, np.zeros((1, 3)), data.maturities, steps * data.dt)
    assert np.abs(constant / sd - 1).max() > 0.1


def test_bands_of_volatility_and_correlation_hold_the_truth(fitted, simulation):
    data, factors = simulation.data, simulation.factors.to_numpy()
    slopes, covs = MODEL.yield_moves(TRUTH, data, factors, 0.25)
    covs = slopes @ covs @ slopes.T
    sd = np.sqrt(np.diagonal(covs, axis1=1, axis2=2))
    correlation = (covs[:, 0, -1] / sd[:, 0] / sd[:, -1])[:, None]
    for true, band in (
        (sd, bt.conditional_volatility(fitted, 0.25, 0.99, 100)),
        (correlation, bt.conditional_correlation(fitted, "3m,10y", 0.25, 0.99, 100)),
    ):
        assert ((band.lower < true) & (true < band.upper)).mean(axis=None) > 0.9
        assert np.corrcoef(band.mean.iloc[:, 0], true[:, 0])[0, 1] > 0.95
    assert list(bt.conditional_correlation(fitted, draws=2).mean) == ["3m:2y", "3m:10y", "2y:10y"]
    for maturities, message in (
        ("10y", "two maturities"),
        ("3m,30y", "A maturity"),
        (0.5, "two mat"),
    ):
        with pytest.raises(bt.InputError, match=message):
            bt.conditional_correlation(fitted, maturities)


@pytest.mark.parametrize("fat", [True, False])
def test_a_forecast_after_a_gap_has_the_filters_moments(fat, fitted, gappy):
    model = MODEL if fat else MODEL.replace(variance="constant", tails="normal")
    fit = dataclasses.replace(fitted, model=model, data=gappy)
    process = model.observation.process_at(fit.estimate, gappy)
    _, means, covs, _ = garch_filter(np.r_[gappy.values, np.full((3, 7), np.nan)], process)
    design = np.c_[process.loadings, np.eye(7)]
    ahead = bt.forecast(fit, 3, plug_in=True, paths=100_000)
    expected = process.intercept + means[-3:] @ design.T
    np.testing.assert_allclose(ahead.paths.mean(axis=0), expected, atol=4e-5)
    sd = np.sqrt(np.diag(design @ covs[-3] @ design.T))
    np.testing.assert_allclose(ahead.paths[:, 0].std(axis=0), sd, rtol=0.02)
    assert ((stats.kurtosis(ahead.paths[:, 0]) > 0.5) == fat).all()
    assert abs(ahead.start[2] - gappy.values[-1, [1, 3]].mean()) < 0.005


def test_independent_errors_drop_the_last_ones_and_ewma_sets_the_scale(fitted):
    def mean(**options):
        return bt.forecast(fitted, plug_in=True, paths=100_000, **options).paths[:, 0].mean(axis=0)

    kept = fitted.estimate["error_persistence"] * fitted.residuals().iloc[-1]
    np.testing.assert_allclose(mean() - mean(errors="independent"), kept, atol=3e-5)
    recent = (fitted.data.to_frame().diff() ** 2).ewm(alpha=0.1).mean().iloc[-1]
    np.testing.assert_allclose(bt.forecast(fitted, ewma=0.9).paths[:, 0].var(axis=0), recent)


def test_scenarios_are_refused_unless_the_shocks_are_normal(fitted, gappy):
    with pytest.raises(bt.InputError, match="variance=constant and tails=normal"):
        bt.forecast(fitted, scenario={"3m": [0.05]})
    normal = dataclasses.replace(fitted, model=MODEL.replace(variance="constant", tails="normal"))
    check_scenario(normal, "persistent")
    with pytest.raises(bt.InputError, match="every yield on the last date"):
        bt.forecast(dataclasses.replace(normal, data=gappy), scenario={"3m": [0.05]})


def test_a_rolling_study_of_the_true_model_passes_and_sees_no_later_date(simulation):
    model = MODEL.replace(fixed={k: v for k, v in AFNS_GARCH.items() if k != "decay"})
    options = {"tail": "both", "refit_every": 600, "search_every": 600, "paths": 2000}
    options |= {"first": simulation.data.dates[100], "workers": 1, "progress": False}
    study = bt.backtest(model, simulation.data, "qmle", **options)
    assert study.passed and study.losses().loc[("filtered", "quantile"), "ratio"] < 1
    shorter = bt.backtest(model, simulation.data.head(130), "qmle", **options).forecasts
    np.testing.assert_allclose(shorter["var"], study.forecasts["var"][: len(shorter)], rtol=1e-9)


def test_a_short_end_that_is_pinned_below_zero_gets_its_own_small_volatility(data_dir):
    span = {"start": "2005", "end": "2021", "weekday": "fri", "maturities": "6m,1y,2y,5y,10y"}
    data = bt.read_yields(data_dir / "bundesbank", **span)
    fit = bt.fit(MODEL, data, "map", seed=0, progress=False)
    pinned = data.to_frame().loc["2016":]
    seen, before = pinned.diff().std(), data.to_frame().loc[:"2011"].diff().std()
    assert (pinned["6m"] < 0).all() and seen["6m"] < 0.4 * before["6m"]
    implied = bt.conditional_volatility(fit, data.dt, draws=20).mean.loc["2016":].mean()
    assert fit.converged and (implied / seen).between(1 / 1.5, 1.5).all()


@pytest.mark.parametrize("name", ["dns", "vasicek"])
def test_other_gaussian_models_take_the_same_parts(name, gappy):
    options = {"likelihood": "kalman", "factors": 3} if name == "vasicek" else {}
    model = bt.make_model(name, **options, errors="orthogonal", variance="component", tails="t")
    values = next(model.starts(gappy, np.random.default_rng(0)))
    expected = garch_filter(gappy.values, model.observation.process_at(values, gappy))[0]
    np.testing.assert_allclose(model.terms_at(values, gappy), expected, atol=1e-5)
    assert np.isfinite(model.simulate(own(model, values), 50, CURVE, seed=0).data.values).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("afns-garch", {"variance": "egarch"}, "variance"),
        ("afns1-l", {"errors": "orthogonal"}, "square-root factors"),
        ("vasicek", {"tails": "t"}, "likelihood='kalman'"),
        ("vasicek", {"errors": "orthogonal"}, "likelihood='kalman'"),
        ("shadow-afns", {"errors": "orthogonal"}, "errors"),
    ],
)
def test_parts_that_do_not_go_together_are_refused(name, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.make_model(name, **options)


def own_model(factors=FACTORS, pricing=parts.NelsonSiegel, **others):
    class Own(parts.ComposedModel):
        name = "own"

        def compose(self):
            dynamics = parts.Gaussian(factors)
            return parts.Parts(dynamics, pricing(dynamics), **others)

    return Own()


def test_a_model_of_ones_own_keeps_its_pricing_or_is_refused():
    class WithPeak(parts.NelsonSiegel):
        def derived(self):
            return (Quantity("peak", None, parts.POSITIVE, parts.PER_YEAR, "Of the curvature"),)

        def derive(self, p):
            return {"peak": 1.79 / p["decay"]}

    model = own_model(pricing=WithPeak, variance=parts.GarchVariance())
    assert model.with_derived(own(model, EACH))["peak"] == pytest.approx(1.79 / 0.55)
    unspanned = own_model((*FACTORS, parts.Factor("macro")), variance=parts.GarchVariance())
    assert list(unspanned.given(bt.example_yields()).fixed) == ["pricing_volatility[macro]"]
    with pytest.raises(bt.InputError, match="number of factors, 3, not 2"):
        own_model(errors=parts.OrthogonalErrors(2))
    with pytest.raises(bt.InputError, match="with parentheses"):
        own_model(variance=parts.GarchVariance)


@pytest.mark.slow
def test_on_the_example_its_intervals_and_its_checks_hold():
    data = bt.example_yields()
    posterior, qmle = (bt.fit(MODEL, data, m, seed=0, progress=False) for m in ("nuts", "qmle"))
    ratio = (posterior.summary()["sd"] / qmle.summary()["sd"]).median()
    assert posterior.converged and 0.75 < ratio < 1.3
    assert bt.predictive_checks(posterior)["p_value"].between(0.025, 0.975).all()


@pytest.mark.slow
def test_on_thirty_maturities_its_volatility_is_the_datas(data_dir):
    data = bt.read_yields(data_dir / "FED-SVENY.csv", start="1985-12", frequency="monthly")
    fit = bt.fit(MODEL, data, "map", seed=0, progress=False)
    ratio = bt.conditional_volatility(fit, data.dt).mean.mean() / data.to_frame().diff().std()
    assert len(ratio) == 30 and ratio.between(1 / 1.5, 1.5).all()
