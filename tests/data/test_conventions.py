"""A heading's currency decides how its rate accrues."""

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt

DATES = pd.bdate_range("2021-03-10", periods=3, name="date")

pytestmark = pytest.mark.filterwarnings("error::bayestsm.DataWarning")


def quoted(*headings):
    return pd.DataFrame({heading: [5.0, 5.1, 5.2] for heading in headings}, DATES)


ANNUAL, SEMIANNUAL = np.log(1.05), 2 * np.log(1.025)
ANNUAL_360 = np.log(1 + 0.05 * 365 / 360)
QUARTER_360, QUARTER_365 = 4 * np.log(1 + 0.05 * 91.25 / 360), 4 * np.log(1.0125)
#: A lone rate of 5% implies a flat curve, whose level has a closed form.
ZEROS = {
    "EUR swap 10y": ANNUAL, "USD swap 10y": SEMIANNUAL, "GBP IRS 10y": SEMIANNUAL,
    "chf_swap_5y": ANNUAL, "5y swap vs 6m Euribor": ANNUAL, "SONIA OIS 5y": ANNUAL,
    "SONIA swap 5y": ANNUAL, "TONA 5y": ANNUAL, "SOFR OIS 5y": ANNUAL_360, "€STR 5y": ANNUAL_360,
    "GBP LIBOR 3m": QUARTER_365, "USD LIBOR 3m": QUARTER_360, "JPY LIBOR 3m": QUARTER_360,
    "TIBOR 3m": QUARTER_365, "BBSW 3m": QUARTER_365, "AUD LIBOR 3m": QUARTER_360,
    "GBP swap 3m": QUARTER_365, "EURIBOR3M": QUARTER_360, "EUR par yield 10y": ANNUAL,
    "UK bill discount rate 3m": -4 * np.log(1 - 0.0125), "EUR zero 10y": 0.05,
}  # fmt: skip


@pytest.mark.parametrize("heading", ZEROS)
def test_five_per_cent_under_each_convention(heading):
    assert bt.read_yields(quoted(heading)).values[0, 0] == pytest.approx(ZEROS[heading], abs=1e-12)


def test_both_readers_use_one_table():
    frame = quoted("SONIA OIS 5y", "GBP LIBOR 3m", "FRA 3x6")
    expected = [ANNUAL, QUARTER_365, QUARTER_365]
    np.testing.assert_allclose(bt.read_multicurve(frame).values[0], expected)


def test_the_currency_may_come_from_the_title_or_another_column(tmp_path):
    (path := tmp_path / "a.csv").write_text("Euro swap rates\n" + quoted("5y").to_csv())
    assert bt.read_yields(path).quote == "par-annual"
    assert bt.read_yields(quoted("EURIBOR 6m", "swap 5y")).quote == "simple+par-annual"


@pytest.mark.parametrize("heading", ["MXN swap 5y", "KLIBOR 3m", "AUD swap 2y", "TRY OIS 1y"])
def test_an_unknown_convention_is_asked_for(heading):
    with pytest.raises(bt.InputError, match=r"not known here.*--quote"):
        bt.read_yields(quoted(heading))
    assert bt.read_yields(quoted(heading), quote="annual").values[0, 0] == pytest.approx(ANNUAL)


def test_no_currency_and_two_currencies_are_warnings():
    with pytest.warns(bt.DataWarning, match="US dollar conventions"):
        assert bt.read_yields(quoted("swap 5y")).quote == "swap"
    with pytest.warns(bt.DataWarning, match="mix currencies: EUR, GBP"):
        bt.read_yields(quoted("EUR swap 2y", "GBP swap 5y"))
    with pytest.raises(bt.InputError, match="--ibor-quote"):
        bt.read_multicurve(quoted("5y", "KLIBOR 3m"))
