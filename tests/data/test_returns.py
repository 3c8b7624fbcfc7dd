import numpy as np
import pandas as pd
import pytest

import bayestsm as bt

DATES = pd.bdate_range("2020-01-13", periods=120, name="date")
LOGS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.015, (120, 2)), DATES, ["A", "B"])


def test_prices_simple_returns_and_log_returns_agree():
    prices = bt.read_returns(30 * np.exp(LOGS.cumsum()))
    np.testing.assert_allclose(prices.values, LOGS[1:])
    np.testing.assert_allclose(bt.read_returns(100 * np.expm1(LOGS)).values, LOGS)
    np.testing.assert_allclose(bt.read_returns(LOGS, returns="log", units="decimal").values, LOGS)
    np.testing.assert_allclose(bt.read_returns(100 * LOGS.add_suffix(" log return")).values, LOGS)
    assert "read as prices" in prices.notes[0]


def test_a_lower_frequency_adds_returns_up_and_a_gap_spoils_its_period():
    gappy = 100 * LOGS
    gappy.loc["2020-03-10", "B"] = np.nan
    found = bt.read_returns(gappy, returns="log", frequency="monthly")
    wanted = LOGS.resample("ME").sum()[1:]
    wanted.loc["2020-03", "B"] = np.nan
    np.testing.assert_allclose(found.values, wanted)
    assert found.dt == 1 / 12


def test_a_portfolio_has_the_weighted_simple_return():
    data = bt.ReturnPanel(DATES, LOGS, names=["A", "B"])
    for weights, shares in ("equal", [0.5, 0.5]), ("B=-0.3, A=1", [1, -0.3]), ({"B": 1}, [0, 1]):
        np.testing.assert_allclose(
            np.expm1(data.portfolio(weights).values[:, 0]), np.expm1(LOGS) @ shares
        )
    for weights, message in (
        ("A=60,B=40", "shares of the wealth"),
        ("C=1", "A name"),
        ("A", "such as"),
    ):
        with pytest.raises(bt.InputError, match=message):
            data.portfolio(weights)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LOGS, {}, "--units"),
        (100 * LOGS.assign(B=np.exp(LOGS["B"].cumsum())), {}, "B in DataFrame never falls"),
        (1 + LOGS, {}, "--returns"),
        (100 * LOGS.set_axis(["1y", "10y"], axis=1), {}, "are maturities"),
        (100 * LOGS, {"returns": "prices"}, "price of zero or less"),
        (100 * LOGS.assign(A=-1.0), {"units": "percent"}, "A on 2020-01-13 is a loss of 100%"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.read_returns(frame, **options)


def test_a_split_gets_a_warning():
    prices = 80 * np.exp(LOGS.cumsum())
    prices.loc["2020-04-01":, "A"] /= 2
    with pytest.warns(bt.DataWarning, match="A on 2020-04-01"):
        bt.read_returns(prices)


def test_a_file_with_notes_and_blocks_in_frenchs_layout(tmp_path):
    def block(title, frame, form):
        rows = [f"{d:{form}},{a:7.2f},{b:7.2f}" for d, (a, b) in frame.iterrows()]
        return ["", f"  {title}", ",Food ,Oil  ", *rows, ""]

    percent = (100 * LOGS).round(2)
    lines = ["Made from the 202010 database.", "It has two weightings, and 2 portfolios.", ""]
    lines += ["Missing data are indicated by -99.99 or -999."]
    lines += block("Average Value Weighted Returns -- Daily", percent, "%Y%m%d")
    lines += block("Average Equal Weighted Returns -- Daily", 2 * percent, "%Y%m%d")
    lines += block("Number of Firms in Portfolios", percent[::25] * 0 + 40, "%Y%m")
    (file := tmp_path / "two.CSV").write_text("\r\n".join([*lines, "Copyright 2020"]))
    first, second = bt.read_returns(file), bt.read_returns(file, sheet="equal")
    assert first.labels == ("Food", "Oil") and any("Value Weighted" in n for n in first.notes)
    np.testing.assert_allclose(100 * np.expm1(first.values), percent, atol=1e-12)
    np.testing.assert_allclose(100 * np.expm1(second.values), 2 * percent, atol=1e-12)
    file.write_text("\n".join(lines).replace(lines[140], lines[140][:9] + "x,1"))
    with pytest.raises(bt.InputError, match="line 141"):
        bt.read_returns(file, sheet="equal")


@pytest.mark.parametrize(
    ("group", "mark"), [(" ", ","), ("\u202f", ","), ("'", "."), (",", "."), (".", ",")]
)
def test_prices_with_thousands_an_empty_column_and_a_trailing_separator(tmp_path, group, mark):
    prices = (1000 * np.exp(LOGS.cumsum())).round(2)
    marks = str.maketrans(",.", group + mark)
    rows = [f"{d:%Y-%m-%d};{a:,.2f};;{b:,.2f};".translate(marks) for d, (a, b) in prices.iterrows()]
    (file := tmp_path / "prices.csv").write_text("\n".join(["Date;A;Gone;B;", *rows]), "utf-8")
    found = bt.read_returns(file)
    assert found.labels == ("A", "B") and "Left out Gone: no numbers." in found.notes
    np.testing.assert_allclose(found.values, np.log(prices).diff()[1:])


PRICES = (40 * np.exp(LOGS.cumsum())).round(2)


@pytest.mark.parametrize("beside", [None, "prices", "returns"])
@pytest.mark.parametrize("bad", [[0.0], [-37.6], [0.0] * 70, np.linspace(-1, -30, 60)])
def test_prices_that_are_not_positive_never_pass_for_returns(bad, beside):
    frame = PRICES[["A"]].copy()
    frame.iloc[20 : 20 + len(bad), 0] = bad
    if beside:
        frame["B"] = PRICES["B"] if beside == "prices" else 100 * LOGS["B"]
    with pytest.raises(bt.InputError, match=f"A on {DATES[20]:%Y-%m-%d} is .*price of zero"):
        bt.read_returns(frame)


def test_the_return_on_cash_is_no_price():
    factors = (100 * LOGS).assign(RF=np.linspace(0, 0.02, 120).round(3))
    assert bt.read_returns(factors).labels == ("A", "B", "RF")


def test_the_closing_prices_are_picked_from_any_shape():
    fields = {"Open": PRICES + 1, "Close": PRICES + 2, "Adj Close": PRICES, "Volume": 1e4 * PRICES}
    two_rows = pd.concat(fields, axis=1)
    long = two_rows.stack().rename_axis(["date", "ticker"]).reset_index()
    dotted = two_rows.set_axis([f"{b}.{a}" for a, b in two_rows], axis=1)
    for source in two_rows, two_rows.swaplevel(axis=1), long, dotted:
        found = bt.read_returns(source)
        assert found.labels == ("A", "B")
        np.testing.assert_allclose(found.values, np.log(PRICES).diff()[1:])
    assert bt.read_returns(dotted, columns="A.Open,A.Close").labels == ("A.Open", "A.Close")
    assert bt.read_returns(100 * LOGS.set_axis(["Low", "High"], axis=1)).labels == ("Low", "High")


@pytest.mark.parametrize("form", ["${:,.2f}", "{:.2f} €", "£{:,.2f}", "¥{:,.0f}", "R$ {:.2f}"])
def test_currency_signs(form):
    prices = (1000 * np.exp(LOGS.cumsum())).round(0)
    found = bt.read_returns(prices.map(form.format))
    np.testing.assert_allclose(found.values, np.log(prices).diff()[1:])


def test_a_comma_that_could_be_either_mark_is_refused():
    with pytest.raises(bt.InputError, match="thousands or decimals"):
        bt.read_returns((1000 * np.exp(LOGS.cumsum())).map("{:,.0f}".format))


def test_a_seven_day_calendar():
    from bayestsm.data.calendar import following_dates

    days = pd.date_range("2020-01-13", periods=120, name="date")
    data = bt.read_returns(PRICES.set_axis(days))
    assert data.dt == 1 / 365 and not data.warnings
    for panel, steps in (data, [10, 7, 30, 365]), (bt.read_returns(PRICES), [10, 5, 21, 250]):
        assert [panel.steps_in(span) for span in ("10d", "1w", "1m", "1y")] == steps
    assert following_dates(data.dates, 7, "daily", data.dt)[-1] == days[-1] + pd.Timedelta(7, "D")
    holed = bt.read_returns(PRICES.set_axis(days).drop(days[40:60]))
    assert list(holed.on_grid().dates) == list(days[1:])
    with pytest.warns(bt.DataWarning, match="weekends, on which the values do not move"):
        bt.read_returns(PRICES.asfreq("D").ffill())


def test_volumes_are_no_securities_and_a_ticker_may_be_called_low():
    prices = PRICES.set_axis(["LOW", "HD"], axis=1)
    fields = {"Close": prices, "Low": prices - 1, "Volume": 1e4 * prices}
    assert bt.read_returns(pd.concat(fields, axis=1)).labels == ("LOW", "HD")
    for others in ["market_cap", "total_volume"], ["Prev Close", "Open Price", "Last", "VWAP"]:
        frame = pd.DataFrame(dict.fromkeys(others, PRICES["B"]) | {"Close Price": PRICES["A"]})
        np.testing.assert_allclose(bt.read_returns(frame).values, np.log(PRICES[["A"]]).diff()[1:])


def test_a_heading_of_prices_settles_a_short_series_but_not_one_of_returns():
    with pytest.raises(bt.InputError, match="2020-01-15 is 0"):
        bt.read_returns(pd.DataFrame({"Close": [17.8, 17.9, 0, 18.1, 18.0]}, DATES[:5]))
    returns = bt.read_returns(100 * np.expm1(LOGS["A"]).rename("Close"))
    np.testing.assert_allclose(returns.values, LOGS[["A"]])
