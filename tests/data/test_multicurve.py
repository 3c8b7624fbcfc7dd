import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.data import Rate, from_zero, to_zero
from bayestsm.data.maturities import parse_maturities

DAYS = pd.bdate_range("2012-01-02", "2012-12-31", name="date")


def wandering(headings, level, seed=0, dates=DAYS):
    moves = np.random.default_rng(seed).normal(0, 0.02, (len(dates), len(headings)))
    return pd.DataFrame(level + moves.cumsum(axis=0), dates, headings).round(4)


@pytest.fixture
def table():
    headings = ["OIS 3m", "OIS 1y", "OIS 2y", "EURIBOR 6m", "euribor_3m", "FRA 3x6", "6x12"]
    return wandering(headings, 2.0).join(wandering(["credit: bank A"], 150.0, 1))


def test_headings_say_what_each_column_is(table, tmp_path):
    table.to_csv(tmp_path / "rates.csv")
    data = bt.read_multicurve(tmp_path / "rates.csv")
    assert data.labels == (
        "3m", "1y", "2y", "ibor 3m", "ibor 6m", "fra 3x6", "fra 6x12", "proxy credit",
    )  # fmt: skip
    frame, accrual = data.to_frame(), 365 / 360 / 100
    for label, heading, years in ("ibor 3m", "euribor_3m", 0.25), ("fra 6x12", "6x12", 0.5):
        np.testing.assert_allclose(
            np.exp(years * frame[label]), 1 + years * accrual * table[heading]
        )
    np.testing.assert_allclose(np.exp(frame["3m"] / 4), 1 + accrual * table["OIS 3m"] / 4)
    first, second = np.exp(-frame["1y"]), np.exp(-2 * frame["2y"])
    np.testing.assert_allclose(accrual * table["OIS 2y"] * (first + second), 1 - second)
    assert frame["proxy credit"].std() == pytest.approx(0.01)
    assert frame["proxy credit"].corr(table["credit: bank A"].set_axis(frame.index)) > 0.99999
    assert data.curve.labels == ("3m", "1y", "2y")
    assert bt.read_multicurve(table, tenors="3m").labels[3:] == (
        "ibor 3m",
        "fra 3x6",
        "proxy credit",
    )


def test_ois_quotes_go_there_and_back():
    years, quotes = [1 / 12, 0.5, 1, 1.5, 3, 5], np.array([0.1, 0.2, -0.1, 0.4, 1.0, 1.6]) / 100
    np.testing.assert_allclose(from_zero(to_zero(quotes, years, "ois"), years, "ois"), quotes)


def test_a_period_takes_both_curves_from_one_day():
    curve = wandering(["3m", "1y", "5y"], 2.0).drop(pd.to_datetime(["2012-03-30", "2012-05-09"]))
    ibor = wandering(["LIBOR 3m"], 2.5, 1).drop(pd.to_datetime(["2012-06-29", "2012-06-13"]))
    daily = bt.read_multicurve([curve, ibor])
    assert np.isnan(daily.values).any(axis=1).sum() == 4
    assert any("4 dates lack" in note for note in daily.notes)
    for options, stand_ins in (
        ({"frequency": "monthly"}, ["2012-03-29", "2012-06-28"]),
        ({"weekday": "wed"}, ["2012-05-08", "2012-06-12"]),
    ):
        data = bt.read_multicurve([curve, ibor], **options)
        assert np.isfinite(data.values).all()
        assert pd.to_datetime(stand_ins).isin(data.dates).all()
        assert len(data.dates) == (12 if "frequency" in options else 52)


def test_a_proxy_is_the_first_component_and_never_uses_a_later_value(table):
    rng = np.random.default_rng(2)
    common = wandering(["x"], 0.0, 3)["x"] * 50
    banks = pd.DataFrame(
        {f"bank {i}": 100 + (i + 1) * (common + rng.normal(0, 1, len(DAYS))) for i in range(6)}
    )
    survey = pd.DataFrame(
        {"share": [3.0, 9.0, 5.0]}, pd.to_datetime(["2011-12-31", "2012-03-31", "2012-06-30"])
    )
    data = bt.read_multicurve(table.iloc[:, :5], proxies={"credit": banks, "liquidity": survey})
    frame = data.to_frame().set_axis(DAYS)
    scores = np.linalg.svd((banks - banks.mean()) / banks.std(), full_matrices=False)[0][:, 0]
    assert abs(np.corrcoef(frame["proxy credit"], scores)[0, 1]) == pytest.approx(1)
    assert frame["proxy credit"].corr(common) > 0.99
    held = frame["proxy liquidity"]
    assert held[:"2012-03-30"].nunique() == 1 < held[:"2012-04-02"].nunique()
    assert held["2012-09-28"] == held["2012-07-02"]
    assert held["2012-12":].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.iloc[:, 3:], {}, "no risk-free curve"),
        (lambda t: t.rename(columns={"6x12": "FRA 6m"}), {}, "start and end in months"),
        (lambda t: t.rename(columns={"6x12": "FRA 3 x 6"}), {}, "the same rate"),
        (lambda t: t.rename(columns={"6x12": "5y swap v Euribor"}), {}, "swap against an IBOR"),
        (lambda t: t.rename(columns={"6x12": "EURIBOR-OIS 9m"}), {}, "not a fixing"),
        (lambda t: t.rename(columns={"6x12": "FRA 1x2y"}), {}, "in months"),
        (lambda t: t.rename(columns={"6x12": "CDS 5y"}), {}, "default swap"),
        (lambda t: t.rename(columns={"6x12": "IRS 5y"}), {}, "spliced"),
        (
            lambda t: [t.iloc[:, :3], t.iloc[:, 3:5].resample("MS").first()],
            {"frequency": "monthly"},
            "month's end",
        ),
        (lambda t: t.assign(liquidity=1.0), {}, "missing or constant"),
        (lambda t: [t.iloc[:50, :3], t.iloc[60:, 3:5]], {}, "no date has both"),
        (lambda t: t, {"tenors": "9m"}, "There is no ibor 9m"),
        (lambda t: t, {"ibor_quote": "par"}, "quote type"),
        (lambda t: t, {"proxies": "cds.csv"}, "maps a name"),
    ],
)
def test_refusals(table, change, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.read_multicurve(change(table), **options)


@pytest.mark.parametrize(
    ("heading", "label", "days"),
    [
        ("EUR003M Index", "ibor 3m", 360),
        ("EURIBOR3MD", "ibor 3m", 360),
        ("GBP LIBOR 3m", "ibor 3m", 365),
        ("BBSW 3m", "ibor 3m", 365),
        ("3mx6m", "fra 3x6", 360),
        ("EURIBOR 3x6", "fra 3x6", 360),
    ],
)
def test_other_spellings(heading, label, days):
    frame = wandering(["SOFR 1y", heading], 2.0)
    data = bt.read_multicurve(frame)
    assert data.labels == ("1y", label)
    np.testing.assert_allclose(np.expm1(data.values[:, 1] / 4), frame[heading] * 365 / days / 400)
    np.testing.assert_allclose(np.expm1(data.values[:, 0]), frame["SOFR 1y"] * 365 / 36000)


def test_ois_forward_rates_are_no_swap_rates(tmp_path):
    text = "UK instantaneous OIS forward curve\n" + wandering(["1y", "2y"], 2.0).to_csv()
    (tmp_path / "forward.csv").write_text(text)
    with pytest.raises(bt.InputError, match="forward rates"):
        bt.read_yields(tmp_path / "forward.csv")


def test_fras_do_not_displace_fixings_and_proxy_files_may_share_a_heading(table):
    table.loc[table.index.day_of_week == 4, ["EURIBOR 6m", "euribor_3m"]] = np.nan
    closes = [wandering(["Close"], 100.0, seed) for seed in (1, 2)]
    data = bt.read_multicurve(table, frequency="weekly", proxies={"Credit": closes})
    assert np.isfinite(data.values).all()
    assert any("credit is the first component of 3 series" in note for note in data.notes)


def test_names_of_rates_and_ranges():
    for label in "5y", "ibor 1w", "fra 12x18", "proxy bank lending":
        assert Rate.parse(label).label == label
    for bad in "fra 6x3", "ibor", "proxy", "swap":
        with pytest.raises(bt.InputError, match="names no rate"):
            Rate.parse(bad)
    np.testing.assert_array_equal(parse_maturities("1m..10y"), np.arange(1, 121) / 12)
    np.testing.assert_array_equal(parse_maturities("1m,1y..3y/6m"), [1 / 12, 1, 1.5, 2, 2.5, 3])
    with pytest.raises(bt.InputError, match="short to long"):
        parse_maturities("5y..1y")
    with pytest.raises(bt.InputError, match="risk-free yields"):
        bt.MultiCurvePanel(DAYS[:5], np.zeros((5, 1)), names=("ibor 3m",))


def test_averages_of_a_period():
    curve = bt.read_yields(frame := wandering(["3m", "1y"], 2.0))
    months = curve.average("monthly")
    np.testing.assert_allclose(100 * months.values, frame.resample("ME").mean())
    assert months.dates.equals(curve.resample("monthly").dates)


def test_the_bundesbank_curve_with_euribor(data_dir):
    files = [data_dir / "bundesbank", data_dir / "euribor_historical_data.csv"]
    data = bt.read_multicurve(files, start=2009, end=2014, weekday="fri")
    assert data.labels[-5:] == ("ibor 1w", "ibor 1m", "ibor 3m", "ibor 6m", "ibor 1y")
    assert np.isfinite(data.values).all()
    alone = bt.read_yields(files[1]).to_frame().loc[data.dates]
    np.testing.assert_allclose(data.values[:, -5:], alone)
