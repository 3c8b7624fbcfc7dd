import dataclasses
import json

import numpy as np
import pytest
from findings import cautions
from scipy import linalg
from truths import QUADRATIC
from truths import QUADRATIC_SERIES as SERIES

import bayestsm as bt
from bayestsm.data import Rate
from bayestsm.inference.objective import Objective, Target

pytestmark = pytest.mark.thorough

# The essay's sixteen series, with two FRAs for two of its risk-free yields.
CASES = {"afns": bt.AFNSMultiCurve(), "block": bt.QTSM(pricing="block"), "full": bt.QTSM()}


def case(name, n_obs=313, seed=0):
    model, truth = CASES[name], QUADRATIC[name]
    simulation = model.simulate(truth, n_obs, SERIES, seed=seed)
    model = model.given(simulation.data)
    return model, model.complete(truth, simulation.data), simulation


def z_scores(result, truth):
    table = result.summary()
    return (
        table["estimate"] - np.hstack([truth[p.name] for p in result.model.parameters()])
    ) / table["sd"]


def pricing_process(name, v):
    """The short rate, the spread, and the dynamics under the pricing measure, in u and v."""
    (a, b), mix = v["spread_curvature"], v["spread_mix"]
    drift, reversion, shocks = np.zeros(5), np.zeros((5, 5)), np.eye(5)
    reversion[3:, 3:] = np.diag(v["spread_pricing_reversion"])
    reversion[3, 4], drift[4] = -reversion[3, 3], v["spread_pricing_drift"]
    shocks[3, 4] = v["spread_response"]

    def spread(z):
        x, y = z[..., 3], z[..., 4]
        return 0.005 + x + a * (x + mix * y) ** 2 + b * y**2

    if name == "afns":
        reversion[1:3, 1:3] = v["decay"] * np.array([[1, -1], [0, 1]])
        return lambda z: z[..., 0] + z[..., 1], spread, drift, reversion, shocks * v["volatility"]
    (k1, k2, k3), (p, q, r) = v["pricing_reversion"], v["curvature_mix"]
    reversion[:3, :3] = [[k1, -k1, 0], [0, k2, -k2], [0, 0, k3]]
    reversion[:3, 3:] = v["pricing_coupling"].reshape(3, 2)
    drift[2], shocks[np.triu_indices(3, 1)] = v["pricing_drift"] + 0.01 * k3, v["shock_response"]
    lines = np.array([[1, p, q], [0, 1, r], [0, 0, 1]])
    bend = lines.T @ np.diag(v["curvature"]) @ lines

    def rate(z):
        return z[..., 0] + (((z[..., :3] - 0.01) @ bend) * (z[..., :3] - 0.01)).sum(axis=-1)

    return rate, spread, drift, reversion, shocks * v["volatility"]


@pytest.mark.parametrize("name", ["afns", "full"])
def test_bonds_ibors_fras_and_swaps_agree_with_monte_carlo(name):
    model, v, _ = case(name, 30)
    # Large shocks, so that every term of the prices is far above the sampling error.
    v["volatility"], rng, count, dt = 5 * v["volatility"], np.random.default_rng(0), 30_000, 1 / 96
    rate, spread, drift, reversion, shocks = pricing_process(name, v)
    flow = linalg.expm(dt / 2 * np.block([[-reversion, drift[:, None]], [np.zeros(6)]]))[:5]
    start = np.array([0.02, 0.005, 0.015, 0.004, -0.002])
    x, sums = np.tile(start, (2 * count, 1)), np.zeros((2, 2 * count))
    price, fixings, bonds, risky = model.pricer(v, [Rate("ibor", 0.5)]), [], [], []
    back = np.eye(5) - v["spread_response"] * np.outer(*np.eye(5)[[4, 3]])
    start = start @ back
    for _ in range(4):
        fixings.append(np.expm1(price(x @ back)[:, 0] / 2))
        for _ in range(48):
            before, normals = np.array([rate(x), spread(x)]), rng.standard_normal((count, 5))
            x = x @ flow[:, :5].T + flow[:, 5] + np.r_[normals, -normals] @ shocks.T * dt**0.5
            x = x @ flow[:, :5].T + flow[:, 5]
            sums += dt * (before + np.array([rate(x), spread(x)])) / 2
        bonds.append(np.exp(-sums[0]))
        risky.append(np.exp(-sums.sum(axis=0)).mean())
    paid, bonds, years = (
        np.mean(np.multiply(fixings, bonds), axis=1),
        np.mean(bonds, axis=1),
        np.arange(1, 5) / 2,
    )
    rates = [Rate(kind, tau) for kind in ("zero", "ibor") for tau in years]
    rates += [Rate("fra", 0.5, tau) for tau in years[:3]]
    expected = np.r_[-np.log(bonds) / years, -np.log(risky) / years, 2 * np.log1p(paid / bonds)[1:]]
    np.testing.assert_allclose(model.pricer(v, rates)(start), expected, rtol=0.004, atol=1e-4)

    class Known:
        def __init__(self):
            self.model, self.rate_model = model, lambda _: (model, None)

        def band(self, function, *_):
            return function(v, start[None])[0]

    swap = paid.sum() / bonds[1::2].sum()
    assert bt.swap_rates(Known(), "2y") == pytest.approx(swap, rel=0.004)


def test_the_risk_free_curve_is_afns0s():
    model, v, simulation = case("afns", 30)
    plain = {"decay": v["decay"], "volatility": v["volatility"][:3], "mean": np.zeros(3)}
    plain |= {"mean_reversion": np.ones(3), "measurement_sd": np.ones(1)}
    x, years = simulation.factors.to_numpy(), np.array([0.1, 1, 7, 30])
    np.testing.assert_allclose(
        model.curve(v, x, years), bt.AFNS().curve(plain, x[:, :3], years), atol=1e-10
    )


@pytest.mark.parametrize("name", ["afns", "full"])
def test_the_filter_finds_the_factors_and_knows_its_error(name):
    model, v, simulation = case(name)
    data, rng = simulation.data, np.random.default_rng(1)
    gappy = dataclasses.replace(
        data, values=np.where(rng.random((313, 16)) < 0.2, np.nan, data.values)
    )
    means, covs = model.filter(v, gappy)
    errors = (means - simulation.factors.to_numpy()) / np.diagonal(covs, 0, 1, 2) ** 0.5
    np.testing.assert_allclose(errors[5:].std(axis=0), 1, atol=0.2)
    draws = np.array([model.draw_factors(v, gappy, rng) for _ in range(40)])
    errors = (draws.mean(axis=0) - simulation.factors.to_numpy()) / draws.std(axis=0)
    np.testing.assert_allclose(errors[5:].std(axis=0), 1, atol=0.2)
    ahead = model.stepper(v, 0.25)(np.tile(means[-1], (20_000, 1)), 4, rng)[:, -1]
    years = np.array([0.25, 5])
    expected = model.yield_volatility(v, means[-1:], years, 1.0)[0]
    np.testing.assert_allclose(model.curve(v, ahead, years).std(axis=0), expected, rtol=0.03)


@pytest.mark.slow
def test_the_compiled_gradient_of_the_full_model():
    model, v, simulation = case("full", 25)
    objective = Objective(model, simulation.data)
    f, x = objective.function(Target.LIKELIHOOD), objective.layout.pack(v)
    steps = 1e-6 * np.maximum(np.abs(x), 0.01)
    expected = [(f(x + move)[0] - f(x - move)[0]) for move in np.diag(steps)] / (2 * steps)
    np.testing.assert_allclose(f(x)[1], expected, rtol=1e-3, atol=2e-3)
    assert f(x)[0] == pytest.approx(model.terms_at(v, simulation.data).sum())


@pytest.fixture(scope="module")
def mode():
    return bt.fit("afns-multicurve", case("afns")[2].data, "map", seed=0, progress=False)


def test_the_mode_recovers_the_parameters(mode):
    assert mode.converged
    assert [problem.code for problem in mode.problems if problem.remedy] == ["near-unit-root"]
    assert z_scores(mode, case("afns")[1]).abs().max() < 3.5


def test_the_split_of_the_spread_holds_the_truth(mode):
    model, v, simulation = case("afns")
    split, x = bt.spread_split(mode, "6m", draws=100), simulation.factors.to_numpy()
    np.testing.assert_allclose(split.mean.iloc[:, 1:].sum(axis=1), split.mean["spread"], atol=1e-12)
    assert split.upper[["level", "slope", "curvature"]].abs().max(axis=None) < 1e-12
    price, centre = model.pricer(v, [Rate("ibor", 0.5), Rate("zero", 0.5)]), x.mean(axis=0)

    def spread(moved):
        return price(np.where(np.isin(range(5), moved), x, centre)) @ [1, -1]

    credit = (spread([4]) - spread([]) + spread([3, 4]) - spread([3])) / 2
    assert ((split.lower["credit"] < credit) & (credit < split.upper["credit"])).mean() > 0.85
    assert (split.upper - split.lower)["credit"].mean() < credit.std() / 2


def test_proxies_of_other_dates_get_the_fits_scale(mode):
    late = mode.data.between("2004")
    rescaled = dataclasses.replace(late, values=late.values * np.r_[np.ones(14), 3, 0.5])
    a, b = (mode.term_premia("5y", data=x, draws=3).premium.mean for x in (late, rescaled))
    np.testing.assert_allclose(a, b, atol=1e-9)


def test_a_saved_fit_reports_and_forecasts(mode, tmp_path, command):
    mode.save(tmp_path / "fit.nc")
    saved = bt.load(tmp_path)
    assert (saved.model, saved.data.labels) == (mode.model, mode.data.labels)
    assert command("report", tmp_path)[0] == 0
    assert "Term premia" in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert "3-month IBOR less the risk-free yield" in page
    code, out, _ = command("forecast", tmp_path, "--paths", 1000, "--json")
    record = json.loads(out)
    assert (code, record["columns"]) == (0, list(mode.data.labels))
    assert (np.array(record["lower"]) < mode.data.values[-1]).all()
    assert (np.array(record["upper"]) > mode.data.values[-1]).all()


def test_free_products_that_drift_and_missing_proxies_are_warned_of():
    model, v, simulation = case("afns")
    v["spread_curvature"], v["volatility"] = np.array([150.0, 150.0]), 3 * v["volatility"]
    data = model.simulate(v, 313, SERIES, seed=1).data
    assert "drifted" in " ".join(cautions(model.replace(products="free"), v, data, False))
    assert (
        "no proxy for credit"
        in cautions(
            model.replace(proxies="liquidity", error_sizes="series"),
            v
            | {"measurement_sd": np.full(15, 3e-4)}
            | {k: x[:1] for k, x in v.items() if "proxy" in k},
            dataclasses.replace(
                simulation.data, values=simulation.data.values[:, :15], names=data.names[:15]
            ),
            False,
        )[0]
    )


def test_rates_far_from_the_typical_one_are_warned_of():
    model, v, simulation = case("block", 30)
    high = dataclasses.replace(simulation.data, values=simulation.data.values + 0.04)
    assert "typical_rate" in cautions(model, v, high, False)[-1]


def test_refusals():
    data = case("afns", 30)[2].data

    def some(*names):
        places = [data.labels.index(name) for name in names]
        return dataclasses.replace(data, values=data.values[:, places], names=names)

    for model, given, message in (
        ("qtsm", data.curve, "needs IBORs"),
        ("qtsm", some("1m", "1y", "ibor 3m", "ibor 6m"), "three risk-free"),
        ("afns0", data, "must be a YieldPanel"),
        ("qtsm", dataclasses.replace(data, names=(*data.names[:-1], "proxy vix")), "A proxy of"),
    ):
        with pytest.raises(bt.InputError, match=message):
            bt.fit(model, given, "map", progress=False)
    for options in {"typical_rate": 2}, {"pricing": "diagonal"}, {"products": None}:
        with pytest.raises(bt.InputError):
            bt.QTSM(**options)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["map", "nuts"])
@pytest.mark.parametrize("name", CASES)
def test_parameters_are_recovered_at_the_essays_size(name, method):
    model, truth, simulation = case(name)
    result = bt.fit(model, simulation.data, method, seed=0, progress=False)
    print(result.verdict, result.settings, z_scores(result, truth).abs().nlargest(3))
    assert result.converged
    assert z_scores(result, truth).abs().max() < 3.5


@pytest.mark.slow
def test_the_run_file_converges_and_fits_every_series(command, data_dir):
    code, out, _ = command(
        "run", "models/quadratic-euribor.toml", "--data-dir", data_dir, "--seed", 1, "--json"
    )
    assert code == 0
    for record in json.loads(out)["fits"].values():
        assert record["converged"]
        assert max(record["rmse_bp"]) < 10
