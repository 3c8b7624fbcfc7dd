"""The stochastic-volatility variants, against the paper's equations written out again."""

import dataclasses

import numpy as np
import pytest
from findings import cautions
from scipy import integrate, linalg
from twins import finite_gradient, textbook_terms

import bayestsm as bt
from bayestsm import ops
from bayestsm.inference.objective import Objective, Target
from bayestsm.models.core.draws import draw_prior, thin

pytestmark = pytest.mark.thorough

#: The square-root factors, and the paper's parameter counts: independent, then flexible.
#: Its text has 13 and 10 for the last two independent models, but Tables 3 and 4 list 14 and 12.
VARIANTS = {
    "afns1-l": ([0], 12, 19),
    "afns1-c": ([2], 13, 20),
    "afns2-lc": ([0, 2], 13, 18),
    "afns2-sc": ([1, 2], 14, 20),
    "afns3": ([0, 1, 2], 12, 16),
}
FORMS = [(name, factors) for name in VARIANTS for factors in ("independent", "correlated")]
MATURITIES = [0.25, 1, 2, 5, 7, 10]
FACTORS = ["level", "slope", "curvature"]


def prior_draws(model, data, count):
    return list(thin(draw_prior(model, data, count, np.random.default_rng(0)), count))


def known_values(model, data):
    """Plausible values, with the square-root factors mostly clear of zero."""
    roots, coords = VARIANTS[model.name][0], model.coords(data)
    root = np.isin(range(3), roots)
    own = np.isin(FACTORS, coords.get("unbounded_factor", FACTORS))
    table = {
        "decay": 0.55, "mean_reversion": [0.2, 0.5, 1.0], "level_drift": 0.006,
        "gaussian_mean": np.array([0.02 if 1 in roots else 0.06, -0.015, 0.0])[~root],
        "excess_mean": 0.05, "sensitivity": 5.0, "feedback": 0.1, "cross_reversion": -0.1,
        "volatility": np.where(root, [0.04, 0.05, 0.1], [0.006, 0.01, 0.025])[own],
        "feller_ratio": [0.03, 0.11] if 1 in roots else 0.11,
        "reversion_coupling": 0.2, "reversion_rotation": -0.2, "cross_volatility": 0.004,
        "pricing_margin": 0.05 if model.name == "afns3" else 0.003,
        "measurement_sd": np.array([10, 6, 4, 4, 5, 8]) * 1e-4,
    }  # fmt: skip
    return {
        p.name: np.full(len(coords[p.dim]) if p.dim else (), table[p.name])
        for p in model.parameters()
    }


def paper_matrices(model, values, data):
    """K^P, Σ, and γ and δ of the variances, read back from the labelled values."""
    roots, coords = VARIANTS[model.name][0], model.coords(data)

    def entries(name, dim):
        matrix = np.zeros((3, 3))
        for label, value in zip(coords.get(dim, ()), values.get(name, ()), strict=True):
            matrix[tuple(FACTORS.index(part) for part in label.split(":"))] = value
        return matrix

    root = np.isin(range(3), roots)
    reversion = np.reshape(
        values.get("reversion_matrix", np.diag(values["mean_reversion"])), (3, 3)
    )
    scale = np.sqrt(1 + 0.05 * entries("sensitivity", "variance_pair").sum(axis=1))
    own = values.get("volatility_at_zero", values["volatility"])
    sigma = np.diag(own) + entries("cross_volatility", "shock_pair") / scale
    declared = np.isin(FACTORS, coords.get("unbounded_factor", FACTORS))
    np.testing.assert_allclose((own * scale)[declared], values["volatility"])
    return (
        reversion,
        sigma,
        1.0 * ~root,
        np.diag(1.0 * root) + entries("sensitivity", "variance_pair"),
    )


def pricing_dynamics(model, values):
    roots, decay = VARIANTS[model.name][0], values["decay"]
    reversion = np.array([[1e-6 * (0 in roots), 0, 0], [0, decay, -decay], [0, 0, decay]])
    mean = np.array([values.get("level_drift", 0) / 1e-6, 0, 0])
    mean[[i for i in roots if i]] = values.get("pricing_mean", [])
    return reversion, mean


@pytest.mark.parametrize(("name", "factors"), FORMS)
def test_the_parameter_counts_are_the_papers(name, factors, simulation):
    freed = {"pricing_mean": "free"} if 2 in VARIANTS[name][0] else {}
    freed |= {"slope_margin": "free"} if 1 in VARIANTS[name][0] else {}
    size = bt.make_model(name, dynamics=factors, **freed).layout(simulation.data).size
    assert size - 6 == VARIANTS[name][1 + (factors == "correlated")]


@pytest.mark.parametrize(("name", "factors"), FORMS)
def test_every_prior_draw_is_admissible(name, factors, simulation):
    model, data, roots = bt.make_model(name, dynamics=factors), simulation.data, VARIANTS[name][0]
    gaussian, feller = [i for i in range(3) if i not in roots], [i for i in roots if i]
    for values in prior_draws(model, data, 200):
        reversion, sigma, _, delta = paper_matrices(model, values, data)
        pricing_reversion, pricing_mean = pricing_dynamics(model, values)
        drifts = np.array([reversion @ values["mean"], pricing_reversion @ pricing_mean])
        assert (np.linalg.eigvals(reversion).real > 0).all() and (values["mean"][roots] > 0).all()
        assert (drifts[:, feller] >= np.diag(sigma)[feller] ** 2 / 2 - 1e-12).all()
        assert (reversion - np.diag(np.diag(reversion)))[np.ix_(roots, roots)].max() <= 0
        assert not reversion[np.ix_(roots, gaussian)].any() and (delta >= 0).all()
        assert not (sigma - np.diag(np.diag(sigma)))[roots].any()
        typical = np.full(3, 0.05)
        typical[gaussian] = values.get("gaussian_mean", [])
        np.testing.assert_allclose((reversion @ (values["mean"] - typical))[gaussian], 0, atol=1e-9)
        if name != "afns3" and feller:
            assert pricing_mean[feller[0]] == 0.08
        if 0 in roots:
            assert drifts[0, 0] == pytest.approx(drifts[1, 0])


@pytest.mark.parametrize(("name", "factors"), FORMS)
def test_the_system_follows_equations_2_to_5(name, factors, simulation):
    model, data = bt.make_model(name, dynamics=factors), simulation.data
    values = model.with_derived(known_values(model, data))
    reversion, sigma, gamma, delta = paper_matrices(model, values, data)
    pricing_reversion, pricing_mean = pricing_dynamics(model, values)

    def slope(_, z):
        squares = (sigma.T @ z[1:]) ** 2
        rise = -np.array([1, 1, 0]) - pricing_reversion.T @ z[1:] + squares @ delta / 2
        return [z[1:] @ pricing_reversion @ pricing_mean + squares @ gamma / 2, *rise]

    years = np.array([*MATURITIES, 30])
    solved = integrate.solve_ivp(
        slope, (0, 30), np.zeros(4), "DOP853", years, rtol=1e-12, atol=1e-14
    )
    x, expected = np.array([0.05, 0.01, 0.03]), -(solved.y / years).T
    np.testing.assert_allclose(model.curve(values, x, years), expected @ [1, *x], 0, 1e-8)

    def integrand(s):
        at = values["mean"] + linalg.expm(-reversion * s) @ (x - values["mean"])
        shocks = linalg.expm(-reversion * (0.5 - s)) @ sigma
        return shocks * (gamma + delta @ at) @ shocks.T

    variance = expected[:, 1:] @ integrate.quad_vec(integrand, 0, 0.5)[0] @ expected[:, 1:].T
    found = model.yield_volatility(values, x[None], years, 0.5)[0]
    np.testing.assert_allclose(found, np.diag(variance) ** 0.5, rtol=1e-7)


def test_moments_agree_with_a_fine_euler_simulation(simulation):
    model, data = bt.make_model("afns2-sc", dynamics="correlated"), simulation.data
    values, rng = model.with_derived(known_values(model, data)), np.random.default_rng(0)
    reversion, sigma, gamma, delta = paper_matrices(model, values, data)
    start = np.array([0.01, 0.02, 0.1])
    x = np.tile(start, (20_000, 1))
    for _ in range(200):
        shocks = np.sqrt((gamma + np.maximum(x, 0) @ delta.T) / 200) * rng.standard_normal(x.shape)
        x += (values["mean"] - x) @ reversion.T / 200 + shocks @ sigma.T
    year = model.observation.system_at(values, dataclasses.replace(data, dt=1.0))
    cov = year.shock_cov + np.tensordot(start, year.shock_cov_slopes, 1)
    white = np.linalg.solve(np.linalg.cholesky(cov), (x - year.drift - year.transition @ start).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(white), np.eye(3), atol=0.05)


@pytest.mark.parametrize("name", ["afns1-l", "afns3"])
def test_simulation_stays_non_negative_without_bias_near_zero(name, simulation):
    model = bt.make_model(name, dynamics="correlated")
    values = known_values(model, simulation.data) | {"level_drift": np.array(4e-4)}
    yields, factors = model.simulate(values, 200_000, MATURITIES, seed=0)
    system = model.observation.system_at(values, yields)
    assert (factors.iloc[:, VARIANTS[name][0]] >= 0).all(axis=None) and factors[
        "level"
    ].min() < 1e-6
    sd = np.diag(system.initial_cov) ** 0.5
    np.testing.assert_allclose((factors.mean() - system.initial_mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(
        np.cov(factors.T) / np.outer(sd, sd), system.initial_cov / np.outer(sd, sd), atol=0.15
    )


def test_the_papers_restrictions_are_defaults(simulation):
    def means(name, **options):
        model = bt.make_model(name, **options)
        return model.with_derived(known_values(model, simulation.data))["pricing_mean"]

    assert means("afns1-c") == [0.08] and means("afns2-sc")[0] == pytest.approx(0.08)
    assert means("afns2-lc", pricing_mean=0.06) == [0.06]
    assert means("afns1-c", pricing_mean="free") == pytest.approx([0.1**2 / 1.1 + 0.003])
    assert means("afns3", pricing_mean=0.05) == pytest.approx([0.05, (0.05 - 1e-6) * 0.97])
    slope, curvature = means("afns3")
    assert curvature == pytest.approx((0.55 * slope - 0.05**2 / 2) / 0.55 - 1e-6, abs=1e-12)
    for name, options in (
        ("afns1-l", {"pricing_mean": 0.05}),
        ("afns3", {"slope_margin": "wide"}),
        ("afns1-c", {"pricing_mean": 0}),
    ):
        with pytest.raises(bt.InputError, match=next(iter(options))):
            bt.make_model(name, **options)


def test_afns3_refuses_negative_yields_and_names_the_models_that_take_them(simulation):
    data = dataclasses.replace(simulation.data, values=simulation.data.values - 0.03)
    with pytest.raises(bt.InputError, match=r"negative.*afns0, afns1-c and afns2-sc"):
        bt.fit("afns3", data)


def test_the_compiled_quasi_likelihood_where_it_truncates(simulation):
    model = bt.make_model("afns3")
    values = known_values(model, simulation.data)
    data = model.simulate(values, 120, MATURITIES, seed=0).data
    data = dataclasses.replace(data, values=0.3 * data.values)
    objective, system = Objective(model, data), model.observation.system_at(values, data)
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(values)
    np.testing.assert_allclose(objective.terms(x), textbook_terms(data.values, system), atol=1e-6)
    np.testing.assert_allclose(f(x)[1], finite_gradient(lambda z: f(z)[0], x), 1e-5, 1e-3)
    below = (ops.filter_states(data.values, system)[0] < 0).any(axis=1).sum()
    assert below > 10 and f"on {below} dates" in cautions(model, values, data, True)[0]


def recovers(name, factors, simulation, tmp_path):
    model = bt.make_model(name, dynamics=factors)
    values = known_values(model, simulation.data)
    data = model.simulate(values, 480, MATURITIES, seed=0).data
    bt.fit(model, data, seed=0, progress=False).save(tmp_path / "fit.nc")
    result = bt.load(tmp_path)
    table, truth = result.summary().query("status == 'free'"), np.hstack(list(values.values()))
    print(name, factors, result.verdict, ((table["estimate"] - truth) / table["sd"]).abs().max())
    assert result.converged and result.kind == "quasi-posterior" and result.model == model
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["sd"]).all()


@pytest.mark.slow
def test_nuts_recovers_the_parameters_of_afns3(simulation, tmp_path):
    recovers("afns3", "independent", simulation, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "factors"), [f for f in FORMS if f != ("afns3", "independent")])
def test_nuts_recovers_the_parameters(name, factors, simulation, tmp_path):
    recovers(name, factors, simulation, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"),
    list(zip(VARIANTS, [316_920, 301_675, 314_285, 300_390, 280_785], strict=True)),
)
def test_qmle_on_the_daily_treasury_sample(name, least, treasury):
    result = bt.fit(name, treasury, "qmle", seed=1, progress=False)
    assert result.converged and result.loglik >= least


@pytest.mark.slow
@pytest.mark.parametrize(("name", "factors"), FORMS)
def test_nuts_on_the_treasury_sample(name, factors, treasury):
    data = treasury if factors == "independent" else treasury.resample("monthly")
    result = bt.fit(bt.make_model(name, dynamics=factors), data, seed=1, progress=False)
    print(name, factors, result.verdict, result.settings)
    assert result.converged
