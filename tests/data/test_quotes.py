import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import bayestsm as bt
from bayestsm.data import QUOTES, from_zero, regular_dates, svensson, to_zero

MATURITIES = np.array([1 / 12, 0.25, 0.5, 0.75, 1, 1.25, 2, 5, 10, 30])


def test_the_bootstrap_of_ramkisoensings_example():
    zeros = to_zero([0.04, 0.045, 0.05], [0.5, 1, 2], ["zero", "zero", "par"])
    assert 100 * zeros[2] == pytest.approx(4.9543, abs=5e-5)


@pytest.mark.parametrize(
    ("quote", "years", "price"),
    [
        ("zero", 2, np.exp(-0.16)),
        ("annual", 2, 1.08**-2),
        ("semiannual", 2, 1.04**-4),
        ("simple", 0.25, 1 / (1 + 0.08 * 91.25 / 360)),
        ("simple-365", 0.25, 1 / 1.02),
        ("discount", 0.25, 1 - 0.08 * 91.25 / 360),
        ("discount-365", 0.25, 0.98),
        ("par", 0.25, 1 / 1.02),
        ("par", 10, 1.04**-20),
        ("par-annual", 10, 1.08**-10),
    ],
)
def test_eight_per_cent_gives_the_textbook_price(quote, years, price):
    assert np.exp(-years * to_zero([0.08], [years], quote)[0]) == pytest.approx(price, abs=1e-13)


@pytest.mark.parametrize("quote", QUOTES)
def test_quotes_to_zeros_and_back_with_gaps_and_negative_rates(quote):
    rng = np.random.default_rng(0)
    zeros = rng.uniform(-0.01, 0.15, (300, 1)) + rng.normal(0, 0.003, (300, 10)).cumsum(axis=1)
    zeros[rng.random(zeros.shape) < 0.2] = np.nan
    rates = from_zero(zeros, MATURITIES, quote)
    found = to_zero(rates, MATURITIES, quote)
    np.testing.assert_allclose(found, zeros, rtol=0, atol=1e-10)
    np.testing.assert_allclose(from_zero(found, MATURITIES, quote), rates, rtol=0, atol=1e-10)


def test_a_quote_that_no_price_fits_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("date,10y,30y\n2020-01-02,2,2.5\n2020-01-03,2,25\n")
    with pytest.raises(bt.InputError, match="25% at 30y on 2020-01-03"):
        bt.read_yields(tmp_path / "a.csv", quote="par")


def test_svensson_limits_and_cancelling_betas():
    betas, taus = np.array([[5.0, -2, 1, 0], [5, -2, 3e5, -3e5]]), np.array([[2, np.nan], [2, 2]])
    yields = svensson(betas, taus, np.array([1e-9, 2, 1e9]))
    slope = 1 - np.exp(-1)
    np.testing.assert_allclose(yields[0], [3, 5 - 2 * slope + slope - np.exp(-1), 5], atol=1e-7)
    np.testing.assert_allclose(yields[1], [3, 5 - 2 * slope, 5], atol=1e-7)


def test_splines_reach_every_month_and_never_extrapolate():
    knots, values = (
        [0.25, 1, 2, 5],
        np.array([[2, 3, 3.2, 4], [np.nan, 3, 4, 7], [2, *[np.nan] * 3]]) / 100,
    )
    panel = bt.YieldPanel(regular_dates(3, "monthly"), values, maturities=knots).interpolate()
    months = np.arange(3, 61) / 12
    np.testing.assert_allclose(panel.maturities, months)
    np.testing.assert_allclose(
        panel.values[0], CubicSpline(knots, values[0], bc_type="natural")(months)
    )
    np.testing.assert_allclose(panel.values[1], np.where(months < 1, np.nan, (2 + months) / 100))
    assert np.isfinite(panel.values[2]).sum() == 1
    with pytest.raises(bt.InputError, match="Cannot interpolate to 10y"):
        panel.interpolate("1y,10y")
