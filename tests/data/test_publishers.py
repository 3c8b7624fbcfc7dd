"""Each publisher's file, against values worked out here from the file's own quotes."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import bayestsm as bt
from bayestsm.data import from_zero

CURVES = {
    "ACMTermPremium.csv": (769, "1961-06-30", "2025-06-30", "monthly", 10, "zero"),
    "DTB3.csv": (17576, "1954-01-04", "2024-05-02", "daily", 1, "discount"),
    "FBFitted.txt": (372, "1970-01-30", "2000-12-29", "monthly", 18, "zero"),
    "FED-SVENY.csv": (15421, "1961-06-14", "2023-04-14", "daily", 30, "zero"),
    "FRB_H15.csv": (15067, "1962-01-02", "2022-04-28", "daily", 11, "par"),
    "boe-1985-1989.xlsx": (1264, "1985-01-02", "1989-12-29", "daily", 48, "zero"),
    "boe-2026-05.xlsx": (5, "2026-05-01", "2026-05-08", "daily", 80, "zero"),
    "bundesbank": (7064, "1997-08-07", "2025-06-06", "daily", 8, "annual"),
    "daily-treasury-rates.csv": (8069, "1990-01-02", "2022-03-31", "daily", 12, "par"),
    "euribor_historical_data.csv": (5776, "1998-12-30", "2021-07-14", "daily", 5, "simple"),
    "feds200628_head.csv": (15, "1961-06-14", "1961-07-05", "daily", 8, "zero"),
    "fredgraph.csv": (513, "1979-08-01", "2022-04-01", "monthly", 3, "par"),
    "gsw-parameters.csv": (14178, "1961-06-14", "2018-04-20", "daily", 8, "zero"),
    "h15-swaps.csv": (3014, "2000-01-03", "2011-12-20", "daily", 11, "simple+par"),
    "libor": (8544, "1986-01-02", "2019-10-18", "daily", 2, "simple"),
}


def quotes_in(path, **options):
    """Read a file with pandas alone."""
    frame = pd.read_csv(path, index_col=0, na_values=[".", "ND", "NC"], **options)
    return (
        frame.set_axis(pd.to_datetime(frame.index.astype(str), format="mixed")).sort_index() / 100
    )


def assert_same(ours, theirs, atol=1e-12):
    theirs = theirs.dropna(how="all")
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=atol)


@pytest.mark.parametrize("name", CURVES)
def test_count_dates_and_quote_type(name, data_dir):
    p = bt.read_yields(data_dir / name)
    first, last = p.dates[[0, -1]].strftime("%Y-%m-%d")
    assert (p.n_obs, first, last, p.frequency, len(p.labels), p.quote) == CURVES[name]
    assert p.units == "percent"
    # These two start before the Federal Reserve's ten-year yield does.
    extrapolated = name in ("feds200628_head.csv", "gsw-parameters.csv")
    assert ["10y before 1971-08-16" in warning for warning in p.warnings] == [True] * extrapolated
    assert all(word in " ".join(p.notes) for word in ("Units", "Quotes", "Frequency"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("FED-SVENY.csv", {}),
        ("FBFitted.txt", {"sep": r"\s+"}),
        ("ACMTermPremium.csv", {"usecols": range(11)}),
    ],
)
def test_zero_yields_are_unchanged(name, options, data_dir):
    theirs = quotes_in(data_dir / name, **options)
    if name.startswith("ACM"):
        theirs.index = pd.to_datetime(theirs.index)
    assert_same(bt.read_yields(data_dir / name).to_frame(), theirs)


def test_money_market_rates(data_dir):
    euribor = bt.read_yields(data_dir / "euribor_historical_data.csv")
    years = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1])
    growth = 1 + quotes_in(data_dir / "euribor_historical_data.csv") * years * 365 / 360
    assert_same(euribor.to_frame(), np.log(growth) / years)
    for months in 3, 6:
        path = data_dir / "libor" / f"USD{months}MTD156N.csv"
        expected = np.log(1 + quotes_in(path) * months / 12 * 365 / 360) * 12 / months
        assert_same(bt.read_yields(path).to_frame(), expected)
        assert_same(bt.read_yields(path.parent, maturities=f"{months}m").to_frame(), expected)


@pytest.mark.parametrize(
    ("name", "options", "order"),
    [
        ("FRB_H15.csv", {"skiprows": 5}, range(11)),
        ("daily-treasury-rates.csv", {}, range(12)),
        ("fredgraph.csv", {}, [2, 3, 1]),
        ("h15-swaps.csv", {"skiprows": 5}, [8, 9, 10, *range(8)]),
    ],
)
def test_bootstrapped_curves_reprice_the_quotes(name, options, order, data_dir):
    curve, quoted = bt.read_yields(data_dir / name), quotes_in(data_dir / name, **options)
    quoted = quoted.iloc[:, list(order)]
    back = from_zero(curve.values, curve.maturities, "swap" if "swaps" in name else "par")
    assert_same(pd.DataFrame(back, curve.dates), quoted, 1e-10)
    assert np.nanmax(np.abs(curve.values - quoted.loc[curve.dates].to_numpy())) > 1e-3


def test_a_one_year_treasury_zero_by_hand(data_dir):
    path = data_dir / "daily-treasury-rates.csv"
    half, year = quotes_in(path).iloc[0][["6 Mo", "1 Yr"]]
    zero = brentq(lambda z: year / 2 / (1 + half / 2) + (1 + year / 2) * np.exp(-z) - 1, 0, 1)
    assert bt.read_yields(path).to_frame()["1y"].iloc[0] == pytest.approx(zero, abs=1e-11)


@pytest.mark.parametrize("name", ["feds200628_head.csv", "gsw-parameters.csv"])
def test_svensson_parameters_give_the_feds_own_zero_yields(name, data_dir):
    ours = bt.read_yields(data_dir / name, maturities=[1, 2, 5, 7]).to_frame()
    theirs = quotes_in(data_dir / "FED-SVENY.csv").iloc[:, [0, 1, 4, 6]].reindex(ours.index)
    error = np.abs(ours.to_numpy() - theirs.to_numpy())
    # The Fed prints four decimals, and revised a few days between these vintages.
    assert np.nanquantile(error, 0.99) < 1e-6


def test_the_bundesbank_curve(data_dir):
    files = sorted((data_dir / "bundesbank").iterdir())
    last = [path.read_text("utf-8").split()[-1].split(";")[1] for path in files]
    b0, b1, b2, b3, t1, t2 = (float(cell.replace(",", ".")) for cell in last)
    s1, s2 = (1 - np.exp(-10 / t1)) * t1 / 10, (1 - np.exp(-10 / t2)) * t2 / 10
    annual = b0 + b1 * s1 + b2 * (s1 - np.exp(-10 / t1)) + b3 * (s2 - np.exp(-10 / t2))
    curve = bt.read_yields(files[::-1]).to_frame()
    assert curve["10y"].iloc[-1] == pytest.approx(np.log(1 + annual / 100), abs=1e-12)
    assert (curve.loc["2020-06"] < 0).all(axis=None)
    with pytest.raises(bt.InputError, match="all six"):
        bt.read_yields(files[0])


@pytest.mark.parametrize(("name", "skip"), [("boe-1985-1989.xlsx", 0), ("boe-2026-05.xlsx", 3)])
def test_the_bank_of_england_workbooks(name, skip, data_dir):
    theirs = pd.read_excel(data_dir / name, 4, engine="openpyxl", index_col=0, skiprows=skip) / 100
    assert_same(bt.read_yields(data_dir / name).to_frame(), theirs.dropna(how="all", axis=1))


def test_the_bank_of_englands_other_sheets(data_dir):
    path = data_dir / "boe-2026-05.xlsx"
    short = bt.read_yields(path, sheet="spot, short")
    np.testing.assert_allclose(short.maturities * 12, np.round(short.maturities * 12), atol=1e-12)
    np.testing.assert_allclose(
        short.at("5y").values, bt.read_yields(path).at("5y").values, atol=1e-7
    )
    with pytest.raises(bt.InputError, match="forward rates"):
        bt.read_yields(path, sheet="fwd curve")
    with pytest.raises(bt.InputError, match="--sheet"):
        bt.read_yields(path, maturities="9m")


def test_series_without_maturities(data_dir):
    path = data_dir / "17_Industry_Portfolios_Daily.CSV"
    industries = bt.read_series(path)
    assert industries.n_obs == 24854 and industries.labels[:2] == ("Food", "Mines")
    assert_same(industries.to_frame(), quotes_in(path))
    shadow = bt.read_series(data_dir / "shadowrate_US.xls").to_frame().iloc[:, 0]
    assert len(shadow) == 386 and str(shadow.index[-1].date()) == "2022-02-28"
    assert shadow["1990-01-31"] == pytest.approx(0.0795, abs=5e-5) and (shadow["2013"] < 0).all()
    funds = bt.read_series(data_dir / "fredgraph.csv", columns="DFF")
    assert_same(funds.to_frame(), quotes_in(data_dir / "fredgraph.csv")[["DFF"]])
    assert "DFF" in " ".join(bt.read_yields(data_dir / "fredgraph.csv").notes)


def test_converted_bills_are_near_the_federal_reserves_own_yield(data_dir):
    bills = bt.read_yields(data_dir / "DTB3.csv", start=1982, end=1984).to_frame()["3m"]
    own = bt.read_yields(data_dir / "FRB_H15.csv", maturities="3m").to_frame()["3m"]
    # Without 365/360 the bills lie 15 bp lower.
    assert abs((bills - own).mean()) < 2e-4


def test_extrapolation_is_flagged_exactly_where_the_fed_publishes_nothing(data_dir):
    published = quotes_in(data_dir / "FED-SVENY.csv")
    for years in 8, 10, 11, 15, 16, 20, 21, 30:
        first = published.iloc[:, years - 1].first_valid_index()
        with pytest.warns(bt.DataWarning, match=f"{years}y before {first:%Y-%m-%d}"):
            bt.read_yields(data_dir / "gsw-parameters.csv", maturities=[years], end=first)
    assert not bt.read_yields(
        data_dir / "gsw-parameters.csv", maturities=[30], start=first
    ).warnings


def test_nominal_and_real_yields_are_never_spliced(data_dir):
    both = bt.read_yields(data_dir / "gsw-nominal-tips-monthly.csv")
    assert {heading[:5] for heading, _ in both.headings} == {"SVENY"}
    assert any("as real yields: TIPSY02" in note for note in both.notes)
    real = bt.read_yields(path := data_dir / "feds200805_2022-2025.csv")
    theirs = quotes_in(path)[[f"TIPSY{years:02.0f}" for years in real.maturities]]
    assert real.labels == ("2y", "3y", "5y", "7y", "10y") and "real yields" in " ".join(real.notes)
    assert_same(real.to_frame(), theirs, 2e-6)


def test_weekly_bills_match_andersen_benzoni_and_lund(bills):
    row = bt.describe(bills).levels.loc["3m"]
    assert bills.n_obs == 2426
    found = [100 * row["mean"], row["skewness"], row["kurtosis"]]
    assert found == pytest.approx([5.5614, 1.1765, 4.9796], abs=5e-5)


def test_the_daily_treasury_sample(treasury):
    found = bt.describe(treasury)
    assert treasury.n_obs == len(treasury.on_grid().dates) == 6272
    assert list(100 * found.levels["mean"][["3m", "10y"]]) == pytest.approx([4.59, 6.38], abs=0.005)
    # The second share lies on the edge between 4.52 and 4.53, so compare three decimals.
    assert list(100 * found.explained) == pytest.approx([95.267, 4.525, 0.184], abs=0.0005)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["qmle", "nuts"])
@pytest.mark.parametrize("name", ["daily-treasury-rates.csv", "boe-1985-1989.xlsx", "bundesbank"])
def test_afns_converges_on_the_file_as_it_is(name, method, data_dir):
    result = bt.fit("afns0", bt.read_yields(data_dir / name), method, seed=1, progress=False)
    print(result.verdict, result.settings, *result.warnings, sep="\n")
    assert result.converged
