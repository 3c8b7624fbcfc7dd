"""Reading surveys, and placing them on a panel's dates."""

import io

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.data.published_premia import read_premia
from bayestsm.data.spf import blank_surveys

TABLE = """date,series,start,end,value_percent,quote,question
2020-01-15,3m,2020Q3,2020Q3,1.6,discount,near
2020-01-15,10 years,2021-01,2021-01,2.1,annual,bond
2020-01-15,3M,5y,10y,2.5,,far
2020-04-15,3m,2020-10-01,2020-12-31,0.4,discount,near
2020-04-15,CPI 10y,2020,2029,2.2,annual,prices
"""


def read(text, tmp_path, **options):
    (path := tmp_path / "survey.csv").write_text(text, "utf-8")
    return bt.read_surveys(path, **options)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for title, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=title, index=False)
    return path


QUARTERS = {"YEAR": [2018, 2019, 2019], "QUARTER": [4, 1, 2]}
BILLS = QUARTERS | {"TBILL2": [2.3, 2.4, 2.4], "TBILL4": [2.8, 2.6, 2.5], "TBILLB": [2.9, 2.7, 2.5]}
TEN_YEARS = QUARTERS | {"BILL10": ["#N/A", 2.7, "#N/A"]}


def test_a_plain_table_has_its_spans_and_is_continuously_compounded(tmp_path):
    rows = read(TABLE, tmp_path).to_frame().set_index(["question", "date"])
    near, bond, far = (rows.loc[name, "2020-01-15"] for name in ("near", "bond", "far"))
    assert (str(near["start"].date()), str(near["end"].date())) == ("2020-07-01", "2020-09-30")
    assert near["value"] == pytest.approx(-4 * np.log(1 - 0.016 * 91.25 / 360))
    assert (bond["series"], bond["value"]) == ("10y", pytest.approx(np.log(1.021)))
    assert (far["series"], far["value"], far["start"].year, far["end"].year) == (
        "3m", 0.025, 2025, 2030,
    )  # fmt: skip
    assert rows.loc["prices", "2020-04-15"]["series"] == "cpi 10y"


def test_a_dataframe_reads_as_its_file_does(tmp_path):
    frame = pd.read_csv(io.StringIO(TABLE), parse_dates=["date"]).fillna("")
    pd.testing.assert_frame_equal(
        bt.read_surveys(frame).to_frame(), read(TABLE, tmp_path).to_frame()
    )


def test_without_a_column_of_questions_rows_are_grouped_by_horizon(tmp_path):
    rows = [f"2020-{month:02}-{9 + month},3m,6m,1y,1.{month}" for month in range(1, 13)]
    text = "\n".join(["date,series,start,end,value", *rows])
    assert read(text, tmp_path).questions == ("3m in months 6-12",)
    fixed_years = text.replace("6m,1y", "2021,2021") + "\n2020-01-10,3m,2022,2022,2"
    with pytest.raises(bt.InputError, match=r"13 combinations.*Add a column question"):
        read(fixed_years, tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2020Q3,2020Q3", "2020Q3,2020Q1", "line 2: the span ends on 2020-03-31, before"),
        ("5y,10y", "5,10", "line 4: the start '5' is no day, period or horizon"),
        ("1.6,discount", "160,discount", "line 2: near is 160%"),
        ("1.6,discount", "1.6,bill", "line 2: the quote type must be one of"),
        ("1.6,discount", "high,discount", "line 2, column value_percent: 'high' is no number"),
        ("2020-04-15,3m", "2020-01-15,3m", "near has two forecasts on 2020-01-15"),
        ("2020-04-15,3m", "2020-04-15,6m", "near is about several series"),
        (",3M,", ",3,", "line 4: the series '3' must be the rate's maturity"),
        ("value_percent", "mean", "needs one column value_percent or value_decimal"),
        ("value_percent", "value_decimal", "near is 160%"),
        ("series", "rate", "needs one row of headings with date, series, start, end"),
    ],
)
def test_a_fault_in_a_table_is_named(tmp_path, old, new, message):
    with pytest.raises(bt.InputError, match=message):
        read(TABLE.replace(old, new), tmp_path)


def test_small_values_without_a_unit_are_refused(tmp_path):
    with pytest.raises(bt.InputError, match="could be in per cent or decimals"):
        read("date,series,start,end,value\n2012-01-15,3m,6m,1y,0.15\n", tmp_path)


def test_the_spfs_workbooks_singly_as_a_folder_or_as_sheets(tmp_path):
    (folder := tmp_path / "spf").mkdir()
    bills = workbook(folder / "mean_tbill_level.xlsx", Mean_Level=BILLS)
    workbook(folder / "mean_bill10_level.xlsx", Mean_Level=TEN_YEARS)
    others = QUARTERS | {"UNEMP1": [3.8, 3.8, 3.9]}
    whole = workbook(tmp_path / "all.xlsx", UNEMP=others, TBILL=BILLS, BILL10=TEN_YEARS)
    assert bt.read_surveys(bills).questions == ("TBILL4",)
    found = bt.read_surveys(whole)
    pd.testing.assert_frame_equal(bt.read_surveys(folder).to_frame(), found.to_frame())
    assert all(name in " ".join(found.notes) for name in ("UNEMP1", "TBILL2", "TBILLB"))

    rows = bt.read_surveys(whole, questions="TBILL4,TBILLB,BILL10").to_frame().astype(str)
    spans = {tuple(row) for row in rows[["date", "question", "start", "end"]].to_numpy()}
    assert spans >= {
        ("2018-11-30", "TBILL4", "2019-04-01", "2019-06-30"),
        ("2018-11-30", "TBILLB", "2019-01-01", "2019-12-31"),
        # The government's shutdown delayed this survey.
        ("2019-03-22", "BILL10", "2019-01-01", "2028-12-31"),
    }


def test_spf_files_that_cannot_be_used_are_named(tmp_path):
    mean = workbook(tmp_path / "mean.xlsx", Mean_Level=BILLS)
    median = workbook(tmp_path / "median.xlsx", Median_Level=BILLS | {"TBILL4": [2.7, 2.6, 2.5]})
    people = workbook(tmp_path / "people.xlsx", TBILL=BILLS | {"ID": [1, 1, 1]})
    jobs = workbook(tmp_path / "jobs.xlsx", UNEMP=QUARTERS | {"UNEMP1": [3.8, 3.8, 3.9]})
    for source, message in (
        ([mean, median], "two forecasts on 2018-11-30: at mean.xlsx.*and at median.xlsx"),
        (pd.DataFrame(columns=list(BILLS)), "has headings but no rows"),
        (people, "individual forecasters"),
        (jobs, "has no forecast. UNEMP1 are about neither"),
    ):
        with pytest.raises(bt.InputError, match=message):
            bt.read_surveys(source)
    with pytest.raises(bt.InputError, match="must be one of TBILL2, TBILL4, TBILLB, not 'TBILL7'"):
        bt.read_surveys(mean, questions=["TBILL7"])


def test_the_published_workbooks(data_dir):
    rows = bt.read_surveys(data_dir / "spf").to_frame()
    assert set(rows["question"]) == {"TBILL4", "TBILL6", "BILL10", "CPI4", "CPI6", "CPI10"}
    assert (rows[rows["question"] == "BILL10"]["date"].dt.quarter == 1).all()
    file = data_dir / "spf" / "mean_tbill_level.xlsx"
    sheet = pd.read_excel(file, engine="calamine").set_index(["YEAR", "QUARTER"])
    ours = rows.set_index(["question", "date"])["value"]["TBILL6", pd.Timestamp("2000-05-31")]
    quoted = bt.data.from_zero([ours], [0.25], "discount")[0]
    assert 100 * quoted == pytest.approx(sheet.loc[(2000, 2), "TBILL6"])


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly", "quarterly"])
@pytest.mark.parametrize("seed", range(3))
def test_a_forecast_enters_on_the_first_date_on_which_it_was_known(frequency, seed):
    rng = np.random.default_rng(seed)
    step = {"daily": "B", "weekly": "W-FRI", "monthly": "BME", "quarterly": "QE"}[frequency]
    dates = pd.date_range("2001-01-01", "2004-12-31", freq=step)
    panel = bt.YieldPanel(dates, np.zeros((len(dates), 1)), maturities=[1.0])
    days = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.choice(2200, 60, replace=False), "D")
    table = {"date": days, "series": "3m", "start": "1y", "end": "2y", "question": "ahead"}
    surveys = bt.read_surveys(pd.DataFrame(table | {"value_percent": rng.uniform(1, 5, 60)}))
    horizons, values, rows, _ = surveys.place(panel.dates, panel.dt)
    assert np.isfinite(values).sum() == len(rows) > 10
    before = panel.dates.insert(0, panel.dates[0] - pd.Timedelta(round(366 * panel.dt), "D"))
    for row in rows.itertuples():
        assert before[row.row] < row.date <= panel.dates[row.row]
        assert row.date == days[days <= panel.dates[row.row]].max()
        waited = (panel.dates[row.row] - row.date).days / 365.25
        assert abs(horizons[row.column].start - (1 - waited)) < 1 / 40


def test_forecasts_that_no_nominal_model_can_use_have_a_reason(tmp_path):
    more = "2020-02-15,3m,2020Q1,2020Q1,1.5,,now\n2020-02-15,10y,2021,2021,2,par,par\n"
    surveys = read(TABLE + more, tmp_path)
    reasons = dict(zip(surveys.to_frame()["question"], surveys.obstacles(), strict=True))
    assert {name for name, reason in reasons.items() if reason} == {"now", "par", "prices"}
    dates = pd.date_range("2020-01-31", periods=6, freq="ME")
    assert set(surveys.place(dates, 1 / 12).rows["question"]) == {"near", "bond", "far"}


def test_a_panel_keeps_its_surveys_and_hashes_only_the_known_ones():
    curve = bt.example_yields(start="1980")
    whole = blank_surveys(curve.dates)
    data, past = curve.with_surveys(whole), curve.head(50)
    assert data.at("1y").between("1985").surveys is whole
    early = past.with_surveys(whole.with_table(whole.to_frame().query("date <= @past.dates[-1]")))
    assert data.head(50).auxiliary_digest == early.auxiliary_digest != data.auxiliary_digest
    with pytest.raises(bt.InputError, match="Surveys come from"):
        curve.with_surveys("spf")


@pytest.mark.parametrize(
    ("heading", "scale"),
    [("THREEFYTP10", 1), ("THREEFYTP1000.B", 1), ("ACMTP10", 1), ("term_premium_10y", 100),
     ("10y", 0.01)],
)  # fmt: skip
def test_published_premia_by_any_heading_and_unit(heading, scale):
    dates = pd.date_range("2020-01-31", periods=4, freq="ME", name="date")
    premia = np.array([0.3, -0.2, 0.5, 0.1])
    frame = pd.DataFrame({heading: scale * premia, "THREEFY10": 4.0 + premia}, dates)
    found = read_premia(frame)
    assert found.labels == ("10y",)
    np.testing.assert_allclose(found.values[:, 0], premia / 100)
    with pytest.raises(bt.InputError, match="no premium among forward_term_premium_10y"):
        read_premia(frame.set_axis(["forward_term_premium_10y", "other"], axis=1))


def test_a_file_of_yields_is_not_taken_for_premia():
    with pytest.raises(bt.InputError, match="seems to hold yields"):
        read_premia(100 * bt.example_yields(start="1980").to_frame())


def test_one_horizon_is_one_question_whatever_the_months_length(tmp_path):
    rows = [f"{month},3m,3m,6m,4" for month in pd.period_range("2001-01", periods=48, freq="M")]
    text = "\n".join(["date,series,start,end,value", *rows])
    assert read(text, tmp_path).questions == ("3m in months 3-6",)


def test_surveys_that_are_all_dated_the_first_count_from_the_months_end(tmp_path):
    found = read(TABLE.replace("-15,", "-01,"), tmp_path)
    assert set(found.to_frame()["date"].astype(str)) == {"2020-01-31", "2020-04-30"}
    assert any("moved to its month's end" in note for note in found.notes)


def test_the_dates_of_publication_settle_the_order_of_day_and_month(tmp_path):
    found = read("date,series,start,end,value\n13/01/2005,3m,01/04/2005,01/07/2005,3\n", tmp_path)
    assert found.to_frame()["start"].item() == pd.Timestamp("2005-04-01")


def test_its_own_table_reads_back_unchanged(tmp_path):
    table = read(TABLE, tmp_path).to_frame()
    again = bt.read_surveys(table.rename(columns={"value": "value_decimal"}))
    pd.testing.assert_frame_equal(again.to_frame(), table)


def test_a_span_that_has_begun_by_the_next_date_is_overtaken(tmp_path):
    surveys = read("date,series,start,end,value\n2005-01-20,3m,2005,2005,3\n", tmp_path)
    monthly, quarterly = (
        surveys.place(pd.date_range("2005-01-01", periods=4, freq=step), dt)
        for step, dt in (("ME", 1 / 12), ("QE", 1 / 4))
    )
    assert (len(monthly.rows), len(quarterly.rows), len(quarterly.overtaken)) == (1, 0, 1)
