"""AR(1) errors under the inversion likelihood and in the multi-curve models."""

import dataclasses

import numpy as np
import pytest
import truths
from scipy import stats
from twins import finite_gradient

import bayestsm as bt
from bayestsm import ops
from bayestsm.inference.objective import Objective, Target
from bayestsm.ops.quadratic_errors import Lags, PersistentFilter, persistent_terms

pytestmark = pytest.mark.thorough

VASICEK = {
    "reversion_gap": [0.1, 0.7], "volatility": [0.008, 0.012], "mean": 0.04,
    "pricing_drift": 0.006, "risk_premium": -0.004,
}  # fmt: skip
ROTATED = {
    "root_reversion": 0.1, "reversion_gap": 1.0, "pricing_shape": 4.0, "rate_intercept": 0.01,
    "root_volatility": 0.06, "volatility": 0.008, "sensitivity": 0.04, "response": 0.2,
    "root_mean": 0.05, "drift": 0.0, "reversion": [0.1, 1.0],
}  # fmt: skip
OWN = {"measurement_sd": [8e-4, 5e-4, 6e-4]}
JOINT = {"own_error_sd": [8e-4, 3e-4, 4e-4], "error_slope": [0.6, 0.1, 0.5]}
CURVE = "3m,1y,3y,5y,10y"
ROTATION = {"factors": 2, "allow_negative": True}
CASES = {
    "vasicek": ("vasicek", {"factors": 2}, VASICEK | OWN, CURVE),
    "vasicek-correlated": (
        "vasicek", {"factors": 2, "errors": "persistent-correlated"}, VASICEK | JOINT, CURVE,
    ),
    "affine": ("affine", ROTATION, ROTATED | OWN, CURVE),
    "creal-wu": ("creal-wu", ROTATION, ROTATED | OWN | {"shape": 5.0}, CURVE),
    "afns-multicurve": ("afns-multicurve", {}, truths.QUADRATIC["afns"], truths.QUADRATIC_SERIES),
    "qtsm": ("qtsm", {"pricing": "block"}, truths.QUADRATIC["block"], truths.QUADRATIC_SERIES),
    "acm-multicurve": (
        "acm-multicurve", truths.ACM_OPTIONS, truths.ACM | truths.INTERBANK, truths.ACM_SERIES,
    ),
}  # fmt: skip


def simulated(case, dates, seed=0):
    name, options, values, series = CASES[case]
    model = bt.make_model(name, **{"errors": "persistent"} | options)
    values = values | {"error_persistence": 0.85}
    data = model.simulate(values, dates, series, seed=seed).data
    return model.given(data), model.given(data).complete(values, data), data


def with_gaps(data, columns):
    values = data.values.copy()
    values[5:7], values[12, columns], values[:3, columns[-1]] = np.nan, np.nan, np.nan
    return dataclasses.replace(data, values=values)


@pytest.mark.parametrize("case", ["vasicek", "vasicek-correlated", "creal-wu", "afns-multicurve"])
def test_without_memory_the_likelihood_is_the_plain_one_and_the_gradient_is_right(case):
    model, values, data = simulated(case, 40)
    data = with_gaps(data, [1, 3])
    plain = model.replace(errors="correlated" if "correlated" in case else "independent")
    none = values | {"error_persistence": np.zeros(())}
    np.testing.assert_allclose(model.terms_at(none, data), plain.terms_at(values, data), atol=1e-6)
    objective = Objective(model, data)
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(values)
    wanted = finite_gradient(lambda z: f(z)[0], x, 1e-7)
    np.testing.assert_allclose(f(x)[1], wanted, rtol=1e-3, atol=2e-2)


def test_inversion_is_the_kalman_filter_with_no_error_at_the_exact_maturities():
    model, values, data = simulated("vasicek", 60)
    data = with_gaps(data, [1, 3])
    filtered = bt.Vasicek(factors=2, likelihood="kalman", errors="persistent")
    sd = np.r_[1e-9, values["measurement_sd"], 1e-9]
    wanted = filtered.terms_at(values | {"measurement_sd": sd}, data)
    np.testing.assert_allclose(model.terms_at(values, data), wanted, atol=1e-4)


def linear_system(rng):
    forms = np.zeros((4, 6, 6))
    forms[:, 5] = forms[:, :, 5] = rng.normal(size=(4, 6))
    transition = 0.7 * np.eye(5) + 0.1 * np.triu(rng.normal(size=(5, 5)), 1)
    return ops.QuadraticSystem(
        forms, rng.uniform(0.5, 2, 4), rng.normal(size=5), transition, np.eye(5),
        rng.normal(size=5), 2 * np.eye(5),
    )  # fmt: skip


def test_for_linear_series_the_quadratic_filter_is_one_normal_vector():
    rng, dates = np.random.default_rng(0), 9
    system, y = linear_system(rng), rng.normal(size=(dates, 4))
    y[3:5], y[:2, 1] = np.nan, np.nan
    means, paths = [system.initial_mean], np.zeros((dates, 5, dates, 5))
    for t in range(dates):
        paths[t] = np.tensordot(system.transition, paths[t - 1], 1) if t else 0.0
        paths[t, :, t] = np.eye(5) * (1 if t else 2**0.5)
        means.append(system.drift + system.transition @ means[-1])
    paths, means = paths.reshape(5 * dates, -1), np.ravel(means[:-1])
    loadings = np.kron(np.eye(dates), 2 * system.forms[:, 5, :5])
    errors = np.kron(
        0.8 ** np.abs(np.subtract.outer(*[range(dates)] * 2)), np.diag(system.noise_var)
    )
    seen = np.flatnonzero(np.isfinite(y))
    cov = (loadings @ paths @ paths.T @ loadings.T + errors)[seen][:, seen]
    surprise = (y.ravel() - np.tile(system.forms[:, 5, 5], dates) - loadings @ means)[seen]
    terms = persistent_terms(y, Lags.of(y), system, 0.8, 3).eval(mode="FAST_COMPILE")
    assert terms.sum() == pytest.approx(stats.multivariate_normal.logpdf(surprise, cov=cov))
    cross = paths @ paths.T @ loadings[seen].T
    found = PersistentFilter(y, system, 0.8, 3)
    drawn = np.array([found.draw(rng).ravel() for _ in range(4000)])
    sd = np.diag(paths @ paths.T - cross @ np.linalg.solve(cov, cross.T)) ** 0.5
    missed = drawn.mean(axis=0) - means - cross @ np.linalg.solve(cov, surprise)
    assert np.abs(missed / sd).max() < 4 / 4000**0.5
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.05)


def check_recovery(case, method):
    model, values, data = simulated(case, 300)
    result = bt.fit(model, data, method, seed=0, progress=False)
    table, coords = result.summary(), model.coords(data)
    truth = {
        label: value
        for p in model.parameters()
        for label, value in zip(p.labels(coords), np.ravel(values[p.name]), strict=True)
    }
    z = (table["estimate"] - table.index.map(truth)) / table["sd"]
    # The mode's errors for the dynamics are too small near a unit root, and a simulated curve's
    # components are another rotation of ACM's factors.
    whole = result.sampled and not case.startswith("acm")
    z = z.dropna() if whole else z.filter(regex="error_|measurement_sd").dropna()
    print(case, result.verdict, result.warnings, z.abs().max())
    assert result.converged
    assert z.abs().max() < 3.5
    assert "persistent-errors" not in [problem.code for problem in result.problems]
    assert np.isfinite(bt.forecast(result, 3, paths=50).paths).all()
    return model, data


@pytest.mark.parametrize("case", ["vasicek-correlated", "creal-wu", "acm-multicurve"])
def test_the_mode_is_recovered_and_the_plain_model_is_sent_here(case):
    model, data = check_recovery(case, "ols" if case.startswith("acm") else "map")
    plain = model.replace(errors="correlated" if "correlated" in case else "independent")
    result = bt.fit(plain, data, "map", seed=0, progress=False)
    (problem,) = (p for p in result.problems if p.code == "persistent-errors")
    assert f"--set errors={model.errors} " in problem.remedy


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_nuts_recovers_the_parameters(case):
    check_recovery(case, "nuts")


def test_options_that_cannot_persist_are_refused():
    with pytest.raises(bt.InputError, match="products='reset'"):
        bt.QTSM(errors="persistent", products="free")
    with pytest.raises(bt.InputError, match="no errors to persist"):
        bt.fit(bt.Vasicek(errors="persistent"), bt.example_yields(maturities="3m"), "map")
