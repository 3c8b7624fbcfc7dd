import dataclasses
import json

import numpy as np
import pytest
from statsmodels.tsa.vector_ar.var_model import VARProcess
from truths import MACRO_CURVE, MACRO_SERIES, macro_truth
from twins import macro_var, nelson_siegel

import bayestsm as bt
from bayestsm.report.responses import plot_responses, plot_variance_shares

VARIABLES = ["level", "slope", "curvature", "inflation", "growth"]
DEFAULT = ["inflation", "growth", "level", "slope", "curvature"]


def array(table, series, shocks, column="mean"):
    """(horizons, series, shocks)"""
    cube = table.set_index(["horizon", "series", "shock"])[column].to_xarray()
    return cube.sel(series=series, shock=shocks).to_numpy()


def on_statsmodels(model, values, order):
    """The VAR with its variables in that order."""
    _, slopes, cov = macro_var(model, values)
    places = [VARIABLES.index(name) for name in order]
    return VARProcess(slopes[:, places][:, :, places], None, cov[np.ix_(places, places)])


@pytest.fixture(scope="module", params=[1, pytest.param(2, marks=pytest.mark.thorough)])
def mode(request, macro_data, macro_mode):
    if request.param == 1:
        return macro_mode
    return bt.fit(bt.AFNS(macro_lags=2), macro_data, "map", seed=0, progress=False)


@pytest.mark.parametrize(
    ("ordering", "order"),
    [
        (None, DEFAULT),
        (VARIABLES, VARIABLES),
        ("SLOPE, growth", ["slope", "growth", "inflation", "level", "curvature"]),
    ],
)
def test_ordered_responses_and_shares_are_statsmodels(mode, ordering, order):
    found = bt.impulse_responses(mode, 24, ordering=ordering, draws=5)
    twin = on_statsmodels(mode.model, mode.estimate, order)
    wanted = twin.orth_ma_rep(24)
    assert list(found.ordering) == order
    np.testing.assert_allclose(array(found.responses, order, order), wanted, rtol=1e-7, atol=1e-14)
    variances = np.diagonal(twin.mse(25), axis1=1, axis2=2)
    shares = (wanted**2).cumsum(axis=0) / variances[..., None]
    np.testing.assert_allclose(array(found.variance_shares, order, order), shares, atol=1e-9)
    factors = wanted[:, [order.index(name) for name in VARIABLES[:3]]]
    yields = nelson_siegel(mode.estimate["decay"], [0.25, 2, 10]) @ factors
    np.testing.assert_allclose(
        array(found.responses, ["3m", "2y", "10y"], order), yields, atol=1e-12
    )


def test_generalised_responses_put_each_shock_first(macro_mode):
    found = bt.impulse_responses(macro_mode, 12, ordering="generalised", draws=5)
    for shock in VARIABLES:
        first = bt.impulse_responses(macro_mode, 12, ordering=[shock], draws=5)
        ours, theirs = (array(x.responses, ["10y", "growth"], [shock]) for x in (found, first))
        np.testing.assert_allclose(ours, theirs, atol=1e-14)
    assert found.ordering == () and "Generalised" in found.identification


def test_the_expected_part_averages_the_short_rates_response(macro_mode):
    table = bt.impulse_responses(macro_mode, 36, maturities="2y", draws=5).responses
    short = array(table, ["level", "slope"], DEFAULT).sum(axis=1)
    whole, expected, premium = array(table, ["2y", "expected 2y", "premium 2y"], DEFAULT).swapaxes(
        0, 1
    )
    for h in 0, 12:
        wanted = np.trapezoid(short[h : h + 25], axis=0) / 24
        np.testing.assert_allclose(expected[h], wanted, atol=1e-12)
    np.testing.assert_allclose(expected + premium, whole, atol=1e-14)


@pytest.mark.parametrize("ordering", [None, "generalised"])
def test_shares_sum_to_one(macro_posterior, posterior, ordering):
    for fit in macro_posterior, posterior:
        shares = bt.impulse_responses(fit, ordering=ordering, draws=20).variance_shares
        np.testing.assert_allclose(shares.groupby(["series", "horizon"])["mean"].sum(), 1)
        assert shares["lower"].min() >= 0 and shares["upper"].max() <= 1 + 1e-12


def test_independent_factors_decay_at_their_own_rates(qmle):
    table, values = bt.impulse_responses(qmle, "2y", draws=5).responses, qmle.estimate
    speed, years = values["mean_reversion"], np.arange(25)[:, None] / 12
    size = values["volatility"] * np.sqrt(-np.expm1(-2 * speed / 12) / (2 * speed))
    wanted = (size * np.exp(-speed * years))[:, None] * np.eye(3)
    np.testing.assert_allclose(array(table, VARIABLES[:3], VARIABLES[:3]), wanted, atol=1e-12)


def coverage(fit):
    """The share of the true responses, but for those that the order sets to zero, in the bands."""
    simulator = bt.AFNS().for_simulation(fit.data)
    true = on_statsmodels(simulator, macro_truth(), DEFAULT).orth_ma_rep(24)
    table = bt.impulse_responses(fit, 24, prob=0.9).responses
    lower, upper = (array(table, DEFAULT, DEFAULT, end) for end in ("lower", "upper"))
    return ((lower < true) & (true < upper))[upper - lower > 1e-12].mean()


def test_known_responses_are_recovered(macro_posterior):
    assert coverage(macro_posterior) > 0.7
    table = bt.impulse_responses(macro_posterior, 12).responses.set_index(
        ["series", "shock", "horizon"]
    )
    assert table.loc[("3m", "growth", 3), "lower"] > 0


@pytest.mark.slow
def test_their_bands_cover():
    shares = []
    for seed in range(40):
        data = (
            bt.AFNS().simulate(macro_truth(), 300, MACRO_CURVE, seed=seed, macro=MACRO_SERIES).data
        )
        shares.append(coverage(bt.fit("afns0", data, seed=seed, progress=False)))
    print(f"90% bands cover {np.mean(shares):.1%} ± {np.std(shares) / 40**0.5:.1%}")
    assert 0.85 < np.mean(shares) < 0.95


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "method"),
    [("afns-garch", "map"), ("afns1-l", "map"), ("vasicek", "map"), ("acm", "ols")],
)
def test_a_yields_responses_add_up_to_its_changes_variance(name, method):
    data = bt.example_yields(start="1970").interpolate(
        "1m..10y" if name == "acm" else "3m,1y,2y,5y,10y"
    )
    fit = bt.fit(name, data, method, seed=0, progress=False)
    table = bt.impulse_responses(fit, 1, maturities="2y", draws=5).responses
    impact = table.loc[(table["series"] == "2y") & (table["horizon"] == 0), "mean"]
    assert np.linalg.norm(impact) == pytest.approx(data.at("2y").changes.std(), rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ordering": "growth,GDP"}, "must be one of inflation, growth, level.*'GDP'"),
        ({"ordering": "growth,growth"}, "twice"),
        ({"horizon": "soon"}, "The horizon"),
        ({"horizon": 10**6}, "too many"),
        ({"prob": 95}, "prob"),
    ],
)
def test_bad_arguments(macro_mode, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.impulse_responses(macro_mode, **options)


def test_a_lower_bound_has_none(qmle):
    with pytest.raises(bt.InputError, match="linear in the factors"):
        bt.impulse_responses(dataclasses.replace(qmle, model=bt.ShadowAFNS()))


def test_pictures_keep_macro_series_in_their_units(macro_mode):
    found = bt.impulse_responses(macro_mode, 12, draws=20)
    rate, growth = plot_responses(found, ["10y", "growth"], ["growth"]).axes
    for ax, series, scale in (rate, "10y", 1e4), (growth, "growth", 1):
        wanted = scale * array(found.responses, [series], ["growth"]).ravel()
        np.testing.assert_allclose(ax.lines[-1].get_ydata(), wanted)
    assert len(plot_variance_shares(found).axes) == 6


def test_the_command(command, macro_mode, tmp_path):
    macro_mode.save(file := tmp_path / "fit.nc")
    record = json.loads(command("responses", file, "--horizon", "1y", "--json")[1])
    for table in record["responses"], record["variance_shares"]:
        assert list(table[0]) == ["series", "shock", "horizon", "mean", "lower", "upper"]
        assert len(table) == 14 * 5 * 13
    assert record["ordering"] == DEFAULT
    code, out, _ = command("responses", file, "--generalised", "--out", tmp_path)
    assert code == 0 and "Generalised" in out and "premium 10y" in out
    assert (tmp_path / "responses.html").read_text().count("data:image") == 3
    assert command("responses", file, "--generalised", "--ordering", "level")[0] == 2
