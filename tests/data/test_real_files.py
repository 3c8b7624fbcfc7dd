"""A real curve beside a nominal one, and published real premia. The numbers are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayestsm as bt
from bayestsm.cli.options import DataOptions
from bayestsm.data.published_premia import read_premia
from bayestsm.studies.runs import read_run

pytestmark = pytest.mark.filterwarnings("error::bayestsm.errors.DataWarning")

DAYS = pd.bdate_range("2020-01-01", "2020-12-31", name="Date")
REAL = ("real 5y", "real 7y", "real 10y")
TREASURY = (5, 7, 10, 20, 30)


def curve(heading, years, level, dates=DAYS):
    """Return yields in per cent that follow a random walk, and rise by 2 bp a year of maturity."""
    walk = level + 0.02 * np.random.default_rng(len(heading)).normal(size=len(dates)).cumsum()
    return pd.DataFrame({heading.format(y): walk + 0.02 * y for y in years}, dates)


def nominal(years=(1, 2, 4, 5, 10, 30)):
    return curve("SVENY{:02}", years, 3.0)


def tips(years=(2, 5, 7, 10, 20)):
    return curve("TIPSY{:02}", years, -0.6)


def monthly(frame, dated):
    """Return each month's mean on its first day, or its last value on its last."""
    return frame.resample("MS").mean() if dated == "first" else frame.resample("ME").last()


def notes(panel):
    return " ".join(panel.notes)


def ten_years(panel):
    return 100 * panel.to_frame()["real 10y"]


def parameters():
    level = curve("BETA0", [0], 1.5)
    return level.assign(BETA1=-2.5, BETA2=1.0, BETA3=-0.5, TAU1=2.0, TAU2=9.0)


def treasury_file(path, par):
    par[::-1].to_csv(path, date_format="%m/%d/%Y")
    return path


def test_one_file_gives_both_curves_each_from_its_own_start():
    both = nominal().join(tips()["2020-03":])
    panel = bt.read_real_yields(both)
    assert panel.labels == ("1y", "2y", "5y", "10y", *REAL)
    headings = ["SVENY01", "SVENY02", "SVENY05", "SVENY10", "TIPSY05", "TIPSY07", "TIPSY10"]
    assert_allclose(100 * panel.values, both[headings])
    assert "by default: 1y, 2y, 5y, 10y, real 5y" in notes(panel)
    assert "nominal model" not in notes(panel)
    for same in [[tips()["2020-03":], nominal()]], [both, both]:
        assert_allclose(bt.read_real_yields(*same).values, panel.values)
    later = bt.read_real_yields(both, real_start="2020-06")
    assert later.dates.equals(panel.dates)
    assert ten_years(later).first_valid_index() == pd.Timestamp("2020-06-01")
    assert bt.read_real_yields(both, complete=True).dates[0] == pd.Timestamp("2020-03-02")


def test_a_panel_reads_back_from_its_own_headings():
    panel = bt.read_real_yields(nominal(), tips())
    # These real yields never reach 1%, so only the nominal ones show the units.
    again = bt.read_real_yields(100 * panel.to_frame())
    assert again.labels == panel.labels
    assert_allclose(again.values, panel.values)


@pytest.mark.parametrize(
    ("own", "own_real", "labels"),
    [
        ((4, 6, 9, 15), (3, 6, 15), "4y,6y,9y,real 3y,real 6y"),
        ((5, 10, 20, 30), (10, 20), "5y,10y,20y,real 10y"),
        ((1, 2, 3), (2, 3, 4, 6, 8, 9), "1y,2y,3y,real 4y,real 6y,real 9y"),
        ((1, 5, 10), (20, 30), "1y,5y,10y,real 20y"),
    ],
)
def test_a_source_without_the_usual_maturities_gives_its_own(own, own_real, labels):
    assert ",".join(bt.read_real_yields(nominal(own), tips(own_real)).labels) == labels


def test_maturities_may_be_chosen_or_interpolated():
    chosen = {"maturities": "4y,30y", "real_maturities": [6]}
    panel = bt.read_real_yields(nominal(), tips(), interpolate=True, **chosen)
    assert panel.labels == ("4y", "30y", "real 6y") and "by default:" not in notes(panel)
    assert_allclose(100 * panel.values[:, 2], tips([6])["TIPSY06"])
    with pytest.raises(bt.InputError, match=r"Real curve\. There is no yield at 6y"):
        bt.read_real_yields(nominal(), tips(), **chosen)


def test_any_columns_can_be_named_as_real():
    real = curve("QX{}", (5, 10), 1.2)
    named = {"QX5": "real 5y", "QX10": "real 10y"}
    apart = bt.read_real_yields(nominal(), real, columns=named)
    together = bt.read_real_yields(nominal().join(real), columns=named | {"SVENY02": "2y"})
    assert together.labels == ("2y", "real 5y", "real 10y")
    for panel in apart, together:
        assert_allclose(ten_years(panel), real["QX10"])
    with pytest.raises(bt.InputError, match="afns-real"):
        bt.read_yields(real, columns=named)
    with pytest.raises(bt.InputError, match="is a real yield"):
        bt.read_multicurve(real, columns=named)


def test_parameters_give_the_svensson_yield():
    def hump(x):
        return (1 - np.exp(-x)) / x - np.exp(-x)

    expected = parameters()["BETA0"] - 2.5 * (1 - np.exp(-5)) / 5 + hump(5) - 0.5 * hump(10 / 9)
    panel = bt.read_real_yields(nominal(), parameters())
    assert panel.labels[-3:] == REAL
    assert_allclose(ten_years(panel), expected)
    with pytest.warns(bt.DataWarning, match="Real curve.*no yield at 1y"):
        bt.read_real_yields(nominal(), parameters(), real_maturities="1y,10y")


def test_the_tips_file_keeps_its_nelson_siegel_dates():
    path = Path(__file__).parent / "inputs" / "fed_tips_mixed.csv"
    printed = pd.read_csv(path, skiprows=3, index_col=0, parse_dates=True).sort_index()
    printed = printed["TIPSY10"].dropna()
    panel = bt.read_real_yields([curve("SVENY{:02}", (1, 5, 10), 4.0, printed.index), path])
    assert_allclose(ten_years(panel), printed, atol=2e-4)


def test_negative_real_par_yields_are_bootstrapped(tmp_path):
    flat = curve("zero", [0], -0.6)["zero"] / 100
    par = pd.DataFrame({f"{years} YR": 200 * np.expm1(flat / 2) for years in TREASURY})
    path = treasury_file(tmp_path / "daily-treasury-rates.csv", par)
    panel = bt.read_real_yields([nominal(), path])
    assert panel.labels[-3:] == REAL and flat.max() < 0
    assert_allclose(panel.values[:, -3:], np.column_stack([flat] * 3), atol=1e-12)
    as_zeros = bt.read_real_yields(nominal(), path, real_quote="zero")
    assert_allclose(ten_years(as_zeros), par["10 YR"])


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("a.csv", tips()),
        ("a.csv", curve("DFII{}", TREASURY, -0.6)),
        ("a.csv", curve("RIFLGFCY{:02}_XII_N.B", TREASURY, -0.6)),
        ("a.csv", curve("{} YR", TREASURY, -0.6)),
        ("a.csv", curve("{} YR", TREASURY, -0.6).assign(Source="Treasury")),
        ("a.csv", curve("TC_{}YEAR", TREASURY, -0.6)),
        ("real-rates.csv", curve("{} YR", TREASURY[:3], -0.6)),
        ("a.csv", parameters().join(tips())),
        ("feds200805.csv", parameters()),
    ],
)
def test_a_real_curve_read_alone_says_what_it_is(name, frame, tmp_path):
    frame.to_csv(path := tmp_path / name)
    assert "describes real rates. The model afns-real" in notes(bt.read_yields(path))
    assert bt.read_real_yields([nominal(), path]).labels[-3:] == REAL


def test_nominal_yields_are_not_taken_for_real():
    capitals = curve("{} YR", (2, *TREASURY), 3.0).assign(**{"Real GDP": 100.0})
    assert "real yields" not in notes(bt.read_yields(capitals, columns="5 YR,7 YR,10 YR"))
    with pytest.raises(bt.InputError, match=r"no real yields.*--real FILE"):
        bt.read_real_yields(capitals)
    assert "afns-real" in notes(bt.read_yields(nominal().join(tips())))


def test_curves_in_the_wrong_place_are_refused_or_doubted():
    with pytest.raises(bt.InputError, match="swapped"):
        bt.read_real_yields(tips(), nominal())
    with pytest.raises(bt.InputError, match="real yields only"):
        bt.read_real_yields(tips())
    with pytest.warns(bt.DataWarning, match="looks nominal by its headings"):
        bt.read_real_yields(nominal(), nominal() - 1)
    with pytest.warns(bt.DataWarning, match="nearly equal"):
        bt.read_real_yields(nominal(), nominal([5, 10]).set_axis(["5y", "10y"], axis=1))
    with pytest.warns(bt.DataWarning, match="swapped"):
        bt.read_real_yields(curve("{}y", (2, 5, 10), 1.5), curve("{}y", (5, 10), 4.0))


def test_the_real_curve_may_have_units_of_its_own():
    decimals = curve("{}y", (5, 10), 0.5) / 100
    with pytest.raises(bt.InputError, match=r"Real curve.*--real-units.*real_units="):
        bt.read_real_yields(nominal(), decimals)
    with pytest.warns(bt.DataWarning, match="standard deviations"):
        bt.read_real_yields(nominal(), decimals, units="percent")
    panel = bt.read_real_yields(nominal(), decimals, real_units="decimal")
    assert_allclose(ten_years(panel), 100 * decimals["10y"])


def test_a_holiday_never_pairs_two_days():
    holidays = pd.to_datetime(["2020-04-30", "2020-06-10"])
    real = tips().drop(holidays)
    daily = ten_years(bt.read_real_yields(nominal(), real))
    assert list(daily.index[daily.isna()]) == list(holidays)
    cases = {"2020-04-29": {"frequency": "monthly"}, "2020-06-09": {"weekday": "wed"}}
    for day, options in cases.items():
        panel = bt.read_real_yields(nominal(), real, **options)
        assert pd.Timestamp(day) in panel.dates
        assert_allclose(ten_years(panel), real.loc[panel.dates, "TIPSY10"])
        assert_allclose(100 * panel.values[:, 0], nominal().loc[panel.dates, "SVENY01"])


def test_month_ends_meet_the_last_business_day():
    ends = monthly(tips(), "last")["TIPSY10"]
    panel = bt.read_real_yields(monthly(nominal(), "last"), tips())
    assert_allclose(ten_years(panel), ends)
    assert "If the monthly ones are averages" in notes(panel)
    daily = ten_years(bt.read_real_yields(nominal(), monthly(tips(), "last")))
    assert len(daily) == len(DAYS) and pd.Timestamp("2020-05-29") in daily.dropna().index
    assert_allclose(daily.dropna(), ends)
    quarterly = bt.read_real_yields(nominal(), monthly(tips(), "last"), frequency="quarterly")
    assert_allclose(ten_years(quarterly), ends[2::3])


def test_nominal_averages_get_real_averages_of_whole_months():
    with pytest.warns(bt.DataWarning, match="averaged over each whole month"):
        panel = bt.read_real_yields(monthly(nominal(), "first"), tips()["2020-02-20":])
    means = [tips().loc[f"2020-{month}", "TIPSY10"].mean() for month in range(3, 13)]
    assert_allclose(ten_years(panel), [np.nan, np.nan, *means])


@pytest.mark.parametrize(("own", "real"), [("first", "last"), ("last", "first"), (None, "first")])
def test_an_average_beside_a_months_end_gets_a_warning(own, real):
    source = monthly(nominal(), own) if own else nominal()
    with pytest.warns(bt.DataWarning, match="An average lags the end"):
        panel = bt.read_real_yields(source, monthly(tips(), real), frequency="monthly")
    assert panel.dates.isin(source.index).all()
    assert_allclose(ten_years(panel), monthly(tips(), real)["TIPSY10"])


def test_weekly_curves_of_different_weekdays_get_a_warning():
    wednesdays, fridays = nominal()[DAYS.day_of_week == 2], tips()[DAYS.day_of_week == 4]
    with pytest.warns(bt.DataWarning, match="another day of the same week, up to 2 days"):
        panel = bt.read_real_yields(wednesdays, fridays)
    assert_allclose(ten_years(panel).dropna(), fridays["TIPSY10"])


@pytest.mark.parametrize("dated", [None, "first", "last"])
def test_curves_with_no_date_in_common_are_refused(dated):
    source = monthly(nominal(), dated) if dated else nominal()
    with pytest.raises(bt.InputError, match=r"no date in common.*from 2020-08-03"):
        bt.read_real_yields(source[:"2020-06"], tips()["2020-08":])
    with pytest.raises(bt.InputError, match="--real-start"):
        bt.read_real_yields(source, tips(), real_start=2021)


@pytest.fixture
def files(tmp_path):
    nominal().to_csv(tmp_path / "nominal.csv")
    curve("{}y", (3, 5, 10), 1.2).to_csv(tmp_path / "tips.csv")
    nominal().join(tips()).to_csv(tmp_path / "both.csv")
    return tmp_path


def test_describe_takes_a_real_curve(files, command):
    both = ("describe", files / "nominal.csv", "--real", files / "tips.csv")
    code, printed, remarks = command(*both, "--real-maturities", "3y", "--out", files / "page")
    assert code == 0 and "10y, real 3y" in printed and "Warning" not in remarks
    for extra in ["--floor", "0"], ["--multicurve"], ["--real-quote", "parr"]:
        assert command(*both, *extra)[0] == 2
    assert "no real yields" in command("describe", "--real-start", "2003")[2]


def test_a_model_or_a_fit_may_ask_for_real_yields(files):
    both = [files / "both.csv"]
    assert isinstance(DataOptions().load(both), bt.YieldPanel)
    assert DataOptions().load(both, bt.AFNSReal()).labels[-3:] == REAL
    fitted = bt.read_real_yields(both, maturities="2y,4y,30y", real_maturities="2y,20y")
    assert DataOptions().load_like(both, fitted.rates).labels == fitted.labels


def test_a_run_file_takes_a_real_curve(files, monkeypatch):
    start = '[model]\nname = "afns0"\n[data]\n'
    keys = 'real = "tips.csv"\nreal_maturities = "3y"\nreal_start = 2020-07-01\nreal_quote = "zero"'
    (run := files / "run.toml").write_text(f'{start}file = "nominal.csv"\n{keys}')
    real = read_run(run).data.to_frame()["real 3y"]
    assert real.first_valid_index() == pd.Timestamp("2020-07-01")
    run.write_text(f'{start}file = "both.csv"')
    monkeypatch.setattr(bt.AFNS, "needs_real_yields", True, raising=False)
    assert read_run(run).data.labels[-3:] == REAL


MONTHS = pd.date_range("2015-01-31", periods=60, freq="ME", name="date")
WAVE = np.sin(np.arange(60) / 4)


@pytest.mark.parametrize("scale", [0.01, 1, 100])
@pytest.mark.parametrize(
    "headings",
    [
        "real_term_premium_10y,inflation_risk_premium_10y,liquidity_premium_5y,"
        "expected_inflation_10y,ACMTP10,expected_real_short_rate_10y",
        "real.term.prem.10,inflation.risk.prem.10,tips.liq.prem.5,exp.inflation.10,"
        "Term premium 10y,real.term.prem.5f5",
    ],
)
def test_real_premia_in_any_unit(headings, scale):
    means = np.array([0.2, 0, 0.3, 2.2, 0.2, 1])
    percent = means + np.outer(WAVE, [0.6, 0.005, 0.2, 0.3, 0.7, 1])
    found = read_premia(pd.DataFrame(scale * percent, MONTHS, headings.split(",")))
    kinds = "real_premium 10y,inflation_premium 10y,liquidity_premium 5y,expected_inflation 10y,10y"
    assert ",".join(found.labels) == kinds
    assert_allclose(100 * found.values, percent[:, :5])


@pytest.mark.parametrize(
    ("heading", "percent"),
    [
        ("inflation_risk_premium_1y", 0.05 * WAVE),
        ("inflation_risk_premium_1y (%)", 0.005 * WAVE),
        ("term_premium_1y", 0.06 * WAVE**5),
    ],
)
def test_small_premia_in_per_cent_are_not_decimals(heading, percent):
    assert_allclose(
        100 * read_premia(pd.DataFrame({heading: percent}, MONTHS)).values[:, 0], percent
    )


@pytest.mark.parametrize("heading", ["liquidity premium 5y", "term premium 5y (%)"])
def test_premia_whose_units_stay_in_doubt_get_a_warning(heading):
    with pytest.warns(bt.DataWarning, match="by their size the values may be in"):
        read_premia(pd.DataFrame({heading: 0.02 * WAVE}, MONTHS))


def test_a_fault_in_a_file_of_premia_is_not_silenced(tmp_path):
    rows = ["date,ACMTP05,ACMTP10", "2020-01,0.3,0.5", "2020-02,0.2", "2020-05,0.1,0.4"]
    (path := tmp_path / "premia.csv").write_text("\n".join([*rows, "2020-06,0.2,0.3\n"]))
    with pytest.warns(bt.DataWarning, match="line 3: too few cells"):
        found = read_premia(path)
    assert len(found.warnings) == 1 and "Holes in the dates add 2" in notes(found)
    path.write_text("date,ACMTP05,ACMTP10\n2020-01,0.3-,0.5\n2020-02,0.2-,0.4\n")
    with pytest.raises(bt.InputError, match="line 2, column ACMTP05"):
        read_premia(path)


def published(path):
    return pd.read_csv(path, index_col=0, parse_dates=True).sort_index()


def test_the_feds_daily_tips_average_to_its_monthly_ones(data_dir):
    path = data_dir / "gsw-nominal-tips-monthly.csv"
    panel = bt.read_real_yields(path, start=1995, real_start=2003)
    assert panel.labels == ("1y", "2y", "3y", "5y", "7y", "10y", *REAL)
    assert_allclose(ten_years(panel).dropna(), published(path).loc["2003":, "TIPSY10"])
    with pytest.warns(bt.DataWarning, match="averaged"):
        averaged = ten_years(bt.read_real_yields(path, data_dir / "feds200805_2022-2025.csv"))
    assert_allclose(averaged.dropna(), ten_years(panel)["2022-11":"2025-09"], atol=1e-4)


def test_the_feds_parameters_and_par_yields_give_its_zero_yields(data_dir, tmp_path):
    theirs = published(data_dir / "feds200805_2022-2025.csv").dropna(subset="TIPSY10")
    zeros = theirs[["TIPSY05", "TIPSY07", "TIPSY10"]]
    par = pd.DataFrame({f"{years} YR": theirs[f"TIPSPY{years:02}"] for years in TREASURY[:4]})
    path = treasury_file(tmp_path / "par.csv", par)
    assert np.abs(100 * bt.read_yields(path).values[:, :3] - zeros).max(axis=None) < 0.023
    for real, tolerance in (theirs.filter(regex="BETA|TAU"), 2e-4), (path, 0.023):
        panel = bt.read_real_yields(data_dir / "FED-SVENY.csv", real, start="2022-10-11")
        assert_allclose(100 * panel.values[:, -3:], zeros.loc[panel.dates], atol=tolerance)


def test_damico_kim_and_weis_premia(data_dir):
    found = read_premia(path := data_dir / "dkw-premia-monthly.csv")
    assert found.labels == ("real_premium 10y", "inflation_premium 10y")
    assert_allclose(100 * found.values, published(path))
