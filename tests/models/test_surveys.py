"""Surveys as a measurement block, and the shifting endpoint."""

import numpy as np
import pandas as pd
import pytest
from findings import codes
from scipy import integrate, linalg, stats
from twins import check_pullback, random_system

import bayestsm as bt
from bayestsm.data.spf import blank_surveys
from bayestsm.inference.objective import Objective, Target
from bayestsm.ops.expectations import expected_rate, span_weights

CURVE = "3m,1y,2y,5y,7y,10y"
OF_SURVEYS = {"survey_sd": 30e-4, "survey_persistence": 0.7, "survey_bias": 15e-4}
ENDPOINT = {"endpoint_volatility": np.array(0.005), "endpoint_loading": np.array([1.4, 0.5])}
FURTHER = ENDPOINT | {"error_persistence": 0.8}
thorough = pytest.mark.thorough


def values_of(model, data, truth):
    given = truth | OF_SURVEYS | FURTHER
    return model.complete({p.name: given[p.name] for p in model.parameters()}, data)


def own_surveys(dates, series=("3m", "2y")):
    """Two questions that come out between the dates: a year's average, and a later day."""
    days = pd.date_range(dates[0] + pd.Timedelta(3, "D"), dates[-1], freq="47D")
    rng, spans = np.random.default_rng(0), [("3m", "15m"), ("4y", "4y")]
    frames = [
        pd.DataFrame({"date": days, "series": name, "start": start, "end": end, "question": name})
        for name, (start, end) in zip(series, spans, strict=False)
    ]
    table = pd.concat(frames, ignore_index=True)
    return bt.read_surveys(table.assign(value_percent=rng.normal(4.5, 0.4, len(table))))


def continuous_dynamics(values, shifting):
    """The mean reversion, the first date's means and covariance, and the shocks' covariance."""
    reversion, cov = np.diag(values["mean_reversion"]), np.diag(values["volatility"] ** 2)
    mean, lasting = values["mean"], linalg.solve_continuous_lyapunov(reversion, cov)
    if not shifting:
        return reversion, mean, lasting, cov
    reversion, cov, lasting = (np.pad(x, (0, 1)) for x in (reversion, cov, lasting))
    level, curvature = values["endpoint_loading"]
    shift = np.array([level, 1 - level, curvature, 1])
    reversion[:, 3] = -reversion @ shift
    cov += np.outer(shift, shift) * values["endpoint_volatility"] ** 2
    return reversion, np.r_[mean, mean[0] + mean[1]], lasting, cov


def dense_loglik(model, values, data):
    """The joint normal of all yields and forecasts, from the covariances in continuous time."""
    reversion, mean, first, cov = continuous_dynamics(values, model.endpoint == "shifting")
    times, block = data.dt * np.arange(len(data.dates)), model.survey_block

    def decay(years):
        return linalg.expm(-reversion * years)

    def variance(years):
        shocks = integrate.quad_vec(lambda s: decay(s) @ cov @ decay(s).T, 0, years)[0]
        return decay(years) @ first @ decay(years).T + shocks

    # Each observation: its date, its error's name, sd and persistence, its surprise and loadings.
    seen, memory = [], values.get("error_persistence", 0.0)
    intercept, loadings = model.space.pricing.coefficients(values, data.maturities)
    for t, j in np.argwhere(np.isfinite(data.values)):
        surprise = data.values[t, j] - intercept[j] - loadings[j] @ mean
        seen.append((t, j, values["measurement_sd"][j], memory, surprise, loadings[j]))
    horizons, _, rows, _ = data.surveys.place(data.dates, data.dt)
    months = np.array([decay(month / 12) for month in range(60)])
    for row in rows.itertuples():
        k, (_, start, end) = block.names.index(row.question), horizons[row.column]
        (level,), (slopes,) = model.space.pricing.coefficients(values, [block.questions[k].tenor])
        grid = 12 * (start + (end - start) * (np.arange(4800) + 0.5) / 4800)
        ahead = np.array([np.interp(grid, range(60), path).mean() for path in (slopes @ months).T])
        bias = values["survey_bias"][k] if "survey_bias" in values else 0.0
        lasting = values["survey_persistence"][k] ** (4 * data.dt) if block.persistent else 0.0
        surprise = row.value - bias - level - slopes @ mean
        seen.append((row.row, row.question, values["survey_sd"][k], lasting, surprise, ahead))

    variances, decays = [variance(time) for time in times], [decay(time) for time in times]
    total = np.zeros((len(seen), len(seen)))
    for i, (t, name, sd, lasting, _, a) in enumerate(seen):
        for j, (s, other, *_, b) in enumerate(seen):
            if s <= t:
                error = sd**2 * lasting ** (t - s) if name == other else 0.0
                total[i, j] = total[j, i] = a @ decays[t - s] @ variances[s] @ b + error
    return stats.multivariate_normal(cov=1e8 * total).logpdf(
        [1e4 * each[4] for each in seen]
    ) + len(seen) * np.log(1e4)


@pytest.mark.parametrize(
    ("options", "series"),
    [
        ({}, ("3m", "2y")),
        ({"survey_errors": "independent-biased"}, ("3m", "2y")),
        pytest.param({"survey_errors": "persistent-biased"}, ("3m",), marks=thorough),
        pytest.param({"errors": "persistent"}, ("2y",), marks=thorough),
        pytest.param({"endpoint": "shifting"}, ("3m", "2y"), marks=thorough),
        pytest.param(
            {"endpoint": "shifting", "errors": "persistent", "survey_errors": "independent"},
            ("3m", "2y"),
            marks=thorough,
        ),
    ],
)
@pytest.mark.parametrize("frequency", ["weekly", "monthly"])
def test_the_filter_agrees_with_a_dense_joint_normal(truth, options, series, frequency):
    curve = bt.AFNS().simulate(truth, 30, CURVE, frequency=frequency, seed=1).data
    gaps = np.where(np.random.default_rng(1).random(curve.values.shape) < 0.03, np.nan, 0.0)
    gaps[0] = 0.0
    data = bt.YieldPanel(curve.dates, curve.values + gaps, maturities=curve.maturities)
    data = data.with_surveys(own_surveys(data.dates, series))
    model = bt.AFNS(**options).given(data)
    values = values_of(model, data, truth)
    objective = Objective(model, data)
    x = objective.layout.pack(values)
    assert objective.loglik(x) == pytest.approx(dense_loglik(model, values, data), abs=1e-4)

    f, steps = objective.function(Target.LIKELIHOOD), 1e-6 * np.eye(len(x))
    differences = [(f(x + step)[0] - f(x - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(f(x)[1], differences, rtol=1e-4, atol=1e-3)


def test_expectations_are_those_of_continuous_time(truth):
    model, horizons = bt.AFNS(), np.array([0.0, 0.3, 1.0, 7.6])
    factors = np.array([0.03, 0.01, -0.04])
    found = model.expected_yields(2.0, horizons)(truth)(factors)
    ahead = truth["mean"] + np.exp(-np.outer(horizons, truth["mean_reversion"])) * (
        factors - truth["mean"]
    )
    np.testing.assert_allclose(found, model.curve(truth, ahead, [2.0])[:, 0], atol=0.1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_span_weights_average_a_line_exactly(seed):
    starts, lengths = np.random.default_rng(seed).uniform(0, 9, (2, 6))
    ends = starts + lengths * [0, 0.01, 1, 1, 1, 1]
    weights = span_weights(starts, ends)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(weights @ np.arange(weights.shape[1]), (starts + ends) / 2)


@pytest.mark.parametrize("output", range(3))
def test_each_entry_of_the_expectations_gradient(output):
    system = random_system(rng := np.random.default_rng(output), 3, 1)
    weights = span_weights([0, 2.5, 4], [6.5, 2.5, 9])

    def build(intercept, loadings, drift, transition, cov):
        step = system._replace(drift=drift, transition=transition, shock_cov=cov)
        return expected_rate(weights, intercept, loadings, step)[output]

    given = system.intercept[0], system.loadings[0], system.drift, system.transition
    check_pullback(build, [*map(np.array, given), system.shock_cov], rng)


@pytest.mark.parametrize(
    "name",
    ["afns0", "afns-garch", *(pytest.param(x, marks=thorough) for x in ("shadow-afns", "afns3"))],
)
def test_with_no_survey_rows_the_likelihood_is_the_plain_models(name):
    curve = bt.example_yields(start="1984", maturities="3m,6m,1y,3y,5y,10y")
    plain = bt.make_model(name).given(curve)
    values = next(plain.starts(curve, np.random.default_rng(0)))
    expected = plain.terms_at(values, curve)
    later = curve.with_surveys(blank_surveys(pd.date_range("1995", "1999")))
    assert plain.given(later).parameters() == plain.parameters()
    np.testing.assert_array_equal(plain.given(later).terms_at(values, later), expected)

    # A model that has the block, on data whose surveys all come later.
    during = curve.with_surveys(blank_surveys(curve.dates))
    surveyed = plain.replace(survey_errors="independent").given(during)
    values |= {"survey_sd": np.full(3, 0.003)}
    np.testing.assert_allclose(surveyed.terms_at(values, later), expected, atol=1e-7)
    assert np.abs(surveyed.terms_at(values, during) - expected).max() > 1


@thorough
@pytest.mark.parametrize("endpoint", ["constant", "shifting"])
def test_under_a_lower_bound_the_expectation_is_the_mean_of_simulated_yields(truth, endpoint):
    model = bt.ShadowAFNS(endpoint=endpoint)
    values = truth | ENDPOINT | {"mean": np.array([0.035, -0.02, 0.0])}
    today = np.array([0.02, -0.04, -0.02, 0.015])[: len(model.factor_names)]
    paths = model.stepper(values, 1 / 12)(np.tile(today, (40_000, 1)), 60, np.random.default_rng(0))
    for tenor in 0.25, 5.0:
        found = model.expected_yields(tenor, [0.5, 2.0, 5.0])(values)(today)
        drawn = model.curve(values, paths[:, [5, 23, 59]], [tenor])[..., 0]
        assert (found >= 0.0025).all()
        assert (np.abs(found - drawn.mean(axis=0)) < 4 * drawn.std(axis=0) / 200 + 0.5e-4).all()
    # Without the bound it would be far below.
    assert bt.AFNS(endpoint=endpoint).expected_yields(0.25, [0.5])(values)(today) < -0.01


@thorough
def test_a_shadow_model_filters_its_surveys_through_the_bound(truth):
    low = truth | {"mean": np.array([0.025, -0.025, -0.01]), "survey_sd": 15e-4}
    data, factors = bt.ShadowAFNS().simulate(low, 240, CURVE, seed=2, surveys=True)
    assert (factors["level"] + factors["slope"] < 0).mean() > 0.2
    model = bt.ShadowAFNS().given(data)
    values, objective = model.complete(low, data), Objective(model, data)
    rows = model.survey_block.placed(data).rows
    errors = rows["value"] - model.survey_block.fitted(values, data, model.filter(values, data)[0])
    assert errors.std() < 20e-4 and abs(errors.mean()) < 4e-4

    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(values)
    differences = [(f(x + step)[0] - f(x - step)[0]) / 2e-7 for step in 1e-7 * np.eye(len(x))]
    np.testing.assert_allclose(f(x)[1], differences, rtol=1e-4, atol=0.02)
    unbound, plain = (m.given(data) for m in (bt.ShadowAFNS(lower_bound=-1.0), bt.AFNS()))
    np.testing.assert_allclose(unbound.terms_at(values, data), plain.terms_at(values, data))


@thorough
def test_the_expected_short_rate_ends_at_the_endpoint(truth):
    model, values = bt.AFNS(endpoint="shifting"), truth | ENDPOINT
    factors = model.simulate(values, 600, CURVE, seed=0).factors
    assert factors["endpoint"].diff().std() == pytest.approx(0.005 / 12**0.5, rel=0.1)
    far = model.expected_yields(1 / 365, [150.0])(values)(factors.to_numpy())[:, 0]
    np.testing.assert_allclose(far, factors["endpoint"], atol=0.5e-4)
    still = values | {"endpoint_volatility": np.array(0.0)}
    data = bt.AFNS().simulate(truth, 60, CURVE, seed=0).data
    np.testing.assert_allclose(model.terms_at(still, data), bt.AFNS().terms_at(truth, data))


@thorough
def test_garch_with_an_endpoint_forecasts_the_variance_that_it_reports():
    curve = bt.example_yields(start="1984", maturities="3m,1y,3y,5y,10y")
    model = bt.AFNSGarch(endpoint="shifting", tails="normal", survey_errors="independent")
    data = curve.with_surveys(own_surveys(curve.dates))
    model = model.given(data)
    values = next(model.starts(data, rng := np.random.default_rng(0)))
    values |= {"endpoint_volatility": np.array(0.01), "measurement_sd": np.full(2, 1e-7)}
    values |= {"news_share": np.array([0.1, 0.1, 0.0])}
    filtered = model.filtered(values, data)
    paths = filtered.origin(len(data.dates) - 1).advance(40_000, 6, rng)[:, -1]
    reported = model.volatility_on(values, data, filtered.means, 0.5)[-1]
    np.testing.assert_allclose(paths.std(axis=0), reported, rtol=0.03)


@pytest.fixture(scope="module")
def persistent(truth):
    model = bt.AFNS(survey_errors="persistent")
    values = truth | {"survey_sd": 30e-4, "survey_persistence": 0.9}
    return model.simulate(values, 360, CURVE, seed=3, surveys=True).data


def test_persistent_survey_errors_that_are_taken_as_independent_get_a_caution(persistent):
    fit = bt.fit("afns0", persistent, "map", seed=0, progress=False)
    assert "persistent-survey-errors" in codes(fit.problems) and fit.grade == "caution"
    assert any("survey_errors=persistent" in warning for warning in fit.warnings)


def test_surveys_of_something_else_get_a_caution(persistent):
    table = persistent.surveys.to_frame()
    astray = persistent.surveys.with_table(table.assign(value=table["value"] + 0.2))
    fit = bt.fit("afns0", persistent, "map", surveys=astray, seed=0, progress=False)
    assert "surveys-astray" in codes(fit.problems)


def test_unusable_questions_are_named_and_no_usable_one_is_a_caution(simulation):
    prices = own_surveys(simulation.data.dates, ("inflation",))
    fit = bt.fit("afns0", simulation.data, "map", surveys=prices, seed=0, progress=False)
    assert "no-surveys" in codes(fit.problems)
    assert any("inflation" in note and "not used" in note for note in fit.notes)


def test_an_error_can_be_fixed_by_its_question(persistent):
    model = bt.AFNS(fixed={"survey_sd[BILL10]": 0.0075}).given(persistent)
    assert model.coords(persistent)["question"] == ("TBILL4", "TBILL6", "BILL10")
    assert [x for x in model.layout(persistent).labels if "survey" in x] == [
        "survey_sd[TBILL4]", "survey_sd[TBILL6]",
    ]  # fmt: skip
    assert "survey_sd_free" in bt.AFNS(fixed=model.fixed).build(persistent).named_vars


def test_a_window_without_a_question_keeps_the_other_fixed_errors(persistent):
    window = persistent.between("2000-03", "2000-12")
    for fixed in {"survey_sd": (0.001, 0.002, 0.003)}, {"survey_sd": 0.002, "survey_sd[BILL10]": 1}:
        (slot,) = bt.AFNS(fixed=fixed).given(window).layout(window).slots[-1:]
        assert slot.labels == ["survey_sd[TBILL4]", "survey_sd[TBILL6]"] and slot.fixed[1] == 0.002


def test_a_fitted_model_simulates_with_or_without_surveys(persistent, truth):
    values = truth | {"survey_sd": 0.003}
    for data in persistent, persistent.with_surveys(own_surveys(persistent.dates, ("inflation",))):
        model = bt.AFNS().given(data)
        assert model.simulate(values, 30, CURVE, seed=0).data.surveys is None
        drawn = model.simulate(values, 30, CURVE, seed=0, surveys=True).data.surveys
        assert drawn.to_frame()["value"].std() > 0.001


@thorough
def test_premia_on_later_dates_start_from_the_endpoint_of_those_dates(truth):
    model = bt.AFNS(endpoint="shifting", survey_errors="independent")
    values = truth | ENDPOINT | {"survey_sd": 10e-4, "endpoint_volatility": 0.01}
    data, factors = model.simulate(values, 240, CURVE, seed=0, surveys=True)
    fit = bt.fit(model, data, "map", seed=0, progress=False)
    endpoint = factors["endpoint"]
    start = (endpoint - endpoint.iloc[0]).abs()[:-12].idxmax()
    assert abs(endpoint[start] - endpoint.iloc[0]) > 0.02
    whole, part = (fit.term_premia("10y", data=d).premium for d in (None, data.between(start)))
    np.testing.assert_allclose(part.mean, whole.mean[start:], atol=10e-4)
    np.testing.assert_allclose(part.lower, whole.lower[start:], atol=20e-4)


@pytest.mark.parametrize(
    ("model", "surveyed", "message"),
    [
        (bt.Vasicek(), True, "vasicek takes no surveys.*likelihood=kalman"),
        (bt.CrealWu(), True, "creal-wu takes no surveys"),
        (bt.make_model("garch"), True, "garch takes no surveys"),
        (bt.AFNS(survey_errors="persistent"), False, "survey_errors applies only with surveys"),
        (bt.AFNS(fixed={"survey_sd": 0.01}), False, "survey_sd applies only with surveys"),
        (bt.AFNS(fixed={"survey_bias": 0.0}), True, "there is no survey_bias"),
        (bt.AFNS(fixed={"survey_sd[BILL5]": 0.01}), True, r"no survey_sd\[BILL5\]"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_nothing_about_surveys_is_ignored(persistent, model, surveyed, message):
    data = persistent if surveyed else persistent.with_surveys(None)
    with pytest.raises(bt.InputError, match=message):
        bt.fit(model, data.at("1y") if model.name == "garch" else data, "map", progress=False)


def test_a_model_in_discrete_time_refers_to_forecasts():
    with pytest.raises(bt.InputError, match="creal-wu has no expectations in closed form"):
        bt.CrealWu().expected_yields(0.25, [1.0])


@thorough
@pytest.mark.parametrize("name", ["vasicek", "affine"])
def test_the_other_kalman_families_have_a_gradient_with_surveys(name):
    curve = bt.example_yields(start="1984", maturities="3m,1y,3y,5y,10y")
    data = curve.with_surveys(own_surveys(curve.dates))
    model = bt.make_model(name, likelihood="kalman", factors=3).given(data)
    objective = Objective(model, data)
    starts = map(objective.layout.pack, model.starts(data, np.random.default_rng(0)))
    f = objective.function(Target.LIKELIHOOD)
    x = max(starts, key=lambda start: f(start)[0])
    differences = [(f(x + step)[0] - f(x - step)[0]) / 2e-7 for step in 1e-7 * np.eye(len(x))]
    assert np.abs(f(x)[1][-2:]).min() > 0.01
    np.testing.assert_allclose(f(x)[1], differences, rtol=1e-3, atol=0.02)


def test_a_square_root_factor_has_no_shifting_endpoint():
    with pytest.raises(bt.InputError, match="afns1-l has no shifting endpoint"):
        bt.make_model("afns1-l", endpoint="shifting")


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [bt.AFNS(survey_errors="persistent-biased"), bt.AFNS(endpoint="shifting"), bt.ShadowAFNS()],
    ids=["persistent-biased", "endpoint", "shadow"],
)
def test_nuts_recovers_the_parameters(truth, model):
    blank_model, blank = model.blank_with_auxiliary(360, CURVE, None, True)
    values = values_of(blank_model, blank, truth | {"mean": np.array([0.04, -0.02, -0.005])})
    data = model.simulate(values, 360, CURVE, seed=0, surveys=True).data
    fit = bt.fit(model, data, seed=0, progress=False)
    summary = fit.summary()
    true = np.concatenate([np.ravel(values[p.name]) for p in fit.model.parameters()])
    assert fit.converged
    assert ((summary["estimate"] - true) / summary["sd"]).abs().max() < 3.5
