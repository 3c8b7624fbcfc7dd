"""One small panel, saved in many ways, and the faults that must not pass."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.data import limits
from bayestsm.data.meanings import meaning

DATES = pd.date_range("1969-10-31", periods=14, freq="ME")
PERCENT = pd.DataFrame(
    np.round(np.random.default_rng(0).uniform(3, 8, (14, 3)), 3), DATES, ["3m", "2y", "10y"]
).rename_axis("date")
PERCENT.iloc[4, 1], PERCENT.iloc[5:7, 0] = np.nan, [0.2, -0.125]
CLEAN = PERCENT.to_csv()
LINES = CLEAN.splitlines()
LONG = PERCENT.rename_axis(columns="maturity").stack().rename("yield").reset_index()

pytestmark = pytest.mark.filterwarnings("ignore::bayestsm.DataWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "yields.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bt.read_yields(path, **options)

    return read


def check(panel):
    assert list(panel.dates) == list(DATES) and panel.labels == ("3m", "2y", "10y")
    np.testing.assert_allclose(panel.values, PERCENT / 100, rtol=0, atol=1e-15)


def lines(*parts):
    return "\n".join(parts) + "\n"


FORMS = {
    "clean": CLEAN,
    **{
        code: ("Zinssätze\n" + CLEAN).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": PERCENT.to_csv(sep="\t"),
    "bars": PERCENT.to_csv(sep="|"),
    "spaces": PERCENT.to_csv(sep=" ", na_rep="NA"),
    "aligned": PERCENT.reset_index().to_string(index=False).replace("3m", "3 Month"),
    "semicolons and decimal commas": PERCENT.to_csv(sep=";", decimal=","),
    "quoted decimal commas": PERCENT.to_csv(decimal=","),
    "declared separator": "sep=;\n" + PERCENT.to_csv(sep=";"),
    "all quoted": PERCENT.to_csv(quoting=1),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "titles and notes": lines(
        "Yields, month end", "2024-05-01", "", *LINES, "", "Source: a bank, 2024"
    ),
    "units under the headings": lines(LINES[0], ",%,%,%", *LINES[1:]),
    "summary row": lines(*LINES, "Average,5.1,5.2,5.3"),
    "empty rows": lines(LINES[0], ",,,", *LINES[1:5], "", ",,,", *LINES[5:]),
    "repeated headings": lines(*LINES[:6], LINES[0], *LINES[6:]),
    "repeated row": lines(*LINES, LINES[3]),
    "newest first": PERCENT[::-1].to_csv(),
    "shuffled": PERCENT.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(),
    "row numbers": PERCENT.reset_index().to_csv(),
    "dates last": PERCENT.assign(day=DATES).to_csv(index=False),
    "dates across": PERCENT.T.to_csv(),
    "per cent signs": PERCENT.to_csv(float_format="%.3f%%"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "brackets": CLEAN.replace("-0.125", "(0.125)"),
    "long": LONG.to_csv(index=False),
    "long in years": LONG.replace({"3m": 0.25, "2y": 2, "10y": 10}).to_csv(index=False),
    "long with a constant column": LONG.assign(country="US")[
        ["country", "yield", "maturity", "date"]
    ].to_csv(index=False),
    "bare months": CLEAN.replace("date,3m,2y,10y", "date,3,24,120"),
    "bare years": CLEAN.replace("3m,2y,10y", "0.25,2,10"),
    "serial dates": PERCENT.set_axis((DATES - pd.Timestamp("1899-12-30")).days).to_csv(),
    **{
        f"missing as {mark}": PERCENT.to_csv(na_rep=mark)
        for mark in ("NA", ".", "ND", "-", "#N/A", "-99.99", "-999.99", "n.a.")
    },
    **{
        f"dates as {form}": PERCENT.to_csv(date_format=form)
        for form in (
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%d.%m.%y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%d %B %Y",
            "%b %d, %Y",
            "%Y%m%d",
            "%Y/%m/%d",
            "%Y-%m",
            "%Y%m",
            "%YM%m",
            "%b-%y",
            "%m/%Y",
            "%Y-%m-%d 17:00:00",
            "%Y-%m-%dT00:00:00+01:00",
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(form, read):
    check(read(FORMS[form]))


def test_workbooks_parquet_and_dataframes(tmp_path):
    PERCENT.to_excel(tmp_path / "a.xlsx", startrow=3, startcol=1)
    PERCENT.to_parquet(tmp_path / "a.parquet")
    LONG.astype({"yield": "float32"}).to_parquet(tmp_path / "long.parquet")
    for source in (
        *tmp_path.iterdir(), PERCENT, PERCENT.reset_index(), LONG, PERCENT.to_period("M"),
        PERCENT.tz_localize("Asia/Tokyo"), PERCENT.astype("Float64"),
        [PERCENT[:9], PERCENT[7:]], [PERCENT["10y"], PERCENT[["3m", "2y"]]],
    ):  # fmt: skip
        check(bt.read_yields(source))


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        (2 * PERCENT).to_excel(book, sheet_name="Canada")
        PERCENT.to_excel(book, sheet_name="Japan")
    with pytest.raises(bt.InputError, match=r"'Canada', 'Japan'.*--sheet"):
        bt.read_yields(tmp_path / "a.xlsx")
    check(bt.read_yields(tmp_path / "a.xlsx", sheet="japan"))


@pytest.mark.parametrize(
    ("heading", "years", "quote"),
    [
        ("3m", 0.25, None), ("3 Mo", 0.25, None), ("1.5 Month", 0.125, None), ("10 Yr", 10, None),
        ("10Y", 10, None), ("1w", 1 / 52, None), ("10-year", 10, None), ("Y10", 10, None),
        ("DGS3MO", 0.25, "par"), ("DGS10", 10, "par"), ("SVENY10", 10, "zero"),
        ("RIFLGFCY10_N.B", 10, "par"), ("euribor_6m", 0.5, "simple"),
        ("DTB4WK", 4 / 52, "discount"),
        ("USD swap 5y", 5, "swap"), ("T10Y2Y", None, None), ("5y5y", None, None),
        ("10y spread", None, None), ("SVENF10", None, None), ("1-3y", None, None),
        ("DFF", None, None),
    ],
)  # fmt: skip
def test_headings(heading, years, quote):
    assert (meaning(heading).maturity, meaning(heading).quote) == (years, quote)


@pytest.mark.parametrize(
    ("content", "option", "choice"),
    [
        ((PERCENT / 100).to_csv(), "units", "decimal"),
        ((PERCENT * 100).to_csv(), "units", "bp"),
        (CLEAN.replace("3m,2y,10y", "1,2,10"), "maturity_unit", "years"),
        (
            lines("date,1y", "01/02/2024,4.1", "02/02/2024,4.2", "05/02/2024,4.3"),
            "date_order",
            "dmy",
        ),
        (lines("date,1y", "24-01-02,4.1", "24-01-03,4.2", "24-01-04,4.3"), "date_order", "ymd"),
        (CLEAN.replace("3m,2y", "24m,2y"), "columns", "2y,10y"),
    ],
)
def test_what_the_file_leaves_open_is_refused_with_the_option(content, option, choice, read):
    with pytest.raises(bt.InputError, match="--" + option.replace("_", "-")):
        read(content)
    panel = read(content, **{option: choice})
    assert 0.02 < np.nanmedian(panel.values) < 0.08 and panel.frequency in ("daily", "monthly")


def test_yen_yields_are_not_taken_for_decimals(read):
    yen = PERCENT / 100
    np.testing.assert_allclose(read("JGB yields (%)\n" + yen.to_csv()).values, yen / 100)
    np.testing.assert_allclose(read(yen.to_csv(), units="percent").values, yen / 100)
    np.testing.assert_allclose(
        read(yen.assign(**{"10y": 1.5 + yen["10y"]}).to_csv()).values[:, 0], yen["3m"] / 100
    )
    yen.iloc[3, 1] *= 100
    with pytest.raises(bt.InputError, match="--units"):
        read(yen.to_csv())
    with pytest.raises(bt.InputError, match="look like per cent"):
        read(CLEAN, units="decimal")


def test_first_of_the_month_is_settled_by_the_calendar(read):
    starts = pd.date_range("1999-01-01", periods=14, freq="MS")
    for form in "%d/%m/%Y", "%m/%d/%Y":
        assert list(read(PERCENT.set_axis(starts).to_csv(date_format=form)).dates) == list(starts)


def test_two_digit_years_may_span_a_century(read):
    dates = pd.date_range("1920-12-31", periods=104, freq="YE")
    frame = pd.DataFrame({"1y": 4 + np.arange(104) / 100}, dates)
    assert list(read(frame.to_csv(date_format="%d-%b-%y")).dates) == list(dates)


def test_notes_name_what_was_used_and_what_was_left_out(read):
    notes = " ".join(read(PERCENT.assign(CPI=2.0, M2=7.0, comment="x").to_csv()).notes)
    assert all(word in notes for word in ("CPI, M2, comment", "per cent", "zero yields", "monthly"))


def test_par_yields_are_never_taken_for_zeros_unannounced(read):
    titled = read("Par yield curve\n" + CLEAN)
    np.testing.assert_array_equal(titled.values, read(CLEAN, quote="par").values)
    assert titled.quote == "par" and "converted" in " ".join(titled.notes)
    fred = read(CLEAN.replace("date,3m,2y,10y", "observation_date,DGS3MO,DGS2,DGS10"))
    np.testing.assert_array_equal(fred.values, titled.values)
    with pytest.warns(bt.DataWarning, match="US Treasury.*--quote"):
        check(read(CLEAN.replace("3m,2y,10y", "3 Mo,2 Yr,10 Yr")))


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("row", [0, 8, 13])
def test_a_yield_out_of_scale_is_kept_with_a_warning(factor, row, read):
    slipped = PERCENT[["10y"]].copy()
    slipped.iloc[row] *= factor
    with pytest.warns(
        bt.DataWarning, match=f"dates: 10y on {DATES[row]:%Y-%m-%d} is [^,]*%. Check"
    ):
        np.testing.assert_allclose(read(slipped.to_csv()).values, slipped / 100)


def test_a_short_row_is_a_warning(read):
    with pytest.warns(bt.DataWarning, match="line 15: too few cells"):
        assert np.isnan(read(CLEAN.rpartition(",")[0]).values[-1, -1])


FAULTS = {
    "is empty": "",
    "no rows with dates": LINES[0],
    "1 date only": lines(*LINES[:2]),
    "is constant": (0 * PERCENT + 4).to_csv(),
    "every value is missing": (np.nan * PERCENT).to_csv(),
    "all missing": (np.nan * PERCENT).to_csv(na_rep="-99.99"),
    "lines 4, 16: 1969-12-31 appears more than once": lines(*LINES, "1969-12-31,1,2,3"),
    "twice for 3m": LONG.to_csv(index=False) + "1969-10-31,3m,9\n",
    "line 4, column 2y: '4.5x' is no number": lines(*LINES[:3], "1969-12-31,4,4.5x,5"),
    "'1_0' is no number": lines(*LINES[:3], "1969-12-31,4,1_0,5"),
    "'inf' is no number": lines(*LINES[:3], "1969-12-31,4,inf,5"),
    "line 4: '1970-02-30' is no date": lines(*LINES[:3], "1970-02-30,4,4,5"),
    "line 3: '1969-1x-30' is no date": CLEAN.replace("1969-11", "1969-1x"),
    "line 2: '1969-1x-31' is no date": CLEAN.replace("1969-10", "1969-1x"),
    "line 3: there are numbers but no date": CLEAN.replace("1969-11-30", ""),
    "order of day and month": lines("date,1y", "13/01/2024,4.1", "01/14/2024,4.2"),
    "decimal mark": lines(*LINES[:3], "1969-12-31,4,1,4,2,5,3"),
    "one decimal mark": PERCENT.to_csv(sep=";").replace("-0.125", "-0,125"),
    "3 cells, but 4 columns": PERCENT.to_csv(sep=" "),
    "a second table": lines(*LINES[:6], "date,1y,5y,7y", *LINES[6:]),
    "quotation mark": CLEAN.replace("1970-01-31,", '1970-01-31,"'),
    "more than one column called 2y": CLEAN.replace("3m", "2y"),
    "No heading is a maturity": lines(*LINES[1:]),
    "forward rates": "Instantaneous forward curve\n" + CLEAN,
    "not text": b"\x1f\x8b\x08\x00" + bytes(range(256)),
    "no readable workbook": b"PK\x03\x04 broken",
    "damaged Parquet": b"PAR1 broken",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message, read):
    with pytest.raises(bt.InputError, match=message):
        read(FAULTS[message])


@pytest.mark.parametrize("seed", range(40))
def test_damage_to_a_file_never_gives_another_exception(seed, read):
    rng = np.random.default_rng(seed)
    for form in rng.choice(list(FORMS), 5):
        raw = bytearray(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode())
        for place in rng.integers(len(raw), size=2):
            raw[place] = rng.choice(list(b'0,;. "\n-/x'))
        try:
            panel = read(bytes(raw))
        except bt.InputError as error:
            assert len(str(error)) > 15
        else:
            assert 2 <= panel.n_obs <= 16


@pytest.mark.parametrize("what", ["bytes", "rows", "columns", "cells"])
def test_limits(what, read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, what, 3)
    with pytest.raises(bt.InputError, match=f"more than 3 {what}"):
        read(CLEAN)


def test_workbooks_that_would_fill_the_memory_are_refused(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(bt.InputError, match="more than 2,000 columns"):
        bt.read_yields(tmp_path / "sparse.xlsx")
    monkeypatch.setitem(limits.LIMITS, "bytes when unpacked", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2 * 10**6))
    with pytest.raises(bt.InputError, match="when unpacked"):
        bt.read_yields(tmp_path / "packed.xlsx")


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
@pytest.mark.parametrize(
    "odd", ["ND", "", "-99.99", "(0.5)", "4.5%", "1_0", "inf", "0x10", "1.2.3"]
)
def test_a_wide_file_read_in_bulk_equals_one_read_by_cell(read, options, odd):
    values = np.random.default_rng(1).uniform(3, 8, (14, 30))
    frame = pd.DataFrame(values, DATES, [f"{k}y" for k in range(1, 31)]).rename_axis("date")
    frame.iloc[3, 7] = np.nan
    odd = odd.replace(".", options.get("decimal", "."))

    def outcome(**more):
        try:
            return read('"A title\nof two lines"\n' + frame.to_csv(na_rep=odd, **options, **more))
        except bt.InputError as error:
            return str(error)

    bulk, by_cell = outcome(), outcome(quoting=1)
    if isinstance(by_cell, str):
        assert bulk == by_cell and "line 6, column 8y" in bulk
    else:
        np.testing.assert_array_equal(bulk.values, by_cell.values)
        np.testing.assert_allclose(bulk.values[4:], values[4:] / 100, rtol=1e-15)


def test_complete_keeps_only_the_dates_with_every_maturity(read):
    panel = read(CLEAN, complete=True)
    assert list(panel.dates) == list(DATES.delete(4)) and "Left out 1 dates" in " ".join(
        panel.notes
    )


def test_dates_may_be_the_last_of_many_columns(tmp_path):
    values = np.round(3 + np.random.default_rng(0).random((5, 20)), 3)
    frame = pd.DataFrame(values, columns=[f"{i}m" for i in range(1, 21)])
    frame.assign(date=pd.bdate_range("2020-01-13", periods=5)).to_csv(
        tmp_path / "a.csv", index=False
    )
    np.testing.assert_allclose(bt.read_yields(tmp_path / "a.csv").values, values / 100)
