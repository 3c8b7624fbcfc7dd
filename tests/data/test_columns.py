"""What headings settle, what they leave open, and the user's way to say it."""

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.data.meanings import meaning

DATES = pd.bdate_range("2021-03-10", periods=12, name="date")

pytestmark = pytest.mark.filterwarnings("error::bayestsm.DataWarning")


def table(*headings, seed=0, dates=DATES):
    values = np.random.default_rng(seed).uniform(2, 6, (len(dates), len(headings))).round(3)
    return pd.DataFrame(values, dates, list(headings))


@pytest.fixture
def file(tmp_path):
    def write(text, name="a.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("heading", "years"),
    [
        ("1Y6M", 1.5), ("2 years 3 months", 2.25), ("7-year 9-month maturity", 7.75),
        ("ten-year yield", 10), ("US10Y", 10), ("yield3m", 0.25), ("X3.Month", 0.25),
        ("ab.cd.2yr.q", 2), (".5y", 0.5), ("63bd", 0.25), ("91 days", 91 / 365), ("10年", 10),
        ("5 Jahre", 5), ("F2 - 10 year", 10), ("EUR swap 5y vs 6m", 5), ("P10Y", 10),
        ("10 year bond (XX.10Y)", 10), ("FZCY25D", 0.25), ("ZC1000YR", 10), ("IUDMNZC", 10),
        ("QXGBAG10D", None), ("QZ025YR", None), ("q_025yr", None), ("DPCERA3M086SBEA", None),
        ("1 to 3 year", None), ("1y-3y", None), ("AVG.1YTO3Y", None), ("over 10 years", None),
        ("10y+", None), (">10Y", None), ("between 1 and 2 years", None), ("5y 5y", None),
        ("über 9 bis 10 Jahre", None), ("y_0_5y", None), ("3m10y", None), ("1y18m", None),
        ("twenty five years", None), ("10Y2", None), ("2½ years", 2.5), ("5y in 5y", None),
        ("10 years and longer", None), ("10—15 years", None), ("AB.12.J", None), ("BEI 10Y", None),
        ("FwdRate_1Y", None), ("EUR_IF_1Y", None), ("국고채(1년)", 1), ("Treas2Y", 2),
    ],
)  # fmt: skip
def test_a_heading_gives_a_maturity_only_where_it_settles_one(heading, years):
    assert meaning(heading).maturity == (years and pytest.approx(years))


@pytest.mark.parametrize(
    ("headings", "reason"),
    [
        (["2d", "3d", "10d"], "end at 10d"),
        (["25y", "100y", "200y"], "to 200y"),
        (["25y", "50y", "100y"], "from 25y"),
        (["QX.2M", "QX.5M", "QX.10M"], "M in its codes"),
        (["QX.10D"], "D in its codes"),
    ],
)
def test_an_implausible_curve_is_refused_until_the_user_insists(headings, reason):
    with pytest.raises(bt.InputError, match=f"{reason}.*--columns '#2=MATURITY"):
        bt.read_yields(table(*headings))
    given = {heading: f"{k}d" for k, heading in enumerate(headings, 1)}
    assert bt.read_yields(table(*headings), columns=given).labels == tuple(given.values())


def test_short_rates_and_bare_days_are_plausible():
    assert bt.read_yields(table("overnight")).labels == ("1d",)
    assert bt.read_yields(table("rate_1w", "rate_1m")).labels == ("1w", "1m")
    assert bt.read_yields(table("30", "365"), maturity_unit="days").labels == ("30d", "1y")
    in_title = table("126", "504").rename_axis("Date / business days")
    assert bt.read_yields(in_title).labels == ("6m", "2y")


def test_headings_that_disagree_are_refused(file):
    with pytest.raises(bt.InputError, match="disagree on its maturity: 2y or 5y"):
        bt.read_yields(file("Title,5 year,10 year\n" + table("2y", "10y").to_csv()))


def test_a_title_gives_the_maturity_of_a_lone_series_only(file):
    lone = table("value").to_csv()
    assert bt.read_yields(file("10-year government bond yield\n" + lone)).labels == ("10y",)
    for text in "Range,5 years\n" + lone, "10-year yields\n" + table("A", "B").to_csv():
        with pytest.raises(bt.InputError, match="No heading is a maturity"):
            bt.read_yields(file(text))


def test_merged_headings_say_what_each_block_is(file):
    frame = table("2y", "10y", "2y", "10y")
    panel = bt.read_yields(file(",Forward rates,,Spot rates,\n" + frame.to_csv()))
    np.testing.assert_allclose(100 * panel.values, frame.iloc[:, 2:])


def test_dropping_most_columns_or_a_named_one_is_a_warning():
    assert "A" in " ".join(bt.read_yields(table("2y", "5y", "A")).notes)
    with pytest.warns(bt.DataWarning, match=r"2 of 3 columns.*--columns '#3=MATURITY"):
        bt.read_yields(table("2y", "A", "1 to 3 year"))
    with pytest.warns(bt.DataWarning, match=r"A \(#4\), which you named"):
        bt.read_yields(table("2y", "5y", "A"), columns="2y,5y,A")


@pytest.mark.parametrize(
    "columns",
    ["B=10y,A=6m", "#3=10y, #2=6m", "2=6m,3=10y", ["A=6m", "a.csv:B=10y"], {"A": 0.5, "#3": "10y"}],
)
def test_columns_are_named_by_heading_or_position(columns, file):
    frame = table("A", "B", "5y", "BETA0")
    panel = bt.read_yields(file(frame.to_csv()), columns=columns)
    assert panel.headings == (("A", "6m"), ("B", "10y"))
    np.testing.assert_allclose(100 * panel.values, frame[["A", "B"]])


def test_files_with_one_heading_or_none_make_a_curve(file, command):
    short, long = table("value"), table("value", seed=1)
    files = [file(short.to_csv(), "short.csv"), file(long.to_csv(header=False), "long.csv")]
    with pytest.raises(bt.InputError, match=r"--columns 'short.csv:#2=MATURITY,long.csv:#2="):
        bt.read_yields(files)
    for columns in "short.csv:value=1y,long.csv:#2=10y", "short=1y,long=10y", "1:#2=1y,2:#2=10y":
        panel = bt.read_yields(files, columns=columns)
        np.testing.assert_allclose(100 * panel.values, np.hstack([short, long]))
    assert command("describe", *files, "--columns", columns)[0] == 0
    pieces = bt.read_yields([short[:5], short[5:].add_prefix("new ")], columns="1:#2=1y,2:#2=1y")
    np.testing.assert_allclose(100 * pieces.values, short)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("C=1y", "must be one of A, B.*position"),
        ("#2=1y", "Several files"),
        ("A=1", "names no rate"),
        ("1:A=1y,1:#2=2y", "two meanings"),
        ("A=1y", "different values for 1y"),
        ("1:A=1y,1:B=1y", "share maturities"),
        ("1:A=ibor 3m", "--multicurve"),
    ],
)
def test_faulty_choices(columns, message):
    with pytest.raises(bt.InputError, match=message):
        bt.read_yields([table("A", "B"), table("A", "B", seed=1)], columns=columns)


def test_a_heading_may_hold_a_comma_or_an_equals_sign():
    frame = table("XX=RR", "yield, long")
    assert bt.read_yields(frame, columns="XX=RR=2y").labels == ("2y",)
    assert bt.read_yields(frame, columns="yield, long=10y").labels == ("10y",)
    assert bt.read_series(frame, columns="XX=RR").labels == ("XX=RR",)


def test_the_way_out_serves_several_curves_too():
    frame = table("A", "B", "C", "D")
    data = bt.read_multicurve(
        frame, columns="A=1y,B=5y,C=ibor 3m,D=proxy credit", ibor_quote="zero"
    )
    assert data.labels == ("1y", "5y", "ibor 3m", "proxy credit")
    np.testing.assert_allclose(100 * data.values[:, :3], frame.iloc[:, :3])


def long_table(kinds, **more):
    frames = {kind: table("2y", "10y", seed=k) for k, kind in enumerate(kinds)}
    stacked = pd.concat(frames, names=["kind"]).rename_axis(columns="tenor").stack()
    return stacked.rename("value").reset_index().assign(**more), frames


def test_a_long_table_is_read_by_what_each_series_is():
    long, frames = long_table(["forward", "real spot", "par", "spot"])
    np.testing.assert_allclose(100 * bt.read_yields(long).values, frames["spot"])
    assert bt.read_yields(long, columns="par").quote == "par"
    assert "real yields" in " ".join(bt.read_yields(long, columns="real spot").notes)
    across = long.pivot(index=["date", "tenor"], columns="kind", values="value").reset_index()
    np.testing.assert_allclose(100 * bt.read_yields(across).values, frames["spot"])
    assert bt.read_yields(long_table(["Par yield"])[0]).quote == "par"
    with pytest.raises(bt.InputError, match="forward rates"):
        bt.read_yields(long_table(["Forward"])[0])


def test_a_country_is_chosen_from_a_long_or_a_stacked_table():
    long, frames = long_table(["Canada", "Japan"])
    for source in long, pd.concat(frames, names=["country"]).reset_index():
        with pytest.raises(bt.InputError, match="--columns 'Canada'"):
            bt.read_yields(source)
        panel = bt.read_yields(source, columns="Japan")
        np.testing.assert_allclose(100 * panel.values, frames["Japan"])


def test_nominal_and_real_yields_are_not_spliced():
    panel = bt.read_yields(table("DGS2", "DGS5", "DFII10"))
    assert panel.labels == ("2y", "5y") and "as real yields: DFII10" in " ".join(panel.notes)
    with pytest.warns(bt.DataWarning, match="mix real and nominal"):
        bt.read_yields(table("DGS2", "DFII10"), columns="DGS2,DFII10")


def test_columns_in_different_units_are_refused():
    with pytest.raises(bt.InputError, match="different units"):
        bt.read_yields(table("2y (%)", "10y (bp)"))


def test_a_terminal_names_each_series_above_its_own_dates(file):
    two, ten = table("x")["x"], table("x", seed=1)["x"].drop(DATES[3])
    serial = [
        [f"{(d - pd.Timestamp('1899-12-30')).days},{x}" for d, x in s.items()] for s in (two, ten)
    ]
    rows = [f"{a},,{b}" for a, b in zip(serial[0], [*serial[1], ","], strict=True)]
    text = "\n".join(["USGG2YR Index,,,USGG10YR Index,", "Date,PX_LAST,,Date,PX_LAST", *rows])
    panel = bt.read_yields(file(text), quote="zero")
    assert panel.labels == ("2y", "10y")
    np.testing.assert_allclose(100 * panel.values, pd.concat([two, ten], axis=1, sort=True))


def test_other_dates_do_not_date_the_values():
    frame = table("3m", "6m")
    frame.insert(1, "Maturity date", DATES + pd.Timedelta(91, "D"))
    panel = bt.read_yields(frame)
    assert list(panel.dates) == list(DATES) and np.isfinite(panel.values).all()


def test_a_date_may_come_in_parts():
    frame = table("1y", "5y", dates=pd.date_range("2019-11-30", periods=9, freq="ME"))
    parts = frame.assign(Year=frame.index.year, Month=frame.index.month).reset_index(drop=True)
    pd.testing.assert_frame_equal(
        bt.read_yields(parts).to_frame(), bt.read_yields(frame).to_frame()
    )


@pytest.mark.parametrize(
    "cells",
    [("H31.4.26", "R1.5.7"), ("平成31年4月26日", "令和元年5月7日"), ("2019Apr26", "2019May07")],
)
def test_era_dates_and_month_names(cells, file):
    panel = bt.read_yields(file("date,1y\n{},2.1\n{},2.2\n".format(*cells)), dt=0.03)
    assert list(panel.dates.strftime("%Y-%m-%d")) == ["2019-04-26", "2019-05-07"]


def test_a_monthly_series_keeps_its_last_value_in_a_month_with_a_warning():
    starts = pd.date_range("2019-01-01", periods=9, freq="MS")
    frame = table("1y", dates=starts.append(pd.DatetimeIndex(["2019-09-13"])))
    with pytest.warns(bt.DataWarning, match="several values.*2019-09-13"):
        np.testing.assert_allclose(100 * bt.read_yields(frame).values, frame.drop(starts[-1]))
    late = pd.to_datetime(["2019-01-31", "2019-02-28", "2019-04-01", "2019-04-30", "2019-05-31"])
    assert len(bt.read_yields(table("1y", dates=late)).on_grid().dates) == 5


def test_a_lower_frequency_keeps_the_last_value_of_every_calendar():
    daily = table("2y", dates=pd.bdate_range("2016-01-01", "2016-12-31"))
    for rule in "ME", "MS":
        monthly = table("10y", seed=1, dates=pd.date_range("2016", periods=12, freq=rule))
        panel = bt.read_yields([daily, monthly], frequency="monthly")
        expected = np.hstack([daily.resample("ME").last(), monthly])
        np.testing.assert_allclose(100 * panel.values, expected)


@pytest.mark.parametrize(
    "title",
    ["Forward yields", "Forward rates (zero-coupon)", "Instantaneous\nSource: the zero curve"],
)
def test_a_title_of_forward_rates_is_refused(title, file):
    with pytest.raises(bt.InputError, match="forward rates"):
        bt.read_yields(file(f"{title}\n{table('2y', '5y').to_csv()}"))


def test_forward_rates_in_a_footnote_or_a_name_and_tiny_per_cents_are_warnings(file):
    text = table("2y", "5y").to_csv()
    for path in file(text + "\nAll are forward rates"), file(text, "forward.csv"):
        with pytest.warns(bt.DataWarning, match="mentions 'forward'"):
            bt.read_yields(path)
    with pytest.warns(bt.DataWarning, match="--units decimal"):
        bt.read_yields(file("Yields in per cent\n" + (table("2y") / 100).to_csv()))


@pytest.mark.parametrize(
    ("title", "quote"),
    [
        ("Taux, % par an", "zero"),
        ("Zero-coupon yields, compounded annually", "annual"),
        ("Germany: par yields", "par-annual"),
        ("Try these par yields", "par"),
        ("Swap rates in pounds, from us", "par"),
        ("British bills: discount rate", "discount-365"),
    ],
)
def test_quote_types_in_titles(title, quote, file):
    assert bt.read_yields(file(f'"{title}"\n{table("1y").to_csv()}')).quote == quote


def test_other_shapes_of_the_same_table(file):
    frame = table("6m", "2y")
    long = frame.rename_axis(columns="tenor").stack().rename("rate").reset_index()
    long["date"] = long["date"].astype(str).mask(long["date"].duplicated(), "")
    seconds = (DATES - pd.Timestamp(0)).total_seconds().astype(int)
    for text in (
        long.to_csv(index=False),
        frame.to_csv(index_label=False),
        frame.reset_index().to_csv(index_label=False, sep=" "),
        frame.set_axis(seconds).to_csv(index_label="timestamp"),
        frame.to_csv().replace("date,6m,2y", "date,6,2\n,months,years"),
        frame.assign(**{"Value date": DATES.shift(2)}).iloc[:, [0, 2, 1]].to_csv(),
    ):
        panel = bt.read_yields(file(text))
        assert panel.labels == ("6m", "2y") and list(panel.dates) == list(DATES), text
        np.testing.assert_allclose(100 * panel.values, frame)


def test_periods_that_stop_at_four_are_quarters(file):
    rows = [f"{year}:{k},{k + 2.5}" for year in (2008, 2009) for k in (1, 2, 3, 4)]
    panel = bt.read_yields(file("\n".join(["date,1y", *rows])))
    assert list(panel.dates) == list(pd.date_range("2008", periods=8, freq="QE"))
