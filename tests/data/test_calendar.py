import numpy as np
import pandas as pd
import pytest

import bayestsm as bt
from bayestsm.data import regular_dates


def panel(dates, **options):
    values = np.arange(len(dates))[:, None] / 1e4
    return bt.YieldPanel(pd.DatetimeIndex(dates), values, maturities=["1y"], **options)


def days(data):
    return list(data.dates.strftime("%m-%d"))


def test_a_weekday_falls_back_on_the_business_day_before():
    july = pd.bdate_range("2018-06-25", "2018-07-24").drop(["2018-07-04", "2018-07-16"])
    assert days(panel(july).resample("weekly", "wed")) == ["06-27", "07-03", "07-11", "07-18"]
    assert days(panel(july).resample("weekly", "Monday")) == [
        "06-25",
        "07-02",
        "07-09",
        "07-13",
        "07-23",
    ]
    assert len(panel(july).resample("weekly", "mon").on_grid().dates) == 5


def test_month_ends_are_the_last_observations():
    monthly = panel(pd.bdate_range("2021-01-01", "2021-05-31").drop("2021-05-31")).resample(
        "monthly"
    )
    assert days(monthly) == ["01-29", "02-26", "03-31", "04-30", "05-28"] and monthly.dt == 1 / 12
    with pytest.raises(bt.InputError, match="cannot be made daily"):
        monthly.resample("daily")


def test_holidays_are_one_step_and_holes_are_elapsed_time():
    holidays = panel(["2024-07-02", "2024-07-03", "2024-07-05", "2024-07-08"])
    assert holidays.frequency == "daily" and days(holidays.on_grid()) == days(holidays)
    year = pd.bdate_range("2024-01-01", "2024-12-31")
    holed = panel(year.delete(slice(50, 80))).on_grid()
    assert list(holed.dates) == list(year) and holed.n_obs == len(year) - 30
    assert np.isnan(holed.values[50:80]).all()


@pytest.mark.parametrize("frequency", ["weekly", "monthly", "quarterly", "annual"])
@pytest.mark.parametrize("seed", range(3))
def test_skipped_periods_come_back_as_empty_rows(frequency, seed):
    keep = np.random.default_rng(seed).random(100) < 0.8
    keep[[0, -1]] = True
    gridded = panel(regular_dates(100, frequency)[keep]).on_grid()
    np.testing.assert_array_equal(np.isfinite(gridded.values[:, 0]), keep)
    assert gridded.frequency == frequency and len(gridded.on_grid().dates) == 100


def test_irregular_dates_need_a_time_step():
    fortnights = pd.date_range("2020-01-01", periods=10, freq="14D")
    with pytest.raises(bt.InputError, match="--dt"):
        panel(fortnights)
    assert panel(fortnights, dt=1 / 26).on_grid().n_obs == 10


def test_a_year_or_month_includes_all_its_days():
    data = panel(pd.bdate_range("2019-12-01", "2021-02-15"))
    assert days(data.between(2020, "2020"))[::261] == ["01-01", "12-31"]
    assert days(data.between(end="2020-02"))[-1] == "02-28"
    with pytest.raises(bt.InputError, match="is no date"):
        data.between("01/02/2020")


def test_panels_are_immutable_copies():
    values = np.ones((3, 1))
    data = bt.YieldPanel(regular_dates(3, "daily"), values, maturities=[1])
    values[0] = 2
    assert data.values[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        data.values[0] = 2
