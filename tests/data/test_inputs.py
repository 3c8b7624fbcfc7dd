"""Made-up files in the layouts of publishers and terminals, against their known answers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import bayestsm as bt
from bayestsm.data import from_zero

INPUTS = Path(__file__).with_name("inputs")
ANSWERS = json.loads((INPUTS / "answers.json").read_text("utf-8"))

#: file -> its quote type, and the option, if any, that its refusal must name
CURVES = {
    "boc_valet_bonds.csv": ("par", {}),
    "boc_zero_hundredths.csv": ("zero", {}),
    "brazil_di.csv": ("annual", {"maturity_unit": "business-days"}),
    "bundesbank_yields.csv": ("annual", {}),
    "date_value_pairs.csv": ("zero", {}),
    "ecb_month_names.csv": ("zero", {}),
    "ecb_portal_wide.csv": ("zero", {}),
    "ecb_years_and_months.csv": ("zero", {}),
    "fed_tips_mixed.csv": ("zero", {}),
    "jgb_japanese.csv": ("semiannual", {}),
    "month_ends_two_calendars.csv": ("zero", {}),
    "rba_f2_daily.csv": ("par", {}),
    "rbnz_two_blocks.csv": ("par", {"columns": "Government bond closing yields"}),
    "snb_cube.csv": ("zero", {}),
}
PRICES = ("investing_prices.csv", "yfinance_two.csv")

pytestmark = pytest.mark.filterwarnings("error::bayestsm.DataWarning")


def check(panel, name):
    answer = ANSWERS[name]
    assert panel.n_obs == len(panel.on_grid().dates) == answer["n_obs"]
    np.testing.assert_allclose(panel.maturities, answer["maturities"], atol=5e-5)
    quoted = from_zero(panel.values, panel.maturities, panel.quote)
    np.testing.assert_allclose(np.nanmean(quoted, 0), answer["mean_as_quoted"], rtol=0, atol=6e-7)


def test_every_file_has_a_test():
    refused = {"ecb_sdmx_forward.csv", "prices_one_zero.csv", "yahoo_null.csv"}
    assert {*CURVES, *PRICES, *refused} == {path.name for path in INPUTS.glob("*.csv")}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_gives_its_answer_or_names_the_option_that_does(name):
    quote, options = CURVES[name]
    for option, value in options.items():
        with pytest.raises(bt.InputError, match=f"--{option.replace('_', '-')} .*{value}"):
            bt.read_yields(INPUTS / name)
    panel = bt.read_yields(INPUTS / name, **options)
    assert panel.quote == quote
    check(panel, name)


def test_two_calendars_lose_nothing_at_a_monthly_frequency():
    name = "month_ends_two_calendars.csv"
    check(bt.read_yields(INPUTS / name, frequency="monthly"), name)


def test_a_block_may_be_chosen_by_its_codes():
    codes = [f"INM.DG1{years:02d}.NZZC" for years in (1, 2, 5, 10)]
    check(bt.read_yields(INPUTS / "rbnz_two_blocks.csv", columns=codes), "rbnz_two_blocks.csv")


def test_forward_rates_are_refused_unless_each_is_given_a_maturity(command):
    path = INPUTS / "ecb_sdmx_forward.csv"
    for options in (), ("--quote", "zero"):
        code, _, errors = command("describe", path, *options)
        assert code == 2 and "forward rates" in errors and "--columns" in errors
    with pytest.warns(bt.DataWarning, match="forward rates"):
        check(bt.read_yields(path, columns="#2=1y,#3=2y,#4=5y,#5=10y"), path.name)


@pytest.mark.parametrize("options", [{}, {"returns": "prices"}])
@pytest.mark.parametrize("name", PRICES)
def test_prices_give_their_returns(name, options):
    panel = bt.read_returns(INPUTS / name, **options)
    assert panel.n_obs == ANSWERS[name]["n_obs"]
    np.testing.assert_allclose(panel.values.mean(0), ANSWERS[name]["mean_log_return"], atol=5e-9)


def test_a_ticker_picks_its_closing_price():
    panel = bt.read_returns(INPUTS / "yfinance_two.csv", columns="BBB")
    assert panel.labels == ("BBB",)
    assert panel.values.mean() == pytest.approx(-0.00064168, abs=5e-9)


@pytest.mark.parametrize("arguments", [["describe"], ["describe", "--returns", "prices"]])
def test_a_zero_price_is_refused_with_its_date(arguments, command):
    with pytest.raises(bt.InputError, match="2019-03-26 is 0"):
        bt.read_returns(INPUTS / "prices_one_zero.csv")
    code, _, errors = command(*arguments, INPUTS / "prices_one_zero.csv")
    assert code == 2 and "2019-03-26 is 0" in errors
    assert bt.read_returns(INPUTS / "prices_one_zero.csv", end="2019-03-25").n_obs == 16


def test_prices_given_to_describe_name_the_option_for_them(command):
    code, _, errors = command("describe", INPUTS / "yahoo_null.csv")
    assert code == 2 and "--returns prices" in errors
    out = command("describe", INPUTS / "yahoo_null.csv", "--returns", "prices", "--json")[1]
    assert json.loads(out)["n_obs"] == 34
    assert json.loads(out)["mean"] == pytest.approx([0.000792397], abs=5e-10)


def test_describe_shows_each_heading_beside_its_maturity(command):
    assert re.search(r"FCMYGBAG10D +10y", command("describe", INPUTS / "rba_f2_daily.csv")[1])
    record = json.loads(command("describe", INPUTS / "snb_cube.csv", "--json")[1])
    assert {"heading": "10J0", "read_as": "10y"} in record["headings"]
    assert re.search(r"\nheading +read as\n", command("describe")[1])
