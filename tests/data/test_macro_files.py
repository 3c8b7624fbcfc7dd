"""Macro series and scenarios from files, against calculations in pandas."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayestsm.data import read_macro, read_scenario, read_series, read_yields
from bayestsm.errors import DataWarning, InputError

MONTHS = pd.period_range("2000-01", periods=48, freq="M")
QUARTERS = pd.period_range("2000Q1", periods=16, freq="Q")
FORMULAS = {
    "level": lambda x: x,
    "diff": lambda x: x.diff(),
    "diff2": lambda x: x.diff().diff(),
    "log": np.log,
    "logdiff": lambda x: np.log(x).diff(),
    "logdiff2": lambda x: np.log(x).diff().diff(),
    "growthdiff": lambda x: (x / x.shift() - 1).diff(),
    "yoy": lambda x: 100 * (x / x.shift(12) - 1),
}


def walks(index, *names):
    steps = np.random.default_rng(0).normal(0.3, 1, (len(index), len(names)))
    return pd.DataFrame(100 + steps.cumsum(axis=0), index, names).round(4)


def check(series, expected):
    expected = expected.dropna()
    dates = expected.index
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.end_time.normalize()
    assert list(series.values.index) == list(dates)
    assert_allclose(series.values, expected, rtol=1e-10, atol=1e-13)


def mccracken(frame, *code_rows):
    lines = [",".join(["sasdate", *frame]), *code_rows]
    for period, row in frame.iterrows():
        cells = ["" if np.isnan(value) else str(value) for value in row]
        lines.append(",".join([f"{period.month}/1/{period.year}", *cells]))
    return "\n".join([*lines, "," * frame.shape[1], ""])


@pytest.fixture
def write(tmp_path):
    def save(text, name="made.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def frame():
    frame = walks(MONTHS, "INDPRO", "S&P 500", "CPIAUCSL")
    frame.iloc[20, 2] = np.nan
    frame.iloc[-2:, 0] = np.nan
    return frame


@pytest.fixture
def fred_md(write, frame):
    return write(mccracken(frame, "Transform:,5,2,6"))


def test_fred_md_gets_its_own_codes(fred_md, frame):
    macro = read_macro(fred_md)
    assert (macro.names, macro.source) == (tuple(frame), "made.csv")
    for name, transform in zip(frame, ["logdiff", "diff", "logdiff2"], strict=True):
        check(macro[name], FORMULAS[transform](frame[name]))
    assert "INDPRO logdiff, by the file's code 5" in macro.notes[0]


@pytest.mark.parametrize(
    ("given", "transform"), [*zip(FORMULAS, FORMULAS, strict=True), *enumerate([*FORMULAS][:7], 1)]
)
def test_transforms_go_by_the_calendar(write, frame, given, transform):
    path = write(mccracken(frame.drop(MONTHS[30]), "Transform:,5,2,6"))
    frame.loc[MONTHS[30]] = np.nan
    macro = read_macro(path, f"CPIAUCSL:{given}")
    check(macro["CPIAUCSL"], FORMULAS[transform](frame["CPIAUCSL"]))
    assert f"{transform}, as you said" in macro.notes[0]


def test_fred_qd(write):
    frame = walks(QUARTERS, "GDPC1", "UNRATE")
    macro = read_macro(write(mccracken(frame, "factors,0,1", "transform,5,2")), "GDPC1,UNRATE:yoy")
    check(macro["GDPC1"], np.log(frame["GDPC1"]).diff())
    check(macro["UNRATE"], 100 * frame["UNRATE"].pct_change(4))


def test_codes_survive_pandas_workbooks_and_decimal_commas(fred_md, tmp_path, write):
    table = pd.read_csv(fred_md)
    table.to_excel(tmp_path / "book.xlsx", sheet_name="Monthly", index=False)
    german = write(table.to_csv(sep=";", decimal=",", index=False), "german.csv")
    backwards = write(table[::-1].to_csv(index=False), "backwards.csv")
    for source in table, tmp_path / "book.xlsx", german, backwards:
        pd.testing.assert_frame_equal(read_macro(source).to_frame(), read_macro(fred_md).to_frame())


def test_codes_are_never_lost_in_silence(write, frame):
    with pytest.raises(InputError, match="write 'Transform:'"):
        read_macro(write(mccracken(frame, "Kind,5,2,6")))
    with pytest.warns(DataWarning, match="no transform for INDPRO"):
        macro = read_macro(write(mccracken(frame, "Transform:,,2.0e+00,6")))
    assert [own.transform for own in macro.series] == ["level", "diff", "logdiff2"]


def test_codes_are_no_maturities(fred_md, frame):
    assert read_series(fred_md, units="percent").labels == tuple(frame)
    with pytest.raises(InputError, match="INDPRO"):
        read_yields(fred_md, maturity_unit="years", units="percent")


@pytest.mark.parametrize(
    "series",
    [
        "s&p 500:level, indpro",
        ["S&P 500:1", "INDPRO"],
        ["S&P 500:LEVEL,INDPRO:5"],
        {"S&P 500": 1, "INDPRO": None},
    ],
)
def test_ways_to_choose_keep_the_order(fred_md, series):
    found = [(own.name, own.transform) for own in read_macro(fred_md, series).series]
    assert found == [("S&P 500", "level"), ("INDPRO", "logdiff")]


def test_names():
    frame = walks(MONTHS, "cpi", "CPI", "GDP: real, [a=b]@")
    check(read_macro(frame, "CPI")["CPI"], frame["CPI"])
    assert read_macro(frame, "CPI:yoy,cpi,CPI").names == ("CPI_yoy", "cpi", "CPI_level")
    assert read_macro(frame, "GDP: real, [a=b]@:diff").names == ("GDP_ real_ _a_b__",)
    with pytest.raises(InputError, match="several columns"):
        read_macro(frame, "Cpi")


def test_a_folder_of_lone_values_with_two_frequencies(write, tmp_path):
    monthly, quarterly = walks(MONTHS, "value"), walks(QUARTERS, "VALUE")
    path = write(monthly.to_timestamp().to_csv(index_label="observation_date"), "NAI.csv")
    write(quarterly.to_timestamp().to_csv(index_label="DATE"), "GDP.csv")
    macro = read_macro(tmp_path)
    assert (macro.names, macro.source) == (("GDP", "NAI"), "GDP.csv, NAI.csv")
    check(macro["GDP"], quarterly["VALUE"])
    check(read_macro(path, "value")["NAI"], monthly["value"])


def test_each_column_has_its_own_frequency():
    frame = walks(MONTHS, "CPI", "GDP", "SENTIMENT").to_timestamp()
    frame.loc[frame.index.month % 3 != 1, "GDP"] = np.nan
    frame.loc[(frame.index.month % 3 != 2) & (frame.index < "2003-05"), "SENTIMENT"] = np.nan
    macro = read_macro(frame.astype(object).fillna("."))
    assert [own.frequency for own in macro.series] == ["monthly", "quarterly", "monthly"]
    check(macro["GDP"], frame["GDP"].dropna().to_period("Q"))


@pytest.mark.parametrize(
    ("periods", "form"),
    [(QUARTERS, "%YQ%q"), (QUARTERS, "%Y Q%q"), (MONTHS, "%Y-%m"), (MONTHS, "%YM%m")],
)
def test_spellings_of_periods(write, periods, form):
    frame = walks(periods, "X")
    check(read_macro(write(frame.set_axis(periods.strftime(form)).to_csv()))["X"], frame["X"])


@pytest.mark.parametrize("code", ["M", "Q", "Y", "W"])
def test_pandas_periods(code):
    values = walks(pd.period_range("2000", periods=9, freq=code), "value")["value"]
    for source in values, values.rename(None), values.reset_index():
        check(read_macro(source)["value"], values)


def test_weekly_and_daily_series_keep_their_dates():
    weekly = walks(pd.date_range("2000-01-01", periods=70, freq="W-SAT"), "X")["X"]
    weekly.iloc[5] = np.nan
    macro = read_macro(weekly, "X:diff,X:yoy")
    check(macro["X_diff"], weekly.diff())
    check(macro["X_yoy"], 100 * (weekly / weekly.shift(52) - 1))
    daily = walks(pd.bdate_range("2001-01-01", periods=300), "X")["X"]
    daily.iloc[100:110] = np.nan
    macro = read_macro(daily, "X:diff,X:yoy")
    check(macro["X_diff"], daily.diff())
    # A year before this Monday was a Sunday.
    growth = 100 * (daily["2002-01-07"] / daily["2001-01-05"] - 1)
    assert macro["X_yoy"].values["2002-01-07"] == pytest.approx(growth)


def test_a_rising_count_is_no_column_of_dates():
    frame = walks(MONTHS, "A", "JOBS", "B").assign(JOBS=52_000 + 31 * np.arange(48))
    macro = read_macro(frame)
    check(macro["JOBS"], frame["JOBS"])
    check(macro["B"], frame["B"])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("159,526;4.1", "159,611;4.2", [159_526, 159_611]),
        ("159.526;4,1", "159.611;4,2", [159_526, 159_611]),
        ("159,526;4,1", "160;4,2", [159.526, 160]),
        ("159.526;4", "159.611;5", [159.526, 159.611]),
        ("1,059.5;4", "998.5;5", [1059.5, 998.5]),
        ("3.5%;4", "-250%;5", [3.5, -250]),
    ],
)
def test_the_table_settles_the_decimal_mark(write, first, second, expected):
    path = write(f"date;A;B\n2020-01;{first}\n2020-02;{second}\n")
    assert_allclose(read_macro(path, "A")["A"].values, expected)


def test_a_code_for_a_missing_value_is_announced(write):
    with pytest.warns(DataWarning, match="line 4, column A: -999 was read as missing"):
        macro = read_macro(write("date,A\n2020-01,1\n2020-02,2\n2020-03,-999\n"))
    assert list(macro["A"].values) == [1, 2]


@pytest.mark.parametrize(
    ("lag", "expected"),
    [(2, [2, 2, 2]), ("1", [1, 1, 1]), ("a=3, B=1", [3, 3, 1]), ({"A_yoy": 2}, [2, 0, 0])],
)
def test_publication_lags(lag, expected):
    macro = read_macro(walks(MONTHS, "A", "B"), "A:yoy,A,B", publication_lag=lag)
    assert [own.publication_lag for own in macro.series] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "CPI"}, "made.csv has no series 'CPI'. Did you mean CPIAUCSL"),
        ({"series": "INDPRO:logdif"}, "transform of INDPRO .* Did you mean logdiff"),
        ({"series": "INDPRO:8"}, "transform of INDPRO"),
        ({"series": "INDPRO,INDPRO:5"}, "twice"),
        ({"series": []}, "names no series"),
        ({"publication_lag": "GDP=1"}, "'GDP' has a publication lag"),
        ({"publication_lag": "INDPRO=1,indpro=2"}, "two publication lags"),
        ({"publication_lag": "1,INDPRO=2"}, "Write publication lags"),
        ({"publication_lag": 999}, "at most"),
        *[({"publication_lag": lag}, "whole number") for lag in (-1, 1.5, True, "soon", None)],
    ],
)
def test_faulty_options(fred_md, options, message):
    with pytest.raises(InputError, match=message):
        read_macro(fred_md, **options)


@pytest.mark.parametrize(
    ("rows", "series", "message"),
    [
        ("2020-01;1|2020-02;0", "A:log", "A in made.csv is 0 on 2020-02-29"),
        ("2020-01;0|2020-02;1|2020-03;2", "A:7", "no growth rate on 2020-02-29"),
        ("2020-01;0.1|2020-02;0.2|2020-03;0.3|2020-04;0.4", "A:diff", "constant after"),
        ("2020-01;1|2020-02;2", "A:yoy", "empty after"),
        ("2020-01;1", "A", "one value only"),
        ("2020-01;1|2020-07;2|2021-01;3", "A", "no frequency"),
        ("2020-01;1|2020-02;2|2020-02;3", "A", "lines 3, 4"),
        ("2020-01;1|2020-02;2|2020-03-01;3|2020-03;4|2020-04;5", "A", "values in one period"),
        ("2020-01;1|2020-02;2 (p)|2020-03;3", "A", "line 3, column A"),
        ("2020-01;159,526|2020-02;159,611", "A", "thousands or decimals"),
        ("2020-01;3.1|2020-02;3,125|2020-03;3.2", "A", "line 3, column A"),
        ("2020-01;1.5-|2020-02;2.5-|2020-03;3", None, "line 2, column A"),
        ("Transform:;9|2020-01;1|2020-02;2", "A", "In made.csv, the transform of A"),
    ],
)
def test_faulty_files(write, rows, series, message):
    with pytest.raises(InputError, match=message):
        read_macro(write("date;A\n" + rows.replace("|", "\n")), series)


def test_many_columns_and_shared_headings_are_refused(fred_md, write):
    with pytest.raises(InputError, match=r"13 series.*--macro-series.*A, B"):
        read_macro(walks(MONTHS, *"ABCDEFGHIJKLM"))
    with pytest.raises(InputError, match=r"'INDPRO' names several.*other\.csv"):
        read_macro([fred_md, write(walks(MONTHS, "INDPRO").to_csv(), "other.csv")])


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("rule", ["BME", "MS", "ME"])
def test_placing_on_months(rule, lag):
    values = walks(MONTHS, "A")["A"]
    dates = pd.date_range("2001-01-01", periods=24, freq=rule)
    placed = read_macro(values, publication_lag=lag).place(dates, "monthly", 1 / 12)
    assert_array_equal(placed[:, 0], values.shift(lag)["2001-01":"2002-12"])


def test_placing_quarters_on_months_and_months_on_quarters():
    monthly, quarterly = walks(MONTHS, "A")["A"], walks(QUARTERS, "B")["B"]
    macro = read_macro([monthly, quarterly], publication_lag="B=1")
    placed = macro.place(pd.date_range("2001", periods=6, freq="BME"), "monthly", 1 / 12)
    gap = [np.nan] * 2
    assert_array_equal(placed[:, 1], [quarterly["2000Q4"], *gap, quarterly["2001Q1"], *gap])
    placed = macro.place(pd.date_range("2001", periods=4, freq="BQE"), "quarterly", 1 / 4)
    assert_array_equal(placed[:, 0], monthly["2001-03":"2001-12":3])
    assert_array_equal(placed[:, 1], quarterly["2000Q4":"2001Q3"])


@pytest.mark.parametrize("lag", [0, 2])
def test_a_month_enters_in_the_first_week_in_which_it_is_known(lag):
    values = walks(MONTHS, "A")["A"]
    fridays = pd.date_range("2001-01-05", "2002-12-27", freq="W-FRI")
    placed = read_macro(values, publication_lag=lag).place(fridays, "weekly", 1 / 52)[:, 0]
    expected = pd.Series(np.nan, fridays)
    for month in pd.period_range("2000-12", "2002-11", freq="M"):
        expected[fridays[fridays >= month.end_time.normalize()][0]] = values[month - lag]
    assert_array_equal(placed, expected)


def test_values_published_later_change_nothing():
    values = walks(MONTHS, "A")["A"]
    dates = pd.date_range("2001-01-01", "2002-06-30", freq="BME")
    whole, early = (read_macro(v, "A:yoy", publication_lag=1) for v in (values, values[:"2002-05"]))
    assert_array_equal(whole.place(dates, "monthly", 1 / 12), early.place(dates, "monthly", 1 / 12))


def test_the_real_fred_md(data_dir):
    path = data_dir / "fred-md-2026-01.csv"
    table = pd.read_csv(path, index_col=0)
    codes, table = table.iloc[0].astype(int), table.iloc[1:]
    table.index = pd.to_datetime(table.index, format="%m/%d/%Y").to_period("M")
    macro = read_macro(path, list(table))
    for name, code in codes.items():
        check(macro[name], [*FORMULAS.values()][code - 1](table[name]))
    check(read_macro(path, "CPIAUCSL:yoy")["CPIAUCSL"], FORMULAS["yoy"](table["CPIAUCSL"]))
    with pytest.warns(DataWarning, match="Left out 116 of 121"):
        assert read_yields(path).labels == ("3m", "6m", "1y", "5y", "10y")


def test_the_real_downloads(data_dir):
    macro = read_macro([data_dir / "CFNAI.csv", data_dir / "fredgraph.csv"], "CFNAI,DGS3MO")
    for name, file, column in ("CFNAI", "CFNAI", "value"), ("DGS3MO", "fredgraph", "DGS3MO"):
        table = pd.read_csv(data_dir / f"{file}.csv", index_col=0, parse_dates=True, na_values=".")
        check(macro[name], table[column].to_period("M"))


def test_a_supervisory_scenario(write):
    found = read_scenario(
        write(
            "Scenario Name,Date,Real GDP growth,3-month Treasury rate,Stock index (Level)\n"
            "Severely Adverse,2026 Q2,-6.7,,31234\n"
            "Severely Adverse,2026 Q1,-8.9,1.8,34509\n"
        )
    )
    assert list(found) == ["Real GDP growth", "3-month Treasury rate", "Stock index (Level)"]
    assert list(found.index) == list(pd.to_datetime(["2026-03-31", "2026-06-30"]))
    assert_array_equal(found, [[-8.9, 1.8, 34509], [-6.7, np.nan, 31234]])


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("date", ["2026 Q1"], [pd.Timestamp("2026-03-31")]),
        ("month", ["2026-02"], [pd.Timestamp("2026-02-28")]),
        ("date", ["2026-04-01"], [pd.Timestamp("2026-04-01")]),
        ("date", ["2026-01-01", "2026-04-01"], pd.to_datetime(["2026-03-31", "2026-06-30"])),
        ("date", ["2026-01-01", "2026-02-01"], pd.to_datetime(["2026-01-01", "2026-02-01"])),
        ("year", ["2026", "2027"], pd.to_datetime(["2026-12-31", "2027-12-31"])),
        ("when", ["3m"], ["3m"]),
        ("Horizon", ["3 months", "2q", "1Y"], ["3m", "6m", "1y"]),
        ("horizon (months)", ["3", "12"], ["3m", "12m"]),
        ("quarter", ["1", "2"], ["3m", "6m"]),
        ("step", ["1", "4"], [1, 4]),
    ],
)
def test_the_times_of_a_scenario(write, heading, cells, expected):
    rows = [f"{cell};{k},5;45000;{52000 + k};61000" for k, cell in enumerate(cells)]
    found = read_scenario(write("\n".join(["Stress test", f"{heading};10y;A;B;C", *rows])))
    assert list(found.index) == list(expected)
    assert list(found) == ["10y", "A", "B", "C"]
    assert_array_equal(found["10y"], np.arange(len(cells)) + 0.5)


def test_a_scenario_with_two_digit_years_lies_ahead(write):
    year = datetime.date.today().year + 1
    found = read_scenario(write(f"date,A\nMar-{year % 100},1\nJun-{year % 100},2\n"))
    assert list(found.index) == [pd.Timestamp(year, 3, 31), pd.Timestamp(year, 6, 30)]


@pytest.mark.parametrize("index", [pd.Index(["3m", "1y"]), pd.Index([1, 2], name="step")])
def test_a_scenario_from_a_dataframe(index):
    frame = pd.DataFrame({"10y": [np.nan, 4.5], "CPI": [np.nan, 2.0]}, index)
    pd.testing.assert_frame_equal(read_scenario(frame), frame.rename_axis("horizon"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,date,A|Base,2026Q1,1|Adverse,2026Q1,2", "several scenarios: Base, Adverse"),
        ("name,step,A|Base,1,1|Adverse,1,1", "several scenarios: Base, Adverse"),
        ("horizon,A|12m,1|1y,2", "lines 2, 3"),
        ("horizon,A|now,1|1y,2", "'now' is no horizon"),
        ("horizon,A|1,1|1y,2", "with a unit and without"),
        ("step,A|1,1|2,up|3,down", "line 3, column A"),
        ("step,A,B|1,1,2.5-", "line 2, column B"),
        ("A,B|1,2", "has no scenario"),
    ],
)
def test_faulty_scenarios(write, text, message):
    with pytest.raises(InputError, match=message):
        read_scenario(write(text.replace("|", "\n")))
